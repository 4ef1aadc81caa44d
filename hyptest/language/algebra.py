"""Algebra on syntax trees: multiplying an expression out, and writing it as a sum of terms.

Multiplying out shows whether an expression is linear and which parameters cancel. Unlike sympy's `expand`, it
bounds its work, remembers that b / b is undefined at 0, and spares linear restrictions sympy's slow import.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import isfinite, pi

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.language.functions import OPERATIONS
from hyptest.language.syntax import Node

Scalar = Fraction | float
"""A number: a Fraction while the arithmetic is exact, and a float once it is not."""
Polynomial = dict[tuple[int, ...], Scalar]
"""The coefficient of each monomial.

A monomial lists its factors: a parameter's index, or a negative number for a part such as log(b).
"""

_ONE = Fraction(1)
_MOST_BITS = 4_096
"""Exact fractions can grow without bound, so a longer one becomes a float."""
_PRODUCTS_PER_NODE = 20
"""The multiplications allowed per node. Terms cancel only against ones that were typed, so few are needed."""
_HIGHEST_POWER = 16
"""A higher power is kept whole, as multiplying it out could give very many terms."""
_ROUNDING = 1e-15
"""A sum this small relative to its last term is rounding error: a few units in a float's last place."""
_LONGEST_SHOWN = 80
"""An error quotes this many characters of an expression, to keep it to about a line."""


class UndefinedConstant(Exception):
    """A part such as 1/0 has no finite value for any parameters. The caller adds its place in the text."""

    def __init__(self, node: Node, cause: str = "is too large or too small to compute with") -> None:
        text = syntax.show(node)
        shown = text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."
        super().__init__(f"{shown} {cause}. Check the numbers in it.")


