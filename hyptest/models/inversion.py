"""The values of a function of the parameters that the likelihood ratio test does not reject."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.language import BoundExpression, equate
from hyptest.models.estimation import Estimation
from hyptest.models.restrictions import constraints_of
from hyptest.numerics.projection import EmptySet
from hyptest.numerics.student import upper_quantile

# In standard errors from the estimate. A side that is still open at the last counts as unbounded.
REACHES = (2.5, 5, 10, 30, 100, 1e3, 1e4, 1e5, 1e6)


@dataclass(frozen=True)
class LikelihoodSet:
    hull: tuple[float, float]
    gap: tuple[float, float] | None = None
    """Rejected values inside the hull, as with Fieller's set for a ratio."""


def invert_likelihood_ratio(
    estimation: Estimation, bound: BoundExpression, std_error: float, alpha: float
) -> LikelihoodSet:
    value = bound.expression.value(estimation.theta)
    threshold = upper_quantile(alpha / 2, None)

    def excess(steps: float) -> float:
        """The root of LR, which is nearly linear in the steps, less its critical value."""
        target = value + steps * std_error
        constraints = constraints_of([equate(bound, target)], len(estimation.theta))
        try:
            height = estimation.restrict(constraints).height
        except EmptySet:  # The function never takes this value.
            return threshold
        except ConvergenceError as failure:
            raise ConvergenceError(
                f"The likelihood ratio interval could not be found: at {bound.text} = {target:g}, {failure}."
            ) from None
        return float(np.sqrt(estimation.likelihood_ratio(estimation.height, height)) - threshold)

    lower, upper = (value + side * std_error * _reach(excess, side) for side in (-1.0, 1.0))
    if np.isfinite(lower) == np.isfinite(upper):
        return LikelihoodSet((lower, upper))
    # A set that runs off to infinity through a pole comes back from the other side.
    side, end = (-1.0, lower) if np.isfinite(lower) else (1.0, upper)
    near = abs(end - value) / std_error * (1 + 1e-6)
    if excess(side * REACHES[-1]) > 0 or excess(side * near) < 0:
        return LikelihoodSet((lower, upper))
    back = value + side * std_error * _root(excess, side, near, REACHES[-1])
    return LikelihoodSet((-np.inf, np.inf), (min(end, back), max(end, back)))


def _reach(excess: Callable[[float], float], side: float) -> float:
    inside = 0.0
    for reach in REACHES:
        if excess(side * reach) > 0:
            return _root(excess, side, inside, reach)
        inside = reach
    return np.inf


def _root(excess: Callable[[float], float], side: float, near: float, far: float) -> float:
    from scipy.optimize import brentq

    scaled = brentq(lambda x: excess(side * np.sinh(x)), np.arcsinh(near), np.arcsinh(far), xtol=1e-10)
    return float(np.sinh(scaled))
