"""nsd and psd."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import hyptest as ht

NSD = "nsd([[a, b], [b, c]])"
# With these variances the distance is Frobenius', and the cone is circular with half-angle 45 degrees.
CIRCULAR = np.diag([1, 0.5, 1])
SIDE = np.sqrt(0.5)
WEIGHTS = np.array([1 - SIDE, SIDE, SIDE, 1 - SIDE]) / 2


def circular(a, b, c):
    return ht.estimates({"a": a, "b": b, "c": c}, CIRCULAR)


@pytest.fixture(scope="module")
def violated():
    return ht.test(circular(1.5, 1.2, -0.3), NSD)


def test_the_circular_cone_has_its_closed_form(violated):
    """The eigenvalues are 2.1 and -0.9, and the projection sets the first to zero."""
    assert violated.statistic == pytest.approx(2.1**2)
    assert violated.weights == pytest.approx(WEIGHTS, abs=0.002)
    assert (
        abs(violated.pvalue - WEIGHTS[1:] @ stats.chi2.sf(4.41, [1, 2, 3]))
        < violated["wald"].pvalue_error
        < 0.001
    )
    assert violated.restricted.to_numpy() == pytest.approx([-0.18, 0.36, -0.72], abs=1e-5)
    assert violated.binding.to_dict() == {NSD: True}
    assert violated.multipliers[NSD] == pytest.approx(2 * 2.1, rel=1e-4)
    assert violated.one_sided.statistic == pytest.approx(0.9**2, rel=1e-4)
    held = np.array([0.8, 0.4, 0.2])  # The covariance of each entry with v'Mv, whose variance is 1.
    assert violated.restricted_std_errors.to_numpy() == pytest.approx(
        np.sqrt(CIRCULAR.diagonal() - held**2), rel=1e-4
    )
    assert violated.power.at(0.5)[NSD] == pytest.approx(np.sqrt(violated.critical_value))


def test_all_strict_is_about_the_extreme_eigenvalue():
    result = ht.test(circular(-3, 1, -3), NSD)
    assert (result.pvalue, result.all_strict.pvalue) == pytest.approx((1, stats.norm.sf(2)))
    assert "show that the matrix is negative definite" in " ".join(str(result).replace("|", "").split())


def test_units_and_rescaling_change_nothing(violated):
    units = np.array([1e6, 1e-3, 1e-8])
    fit = ht.estimates(
        dict(zip("abc", units * [1.5, 1.2, -0.3], strict=True)), CIRCULAR * np.outer(units, units)
    )
    result = ht.test(fit, "psd([[-a, -1e11*b], [-1e11*b, -1e18*c]])")
    assert (result.statistic, result.pvalue) == pytest.approx((4.41, violated.pvalue))
    assert result.all_strict.statistic == pytest.approx(-2.1)


def test_a_diagonal_matrix_is_a_set_of_inequalities():
    """Wolak's exact weights check the simulation, here with an equality, an inequality and two matrices."""
    fit = ht.estimates({"a": 1, "b": 1.5, "c": -1, "d": 0.4, "e": 1}, 0.6 * np.eye(5) + 0.4)
    matrix = ht.test(fit, "nsd([[a, 0], [0, b]]), psd([[c]]), d >= 0, e = 0")
    plain = ht.test(fit, "d >= 0, e = 0, a <= 0, b <= 0, c >= 0")
    assert matrix.statistic == pytest.approx(plain.statistic)
    assert matrix.weights == pytest.approx(plain.weights, abs=0.005)
    assert matrix.restricted.to_numpy() == pytest.approx(plain.restricted.to_numpy(), abs=1e-5)
    assert matrix.multipliers["e == 0"] == pytest.approx(plain.multipliers["e == 0"], rel=1e-4)
    with pytest.raises(ht.ArgumentError, match="worst case"):
        matrix.power.at(0.5, "lowest")


def test_a_matrix_that_cannot_be_zero_gets_a_bound():
    """The set is b >= a^2, which contains the half-line a = 0, b >= 0 from any of its points."""
    result = ht.test(ht.estimates({"a": 0, "b": -2}, np.eye(2)), "psd([[1, a], [a, b]])")
    assert result.pvalue == pytest.approx(stats.chi2.sf(4, [1, 2]).mean(), abs=0.001)
    assert result.one_sided is None
    assert "upper bounds" in " ".join(result.notes)


def test_nonlinear_entries_are_fitted_exactly():
    """The reference is scipy's SLSQP, on the diagonal and the determinant."""
    estimate = np.array([1.5, 1.2, -0.3])
    result = ht.test(circular(*estimate), "nsd([[a^2 - 1, b], [b, c]])")
    inside = {"type": "ineq", "fun": lambda x: [1 - x[0] ** 2, -x[2], (x[0] ** 2 - 1) * x[2] - x[1] ** 2]}
    best = optimize.minimize(
        lambda x: (x - estimate) ** 2 @ [1, 2, 1], [0.5, 0, -1], constraints=inside, method="SLSQP", tol=1e-12
    )
    assert result["distance"].statistic == pytest.approx(best.fun)
    assert "uses their linear approximation" in " ".join(result.notes)


