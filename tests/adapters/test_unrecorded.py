"""Facts that a fit does not record. Each expected value is the option that the fit was made with."""

import warnings

import linearmodels as lm
import numpy as np
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from foreign_data import panel, wald_pvalue
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalMNLogit, ConditionalPoisson
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.genmod.qif import QIF
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.sandbox.regression.gmm import IVGMM
from statsmodels.sandbox.regression.penalized import TheilGLS
from statsmodels.stats.stattools import durbin_watson

import hyptest as ht
from hyptest.adapters import read_foreign
from hyptest.errors import ArgumentError, DataError, HyptestWarning
from hyptest.notes import caveats_in, for_reader

pytestmark = pytest.mark.filterwarnings("ignore", "error::hyptest.errors.HyptestWarning")

DATA = panel()
SLOPES, COUNT, FIRM = DATA[["x", "z"]], DATA["count"], DATA.firm.to_numpy()
X, PANEL = sm.add_constant(SLOPES), DATA.set_index(["firm", "year"])
IV = "y ~ 1 + x + [v ~ z + w]"


def label(fit):
    return read_foreign(fit).covariance_estimator.name.label


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "classical"),
        ({"cov_type": "HC2"}, "heteroskedasticity-robust (HC2)"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}, "HAC with 4 lags"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": FIRM[1:]}}, "of unknown kind"),
    ],
)
def test_an_autoregressions_covariance_is_told_from_its_numbers(options, expected):
    exog = DATA[["x"]]
    for model in sm.tsa.AutoReg(DATA.y, 1), sm.tsa.ARDL(DATA.y, 1, exog, 1), sm.tsa.UECM(DATA.y, 1, exog, 1):
        assert label(model.fit(**options)) == expected


def test_a_later_fit_of_the_same_model_does_not_relabel_a_covariance():
    model = sm.PHReg(DATA.positive, SLOPES)
    plain, grouped = model.fit(), model.fit(groups=FIRM)
    assert (label(plain), label(grouped)) == ("classical", "clustered (30 clusters)")
    model.fit()
    assert label(grouped) == "of unknown kind"


def test_a_covariance_of_unknown_kind_has_no_likelihood_ratio():
    fit = sm.OLS(DATA.y, X).fit()
    fit._results.cov_params_default = 2 * fit.cov_params().to_numpy()
    assert label(fit) == "of unknown kind"
    assert "lr" not in ht.test(fit, "z == 0")


def test_did2s_counts_its_clusters():
    data = DATA.assign(state=FIRM // 5, on=(FIRM < 15) & (DATA.year >= 5))
    fit = pf.did2s(data, "y", "~ 0 | firm + year", "~ on", treatment="on", cluster="state")
    assert read_foreign(fit).covariance_estimator.cluster_counts == (6,)


SEARCHES = {
    "hurdle": lambda k: sm.HurdleCountModel(COUNT, X).fit(np.zeros(6), maxiter=k, disp=0),
    "conditional": lambda k: ConditionalLogit(DATA.binary, SLOPES, groups=FIRM).fit(maxiter=k),
    "cox": lambda k: sm.PHReg(DATA.positive, SLOPES).fit(method="bfgs", maxiter=k),
    "qif": lambda k: QIF(COUNT, X, FIRM, sm.families.Poisson()).fit(k, start_params=np.full(3, 0.1)),
    "gmm": lambda k: IVGMM(DATA.y, X, X.assign(w=DATA.w)).fit(
        np.zeros(3), maxiter=1, optim_args={"maxiter": k, "disp": 0}
    ),
    "state space": lambda k: sm.tsa.SARIMAX(DATA.y, order=(1, 0, 0)).fit([0.8, 1], maxiter=k, disp=0),
    "GLSAR": lambda k: sm.GLSAR(DATA.y, X).iterative_fit(k + 1),
    "quantile": lambda k: pf.quantreg("y ~ x", DATA, maxiter=k),
    "CUE": lambda k: lm.IVGMMCUE.from_formula(IV, DATA).fit(
        starting=np.zeros(3), opt_options={"options": {"maxiter": k}}
    ),
}


@pytest.mark.parametrize("kind", SEARCHES)
def test_only_a_search_that_was_cut_short_is_doubted(kind):
    assert not any("converge" in note.text for note in read_foreign(SEARCHES[kind](200)).description.notes)
    with pytest.warns(HyptestWarning, match="did not converge"):
        read_foreign(SEARCHES[kind](1))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sm.GEE(DATA.y, X, FIRM).fit_regularized(0.3),
        lambda: TheilGLS(DATA.y, X, r_matrix=np.eye(3)).fit(50.0),
        lambda: GLMGam(DATA.y, X, BSplines(DATA[["w"]], df=[5], degree=[3]), alpha=10.0).fit(),
    ],
)
def test_penalties_are_named(fit):
    with pytest.warns(HyptestWarning, match="penalised"):
        read_foreign(fit())


