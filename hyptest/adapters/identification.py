"""What can be estimated from regressors that lack full rank."""

from collections.abc import Sequence

import numpy as np

from hyptest._phrases import listed
from hyptest.adapters.names import INTERCEPTS
from hyptest.errors import DataError, HypothesisError
from hyptest.models.estimators.glm import LEAST_SEPARATING_WEIGHT
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.least_squares import dependent_columns, solve_least_squares, triangular_factor
from hyptest.numerics.separation import separating_direction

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
    return bool(
        np.isfinite(block).all() and not _changes_along(block, directions[:, used], _NO_VARIANCE).any()
    )


def involved_names(directions: Floats, names: Sequence[str]) -> list[str]:
    return [names[index] for index in np.flatnonzero(directions.any(axis=0)).tolist()]


def require_estimable(rows: Floats, directions: Floats, names: Sequence[str]) -> None:
    """A restriction is estimable if no move along the directions changes it."""
    for row, moved in zip(rows, _changes_along(np.nan_to_num(rows), directions, _NO_CHANGE), strict=True):
        if moved.any():
            restricted = listed(involved_names(directions[moved] * row, names))
            raise HypothesisError(
                f"The restriction on {restricted} is not estimable: the regressors "
                f"{listed(involved_names(directions[moved], names))} are collinear, so the fit's values for them "
                "are one arbitrary choice among many. Remove one of them and fit the model again."
            )


def _changes_along(rows: Floats, directions: Floats, tolerance: float) -> Mask:
    moved: Mask = np.abs(rows @ directions.T) > tolerance * (np.abs(rows) @ np.abs(directions.T))
    return moved


# MERGED: Detect separation, which other libraries report as a converged fit with huge coefficients.

# Generous, as searches stop early. It only decides whether the exact check is worth running.
_NEARLY_PREDICTED = 0.05
# The other rows' share of the information along a direction, below which they do not determine it.
_NO_INFORMATION = 1e-3
# In the linear predictor. Under separation each step is about 1, or 1 / |predictor| in a probit.
_SETTLED_STEP = 0.02
# That direction is only approximate, so regressors with less than this share of its largest are not named.
_LEAST_NAMED_SHARE = 0.05


def require_overlap(matrix: Floats, limit_signs: Floats, residuals: Floats, names: Sequence[str]) -> None:
    """`limit_signs` is 1 or -1 where the response is at its upper or lower limit, and otherwise 0."""
    informative = (limit_signs == 0) | (np.abs(residuals) > _NEARLY_PREDICTED)
    used = matrix.any(axis=0)
    if informative.all() or not len(null_directions(matrix[:, used] * informative[:, None])):
        return
    direction = separating_direction(matrix[:, used], limit_signs)
    if direction is not None:
        raise _separation_error(np.asarray(names)[used].tolist(), np.abs(direction) > LEAST_SEPARATING_WEIGHT)


def require_multinomial_overlap(
    matrix: Floats, outcomes: Floats, probabilities: Floats, names: Sequence[str]
) -> None:
    """Each row's outcome against each other outcome. The first outcome has no coefficients."""
    indicators = np.eye(probabilities.shape[1])
    rows, others = np.nonzero(indicators[outcomes.astype(int)] == 0)
    contrasts = (indicators[outcomes.astype(int)[rows]] - indicators[others])[:, 1:]
    stacked = (contrasts[:, :, None] * matrix[rows][:, None, :]).reshape(len(rows), -1)
    require_overlap(stacked, np.ones(len(rows)), probabilities[rows, others], names)


def require_ordered_overlap(
    matrix: Floats, outcomes: Floats, probabilities: Floats, names: Sequence[str]
) -> None:
    """Each row against the thresholds next to its outcome. `names` ends with the thresholds."""
    cuts = probabilities.shape[1] - 1
    side = outcomes.astype(int)[:, None] - np.arange(cuts)
    rows, thresholds = np.nonzero((side == 0) | (side == 1))
    is_above = side[rows, thresholds]
    residuals = is_above - 1 + probabilities.cumsum(axis=1)[rows, thresholds]
    stacked = np.column_stack([matrix[rows], -np.eye(cuts)[thresholds]])
    require_overlap(stacked, 2.0 * is_above - 1, residuals, names)


def require_information(
    weighted: Floats, weights: Floats, working_residuals: Floats, predicted: Mask, names: Sequence[str]
) -> None:
    """For fits that keep only their weighted regressors, net of fixed effects.

    Under separation, all the information along some direction is in the perfectly `predicted` rows, and
    another Newton step along it would move them as far as the last did.
    """
    if not predicted.any():
        return
    factor = triangular_factor([weighted])
    elsewhere = triangular_factor([weighted], np.where(predicted, 0.0, 1.0))
    _, shares, directions = np.linalg.svd(np.linalg.solve(factor.T, elsewhere.T).T)
    for direction in np.linalg.solve(factor, directions[shares**2 < _NO_INFORMATION].T).T:
        along, root = weighted @ direction, np.sqrt(weights)  # `along` has unit length.
        with np.errstate(all="ignore"):
            step = np.abs(along @ (root * working_residuals) * along / root)[predicted].max()
        if not step < _SETTLED_STEP:
            sizes = np.abs(direction) * np.linalg.norm(factor, axis=0)
            raise _separation_error(names, sizes > _LEAST_NAMED_SHARE * sizes.max())


def _separation_error(names: Sequence[str], moves: Mask) -> DataError:
    moving = [name for name, moved in zip(names, moves, strict=True) if moved]
    culprits = [name for name in moving if name not in INTERCEPTS] or moving
    return DataError(
        f"Separation: {listed(culprits)} {'predicts' if len(culprits) == 1 else 'together predict'} the "
        "response perfectly in some or all rows, so the likelihood has no maximum and the fit's estimates "
        "are only where its search stopped. Remove the regressor or those rows, or merge categories."
    )
