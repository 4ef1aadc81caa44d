"""The values of the parts of a hypothesis, each one expression or a vector of them, and their arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import hyptest.language.syntax as syntax
from hyptest.language.algebra import number_node
from hyptest.language.levels import ReferenceLevel
from hyptest.language.source import BindingError, listing
from hyptest.language.syntax import Node


@dataclass(frozen=True)
class Entry:
    """One scalar expression, fully expanded in `tree`.

    Trees share their parts, so `size` and `depth` are accumulated here: walking a tree could take too long.
    """

    tree: Node
    shown: Node
    """The tree to print, with definitions, sums and means left as the user wrote them."""
    size: int = 1
    depth: int = 0
    has_reference: bool = False
    """Whether the expression contains a reference level, which counts as 0."""
    level: tuple[str, str] | None = None
    """The variable and the label, if the entry comes from a range of levels."""
    named_references: frozenset[ReferenceLevel] = frozenset()
    """The reference levels in the expression that the user wrote by name."""
    label: str | None = None
    """What the entry is called in a vector: its level, its lag, or the text that a star stands for."""


@dataclass(frozen=True)
class Vector:
    """Several expressions in order. A matrix is stored as a vector, row by row."""

    entries: tuple[Entry, ...]
    keys: tuple[str, ...] | None = None
    """The text that the star stands for in each entry, if the vector is a starred name."""
    rows: tuple[int, ...] | None = None
    """The lengths of the inner vectors, if this one is made only of vectors."""
    is_bracketed: bool = False
    is_matrix: bool = False
    """Whether the inner vectors were written in square brackets, and so are surely meant as rows."""
    is_pattern: bool = False
    """Whether it comes from a pattern or a star, which leave out reference levels."""

    @property
    def labels(self) -> list[str]:
        """Return the entries' labels, or their positions from 0 unless each has a label of its own."""
        own = list(dict.fromkeys(entry.label for entry in self.entries if entry.label))
        return own if len(own) == len(self.entries) else list(map(str, range(len(self.entries))))


Value = Entry | Vector


def leaf(node: Node) -> Entry:
    """Return the entry for a single name or number."""
    return Entry(node, node)


def entries_of(value: Value) -> tuple[Entry, ...]:
    """Return the entries of a vector, or a single expression as a vector of one."""
    return value.entries if isinstance(value, Vector) else (value,)


def joined(values: Sequence[Value]) -> Vector:
    """Concatenate values into the vector `[a, b]`, recording inner vectors as possible rows of a matrix."""
    vectors = [value for value in values if isinstance(value, Vector)]
    if any(vector.is_matrix for vector in vectors):
        raise BindingError("A matrix cannot stand inside a vector. Write it as [[a, b], [c, d]].")
    rows = tuple(len(vector.entries) for vector in vectors) if len(vectors) == len(values) else None
    return Vector(
        tuple(entry for value in values for entry in entries_of(value)),
        rows=rows,
        is_bracketed=True,
        is_matrix=bool(rows) and all(vector.is_bracketed for vector in vectors),
        is_pattern=any(vector.is_pattern for vector in vectors),
    )


def aligned(values: Sequence[Value]) -> list[tuple[Entry, ...]]:
    """Return tuples of the corresponding entries of the values, repeating a scalar for each.

    Starred names correspond by the text that the star stands for, and other vectors by position.
    """
    vectors = [value for value in values if isinstance(value, Vector)]
    count = len(vectors[0].entries) if vectors else 1
    keys = next((vector.keys for vector in vectors if vector.keys), ())
    columns = []
    for value in values:
        if isinstance(value, Entry):
            columns.append((value,) * count)
        elif value.keys:
            columns.append(_by_keys(value.entries, value.keys, keys))
        else:
            columns.append(value.entries)
    for column in columns:
        if len(column) != count:
            raise BindingError(
                f"Vectors are matched entry by entry, so they need the same length, and these have {count} "
                f"and {len(column)} entries. A range includes both ends, and any reference level. To compare "
                "every entry with every other, use round brackets: (a, b) >= (c, d, e)."
            )
    if len({vector.rows if vector.is_matrix else None for vector in vectors}) > 1:
        raise BindingError(
            "A matrix can be matched only with one of the same shape. Write both as [[a, b], [c, d]]."
        )
    return list(zip(*columns, strict=True))


