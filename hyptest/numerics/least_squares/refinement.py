"""Recover the digits that a QR solution of least squares loses to ill conditioning.

LAPACK's least squares drivers in scipy do no refinement, and it needs more than double precision.
"""

import numpy as np
from scipy.linalg import lapack

from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats, powers_of_two_above
from hyptest.numerics.least_squares.double_double import Pair, add, cross_product, gram, two_product
from hyptest.numerics.least_squares.row_chunks import RowChunks


def refine(
    chunks: RowChunks, lengths: Floats, coefficients: Floats, inverse: Floats
) -> tuple[Floats, Floats, float]:
    """Better coefficients b, inverse factor T and residual length, from one more pass over [X y].

    The columns of XT are nearly orthonormal, so regressing y - Xb on them is a perfectly
    conditioned problem, once its cross products are formed in double-double. This squares the
    relative error of the QR solution. `lengths` are the rough lengths of the columns.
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


def accurate_residuals(matrix: Floats, response: Floats, coefficients: Floats, lengths: Floats) -> Floats:
    """y - Xb, rounded only after the terms have cancelled."""
    chunks, scale = RowChunks([matrix, response]), powers_of_two_above(lengths)
    combination = (np.append(-coefficients, 1.0) * scale)[:, None]
    residuals = np.empty(len(response))
    for start in chunks.starts:
        chunk = chunks.unscaled(start) / scale
        residuals[start : start + len(chunk)] = cross_product(chunk.T, combination)[0][:, 0]
    return residuals


def _cross_products(chunks: RowChunks, scale: Floats) -> Pair:
    parts = (
        _weighted_gram(chunks.unscaled(start) / scale, chunks.row_scale(start)) for start in chunks.starts
    )
    total = next(parts)
    for part in parts:
        total = add(total, part)
    return total


def _weighted_gram(chunk: Floats, row_scale: Floats | None) -> Pair:
    if row_scale is None:
        return gram(chunk)
    # Rounding the weighted rows would cost as many digits as the QR did.
    chunk, error = two_product(chunk, row_scale)
    high, low = gram(chunk)
    mixed = chunk.T @ error
    return high, low + (mixed + mixed.T + error.T @ error)


def _transform(moments: Pair, basis: Floats) -> Floats:
    """basis' moments basis, rounded only at the end."""
    high, low = cross_product(moments[0], basis)
    low = low + moments[1] @ basis
    high, error = cross_product(basis, high)
    return high + (error + basis.T @ low)
