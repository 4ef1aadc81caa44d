"""The records that binding a text to a fit returns, and restrictions derived from them."""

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
    """One scalar restriction, `left relation right`, printed as `text`. `deviation` is left minus right."""

    relation: Relation
    left: Node
    right: Node
    text: str = field(compare=False)
    deviation: Expression = field(compare=False, repr=False)
    span: Span | None = field(default=None, compare=False, repr=False)
    short_sides: tuple[Node, Node] | None = field(default=None, compare=False, repr=False)

    @property
    def shown(self) -> tuple[Node, Node]:
        """Return the two sides to print, with definitions, sums and means left as the user wrote them."""
        return self.short_sides or (self.left, self.right)


@dataclass(frozen=True)
class MatrixRestriction:
    """The restriction that `sign` times a matrix is positive semidefinite: -1 for `nsd`, 1 for `psd`."""

    sign: Literal[-1, 1]
    entries: tuple[tuple[Expression, ...], ...]
    """The entries of (M + M') / 2, which has the same quadratic form as M. Some may be constant."""
    text: str = field(compare=False)
    span: Span = field(compare=False, repr=False)
    statement: Comparison = field(compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class EigenvalueRestriction(Restriction):
    """A matrix restriction summarised as a scalar one, on v'Mv for the extreme eigenvector v."""

    matrix: MatrixRestriction


@dataclass(frozen=True)
class BoundHypothesis:
    """A hypothesis as restrictions on the parameters of one fit."""

    restrictions: tuple[Restriction, ...]
    aliases: Mapping[str, tuple[str, ...]]
    """Each alias or pattern that the text used, mapped to the names of its parameters."""
    source: Source
    short_form: tuple[Comparison, ...] = ()
    """The statements that use a shorthand, as written. Each has the same span as its restrictions."""
    matrix_restrictions: tuple[MatrixRestriction, ...] = ()
    notes: tuple[str, ...] = ()
    """Remarks on how the text was read, which the result should print."""
    warnings: tuple[str, ...] = ()
    """Those of the notes that suggest that the user meant something else."""
    spans: tuple[Span, ...] = ()
    """Where each definition and restriction stands in the text."""

    def error(self, message: str, restrictions: Iterable[Restriction] = ()) -> HypothesisError:
        """Return an error that shows the hypothesis with carets under these restrictions."""
        own = {(r.span, r.left, r.right) for r in self.restrictions}
        spans = [r.span for r in restrictions if r.span and (r.span, r.left, r.right) in own]
        return self.source.error(message, *spans)


@dataclass(frozen=True)
class BoundExpression:
    """A function of the parameters of one fit. Its aliases and notes are as in `BoundHypothesis`."""

    expression: Expression
    text: str
    aliases: Mapping[str, tuple[str, ...]]
    expansion: str = ""
    """The expression in the parameters' own names, if `text` uses a shorthand."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class BoundAssumptions:
    """A target and assumptions, as functions of a fit's parameters followed by the unknowns.

    Constants are numbers in the trees. A max or min that a vector shares is the same object in each row.
    """

    target: Node
    target_text: str
    conditions: tuple[Restriction, ...]
    unknowns: tuple[str, ...]
    short_form: tuple[Comparison, ...]
    """Every assumption as it was written, for printing."""
    source: Source
    """The text of the assumptions, into which the conditions' spans point."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def linear_restriction(
    row: Floats, bound: float, is_equality: bool, namespace: Namespace, source: Restriction
) -> Restriction:
    """Return `row @ theta >= bound`, or `==`, as a user would write it, with a first coefficient of one.

    It takes the place of the restriction `source`, at whose text any error will point.
    """
    indices = np.flatnonzero(row).tolist()
    lead = float(row[indices[0]])
    scales = row[indices] / lead
    terms = [
        _times(abs(scale), syntax.Coefficient(index, namespace.parameters[index].name))
        for index, scale in zip(indices, scales.tolist(), strict=True)
    ]
    signs = tuple("+" if scale > 0 else "-" for scale in scales)
    left = terms[0] if len(terms) == 1 else syntax.Sum(tuple(terms), signs)
    right = _rounded_number(bound / lead)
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
    """Return the tree for `scale * coefficient`, leaving out a scale of one."""
    return coefficient if scale == 1 else syntax.Product((_rounded_number(scale), coefficient), ("*", "*"))


def _rounded_number(value: float) -> Node:
    """Return the tree for a number that is exact in value but prints with six significant digits."""
    unsigned = syntax.Numeral(Decimal(repr(abs(float(value)))), f"{abs(value):.6g}")
    return syntax.Negation(unsigned) if value < 0 else unsigned


# Replaces a zero weight, far below rounding error, so that v'Mv is linear only if the whole matrix is.
_LEAST_WEIGHT = 1e-30


def eigenvalue_restriction(matrix: MatrixRestriction, vector: Floats) -> EigenvalueRestriction:
    """Return the restriction on the sign of v'Mv, which is an eigenvalue if v is a unit eigenvector."""
    terms: list[syntax.Node] = []
    for i, row in enumerate(matrix.entries):
        for j in range(i, len(row)):
            weight = float(vector[i] * vector[j]) * (1 if i == j else 2) or _LEAST_WEIGHT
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
