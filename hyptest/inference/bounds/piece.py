"""Cox and Shi's (2023) subvector test of one polyhedron, and the values that it does not reject.

The statistic is the least Wald distance over the parameters and the unknowns. Its degrees of freedom are the
rank of the rows that bind, once the unknowns are eliminated from them.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from hyptest.errors import CovarianceError
from hyptest.inference.cox_shi import ConditionalDistribution, conditional_df, tau
from hyptest.inference.inversion import ConfidenceSet, Interval, invert_test
from hyptest.models.estimation import Estimation
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.subvector import Nearest, SubvectorSet

# A distance below this many standard errors is rounding error.
NO_DISTANCE = 1e-8
# The ends of a set are found to within about this many standard errors.
END_TOLERANCE = 1e-8
# Where the decision is in doubt, values are tried at distances this many standard errors apart, closer where
# the rank changes, and at least so many times across the span.
_COARSE, _FINE, _LEAST_TRIES = 0.2, 0.01, 32
# Two rows whose correlation is this close to 1 are the same row.
_PARALLEL = 1e-10
# The multiples of the target's unit that are tried, in turn, beyond the values that fit best.
_STEPS = (3.0 ** np.arange(60)).tolist()
_SMALLEST_PVALUE = 1e-300


def degrees_of_freedom(fit: Estimation) -> float | None:
    """Return the fit's degrees of freedom. With G clusters, one that has none, as a stack, gets G - 1."""
    if fit.df is not None:
        return fit.df
    counts = fit.covariance_estimator.dependence.simplified().cluster_counts
    return min(counts) - 1 if counts else None


