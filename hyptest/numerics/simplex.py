"""Decide whether linear restrictions can hold together, with a proof either way.

The dual simplex method is written out because a library solver's tolerances are absolute: scipy's
linprog calls `1e-9 <= b <= 0` feasible. Here each number is compared only with the terms it was
computed from, which no choice of units changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.projection import Polyhedron
from hyptest.numerics.rank import coordinates, equilibrate, pivots, without_noise

# Bounds are equal when a relative change this small in the rows and bounds could make them so.
_BOUND_TOLERANCE = 2e-12
# Bland's rule ends in exact arithmetic. This limit ends a cycle that rounding causes.
_PIVOTS_PER_ROW = 200


@dataclass(frozen=True)
class Vertex:
    """The point, feasible or not, where the restrictions numbered `basis` hold with equality.

    `rows == tableau @ rows[basis]`. `sensitivity` bounds how a relative error in the rows moves the tableau,
    and `slack` holds each restriction's value at the point.
    """

    polyhedron: Polyhedron
    basis: Integers
    tableau: Floats
    sensitivity: Floats
    slack: Floats


@dataclass(frozen=True)
class Feasibility:
    """The result of `satisfy`: a feasible vertex, unless `conflict` names rows that cannot all hold."""

    vertex: Vertex
    conflict: tuple[int, ...]
    steps: int


def first_vertex(polyhedron: Polyhedron) -> Vertex:
    """Return a vertex for the simplex method to start from, at which the equalities hold.

    The restrictions are first rescaled to a common size, and unrestricted directions are dropped.
    """
    rows, row_power = equilibrate(polyhedron.rows)
    order = np.argsort(~polyhedron.is_equality, kind="stable")
    chosen, columns = pivots(rows[order])
    standard = Polyhedron(rows[:, columns], np.ldexp(polyhedron.bounds, row_power), polyhedron.is_equality)
    return _vertex_at(standard, order[chosen])


def satisfy(start: Vertex, at_least: Mask, at_most: Mask, strict: Mask | None = None) -> Feasibility:
    """Search for a vertex with slack >= 0 in the rows `at_least` and slack <= 0 in the rows `at_most`.

    A row in both masks must bind, a row in neither is ignored, and one in `strict` must have nonzero slack.
    If that is impossible, the result names a conflict: one row and the independent rows of which it is a
    combination (Farkas' lemma), so that none of them can be spared.
    """
    side = at_least.astype(float) - at_most
    vertex, visited, cycled = start, set(), False
    cost = np.abs(side[start.basis]) * np.sqrt(np.arange(2, len(start.basis) + 2))  # unequal, to avoid ties
    for step in range(_PIVOTS_PER_ROW * (len(side) + 1)):
        basis = vertex.basis
        slack = vertex.slack if strict is None else _strict_slack(vertex, side * strict, at_least, at_most)
        violated = _violated(slack, at_least, at_most)
        if not violated.any():
            return Feasibility(vertex, (), step)

        # Once a basis comes round again, the least-index rule (Bland 1977) ensures an end.
        cycled = cycled or frozenset(basis.tolist()) in visited
        visited.add(frozenset(basis.tolist()))
        row = int(np.argmax(violated if cycled else violated * np.abs(slack)))
        gain = -np.sign(slack[row]) * vertex.tableau[row]
        helpful = np.flatnonzero(((gain > 0) & ~at_most[basis]) | ((gain < 0) & ~at_least[basis]))
        if not len(helpful):
            return Feasibility(vertex, tuple(sorted([row, *basis[gain != 0].tolist()])), step)

        prices = cost[helpful] / np.abs(gain[helpful])
        leaving = helpful[np.argmin(basis[helpful] if cycled else prices)]
        cost = np.maximum(cost - prices.min() * gain * side[basis], 0)
        cost[leaving] = prices.min()
        vertex = _vertex_at(vertex.polyhedron, np.where(basis == basis[leaving], row, basis))
    raise _too_close_to_call()


def mask_of(rows: Sequence[int], length: int) -> Mask:
    """Return a boolean array of this length that is True at the given positions."""
    mask = np.zeros(length, dtype=bool)
    mask[list(rows)] = True
    return mask


def _vertex_at(polyhedron: Polyhedron, basis: Integers) -> Vertex:
    """Compute the vertex of a basis from the original rows, so that rounding error does not build up."""
    rows, square = polyhedron.rows, polyhedron.rows[basis]
    try:
        inverse = np.asarray(np.linalg.inv(square), dtype=float)
    except np.linalg.LinAlgError:
        raise _too_close_to_call() from None
    tableau = coordinates(rows, square, inverse)
    terms = np.abs(rows) + np.abs(tableau) @ np.abs(square)
    sensitivity = terms @ np.abs(inverse)
    tableau = without_noise(tableau, sensitivity)
    tableau[basis] = np.eye(len(basis))
    sensitivity *= tableau != 0

    # Errors in the rows move a slack by no more than either of these. The first ignores bounds that
    # the row does not depend on; the second stays small at a sharp corner far from the origin.
    bounds = polyhedron.bounds
    from_rows = np.minimum(sensitivity @ np.abs(bounds[basis]), terms @ np.abs(inverse @ bounds[basis]))
    from_bounds = np.abs(tableau) @ np.abs(bounds[basis]) + np.abs(bounds)
    slack = _beyond_rounding(tableau @ bounds[basis] - bounds, from_rows + from_bounds)
    return Vertex(polyhedron, basis, tableau, sensitivity, slack)


def _beyond_rounding(slack: Floats, sensitivity: Floats) -> Floats:
    """Return the slacks with zeros in place of those that rounding error could explain."""
    return np.where(np.abs(slack) > _BOUND_TOLERANCE * sensitivity, slack, 0.0)


def _strict_slack(vertex: Vertex, margin: Floats, at_least: Mask, at_most: Mask) -> Floats:
    """Return the slacks, counting a strict inequality that holds with equality as violated.

    `margin` is 1 or -1 for a strict inequality and 0 otherwise. If no restriction is violated outright, each
    zero slack is replaced by the change that tightening the strict bounds a little would cause.
    """
    if _violated(vertex.slack, at_least, at_most).any():
        return vertex.slack
    moved = margin[vertex.basis]
    change = _beyond_rounding(vertex.tableau @ moved - margin, vertex.sensitivity @ np.abs(moved))
    return np.where(vertex.slack == 0, change, 0.0)


def _violated(slack: Floats, at_least: Mask, at_most: Mask) -> Mask:
    """Return which restrictions have a slack of the wrong sign."""
    return (at_least & (slack < 0)) | (at_most & (slack > 0))


def _too_close_to_call() -> ConvergenceError:
    """Return the error for restrictions whose consistency depends on rounding."""
    return ConvergenceError(
        "Some restrictions are so nearly the same that rounding decides whether they can hold together. "
        "Remove the near-duplicates, or write them with exactly the same numbers."
    )
