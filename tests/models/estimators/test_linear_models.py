"""What all the linear models must do, whatever their errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hyptest as ht
from hyptest.api.fit import estimation_of

MODELS = {
    "ols": lambda formula, data: ht.ols(formula, data),
    "weighted": lambda formula, data: ht.ols(formula, data, weights=data["size"]),
    "clustered": lambda formula, data: ht.ols(formula, data, cluster=[data["firm"].to_numpy(), data["size"]]),
    "known": lambda formula, data: ht.gls(formula, data, sigma=data["size"]),
    "ar1": lambda formula, data: ht.gls(formula, data, errors="ar1"),
    "iv": lambda formula, data: ht.iv(f"{formula} + [w ~ z + u]", data),
    "sur": lambda formula, data: ht.system({"a": formula, "b": "w ~ z"}, data),
    "3sls": lambda formula, data: ht.system(
        {"a": f"{formula} + w", "b": "w ~ z"}, data, instruments=f"{formula.partition('~')[2]} + z + u"
    ),
}


@pytest.fixture(params=MODELS)
def fit_to(request):
    return MODELS[request.param]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, z, u, e, v = rng.normal(size=(5, 60))
    year = np.arange(1960.0, 2020.0)
    columns = {"x": x, "z": z, "u": u, "w": z + u + v + e / 2, "y": x + e, "year": year, "t": year - 1990}
    return pd.DataFrame(columns | {"size": rng.uniform(1, 2, 60), "firm": np.arange(60) % 12})


def differences(function, theta):
    return np.array([(function(theta + h) - function(theta - h)) / 2e-6 for h in 1e-6 * np.eye(len(theta))])


def test_derivatives_match_numerical_ones(fit_to, data):
    estimation = estimation_of(fit_to("y ~ x", data))
    model, theta = estimation.model, estimation.theta + 0.2
    assert_allclose(model.score(theta), differences(model.objective, theta), rtol=1e-6)
    assert_allclose(model.scores(theta).sum(axis=0), model.score(theta))
    hessian = differences(model.score, theta)
    assert_allclose(model.hessian_along(theta, np.eye(len(theta))), hessian, rtol=1e-6, atol=1e-6)
    directions = np.random.default_rng(0).normal(size=(len(theta), 2))
    assert_allclose(model.hessian_along(theta, directions), directions.T @ hessian @ directions, rtol=1e-6)


def test_its_own_errors_reproduce_the_sample(fit_to, data):
    estimation = estimation_of(fit_to("y ~ x", data))
    model, theta = estimation.model, estimation.theta
    elsewhere = ht.test(fit_to("y ~ x", data), "x = 0.5").restricted.to_numpy()
    for point in (theta, elsewhere):
        refitted = estimation.refitted(model.with_errors(point, model.errors(point)), point)
        assert_allclose(refitted.theta, theta, rtol=1e-7)
        assert_allclose(refitted.covariance.std_errors(), estimation.covariance.std_errors(), rtol=1e-7)


def test_edits_and_pickling_change_neither_the_fit_nor_a_refit(fit_to, data):
    fit = fit_to("y ~ x", data)
    before = (str(fit), ht.test(fit, "x <= 0.5").pvalue)
    expected = fit_to("y ~ x", data.assign(x=10 * data["x"]))
    data.iloc[:30] = 1
    for returned in (fit.params, fit.cov, fit.std_errors):
        returned.iloc[:] = 0.0
    fit.notes.append("edited")
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert (str(each), ht.test(each, "x <= 0.5").pvalue) == before
        refit = estimation_of(each).refit.rescaled(["x"], 10.0)
        assert_allclose([refit.theta, refit.covariance.std_errors()], [expected.params, expected.std_errors])


def test_a_refit_keeps_its_own_copy_of_arrays(data):
    weights, groups = np.linspace(1, 9, 60), np.arange(60) % 7
    fit = ht.ols("y ~ x", data, weights=weights, cluster=[groups, "firm"])
    weights[:], groups[:30] = 1.0, 0
    assert_array_equal(estimation_of(fit).refit.rescaled(["x"], 1.0).covariance.matrix, fit.cov)


@pytest.mark.parametrize(
    ("hard", "easy"),
    [
        ("y ~ x + year + I(year^2) + I(year^3)", "y ~ x + t + I(t^2) + I(t^3)"),
        ("y ~ x + year + I(year^2) + I(year^3) + I(year^4)", "y ~ x + t + I(t^2) + I(t^3) + I(t^4)"),
        ("I(y + 1e9) ~ x + t", "y ~ x + t"),
        ("y ~ x + I(t * 1e30)", "y ~ x + t"),
    ],
)
@pytest.mark.parametrize("hypothesis", ["x <= 0.5", "x^2 = 0.25"])
def test_ill_conditioned_designs_agree_with_their_centred_forms(fit_to, data, hard, easy, hypothesis):
    found, expected = (ht.test(fit_to(formula, data), hypothesis) for formula in (hard, easy))
    keys = [key for key in ("wald", "lr", "lm", "kt") if key in expected]
    assert_allclose(
        [found[key].statistic for key in keys], [expected[key].statistic for key in keys], rtol=1e-4
    )


def test_a_fit_prints_its_rows_and_its_law(data):
    data.loc[[3, 7], "x"] = np.nan
    printed = str(ht.ols("y ~ x", data, cluster="firm"))
    for part in ("2 of 60 rows were dropped", "clustered by firm (12 clusters)", "t(11)"):
        assert part in printed
