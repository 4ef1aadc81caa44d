"""The forms that a hypothesis can take: text, rows of a matrix, or restrictions that are already bound."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import hyptest.language.syntax as syntax
from hyptest.errors import HypothesisError
from hyptest.language.algebra import number_node
from hyptest.language.expander import NameLookup
from hyptest.language.namespace import Namespace
from hyptest.language.parser import StatementParser
from hyptest.language.restrictions import (
    BoundHypothesis,
    hypothesis_of,
    restriction_between,
    rounded_number,
    weighted_sum,
)
from hyptest.language.source import Source, listing
from hyptest.language.syntax import Relation, Statement
from hyptest.language.tokens import Vocabulary


class UnparsedPart(Protocol):
    """A part of a hypothesis that is not given as text, and so is never parsed."""

    @property
    def text(self) -> str:
        """Return the part in writing, with a line for each restriction."""

    def bound_to(self, namespace: Namespace) -> BoundHypothesis:
        """Return the part as restrictions on these parameters, or raise an error if it does not fit them."""


class HypothesisObject:
    """The base of the public objects that can stand wherever the text of a hypothesis can."""

    def __init__(self, *parts: str | UnparsedPart) -> None:
        self._parts = parts


HypothesisLike = str | HypothesisObject | Sequence[str | HypothesisObject]


def parts_of(hypothesis: HypothesisLike) -> list[str | UnparsedPart]:
    """Return the parts of a hypothesis in order. Neighbouring texts become one, with a line for each."""
    items = (
        hypothesis if isinstance(hypothesis, Sequence) and not isinstance(hypothesis, str) else [hypothesis]
    )
    parts: list[str | UnparsedPart] = []
    for item in items:
        if not isinstance(item, str | HypothesisObject):
            raise HypothesisError(
                f'A hypothesis is a string such as "a == 1", or a list of them, not {type(item).__name__}. '
                "For a matrix of restrictions, use linear(R, r)."
            )
        parts += [item] if isinstance(item, str) else item._parts  # noqa: SLF001
    if len(parts) > 1 and any(isinstance(part, str) and not part.strip() for part in parts):
        raise HypothesisError("One string in the list of hypotheses is empty. Fill it in or remove it.")
    merged: list[str | UnparsedPart] = []
    for part in parts:
        is_continued = isinstance(part, str) and merged and isinstance(merged[-1], str)
        merged.append(f"{merged.pop()}\n{part}" if is_continued else part)
    return merged or [""]


def statements_in(text: str) -> tuple[Statement, ...]:
    """Parse a hypothesis without the help of a fit's names."""
    try:
        return StatementParser(Source(text), Vocabulary()).hypothesis()
    except HypothesisError:
        # An invalid call, such as mean(x, na.rm=TRUE), may still be the name of a parameter.
        with suppress(HypothesisError):
            return StatementParser(Source(text), Vocabulary(is_name=bool)).hypothesis()
        raise


@dataclass(frozen=True)
class LinearRows:
    """The restrictions `R @ params relation r`, a row for each."""

    rows: tuple[tuple[float, ...], ...]
    bounds: tuple[float, ...]
    relations: tuple[Relation, ...]
    labels: tuple[str, ...] | None
    """The name of each column's parameter, or None if the columns are the fit's parameters in order."""

    @property
    def text(self) -> str:
        """Return the restrictions in writing, with every digit of their numbers."""
        names = [*map(syntax.quote, self.labels or ())] or [f"params[{i}]" for i in range(len(self.rows[0]))]
        columns = [syntax.Identifier(name) for name in names]
        sides = (syntax.show(weighted_sum(row, columns, number_node)) for row in self.rows)
        lines = zip(sides, self.relations, map(syntax.show, map(number_node, self.bounds)), strict=True)
        return "\n".join(map(" ".join, lines))

    def bound_to(self, namespace: Namespace) -> BoundHypothesis:
        """Match the columns to the parameters, by label or by position."""
        names, width = namespace.names, len(self.rows[0])
        if self.labels is None and width != len(names):
            raise HypothesisError(
                f"R has the wrong shape: the number of its columns is {width}, and that of the fit's "
                f"parameters is {len(names)} ({listing(names)}). Give R a column for each, in that order, or "
                "pass a DataFrame whose columns name the parameters that it uses."
            )
        indices = range(width) if self.labels is None else NameLookup(namespace).indices_of(self.labels, "R")
        columns = [syntax.Coefficient(index, names[index]) for index in indices]
        restrictions = [
            restriction_between(
                weighted_sum(row, columns, rounded_number), relation, rounded_number(bound), len(names)
            )
            for row, relation, bound in zip(self.rows, self.relations, self.bounds, strict=True)
        ]
        return hypothesis_of(restrictions, names)
