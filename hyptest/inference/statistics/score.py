"""The score test: LM = s' I^-1 s, for the score s and the information I at the restricted estimate.

It is called Lagrange multiplier for equalities and Kuhn-Tucker for inequalities. It is computed as the Wald
statistic of the estimate after one scoring step from the restricted estimate, which also gives its robust
form. See Dagenais and Dufour (1991, 2.7) and Wolak (1989, 28).
"""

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
    """Return the score test's name: Kuhn-Tucker with inequalities, and otherwise Lagrange multiplier."""
    return _KT if plan.null.has_inequalities else _LM


def _why_invalid(method: Method, plan: Plan) -> Absence | None:
    """Return why the score test of this name does not apply, or None if it does."""
    estimation = plan.null.estimation
    if method != score_method(plan):
        return Absence(f"{score_method(plan).name} takes its place", is_notable=False)
    if estimation.model is None:
        return Absence(estimation.description.wald_only)
    if estimation.keeps_own_verdict and plan.null.as_written.is_linear:
        return Absence("a robust fit from another library keeps that library's own test")
    return None


def _compute(evaluation: Evaluation, one_sided: bool) -> float:
    """Return the score statistic, which is 0 if the unrestricted estimate satisfies the null."""
    optimum = evaluation.optimum(one_sided)
    if optimum.on_kink:
        raise UndefinedStatistic("the restrictions have no derivative at the restricted estimate")
    if optimum.point is evaluation.estimation.theta and not one_sided:
        return 0.0
    return evaluation.distance_after_scoring(optimum.point, one_sided)


def _on_draws(draws: Draws, one_sided: bool) -> Floats:
    return draws.score_distances(one_sided)


def has_invariant_information(plan: Plan) -> bool:
    """Return whether the plan's information gives an invariant score test, as all but the Hessian do."""
    return plan.score_information != "hessian"


def _score_test(key: str, method: Method) -> Statistic:
    """Return the definition of the score test under one of its two names."""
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
