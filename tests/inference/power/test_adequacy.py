import math

import numpy as np
import pytest
from scipy import stats

import hyptest as ht
from hyptest.errors import ArgumentError

# The mean of 20 observations with standard deviation 1.
MEAN = ht.estimates({"m": 0.1}, [[1 / 20]], nobs=20, df_resid=19)


@pytest.mark.parametrize(
    ("hypothesis", "size", "needed", "power"),
    [
        ("m == 0", 0.25, 209.846589012, 0.185897924412),
        ("m == 0", 0.5, 53.940614297, 0.564504418439),
        ("m == 0", 3, 3.82342806033, 1),
        ("m <= 0", 0.25, 174.517286062, 0.285510362793),
        ("m >= 0", -0.5, 44.679977308, 0.695149338245),
    ],
)
def test_against_power_t_test(hypothesis, size, needed, power):
    """R's power.t.test(type = "one.sample", strict = TRUE), for n at power 0.95 and the power at n = 20."""
    answer = ht.test(MEAN, hypothesis).power.rules_out(size)
    assert answer.nobs_needed == math.ceil(needed)
    assert 20 * answer.sample_ratio == pytest.approx(needed, rel=1e-6)
    assert answer.power == pytest.approx(power, abs=1e-8)
    assert bool(answer) is answer.ruled_out is (needed <= 20)


def test_without_a_sample_size_it_gives_the_textbook_ratio():
    fit = ht.estimates({"a": 0.0, "b": 0.0}, np.diag([1.0, 4.0]))
    answer = ht.test(fit, "b <= 0").power.rules_out({"b": 1})
    assert answer.nobs_needed is None
    assert answer.sample_ratio == pytest.approx((2 * stats.norm.isf(0.05) * 2) ** 2)
    assert "43.3 times as large" in " ".join(str(answer).replace("|", "").split())


def test_every_restriction_must_be_ruled_out():
    power = ht.test(ht.estimates({"a": 0.0, "b": 0.0}, np.diag([1.0, 4.0])), "(a, b) == 0").power
    assert power.rules_out({"a": 5})
    assert not power.rules_out(5)
    assert power.rules_out(5).to_frame()["ruled_out"].tolist() == [True, False]


def test_a_rejection_rules_out_nothing():
    answer = ht.test(MEAN, "m == 3").power.rules_out(10)
    assert not answer
    assert "rejected the null" in str(answer)


@pytest.mark.parametrize("size", [0, np.inf, np.nan, "big", None, [1, 2]])
def test_a_bad_size_is_refused(size):
    with pytest.raises(ArgumentError):
        ht.test(MEAN, "m == 0").power.rules_out(size)
