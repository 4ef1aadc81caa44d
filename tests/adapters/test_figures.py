"""One model has one set of figures, whichever library fitted it.

Least squares is checked against statsmodels' regression on dummies, and grouped data against repeated rows.
"""

import linearmodels as lm
import numpy as np
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from foreign_data import panel
from linearmodels.iv import AbsorbingLS
from scipy import stats

import hyptest as ht
from hyptest.adapters import read_foreign
from hyptest.errors import ArgumentError, FormulaError

DATA = panel().drop([3, 14, 15, 77]).reset_index(drop=True)
PANEL = DATA.set_index(["firm", "year"])
REPEATED = DATA.loc[DATA.index.repeat(DATA.times)].reset_index(drop=True)
BINOMIAL, POISSON = sm.families.Binomial, sm.families.Poisson
EFFECTS = "x + EntityEffects + TimeEffects"


def measures(fit):
    return {
        measure.key: value for measure, value in read_foreign(fit).description.measures if measure.is_usual
    }


@pytest.mark.parametrize(
    "make",
    [
        lambda: lm.PanelOLS.from_formula(f"y ~ {EFFECTS}", PANEL, weights=PANEL.w).fit(),
        lambda: lm.PanelOLS.from_formula(f"y ~ 1 + {EFFECTS}", PANEL, weights=PANEL.w).fit(),
        lambda: AbsorbingLS(
            DATA.y, DATA[["x"]], absorb=DATA[["firm", "year"]].astype("category"), weights=DATA.w
        ).fit(),
        lambda: pf.feols("y ~ x | firm + year", DATA, weights="w", vcov={"CRV1": "firm"}),
    ],
)
def test_two_way_effects_equal_the_regression_on_dummies(make):
    full, bare = (smf.wls(f"y ~ {x} + C(firm) + C(year)", DATA, weights=DATA.w).fit() for x in ("x", "1"))
    fit = make()
    expected = {"r2": full.rsquared, "adj_r2": full.rsquared_adj, "within_r2": 1 - full.ssr / bare.ssr}
    assert measures(fit) == pytest.approx(expected, rel=1e-6)
    read = read_foreign(fit)
    assert (read.nobs, read.df_resid) == (full.nobs, full.df_resid)
    assert read.description.fixed_effects == ("firm", "year")
    assert read.loglik is None or read.loglik == pytest.approx(full.llf)


@pytest.mark.parametrize("terms", ["1 + x", "0 + x", "0 + g + x"])
def test_r_squared_without_effects_is_that_of_statsmodels(terms):
    theirs = smf.wls(f"y ~ {terms}", DATA, weights=DATA.w).fit()
    expected = pytest.approx({"r2": theirs.rsquared, "adj_r2": theirs.rsquared_adj})
    assert measures(pf.feols(f"y ~ {terms}", DATA, weights="w")) == expected
    assert measures(lm.PooledOLS.from_formula(f"y ~ {terms}", PANEL, weights=PANEL.w).fit()) == expected


def test_random_effects_have_the_r_squared_of_the_response_and_no_likelihood():
    fit = lm.RandomEffects.from_formula("y ~ 1 + x", PANEL).fit()
    errors = DATA.y - fit.params["Intercept"] - fit.params["x"] * DATA.x
    assert measures(fit)["r2"] == pytest.approx(1 - np.mean(errors**2) / DATA.y.var(ddof=0))
    assert read_foreign(fit).loglik is None


def test_pyfixest_counts_and_names():
    read = read_foreign(pf.feols("y ~ x | g^year", DATA, vcov={"CRV1": "firm+year"}))
    assert read.covariance_estimator.cluster_counts == (30, 10)
    assert read.description.fixed_effects == ("g:year",)
    kept = DATA[DATA.groupby("firm").sure.transform("any")]
    with pytest.warns(UserWarning, match="separation"):
        logit = pf.feglm("sure ~ x | firm", DATA, family="logit")
    assert read_foreign(logit).df_resid == len(kept) - 1 - kept.firm.nunique()


def test_responses_have_their_own_names():
    data = panel().assign(treated=lambda d: ((d.firm % 2 == 0) & (d.year > 4)).astype(int))
    fits = {
        "y": pf.did2s(data, "y", "~ 0 | firm + year", "~ treated", treatment="treated", cluster="firm"),
        "y, v": lm.SUR.from_formula({"a": "y ~ 1 + x", "b": "v ~ 1 + z"}, DATA).fit(),
    }
    assert [read_foreign(fit).description.response for fit in fits.values()] == list(fits)


def test_an_ordinal_gee_counts_each_observation_once():
    read = read_foreign(smf.ordinal_gee("choice ~ 0 + x", "firm", DATA[:60]).fit())
    assert (read.description.response, read.nobs, read.df_resid) == ("choice", 60, 57)


