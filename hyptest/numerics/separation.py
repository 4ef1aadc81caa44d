"""Separation: a direction in which a likelihood rises without a maximum (Albert and Anderson 1984)."""

import numpy as np

from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats


class Separation(DataError):
    """Some regressors predict the outcome of some observations perfectly."""

    def __init__(self, direction: Floats) -> None:
        super().__init__(direction)
        self.direction = direction

    def __str__(self) -> str:
        """Say that the likelihood has no maximum. A caller that knows the regressors' names says more."""
        return "the likelihood has no maximum, because of perfect prediction (separation)"


def separating_direction(matrix: Floats, escape: Floats) -> Floats | None:
    """Return a sparse direction d along which the likelihood keeps rising, or None if there is none.

    `escape` is 1 or -1 for an observation that is fitted ever better as its linear predictor goes to plus or
    minus infinity, and 0 for the others. The direction has `escape * (matrix @ d) >= 0`, and `matrix @ d ==
    0` where `escape` is 0. Each entry of d is in units of its column's largest value.
    """
    from scipy.optimize import linprog

    rows = np.unique(np.column_stack([matrix / np.abs(matrix).max(axis=0), escape]), axis=0)
    signed = rows[rows[:, -1] != 0, :-1] * rows[rows[:, -1] != 0, -1:]
    level = rows[rows[:, -1] == 0, :-1]
    if not len(signed):
        return None
    # d is split into its positive and negative parts, whose least sum makes it sparse.
    equalities = np.vstack([signed.sum(axis=0), level])
    solution = linprog(
        np.ones(2 * matrix.shape[1]),
        A_ub=np.hstack([-signed, signed]),
        b_ub=np.zeros(len(signed)),
        A_eq=np.hstack([equalities, -equalities]),
        b_eq=np.append(len(signed), np.zeros(len(level))),
    )
    if not solution.success:
        return None
    positive, negative = np.split(solution.x, 2)
    direction: Floats = (positive - negative) / np.abs(positive - negative).max()
    return direction