def _by_keys(entries: Sequence[Entry], own: Sequence[str], keys: Sequence[str]) -> tuple[Entry, ...]:
    """Return the entries of a starred name, whose keys are `own`, in the order of `keys`."""
    if unmatched := sorted(set(own) ^ set(keys)):
        raise BindingError(
            f"The star stands for the same text on both sides, but only one side has {listing(unmatched)}. "
            "List the pairs in vectors, as in [a.x, a.z] == [b.x, b.z]."
        )
    by_key = dict(zip(own, entries, strict=True))
    return tuple(by_key[key] for key in keys)


def _applied(operation: Node, operands: Sequence[Entry]) -> Entry:
    """Return the entry for `operation`, a node such as a sum, with these operands in place of its own."""
    tree = syntax.with_children(operation, [one.tree for one in operands])
    is_plain = all(one.shown is one.tree for one in operands)
    levels = {one.level for one in operands if one.level}
    return Entry(
        tree,
        tree if is_plain else syntax.with_children(operation, [one.shown for one in operands]),
        1 + sum(one.size for one in operands),
        1 + max(one.depth for one in operands),
        any(one.has_reference for one in operands),
        levels.pop() if len(levels) == 1 else None,
        frozenset().union(*(one.named_references for one in operands)),
    )


def entrywise(operation: Node, operands: Sequence[Value]) -> Value:
    """Apply an operation to scalars or vectors, entry by entry."""
    vectors = [value for value in operands if isinstance(value, Vector)]
    matrices = sum(vector.is_matrix for vector in vectors)
    is_scaling = isinstance(operation, syntax.Product) and matrices == 1
    if matrices and not (is_scaling or isinstance(operation, syntax.Sum | syntax.Negation)):
        raise BindingError(
            "Matrices can only be added, subtracted and scaled. Write out each entry of this one."
        )
    if not vectors:
        return _applied(operation, aligned(operands)[0])
    places = [place for place, value in enumerate(operands) if isinstance(value, Vector)]
    entries = tuple(
        replace(_applied(operation, row), label=next(filter(None, (row[i].label for i in places)), None))
        for row in aligned(operands)
    )
    return replace(next((vector for vector in vectors if vector.keys), vectors[0]), entries=entries)


def added(entries: Sequence[Entry], signs: str = "") -> Entry:
    """Return the sum of the entries. `signs` has a `+` or `-` for each, and is all `+` by default."""
    if len(entries) == 1:
        return entries[0]
    operators = tuple(signs or "+" * len(entries))
    return _applied(syntax.Sum(tuple(one.tree for one in entries), operators), entries)


def summary(function: str, entries: Sequence[Entry]) -> Entry:
    """Return the sum, mean, max or min of the entries."""
    if function in syntax.EXTREMES and len(entries) > 1:
        return _applied(syntax.Call(function, tuple(one.tree for one in entries)), entries)
    return divided(added(entries), len(entries) if function == "mean" else 1)


def running(function: str, vector: Vector) -> Vector:
    """Return the `diff` or the `cumsum` of a vector. Each result has the label of the last entry in it."""
    entries, skipped = vector.entries, int(function == "diff")
    if skipped:
        results = [added([after, before], "+-") for before, after in pairwise(entries)]
    else:
        results = [added(entries[: end + 1]) for end in range(len(entries))]
    pairs = zip(results, entries[skipped:], strict=True)
    labelled = tuple(replace(result, level=last.level, label=last.label) for result, last in pairs)
    return Vector(labelled, vector.keys and vector.keys[skipped:], is_pattern=vector.is_pattern)


def divided(entry: Entry, divisor: float) -> Entry:
    if divisor == 1:
        return entry
    denominator = leaf(number_node(divisor))
    return _applied(syntax.Product((entry.tree, denominator.tree), ("*", "/")), [entry, denominator])
