"""Whether C(alpha)'s estimator changes with the units as the parameters do.

Theorem 2 of Dagenais and Dufour (1991) needs that. It holds if the held parameters, in the new units,
are functions of the held parameters alone.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hyptest.errors import ConvergenceError, DataError, HyptestError
from hyptest.models.data import Columns
from hyptest.models.estimation import Estimation, Refit
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_FACTOR, damped_inverse_root, unit_rows
from hyptest.numerics.least_squares import triangular_factor

# As a share of a parameter's scores. Two searches for one maximum leave less than this between them.
SEARCH_ERROR = 1e-5
# The trial changes of units: far enough from 1 to show, and near enough for the old estimates to be a start.
LEAST_FACTOR, GREATEST_FACTOR = 1.2, 1.7
# Of a difference quotient, in standard errors, and the share of it that is then more than its own error.
STEP, OWN_SHARE = 1e-4, 1e-4


def is_equivariant(estimation: Estimation, held: Sequence[int]) -> bool:
    """False also where that cannot be established, as for a fit that cannot be repeated in other units."""
    if not held:
        return True  # Restricted maximum likelihood always is.
    base = estimation.unmaintained or estimation
    model, parameters = base.model, base.namespace.parameters
    assert model is not None
    # Any parameter may move with the nonlinear ones, and an intercept with all (their section 4B).
    intercepts = model.intercepts | {index for index, one in enumerate(parameters) if one.position == 0}
    if not model.nonlinear <= set(held) or intercepts.intersection(held):
        return False
    if set(held) == model.nonlinear:
        # Beside a formula's coefficients it is a Box-Cox exponent, which has no units.
        is_exponent = any(one.variables for one in parameters)
        if is_exponent or _bends_with_each(model, base.theta, held):
            return True
    return base.refit is not None and _survives_new_units(base, base.refit, held)


def _bends_with_each(model: Model, theta: Floats, held: Sequence[int]) -> bool:
    """A sufficient condition for a regression that is linear in the other parameters, with no new fit.

    In any units, moving those others moves the mean along a straight line. No such line can involve a
    held parameter if the second derivative in it is independent of all the other derivatives.
    """
    if (slopes := model.regressors(theta)) is None:
        return False
    blocks, count = [slopes], len(theta)
    for index in held:
        step = STEP * np.eye(count)[index] / np.linalg.norm(slopes[:, index])
        above, below = model.regressors(theta + step), model.regressors(theta - step)
        if above is None or below is None or not np.isfinite(change := above - below).all():
            return False
        is_rounding = np.linalg.norm(change, axis=0) <= SINGULAR_FACTOR * np.linalg.norm(slopes, axis=0)
        blocks.append(np.where(is_rounding, 0.0, change))
    factor = unit_rows(triangular_factor(blocks).T)[0].T
    for block, index in enumerate(held, start=1):
        own, others = factor[:, block * count + index], np.delete(factor, block * count + index, axis=1)
        if np.linalg.norm(own - others @ np.linalg.lstsq(others, own, rcond=None)[0]) < OWN_SHARE:
            return False
    return True


def _survives_new_units(estimation: Estimation, refit: Refit, held: Sequence[int]) -> bool:
    """One new fit settles it, unless the model lets only some columns change their units."""
    if not isinstance(columns := refit.source, Columns):
        return False
    for trial, factors in enumerate(_trials(columns)):
        rescaled = columns
        for name, factor in factors.items():
            rescaled = rescaled.rescaled([name], factor)
        try:
            with warnings.catch_warnings(action="ignore"):
                other = refit.fit(rescaled)
        except ConvergenceError:
            return False
        except HyptestError:
            continue  # Such as a column of codes, which has no units.
        if is_same_model(estimation, other):
            if not keeps_apart(estimation, other, held):
                return False
            if trial == 0:
                break
    return True


def _trials(columns: Columns) -> Iterator[Mapping[str, float]]:
    """Each column by its own factor, then all by one factor, then each column alone."""
    names = [name for name in columns.names if _has_units(columns, name)]
    yield dict(zip(names, np.geomspace(LEAST_FACTOR, GREATEST_FACTOR, len(names)).tolist(), strict=True))
    yield dict.fromkeys(names, LEAST_FACTOR)
    yield from ({name: LEAST_FACTOR} for name in names)


def _has_units(columns: Columns, name: str) -> bool:
    try:
        values = columns.numeric(name)
    except DataError:
        return False
    return not np.isin(values[~np.isnan(values)], (0, 1)).all()


def is_same_model(old: Estimation, new: Estimation) -> bool:
    """Whether two fits differ only in their parameters: then the scores of each combine to the other's."""
    if old.nobs != new.nobs or len(old.theta) != len(new.theta):
        return False
    count, factor = len(old.theta), _joint_factor(old, new)
    return bool(np.linalg.norm(factor[count:, count:], axis=0).max() < SEARCH_ERROR)


def keeps_apart(old: Estimation, new: Estimation, held: Sequence[int]) -> bool:
    """Whether the new fit's held parameters have no derivative in the old fit's other ones.

    By the chain rule, those derivatives are the coefficients of the old scores on the new (equation 3.3).
    """
    count, factor = len(old.theta), _joint_factor(old, new)
    root = damped_inverse_root(factor[:count, :count])
    inverse = root @ (factor[:count, :count] @ root).T
    derivatives = unit_rows(inverse)[0] @ factor[:count, count:]
    return bool((np.abs(np.delete(derivatives[list(held)], list(held), axis=1)) < SEARCH_ERROR).all())


def _joint_factor(old: Estimation, new: Estimation) -> Floats:
    """Of the new scores and then the old, each column at unit length."""
    assert old.model is not None and new.model is not None
    factor = triangular_factor([new.model.scores(new.theta), old.model.scores(old.theta)])
    return unit_rows(factor.T)[0].T
