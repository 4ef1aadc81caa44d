"""Levels of categorical variables: their order, and the parameters that `rel[2]` or `rel[0:4]` refers to.

The order is the one that the fit declares. If it declares none, it is inferred from the parameters' names.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import pairwise, permutations

from hyptest._names import QUOTED, loose_key, outside_brackets, spelling_key
from hyptest.language.factors import coding_of, has_dummy_coding, labelled_factors, number_in, variable_of
from hyptest.language.names import Resolver
from hyptest.language.namespace import FactorLevels, Namespace
from hyptest.language.source import BindingError, listing

UNNAMED = "the reference"
"""The label of a reference level that is known to come first, though no parameter's name shows it."""
_REFERENCE = re.compile(
    r"""[Tt]reatment\(\s*(?:\w+\s*=\s*)?(?:(['"])(?P<text>.*?)\1|(?P<number>[-+.\d]+))\s*\)"""
)


_MOST_FACTORS = 5
"""A term with more factors is not searched, because every order of the factors is tried."""

_Cell = tuple[str | None, ...]
"""One combination of levels: a label for each factor of a term, with None for a numeric factor."""
_Choice = str | tuple[str, str] | None
"""What the user wrote for one factor: a label, the two ends of a range, or nothing."""


@dataclass(frozen=True)
class LevelOrder:
    """The levels of one factor in order, with what is known about its reference level."""

    levels: FactorLevels
    is_complete: bool = True
    """Whether all levels are listed. If not, there may be a reference level that `levels` lacks."""
    has_reference: bool = False
    """Whether the parameters' names show that such an unlisted reference level exists."""

    @property
    def variable(self) -> str:
        return variable_of(self.levels.factor)

    def label(self, written: str) -> str:
        """Return the label of the level that the user wrote: `2` finds `2.0`, and quotes are ignored."""
        if found := _matching_labels(written, self.levels.labels):
            if len(found) == 1:
                return found[0]
            raise BindingError(f"The level {written} is ambiguous: it could be {listing(found)}.")
        known = listing(label for label in self.levels.labels if label != UNNAMED)
        is_named = self.is_complete and self.levels.reference != UNNAMED
        advice = "" if is_named else " If it is the reference level, write 0 in its place, as in [0, a, b]."
        raise BindingError(f"{self.variable} has no level {written.strip()}. Choose from {known}.{advice}")

    def between(self, first: str, last: str) -> tuple[str, ...]:
        """Return the labels from `first` to `last`, both included. An empty end leaves the range open."""
        labels = self.levels.labels
        start = labels.index(self.label(first)) if first else 0
        stop = labels.index(self.label(last)) if last else len(labels) - 1
        if start > stop:
            raise BindingError(
                f"This range runs backwards: the levels of {self.variable} are in the order "
                f"{listing(labels)}. Swap its ends."
            )
        chosen = labels[start : stop + 1]
        if not self.is_complete and self._may_hide_reference(chosen, is_open=not (first and last)):
            raise BindingError(
                f"The names do not show the reference level of {self.variable}, and it may lie in this "
                "range. List the coefficients with 0 in its place, as in [a, 0, b]."
            )
        return chosen

    def _may_hide_reference(self, chosen: Sequence[str], is_open: bool) -> bool:
        """Return whether the unlisted reference level could lie in the range of the `chosen` labels."""
        numbers, all_numbers = distinct_numbers(chosen), distinct_numbers(self.levels.labels)
        if not numbers or not all_numbers:
            return self.has_reference
        has_room = any(step > 1 for step in _steps(numbers))
        return has_room if _has_gap(all_numbers) else self.has_reference and (is_open or has_room)

    def order_warning(self) -> str:
        """Return a warning if the order may not be the one that the user has in mind, and "" otherwise."""
        labels = self.levels.labels
        numbers = distinct_numbers([label for label in labels if label != UNNAMED])
        if numbers is not None:
            if numbers in (sorted(numbers), sorted(numbers, reverse=True)):
                return ""
            order = "their declared order, which is not numerical"
        elif self.levels.is_ordered or labels == ("False", "True"):
            return ""
        else:
            order = "alphabetical order"
        return (
            f"The levels of {self.variable} were taken in {order}: {listing(labels)}. For another order, "
            "declare it with an ordered pandas Categorical, or list the levels in a vector."
        )


