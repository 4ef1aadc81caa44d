"""Which parameters a level (`rel[2]`, `armsmall`) or a range of levels (`rel[0:4]`) stands for."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations

from hyptest._names import QUOTED, loose_key, outside_brackets
from hyptest.language.factors import labelled_factors, variable_of
from hyptest.language.level_order import LevelOrder, inferred_order, known_order, matching_labels
from hyptest.language.names import Resolver, Unresolved
from hyptest.language.namespace import Namespace
from hyptest.language.source import listing

_MOST_FACTORS = 5
"""Every order of a term's factors is tried."""

_Cell = tuple[str | None, ...]
"""A label for each factor of a term: None for a numeric one."""
_Choice = str | tuple[str, str] | None
"""What is asked of a factor: a label, the ends of a range, or nothing."""


@dataclass(frozen=True)
class LevelRange:
    order: LevelOrder
    labels: tuple[str, ...]
    indices: tuple[int | None, ...]
    """None for the reference level."""
    spelt_out: str


@dataclass
class _CodedTerm:
    equation: str | None
    factors: tuple[str, ...]
    marks: tuple[str, ...]
    cells: dict[_Cell, int] = field(default_factory=dict)
    """Positions among the resolver's entries."""
    orders: dict[int, LevelOrder] = field(default_factory=dict)

    @cached_property
    def labels(self) -> list[list[str]]:
        """Of each factor, in the order of the names."""
        columns = zip(*self.cells, strict=True)
        return [[label for label in dict.fromkeys(column) if label is not None] for column in columns]

    def name(self, parts: Sequence[str] = ()) -> str:
        return f"{self.equation}." * bool(self.equation) + ":".join(parts or self.factors)


class LevelFinder:
    def __init__(self, namespace: Namespace, resolver: Resolver) -> None:
        self._parameters = namespace.parameters
        self._resolver = resolver

    def find(self, text: str) -> int | LevelRange | None:
        """One level or a range. A factor with no level written stands for all of them."""
        for equation, rest in self._resolver.readings(text):
            written = labelled_factors(rest)
            terms = [term for term in self._terms if equation in (None, term.equation)]
            readings = [(term, choices) for term in terms if (choices := _choices(term, written)) is not None]
            # Beside C(g):x, g[a] is the main effect.
            exact = [(term, choices) for term, choices in readings if len(term.factors) == len(written)]
            readings = exact or [one for one in readings if any(choice is not None for choice in one[1])]
            if len(readings) > 1:
                names = listing(term.name() for term, _ in readings)
                raise Unresolved(f"{text} is ambiguous: it could be in {names}. Write the term you mean.")
            if readings:
                return self._select(*readings[0])
        return None

    def label_of(self, index: int) -> tuple[str, str] | None:
        """The variable and the level, if the parameter's name has just one."""
        factors = labelled_factors(self._parameters[index].name)
        found = [(variable_of(factor), label) for factor, _, label in factors if label is not None]
        return found[0] if len(found) == 1 else None

    def _select(self, term: _CodedTerm, choices: Sequence[_Choice]) -> int | LevelRange:
        orders = term.orders = term.orders or {
            axis: self._order(term, axis) for axis, labels in enumerate(term.labels) if labels
        }
        cell: list[str | None] = [None] * len(choices)
        ranges = {}
        for axis, order in orders.items():
            if not order.levels.has_dummies:
                raise Unresolved(
                    f"Under the contrasts of {term.factors[axis]}, a coefficient does not belong to one "
                    f"level. Name the coefficients in full, or fit the model with C({order.variable})."
                )
            if isinstance(choice := choices[axis], str):
                cell[axis] = order.label(choice)
                if cell[axis] == order.levels.reference:
                    raise Unresolved(
                        f"{cell[axis]} is the reference level of {order.variable}: its coefficient is 0 by "
                        "construction, and the other levels are measured from it. Write 0 in its place."
                    )
            else:
                ranges[axis] = order.between(*(choice or ("", "")))
        if not ranges:
            return self._index(term, tuple(cell))
        if len(ranges) > 1:
            raise Unresolved(f"A range runs over one factor of {term.name()}. Give one level of each other.")
        ((axis, labels),) = ranges.items()
        indices = tuple(
            None
            if label == orders[axis].levels.reference
            else self._index(term, (*cell[:axis], label, *cell[axis + 1 :]))
            for label in labels
        )
        cell[axis] = f"{labels[0]} to {labels[-1]}"
        return LevelRange(orders[axis], labels, indices, _short_name(term, tuple(cell)))

    def _index(self, term: _CodedTerm, cell: _Cell) -> int:
        index = term.cells.get(cell)
        if index is None:
            raise Unresolved(f"{_short_name(term, cell)} has no estimate. Leave that level out.")
        if index >= len(self._parameters):
            raise self._resolver.no_estimate(index)
        return index

    def _order(self, term: _CodedTerm, axis: int) -> LevelOrder:
        known = self._parameters[min(term.cells.values())].levels
        for levels in sorted(known, key=lambda levels: -len(levels.factor)):
            if f".{term.factors[axis]}".endswith(f".{levels.factor}"):  # A stack of systems has two prefixes.
                return known_order(levels)
        return inferred_order(term.factors[axis], term.marks[axis], term.labels[axis])

    @cached_property
    def _terms(self) -> list[_CodedTerm]:
        terms: dict[Hashable, _CodedTerm] = {}
        for index, (equation, name) in enumerate(self._resolver.entries()):
            factors, marks, cell = zip(*labelled_factors(name), strict=True)
            if index < len(self._parameters) and any(label is not None for label in cell):
                terms.setdefault((equation, factors), _CodedTerm(equation, factors, marks))
            if term := terms.get((equation, factors)):
                term.cells.setdefault(cell, index)
        return list(terms.values())


