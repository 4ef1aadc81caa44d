"""Neyman's C(alpha) test: the score test at any root-n consistent restricted estimate."""

from collections.abc import Sequence

from hyptest._phrases import listed
from hyptest.inference.citations import DAGENAIS_DUFOUR
from hyptest.inference.finding import Absence, Method
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.equivariance import is_equivariant
from hyptest.inference.statistics.evaluation import Evaluation, UndefinedStatistic
from hyptest.inference.statistics.score import has_invariant_information, score_method
from hyptest.inference.statistics.statistic import InformationUse, Statistic
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Note, Notes
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints


def _why_invalid(plan: Plan) -> Absence | None:
    estimation = plan.null.estimation
    if estimation.model is None:
        return Absence(estimation.description.wald_only, is_notable=False)
    if not plan.has_own_estimator:
        return Absence(f"with no parameter held it is the {score_method(plan).name} test", is_notable=False)
    return None


def held_estimate(estimation: Estimation, constraints: Constraints, held: Sequence[int]) -> Floats:
    """The best estimate under the constraints, with some parameters at their unrestricted estimates."""
    return estimation.restrict(constraints + Constraints.holding(held, estimation.theta)).point


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Dagenais and Dufour (2.8)."""
    plan, estimation = evaluation.plan, evaluation.estimation
    point = plan.point
    if point is None:
        point = held_estimate(estimation, evaluation.constraints(one_sided), plan.held)
    elif one_sided:
        raise UndefinedStatistic("the point given belongs to the null of the inequality test")
    return evaluation.distance_after_scoring(point, one_sided)


def _is_invariant(plan: Plan) -> bool:
    if plan.point is not None or not has_invariant_information(plan):
        return False
    return is_equivariant(plan.null.estimation, plan.held)


def _notes(plan: Plan) -> Notes:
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
