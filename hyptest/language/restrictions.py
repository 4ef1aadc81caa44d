"""What a text means for one fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.errors import HypothesisError
from hyptest.language.algebra import difference_node, number_node
from hyptest.language.expression import Expression
from hyptest.language.functions import Floats
from hyptest.language.namespace import Namespace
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


# MERGED: A linear restriction that the package derived, written as a user would write it.


def linear_restriction(
    row: Floats, bound: float, is_equality: bool, namespace: Namespace, source: Restriction
) -> Restriction:
    """`row @ theta >= bound`, or `==`, with a first coefficient of one. Errors point at its `source`."""
    indices = np.flatnonzero(row).tolist()
    lead = float(row[indices[0]])
    scales = row[indices] / lead
    terms = [
        _times(abs(scale), syntax.Coefficient(index, namespace.parameters[index].name))
        for index, scale in zip(indices, scales.tolist(), strict=True)
    ]
    signs = tuple("+" if scale > 0 else "-" for scale in scales)
    left = terms[0] if len(terms) == 1 else syntax.Sum(tuple(terms), signs)
    right = _number(bound / lead)
    relation: Relation = "==" if is_equality else ">=" if lead > 0 else "<="
    return replace(
        source,
        relation=relation,
        left=left,
        right=right,
        text=f"{syntax.show(left)} {relation} {syntax.show(right)}",
        deviation=Expression(difference_node(left, right), len(row)),
        short_sides=None,
    )


def _times(scale: float, coefficient: Node) -> Node:
    return coefficient if scale == 1 else syntax.Product((_number(scale), coefficient), ("*", "*"))


def _number(value: float) -> Node:
    """Exact in value, and rounded in print."""
    unsigned = syntax.Numeral(Decimal(repr(abs(float(value)))), f"{abs(value):.6g}")
    return syntax.Negation(unsigned) if value < 0 else unsigned


# MERGED: A matrix restriction as one row.

# Far below rounding. It keeps every entry in the form, which is then linear only if the matrix is.
LEAST_WEIGHT = 1e-30


def eigenvalue_restriction(matrix: MatrixRestriction, vector: Floats) -> EigenvalueRestriction:
    """What the matrix restriction says about v'Mv, which for an eigenvector is its eigenvalue."""
    terms: list[syntax.Node] = []
    for i, row in enumerate(matrix.entries):
        for j in range(i, len(row)):
            weight = float(vector[i] * vector[j]) * (1 if i == j else 2) or LEAST_WEIGHT
            terms.append(syntax.Product((number_node(weight), row[j].tree), ("*", "*")))
    form = syntax.Sum(tuple(terms), ("+",) * len(terms))
    deviation = Expression(form, matrix.entries[0][0].size)
    return EigenvalueRestriction(
        "<=" if matrix.sign < 0 else ">=",
        form,
        number_node(0),
        matrix.text,
        deviation,
        matrix.span,
        matrix=matrix,
    )
