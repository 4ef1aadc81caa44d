"""Nonlinear hypotheses through the public interface, on every kind of fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import load

import hyptest as ht
from hyptest.api.fit import estimation_of
from hyptest.errors import HypothesisError
from hyptest.inference.invariance.equivalence import same_set
from hyptest.inference.null.construction import null_of

KINDS = ["ols", "logit", "poisson", "ar1", "sur"]


def sample(slopes=(0.9, -0.15, 0.5), seed=1):
    """Least squares gives exactly these slopes, with standard errors near 0.12."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(80, 3)) @ [[1, 0.6, 0], [0, 1, 0], [0, 0, 1]]
    design, errors, mean = np.c_[np.ones(80), x], rng.normal(size=80), x @ slopes
    errors -= design @ np.linalg.lstsq(design, errors)[0]
    return pd.DataFrame(x, columns=list("abc")).assign(
        y=mean + errors,
        z=slopes[1] * x[:, 1] + 0.7 * errors + rng.normal(size=80),
        chosen=1.0 * (mean + rng.logistic(size=80) > 0),
        visits=rng.poisson(np.exp(mean)),
    )


@cache
def fitted(kind):
    data = sample()
    return {
        "ols": lambda: ht.ols("y ~ a + b + c", data),
        "logit": lambda: ht.glm("chosen ~ a + b + c", data, family="logit"),
        "poisson": lambda: ht.glm("visits ~ a + b + c", data, family="poisson"),
        "ar1": lambda: ht.gls("y ~ a + b + c", data, errors="ar1"),
        "sur": lambda: ht.system({"first": "y ~ a + c", "second": "z ~ b"}, data),
    }[kind]()


def assert_same_tests(first, second, keys):
    for key in keys:
        assert first[key].statistic == pytest.approx(second[key].statistic, rel=1e-6)
        assert first[key].pvalue == pytest.approx(second[key].pvalue, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("b == 1", "b^3 == 1"),
        ("b == -0.5", "1/b == -2"),
        ("a == b", "log(a/b) == 0"),
        ("a + b == 1", "a/(1 - b) == 1"),
        ("a*b == c", "c/a == b"),
        ("b == 1, a == c", "b^3 + b == 2, a/c == 1"),
    ],
)
def test_lr_and_lm_do_not_depend_on_how_an_equality_is_written(kind, first, second):
    assert_same_tests(ht.test(fitted(kind), first), ht.test(fitted(kind), second), ["lr", "lm"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("b >= 0.3, a <= 0.5", "b^3 >= 0.027, exp(a) <= exp(0.5)"),
        ("a^2 + b^2 <= 0.25", "log(a^2 + b^2) <= log(0.25)"),
        ("-0.2 <= a <= 0.2", "a^2 <= 0.04"),
        ("a*c >= 1, a >= 0", "log(a) + log(c) >= 0"),
    ],
)
def test_lr_and_kt_do_not_depend_on_how_an_inequality_is_written(kind, first, second):
    assert_same_tests(ht.test(fitted(kind), first), ht.test(fitted(kind), second), ["lr", "kt"])


@pytest.mark.parametrize("seed", range(8))
def test_theorem_1_of_dagenais_and_dufour(seed):
    """New units for y and the regressors, and a new form of the null, leave LR and LM as they were."""
    rng = np.random.default_rng(seed)
    data = sample(rng.normal(size=3), seed)
    y, a, b = 10 ** rng.uniform(-2, 2, 3)
    rescaled = data.assign(y=y * data.y, a=a * data.a, b=b * data.b)
    information = ["expected", "opg"][seed % 2]
    before = ht.test(ht.ols("y ~ a + b + c", data), "a*b == 1", information=information)
    hypothesis = f"(a*{a / y:.17g})^3 == 1/(b*{b / y:.17g})^3"
    hypothesis = hypothesis if seed < 2 else f"a == {y * y / a / b:.17g}/b"
    after = ht.test(ht.ols("y ~ a + b + c", rescaled), hypothesis, information=information)
    assert_same_tests(before, after, ["lr", "lm"])


def test_a_curved_null_in_a_logit_agrees_with_a_direct_search():
    data = sample()

    def loss(free, sign):
        index = free[0] + sign * (np.exp(free[1]) * data.a + np.exp(-free[1]) * data.b) + free[2] * data.c
        return np.sum(np.logaddexp(0, index) - data.chosen * index)

    best = min(optimize.minimize(loss, np.zeros(3), args=(sign,)).fun for sign in (1, -1))
    fit = fitted("logit")
    assert ht.test(fit, "a*b == 1")["lr"].statistic == pytest.approx(2 * (fit.loglik + best), rel=1e-6)


def test_a_nonlinear_given_adds_to_the_hypothesis():
    fit = fitted("ols")
    both, alone = (ht.test(fit, text)["lr"].statistic for text in ("a*b == -0.3, c == 0", "a*b == -0.3"))
    assert ht.test(fit, "c == 0", given="a*b == -0.3")["lr"].statistic == pytest.approx(
        both - alone, rel=1e-8
    )


def test_the_kodde_palm_distance_agrees_with_a_direct_minimisation():
    (a, b, c), cov = (0.9, -0.4, 0.5), np.array([[4, 1, 0], [1, 3, -1], [0, -1, 5]]) / 100
    values = np.array([a * b, 0.5 - a**2 - c**2])
    jacobian = np.array([[b, a, 0], [-2 * a, 0, -2 * c]])
    whitener = np.linalg.inv(np.linalg.cholesky(jacobian @ cov @ jacobian.T))
    result = ht.test(ht.estimates({"a": a, "b": b, "c": c}, cov), "a*b >= 0, a^2 + c^2 <= 0.5")
    assert result["wald"].statistic == pytest.approx(optimize.nnls(whitener, whitener @ values)[1] ** 2)


