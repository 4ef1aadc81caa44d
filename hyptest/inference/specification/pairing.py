"""What two fits have in common: their rows, their equation and their kind of covariance."""

import numpy as np

from hyptest.inference.specification.contrast import selector
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.data import Columns
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.numerics.arrays import Floats, Mask

# In standard errors: two programs' least squares estimates differ by no more.
SAME_ESTIMATE = 1e-6


def shared_sandwich(*fits: Estimation) -> Sandwich | None:
    """The first that allows for dependent rows, or else the first. None if a robust fit's is unknown."""
    robust = [fit.covariance_estimator for fit in fits if fit.is_robust]
    known = [estimator for estimator in robust if isinstance(estimator, Sandwich)]
    if len(known) < len(robust):
        return None
    return min(known, key=lambda estimator: estimator.has_independent_rows, default=None)


def is_least_squares_of(iv: Estimation, other: Estimation) -> bool:
    """Whether the first fit is 2SLS, and the other is least squares on the same equation and data."""
    model = iv.model
    if not isinstance(model, InstrumentedModel) or _response(iv) is None or iv.maintained is not None:
        return False
    if set(iv.names) != set(other.names) or iv.nobs != other.nobs:
        return False
    ols = LinearModel(model.equations.regressors, model.equations.responses[:, 0])
    theta = ols.solution.coefficients
    gap = ols.working_factor(theta) @ (selector(other, iv.names) @ other.theta - theta)
    return bool(np.linalg.norm(gap) < SAME_ESTIMATE)


def same_rows(first: Estimation, second: Estimation) -> bool:
    """Whether both have scores, and those are known to be of the same observations in the same order."""
    if first.model is None or second.model is None or first.model.nobs != second.model.nobs:
        return False
    one, other = _response(first), _response(second)
    if one is not None and other is not None and np.array_equal(one, other):
        return True
    left, right = (fit.refit.source if fit.refit else None for fit in (first, second))
    if not (isinstance(left, Columns) and isinstance(right, Columns) and left.index.equals(right.index)):
        return False
    shared = [name for name in left.names if name in right]
    return (
        bool(shared)
        and all(left.series(name).equals(right.series(name)) for name in shared)
        and np.array_equal(_incomplete(left), _incomplete(right))
    )


def _response(estimation: Estimation) -> Floats | None:
    """Of a single linear equation."""
    model = estimation.model
    if isinstance(model, InstrumentedModel) and model.equations.responses.shape[1] == 1:
        return model.equations.responses[:, 0]
    return model.response if isinstance(model, LinearModel) else None


def _incomplete(columns: Columns) -> Mask:
    missing: Mask = np.any([columns.series(name).isna().to_numpy() for name in columns.names], axis=0)
    return missing
