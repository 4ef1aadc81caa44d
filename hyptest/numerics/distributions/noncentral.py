"""The power of chi-square, F, normal and t tests, and its inverse (Andrews 1989).

scipy's noncentral distribution functions return NaN in parts of the range and have no upper tails, so the
probabilities here are sums of positive terms over the central distributions.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from hyptest._arguments import checked_df, checked_probability, checked_restriction_count
from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.chibar import ChiBarSquare
from hyptest.numerics.distributions.tails import chi_square_tail, increasing_root

# A normal tail underflows beyond this many standard deviations.
NORMAL_RANGE = 39.0
SCORES = np.arange(-NORMAL_RANGE, NORMAL_RANGE + 1)
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)
# Further edges of the quadrature's panels, for the long left tail that log s^2 has when df is small.
LEFT_TAIL_EDGES = -np.exp(np.arange(5.0))
# A power equals the test's level within these relative errors: of rounding, and of a size from quadrature.
SAME_AS_LEVEL = 1e-14
SAME_AS_COMPUTED_SIZE = 1e-11
# The search for a power starts this far above its lower limit, where the power curve is flat.
START_MARGIN = 0.5
# The search's first step, relative to the start. It is short, since the start is a normal approximation.
FIRST_STEP = 0.1
# A longer distance from the null is cut to this, so that its square does not overflow.
LARGEST_LENGTH = 1e150
# Above this Poisson mean the terms are many and smooth, so they are sampled, this many deviations apart.
LARGEST_SUMMED_MEAN = 1e4
SAMPLING_STEP = 0.25
# With a small mean, the Poisson right tail is longer than its standard deviation suggests.
EXTRA_POISSON_TERMS = 20
# Enough terms of the deviance's series for its largest argument, NORMAL_RANGE / sqrt(LARGEST_SUMMED_MEAN).
DEVIANCE_POWERS = np.arange(2.0, 40.0)


def power_constant(q: int, alpha: float, p: float, df: float | None = None) -> float:
    """Find how many standard errors from the null a test of equalities has power p (Andrews 1989).

    Parameters
    ----------
    q : int
        The number of restrictions.
    alpha : float
        The significance level.
    p : float
        The probability of rejecting, at least the significance level and below 1.
    df : float, optional
        The denominator degrees of freedom of an F test. Without it, the test is chi-square.

    Returns
    -------
    float
        Andrews' lambda. Its square is the noncentrality parameter.

    Examples
    --------
    >>> import hyptest as ht
    >>> round(ht.power_constant(1, 0.05, 0.95), 3)
    3.605
    """
    q, alpha, p, df = (
        checked_restriction_count(q),
        checked_probability(alpha, "alpha"),
        checked_probability(p, "p"),
        checked_df(df),
    )
    if math.isclose(p, alpha, rel_tol=SAME_AS_LEVEL):
        return 0.0
    if p < alpha:
        raise ArgumentError(
            f"The power of a test is never below its level, so it cannot be p = {p:g} at alpha = {alpha:g}. "
            "Choose p between alpha and 1."
        )
    return _power_constant(q, alpha, p, df)


def power_at(q: int, alpha: float, length: float, df: float | None = None) -> float:
    """Return the power of a test of q equalities at `length` standard errors from the null.

    The noncentrality parameter is `length` squared. This is the inverse of `power_constant`.
    """
    df = checked_df(df)
    critical = _critical_value(checked_restriction_count(q), checked_probability(alpha, "alpha"), df)
    if not math.isfinite(length):
        return math.nan if math.isnan(length) else 1.0
    return _noncentral_tail(q, critical, length, df, upper=True)


def t_test_power(threshold: float, shift: float, df: float | None = None, two_sided: bool = False) -> float:
    """Return P(T > threshold), or P(|T| > threshold), for a t statistic with noncentrality `shift`.

    If `df` is None, T is normal with mean `shift`.
    """
    df = checked_df(df)
    if two_sided:
        return min(_t_tail(threshold, shift, df) + _t_tail(threshold, -shift, df), 1.0)
    return _t_tail(threshold, shift, df)


def shift_for_power(threshold: float, p: float, df: float | None = None, two_sided: bool = False) -> float:
    """Return the noncentrality at which `t_test_power` is p: the positive one for a two-sided test."""
    p, df = checked_probability(p, "p"), checked_df(df)
    start = threshold + float(special.ndtri(p))
    if df is None and not two_sided:
        return start
    if two_sided:
        size = t_test_power(threshold, 0.0, df, two_sided=True)
        if math.isclose(p, size, rel_tol=SAME_AS_COMPUTED_SIZE):
            return 0.0
        if p < size:
            raise ArgumentError(
                f"The power of a two-sided test is never below its level, {size:g}, so it cannot be p = "
                f"{p:g}. Choose p between the level and 1."
            )

    def probability(shift: float, upper: bool) -> float:
        far_side = _t_tail(threshold, -shift, df) if two_sided else 0.0
        if upper:
            return _t_tail(threshold, shift, df) + far_side
        return _t_tail(-threshold, -shift, df) - far_side

    return _solve_power(probability, p, start, low=0.0 if two_sided else -math.inf)


@lru_cache(maxsize=256)
def _critical_value(q: int, alpha: float, df: float | None) -> float:
    """Return the critical value of chi2(q), or of q F(q, df), at level alpha."""
    return ChiBarSquare(np.arange(q + 1) == q, df).isf(alpha)


@lru_cache(maxsize=256)
def _power_constant(q: int, alpha: float, p: float, df: float | None) -> float:
    """Compute `power_constant` for arguments that have been checked."""
    critical = _critical_value(q, alpha, df)
    start = math.sqrt(max(critical - q + 1, 0.0)) + float(special.ndtri(p))
    return _solve_power(lambda length, upper: _noncentral_tail(q, critical, length, df, upper), p, start, 0.0)


def _solve_power(probability: Callable[[float, bool], float], p: float, start: float, low: float) -> float:
    """Return the x above `low` at which the power is p, searching from `start`.

    `probability(x, upper)` is the power if `upper`, and otherwise its complement.
    """
    upper = p <= 0.5
    target = special.ndtri(p)

    def excess(x: float) -> float:  # Power is nearly linear on the probit scale.
        score = special.ndtri(min(max(probability(x, upper), 0.0), 1.0))
        return float((score if upper else -score) - target)

    return increasing_root(
        excess, max(start, low + START_MARGIN), step=FIRST_STEP * (1 + abs(start)), low=low
    )


def _noncentral_tail(q: int, critical: float, length: float, df: float | None, upper: bool) -> float:
    """Return a tail probability of the noncentral chi2(q), or of q F(q, df), at `critical`.

    It mixes central distributions with q + 2j degrees of freedom, where j is Poisson with mean length^2 / 2.
    """
    counts, shares = _poisson(min(abs(length), LARGEST_LENGTH) ** 2 / 2)
    return min(float(shares @ chi_square_tail(q + 2 * counts, critical, df, upper)), 1.0)


def _poisson(mean: float) -> tuple[Floats, Floats]:
    """Return points and probabilities that give the expectation of a smooth function of a Poisson count."""
    spread = math.sqrt(mean)
    if mean < LARGEST_SUMMED_MEAN:
        first = max(math.floor(mean - NORMAL_RANGE * spread), 0)
        counts = np.arange(first, mean + NORMAL_RANGE * spread + EXTRA_POISSON_TERMS, dtype=float)
        logs = special.xlogy(counts, mean) - special.gammaln(counts + 1)
    else:
        # Terms this smooth can be sampled. Stirling's series avoids subtracting huge logarithms.
        relative = np.arange(-NORMAL_RANGE, NORMAL_RANGE, SAMPLING_STEP) / spread
        counts = mean * (1 + relative)
        deviance = (-relative[:, None]) ** DEVIANCE_POWERS @ (1 / (DEVIANCE_POWERS * (DEVIANCE_POWERS - 1)))
        logs = -mean * deviance - np.log1p(relative) / 2 - 1 / (12 * counts)
    shares = np.exp(logs - logs.max())
    return counts, shares / shares.sum()


def _t_tail(threshold: float, shift: float, df: float | None) -> float:
    """Return P(T > threshold) for a noncentral t.

    It is E Phi(shift - threshold * s) with df * s^2 ~ chi2(df), found by quadrature over v = log s^2.
    """
    if df is None or threshold == 0 or not math.isfinite(shift - threshold):
        return float(special.ndtr(shift - threshold))
    edges = _panel_edges(threshold, shift, df)
    half_widths = np.diff(edges)[:, None] / 2
    v = edges[:-1, None] + half_widths * (1 + NODES)
    density = half_widths * NODE_WEIGHTS * np.exp(df / 2 * (v - np.expm1(v)))
    return float((density * special.ndtr(shift - threshold * np.exp(v / 2))).sum() / density.sum())


def _panel_edges(threshold: float, shift: float, df: float) -> Floats:
    """Return the ends of `_t_tail`'s quadrature intervals in v, within which its integrand changes gently."""
    steps = SCORES[SCORES >= 0] * math.sqrt(2 / df)
    steps += steps**2 / 2
    products = np.concatenate(
        [math.copysign(1, threshold) * shift + SCORES, np.exp(-np.arange(-2, NORMAL_RANGE))]
    )
    turns = 2 * (np.log(products[products > 0]) - math.log(abs(threshold)))
    edges = np.concatenate([-steps, np.log1p(steps), turns, LEFT_TAIL_EDGES])
    return np.unique(np.clip(edges, -steps[-1], math.log1p(steps[-1])))
