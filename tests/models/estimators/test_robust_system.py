"""Robust covariances of SUR and 3SLS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError

GRUNFELD = load("grunfeld")
SAME_REGRESSORS = {"i": "invest ~ value", "c": "capital ~ value"}
FIRMS = {firm: f"invest_{firm} ~ value_{firm} + capital_{firm}" for firm in ("ge", "wh")}
ROBUST = [{"cov": "HC0"}, {"lags": 3}, {"cluster": "year"}]


@pytest.mark.parametrize(
    ("options", "std_errors"),
    [
        ({"cov": "HC0"}, [8.490350746, 0.013288065253, 23.190615096, 0.029835616389]),
        ({"lags": 3}, [12.675655786, 0.020388124988, 39.984854344, 0.048664539843]),
        ({"cluster": "firm"}, [12.238204382, 0.013961739674, 61.665174949, 0.021090978306]),
        ({"cluster": ["firm", "year"]}, [10.903287849, 0.014485142533, 58.373998502, 0.023684342337]),
    ],
)
@pytest.mark.parametrize("instruments", [None, "value"])
def test_std_errors_match_r(options, std_errors, instruments):
    """R's sandwich on lm(cbind(invest, capital) ~ value): HC0, NeweyWest and vcovCL(type = "HC0")."""
    fit = ht.system(SAME_REGRESSORS, GRUNFELD, instruments=instruments, **options)
    assert_allclose(fit.std_errors, std_errors, rtol=1e-8)
    pvalue = 2 * stats.norm.sf(fit.params.iloc[2] / std_errors[2])
    assert ht.test(fit, "c.Intercept = 0")["wald"].pvalue == pytest.approx(pvalue)


def test_sur_matches_linearmodels():
    """Iterated SUR with cov_type="robust"."""
    expected = [20.805263021, 0.011622395885, 0.018572326412, 7.1988247811, 0.014110056347, 0.046851229941]
    assert_allclose(ht.system(FIRMS, load("grunfeld_wide"), cov="HC0").std_errors, expected, rtol=1e-7)


def test_overidentified_three_stages_have_the_textbook_sandwich():
    klein = load("klein").dropna()
    fit = ht.system(
        {"c": "consump ~ wages", "i": "invest ~ corpProf"}, klein, instruments="govExp + taxes", cov="HC0"
    )
    ones, responses = np.ones(len(klein)), klein[["consump", "invest"]].to_numpy().T.ravel()
    x = linalg.block_diag(*(np.column_stack([ones, klein[name]]) for name in ("wages", "corpProf")))
    z = np.kron(np.eye(2), np.column_stack([ones, klein["govExp"], klein["taxes"]]))
    predicted = z @ np.linalg.lstsq(z, x)[0]
    two_stage = (responses - x @ np.linalg.lstsq(predicted, responses)[0]).reshape(2, -1)
    weight = np.kron(np.linalg.inv(two_stage @ two_stage.T), np.diag(ones))
    bread = np.linalg.inv(predicted.T @ weight @ predicted)
    scores = predicted * (weight @ (responses - x @ fit.params.to_numpy()))[:, None]
    by_row = scores.reshape(2, len(klein), -1).sum(axis=0)
    assert_allclose(fit.cov, bread @ by_row.T @ by_row @ bread, rtol=1e-7)


def test_score_test_of_equal_means_has_its_closed_form():
    """With d the differences, it is (sum d)^2 / sum d^2."""
    returns = load("portfolios")
    result = ht.test(
        ht.system({"a": "S5M1 ~ 1", "b": "S5M5 ~ 1"}, returns, cov="HC0"), "a.Intercept = b.Intercept"
    )
    differences = returns["S5M1"] - returns["S5M5"]
    assert result["lm"].statistic == pytest.approx(differences.sum() ** 2 / (differences**2).sum())
    assert "Likelihood ratio" not in result.to_frame().to_numpy()


@pytest.mark.parametrize("options", ROBUST)
def test_given_is_substitution(options):
    full = ht.system({"i": "invest ~ value + year", "c": "capital ~ value + year"}, GRUNFELD, **options)
    short = ht.system({"i": "invest ~ value", "c": "capital ~ value + year"}, GRUNFELD, **options)
    given, direct = (
        ht.test(full, "i.value = c.value", given="i.year = 0"),
        ht.test(short, "i.value = c.value"),
    )
    for key in ("lm", "wald"):
        assert given[key].statistic == pytest.approx(direct[key].statistic, rel=1e-5)


@pytest.mark.parametrize("instruments", [None, "1"])
def test_a_rows_equations_share_their_wild_weight(instruments):
    """Weights of their own would break the link between the errors, and so between the two means."""
    common, own = np.random.default_rng(0).normal(size=(2, 60))
    data = {"p": 50 * common, "q": 50 * common + own - own.mean() + 0.15, "g": np.arange(60) // 2}
    fit = ht.system({"a": "p ~ 1", "b": "q ~ 1"}, data, instruments=instruments, cluster="g")
    analytic = ht.test(fit, "a.Intercept = b.Intercept")
    drawn = ht.test(fit, "a.Intercept = b.Intercept", bootstrap=99)
    assert drawn.pvalue == pytest.approx(analytic.pvalue, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"cov": name}, 'not defined for a system.*"HC0"') for name in ("HC1", "hc2", "HC3")),
        ({"cov": "robust"}, "not known"),
        ({"cov": "HC0", "lags": 2}, "lags= belongs"),
        ({"cov": "cluster"}, "needs cluster="),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ArgumentError, match=message):
        ht.system(SAME_REGRESSORS, GRUNFELD, **options)
