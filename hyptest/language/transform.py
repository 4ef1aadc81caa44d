"""The Box-Cox transform and its derivatives in lambda."""

from functools import cache
from math import factorial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from hyptest.errors import ArgumentError
from hyptest.language.arrays import Floats

_EXPREL_RADIUS = 1
"""Within this |lam log x|, x^lam - 1 loses digits to cancellation."""
_SERIES_RADIUS = 1.5
"""Within this |lam log x|, the closed form of a derivative loses digits in the same way."""
_SERIES_TERMS = 24
"""The first term left out is below 1.5^24 / 24!, far under rounding error."""


def boxcox(x: ArrayLike, lam: ArrayLike, order: int = 0) -> Floats:
    """The `order`-th derivative in lam of (x^lam - 1) / lam (Box and Cox 1964, equation 1).

    With L = log x, it is L^(order + 1) times the integral of t^order exp(lam L t) over 0 < t < 1, which
    is smooth through lam = 0. It is NaN for x < 0, and finite at x = 0 only where lam > 0.
    """
    if order < 0:
        raise ArgumentError(f"order must be 0 or more, not {order}.")
    x, lam = np.asarray(x, dtype=float), np.asarray(lam, dtype=float)
    with np.errstate(all="ignore"):
        log_x = np.log(x)
        z = lam * log_x
        if order == 0:
            value = np.where(np.abs(z) < _EXPREL_RADIUS, log_x * exprel(z), (x**lam - 1) / lam)
        else:
            value = _closed_form(x, log_x, lam, order)
            if (near := np.abs(z) < _SERIES_RADIUS).any():
                value = np.where(near, log_x ** (order + 1) * _integral_series(z, order), value)
        if (x > 0).all():
            return np.asarray(value)
        at_zero = (-1) ** (order + 1) * np.where(lam > 0, factorial(order) / lam ** (order + 1), np.inf)
        return np.where(x > 0, value, np.where(x == 0, at_zero, np.nan))


def _integral_series(z: Floats, order: int) -> Floats:
    total = np.zeros_like(z)
    for coefficient in _series_coefficients(order):
        total *= z
        total += coefficient
    return total


@cache
def _series_coefficients(order: int) -> tuple[float, ...]:
    return tuple(1 / (factorial(j) * (j + order + 1)) for j in reversed(range(_SERIES_TERMS)))


def _closed_form(x: Floats, log_x: Floats, lam: Floats, order: int) -> Floats:
    """Differentiating lam f = x^lam - 1 gives lam f^(m) = x^lam L^m - m f^(m - 1)."""
    power = x**lam
    value: Floats = (power - 1) / lam
    for m in range(1, order + 1):
        value = (power * log_x**m - m * value) / lam
    return value