def _matching_labels(written: str, labels: Sequence[str]) -> list[str]:
    """Return the labels that the user's text may mean, ignoring quotes, `T.` and how a number is written."""
    if written in labels:
        return [written]
    bare = written.strip().removeprefix("T.")
    bare = bare[1:-1] if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "'\"`" else bare
    if (number := number_in(bare)) is not None and bare not in labels:
        return [label for label in labels if number_in(label) == number]
    return [label for label in labels if spelling_key(label) == spelling_key(bare)]


def distinct_numbers(labels: Sequence[str]) -> list[Decimal] | None:
    """Return the labels as numbers, or None unless they are all numbers and all different."""
    numbers = [number for number in map(number_in, labels) if number is not None]
    return numbers if len(set(numbers)) == len(labels) else None


def known_order(levels: FactorLevels) -> LevelOrder:
    """Return the order of levels that the fit lists. Numbers are sorted, unless an order is declared."""
    if not levels.is_ordered and distinct_numbers(levels.labels):
        levels = replace(levels, labels=_sorted_numerically(levels.labels))
    return LevelOrder(levels)


def inferred_order(factor: str, mark: str, labels: Sequence[str]) -> LevelOrder:
    """Infer the order of a factor's levels, and its reference level, from the parameters' names.

    `labels` are in the order of the parameters, and `mark` is what precedes them: "T.", "::" or nothing.
    """
    numbers = distinct_numbers(labels)
    is_ordered = "levels" in coding_of(factor) or list(labels) != sorted(labels)
    ordered = _sorted_numerically(labels) if numbers else tuple(labels)
    levels = FactorLevels(factor, ordered, None, is_ordered, has_dummy_coding(factor))
    if not mark:
        # Only a formula writes C(g)[a], and then it has a dummy for every level.
        return LevelOrder(levels, is_complete=factor.endswith(")"))
    reference = _named_reference(factor, numbers)
    if reference is not None and reference not in labels:
        everything = [*labels, reference]
        if distinct_numbers(everything):
            return LevelOrder(replace(levels, labels=_sorted_numerically(everything), reference=reference))
        if not is_ordered:
            return LevelOrder(replace(levels, labels=tuple(sorted(everything)), reference=reference))
    if mark == "T." and not coding_of(factor) and not (numbers and _has_gap(sorted(numbers))):
        return LevelOrder(replace(levels, labels=(UNNAMED, *ordered), reference=UNNAMED))
    return LevelOrder(levels, is_complete=False, has_reference=True)


def _named_reference(factor: str, numbers: list[Decimal] | None) -> str | None:
    """Return the reference level that `Treatment(...)` names in the factor, or None if it is uncertain.

    In patsy, the number in Treatment(1) is a position unless it is a label. So a number is accepted only if
    it is plausible as a label beside the other levels, which are `numbers`.
    """
    match = _REFERENCE.search(coding_of(factor))
    if not match or match["text"]:
        return match["text"] if match else None
    number = number_in(match["number"] or "")
    if number is None or not numbers:
        return None
    fits = min(numbers) < number < max(numbers) or abs(number) > len(numbers) + 1
    return match["number"] if fits or (number == 0 and min(numbers) == 1) else None


def _sorted_numerically(labels: Sequence[str]) -> tuple[str, ...]:
    return tuple(sorted(labels, key=lambda label: number_in(label) or 0))


def _steps(numbers: Sequence[Decimal]) -> list[Decimal]:
    """Return the differences between consecutive numbers."""
    return [after - before for before, after in pairwise(numbers)]


def _has_gap(numbers: Sequence[Decimal]) -> bool:
    """Return whether one number is missing from a run of whole numbers, as a reference period would be."""
    missing = (low + 1 for low, high in pairwise(numbers) if low.is_finite() and high == low + 2)
    return any(gap in (-1, 0) or gap - 2 in numbers or gap + 2 in numbers for gap in missing)


