"""Instruments under clusters and HAC: CR2, the Anderson-Rubin test with the null imposed, and systems."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import load

import hyptest as ht

CARD = load("card").assign(weight=lambda data: 1 + data.exper % 3)
TWO = "log(wage) ~ exper + [educ ~ nearc2 + nearc4]"


def clustered(groups, count, seed=0, strength=0.1, size=8):
    """Return the formula and data of a model in which the coefficient of w is 0."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), size)
    draws = rng.normal(size=(groups, count + 2))[g] + rng.normal(size=(len(g), count + 2))
    names = [f"z{each}" for each in range(count)]
    data = pd.DataFrame(draws, columns=[*names, "y", "w"]).assign(g=g, t=np.tile(np.arange(size), groups))
    data["w"] += strength * data[names].sum(axis=1) + 0.7 * data.y
    return f"y ~ [w ~ {' + '.join(names)}]", data


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("log(wage) ~ exper + [educ ~ nearc4]", {}, (0.0327992869494531, 0.000252186146985948)),
        (TWO, {"weights": "weight"}, (0.0310553937697, 9.04039664944e-05)),
        (f"{TWO} | region", {}, (0.04592413457774, 0.00225517199146)),
    ],
)
def test_cr2_is_clubsandwichs_on_ivreg(formula, options, expected):
    row = ht.iv(formula, CARD, cov="CR2", cluster="region", **options).to_frame().loc["educ"]
    assert (row.std_error, row.pvalue) == pytest.approx(expected, rel=1e-6)


def test_cr3_is_clubsandwichs_times_the_jackknifes_factor():
    fit = ht.iv("log(wage) ~ exper + [educ ~ nearc4]", CARD, cov="CR3", cluster="region")
    assert fit.std_errors["educ"] == pytest.approx(0.0323460993819)


def test_the_first_stage_under_cr2_is_clubsandwichs_hotelling_test():
    row = ht.iv(TWO, CARD, cov="CR2", cluster="region").first_stage.loc["educ"]
    assert (row.F, row.df_denom, row.pvalue) == pytest.approx(
        (12.872707807604, 4.711976852275, 0.012316745014)
    )


@pytest.mark.parametrize("cov", ["cluster", "CR2", "CR3"])
def test_the_clustered_statistic_is_the_closed_form(cov):
    formula, data = clustered(40, 3)
    z = np.linalg.qr(data.filter(like="z") - data.filter(like="z").mean())[0]
    totals = pd.DataFrame(z).mul(data.y - data.y.mean(), axis=0).groupby(data.g).sum().to_numpy()
    lost = np.sum(pd.DataFrame(z).groupby(data.g).sum().to_numpy() ** 2) / len(data) / 3
    wald = totals.sum(0) @ np.linalg.solve(totals.T @ totals, totals.sum(0)) * (1 - lost)
    found = ht.test(ht.iv(formula, data, cluster="g", cov=cov), "w = 0").anderson_rubin
    assert (found.statistic, found.pvalue) == pytest.approx((wald, stats.chi2.sf(wald, 3)))


def test_it_has_its_size_with_many_instruments_for_the_clusters():
    fits = (ht.iv(*clustered(40, 10, seed, size=4), cluster="g") for seed in range(60))
    assert sum(ht.test(fit, "w = 0").anderson_rubin.reject for fit in fits) <= 6


@pytest.mark.parametrize("options", [{"cluster": "g"}, {"lags": 2}, {"lags": 1, "unit": "t", "time": "g"}])
def test_the_interval_inverts_the_test(options):
    fit = ht.iv(*clustered(40, 2, strength=1), **options)
    for end in fit.estimate("w").ar_interval:
        assert ht.test(fit, f"w = {end}").anderson_rubin.pvalue == pytest.approx(0.05)


def test_absorbed_effects_equal_their_dummies_under_clusters():
    formula, data = clustered(30, 2)
    fits = (ht.iv(each, data, cluster="g") for each in (f"{formula} | g + t", f"{formula} + C(g) + C(t)"))
    absorbed, dummies = (ht.test(fit, "w = 0").anderson_rubin.statistic for fit in fits)
    assert absorbed == pytest.approx(dummies)


