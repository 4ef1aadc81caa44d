"""The chi-bar-square distribution, its F form, and bounds on it that need no weights.

With weights w, P(T >= c) = sum_k w[k] P(chi2(k) >= c), where chi2(0) is the point mass at zero.
"""

import math
import sys
from collections.abc import Callable
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hyptest._arguments import checked_df, checked_floats, checked_probability, checked_restriction_count
from hyptest._phrases import notebook_html
from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.tails import chi_square_tail, increasing_root

LOG_LARGEST = math.log(sys.float_info.max)
# A root this close to LOG_LARGEST is the jump to infinity, and no true quantile.
OVERFLOW_MARGIN = 1e-9
# The first step in the logarithm of a quantile: short, since the start is a chi-square approximation.
LOG_QUANTILE_STEP = 0.1
# The floating-point error allowed in a weight.
WEIGHT_ROUNDING = 1e-12
# Weights whose sum is this near 1 are accepted without asking how they were rounded.
SUM_TOLERANCE = 1e-6
# A sum this near 1 is off by floating-point error alone, so the weights are kept exactly as given.
SUM_ROUNDING = 1e-14
# Weights copied from print have this many decimals. With fewer, rounding could hide a missing weight.
PRINTED_DECIMALS = range(3, 8)


class ChiBarSquare:
    """A mixture of chi-square distributions: that of a statistic T that tests inequalities (Wolak 1989).

    The examples of its own members continue this one.

    Parameters
    ----------
    weights : array
        Entry k is the weight of k degrees of freedom. Weights that miss a sum of 1 only because they were
        rounded for print are rescaled.
    df : float, optional
        The degrees of freedom of an estimated variance. Each P(chi2(k) >= c) then becomes P(F(k, df) >= c /
        k).

    Examples
    --------
    >>> import hyptest as ht
    >>> mixture = ht.ChiBarSquare([0.25, 0.5, 0.25])
    >>> print(mixture)
    Mixture of chi-square(k) for k = 0 to 2, with weights 0.25, 0.5, 0.25
    """

    def __init__(self, weights: ArrayLike, df: float | None = None) -> None:
        self._weights = _checked_weights(weights)
        self._df = checked_df(df)
        used = np.flatnonzero(self._weights[1:]) + 1
        self._degrees = used.astype(np.float64)
        self._shares = self._weights[used]
        self._atom = float(self._weights[0])
        self._mass = float(self._shares.sum())

    @property
    def weights(self) -> Floats:
        """The weights of 0, 1, 2, ... degrees of freedom.

        Examples
        --------
        >>> mixture.weights.tolist()
        [0.25, 0.5, 0.25]
        """
        return self._weights

    @property
    def df(self) -> float | None:
        """The degrees of freedom of the estimated variance, or None.

        Examples
        --------
        >>> ht.ChiBarSquare([0.5, 0.5], df=20).df
        20.0
        """
        return self._df

    def __repr__(self) -> str:
        weights = ", ".join(f"{weight:.6g}" for weight in self._weights)
        return f"ChiBarSquare([{weights}]{'' if self._df is None else f', df={self._df:g}'})"

    def __str__(self) -> str:
        distribution = "chi-square(k)" if self._df is None else f"k * F(k, {self._df:g})"
        weights = ", ".join(f"{weight:.4g}" for weight in self._weights)
        return f"Mixture of {distribution} for k = 0 to {len(self._weights) - 1}, with weights {weights}"

    def _repr_html_(self) -> str:
        return notebook_html(str(self))

    @overload
    def sf(self, c: float) -> float: ...
    @overload
    def sf(self, c: Floats | list[float]) -> Floats: ...
    def sf(self, c: ArrayLike) -> float | Floats:
        """Give P(T >= c), the p-value.

        Parameters
        ----------
        c : float or array
            The statistic.

        Returns
        -------
        float or numpy.ndarray
            The probability, which is 1 at c = 0.

        Examples
        --------
        >>> round(mixture.sf(5.0), 4)
        0.0332
        """
        return _each(lambda x: 1.0 if x <= 0 else min(self._tail(x, upper=True), 1.0), c, "c")

    @overload
    def cdf(self, c: float) -> float: ...
    @overload
    def cdf(self, c: Floats | list[float]) -> Floats: ...
    def cdf(self, c: ArrayLike) -> float | Floats:
        """Give P(T <= c).

        Parameters
        ----------
        c : float or array
            The statistic.

        Returns
        -------
        float or numpy.ndarray
            The probability, which is `weights[0]` at c = 0.

        Examples
        --------
        >>> mixture.cdf([0.0, 5.0]).round(4).tolist()
        [0.25, 0.9668]
        """
        return _each(lambda x: 0.0 if x < 0 else min(self._atom + self._tail(x, upper=False), 1.0), c, "c")

    @overload
    def isf(self, p: float) -> float: ...
    @overload
    def isf(self, p: Floats | list[float]) -> Floats: ...
    def isf(self, p: ArrayLike) -> float | Floats:
        """Give the critical value.

        Parameters
        ----------
        p : float or array
            The significance level.

        Returns
        -------
        float or numpy.ndarray
            The c with P(T > c) = p. It is 0 from p = 1 - `weights[0]` up.

        Examples
        --------
        >>> round(mixture.isf(0.05), 3)
        4.231
        """
        return _each(lambda x: self._quantile(1 - self._atom - _in_unit_interval(x), x), p, "p")

    @overload
    def ppf(self, p: float) -> float: ...
    @overload
    def ppf(self, p: Floats | list[float]) -> Floats: ...
    def ppf(self, p: ArrayLike) -> float | Floats:
        """Give the quantile.

        Parameters
        ----------
        p : float or array
            The probability.

        Returns
        -------
        float or numpy.ndarray
            The smallest c with P(T <= c) >= p. It is 0 up to p = `weights[0]`.

        Examples
        --------
        >>> round(mixture.ppf(0.95), 3)
        4.231
        """
        return _each(lambda x: self._quantile(_in_unit_interval(x) - self._atom, 1 - x), p, "p")

    def _tail(self, c: float, upper: bool) -> float:
        """Return P(T > c) if `upper`, and otherwise P(0 < T <= c)."""
        return float(self._shares @ chi_square_tail(self._degrees, c, self._df, upper))

    def _quantile(self, below: float, above: float) -> float:
        """Return the c with P(0 < T <= c) = below and P(T > c) = above, solved in the smaller tail."""
        if below <= 0 or min(below, above) >= self._mass:
            return 0.0
        if above == 0:
            return math.inf
        upper = above <= below
        target = above if upper else below

        def excess(log_c: float) -> float:
            found = self._tail(_exp(log_c), upper)
            gap = math.log(found) - math.log(target) if found > 0 else -math.inf
            return -gap if upper else gap

        mean = float(self._shares @ self._degrees) / self._mass
        inverse = special.gammainccinv if upper else special.gammaincinv
        start = 2 * inverse(mean / 2, min(target / self._mass, 0.5))
        log_c = increasing_root(excess, math.log(max(start, sys.float_info.min)), step=LOG_QUANTILE_STEP)
        return math.inf if log_c > LOG_LARGEST - OVERFLOW_MARGIN else math.exp(log_c)


