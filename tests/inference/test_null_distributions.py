"""Null distributions against direct simulation, with projections found by trying every face."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import hyptest as ht
from hyptest.errors import CovarianceError

DRAWS = 100_000
NAMES = ["a", "b", "c", "d"]
A, B, C, D = np.eye(4)
COV = np.array([[1.0, 0.5, -0.3, 0.1], [0.5, 2.0, 0.4, -0.6], [-0.3, 0.4, 0.7, 0.2], [0.1, -0.6, 0.2, 1.5]])
ESTIMATE = np.array([-1.1, -0.2, 0.7, 0.4])

# The rows of `rows @ x >= 0`, as written. An equality is a row and its negative.
CONES = {
    "a >= 0, b >= 0, c <= 0": [A, B, -C],
    "a >= 0, b >= 0, a + b >= 0, 2*a >= 0": [A, B, A + B, 2 * A],
    "a >= b, b >= a, c <= 0, d >= 0": [A - B, B - A, -C, D],
    "a >= b, b >= c, c >= a, d >= a": [A - B, B - C, C - A, D - A],
    "(a, b) >= (c, d)": [A - C, A - D, B - C, B - D],
    "a == b, b >= c, d >= 0": [A - B, B - A, B - C, D],
    "a + d == 0, (a, b) >= (c, d)": [A + D, -A - D, A - C, A - D, B - C, B - D],
}


def distances(points, rows, bounds=None, only_corner=False):
    """The least squared distance to a feasible projection on the span of some of the rows."""
    rows = np.array(rows)
    slack = rows @ points.T - (0 if bounds is None else np.array(bounds)[:, None])
    gram = rows @ COV @ rows.T
    best = np.where((slack >= 0).all(axis=0) & (not only_corner), 0.0, np.inf)
    rank = np.linalg.matrix_rank(rows)
    for size in [rank] if only_corner else range(1, rank + 1):
        for face in map(list, combinations(range(len(rows)), size)):
            if np.linalg.matrix_rank(rows[face]) == size:
                pull = np.linalg.inv(gram[np.ix_(face, face)]) @ slack[face]
                feasible = (slack - gram[:, face] @ pull >= -1e-9).all(axis=0)
                best = np.where(feasible, np.minimum(best, (pull * slack[face]).sum(axis=0)), best)
    return best


def both_statistics(points, rows):
    inequality = distances(points, rows)
    return inequality, distances(points, rows, only_corner=True) - inequality


def normal_draws(seed):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(4), COV, DRAWS)


def assert_frequency(events, probability):
    assert 0.002 < probability < 0.998
    assert abs(events.mean() - probability) < 4 * np.sqrt(probability * (1 - probability) / len(events))


def published(estimate=ESTIMATE, cov=COV, **options):
    return ht.estimates(dict(zip(NAMES, estimate, strict=True)), cov, **options)


@pytest.mark.parametrize("hypothesis", CONES)
def test_cones_against_simulation(hypothesis):
    """Both tests, their joint distribution and the two-step level, with the variance known and estimated."""
    observed = both_statistics(ESTIMATE[None], CONES[hypothesis])
    simulated = np.array(both_statistics(normal_draws(1), CONES[hypothesis]))
    for df in (None, 6):
        result = ht.test(published(df_resid=df), hypothesis)
        first, second = simulated / (1 if df is None else np.random.default_rng(2).chisquare(df, DRAWS) / df)

        assert (result.statistic, result.one_sided.statistic) == pytest.approx(np.ravel(observed), abs=1e-9)
        assert_frequency(first >= result.statistic, result.pvalue)
        if result.one_sided.statistic:
            assert_frequency(second >= result.one_sided.statistic, result.one_sided.pvalue)
        assert_frequency((first >= 1.5) & (second >= 0.8), result.joint_sf(1.5, 0.8))

        violated, strict = first > result.critical_value, second > result.one_sided.critical_value
        assert_frequency(violated, 0.05)
        assert_frequency(strict, 0.05)
        assert_frequency(violated | strict, result.two_step.level)
        assert_frequency(~violated & strict, result.two_step.strict_level)
        assert result.bounds[0] - 1e-9 <= result.critical_value <= result.bounds[1] + 1e-9


@pytest.mark.parametrize(
    ("hypothesis", "rows", "bounds", "corners"),
    [
        ("0 <= a <= 50", [A, -A], [0, -50], [0 * A, 50 * A]),
        (
            "0 <= a <= 50, 0 <= b <= 50",
            [A, -A, B, -B],
            [0, -50, 0, -50],
            [0 * A, 50 * A, 50 * B, 50 * (A + B)],
        ),
        ("0 <= a <= c <= 50", [A, C - A, -C], [0, 0, -50], [0 * A, 50 * C, 50 * (A + C)]),
        ("d = 0, 0 <= a <= 50, b >= 0", [D, -D, A, -A, B], [0, 0, 0, -50, 0], [0 * A, 50 * A]),
    ],
)
def test_ranges_against_simulation_at_the_worst_corner(hypothesis, rows, bounds, corners):
    result = ht.test(published(), hypothesis)
    assert result.statistic == pytest.approx(distances(ESTIMATE[None], rows, bounds)[0])
    simulated = [distances(corner + normal_draws(3), rows, bounds) for corner in corners]
    assert_frequency(max((draws >= result.statistic for draws in simulated), key=np.sum), result.pvalue)
    assert_frequency(max((draws > result.critical_value for draws in simulated), key=np.sum), 0.05)
    assert result.one_sided is None
    assert result.two_step is None
    assert not any("standard errors wide" in note for note in result.notes)


def test_a_narrow_range_says_that_both_ends_count():
    result = ht.test(published(), "0.7 <= a <= 0.9")
    assert result.pvalue == pytest.approx(stats.norm.sf(1.8) + stats.norm.sf(2.0))
    assert any("only 0.2 standard errors wide" in note for note in result.notes)


def test_joint_law_has_the_two_tests_as_margins():
    result = ht.test(published(df_resid=9), "a >= 0, b >= 0, c <= 0, d = 0")
    assert result.joint_sf(result.statistic, 0) == pytest.approx(result.pvalue, rel=1e-9)
    assert result.joint_sf(0, result.one_sided.critical_value) == pytest.approx(0.05, rel=1e-9)
    assert result.joint_sf(result.statistic, 0, test="wald") == pytest.approx(result["wald"].pvalue)
    with pytest.raises(ht.HyptestError, match="two numbers"):
        result.joint_sf(np.nan, "1")


@pytest.mark.parametrize("ratio", [1e4, 1e7, 1e10])
def test_a_very_thin_cone(ratio):
    """As b's standard error grows, the cone tends to b = 0 with a >= c and a >= 0, for free a and c."""
    fit = ht.estimates({"a": -1.0, "b": -2 * ratio, "c": 1.0}, np.diag([1.0, ratio**2, 1.0]))
    result = ht.test(fit, "a >= b, b >= c, b >= 0")
    assert result.statistic == pytest.approx(4 + 2, rel=1e-5)
    # Two rows with correlation 1 / sqrt(2): Kudo's (1963) closed form.
    assert result.weights == pytest.approx([1 / 8, 1 / 2, 3 / 8, 0], abs=1 / ratio + 1e-5)


