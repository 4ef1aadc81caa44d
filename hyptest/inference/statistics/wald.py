"""The Wald test: W = g(b)' (G V G')^-1 g(b) for equalities.

With inequalities, W is the least of (g(b) - d)' (G V G')^-1 (g(b) - d) over the values d that the null
allows. See Dagenais and Dufour (1991, 2.6), Wolak (1989, 13), and for nonlinear inequalities Kodde and Palm
(1986).
"""

from hyptest.inference.null.null import UndefinedStatistic
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Method
from hyptest.inference.statistics.draws import Draws
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.statistic import InformationUse, Statistic
from hyptest.models.estimation import SAME_MAXIMUM
from hyptest.numerics.arrays import Floats

WORDING_MATTERS = "A Wald test of a nonlinear hypothesis depends on how it is written."


def _why_invalid(plan: Plan) -> None:
    """Return None: the Wald test always applies, since every fit has estimates and a covariance."""


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Return the Wald statistic, in the fit's own covariance unless the user chose an information matrix."""
    evaluation = evaluation if one_sided else evaluation.as_written
    if not one_sided and _dropped_rows_choose_the_branch(evaluation):
        raise UndefinedStatistic(
            "a restriction that was dropped as redundant matters at the unrestricted estimate"
        )
    estimation, information = evaluation.estimation, evaluation.plan.information
    if information is None:
        return evaluation.own_distance(one_sided)
    theta = estimation.theta
    covariance = estimation.robust(estimation.inverse_information(theta, information), theta)
    return evaluation.distance(theta, None, covariance, one_sided)


def _dropped_rows_choose_the_branch(evaluation: Evaluation) -> bool:
    """Return whether a restriction dropped as redundant decides which part of the set is in the null.

    b >= 0 does so beside b^2 == 1: without it, Wald could measure the distance to b == -1.
    """
    measured = evaluation.null.measured
    if len(measured) == len(evaluation.null.imposed) or evaluation.null.has_matrices:
        return False
    relaxed = evaluation.estimation.restrict(measured)
    return relaxed.objective_value > evaluation.optimum(False).objective_value + SAME_MAXIMUM


def _on_draws(draws: Draws, one_sided: bool) -> Floats:
    distances = draws.own_distances(one_sided)
    if draws.plan.information and draws.estimation.unbiased_variance:
        return distances * draws.model.nobs / draws.df_resid
    return distances


def _is_invariant(plan: Plan) -> bool:
    """Return False: the Wald statistic can change with the wording of the hypothesis and with the units."""
    return False


WALD = Statistic(
    key="wald",
    method=Method("Wald"),
    why_invalid=_why_invalid,
    compute=_compute,
    is_invariant=_is_invariant,
    on_draws=_on_draws,
    is_as_written=True,
    information_use=InformationUse.WHEN_CHOSEN,
    under_separation=0.0,  # Hauck and Donner (1977).
)
