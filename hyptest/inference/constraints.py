"""A hypothesis' restrictions, turned into constraints for the optimiser."""

from collections.abc import Sequence

import numpy as np

from hyptest.language import Expression, MatrixRestriction, Restriction
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints, NonlinearTerm
from hyptest.numerics.projection import Polyhedron


def signs_of(restrictions: Sequence[Restriction]) -> Floats:
    """Return -1 for each `<=` restriction and 1 for the others: the sign to multiply left - right by."""
    return np.array([-1.0 if restriction.relation == "<=" else 1.0 for restriction in restrictions])


def constraints_of(restrictions: Sequence[Restriction], size: int) -> Constraints:
    """Return the restrictions as constraints on a vector of `size` parameters."""
    deviations = [restriction.deviation for restriction in restrictions]
    constraints = _nonnegative(deviations, signs_of(restrictions), size)
    return constraints.binding([row for row, one in enumerate(restrictions) if one.relation == "=="])


def entries_of(matrix: MatrixRestriction, size: int) -> Constraints:
    """Return as constraints the upper triangle, by rows, of a matrix that must be positive semidefinite."""
    entries = [entry for index, row in enumerate(matrix.entries) for entry in row[index:]]
    return _nonnegative(entries, np.full(len(entries), float(matrix.sign)), size)


def _nonnegative(functions: Sequence[Expression], signs: Floats, size: int) -> Constraints:
    """Return the constraints sign * function >= 0, keeping the linear ones as rows of a matrix."""
    rows, bounds = np.zeros((len(functions), size)), np.zeros(len(functions))
    curves = {}
    for row, (function, sign) in enumerate(zip(functions, signs, strict=True)):
        if (affine := function.affine) is None:
            curves[row] = NonlinearTerm(function, float(sign))
        else:
            rows[row], bounds[row] = sign * affine[0], -sign * affine[1]
    return Constraints(Polyhedron(rows, bounds, np.zeros(len(functions), dtype=bool)), curves)
