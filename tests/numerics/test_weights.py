import math
from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats
from sympy.functions.combinatorial.numbers import stirling

from hyptest.errors import ArgumentError, ConvergenceError, CovarianceError, HyptestWarning
from hyptest.numerics.weights import chibar_weights, cone_weights, exact, orthant_weights

SIZES = [1, 2, 3, 4, 7, 10, 15]


def exactly(expected):
    return pytest.approx(expected, abs=1e-11)


def order_rows(size):
    return np.diff(np.eye(size + 1), axis=0)


def order_cov(size):
    return order_rows(size) @ order_rows(size).T


def order_weights(size):
    """The level probabilities of a simple order: Stirling numbers of the first kind over (P + 1)!."""
    return np.array(
        [int(stirling(size + 1, k + 1, kind=1)) / math.factorial(size + 1) for k in range(size + 1)]
    )


def equicorrelated(size, rho):
    return np.full((size, size), rho) + (1 - rho) * np.eye(size)


def random_cov(size):
    factor = np.random.default_rng(size).normal(size=(size, size + 1))
    return factor @ factor.T


def pairwise_rows(above, below):
    unit = np.eye(above + below)
    return np.array([unit[i] - unit[above + j] for i in range(above) for j in range(below)])


def assert_within_simulation_error(simulated, expected):
    assert (np.abs(simulated.values - expected) <= 4 * simulated.std_errors + 3 / simulated.draws).all()


@pytest.mark.parametrize("size", [*SIZES, 60])
def test_identity_gives_the_binomial(size):
    assert chibar_weights(np.eye(size)) == exactly(stats.binom.pmf(np.arange(size + 1), size, 0.5))


@pytest.mark.parametrize("size", SIZES)
def test_simple_order(size):
    assert chibar_weights(order_cov(size)) == exactly(order_weights(size))


@pytest.mark.parametrize("size", SIZES)
def test_equal_correlation_of_one_half(size):
    assert chibar_weights(equicorrelated(size, 0.5))[-1] == exactly(1 / (size + 1))


@pytest.mark.parametrize("size", SIZES)
def test_the_inverse_covariance_reverses_the_weights(size):
    cov = random_cov(size)
    assert chibar_weights(np.linalg.inv(cov)) == exactly(chibar_weights(cov)[::-1])


def test_three_inequalities_against_the_arcsine_formula():
    def orthant(cov):
        return 1 / 8 + sum(
            math.asin(cov[i, j] / math.sqrt(cov[i, i] * cov[j, j])) for i, j in combinations(range(3), 2)
        ) / (4 * math.pi)

    cov = random_cov(3)
    top, bottom = orthant(cov), orthant(np.linalg.inv(cov))
    assert chibar_weights(cov) == exactly([bottom, 0.5 - top, 0.5 - bottom, top])


@pytest.mark.parametrize("size", [4, 12])
@pytest.mark.parametrize("gap", [1e-2, 1e-6, 1e-10])
def test_nearly_singular_against_the_one_factor_integral(size, gap):
    signs = np.where(np.arange(size) == 0, -1, 1)
    slope = math.sqrt((1 - gap) / gap)

    def integrand(x):
        return stats.norm.pdf(x / slope) / slope * special.ndtr(signs * x).prod()

    expected = integrate.quad(integrand, -12, 12, epsabs=1e-14)[0]
    weights = chibar_weights(equicorrelated(size, 1 - gap) * np.outer(signs, signs))
    assert weights[-1] == exactly(expected)
    assert weights.min() >= 0


def test_units_and_order_do_not_matter():
    cov, scale, order = random_cov(9), np.logspace(-8, 8, 9), np.random.default_rng(0).permutation(9)
    changed = (cov * np.outer(scale, scale))[np.ix_(order, order)]
    assert chibar_weights(changed) == exactly(chibar_weights(cov))
    options = {"method": "simulated", "draws": 2000}
    assert chibar_weights(changed, **options) == exactly(chibar_weights(cov, **options))


def test_the_limit_applies_to_each_independent_block():
    order = np.random.default_rng(0).permutation(21)
    cov = linalg.block_diag(order_cov(10), order_cov(11))[np.ix_(order, order)]
    weights = orthant_weights(cov)
    assert weights.values == exactly(np.convolve(order_weights(10), order_weights(11)))
    assert weights.draws is None
    assert weights.error_of(np.arange(22.0)) == weights.std_errors.max() == 0


def test_exact_on_request_beyond_the_automatic_limit():
    assert chibar_weights(order_cov(17), method="exact") == exactly(order_weights(17))


def test_the_accuracy_check_catches_too_few_nodes(monkeypatch):
    monkeypatch.setattr(exact, "REFINEMENTS", (0.3, 1.0))
    assert chibar_weights(order_cov(6)) == exactly(order_weights(6))
    monkeypatch.setattr(exact, "REFINEMENTS", (0.3,))
    with pytest.raises(ConvergenceError):
        chibar_weights(order_cov(6))


