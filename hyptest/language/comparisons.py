"""Expands one statement of a hypothesis into the pairs of scalar expressions that it compares.

A statement is a chain of relations between expressions, groups and vectors, or a property such as
`increasing(v)`, `symmetric(M)` or `nsd(M)`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import combinations, pairwise, product

import hyptest.language.syntax as syntax
from hyptest._phrases import first_few
from hyptest.language.algebra import constant_value, difference_node, holds, number_node, replaced, terms_of
from hyptest.language.expander import Expander, NameLookup
from hyptest.language.levels import UNNAMED, distinct_numbers
from hyptest.language.source import (
    MAX_EXPANDED_NODES,
    MAX_MATRIX_ROWS,
    MAX_RESTRICTIONS,
    TOO_LARGE,
    TOO_MANY,
    BindingError,
)
from hyptest.language.syntax import Call, Comparison, Identifier, Node, Pattern, Relation
from hyptest.language.vectors import Entry, Value, Vector, added, aligned, divided, entries_of

_Pair = tuple[Entry, Relation, Entry]
Matrix = list[tuple[Entry, ...]]

_CURVATURES = ("convex", "concave")


@dataclass(frozen=True)
class ExpandedStatement:
    """A statement after expansion: its pairs or its matrix, and in `short` the form that was written."""

    short: Comparison
    pairs: Sequence[_Pair] = ()
    has_vectors: bool = False
    matrix: Matrix | None = None
    """The symmetrised matrix, if the statement is `nsd(...)` or `psd(...)`."""

    @property
    def uses_shorthand(self) -> bool:
        """Return whether the statement uses a vector, definition or other shorthand."""
        members = (member for side in self.short.sides for member in side)
        return self.has_vectors or any(map(has_shorthand, members))


@dataclass(frozen=True)
class _Side:
    """One side of a relation: its expanded `entries`, and in `short` its members as they were written."""

    entries: Sequence[Entry]
    short: tuple[Node, ...]
    vector: Vector | None = None
    """The vector, if the side is one vector and not a group."""
    has_vectors: bool = False


def has_shorthand(node: Node) -> bool:
    """Return whether a bound tree still contains a shorthand, a defined name or a vector's function."""
    return any(
        isinstance(part, Identifier) or (isinstance(part, Call) and part.function in syntax.VECTOR_FUNCTIONS)
        for part in syntax.walk(node)
    )


