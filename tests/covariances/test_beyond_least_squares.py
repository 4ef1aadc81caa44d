"""Robust covariances of glm, nls and gls.

Unless a test says otherwise, the expected values are R's clubSandwich on the working regression, which was
built from the fit of glm, nls, or nlme's gls or lme. Its CR3 is multiplied by (G - 1) / G.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hyptest as ht
from tests.support import DATA

MROZ = pd.read_csv(DATA / "mroz.csv").eval("f = (1 + oldkids) * age / 40")
GRUNFELD = pd.read_csv(DATA / "grunfeld.csv")
SAME_FIRM = GRUNFELD.firm.to_numpy()[:, None] == GRUNFELD.firm.to_numpy()

binary = partial(ht.glm, "participation ~ education + experience", MROZ, weights="f", cluster="age")
gls = partial(ht.gls, "invest ~ value + capital", GRUNFELD)
random_effects = partial(gls, errors="components", unit="firm")
FITS = {
    "logit": partial(binary, family="logit"),
    "probit": partial(binary, family="probit"),
    "poisson": partial(ht.glm, "oldkids ~ education + experience", MROZ, family="poisson", cluster="age"),
    "nls": partial(
        ht.nls,
        "invest ~ a * value^b * capital^c",
        GRUNFELD,
        start={"a": 0.05, "b": 0.9, "c": 0.3},
        cluster="firm",
    ),
    "known": partial(gls, sigma=GRUNFELD.value, cluster="firm"),
    "ar1": partial(gls, errors="ar1", unit="firm", time="year", cluster="firm"),
    "variance": partial(gls, variance="log(value)", cluster="firm"),
    "components": partial(random_effects, cluster="firm"),
}
# The second coefficient's CR2 error and p-value, Hotelling's F for the second and third, and the CR3 error.
CLUB_SANDWICH = {
    "logit": [0.0427486792233, 0.0011671330127, 41.0096577435881, 0.0430669683749],
    "probit": [0.025244850429, 0.00076405075392, 41.753587437, 0.025434661396],
    "poisson": [0.018469120661, 0.473498636860, 44.459133035029, 0.018689971714],
    "nls": [0.244830972653, 0.015382744022, 8.780132669005, 0.285155392931],
    "known": [0.027161102494, 0.021162696825, 16.579851313316, 0.029213643418],
    "ar1": [0.017506581282, 0.054800493725, 14.243352038499, 0.019836852253],
    "variance": [0.0211946605799, 0.0019574204731, 38.0198132410029, 0.0221011761804],
    "components": [0.016827969052, 0.026002960292, 9.763488096339, 0.026568671505],
}


@pytest.mark.parametrize("kind", FITS)
def test_cr2_and_cr3_match_club_sandwich(kind):
    cr2, cr3 = FITS[kind](cov="CR2"), FITS[kind](cov="CR3")
    second, third = cr2.params.index[1:3]
    joint = ht.test(cr2, f"{second} = 0, {third} = 0")
    found = [cr2.std_errors[second], cr2.to_frame().pvalue[second], joint.statistic, cr3.std_errors[second]]
    assert_allclose(found, CLUB_SANDWICH[kind], rtol=1e-4)
    derived = ht.derive(cr2, {"twice": f"2 * {second}"})
    assert_allclose(derived.to_frame().pvalue["twice"], CLUB_SANDWICH[kind][1], rtol=1e-4)


def test_logit_on_thorntons_villages():
    data = pd.read_csv(DATA / "thornton.csv")
    row = ht.glm("got ~ any + age", data, family="logit", cov="CR2", cluster="village").to_frame().loc["any"]
    assert_allclose([row.std_error, row.pvalue], [0.104863520925285, 6.59631581609415e-28], rtol=1e-6)


def test_restricting_a_logit_equals_leaving_the_regressor_out():
    options = {"family": "logit", "cov": "CR2", "cluster": "age"}
    full = ht.glm("participation ~ education + experience", MROZ, **options)
    short = ht.glm("participation ~ education", MROZ, **options)
    assert_allclose(ht.restrict(full, "experience = 0").to_frame()[:2], short.to_frame(), rtol=1e-6)


@pytest.mark.parametrize("cov", ["CR2", "CR3"])
@pytest.mark.parametrize("hypothesis", ["b[education] = 0.04", "b[education] * b[experience] = 0.001"])
def test_a_linear_nls_has_the_tests_of_ols(cov, hypothesis):
    ols = ht.ols("participation ~ education + experience", MROZ, cov=cov, cluster="age")
    data = MROZ.rename(columns={"education": "x", "experience": "z"})
    start = {"a": 0, "education": 0, "experience": 0}
    nls = ht.nls("participation ~ a + education*x + experience*z", data, start=start, cov=cov, cluster="age")
    one, other = (ht.test(fit, hypothesis).to_frame().pvalue for fit in (nls, ols))
    assert_allclose(one[other.index], other, rtol=1e-6)


@pytest.mark.parametrize("cov", ["CR2", "CR3"])
def test_sigma2_is_treated_as_the_mean_of_the_squared_residuals(cov):
    fit = ht.nls("hours ~ a + b*education", MROZ, start={"a": 0, "b": 0}, cov=cov, cluster="age")
    mean = ht.ols("square ~ 1", MROZ.assign(square=fit.resid**2), cov=cov, cluster="age")
    assert_allclose(fit.to_frame().loc["sigma2"], mean.to_frame().loc["Intercept"], rtol=1e-6)


def test_a_variance_function_is_treated_as_a_regression_of_the_squared_residuals():
    data = MROZ.assign(old=(MROZ.age > 57) * 1.0)
    fit = ht.gls("hours ~ education", data, variance="old", cov="CR2", cluster="age")
    gamma = fit.params["variance.old"]
    working = gamma * data.old + fit.resid**2 / (fit.params["sigma2"] * np.exp(gamma * data.old))
    regression = ht.ols("working ~ old", data.assign(working=working), cov="CR2", cluster="age")
    assert_allclose(fit.to_frame().loc["variance.old"], regression.to_frame().loc["old"], rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("known", 0.025380801537),
        ("ar1", 0.016101523187),
        ("variance", 0.02051721542),
        ("components", 0.0136099571),
    ],
)
def test_clustered_gls_is_club_sandwichs_cr1(kind, expected):
    assert_allclose(FITS[kind]().std_errors["value"], expected, rtol=1e-4)


def test_known_variances_match_sandwich_in_r():
    fits = [gls(sigma=GRUNFELD.value, **choice) for choice in ({"cov": "HC1"}, {"cov": "HC3"})]
    fits.append(gls(sigma=np.diag(GRUNFELD.value), cov="HC1"))
    assert_allclose(
        [fit.std_errors["value"] for fit in fits], [0.0074520682119, 0.007545438503, 0.0074520682119]
    )
    weighted = ht.ols(
        "invest ~ value + capital", GRUNFELD, weights="1 / value", unit="firm", time="year", lags=2
    )
    assert_allclose(
        gls(sigma=GRUNFELD.value, unit="firm", time="year", lags=2).std_errors, weighted.std_errors
    )


@pytest.mark.parametrize(
    ("cov", "expected"),
    [("HC0", 0.012976584928), ("HC1", 0.013609957092), ("HC2", 0.016827969052), ("HC3", 0.026568671505)],
)
def test_correlated_rows_are_summed_together(cov, expected):
    fit = random_effects(cov=cov)
    assert_allclose(fit.std_errors["value"], expected, rtol=1e-4)
    assert "clustered by firm (11 clusters" in str(fit)
    order = np.random.default_rng(0).permutation(len(GRUNFELD))
    sigma = fit.params["sigma2_unit"] * SAME_FIRM + fit.params["sigma2"] * np.eye(len(order))
    known = ht.gls(
        "invest ~ value + capital", GRUNFELD.iloc[order], sigma=sigma[np.ix_(order, order)], cov=cov
    )
    assert_allclose(known.std_errors["value"], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (partial(random_effects, cluster="year"), "Clustering by year splits a firm"),
        (partial(random_effects, cluster=["firm", "year"]), "Clustering by year splits a firm"),
        (partial(random_effects, time="year", lags=2), "HAC takes distant periods as independent"),
        (partial(gls, sigma=SAME_FIRM + np.eye(220), cluster="year"), "splits a block of sigma"),
        (partial(gls, sigma=1 + np.eye(220), cov="HC1"), "links them all"),
        (partial(ht.boxcox, "invest ~ value", GRUNFELD, transform="y", cov="CR2"), "not regressors times"),
    ],
)
def test_a_covariance_that_would_be_wrong_is_refused(fit, message):
    with pytest.raises(ht.ArgumentError, match=message):
        fit()
