"""The structure of a set of linear restrictions: contradictions, implied equalities, redundancy, vertices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, product

import numpy as np

from hyptest.errors import HypothesisError
from hyptest.numerics.arrays import Integers, Mask, connected_rows
from hyptest.numerics.projection import Polyhedron
from hyptest.numerics.rank import clearly_independent, independent_rows
from hyptest.numerics.simplex import Feasibility, Vertex, first_vertex, mask_of, satisfy

Rows = tuple[int, ...]
# Binding sets multiply, as the corners of a box do. No more than this many are listed.
MOST_SETS = 256

# Finding the smallest conflict is NP-hard. Effort is counted, not timed, so that the answer is repeatable.
_MAX_ROUNDS = 60
_MAX_WORK = 200_000
_MAX_NODES = 200
# The fixed work of trying one row, where each row of the basis adds 1.
_PIVOT_OVERHEAD = 10

# Listing vertices may take about a second. Its work is estimated in microseconds, so that it is repeatable.
_EFFORT = 1_000_000
# A pivot takes a fixed time, and for each entry of the tableau some products besides one per basis row.
_PIVOT_MICROSECONDS = 100
_ENTRY_OVERHEAD = 40
_PRODUCTS_PER_MICROSECOND = 2000
# Work on sets is counted in comparisons: so many to add a row to a set, and to sort a set into its group.
_EXTENSION_COST = 10
_SORTING_COST = 4
_COMPARISONS_PER_MICROSECOND = 20


class Contradiction(HypothesisError):
    """The restrictions numbered `rows` cannot hold together, though they can if any one is left out."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self.rows = rows

    def __str__(self) -> str:
        numbers = ", ".join(str(row + 1) for row in self.rows)
        return f"No parameter values satisfy these restrictions: {numbers}. Remove or change one of them."


@dataclass(frozen=True)
class Geometry:
    """A classification of linear restrictions, by their row numbers in increasing order.

    Each restriction is in exactly one of `equalities`, `inequalities` and `redundant`.
    """

    equalities: Rows
    """Independent rows that hold with equality. Stated ones are preferred, then earlier ones."""
    inequalities: Rows
    """The inequalities that are needed besides the equalities. Of duplicates, the first is kept."""
    redundant: Rows
    """Rows that follow from `equalities` and `inequalities`."""
    implied_equalities: Rows
    """Stated inequalities that can only hold with equality. Each is in `equalities` or `redundant`."""
    rank: int
    """The rank of the inequalities given the equalities."""
    can_all_bind: bool
    binding_sets: tuple[Rows, ...] | None
    """The maximal sets of `inequalities` that bind at a feasible point, or None if there are too many."""


def analyse(polyhedron: Polyhedron, max_sets: int = MOST_SETS) -> Geometry:
    """Classify the restrictions as equalities, needed inequalities or redundant, or raise `Contradiction`.

    Units do not matter. Rows that agree to 10 digits are parallel, and bounds that agree to 11 are equal. An
    entry or bound that should be zero must be exactly zero, since 1e-17 is 1 in other units.
    """
    return _analyse_bytes(
        polyhedron.rows.shape,
        np.asarray(polyhedron.rows, dtype=float).tobytes(),
        np.asarray(polyhedron.bounds, dtype=float).tobytes(),
        np.asarray(polyhedron.is_equality, dtype=bool).tobytes(),
        max_sets,
    )


@lru_cache(maxsize=32)
def _analyse_bytes(shape: Rows, rows: bytes, bounds: bytes, is_equality: bytes, max_sets: int) -> Geometry:
    """Do the work of `analyse`, on arrays given as bytes so that the result can be cached."""
    whole = Polyhedron(
        np.frombuffer(rows).reshape(shape), np.frombuffer(bounds), np.frombuffer(is_equality, bool)
    )
    if not (np.isfinite(whole.rows).all() and np.isfinite(whole.bounds).all()):
        raise HypothesisError(
            "A restriction has an infinite or undefined coefficient or bound. Make it finite."
        )
    if clearly_independent(whole.rows):
        return _as_stated(np.arange(len(whole)), whole.is_equality)

    parts, feasible, conflicts = [], [], []
    # Restrictions that share no parameter are analysed separately.
    for index in connected_rows(whole.rows != 0):
        columns = whole.rows[index].any(axis=0)
        block = Polyhedron(whole.rows[index][:, columns], whole.bounds[index], whole.is_equality[index])
        if clearly_independent(block.rows):
            parts.append(_as_stated(index, block.is_equality))
            continue
        result = satisfy(first_vertex(block), np.ones(len(block), bool), block.is_equality)
        if result.conflict:
            conflicts.append(_pick(index, _smallest_conflict(result)))
        feasible.append((index, result.vertex))
    if conflicts:
        raise Contradiction(min(conflicts, key=len))
    return _join(parts + [_reduce(index, vertex, max_sets) for index, vertex in feasible], max_sets)


