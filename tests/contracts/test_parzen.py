"""The recipe "Add a covariance" in docs/architecture.md, followed for a new kernel and for a new sandwich.

The expected covariances are from R's sandwich 3.0-2, where the bandwidth is the lags plus one:

    m <- read.csv("tests/data/macro.csv")
    d <- data.frame(c = 100 * diff(log(m$consumption)), y = 100 * diff(log(m$dpi)))
    d$up <- as.numeric(d$c > 1)
    fit <- lm(c ~ y, d)    # or glm(up ~ y, binomial, d, control = list(epsilon = 1e-14))
    kernHAC(fit, kernel = "Parzen", bw = 7, prewhite = FALSE, adjust = FALSE)    # or adjust = TRUE
"""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from support import load

import hyptest as ht
from hyptest.covariances.choice import OPTIONS, CovarianceOption, hac_option
from hyptest.covariances.dependence import INDEPENDENT, Periods
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.covariances.kernels import Kernel


def parzen(x):
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


PARZEN = Kernel("Parzen", parzen)


@dataclass(frozen=True)
class AdjustedParzen(Sandwich):
    """Parzen's HAC meat times n / (n - k), written out with none of hyptest's sums."""

    def meat(self, scores, df_resid, basis=None):
        scores = scores if basis is None else scores @ basis
        nobs, periods = scores.shape[-2], self.dependence
        dates = np.arange(nobs) if periods.dates is None else periods.dates
        distances = np.abs(dates[:, None] - dates) / (periods.lags + 1)
        return scores.swapaxes(-1, -2) @ parzen(np.minimum(distances, 1)) @ scores * nobs / df_resid


def adjusted_parzen(choice, sample):
    return AdjustedParzen(CovarianceName("adjusted Parzen HAC"), Periods.of(sample, PARZEN, choice.lags))


@pytest.fixture(autouse=True)
def new_options(monkeypatch):
    monkeypatch.setitem(OPTIONS, "Parzen", hac_option(PARZEN))
    monkeypatch.setitem(OPTIONS, "adjusted", CovarianceOption(adjusted_parzen, None, takes_lags=True))


@pytest.fixture(params=["Parzen", "adjusted"])
def cov(request):
    return request.param


@pytest.fixture
def fit(cov):
    return ht.ols("c ~ y", DATA, cov=cov, lags=6)


def growth_rates():
    macro = load("macro")
    c, y = (100 * np.log(macro[name]).diff().dropna().to_numpy() for name in ("consumption", "dpi"))
    noise = np.random.default_rng(0).normal(size=(2, len(y)))
    return pd.DataFrame({"c": c, "y": y, "up": 1.0 * (c > 1), "z1": y + noise[0], "z2": y + noise[1]})


DATA = growth_rates()
# The variance of the intercept, the covariance, and the variance of the slope.
FROM_R = {
    ("ols", "Parzen"): (0.00911073898587656, -0.00631807474848608, 0.00616223325938091),
    ("ols", "adjusted"): (0.00920139310513902, -0.00638094116389390, 0.00622354901320559),
    ("logit", "Parzen"): (0.0856698432230776, -0.0540168981869143, 0.0503525061205851),
    ("logit", "adjusted"): (0.0865222794740536, -0.0545543797609135, 0.0508535260819840),
}
LABELS = {"Parzen": "Parzen kernel with 6 lags", "adjusted": "adjusted Parzen HAC"}


def from_r(model, cov):
    intercept, both, slope = FROM_R[model, cov]
    return np.array([[intercept, both], [both, slope]])


def logit(cov):
    return ht.glm("up ~ y", DATA, family="logit", cov=cov, lags=6)


def test_covariances_equal_those_of_r(fit, cov):
    assert fit.cov.to_numpy() == pytest.approx(from_r("ols", cov), rel=1e-10)
    assert logit(cov).cov.to_numpy() == pytest.approx(from_r("logit", cov), rel=1e-6)