@dataclass(frozen=True)
class LevelRange:
    """A range of levels of one factor, with the parameter of each."""

    order: LevelOrder
    labels: tuple[str, ...]
    indices: tuple[int | None, ...]
    """The index of each level's parameter, or None for the reference level."""
    spelt_out: str
    """The range in words, such as `rel[0 to 4]`."""


@dataclass(frozen=True)
class ReferenceLevel:
    """A reference level that the user named. Its coefficient is 0 by construction."""

    level: tuple[str, str]
    """The variable and the label."""
    equation: str | None
    others: frozenset[int]
    """The parameters of the term's other levels, which are measured from this one."""
    why_no_estimate: str


@dataclass
class _CodedTerm:
    """A term that has a categorical factor, with the parameter of each combination of levels."""

    equation: str | None
    factors: tuple[str, ...]
    marks: tuple[str, ...]
    cells: dict[_Cell, int] = field(default_factory=dict)
    """The index of each combination among the resolver's names, including those with no estimate."""
    orders: dict[int, LevelOrder] = field(default_factory=dict)

    @cached_property
    def labels(self) -> list[list[str]]:
        """Return the labels of each factor, in the order of the parameters."""
        columns = zip(*self.cells, strict=True)
        return [[label for label in dict.fromkeys(column) if label is not None] for column in columns]

    def name(self, parts: Sequence[str] = ()) -> str:
        """Return the term's name with its equation, using `parts` in place of its factors if given."""
        return f"{self.equation}." * bool(self.equation) + ":".join(parts or self.factors)


class LevelFinder:
    """Finds the parameters of a level (`rel[2]`, or R's `armsmall`) or of a range (`rel[0:4]`)."""

    def __init__(self, namespace: Namespace, resolver: Resolver) -> None:
        self._parameters = namespace.parameters
        self._resolver = resolver

    def find(self, text: str) -> int | LevelRange | ReferenceLevel | None:
        """Return the index of the level or the range that the text names, or None if it names neither.

        A factor with no level written stands for all of its levels.
        """
        for equation, rest in self._resolver.equation_splits(text):
            written = labelled_factors(rest)
            terms = [term for term in self._terms if equation in (None, term.equation)]
            readings = [(term, choices) for term in terms if (choices := _choices(term, written)) is not None]
            # If the model has both C(g) and C(g):x, then g[a] means the main effect.
            exact = [(term, choices) for term, choices in readings if len(term.factors) == len(written)]
            readings = exact or [one for one in readings if any(choice is not None for choice in one[1])]
            if len(readings) > 1:
                names = listing(term.name() for term, _ in readings)
                raise BindingError(f"{text} is ambiguous: it could be in {names}. Write the term you mean.")
            if readings:
                return self._select(*readings[0])
        return None

    def label_of(self, index: int) -> tuple[str, str] | None:
        """Return the variable and level of a parameter, or None unless its name has exactly one level."""
        factors = labelled_factors(self._parameters[index].name) if index < len(self._parameters) else []
        found = [(variable_of(factor), label) for factor, _, label in factors if label is not None]
        return found[0] if len(found) == 1 else None

    def _select(self, term: _CodedTerm, choices: Sequence[_Choice]) -> int | LevelRange | ReferenceLevel:
        """Return the parameter, or the range, that one choice for each factor picks out of the term."""
        orders = term.orders = term.orders or {
            axis: self._order(term, axis) for axis, labels in enumerate(term.labels) if labels
        }
        cell: list[str | None] = [None] * len(choices)
        ranges, reference = {}, None
        for axis, order in orders.items():
            if not order.levels.has_dummies:
                raise BindingError(
                    f"Under the contrasts of {term.factors[axis]}, a coefficient does not belong to one "
                    f"level. Name the coefficients in full, or fit the model with C({order.variable})."
                )
            if isinstance(choice := choices[axis], str):
                cell[axis] = label = order.label(choice)
                if label == order.levels.reference:
                    reference = ReferenceLevel(
                        (order.variable, label),
                        term.equation,
                        frozenset(term.cells.values()),
                        f"{label} is the reference level of {order.variable}: its coefficient is 0 by "
                        "construction, and the other levels are measured from it. Write 0 in its place.",
                    )
            else:
                ranges[axis] = order.between(*(choice or ("", "")))
        if not ranges:
            return reference or self._index(term, tuple(cell))
        if reference:
            raise BindingError(reference.why_no_estimate)
        if len(ranges) > 1:
            raise BindingError(
                f"A range covers one variable of {term.name()}. Give one level for the others."
            )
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
        """Return the parameter of one combination of levels, or raise an error if it has no estimate."""
        index = term.cells.get(cell)
        if index is None:
            raise BindingError(f"{_short_name(term, cell)} has no estimate. Leave that level out.")
        if index >= len(self._parameters):
            raise self._resolver.no_estimate_error(index)
        return index

    def _order(self, term: _CodedTerm, axis: int) -> LevelOrder:
        """Return the order of the levels of the term's factor number `axis`, as declared or else inferred."""
        known = self._parameters[min(term.cells.values())].levels
        for levels in sorted(known, key=lambda levels: -len(levels.factor)):
            # The factor may have prefixes: its equation's, and in stacked fits the fit's name too.
            if f".{term.factors[axis]}".endswith(f".{levels.factor}"):
                return known_order(levels)
        return inferred_order(term.factors[axis], term.marks[axis], term.labels[axis])

    @cached_property
    def _terms(self) -> list[_CodedTerm]:
        """Group the parameters that have levels into their terms."""
        terms: dict[Hashable, _CodedTerm] = {}
        for index, (equation, name) in enumerate(self._resolver.split_names()):
            factors, marks, cell = zip(*labelled_factors(name), strict=True)
            if index < len(self._parameters) and any(label is not None for label in cell):
                terms.setdefault((equation, factors), _CodedTerm(equation, factors, marks))
            if term := terms.get((equation, factors)):
                term.cells.setdefault(cell, index)
        return list(terms.values())


