"""What a test is said to rule out rests on its power at the alternative."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hyptest as ht
from hyptest.errors import ArgumentError
from hyptest.inference.power import expected_data

CRITICAL = stats.chi2.isf(0.05, 1)
RARE = pd.DataFrame({"t": [0] * 900 + [1] * 100, "y": [1] * 45 + [0] * 855 + [1] * 6 + [0] * 94})
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.standard_normal((40, 3)), columns=["a", "b", "y"]).assign(g=np.arange(40) // 4)


def words(printed):
    return " ".join(str(printed).replace("|", "").split())


def two_binomials_power(effect, copies=1):
    """Self, Mauritsen and O'Hara (1992): the noncentrality is LR on the expected counts.

    With the effect imposed, the estimated intercept keeps the expected number of events at the 51 observed.
    """

    def loglik(events, rows):
        return special.xlogy(events, events / rows) + special.xlogy(rows - events, 1 - events / rows)

    base = optimize.brentq(lambda a: 900 * special.expit(a) + 100 * special.expit(a + effect) - 51, -20, 5)
    treated = 100 * special.expit(base + effect)
    noncentrality = 2 * copies * (loglik(51 - treated, 900) + loglik(treated, 100) - loglik(51, 1000))
    return stats.ncx2.sf(CRITICAL, 1, noncentrality)


def test_a_logit_with_rare_events_has_less_power_on_the_negative_side():
    result = ht.test(ht.glm("y ~ t", RARE, family="logit"), "t == 0")
    answer = result.power.rules_out(1.62)
    assert not answer
    assert answer.power == pytest.approx(two_binomials_power(-1.62), abs=1e-6)
    assert two_binomials_power(-1.62, answer.sample_ratio) == pytest.approx(0.95, abs=1e-6)
    positive = optimize.brentq(lambda effect: two_binomials_power(effect) - 0.95, 0.1, 3)
    row = words(result).split("b[t] rises to")[1].split()
    assert float(row[1]) == pytest.approx(positive, rel=0.005)
    assert "never" in words(result).split("b[t] falls to")[1].split()[:2]
    assert "never" in str(ht.test_table([ht.glm("y ~ t", RARE, family="logit")], ["t == 0"], power=True))
    assert result.power.rules_out(80).power == pytest.approx(two_binomials_power(-80), abs=1e-3)
    assert pickle.loads(pickle.dumps(result)).power.rules_out(1.62).power == answer.power


def test_a_sample_of_the_rows_serves_a_large_model(monkeypatch):
    monkeypatch.setattr(expected_data, "MOST_EXPECTED_ROWS", 300)
    answer = ht.test(ht.glm("y ~ t", RARE, family="logit"), "t == 0").power.rules_out(1.62)
    assert answer.power == pytest.approx(two_binomials_power(-1.62), abs=0.02)


@pytest.mark.parametrize("nobs", [4_000, 20_000], ids=["all observations", "a sample of them"])
@pytest.mark.parametrize("test", ["wald", "lm"])
def test_power_at_the_alternative_uses_the_robust_covariance(nobs, test):
    """Counts with twice the Poisson variance. The log ratio of two means has the variance
    s0^2 / (n0 m0^2) + s1^2 / (n1 m1^2), so the power is noncentral chi-square in that standard error.
    The Poisson variance would give 0.94 in place of 0.71.
    """
    counts = np.random.default_rng(1).negative_binomial(5, 0.5, nobs)
    data = pd.DataFrame({"t": np.arange(nobs) % 2, "y": counts})
    groups = data.groupby("t").y
    std_error = np.sqrt((groups.var(ddof=0) / groups.mean() ** 2 / groups.size()).sum())
    fit = ht.glm("y ~ t", data, family="poisson", cov="HC0")
    power = ht.inverse_power(fit, "t == 0", test=test).rules_out(2.5 * std_error).power
    assert power == pytest.approx(stats.ncx2.sf(CRITICAL, 1, 2.5**2), abs=0.02)


def test_a_nonlinear_restriction_in_its_own_units():
    """LR is monotone in F, whose distribution is noncentral."""
    basis = np.linalg.qr(RNG.standard_normal((100, 2)))[0]
    data = pd.DataFrame({"a": basis[:, 0] / 0.14, "y": basis @ [0.8 / 0.14, 99**0.5]})
    answer = ht.test(ht.ols("y ~ 0 + a", data), "a^3 == 1").power.rules_out(1.0)
    exact = stats.ncf.sf(99 * np.expm1(CRITICAL / 100), 1, 99, ((2 ** (1 / 3) - 1) / 0.14) ** 2)
    assert answer.power == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("size", [0.6, 1.0, 1.8])
def test_the_wald_test_as_written(size):
    answer = ht.test(ht.estimates({"a": 1.0}, [[0.01]]), "a^3 <= 1").power.rules_out(size)
    boundary = optimize.brentq(lambda a: (a**3 - 1) / (0.3 * a**2) - stats.norm.isf(0.05), 1, 2)
    assert answer.power == pytest.approx(stats.norm.sf(boundary, np.cbrt(1 + size), 0.1), abs=0.002)
    assert "approximation" in str(answer)


def test_a_deviation_that_no_parameter_has():
    result = ht.test(ht.estimates({"a": 0.0}, [[0.01]]), "exp(a) == 1")
    assert result.power.rules_out(2)
    assert "No parameter values were found that deviate from exp(a) == 1 by -2" in words(
        result.power.rules_out(2)
    )
    answer = ht.test(ht.estimates({"a": 0.1}, [[0.01]]), "exp(a) >= 1").power.rules_out(2)
    assert not answer
    assert np.isnan(answer.power)


@pytest.mark.parametrize("sign", [1, -1])
def test_two_stage_least_squares_has_less_power_on_one_side(sign):
    """Against the t test on simulated samples, with a first-stage F of 60."""
    rng = np.random.default_rng(1)
    z, u, v = np.linalg.qr(rng.standard_normal((200, 3)))[0].T * 200**0.5
    data = pd.DataFrame({"z": z, "w": 0.55 * z + 0.6 * u + 0.8 * v, "y": u})
    answer = ht.test(ht.iv("y ~ 0 + [w ~ z]", data), "w <= 0" if sign > 0 else "w >= 0").power.rules_out(0.35)
    u, v = rng.standard_normal((2, 10_000, 200))
    w = 0.55 * z + 0.6 * u + 0.8 * v
    error = u @ z / (w @ z)
    std_errors = (u - error[:, None] * w).std(axis=1) * 200**0.5 / np.abs(w @ z)
    rate = np.mean((0.35 + sign * error) / std_errors > stats.norm.isf(0.05))
    assert answer.power == pytest.approx(rate, abs=0.025)


def test_a_clustered_fit_needs_clusters():
    answer = ht.test(ht.ols("y ~ a", DATA, cluster="g"), "a == 0").power.rules_out(0.1)
    clusters = answer.to_frame()["clusters_needed"].item()
    assert answer.nobs_needed == 4 * clusters
    assert f"about {clusters} clusters" in words(answer)


@pytest.mark.parametrize("correlation", [-0.9, 0.6])
def test_the_worst_case_of_the_one_sided_test_is_attained(correlation):
    """Against Kudo's statistic on normal draws, at the worst of a grid for the other coefficient."""
    cov = np.array([[1, correlation], [correlation, 1]])
    test = ht.test(ht.estimates({"a": 0.0, "b": 0.0}, cov), "a >= 0, b >= 0").one_sided
    noise, inverse = RNG.multivariate_normal([0, 0], cov, 40_000), np.linalg.inv(cov)

    def rate(truth):
        estimates = noise + truth
        scores = estimates @ inverse
        on_edge = (np.maximum(scores, 0) ** 2 / np.diag(inverse)).max(axis=1)
        statistics = np.where((estimates >= 0).all(axis=1), (scores * estimates).sum(axis=1), on_edge)
        return np.mean(statistics > test.critical_value)

    for p in (0.5, 0.95):
        size = test.power.at(p).iloc[0]
        assert min(rate([size, other]) for other in np.arange(0, 3, 0.25)) == pytest.approx(p, abs=0.012)