class PieceTest:
    """The test that the target has a given value, and that the parameters lie in one polyhedron."""

    def __init__(self, estimation: Estimation, rows: SubvectorSet, alpha: float) -> None:
        self.estimation, self.rows, self.alpha = estimation, rows, alpha
        self._nearest: dict[float, Nearest] = {}

    @cached_property
    def alone(self) -> "PieceTest":
        """The test of the assumptions alone, which is the same at every value."""
        return PieceTest(self.estimation, self.rows.with_free_target, self.alpha)

    def nearest(self, value: float = 0.0) -> Nearest:
        if value not in self._nearest:
            self._nearest[value] = self.rows.nearest(value)
        return self._nearest[value]

    def pvalue(self, value: float = 0.0, *, is_exact: bool = True) -> float:
        """Return the p-value. Unless it `is_exact`, it is only sure to be on the right side of alpha."""
        nearest = self.nearest(value)
        pvalue = self._unrefined(nearest, len(nearest.binding))
        if len(nearest.binding) != 1 or pvalue in (0, 1):
            return pvalue
        if not (is_exact or self.alpha < pvalue <= 2 * self.alpha):
            return pvalue / 2
        return pvalue / (2 * float(special.ndtr(self._tau(value, nearest))))

    def excess(self, value: float) -> float:
        """Return the p-value as a normal quantile, less that of alpha. It is nearly linear in the value."""
        pvalue = max(self.pvalue(value, is_exact=False), _SMALLEST_PVALUE)
        return float(special.ndtri(self.alpha / 2) - special.ndtri(pvalue / 2))

    def _unrefined(self, nearest: Nearest, rank: int) -> float:
        """Return the tail of the chi-square or F distribution with `rank` degrees of freedom."""
        if not NO_DISTANCE < nearest.distance < np.inf:
            return float(nearest.distance < np.inf)
        fit = self.estimation
        try:
            df, scale = conditional_df(fit, nearest.binding, rank, degrees_of_freedom(fit))
        except CovarianceError:
            if rank == len(nearest.binding):
                raise
            return self._unrefined(nearest, rank - 1)  # CR2 cannot test so many rows at once.
        if df and fit.covariance_estimator.cluster_counts and not fit.has_effective_df:
            # A covariance from few clusters makes the statistic Hotelling's T-square. F rejects too often.
            eta, df = df, max(df - rank + 1, 1)
            scale = df / eta
        return ConditionalDistribution(rank, df, scale=scale).sf(nearest.distance**2)

    def _tau(self, value: float, nearest: Nearest) -> float:
        """Return tau, the radius of the largest ball in the set that touches its border at `nearest`."""
        rows = self.rows
        if rows.on_unknowns.any():
            return rows.radius(value, nearest)
        normals, lengths = unit_rows(rows.on_noise)
        outwards = -nearest.point / nearest.distance
        others = normals.any(axis=1) & (normals @ outwards < 1 - _PARALLEL)
        margins = (rows.slack - rows.on_target * value) / lengths - normals @ nearest.point
        return tau(outwards, normals[others], np.where(margins > NO_DISTANCE, margins, 0.0)[others])

    def _is_too_far(self, nearest: Nearest) -> bool:
        """Return whether the test rejects at this distance, however many rows bind."""
        return self._unrefined(nearest, self.rows.on_noise.shape[1]) <= self.alpha

    @property
    def may_accept(self) -> bool:
        """Whether the polyhedron is near enough to the estimates that some value might not be rejected."""
        return not self._is_too_far(self.alone.nearest())

    @cached_property
    def best_values(self) -> Interval:
        """The values with the least distance, which are the estimated bounds if that distance is zero."""
        point = self.alone.nearest().point
        low, high = sorted(self.rows.extreme_target(sign, point) for sign in (-1, 1))
        return low, high

    def _span(self) -> tuple[list[float], Interval]:
        """Return ascending values around all that may be accepted, and any limits that the assumptions set.

        The distance is convex in the value, so it only grows beyond the `best_values`.
        """
        finite = [end for end in self.best_values if np.isfinite(end)] or [0.0]
        values, limits = [*finite, sum(finite) / len(finite)], [-np.inf, np.inf]
        for side, sign in enumerate((-1, 1)):
            start, is_flat = finite[-side], np.isinf(self.best_values[side])
            for step in _STEPS[:6] if is_flat else _STEPS:
                value = start + sign * step * self.rows.unit
                if np.isinf(self.nearest(value).distance):
                    value = limits[side] = self.rows.extreme_target(sign)
                values.append(value)
                if value == limits[side] or self._is_too_far(self.nearest(value)):
                    break
        return sorted(set(values)), (limits[0], limits[1])

    def lies_within(self, found: ConfidenceSet) -> bool:
        """Return whether every value that the test may accept is already in one interval of `found`."""
        low, high = self.best_values
        return any(
            start <= low
            and high <= end
            and all(np.isinf(value) or self._is_too_far(self.nearest(value)) for value in (start, end))
            for start, end in found.pieces
        )

    def accepted(self) -> list[Interval]:
        """Return the values that the test does not reject, as intervals."""
        (values, (least, most)), unit = self._span(), self.rows.unit
        widest = (values[-1] - values[0]) / _LEAST_TRIES
        tried = [values[0], *(value for ends in pairwise(values) for value in self._between(*ends, widest))]
        steps = [value / unit for value in tried]
        found = invert_test(self.excess, 0.0, unit, lambda _: steps, END_TOLERANCE)
        return [(max(low, least), min(high, most)) for low, high in found.pieces]

    def _between(self, low: float, high: float, widest: float) -> list[float]:
        """Return values above `low` and up to `high`, close enough that the decision changes once at most.

        The critical value jumps with the rank, so a value can be rejected and a more distant one accepted.
        """
        near, far = sorted((self.nearest(low), self.nearest(high)), key=lambda one: one.distance)
        spacing = _COARSE if len(near.binding) == len(far.binding) else _FINE
        if (
            (far.distance <= near.distance + spacing and high - low <= widest)
            or high - low <= END_TOLERANCE * max(self.rows.unit, abs(low))
            or far.distance < -special.ndtri(self.alpha)
            or self._is_too_far(near)
        ):
            return [high]
        middle = (low + high) / 2
        return [*self._between(low, middle, widest), *self._between(middle, high, widest)]
