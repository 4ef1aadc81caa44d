"""Conditions under which the chi-square law fails."""

from hyptest.errors import ConvergenceError, warn
from hyptest.inference.nulls.null import Null
from hyptest.models.estimation import SAME_MAXIMUM
from hyptest.models.notes import Notes, caveat, for_author
from hyptest.numerics.optimiser.singularity import loses_rank_near

# A point of lost rank within this many standard errors distorts the law of the statistics.
SINGULARITY_RADIUS = 4.0


_LOST_RANK = caveat(
    "The Jacobian of the restrictions loses rank on the null, at or near the estimates. The chi-square law "
    "fails there, so the p-values may be wrong.",
    "If you can, write the hypothesis without the multiple root (b == 0 for b^2 == 0, a == b == 0 for "
    "a^2 + b^2 == 0), or test each factor of a product.",
)
_ON_EDGE = caveat(
    "The restricted estimate lies where a restriction stops being defined, such as at a zero denominator. It "
    "is the limit of values that satisfy the hypothesis, and the likelihood ratio uses it. A Wald test "
    "cannot see this border.",
    "If you know the sign of a denominator, multiply through by it.",
)
_ON_KINK = caveat(
    "The restricted estimate lies on a kink of the restrictions, where the chi-square law fails, so the "
    "p-values may be too small.",
    "Write abs() as linear inequalities to get the right law.",
)
_UNIDENTIFIED = caveat(
    "Under the null some parameter is not identified: the information matrix is singular at the restricted "
    "estimate. The chi-square law fails there, so the p-values may be too small."
)


def irregularities(null: Null) -> Notes:
    """Warn of each, and return the warnings."""
    notes = []
    if not null.written.is_linear and (_dependent_only_here(null) or _jacobian_loses_rank(null)):
        notes.append(_LOST_RANK)
    if null.restricted.on_edge:
        notes.append(_ON_EDGE)
    elif null.restricted.on_kink:
        notes.append(_ON_KINK)
    if _loses_identification(null):
        notes.append(_UNIDENTIFIED)
    for warning in for_author(notes):
        warn(warning)
    return tuple(notes)


def _jacobian_loses_rank(null: Null) -> bool:
    estimation = null.estimation
    constraints = estimation.with_maintained(null.written)
    root = estimation.metric
    points = [optimum.point for optimum in (null.restricted, null.all_bind) if optimum]
    return any(loses_rank_near(constraints, point, root, SINGULARITY_RADIUS) for point in points)


def _loses_identification(null: Null) -> bool:
    model = null.estimation.model
    if model is None or model.unimodal or model.is_linear:
        return False
    return not model.is_identified_at(null.restricted.point)


def _dependent_only_here(null: Null) -> bool:
    """Whether an equality whose tangent is redundant still restricts the estimate."""
    dropped = [row for row in null.geometry.redundant if null.written.is_equality[row]]
    if not dropped:
        return False
    others = null.written.select([row for row in range(len(null.written)) if row not in dropped])
    try:
        relaxed = null.estimation.restrict(others)
    except ConvergenceError:
        return True
    return relaxed.objective_value > null.restricted.objective_value + SAME_MAXIMUM