@pytest.mark.parametrize(
    ("text", "closure"),
    [
        ("1/b >= 2", "0 <= b <= 0.5"),
        ("sqrt(b) <= 1", "0 <= b <= 1"),
        ("log(b) <= 0", "0 <= b <= 1"),
    ],
)
def test_a_supremum_at_a_pole_or_edge_gives_the_tests_of_the_closure(text, closure):
    result = ht.test(fitted("ols"), text)
    statistic = ht.test(fitted("ols"), "b == 0")["lr"].statistic
    assert result["lr"].statistic == pytest.approx(statistic, rel=1e-9)
    assert_same_tests(result, ht.test(fitted("ols"), closure), ["f", "lr", "kt"])


def test_the_edge_of_a_set_that_is_no_polyhedron_gets_a_warning():
    with pytest.warns(ht.HyptestWarning, match="stops being defined"):
        result = ht.test(fitted("ols"), "a/b >= 1")
    statistic = ht.test(fitted("ols"), "b == 0")["lr"].statistic
    assert result["lr"].statistic == pytest.approx(statistic, rel=1e-9)
    assert result["lr"].pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
    assert "kt" not in result
    assert "stops being defined" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("text", "linear"), [("b^2 == 0", "b == 0"), ("b^3 == 0", "b == 0"), ("a^2 + b^2 == 0", "a = b = 0")]
)
def test_a_multiple_root_has_the_tests_of_its_set_and_only_wald_needs_a_warning(text, linear):
    fit = fitted("ols")
    assert_same_tests(ht.test(fit, text), ht.test(fit, linear), ["f", "lr", "lm"])
    with pytest.warns(ht.HyptestWarning, match="zero or collinear"):
        ht.test(ht.estimates(fit.params, fit.cov), text)


@pytest.mark.parametrize("text", ["(a - 1)*b == 0", "b^2 - 2*b + 1 == 0"])
def test_a_jacobian_that_loses_rank_gets_a_warning(text):
    with pytest.warns(ht.HyptestWarning, match="zero or collinear"):
        ht.test(fitted("ols"), text)


@pytest.mark.parametrize("text", ["a*b == 0", "a/b == 1e9"])
def test_no_warning_where_the_null_is_smooth_near_the_estimates(text):
    assert_same_tests(ht.test(fitted("ols"), text), ht.test(fitted("ols"), "b == 0"), ["lr", "lm"])


@pytest.mark.parametrize("text", ["a/a == 1", "b^2 >= 0", "exp(b) >= 0"])
def test_a_hypothesis_that_always_holds_is_an_error(text):
    with pytest.raises(HypothesisError, match="nothing to test"):
        ht.test(fitted("ols"), text)


def test_an_inequality_that_always_holds_is_dropped():
    result = ht.test(fitted("ols"), "exp(a) >= 0, c >= 0.7")
    assert_same_tests(result, ht.test(fitted("ols"), "c >= 0.7"), ["lr"])
    assert not any("only with equality" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")
@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("b == 1", "b^3 + b == 2", True),
        ("a == b", "log(a/b) == 0", True),
        ("a*b == 1", "a == 1/b", True),
        ("b == 0", "b^2 == 0", True),
        ("b^2 <= 1", "-1 <= b <= 1", True),
        ("a*b >= 0", "a/b >= 0", True),
        ("b == 1", "b^2 == 1", False),
        ("b == -1", "b^2 == 1", False),
        ("a == b", "log(a) == log(b)", False),
        ("a >= b", "a/b >= 1", False),
        ("a*b == 1", "log(a) + log(b) == 0", False),
        ("b == 1", "b == 1.001", False),
    ],
)
def test_same_set(first, second, same):
    estimation = estimation_of(fitted("ols"))
    assert same_set(null_of(estimation, first), null_of(estimation, second)) is same


def test_wald_is_absent_when_a_dropped_restriction_chooses_the_branch():
    """The estimate is near -1, and the set is the point 1: Wald on b^2 == 1 alone would be near 0."""
    fit = ht.ols("y ~ a + b + c", sample(slopes=(0.9, -1.0, 0.5)))
    result = ht.test(fit, "b^2 == 1, b >= 0")
    assert "wald" not in result
    assert_same_tests(result, ht.test(fit, "b == 1"), ["lr", "lm"])
    assert ht.test(fit, "b^2 == 1, b <= 0")["wald"].pvalue == pytest.approx(1)
    alone = ht.estimates(fit.params, fit.cov)
    assert ht.test(alone, "b^2 == 1, b >= 0").statistic == pytest.approx(ht.test(alone, "b == 1").statistic)


def test_inequalities_in_a_box_cox_model_say_that_the_weights_depend_on_units():
    start = {"g": 10, "a": 1, "b": 1, "lam": -1}
    fit = ht.nls("y ~ g + a*boxcox(x1, lam) + b*boxcox(x2, lam)", load("boxcox_x1"), start=start)
    assert any("depend on the units" in note for note in ht.test(fit, "a <= b, lam >= -0.8").notes)


def test_a_power_is_found_as_the_formula_wrote_it():
    fit = ht.ols("y ~ I(k^-1) + I(k^.5)", sample().eval("k = exp(a)"))
    written = ht.test(fit, "I(k^-1) == 0, I(k^.5) == 1")
    assert written.pvalue == ht.test(fit, "beta1 == 0, beta2 == 1").pvalue
