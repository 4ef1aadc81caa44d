"""Power curves: a test's power as the deviation from the null grows in one direction."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from hyptest.errors import ArgumentError
from hyptest.inference.distributions.bootstrap import WHOLE_NUMBER_SLACK
from hyptest.numerics.arrays import Floats

# A fall in the simulated power of this many standard errors is not due to chance.
CLEAR_FALL = 3.5
# A rate can equal p exactly, and interpolation must not round it to the other side.
TIE = 1e-12
# This many standard errors past the acceptance region, the power is 1 in floating point.
CERTAIN = 9
# The step, in standard errors, of the numerical derivative of the power.
DIFFERENCE = 1e-3
# The tolerance of a root search, as a share of the range searched.
PRECISION = 1e-12
# A size that `detectable_size` returned must count as detected, despite rounding.
SAME_SIZE = 1e-9


@dataclass(frozen=True)
class DetectableSize:
    """The multiple of a deviation at which a power curve reaches a given power (Andrews 1989, 2.1 and 2.2).

    The two ends differ only where the curve crosses that power more than once.
    """

    inner: float
    """The power is below the given one at every smaller multiple."""
    outer: float
    """The power is at least the given one at every larger multiple."""
    error: float = 0.0
    """The simulation standard error of the figure that `summary` returns."""

    def summary(self, p: float) -> float:
        """Return the inner size for a power p up to one half, and the outer size above that.

        Low power is a statement about smaller deviations, and high power a statement about larger ones.
        """
        return self.inner if p <= 0.5 else self.outer


class PowerCurve(ABC):
    """A test's power as a function of the multiple of one fixed deviation."""

    @abstractmethod
    def power(self, multiple: float) -> float:
        """Return the power at this multiple, or NaN if no parameter values have that deviation."""

    @abstractmethod
    def detectable_size(self, p: float) -> DetectableSize:
        """Return the multiple at which the power is p."""

    def powers(self, multiples: Floats) -> Floats:
        """Return the power at each multiple, for a plot. A costly curve may interpolate."""
        return np.array([self.power(multiple) for multiple in multiples])

    def detects(self, multiple: float, p: float) -> bool:
        """Say whether the power is at least p at this multiple and beyond."""
        return bool(self.detectable_size(p).outer <= multiple * (1 + SAME_SIZE))

    def shortfall(self, multiple: float, p: float) -> float:
        """Return the factor by which standard errors must shrink for the power at this multiple to be p."""
        return self.detectable_size(p).outer / multiple

    @property
    def monotone(self) -> bool:
        """Whether the power never falls as the deviation grows."""
        return True

    @property
    def extent(self) -> float:
        """The largest multiple at which the power is known."""
        return np.inf

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that warn the user about this curve, such as that some simulated fits failed."""
        return ()


@dataclass(frozen=True)
class ExactCurve(PowerCurve):
    """A power curve with a closed form, such as that of the noncentral chi-square or F distribution."""

    length: float
    """The length of the deviation at a multiple of 1, in standard errors."""
    forward: Callable[[float], float]
    """Gives the power at a distance from the null, in standard errors."""
    backward: Callable[[float], float]
    """The inverse of `forward`."""
    start: float = 0.0
    """The multiple at which the null holds."""

    def power(self, multiple: float) -> float:
        return self.forward((multiple - self.start) * self.length)

    def detectable_size(self, p: float) -> DetectableSize:
        multiple = self.start + self.backward(p) / self.length
        return DetectableSize(multiple, multiple)


@dataclass(frozen=True)
class ChiBarCurve(PowerCurve):
    """The power curve of a chi-bar-square test, with normal estimates.

    Only the noise at right angles to the deviation is simulated. Each draw then defines a line parallel to
    the deviation, which lies in the acceptance region from its entry to its exit, and the noise along that
    line is integrated exactly:

        power(s) = mean(Phi(entry - s) + Phi(s - exit)), with s = multiple * length.
    """

    length: float
    entries: Floats
    exits: Floats

    def _by_line(self, multiple: float) -> Floats:
        """Return each draw's probability of rejection at this multiple."""
        shift = multiple * self.length
        rejection: Floats = special.ndtr(self.entries - shift) + special.ndtr(shift - self.exits)
        return rejection

    def power(self, multiple: float) -> float:
        return float(self._by_line(multiple).mean())

    def detectable_size(self, p: float) -> DetectableSize:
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
    """A power curve from simulated rejection rates on a grid of multiples.

    The rates are interpolated on the probit scale, where power is close to linear.
    """

    multiples: Floats
    rates: Floats
    counts: Floats
    """The number of draws behind each rate."""
    draws: int
    """The number of draws made at each multiple, including those that failed."""
    is_cut_short: bool
    """Whether the grid stops early, because the model is undefined or cannot be fitted further out."""
    where: str
    """The words that start each note, which say what deviations these are."""

    @property
    def _probits(self) -> Floats:
        """The rates on the probit scale, shrunk a little so that rates of 0 and 1 stay finite."""
        probits: Floats = special.ndtri((self.rates * self.counts + 0.25) / (self.counts + 0.5))
        return probits

    def _interpolated(self, multiple: float) -> float:
        """Interpolate the probits at this multiple, by a spline that adds no turning point of its own."""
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
                "the power is unknown at the largest deviations, because the model is undefined there or "
                "could not be estimated."
            )
        return tuple(f"{self.where}: {note}" for note in notes)

    def power(self, multiple: float) -> float:
        return float(special.ndtr(self._interpolated(min(max(multiple, 0.0), self.extent))))

    def detectable_size(self, p: float) -> DetectableSize:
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
        """Return the multiple after grid point `left` at which the power is p, and its standard error."""
        from scipy.optimize import brentq

        span, level = slice(left, left + 2), special.ndtri(p)
        slope = np.diff(self._probits[span])[0] / np.diff(self.multiples[span])[0]
        density = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
        error = np.sqrt(p * (1 - p) / self.counts[span].min()) / (density * slope)
        start, end = self.multiples[span]
        crossing = brentq(
            lambda trial: self._interpolated(trial) - level + TIE, start, end, xtol=PRECISION * end
        )
        return float(crossing), float(error)
