"""Names for the array types, and some small operations on them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
# A floor for a divisor or a bracket that must not be zero, a little above underflow.
TINY = 1e-300


def zero_unless_finite(values: Floats) -> Floats:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def powers_of_two_above(sizes: Floats) -> Floats:
    """Scales near these sizes that divide without rounding."""
    scales: Floats = np.ldexp(1.0, np.frexp(sizes)[1])
    return scales


def is_nested(inner: Integers, outer: Integers) -> bool:
    """Whether the rows of each inner group all lie in one outer group."""
    containing = np.zeros(inner.max() + 1, dtype=outer.dtype)
    containing[inner] = outer
    return bool((containing[inner] == outer).all())
