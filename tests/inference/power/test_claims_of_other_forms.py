"""Claims about reduced hypotheses, AR(1) errors and 3SLS, and the doubts that go with them."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import load

import hyptest as ht
from hyptest.data.lagged_response import has_lagged_response
from hyptest.inference.power.moments import root_of_lr


@pytest.fixture
def data():
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 6)), columns=list("abczeu"))
    return frame.assign(y=frame.a + frame.e * frame.a**2, w=frame.z + frame.e + frame.u)


def test_a_robust_test_has_the_same_power_however_it_is_written(data):
    fit = ht.ols("y ~ a + b", data, cov="HC1")
    cubed = ht.test(fit, "a^3 >= 1").power.rules_out(1 - 0.5**3)
    assert cubed.power == pytest.approx(ht.test(fit, "a >= 1").power.rules_out(0.5).power, abs=0.01)


def test_a_sign_that_cannot_occur_gets_no_row(data):
    assert "below" not in str(ht.test(ht.ols("e ~ a + b", data), "a^2 + b^2 == 0"))


def test_three_stages_have_the_power_of_two_when_just_identified(data):
    single = ht.iv("y ~ [w ~ z]", data)
    joint = ht.system({"one": "y ~ w", "two": "b ~ w"}, data, instruments="z")
    size = 3 * single.std_errors["w"]
    expected = ht.test(single, "w == 0").power.rules_out(size).power
    assert ht.test(joint, "one.w == 0").power.rules_out(size).power == pytest.approx(expected, abs=0.02)


def test_the_root_of_lr_for_rho_has_the_moments_of_a_simulation():
    series = signal.lfilter([1], [1, -0.75], np.random.default_rng(0).normal(size=(4000, 350)))[:, 49:]
    now, before = (part - part.mean(axis=1, keepdims=True) for part in (series[:, 1:], series[:, :-1]))
    rho = (now * before).sum(axis=1, keepdims=True) / (before**2).sum(axis=1, keepdims=True)
    roots = np.sqrt(300 * np.log((now - 0.5 * before).var(axis=1) / (now - rho * before).var(axis=1)))
    root, bias, spread = root_of_lr(0.75, 0.5, np.ones((300, 1)))
    assert (root + bias, spread) == pytest.approx((roots.mean(), roots.std()), abs=0.1)


@pytest.mark.filterwarnings("ignore")
def test_a_caveat_is_printed_once_everywhere(data):
    fit = ht.iv("y ~ a + [b ~ z]", data)
    result = ht.test(fit, "b == 0")
    for shown in (result, result.power.rules_out(1), ht.inverse_power(fit, "b == 0")):
        assert str(shown).count("The instruments are weak") == 1


def test_a_transformed_lag_is_found_and_a_shared_trend_is_not(data):
    y, trend = np.exp(data.e.to_numpy()), np.arange(120.0)
    assert has_lagged_response(np.log(y[:-1, None]), y[1:])
    assert not has_lagged_response(trend[:, None], y.cumsum())


def test_nothing_is_ruled_out_where_the_model_cannot_be_fitted():
    """Power is under a half at every size that can be fitted, so the estimates' covariance is no guide."""
    result = ht.test(ht.boxcox("y ~ x1 + x2", load("boxcox_x1"), transform="both"), "lam == 1")
    (positive,) = (line for line in str(result).splitlines() if line.startswith("if lam rises to"))
    assert positive.endswith("never")
    assert "could not be fitted at a deviation larger than" in " ".join(str(result.power).split())