@pytest.mark.parametrize("hypothesis", ["a >= b, b >= c, b >= 0", "a = b, b = c, b = 0"])
def test_a_cone_too_thin_for_floats_is_an_error(hypothesis):
    fit = ht.estimates({"a": -1.0, "b": 2e14, "c": 1.0}, np.diag([1.0, 1e28, 1.0]))
    with pytest.raises(CovarianceError, match="similar scales"):
        ht.test(fit, hypothesis)


def many(count, cov=None):
    names = [f"x{index}" for index in range(count)]
    values = np.random.default_rng(4).normal(size=count)
    fit = ht.estimates(dict(zip(names, values, strict=True)), np.eye(count) if cov is None else cov)
    return fit, names


def test_forty_inequalities_are_simulated_with_their_error():
    """An order of equal-variance means has the weights of a permutation's number of cycles."""
    fit, names = many(41)
    result = ht.test(fit, " <= ".join(names))
    cycles = np.ones(1)
    for size in range(2, 42):
        cycles = np.convolve(cycles, [1 - 1 / size, 1 / size])
    exact = cycles[:-1] @ stats.chi2.sf(result.statistic, np.arange(40, 0, -1))
    error = result["wald"].pvalue_error
    assert 0 < error < 2e-3
    assert abs(result.pvalue - exact) < 4 * error
    for outcomes in (result, result.one_sided):
        assert any("simulation error" in note for note in outcomes.notes)


def test_an_order_written_as_all_its_pairs():
    fit, names = many(9)
    pairs = ht.test(fit, [f"{low} <= {high}" for low, high in combinations(names, 2)])
    assert pairs.pvalue == pytest.approx(ht.test(fit, " <= ".join(names)).pvalue)
    assert pairs.weights[0] == pytest.approx(1 / 9)


@pytest.mark.parametrize(("ranges", "signs", "count"), [(12, 0, "more than 256"), (8, 8, "(256)")])
def test_too_many_corners_give_the_upper_bound_and_say_so(ranges, signs, count):
    fit, names = many(ranges + signs)
    result = ht.test(fit, [f"0 <= {x} <= 9" for x in names[:ranges]] + [f"{x} > 0" for x in names[ranges:]])
    tails = stats.chi2.sf(result.statistic, [len(names) - 1, len(names)])
    assert result.pvalue == pytest.approx(tails.mean())
    assert result.critical_value == pytest.approx(result.bounds[1])
    assert "upper bound" in result["wald"].distribution
    assert any(count in note and "conservative" in note for note in result.notes)
    with pytest.warns(ht.HyptestWarning, match="weights of the upper bound"):
        assert result.weights[:3] == pytest.approx([0.5, 0.5, 0])
