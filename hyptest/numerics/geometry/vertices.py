"""The maximal sets of inequalities that can bind together."""

import numpy as np

from hyptest.numerics.geometry.simplex import Vertex, mask_of, satisfy

# About a second, in microseconds of estimated work. Counting keeps the answer repeatable.
_EFFORT = 1_000_000
# A pivot takes a fixed time, and for each entry of the tableau some products besides one per basis row.
_PIVOT_OVERHEAD = 100
_ENTRY_OVERHEAD = 40
_PRODUCTS_PER_MICROSECOND = 2000
# Work on sets is counted in comparisons: so many to add a row to a set, and to sort a set into its group.
_EXTENSION_COST = 10
_SORTING_COST = 4
_COMPARISONS_PER_MICROSECOND = 20


def binding_sets(start: Vertex, max_sets: int) -> list[tuple[int, ...]] | None:
    """The inequalities that bind at each vertex, or None if there are too many to list.

    A new vertex must bind a set of rows that no known vertex binds, so only the minimal such sets
    need trying (dualize and advance: Gunopulos, Khardon, Mannila and Toivonen 1997). Unlike a
    walk along the edges, this is not slowed by vertices where many more rows bind than need to.
    """
    is_equality = start.polyhedron.is_equality
    count, every_row = len(is_equality), np.ones(len(is_equality), dtype=bool)
    inequalities = np.flatnonzero(~is_equality).tolist()
    pivot_cost = (
        _PIVOT_OVERHEAD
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
    """Add a slack row to each set inside `binding`, keeping minimal sets only. Also count the work."""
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
    return tuple(row for row in range(rows.bit_length()) if rows >> row & 1)
