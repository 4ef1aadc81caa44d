"""The reference is the definition: the bootstrap test keeps each end, and rejects just beyond it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hyptest as ht


def sample(rows=120):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, 4)), columns=["a", "b", "noise", "e"])
    data = data.assign(g=rng.integers(14, size=rows), h=np.arange(rows) % 6, w=rng.uniform(0.5, 2, rows))
    return data.assign(y=1 + data.a + 2 * data.b + data.e, z=data.a + rng.normal(size=rows))


def assert_inverts(fit, expression, **options):
    estimate = fit.estimate(expression, **options)
    assert estimate.interval == estimate.bootstrap_interval
    for end, outwards in zip(estimate.interval, (-1e-5, 1e-5), strict=True):
        assert not ht.test(fit, f"{expression} == {end}", **options).reject
        assert ht.test(fit, f"{expression} == {end + outwards * estimate.std_error}", **options).reject


@pytest.mark.parametrize(
    ("formula", "options", "scheme"),
    [
        ("y ~ a + b", {"cluster": "g"}, None),
        ("y ~ a + b", {"cluster": "h", "weights": "w"}, None),
        ("y ~ a + b | h", {"cluster": "g"}, None),
        ("y ~ a + b", {"cov": "HC3"}, None),
        ("y ~ a + b", {"lags": 2}, None),
        ("y ~ 0 + a + b", {"weights": "w"}, "residual"),
        ("y ~ a + b", {"cov": "ml"}, "parametric"),
    ],
)
def test_least_squares(formula, options, scheme):
    fit = ht.ols(formula, sample(), **options)
    assert_inverts(fit, "2 * a - b + 1", bootstrap=199, seed=4, scheme=scheme, alpha=0.1)


@pytest.mark.filterwarnings("ignore::hyptest.HyptestWarning")
def test_with_draws_that_fail():
    fit = ht.ols("y ~ a + b", sample(), cluster=["g", "h"])
    assert_inverts(fit, "a", bootstrap=199)
    assert any("Estimation failed" in note for note in fit.estimate("a", bootstrap=199).notes)


def test_by_search():
    assert_inverts(ht.ols("y ~ a + b", sample(), cluster="g"), "exp(a)", bootstrap=99)
    assert_inverts(ht.glm("I(1 * (y > 1)) ~ a", sample(), family="logit"), "a", bootstrap=19)


def test_a_ratio_whose_denominator_may_be_zero():
    fit = ht.ols("y ~ a + b + w", sample(), cluster="g")
    assert not ht.test(fit, "w == 0", bootstrap=99).reject
    estimate = fit.estimate("a / w", bootstrap=99)
    assert estimate.interval == (-np.inf, np.inf)
    assert any("also rejects the values" in note for note in estimate.notes)


def test_two_clusters_rule_out_nothing():
    """A sixth of Webb's draws give both clusters the same weight, and so reproduce the statistic."""
    estimate = ht.ols("y ~ a", sample().eval("half = g % 2"), cluster="half").estimate("a", bootstrap=199)
    assert estimate.interval == (-np.inf, np.inf)
    assert any("unbounded" in note for note in estimate.notes)


def test_it_leads_the_printout_only_when_asked_for():
    fit = ht.ols("y ~ a + b", sample(), cluster="g")
    text = str(pickle.loads(pickle.dumps(fit.estimate("a", bootstrap=99))))
    assert text.index("Bootstrap") < text.index("Delta method")
    assert fit.estimate("a").bootstrap_interval is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": 5}, "number of draws"),
        ({"bootstrap": 19, "alpha": 0.01}, "Take more"),
        ({"scheme": "wild"}, "Add bootstrap"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ht.ArgumentError, match=message):
        ht.ols("y ~ a", sample()).estimate("a", **options)
