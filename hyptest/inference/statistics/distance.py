"""The minimum distance from the estimates to the null's own set, which no rewording moves."""

from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.statistic import Statistic


def _why_invalid(plan: Plan) -> Absence | None:
    if plan.null.as_written.imposed.is_linear:
        return Absence("for linear restrictions it is the Wald test", is_notable=False)
    if plan.null.estimation.model is not None and not _is_own_verdict(plan):
        return Absence("this fit has a model, whose own tests do not depend on the wording", is_notable=False)
    return None


def _is_own_verdict(plan: Plan) -> bool:
    """Whether it is the Wald test that gives the verdict when the same set is written as linear."""
    estimation = plan.null.estimation
    has_model = estimation.model is not None
    return has_model and estimation.keeps_own_verdict and plan.null.imposed.is_linear


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Without a model, the restricted estimate minimises this distance."""
    if evaluation.null.imposed.is_linear:
        return evaluation.own_distance(one_sided)
    return LR.compute(evaluation, one_sided)


def _leads(plan: Plan, one_sided: bool) -> bool:
    if plan.null.estimation.has_effective_df:  # The F test has the same distance, on a better law.
        return False
    return one_sided or (_is_own_verdict(plan) and plan.null.estimation.df is None)


def _is_invariant(plan: Plan) -> bool:
    return True


DISTANCE = Statistic(
    key="distance",
    method=Method("minimum distance", "Distance"),
    why_invalid=_why_invalid,
    compute=_compute,
    is_invariant=_is_invariant,
    leads=_leads,
)
