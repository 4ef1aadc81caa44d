"""One statement as the pairs of expressions that it compares."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import hyptest.language.properties as properties
import hyptest.language.syntax as syntax
from hyptest.language.expander import Expander
from hyptest.language.lookup import Lookup
from hyptest.language.names import Unresolved
from hyptest.language.properties import Matrix, Pair
from hyptest.language.source import MAX_EXPANDED_NODES, MAX_RESTRICTIONS, TOO_LARGE, TOO_MANY
from hyptest.language.syntax import Call, Coefficient, Comparison, Identifier, Node, Pattern, Relation
from hyptest.language.values import Entry, Value, Vector, aligned, entries_of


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
        matrix = properties.square(call.function, value)
        if call.function == "symmetric":
            return WrittenOut(short, self._counted(properties.symmetry(matrix)), has_vectors=True)
        self._count(1, 2 * sum(entry.size for entry in entries_of(value)))
        return WrittenOut(short, has_vectors=True, matrix=properties.symmetrised(matrix))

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
        if word not in properties.CURVATURES:
            return properties.shape(word, entries)
        places = properties.spacing(levels)
        if places is None and named:
            self._lookup.notes[f"In {word}(...), the entries were taken as equally spaced."] = False
        return properties.shape(word, entries, places)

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