class ComparisonExpander:
    """Expands the statements of one hypothesis, and keeps their total size within the limits."""

    def __init__(self, lookup: NameLookup, expander: Expander) -> None:
        self._lookup = lookup
        self._expander = expander
        self._restrictions = self._nodes = 0

    def expand(self, statement: Comparison) -> ExpandedStatement:
        """Expand one comparison or property."""
        with self._expander.pointing_at(statement.span):
            if not statement.relations and isinstance(call := statement.sides[0][0], Call):
                return self._property(statement, call)
            return self._comparison(statement)

    def without_extremes(self, statement: ExpandedStatement) -> ExpandedStatement:
        """Write a statement such as `max(v) <= 0` as an inequality for each entry, as a test needs."""
        entries = [entry for row in statement.matrix or () for entry in row]
        entries += [entry for left, _, right in statement.pairs for entry in (left, right)]
        if not any(syntax.extremes(entry.tree) for entry in entries):
            return statement
        with self._expander.pointing_at(statement.short.span):
            if statement.matrix:
                raise BindingError("max and min cannot be used in nsd or psd. Name the entry that you mean.")
            pairs = self._counted(part for pair in statement.pairs for part in _for_each_entry(*pair))
        return replace(statement, pairs=pairs, has_vectors=True)

    def _comparison(self, comparison: Comparison) -> ExpandedStatement:
        """Expand a chain of relations such as `0 <= (a, b) <= 1`."""
        sides: list[_Side] = []
        size = 0
        for written in comparison.sides:
            sides.append(self._side(written))
            size += sum(entry.size for entry in sides[-1].entries)
            if size > MAX_EXPANDED_NODES:
                raise BindingError(TOO_LARGE)
        pairs: list[_Pair] = []
        for relation, (left, right) in zip(
            comparison.relations, _compared_sides(comparison, sides), strict=True
        ):
            written = (*comparison.sides[left], *comparison.sides[right])
            is_group = len(written) > 2
            if relation == "==" and not is_group and min(len(sides[i].entries) for i in (left, right)) > 1:
                self._warn_if_two_patterns(written)
            pairs += self._counted(_paired(sides[left], relation, sides[right], is_group))
        short = replace(comparison, sides=tuple(side.short for side in sides))
        return ExpandedStatement(short, pairs, any(side.has_vectors for side in sides))

    def _side(self, members: Sequence[Node]) -> _Side:
        """Expand the members of one side of a relation."""
        entries: list[Entry] = []
        short: list[Node] = []
        has_vectors = False
        for member in members:
            found = self._expander.member(member)
            if isinstance(found, list):
                entries += found
                short += [entry.tree for entry in found]
            elif isinstance(found[0], Vector) and len(members) == 1:
                return _Side(found[0].entries, (found[1],), found[0], has_vectors=True)
            else:
                entries += entries_of(found[0])
                short.append(found[1])
                has_vectors |= isinstance(found[0], Vector)
            if len(entries) > MAX_RESTRICTIONS:
                raise BindingError(TOO_MANY)
        if sum(entry.size for entry in entries) > MAX_EXPANDED_NODES:
            raise BindingError(TOO_LARGE)
        if sum(_is_constant(entry) and not entry.has_reference for entry in entries) > 1:
            raise BindingError(
                "In round brackets, every member is compared with every member of the other side, so they "
                "cannot hold two numbers. To match entry by entry, write vectors: [a, b] == [0, 1]."
            )
        return _Side(entries, tuple(short), has_vectors=has_vectors)

    def _property(self, statement: Comparison, call: Call) -> ExpandedStatement:
        """Expand a shape of a vector, such as `increasing(v)`, or a property of a matrix."""
        value, short_call = self._expander.argument(call)
        short = replace(statement, sides=((short_call,),))
        if call.function in syntax.SHAPES:
            return ExpandedStatement(
                short, self._counted(self._shape_pairs(call.function, value)), has_vectors=True
            )
        matrix = _square_matrix(call.function, value)
        if call.function == "symmetric":
            return ExpandedStatement(short, self._counted(_symmetry_equalities(matrix)), has_vectors=True)
        self._count(1, 2 * sum(entry.size for entry in entries_of(value)))
        return ExpandedStatement(short, has_vectors=True, matrix=_symmetrised(matrix))

    def _shape_pairs(self, word: str, value: Value) -> list[_Pair]:
        """Return the inequalities that make a vector increasing, decreasing, convex or concave (`word`).

        For convex and concave, numeric levels are spaced by their values, and other entries equally.
        """
        entries = entries_of(value)
        levels = [self._lookup.level_of(entry) for entry in entries]
        self._lookup.check_neighbours(word, value)
        if word not in _CURVATURES:
            return _shape_inequalities(word, entries)
        places = _level_values(levels)
        if places is None and any(levels):
            self._lookup.notes[f"In {word}(...), the entries were taken as equally spaced."] = False
        return _shape_inequalities(word, entries, places)

    def _warn_if_two_patterns(self, sides: Sequence[Node]) -> None:
        """Record a warning if two patterns are equated, since that makes all their coefficients equal."""
        patterns = [side for side in sides if isinstance(side, Pattern)]
        if len(patterns) == 2:
            texts = [pattern.text for pattern in patterns]
            can_pair = all(text.count("*") == 1 and text.count("[") == text.count("]") for text in texts)
            note = (
                f"{' == '.join(map(syntax.show, patterns))} equates every coefficient on the left with every "
                "one on the right, so that all are equal. To match them by name, leave out all(), "
                f"as in {' == '.join(texts) if can_pair else 'men.* == women.*'}."
            )
            self._lookup.notes[note] = True

    def _counted(self, pairs: Iterable[_Pair]) -> list[_Pair]:
        """Return the pairs as a list, counting each against the limits on size."""
        counted = []
        for pair in pairs:
            self._count(1, pair[0].size + pair[2].size)
            counted.append(pair)
        return counted

    def _count(self, restrictions: int, nodes: int) -> None:
        """Add to the counts of restrictions and nodes, and raise an error past either limit."""
        self._restrictions += restrictions
        self._nodes += nodes
        if self._restrictions > MAX_RESTRICTIONS:
            raise BindingError(TOO_MANY)
        if self._nodes > MAX_EXPANDED_NODES:
            raise BindingError(TOO_LARGE)


