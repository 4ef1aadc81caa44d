"""Numerical scores that are collinear but for their errors give no LM test, and regular ones do."""

import warnings

import numpy as np
import pytest
from scipy.special import log_ndtr

import hyptest as ht

N = 150


def _test(loglike, start, hypothesis):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ht.HyptestWarning)
        return ht.test(ht.mle(loglike, start, None), hypothesis)


@pytest.mark.parametrize(("seed", "mean", "offset"), [(0, 0, 0), (1, 12, 0), (2, 300, 0), (1, 0, 1e7)])
def test_a_frontier_without_inefficiency_has_no_lm_test(seed, mean, offset):
    """The score of su is a multiple of the intercept's (Lee and Chesher 1986). An offset adds rounding."""
    rng = np.random.default_rng(seed)
    x = mean + rng.normal(size=N)
    y = 1 + x + 0.3 * np.abs(rng.normal(size=N)) + 0.1 * rng.normal(size=N)

    def frontier(params, data):
        a, b, su, sv = params
        scale = np.hypot(su, sv)
        e = (y - a - b * x) / scale
        return (log_ndtr(e * su / sv) - np.log(scale) - e * e / 2 + offset) - offset

    result = _test(frontier, {"a": 1, "b": 1, "su": 0.3, "sv": 0.1}, "su == 0")
    assert "lm" not in result
    assert any("singular" in note for note in result.notes)


def test_a_score_that_is_only_rounding_error_gives_no_lm_test():
    """The derivative of b^3 is zero at b = 0."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=N)
    y = 1 + 0.3 * x + rng.normal(size=N)
    result = _test(lambda p, _: -((y - p["a"] - p["b"] ** 3 * x) ** 2) / 2, {"a": 1, "b": 0.6}, "b == 0")
    assert "lm" not in result


@pytest.mark.parametrize("mean", [0, 100, 2000])
def test_an_ill_conditioned_regression_keeps_its_lm_test(mean):
    """LM is the explained sum of squares of ones on the scores, whatever the origin of x."""
    rng = np.random.default_rng(0)
    u, z = rng.normal(size=(2, N))
    x, y = mean + u, 0.2 * z + rng.normal(size=N)

    def loglike(params, data):
        a, b, c, d = params
        return -((y - a - b * x - c * x**2 - d * z) ** 2) / 2

    centred = np.column_stack([np.ones(N), u, u**2])
    residuals = y - centred @ np.linalg.lstsq(centred, y)[0]
    scores = np.column_stack([centred, z]) * residuals[:, None]
    expected = scores.sum(axis=0) @ np.linalg.lstsq(scores, np.ones(N))[0]
    result = _test(loglike, dict.fromkeys("abcd", 0.0), "d == 0")
    assert result["lm"].statistic == pytest.approx(expected, rel=1e-4)
    assert not any("singular" in note for note in result.notes)
