"""One statement as the pairs of expressions that it compares."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import combinations, pairwise, product

import hyptest.language.syntax as syntax
from hyptest._phrases import first_few
from hyptest.language.expander import Expander, Lookup
from hyptest.language.levels import UNNAMED, distinct_numbers
from hyptest.language.names import Unresolved
from hyptest.language.source import MAX_EXPANDED_NODES, MAX_MATRIX_ROWS, MAX_RESTRICTIONS, TOO_LARGE, TOO_MANY
from hyptest.language.syntax import Call, Coefficient, Comparison, Identifier, Node, Pattern, Relation
from hyptest.language.vectors import Entry, Value, Vector, added, aligned, divided, entries_of

# MERGED: The restrictions that a shape word or a property of a matrix stands for.

Pair = tuple[Entry, Relation, Entry]
Matrix = list[tuple[Entry, ...]]


@dataclass(frozen=True)
class WrittenOut:
    short: Comparison
    pairs: Sequence[Pair] = ()
    has_vectors: bool = False
    matrix: Matrix | None = None
    """Of `nsd` or `psd`."""

    @property
    def is_shortened(self) -> bool:
        members = (member for side in self.short.sides for member in side)
        return self.has_vectors or any(map(is_short, members))


@dataclass(frozen=True)
class _Side:
    entries: Sequence[Entry]
    short: tuple[Node, ...]
    vector: Vector | None = None
    """If the side is one vector, and not a group."""
    has_vectors: bool = False


def is_short(node: Node) -> bool:
    return any(
        isinstance(part, Identifier) or (isinstance(part, Call) and part.function in syntax.SUMMARIES)
        for part in syntax.walk(node)
    )


class Pairing:
    def __init__(self, lookup: Lookup, expander: Expander) -> None:
        self._lookup = lookup
        self._expander = expander
        self._restrictions = self._nodes = 0

    def write_out(self, statement: Comparison) -> WrittenOut:
        with self._expander.pointing_at(statement.span):
            if not statement.relations and isinstance(call := statement.sides[0][0], Call):
                return self._property(statement, call)
            return self._comparison(statement)

    def _comparison(self, comparison: Comparison) -> WrittenOut:
        sides: list[_Side] = []
        size = 0
        for written in comparison.sides:
            sides.append(self._side(written))
            size += sum(entry.size for entry in sides[-1].entries)
            if size > MAX_EXPANDED_NODES:
                raise Unresolved(TOO_LARGE)
        pairs: list[Pair] = []
        for relation, (left, right) in zip(comparison.relations, _compared(comparison, sides), strict=True):
            written = (*comparison.sides[left], *comparison.sides[right])
            is_group = len(written) > 2
            if relation == "==" and not is_group and min(len(sides[i].entries) for i in (left, right)) > 1:
                self._note_patterns(written)
            pairs += self._counted(_paired(sides[left], relation, sides[right], is_group))
        short = replace(comparison, sides=tuple(side.short for side in sides))
        return WrittenOut(short, pairs, any(side.has_vectors for side in sides))

    def _side(self, members: Sequence[Node]) -> _Side:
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
                raise Unresolved(TOO_MANY)
        if sum(entry.size for entry in entries) > MAX_EXPANDED_NODES:
            raise Unresolved(TOO_LARGE)
        if sum(_is_constant(entry) and not entry.has_reference for entry in entries) > 1:
            raise Unresolved(
                "Groups are not paired off: every member is compared with every member of the other side, "
                "so a group cannot hold two numbers. To pair them off, write vectors: [a, b] == [0, 1]."
            )
        return _Side(entries, tuple(short), has_vectors=has_vectors)

    def _property(self, statement: Comparison, call: Call) -> WrittenOut:
        value, short_call = self._expander.argument(call)
        short = replace(statement, sides=((short_call,),))
        if call.function in syntax.SHAPES:
            return WrittenOut(short, self._counted(self._shape(call.function, value)), has_vectors=True)
        matrix = square(call.function, value)
        if call.function == "symmetric":
            return WrittenOut(short, self._counted(symmetry(matrix)), has_vectors=True)
        self._count(1, 2 * sum(entry.size for entry in entries_of(value)))
        return WrittenOut(short, has_vectors=True, matrix=symmetrised(matrix))

    def _shape(self, word: str, value: Value) -> list[Pair]:
        entries = entries_of(value)
        levels = [self._level(entry) for entry in entries]
        if isinstance(value, Vector) and value.is_matrix:
            raise Unresolved(f"{word} takes a vector. For the curvature of a matrix, write nsd(M) or psd(M).")
        named = {level for level in levels if level}
        if isinstance(value, Vector) and value.is_pattern and len(named) > len(dict(named)):
            raise Unresolved(
                f"A pattern leaves out the reference level, so {word} cannot take these levels from it. "
                f"Name the term or a range, as in {word}({min(named)[0]})."
            )
        if word not in CURVATURES:
            return shape(word, entries)
        places = spacing(levels)
        if places is None and named:
            self._lookup.notes[f"In {word}(...), the entries were taken as equally spaced."] = False
        return shape(word, entries, places)

    def _level(self, entry: Entry) -> tuple[str, str] | None:
        if entry.level is None and isinstance(entry.tree, Coefficient):
            return self._lookup.levels.label_of(entry.tree.index)
        return entry.level

    def _note_patterns(self, sides: Sequence[Node]) -> None:
        patterns = [side for side in sides if isinstance(side, Pattern)]
        if len(patterns) == 2:
            texts = [pattern.text for pattern in patterns]
            can_pair = all(text.count("*") == 1 and text.count("[") == text.count("]") for text in texts)
            note = (
                f"{' == '.join(map(syntax.show, patterns))} equates every coefficient on the left with every "
                "one on the right, so that all are equal. To pair them off, write the star without all(), "
                f"as in {' == '.join(texts) if can_pair else 'men.* == women.*'}."
            )
            self._lookup.notes[note] = True

    def _counted(self, pairs: Iterable[Pair]) -> list[Pair]:
        counted = []
        for pair in pairs:
            self._count(1, pair[0].size + pair[2].size)
            counted.append(pair)
        return counted

    def _count(self, restrictions: int, nodes: int) -> None:
        self._restrictions += restrictions
        self._nodes += nodes
        if self._restrictions > MAX_RESTRICTIONS:
            raise Unresolved(TOO_MANY)
        if self._nodes > MAX_EXPANDED_NODES:
            raise Unresolved(TOO_LARGE)


def _is_constant(entry: Entry) -> bool:
    return not syntax.parameter_indices(entry.tree)


def _compared(comparison: Comparison, sides: Sequence[_Side]) -> Iterable[tuple[int, int]]:
    """Neighbouring sides, but `a = b = 0` sets each to 0: its deviations are a and b, not a - b."""
    count = len(sides)
    if count > 2 and set(comparison.relations) == {"=="}:
        for end, others in ((count - 1, range(count - 1)), (0, range(1, count))):
            if all(map(_is_constant, sides[end].entries)):
                return ((index, end) for index in others)
    return pairwise(range(count))


def _paired(left: _Side, relation: Relation, right: _Side, is_group: bool) -> Iterable[Pair]:
    """Vectors pair off. Otherwise each member of a side is compared with each member of the other."""
    vectors = [side.vector for side in (left, right) if side.vector]
    if relation != "==" and any(vector.is_matrix for vector in vectors):
        raise Unresolved(
            "For a semidefinite matrix, write nsd(M) or psd(M). To bound its entries, list them."
        )
    if len(vectors) == 2:
        return ((one, relation, other) for one, other in aligned(vectors))
    if vectors and not is_group and len((right if left.vector else left).entries) > 1:
        raise Unresolved(
            "A vector pairs off, but a term or all(...) does not. Put that side in square brackets to pair "
            "them off, as in [all(`x*`)] or [g[:]]."
        )
    return ((one, relation, other) for one, other in product(left.entries, right.entries))


CURVATURES = ("convex", "concave")


def shape(word: str, entries: Sequence[Entry], places: Sequence[Decimal] | None = None) -> list[Pair]:
    """Neighbouring entries in order, or for a curvature, the slopes between these places."""
    least = 3 if word in CURVATURES else 2
    if len(entries) < least:
        raise Unresolved(f"{word} needs at least {least} entries, and this has {len(entries)}. Give it more.")
    if word in CURVATURES:
        points = sorted(
            zip(places or map(Decimal, range(len(entries))), entries, strict=True), key=lambda p: p[0]
        )
        entries = [
            divided(added([b, a], "+-"), float(end - start)) for (start, a), (end, b) in pairwise(points)
        ]
    relation: Relation = "<=" if word in ("increasing", "convex") else ">="
    return [(left, relation, right) for left, right in pairwise(entries)]


def spacing(levels: Sequence[tuple[str, str] | None]) -> list[Decimal] | None:
    """Where the entries lie, if all are numeric levels of one variable."""
    known = [level for level in levels if level]
    if len(known) < len(levels) or len({variable for variable, _ in known}) != 1:
        return None
    labels = [label for _, label in known if label != UNNAMED]
    numbers = distinct_numbers(labels)
    if numbers and (len(labels) < len(known) or not all(number.is_finite() for number in numbers)):
        raise Unresolved(
            f"The spacing of {known[0][0]} is unknown, as a level is infinite or the names do not show the "
            f"reference level. Use a range of the others, which are {first_few(labels)}."
        )
    return numbers


def square(word: str, value: Value) -> Matrix:
    if not isinstance(value, Vector) or not value.rows:
        raise Unresolved(f"{word} needs a matrix, written row by row: {word}([[a, b], [c, d]]).")
    count = len(value.rows)
    if set(value.rows) != {count}:
        raise Unresolved(
            f"{word} needs a square matrix, but the lengths of its rows are {first_few(value.rows)}. "
            "Give each row as many entries as there are rows."
        )
    if count > MAX_MATRIX_ROWS and word != "symmetric":
        raise Unresolved(
            f"{word} takes at most {MAX_MATRIX_ROWS} rows, and this has {count}. Test a part of it."
        )
    return [value.entries[start : start + count] for start in range(0, count * count, count)]


def symmetry(matrix: Matrix) -> list[Pair]:
    return [(matrix[i][j], "==", matrix[j][i]) for i, j in combinations(range(len(matrix)), 2)]


def symmetrised(matrix: Matrix) -> Matrix:
    result = [list(row) for row in matrix]
    for i, j in combinations(range(len(matrix)), 2):
        if matrix[i][j].tree != matrix[j][i].tree:
            result[i][j] = result[j][i] = divided(added([matrix[i][j], matrix[j][i]]), 2)
    return [tuple(row) for row in result]
