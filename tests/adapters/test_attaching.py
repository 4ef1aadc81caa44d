"""LR, LM and restricted estimates of statsmodels fits. Expected values come from statsmodels' refits."""

import numpy as np
import pytest
import statsmodels.api as sm
from foreign_data import panel
from scipy import linalg, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.stats.stattools import durbin_watson

import hyptest as ht
from hyptest.adapters import read_foreign
from hyptest.adapters.statsmodels.likelihoods import NegativeBinomialModel
from hyptest.api.result import result_record
from hyptest.errors import HyptestWarning

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

DATA = panel()
X = sm.add_constant(DATA[["x", "z"]])
SHORT = X[["const", "x"]]
COUNT = DATA["count"]
FAMILY, LINK = sm.families, sm.families.links
TIGHT = {"method": "bfgs", "gtol": 1e-9, "maxiter": 500, "disp": 0}

LINEAR = {
    "ols": lambda x: sm.OLS(DATA.y, x),
    "wls": lambda x: sm.WLS(DATA.y, x, weights=DATA.w),
    "gls": lambda x: sm.GLS(DATA.y, x, sigma=linalg.toeplitz(0.5 ** np.arange(len(x)))),
}
KNOWN_SCALE = {
    "offset and exposure": lambda x: sm.GLM(COUNT, x, FAMILY.Poisson(), offset=DATA.z / 9, exposure=DATA.w),
    "frequencies": lambda x: sm.GLM(COUNT, x, FAMILY.Poisson(), freq_weights=DATA.times),
    "trials": lambda x: sm.GLM(DATA[["count", "times"]], x, FAMILY.Binomial()),
    "cloglog": lambda x: sm.GLM(DATA.binary, x, FAMILY.Binomial(LINK.CLogLog())),
    "probit link": lambda x: sm.GLM(DATA.binary, x, FAMILY.Binomial(LINK.Probit())),
    "negative binomial": lambda x: sm.GLM(COUNT, x, FAMILY.NegativeBinomial(alpha=0.5)),
}
ESTIMATED_SCALE = {
    "gamma": (lambda x: sm.GLM(DATA.positive, x, FAMILY.Gamma(LINK.Log()), var_weights=DATA.w), None),
    "inverse link": (lambda x: sm.GLM(DATA.positive, x, FAMILY.Gamma()), "dev"),
    "quasi-Poisson": (lambda x: sm.GLM(COUNT, x, FAMILY.Poisson()), "X2"),
}
DISCRETE = {
    "logit": lambda x: sm.Logit(DATA.binary, x, offset=DATA.w),
    "probit": lambda x: sm.Probit(DATA.binary, x),
    "poisson": lambda x: sm.Poisson(COUNT, x, exposure=DATA.w),
    "nb2": lambda x: sm.NegativeBinomial(COUNT, x, exposure=DATA.w),
    "nb1": lambda x: sm.NegativeBinomialP(COUNT, x, p=1),
    "generalised Poisson": lambda x: sm.GeneralizedPoisson(COUNT, x, exposure=DATA.w),
    "zero-inflated": lambda x: sm.ZeroInflatedPoisson(COUNT, x),
    "beta": lambda x: BetaModel(DATA.share, x),
    "ordered": lambda x: OrderedModel(DATA.choice, x.drop(columns="const"), distr="logit"),
}


def assert_given_is_the_refit(fit, short, rel=1e-5):
    """Both the restricted standard errors and the tests under `given=`."""
    value = short.params["x"] + short.bse["x"]
    assert ht.test(fit, f"x == {value:.17g}", given="z == 0")["wald"].statistic == pytest.approx(1.0, rel=rel)
    restricted = result_record(ht.test(fit, "z == 0")).null.restricted_fit
    kept = [restricted.names.index(name) for name in short.params.index]
    assert restricted.theta[kept] == pytest.approx(short.params.to_numpy(), rel=rel, abs=1e-6)
    assert restricted.covariance.std_errors()[kept] == pytest.approx(short.bse.to_numpy(), rel=rel)


