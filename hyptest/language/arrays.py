"""Names for the types that expressions compute with."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Value = Any
"""A numpy float, or in a regression an array with one for each row."""
Rule = Callable[[Sequence[Value]], Value]
"""A function of an operation's operands."""
