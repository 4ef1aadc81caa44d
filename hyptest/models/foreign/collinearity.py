"""What can be estimated from regressors that lack full rank."""

from collections.abc import Sequence

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import HypothesisError
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.least_squares import dependent_columns, solve_least_squares, triangular_factor

# Products below these shares of their terms' sizes are rounding error. A covariance comes from an
# inversion, and so has more of it than a restriction's derivatives.
_NO_VARIANCE, _NO_CHANGE = 1e-6, 1e-8


def null_directions(matrix: Floats) -> Floats:
    """Sparse rows d that span the solutions of `matrix @ d == 0`."""
    factor, size = triangular_factor([matrix]), matrix.shape[1]
    kept, directions = list(range(size)), []
    while kept and (found := dependent_columns(triangular_factor([factor[:, kept]]))):
        others = [kept[index] for index in found[1]]
        column = kept.pop(found[0])
        direction = np.zeros(size)
        direction[column] = 1.0
        if others:
            direction[others] = -solve_least_squares(factor[:, others], factor[:, column]).coefficients
        directions.append(direction)
    return np.reshape(directions, (len(directions), size))


def is_pseudo_inverse(covariance: Floats, directions: Floats) -> bool:
    """A pseudo-inverse has no variance along them. Inverting rounding error gives a huge one."""
    used = np.flatnonzero(directions.any(axis=0))
    block = covariance[np.ix_(used, used)]
    return bool(np.isfinite(block).all() and not _moved(block, directions[:, used], _NO_VARIANCE).any())


def involved(directions: Floats, names: Sequence[str]) -> list[str]:
    return [names[index] for index in np.flatnonzero(directions.any(axis=0)).tolist()]


def require_estimable(rows: Floats, directions: Floats, names: Sequence[str]) -> None:
    """A restriction is estimable if no move along the directions changes it."""
    for row, moved in zip(rows, _moved(np.nan_to_num(rows), directions, _NO_CHANGE), strict=True):
        if moved.any():
            restricted = listed(involved(directions[moved] * row, names))
            raise HypothesisError(
                f"The restriction on {restricted} is not estimable: the regressors "
                f"{listed(involved(directions[moved], names))} are collinear, so the fit's values for them "
                "are one arbitrary choice among many. Remove one of them and fit the model again."
            )


def _moved(rows: Floats, directions: Floats, tolerance: float) -> Mask:
    moved: Mask = np.abs(rows @ directions.T) > tolerance * (np.abs(rows) @ np.abs(directions.T))
    return moved