# Each takes a count and the regressors, with no constant.
SEPARABLE = {
    "conditional logit": lambda y, x: ConditionalLogit(1 * (y > 0), x, groups=FIRM).fit(),
    "conditional Poisson": lambda y, x: ConditionalPoisson(y, x, groups=FIRM).fit(),
    "conditional multinomial": lambda y, x: ConditionalMNLogit(y, x, groups=y.index // 3).fit(np.zeros(4)),
    "ordinal GEE": lambda y, x: sm.OrdinalGEE(y, x, FIRM, cov_struct=sm.cov_struct.Independence()).fit(10),
    "truncated": lambda y, x: sm.TruncatedLFPoisson(y + 1, sm.add_constant(x)).fit(maxiter=200, disp=0),
    "cox": lambda y, x: sm.PHReg(DATA.w, x, status=1 * (y > 0)).fit(method="bfgs"),
}


@pytest.mark.parametrize("kind", SEPARABLE)
def test_separation_is_found_where_it_is_and_nowhere_else(kind):
    regressors = DATA[["x", "sure"]]
    assert np.isfinite(read_foreign(SEPARABLE[kind](DATA.choice, regressors)).theta).all()
    with pytest.raises(DataError, match="Separation"):
        read_foreign(SEPARABLE[kind](DATA.choice * (1 - DATA.sure), regressors))


@pytest.mark.parametrize(
    "fit",
    [
        lambda y, x: sm.NominalGEE(y, x, FIRM, cov_struct=sm.cov_struct.Independence()).fit(10),
        lambda y, x: sm.HurdleCountModel(y, sm.add_constant(x)).fit(maxiter=200, disp=0),
    ],
)
def test_separation_in_one_part_of_a_model(fit):
    regressors = DATA[["x", "sure"]]
    with warnings.catch_warnings(action="ignore"):  # A nominal GEE takes many more steps to converge.
        assert np.isfinite(read_foreign(fit(DATA.choice, regressors)).theta).all()
    with pytest.raises(DataError, match="Separation"):
        read_foreign(fit(np.maximum(DATA.choice, DATA.sure), regressors))


def test_a_constraint_may_or_may_not_prevent_separation():
    model = smf.glm("binary ~ x + z + sure", DATA, family=sm.families.Binomial())
    assert read_foreign(model.fit_constrained("sure = x")).maintained
    with pytest.raises(DataError, match="Separation: sure"):
        read_foreign(model.fit_constrained("z = 0"))


@pytest.mark.parametrize("zeros", [0, 0.3])
def test_small_flows_are_not_separation(zeros):
    data = DATA.assign(small=1.0 * (FIRM < 5), pact=1.0 * (FIRM < 5) * (DATA.year < 5))
    data["trade"] = np.exp(16 - 14 * data.small) * data.w * (stats.norm.cdf(data.z) > zeros)
    fit = pf.fepois("trade ~ x + pact | firm", data, vcov="hetero", iwls_tol=1e-12, iwls_maxiter=100)
    assert wald_pvalue(fit, "pact == 0") == pytest.approx(fit.pvalue()["pact"])


@pytest.mark.parametrize(
    "fit",
    [
        lambda: pf.fepois("y ~ x + sure | year", DATA.assign(y=COUNT * (1 - DATA.sure))),
        lambda: pf.feglm("binary ~ x + sure | year", DATA, family="probit"),
    ],
)
def test_pyfixest_separation(fit):
    with pytest.raises(DataError, match="Separation: sure"):
        read_foreign(fit())


def test_a_conditional_multinomial_has_its_covariance_term_by_term():
    model = ConditionalMNLogit(DATA.choice[:90], SLOPES[:90] * [1, 10], groups=np.arange(90) // 3)
    fit = model.fit(np.zeros(4))
    theta = np.ravel(fit.params)  # In the order of the model's own Hessian.
    expected = theta[2] ** 2 / np.linalg.inv(-model.hessian(theta))[2, 2]
    assert ht.test(fit, "y1_z == 0")["wald"].statistic == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        lambda x: OrderedModel(DATA.choice, x, offset=DATA.w),
        lambda x: sm.GeneralizedPoisson(COUNT, sm.add_constant(x), exposure=DATA.w),
        lambda x: sm.TruncatedLFPoisson(COUNT, sm.add_constant(x), offset=DATA.w.to_numpy()),
        lambda x: sm.ZeroInflatedPoisson(COUNT, sm.add_constant(x), exposure=DATA.w),
    ],
)
def test_a_copy_keeps_the_offset(model):
    full, null = (model(x).fit(method="bfgs", maxiter=200, disp=0) for x in (SLOPES, DATA[["x"]]))
    assert ht.test(full, "z == 0")["lr"].statistic == pytest.approx(2 * (full.llf - null.llf), abs=1e-4)


