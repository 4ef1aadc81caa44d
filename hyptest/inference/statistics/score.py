"""The score test: Lagrange multiplier for equalities, and Kuhn-Tucker for inequalities."""

from functools import partial

from hyptest.inference.citations import WOLAK
from hyptest.inference.null.null import UndefinedStatistic
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import Absence, Method
from hyptest.inference.statistics.draws import Draws
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.statistic import InformationUse, Statistic
from hyptest.numerics.arrays import Floats

_LM = Method("Lagrange multiplier", "LM")
_KT = Method("Kuhn-Tucker", "KT", WOLAK)


def score_method(plan: Plan) -> Method:
    return _KT if plan.null.has_inequalities else _LM


def _why_invalid(method: Method, plan: Plan) -> Absence | None:
    estimation = plan.null.estimation
    if method != score_method(plan):
        return Absence(f"{score_method(plan).name} takes its place", is_notable=False)
    if estimation.model is None:
        return Absence(estimation.description.wald_only)
    if estimation.keeps_own_verdict and plan.null.as_written.imposed.is_linear:
        return Absence("the verdict on another library's robust fit is that library's own test")
    return None


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Dagenais and Dufour (2.7); Wolak (28)."""
    optimum = evaluation.optimum(one_sided)
    if optimum.on_kink:
        raise UndefinedStatistic("the restrictions have no derivative at the restricted estimate")
    if optimum.point is evaluation.estimation.theta and not one_sided:
        return 0.0
    return evaluation.distance_after_scoring(optimum.point, one_sided)


def _on_draws(draws: Draws, one_sided: bool) -> Floats:
    return draws.score_distances(one_sided)


def has_invariant_information(plan: Plan) -> bool:
    return plan.score_information != "hessian"


def _score_test(key: str, method: Method) -> Statistic:
    return Statistic(
        key=key,
        method=method,
        why_invalid=partial(_why_invalid, method),
        compute=_compute,
        is_invariant=has_invariant_information,
        on_draws=_on_draws,
        information_use=InformationUse.ALWAYS,
    )


LM, KT = _score_test("lm", _LM), _score_test("kt", _KT)