def _short_name(term: _CodedTerm, cell: _Cell) -> str:
    pairs = zip(term.factors, cell, strict=True)
    return term.name([name if label is None else f"{variable_of(name)}[{label}]" for name, label in pairs])


def _choices(term: _CodedTerm, written: Sequence[tuple[str, str, str | None]]) -> list[_Choice] | None:
    """What the written factors ask of each factor of the term, or None if they do not name it."""
    if len(term.factors) > _MOST_FACTORS or len(written) not in (1, len(term.factors)):
        return None
    for axes in permutations(range(len(term.factors)), len(written)):
        choices: list[_Choice] = [None] * len(term.factors)
        for axis, (name, _, label) in zip(axes, written, strict=True):
            factor, labels = term.factors[axis], term.labels[axis]
            variable = variable_of(factor)
            spellings = [factor, variable, f"C({variable})", f"factor({variable})"] if labels else [factor]
            if loose_key(name) in map(loose_key, spellings) and (labels or label is None):
                choices[axis] = None if label is None else _choice(label, labels)
            elif label is None and (found := _after_prefix(name, spellings, labels)):
                choices[axis] = found
            else:
                break
        else:
            return choices
    return None


def _choice(text: str, labels: Sequence[str]) -> _Choice:
    """A label wins over a range, as it may hold a colon."""
    colons = outside_brackets(re.sub(QUOTED, lambda quoted: " " * len(quoted[0]), text), ":")
    if len(colons) != 1 or matching_labels(text, labels):
        return text
    return text[: colons[0]].strip(), text[colons[0] + 1 :].strip()


def _after_prefix(name: str, prefixes: Sequence[str], labels: Sequence[str]) -> str | None:
    """R joins a variable and its level with nothing between them."""
    rests = (name.removeprefix(prefix) for prefix in prefixes if name.startswith(prefix))
    return next((rest for rest in rests if rest and matching_labels(rest, labels)), None)
