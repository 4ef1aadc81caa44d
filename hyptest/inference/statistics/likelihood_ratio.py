"""The likelihood ratio test: LR = 2 (l(b) - l(c)), for the log-likelihood l and the restricted estimate c.

See Wolak (1989, 29), and for the one-sided form Gourieroux, Holly and Monfort (1982).
"""

from hyptest.inference.null.null import UndefinedStatistic
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.draws import Draws
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.statistic import Statistic
from hyptest.models.estimation import exceeds
from hyptest.numerics.arrays import Floats


def _why_invalid(plan: Plan) -> Absence | None:
    """Return why there is no likelihood ratio test: the fit has no likelihood, or has a robust covariance."""
    estimation = plan.null.estimation
    if estimation.model is None:
        return Absence(estimation.description.wald_only)
    return Absence("it is not valid under a robust covariance") if estimation.is_robust else None


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Return LR. If `one_sided`, compare the estimate under the inequalities with that where all bind."""
    estimation = evaluation.estimation
    alternative = (evaluation.optimum(False) if one_sided else estimation).objective_value
    null = evaluation.optimum(one_sided).objective_value
    if exceeds(null, alternative):
        raise UndefinedStatistic("the search under the inequalities missed their best estimate")
    return estimation.likelihood_ratio(alternative, null)


def _on_draws(draws: Draws, one_sided: bool) -> Floats:
    return draws.likelihood_ratios(one_sided)


def _is_invariant(plan: Plan) -> bool:
    """Return True: maxima of the likelihood depend on neither the wording nor the units."""
    return True


LR = Statistic(
    key="lr",
    method=Method("likelihood ratio", "LR"),
    with_instruments=Method("criterion difference"),
    why_invalid=_why_invalid,
    compute=_compute,
    is_invariant=_is_invariant,
    on_draws=_on_draws,
)