def test_tests_intervals_and_power_use_it(fit, cov):
    slope, std_error = fit.params["y"], from_r("ols", cov)[1, 1] ** 0.5
    result = ht.test(fit, "y = 0.5")
    assert result["wald"].statistic == pytest.approx(((slope - 0.5) / std_error) ** 2)
    assert "lr" not in result
    assert result.power.at(0.5).abs().iloc[0] == pytest.approx(1.96 * std_error, rel=0.01)
    assert fit.estimate("2 * y").std_error == pytest.approx(2 * std_error)
    both = ht.test(fit, "y >= 0.6, Intercept <= 0.3")
    assert len(both.each) == 2 and both.one_sided is not None and both.all_strict is not None
    assert ht.test(fit, "y^2 = 0.25").pvalue == pytest.approx(result.pvalue, abs=0.1)
    assert LABELS[cov] in str(result)


@pytest.mark.parametrize("scheme", [None, "score", "autoregressive"])
def test_each_bootstrap_for_time_series_is_near_the_asymptotic_test(cov, scheme):
    fit = ht.ols("c ~ y", DATA[:100], cov=cov, lags=6)
    drawn = ht.test(fit, "y = 0.3", bootstrap=199, scheme=scheme)
    assert drawn["wald"].pvalue == pytest.approx(ht.test(fit, "y = 0.3")["wald"].pvalue, abs=0.12)
    assert scheme or any("dependent wild" in note for note in drawn.notes)


def test_bootstraps_that_ignore_the_autocorrelation_are_refused(fit, cov):
    with pytest.raises(ht.ArgumentError, match="not valid for this fit. Use 'dependent_wild'"):
        ht.test(fit, "y = 0.5", bootstrap=99, scheme="wild")
    with pytest.raises(ht.ArgumentError, match="lack the features that its robust covariance allows for"):
        ht.inverse_power(fit, "y = 0.5", method="simulated")
    assert 0 < ht.test(logit(cov), "y = 1", bootstrap=49).pvalue <= 1


def test_wild_weights_have_parzens_autocorrelations(fit):
    weights = fit._record.covariance_estimator.dependence.wild_weights(np.random.default_rng(0), 40_000, 12)
    # Parzen's weights at 0, 1/7, ..., 6/7, and then none, also between the two ends of the series.
    expected = np.array([343, 307, 223, 127, 54, 16, 2, 0, 0, 0, 0, 0]) / 343
    assert weights.T @ weights[:, 0] / len(weights) == pytest.approx(expected, abs=0.02)


def test_the_small_sample_check_counts_the_lags(cov):
    """Sixty independent observations would be plenty, but twenty lags leave few degrees of freedom."""
    result = ht.test(ht.ols("c ~ 1", DATA[:60], cov=cov, lags=20), "Intercept = 1")
    assert result.small_sample.name == "Autoregressive bootstrap"
    assert any("doubtful" in note and "effective degrees" in note for note in result.notes)
    independent = ht.test(ht.ols("c ~ 1", DATA[:60], cov="HC1"), "Intercept = 1")
    assert not any("doubtful" in note for note in independent.notes)


def test_fits_made_from_it_keep_it(fit, cov):
    std_error = from_r("ols", cov)[1, 1] ** 0.5
    assert ht.derive(fit, {"twice": "2 * y"}).std_errors["twice"] == pytest.approx(2 * std_error)
    assert ht.margins(fit).std_errors["y"] == pytest.approx(std_error)
    assert LABELS[cov] in str(ht.margins(logit(cov)))
    substituted = ht.ols("c ~ y - 1", DATA, cov=cov, lags=6)
    assert ht.restrict(fit, "Intercept = 0").std_errors["y"] == pytest.approx(substituted.std_errors["y"])