def test_the_worst_case_of_a_mixture_is_attained():
    """Independent estimates: the statistic is a^2 + c^2 + min(b, 0)^2."""
    result = ht.test(ht.estimates(dict.fromkeys("abc", 0.0), np.eye(3)), "a == 0, b >= 0, c == 0")
    of_a, of_b, _ = result.power.at(0.5)
    assert stats.ncx2.sf(result.critical_value, 2, of_a**2) == pytest.approx(0.5, abs=1e-6)
    violation = np.minimum(stats.norm.ppf((np.arange(4000) + 0.5) / 4000, of_b), 0)
    assert stats.chi2.sf(result.critical_value - violation**2, 2).mean() == pytest.approx(0.5, abs=0.01)


def test_the_parametric_bootstrap_has_the_power_of_the_exact_test():
    fit = ht.ols("y ~ a", DATA)
    answer = ht.test(fit, "a == 0", bootstrap=99, scheme="parametric").power.rules_out(0.35)
    exact = stats.ncf.sf(stats.f.isf(0.05, 1, 38), 1, 38, (0.35 / fit.std_errors["a"]) ** 2)
    assert answer.power == pytest.approx(exact, abs=0.06)
    assert "that of the bootstrap test" in words(answer)


def test_few_treated_clusters_leave_the_bootstrap_without_power():
    """MacKinnon and Webb (2017)."""
    fit = ht.ols("y ~ t", DATA.assign(t=1.0 * (DATA.g < 1)), cluster="g")
    size = 1.01 * ht.test(fit, "t == 0").power.at(0.95).item()
    assert ht.test(fit, "t == 0", bootstrap=99).power.rules_out(size).power < 0.5


