"""The levels of one factor in order, from what the fit says or else from what the names show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise

from hyptest._names import spelling_key
from hyptest.language.factors import coding_of, has_dummy_coding, number_in, variable_of
from hyptest.language.names import Unresolved
from hyptest.language.namespace import FactorLevels
from hyptest.language.source import listing

UNNAMED = "the reference"
"""The label of a reference level that is known to come first, though no name shows it."""
_REFERENCE = re.compile(
    r"""[Tt]reatment\(\s*(?:\w+\s*=\s*)?(?:(['"])(?P<text>.*?)\1|(?P<number>[-+.\d]+))\s*\)"""
)


@dataclass(frozen=True)
class LevelOrder:
    levels: FactorLevels
    is_complete: bool = True
    """False if there may be a reference level that `levels` lacks."""
    has_reference: bool = False
    """Whether the names show that there is such a level."""

    @property
    def variable(self) -> str:
        return variable_of(self.levels.factor)

    def label(self, written: str) -> str:
        """The level that the user means: `2` finds `2.0`, and quotes do not matter."""
        if found := matching_labels(written, self.levels.labels):
            if len(found) == 1:
                return found[0]
            raise Unresolved(f"The level {written} is ambiguous: it could be {listing(found)}.")
        known = listing(label for label in self.levels.labels if label != UNNAMED)
        is_named = self.is_complete and self.levels.reference != UNNAMED
        advice = "" if is_named else " If it is the reference level, write 0 in its place, as in [0, a, b]."
        raise Unresolved(f"{self.variable} has no level {written.strip()}. Choose from {known}.{advice}")

    def between(self, first: str, last: str) -> tuple[str, ...]:
        """Both ends are included, and an empty one is open."""
        labels = self.levels.labels
        start = labels.index(self.label(first)) if first else 0
        stop = labels.index(self.label(last)) if last else len(labels) - 1
        if start > stop:
            raise Unresolved(
                f"This range runs backwards: the levels of {self.variable} are in the order "
                f"{listing(labels)}. Swap its ends."
            )
        chosen = labels[start : stop + 1]
        if not self.is_complete and self._may_hide_reference(chosen, is_open=not (first and last)):
            raise Unresolved(
                f"The names do not show the reference level of {self.variable}, and it may lie in this "
                "range. List the coefficients with 0 in its place, as in [a, 0, b]."
            )
        return chosen

    def _may_hide_reference(self, chosen: Sequence[str], is_open: bool) -> bool:
        numbers, all_numbers = numbers_in(chosen), numbers_in(self.levels.labels)
        if not numbers or not all_numbers:
            return self.has_reference
        has_room = any(step > 1 for step in _steps(numbers))
        return has_room if _has_gap(all_numbers) else self.has_reference and (is_open or has_room)

    def doubt(self) -> str:
        """Why the order may not be the one that the user has in mind, if there is a reason."""
        labels = self.levels.labels
        numbers = numbers_in([label for label in labels if label != UNNAMED])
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


def matching_labels(written: str, labels: Sequence[str]) -> list[str]:
    if written in labels:
        return [written]
    bare = written.strip().removeprefix("T.")
    bare = bare[1:-1] if len(bare) > 1 and bare[0] == bare[-1] and bare[0] in "'\"`" else bare
    if (number := number_in(bare)) is not None and bare not in labels:
        return [label for label in labels if number_in(label) == number]
    return [label for label in labels if spelling_key(label) == spelling_key(bare)]


def numbers_in(labels: Sequence[str]) -> list[Decimal] | None:
    """None unless the labels are distinct numbers."""
    numbers = [number for number in map(number_in, labels) if number is not None]
    return numbers if len(set(numbers)) == len(labels) else None


def known_order(levels: FactorLevels) -> LevelOrder:
    """Numbers that were stored as text go in numerical order, unless another was declared."""
    if not levels.is_ordered and numbers_in(levels.labels):
        levels = replace(levels, labels=_numerically(levels.labels))
    return LevelOrder(levels)


def inferred_order(factor: str, mark: str, labels: Sequence[str]) -> LevelOrder:
    """From the labels in the order of the parameters, and the mark before them."""
    numbers = numbers_in(labels)
    is_ordered = "levels" in coding_of(factor) or list(labels) != sorted(labels)
    ordered = _numerically(labels) if numbers else tuple(labels)
    levels = FactorLevels(factor, ordered, None, is_ordered, has_dummy_coding(factor))
    if not mark:
        # Only a formula writes C(g)[a], and then it has a dummy for every level.
        return LevelOrder(levels, is_complete=factor.endswith(")"))
    reference = _named_reference(factor, numbers)
    if reference is not None and reference not in labels:
        everything = [*labels, reference]
        if numbers_in(everything):
            return LevelOrder(replace(levels, labels=_numerically(everything), reference=reference))
        if not is_ordered:
            return LevelOrder(replace(levels, labels=tuple(sorted(everything)), reference=reference))
    if mark == "T." and not coding_of(factor) and not (numbers and _has_gap(sorted(numbers))):
        return LevelOrder(replace(levels, labels=(UNNAMED, *ordered), reference=UNNAMED))
    return LevelOrder(levels, is_complete=False, has_reference=True)


def _named_reference(factor: str, numbers: list[Decimal] | None) -> str | None:
    """In patsy, the number in Treatment(1) is a position if it is not a label, so it must fit as a label."""
    match = _REFERENCE.search(coding_of(factor))
    if not match or match["text"]:
        return match["text"] if match else None
    number = number_in(match["number"] or "")
    if number is None or not numbers:
        return None
    fits = min(numbers) < number < max(numbers) or abs(number) > len(numbers) + 1
    return match["number"] if fits or (number == 0 and min(numbers) == 1) else None


def _numerically(labels: Sequence[str]) -> tuple[str, ...]:
    return tuple(sorted(labels, key=lambda label: number_in(label) or 0))


def _steps(numbers: Sequence[Decimal]) -> list[Decimal]:
    return [after - before for before, after in pairwise(numbers)]


def _has_gap(numbers: Sequence[Decimal]) -> bool:
    """Whether one is missing from a run of whole numbers, as a reference period would be."""
    missing = (low + 1 for low, high in pairwise(numbers) if low.is_finite() and high == low + 2)
    return any(gap in (-1, 0) or gap - 2 in numbers or gap + 2 in numbers for gap in missing)
