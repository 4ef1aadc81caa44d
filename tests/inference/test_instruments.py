"""The first stage, overidentification and Anderson-Rubin."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, IV3SLS, IVGMM, IVLIML
from scipy import stats
from support import load

import hyptest as ht

CARD = load("card").assign(lwage=lambda data: np.log(data.wage))
CONTROLS = "exper + black + smsa + south"
COVARIANCES = {
    "classical": ({}, {}),
    "HC1": ({"cov": "HC1"}, {"cov_type": "HC1"}),
    "HC3": ({"cov": "HC3"}, {"cov_type": "HC3"}),
    "cluster": (
        {"cluster": "region"},
        {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(CARD.region)[0]}},
    ),
    "HAC": ({"lags": 2}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}),
}


def card(instruments="nearc2 + nearc4", **options):
    return ht.iv(f"lwage ~ {CONTROLS} + [educ ~ {instruments}]", CARD, **options)


def excluded_test(response, options):
    fit = smf.ols(f"{response} ~ {CONTROLS} + nearc2 + nearc4", CARD).fit(use_t=True, **options)
    return fit.f_test("nearc2 = 0, nearc4 = 0")


def two_endogenous(seed=0, n=300, strength=0.3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 7)), columns=["x", "z1", "z2", "z3", "z4", "u", "v"])
    data["a"] = strength * (data.z1 + data.z3) + data.u + rng.normal(size=n)
    data["b"] = strength * (data.z2 - data.z4) + data.u + data.v
    return data.assign(y=data.x + data.a + data.b + data.u)


@pytest.mark.parametrize(("ours", "theirs"), COVARIANCES.values(), ids=COVARIANCES)
def test_the_first_stage_is_statsmodels_f_test(ours, theirs):
    fit = card(**ours)
    assert fit.first_stage.loc["educ", "F"] == pytest.approx(float(excluded_test("educ", theirs).fvalue))


@pytest.mark.parametrize("name", ["classical", "HC1", "HC3"])
def test_anderson_rubin_with_many_independent_observations_is_statsmodels_f_test(name):
    ours, theirs = COVARIANCES[name]
    fit = card(**ours)
    reduced_form = excluded_test("I(lwage - 0.1 * educ)", theirs)
    found = ht.test(fit, "educ = 0.1").anderson_rubin
    assert (found.statistic, found.pvalue) == pytest.approx((reduced_form.fvalue, reduced_form.pvalue))
    for end in filter(np.isfinite, fit.estimate("educ").ar_interval):
        assert excluded_test(f"I(lwage - {end} * educ)", theirs).pvalue == pytest.approx(0.05)


def test_a_weak_instrument_gives_two_rays():
    fit = ht.iv(
        "y ~ [a ~ z1]", two_endogenous(n=100).assign(a=lambda d: d.u + 0.02 * d.z1, y=lambda d: d.v + d.z1)
    )
    estimate = fit.estimate("a")
    assert estimate.ar_interval == (-np.inf, np.inf)
    for end in estimate.ar_gap:
        assert ht.test(fit, f"a = {end}").anderson_rubin.pvalue == pytest.approx(0.05)
    assert "leaves out" in str(estimate)


def test_instruments_that_disagree_give_an_empty_set():
    data = two_endogenous(strength=1).assign(y=lambda d: d.y + 3 * d.z1)
    assert np.isnan(ht.iv("y ~ x + [a ~ z1 + z3]", data).estimate("a").ar_interval).all()


def test_the_subset_test_is_at_liml():
    """linearmodels' kappa for the model with the tested term moved to the left."""
    data = two_endogenous()
    fit = ht.iv("y ~ x + [a + b ~ z1 + z2 + z3 + z4]", data)
    kappa = (
        IVLIML.from_formula("r ~ 1 + x + [b ~ z1 + z2 + z3 + z4]", data.assign(r=data.y - data.a)).fit().kappa
    )
    statistic = (kappa - 1) * (300 - 6) / 3
    found = ht.test(fit, "a = 1").anderson_rubin
    assert (found.statistic, found.pvalue) == pytest.approx((statistic, stats.f.sf(statistic, 3, 294)))
    for end in fit.estimate("a").ar_interval:
        assert ht.test(fit, f"a = {end}").anderson_rubin.pvalue == pytest.approx(0.05)


def test_an_inequality_takes_the_largest_pvalue_that_it_allows():
    fit = card("nearc2")
    at_bound = ht.test(fit, "educ = 0.05").anderson_rubin.pvalue
    assert ht.test(fit, "0 <= educ <= 0.05").anderson_rubin.pvalue == pytest.approx(at_bound)
    assert ht.test(fit, "educ^3 == 0.05^3").anderson_rubin.pvalue == pytest.approx(at_bound)
    assert ht.test(fit, "educ >= 0").anderson_rubin.pvalue == pytest.approx(1)


