"""Maxima of equal height, which a model has when terms can be exchanged or signs changed."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from functools import reduce
from itertools import combinations, islice, product

import numpy as np

from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.optimiser.ascent import SAME_VALUE, Objective

# Squared relative distances that differ by less than this differ by the error of a search.
SAME_DISTANCE = 1e-6
# Their number grows with a high power of the number of values, so only the simplest are tried.
MOST_REARRANGEMENTS = 1000


def nearness(point: Floats, rival: Floats, target: Floats) -> int:
    """1 if `point` is nearer to the target than `rival` is, -1 if it is farther, and 0 if neither.

    Each coordinate's unit is its larger size in the two points. Values that are exchanged thus share a
    unit, and the nearer point has them in the target's order, however far away the target is.
    """
    unit = np.maximum(np.abs(point), np.abs(rival))
    unit[unit == 0] = 1.0
    gain = ((rival - point) / unit) @ ((rival + point - 2 * target) / unit)
    return int(gain > SAME_DISTANCE) - int(gain < -SAME_DISTANCE)


def nearest(points: Iterable[Floats], target: Floats) -> Floats:
    """The first, unless another is clearly nearer to the target."""
    return reduce(lambda best, point: point if nearness(point, best, target) > 0 else best, points)


def equally_high(objective: Objective, point: Floats, towards: Floats | None = None) -> list[Floats]:
    """The rearrangements that leave the objective as it is; if asked, only those nearer to another point."""
    # Most lie outside the domain, which a user's function may say by any warning or exception. A copy
    # keeps these trials from using up a warning that is given only once.
    objective, found = copy(objective), []
    height = objective.objective(point)
    with warnings.catch_warnings(action="ignore"):
        for trial in rearrangements(point):
            if towards is not None and nearness(trial, point, towards) <= 0:
                continue
            with suppress(Exception):
                if abs(objective.objective(trial) - height) < SAME_VALUE:
                    found.append(trial)
    return found


def rearrangements(values: Floats) -> Iterator[Floats]:
    """The values with some exchanged, and some changed to -x or, as a share is, to 1 - x."""
    return islice(_rearrangements(values), MOST_REARRANGEMENTS)


def _rearrangements(values: Floats) -> Iterator[Floats]:
    # How many pairs are exchanged and how many other values reflected, simplest first.
    for pairs, reflections in ((0, 1), (1, 0), (0, 2), (1, 1), (2, 0), (2, 1), (3, 0), (3, 1)):
        for order in _exchanges(len(values), pairs):
            unmoved = np.flatnonzero(order == np.arange(len(values)))
            for chosen in map(list, combinations(unmoved, reflections)):
                for images in product(*map(_reflections, values[chosen])):
                    moved = values[order]
                    moved[chosen] = images
                    yield moved


def _exchanges(size: int, count: int) -> Iterator[Integers]:
    """The orders in which so many separate pairs have changed places."""
    for pairs in combinations(combinations(range(size), 2), count):
        places = [place for pair in pairs for place in pair]
        if len(set(places)) == len(places):
            order = np.arange(size)
            order[places] = [place for pair in pairs for place in reversed(pair)]
            yield order


def _reflections(value: float) -> tuple[float, ...]:
    return (-value, 1 - value) if 0 < value < 1 else (-value,)
