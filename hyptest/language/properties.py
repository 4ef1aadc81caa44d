"""The restrictions that a shape word or a property of a matrix stands for."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import combinations, pairwise

from hyptest._phrases import first_few
from hyptest.language.level_order import UNNAMED, numbers_in
from hyptest.language.names import Unresolved
from hyptest.language.source import MAX_MATRIX_ROWS
from hyptest.language.syntax import Relation
from hyptest.language.values import Entry, Value, Vector, added, divided

Pair = tuple[Entry, Relation, Entry]
Matrix = list[tuple[Entry, ...]]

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
    numbers = numbers_in(labels)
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