def _for_each_entry(left: Entry, relation: Relation, right: Entry) -> Iterator[_Pair]:
    """Yield comparisons without max or min that together say the same, or raise an error if none do."""
    pending = [(left, right)]
    while pending:
        sides = pending.pop()
        smaller, larger = sides if relation == "<=" else sides[::-1]
        excess = difference_node(smaller.tree, larger.tree)
        if not (calls := syntax.extremes(excess)):
            # In max(v) - min(v) <= 1, each entry is also compared with itself, which says nothing.
            is_constant = sides != (left, right) and (value := constant_value(excess)) is not None
            if not (is_constant and holds(value or 0, "==" if relation == "==" else "<=")):
                yield sides[0], relation, sides[1]
            continue
        call = calls[0]
        if syntax.parameter_indices(call) and (relation == "==" or not _limits_every_entry(call, excess)):
            raise BindingError(
                "A test can use max and min only to put a limit on every entry, as in max(v) <= 1, "
                "min(v) >= 0 or max(v) - min(v) <= 1. A hypothesis such as max(v) >= 1 says that some entry "
                "is large without saying which, and the usual p-values are wrong for it. Test max(v) <= 1 "
                'instead: "rejected" then shows that the largest entry is above 1, and "supported" that it '
                "is below."
            )
        for operand in reversed(call.operands) if syntax.parameter_indices(call) else [_value_of(call)]:
            one, other = (replaced(side.tree, call, operand) for side in sides)
            pending.append((_with_tree(sides[0], one), _with_tree(sides[1], other)))


def _with_tree(entry: Entry, tree: Node) -> Entry:
    return entry if tree == entry.tree else replace(entry, tree=tree, shown=tree, size=syntax.size(tree))


def _value_of(call: Call) -> Node:
    """Return the value of a max or min of numbers."""
    return number_node(constant_value(call) or 0)


def _limits_every_entry(call: Call, excess: Node) -> bool:
    """Return whether `excess` is a positive multiple of this max, or a negative one of this min, plus terms
    without it. Then `excess <= 0` holds exactly when it holds with each entry in the call's place.
    """
    return all(
        term.alone == call and (term.scale > 0) == (call.function == "max")
        for term in terms_of(excess)
        if any(call in syntax.extremes(factor) for factor in term.factors)
    )


def _is_constant(entry: Entry) -> bool:
    """Return whether no parameter appears in the entry."""
    return not syntax.parameter_indices(entry.tree)


def _compared_sides(comparison: Comparison, sides: Sequence[_Side]) -> Iterable[tuple[int, int]]:
    """Return the positions of the sides that each relation compares, which are usually neighbours.

    The exception is a chain of equalities with a constant end: `a = b = 0` is read as `a = 0, b = 0`.
    """
    count = len(sides)
    if count > 2 and set(comparison.relations) == {"=="}:
        for end, others in ((count - 1, range(count - 1)), (0, range(1, count))):
            if all(map(_is_constant, sides[end].entries)):
                return ((index, end) for index in others)
    return pairwise(range(count))


