"""Derivatives of a formula's columns in one variable. A term can be any Python, so they are numerical.

No one step suits every row: log(x) needs a tiny one where x is tiny, and a spline has only one side at the
end of its range. So the step shrinks, and each entry is settled once two Richardson extrapolations agree.
All rows move by the same step, so that a lag of the variable moves as the variable does.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hyptest.models.prediction.means import Inputs
from hyptest.numerics.arrays import Floats, Integers

# Of the variable's spread. Extrapolation from here leaves a smooth term an error of about 1e-12.
FIRST_STEP = 2.0**-10
# Powers of two are added to the variable with no rounding.
SHRINKAGE = 4
MOST_STEPS = 32
# Of a value: a smaller step has too few digits left.
SMALLEST_STEP = 2.0**-40
# Of the derivative's size in its row, plus that in the average row.
TOLERANCE = 1e-9
# What evaluating a term, and then extrapolating, can leave as rounding error.
ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class _Probe:
    step: float
    above: Inputs
    below: Inputs


def derivatives(shifted: Callable[[float], Inputs], base: Inputs, values: Floats, spread: float) -> Inputs:
    """Of the columns `shifted(step)` at step 0, where they are `base`. NaN where there is no derivative.

    `values` are the variable's in the same rows. At a jump, the result is the slope beside it.
    """
    sizes = np.nan_to_num(np.abs(values))
    scale = max(spread, FIRST_STEP * sizes.max()) or 1.0
    step = 2.0 ** np.floor(np.log2(FIRST_STEP * scale))
    probes = [_Probe(step, shifted(step), shifted(-step))]
    slopes, pending, typical = [np.zeros(len(sizes)) for _ in base], {}, {}
    for column, (above, below) in enumerate(zip(probes[0].above, probes[0].below, strict=True)):
        if not (np.array_equal(above, base[column]) and np.array_equal(below, base[column])):
            pending[column], slopes[column][:] = np.arange(len(sizes)), np.nan
            changes = np.fmin(np.abs(above - base[column]), np.abs(below - base[column]))
            typical[column] = changes[np.isfinite(changes)].sum() / (len(changes) * step)
    for _ in range(MOST_STEPS):
        if not pending:
            break
        step /= SHRINKAGE
        probes = [*probes[-2:], _Probe(step, shifted(step), shifted(-step))]
        for column in list(pending) if len(probes) == 3 else ():
            for side in (0, 1, -1):
                rows = pending[column]
                slope, error = _extrapolated(probes, column, rows, base[column][rows], side)
                rounding = ROUNDING * (np.abs(base[column][rows]) + sizes[rows] * np.abs(slope)) / step
                settled = error <= TOLERANCE * (np.abs(slope) + typical[column]) + rounding
                settled &= np.isfinite(slope) & (step >= SMALLEST_STEP * sizes[rows])
                slopes[column][rows[settled]], pending[column] = slope[settled], rows[~settled]
            if not len(pending[column]):
                del pending[column]
    return slopes


def _extrapolated(
    probes: list[_Probe], column: int, rows: Integers, base: Floats, side: int
) -> tuple[Floats, Floats]:
    """The slope and its error, from both sides (0), from above (1) or from below (-1)."""
    quotients = []
    for probe in probes:
        upper = base if side < 0 else probe.above[column][rows]
        lower = base if side > 0 else probe.below[column][rows]
        quotients.append((upper - lower) / (probe.step if side else 2 * probe.step))
    coarse, middle, fine = quotients
    gain = (SHRINKAGE if side else SHRINKAGE**2) - 1
    first, second = middle + (middle - coarse) / gain, fine + (fine - middle) / gain
    # Of two central estimates that agree, the one from the longer steps has less rounding error.
    return second if side else first, np.abs(second - first)
