"""The F test: F = W / q on F(q, df), for the Wald statistic W of q equalities.

With inequalities the statistic is W itself, on a mixture of the distributions j F(j, df) (Wolak 1987). Under
CR2, with eta effective degrees of freedom, it is Hotelling's: F = W (eta - q + 1) / (eta q) on
F(q, eta - q + 1).
"""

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
    """Return why there is no F test: the fit has no residual degrees of freedom, or the null is nonlinear."""
    if plan.null.estimation.df is None:
        return Absence("this fit uses the normal distribution, not t", is_notable=False)
    if _uses_minimum_distance(plan):
        return None
    # With estimates alone, a nonlinear hypothesis keeps the Wald test that other programs report.
    null = plan.null.as_written if plan.null.estimation.model is None else plan.null
    return None if null.is_linear else Absence("the restrictions are nonlinear")


def _uses_minimum_distance(plan: Plan) -> bool:
    """Return whether F is built on the minimum distance in place of the Wald statistic.

    It is for a nonlinear null on estimates alone under CR2, where no other test has CR2's degrees of freedom.
    """
    estimation = plan.null.estimation
    return estimation.model is None and estimation.has_effective_df and not plan.null.as_written.is_linear


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Return the F statistic on one sample."""
    is_curved = _uses_minimum_distance(evaluation.plan)
    distance = DISTANCE.compute(evaluation, one_sided) if is_curved else evaluation.own_distance(one_sided)
    return distance / _divisor(evaluation.null)


def _on_draws(draws: Draws, one_sided: bool) -> Floats:
    """Return the F statistic of each of many simulated samples."""
    return draws.own_distances(one_sided) / _divisor(draws.plan.null)


def _divisor(null: Null) -> float:
    """Return the Wald statistic's divisor. It is 1 with inequalities, whose mixture has no single q."""
    if null.has_inequalities:
        return 1
    eta = null.effective_df
    return null.rank if eta is None else null.rank * eta / denominator_df(eta, null.rank)


def _is_invariant(plan: Plan) -> bool:
    """Return whether F is invariant: a distance to the null itself, or a function of LR as in OLS."""
    if _uses_minimum_distance(plan):
        return True
    estimation = plan.null.estimation
    is_linear_model = estimation.model is not None and estimation.model.is_linear
    return is_linear_model and not (estimation.is_robust and plan.null.as_written.is_linear)


def _distribution(distribution: ChiBarDistribution, null: Null) -> ChiBarDistribution:
    """Return the null's distribution with F's or Hotelling's T-squares in place of its chi-squares."""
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
    distribution=_distribution,
    on_draws=_on_draws,
)
