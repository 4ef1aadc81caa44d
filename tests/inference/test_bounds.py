"""Bounds under assumptions, against closed forms and a general solver. More cases are in data/calls."""

import pickle

import clarabel
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from scipy.sparse import csc_matrix
from support import load

import hyptest as ht
from hyptest.api.printable import record_of
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.subvector import SubvectorSet

X = "x := unknown(); "
RELATIVE = "bias := unknown(rel[0:]); abs(diff([0, bias])) <= M * max(abs(diff(rel[:-1])))"
DIRECT = "effect := unknown(); direct := unknown(); lo = effect * hi + direct, 0 <= direct <= M"
EVENT = "log(homicide) ~ C(rel, Treatment(-1)) | state + year"
ONE_SIDED, TWO_SIDED = stats.norm.isf([0.05, 0.025])
INF = np.inf


def limits(scale=1.0, **options):
    covariance = np.array([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, 0.01]]) * scale**2
    return ht.estimates({"lo": scale, "hi": 5 * scale, "c": -0.1 * scale}, covariance, **options)


def event_study(scale=1.0, shift=0.0):
    data = load("event_castle")
    names = [f"C(rel, Treatment(-1))[T.{period}]" for period in data.period]
    estimates = (data.estimate + shift * (data.period >= 0)) * scale
    return ht.estimates(dict(zip(names, estimates, strict=True)), data.iloc[:, 2:].to_numpy() * scale**2)


def words(printed):
    return " ".join(str(printed).replace("|", " ").split())


def pieces(found):
    return record_of(found).first.confidence_set.pieces


def random_problem(rng):
    """Small whole numbers, and repeated and opposite rows, make many ties."""
    size, count, length = rng.integers(1, 6), rng.integers(0, 5), rng.integers(2, 11)
    shape = (length, size + count + 2)
    rows = rng.integers(-2, 3, shape) * (rng.random(shape) < 0.55) * 1.0
    rows = np.vstack([rows, 3 * rows[:1], -0.1 * rows[1 : rng.integers(1, 3)]])
    root = rng.normal(size=(size, size)) + 2 * np.eye(size)
    return rows, rng.random(len(rows)) < 0.1, 3 * rng.normal(size=size), root, rng.normal()


def by_clarabel(rows, is_equality, estimates, root, value):
    """The statistic, and rank [A, C] - rank C over the rows whose multiplier exceeds their slack."""
    size, order = len(estimates), np.argsort(~is_equality)
    matrix = np.hstack([rows[:, :size] @ root, rows[:, size:-2]])[order]
    slack = -(rows[:, :size] @ estimates + rows[:, -2] * value + rows[:, -1])[order]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(int(is_equality.sum())), clarabel.NonnegativeConeT(int((~is_equality).sum()))]
    weights = 2.0 * (np.arange(matrix.shape[1]) < size)
    problem = (csc_matrix(np.diag(weights)), 0 * weights, csc_matrix(matrix), slack, cones, settings)
    found = clarabel.DefaultSolver(*problem).solve()
    if str(found.status) != "Solved":
        return INF if "PrimalInfeasible" in str(found.status) else None, None
    binding = matrix[(np.array(found.z) > np.array(found.s)) | is_equality[order]]
    ranks = [np.linalg.matrix_rank(part) if part.size else 0 for part in (binding, binding[:, size:])]
    return found.obj_val, ranks[0] - ranks[1]


def test_the_statistic_and_its_rank_are_an_interior_point_solvers_in_any_units():
    rng = np.random.default_rng(0)
    for _ in range(300):
        rows, is_equality, estimates, root, value = problem = random_problem(rng)
        statistic, rank = by_clarabel(*problem)
        if statistic is None:  # Clarabel gives up on about one problem in 500.
            continue
        units, size = np.append(10 ** rng.uniform(-6, 6, rows.shape[1] - 1), 1), len(estimates)
        rows = rows / units * 10 ** rng.uniform(-6, 6, (len(rows), 1))
        found = SubvectorSet.of(
            rows, is_equality, estimates * units[:size], Covariance(root * units[:size, None])
        )
        nearest = found.nearest(value * units[-2])
        assert nearest.distance**2 == pytest.approx(statistic, rel=1e-5, abs=1e-6)
        assert not 1e-4 < statistic < INF or len(nearest.binding) == rank