def test_a_stack_takes_its_kernel_and_lags(fit, cov):
    stack = ht.stack({"a": fit, "b": logit(cov)})
    assert stack.cov.to_numpy()[:2, :2] == pytest.approx(from_r("ols", "Parzen"))
    assert stack.cov.to_numpy()[2:, 2:] == pytest.approx(from_r("logit", "Parzen"), rel=1e-6)
    assert LABELS["Parzen"] in str(ht.stack({"all": stack}))
    assert 0 < ht.test(stack, "a.y = b.y", bootstrap=49).pvalue <= 1
    with pytest.warns(ht.HyptestWarning, match="may leave out"):
        ht.stack({"a": fit}, cov="HC0")


def test_fits_with_different_kernels_are_stacked_only_by_the_users_choice(fit):
    fits = {"a": fit, "b": ht.ols("y ~ c", DATA, lags=6)}
    with pytest.raises(ht.ArgumentError, match="no one choice of clusters"):
        ht.stack(fits)
    assert LABELS["Parzen"] in str(ht.stack(fits, cov="Parzen", lags=6))


def test_a_system_takes_the_kernel_and_refuses_the_correction_for_one_regression():
    equations = {"a": "c ~ y", "b": "z1 ~ y"}
    system = ht.system(equations, DATA, cov="Parzen", lags=6)
    assert system.cov.to_numpy()[:2, :2] == pytest.approx(from_r("ols", "Parzen"))
    with pytest.raises(ht.ArgumentError, match="corrects for the coefficients of one regression"):
        ht.system(equations, DATA, cov="adjusted", lags=6)


