"""Which rows of a matrix are independent, whatever the units of its rows and columns.

Elimination is written out because the rank from an SVD or a pivoted QR depends on the units, and neither
keeps the earliest rows.
"""

import numpy as np
from scipy.linalg import lapack

from hyptest.numerics.arrays import Floats, Integers

# An entry is zero when this relative change in the numbers it came from could make it so.
ROW_TOLERANCE = 1e-10
# Steps of iterative refinement, and what they leave of an exact zero, next to the largest entry.
_REFINEMENT_STEPS = 2
_LEFTOVER = 1e-28
# A ratio of singular values so far above ROW_TOLERANCE that no careful test is needed.
_WELL_CONDITIONED = 1e-6
# Fixes the constant that could move between the row and the column scales.
_RIDGE = 1e-9


def independent_rows(rows: Floats) -> list[int]:
    """Return the positions of the rows that are not linear combinations of earlier ones, up to rounding."""
    if clearly_independent(rows):
        return list(range(len(rows)))
    return pivots(equilibrate(rows)[0])[0]


def clearly_independent(rows: Floats) -> bool:
    """Return True if a quick check proves the rows independent. False proves nothing."""
    if rows.size == 0 or len(rows) > rows.shape[1]:
        return len(rows) == 0
    tiny = np.finfo(float).tiny
    scaled = rows / (np.abs(rows).max(axis=1, keepdims=True) + tiny)
    scaled /= np.abs(scaled).max(axis=0) + tiny
    _, singular_values, _, failed = lapack.dgesdd(scaled, compute_uv=0)
    return bool(not failed and singular_values[-1] > _WELL_CONDITIONED * singular_values[0])


def equilibrate(rows: Floats) -> tuple[Floats, Integers]:
    """Rescale rows and columns to remove their units. Return the result and each row's power of two.

    The column scales bring the logarithms of the nonzero entries closest to zero (Curtis and Reid 1972), so
    every rescaling of a matrix leads to the same result. Powers of two cause no rounding error.
    """
    used = rows != 0
    logs = np.log2(np.abs(rows), out=np.zeros(rows.shape), where=used)
    share = used / np.maximum(used.sum(axis=1, keepdims=True), 1)
    normal = np.diag(used.sum(axis=0) + _RIDGE) - share.T @ used
    column_power = np.rint(np.linalg.solve(normal, share.T @ logs.sum(axis=1) - logs.sum(axis=0)))
    largest = np.max(logs + column_power, axis=1, where=used, initial=-np.inf)
    row_power = -np.rint(np.where(used.any(axis=1), largest, 0)).astype(np.intp)
    return np.ldexp(rows, row_power[:, None] + column_power.astype(np.intp)), row_power


def pivots(rows: Floats) -> tuple[list[int], list[int]]:
    """Return the first independent rows of an equilibrated matrix, and a pivot column for each.

    The submatrix of those rows and columns is nonsingular.
    """
    chosen: list[int] = []
    columns: list[int] = []
    inverse = np.zeros((0, 0))  # of rows[chosen][:, columns]
    echelon = rows[:0]  # inverse @ rows[chosen]
    for index, row in enumerate(rows):
        if len(chosen) == rows.shape[1]:
            break
        earlier = rows[chosen]
        weights = coordinates(row[columns], earlier[:, columns], inverse)
        residual = row - weights @ earlier
        terms = np.abs(row) + np.abs(weights) @ np.abs(earlier)
        residual = without_noise(residual, terms + terms[columns] @ np.abs(echelon))
        if not residual.any():
            continue
        column = int(np.argmax(np.abs(residual)))
        inverse = np.pad(inverse, ((0, 0), (0, 1)))
        inverse = _eliminate(inverse, echelon[:, column], np.append(-weights, 1) / residual[column])
        echelon = _eliminate(echelon, echelon[:, column], residual / residual[column])
        chosen.append(index)
        columns.append(column)
    return chosen, columns


def coordinates(rows: Floats, basis: Floats, inverse: Floats) -> Floats:
    """Return `rows @ inverse`, the coefficients of the rows on the rows of `basis`.

    Iterative refinement makes small entries as accurate as large ones (Skeel 1980).
    """
    weights = rows @ inverse
    for _ in range(_REFINEMENT_STEPS):
        weights += (rows - weights @ basis) @ inverse
    return weights


def without_noise(values: Floats, sensitivity: Floats) -> Floats:
    """Return the values with zeros in place of those that rounding error could explain.

    A relative error e in the inputs moves each value by e times its `sensitivity`.
    """
    noise = ROW_TOLERANCE * sensitivity + _LEFTOVER * sensitivity.max(axis=-1, keepdims=True, initial=0.0)
    return np.where(np.abs(values) > noise, values, 0.0)


def _eliminate(matrix: Floats, multiples: Floats, new_row: Floats) -> Floats:
    """Subtract multiples of a new row from the matrix's rows, and append the new row."""
    return np.vstack([matrix - np.outer(multiples, new_row), new_row])