class Expansion:
    """A tree multiplied out, as a polynomial in the parameters and in "parts" kept whole, such as log(b)."""

    def __init__(self, tree: Node) -> None:
        self.always_defined = True
        """Whether every part, even one that cancels, is defined for all values of the parameters."""
        self._parts: dict[Hashable, int] = {}
        self._products_left = _PRODUCTS_PER_NODE * syntax.size(tree)
        try:
            self.terms = self._expand(tree)
            representable = all(isfinite(c) and float(c) != 0 for c in self.terms.values())
        except OverflowError:
            representable = False
        if not representable:
            raise UndefinedConstant(tree)

    def is_polynomial(self, degree: int) -> bool:
        """Return whether the tree is everywhere a polynomial in the parameters of at most this degree."""
        return self.always_defined and all(len(m) <= degree and min(m, default=0) >= 0 for m in self.terms)

    def _expand(self, node: Node) -> Polynomial:
        """Return the polynomial of a node."""
        match node:
            case syntax.Numeral():
                return _constant(Fraction(node.value))
            case syntax.Pi():
                return _constant(pi)
            case syntax.Coefficient():
                return {(node.index,): _ONE}
            case syntax.Identifier():
                return self._part(node.text, always_defined=True)
            case syntax.Negation():
                return {m: -c for m, c in self._expand(node.operand).items()}
            case syntax.Sum():
                signed = zip(node.operators, map(self._expand, node.operands), strict=True)
                return _collect((m, c if sign == "+" else -c) for sign, p in signed for m, c in p.items())
            case syntax.Product():
                return self._product(node)
            case syntax.Power():
                return self._power(node)
        return self._call(node)

    def _part(self, label: Hashable, *operands: Polynomial, always_defined: bool) -> Polynomial:
        """Return a variable that stands for the operation `label` on `operands`. Equal parts share one."""
        self.always_defined &= always_defined
        key = (label, *(frozenset(operand.items()) for operand in operands))
        return {(self._parts.setdefault(key, -1 - len(self._parts)),): _ONE}

    def _product(self, node: syntax.Product) -> Polynomial:
        """Multiply out a product. Division by anything but a constant is kept as a part."""
        scale: Scalar = _ONE
        result: Polynomial | None = None
        for operator, operand in zip(node.operators, node.operands, strict=True):
            factor = self._expand(operand)
            number = _as_constant(factor)
            if number is None:
                factor = factor if operator == "*" else self._part("/", factor, always_defined=False)
                result = factor if result is None else self._multiply(result, factor)
            elif operator == "/" and number == 0:
                raise UndefinedConstant(node, "divides by zero")
            else:
                scaled = _bounded(scale * number if operator == "*" else scale / number)
                if scale and number and not scaled:
                    raise UndefinedConstant(node)
                scale = scaled
        return _constant(scale) if result is None else _collect((m, c * scale) for m, c in result.items())

    def _multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        """Multiply two polynomials, or keep their product as a part if that would cost too much."""
        cost = len(left) * len(right)
        if cost > self._products_left or max(map(len, [*left, *right]), default=0) > _HIGHEST_POWER:
            return self._part("*", left, right, always_defined=True)
        self._products_left -= cost
        return _collect((tuple(sorted(m + n)), c * d) for m, c in left.items() for n, d in right.items())

    def _power(self, node: syntax.Power) -> Polynomial:
        """Multiply out a small whole power, evaluate a constant one, and keep any other as a part."""
        base, exponent = self._expand(node.base), self._expand(node.exponent)
        number, power = _as_constant(base), _as_constant(exponent)
        if number is not None and power is not None:
            return _constant(_constant_power(node, number, power))
        whole = power is not None and power >= 0 and power == int(power)
        if power is None or not whole or power > _HIGHEST_POWER:
            return self._part(
                "^", base, exponent, always_defined=whole or (number is not None and number > 0)
            )
        result = base if power else _constant(_ONE)
        for _ in range(int(power) - 1):
            result = self._multiply(result, base)
        return result

    def _call(self, node: syntax.Call) -> Polynomial:
        """Evaluate a function of constants, and keep any other call as a part."""
        function = OPERATIONS[node.function]
        operands = [self._expand(operand) for operand in node.operands]
        numbers = [float(n) for n in map(_as_constant, operands) if n is not None]
        if len(numbers) < len(operands):
            return self._part(function, *operands, always_defined=function.always_defined)
        with np.errstate(all="ignore"):
            return _constant(_finite(node, function.value(*numbers)))


def constant_value(node: Node) -> Scalar | None:
    """Return the value of a tree, or None if it depends on a parameter or column."""
    expansion = Expansion(node)
    return _as_constant(expansion.terms) if expansion.always_defined else None


def holds(value: Scalar, relation: syntax.Relation) -> bool:
    """Return whether `value relation 0` is true."""
    return {"==": value == 0, "<=": value <= 0, ">=": value >= 0}[relation]


def is_odd_root(exponent: Node, power: Scalar | None) -> bool:
    """Return whether an exponent is written like 1/3 or 2/5, which gives a negative base a real power.

    `power` is its value. A decimal does not count: nobody expects b^0.2 and b^0.25 to have different domains.
    """
    if not isinstance(power, Fraction) or power.denominator == 1 or power.denominator % 2 == 0:
        return False
    return all(n.value == int(n.value) for n in syntax.walk(exponent) if isinstance(n, syntax.Numeral))


def _constant_power(node: syntax.Power, base: Scalar, power: Scalar) -> Scalar:
    """Return base^power, exactly if possible. Raise an error if it is undefined or underflows."""
    exact = isinstance(base, Fraction) and base != 0 and power == int(power)
    if exact and abs(int(power)) * _bits(Fraction(base)) <= _MOST_BITS:
        return base ** int(power)
    sign = 1
    if base < 0 and is_odd_root(node.exponent, power):
        base, sign = -base, -1 if Fraction(power).numerator % 2 else 1
    with np.errstate(all="ignore"):
        value = _finite(node, np.float64(base) ** np.float64(power))
    if base and not value:
        raise UndefinedConstant(node)
    return sign * value


