"""`fit.estimate`: the delta method, and intervals from inverting the likelihood ratio test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DEMAND, load

import hyptest as ht
import hyptest.inference.intervals.estimates as functions
from hyptest.errors import ConvergenceError, HypothesisError


def regression(a, b, noise=1.0):
    """Least squares gives exactly these slopes, with standard errors near noise / 9."""
    rng = np.random.default_rng(1)
    x, errors = rng.normal(size=(80, 2)) @ [[1, 0.6], [0, 1]], rng.normal(size=80)
    errors -= x @ np.linalg.lstsq(x, errors)[0]
    return ht.ols("y ~ a + b - 1", pd.DataFrame(x, columns=["a", "b"]).assign(y=x @ [a, b] + noise * errors))


def critical_t_squared(fit):
    """LR is n log(1 + t^2 / df) for one linear restriction."""
    return fit.df_resid * np.expm1(stats.chi2.isf(0.05, 1) / fit.nobs)


def ends_for_b(fit):
    return fit.params["b"] + np.array([-1, 1]) * np.sqrt(critical_t_squared(fit)) * fit.std_errors["b"]


def fieller_roots(fit):
    """Where (a - r b)^2 equals the critical value times its variance."""
    form = np.outer(fit.params, fit.params) - critical_t_squared(fit) * fit.cov.to_numpy()
    return np.sort(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]))


def test_the_delta_method_agrees_with_car():
    """car::deltaMethod(model, "b1 / (1 - b2)")."""
    found = ht.ols(DEMAND, load("gasoline")).estimate("beta1 / (1 - beta2)")
    assert (found.value, found.std_error) == pytest.approx((0.1582626455247, 0.0855672281194), rel=1e-9)


def test_the_interval_in_a_logit_agrees_with_r():
    """confint(profile(model, del = 0.02)) in R, which interpolates the profile."""
    fit = ht.glm("participation ~ age + education", load("mroz"), family="logit")
    assert fit.estimate("education").lr_interval == pytest.approx((0.1007939540, 0.2377841706), abs=1e-7)
    assert fit.estimate("age").lr_interval == pytest.approx((-0.0336378597, 0.0031267498), abs=1e-7)


@pytest.mark.parametrize("noise", [1, 40])
@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("b", lambda b: b),
        ("b^3", lambda b: b**3),
        ("exp(9*b)", lambda b: np.exp(9 * b)),
        ("tanh(b)", np.tanh),
    ],
)
def test_the_interval_follows_an_increasing_function(noise, text, function):
    fit = regression(0.9, 0.15, noise)
    assert fit.estimate(text).lr_interval == pytest.approx(function(ends_for_b(fit)), rel=1e-7, abs=0)


def test_the_interval_stops_at_the_end_of_the_range():
    fit = regression(0.9, 0.15)
    high = ends_for_b(fit)[1]
    assert fit.estimate("b^2").lr_interval == pytest.approx((0, high**2), abs=0, rel=1e-8)
    assert fit.estimate("log(b)").lr_interval == pytest.approx((-np.inf, np.log(high)))


def test_a_ratio_gets_fiellers_interval():
    fit = regression(0.9, 0.6)
    assert fit.estimate("a / b").lr_interval == pytest.approx(fieller_roots(fit), rel=1e-8)


@pytest.mark.parametrize("a", [0.9, 0.1])
def test_a_weak_denominator_gives_two_rays(a):
    fit = regression(a, 0.15)
    found = fit.estimate("a / b")
    assert found.lr_interval == (-np.inf, np.inf)
    assert found.lr_gap == pytest.approx(fieller_roots(fit), rel=1e-8)
    assert "rejects only" in " ".join(str(found).split())


@pytest.mark.parametrize("text", ["a / b", "log(a / b)"])
def test_with_both_parts_weak_no_ratio_is_rejected(text):
    fit = regression(0.1, 0.15, noise=40)
    assert np.iscomplex(fieller_roots(fit)).all()
    assert (fit.estimate(text).lr_interval, fit.estimate(text).lr_gap) == ((-np.inf, np.inf), None)


def test_published_figures_have_the_delta_method_alone():
    found = ht.estimates({"a": 1.0}, [[0.04]]).estimate("exp(a)")
    assert found.interval == pytest.approx(stats.norm.interval(0.95, np.e, 0.2 * np.e))
    assert found.lr_interval is None


def test_a_failed_search_is_printed_as_a_note(monkeypatch):
    def fail(*_):
        raise ConvergenceError("No interval here.")

    monkeypatch.setattr(functions, "invert_likelihood_ratio", fail)
    found = regression(0.9, 0.6).estimate("a * b")
    assert "No interval here." in str(found)
    with pytest.raises(ConvergenceError):
        _ = found.lr_interval


def test_a_function_that_is_undefined_at_the_estimates_is_an_error():
    with pytest.raises(HypothesisError, match="undefined at the estimates"):
        regression(0.9, -0.6).estimate("log(b)")
