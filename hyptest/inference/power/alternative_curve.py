"""A power curve at the alternative, from the deviations that would give the same power in a linear model.

The "equivalent size" of a deviation is the deviation at which the normal approximation has the same power.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest.inference.power.curves import DetectableSize, PowerCurve
from hyptest.numerics.arrays import Floats

# A search ends when the equivalent size is above the target by at most this share: under 0.004 in power.
PRECISION = 4e-3
MOST_STEPS = 30
# The most that a size grows or shrinks in one step, and the multiple of the first guess that ends a search.
LONGEST_STEP, FARTHEST = 8.0, 1e5
# An equivalent size that grows more slowly than this power of the size has levelled off.
LEVELLED_OFF = 2e-3
# A search stops when its bracket is this narrow: it holds a jump, or the edge of the parameter space.
NARROWEST = 1.005
# The multiple of the size for high power at which to check that a test has not lost it again.
MUCH_LARGER = 5.0
# Where a curve falls below this share of its peak, these multiples of the first guess are tried in turn.
CLEAR_FALL, SCAN = 0.95, 2 ** np.arange(-3, 2.1, 1 / 3)
# A plot joins this many points.
PLOT_POINTS = 13
# The fixed covariance serves only a model that cannot be fitted even at this share of the critical size.
NEAR_NULL = 0.1
# A size at which the model cannot be fitted shrinks by this factor until it can.
RETREAT = 0.8


@dataclass(frozen=True)
class EquivalentSizes:
    """Statistics on the expected data, each as the deviation that gives it in a linear model."""

    distance: float
    """The size that matches the noncentrality, which is LR on the expected data."""
    statistic: float | None
    """The size that matches the test's own statistic, or None if that statistic is LR."""
    is_rough: bool = False
    """Whether the model could not be fitted there, so that the covariance is that of the estimates."""
    spread: float = 1.0
    """The standard deviation of the square root of the statistic."""
    bias: float = 0.0
    """The mean of that square root less its value on expected data, as a size."""