def test_a_refit_keeps_the_numbers_of_trials():
    response, family = np.column_stack([COUNT, DATA.times]), sm.families.Binomial()
    fit = sm.GLM(response, X.assign(total=DATA.x + DATA.z + 2e-14 * DATA.v), family).fit()
    expected = sm.GLM(response, X, sm.families.Binomial()).fit().pvalues["const"]
    assert wald_pvalue(fit, "const == 0") == pytest.approx(expected, rel=1e-4)


def test_durbin_watson_needs_no_covariance():
    fit = sm.OLS(DATA.y, X).fit(cov_type="HAC", cov_kwds={"maxlags": 2, "use_correction": True})
    assert ht.durbin_watson(fit).statistic == pytest.approx(durbin_watson(fit.resid))


@pytest.mark.parametrize(
    ("fit", "named"),
    [
        (lambda w: pf.feols("y ~ x | firm", DATA, weights=w), " by w"),
        (lambda w: pf.fepois("count ~ x", DATA, weights=w), " by w"),
        (lambda w: sm.GLM(DATA.y, X, var_weights=DATA.get(w)).fit(), " by variance weights"),
        (lambda w: sm.GEE(DATA.y, X, FIRM, weights=DATA.get(w)).fit(), ""),
        (lambda w: lm.IV2SLS.from_formula(IV, DATA, weights=DATA.get(w)).fit(), ""),
        (lambda w: lm.PanelOLS.from_formula("y ~ x", PANEL, weights=PANEL.get(w)).fit(), ""),
        (lambda w: lm.iv.AbsorbingLS(DATA.y, X, weights=DATA.get(w)).fit(), ""),
        (lambda w: lm.SUR.from_formula({"a": "y ~ x"}, DATA, weights=w and {"a": DATA[w]}).fit(), ""),
    ],
)
def test_a_weighted_fit_says_so(fit, named):
    plain, weighted = read_foreign(fit(None)).description, read_foreign(fit("w")).description
    assert weighted.method == f"weighted {plain.method}"
    assert f"Observations are weighted{named}." in for_reader(weighted.notes)


@pytest.mark.parametrize(
    ("fit", "attribute"),
    [
        (lambda: pf.feols("y ~ x", DATA), "_beta_hat"),
        (lambda: pf.fepois("count ~ x", DATA), "convergence"),
        (lambda: pf.fepois("count ~ x", DATA), "_Y_hat_response"),
        (lambda: lm.SUR.from_formula({"a": "y ~ x"}, DATA).fit(), "_constraints"),
        (lambda: sm.RLM(DATA.y, X).fit()._results, "fit_options"),
    ],
)
def test_a_missing_attribute_names_the_tested_versions(fit, attribute):
    fit = fit()
    delattr(fit, attribute)
    with pytest.raises(ArgumentError, match=f"no attribute {attribute}. hyptest is tested with"):
        read_foreign(fit)


def test_figures_that_differ_from_the_librarys_own_are_not_passed_over():
    fit = sm.OLS(DATA.y, X).fit()
    fit.summary()
    fit._results.use_t = False
    with pytest.warns(HyptestWarning, match="does not reproduce the p-values"):
        read_foreign(fit)
    fit._results.cov_params_default = np.eye(3)
    with pytest.raises(ArgumentError, match="standard errors that it stores are not those that it prints"):
        read_foreign(fit)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: smf.mixedlm("y ~ x", DATA, groups="firm").fit(),
        lambda: sm.tsa.ARIMA(DATA.y, order=(1, 0, 0)).fit(method="innovations_mle"),
        lambda: sm.tsa.ARIMA(DATA.y, order=(1, 0, 0)).fit(method="yule_walker"),
        lambda: sm.RecursiveLS(DATA.y, X).fit(),
        lambda: sm.GLSAR(DATA.y, X).iterative_fit(20),
        lambda: sm.tsa.VAR(SLOPES).fit(1),
    ],
)
def test_ordinary_fits_get_no_doubts(fit):
    estimation = read_foreign(fit())
    assert not estimation.is_robust
    assert not any("converge" in note.text for note in estimation.description.notes)
    assert all("variance terms" in note.text for note in caveats_in(estimation.description.notes))
