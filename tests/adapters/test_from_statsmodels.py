"""Wald tests of statsmodels fits. Expected values are statsmodels' own."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from foreign_data import assert_same_pvalues, panel, wald_pvalue
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hyptest as ht
from hyptest.errors import CovarianceError, DataError, HypothesisError, HyptestWarning

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

DATA = panel()
X = sm.add_constant(DATA[["x", "z"]])
OLS = smf.ols("y ~ x + z", DATA)
CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm}}
POISSON = sm.families.Poisson()

FITS = {
    "ols": OLS.fit,
    "arrays": sm.OLS(DATA.y.to_numpy(), X.to_numpy()).fit,
    "normal distribution": lambda: OLS.fit(use_t=False),
    "HC3 afterwards": lambda: OLS.fit().get_robustcov_results("HC3"),
    "cluster, z": lambda: OLS.fit(**CLUSTER),
    "cluster, t": lambda: OLS.fit(use_t=True, **CLUSTER),
    "two-way": lambda: OLS.fit(cov_type="cluster", cov_kwds={"groups": DATA[["firm", "year"]].to_numpy()}),
    "HAC": lambda: OLS.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True}),
    "panel HAC": lambda: OLS.fit(
        cov_type="hac-panel", cov_kwds={"maxlags": 2, "groups": DATA.firm}, use_t=True
    ),
    "wls": lambda: smf.wls("y ~ x + z", DATA, weights=DATA.w).fit(cov_type="HC2"),
    "gls": lambda: sm.GLS(DATA.y, X, sigma=DATA.w).fit(),
    "gamma": lambda: sm.GLM(DATA.positive, X, sm.families.Gamma(sm.families.links.Log())).fit(use_t=True),
    "logit, rough": lambda: sm.Logit(DATA.binary, X).fit(method="nm", maxiter=500, disp=0),
    "probit": lambda: sm.Probit(DATA.binary, X).fit(disp=0, **CLUSTER),
    "poisson": lambda: sm.Poisson(DATA["count"], X, exposure=DATA.w).fit(disp=0, cov_type="HC1"),
    "constrained": lambda: smf.glm("count ~ x + z + w", DATA, family=POISSON).fit_constrained("x + w = 1"),
    "negative binomial": lambda: sm.NegativeBinomial(DATA["count"], X).fit(disp=0),
    "mixed": lambda: smf.mixedlm("y ~ x + z", DATA, groups="firm").fit(),
    "rlm": lambda: sm.RLM(DATA.y, X).fit(),
    "quantile": lambda: sm.QuantReg(DATA.y, X).fit(0.3),
    "gee": lambda: sm.GEE(DATA["count"], X, DATA.firm, family=POISSON).fit(cov_type="bias_reduced"),
    "cox": lambda: sm.PHReg(DATA.positive, DATA[["w", "x", "z"]]).fit(),
    "arima": lambda: sm.tsa.ARIMA(DATA.y, DATA[["x", "z"]], order=(1, 0, 0)).fit(),
}


@pytest.mark.parametrize("kind", FITS)
def test_single_and_joint_restrictions_reproduce_the_fits_own_tests(kind):
    fit = FITS[kind]()
    names = list(fit.params.index) if isinstance(fit.params, pd.Series) else fit.model.exog_names
    assert_same_pvalues(fit, dict(zip(names, fit.pvalues, strict=True)))
    rows, values = np.eye(len(names))[1:3], np.asarray(fit.params + fit.bse)[1:3]
    hypothesis = [f"`{name}` == {value:.17g}" for name, value in zip(names[1:3], values, strict=True)]
    expected = fit.wald_test((rows, values), scalar=True).pvalue
    assert wald_pvalue(fit, hypothesis) == pytest.approx(float(expected), rel=1e-7)


def test_multinomial_parameters_are_named_by_outcome():
    fit = sm.MNLogit(DATA.choice, X).fit(disp=0)
    assert_same_pvalues(fit, {f"y{j + 1}_{term}": fit.pvalues.loc[term, j] for term in X for j in (0, 1)})
    expected = fit.wald_test("y1_x = y2_z", scalar=True).pvalue
    assert wald_pvalue(fit, "y1.x == y2.beta2") == pytest.approx(float(expected))


def test_a_var_has_its_covariance_in_another_order():
    fit = sm.tsa.VAR(DATA[["x", "y"]]).fit(2)
    assert_same_pvalues(fit, {f"{eq}_{term}": p for (term, eq), p in fit.pvalues.stack().items()})


def test_anything_with_params_and_cov_params_is_matched_by_label():
    cov = pd.DataFrame(np.diag([9.0, 4.0]), index=["b", "a"], columns=["b", "a"])
    fit = SimpleNamespace(params=pd.Series({"a": 4.0, "b": 3.0}), cov_params=lambda: cov)
    assert ht.test(fit, "a == 0")["wald"].statistic == pytest.approx(4.0)


def test_aliases_terms_and_reference_levels():
    fit = smf.ols("y ~ C(g, Treatment('b')) * x + np.log(w) + Q('z')", DATA).fit()
    assert wald_pvalue(fit, "b_w == 0") == pytest.approx(fit.pvalues["np.log(w)"])
    assert wald_pvalue(fit, "b_z == 0") == pytest.approx(fit.pvalues["Q('z')"])
    assert wald_pvalue(fit, "beta2 == 0") == pytest.approx(fit.pvalues.iloc[2])
    assert wald_pvalue(fit, "g == 0") == pytest.approx(fit.f_test(np.eye(8)[1:3]).pvalue)
    for name in ("C(g, Treatment('b'))[T.b]", "x:C(g, Treatment('b'))[T.b]"):
        with pytest.raises(HypothesisError, match="b is the reference level"):
            ht.test(fit, f"{name} == 0")


def test_variance_terms_have_no_alias_and_their_scale_is_stated():
    fit = smf.mixedlm("y ~ np.exp(x)", DATA, groups="firm").fit()
    assert any("ratios to the residual variance" in note for note in ht.test(fit, "b_x == 0").notes)
    for alias in ("beta2", "b_firm"):
        with pytest.raises(HypothesisError, match="No parameter is named"):
            ht.test(fit, f"{alias} == 0")


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC1"}])
def test_a_rank_deficient_fit_allows_only_estimable_restrictions(options):
    fit = smf.ols("y ~ x + double + z + empty", DATA.assign(empty=0.0)).fit(**options)
    full_rank = OLS.fit(**options)
    assert wald_pvalue(fit, "z == 0") == pytest.approx(full_rank.pvalues["z"])
    expected = full_rank.wald_test("x = 1, z = 0", scalar=True).pvalue
    assert wald_pvalue(fit, "x + 2*double == 1, z == 0") == pytest.approx(float(expected))
    for hypothesis in ("x == 0", "x + double >= 0", "z == 0, x^2 == 1"):
        with pytest.raises(HypothesisError, match="not estimable: the regressors x and double"):
            ht.test(fit, hypothesis)
    with pytest.raises(HypothesisError, match="not estimable"):
        ht.test(fit, "z == 0", given="x == 0")
    with pytest.raises(HypothesisError, match="empty cannot be tested: it was zero in every row"):
        ht.test(fit, "empty == 0")


@pytest.mark.parametrize("options", [{}, CLUSTER])
@pytest.mark.parametrize(
    "model",
    [
        lambda x: sm.WLS(DATA.y, x, weights=DATA.w),
        lambda x: sm.GLM(DATA["count"], x, POISSON, exposure=DATA.w),
    ],
)
def test_a_fit_that_inverted_rounding_error_is_estimated_again(model, options):
    independent = X.assign(w=DATA.w)
    # Collinear but for the last digits, which is too little for the pseudo-inverse's cut-off.
    fit = model(independent.assign(total=DATA.x + DATA.w + 2e-14 * DATA.v)).fit(**options)
    result = ht.test(fit, "x - w == 1")
    expected = model(independent).fit(**options).t_test("x - w = 1").statistic
    assert result["wald"].statistic == pytest.approx(float(np.squeeze(expected)) ** 2)
    assert any("estimated again on independent" in note for note in result.notes)


def test_a_fits_own_constraints_are_taken_as_given():
    fit = FITS["constrained"]()
    assert wald_pvalue(fit, "x == 0.5, w == 0.5") == pytest.approx(float(fit.t_test("x = 0.5").pvalue))
    with pytest.raises(HypothesisError, match="follows from given="):
        ht.test(fit, "x + w == 1")


def test_clusters_limit_the_rank():
    fit = OLS.fit(cov_type="cluster", cov_kwds={"groups": DATA.firm % 2})
    with pytest.raises(CovarianceError, match="2 clusters"):
        ht.test(fit, "x == 0, z == 0")


def test_penalised_fits():
    with pytest.raises(CovarianceError, match="no covariance matrix"):
        ht.test(OLS.fit_regularized(alpha=0.1), "x == 0")
    lasso = sm.Logit(DATA.binary, X).fit_regularized(alpha=25, disp=0)
    with pytest.warns(HyptestWarning, match="penalised"), pytest.raises(HypothesisError, match="z cannot be"):
        ht.test(lasso, "z == 0")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sm.Logit(DATA.binary, X).fit(maxiter=1, disp=0),
        lambda: sm.GLM(DATA["count"], X, POISSON).fit(maxiter=1),
        lambda: sm.RLM(DATA.y**3, X).fit(maxiter=2),
        lambda: sm.QuantReg(DATA.y, X).fit(0.3, max_iter=3),
    ],
)
def test_an_unconverged_fit_warns(fit):
    fit = fit()
    with pytest.warns(HyptestWarning, match="did not converge"):
        result = ht.test(fit, "z == 0")
    assert "lr" not in result
    assert any("did not converge" in note for note in result.notes)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: smf.logit("binary ~ x + sure", DATA).fit(method="bfgs", disp=0),
        lambda: smf.glm("binary ~ x + sure", DATA, family=sm.families.Binomial()).fit(cov_type="HC0"),
        lambda: smf.poisson("I(count * (1 - sure)) ~ x + sure", DATA).fit(method="bfgs", disp=0),
        lambda: smf.mnlogit("I(choice * (1 - sure)) ~ x + sure", DATA).fit(method="bfgs", disp=0),
        lambda: OrderedModel(DATA.choice * (1 - DATA.sure), DATA[["x", "sure"]]).fit(method="bfgs", disp=0),
    ],
)
def test_separation_is_named(fit):
    with pytest.raises(DataError, match="Separation: .*sure"):
        ht.test(fit(), "beta1 == 0")


def test_degenerate_least_squares():
    with pytest.raises(DataError, match="fits double perfectly"):
        ht.test(smf.ols("double ~ x + z", DATA).fit(), "z == 0")
    steep = sm.OLS(1e9 * DATA.x + DATA.y, X).fit()
    assert wald_pvalue(steep, "z == 0") == pytest.approx(OLS.fit().pvalues["z"], rel=1e-4)
    with pytest.warns(HyptestWarning, match="not the least-squares solution"):
        ht.test(smf.ols("y ~ I(1e17 * x) + z", DATA).fit(), "z == 0")
    with pytest.raises(CovarianceError, match="no residual degrees of freedom"):
        ht.test(smf.ols("y ~ x + z", DATA[:3]).fit(), "z == 0")
