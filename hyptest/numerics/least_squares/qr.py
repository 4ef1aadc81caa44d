"""Least squares by Householder QR over chunks of rows, refined where digits are at risk.

A library's lstsq copies the whole matrix, judges rank in the columns' own units, and does not refine.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares.refinement import accurate_residuals, refine
from hyptest.numerics.least_squares.row_chunks import RowChunks

# A combination of columns is judged by its length over the summed lengths of its terms. That
# ratio ignores units, and rounding leaves it near 1e-16 when the combination is truly zero.
_DEPENDENT = 1e-13
_PERFECT = 1e-15
_NEARLY_PERFECT = 1e-7
_DIGITS_AT_RISK = 1e-3

_CHEAP_TO_REFINE = 1_000_000  # about a millisecond, in the units of `_refinement_cost`
# Chunks that are folded into one factor in turn, before factors are merged in pairs.
_CHUNKS_IN_A_RUN = 16
# Slicing costs as much per entry as multiplying by about this many columns.
_SLICING_COST = 20
# LAPACK's block size, for fewer than so many columns. Larger blocks pay only in wider matrices.
_PANEL_SIZES = ((64, 4), (256, 16), (np.inf, 32))


class DependentColumns(DataError):
    """Column `column` is a linear combination of the columns `others`, or zero if there are none."""

    def __init__(self, column: int, others: list[int]) -> None:
        super().__init__(column, others)
        self.column = column
        self.others = others

    def __str__(self) -> str:
        cause = f"a linear combination of columns {self.others}" if self.others else "zero in every row"
        return f"Column {self.column} is {cause}. Remove it."


@dataclass(frozen=True)
class LeastSquares:
    """A solution. `factor` is upper triangular with factor'factor = X'WX, and `rss` is weighted."""

    coefficients: Floats
    factor: Floats
    inverse_factor: Floats
    rss: float
    is_perfect: bool


def triangular_factor(blocks: Sequence[Floats], row_scale: Floats | None = None) -> Floats:
    """The square R, with no negative diagonal entry, of the QR of the blocks side by side.

    Blocks are matrices or vectors, and each row is multiplied by its `row_scale`. Only one chunk
    of rows is copied at a time (the tall-skinny QR of Demmel, Grigori, Hoemmen and Langou 2012).
    """
    chunks = RowChunks(blocks, row_scale)
    factor = np.zeros((chunks.ncols, chunks.ncols))
    if 0 < chunks.nrows < chunks.ncols:
        factor[: chunks.nrows] = np.linalg.qr(np.vstack([*map(chunks.scaled, chunks.starts)]), mode="r")
    elif chunks.ncols:
        factor = _factor_of_chunks(chunks, chunks.starts)
    signed: Floats = factor * np.where(factor.diagonal() < 0, -1.0, 1.0)[:, None]
    return signed


def dependent_columns(factor: Floats) -> tuple[int, list[int]] | None:
    """The first column that is a combination of earlier ones up to rounding, and those it involves."""
    unit = factor / _lengths(factor)
    # Column j of the inverse holds the terms of column j's residual, scaled to a residual of 1.
    tiny = np.flatnonzero(np.abs(unit.diagonal()) <= _DEPENDENT)
    column = int(tiny[0]) if len(tiny) else len(unit)
    with np.errstate(over="ignore"):
        inverse = _invert(unit[:column, :column])
        cancelled = np.flatnonzero(np.abs(inverse).sum(axis=0) >= 1 / _DEPENDENT)
    column = int(cancelled[0]) if len(cancelled) else column
    if column == len(unit):
        return None
    return column, _columns_involved(unit[: column + 1, : column + 1])


def solve_least_squares(matrix: Floats, response: Floats, row_scale: Floats | None = None) -> LeastSquares:
    """Minimise the length of `row_scale * (response - matrix @ coefficients)`."""
    joint = triangular_factor([matrix, response], row_scale)
    if not np.isfinite(joint).all():
        raise DataError("The data hold missing, infinite or overflowing values. Remove or rescale them.")
    factor = joint[:-1, :-1].copy()
    if dependence := dependent_columns(factor):
        raise DependentColumns(*dependence)

    inverse = _invert(factor)
    coefficients = lapack.dtrtrs(factor, joint[:-1, -1])[0] if len(factor) else np.zeros(0)
    residual = float(joint[-1, -1])
    lengths = _lengths(joint)
    terms = float(lengths[:-1] @ np.abs(coefficients) + lengths[-1])
    condition = (lengths[:-1] @ np.abs(inverse)).max(initial=1.0)
    at_risk = min(1 / condition, residual / terms) < _DIGITS_AT_RISK

    if len(factor) and (at_risk or _refinement_cost(len(response), len(joint)) <= _CHEAP_TO_REFINE):
        base = np.zeros_like(coefficients)
        if residual < _NEARLY_PERFECT * terms:
            # Even 32-digit cross products would lose so small a residual: fit the residuals instead.
            response = accurate_residuals(matrix, response, coefficients, lengths)
            base, coefficients = coefficients, base
        chunks = RowChunks([matrix, response], row_scale)
        coefficients, inverse, residual = refine(chunks, lengths, coefficients, inverse)
        coefficients = base + coefficients
    return LeastSquares(coefficients, factor, inverse, residual * residual, residual <= _PERFECT * terms)


def _factor_of_chunks(chunks: RowChunks, starts: range) -> Floats:
    panel = min(chunks.ncols, next(size for limit, size in _PANEL_SIZES if chunks.ncols < limit))
    if len(starts) > _CHUNKS_IN_A_RUN:
        # Merging in pairs keeps the rounding error from growing with the number of rows.
        half = len(starts) // 2
        top, bottom = _factor_of_chunks(chunks, starts[:half]), _factor_of_chunks(chunks, starts[half:])
        merged: Floats = lapack.dtpqrt(chunks.ncols, panel, top, bottom, overwrite_a=1, overwrite_b=1)[0]
        return merged
    factor = np.zeros((chunks.ncols, chunks.ncols), order="F")
    for start in starts:
        factor = lapack.dtpqrt(0, panel, factor, chunks.scaled(start), overwrite_a=1, overwrite_b=1)[0]
    return factor


def _columns_involved(unit: Floats) -> list[int]:
    """The earlier columns without which the last one would no longer be dependent."""
    involved = np.arange(len(unit) - 1)
    while len(involved):
        inverse = _invert(unit[:-1, :-1])
        terms = np.abs(inverse @ unit[:-1, -1])
        # Leaving out one column adds this much to the residual.
        loss = terms / np.linalg.norm(inverse, axis=1)
        idle = loss <= _DEPENDENT * (1 + terms.sum())
        if not idle.any():
            break
        # Nearly collinear columns stand in for one another, so those leave one at a time.
        leaving = terms <= _DEPENDENT * (1 + terms.sum())
        leaving[np.argmin(loss)] = True
        involved = involved[~leaving]
        unit = triangular_factor([unit[:, :-1][:, ~leaving], unit[:, -1]])
    return [int(column) for column in involved]


def _lengths(factor: Floats) -> Floats:
    """Column lengths, safe from overflow. A zero column gets the smallest positive number."""
    lengths: Floats = np.hypot.reduce(factor, axis=0, initial=0.0)
    return np.maximum(lengths, np.finfo(float).tiny)


def _invert(factor: Floats) -> Floats:
    inverse: Floats = lapack.dtrtri(factor)[0] if len(factor) else factor
    return inverse


def _refinement_cost(rows: int, columns: int) -> int:
    return rows * columns * (columns + _SLICING_COST)