@dataclass(frozen=True)
class CurveAtAlternative(PowerCurve):
    """The normal approximation's power curve, read at each deviation's equivalent size.

    The square root of LR is close to normal, with variance 1, around the square root of the noncentrality.
    Another statistic is taken to reject once LR passes the value at which that statistic is just critical.
    """

    normal: PowerCurve
    measure: Callable[[float], EquivalentSizes | None]
    """Measures the test at a size of deviation, and returns None outside the parameter space."""
    critical: float
    """The size at which the statistic equals its critical value in a linear model."""
    where: str
    """The words that start each note, which say what deviations these are."""
    known: dict[float, EquivalentSizes | None] = field(default_factory=dict)

    def _measured(self, size: float) -> EquivalentSizes | None:
        """Measure the test at this size, once. Return None if there is no measurement to be trusted."""
        if size not in self.known:
            self.known[size] = self.measure(size)
        found = self.known[size]
        if found and found.is_rough and size > NEAR_NULL * self.critical:
            # A model that can be fitted near the null fails here because it is far from linear.
            near = self._measured(NEAR_NULL * self.critical)
            return found if near and near.is_rough else None
        return found

    def _is_unfitted(self, size: float) -> bool:
        """Say whether parameter values have this deviation, but the model cannot be fitted there."""
        return self._measured(size) is None and self.known[size] is not None

    def _statistic(self, size: float) -> float:
        """Return the size that matches the test's own statistic on the data expected at this size."""
        if (found := self._measured(size)) is None:
            return np.nan
        return found.distance if found.statistic is None else found.statistic

    @cached_property
    def _boundary(self) -> float:
        """The size whose expected data the test just rejects."""
        return self._first_size(self._statistic, self.critical)

    def _first_size(self, equivalent: Callable[[float], float], target: float) -> float:
        """Return the first size at which a function reaches the target, even if it falls again later."""
        size = _search(equivalent, target, target * (1 + PRECISION / 2))
        if size < np.inf:
            return size
        seen = np.array([equivalent(at) for at in sorted(self.known)])
        if (seen < CLEAR_FALL * np.fmax.accumulate(seen)).any():  # The search may have stepped over a peak.
            for start in target * SCAN:
                if equivalent(start) >= target:
                    return _search(equivalent, target, start)
        return size

    def _equivalent_size(self, size: float) -> float:
        """Return the size that has the same power in a linear model, or NaN if it is unknown."""
        if (found := self._measured(size)) is None:
            return np.nan
        margin = self._typical(size, found) + found.bias - self.critical
        return max(self.critical + margin / found.spread, 0.0)

    def _typical(self, size: float, found: EquivalentSizes) -> float:
        """Return the size that matches LR, shifted by the gap between LR's and this test's critical sizes."""
        if found.statistic is None:
            return found.distance
        boundary = self._measured(self._boundary) if np.isfinite(self._boundary) else None
        if boundary is None or (size > self._boundary and found.statistic < self.critical):
            return min(found.distance, found.statistic)
        return found.distance + self.critical - boundary.distance

    def power(self, multiple: float) -> float:
        # Where the model cannot be fitted, claim no more than at a smaller size where it can.
        while multiple > 0 and self._is_unfitted(multiple):
            multiple *= RETREAT
        equivalent = self._equivalent_size(multiple) if multiple > 0 else multiple
        return np.nan if np.isnan(equivalent) else self.normal.power(equivalent)

    def powers(self, multiples: Floats) -> Floats:
        nodes = np.linspace(0.0, multiples.max(), PLOT_POINTS)
        sizes = np.interp(multiples, nodes, [0.0, *map(self._equivalent_size, nodes[1:])])
        sizes = np.where(multiples > 0, sizes, multiples)
        return np.array(
            [np.nan if np.isnan(equivalent) else self.normal.power(equivalent) for equivalent in sizes]
        )

    def detectable_size(self, p: float) -> DetectableSize:
        target = self.normal.detectable_size(p).outer
        size = self._first_size(self._equivalent_size, target) if target > 0 else 0.0
        if p > 0.5 and 0 < size < np.inf and (found := self._measured(size)) and found.statistic is not None:
            self._measured(MUCH_LARGER * size)
        if size == np.inf:  # Past a size at which no fit was found, the power is unknown, and not low.
            unfitted = filter(self._is_unfitted, list(self.known))
            return DetectableSize(min(unfitted, default=size), size)
        return DetectableSize(size, size)

    def detects(self, multiple: float, p: float) -> bool:
        return self.power(multiple) >= p

    def shortfall(self, multiple: float, p: float) -> float:
        """Return the factor by which standard errors must shrink for the power at this multiple to be p.

        The noncentrality grows in step with the sample, and in a large sample all the statistics agree.
        """
        target = self.normal.detectable_size(p).outer
        equivalent, found = self._equivalent_size(multiple), self._measured(multiple)
        if found is None or not found.distance > 0:
            return np.inf
        # What a statistic loses or gains against LR shrinks with the root of the sample size.
        discriminant = target**2 + 4 * found.distance * (found.distance - equivalent)
        if equivalent >= target or discriminant < 0:
            return float(target / equivalent)
        return float((target + np.sqrt(discriminant)) / (2 * found.distance))

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the sizes that were looked at so far."""
        notes, found = [], {size: one for size in sorted(self.known) if (one := self._measured(size))}
        largest = max(found, default=0.0)
        if edge := [size for size in self.known if largest < size <= NARROWEST * largest]:
            failure = (
                "the model could not be fitted"
                if self.known[min(edge)]
                else "no coefficient values were found"
            )
            notes.append(f"{failure} at a deviation larger than {min(edge):.3g}.")
        if any(one.is_rough for one in found.values()):
            notes.append(
                "the model could not be fitted at some deviations, so the power there is an approximation "
                "that uses the standard errors at the estimates."
            )
        rejected = [self._statistic(size) > self.critical for size in found]
        if any(rejected) and not rejected[-1]:
            notes.append(f"the power falls again, and the test would miss a deviation of {largest:.3g}.")
        return tuple(f"{self.where}: {note}" for note in notes)


def _search(equivalent: Callable[[float], float], target: float, start: float) -> float:
    """Return the first size at which an increasing function reaches the target, or infinity if it never does.

    The function is NaN outside the parameter space. It is close to a power of the size, so the search takes
    secant steps between logarithms.
    """
    low, high, reached = 0.0, np.inf, np.inf
    aim = target * (1 + PRECISION / 2)
    size, slope, last = start, 1.0, None
    for _ in range(MOST_STEPS):
        value = equivalent(size)
        if target <= value <= target * (1 + PRECISION):
            return size
        if value < target:
            low = size
        else:
            high, reached = size, size if value > target else reached
        if high <= NARROWEST * low or low > FARTHEST * target:
            break
        proposal = np.nan
        if value > 0:
            slope = np.log(value / last[1]) / np.log(size / last[0]) if last else slope
            if slope < LEVELLED_OFF and high == np.inf and size > LONGEST_STEP * target:
                break
            step = np.log(aim / value) / max(slope, LEVELLED_OFF)
            last = size, value
            proposal = size * np.exp(np.clip(step, -np.log(LONGEST_STEP), np.log(LONGEST_STEP)))
        if not low < proposal < high:
            proposal = (low + high) / 2 if high < np.inf else LONGEST_STEP * low
        size = float(proposal)
    return reached