def test_absorbed_effects_equal_their_dummies():
    absorbed = ht.iv(f"lwage ~ {CONTROLS} + [educ ~ nearc2 + nearc4] | region", CARD, cov="HC1")
    dummies = ht.iv(f"lwage ~ {CONTROLS} + C(region) + [educ ~ nearc2 + nearc4]", CARD, cov="HC1")
    pd.testing.assert_frame_equal(absorbed.first_stage, dummies.first_stage)
    assert absorbed.estimate("educ").ar_interval == pytest.approx(dummies.estimate("educ").ar_interval)
    assert ht.overid(absorbed).statistic == pytest.approx(ht.overid(dummies).statistic, rel=0.01)


def test_they_are_none_where_they_do_not_apply():
    ols = ht.ols("lwage ~ educ", CARD)
    assert (ols.first_stage, ols.estimate("educ").ar_interval) == (None, None)
    assert ht.test(ols, "educ = 0").anderson_rubin is None
    assert ht.test(card(), "black = 0").anderson_rubin is None


def test_weak_instruments_put_anderson_rubin_first():
    fit = card("nearc2")
    result = ht.test(fit, "educ = 0")
    printed = " ".join(str(pickle.loads(pickle.dumps(result))).split())
    assert "Anderson-Rubin" in printed and result.verdict.pvalue == result.anderson_rubin.pvalue
    assert result.headline == "f"
    assert str(fit.estimate("educ")).index("Anderson-Rubin") < str(fit.estimate("educ")).index("Delta")
    assert "Anderson-Rubin" in str(ht.test_table(fit, "educ = 0"))
    assert "Anderson, T. W." in str(ht.report(result, ht.overid(card())))
    assert "Anderson-Rubin" not in str(ht.test(card("nearc4"), "educ = 0"))


def test_its_power_is_that_of_the_noncentral_f():
    """With the first stage's coefficients and the errors' covariance as estimated, by statsmodels."""
    fit = card("nearc4")
    first = smf.ols(f"educ ~ {CONTROLS} + nearc4", CARD).fit()
    errors = smf.ols(f"I(lwage - {fit.params['educ']} * educ) ~ {CONTROLS} + nearc4", CARD).fit().resid
    power = ht.test(fit, "educ = 0.1").anderson_rubin.power
    for deviation in (-0.1, 0.2):
        variance = np.sum((errors + deviation * first.resid) ** 2) / first.df_resid
        noncentrality = deviation**2 * (first.tvalues["nearc4"] ** 2 - 1) * first.scale / variance
        exact = stats.ncf.sf(stats.f.isf(0.05, 1, first.df_resid), 1, first.df_resid, noncentrality)
        assert power(deviation) == pytest.approx(exact)
    assert power(power.at(0.5).item()) == pytest.approx(0.5)
    assert not ht.test(card("nearc2"), "educ = 0.3").anderson_rubin.power.rules_out(100)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov": "HC1"}, {}),
        ({"lags": 3}, {"weight_type": "kernel", "bandwidth": 3}),
        ({"cluster": "g"}, None),
    ],
)
def test_hansen_j_is_linearmodels_two_step_gmm(ours, theirs):
    data = two_endogenous().assign(g=np.arange(300) // 5)
    theirs = {"weight_type": "clustered", "clusters": data.g} if theirs is None else theirs
    expected = IVGMM.from_formula("y ~ 1 + x + [a + b ~ z1 + z2 + z3 + z4]", data, **theirs).fit().j_stat
    found = ht.overid(ht.iv("y ~ x + [a + b ~ z1 + z2 + z3 + z4]", data, **ours))
    assert (found.statistic, found.pvalue) == pytest.approx((expected.stat, expected.pval))


def test_sargan_is_linearmodels():
    expected = IV2SLS.from_formula(f"lwage ~ 1 + {CONTROLS} + [educ ~ nearc2 + nearc4]", CARD).fit().sargan
    found = ht.overid(card())
    assert (found.statistic, found.pvalue, found.power) == (
        pytest.approx(expected.stat),
        pytest.approx(expected.pval),
        None,
    )


def test_a_system_has_the_3sls_criterion_at_linearmodels_estimate():
    data, instruments = two_endogenous().assign(w=lambda d: d.b + d.v), "x + z1 + z2 + z3 + z4"
    found = ht.overid(ht.system({"p": "y ~ a + b + x", "q": "w ~ b"}, data, instruments=instruments))
    formulas = {"p": "y ~ 1 + x + [a + b ~ z1 + z2 + z3 + z4]", "q": f"w ~ 1 + [b ~ {instruments}]"}
    theirs = IV3SLS.from_formula(formulas, data).fit(cov_type="unadjusted")
    basis = np.linalg.qr(np.column_stack([np.ones(300), data[instruments.split(" + ")]]))[0]
    moments = basis.T @ theirs.resids.to_numpy()
    assert found.statistic == pytest.approx(np.trace(np.linalg.solve(theirs.sigma, moments.T @ moments)))
    assert found["sargan"].distribution == "chi-square(6)"


def test_overid_says_why_there_is_no_test():
    with pytest.raises(ht.ArgumentError, match="exactly identified"):
        ht.overid(card("nearc4"))
    with pytest.raises(ht.ArgumentError, match="instruments"):
        ht.overid(ht.ols("lwage ~ educ", CARD))
    with pytest.raises(ht.CovarianceError, match="2 clusters"):
        ht.overid(card("nearc2 + nearc4 + nearc2:nearc4", cluster="smsa66"))
