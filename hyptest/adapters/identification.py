"""Detect coefficients that the data do not identify, in a fit that another library accepted.

Under collinearity only some combinations of the coefficients can be estimated. Under separation the
likelihood has no maximum, though other libraries report a converged fit with huge coefficients.
"""

from collections.abc import Sequence

import numpy as np

from hyptest._phrases import listed
from hyptest.adapters.names import INTERCEPTS
from hyptest.errors import DataError
from hyptest.models.estimators.glm import LEAST_SEPARATING_WEIGHT
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.collinearity import changes_along, null_directions
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.separation import separating_direction

# A covariance comes from an inversion, so a product below this share of its terms' sizes is rounding error.
_NO_VARIANCE = 1e-6
# A residual this small may be a perfect prediction. The bound is generous, as searches stop early.
_NEARLY_PREDICTED = 0.05
# If the other observations have less than this share of the information on a direction, they leave it free.
_NO_INFORMATION = 1e-3
# A Newton step that moves the linear predictor by less than this has converged. Under separation each step
# is about 1, or 1 / |predictor| in a probit.
_SETTLED_STEP = 0.02
# The separating direction is approximate, so a regressor below this share of its largest part is not named.
_LEAST_NAMED_SHARE = 0.05


def is_pseudo_inverse(covariance: Floats, directions: Floats) -> bool:
    """Return whether a covariance has no variance along the null directions, as a pseudo-inverse has none.

    A library that inverted rounding error instead has a huge variance there.
    """
    used = np.flatnonzero(directions.any(axis=0))
    block = covariance[np.ix_(used, used)]
    return bool(
        np.isfinite(block).all() and not changes_along(block, directions[:, used], _NO_VARIANCE).any()
    )


def require_overlap(matrix: Floats, limit_signs: Floats, residuals: Floats, names: Sequence[str]) -> None:
    """Raise if a combination of the regressors predicts the response perfectly in some observations.

    `limit_signs` is 1 or -1 where the response is at its upper or lower limit, and otherwise 0. The
    `residuals` only decide whether the exact check is worth running.
    """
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
    """Raise on separation in a multinomial logit, by comparing each observed outcome with every other.

    The first outcome has no coefficients.
    """
    indicators = np.eye(probabilities.shape[1])
    rows, others = np.nonzero(indicators[outcomes.astype(int)] == 0)
    contrasts = (indicators[outcomes.astype(int)[rows]] - indicators[others])[:, 1:]
    stacked = (contrasts[:, :, None] * matrix[rows][:, None, :]).reshape(len(rows), -1)
    require_overlap(stacked, np.ones(len(rows)), probabilities[rows, others], names)


def require_ordered_overlap(
    matrix: Floats, outcomes: Floats, probabilities: Floats, names: Sequence[str]
) -> None:
    """Raise on separation in an ordered model, by comparing each observation with the thresholds next to it.

    `names` ends with the thresholds.
    """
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
    """Raise on separation in a fit that keeps only its weighted regressors, net of fixed effects.

    Under separation, all the information along some direction is in the perfectly `predicted` observations,
    and another Newton step along it would move them as far as the last did.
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
    """Return the error that names the regressors which cause separation, marked by `moves`."""
    moving = [name for name, moved in zip(names, moves, strict=True) if moved]
    culprits = [name for name in moving if name not in INTERCEPTS] or moving
    return DataError(
        f"Separation: {listed(culprits)} {'predicts' if len(culprits) == 1 else 'together predict'} the "
        "response perfectly in some or all rows, so the likelihood has no maximum and the fit's estimates "
        "are only where its search stopped. Remove the regressor or those rows, or merge categories."
    )
