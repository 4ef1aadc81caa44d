"""Which nonlinear inequalities can bind together, when not all of them can."""

from itertools import combinations

from hyptest.errors import ConvergenceError
from hyptest.models.estimation import Estimation
from hyptest.numerics.geometry import Geometry
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import EmptySet

# Each subset costs a restricted fit.
MOST_INEQUALITIES = 4


def sets_that_bind(
    estimation: Estimation, written: Constraints, geometry: Geometry
) -> tuple[tuple[int, ...], ...]:
    """The maximal proper subsets of the inequalities that bind at some point; none if that is not known."""
    rows = geometry.inequalities
    if len(rows) > min(MOST_INEQUALITIES, geometry.rank):
        return ()
    found: list[tuple[int, ...]] = []
    for size in range(len(rows) - 1, 0, -1):
        for subset in combinations(rows, size):
            if not any(set(subset) < set(larger) for larger in found) and _may_bind(
                estimation, written.binding([*geometry.equalities, *subset])
            ):
                found.append(subset)
    return tuple(found)


def _may_bind(estimation: Estimation, constraints: Constraints) -> bool:
    """A search that merely fails counts as a yes, which can only raise the p-value."""
    try:
        estimation.restrict(constraints)
    except ConvergenceError as failure:
        return not isinstance(failure, EmptySet)
    return True
