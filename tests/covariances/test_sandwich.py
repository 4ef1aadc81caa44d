"""Every covariance of ols and iv, on Grunfeld's panel, against R's sandwich 3.0.2.

The calls were vcov, vcovHC, NeweyWest(lag=3, prewhite=FALSE, adjust=FALSE) and vcovCL(type="HC1",
multi0=FALSE). For 2SLS they were made on the second-stage lm, with the structural residuals put in.
Each row is the three standard errors, and the Wald statistic of both slopes.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import load

import hyptest as ht
from hyptest.errors import ArgumentError, CovarianceError, DataError

GRUNFELD = load("grunfeld")
FORMULA = "invest ~ value + capital"
OPTIONS = {
    "HAC": {"cov": "HAC", "lags": 3},
    "firm": {"cluster": "firm"},
    "both": {"cluster": ["firm", "year"]},
}
OLS = {
    "classical": [8.4133709209, 0.0055188324152, 0.024228250739, 974.56807907],
    "HC0": [10.356034239, 0.0067317030012, 0.048562352182, 370.48069068],
    "HC1": [10.42737401, 0.0067780757859, 0.048896884395, 365.42868126],
    "HC2": [11.397908984, 0.0069160747255, 0.053100819699, 337.34852975],
    "HC3": [12.580094394, 0.0071111572557, 0.058275425694, 307.83930586],
    "HAC": [13.355101199, 0.010711867266, 0.063644893883, 155.30531721],
    "firm": [18.136279993, 0.016200445437, 0.085477816885, 95.900467473],
    "both": [17.423991843, 0.016676470735, 0.080081206669, 104.53793464],
}
WEIGHTED = {
    "classical": [2.5139765267, 0.0052165248343, 0.012173807052, 804.39302997],
    "HC0": [1.5981778928, 0.0074010842503, 0.00930893219, 365.2186796],
    "HC1": [1.6091872851, 0.0074520682119, 0.0093730587726, 360.23842488],
    "HC2": [1.6234784912, 0.0074726269189, 0.0094503138915, 355.46535428],
    "HC3": [1.6493188926, 0.007545438503, 0.0095946977729, 345.93287536],
    "HAC": [2.4391698518, 0.013072913079, 0.014163211798, 139.58477113],
    "firm": [3.7350126984, 0.025497495493, 0.021664841654, 53.058185082],
    "both": [3.5292143134, 0.025460197094, 0.021612445677, 57.979362301],
}
IV = {
    "classical": [8.6205228251, 0.0068202148361, 0.025956494554, 775.96231008],
    "HC0": [9.4715725726, 0.0072898663229, 0.053192860786, 365.74879879],
    "HC1": [9.5368195385, 0.0073400841358, 0.053559291255, 360.76131517],
    "HC2": [10.435801378, 0.0073903123134, 0.058307279442, 346.66347425],
    "HC3": [11.531378445, 0.0075013484567, 0.064143710019, 329.85210499],
    "HAC": [12.366242479, 0.012308731565, 0.069236586934, 126.66006566],
    "firm": [16.67403551, 0.026524651833, 0.08899523233, 44.96744928],
    "both": [15.920166499, 0.026249147568, 0.082442674429, 52.051760849],
}


@pytest.mark.parametrize("kind", OLS)
def test_covariances_match_r(kind):
    options = OPTIONS.get(kind, {"cov": kind})
    for fit, expected in [
        (ht.ols(FORMULA, GRUNFELD, **options), OLS),
        (ht.ols(FORMULA, GRUNFELD, weights="1 / value", **options), WEIGHTED),
        (ht.iv("invest ~ [value ~ log(value) + year] + capital", GRUNFELD, **options), IV),
    ]:
        wald = ht.test(fit, "value = capital = 0")["wald"].statistic
        assert_allclose([*fit.std_errors, wald], expected[kind], rtol=1e-9)


@pytest.mark.parametrize("kind", [*OLS, "ml"])
def test_a_given_equality_is_the_same_as_substituting_it(kind):
    options, data = OPTIONS.get(kind, {"cov": kind}), GRUNFELD.eval("both = value + capital")
    for fit_to, full, substituted in [
        (ht.ols, f"{FORMULA} + year", "invest ~ both + year"),
        (
            ht.iv,
            "invest ~ year + [value + capital ~ log(value) + log(capital)]",
            "invest ~ year + [both ~ log(value) + log(capital)]",
        ),
    ]:
        found = ht.test(fit_to(full, data, **options), "year = 0", given="value = capital")
        expected = ht.test(fit_to(substituted, data, **options), "year = 0")
        assert_allclose(
            [found[key].pvalue for key in ("f", "lm")], [expected[key].pvalue for key in ("f", "lm")]
        )


def test_the_fewer_clusters_set_the_degrees_of_freedom():
    result = ht.test(ht.ols(FORMULA, GRUNFELD, cluster=["year", "firm"]), "value = capital = 0")
    assert result.pvalue == pytest.approx(stats.f.sf(OLS["both"][-1] / 2, 2, 10), rel=1e-8)


@pytest.mark.parametrize("form", [pd.Series, np.array, list, pd.DataFrame])
def test_clusters_given_by_row(form):
    fit = ht.ols(FORMULA, GRUNFELD, cluster=form(GRUNFELD["firm"]))
    assert_allclose(fit.std_errors, OLS["firm"][:3], rtol=1e-9)


def test_two_clusters_cannot_test_two_slopes():
    fit = ht.ols(FORMULA, GRUNFELD, cluster=GRUNFELD["year"] > 1944)
    with pytest.raises(CovarianceError, match="rank"):
        ht.test(fit, "value = capital = 0")


def test_a_coefficient_that_clusters_cannot_measure_has_no_statistic():
    fit = ht.ols("invest ~ firm", GRUNFELD, cluster="firm")
    assert fit.to_frame()["pvalue"].isna().all()
    assert "A standard error of 0" in str(fit)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cov": "robust"}, ArgumentError, "HC1"),
        ({"cov": "cluster"}, ArgumentError, "needs cluster="),
        ({"cov": "HC1", "cluster": "firm"}, ArgumentError, "cannot be combined"),
        ({"cov": "HC1", "lags": 2}, ArgumentError, "HAC"),
        ({"lags": -1}, ArgumentError, "whole number"),
        ({"lags": 220}, ArgumentError, "below the number of observations"),
        ({"cluster": ["firm", "year", "value"]}, ArgumentError, "list of two"),
        ({"cluster": np.zeros(220)}, DataError, "one cluster"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        ht.ols(FORMULA, GRUNFELD, **options)


def test_leverage_of_one_is_refused():
    with pytest.raises(CovarianceError, match="leverage is 1 in 1 row"):
        ht.ols("invest ~ value + I(value == 3078.5)", GRUNFELD, cov="HC3")


SERIAL = [
    lambda data: ht.ols("invest ~ value", data, cov="HAC"),
    lambda data: ht.gls("invest ~ value", data, errors="ar1"),
]
ONE_FIRM = GRUNFELD[:20]


@pytest.mark.parametrize("fit_to", SERIAL)
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(20),
        pd.Index(ONE_FIRM["year"]),
        pd.Index(ONE_FIRM["year"] * 5.0),
        pd.Index(ONE_FIRM["year"][::-1]),
        pd.period_range("2001", periods=20, freq="Q"),
        *(
            pd.date_range("2001-11-01", periods=20, freq=step).strftime(code).astype(int)
            for step, code in [("MS", "%Y%m"), ("B", "%Y%m%d")]
        ),
        pd.Index([10 * year + quarter for year in range(1990, 1995) for quarter in (1, 2, 3, 4)]),
    ],
)
def test_a_gap_in_a_series_is_reported(fit_to, index):
    data = ONE_FIRM.set_axis(index)
    assert all("doubtful" in note for note in fit_to(data).notes)
    with pytest.warns(ht.HyptestWarning, match="1 gap inside"):
        assert f"index {index[8]}" in fit_to(data.drop(index[7])).notes[0]
    with pytest.warns(ht.HyptestWarning, match="1 gap inside"):
        fit_to(data.assign(value=data["value"].mask(np.isin(range(20), [0, 4, 5]))))


@pytest.mark.parametrize("fit_to", SERIAL)
def test_dates_out_of_order_are_reported(fit_to):
    dated = GRUNFELD.assign(date=pd.to_datetime(GRUNFELD["year"].astype(str), format="%Y"))
    for data in (
        dated.set_index(["firm", "date"]),
        dated[:20].set_index("date").sample(frac=1, random_state=0),
    ):
        with pytest.warns(ht.HyptestWarning, match="repeat or are out of order"):
            fit_to(data)
