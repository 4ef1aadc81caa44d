"""Detect the conditions under which a statistic does not have its usual chi-square distribution.

They are a Jacobian that loses rank, a restricted estimate on a kink or at the end of a domain, a parameter
that is not identified under the null, and a likelihood with several equal maxima.
"""

from contextlib import suppress

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ConvergenceError, warn
from hyptest.inference.null.null import Null
from hyptest.models.estimation import (
    SAME_ESTIMATE,
    SAME_MAXIMUM,
    UP_TO_RELABELLING,
    Estimation,
    may_have_several_maxima,
    relabelled_estimates,
)
from hyptest.notes import Note, NoteKind, Notes, caveat, for_author
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import Optimum, maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.objective import Quadratic
from hyptest.numerics.optimiser.singularity import loses_rank_near
from hyptest.numerics.optimiser.starting_values import nearest_of

# A point of lost rank within this many standard errors distorts the distribution of the statistics.
SINGULARITY_RADIUS = 4.0
# A restricted estimate whose Wald distance is at most this multiple of LR lies on the fit's own peak.
OWN_PEAK = 1.2


_LOST_RANK = caveat(
    "The restrictions' derivatives are zero or collinear at or near the estimates, as the slope of b^2 is "
    "zero at b = 0. The statistics are not chi-square there, so the p-values may be wrong.",
    "If you can, write the hypothesis in a simpler form (b == 0 for b^2 == 0, a == b == 0 for a^2 + b^2 == "
    "0), or test each factor of a product.",
)
_ON_EDGE = caveat(
    "The restricted estimate lies where a restriction stops being defined, such as at a zero denominator. "
    "Values very close to it satisfy the hypothesis, but a Wald test overlooks them.",
    "If you know the sign of a denominator, multiply through by it.",
)
_ON_KINK = caveat(
    "The restricted estimate lies on a kink of the restrictions, where the statistics are not chi-square, "
    "so the p-values may be too small.",
    "Write abs() as linear inequalities to get valid p-values.",
)
_UNIDENTIFIED = caveat(
    "Under the null some parameter is not identified: the information matrix is singular at the restricted "
    "estimate. The statistics are not chi-square there, so the p-values may be too small."
)


def irregularities(null: Null) -> Notes:
    """Return a caveat for each reason why the usual distribution may fail for this null, and warn of each."""
    notes = []
    if not null.is_linear and (_dependent_only_here(null) or _jacobian_loses_rank(null)):
        notes.append(_LOST_RANK)
    if null.restricted.on_edge:
        notes.append(_ON_EDGE)
    elif null.restricted.on_kink:
        notes.append(_ON_KINK)
    if _loses_identification(null):
        notes.append(_UNIDENTIFIED)
    notes += _on_relabelling(null)
    for warning in for_author(notes):
        warn(warning)
    return tuple(notes)


def _on_relabelling(null: Null) -> Notes:
    """Return a caveat if a restricted estimate is nearer to an equally high maximum than to the fit's."""
    estimation, subject = null.estimation, "The restricted estimate"
    other = _other_maximum(estimation, null.constraints, null.restricted)
    if other is None and null.all_bind:
        subject = "The one-sided test's restricted estimate"
        other = _other_maximum(estimation, null.all_binding, null.all_bind)
    if other is None:
        return ()
    moved = np.abs(other - estimation.theta) > SAME_ESTIMATE * np.linalg.norm(estimation.metric, axis=1)
    values = listed([f"{estimation.names[index]} = {other[index]:.4g}" for index in np.flatnonzero(moved)])
    text = (
        f"{UP_TO_RELABELLING}: {values} would fit equally well. {subject} makes that swap, so a test that "
        "uses it may fail to reject values far outside the fit's intervals."
    )
    advice = (
        'To test the parameters as the fit reports them, use test="wald", or write the model so that no swap '
        "is possible."
    )
    return (Note(text, NoteKind.CAVEAT, with_advice=f"{text} {advice}"),)


def _other_maximum(estimation: Estimation, constraints: Constraints, restricted: Optimum) -> Floats | None:
    """Return a maximum as high as the fit's that is nearer to the restricted estimate, or None.

    A maximum counts only if it violates the constraints by a different amount than the fit's estimate does.
    """
    model, theta, point = estimation.model, estimation.theta, restricted.point
    if model is None or not may_have_several_maxima(model):
        return None
    loss = estimation.objective_value - restricted.objective_value
    if -Quadratic(theta, estimation.metric).objective(point) <= OWN_PEAK * loss + SAME_MAXIMUM:
        return None

    def violations(at: Floats) -> Floats:
        return np.maximum(constraints.violations(constraints.values(at)), 0.0)

    with np.errstate(all="ignore"):
        std_errors = np.linalg.norm(constraints.jacobian(theta) @ estimation.metric, axis=1)
        other = nearest_of(
            [theta, *relabelled_estimates(estimation), *_maximum_above(estimation, point)], point
        )
        matters = np.abs(violations(other) - violations(theta)) > SAME_ESTIMATE * std_errors
    return other if matters.any() else None


def _maximum_above(estimation: Estimation, point: Floats) -> list[Floats]:
    """Climb the likelihood from a point, and return the maximum reached if it is as high as the fit's.

    The result is a list of one point or none. This finds relabellings of any form.
    """
    maintained = estimation.with_maintained(Constraints.none(len(point)))
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        found = maximise_locally(estimation.criterion, maintained, [point])
        if abs(found.objective_value - estimation.objective_value) < SAME_MAXIMUM:
            return [found.point]
    return []


def _jacobian_loses_rank(null: Null) -> bool:
    """Return whether the Jacobian loses rank within four standard errors of a restricted estimate."""
    estimation = null.estimation
    constraints = estimation.with_maintained(null.constraints)
    root = estimation.metric
    points = [optimum.point for optimum in (null.restricted, null.all_bind) if optimum]
    return any(loses_rank_near(constraints, point, root, SINGULARITY_RADIUS) for point in points)


def _loses_identification(null: Null) -> bool:
    """Return whether some parameter is not identified at the restricted estimate."""
    model = null.estimation.model
    if model is None or model.unimodal or model.is_linear:
        return False
    return not model.is_identified_at(null.restricted.point)


def _dependent_only_here(null: Null) -> bool:
    """Return whether an equality that is redundant when linearised still changes the restricted estimate."""
    dropped = [row for row in null.geometry.redundant if null.constraints.is_equality[row]]
    if not dropped:
        return False
    others = null.constraints.select([row for row in range(len(null.constraints)) if row not in dropped])
    try:
        relaxed = null.estimation.restrict(others)
    except ConvergenceError:
        return True
    return relaxed.objective_value > null.restricted.objective_value + SAME_MAXIMUM