def test_a_costly_bootstrap_says_that_the_power_is_the_analytic_test_s():
    result = ht.test(ht.glm("y ~ t", RARE, family="logit"), "t == 0", bootstrap=19)
    assert "test without its bootstrap does not rule out" in words(result.power.rules_out(0.5))


def test_nuisance_values_of_the_user():
    """The information of a logit on one dummy is that of two binomials."""
    fit, shift = ht.glm("y ~ t", RARE, family="logit"), ht.power_constant(1, 0.05, 0.5)
    power = ht.inverse_power(fit, "t == 0", method="approximate", nuisance={"Intercept": 0})
    assert power.at(0.5).item() == pytest.approx(shift * np.sqrt(4 / 900 + 4 / 100))
    assert power.rules_out(1.0)


@pytest.mark.parametrize("method", ["estimated", "approximate", "simulated"])
def test_the_error_variance_is_a_nuisance_parameter(method):
    fit = ht.ols("y ~ 0 + a + b", DATA)
    variance = np.linalg.lstsq(DATA[["a", "b"]], DATA.y)[1].item() / 38
    usual = ht.inverse_power(fit, "a == 0", method=method, draws=200)
    noisy = ht.inverse_power(
        fit, "a == 0", method=method, draws=200, nuisance={"sigma2": 4 * variance, "b": 9}
    )
    assert noisy.at(0.5).item() == pytest.approx(2 * usual.at(0.5).item())


def test_the_covariance_at_the_restricted_estimate():
    power = ht.inverse_power(ht.glm("y ~ t", RARE, family="logit"), "t == 0", method="restricted")
    variance = (1 / 900 + 1 / 100) / (0.051 * 0.949)
    assert power.at(0.5).item() == pytest.approx(ht.power_constant(1, 0.05, 0.5) * variance**0.5)
    power = ht.inverse_power(ht.ols("y ~ a", DATA), "a == 0", method="restricted")
    std_error = DATA.y.std() / DATA.a.std() / 39**0.5
    assert power.at(0.5).item() == pytest.approx(ht.power_constant(1, 0.05, 0.5, df=38) * std_error)


@pytest.mark.parametrize(
    ("nuisance", "message"),
    [
        ({"a": 1}, "is in the restrictions"),
        ({"z": 1}, "not a parameter"),
        ({"b": "1"}, "finite number"),
        ({"sigma2": -1}, "outside the parameter space"),
        ([1], "must be a dict"),
    ],
)
def test_bad_nuisance_values(nuisance, message):
    with pytest.raises(ArgumentError, match=message):
        ht.inverse_power(ht.ols("y ~ a + b", DATA), "a == 0", nuisance=nuisance)
