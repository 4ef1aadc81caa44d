"""A tobit, written only from the recipe "Add a model", gets every covariance and test right.

The expected values are from R 4.2.2, with survival 3.5.3, sandwich 3.0.2 and car:

    d <- read.csv("tests/data/mroz.csv")
    tobit <- function(f) survreg(update(Surv(hours, hours > 0, type = "left") ~ 1, f), d,
                                 dist = "gaussian", control = survreg.control(rel.tolerance = 1e-13))
    m <- tobit(. ~ education + experience + age + youngkids)
    b <- c(coef(m), log(m$scale)); logLik(m)
    V <- list(classical = vcov(m), HC0 = sandwich(m), HC1 = sandwich(m, adjust = TRUE),
              cluster = vcovCL(m, cluster = d$age, type = "HC1"),
              HAC = NeweyWest(m, lag = 4, prewhite = FALSE, adjust = FALSE))
    lapply(V, function(v) sqrt(diag(v)))
    R <- rbind(c(0, 1, -1, 0, 0, 0), c(0, 0, 0, 0, 1, 0))
    lapply(V, function(v) linearHypothesis(m, R, c(0, -1000), vcov. = v, coef. = b, test = "Chisq"))
    2 * (logLik(m) - logLik(tobit(. ~ I(education + experience) + age + offset(-1000 * youngkids))))
    deltaMethod(b[2:3], "education / experience", vcov. = vcov(m)[2:3, 2:3])
"""

import pickle
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from scipy import special, stats
from support import load

import hyptest as ht
from hyptest.api.fit import Fit
from hyptest.data.checks import checked_least_squares, require_enough_observations, response_of
from hyptest.models.assembly import assemble, namespace_of, run_estimator
from hyptest.models.description import Description
from hyptest.models.model import GenerativeModel, Model
from hyptest.models.prediction.formulas import design_predictor
from hyptest.models.prediction.predictor import Mean


@dataclass(eq=False)
class Tobit(Model):
    """y = max(x'beta + sigma * error, 0). theta is beta and log(sigma), as in survreg."""

    matrix: np.ndarray
    response: np.ndarray

    def __post_init__(self):
        self.nobs = len(self.response)
        self.is_positive = self.response > 0

    def _parts(self, theta):
        """Return sigma, the standardised residual z, and two derivatives of the log-likelihood in z."""
        sigma = np.exp(theta[-1])
        z = (self.response - self.matrix @ theta[:-1]) / sigma
        mills = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        first = np.where(self.is_positive, -z, mills)
        return sigma, z, first, np.where(self.is_positive, -1.0, -mills * (z + mills))

    def objective(self, theta):
        z = self._parts(theta)[1]
        density = -(z**2 + np.log(2 * np.pi)) / 2 - theta[-1]
        return float(np.where(self.is_positive, density, special.log_ndtr(z)).sum())

    def scores(self, theta):
        sigma, z, first, _ = self._parts(theta)
        return np.column_stack([-self.matrix * (first / sigma)[:, None], -first * z - self.is_positive])

    def hessian_along(self, theta, directions):
        sigma, z, first, second = self._parts(theta)
        slopes = np.column_stack([self.matrix / sigma, z])
        hessian = slopes.T * second @ slopes
        hessian[-1] += first @ slopes
        hessian[:-1, -1] = hessian[-1, :-1]
        return directions.T @ hessian @ directions


def fit_tobit(call, data, formula, kind=Tobit, mean=None):
    sample = call.sample(data, [formula])
    (design,) = sample.designs
    require_enough_observations(sample, len(design.names) + 1)
    model = kind(design.matrix, response_of(design))
    theta = model.estimate(np.append(checked_least_squares(design), np.log(model.response.std())))
    return assemble(
        model,
        theta,
        namespace_of(design, "log_sigma"),
        sample,
        Description("tobit", design.response_name),
        refit=call,
        loglik=model.objective(theta),
        estimator=call.choice.estimator(sample),
        predictor=mean and design_predictor(sample, mean, extra_parameters=1),
    )


def tobit(formula, data, *, cov=None, cluster=None, lags=None, unit=None, time=None):
    return Fit(run_estimator(fit_tobit, locals()))


# The recipe's optional steps: drawing samples, and the mean of the response.


class DrawableTobit(Tobit, GenerativeModel):
    def simulate(self, theta, rng):
        latent = self.matrix @ theta[:-1] + np.exp(theta[-1]) * rng.standard_normal(self.nobs)
        return replace(self, response=np.maximum(latent, 0.0))


class CensoredMean(Mean):
    """E[y | x] = Phi(x'beta / sigma) x'beta + sigma phi(x'beta / sigma)."""

    def values(self, theta, inputs):
        return self.linearised(theta, inputs)[:, 0]

    def linearised(self, theta, inputs):
        matrix, sigma = np.column_stack(inputs), np.exp(theta[-1])
        index = matrix @ theta[:-1]
        share, height = stats.norm.cdf(index / sigma), sigma * stats.norm.pdf(index / sigma)
        return np.column_stack([share * index + height, share[:, None] * matrix, height])