def test_it_is_bootstrapped_and_its_interval_follows():
    fit = ht.iv(*clustered(20, 2, strength=1), cluster="g")
    high = fit.estimate("w", bootstrap=39).ar_interval[1]
    inside, outside = (
        ht.test(fit, f"w = {high + step}", bootstrap=39).anderson_rubin for step in (-1e-4, 1e-4)
    )
    assert inside["anderson_rubin"].draws == 39
    assert (inside.reject, outside.reject) == (False, True)


def test_few_clusters_are_said_to_keep_it_from_rejecting():
    result = ht.test(ht.iv(*clustered(6, 3, strength=0), cluster="g"), "w = 0").anderson_rubin
    assert "cannot reject" in result.notes[0] and "bootstrap=" in result.notes[0]
    assert result.power(100) == 0


def test_persistence_beyond_the_lags_is_doubted():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 300)).cumsum(axis=1)
    fit = ht.iv("y ~ [w ~ z]", {"y": y + 10 * z, "z": z, "w": z + rng.normal(size=300)}, lags=2)
    assert "doubtful" in " ".join(ht.test(fit, "w = 0").anderson_rubin.notes)


@pytest.mark.parametrize("options", [{}, {"cluster": "region"}])
def test_a_linear_function_keeps_the_test_and_a_nonlinear_one_the_warning(options):
    fit = ht.iv("log(wage) ~ exper + black + smsa + south + [educ ~ nearc2]", CARD, **options)
    derived = pickle.loads(pickle.dumps(ht.derive(fit, {"a": "2 * educ + 1", "b": "educ / exper"})))
    own, source = ht.test(derived, "a = 1.2"), ht.test(fit, "educ = 0.1").anderson_rubin
    assert own.anderson_rubin.pvalue == pytest.approx(source.pvalue)
    assert own.anderson_rubin.power(0.4) == pytest.approx(source.power(0.2))
    assert own.verdict.name == "Anderson-Rubin"
    nonlinear = ht.test(derived, "b = 1")
    assert nonlinear.anderson_rubin is None
    assert "weak" in str(nonlinear) and np.isnan(nonlinear.verdict.pvalue)


def test_restrictions_carry_through_derive():
    fit = ht.iv("log(wage) ~ exper + black + [educ ~ nearc2 + nearc4]", CARD, cov="HC1")
    expected = np.array(ht.restrict(fit, "black = -0.1").estimate("educ").ar_interval) * 2
    first = ht.derive(ht.restrict(fit, "black = -0.1"), {"a": "2 * educ"})
    last = ht.restrict(ht.derive(fit, {"a": "2 * educ", "b": "black + 0.1"}), "b = 0")
    for each in (first, last):
        assert each.estimate("a").ar_interval == pytest.approx(expected)


def test_a_system_notices_instruments_that_are_weak_under_its_clusters():
    rng, g = np.random.default_rng(1), np.repeat(range(40), 30)
    z, y = rng.normal(size=40)[g], rng.normal(size=40)[g] + rng.normal(size=1200)
    data = {"g": g, "z": z, "y": y, "w": 0.25 * z + y + rng.normal(size=1200), "y2": rng.normal(size=1200)}
    fit = ht.system({"a": "y ~ w", "b": "y2 ~ z"}, data, instruments="z", cluster="g")
    assert "under this covariance the first-stage F" in " ".join(ht.test(fit, "a.w = 0").notes)


@pytest.mark.parametrize("instruments", [None, "exper + black + nearc2 + nearc4"])
@pytest.mark.parametrize("options", [{}, {"cov": "HAC"}, {"cluster": "region"}])
def test_a_systems_working_regression_has_its_estimates_and_covariance(instruments, options):
    equations = {"a": "log(wage) ~ educ + exper", "b": "smsa ~ black + exper"}
    fit = ht.system(equations, CARD, instruments=instruments, **options)
    working = fit._record.working_regression.estimation
    np.testing.assert_allclose(working.theta, fit.params, rtol=1e-8)
    np.testing.assert_allclose(working.covariance.std_errors(), fit.std_errors, rtol=1e-8)


def test_overid_says_that_it_cannot_reject_under_driscoll_kraay():
    formula, data = clustered(50, 6, strength=1, size=30)
    data["y"] += 100 * (data.z0 - data.z1)
    result = ht.overid(ht.iv(formula, data, unit="g", time="t", cov="HAC"))
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(30), range(30))) / 4, 0)
    assert "cannot reject" in result.notes[0]
    assert f"cannot exceed {np.linalg.inv(kernel).sum():.3g}" in result.notes[0]
