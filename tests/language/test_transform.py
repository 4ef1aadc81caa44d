"""The Box-Cox transform, against mpmath at 120 digits."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hyptest.language import boxcox

X = [1e-8, 0.01, 0.22, 0.999999, 1.0, 1.5, 2.7, 4.5, 100.0, 1e9]


def exact(x, lam, order):
    with mp.workdps(120):
        if lam == 0:
            return float(mp.log(x) ** (order + 1) / (order + 1))
        return float(mp.diff(lambda t: (mp.mpf(x) ** t - 1) / t, lam, order))


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("lam", [0, 1e-15, -1e-9, 1e-5, -0.01, 0.1, 0.33, -0.5, 1, -1, 2, -3])
def test_accuracy(lam, order):
    assert_allclose(boxcox(X, lam, order), [exact(x, lam, order) for x in X], rtol=1e-14, atol=1e-100)


def test_zero_and_negative_values():
    """At x = 0 the transform is -1 / lam for positive lam."""
    assert [boxcox(0, 0.5, order) for order in range(3)] == [-2, 4, -16]
    assert_array_equal(boxcox([0, 0, -1], [0, -1, 2]), [-np.inf, -np.inf, np.nan])