def _as_stated(index: Integers, is_equality: Mask) -> Geometry:
    """Return the geometry of linearly independent restrictions, all of which are needed as they stand."""
    equalities, inequalities = tuple(index[is_equality].tolist()), tuple(index[~is_equality].tolist())
    return Geometry(equalities, inequalities, (), (), len(inequalities), True, (inequalities,))


def _reduce(index: Integers, vertex: Vertex, max_sets: int) -> Geometry:
    """Return the geometry of one feasible block of restrictions, numbered `index` in the whole set."""
    block = vertex.polyhedron
    always_binds = _always_binding(vertex)
    implied = always_binds & ~block.is_equality
    candidates = np.concatenate([np.flatnonzero(block.is_equality), np.flatnonzero(implied)])
    equalities = mask_of(candidates[independent_rows(block.rows[candidates])].tolist(), len(block))
    kept = _without_redundant(vertex, equalities, ~always_binds)

    reduced = first_vertex(Polyhedron(block.rows[kept], block.bounds[kept], equalities[kept]))
    inequalities = tuple(index[kept & ~equalities].tolist())
    can_all_bind = not reduced.slack.any()
    sets: tuple[Rows, ...] | None = (inequalities,)
    if not can_all_bind:
        found = _binding_sets(reduced, max_sets)
        sets = None if found is None else tuple(_pick(index[kept], rows) for rows in found)
    return Geometry(
        equalities=tuple(index[equalities].tolist()),
        inequalities=inequalities,
        redundant=tuple(index[~kept].tolist()),
        implied_equalities=tuple(index[implied].tolist()),
        rank=len(reduced.basis) - int(equalities.sum()),
        can_all_bind=can_all_bind,
        binding_sets=sets,
    )


def _always_binding(vertex: Vertex) -> Mask:
    """Return which restrictions hold with equality at every feasible point."""
    binds, every_row = vertex.polyhedron.is_equality, np.ones(len(vertex.slack), dtype=bool)
    while True:
        result = satisfy(vertex, every_row, binds, strict=~binds)
        more = binds | mask_of(result.conflict, len(binds))
        if (more == binds).all():
            return binds
        vertex, binds = result.vertex, more


def _without_redundant(vertex: Vertex, equalities: Mask, inequalities: Mask) -> Mask:
    """Return which restrictions to keep, dropping each inequality that the others imply, last first."""
    kept = equalities | inequalities
    for row in np.flatnonzero(inequalities)[::-1]:
        failing = mask_of([row], len(kept))
        if satisfy(vertex, kept & ~failing, equalities | failing, strict=failing).conflict:
            kept[row] = False
    return kept


def _join(parts: list[Geometry], max_sets: int) -> Geometry:
    """Combine the geometries of blocks of restrictions that share no parameter."""
    choices = [part.binding_sets for part in parts if part.binding_sets is not None]
    sets = None
    if len(choices) == len(parts) and math.prod(map(len, choices)) <= max(max_sets, 1):
        sets = tuple(sorted(_merge(choice) for choice in product(*choices)))
    return Geometry(
        equalities=_merge(part.equalities for part in parts),
        inequalities=_merge(part.inequalities for part in parts),
        redundant=_merge(part.redundant for part in parts),
        implied_equalities=_merge(part.implied_equalities for part in parts),
        rank=sum(part.rank for part in parts),
        can_all_bind=all(part.can_all_bind for part in parts),
        binding_sets=sets,
    )


def _merge(groups: Iterable[Rows]) -> Rows:
    """Return the row numbers of all the groups, in increasing order."""
    return tuple(sorted(chain.from_iterable(groups)))


def _pick(index: Integers, rows: Rows) -> Rows:
    """Translate row numbers within a block to row numbers in the whole set."""
    return tuple(index[list(rows)].tolist())


