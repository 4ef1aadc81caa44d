"""The minimum distance test: D = the least of (b - c)' V^-1 (b - c) over the points c of the null.

It measures the distance to the set itself, so unlike Wald's it does not depend on how the null is written.
"""

from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.statistic import Statistic


def _why_invalid(plan: Plan) -> Absence | None:
    """Return why the test is left out: it would repeat Wald's, or the model has its own invariant tests."""
    if plan.null.as_written.is_linear:
        return Absence("for linear restrictions it is the Wald test", is_notable=False)
    if plan.null.estimation.model is not None and not _is_own_verdict(plan):
        return Absence("this fit has other tests that do not depend on how H0 is written", is_notable=False)
    return None


def _is_own_verdict(plan: Plan) -> bool:
    """Return whether this test replaces another library's Wald test, on a null that has a linear form."""
    estimation = plan.null.estimation
    has_model = estimation.model is not None
    return has_model and estimation.keeps_own_verdict and plan.null.is_linear


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Return the minimum distance: Wald's for a linear null, and otherwise the LR of a fit with no model."""
    if evaluation.null.is_linear:
        return evaluation.own_distance(one_sided)
    return LR.compute(evaluation, one_sided)


def _leads(plan: Plan, one_sided: bool) -> bool:
    """Return whether to report this test: if one-sided, or in place of a library's chi-square test."""
    if plan.null.estimation.has_effective_df:
        return False  # The F test has the same distance, and a more accurate distribution.
    return one_sided or (_is_own_verdict(plan) and plan.null.estimation.df is None)


def _is_invariant(plan: Plan) -> bool:
    """Return True: the distance to a set does not depend on how the set is written."""
    return True


DISTANCE = Statistic(
    key="distance",
    method=Method("minimum distance", "Distance"),
    why_invalid=_why_invalid,
    compute=_compute,
    is_invariant=_is_invariant,
    leads=_leads,
)
