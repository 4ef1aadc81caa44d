"""Linear relations among the columns of a matrix, and which combinations of coefficients they leave free."""

import numpy as np
from scipy import linalg

from hyptest.numerics.arrays import Floats, Integers, Mask, row_lengths
from hyptest.numerics.least_squares import triangular_factor

ROUNDING = 1e-13
"""The share of a column's length that rounding can explain in double precision, as in least squares."""
# A product below this share of its terms' sizes is rounding error, even if the data are in single precision.
NO_CHANGE = 1e-6


def null_directions(matrix: Floats, noise: Floats | None = None) -> Floats:
    """Return sparse rows d that span the solutions of `matrix @ d == 0`; none if it has full column rank.

    There is one row for each column that is a combination of earlier ones. Its last nonzero entry is a 1 in
    that column. `noise` is the length of each column's error, by default that of rounding.
    """
    factor, size = triangular_factor([matrix]), matrix.shape[1]
    lengths = np.maximum(row_lengths(factor.T), np.finfo(float).tiny)
    unit, shares = factor / lengths, np.full(size, ROUNDING) if noise is None else noise / lengths
    # The independent columns so far, times `inverse`, are the orthonormal columns of `basis`.
    basis, inverse = np.zeros((size, size), order="F"), np.zeros((size, size), order="F")
    directions = []
    for column in range(size):
        residual, along = unit[:, column], np.zeros(size)
        for _ in range(2):  # The second pass of Gram-Schmidt removes the rounding error of the first.
            step = residual @ basis
            residual, along = residual - basis @ step, along + step
        weights = -inverse @ along
        weights[column] = 1.0
        left, allowed = np.linalg.norm(residual), float(np.abs(weights) @ shares)
        if left > allowed:
            basis[:, column], inverse[:, column] = residual / left, weights / left
            continue
        direction = np.zeros(size)
        others, slopes = _needed(unit, column, np.flatnonzero(np.abs(weights[:column]) > allowed), allowed)
        direction[column], direction[others] = 1.0, -slopes * lengths[column] / lengths[others]
        directions.append(direction)
    return np.reshape(directions, (len(directions), size))


def _needed(unit: Floats, column: int, others: Integers, allowed: float) -> tuple[Integers, Floats]:
    """Regress a column of `unit` on its columns `others`, and return those that matter with their slopes.

    The columns have length 1. One is dropped if the fitted values then move by no more than `allowed`.
    """
    while len(others):
        factor = triangular_factor([unit[:, others], unit[:, column]])
        inverse = linalg.solve_triangular(factor[:-1, :-1], np.eye(len(others)))
        slopes = inverse @ factor[:-1, -1]
        # Leaving out one column adds this much to the residual.
        loss = np.abs(slopes) / np.linalg.norm(inverse, axis=1)
        if loss.min() > allowed:
            return others, slopes
        others = np.delete(others, loss.argmin())
    return others, np.zeros(0)


def changes_along(rows: Floats, directions: Floats, tolerance: float = NO_CHANGE) -> Mask:
    """Return, for each row and direction, whether their product is more than rounding error."""
    moved: Mask = np.abs(rows @ directions.T) > tolerance * (np.abs(rows) @ np.abs(directions.T))
    return moved