def test_frequency_weights_are_repeated_rows():
    fit = ht.as_fit(smf.glm("count ~ x", DATA, family=POISSON(), freq_weights=DATA.times).fit())
    theirs = smf.poisson("count ~ x", REPEATED).fit(disp=0)
    assert [fit.nobs, fit.df_resid, fit.loglik] == pytest.approx([theirs.nobs, theirs.df_resid, theirs.llf])


def test_a_quasi_poisson_fit_has_the_poisson_likelihood():
    fit = smf.glm("count ~ x + z", DATA, family=POISSON()).fit(scale="X2")
    full, restricted = (smf.poisson(f"count ~ {terms}", DATA).fit(disp=0).llf for terms in ("x + z", "x"))
    assert ht.as_fit(fit).loglik == pytest.approx(full)
    assert ht.restrict(fit, "z == 0").loglik == pytest.approx(restricted)


def test_a_grouped_binomial_averages_over_its_trials():
    data = DATA.assign(n=DATA["count"] + DATA.times, p=lambda d: d["count"] / d.n)
    for fit in (
        smf.glm("count + times ~ x", data, family=BINOMIAL()).fit(),
        smf.glm("p ~ x", data, family=BINOMIAL(), var_weights=data.n).fit(),
    ):
        slope = np.average(fit.mu * (1 - fit.mu), weights=data.n) * fit.params["x"]
        assert ht.margins(fit, "x").params.iloc[0] == pytest.approx(slope)
        assert ht.as_fit(fit).loglik == pytest.approx(stats.binom.logpmf(data["count"], data.n, fit.mu).sum())


@pytest.mark.parametrize(
    "make",
    [
        lambda **shared: smf.glm(**shared, freq_weights=DATA.times, exposure=DATA.w),
        lambda **shared: smf.glm(**shared, var_weights=DATA.times, offset=np.log(DATA.w)),
        lambda **shared: smf.gee(**shared, groups="firm", weights=DATA.times, exposure=DATA.w),
    ],
)
def test_poisson_margins_are_the_slope_times_the_weighted_mean_count(make):
    fit = make(formula="count ~ x", data=DATA, family=POISSON()).fit()
    assert ht.margins(fit, "x").params.iloc[0] == pytest.approx(fit.params["x"] * REPEATED["count"].mean())


@pytest.mark.parametrize("term", ["I(w / w.iloc[0])", "I(w / w.max())", "I(w - w.min())"])
def test_margins_refuse_a_term_that_reads_other_rows(term):
    with pytest.raises(FormulaError, match="depends on the whole column"):
        ht.margins(smf.ols(f"y ~ {term}", DATA).fit(), "w")


def test_a_lag_does_not_make_another_term_suspect():
    fit = smf.ols("y ~ np.log(w) + x.shift(1)", DATA).fit()
    expected = fit.params["np.log(w)"] * (1 / DATA.w[1:]).mean()
    assert ht.margins(fit, "w").params.iloc[0] == pytest.approx(expected)


def test_an_unknown_model_with_a_fit_method_is_not_called_unfitted():
    with pytest.raises(ArgumentError, match=r"estimates\(\)"):
        ht.test(type("Fitter", (), {"fit": lambda self: self})(), "x == 0")


def test_margins_read_floor_division():
    fit = smf.ols("y ~ x + C(firm // 10)", DATA).fit()
    assert ht.margins(fit, "x").params.iloc[0] == pytest.approx(fit.params["x"])


def test_new_data_get_the_codes_of_the_fit():
    fit = smf.ols("y ~ x + g.cat.codes", DATA.astype({"g": "category"})).fit()
    new = DATA[DATA.g != "a"].astype({"g": "category"})
    np.testing.assert_allclose(ht.as_fit(fit).predict(new), fit.fittedvalues[new.index])
    np.testing.assert_allclose(ht.margins(fit, "g").params, fit.params["g.cat.codes"] * np.array([1, 2]))


def test_a_nominal_gee_from_a_formula():
    read = read_foreign(smf.nominal_gee("choice ~ x", "firm", DATA[:100]).fit())
    assert (read.description.response, read.nobs, read.df_resid) == ("choice", 100, 96)


def test_a_label_may_use_the_library_s_own_name_for_an_effect():
    from linearmodels import PanelOLS
    from support import load

    firms = load("grunfeld").set_index(["firm", "year"])
    fit = PanelOLS.from_formula("invest ~ value + EntityEffects + TimeEffects", firms).fit()
    table = str(ht.coefficient_table(fit, labels={"entity": "Company", "year": "Calendar year"}))
    assert "Company fixed effects" in table and "Calendar year fixed effects" in table
