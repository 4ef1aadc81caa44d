"""The confidence set for a function of the parameters that inverts the likelihood ratio test."""

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.constraints import constraints_of
from hyptest.inference.inversion import IMPOSSIBLE_VALUE, ConfidenceSet, invert_test, search_outwards
from hyptest.language import BoundExpression, equate
from hyptest.models.estimation import SAME_ESTIMATE, UP_TO_RELABELLING, Estimation, relabelled_estimates
from hyptest.notes import Notes, caveat
from hyptest.numerics.distributions.tails import t_upper_quantile
from hyptest.numerics.optimiser import OnlyAtPole
from hyptest.numerics.projection import EmptySet


def invert_likelihood_ratio(
    estimation: Estimation, bound: BoundExpression, std_error: float, alpha: float
) -> ConfidenceSet:
    """Return the values v at which LR, for "function == v", is below its chi-square critical value."""
    critical_root = t_upper_quantile(alpha / 2, None)

    def excess(value: float) -> float:
        # The square root of LR is nearly linear in the value, which speeds up the search.
        try:
            restricted = estimation.restrict(constraints_of([equate(bound, value)], len(estimation.theta)))
            objective_value = restricted.objective_value
        except OnlyAtPole as pole:  # The value is so large that the likelihood has reached its limit.
            objective_value = pole.objective_value
        except EmptySet:
            return IMPOSSIBLE_VALUE
        except ConvergenceError as failure:
            raise ConvergenceError(
                f"The likelihood ratio interval could not be found: at {bound.text} = {value:g}, {failure}."
            ) from None
        ratio = estimation.likelihood_ratio(estimation.objective_value, objective_value)
        return float(np.sqrt(ratio) - critical_root)

    return invert_test(excess, bound.expression.value(estimation.theta), std_error, search_outwards)


def relabelling_notes(
    estimation: Estimation, bound: BoundExpression, std_error: float, found: ConfidenceSet
) -> Notes:
    """Return a caveat if the function has another value at an equally high maximum of the likelihood.

    That happens where parameters can be relabelled, as when two components of a mixture change places.
    """
    own = bound.expression.value(estimation.theta)
    with np.errstate(all="ignore"):
        values = [bound.expression.value(point) for point in relabelled_estimates(estimation)]
    others = [value for value in values if SAME_ESTIMATE * std_error < abs(value - own) < np.inf]
    if not others:
        return ()
    outside = [value for value in others if not found.hull[0] <= value <= found.hull[1]]
    effect = "spans both labellings"
    if outside:
        effect = "keeps to the fit's labels and leaves that value out, but the test need not reject it"
    text = (
        f"{UP_TO_RELABELLING}: {bound.text} = {(outside or others)[0]:.4g} would fit equally well. "
        f"The likelihood ratio interval {effect}."
    )
    return (caveat(text),)