def full_tobit(formula, data, *, kind=DrawableTobit, mean=CensoredMean()):  # noqa: B008
    return Fit(run_estimator(fit_tobit, locals()))


MROZ = load("mroz")
FORMULA = "hours ~ education + experience + age + youngkids"
EQUALITIES = "education = experience, youngkids = -1000"
OPTIONS = {
    "classical": {},
    "HC0": {"cov": "HC0"},
    "HC1": {"cov": "HC1"},
    "cluster": {"cluster": "age"},
    "HAC": {"lags": 4},
}
ESTIMATES = [1349.876255781, 73.290988003, 80.535272607, -60.767796808, -918.918077938, 7.033239191]
STD_ERRORS = {
    "classical": [386.29912784, 20.47459256, 6.28780826, 6.88819389, 111.66069346, 0.03710197103],
    "HC0": [392.02704813, 20.38516277, 6.16361510, 6.66126325, 114.79031633, 0.0381875437],
    "HC1": [393.59830512, 20.46686716, 6.18831906, 6.68796181, 115.25039960, 0.0383406006],
    "cluster": [297.36832092, 17.25546096, 6.07838251, 5.92526828, 128.83356998, 0.03105247133],
    "HAC": [388.07864469, 21.25644327, 6.93674757, 7.46006599, 117.52485287, 0.05115124303],
}
WALD = {
    "classical": 0.5961534209,
    "HC0": 0.5555286293,
    "HC1": 0.5511021063,
    "cluster": 0.4817231555,
    "HAC": 0.5158441496,
}
LOGLIK, LR = -3827.143269, 0.5863697532
RATIO, RATIO_STD_ERROR = 0.9100483010, 0.2670567077

each_covariance = pytest.mark.parametrize("cov", OPTIONS)
classical_and_clustered = pytest.mark.parametrize("cov", ["classical", "cluster"])


@cache
def fitted(cov="classical"):
    return tobit(FORMULA, MROZ, **OPTIONS[cov])


def close(expected):
    return pytest.approx(expected, rel=1e-6)


@each_covariance
def test_estimates_errors_and_wald_equal_r(cov):
    fit = fitted(cov)
    assert fit.params.to_numpy() == close(ESTIMATES)
    assert fit.loglik == pytest.approx(LOGLIK, abs=1e-6)
    assert fit.std_errors.to_numpy() == close(STD_ERRORS[cov])
    assert ht.test(fit, EQUALITIES)["wald"].statistic == close(WALD[cov])


def test_the_likelihood_ratio_equals_r_and_needs_the_classical_covariance():
    assert ht.test(fitted(), EQUALITIES)["lr"].statistic == close(LR)
    assert ht.restrict(fitted(), EQUALITIES).loglik == pytest.approx(LOGLIK - LR / 2, abs=1e-6)
    with pytest.raises(ht.AbsentTestError, match="robust"):
        ht.test(fitted("HC0"), EQUALITIES)["lr"]


@classical_and_clustered
@pytest.mark.parametrize(
    "hypothesis", [EQUALITIES, "education >= experience, age <= 0", "education * experience = 5000"]
)
def test_every_statistic_is_that_of_mle_on_the_same_likelihood(cov, hypothesis):
    ours, theirs = ht.test(fitted(cov), hypothesis), ht.test(by_mle(cov), hypothesis)
    assert ours.to_frame()["statistic"].to_dict() == pytest.approx(
        theirs.to_frame()["statistic"].to_dict(), rel=1e-4
    )
    assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-4)
    assert "tobit" in str(ours).lower()


@cache
def by_mle(cov):
    def loglike(params, data):
        hours, matrix = data["hours"], data["matrix"]
        index, sigma = matrix @ params.to_numpy()[:-1], np.exp(params["log_sigma"])
        density = -(((hours - index) / sigma) ** 2) / 2 - np.log(sigma * np.sqrt(2 * np.pi))
        return np.where(hours > 0, density, special.log_ndtr(-index / sigma))

    matrix = MROZ.assign(Intercept=1.0)[fitted().params.index[:-1]].to_numpy()
    data = {"hours": MROZ["hours"].to_numpy(), "matrix": matrix, "age": MROZ["age"].to_numpy()}
    return ht.mle(loglike, fitted().params, data, **OPTIONS[cov])


def test_functions_of_the_estimates_equal_r():
    ratio = fitted().estimate("education / experience")
    assert (ratio.value, ratio.std_error) == close((RATIO, RATIO_STD_ERROR))
    derived = ht.derive(fitted(), {"ratio": "education / experience"})
    assert derived.std_errors["ratio"] == close(RATIO_STD_ERROR)


@pytest.mark.parametrize("cov", ["HC0", "HAC"])
def test_a_stack_keeps_each_fits_sandwich(cov):
    both = ht.stack({"tobit": fitted(), "ols": ht.ols(FORMULA, MROZ)}, **OPTIONS[cov])
    assert both.std_errors.to_numpy()[:6] == close(STD_ERRORS[cov])