def test_periods_with_gaps_and_panels_agree_with_the_double_sum():
    panel = DATA[:200].assign(unit=np.arange(200) % 4, t=np.arange(200) // 4).query("t != 7")
    for data, places in ((panel, {"unit": "unit"}), (panel[panel.unit == 0], {})):
        kernel, adjusted = (ht.ols("c ~ y", data, cov=cov, lags=6, time="t", **places) for cov in LABELS)
        factor = kernel.nobs / kernel.df_resid
        assert adjusted.cov.to_numpy() == pytest.approx(kernel.cov.to_numpy() * factor)


def test_instrumental_variables(fit, cov):
    iv = ht.iv("c ~ [y ~ z1 + z2]", DATA, cov=cov, lags=6)
    first_stage = ht.test(ht.ols("y ~ z1 + z2", DATA, cov=cov, lags=6), "z1 = 0, z2 = 0")
    assert iv.first_stage["F"].iloc[0] == pytest.approx(first_stage["f"].statistic)

    # Anderson and Rubin's test is the score test of the instruments, in a regression of the residuals under
    # the null. Its small-sample factor makes up for the share of the meat that the intercept takes.
    reduced = ht.ols("u ~ z1 + z2", DATA.assign(u=DATA.c - 0.5 * DATA.y), cov="Parzen", lags=6)
    basis = np.linalg.qr(DATA[["z1", "z2"]] - DATA[["z1", "z2"]].mean())[0]
    dates = np.arange(len(DATA))
    weights = parzen(np.minimum(np.abs(dates[:, None] - dates) / 7, 1))
    lost = np.trace(basis.T @ weights @ basis) / (2 * len(DATA))
    expected = ht.test(reduced, "z1 = 0, z2 = 0")["lm"].statistic * (1 - lost)
    assert ht.test(iv, "y = 0.5").anderson_rubin.statistic == pytest.approx(expected)

    # Hausman's test is that of the first-stage residuals, added to the regression.
    control = ht.ols("c ~ y + v", DATA.assign(v=ht.ols("y ~ z1 + z2", DATA).resid), cov=cov, lags=6)
    assert ht.hausman(iv, fit).pvalue == pytest.approx(ht.test(control, "v = 0")["f"].pvalue)

    # Hansen's J is the least value of the two-step GMM criterion, with no small-sample factor.
    z, x = (np.column_stack([np.ones(len(DATA)), DATA[names]]) for names in (["z1", "z2"], ["y"]))
    moments, dates = z * iv.resid.to_numpy()[:, None], np.arange(len(DATA))
    weights = parzen(np.minimum(np.abs(dates[:, None] - dates) / 7, 1))
    whitener = np.linalg.inv(np.linalg.cholesky(moments.T @ weights @ moments))
    (least,) = np.linalg.lstsq(whitener @ z.T @ x, whitener @ z.T @ DATA.c)[1]
    assert ht.overid(iv).statistic == pytest.approx(least)


def test_other_functions_accept_it(fit, cov):
    assert ht.durbin_watson(fit).pvalue == ht.durbin_watson(ht.ols("c ~ y", DATA)).pvalue
    assert 0 < ht.hausman(ht.ols("c ~ y + z1", DATA, cov=cov, lags=6), fit).pvalue < 1
    assert "wald" in ht.invariance(fit, "y = 0.5", rescale=["c", "y"]).to_frame().to_string().lower()
    assert ht.c_alpha(fit, "y = 0.5", point={"Intercept": 0.4, "y": 0.5}).pvalue == pytest.approx(
        ht.test(fit, "y = 0.5")["lm"].pvalue, abs=0.05
    )
    assert pickle.loads(pickle.dumps(fit)).cov.equals(fit.cov)
    curve = ht.nls("c ~ a + b * y", DATA, start={"a": 0, "b": 1}, cov=cov, lags=6)
    assert curve.cov.to_numpy()[:2, :2] == pytest.approx(from_r("ols", cov), rel=1e-6)


def test_tables_and_reports_name_it(fit, cov):
    result = ht.test(fit, "y = 0.5")
    for shown in (ht.coefficient_table(fit), ht.test_table(fit, ["y = 0.5"]), ht.report(fit, result)):
        text = " ".join(str(shown).split())
        assert LABELS[cov] in text and "Bartlett" not in text and "Newey" not in text


def test_a_kernel_that_is_not_positive_semidefinite_has_no_wild_bootstrap(monkeypatch):
    monkeypatch.setitem(OPTIONS, "truncated", hac_option(Kernel("truncated", np.ones_like)))
    with pytest.raises(ht.CovarianceError, match="not positive semi-definite"):
        ht.test(ht.ols("c ~ y", DATA, cov="truncated", lags=6), "y = 0.5", bootstrap=99)


class Plain(Sandwich):
    def meat(self, scores, df_resid, basis=None):
        return self.dependence.meat(scores, basis)


def plain(choice, sample):
    return Plain(CovarianceName("plain"), choice.clusters_in(sample) if choice.clusters else INDEPENDENT)


def test_sandwiches_on_the_other_dependences_get_their_safeguards(monkeypatch):
    """The small-sample factors cancel in the bootstrap, and CR3 has its own."""
    monkeypatch.setitem(OPTIONS, "plain", CovarianceOption(plain, plain, takes_cluster=True))
    data = DATA.assign(g=np.arange(len(DATA)) // 10, first=1.0 * (np.arange(len(DATA)) < 10))
    for options, usual in (({}, "HC0"), ({"cluster": "g"}, "cluster")):
        new, known = (ht.ols("c ~ y + first", data, cov=cov, **options) for cov in ("plain", usual))
        one, other = (ht.test(each, "y = 0.5") for each in (new, known))
        assert one["f"].distribution == other["f"].distribution
        assert one.small_sample.name == other.small_sample.name
        assert one.small_sample.pvalue == pytest.approx(other.small_sample.pvalue)
        assert new.notes == known.notes
        assert ht.stack({"a": new}).cov.equals(ht.stack({"a": known}).cov)
    assert any("rests on a single cluster" in note for note in new.notes)


def test_a_sandwich_must_state_its_dependence():
    with pytest.raises(TypeError, match="dependence"):
        AdjustedParzen(CovarianceName("no dependence"))
