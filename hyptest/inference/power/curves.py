"""The power along one ray of deviations: from a closed form, from normal draws, or from refits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from hyptest.errors import ArgumentError
from hyptest.inference.distributions.bootstrap import WHOLE_NUMBER_SLACK
from hyptest.numerics.arrays import Floats

# In standard errors: a fall in the simulated power that chance does not explain.
CLEAR_FALL = 3.5
# A rate can equal p exactly, and interpolation must not round it to the other side.
TIE = 1e-12
# In standard errors past the last exit: the power is then 1 in floating point.
CERTAIN = 9
# In standard errors, for the slope of the power.
DIFFERENCE = 1e-3
# Of a crossing, as a share of the range searched.
PRECISION = 1e-12
# A size that `reach` returned must count as detected, despite rounding.
SAME_SIZE = 1e-9


@dataclass(frozen=True)
class DetectableSize:
    """How far along a ray the power reaches some level (Andrews 2.1 and 2.2)."""

    inner: float
    """The power is lower at every nearer point."""
    outer: float
    """The power is at least as high at every farther point."""
    error: float = 0.0
    """The simulation standard error of the summary."""

    def summary(self, p: float) -> float:
        """Low power is a claim about nearer points, and high power about farther ones."""
        return self.inner if p <= 0.5 else self.outer


class PowerCurve(ABC):
    """The power at multiples of one deviation."""

    @abstractmethod
    def power(self, multiple: float) -> float:
        """NaN where no parameter values have that deviation."""

    @abstractmethod
    def reach(self, p: float) -> DetectableSize: ...

    def powers(self, multiples: Floats) -> Floats:
        """For a plot, so a costly ray may interpolate."""
        return np.array([self.power(multiple) for multiple in multiples])

    def detects(self, multiple: float, p: float) -> bool:
        return bool(self.reach(p).outer <= multiple * (1 + SAME_SIZE))

    def shortfall(self, multiple: float, p: float) -> float:
        """The factor by which standard errors must shrink for power p."""
        return self.reach(p).outer / multiple

    @property
    def monotone(self) -> bool:
        return True

    @property
    def extent(self) -> float:
        """The largest multiple at which the power is known."""
        return np.inf

    @property
    def notes(self) -> tuple[str, ...]:
        return ()


@dataclass(frozen=True)
class ExactCurve(PowerCurve):
    """`forward` maps a length in standard errors to the power, and `backward` inverts it."""

    length: float
    forward: Callable[[float], float]
    backward: Callable[[float], float]
    start: float = 0.0
    """The multiple at which the null holds."""

    def power(self, multiple: float) -> float:
        return self.forward((multiple - self.start) * self.length)

    def reach(self, p: float) -> DetectableSize:
        multiple = self.start + self.backward(p) / self.length
        return DetectableSize(multiple, multiple)


@dataclass(frozen=True)
class ChiBarCurve(PowerCurve):
    """Chi-bar-square power. The noise across the ray is drawn, and the noise along it is integrated exactly.

    Each draw is a line parallel to the ray, which is in the acceptance region from its entry to its exit.
    """

    length: float
    entries: Floats
    exits: Floats

    def _by_line(self, multiple: float) -> Floats:
        shift = multiple * self.length
        rejection: Floats = special.ndtr(self.entries - shift) + special.ndtr(shift - self.exits)
        return rejection

    def power(self, multiple: float) -> float:
        return float(self._by_line(multiple).mean())

    def reach(self, p: float) -> DetectableSize:
        from scipy.optimize import brentq

        if self.power(0.0) >= p:
            return DetectableSize(0.0, 0.0)
        # The acceptance region is convex, so the power crosses p once.
        far = (self.exits.max() + CERTAIN) / self.length
        multiple = brentq(lambda trial: self.power(trial) - p, 0.0, far, xtol=PRECISION * far)
        step = DIFFERENCE / self.length
        slope = (self.power(multiple + step) - self.power(multiple - step)) / (2 * step)
        pairs = self._by_line(multiple).reshape(2, -1).mean(axis=0)
        error = pairs.std() / np.sqrt(len(pairs)) / slope if slope > 0 else np.inf
        return DetectableSize(multiple, multiple, float(error))


@dataclass(frozen=True)
class SimulatedCurve(PowerCurve):
    """Rejection rates on a grid, joined on the probit scale, where power is close to linear."""

    multiples: Floats
    rates: Floats
    counts: Floats
    """The draws behind each rate."""
    draws: int
    """Including those that failed."""
    is_cut_short: bool
    where: str
    """Which deviations these are, to start each note."""

    @property
    def _probits(self) -> Floats:
        probits: Floats = special.ndtri((self.rates * self.counts + 0.25) / (self.counts + 0.5))
        return probits

    def _joined(self, multiple: float) -> float:
        """Monotone between neighbouring points, so that it adds no crossing of its own."""
        from scipy.interpolate import PchipInterpolator

        return float(PchipInterpolator(self.multiples, self._probits)(multiple))

    @property
    def extent(self) -> float:
        return float(self.multiples[-1])

    @property
    def monotone(self) -> bool:
        variances = (self.rates * (1 - self.rates) + 1 / self.counts) / self.counts
        peak = np.array([self.rates[: end + 1].argmax() for end in range(len(self.rates))])
        falls = self.rates[peak] - self.rates > CLEAR_FALL * np.sqrt(variances + variances[peak])
        # A dip at the start is the test's bias, not a loss of power.
        return not (falls & (peak > 0)).any()

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if not self.monotone:
            notes.append(
                f"the power is not monotone. It rises to {self.rates.max():.2f} and then falls to "
                f"{self.rates[self.rates.argmax() :].min():.2f} as the deviation grows, so this test can "
                "miss large deviations. Prefer the likelihood ratio test."
            )
        total = self.draws * len(self.counts)
        if lost := total - int(self.counts.sum()):
            notes.append(f"estimation failed in {lost:,} of {total:,} draws, which the power leaves out.")
        if self.is_cut_short:
            notes.append(
                "the simulation stops short of the largest deviations, where the model is undefined or "
                "most fits fail. It says nothing about them."
            )
        return tuple(f"{self.where}: {note}" for note in notes)

    def power(self, multiple: float) -> float:
        return float(special.ndtr(self._joined(min(max(multiple, 0.0), self.extent))))

    def reach(self, p: float) -> DetectableSize:
        if (1 - p) * self.draws < 1 - WHOLE_NUMBER_SLACK:
            raise ArgumentError(
                f"{self.draws:,} draws cannot tell a power of {p:g} from 1. Use more draws, or a lower p."
            )
        reached = self._probits >= special.ndtri(p) - TIE
        if reached.all():
            return DetectableSize(0.0, 0.0)
        if not reached.any():
            return DetectableSize(np.inf, np.inf, np.nan)
        first, last_short = int(reached.argmax()), int(np.flatnonzero(~reached)[-1])
        inner, inner_error = self._crossing(first - 1, p) if first else (0.0, 0.0)
        outer, outer_error = self._crossing(last_short, p) if reached[-1] else (np.inf, np.nan)
        return DetectableSize(inner, outer, inner_error if p <= 0.5 else outer_error)

    def _crossing(self, left: int, p: float) -> tuple[float, float]:
        """Where the power passes p after this point of the grid, and the delta-method error of that."""
        from scipy.optimize import brentq

        span, level = slice(left, left + 2), special.ndtri(p)
        slope = np.diff(self._probits[span])[0] / np.diff(self.multiples[span])[0]
        density = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
        error = np.sqrt(p * (1 - p) / self.counts[span].min()) / (density * slope)
        start, end = self.multiples[span]
        crossing = brentq(lambda trial: self._joined(trial) - level + TIE, start, end, xtol=PRECISION * end)
        return float(crossing), float(error)