@pytest.mark.parametrize("width", [0, 1e-9, 0.02, 0.1, 1])
def test_the_refinement_of_a_strip_is_its_half_width(width):
    """Cox and Shi (2023): the largest ball in a strip has half its width as radius."""
    expected = stats.norm.sf((1 - width - 0.6) / 0.2) / stats.norm.cdf(width / 0.2) if width < 0.4 else 1
    for target, assuming in [
        ("lo - x", f"{X}abs(x) <= M"),
        ("lo - sum(u)", "u := unknown(3); sum(abs(u)) <= M"),
    ]:
        found = ht.bounds(limits(), target, assuming, over={"M": width})
        assert found.pvalue(0.6) == pytest.approx(expected, rel=1e-6)


def test_without_unknowns_it_is_the_full_vector_test():
    fit = limits(df_resid=12)
    for value in (0.2, 0.6, 1.5):
        full = ht.test(fit, f"lo >= {value}, hi >= {value} + 4, c >= {value} - 0.9").cox_shi.pvalue
        assuming = f"{X}lo >= x, hi >= x + 4, c >= x - 0.9"
        assert ht.bounds(fit, "x", assuming).pvalue(value) == pytest.approx(full, rel=1e-8)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_change_nothing(scale):
    for target in ("rel[0] - bias[0]", "mean(rel[0:] - bias)"):
        usual, scaled = (ht.bounds(event_study(s), target, RELATIVE, over={"M": 1}) for s in (1, scale))
        np.testing.assert_allclose(scaled.to_frame().iloc[:, :4] / scale, usual.to_frame().iloc[:, :4], 1e-6)
    fit = ht.derive(limits(), {"lo": f"{scale} * lo", "hi": "hi"})
    usual, scaled = (
        ht.bounds(f, "effect", DIRECT, over={"M": s / 10}) for f, s in ((limits(), 1), (fit, scale))
    )
    np.testing.assert_allclose(scaled.to_frame().iloc[:, :4] / scale, usual.to_frame().iloc[:, :4], 1e-6)


def test_the_set_is_exactly_the_values_that_are_not_rejected():
    """The rank changes along the way here, which leaves a gap."""
    fit = ht.ols(EVENT, load("castle"), cov="cluster", cluster="state")
    found = ht.bounds(fit, "rel[2]", "increasing(rel[-1:])")
    for value in np.linspace(-0.01, 0.25, 200):
        assert any(low <= value <= high for low, high in pieces(found)) == (found.pvalue(value) > 0.05)


def test_relative_magnitudes_at_the_estimates_and_their_breakdown():
    """By hand, and the least M at which some step's one-sided t ratio falls to the critical value."""
    fit = event_study(shift=1.0)
    found = ht.bounds(fit, "rel[0] - bias[0]", RELATIVE, over={"M": [0.5, 2]})
    steps = np.diff(np.vstack([np.eye(9)[:4], np.zeros(9)]), axis=0)
    b, cov = fit.params.to_numpy(), fit.cov.to_numpy()
    expected = b[4] + np.outer([0.5, 2], [-1, 1]) * np.abs(steps @ b).max()
    np.testing.assert_allclose(found.to_frame()[["lower", "upper"]], expected, rtol=1e-10)

    def least_ratio(constant):
        rows = np.eye(9)[4] - constant * np.vstack([steps, -steps])
        return np.min(rows @ b / np.sqrt(np.diag(rows @ cov @ rows.T))) - ONE_SIDED

    assert found.breakdown() == pytest.approx(optimize.brentq(least_ratio, 0, 20), rel=1e-4)


@pytest.mark.parametrize(
    ("assuming", "values", "expected", "sentence"),
    [
        ("x = M", [-1, 0, 0.2], 1 - 0.2 * TWO_SIDED, "positive unless M is 0.608 or more"),
        ("x = M", [5, 10], 1 - 0.2 * TWO_SIDED, "negative at every value of M shown"),
        ("-M <= x <= 0", [1, 2], INF, "positive however large M is"),
        ("abs(x) <= 1 + M", [1, 2], 0, "do not rule out that b[lo] - x is 0 at any value of M"),
        ("abs(x) <= 1 / M", [1, 4], 0, "positive at M = 4."),
        ("abs(x) <= 1 / M", [0.5, 1], 0, "do not rule out"),
        ("x <= 2 - M", [0, 1, 2], 0, "positive at M = 2."),
    ],
)
def test_breakdown_is_found_off_the_grid(assuming, values, expected, sentence):
    found = ht.bounds(limits(), "lo - x", X + assuming, over={"M": values})
    assert found.breakdown() == pytest.approx(expected, rel=1e-5, abs=1e-10)
    assert sentence in words(found)


