"""Least squares by Householder QR over chunks of observations, refined where digits are at risk.

The lstsq of numpy and scipy copies the whole matrix, judges rank in the columns' own units, and does not
refine its solution, which needs more than double precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyptest.errors import ArgumentError, DataError
from hyptest.numerics.arrays import Floats, powers_of_two_above, row_lengths
from hyptest.numerics.double_double import Pair, add, cross_product, gram, two_product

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

# Observations in a chunk. With few columns, more of them fit in the cache.
_CHUNK_ROWS = 1024
_NARROW_CHUNK_ROWS = 2048
_NARROW_COLUMNS = 12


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
    """A least squares solution.

    `factor` is the upper triangular R with R'R = X'WX, and `rss` is the weighted residual sum of squares.
    `is_perfect` says that the residuals are only rounding error.
    """

    coefficients: Floats
    factor: Floats
    inverse_factor: Floats
    rss: float
    is_perfect: bool


def triangular_factor(blocks: Sequence[Floats], row_scale: Floats | None = None) -> Floats:
    """Return R of the QR decomposition of the blocks side by side: square, with no negative diagonal.

    Blocks are matrices or vectors, and each observation is multiplied by its `row_scale`. Only one chunk of
    observations is copied at a time (the tall-skinny QR of Demmel, Grigori, Hoemmen and Langou 2012).
    """
    chunks = _RowChunks(blocks, row_scale)
    factor = np.zeros((chunks.ncols, chunks.ncols))
    if 0 < chunks.nrows < chunks.ncols:
        factor[: chunks.nrows] = np.linalg.qr(np.vstack([*map(chunks.scaled, chunks.starts)]), mode="r")
    elif chunks.ncols:
        factor = _factor_of_chunks(chunks, chunks.starts)
    signed: Floats = factor * np.where(factor.diagonal() < 0, -1.0, 1.0)[:, None]
    return signed


def dependent_columns(factor: Floats) -> tuple[int, list[int]] | None:
    """Return the first column that is a combination of earlier ones, and the columns it involves.

    `factor` is the matrix's triangular factor. The result is None if the columns are independent.
    """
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
    """Minimise the length of `row_scale * (response - matrix @ coefficients)`.

    Raises `DependentColumns` if the columns are collinear.
    """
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
            response = _accurate_residuals(matrix, response, coefficients, lengths)
            base, coefficients = coefficients, base
        chunks = _RowChunks([matrix, response], row_scale)
        coefficients, inverse, residual = _refine(chunks, lengths, coefficients, inverse)
        coefficients = base + coefficients
    return LeastSquares(coefficients, factor, inverse, residual * residual, residual <= _PERFECT * terms)


class _RowChunks:
    """Matrices and vectors placed side by side, and read a cache-sized chunk of observations at a time.

    The chunks begin at the positions in `starts`.
    """

    def __init__(self, blocks: Sequence[Floats], row_scale: Floats | None = None) -> None:
        self._blocks = [block[:, None] if block.ndim == 1 else block for block in blocks]
        self._row_scale = row_scale
        row_counts = {len(block) for block in blocks} | (set() if row_scale is None else {len(row_scale)})
        if len(row_counts) > 1:
            raise ArgumentError(
                f"The arrays have {sorted(row_counts)} rows. Give each one row per observation."
            )
        self.nrows = max(row_counts, default=0)
        self.ncols = sum(block.shape[1] for block in self._blocks)
        self.starts = range(
            0, self.nrows, _NARROW_CHUNK_ROWS if self.ncols <= _NARROW_COLUMNS else _CHUNK_ROWS
        )

    def unscaled(self, start: int) -> Floats:
        """Return a copy, in Fortran order, of the chunk that begins at `start`."""
        pieces = [block[start : start + self.starts.step] for block in self._blocks]
        return np.concatenate(pieces, axis=1, out=np.empty((len(pieces[0]), self.ncols), order="F"))

    def row_scale(self, start: int) -> Floats | None:
        """Return the scales of the chunk's observations as a column, or None if there are none."""
        return None if self._row_scale is None else self._row_scale[start : start + self.starts.step, None]

    def scaled(self, start: int) -> Floats:
        """Return a copy of the chunk with each observation multiplied by its scale."""
        chunk, scale = self.unscaled(start), self.row_scale(start)
        if scale is not None:
            chunk *= scale
        return chunk


