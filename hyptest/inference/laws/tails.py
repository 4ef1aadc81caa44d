"""Laws of the squared distance from a normal estimate to a set that is not a cone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.chibar import ChiBarSquare
from hyptest.numerics.distributions.student import upper_tail

# A usual law stands unless its test at one of these levels would reject this many times too often.
CHECKED_LEVELS, MATERIAL_EXCESS = (0.05, 0.2), 1.1
# Of a critical value, relative to its size.
PRECISION = 1e-10
# Follows the name of a usual law.
WIDENED = "widened for the shape of the null"


class Tail(Protocol):
    """With `df`, the squared distance is divided by an independent estimate of the variance."""

    def sf(self, distance: float, df: float | None) -> float: ...

    def simulation_error(self, distance: float, df: float | None) -> float:
        return 0.0


@dataclass(frozen=True)
class RangeTail(Tail):
    """From one end of a range on a line, the estimate can also miss it at the other end."""

    width: float
    """In standard errors."""

    def sf(self, distance: float, df: float | None) -> float:
        beyond = np.sqrt(distance)
        return float(upper_tail(beyond, df) + upper_tail(beyond + self.width, df))


@dataclass(frozen=True)
class PointTail(Tail):
    """The distance to a set is at most that to the true point in it, so this is valid for any set."""

    dimension: int

    def sf(self, distance: float, df: float | None) -> float:
        return float(ChiBarSquare(np.eye(self.dimension + 1)[-1], df).sf(distance))


@dataclass(frozen=True, eq=False)
class SimulatedTail(Tail):
    distances: Floats
    ceiling: PointTail
    """It takes over where the draws are too few to reach."""

    def sf(self, distance: float, df: float | None) -> float:
        return min(self._share(distance, df), self.ceiling.sf(distance, df))

    def simulation_error(self, distance: float, df: float | None) -> float:
        """That of independent draws. These are spread more evenly, so the true error is smaller."""
        if (share := self._share(distance, df)) > self.ceiling.sf(distance, df):
            return 0.0
        return float(np.sqrt(share * (1 - share) / len(self.distances)))

    def _share(self, distance: float, df: float | None) -> float:
        ratios = self.distances / distance
        reaching = ratios >= 1 if df is None else special.gammainc(df / 2, df * ratios / 2)
        return float((1 + reaching.sum()) / (1 + len(ratios)))


def is_material(tails: Iterable[Tail], usual_isf: Callable[[float], float]) -> bool:
    """Whether the large-sample law with these critical values is too far from any of the tails to use."""
    return any(
        tail.sf(usual_isf(level), None) > MATERIAL_EXCESS * level
        for tail in tails
        for level in CHECKED_LEVELS
    )


def critical_value(sf: Callable[[float], float], alpha: float, least: float) -> float:
    """Where a tail probability falls to alpha, at or above `least`."""
    from scipy.optimize import brentq

    if sf(least) <= alpha:
        return least
    far = 2 * least + 1
    while sf(far) > alpha:
        far *= 2
    return float(brentq(lambda value: sf(value) - alpha, least, far, rtol=PRECISION))
