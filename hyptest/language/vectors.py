"""What a part of a hypothesis stands for: one expression or a vector of them, and arithmetic on both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import hyptest.language.syntax as syntax
from hyptest.language.algebra import number_node
from hyptest.language.names import Unresolved
from hyptest.language.source import listing
from hyptest.language.syntax import Node


@dataclass(frozen=True)
class Entry:
    """One expression. Trees share their parts, so the size is added up and never counted by a walk."""

    tree: Node
    shown: Node
    """With definitions, sums and means left as written."""
    size: int = 1
    depth: int = 0
    has_reference: bool = False
    """Whether a reference level stands in it as 0."""
    level: tuple[str, str] | None = None
    """The variable and the label, in a range of levels."""


@dataclass(frozen=True)
class Vector:
    entries: tuple[Entry, ...]
    keys: tuple[str, ...] | None = None
    """What a star stands for in each entry."""
    rows: tuple[int, ...] | None = None
    """The lengths of the vectors that it joins, if it joins nothing else."""
    is_bracketed: bool = False
    is_matrix: bool = False
    """Whether those were written in brackets, and so are surely meant as rows."""
    is_pattern: bool = False
    """Whether it has the order of the parameters, and leaves out reference levels."""


Value = Entry | Vector


def leaf(node: Node) -> Entry:
    return Entry(node, node)


def entries_of(value: Value) -> tuple[Entry, ...]:
    return value.entries if isinstance(value, Vector) else (value,)


def joined(values: Sequence[Value]) -> Vector:
    """`[a, b]`. Vectors inside it run on, and can also be read as the rows of a matrix."""
    vectors = [value for value in values if isinstance(value, Vector)]
    if any(vector.is_matrix for vector in vectors):
        raise Unresolved("A matrix cannot stand inside a vector. Write it as [[a, b], [c, d]].")
    rows = tuple(len(vector.entries) for vector in vectors) if len(vectors) == len(values) else None
    return Vector(
        tuple(entry for value in values for entry in entries_of(value)),
        rows=rows,
        is_bracketed=True,
        is_matrix=bool(rows) and all(vector.is_bracketed for vector in vectors),
        is_pattern=any(vector.is_pattern for vector in vectors),
    )


def aligned(values: Sequence[Value]) -> list[tuple[Entry, ...]]:
    """The entries that go together: by what a star stands for, or else by place. One entry goes with all."""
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
            raise Unresolved(
                f"Vectors pair off, so they need the same length, and these have {count} and {len(column)} "
                "entries. A range includes both ends, and any reference level. To compare each with each, "
                "use round brackets: (a, b) >= (c, d, e)."
            )
    if len({vector.rows if vector.is_matrix else None for vector in vectors}) > 1:
        raise Unresolved(
            "A matrix pairs off only with a matrix of the same shape. Write both as [[a, b], [c, d]]."
        )
    return list(zip(*columns, strict=True))


def _by_keys(entries: Sequence[Entry], own: Sequence[str], keys: Sequence[str]) -> tuple[Entry, ...]:
    if unmatched := sorted(set(own) ^ set(keys)):
        raise Unresolved(
            f"The star stands for the same text on both sides, but only one side has {listing(unmatched)}. "
            "List the pairs in vectors, as in [a.x, a.z] == [b.x, b.z]."
        )
    by_key = dict(zip(own, entries, strict=True))
    return tuple(by_key[key] for key in keys)


def applied(operation: Node, operands: Sequence[Entry]) -> Entry:
    """The operation with these in place of its own operands."""

    def rebuilt(parts: Sequence[Node]) -> Node:
        remaining = iter(parts)
        return syntax.map_children(operation, lambda _: next(remaining))

    tree = rebuilt([one.tree for one in operands])
    is_plain = all(one.shown is one.tree for one in operands)
    levels = {one.level for one in operands if one.level}
    return Entry(
        tree,
        tree if is_plain else rebuilt([one.shown for one in operands]),
        1 + sum(one.size for one in operands),
        1 + max(one.depth for one in operands),
        any(one.has_reference for one in operands),
        levels.pop() if len(levels) == 1 else None,
    )


def entrywise(operation: Node, operands: Sequence[Value]) -> Value:
    vectors = [value for value in operands if isinstance(value, Vector)]
    matrices = sum(vector.is_matrix for vector in vectors)
    is_scaling = isinstance(operation, syntax.Product) and matrices == 1
    if matrices and not (is_scaling or isinstance(operation, syntax.Sum | syntax.Negation)):
        raise Unresolved(
            "Matrices can only be added, subtracted and scaled. Write out each entry of this one."
        )
    entries = tuple(applied(operation, row) for row in aligned(operands))
    if not vectors:
        return entries[0]
    return replace(next((vector for vector in vectors if vector.keys), vectors[0]), entries=entries)


def added(entries: Sequence[Entry], signs: str = "") -> Entry:
    operators = tuple(signs or "+" * len(entries))
    return (
        applied(syntax.Sum(tuple(one.tree for one in entries), operators), entries)
        if entries[1:]
        else entries[0]
    )


def divided(entry: Entry, divisor: float) -> Entry:
    below = leaf(number_node(divisor))
    return (
        entry
        if divisor == 1
        else applied(syntax.Product((entry.tree, below.tree), ("*", "/")), [entry, below])
    )
