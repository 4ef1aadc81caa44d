"""`unit=` and `time=` in gls, system, nls, boxcox and mle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import load

import hyptest as ht
from hyptest.api.printable import record_of

GRUNFELD = load("grunfeld")
GAPS = GRUNFELD[(GRUNFELD.index % 7 != 3) & (GRUNFELD.index % 11 != 4)].sample(frac=1, random_state=0)
PANEL = {"unit": "firm", "time": "year"}
FORMULA = "invest ~ value + capital"


def ar1_covariance(data, rho, variance):
    year, firm = data["year"].to_numpy(), data["firm"].to_numpy()
    return variance / (1 - rho**2) * rho ** np.abs(year[:, None] - year) * (firm[:, None] == firm)


def test_panel_ar1_agrees_with_nlme():
    """gls(method="ML") with corAR1(form = ~ year | firm). Its covariance is times (n - k) / n."""
    fit = ht.gls(FORMULA, GAPS, errors="ar1", **PANEL)
    rho = 0.91328317569
    expected = [-47.524555677, 0.10474939042, 0.31374427327, rho, 8343.8781909 * (1 - rho**2)]
    assert_allclose(fit.params, expected, rtol=1e-6)
    assert_allclose(fit.loglik, -888.30307566, rtol=1e-10)
    assert_allclose(fit.std_errors[:3], [23.445309321, 0.0082775049642, 0.033602939875], rtol=1e-6)


@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.8])
def test_panel_ar1_has_the_dense_likelihood_and_its_derivatives(rho):
    model = record_of(ht.gls(FORMULA, GAPS, errors="ar1", **PANEL)).model
    theta, steps = np.array([-40, 0.1, 0.3, rho, 2000]), np.diag([1e-3, 1e-6, 1e-6, 1e-5, 1e-2])
    sigma = ar1_covariance(GAPS, *theta[3:])
    dense = stats.multivariate_normal(model.matrix @ theta[:3], sigma)
    assert_allclose(model.objective(theta), dense.logpdf(GAPS["invest"]))

    def changes(function):
        return np.array([function(theta + step) - function(theta - step) for step in steps]) / 2

    assert_allclose(steps @ model.score(theta), changes(model.objective), rtol=1e-5)
    assert_allclose(model.scores(theta).sum(axis=0), model.score(theta))
    assert_allclose(model.hessian_along(theta, steps), changes(model.score) @ steps, rtol=1e-5)
    relative = np.linalg.solve(sigma, changes(lambda point: ar1_covariance(GAPS, *point[3:]))[3:])
    factor = (model.working_factor(theta) @ steps)[:, 3:]
    assert_allclose(
        factor.T @ factor, np.einsum("aij,bji->ab", relative, relative) / 2, rtol=1e-6, atol=1e-18
    )
    # The bootstrap's samples are linear in the innovations, so this is their exact covariance.
    mean = model.matrix @ theta[:3]
    root = np.column_stack([model.spacing.accumulated(each, rho) for each in np.eye(len(GAPS))])
    assert_allclose(theta[-1] * root @ root.T, sigma, atol=1e-8)
    innovations = np.linalg.solve(root, model.response - mean)
    assert_allclose(model.with_errors(theta, innovations[:, None]).response, model.response)


def test_ar1_needs_consecutive_periods():
    with pytest.raises(ht.DataError, match="consecutive periods"):
        ht.gls(FORMULA, GRUNFELD, errors="ar1", unit=np.arange(len(GRUNFELD)))


@pytest.mark.parametrize(
    "options", [{"errors": "components"}, {"variance": "log(value)"}, {"sigma": GAPS["value"]}]
)
def test_gls_takes_lags_within_units(options):
    before = GAPS.set_index(["firm", "year"])["value"]
    data = GAPS.assign(
        before=before.reindex(list(zip(GAPS["firm"], GAPS["year"] - 1, strict=True))).to_numpy()
    )
    fit = ht.gls("invest ~ lag(value)", data, **PANEL, **options)
    assert_allclose(fit.params, ht.gls("invest ~ before", data, unit="firm", **options).params)


def normal(params, data):
    return stats.norm.logpdf(data["invest"], params["a"] + params["b"] * data["value"], 100)


@pytest.mark.parametrize("places", [PANEL, {"time": "year"}])
def test_hac_goes_by_time_in_every_model(places):
    """Each is the regression of ols, whose Driscoll-Kraay errors are tested against plm."""
    data = GAPS if "unit" in places else GAPS[GAPS["firm"] == "IBM"]
    options, start = {"lags": 2, **places}, {"a": 0, "b": 0.1}
    expected = ht.ols("invest ~ value", data, **options).std_errors
    for fit in (
        ht.system({"one": "invest ~ value"}, data, **options),
        ht.nls("invest ~ a + b*value", data, start=start, **options),
        ht.mle(normal, start, data, **options),
    ):
        assert_allclose(fit.std_errors[:2], expected, rtol=1e-5)
    ordered = data.sort_values(["firm", "year"])
    fits = [ht.boxcox("invest ~ value", each, transform="both", **options) for each in (data, ordered)]
    assert_allclose(fits[0].std_errors, fits[1].std_errors, rtol=1e-5)


def test_mle_refuses_a_row_with_no_time():
    data = GRUNFELD.assign(year=GRUNFELD["year"].mask(GRUNFELD.index == 3))
    with pytest.raises(ht.DataError, match="have a unit and a time"):
        ht.mle(normal, {"a": 0, "b": 0.1}, data, lags=1, **PANEL)


def test_stacked_portfolios_get_the_caveat():
    data = load("portfolios").head(60).melt("month", var_name="portfolio", value_name="r")
    data["month"] = pd.to_datetime(data["month"])
    for fit in (ht.system({"one": "r ~ 1"}, data, lags=6), ht.gls("r ~ 1", data, errors="ar1")):
        assert any("look like a panel" in note for note in fit.notes)