@pytest.mark.parametrize("kind", LINEAR)
def test_least_squares(kind):
    fit, short = LINEAR[kind](X).fit(), LINEAR[kind](SHORT).fit()
    result = ht.test(fit, "z == 0")
    assert result["lr"].statistic == pytest.approx(fit.compare_lr_test(short)[0])
    assert result["lm"].statistic == pytest.approx(len(X) * (1 - fit.ssr / short.ssr))
    assert_given_is_the_refit(fit, short, rel=1e-9)


def test_a_gaussian_glm_is_least_squares():
    fit, short = (sm.GLM(DATA.y, x, var_weights=DATA.w, offset=DATA.v).fit() for x in (X, SHORT))
    assert ht.test(fit, "z == 0")["lr"].statistic == pytest.approx(2 * (fit.llf - short.llf))
    assert_given_is_the_refit(fit, short)


@pytest.mark.parametrize("kind", KNOWN_SCALE)
def test_glm_with_known_scale(kind):
    fit, short = KNOWN_SCALE[kind](X).fit(), KNOWN_SCALE[kind](SHORT).fit(tol=1e-14)
    result = ht.test(fit, "z == 0")
    assert result["lr"].statistic == pytest.approx(2 * (fit.llf - short.llf), abs=1e-6)
    for information, observed in (("expected", False), ("hessian", True)):
        expected = short.score_test(exog_extra=DATA[["z"]], observed=observed).statistic
        found = ht.test(fit, "z == 0", information=information)["lm"].statistic
        assert found == pytest.approx(float(np.squeeze(expected)), rel=1e-5)
    assert_given_is_the_refit(fit, short)


@pytest.mark.parametrize("kind", ESTIMATED_SCALE)
def test_glm_with_estimated_scale_is_an_analysis_of_deviance(kind):
    model, scale = ESTIMATED_SCALE[kind]
    fit, short = (model(x).fit(scale=scale, tol=1e-13) for x in (X, SHORT))
    fit.model.fit(scale=7.0)  # Overwrites the model's state.
    result = ht.test(fit, "z == 0")
    assert result["lr"].statistic == pytest.approx((short.deviance - fit.deviance) / fit.scale)
    score = float(np.squeeze(short.score_test(exog_extra=DATA[["z"]], observed=False).statistic))
    assert result["lm"].statistic == pytest.approx(score * short.scale / fit.scale, rel=1e-5)
    assert_given_is_the_refit(fit, short)


@pytest.mark.parametrize("kind", DISCRETE)
def test_discrete_models_with_a_loose_search_still_give_the_exact_lr(kind):
    model = DISCRETE[kind]
    full, short = (model(x).fit(**TIGHT) for x in (X, SHORT))
    loose = model(X).fit(method="bfgs", gtol=2e-4, maxiter=500, disp=0)
    assert ht.test(loose, "z == 0")["lr"].statistic == pytest.approx(2 * (full.llf - short.llf), abs=1e-7)
    assert_given_is_the_refit(full, short, rel=1e-4)


def test_multinomial_logit():
    fit, short = (sm.MNLogit(DATA.g, x).fit(disp=0) for x in (X, SHORT))
    result = ht.test(fit, "yb.z == yc.z == 0")
    assert result["lr"].statistic == pytest.approx(2 * (fit.llf - short.llf))
    point = np.vstack([short.params, [0, 0]]).ravel("F")
    score = fit.model.score(point)
    assert result["lm"].statistic == pytest.approx(-score @ np.linalg.solve(fit.model.hessian(point), score))


def test_overdispersion_is_tested_against_the_poisson_fit():
    fit, poisson = sm.NegativeBinomial(COUNT, X).fit(**TIGHT), sm.Poisson(COUNT, X).fit(disp=0)
    ratio, found = 2 * (fit.llf - poisson.llf), ht.test(fit, "alpha <= 0")["lr"]
    assert found.statistic == pytest.approx(ratio)
    assert found.pvalue == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-5)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("alpha", [-0.02, -1e-5, 0.0, 1e-3, 0.7])
