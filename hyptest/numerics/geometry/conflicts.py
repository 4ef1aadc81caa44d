"""The fewest restrictions that contradict each other.

`satisfy` alone gives an irreducible conflict, which can still be far longer than the smallest one.
"""

import numpy as np

from hyptest.numerics.arrays import Mask
from hyptest.numerics.geometry.simplex import Feasibility, Vertex, mask_of, satisfy

# The problem is NP-hard. Effort is counted rather than timed, so the answer is repeatable.
_MAX_ROUNDS = 60
_MAX_WORK = 200_000
_MAX_NODES = 200
# The fixed work of trying one row, where each row of the basis adds 1.
_PIVOT_OVERHEAD = 10


def smallest_conflict(failure: Feasibility) -> tuple[int, ...]:
    """A conflict of the least size or, when the effort runs out, the smallest irreducible one met.

    Every conflict has a row outside each consistent set. So the fewest rows that reach outside all
    known consistent sets are either a smallest conflict, or grow into a new consistent set
    (Ignatiev, Previti, Liffiton and Marques-Silva 2015).
    """
    best, vertex = failure.conflict, failure.vertex
    count = len(vertex.slack)
    if len(best) <= 2 or count == len(vertex.basis) + 1:
        return best
    max_sets = 1 + _MAX_WORK // (count * (_PIVOT_OVERHEAD + len(vertex.basis)))
    outside: list[Mask] = []
    chosen = np.zeros(count, dtype=bool)
    for _ in range(_MAX_ROUNDS):
        # Taking in all that was left out gives several consistent sets for each integer program.
        while not (result := _hold(vertex, chosen)).conflict and len(outside) < max_sets:
            consistent, conflicts = _grow(result.vertex, chosen)
            best = min([best, *conflicts], key=len)
            if consistent.all():
                return best
            outside.append(~consistent)
            chosen = chosen | ~consistent
        best = min(best, result.conflict or best, key=len)
        if len(best) <= 2 or not result.conflict:
            break
        fewest = _fewest_rows_meeting(outside)
        if fewest is None or fewest.sum() >= len(best):
            break
        chosen = fewest
    return best


def _hold(vertex: Vertex, chosen: Mask) -> Feasibility:
    return satisfy(vertex, chosen, chosen & vertex.polyhedron.is_equality)


def _grow(vertex: Vertex, chosen: Mask) -> tuple[Mask, list[tuple[int, ...]]]:
    """A maximal consistent set around `chosen`, and the conflicts met on the way."""
    conflicts = []
    for row in np.flatnonzero(~chosen).tolist():
        larger = chosen | mask_of([row], len(chosen))
        result = _hold(vertex, larger)
        if result.conflict:
            conflicts.append(result.conflict)
        else:
            vertex, chosen = result.vertex, larger
    return chosen, conflicts


def _fewest_rows_meeting(sets: list[Mask]) -> Mask | None:
    """A minimum hitting set, or None if the integer program is not solved to optimality."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    solution = milp(
        np.ones(len(sets[0])),
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.array(sets, dtype=float), lb=1),
        options={"node_limit": _MAX_NODES},
    )
    return np.asarray(solution.x) > 0.5 if solution.success else None
