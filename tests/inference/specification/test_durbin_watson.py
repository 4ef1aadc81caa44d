import numpy as np
import pandas as pd
import pytest
from scipy import signal, special
from support import DEMAND, load

import hyptest as ht
from hyptest.errors import ArgumentError, DataError
from hyptest.inference.specification import durbin_watson
from hyptest.numerics.distributions.tails import probability_below_zero


def fit_of(nobs, rho, formula="y ~ t + c"):
    t = np.arange(1.0, nobs + 1)
    errors = signal.lfilter([1], [1, -rho], np.sin(t**2))
    return ht.ols(formula, pd.DataFrame({"y": 1 + t / 100 + errors, "t": t, "c": np.cos(t / 3)}))


@pytest.mark.parametrize(
    ("nobs", "rho", "statistic", "pvalue"),
    [
        (6, 0, 3.01602399704, 0.618570484505),
        (10, 0.3, 2.40721903895, 0.449551390302),
        (30, 0.3, 2.13004574366, 0.481416960268),
        (90, 0.8, 0.750246074274, 2.53516632623e-12),
    ],
)
def test_against_lmtest(nobs, rho, statistic, pvalue):
    """R's lmtest::dwtest(exact = TRUE, iterations = 100)."""
    result = ht.durbin_watson(fit_of(nobs, rho))
    assert result.statistic == pytest.approx(statistic, rel=1e-10)
    assert result.pvalue == pytest.approx(pvalue, rel=1e-8, abs=0)
    assert result.reject == (result.statistic < result.critical_value)


def test_each_alternative_on_the_gasoline_data():
    """R's lmtest::dwtest gives 3.38742045995e-09."""
    fit, lower = ht.ols(DEMAND, load("gasoline")), 3.38742045995e-09
    for alternative, pvalue in {"positive": lower, "negative": 1 - lower, "two-sided": 2 * lower}.items():
        assert ht.durbin_watson(fit, alternative=alternative).pvalue == pytest.approx(pvalue, rel=1e-9, abs=0)


def test_a_long_series_against_the_normal_approximation_of_lmtest():
    assert ht.durbin_watson(fit_of(3000, 0.05)).pvalue == pytest.approx(0.0715089657187, abs=5e-5)


def test_the_beta_law_matches_the_exact_one_where_it_takes_over(monkeypatch):
    fit = fit_of(durbin_watson.MOST_FOR_EXACT_TEST + 1, 0.2)
    beta = ht.durbin_watson(fit).pvalue
    monkeypatch.setattr(durbin_watson, "MOST_FOR_EXACT_TEST", 1000)
    assert beta == pytest.approx(ht.durbin_watson(fit).pvalue, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("above", "below", "ratio"), [(1, 1, 0.3), (1, 2, 5.0), (3, 1, 1e-6), (200, 4, 0.01)]
)
def test_a_ratio_of_chi_squares_is_beta(above, below, ratio):
    weights = np.array([1.0] * above + [-ratio] * below)
    expected = special.betainc(above / 2, below / 2, ratio / (1 + ratio))
    assert probability_below_zero(weights) == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_long_series_has_the_inverse_power_of_andrews():
    """Section 3.2: 1.645 and 3.290 over the root of n; two-sided, lambda."""
    fit = fit_of(40_000, 0)
    for alternative, sizes in (
        ("positive", (1.645, 3.290)),
        ("negative", (-1.645, -3.290)),
        ("two-sided", (1.960, 3.605)),
    ):
        power = ht.durbin_watson(fit, alternative=alternative).power
        assert [200 * power.at(p).item() for p in (0.5, 0.95)] == pytest.approx(sizes, abs=1e-3)
        assert power(power.at(0.8, "lowest")) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("nobs", "rho", "alternative"), [(15, 0.7, "positive"), (15, -0.7, "negative"), (301, 0.1, "positive")]
)
def test_the_power_against_simulated_errors(nobs, rho, alternative):
    result, t = ht.durbin_watson(fit_of(nobs, 0), alternative=alternative), np.arange(1.0, nobs + 1)
    shocks = np.random.default_rng(0).standard_normal((nobs, 10_000))
    shocks[0] /= np.sqrt(1 - rho**2)
    errors, matrix = signal.lfilter([1], [1, -rho], shocks, axis=0), np.column_stack([t**0, t, np.cos(t / 3)])
    residuals = errors - matrix @ (np.linalg.pinv(matrix) @ errors)
    statistics = np.sum(np.diff(residuals, axis=0) ** 2, axis=0) / np.sum(residuals**2, axis=0)
    rate = np.mean(np.sign(rho) * (statistics - result.critical_value) < 0)
    assert result.power(rho) == pytest.approx(rate, abs=0.02)


def test_a_short_series_rules_out_no_correlation():
    result = ht.durbin_watson(fit_of(10, 0))
    assert result.power.at(0.95).item() == np.inf
    assert not result.power.rules_out(0.99)
    assert "No parameter values" in str(result.power.rules_out(1.2))
    with pytest.raises(ArgumentError, match="is a correlation"):
        result.power(1.2)


@pytest.mark.parametrize(
    "formula",
    ["y ~ c + lag(y)", "y ~ c + scaled", "y ~ c + lag(y, 4)", "diff(y) ~ c + lag(y)", "y ~ c + gaps"],
)
def test_a_lagged_response_gets_durbins_alternative(formula):
    t = np.arange(1.0, 41)
    data = pd.DataFrame({"y": signal.lfilter([1], [1, -0.5], np.sin(t**2)), "c": np.cos(t / 3)})
    data["scaled"] = (100 * data.y.shift() + 7).fillna(0)
    data["gaps"] = data.y.shift().where(t % 10 != 1)
    result = ht.durbin_watson(ht.ols(formula, data), alternative="two-sided")
    assert "Durbin's alternative test" in str(result)
    assert "exact" not in str(result)
    if formula == "y ~ c + lag(y)":  # R's lmtest::bgtest(type = "F").
        assert (result.statistic, result.pvalue) == pytest.approx((0.11749995462, 0.73381222398), rel=1e-8)


def test_fits_that_do_not_suit_the_test():
    with pytest.raises(ArgumentError, match="least-squares fit"):
        ht.durbin_watson(ht.estimates({"a": 1.0}, [[1.0]]))
    with pytest.raises(ArgumentError, match="alternative must be"):
        ht.durbin_watson(fit_of(10, 0), alternative="greater")
    with pytest.raises(DataError, match="two more rows"):
        ht.durbin_watson(fit_of(4, 0))


def test_the_test_runs_in_time_order_whatever_the_order_of_the_rows():
    data = load("gasoline")
    in_order = ht.durbin_watson(ht.ols("gas ~ price", data))
    shuffled = ht.durbin_watson(ht.ols("gas ~ price", data.sample(frac=1, random_state=0), time="year"))
    assert (shuffled.statistic, shuffled.pvalue) == pytest.approx((in_order.statistic, in_order.pvalue))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("invest ~ value", {"unit": "firm", "time": "year"}, "one series"),
        ("invest ~ value | firm", {}, "absorbed"),
    ],
)
def test_panels_and_absorbed_effects_are_refused(formula, options, message):
    with pytest.raises(ht.ArgumentError, match=message):
        ht.durbin_watson(ht.ols(formula, load("grunfeld"), **options))
