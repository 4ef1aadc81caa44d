"""An expression at many points at once."""

from collections.abc import Mapping
from operator import mul
from typing import cast

import numpy as np

from hyptest.language.arrays import Floats
from hyptest.language.expression import Expression
from hyptest.language.tape import Tape


def values_and_gradients(
    expression: Expression, parameters: Mapping[int, Floats]
) -> tuple[Floats, dict[int, Floats]]:
    """Given each parameter's values by its index. NaN or infinite outside the domain."""
    tape = Tape(expression.tree, mul)
    with np.errstate(all="ignore"):
        values = tape.values(cast(Floats, parameters), {})
        gradients = tape.gradient(values)
    return values[-1], {index: np.broadcast_to(slope, values[-1].shape) for index, slope in gradients.items()}
