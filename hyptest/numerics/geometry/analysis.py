"""What a set of linear restrictions amounts to: conflicts, hidden equalities, redundancy, vertices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, product

import numpy as np

from hyptest.errors import HypothesisError
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.geometry.conflicts import smallest_conflict
from hyptest.numerics.geometry.simplex import Vertex, first_vertex, mask_of, satisfy
from hyptest.numerics.geometry.vertices import binding_sets
from hyptest.numerics.polyhedron import Polyhedron
from hyptest.numerics.rank import clearly_independent, independent_rows

Rows = tuple[int, ...]
# Binding sets multiply, as the corners of a box do. No more than this many are listed.
MOST_SETS = 256


class Contradiction(HypothesisError):
    """No point satisfies all of `rows`, and none of them can be left out of that statement."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self.rows = rows

    def __str__(self) -> str:
        numbers = ", ".join(str(row + 1) for row in self.rows)
        return f"No parameter values satisfy these restrictions: {numbers}. Remove or change one of them."


@dataclass(frozen=True)
class Geometry:
    """Row indices, in increasing order. Each row is in just one of the first three fields."""

    equalities: Rows
    """Independent rows that hold with equality. Stated ones are preferred, then earlier ones."""
    inequalities: Rows
    """The inequalities that are needed besides. Of duplicates, the first."""
    redundant: Rows
    """Rows that follow from `equalities` and `inequalities`."""
    implied_equalities: Rows
    """Stated inequalities that can only hold with equality. Each is in `equalities` or `redundant`."""
    rank: int
    """The rank of the inequalities given the equalities."""
    can_all_bind: bool
    binding_sets: tuple[Rows, ...] | None
    """The maximal sets of `inequalities` that bind at a feasible point. None if too many to list."""


def analyse(polyhedron: Polyhedron, max_sets: int = MOST_SETS) -> Geometry:
    """Reduce the rows to those that matter, or raise `Contradiction`.

    Units do not matter. Rows that agree to 10 digits are parallel, and bounds that agree to 11 are
    equal. An entry or bound that should be zero must be exactly zero: in other units, 1e-17 is 1.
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
    for index, columns in _blocks(whole.rows):
        block = Polyhedron(whole.rows[index][:, columns], whole.bounds[index], whole.is_equality[index])
        if clearly_independent(block.rows):
            parts.append(_as_stated(index, block.is_equality))
            continue
        result = satisfy(first_vertex(block), np.ones(len(block), bool), block.is_equality)
        if result.conflict:
            conflicts.append(_pick(index, smallest_conflict(result)))
        feasible.append((index, result.vertex))
    if conflicts:
        raise Contradiction(min(conflicts, key=len))
    return _join(parts + [_reduce(index, vertex, max_sets) for index, vertex in feasible], max_sets)


def _as_stated(index: Integers, is_equality: Mask) -> Geometry:
    equalities, inequalities = tuple(index[is_equality].tolist()), tuple(index[~is_equality].tolist())
    return Geometry(equalities, inequalities, (), (), len(inequalities), True, (inequalities,))


def _blocks(rows: Floats) -> list[tuple[Integers, Mask]]:
    """The rows and columns of each group of rows that shares no column with another."""
    used = rows != 0
    label = np.arange(len(rows))
    for column in used.T[used.sum(axis=0) > 1]:
        label[np.isin(label, label[column])] = label[column].min()
    return [(np.flatnonzero(label == first), used[label == first].any(axis=0)) for first in np.unique(label)]


def _reduce(index: Integers, vertex: Vertex, max_sets: int) -> Geometry:
    """The geometry of one feasible block, whose rows are numbered `index` in the whole."""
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
        found = binding_sets(reduced, max_sets)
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
    """Rows that can hold together, but not strictly, bind at every feasible point."""
    binds, every_row = vertex.polyhedron.is_equality, np.ones(len(vertex.slack), dtype=bool)
    while True:
        result = satisfy(vertex, every_row, binds, strict=~binds)
        more = binds | mask_of(result.conflict, len(binds))
        if (more == binds).all():
            return binds
        vertex, binds = result.vertex, more


def _without_redundant(vertex: Vertex, equalities: Mask, inequalities: Mask) -> Mask:
    """Drop each inequality that cannot fail while the other rows hold, the last first."""
    kept = equalities | inequalities
    for row in np.flatnonzero(inequalities)[::-1]:
        failing = mask_of([row], len(kept))
        if satisfy(vertex, kept & ~failing, equalities | failing, strict=failing).conflict:
            kept[row] = False
    return kept


def _join(parts: list[Geometry], max_sets: int) -> Geometry:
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
    return tuple(sorted(chain.from_iterable(groups)))


def _pick(index: Integers, rows: Rows) -> Rows:
    return tuple(index[list(rows)].tolist())
