"""The F test: the Wald distance, on a law that allows for an estimated variance."""

from hyptest.inference.distributions.chibar import ChiBarDistribution, HotellingDistribution, denominator_df
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.distance import DISTANCE
from hyptest.inference.statistics.draws import Draws
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.statistic import Statistic
from hyptest.numerics.arrays import Floats


def _why_invalid(plan: Plan) -> Absence | None:
    if plan.null.estimation.df is None:
        return Absence("this fit uses the normal law, not t", is_notable=False)
    if _uses_minimum_distance(plan):
        return None
    # With estimates alone, a nonlinear hypothesis keeps the Wald test that other programs report.
    null = plan.null.as_written if plan.null.estimation.model is None else plan.null
    return None if null.imposed.is_linear else Absence("the restrictions are nonlinear")


def _uses_minimum_distance(plan: Plan) -> bool:
    """For nonlinear restrictions on estimates alone, no other test has CR2's degrees of freedom."""
    estimation = plan.null.estimation
    return (
        estimation.model is None
        and estimation.has_effective_df
        and not plan.null.as_written.imposed.is_linear
    )


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    is_curved = _uses_minimum_distance(evaluation.plan)
    distance = DISTANCE.compute(evaluation, one_sided) if is_curved else evaluation.own_distance(one_sided)
    return distance / _divisor(evaluation.plan)


def _on_draws(draws: Draws, one_sided: bool) -> Floats:
    return draws.own_distances(one_sided) / _divisor(draws.plan)


def _divisor(plan: Plan) -> float:
    """A mixture of F laws has no single number of restrictions."""
    null = plan.null
    if null.has_inequalities:
        return 1
    eta = null.effective_df
    return null.rank if eta is None else null.rank * eta / denominator_df(eta, null.rank)


def _is_invariant(plan: Plan) -> bool:
    """It is a Wald test, except where it is a function of LR."""
    if _uses_minimum_distance(plan):
        return True
    estimation = plan.null.estimation
    return estimation.model is not None and estimation.model.is_linear and not estimation.is_robust


def _law(distribution: ChiBarDistribution, null: Null) -> ChiBarDistribution:
    eta = null.effective_df
    return (
        distribution.with_df(null.estimation.df)
        if eta is None
        else HotellingDistribution.of(distribution, eta, null.rank)
    )


F = Statistic(
    key="f",
    method=Method("F"),
    why_invalid=_why_invalid,
    compute=_compute,
    is_invariant=_is_invariant,
    distribution=_law,
    on_draws=_on_draws,
)