def _smallest_conflict(failure: Feasibility) -> tuple[int, ...]:
    """Return the fewest restrictions that contradict each other, given a proof that some do.

    The conflict from `satisfy` has no row to spare, but can be far longer than the smallest. Every conflict
    has a row outside each consistent set. So the fewest rows that reach outside all known consistent sets
    either are a smallest conflict, or grow into a new consistent set (Ignatiev, Previti, Liffiton and
    Marques-Silva 2015). If the limits on effort are reached, the smallest conflict met is returned.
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
    """Check whether the chosen restrictions can hold together."""
    return satisfy(vertex, chosen, chosen & vertex.polyhedron.is_equality)


def _grow(vertex: Vertex, chosen: Mask) -> tuple[Mask, list[tuple[int, ...]]]:
    """Extend `chosen` to a maximal consistent set. Return it, and the conflicts met on the way."""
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
    """Return the fewest rows that include one from each set, or None if the integer program fails."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    solution = milp(
        np.ones(len(sets[0])),
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.array(sets, dtype=float), lb=1),
        options={"node_limit": _MAX_NODES},
    )
    return np.asarray(solution.x) > 0.5 if solution.success else None


def _binding_sets(start: Vertex, max_sets: int) -> list[tuple[int, ...]] | None:
    """Return the inequalities that bind at each vertex, or None if there are too many to list.

    A new vertex must bind a set of rows that no known vertex binds, so only the minimal such sets need trying
    (dualize and advance: Gunopulos, Khardon, Mannila and Toivonen 1997). Unlike a walk along the edges, this
    is not slowed by vertices where many more rows bind than need to.
    """
    is_equality = start.polyhedron.is_equality
    count, every_row = len(is_equality), np.ones(len(is_equality), dtype=bool)
    inequalities = np.flatnonzero(~is_equality).tolist()
    pivot_cost = (
        _PIVOT_MICROSECONDS
        + start.tableau.size * (_ENTRY_OVERHEAD + len(start.basis)) / _PRODUCTS_PER_MICROSECOND
    )

    # Sets of rows are the bits of an integer.
    found: list[int] = []
    untried, impossible = [0], []
    vertex, effort = start, 0.0
    while untried:
        if len(found) > max_sets or effort > _EFFORT:
            return None
        result = satisfy(vertex, every_row, is_equality | mask_of(_members(untried[-1]), count))
        effort += pivot_cost * (result.steps + 0.5)
        if result.conflict:
            impossible.append(untried.pop())
            continue
        vertex = result.vertex
        binding = sum(1 << row for row in inequalities if vertex.slack[row] == 0)
        found = [known for known in found if known & ~binding] + [binding]
        slack_rows = [row for row in inequalities if vertex.slack[row] != 0]
        untried, comparisons = _reach_outside(untried, impossible, binding, slack_rows)
        effort += comparisons / _COMPARISONS_PER_MICROSECOND
    return sorted(_members(known) for known in found) if len(found) <= max_sets else None


def _reach_outside(
    untried: list[int], impossible: list[int], binding: int, slack_rows: list[int]
) -> tuple[list[int], int]:
    """Update the sets of rows still to try after a new vertex is found. Return them and the work done.

    Sets are stored as bits. Each untried set within the rows `binding` at that vertex gains one of its
    `slack_rows`. The result is dropped if it contains another untried set, or one that is `impossible`.
    """
    inside = [rows for rows in untried if not rows & ~binding]
    kept = [rows for rows in untried if rows & ~binding]
    blocking_sets: dict[int, list[int]] = {1 << row: [] for row in slack_rows}
    for rows in kept + impossible:
        if rows & ~binding in blocking_sets:
            blocking_sets[rows & ~binding].append(rows & binding)
    extended = [
        rows | bit
        for rows in inside
        for bit, others in blocking_sets.items()
        if all(other & ~rows for other in others)
    ]
    per_set = sum(_EXTENSION_COST + len(others) for others in blocking_sets.values())
    return kept + extended, _SORTING_COST * len(kept + impossible) + len(inside) * per_set


def _members(rows: int) -> tuple[int, ...]:
    """Return the row numbers in a set that is stored as the bits of an integer."""
    return tuple(row for row in range(rows.bit_length()) if rows >> row & 1)
