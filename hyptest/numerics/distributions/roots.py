"""The root of an increasing function, without the cost of importing scipy.optimize."""

import math
from collections.abc import Callable

from hyptest.errors import ConvergenceError

# Relative to the root, and a little above the rounding error of the tail probabilities.
TOLERANCE = 1e-13
# After this many steps every other one bisects, so that the bracket is sure to shrink.
SECANT_STEPS = 10
# Ends the search if no sign change is ever found.
MAX_STEPS = 400
# In steps. Until the root is bracketed, a secant through a flat tail could jump arbitrarily far.
LONGEST_EXTRAPOLATION = 8


def increasing_root(
    function: Callable[[float], float], start: float, step: float, low: float = -math.inf
) -> float:
    """The root above `low`, by secant steps kept inside a bracket. The function may return infinities."""
    high = math.inf
    x, last_x, last_value = start, math.nan, math.nan
    for count in range(MAX_STEPS):
        value = function(x)
        if value == 0:
            return x
        if math.isnan(value):
            break
        low, high = (x, high) if value < 0 else (low, x)
        slope = (value - last_value) / (x - last_x)
        guess = x - value / slope if 0 < slope < math.inf else math.nan
        close = TOLERANCE * max(1.0, abs(x))
        if abs(guess - x) <= close or high - low <= close:
            return guess if low <= guess <= high else x
        if count == 0 or math.isinf(high - low):
            if not abs(guess - x) < LONGEST_EXTRAPOLATION * step:
                guess = x - math.copysign(step, value)
            step *= 2
        if not low < guess < high or (count > SECANT_STEPS and count % 2 and high - low < math.inf):
            guess = (low + high) / 2
        x, last_x, last_value = guess, x, value
    raise ConvergenceError("A quantile could not be found. Use a less extreme level or probability.")