def positions_in(name: str, labels: Sequence[str], written: str) -> int | slice:
    """Return the position of the label, or the slice of the range, that `name[written]` picks out."""
    order, choice = LevelOrder(FactorLevels(name, tuple(labels))), _choice(written, labels)
    if isinstance(choice, str):
        return labels.index(order.label(choice))
    chosen = order.between(*choice)
    return slice(labels.index(chosen[0]), labels.index(chosen[-1]) + 1)


def _short_name(term: _CodedTerm, cell: _Cell) -> str:
    """Return the name of one combination of levels in its short form, such as `g[a]:x`."""
    pairs = zip(term.factors, cell, strict=True)
    return term.name([name if label is None else f"{variable_of(name)}[{label}]" for name, label in pairs])


def _choices(term: _CodedTerm, written: Sequence[tuple[str, str, str | None]]) -> list[_Choice] | None:
    """Return what the user wrote for each factor of the term, or None if `written` is not this term."""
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
            elif label is None and (found := _level_after_prefix(name, spellings, labels)):
                choices[axis] = found
            else:
                break
        else:
            return choices
    return None


def _choice(text: str, labels: Sequence[str]) -> str | tuple[str, str]:
    """Read the text in square brackets as a label or a range. A label wins, as it may contain a colon."""
    colons = outside_brackets(re.sub(QUOTED, lambda quoted: " " * len(quoted[0]), text), ":")
    if len(colons) != 1 or _matching_labels(text, labels):
        return text
    return text[: colons[0]].strip(), text[colons[0] + 1 :].strip()


def _level_after_prefix(name: str, prefixes: Sequence[str], labels: Sequence[str]) -> str | None:
    """Return the level in a name such as R's `armsmall`, which joins variable and level directly, or None."""
    rests = (name.removeprefix(prefix) for prefix in prefixes if name.startswith(prefix))
    return next((rest for rest in rests if rest and _matching_labels(rest, labels)), None)
