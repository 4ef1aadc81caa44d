"""Neyman's C(alpha) test: the score test at any root-n consistent restricted estimate c.

For equalities, with the score s, the information I and G all at c (Dagenais and Dufour 1991, 2.8),

    C = s' I^-1 G' (G I^-1 G')^-1 G I^-1 s.

Here c keeps some parameters at their unrestricted estimates. The test is then invariant if c changes with the
units as the parameters do (their theorem 2), which the second half of this module checks.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hyptest._phrases import listed
from hyptest.data import Columns
from hyptest.errors import ConvergenceError, DataError, HyptestError
from hyptest.inference.citations import DAGENAIS_DUFOUR
from hyptest.inference.null.null import UndefinedStatistic
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.score import has_invariant_information, score_method
from hyptest.inference.statistics.statistic import InformationUse, Statistic
from hyptest.models.estimation import Estimation, Refit
from hyptest.models.model import Model
from hyptest.notes import Note, Notes
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_FACTOR, damped_inverse_root, unit_rows
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser.constraints import Constraints


def _why_invalid(plan: Plan) -> Absence | None:
    """Return why there is no C(alpha) test: the fit has no likelihood, or it would repeat the score test."""
    estimation = plan.null.estimation
    if estimation.model is None:
        return Absence(estimation.description.wald_only, is_notable=False)
    if not plan.has_own_estimator:
        return Absence(
            f"with no parameter held fixed it is the {score_method(plan).name} test", is_notable=False
        )
    return None


def held_estimate(estimation: Estimation, constraints: Constraints, held: Sequence[int]) -> Floats:
    """Return the best estimate under the constraints, with `held` parameters at their unrestricted values."""
    return estimation.restrict(constraints + Constraints.holding(held, estimation.theta)).point


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Return C(alpha) at the user's point, or else at the estimate with some parameters held."""
    plan, estimation = evaluation.plan, evaluation.estimation
    point = plan.point
    if point is None:
        point = held_estimate(estimation, evaluation.constraints(one_sided), plan.held)
    elif one_sided:
        raise UndefinedStatistic("point= does not apply to the one-sided test")
    return evaluation.distance_after_scoring(point, one_sided)


def _is_invariant(plan: Plan) -> bool:
    """Return whether C(alpha) is invariant, which needs an equivariant estimate and no Hessian."""
    if plan.point is not None or not has_invariant_information(plan):
        return False
    return is_equivariant(plan.null.estimation, plan.held)


def _notes(plan: Plan) -> Notes:
    """Return a note that names the held parameters, if there are any."""
    if plan.point is not None or not plan.held:
        return ()
    held = listed([plan.null.estimation.names[index] for index in plan.held])
    return (Note(f"C(alpha) holds {held} at the unrestricted estimate."),)


C_ALPHA = Statistic(
    key="c_alpha",
    method=Method("C(alpha)", citation=DAGENAIS_DUFOUR),
    why_invalid=_why_invalid,
    compute=_compute,
    is_invariant=_is_invariant,
    information_use=InformationUse.ALWAYS,
    notes=_notes,
)


# Two searches for one maximum give scores that differ by less than this share of their length.
SEARCH_ERROR = 1e-5
# The trial changes of units: far enough from 1 to show, and near enough for the old estimates to be a start.
LEAST_FACTOR, GREATEST_FACTOR = 1.2, 1.7
# The step of a numerical derivative, in standard errors, and the least share of it that is not its own error.
STEP, OWN_SHARE = 1e-4, 1e-4


def is_equivariant(estimation: Estimation, held: Sequence[int]) -> bool:
    """Return whether the estimate that holds these parameters changes with the units as the parameters do.

    It does if the held parameters in new units are functions of the held parameters alone. The answer is also
    False where that cannot be established, as for a fit that cannot be repeated in other units.
    """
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
        # In a model with a formula, the nonlinear parameter is a Box-Cox exponent, which has no units.
        is_exponent = any(one.variables for one in parameters)
        if is_exponent or _bends_with_each(model, base.theta, held):
            return True
    return base.refit is not None and _survives_new_units(base, base.refit, held)


def _bends_with_each(model: Model, theta: Floats, held: Sequence[int]) -> bool:
    """Return whether each held parameter's second derivative of the mean is independent of the other
    derivatives.

    In a regression that is linear in the other parameters, this is sufficient for equivariance and needs no
    new fit. In any units, moving those others moves the mean along a straight line, and no such line can then
    involve a held parameter.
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
    """Refit on rescaled data, and return whether the held parameters there depend on the held ones alone.

    One new fit settles it, unless the model lets only some columns change their units.
    """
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
    """Yield changes of units to try: each column by its own factor, all by one, then each column alone."""
    names = [name for name in columns.names if _has_units(columns, name)]
    yield dict(zip(names, np.geomspace(LEAST_FACTOR, GREATEST_FACTOR, len(names)).tolist(), strict=True))
    yield dict.fromkeys(names, LEAST_FACTOR)
    yield from ({name: LEAST_FACTOR} for name in names)


def _has_units(columns: Columns, name: str) -> bool:
    """Return whether a column is numeric and not a dummy, so that it can be rescaled."""
    try:
        values = columns.numeric(name)
    except DataError:
        return False
    return not np.isin(values[~np.isnan(values)], (0, 1)).all()


def is_same_model(old: Estimation, new: Estimation) -> bool:
    """Return whether two fits are one model reparameterised: the old scores are combinations of the new."""
    if old.nobs != new.nobs or len(old.theta) != len(new.theta):
        return False
    count, factor = len(old.theta), _joint_factor(old, new)
    return bool(np.linalg.norm(factor[count:, count:], axis=0).max() < SEARCH_ERROR)


def keeps_apart(old: Estimation, new: Estimation, held: Sequence[int]) -> bool:
    """Return whether the new fit's held parameters have zero derivatives in the old fit's other parameters.

    By the chain rule, those derivatives are the coefficients of the old scores on the new (equation 3.3).
    """
    count, factor = len(old.theta), _joint_factor(old, new)
    root = damped_inverse_root(factor[:count, :count])
    inverse = root @ (factor[:count, :count] @ root).T
    derivatives = unit_rows(inverse)[0] @ factor[:count, count:]
    return bool((np.abs(np.delete(derivatives[list(held)], list(held), axis=1)) < SEARCH_ERROR).all())


def _joint_factor(old: Estimation, new: Estimation) -> Floats:
    """Return R in the QR decomposition of the new scores beside the old, each scaled to unit length."""
    assert old.model is not None and new.model is not None
    factor = triangular_factor([new.model.scores(new.theta), old.model.scores(old.theta)])
    return unit_rows(factor.T)[0].T
