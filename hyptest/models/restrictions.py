"""Restrictions of the language as constraints for the optimiser."""

from collections.abc import Sequence

import numpy as np

from hyptest.language import Restriction
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints, Curve
from hyptest.numerics.polyhedron import Polyhedron


def signs_of(restrictions: Sequence[Restriction]) -> Floats:
    """What each deviation (left side minus right side) is multiplied by to read `>= 0` or `== 0`."""
    return np.array([-1.0 if restriction.relation == "<=" else 1.0 for restriction in restrictions])


def constraints_of(restrictions: Sequence[Restriction], size: int) -> Constraints:
    rows, bounds = np.zeros((len(restrictions), size)), np.zeros(len(restrictions))
    curves = {}
    for row, (restriction, sign) in enumerate(zip(restrictions, signs_of(restrictions), strict=True)):
        if (affine := restriction.deviation.affine) is None:
            curves[row] = Curve(restriction.deviation, float(sign))
        else:
            rows[row], bounds[row] = sign * affine[0], -sign * affine[1]
    is_equality = np.array([restriction.relation == "==" for restriction in restrictions], dtype=bool)
    return Constraints(Polyhedron(rows, bounds, is_equality), curves)