def _paired(left: _Side, relation: Relation, right: _Side, is_group: bool) -> Iterable[_Pair]:
    """Return the pairs that one relation compares: two vectors entry by entry, and otherwise all pairs."""
    vectors = [side.vector for side in (left, right) if side.vector]
    if relation != "==" and any(vector.is_matrix for vector in vectors):
        raise BindingError(
            "For a semidefinite matrix, write nsd(M) or psd(M). To bound its entries, list them."
        )
    if len(vectors) == 2:
        return ((one, relation, other) for one, other in aligned(vectors))
    if vectors and not is_group and len((right if left.vector else left).entries) > 1:
        raise BindingError(
            "One side is a vector, and the other is a categorical term or all(...). To match them entry by "
            "entry, put the other side in square brackets, as in [all(`x*`)] or [g[:]]."
        )
    return ((one, relation, other) for one, other in product(left.entries, right.entries))


def _shape_inequalities(
    word: str, entries: Sequence[Entry], places: Sequence[Decimal] | None = None
) -> list[_Pair]:
    """Return the inequalities that make the entries increasing, decreasing, convex or concave (`word`).

    The last two compare the slopes between neighbours, which lie at `places`, or else are equally spaced.
    """
    least = 3 if word in _CURVATURES else 2
    if len(entries) < least:
        raise BindingError(
            f"{word} needs at least {least} entries, and this has {len(entries)}. Give it more."
        )
    if word in _CURVATURES:
        points = sorted(
            zip(places or map(Decimal, range(len(entries))), entries, strict=True), key=lambda p: p[0]
        )
        entries = [
            divided(added([b, a], "+-"), float(end - start)) for (start, a), (end, b) in pairwise(points)
        ]
    relation: Relation = "<=" if word in ("increasing", "convex") else ">="
    return [(left, relation, right) for left, right in pairwise(entries)]


def _level_values(levels: Sequence[tuple[str, str] | None]) -> list[Decimal] | None:
    """Return the numerical values of the levels, or None unless all are numeric levels of one variable."""
    known = [level for level in levels if level]
    if len(known) < len(levels) or len({variable for variable, _ in known}) != 1:
        return None
    labels = [label for _, label in known if label != UNNAMED]
    numbers = distinct_numbers(labels)
    if numbers and (len(labels) < len(known) or not all(number.is_finite() for number in numbers)):
        raise BindingError(
            f"The spacing of {known[0][0]} is unknown, as a level is infinite or the names do not show the "
            f"reference level. Use a range of the others, which are {first_few(labels)}."
        )
    return numbers


def _square_matrix(word: str, value: Value) -> Matrix:
    """Return the rows of the matrix given to the property `word`, or raise an error if it is not square."""
    if not isinstance(value, Vector) or not value.rows:
        raise BindingError(f"{word} needs a matrix, written row by row: {word}([[a, b], [c, d]]).")
    count = len(value.rows)
    if set(value.rows) != {count}:
        raise BindingError(
            f"{word} needs a square matrix, but the lengths of its rows are {first_few(value.rows)}. "
            "Give each row as many entries as there are rows."
        )
    if count > MAX_MATRIX_ROWS and word != "symmetric":
        raise BindingError(
            f"{word} takes at most {MAX_MATRIX_ROWS} rows, and this has {count}. Test a part of it."
        )
    return [value.entries[start : start + count] for start in range(0, count * count, count)]


def _symmetry_equalities(matrix: Matrix) -> list[_Pair]:
    """Return the equalities M[i][j] == M[j][i] for i < j."""
    return [(matrix[i][j], "==", matrix[j][i]) for i, j in combinations(range(len(matrix)), 2)]


def _symmetrised(matrix: Matrix) -> Matrix:
    """Return (M + M') / 2, leaving alone the entries that are symmetric already."""
    result = [list(row) for row in matrix]
    for i, j in combinations(range(len(matrix)), 2):
        if matrix[i][j].tree != matrix[j][i].tree:
            result[i][j] = result[j][i] = divided(added([matrix[i][j], matrix[j][i]]), 2)
    return [tuple(row) for row in result]
