"""Random effects and variance functions, against nlme and the dense likelihood."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import load

import hyptest as ht
from hyptest.api.fit import estimation_of
from hyptest.errors import ArgumentError, ConvergenceError, DataError, FormulaError

GRUNFELD = load("grunfeld")
COMPONENTS = {"errors": "components", "unit": "g"}
STRUCTURES = [COMPONENTS, {"variance": "x + w"}]
# fmt: off
BALANCED = [
    -53.912543107, 0.10928918971, 0.30797722862, 5970.2145597, 2506.2248755,
    25.218277058, 0.0098205949508, 0.016282199603, -1194.449896, 208.82335811, 213.69859754,
]
UNBALANCED = [
    -61.197291053, 0.112703741, 0.32028137276, 6105.178349, 2999.7985859,
    26.634180305, 0.011469012152, 0.018756408157, -951.04369489, 167.10829414, 150.14113396,
]
VARIANCE_FUNCTION = [
    -162.29561609, 47.279799584, 30.730626974, -0.026137757406, 0.054866944051, 990765.98079,
    -6067.5033711, 6.8904272557,
]
# fmt: on


def panel(seed, nobs=40, units=10, effect=1.0, between=0.0):
    """Unbalanced. With `between`, the within and between slopes of x differ."""
    rng = np.random.default_rng(seed)
    g, (x, z, w, error) = rng.integers(units, size=nobs), rng.normal(size=(4, nobs))
    level, shock = rng.normal(size=(2, units))[:, g]
    y = between * level + effect * shock + error * np.exp(w / 3)
    return pd.DataFrame({"g": g, "x": x + 2 * level, "z": z, "w": w, "y": y})


@pytest.mark.parametrize(
    ("data", "expected"), [(GRUNFELD, BALANCED), (GRUNFELD[:201].query("index % 7 != 0"), UNBALANCED)]
)
def test_random_effects_match_nlme(data, expected):
    """lme(method = "ML"), and its likelihood ratios against a shorter lme and against lm."""
    fit = ht.gls(
        "invest ~ value + capital", data.sample(frac=1, random_state=0), errors="components", unit="firm"
    )
    ratios = [ht.test(fit, text)["lr"].statistic for text in ("capital = 0", "sigma2_unit <= 0")]
    assert_allclose([*fit.params, *fit.std_errors[:3], fit.loglik, *ratios], expected, rtol=1e-6)
    assert list(fit.params.index[3:]) == ["sigma2_unit", "sigma2"]


def test_variance_function_matches_nlme():
    """gls(method = "ML") with two varExp terms, whose coefficients are doubled."""
    fit = ht.gls("hours ~ experience + education", load("mroz"), variance="age + experience")
    ratio = ht.test(fit, "education = 0")["lr"].statistic
    assert_allclose([*fit.params, fit.loglik, ratio], VARIANCE_FUNCTION, rtol=1e-5)
    assert list(fit.params.index[3:]) == ["variance.age", "variance.experience", "sigma2"]
    ratios = fit.params / fit.std_errors
    assert ht.test(fit, "b_experience = 0")["wald"].statistic == pytest.approx(ratios["experience"] ** 2)


def test_score_tests_of_the_variances_are_breusch_and_pagans():
    pooled = np.polyfit(GRUNFELD["value"], GRUNFELD["invest"], 1)
    residuals = GRUNFELD["invest"] - np.polyval(pooled, GRUNFELD["value"])
    share = (residuals.groupby(GRUNFELD["firm"]).sum() ** 2).sum() / (residuals**2).sum()
    fit = ht.gls("invest ~ value", GRUNFELD, errors="components", unit="firm")
    assert ht.test(fit, "sigma2_unit <= 0")["kt"].statistic == pytest.approx(220 / 38 * (share - 1) ** 2)

    squares = residuals**2 / np.mean(residuals**2)
    explained = np.polyval(np.polyfit(GRUNFELD["year"], squares, 1), GRUNFELD["year"]) - 1
    fit = ht.gls("invest ~ value", GRUNFELD, variance="year")
    assert ht.test(fit, "variance.year = 0")["lm"].statistic == pytest.approx(explained @ explained / 2)


def test_group_variances_are_those_of_each_group():
    data = panel(0, units=3)
    fit = ht.gls("y ~ C(g)", data, variance="C(g)")
    variances = data.groupby("g")["y"].var(ddof=0)
    assert_allclose(fit.params.iloc[3:], [*np.log(variances[1:] / variances[0]), variances[0]], rtol=1e-7)
    bartlett = 40 * np.log(variances[data["g"]].mean()) - np.log(variances[data["g"]]).sum()
    assert ht.test(fit, "variance.C(g) = 0")["lr"].statistic == pytest.approx(bartlett)


@pytest.mark.parametrize("options", STRUCTURES)
def test_derivatives_are_those_of_the_dense_likelihood(options):
    data = panel(1)
    estimation = estimation_of(ht.gls("y ~ x", data, **options))
    model, theta = estimation.model, 1.2 * estimation.theta
    if "unit" in options:
        covariance = theta[-1] * np.eye(40) + theta[-2] * np.equal.outer(*[data["g"].to_numpy()] * 2)
    else:
        covariance = theta[-1] * np.diag(np.exp(data[["x", "w"]] @ theta[2:4]))
    dense = stats.multivariate_normal(theta[0] + theta[1] * data["x"], covariance).logpdf(data["y"])
    assert model.objective(theta) == pytest.approx(dense)

    def slopes(function):
        return [
            (function(theta + step) - function(theta - step)) / 2e-6 for step in 1e-6 * np.eye(len(theta))
        ]

    assert_allclose(model.score(theta), slopes(model.objective), atol=1e-6)
    assert_allclose(model.scores(theta).sum(axis=0), model.score(theta))
    assert_allclose(model.hessian_along(theta, np.eye(len(theta))), slopes(model.score), atol=1e-5)
    redrawn = model.with_errors(estimation.theta, model.errors(estimation.theta))
    assert_allclose(redrawn.response, data["y"], atol=1e-7)


@pytest.mark.parametrize("options", STRUCTURES)
@pytest.mark.parametrize("seed", range(12))
def test_statistics_are_ordered(options, seed):
    """Wolak (1989), section 5. A third of the samples have no unit effects."""
    fit = ht.gls("y ~ x + z", panel(seed, 20 + 4 * seed, effect=seed % 3), **options)
    for hypothesis, score in (("x >= 0.7, z <= 0", "kt"), ("x = z + 1", "lm")):
        result = ht.test(fit, hypothesis)
        assert result["wald"].statistic >= result["lr"].statistic >= result[score].statistic > 0


@pytest.mark.parametrize("seed", range(10))
def test_random_effects_find_the_highest_maximum(seed):
    """Against a grid, where the within and between slopes disagree and there may be two maxima."""
    data = panel(seed, units=6, effect=0.2, between=4.0)
    shared = np.equal.outer(*[data["g"].to_numpy()] * 2)
    roots = np.linalg.cholesky(
        np.eye(40) + np.append(0, np.geomspace(1e-3, 1e3, 200))[:, None, None] * shared
    )

    def highest(*columns):
        whitened = np.linalg.solve(roots, np.column_stack([np.ones(40), *columns])[None])
        variances = np.linalg.qr(whitened, mode="r")[:, -1, -1] ** 2 / 40
        return np.max(-20 * np.log(2 * np.pi * np.e * variances) - np.linalg.slogdet(roots)[1])

    fit = ht.gls("y ~ x + z", data, **COMPONENTS)
    assert fit.loglik == pytest.approx(highest(data["x"], data["z"], data["y"]), abs=2e-3)
    restricted = fit.loglik - ht.test(fit, "z = 2")["lr"].statistic / 2
    assert restricted == pytest.approx(highest(data["x"], data["y"] - 2 * data["z"]), abs=2e-3)


def test_a_unit_variance_of_zero_gives_pooled_least_squares():
    data = panel(0, 120, 30, effect=0.0)
    data["y"] -= 0.5 * data.groupby("g")["y"].transform("mean")
    fit, pooled = ht.gls("y ~ x + z", data, **COMPONENTS), ht.ols("y ~ x + z", data, cov="ml")
    assert fit.params["sigma2_unit"] == 0
    assert "estimated at zero" in fit.notes[1]
    assert_allclose([*fit.params[:3], *fit.std_errors[:3]], [*pooled.params, *pooled.std_errors])
    assert ht.test(fit, "z = 0")["lr"].statistic == pytest.approx(ht.test(pooled, "z = 0")["lr"].statistic)
    assert ht.test(fit, "sigma2_unit <= 0").pvalue == 1
    assert ht.test(fit, "z + sigma2_unit = -1").restricted["sigma2_unit"] > -1e-12
    with pytest.raises(ConvergenceError, match="parameter space"):
        ht.test(fit, "sigma2_unit = -1")


def test_no_unit_effects_is_tested_on_the_boundarys_law():
    result = ht.test(ht.gls("y ~ x", panel(3), **COMPONENTS), "sigma2_unit <= 0")
    assert result.pvalue == pytest.approx(stats.chi2.sf(result["lr"].statistic, 1) / 2)


def test_likelihood_ratio_interval_of_the_unit_variance():
    fit = ht.gls("invest ~ value + capital", GRUNFELD, errors="components", unit="firm")
    for end in fit.estimate("sigma2_unit").lr_interval:
        assert ht.test(fit, f"sigma2_unit = {end}").pvalue == pytest.approx(0.05, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "equal_variances"),
    [(COMPONENTS, "sigma2_unit = 0"), ({"variance": "w"}, "variance.w = 0")],
)
def test_given_bootstrap_and_refit(options, equal_variances):
    data = panel(2, 120, 30)
    fit = pickle.loads(pickle.dumps(ht.gls("y ~ x + z", data, **options)))
    for given, same in [
        ("x = 0", ht.gls("y ~ z", data, **options)),
        (equal_variances, ht.ols("y ~ x + z", data, cov="ml")),
    ]:
        result, expected = ht.test(fit, "z = 0.1", given=given), ht.test(same, "z = 0.1")
        for key in ("lr", "lm", "wald"):
            assert result[key].statistic == pytest.approx(expected[key].statistic, rel=1e-6)
    analytic = ht.test(fit, "z = 0.1").pvalue
    assert ht.test(fit, "z = 0.1", bootstrap=59).pvalue == pytest.approx(analytic, abs=0.2)
    assert estimation_of(fit).refit.rescaled(["y"], 10).loglik == pytest.approx(fit.loglik - 120 * np.log(10))


@pytest.mark.parametrize("options", STRUCTURES)
def test_memory_is_in_proportion_to_the_rows(options):
    data = panel(0, 50_000, 5000)
    tracemalloc.start()
    ht.gls("y ~ x + z", data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * data.to_numpy().nbytes


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ x", {"errors": "components"}, ArgumentError, "needs unit="),
        ("y ~ x", {"errors": "ar1", "variance": "w"}, ArgumentError, "cannot combine errors= and variance="),
        ("y ~ x", {"variance": np.ones(40)}, ArgumentError, "sigma="),
        ("y ~ x", {"variance": "z ~ w"}, FormulaError, "no left side"),
        ("y ~ x", {"variance": "1"}, FormulaError, "no terms"),
        ("y ~ x", {"variance": "y"}, FormulaError, "is the response"),
        ("y ~ x", {"variance": "w + I(2 * w)"}, DataError, "variance term .* collinear with w"),
        ("y ~ x", {"variance": "I(w == w.max())"}, ConvergenceError, "few observations"),
        ("y ~ x", {"variance": "I(w + 5000)"}, DataError, "Centre the terms"),
        ("y ~ x", COMPONENTS | {"unit": np.arange(40)}, DataError, "Every unit has one observation"),
        ("y ~ x", COMPONENTS | {"unit": np.zeros(40)}, DataError, "one unit"),
        ("y ~ x + C(g)", COMPONENTS, DataError, "every unit's mean"),
        ("I(g / 3) ~ x", COMPONENTS, DataError, "Within units"),
    ],
)
def test_what_cannot_be_fitted(formula, options, error, message):
    with pytest.raises(error, match=message):
        ht.gls(formula, panel(0), **options)
