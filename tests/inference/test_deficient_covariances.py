"""Singular and indefinite covariances: rounding error is never a direction, and nothing is repaired."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from linearmodels.system import SUR
from support import load

import hyptest as ht

SEEDS = range(3)


def _data(seed, unit=1.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(200, 6)), columns=["x", "z", "w", "u", "y", "v"])
    data["y"] += 1 + 0.1 * data.x + 0.2 * data.w
    return data.assign(z=data.z * unit)


def _glm(data, constraints):
    return smf.glm("y ~ x + z + w + u", data).fit_constrained(constraints, scale=1.0)


def _as_estimates(fit, names=slice(None)):
    return ht.estimates(fit.params.loc[names], fit.cov_params().loc[names, names])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unit", [1.0, 1e6])
@pytest.mark.parametrize("wrap", [lambda fit: fit, _as_estimates], ids=["fit", "estimates"])
@pytest.mark.parametrize("own", ["x + w = 0.3", "u = 0.1", "x + w + u = 0.4, x + w = 0.3"])
def test_a_constrained_fit_agrees_with_statsmodels_refit(seed, unit, wrap, own):
    data = _data(seed, unit)
    fit, refit = wrap(_glm(data, own)), _glm(data, f"{own}, z = 0")
    assert ht.test(fit, "x == 0", given="z == 0").pvalue == pytest.approx(refit.pvalues["x"], abs=1e-8)
    np.testing.assert_allclose(ht.test(fit, "z == 0").restricted, refit.params, atol=1e-8)


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_rounding_noise_is_no_standard_error(value):
    """As a program reports b when two constraints together fix it."""
    loadings = np.array([[0.1, 0.0], [0.05, 0.1], [3e-17, -2e-17]])
    fit = ht.estimates({"a": 1.0, "c": 0.2, "b": value}, loadings @ loadings.T)
    assert fit.std_errors["b"] == 0


def test_a_parameter_in_tiny_units_keeps_its_standard_error():
    fit = ht.estimates({"a": 1.0, "b": 2e-17}, [[1.0, 5e-18], [5e-18, 1e-34]])
    assert fit.std_errors["b"] == pytest.approx(1e-17, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_constrained_system_agrees_with_linearmodels_refit(seed):
    def fitted(rows):
        formulas = {"a": "y ~ 1 + x + z", "b": "v ~ 1 + x + w"}
        model = SUR.from_formula(formulas, _data(seed), sigma=np.eye(2))
        model.add_constraints(pd.DataFrame(rows, columns=model.param_names, dtype=float))
        return model.fit(method="gls", cov_type="unadjusted")

    same, no_z = [0, 1, 0, 0, -1, 0], [0, 0, 1, 0, 0, 0]
    fit = fitted([same])
    theta, cov = fit.params, fit.cov
    expected = theta - cov["a_z"] * theta["a_z"] / cov.loc["a_z", "a_z"]
    np.testing.assert_allclose(ht.test(fit, "a_z == 0").restricted, expected, atol=1e-10)
    # The refit estimates the errors' covariance again, hence the tolerance.
    refit = fitted([same, no_z]).pvalues["a_x"]
    assert ht.test(fit, "a_x == 0", given="a_z == 0").pvalue == pytest.approx(refit, abs=0.01)


@pytest.mark.parametrize("wrap", [lambda fit: fit, _as_estimates], ids=["fit", "estimates"])
@pytest.mark.parametrize(
    ("hypothesis", "substituted", "given"),
    [
        ("x <= 0, z >= 0.1", "x <= 0, z >= 0.1", None),
        ("w >= 0.3, z >= 0.1", "-x >= 0, z >= 0.1", "u == 0"),
        ("x*w == 0.01", "x*(0.3 - x) == 0.01", None),
        ("exp(x) - w + z == 1.2", "exp(x) - 0.3 + x + z == 1.2", "u == 0"),
        ("w^2 + z^2 <= 0.01", "(0.3 - x)^2 + z^2 <= 0.01", None),
        ("w == 0.1", "-x == -0.2", "exp(z) + u == 1"),
    ],
)
def test_constraints_are_as_good_as_substitution(wrap, hypothesis, substituted, given):
    fit, free = _glm(_data(1), "x + w = 0.3"), ["Intercept", "x", "z", "u"]
    found = ht.test(wrap(fit), hypothesis, given=given)
    expected = ht.test(_as_estimates(fit, free), substituted, given=given)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-6)
    # The law on a small disc is simulated, on axes that depend on the parameters' order.
    error = found[found.keys()[0]].pvalue_error or 0.0
    assert found.pvalue == pytest.approx(expected.pvalue, abs=1e-7 + error)
    np.testing.assert_allclose(found.restricted[free], expected.restricted, atol=1e-6)
    assert found.restricted["x"] + found.restricted["w"] == pytest.approx(0.3, abs=1e-9)
    assert list(found.binding) == list(expected.binding)
    np.testing.assert_allclose(found.multipliers, expected.multipliers, rtol=1e-4)
    assert "singular" not in str(found)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("wrap", [lambda fit: fit, _as_estimates], ids=["fit", "estimates"])
def test_what_the_constraints_fix_has_no_test_and_no_standard_error(seed, wrap):
    fit = wrap(_glm(_data(seed), "x + w + u = 0.4, x + w = 0.3"))
    for hypothesis in ["x + w == 0.3", "x + w <= 0.2", "u == 0", "exp(x + w) == 2", "u^2 == 1, z == 0"]:
        with pytest.raises(ht.HyptestError, match=r"given|variance|hold together"):
            ht.test(fit, hypothesis)
    with pytest.raises(ht.HyptestError, match=r"given|variance"):
        ht.test(fit, "w == 0", given="x == 0")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fixed_sum_has_no_delta_method(seed):
    fit = _as_estimates(_glm(_data(seed), "x + w + u = 0.4, x + w = 0.3"))
    for expression in ["x + w", "u"]:
        with pytest.raises(ht.CovarianceError, match="no positive variance"):
            fit.estimate(expression)


def _panel(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(600, 3)), columns=["x", "z", "y"])
    return data.assign(firm=data.index // 12, year=data.index % 12, industry=rng.integers(0, 12, 600))


@pytest.mark.parametrize("seed", SEEDS)
def test_an_indefinite_covariance_is_used_as_it_is(seed):
    """The closed forms of the projection and of the difference of two Wald statistics."""
    model = PanelOLS.from_formula("y ~ 1 + x + z + C(industry)", _panel(seed).set_index(["firm", "year"]))
    fit = model.fit(cov_type="clustered", cluster_entity=True, cluster_time=True)
    theta, cov, both = fit.params, fit.cov, ["x", "z"]
    assert np.linalg.eigvalsh(cov)[0] < 0
    weights = np.linalg.solve(cov.loc[both, both], theta[both])
    projection = theta - cov[both] @ weights

    result = ht.test(fit, "x == 0", given="z == 0")
    expected = theta[both] @ weights - theta["z"] ** 2 / cov.loc["z", "z"]
    assert result["wald"].statistic == pytest.approx(expected, rel=1e-9)
    assert any("indefinite" in note for note in result.notes)
    np.testing.assert_allclose(result.restricted, projection, atol=1e-10)
    np.testing.assert_allclose(ht.test(fit, "exp(x) == 1, z == 0").restricted, projection, atol=1e-8)
    multipliers = ht.test(fit, "x == 0, z == 0").multipliers
    np.testing.assert_allclose(np.abs(multipliers), 2 * np.abs(weights), rtol=1e-7)
    with pytest.raises(ht.CovarianceError, match="not positive definite"):
        ht.test(fit, [f"`{name}` == 0" for name in theta.index])


def test_our_own_two_way_fit_says_when_it_is_indefinite():
    fit = ht.ols("y ~ x + z + C(industry)", _panel(0), cluster=["firm", "year"])
    assert np.linalg.eigvalsh(fit.cov)[0] < 0
    assert any("indefinite" in note for note in fit.notes)
    assert any("indefinite" in note for note in ht.test(fit, "x == 0").notes)
    assert "indefinite" not in str(ht.ols("y ~ x + z + C(industry)", _panel(0), cluster="year"))


def test_strictness_is_measured_within_a_fits_restrictions():
    """One matrix in two wordings. The first has poles, so that its search has starts of its own."""
    free = ht.system({i: f"s{i} ~ log(pK) + log(pL) + log(pE) + log(pM)" for i in "KLE"}, load("costs"))
    fit = ht.restrict(free, [*(f"sum({i}.log*) = 0" for i in "KLE"), "K.pL = L.pK, K.pE = E.pK, L.pE = E.pL"])

    def strictness(entry):
        rows = (", ".join(entry.format(i=i, j=j, own=int(i == j)) for j in "KL") for i in "KL")
        return ht.test(fit, f"nsd([[{'], ['.join(rows)}]])").all_strict.statistic

    factored = strictness("{i}.Intercept * ({i}.p{j} / {i}.Intercept + {j}.Intercept - {own})")
    assert factored == pytest.approx(
        strictness("{i}.p{j} + {i}.Intercept * ({j}.Intercept - {own})"), rel=1e-4
    )
