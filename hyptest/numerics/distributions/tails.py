"""Student's t law, which is the normal law where df is None."""

import numpy as np
from scipy import special

from hyptest.numerics.arrays import TINY, Floats


def t_upper_tail(statistic: Floats | float, df: float | None) -> Floats:
    tail: Floats = special.ndtr(-statistic) if df is None else special.stdtr(df, -statistic)
    return tail


def t_upper_quantile(probability: float, df: float | None) -> float:
    return -float(special.ndtri(probability) if df is None else special.stdtrit(df, probability))


# MERGED: The exact law of a weighted sum of squared standard normals.

# Keeps the saddlepoint's bracket off the pole of the moment generating function at 1/2.
POLE_MARGIN = 1e-12
# Relative, and tighter than quad's default, so it is given more subintervals too.
QUADRATURE_TOLERANCE = 1e-10
MAX_SUBINTERVALS = 200


def probability_below_zero(weights: Floats) -> float:
    """P(sum of weights * z^2 <= 0).

    Inverts the moment generating function along the line through its saddlepoint (Rice 1980),
    which keeps the relative accuracy of a small probability.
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
