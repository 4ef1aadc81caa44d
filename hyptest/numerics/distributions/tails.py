"""Tail probabilities of the t, chi-square and F distributions and of quadratic forms, and their inversion.

Throughout, `df` is the degrees of freedom of an estimated variance. None means that the variance is known, so
that t becomes the normal distribution and F becomes chi-square.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import TINY, Floats


def t_upper_tail(statistic: Floats | float, df: float | None) -> Floats:
    """Return P(T > statistic) for Student's t, or for the standard normal if `df` is None."""
    tail: Floats = special.ndtr(-statistic) if df is None else special.stdtr(df, -statistic)
    return tail


def t_upper_quantile(probability: float, df: float | None) -> float:
    """Return the c with P(T > c) = probability for Student's t, or for the normal if `df` is None."""
    return -float(special.ndtri(probability) if df is None else special.stdtrit(df, probability))


# Keeps the saddlepoint's bracket off the pole of the moment generating function at 1/2.
POLE_MARGIN = 1e-12
# Relative, and tighter than quad's default, so it is given more subintervals too.
QUADRATURE_TOLERANCE = 1e-10
MAX_SUBINTERVALS = 200
# The absolute and relative error of a root: a little above the rounding error of the tail probabilities.
ROOT_TOLERANCE = 1e-14
# Limits the steps that look for a change of sign, and those of Brent's method.
MAX_ROOT_STEPS = 400


def chi_square_tail(degrees: Floats, c: float, df: float | None, upper: bool = True) -> Floats:
    """Return P(chi2(j) >= c) for each j > 0 in `degrees`, or P(j F(j, df) >= c) if `df` is given.

    If not `upper`, return the lower tail instead.
    """
    result: Floats
    if df is None:
        result = (special.gammaincc if upper else special.gammainc)(degrees / 2, c / 2)
    elif c < df:  # Of x and 1 - x, the beta function gets the one that is free of cancellation.
        result = (special.betaincc if upper else special.betainc)(degrees / 2, df / 2, c / (c + df))
    else:
        result = (special.betainc if upper else special.betaincc)(df / 2, degrees / 2, df / (c + df))
    return result


def probability_below_zero(weights: Floats) -> float:
    """Return P(sum_i weights[i] z_i^2 <= 0), for independent standard normal z_i.

    The moment generating function is inverted along the line through its saddlepoint (Rice 1980), which keeps
    the relative accuracy of a small probability.
    """
    from scipy.integrate import quad
    from scipy.optimize import brentq

    if weights.min() >= 0 or weights.max() <= 0:
        return float(weights.max() <= 0)
    if weights.sum() < 0:
        return 1 - probability_below_zero(-weights)
    weights = weights / -weights.min()

    def log_integrand(s: complex) -> complex:
        return complex(-np.log(1 + 2 * s * weights + 0j).sum() / 2 - np.log(s))

    saddle = brentq(lambda s: -np.sum(weights / (1 + 2 * s * weights)) - 1 / s, TINY, 0.5 - POLE_MARGIN)
    width = (2 * np.sum((weights / (1 + 2 * saddle * weights)) ** 2) + saddle**-2) ** -0.5
    peak = log_integrand(saddle).real
    area = quad(
        lambda t: np.exp(log_integrand(saddle + 1j * width * t) - peak).real,
        0,
        np.inf,
        epsrel=QUADRATURE_TOLERANCE,
        limit=MAX_SUBINTERVALS,
    )[0]
    return float(np.exp(peak) * width * area / np.pi)


def increasing_root(
    function: Callable[[float], float], start: float, step: float, low: float = -math.inf
) -> float:
    """Return the root above `low` of an increasing function, which may take infinite values.

    Steps from `start` double until the sign changes, and Brent's method then finds the root.
    """
    from scipy.optimize import brentq

    function = cache(function)  # brentq evaluates the ends of the bracket again.
    near, direction = start, -math.copysign(1.0, function(start))
    for _ in range(MAX_ROOT_STEPS):
        far = max(near + direction * step, low)
        if direction * function(far) >= 0:
            return float(
                brentq(function, near, far, xtol=ROOT_TOLERANCE, rtol=ROOT_TOLERANCE, maxiter=MAX_ROOT_STEPS)
            )
        if math.isnan(function(far)):
            break
        if far == low:  # The root is within rounding error of the limit.
            return low
        near, step = far, 2 * step
    raise ConvergenceError("A quantile could not be found. Use a less extreme level or probability.")