@pytest.mark.parametrize("cov", ["classical", "HC0"])
def test_inverse_power_uses_the_fits_standard_error(cov):
    """Andrews (1989): a two-sided 5% test detects 1.96 standard errors half of the time."""
    power = ht.inverse_power(fitted(cov), "education = 70")
    assert np.ravel(power.at(0.5)) == pytest.approx(1.96 * STD_ERRORS[cov][1], rel=1e-3)


def test_the_bootstrap_needs_a_sandwich_or_a_way_to_draw_samples():
    with pytest.raises(ht.ArgumentError, match="cannot be drawn from a likelihood alone"):
        ht.test(fitted(), EQUALITIES, bootstrap=99)
    for fit in (fitted("HC0"), fitted("cluster"), full_tobit(FORMULA, MROZ)):
        result = ht.test(fit, EQUALITIES, bootstrap=99)
        assert result.pvalue == pytest.approx(stats.chi2.sf(LR, 2), abs=0.15)


def test_predictions_and_margins_need_a_mean():
    for call in (fitted().predict, lambda: fitted().resid, lambda: ht.margins(fitted())):
        with pytest.raises(ht.ArgumentError, match=r"no formula for the mean of this fit \(tobit\)"):
            call()


def test_with_a_mean_the_marginal_effect_is_the_coefficient_times_the_share_uncensored():
    """McDonald and Moffitt (1980)."""
    fit = full_tobit(FORMULA, MROZ)
    index = MROZ.assign(Intercept=1.0)[fit.params.index[:-1]] @ np.array(ESTIMATES[:-1])
    sigma = np.exp(ESTIMATES[-1])
    share = stats.norm.cdf(index / sigma)
    assert ht.margins(fit).params["education"] == close(ESTIMATES[1] * share.mean())
    expected = share * index + sigma * stats.norm.pdf(index / sigma)
    assert fit.predict(MROZ.head()).to_numpy() == close(expected[:5].to_numpy())
    assert fit.resid.to_numpy() == pytest.approx((MROZ["hours"] - expected).to_numpy(), abs=1e-3)


def test_c_alpha_and_invariance():
    at_restricted = ht.restrict(fitted(), EQUALITIES).params
    score_test = ht.test(fitted(), EQUALITIES)["lm"].statistic
    assert ht.c_alpha(fitted(), EQUALITIES, point=at_restricted).statistic == close(score_test)
    forms = ["education = experience", "education / experience = 1"]
    study = ht.invariance(fitted(), forms, rescale=["hours"]).to_frame()
    assert set(study["change"]) > {"units"}
    assert not study.loc[study["invariant"], "moved"].any()
    assert study.loc[study["test"] == "wald", "moved"].any()


@classical_and_clustered
def test_hausman_and_compare(cov):
    """The tobit is consistent with an extra regressor, and efficient without it."""
    wider = tobit(FORMULA + " + oldkids", MROZ, **OPTIONS[cov])
    assert 0 < ht.hausman(wider, fitted(cov), parameters=["youngkids"]).pvalue < 1
    assert "youngkids" in str(ht.compare(fitted(cov), ["youngkids < 0", "youngkids > 0"]))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: ht.overid(fitted()), "needs a fit with its instruments"),
        (lambda: ht.durbin_watson(fitted()), "needs a least-squares fit"),
        (lambda: ht.test(fitted(), EQUALITIES, information="expected"), "Use 'opg' or 'hessian'"),
        (lambda: ht.inverse_power(fitted(), "age = 0", method="simulated"), "from a likelihood alone"),
        (lambda: tobit(FORMULA, MROZ, cov="HC3"), "need leverages"),
        (lambda: tobit(FORMULA, MROZ, cov="CR2", cluster="age"), "not regressors times residuals"),
    ],
)
def test_what_a_likelihood_cannot_give_is_refused_with_the_reason(call, reason):
    with pytest.raises(ht.HyptestError, match=reason):
        call()


def test_there_is_no_small_sample_test():
    with pytest.warns(ht.HyptestWarning, match="cannot be drawn"):
        _ = ht.test(fitted(), EQUALITIES).small_sample


def test_an_expected_information_cannot_be_claimed_without_being_supplied():
    class Claiming(Tobit):
        informations = ("expected", "hessian")

    with pytest.raises(NotImplementedError, match="no expected information"):
        full_tobit(FORMULA, MROZ, kind=Claiming)


def test_tables_reports_and_pickles():
    fits = {cov: pickle.loads(pickle.dumps(fitted(cov))) for cov in ("classical", "cluster")}
    result = ht.test(fits["classical"], "education >= experience, age <= 0")
    table = ht.coefficient_table(fits)
    assert "(20.475)" in str(table) and "(17.255)" in str(table)
    for item in (fits["cluster"], ht.test_table(fits, [EQUALITIES]), ht.weights_table(result), result.power):
        assert str(item)
    assert "tobit" in ht.report(table, result, figures=False).to_markdown().lower()