def _finite(node: Node, value: float) -> float:
    """Return the value as a float, or raise an error about `node` if it is not finite."""
    if not isfinite(value):
        raise UndefinedConstant(node, "is not a finite real number")
    return float(value)


def _bits(number: Fraction) -> int:
    """Return the number of bits in the longer of a fraction's numerator and denominator."""
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _bounded(number: Scalar) -> Scalar:
    """Return the number, as a float if it is too long a fraction. Raise OverflowError if it is not finite."""
    if isinstance(number, Fraction):
        return number if _bits(number) <= _MOST_BITS else float(number)
    if not isfinite(number):
        raise OverflowError
    return number


def _constant(number: Scalar) -> Polynomial:
    return {(): number} if number else {}


def _as_constant(polynomial: Polynomial) -> Scalar | None:
    """Return the value of a constant polynomial, or None if it is not constant."""
    if not polynomial:
        return Fraction(0)
    return polynomial.get(()) if len(polynomial) == 1 else None


def _collect(terms: Iterable[tuple[tuple[int, ...], Scalar]]) -> Polynomial:
    """Add like terms. What is left of log(6) - log(2) - log(3) is rounding error, and counts as zero."""
    result: Polynomial = {}
    for monomial, coefficient in terms:
        total = _bounded(result[monomial] + coefficient if monomial in result else coefficient)
        if total == 0 or (isinstance(total, float) and abs(total) <= _ROUNDING * abs(float(coefficient))):
            result.pop(monomial, None)
        else:
            result[monomial] = total
    return result


Factors = Mapping[Node, int]
"""The power of each factor of a term. No power is zero."""


@dataclass(frozen=True)
class Term:
    """A number times a product of whole powers of factors. A sum in brackets counts as one factor."""

    scale: Scalar
    factors: Factors

    @property
    def alone(self) -> Node | None:
        """Return the term's factor if it has just one, to the first power, and None otherwise."""
        return next(iter(self.factors)) if list(self.factors.values()) == [1] else None

    def times(self, other: "Term", power: int = 1) -> "Term":
        """Return this term multiplied by `other` raised to `power`."""
        factors = dict(self.factors)
        for factor, count in other.factors.items():
            factors[factor] = factors.get(factor, 0) + power * count
        return Term(self.scale * other.scale**power, {f: count for f, count in factors.items() if count})

    def tree(self) -> Node:
        """Return the term as a syntax tree."""
        powers = [
            f if count == 1 else syntax.Power(f, number_node(count)) for f, count in self.factors.items()
        ]
        return syntax.Product((number_node(self.scale), *powers), ("*",) * (1 + len(powers)))


def term_of(node: Node) -> Term:
    """Return the tree as one term. Equal factors cancel, so the term may be defined where the tree is not."""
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
    """Return the tree as a list of terms to be added, with like terms combined and zeros left out."""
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


def sum_node(terms: list[Term]) -> Node:
    """Return the tree for the sum of the terms."""
    return syntax.Sum(tuple(term.tree() for term in terms), ("+",) * len(terms)) if terms else number_node(0)


def difference_node(left: Node, right: Node) -> Node:
    return syntax.Sum((left, right), ("+", "-"))


def number_node(value: Scalar) -> Node:
    """Return the tree for a number, or raise OverflowError if it is not finite."""
    if not isfinite(value):
        raise OverflowError
    digits = repr(abs(float(value))).removesuffix(".0")
    unsigned = syntax.Numeral(Decimal(digits), digits)
    return syntax.Negation(unsigned) if value < 0 else unsigned


def replaced(node: Node, old: Node, new: Node) -> Node:
    """Return the tree with every occurrence of the subtree `old` replaced by `new`."""
    return new if node == old else syntax.map_children(node, lambda child: replaced(child, old, new))