def test_negative_binomial_derivatives_agree_with_a_direct_sum_by_complex_steps(power, alpha):
    matrix, y = SHORT.to_numpy(), COUNT.to_numpy(dtype=float)
    model, theta = NegativeBinomialModel(matrix, y, np.zeros(len(y)), power), np.array([0.1, 0.3, alpha])

    def loglik(point):
        mean = np.exp(matrix @ point[:2])
        a = point[2] * mean ** (power - 2)
        rising = sum(np.log((1 + a * j) / (j + 1)) * (j < y) for j in range(int(y.max())))
        u = a * mean
        ratio = np.log(1 + u) / u if abs(alpha) > 1e-4 else 1 - u / 2 + u**2 / 3 - u**3 / 4
        return np.sum(rising + y * np.log(mean / (1 + u)) - mean * ratio)

    assert model.objective(theta) == pytest.approx(loglik(theta), rel=1e-11)
    assert model.score(theta) == pytest.approx([loglik(theta + 1e-20j * e).imag * 1e20 for e in np.eye(3)])
    slopes = [(model.score(theta + 1e-6 * e) - model.score(theta - 1e-6 * e)) / 2e-6 for e in np.eye(3)]
    assert model.hessian_along(theta, np.eye(len(theta))) == pytest.approx(np.array(slopes), rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "HC1"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm}},
    ],
)
@pytest.mark.parametrize("model", [LINEAR["wls"], DISCRETE["probit"], DISCRETE["nb2"]])
def test_a_robust_fit_keeps_its_own_verdict_unless_the_null_is_curved(model, options):
    options = options if model is LINEAR["wls"] else options | TIGHT
    fit, short = model(X).fit(**options), model(SHORT).fit(**options)
    assert ht.test(fit, "z == 0").pvalue == pytest.approx(fit.pvalues["z"])
    assert ht.test(fit, "exp(z) == 1").pvalue == pytest.approx(fit.pvalues["z"])
    assert ht.test(fit, "exp(z) + x == 1").keys() == ["lm", "wald"]
    assert_given_is_the_refit(fit, short)


def test_the_generalised_score_test_from_statsmodels_scores_and_hessian():
    fit, short = (sm.GLM(COUNT, x, FAMILY.Poisson()).fit(cov_type="HC0", tol=1e-13) for x in (X, SHORT))
    point = np.append(short.params, 0.0)
    # Each row's part in the scoring step for z. statsmodels' own score_test centres these.
    steps = fit.model.score_obs(point) @ np.linalg.inv(fit.model.hessian(point))[-1]
    expected = steps.sum() ** 2 / (steps @ steps)
    assert ht.test(fit, "exp(z) == 1")["lm"].statistic == pytest.approx(expected)


def test_a_covariance_that_cannot_be_reproduced_leaves_only_wald():
    fit = sm.OLS(DATA.y, X).fit(cov_type="HAC", cov_kwds={"maxlags": 3, "kernel": "uniform"})
    result = ht.test(fit, "exp(z) == 1")
    assert "lm" not in result
    assert any("kind of covariance" in note for note in result.notes)


def test_simulation_and_durbin_watson_are_those_of_our_own_fit():
    fit, own = sm.Logit(DATA.binary, X).fit(disp=0), ht.glm("binary ~ x + z", DATA, family="logit")
    assert ht.test(fit, "z <= 0", bootstrap=39).pvalue == ht.test(own, "z <= 0", bootstrap=39).pvalue
    linear = sm.OLS(DATA.y, X).fit()
    found = ht.durbin_watson(linear)["durbin_watson"].statistic
    assert found == pytest.approx(durbin_watson(linear.resid))


def test_the_model_has_its_own_copy_of_the_data_and_a_change_is_noticed():
    response = DATA.y.to_numpy().copy()
    fit = sm.OLS(response, X.to_numpy()).fit()
    model = read_foreign(fit).model
    response[:50] += 5
    assert model.response == pytest.approx(DATA.y.to_numpy())
    with pytest.warns(HyptestWarning, match="unreliable"):
        assert "lr" not in ht.test(fit, "x2 == 0")
