"""The covariance of estimates that satisfy known linear equalities."""

import numpy as np
from scipy import linalg

from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.rank import ROW_TOLERANCE, equilibrate, independent_rows, pivots


def confined(covariance: Covariance, rows: Floats) -> Covariance:
    """Without the rounding error that a matrix has in place of no variance in `rows @ x`.

    The root must be square and diagonal, as that of `Covariance.from_matrix` is.
    """
    assert covariance.middle is not None
    rows = rows[independent_rows(rows)]
    moves = ~_fixed_parameters(rows)
    root = covariance.root[:, moves]
    rank = len(rows) - np.count_nonzero(~moves)
    free = np.linalg.svd(unit_rows(rows @ root)[0])[2][rank:].T
    return Covariance(root @ free, free.T @ covariance.middle[np.ix_(moves, moves)] @ free)


def released(covariance: Covariance, rows: Floats) -> Covariance:
    """A covariance in which `rows @ x` varies too, and which is this one given `rows @ x`.

    The equalities are then constraints like any others, and not rows of length zero.
    """
    assert covariance.middle is not None
    rows = rows[independent_rows(rows)]
    scales = np.linalg.norm(covariance.root, axis=1)
    sizes = np.abs(rows) @ scales
    for column in np.flatnonzero(scales == 0):  # A fixed parameter takes its units from the others.
        shared = (sizes > 0) & (rows[:, column] != 0)
        scales[column] = min(sizes[shared] / np.abs(rows[shared, column]), default=1.0)
    across = scales[:, None] * np.linalg.qr(unit_rows(rows * scales)[0].T)[0]
    middle = linalg.block_diag(covariance.middle, np.eye(len(rows)))
    return Covariance(np.hstack([covariance.root, across]), middle)


def _fixed_parameters(rows: Floats) -> Mask:
    """Found from the rows alone, since such a parameter's reported variance is noise in unknown units."""
    balanced = equilibrate(rows)[0]
    chosen, columns = pivots(balanced)
    echelon = np.linalg.solve(balanced[np.ix_(chosen, columns)], balanced[chosen])
    is_fixed = np.zeros(rows.shape[1], dtype=bool)
    is_fixed[columns] = np.count_nonzero(np.abs(echelon) > ROW_TOLERANCE, axis=1) == 1
    return is_fixed
