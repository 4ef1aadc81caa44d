import pickle

import numpy as np
import pandas as pd
import pytest
from likelihoods import paper_fit, paper_sample
from scipy import special

import hyptest as ht
from hyptest.errors import ArgumentError

POINT = {"gamma": 9.0, "beta1": 1.5, "beta2": 0.0, "lam": -1.0, "sigma2": 1.2}


@pytest.fixture(scope="module")
def fit():
    return paper_fit(paper_sample(0))


@pytest.mark.parametrize(
    ("hypothesis", "options"),
    [
        ("beta2 == 0", {}),
        ("beta2^3 == 1", {"hold": ["lam", "beta1"], "information": "opg"}),
        ("beta2 <= 0.2, beta1 <= 0.5", {"alpha": 0.1}),
        ("beta2 == 0", {"point": POINT}),
    ],
)
def test_it_is_the_test_that_test_gives(fit, hypothesis, options):
    alone = ht.c_alpha(fit, hypothesis, **options)
    assert alone["c_alpha"] == ht.test(fit, hypothesis, **options)["c_alpha"]
    assert pickle.loads(pickle.dumps(alone)).pvalue == alone.pvalue


def test_it_prints_and_goes_into_a_report(fit):
    result = ht.c_alpha(fit, "beta2 == 1")
    assert "holds lam" in str(result.details())
    assert "Invariance, nonlinear models" in ht.report(fit, result).to_html()


def test_in_a_linear_model_it_is_lm():
    ols = ht.ols("y ~ x1 + x2", paper_sample(0), cov="HC1")
    assert ht.c_alpha(ols, "x1 == x2").statistic == pytest.approx(ht.test(ols, "x1 == x2")["lm"].statistic)


def test_a_logit_uses_the_nearest_point_of_the_null():
    """Equation 2.8 of Dagenais and Dufour (1991), at the minimum distance estimate."""
    data = paper_sample(0)
    logit = ht.glm("I(y > 7) ~ x1 + x2", data, family="logit")
    theta, x = logit.params.to_numpy(), np.column_stack([np.ones(50), data[["x1", "x2"]]])

    def inverse_information(mean):
        return np.linalg.inv(x.T * (mean * (1 - mean)) @ x)

    covariance = inverse_information(special.expit(x @ theta))
    mean = special.expit(x @ (theta - covariance[2] * theta[2] / covariance[2, 2]))
    inverse = inverse_information(mean)
    result = ht.c_alpha(logit, "x2 == 0")
    assert result.statistic == pytest.approx((inverse @ x.T @ ((data.y > 7) - mean))[2] ** 2 / inverse[2, 2])
    assert not result["c_alpha"].invariant


def test_it_needs_a_model_and_one_estimate(fit):
    with pytest.raises(ArgumentError, match="no C"):
        ht.c_alpha(ht.estimates({"b": 1.0}, [[1.0]]), "b == 0")
    with pytest.raises(ArgumentError, match="either hold= or point="):
        ht.c_alpha(fit, "beta2 == 0", hold=["lam"], point=POINT)


def _sample():
    rng = np.random.default_rng(0)
    x, z, g = rng.uniform(1, 5, 80), rng.uniform(1, 3, 80), rng.integers(2, size=80)
    y = 2 + np.log(x) * (1 + 0.5 * z) + 2 * z + 0.3 * rng.standard_normal(80)
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": z, "g": g, "h": 1 - g, "v": y + rng.normal(size=80)})


def _ols(formula):
    return lambda data: ht.ols(formula, data)


def _nls(formula, names):
    return lambda data: ht.nls(formula, data, start=dict.fromkeys(names, 1.0))


@pytest.mark.parametrize(
    ("model", "hypothesis", "hold", "invariant"),
    [
        (_ols("y ~ log(x) * z"), "`log(x):z` == 0", ["z"], False),
        (_ols("y ~ log(x) + w + log(x):z"), "`log(x):z` == 0", ["w"], False),
        (_ols("y ~ log(x) + I(log(x)^2)"), "beta2 == 0", ["log(x)"], False),
        (_ols("y ~ 0 + g + h + log(x)"), "log(x) == 0", ["g"], False),
        (_ols("y ~ log(x) * C(g)"), "beta3 == 0", ["beta2"], False),
        (
            lambda data: ht.system({"a": "y ~ log(x) * z", "b": "v ~ z"}, data),
            "`a.log(x):z` == 0",
            ["a.z"],
            False,
        ),
        (_nls("y ~ a + b*log(x)*z + exp(c)*z", "abc"), "b == 0", None, False),
        (_nls("y ~ a + b*log(x)*z^d + exp(c)*z^d", "abcd"), "b == 0", None, False),
        (_nls("y ~ a + b*x^c + d*z", "abcd"), "d == 0", None, True),
        (_ols("y ~ x * z"), "x:z == 0", ["z"], True),
        (_ols("y ~ log(x) + z + I(1 / (1 + z))"), "log(x) == 0", ["z"], True),
    ],
)
def test_it_is_marked_invariant_where_new_units_leave_it_alone(model, hypothesis, hold, invariant):
    data = _sample()
    first, second = (
        ht.c_alpha(model(data.assign(x=k * data.x)), hypothesis, hold=hold, information="opg")["c_alpha"]
        for k in (1, 2)
    )
    assert first.invariant == second.invariant == invariant
    assert np.isclose(first.statistic, second.statistic) == invariant
