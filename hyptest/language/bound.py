"""What a text means for one fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from hyptest.errors import HypothesisError
from hyptest.language.expression import Expression
from hyptest.language.source import Source, Span
from hyptest.language.syntax import Comparison, Node, Relation


@dataclass(frozen=True)
class Restriction:
    """`left relation right`. `deviation` is left minus right, and `text` shows the `shown` sides."""

    relation: Relation
    left: Node
    right: Node
    text: str = field(compare=False)
    deviation: Expression = field(compare=False, repr=False)
    span: Span | None = field(default=None, compare=False, repr=False)
    short_sides: tuple[Node, Node] | None = field(default=None, compare=False, repr=False)

    @property
    def shown(self) -> tuple[Node, Node]:
        """The sides in the parameters' own names, with definitions, sums and means left as written."""
        return self.short_sides or (self.left, self.right)


@dataclass(frozen=True)
class MatrixRestriction:
    """`sign` times the matrix is positive semidefinite: -1 for `nsd(M)` and 1 for `psd(M)`."""

    sign: Literal[-1, 1]
    entries: tuple[tuple[Expression, ...], ...]
    """(M + M') / 2, which has the same quadratic form. An entry may be constant."""
    text: str = field(compare=False)
    span: Span = field(compare=False, repr=False)
    statement: Comparison = field(compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class EigenvalueRestriction(Restriction):
    """A matrix restriction as one row of a table: its quadratic form along the extreme eigenvector."""

    matrix: MatrixRestriction


@dataclass(frozen=True)
class BoundHypothesis:
    restrictions: tuple[Restriction, ...]
    aliases: Mapping[str, tuple[str, ...]]
    source: Source
    short_form: tuple[Comparison, ...] = ()
    """The statements that are shorter than what they stand for. Each has the span of its restrictions."""
    matrix_restrictions: tuple[MatrixRestriction, ...] = ()
    notes: tuple[str, ...] = ()
    """How the text was read, where the result should say so."""
    warnings: tuple[str, ...] = ()
    """Those of the notes that suggest that the user meant something else."""
    spans: tuple[Span, ...] = ()
    """Where each definition and restriction stands in the text."""

    def error(self, message: str, restrictions: Iterable[Restriction] = ()) -> HypothesisError:
        """An error that shows the hypothesis with carets under these restrictions."""
        own = {(r.span, r.left, r.right) for r in self.restrictions}
        spans = [r.span for r in restrictions if r.span and (r.span, r.left, r.right) in own]
        return self.source.error(message, *spans)


@dataclass(frozen=True)
class BoundExpression:
    expression: Expression
    text: str
    aliases: Mapping[str, tuple[str, ...]]
    expansion: str = ""
    """The expression in the parameters' own names, if `text` is a short form."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