def bounding_distributions(
    inequalities: int, equalities: int = 0, df: float | None = None
) -> tuple[ChiBarSquare, ChiBarSquare]:
    """Return the mixtures that bound the null distribution, whatever the covariance of the estimates.

    With m equalities and p inequalities, the lower one mixes m and m + 1 degrees of freedom equally, and the
    upper one m + p - 1 and m + p (Kodde and Palm 1986; Wolak 1989, equations 19 and 20).
    """
    lower, upper = np.zeros((2, equalities + inequalities + 1))
    for weights, fewest in (lower, equalities), (upper, equalities + max(inequalities - 1, 0)):
        weights[fewest : fewest + 2] = 0.5 if inequalities else 1.0
    return ChiBarSquare(lower, df), ChiBarSquare(upper, df)


def kodde_palm_bounds(q: int, alpha: float = 0.05) -> tuple[float, float]:
    """Bound the critical value of a test of inequalities, whatever their covariance (Kodde and Palm 1986).

    Parameters
    ----------
    q : int
        The number of inequalities.
    alpha : float, default 0.05
        The significance level.

    Returns
    -------
    tuple of float
        The lower and the upper bound. Between them, the verdict depends on the weights.

    Examples
    --------
    >>> import hyptest as ht
    >>> [round(bound, 3) for bound in ht.kodde_palm_bounds(3)]
    [2.706, 7.045]
    """
    lower, upper = bounding_distributions(checked_restriction_count(q))
    alpha = checked_probability(alpha, "alpha")
    return lower.isf(alpha), upper.isf(alpha)


def _exp(x: float) -> float:
    """Return exp(x), or infinity where that would overflow."""
    return math.exp(x) if x < LOG_LARGEST else math.inf


def _each(function: Callable[[float], float], values: ArrayLike, name: str) -> float | Floats:
    """Apply a scalar function to a number or to each element of an array. NaN stays NaN."""
    array = checked_floats(values, name)
    results = [x if math.isnan(x) else function(x) for x in array.ravel().tolist()]
    return np.array(results, dtype=np.float64).reshape(array.shape) if array.ndim else results[0]


def _in_unit_interval(p: float) -> float:
    """Return p, after checking that it is a probability."""
    if not 0 <= p <= 1:
        raise ArgumentError(f"p must be a probability between 0 and 1, not {p:g}. Write 5% as 0.05.")
    return p


def _checked_weights(weights: ArrayLike) -> Floats:
    """Return the user's weights as a read-only array that sums to 1, or raise if they are invalid."""
    values = checked_floats(weights, "weights")
    if values.ndim != 1 or not values.size:
        raise ArgumentError(
            "weights must be a flat list, one entry for each of 0, 1, 2, ... degrees of freedom. "
            "To get them from a covariance matrix, call chibar_weights."
        )
    total = float(values.sum())
    if not math.isfinite(total) or values.min() < -WEIGHT_ROUNDING:
        raise ArgumentError("weights are probabilities: each must be finite and at least 0.")
    if abs(total - 1) > SUM_TOLERANCE and abs(total - 1) > _rounding_allowance(values):
        raise ArgumentError(
            f"weights must sum to 1, and these sum to {total:.7g}, which rounding to three or more decimals "
            "does not explain. Check that none is missing, starting with that of 0 degrees of freedom."
        )
    if abs(total - 1) > SUM_ROUNDING:
        values /= total
    values = np.maximum(values, 0.0)
    values.flags.writeable = False
    return values


def _rounding_allowance(values: Floats) -> float:
    """Return how far from 1 the weights could sum because they were rounded for print."""
    for decimals in PRINTED_DECIMALS:
        if np.abs(values - values.round(decimals)).max() < WEIGHT_ROUNDING:
            return len(values) * 0.5 * 10.0**-decimals + WEIGHT_ROUNDING
    return 0.0
