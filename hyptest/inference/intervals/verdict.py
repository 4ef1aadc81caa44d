"""The confidence set that goes with the verdict: the values of a function that its test does not reject."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from hyptest.errors import ConvergenceError, CovarianceError, HypothesisError, HyptestWarning, warn
from hyptest.inference.constraints import constraints_of
from hyptest.inference.instruments import anderson_rubin_set, resampling_for_verdict
from hyptest.inference.intervals.bootstrap import BootstrapSet, excess_of_roots
from hyptest.inference.inversion import IMPOSSIBLE_VALUE, ConfidenceSet, Excess, invert_test, search_outwards
from hyptest.inference.testing import Options, run_tests
from hyptest.inference.verdict import ANDERSON_RUBIN, Verdict
from hyptest.language import BoundExpression, equate
from hyptest.models.estimation import Estimation
from hyptest.numerics.optimiser import OnlyAtPole
from hyptest.numerics.projection import EmptySet

# The excess where there is no valid test, or at the estimate. It is below that of any test.
_NOT_REJECTED = -20.0
# A gap in a set is looked for at the function's values when the parameters move this many standard errors.
_MOVES = (-20.0, -4.0, -1.0, 1.0, 4.0, 20.0)


def invert_for_function(
    excess: Excess, estimation: Estimation, bound: BoundExpression, std_error: float
) -> ConfidenceSet:
    """Return the values of a function that a costly test does not reject.

    Near a pole the standard error is huge, and a gap in the set is narrow beside it. The values that the
    function takes a few standard errors from the estimates show where that gap lies.
    """
    function, theta = bound.expression, estimation.theta
    estimate, direction = function.value(theta), estimation.covariance.times(function.gradient(theta))
    with np.errstate(all="ignore"):
        values = np.array([function.value(theta + move * direction / std_error) for move in _MOVES])
    hints = ((values[np.isfinite(values)] - estimate) / std_error).tolist()
    return invert_test(excess, estimate, std_error, partial(search_outwards, hints=hints))


def invert_verdict(
    estimation: Estimation, bound: BoundExpression, std_error: float, alpha: float, drawn: BootstrapSet | None
) -> ConfidenceSet:
    """Return the values v for which the verdict on "function == v" is not "rejected".

    `drawn` is the set from the user's bootstrap, if there was one.
    """
    estimate, options = float(bound.expression.value(estimation.theta)), Options(alpha=alpha)
    if resampling := drawn.resampling if drawn else None:
        options = replace(options, bootstrap=resampling.draws, scheme=resampling.scheme, seed=resampling.seed)
    verdicts: dict[float, Verdict] = {}

    def excess(value: float) -> float:
        if value == estimate:
            return _NOT_REJECTED
        try:
            estimation.restrict(constraints_of([equate(bound, value)], len(estimation.theta)))
            with warnings.catch_warnings(action="ignore", category=HyptestWarning):  # Not the user's values.
                verdicts[value] = run_tests(estimation, f"{bound.text} == {float(value)!r}", options).verdict
        except OnlyAtPole:  # The value is so large that the test has reached its limit.
            if not verdicts:
                raise
            value = min(verdicts, key=lambda tried: abs(tried - value))
        except EmptySet:
            return IMPOSSIBLE_VALUE
        except (ConvergenceError, CovarianceError, HypothesisError) as failure:
            raise ConvergenceError(
                f"The confidence set could not be found, because the test of {bound.text} == {value:g} "
                f"failed. Use `interval` instead. The test said: {failure}"
            ) from None
        test = verdicts[value].test
        return excess_of_roots(test.statistic, test.critical_value, test.draws > 0) if test else _NOT_REJECTED

    if bound.expression.affine:  # The same test then serves at every value, and two kinds have a faster way.
        excess(estimate + std_error)
        (first,) = verdicts.values()
        if first.test and first.key == ANDERSON_RUBIN:
            resampling = resampling or resampling_for_verdict(estimation, alpha, options.seed)
            if found := anderson_rubin_set(estimation, bound, alpha, resampling):
                return found
        elif drawn:
            return drawn
    found = invert_for_function(excess, estimation, bound, std_error)
    if invalid := next((each for each in verdicts.values() if each.test is None), None):
        warn(f"The confidence set keeps every value that cannot be tested. {invalid.reason}")
    elif doubt := next((each.doubt for each in verdicts.values() if each.doubt), None):
        warn(f"The confidence set inverts a test that may not keep its level. {doubt.text}")
    return found
