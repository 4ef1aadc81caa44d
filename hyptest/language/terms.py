"""A tree as a sum of products, with its brackets kept, and the way back to a tree."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import isfinite

import hyptest.language.syntax as syntax
from hyptest.language.algebra import Scalar, constant_value
from hyptest.language.syntax import Node

Factors = Mapping[Node, int]
"""The power of each factor. None is zero."""


@dataclass(frozen=True)
class Term:
    scale: Scalar
    factors: Factors

    @property
    def alone(self) -> Node | None:
        """The only factor, if there is just one and it is not raised to a power."""
        return next(iter(self.factors)) if list(self.factors.values()) == [1] else None

    def times(self, other: "Term", power: int = 1) -> "Term":
        factors = dict(self.factors)
        for factor, count in other.factors.items():
            factors[factor] = factors.get(factor, 0) + power * count
        return Term(self.scale * other.scale**power, {f: count for f, count in factors.items() if count})

    def tree(self) -> Node:
        powers = [f if count == 1 else syntax.Power(f, number(count)) for f, count in self.factors.items()]
        return syntax.Product((number(self.scale), *powers), ("*",) * (1 + len(powers)))


def term_of(node: Node) -> Term:
    """Factors cancel, so the term may be defined where the tree is not."""
    if (value := constant_value(node)) is not None:
        return Term(value, {})
    match node:
        case syntax.Negation():
            return Term(Fraction(-1), {}).times(term_of(node.operand))
        case syntax.Product():
            term = Term(Fraction(1), {})
            for operator, operand in zip(node.operators, node.operands, strict=True):
                term = term.times(term_of(operand), 1 if operator == "*" else -1)
            return term
        case syntax.Power() if (power := constant_value(node.exponent)) is not None:
            if power == int(power):
                base = term_of(node.base)
                return Term(Fraction(1), {}).times(Term(float(base.scale), base.factors), int(power))
            if power < 0:
                return Term(Fraction(1), {syntax.Power(node.base, syntax.Negation(node.exponent)): -1})
    return Term(Fraction(1), {node: 1})


def terms_of(node: Node) -> list[Term]:
    """Like terms are added, and those that come to zero are left out."""
    scales: dict[frozenset[tuple[Node, int]], Term] = {}
    pending = [term_of(node)]
    while pending:
        term = pending.pop()
        if isinstance(inner := term.alone, syntax.Sum):
            for operator, operand in reversed(list(zip(inner.operators, inner.operands, strict=True))):
                scale = term.scale if operator == "+" else -term.scale
                pending.append(Term(scale, {}).times(term_of(operand)))
            continue
        key = frozenset(term.factors.items())
        scales[key] = Term(term.scale + scales[key].scale, term.factors) if key in scales else term
    return [term for term in scales.values() if term.scale]


def total(terms: list[Term]) -> Node:
    return syntax.Sum(tuple(term.tree() for term in terms), ("+",) * len(terms)) if terms else number(0)


def minus(left: Node, right: Node) -> Node:
    return syntax.Sum((left, right), ("+", "-"))


def number(value: Scalar) -> Node:
    if not isfinite(value):
        raise OverflowError
    digits = repr(abs(float(value))).removesuffix(".0")
    unsigned = syntax.Numeral(Decimal(digits), digits)
    return syntax.Negation(unsigned) if value < 0 else unsigned


def replaced(node: Node, old: Node, new: Node) -> Node:
    return new if node == old else syntax.map_children(node, lambda child: replaced(child, old, new))