def _factor_of_chunks(chunks: _RowChunks, starts: range) -> Floats:
    """Return the triangular factor of the chunks that begin at `starts`."""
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
    """Return the columns that the last one depends on, given the triangular factor of unit-length columns."""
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
    """Return the columns' lengths, safe from overflow. A zero column gets a tiny positive length."""
    return np.maximum(row_lengths(factor.T), np.finfo(float).tiny)


def _invert(factor: Floats) -> Floats:
    """Return the inverse of an upper triangular matrix, which may be empty."""
    inverse: Floats = lapack.dtrtri(factor)[0] if len(factor) else factor
    return inverse


def _refinement_cost(rows: int, columns: int) -> int:
    """Return the rough number of operations that refining a solution takes."""
    return rows * columns * (columns + _SLICING_COST)


def _refine(
    chunks: _RowChunks, lengths: Floats, coefficients: Floats, inverse: Floats
) -> tuple[Floats, Floats, float]:
    """Return more accurate coefficients b, inverse factor T and residual length, from a pass over [X y].

    The columns of XT are nearly orthonormal, so regressing y - Xb on them is a perfectly conditioned problem,
    once its cross products are formed in double-double precision. This squares the relative error of the QR
    solution. `lengths` are the rough lengths of the columns.
    """
    scale = powers_of_two_above(lengths)
    basis = np.zeros((chunks.ncols, chunks.ncols))
    basis[:-1, :-1] = inverse * scale[:-1, None]
    basis[:, -1] = np.append(-coefficients, 1.0) * scale / scale[-1]
    moments = _transform(_cross_products(chunks, scale), basis)

    correction, failed = lapack.dpotrf(moments[:-1, :-1])
    if failed:
        raise DataError("The columns are too nearly collinear to be told apart. Centre them or remove one.")
    undo = lapack.dtrtri(correction)[0]
    explained = undo.T @ moments[:-1, -1]
    inverse = inverse @ undo
    residual = np.sqrt(max(moments[-1, -1] - explained @ explained, 0.0))
    return coefficients + inverse @ explained * scale[-1], inverse, float(residual * scale[-1])


def _accurate_residuals(matrix: Floats, response: Floats, coefficients: Floats, lengths: Floats) -> Floats:
    """Return y - Xb, computed in double-double precision and rounded only at the end."""
    chunks, scale = _RowChunks([matrix, response]), powers_of_two_above(lengths)
    combination = (np.append(-coefficients, 1.0) * scale)[:, None]
    residuals = np.empty(len(response))
    for start in chunks.starts:
        chunk = chunks.unscaled(start) / scale
        residuals[start : start + len(chunk)] = cross_product(chunk.T, combination)[0][:, 0]
    return residuals


def _cross_products(chunks: _RowChunks, scale: Floats) -> Pair:
    """Return the weighted cross products of the columns divided by `scale`, in double-double precision."""
    parts = (
        _weighted_gram(chunks.unscaled(start) / scale, chunks.row_scale(start)) for start in chunks.starts
    )
    total = next(parts)
    for part in parts:
        total = add(total, part)
    return total


def _weighted_gram(chunk: Floats, row_scale: Floats | None) -> Pair:
    """Return the cross products of one chunk, scaled by `row_scale`, in double-double precision."""
    if row_scale is None:
        return gram(chunk)
    # Rounding the weighted rows would cost as many digits as the QR did.
    chunk, error = two_product(chunk, row_scale)
    high, low = gram(chunk)
    mixed = chunk.T @ error
    return high, low + (mixed + mixed.T + error.T @ error)


def _transform(moments: Pair, basis: Floats) -> Floats:
    """Return basis' moments basis, rounded only at the end."""
    high, low = cross_product(moments[0], basis)
    low = low + moments[1] @ basis
    high, error = cross_product(basis, high)
    return high + (error + basis.T @ low)
