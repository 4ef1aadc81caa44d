"""Hausman's robust test of fixed effects against random effects and pooled least squares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hyptest as ht


def panel(units, periods, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.repeat(range(units), periods), "t": np.tile(range(periods), units)})
    data["x"], errors = rng.normal(size=(2, units))[:, data.g] + rng.normal(size=(2, len(data)))
    return data.assign(y=data.x + errors)


def random_effects(formula, data):
    return ht.gls(formula, data, errors="components", unit="g")


@pytest.mark.parametrize("formula", ["y ~ x | g", "y ~ x + C(g)"])
@pytest.mark.parametrize("options", [{"cov": "HC1"}, {"cov": "HC3"}, {"cluster": "g"}])
def test_the_sandwich_sums_over_the_units(formula, options):
    """The closed form: each unit adds (within x / its squares - GLS x / its squares)' e to the difference."""
    data = panel(60, 4)
    fixed, random = ht.ols(formula, data, **options), random_effects("y ~ x", data)
    intercept, slope, between, within = random.params
    x, errors = (
        data.x.to_numpy().reshape(60, 4),
        (data.y - intercept - slope * data.x).to_numpy().reshape(60, 4),
    )
    demeaned = x - x.mean(axis=1, keepdims=True)
    weighted = (x - x.mean()) @ np.linalg.inv(within * np.eye(4) + between)
    totals = np.sum((demeaned / np.sum(demeaned * x) - weighted / np.sum(weighted * x)) * errors, axis=1)
    variance = 60 * totals.var(ddof=1) * 239 / 238
    result = ht.hausman(fixed, random)
    assert_allclose(result.statistic, (fixed.params["x"] - slope) ** 2 / variance, rtol=1e-6)


def test_time_dummies_of_a_balanced_panel_add_no_degrees_of_freedom():
    data = panel(200, 8)
    fits = ht.ols("y ~ x + C(t) | g", data, cluster="g"), random_effects("y ~ x + C(t)", data)
    result = ht.hausman(*fits)
    assert result.df == 1
    assert_allclose(result.pvalue, ht.hausman(*fits, parameters=["x"]).pvalue)


def test_pooled_least_squares_lends_its_residuals():
    """With a pair for each effect, the fixed effects' own residuals have half the errors' variance."""
    data = panel(300, 2)
    fixed, pooled = ht.ols("y ~ x | g", data, cov="HC1"), ht.ols("y ~ x", data, cov="HC1")
    within, centred = data.x - data.groupby("g").x.transform("mean"), data.x - data.x.mean()
    influence = (within / (within @ within) - centred / (centred @ centred)) * pooled.resid
    expected = influence.sum() ** 2 / (influence.var(ddof=0) * 600 * 600 / 598)
    assert_allclose(ht.hausman(fixed, pooled).statistic, expected)


@pytest.mark.parametrize("options", [{"cov": "HC1"}, {"cluster": "g"}])
def test_dropped_singletons_equal_their_dummies(options):
    data = panel(60, 4).query("g > 5 or t == 0")
    random = random_effects("y ~ x", data)
    absorbed, dummies = (ht.ols(formula, data, **options) for formula in ("y ~ x | g", "y ~ x + C(g)"))
    assert absorbed.nobs < dummies.nobs
    assert_allclose(ht.hausman(absorbed, random).pvalue, ht.hausman(dummies, random).pvalue)


def test_crossing_clusters_count_both_ways():
    data = panel(40, 12)
    random = random_effects("y ~ x", data)
    one, two = (ht.hausman(ht.ols("y ~ x | g", data, cluster=ways), random) for ways in ("t", ["t", "g"]))
    assert_allclose(one.pvalue, two.pvalue)


def test_coefficients_that_include_a_dropped_column_are_not_compared():
    data = panel(50, 4).assign(age=lambda data: data.t + data.g % 7)
    with pytest.warns(ht.HyptestWarning, match="age"):
        fixed = ht.ols("y ~ x + C(t) + age | g", data, cluster="g", collinear="drop")
    random = random_effects("y ~ x + C(t) + age", data)
    assert_allclose(ht.hausman(fixed, random).pvalue, ht.hausman(fixed, random, parameters=["x"]).pvalue)
    with pytest.raises(ht.ArgumentError, match="different collinear columns"):
        ht.hausman(fixed, random, parameters=["t[1]"])
