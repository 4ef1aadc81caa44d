"""The records that binding a text to a fit returns, and restrictions derived from them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import accumulate
from typing import Any, Literal, TypeVar

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.errors import HypothesisError
from hyptest.language.algebra import difference_node, number_node
from hyptest.language.expression import Expression
from hyptest.language.functions import Floats
from hyptest.language.namespace import Namespace
from hyptest.language.source import Source, Span, listing
from hyptest.language.syntax import Comparison, Node, Relation

_LONGEST_NUMBER = 10
"""A number with more characters than this was probably computed and not typed, and prints rounded."""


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

    @property
    def affine(self) -> tuple[Floats, float] | None:
        return self.deviation.affine

    @property
    def indices(self) -> Iterable[int]:
        return self.deviation.indices

    def at(self, point: Floats) -> "Restriction":
        """Return the scalar restriction that stands for this one at a point, which is itself."""
        return self

    def to_cvxpy(self, variable: Any) -> Any | None:
        """Return the restriction as a constraint on a cvxpy vector, or None unless it is plainly convex."""
        if self.affine:
            gap = self.affine[0] @ variable + self.affine[1]
        elif (gap := self.deviation.to_cvxpy(variable)) is None:
            return None
        constraint = gap == 0 if self.relation == "==" else gap <= 0 if self.relation == "<=" else gap >= 0
        return constraint if constraint.is_dcp() else None


@dataclass(frozen=True)
class MatrixRestriction:
    """The restriction that `sign` times a matrix is positive semidefinite: -1 for `nsd`, 1 for `psd`."""

    sign: Literal[-1, 1]
    entries: tuple[tuple[Expression, ...], ...]
    """The entries of (M + M') / 2, which has the same quadratic form as M. Some may be constant."""
    text: str = field(compare=False)
    span: Span = field(compare=False, repr=False)
    statement: Comparison = field(compare=False, repr=False)
    affine = None

    @property
    def relation(self) -> Relation:
        return "<=" if self.sign < 0 else ">="

    @property
    def indices(self) -> Iterable[int]:
        return {index for row in self.entries for entry in row for index in entry.indices}

    def at(self, point: Floats) -> "EigenvalueRestriction":
        """Return the restriction on the eigenvalue that decides the matter at this point."""
        values = np.array([[entry.value(point) for entry in row] for row in self.entries])
        # An undefined entry leaves the quadratic form undefined too, whatever the vector is.
        finite = np.where(np.isfinite(values), values, 0.0)
        return eigenvalue_restriction(self, np.linalg.eigh(self.sign * finite)[1][:, 0])

    def to_cvxpy(self, variable: Any) -> Any | None:
        """Return the restriction as a constraint on a cvxpy vector, or None unless its entries are linear."""
        import cvxpy as cp

        if not all(entry.affine for row in self.entries for entry in row):
            return None
        return self.sign * cp.bmat([[entry.to_cvxpy(variable) for entry in row] for row in self.entries]) >> 0


@dataclass(frozen=True, kw_only=True)
class EigenvalueRestriction(Restriction):
    """A matrix restriction summarised as a scalar one, on v'Mv for the extreme eigenvector v."""

    matrix: MatrixRestriction


@dataclass(frozen=True)
class BoundHypothesis:
    """A hypothesis as restrictions on the parameters of one fit."""

    restrictions: tuple[Restriction, ...]
    aliases: Mapping[str, tuple[str, ...]] = field(hash=False)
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
    parameters: tuple[str, ...] = ()
    """The names of the fit's parameters."""

    @property
    def text(self) -> str:
        return self.source.text

    def bound_to(self, namespace: Namespace) -> "BoundHypothesis":
        """Return this hypothesis for use on another fit, which must have the same parameters."""
        if list(self.parameters) != namespace.names:
            only = [name for name in self.parameters if name not in namespace.names]
            only += [name for name in namespace.names if name not in self.parameters]
            difference = f"only one of the two has {listing(only)}" if only else "their order differs"
            raise HypothesisError(
                f"These restrictions are bound to a fit with other parameters: {difference}. Pass the "
                "hypothesis as a string, or bind it to this fit."
            )
        return self

    def without_eigenvalues(self) -> "BoundHypothesis":
        """Return the hypothesis without the rows that a test adds to summarise its matrices."""
        own = tuple(one for one in self.restrictions if not isinstance(one, EigenvalueRestriction))
        return replace(self, restrictions=own)

    def in_order(self) -> list[Restriction | MatrixRestriction]:
        """Return the restrictions on numbers and on matrices together, in the order in which they stand."""
        rows: list[Restriction | MatrixRestriction] = [*self.restrictions, *self.matrix_restrictions]
        return sorted(rows, key=lambda row: row.span or (0, 0))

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
    short_target: Node
    """The target as it was written, for printing."""
    conditions: tuple[Restriction, ...]
    unknowns: tuple[str, ...]
    short_form: tuple[Comparison, ...]
    """Every assumption as it was written, after the definitions as equations."""
    source: Source
    """The text of the assumptions, into which the conditions' spans point."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


_Placed = TypeVar("_Placed", Restriction, MatrixRestriction, Comparison)


def _moved(items: Iterable[_Placed], offset: int) -> list[_Placed]:
    """Return the items with their places in the text moved on by `offset` characters."""
    return [
        replace(one, span=(one.span[0] + offset, one.span[1] + offset)) if one.span else one for one in items
    ]


def joint_hypothesis(parts: Sequence[BoundHypothesis]) -> BoundHypothesis:
    """Return the hypothesis that all these hold. Its text has theirs, one under another."""
    offsets = accumulate((len(part.text) + 1 for part in parts), initial=0)
    placed = list(zip(parts, offsets, strict=False))
    return BoundHypothesis(
        tuple(one for part, offset in placed for one in _moved(part.restrictions, offset)),
        {alias: names for part in parts for alias, names in part.aliases.items()},
        Source("\n".join(part.text for part in parts)),
        tuple(one for part, offset in placed for one in _moved(part.short_form, offset)),
        tuple(one for part, offset in placed for one in _moved(part.matrix_restrictions, offset)),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        tuple((start + offset, end + offset) for part, offset in placed for start, end in part.spans),
        parts[0].parameters,
    )


def hypothesis_of(rows: Iterable[Restriction | MatrixRestriction], names: Sequence[str]) -> BoundHypothesis:
    """Return the hypothesis that is made of these restrictions, with a line of text for each."""
    parts = []
    for row in rows:
        span = (0, len(row.text))
        part = BoundHypothesis((), {}, Source(row.text), spans=(span,), parameters=tuple(names))
        if isinstance(row, Restriction):
            parts.append(replace(part, restrictions=(replace(row, span=span),)))
        else:
            short_form, matrix = (replace(row.statement, span=span),), replace(row, span=span)
            parts.append(replace(part, short_form=short_form, matrix_restrictions=(matrix,)))
    return joint_hypothesis(parts)


def restriction_between(left: Node, relation: Relation, right: Node, size: int) -> Restriction:
    """Return the restriction `left relation right` on `size` parameters."""
    text = f"{syntax.show(left)} {relation} {syntax.show(right)}"
    return Restriction(relation, left, right, text, Expression(difference_node(left, right), size))


def linear_restriction(
    row: Floats, bound: float, is_equality: bool, namespace: Namespace, source: Restriction
) -> Restriction:
    """Return `row @ theta >= bound`, or `==`, as a user would write it, with a first coefficient of one.

    It takes the place of the restriction `source`, at whose text any error will point.
    """
    lead = float(row[np.flatnonzero(row)[0]])
    columns = [syntax.Coefficient(index, name) for index, name in enumerate(namespace.names)]
    relation: Relation = "==" if is_equality else ">=" if lead > 0 else "<="
    left = weighted_sum((row / lead).tolist(), columns, rounded_number)
    return replace(
        restriction_between(left, relation, rounded_number(bound / lead), len(row)), span=source.span
    )


def weighted_sum(weights: Sequence[float], terms: Sequence[Node], number: Callable[[float], Node]) -> Node:
    """Return the tree for a weighted sum, leaving out weights of zero and one. `number` writes a weight."""
    operands: list[Node] = []
    signs = []
    for weight, term in zip(weights, terms, strict=True):
        scale = abs(weight) if operands else weight  # Only the first term carries its own sign.
        if abs(scale) == 1:
            operands.append(term if scale > 0 else syntax.Negation(term))
        elif scale:
            operands.append(syntax.Product((number(scale), term), ("*", "*")))
        if weight:
            signs.append("+" if scale == weight else "-")
    return operands[0] if len(operands) == 1 else syntax.Sum(tuple(operands), tuple(signs))


def rounded_number(value: float) -> Node:
    """Return the tree for a number that is exact in value, but prints with six digits if it has many."""
    digits = repr(abs(float(value))).removesuffix(".0")
    unsigned = syntax.Numeral(
        Decimal(digits), digits if len(digits) <= _LONGEST_NUMBER else f"{abs(value):.6g}"
    )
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
        matrix.relation,
        form,
        number_node(0),
        matrix.text,
        deviation,
        matrix.span,
        matrix=matrix,
    )
