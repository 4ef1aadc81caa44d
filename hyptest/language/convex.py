"""Translates a syntax tree into a cvxpy expression, where cvxpy has one with the same domain and values."""

from collections.abc import Sequence
from fractions import Fraction
from math import log
from typing import Any

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.language.algebra import Expansion, Polynomial, Scalar, constant_value, is_odd_root
from hyptest.language.syntax import Node

# cvxpy rounds an exponent to a fraction whose terms are at most this.
_LARGEST_TERM = 1024


class _Untranslatable(Exception):
    """cvxpy has no such function, or only one with a smaller domain."""


def translate(tree: Node, parameters: Sequence[Any]) -> Any | None:
    """Return the tree as a function of these cvxpy scalars, or None if cvxpy cannot express it."""
    try:
        return _translate(tree, parameters)
    except _Untranslatable:
        return None


def _translate(node: Node, parameters: Sequence[Any]) -> Any:
    """Translate a node, completing the squares of a quadratic whose curvature cvxpy would not see."""
    expansion = Expansion(node)
    if expansion.is_polynomial(1):
        return _affine(expansion.terms, parameters)
    try:
        result = _nonlinear(node, parameters)
    except _Untranslatable:
        if not expansion.is_polynomial(2):
            raise
    else:
        if result.is_dcp() or not expansion.is_polynomial(2):
            return result
    return _quadratic(expansion.terms, parameters)


def _nonlinear(node: Node, parameters: Sequence[Any]) -> Any:
    """Translate a node that is not linear, according to its outermost operation."""
    import cvxpy as cp

    match node:
        case syntax.Negation():
            return -_translate(node.operand, parameters)
        case syntax.Sum():
            terms = [_translate(operand, parameters) for operand in node.operands]
            return cp.sum(
                cp.hstack([t if s == "+" else -t for s, t in zip(node.operators, terms, strict=True)])
            )
        case syntax.Product():
            return _product(node, parameters)
        case syntax.Power():
            return _power(node, parameters)
        case syntax.Call():
            return _call(node, parameters)
    raise _Untranslatable


def _affine(terms: Polynomial, parameters: Sequence[Any]) -> Any:
    """Translate the constant and linear terms of a polynomial."""
    import cvxpy as cp

    constant = cp.Constant(float(terms.get((), 0)))
    linear = {monomial[0]: float(c) for monomial, c in terms.items() if len(monomial) == 1}
    if not linear:
        return constant
    return np.array(list(linear.values())) @ cp.hstack([parameters[index] for index in linear]) + constant


def _quadratic(terms: Polynomial, parameters: Sequence[Any]) -> Any:
    """Translate a quadratic by completing the squares, so that cvxpy sees that a^2 + a*b + b^2 is convex.

    The elimination is exact, as rounding could turn a singular form into an indefinite one.
    """
    form: dict[int, dict[int, Fraction]] = {}
    for (i, j), c in ((m, Fraction(c)) for m, c in terms.items() if len(m) == 2):
        form.setdefault(i, {})[j] = form.setdefault(j, {})[i] = c if i == j else c / 2
    result = _affine(terms, parameters)
    while form:
        pivot, row = form.popitem()
        row = {j: c for j, c in row.items() if c and (j == pivot or j in form)}
        if not row:
            continue
        if pivot not in row:
            raise _Untranslatable
        result += float(row[pivot]) * _affine({(j,): c / row[pivot] for j, c in row.items()}, parameters) ** 2
        for i in row.keys() - {pivot}:
            for j, c in row.items():
                form[i][j] = form[i].get(j, Fraction(0)) - row[i] * c / row[pivot]
    return result


def _product(node: syntax.Product, parameters: Sequence[Any]) -> Any:
    """Translate a constant times one factor, which may be repeated: a*a is a square."""
    scale, factors = 1.0, []
    for operator, operand in zip(node.operators, node.operands, strict=True):
        number = constant_value(operand)
        if number is None:
            factors.append((operator, operand))
        else:
            scale = scale * float(number) if operator == "*" else scale / float(number)
    if len(set(factors)) != 1:
        raise _Untranslatable
    operator, operand = factors[0]
    power = len(factors) if operator == "*" else -len(factors)
    return scale * _raised(_translate(operand, parameters), Fraction(power), odd_root=False)


def _power(node: syntax.Power, parameters: Sequence[Any]) -> Any:
    """Translate a power with a constant exponent or a positive constant base."""
    import cvxpy as cp

    base, power = constant_value(node.base), constant_value(node.exponent)
    if power is not None:
        return _raised(_translate(node.base, parameters), power, is_odd_root(node.exponent, power))
    if base is not None and base > 0:
        return cp.exp(log(base) * _translate(node.exponent, parameters))
    raise _Untranslatable


def _raised(base: Any, power: Scalar, odd_root: bool) -> Any:
    """Return a cvxpy expression raised to a power, unless cvxpy would wrongly exclude a negative base.

    cvxpy takes every base to be nonnegative, except under the powers 2, 4, 8 and so on.
    """
    import cvxpy as cp

    power = Fraction(power)
    if power == 1:
        return base
    largest_term = max(abs(power.numerator), power.denominator, abs(power.numerator - power.denominator))
    if power == 0 or largest_term > _LARGEST_TERM:
        raise _Untranslatable
    allows_negative_base = power.denominator == 1 or odd_root
    if allows_negative_base and not base.is_nonneg() and power != 2:
        if power < 0 or power.numerator % 2:
            raise _Untranslatable
        base = cp.abs(base)
    return cp.power(base, int(power) if power.denominator == 1 else power)


def _call(node: syntax.Call, parameters: Sequence[Any]) -> Any:
    """Translate a call of one of the functions that cvxpy can express."""
    import cvxpy as cp

    functions = {
        "exp": cp.exp,
        "expm1": lambda u: cp.exp(u) - 1,
        "log": cp.log,
        "ln": cp.log,
        "log10": lambda u: cp.log(u) / log(10),
        "log2": lambda u: cp.log(u) / log(2),
        "log1p": cp.log1p,
        "sqrt": cp.sqrt,
        "abs": cp.abs,
        "cosh": lambda u: (cp.exp(u) + cp.exp(-u)) / 2,
    }
    if node.function not in functions:
        raise _Untranslatable
    return functions[node.function](_translate(node.operands[0], parameters))
