"""`unit=` and `time=`. The figures from R are plm's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import load

import hyptest as ht
from hyptest.data import build_sample
from hyptest.data.columns import Columns
from hyptest.data.panel import panel_evidence

CASTLE = load("castle")
PANEL = {"unit": "state", "time": "year"}
MONTHS = pd.date_range("1999-06-01", periods=14, freq="MS")
WEEKS = pd.date_range("1999-12-03", periods=14, freq="W-FRI")
CLOCKS = {
    "whole numbers": np.arange(-3, 11),
    "every five years": np.arange(1950.0, 2020, 5),
    "coded months": MONTHS.year * 100 + MONTHS.month,
    "coded dates": MONTHS.strftime("%Y%m%d").astype(int),
    **{
        freq: pd.date_range("1999-12-20", periods=14, freq=freq)
        for freq in ("YS", "YE", "QS", "QE", "MS", "ME", "BME", "W", "2W", "4W", "30D", "D", "B", "h")
    },
    "weeks with a holiday": WEEKS.where(WEEKS != "1999-12-24", pd.Timestamp("1999-12-23")),
    "days over a clock change": pd.date_range("2020-03-22", periods=14, tz="Europe/London"),
    "date objects": MONTHS.date,
    "periods": pd.period_range("1999Q3", periods=14, freq="Q"),
    "ordered levels": pd.Categorical(list("nmlkjihgfedcba"), list("nmlkjihgfedcba"), ordered=True),
}


def shuffled(data):
    return data.sample(frac=1, random_state=0)


@pytest.mark.parametrize("clock", CLOCKS)
def test_lags_go_by_time_and_a_gap_is_missing(clock):
    series = pd.DataFrame({"t": CLOCKS[clock], "x": np.arange(14.0)}).drop(6)
    data = shuffled(pd.concat([series.assign(g="a"), series.assign(g="b", x=series["x"] + 100)]))
    (design,) = build_sample(data, ["x ~ 0 + lag(x) + diff(x)"], unit="g", time="t").designs
    assert sorted(design.response % 100) == sorted(2 * [1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13])
    assert_array_equal(design.matrix, np.column_stack([design.response - 1, np.ones(22)]))


def test_fiscal_years_may_end_in_different_months():
    ends = pd.to_datetime([f"{year}-{end}" for end in ("06-30", "12-31") for year in (2001, 2002, 2003)])
    data = pd.DataFrame({"g": list("aaabbb"), "t": ends, "x": np.arange(6.0)})
    assert_array_equal(build_sample(data, ["x ~ lag(x)"], unit="g", time="t").rows, [1, 2, 4, 5])


@pytest.mark.parametrize("given", ["columns", "index", "arrays"])
def test_an_unbalanced_panel_matches_plm(given):
    data = shuffled(CASTLE[CASTLE.index % 7 != 3])
    options = {role: data[name].to_numpy() for role, name in PANEL.items()} if given == "arrays" else PANEL
    data = data.set_index(["state", "year"]) if given == "index" else data
    fit = ht.ols("homicide ~ lag(homicide, 2) + diff(poverty)", data, **options)
    assert_allclose(fit.params, [0.391797931252, 0.913120918230, -0.184318448368], rtol=1e-9)


def test_driscoll_kraay_with_absorbed_effects_matches_vcovscc():
    fit = ht.ols("log(homicide) ~ post + poverty | state + year", shuffled(CASTLE), lags=2, **PANEL)
    assert_allclose(fit.std_errors, [0.02037167698541, 0.00697668385869], rtol=1e-8)
    assert "Driscoll-Kraay" in str(fit)


def test_hac_weights_and_wild_weights_go_by_the_true_distance():
    rng = np.random.default_rng(0)
    t = rng.permutation(np.r_[0:10, 11:20, 22:30, 500:510])
    data = pd.DataFrame({"t": t, "y": rng.normal(size=len(t))})
    fit, kernel = ht.ols("y ~ 1", data, time="t", lags=3), np.maximum(1 - abs(t - t[:, None]) / 4, 0)
    errors = data["y"] - data["y"].mean()
    assert fit.std_errors.iloc[0] == pytest.approx(np.sqrt(errors @ kernel @ errors) / len(t))
    weights = fit._record.covariance_estimator.dependence.wild_weights(rng, 20_000, len(t))
    assert_allclose(np.cov(weights.T), kernel, atol=0.05)


@pytest.mark.parametrize(
    ("fit", "formula", "more"),
    [
        (ht.ols, "homicide ~ poverty + lag(post)", {}),
        (ht.iv, "homicide ~ [poverty ~ lag(poverty)]", {}),
        (ht.glm, "I(homicide > 5) ~ poverty + lag(post)", {"family": "logit"}),
    ],
)
def test_the_order_of_the_rows_changes_nothing(fit, formula, more):
    fits = [fit(formula, data, lags=2, **PANEL, **more) for data in (CASTLE, shuffled(CASTLE))]
    first, second = (ht.test(each, "poverty = 0.3", bootstrap=99, seed=1).to_frame() for each in fits)
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_a_row_with_no_time_is_dropped_and_is_no_lag():
    data = pd.DataFrame({"t": [1, 2, None, 4, 5], "x": np.arange(5.0)})
    assert_array_equal(build_sample(data, ["x ~ lag(x)"], time="t").rows, [1, 4])


def test_unit_alone_lags_by_row_within_units():
    data = pd.DataFrame({"g": list("ababab"), "x": np.arange(6.0)})
    (design,) = build_sample(data, ["x ~ 0 + lag(x, -1)"], unit="g").designs
    assert_array_equal(design.matrix[:, 0], design.response + 2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.concat([CASTLE, CASTLE[3:4]]), PANEL, "year = 2003 occurs in 2 rows"),
        (CASTLE, {"time": "year"}, "year = 2000 occurs in 50 rows.*unit="),
        (CASTLE, {"unit": "state", "lags": 2}, "needs time="),
        (CASTLE, {**PANEL, "lags": 11}, "below the number of periods, 11"),
        (CASTLE.assign(year=CASTLE["year"] / 4), PANEL, "such as 500.25"),
        (CASTLE.assign(year=CASTLE["year"].astype(str)), PANEL, "pd.to_datetime"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ht.HyptestError, match=message):
        ht.ols("homicide ~ post", data, **options)


def test_a_panel_taken_for_one_series_gets_a_caveat():
    assert any("unit=" in note for note in ht.ols("homicide ~ lag(homicide)", CASTLE).notes)
    assert any("Only lag()" in note for note in ht.ols("homicide ~ post.shift()", CASTLE, **PANEL).notes)
    by_year = CASTLE.sort_values("year", ignore_index=True)
    assert any("unit=" in note for note in ht.ols("homicide ~ post", by_year, lags=2).notes)
    assert panel_evidence(Columns.of(CASTLE.rename(columns={"year": "jahr"})))


@pytest.mark.parametrize("name", ["macro", "gasoline", "klein", "portfolios", "grunfeld_wide"])
def test_one_series_does_not_look_like_a_panel(name):
    assert not panel_evidence(Columns.of(load(name)))