@pytest.mark.parametrize(
    ("target", "assuming", "expected", "sentence"),
    [
        ("x", "x >= lo", [(1 - 0.2 * ONE_SIDED, INF)], "The assumptions do not bound it from above"),
        ("x", "lo <= hi", [(-INF, INF)], "do not bound it on either side"),
        ("x", "abs(x) >= hi", [(-INF, 0.3 * ONE_SIDED - 5), (5 - 0.3 * ONE_SIDED, INF)], "or at least 4.507"),
        ("x", "hi <= x <= lo", [], "The data reject the assumptions (p < 0.001)"),
        ("x", "x = 3", [(3, 3)], "x is 3.000"),
        ("c", "c >= 0", [(0, 0.1 * TWO_SIDED - 0.1)], "estimates themselves do not satisfy"),
        ("x", "max(lo, c) <= x <= min(hi, 4.9)", [(1 - 0.2 * ONE_SIDED, 4.9)], "between 0.671 and 4.900"),
        ("x", "lo = x * hi, 0.201 <= x <= 0.202", [(0.201, 0.202)], "between 0.201 and 0.202"),
        ("x", "lo = x * hi, 4.9 * x = 1", [(1 / 4.9, 1 / 4.9)], "x is 0.204"),
        ("100 * x", f"{X}lo = x * hi, 0.201 <= x <= 0.202", [(20.1, 20.2)], "between 20.100 and 20.200"),
        ("x", "lo = x * hi, c = x * hi", [], "The data reject the assumptions"),
    ],
)
def test_edges(target, assuming, expected, sentence):
    found = ht.bounds(limits(), target, X * (target == "x") + assuming)
    np.testing.assert_allclose(pieces(found), expected, atol=1e-7)
    assert sentence in words(found)


@pytest.mark.parametrize(
    ("target", "assuming"), [("lo / c", ""), ("2 * (lo / (2 * c))", ""), ("x", f"{X}lo = x * c")]
)
def test_a_weak_denominator_gives_fiellers_two_rays(target, assuming):
    low, high = np.sort(np.roots([0.01 - 0.01 * TWO_SIDED**2, 0.2, 1 - 0.04 * TWO_SIDED**2]))
    found = ht.bounds(limits(), target, assuming)
    np.testing.assert_allclose(pieces(found), [(-INF, low), (high, INF)], rtol=1e-7)
    assert found.estimate == pytest.approx((-10, -10), rel=1e-6)
    assert "too imprecise" in words(found)


def test_a_very_precise_ratio_is_found():
    found = ht.bounds(ht.estimates({"a": 1, "b": 7}, np.eye(2) * 1e-12), "a / b", "")
    assert found.estimate == pytest.approx((1 / 7, 1 / 7), rel=1e-9)


@pytest.mark.parametrize(
    ("target", "assuming", "over", "error", "message"),
    [
        ("x", "x >= 1, x <= 0", None, ht.HypothesisError, "contradict each other"),
        ("lo - x", "exp(x) <= 2", None, ht.HypothesisError, r"exp\(x\) is not linear"),
        ("x", "y := unknown(); x = lo * y", None, ht.HypothesisError, r"lo\*y is not linear"),
        ("x", "abs(x - lo) <= M", None, ht.HypothesisError, "over="),
        ("x", "u := unknown(40); sum(abs(u)) >= x", None, ht.HypothesisError, "more than 500 cases"),
        ("x", "x <= M", {"M": []}, ht.ArgumentError, "no values"),
        ("x", "x <= M", {"M": [np.nan]}, ht.ArgumentError, "finite"),
        ("x", "x <= M", [1, 2], ht.ArgumentError, "takes a dict"),
    ],
)
def test_refusals(target, assuming, over, error, message):
    with pytest.raises(error, match=message):
        ht.bounds(limits(), target, X + assuming, over=over)


