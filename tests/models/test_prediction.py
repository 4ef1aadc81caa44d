"""`fit.resid` and `fit.predict`. Expected values are statsmodels', or those of closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import load

import hyptest as ht
from hyptest.api.printable import record_of

MROZ = load("mroz").assign(kids=lambda data: data["youngkids"].map({0: "none", 1: "one"}).fillna("more"))
FIRMS = load("grunfeld").sample(frac=1, random_state=0)


def test_logit_agrees_with_statsmodels():
    formula = "participation ~ education + age + experience + I(experience**2) + youngkids"
    fit = ht.glm(formula, MROZ, family="logit")
    assert_allclose(fit.predict(MROZ.iloc[[5, 700]]), [0.7980724999580243, 0.3261422056925467], rtol=1e-7)
    assert_allclose(fit.resid.iloc[:2], [0.29970237832149005, 0.24201448310615103], rtol=1e-7)


@pytest.mark.parametrize(
    "terms",
    [
        "bs(age, df=5) + scale(education):kids",
        "cr(age, df=4) + center(log(fincome)) + standardize(education)",
        "poly(age, 3) * C(kids, Sum)",
        "0 + C(kids, levels=['one', 'none', 'more']) + I(age > 40)",
        "C(kids, Treatment('one')) + I((age - age.mean())^2) + I(education / np.median(education))",
        "pd.cut(age, 3) + pd.qcut(fincome, 4) + bs(experience, knots=np.quantile(experience, [0.3, 0.6]))",
        "1",
    ],
)
@pytest.mark.parametrize("rows", [[7], [700, 3]])
def test_new_data_go_through_the_fitted_transforms(terms, rows):
    fit = ht.ols(f"hours ~ {terms}", MROZ)
    fitted = record_of(fit).model.matrix @ fit.params
    predicted = pickle.loads(pickle.dumps(fit)).predict(MROZ.loc[rows].drop(columns="hours"))
    assert list(predicted.index) == rows
    assert_allclose(predicted, fitted[rows])
    assert_allclose(fit.resid, MROZ["hours"] - fitted, atol=1e-8)


def test_missing_values_and_later_edits():
    data = MROZ.assign(age=MROZ["age"].mask(MROZ.index == 2), kids=MROZ["kids"].mask(MROZ.index == 4))
    formula = "hours ~ bs(age, df=4) + kids"
    fit = ht.ols(formula, data, weights="education")
    expected = smf.wls(formula, data.dropna(subset=["age", "kids"]), weights=data["education"].drop([2, 4]))
    assert list(np.flatnonzero(fit.predict(data).isna())) == [2, 4]
    assert fit.predict(data.loc[[2]]).isna().all()
    data.loc[:, ["hours", "age"]] = 0
    assert fit.resid.index.equals(data.index.drop([2, 4]))
    assert_allclose(fit.resid, expected.fit().resid, atol=5)  # patsy's knots leave out row 4.


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        ("kids", {"kids": ["many"]}, "`kids` = 'many'"),
        ("age | kids", {"age": [1], "kids": ["many"]}, "`kids` = 'many'"),
        ("age | kids:oldkids", {"age": [1], "kids": ["more"], "oldkids": [8]}, "oldkids"),
        ("log(age)", {"age": [-1]}, "zero or negative"),
        ("bs(age, df=4)", {"age": [99]}, "outside the range"),
        ("age", {"education": [1]}, "no column `age`"),
        ("age.rank()", {"age": [40]}, "depends on the whole column"),
    ],
)
def test_what_cannot_be_predicted_is_an_error(terms, new, message):
    with pytest.raises(ht.HyptestError, match=message):
        ht.ols(f"hours ~ {terms}", MROZ).predict(new)


def test_a_function_that_has_changed_is_an_error():
    power = 2

    def raised(x):
        return x**power

    fit = ht.ols("hours ~ raised(age)", MROZ)
    power = 3
    with pytest.raises(ht.FormulaError, match="no longer gives"):
        fit.predict(MROZ)


@pytest.mark.parametrize("uses_scipy", [False, True])
def test_absorbed_effects_are_those_of_dummies_and_follow_theta(uses_scipy, monkeypatch):
    monkeypatch.setattr("hyptest.data.absorption._threads_are_lost", uses_scipy)
    data, new = FIRMS.iloc[20:], FIRMS.iloc[:20].drop(columns="invest")
    fit = ht.ols("invest ~ value | firm + year", data, weights="capital")
    dummies = smf.wls("invest ~ value + firm + C(year)", data, weights=data["capital"]).fit()
    assert_allclose(fit.resid, dummies.resid, atol=1e-6)
    assert_allclose(fit.predict(new), dummies.predict(new), atol=1e-6)
    held = smf.wls("I(invest - value) ~ firm + C(year)", data, weights=data["capital"]).fit()
    assert_allclose(
        record_of(fit).predictor.predict(np.ones(1), new), held.predict(new) + new["value"], atol=1e-5
    )


def test_effects_that_no_rows_connect_are_an_error():
    data = FIRMS[(FIRMS["firm"] < "H") == (FIRMS["year"] < 1945)]
    with pytest.raises(ht.DataError, match="do not connect"):
        ht.ols("invest ~ value | firm + year", data).predict(FIRMS)


def test_lags_of_new_data_keep_the_length_of_a_period():
    fit = ht.ols("invest ~ lag(value, 2)", FIRMS, unit="firm", time="year")
    new = {"firm": ["new"] * 3, "year": [2004, 2000, 2002], "value": [3.0, 1.0, 2.0]}
    assert_allclose(fit.predict(new), fit.params.iloc[0] + fit.params.iloc[1] * np.array([2, np.nan, 1]))


def test_other_models():
    value, capital, new = FIRMS["value"], FIRMS["capital"], FIRMS[["value"]]
    for fit in (
        ht.iv("invest ~ [value ~ capital]", FIRMS),
        ht.gls("invest ~ value", FIRMS, errors="ar1", unit="firm", time="year"),
        ht.gls("invest ~ value", FIRMS, errors="components", unit="firm"),
        ht.gls("invest ~ value", FIRMS, variance="log(capital)"),
        ht.gls("invest ~ value", FIRMS, sigma=np.diag(capital)),
        ht.nls("invest ~ a + b*value", FIRMS, start={"a": 0, "b": 1}),
    ):
        assert_allclose(fit.predict(new), fit.params.iloc[0] + fit.params.iloc[1] * value)
        assert_allclose(fit.resid + fit.predict(), FIRMS["invest"])
    fit = ht.boxcox("invest ~ value", FIRMS, transform="both")
    a, b, lam, _ = fit.params
    assert_allclose(fit.predict(new), (1 + lam * a + b * (value**lam - 1)) ** (1 / lam))
    fit = ht.system({"i": "invest ~ value", "k": "log(capital) ~ 1"}, FIRMS)
    a, b, c = fit.params
    expected = pd.DataFrame({"i": FIRMS["invest"] - a - b * value, "k": np.log(capital) - c})
    pd.testing.assert_frame_equal(fit.resid, expected)
    fit = ht.iv("invest ~ [value ~ capital] | firm", FIRMS)
    assert_allclose(
        fit.predict(FIRMS), ht.iv("invest ~ firm + [value ~ capital]", FIRMS).predict(), atol=1e-6
    )


def test_offsets():
    named, given = (
        ht.glm("oldkids ~ education", MROZ, family="poisson", offset=offset)
        for offset in ("log(age)", np.log(MROZ["age"]))
    )
    expected = MROZ["age"] * np.exp(named.params.iloc[0] + named.params.iloc[1] * MROZ["education"])
    assert_allclose(named.predict(MROZ), expected)
    assert_allclose(given.predict(), expected)
    with pytest.raises(ht.DataError, match="given as an array"):
        given.predict(MROZ)


def test_a_fit_with_no_mean_says_so():
    with pytest.raises(ht.ArgumentError, match="no predictions"):
        ht.estimates({"a": 1.0}, [[1.0]]).predict()
