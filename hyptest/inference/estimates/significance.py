"""Whether each estimate differs from zero, by the t ratio or by a bootstrap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hyptest.errors import ConvergenceError, CovarianceError
from hyptest.inference.estimates.functions import estimate_function
from hyptest.inference.plan import Plan
from hyptest.inference.resampling.bootstrap import Resampling, ThreeNulls, bootstrapped
from hyptest.inference.testing import Options, run_tests
from hyptest.language import Namespace, Parameter, bind_expression
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Notes, caveat, caveats_in
from hyptest.numerics.distributions.student import upper_tail
from hyptest.numerics.projection import EmptySet

# Only p-values are wanted. The bootstrap needs a level that its fewest draws can reach.
_LEVEL = 0.05
_NEVER_ZERO = caveat("An estimate has no p-value where the model could not be fitted with it at zero.")


@dataclass(frozen=True)
class Significance:
    estimate: float
    std_error: float
    pvalue: float
    equation: str | None = None
    """In a system, the only one that it concerns."""
    is_linear: bool = True
    caveats: Notes = ()


def of_function(estimation: Estimation, expression: str, resampling: Resampling | None) -> Significance:
    """A function that the fit's restrictions fix has no p-value."""
    try:
        found = estimate_function(estimation, expression, _LEVEL)
    except CovarianceError:
        if estimation.maintained is None:
            raise
        fixed = bind_expression(expression, estimation.namespace).expression
        return Significance(float(fixed.value(estimation.theta)), 0.0, math.nan)
    gradient = found.bound.expression.gradient(estimation.theta)
    df = estimation.degrees_of_freedom(gradient[None])
    parameters = estimation.namespace.parameters
    equations = {one.equation for one, slope in zip(parameters, gradient, strict=True) if slope}
    analytic = Significance(
        found.value,
        found.std_error,
        pvalue=2 * float(upper_tail(abs(found.value) / found.std_error, df)),
        equation=equations.pop() if len(equations) == 1 else None,
        is_linear=found.bound.expression.affine is not None,
    )
    return _resampled(analytic, estimation, found.bound.text, resampling) if resampling else analytic


def resampled_coefficients(
    estimation: Estimation, analytic: dict[int, Significance], resampling: Resampling
) -> dict[int, Significance]:
    """By position. Plain names stand in, since not every name can be written in a hypothesis."""
    names: Sequence[str] = [f"theta{index}" for index in range(len(estimation.theta))]
    renamed = replace(estimation, namespace=Namespace(tuple(map(Parameter, names))))
    return {index: _resampled(one, renamed, names[index], resampling) for index, one in analytic.items()}


def _resampled(
    analytic: Significance, estimation: Estimation, expression: str, resampling: Resampling
) -> Significance:
    """With the p-value that `test` gives for "expression == 0", or none if it cannot be zero."""
    try:
        found = run_tests(estimation, f"{expression} == 0", Options(alpha=_LEVEL, seed=resampling.seed))
    except (ConvergenceError, EmptySet):
        return replace(analytic, pvalue=math.nan, caveats=(_NEVER_ZERO,))
    headline = ThreeNulls({found.headline_key: found.reported}, {}, None)
    drawn = bootstrapped(resampling, Plan(found.null), _LEVEL, headline)
    return replace(analytic, pvalue=drawn.tests[found.headline_key].pvalue, caveats=caveats_in(drawn.notes))