def test_test_refuses_an_unknown():
    with pytest.raises(ht.HypothesisError, match="bounds"):
        ht.test(limits(), f"{X}lo <= x")


def test_several_values_need_the_frame_and_breakdown_needs_a_constant():
    with pytest.raises(ht.ArgumentError, match="to_frame"):
        _ = ht.bounds(limits(), "lo - x", f"{X}abs(x) <= M", over={"M": [1, 2]}).interval
    with pytest.raises(ht.ArgumentError, match="one constant"):
        ht.bounds(limits(), "lo", "").breakdown()


def test_singular_covariances():
    fixed = ht.estimates({"a": 1, "b": 0}, [[0.04, 0], [0, 0]])
    found = ht.bounds(fixed, "a - x", f"{X}0 <= x <= b")
    assert found.interval == pytest.approx((1 - 0.2 * TWO_SIDED, 1 + 0.2 * TWO_SIDED))
    with pytest.raises(ht.CovarianceError, match="no variance"):
        ht.bounds(fixed, "a", "b >= 1")
    assert "singular" in ht.bounds(fixed, "a", "a >= b").notes[0]
    restricted = ht.restrict(limits(), "lo + c = 1")
    assert ht.bounds(restricted, "lo", "c <= 5").notes == []

    data = load("castle").assign(region=lambda d: d.state.factorize()[0] % 4)
    few = ht.ols(EVENT, data, cov="cluster", cluster="region")
    with pytest.raises(ht.CovarianceError, match="4 clusters"):
        ht.bounds(few, "rel[2]", "increasing(rel[-1:])")
    assert np.isfinite(ht.bounds(few, "mean(rel[0:] - bias)", RELATIVE, over={"M": 1}).interval).all()


def test_few_treated_clusters_are_doubted():
    data = load("castle")
    kept = data.state.isin(data.state[data.rel == 0].unique()[:2]) | (
        data.groupby("state").rel.transform("max") < 0
    )
    fit = ht.ols(EVENT, data[kept], cov="cluster", cluster="state")
    found = ht.bounds(fit, "rel[0] - bias[0]", RELATIVE, over={"M": 1})
    assert "doubtful" in found.notes[-1]
    assert "The intervals are doubtful" in words(ht.coefficient_table(fit, rows={"Robust": [found]}))


@pytest.mark.parametrize("cov", ["cluster", "CR2"])
def test_with_no_violation_it_is_the_fits_own_interval(cov):
    fit = ht.ols(EVENT, load("castle"), cov=cov, cluster="state")
    found = ht.bounds(fit, "mean(rel[0:] - bias)", RELATIVE, over={"M": 0})
    assert found.interval == pytest.approx(fit.estimate("mean(rel[0:])").interval, rel=1e-6)


def test_several_binding_rows_with_clusters_give_hotellings_test():
    """With one observation of each mean in a cluster, it is the textbook one-sample T-square test."""
    draws = np.random.default_rng(1).normal(0.5, 1, (12, 3))
    data = {"y": draws.ravel(), "g": np.repeat(np.arange(12), 3)}
    data |= dict(zip("abc", np.tile(np.eye(3), 12), strict=True))
    fit = ht.ols("y ~ 0 + a + b + c", data, cov="cluster", cluster="g")
    means, factor = draws.mean(axis=0), 35 / 33  # The fit's covariance has the factor (n - 1) / (n - k).
    square = 12 * means @ np.linalg.solve(np.cov(draws.T) * factor, means)
    expected = stats.f.sf(square * 9 / (11 * 3), 3, 9)
    assert ht.bounds(fit, "a", "a = b = c").pvalue(0) == pytest.approx(expected, rel=1e-8)


def test_another_librarys_fit_and_weak_instruments():
    data = load("card")
    fit = smf.ols("np.log(wage) ~ educ", data).fit()
    assert ht.bounds(fit, "educ", "").interval == pytest.approx(tuple(fit.conf_int().loc["educ"]))
    weak = ht.iv("log(wage) ~ exper + black + smsa + south + [educ ~ nearc2]", data)
    assert "stack of the reduced form" in ht.bounds(weak, "educ - x", f"{X}abs(x) <= 0.01").notes[-1]


