"""The C(alpha) test alone, which needs no restricted maximum likelihood (Dagenais and Dufour 1991, 4B)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.inference import notes
from hyptest.inference.distributions.of_null import null_distribution
from hyptest.inference.null.construction import null_of
from hyptest.inference.null.null import HypothesisLike
from hyptest.inference.plan import Plan, held_parameters, supplied_point
from hyptest.inference.power.estimated import power_of_test
from hyptest.inference.results import RestrictionResults
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.c_alpha import C_ALPHA, held_estimate
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.registry import evaluate
from hyptest.inference.statistics.wald import WALD
from hyptest.inference.verdict_power import named_power
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, author_note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import Optimum

# The seed of any simulated weights. It is the default of `test`, so that the two agree.
SEED = 0

_NEAREST = Note("C(alpha) is evaluated at the values nearest to the estimates that satisfy H0.")
_AS_SCORE_TEST = Note("No parameter is held fixed, so C(alpha) is the score test at the restricted estimate.")
_UNIDENTIFIED = caveat(
    "Some parameter is not identified at the restricted estimate, so the p-value may be wrong."
)
_FIRST_ORDER = author_note(
    "The power figures use the covariance at the estimates, so in a nonlinear model they are approximate."
)


def c_alpha_test(
    estimation: Estimation,
    hypothesis: HypothesisLike,
    hold: Iterable[str] | None,
    point: Mapping[str, float] | None,
    information: str | None,
    alpha: float,
) -> RestrictionResults:
    """Run the C(alpha) test alone. The results' restricted estimate is C(alpha)'s own, not a maximum."""
    if (model := estimation.model) is None:
        raise ArgumentError(
            f"There is no C(alpha) test, because {estimation.description.wald_only}. Use test instead."
        )
    # The shape of the null, and its distribution, need only the estimates and their covariance.
    outline = null_of(_without_model(estimation), hypothesis)
    null = outline.with_estimation(estimation)
    kind = estimation.check_information(information)
    plan = Plan(null, kind, held_parameters(null, hold), supplied_point(null, point))
    plan, estimate, on_estimate = _with_estimate(plan, is_default=hold is None)
    values, absent = evaluate(
        [C_ALPHA], Evaluation(replace(plan, point=estimate), estimation), one_sided=False
    )
    if not values:
        raise null.hypothesis.error(
            f"There is no C(alpha) test, because {absent[C_ALPHA.key].reason}. Choose another estimate with "
            "hold= or point=.",
            null.as_written.hypothesis.restrictions,
        )
    distribution = null_distribution(outline, estimation.covariance, "auto", SEED)
    result = TestResult(C_ALPHA.method, values[C_ALPHA.key], distribution, alpha, C_ALPHA.is_invariant(plan))
    tests = {C_ALPHA.key: result}
    own = (
        *outline.notes,
        *(() if model.is_identified_at(estimate) else (_UNIDENTIFIED,)),
        *on_estimate,
        *notes.on_tests(plan, tests, {}),
        *notes.on_distribution(null, distribution, result),
        *(() if result.reject or model.is_linear else (_FIRST_ORDER,)),
        *estimation.notes,
    )
    written = replace(null.as_written, restricted=Optimum(estimate, model.objective(estimate)))
    return RestrictionResults(
        kind="c_alpha",
        tests=tests,
        power=named_power(power_of_test(Plan(outline), WALD.key, result, SEED), "Wald test"),
        notes=tuple(dict.fromkeys(own)),
        invariance_matters=True,
        null=replace(null, original=written) if null.original else written,
        given=None,
    )


def _without_model(estimation: Estimation) -> Estimation:
    """Return the fit as estimates and a covariance alone, so that restricting it needs no likelihood."""
    base = estimation.unmaintained and _without_model(estimation.unmaintained)
    return replace(estimation, model=None, unmaintained=base)


def _with_estimate(plan: Plan, is_default: bool) -> tuple[Plan, Floats, Notes]:
    """Return the plan that was carried out, the restricted estimate for C(alpha), and notes on it.

    The estimate is `point=` if given; else the best one with some parameters held; else the point of the null
    that is nearest to the estimates. A failed search raises an error, unless `is_default`.
    """
    if plan.point is not None:
        return plan, plan.point, ()
    null, model = plan.null, plan.null.estimation.model
    assert model is not None
    failed: Notes = ()
    # With its nonlinear parameters held or restricted, a model is a linear regression, which is quick.
    if plan.held or model.is_linear or model.nonlinear:
        try:
            estimate = held_estimate(null.estimation, null.imposed, plan.held)
            return plan, estimate, () if plan.held else (_AS_SCORE_TEST,)
        except ConvergenceError as failure:
            if not is_default:
                raise ConvergenceError(
                    f"The parameters that are not held fixed could not be estimated: {failure}. Hold more of "
                    "them, or give point=."
                ) from None
            failed = (Note(f"The default estimate for C(alpha) was not found: {failure}."),)
    nearest = null.as_written.restricted.point
    with np.errstate(all="ignore"):
        if not np.isfinite(model.objective(nearest)):
            raise ArgumentError(
                "The likelihood is undefined at the nearest parameter values that satisfy the hypothesis. "
                "Give a restricted estimate with point=, or use hold=."
            )
    return replace(plan, held=(), point=nearest), nearest, (*failed, _NEAREST)