def test_a_translog_matrix_that_is_singular_by_construction():
    """Under homogeneity and symmetry, the full matrix says what any three of its rows and columns say."""
    costs = pd.read_csv(Path(__file__).parents[1] / "data" / "costs.csv")
    costs[["pK", "pL", "pE", "pM"]] = np.log(costs[["pK", "pL", "pE", "pM"]])
    fit = ht.system({good: f"s{good} ~ pK + pL + pE + pM" for good in "KLE"}, costs)
    given = [
        "K.pL = L.pK",
        "K.pE = E.pK",
        "L.pE = E.pL",
        *(f"{g}.pK + {g}.pL + {g}.pE + {g}.pM = 0" for g in "KLE"),
    ]
    shares = dict(zip("KLEM", [0.025, 0.3, 0.025, 0.65], strict=True))

    def entry(i, j):
        slope = f"{i}.p{j}" if i != "M" else f"{j}.pM" if j != "M" else "-K.pM - L.pM - E.pM"
        return f"{slope} + {shares[i]}*{shares[j]} - {shares[i] * (i == j)}"

    def concavity(goods):
        rows = ", ".join(f"[{', '.join(entry(i, j) for j in goods)}]" for i in goods)
        return ht.test(fit, f"nsd([{rows}])", given=given)

    full, part = concavity("KLEM"), concavity("LEM")
    assert full["wald"].statistic >= full["lr"].statistic >= full["kt"].statistic > 0
    assert (full.statistic, full.all_strict.pvalue) == pytest.approx((part.statistic, part.all_strict.pvalue))
    assert full.pvalue == pytest.approx(part.pvalue, abs=0.003)
    assert "singular by construction, with rank 3" in " ".join(full.notes)


def test_a_regression_has_f_and_every_output(tmp_path):
    """LR is n log(1 + F / df) for least squares, with F not divided by a number of restrictions."""
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(40, 4)), columns=list("yabc"))
    fit = ht.ols("y ~ a + b + c", data.assign(y=data.y + 0.2 * data.a))
    result = ht.test(fit, NSD)
    assert result["lr"].statistic == pytest.approx(40 * np.log1p(result["f"].statistic / 36))
    assert result.statistic > 0
    assert pickle.loads(pickle.dumps(result)).pvalue == result.pvalue
    for output in (
        ht.test_table(fit, NSD),
        ht.coefficient_table([fit, result]),
        ht.weights_table(result),
        ht.report(result),
    ):
        assert "nsd([[b[a], b[b]], [b[b], b[c]]])" in " ".join(str(output).split())


@pytest.mark.parametrize(
    ("hypothesis", "options", "message"),
    [
        ("nsd([[1, b], [b, c]])", {}, "No parameter values"),
        ("nsd([[0, b], [b, c]])", {}, "hide an equality"),
        (f"{NSD}, a >= 0", {}, "hide an equality"),
        (NSD, {"given": "a = b = c = -1"}, "fix every entry"),
        ("a = 0", {"given": NSD}, "cannot be used here"),
        (NSD, {"weights_method": "exact"}, "only be simulated"),
    ],
)
def test_what_cannot_be_tested_is_refused(hypothesis, options, message):
    with pytest.raises(ht.HyptestError, match=message):
        ht.test(ht.estimates(dict.fromkeys("abcd", 1.0), np.eye(4)), hypothesis, **options)


def test_nonlinear_entries_are_not_falsely_shown_to_be_definite():
    """Both matrices bound a length by 0.05, and the estimate is under one standard error inside."""
    fit = ht.estimates({"a": 0.005, "b": 0.01}, 0.05**2 * np.eye(2))
    single = ht.test(fit, "nsd([[a^2 - 0.05^2]])")
    assert single.all_strict.pvalue == pytest.approx(stats.norm.sf(0.9), rel=1e-4)
    disc = ht.test(fit, "nsd([[a^2 - 0.05^2, a*b], [a*b, b^2 - 0.05^2]])")
    assert disc.all_strict.pvalue == pytest.approx(stats.norm.sf(1 - np.hypot(0.1, 0.2)), rel=1e-3)


def test_nonlinear_entries_widen_the_law_of_a_small_set():
    """From the edge of a disc of radius 0.5, the estimate's squared length is a noncentral chi-square."""
    fit = ht.estimates({"a": 2.0, "b": 1.75}, np.eye(2))
    expected = stats.ncx2.sf(2**2 + 1.75**2, 2, 0.5**2)
    assert ht.test(fit, "nsd([[a^2 + b^2 - 0.25]])")["distance"].pvalue == pytest.approx(expected, abs=0.004)
    flat = ht.test(fit, "nsd([[exp(a) - 1]])")
    assert flat["distance"].pvalue == pytest.approx(stats.norm.sf(2), rel=1e-3)


def test_a_matrix_has_the_cr2_degrees_of_freedom_of_its_entries():
    """A diagonal matrix is its inequalities. Three of the clusters carry a, so it has few."""
    rng, cluster = np.random.default_rng(1), np.arange(200) % 20
    data = pd.DataFrame({"a": (cluster < 3) * 1.0, "b": rng.standard_normal(200), "cluster": cluster})
    data["y"] = 0.9 * data.a + 0.25 * data.b + rng.standard_normal(200)
    fit = ht.ols("y ~ a + b", data, cov="CR2", cluster="cluster")
    definite = ht.test(fit, "psd([[a, 0], [0, b]])").all_strict
    assert definite.pvalue == pytest.approx(ht.test(fit, "a >= 0, b >= 0").all_strict.pvalue, rel=1e-4)
    matrix = ht.test(fit, "nsd([[a, 0], [0, b]])")
    assert matrix.pvalue == pytest.approx(ht.test(fit, "a <= 0, b <= 0").pvalue, rel=0.03)