@pytest.mark.parametrize("scale", [1e-6, 1e8])
def test_breakdown_is_precise_far_from_the_given_values(scale):
    """The ends of the range are then so far apart that the test is one-sided to four digits."""
    found = ht.bounds(limits(scale), "lo - x", f"{X}abs(x) <= M", over={"M": [0, 1]})
    assert found.breakdown() / scale == pytest.approx(1 - 0.2 * ONE_SIDED, rel=1e-4)


def test_the_absolute_value_of_the_target_may_multiply_a_parameter():
    found = ht.bounds(limits(), "x", f"{X}abs(lo - x * hi) <= 0.5 * abs(x) * hi")
    assert found.estimate == pytest.approx((0.2 / 1.5, 0.2 / 0.5), rel=1e-6)


def test_a_ratio_that_the_fit_fixes_is_a_point():
    fit = ht.restrict(limits(), "lo = 0.21 * hi")
    assert ht.bounds(fit, "lo / hi", "").interval == pytest.approx((0.21, 0.21))


def test_no_usual_interval_is_shown_if_it_depends_on_the_constant():
    assert "usual" not in words(ht.bounds(limits(), "x", f"{X}x = lo - M", over={"M": [0.3, 0.5]}))


def test_a_clustered_stack_has_a_t_distribution():
    fit = ht.ols("log(homicide) ~ year", load("castle"), cov="cluster", cluster="state")
    both = ht.stack(
        {"one": fit, "two": ht.ols("homicide ~ year", load("castle"), cov="cluster", cluster="state")}
    )
    error = np.sqrt(both.cov.loc["one.year", "one.year"])
    found = ht.bounds(both, "one.year", "")
    assert found.interval == pytest.approx(stats.t.interval(0.95, 49, both.params["one.year"], error))
    assert "a little wider" in words(found)
    assert not ht.bounds(
        ht.stack({y: ht.ols(f"{y} ~ exper", load("card")) for y in ("wage", "educ")}), "wage.exper", ""
    ).notes


def test_a_covariance_of_rank_two_below_the_clusters_is_refused():
    """The scores sum to zero among the treated clusters, and also among the others."""
    unit, time = np.divmod(np.arange(36), 6)
    data = {"y": np.random.default_rng(0).normal(size=36), "unit": unit, "time": time}
    data["rel"] = np.where(unit < 3, time - 3, -1)
    fit = ht.ols("y ~ C(rel, Treatment(-1)) | unit + time", data, cov="cluster", cluster="unit")
    with pytest.raises(ht.CovarianceError, match="6 clusters"):
        ht.bounds(fit, "rel[2]", "increasing(rel)")


def test_a_report_typesets_the_assumptions_or_uses_their_label(tmp_path):
    assuming = "bias := unknown(rel[0:]); step := max(abs(diff(rel[:-1]))); abs(bias) <= step"
    found = ht.bounds(event_study(), "mean(rel[0:] - bias)", assuming)
    latex = ht.report(found).save(tmp_path / "paper.tex").read_text()
    assert "\\Delta" in latex
    assert not any(code in latex for code in (":=", "unknown(", "abs("))
    assert "We assume that step == max(" in words(found)
    labels = {"mean(rel[0:] - bias)": "the mean effect", assuming: "no bias exceeds an earlier step"}
    expected = "The target is the mean effect. We assume that no bias exceeds an earlier step."
    assert expected in words(ht.report(found, labels=labels))


def test_every_output(tmp_path):
    fit = event_study(shift=0.2)
    one, several = (ht.bounds(fit, "rel[0] - bias[0]", RELATIVE, over={"M": m}) for m in (1, [0.5, 1]))
    assert str(pickle.loads(pickle.dumps(several))) == str(several)
    assert "[{:.3f}, {:.3f}]".format(*one.interval) in words(
        ht.coefficient_table(fit, rows={"Robust": [one]})
    )
    report = ht.report(several)
    assert "subvector test of Cox and Shi (2023)" in words(report)
    for suffix in ("tex", "html", "md", "docx"):
        assert several.save(tmp_path / f"bounds.{suffix}").stat().st_size
    usual, *_, last = (
        line for line in several.plot().lines if line.get_label().endswith(("interval", "set"))
    )
    assert tuple(usual.get_ydata()) == pytest.approx(fit.estimate("rel[0]").interval)
    assert tuple(last.get_ydata()) == pytest.approx(one.interval)
