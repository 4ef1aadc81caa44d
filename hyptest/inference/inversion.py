"""Confidence sets by test inversion: the values of one quantity that a test does not reject.

`invert_test` does it in three steps. A search tries values at various distances from the estimate. Between
each two neighbours that the test treats differently, root finding locates an end of the set. The ends are
then paired into intervals. Distances are called steps, and are in units of a scale such as the standard
error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from hyptest.numerics.arrays import Floats

Interval = tuple[float, float]
Excess = Callable[[float], float]
"""A test, as its statistic minus its critical value: positive where it rejects."""
Search = Callable[[Excess], Sequence[float]]
"""Takes the test as a function of the steps, and returns steps in ascending order that bracket every end."""

# The excess that tells `search_outwards` that the quantity cannot take the value tested.
IMPOSSIBLE_VALUE = 2.0

# The steps that `search_outwards` tries on each side.
_DISTANCES = (2.5, 5, 10, 30, 100, 1e3, 1e4, 1e5, 1e6, 1e8, 1e12, 1e20, 1e40, 1e80)
# The excess has reached its limit if it changes by less than the first amount, or by less than the second
# at `_FAR` steps or more.
_NO_CHANGE, _LITTLE_CHANGE, _FAR = 1e-9, 1e-3, 1e5
# A second piece of the set is looked for up to this many steps away.
_FARTHEST_PIECE = 1e6
# The last value before an overflow is found by this many halvings, and compared with a nearer one.
_HALVINGS, _NEARER = 12, 0.7
# An end within `_NEAR_ZERO` steps of zero is found on a log scale, and one within `_ZERO` steps is zero.
_NEAR_ZERO, _ZERO = 1e-4, 1e-60
# The tolerances for an end and for a turning point, on the logarithmic scales of their searches.
_END_TOLERANCE, _TURNING_TOLERANCE = 1e-11, 1e-10
# The inverse hyperbolic sines of the steps that `scan` tries. The last are as good as infinity.
_SCAN_GRID = np.linspace(-20, 20, 201)
# `scan` does not refine a turning point whose neighbours agree with it to this share, as they do far out.
_FLAT = 1e-7


@dataclass(frozen=True)
class ConfidenceSet:
    """The values that a test does not reject. The set may be empty, unbounded, or in several pieces."""

    pieces: tuple[Interval, ...]
    """Disjoint intervals, in ascending order."""

    @property
    def hull(self) -> Interval:
        """The shortest interval that contains the set, or two NaNs if the set is empty."""
        return (self.pieces[0][0], self.pieces[-1][1]) if self.pieces else (np.nan, np.nan)

    @property
    def is_unbounded(self) -> bool:
        return bool(np.isinf(self.hull).any())

    @property
    def gaps(self) -> list[Interval]:
        """The intervals of rejected values that lie between the pieces."""
        return [(before[1], after[0]) for before, after in pairwise(self.pieces)]

    @property
    def widest_gap(self) -> Interval | None:
        """The longest of the `gaps`, or None if there is none."""
        return max(self.gaps, key=lambda gap: gap[1] - gap[0], default=None)


def invert_test(
    excess: Excess, centre: float, scale: float, search: Search, tolerance: float | None = None
) -> ConfidenceSet:
    """Return the set of values v with excess(v) <= 0, trying v = centre + steps * scale.

    `search` chooses the steps: `search_outwards` suits a costly test, and `search_whole_line` a cheap one.
    Beyond the outermost steps, the test is taken to decide as it does there. The ends are found to within
    `tolerance` steps, or by default to about ten significant digits.
    """
    from scipy.optimize import brentq

    excess = cache(excess)

    def at(steps: float) -> float:
        return excess(centre + steps * scale)

    def end_between(low: float, high: float) -> float:
        if tolerance is not None:
            return centre + scale * float(brentq(at, low, high, xtol=tolerance))
        if low < -centre / scale < high:
            outwards = float(np.copysign(scale, -centre))
            if (end := _end_near_zero(excess, outwards)) is not None:
                return end
        return centre + scale * _root_on_log_scale(at, low, high)

    steps = search(at)
    ends = [end_between(low, high) for low, high in pairwise(steps) if (at(low) > 0) != (at(high) > 0)]
    if not at(steps[0]) > 0:
        ends.insert(0, -np.inf * scale)
    if not at(steps[-1]) > 0:
        ends.append(np.inf * scale)
    return ConfidenceSet(tuple(zip(ends[::2], ends[1::2], strict=True)))


def _root_on_log_scale(function: Excess, low: float, high: float) -> float:
    """Return a root between two steps, by a search over arcsinh(steps), which may span many powers of ten."""
    from scipy.optimize import brentq

    # sinh(arcsinh(x)) is not exactly x, and the function's values at the two steps are already cached.
    given = {float(np.arcsinh(low)): low, float(np.arcsinh(high)): high}

    def steps(x: float) -> float:
        return given.get(x, float(np.sinh(x)))

    tolerance = _END_TOLERANCE * min(high - low, 1.0)
    return steps(brentq(lambda x: function(steps(x)), *given, xtol=tolerance))


def _end_near_zero(excess: Excess, outwards: float) -> float | None:
    """Return the end of the set if it lies at zero or just on the estimate's side of zero, else None.

    The lower end for b^2 may be 0, and that for exp(b) may be 1e-12: digits that centre + steps * scale would
    lose. `outwards` is one step from the centre towards zero.
    """
    from scipy.optimize import brentq

    def short_of_zero(log_steps: float) -> float:
        return excess(-outwards * np.exp(log_steps))

    nearest, farthest = np.log(_ZERO), np.log(_NEAR_ZERO)
    if short_of_zero(farthest) > 0 or excess(outwards * _NEAR_ZERO) < 0:
        return None
    if short_of_zero(nearest) > 0:
        return float(-outwards * np.exp(brentq(short_of_zero, nearest, farthest, xtol=_END_TOLERANCE)))
    return 0.0 if excess(outwards * _ZERO) > 0 else None


def walk_outwards(excess: Excess, distances: Sequence[float], start: float = 0.0) -> list[float]:
    """Return the steps tried: `start`, then `distances` until the test rejects or `excess` levels off."""
    walked = [start]
    for steps in distances:
        if excess(walked[-1]) > 0:
            break
        change = abs(excess(steps) - excess(walked[-1]))
        walked.append(steps)
        if change < (_LITTLE_CHANGE if abs(steps) >= _FAR else _NO_CHANGE):
            break
    return walked


def search_outwards(excess: Excess, hints: Sequence[float] = ()) -> list[float]:
    """Search in few trials, for a smooth test that does not reject the centre.

    It walks out on each side to the first rejection. If one side has none, the set may pass through infinity
    and come back on the other, as Fieller's set for a ratio does, so it looks for that second piece too.
    If neither side has one, it looks for a gap, among the steps walked and the further steps in `hints`.
    """
    sides = {sign: walk_outwards(excess, [sign * steps for steps in _DISTANCES]) for sign in (-1, 1)}
    for side in sides.values():
        if _is_overflow(excess, *side[-2:]):
            side.pop()
    bounded = [sign for sign, side in sides.items() if excess(side[-1]) > 0]
    if not bounded:
        return _with_peak(excess, sorted({*sides[-1], *sides[1], *hints}))
    if len(bounded) == 1:
        (sign,) = bounded
        side = sides[sign]
        for steps in _DISTANCES:
            if abs(side[-1]) < steps <= _FARTHEST_PIECE and excess(side[-1]) > 0:
                side.append(sign * steps)
    return sorted({*sides[-1], *sides[1]})


def _is_overflow(excess: Excess, accepted: float, last: float) -> bool:
    """Return whether the test could not be computed at `last` because of overflow, and not a true boundary.

    That is so if the excess had stopped changing before, as it does for log(b) when b = 0 is not rejected.
    """
    if excess(last) != IMPOSSIBLE_VALUE:
        return False
    steps = last
    for _ in range(_HALVINGS - 1):
        steps = (accepted + steps) / 2
        if excess(steps) != IMPOSSIBLE_VALUE:
            return excess(steps) < 0 and abs(excess(steps) - excess(_NEARER * steps)) < _NO_CHANGE
    return False


def _with_peak(excess: Excess, steps: list[float]) -> list[float]:
    """Return the steps with one more where the excess is largest, unless the test rejects one already."""
    from scipy.optimize import minimize_scalar

    top = int(np.argmax([excess(each) for each in steps]))
    if top in (0, len(steps) - 1) or excess(steps[top]) > 0:
        return steps
    low, high = np.arcsinh([steps[top - 1], steps[top + 1]])

    def at(share: float) -> float:
        return float(np.sinh(low + share * (high - low)))

    peak = minimize_scalar(lambda share: -excess(at(share)), bounds=(0, 1), method="bounded")
    return sorted({*steps, at(peak.x)})


def search_whole_line(excess: Excess, low: float = -np.inf) -> list[float]:
    """Return trial values above `low` that separate the pieces of the set, from a grid of some hundreds.

    A piece is missed only if the excess turns more than once between two neighbours of the grid.
    """
    return list(map(float, scan(excess, low)[0]))


def scan(
    function: Callable[[float], float], low: float = -np.inf, high: float = np.inf
) -> tuple[Floats, Floats]:
    """Return steps from `low` to `high` between which a smooth function is monotone, and its values there.

    The steps are a grid, and the turning points found between its neighbours.
    """
    from scipy.optimize import minimize_scalar

    grid = np.unique(np.clip(_SCAN_GRID, np.arcsinh(low), np.arcsinh(high)))
    values = np.array([function(float(np.sinh(at))) for at in grid])
    found = dict(zip(grid.tolist(), values.tolist(), strict=True))
    for index in range(len(grid)):
        around = slice(max(index - 1, 0), index + 2)
        if np.ptp(values[around]) <= _FLAT * abs(values[index]):
            continue
        for sign in (1.0, -1.0):
            if sign * values[index] <= (sign * values[around]).min():
                turning = minimize_scalar(
                    lambda at, sign=sign: sign * function(float(np.sinh(at))),
                    bounds=grid[around][[0, -1]],
                    method="bounded",
                    options={"xatol": _TURNING_TOLERANCE},
                )
                found[float(turning.x)] = sign * float(turning.fun)
    points = sorted(found)
    return np.array([np.sinh(at) for at in points]), np.array([found[at] for at in points])