@pytest.mark.parametrize(
    ("rows", "scales", "limit"),
    [
        # a >= b >= 0: b is almost never between 0 and a.
        ([[1, -1], [0, 1]], [1e-8, 1e8], [1 / 2, 1 / 2, 0]),
        # a >= b >= (c, 0) leaves a >= c and a >= 0, at 45 degrees.
        ([[1, -1, 0], [0, 1, -1], [0, 1, 0]], [1e-8, 1e8, 1e-8], [1 / 8, 1 / 2, 3 / 8, 0]),
        # The middle of five ordered means is pooled with a neighbour, which leaves an order of four.
        (order_rows(4), [1e-8, 1e-8, 1e8, 1e-8, 1e-8], [6 / 24, 11 / 24, 6 / 24, 1 / 24, 0]),
    ],
)
def test_limit_weights_where_the_correlation_rounds_to_singular(rows, scales, limit):
    assert cone_weights(np.array(rows) * scales, rank=len(rows)).values == exactly(limit)


def test_a_warning_where_rounding_has_erased_the_shape_of_a_thin_cone():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    with pytest.warns(HyptestWarning, match="rounding error alone"):
        cone_weights(order_rows(4) * [1e-8, 1e-8, 1e8, 1e-8, 1e-8] @ rotation, rank=4)


@pytest.mark.parametrize(("above", "below"), [(2, 2), (2, 3), (3, 4)])
def test_dependent_rows_hold_as_often_as_a_random_ranking_does(above, below):
    weights = cone_weights(pairwise_rows(above, below), rank=above + below - 1)
    assert weights.draws is None
    assert weights.values[-1] == exactly(1 / math.comb(above + below, above))


def test_redundant_rows_change_nothing():
    unit = np.eye(5)
    rows = np.array([unit[j] - unit[i] for i, j in combinations(range(5), 2)] + [unit[1] - unit[0]])
    assert cone_weights(rows, rank=4).values == exactly(order_weights(4))


def test_a_square_pyramid_against_its_angles():
    """|x| <= z and |y| <= z is a sixth of space, with four faces of angle arccos(1/3)."""
    rows = np.array([[1.0, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]])
    faces = math.acos(1 / 3) / math.pi
    assert cone_weights(rows, rank=3).values == exactly([1 / 2 - faces, 1 / 3, faces, 1 / 6])


@pytest.mark.parametrize("scales", [[1, 2, 3, 4, 5, 6], [1e-4, 1, 1e4, 1, 1e4, 1]])
def test_dependent_rows_against_simulation(scales):
    rows = pairwise_rows(3, 3) * scales
    simulated = cone_weights(rows, rank=5, method="simulated", draws=10_000)
    assert_within_simulation_error(simulated, cone_weights(rows, rank=5, method="exact").values)


def test_dependent_rows_in_a_thin_cone():
    """a >= b >= c with a very noisy b leaves a >= c, here beside a >= d and c >= d: an order of three."""
    rows = np.array([[1, -1, 0, 0], [0, 1, -1, 0], [1, 0, 0, -1], [0, 0, 1, -1]]) * [1e-8, 1e8, 1e-8, 1e-8]
    assert cone_weights(rows, rank=3).values == exactly([*order_weights(2), 0])
    with pytest.raises(CovarianceError, match="too nearly dependent"):
        cone_weights(rows, rank=3, method="simulated")
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    with pytest.raises(CovarianceError, match="Rounding error hides"):
        cone_weights(rows @ rotation, rank=3)


def test_dependent_rows_past_the_budget_are_simulated():
    rows = np.column_stack([np.ones(40), np.random.default_rng(0).normal(size=(40, 17))])
    assert cone_weights(rows, rank=18, draws=200).draws == 200


def test_simulation_beyond_the_limit_warns_and_meets_its_error():
    with pytest.warns(HyptestWarning, match="simulated.*standard errors up to 0.001"):
        values = chibar_weights(order_cov(17))
    assert values == pytest.approx(order_weights(17), abs=4 * 2e-3)


def test_simulated_and_exact_blocks_combine():
    weights = orthant_weights(linalg.block_diag(order_cov(3), np.linalg.inv(order_cov(17))), draws=4000)
    assert_within_simulation_error(weights, np.convolve(order_weights(3), order_weights(17)[::-1]))


def test_the_reported_error_is_the_spread_across_seeds():
    terms = stats.chi2.sf(4, np.arange(1, 6))
    runs = [orthant_weights(random_cov(4), method="simulated", seed=seed, draws=400) for seed in range(300)]
    reported = np.mean([run.error_of(terms) for run in runs])
    assert reported == pytest.approx(np.std([run.values @ terms for run in runs]), rel=0.15)


def test_simulation_refuses_a_cone_too_thin_to_project_on():
    with pytest.raises(CovarianceError, match="too nearly dependent"):
        cone_weights(np.array([[1e-8, -1e8], [0, 1e8]]), rank=2, method="simulated")


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([1, 2], "square"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, np.nan], [np.nan, 1]], "missing"),
        ([[1, 1], [1, 1]], "singular"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([[0, 0], [0, 1]], "no variance"),
    ],
)
def test_bad_covariances(cov, message):
    with pytest.raises(CovarianceError, match=message):
        chibar_weights(cov)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "method must"),
        ({"seed": -1}, "seed must"),
        ({"draws": 3}, "draws must"),
        ({"method": "exact"}, "would take too long"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ArgumentError, match=message):
        chibar_weights(order_cov(30), **options)
