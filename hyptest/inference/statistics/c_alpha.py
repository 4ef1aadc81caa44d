"""Neyman's C(alpha) test: the score test at any root-n consistent restricted estimate."""

from hyptest._phrases import listed
from hyptest.inference.citations import DAGENAIS_DUFOUR
from hyptest.inference.finding import Absence, Method
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.evaluation import Evaluation, UndefinedStatistic
from hyptest.inference.statistics.score import has_invariant_information, score_method
from hyptest.inference.statistics.statistic import InformationUse, Statistic
from hyptest.models.notes import Note, Notes
from hyptest.numerics.optimiser.constraints import Constraints


def _why_invalid(plan: Plan) -> Absence | None:
    estimation = plan.null.estimation
    if estimation.model is None:
        return Absence(estimation.description.wald_only, is_notable=False)
    if not plan.has_own_estimator:
        return Absence(f"with no parameter held it is the {score_method(plan).name} test", is_notable=False)
    return None


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Dagenais and Dufour (2.8)."""
    plan, estimation = evaluation.plan, evaluation.estimation
    point = plan.point
    if point is None:
        holding = Constraints.holding(plan.held, estimation.theta)
        point = estimation.restrict(evaluation.constraints(one_sided) + holding).point
    elif one_sided:
        raise UndefinedStatistic("the point given belongs to the null of the inequality test")
    return evaluation.distance_after_scoring(point, one_sided)


def _is_invariant(plan: Plan) -> bool:
    return has_invariant_information(plan) and plan.point is None and _is_equivariant(plan)


def _is_equivariant(plan: Plan) -> bool:
    """Whether the estimator is that of Dagenais and Dufour's theorem 2 (their section 4B).

    A change of units moves any parameter by an amount that may depend on the nonlinear ones, so all of
    those must be held. It moves the intercept by an amount that depends on the restricted ones.
    """
    model, parameters = plan.null.estimation.model, plan.null.estimation.namespace.parameters
    assert model is not None
    intercepts = {index for index, parameter in enumerate(parameters) if parameter.position == 0}
    dummies = {index for index, parameter in enumerate(parameters) if parameter.term}
    absorbing = model.intercepts | (intercepts or dummies)
    return model.nonlinear <= set(plan.held) and not absorbing.intersection(plan.held)


def _notes(plan: Plan) -> Notes:
    if plan.point is not None:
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
