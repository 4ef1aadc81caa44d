"""The value and exact derivatives of each kind of node, in terms of its operands.

sympy differentiates one node at a time, with symbols for the operands. It never sees a user's numbers,
so it cannot be set a huge calculation, and it cannot simplify a domain away.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, reduce
from operator import itemgetter, mul
from typing import Any

import numpy as np

from hyptest.language.arrays import Rule, Value
from hyptest.language.functions import FUNCTIONS
from hyptest.language.transform import boxcox


@dataclass(frozen=True)
class Operation:
    value: Rule
    first: Sequence[Rule]
    second: Mapping[tuple[int, int], Rule] = field(default_factory=dict)
    """By pair of operands i <= j. A missing pair is zero."""


def vanishing_product(left: Value, right: Value) -> Value:
    """A product in which zero beats infinity, as in the limit of x^b log x at x = 0."""
    result = left * right
    if isinstance(result, float):
        return result if result == result or (left and right) else np.float64(0)
    return np.where((left == 0) | (right == 0), 0.0, result) if np.isnan(result).any() else result


def _fixed(number: float) -> Rule:
    value = np.float64(number)
    return lambda _: value


def signed_sum(operators: Sequence[str]) -> Operation:
    adds = [operator == "+" for operator in operators]

    def value(operands: Sequence[Value]) -> Value:
        total = 0.0
        for add, operand in zip(adds, operands, strict=True):
            total = total + operand if add else total - operand
        return total

    return Operation(value, [_fixed(1 if add else -1) for add in adds])


@cache
def binary(operator: str) -> Operation:
    import sympy

    u, v = sympy.symbols("u v", real=True)
    if operator == "*":
        return _differentiate(lambda x: x[0] * x[1], u * v, (u, v))
    if operator == "/":
        return _differentiate(lambda x: x[0] / x[1], u / v, (u, v))
    return _differentiate(lambda x: x[0] ** x[1], u**v, (u, v), vanishing_product)


@cache
def call(name: str) -> Operation:
    import sympy

    function = FUNCTIONS[name]
    if name == "boxcox":
        return _BOXCOX
    u = sympy.Symbol("u", real=True)
    formula = function.symbolic(sympy, u) if function.symbolic else getattr(sympy, name)(u)
    return _differentiate(lambda x: function.value(x[0]), formula, (u,))


def odd_root(power: Fraction) -> Operation:
    """u^(p/q) for odd q, which is real for negative u too."""

    def term(scale: Fraction, exponent: Fraction) -> Rule:
        c, e = float(scale), float(exponent)
        if exponent.numerator % 2:
            return lambda x: c * np.copysign(np.abs(x[0]) ** e, x[0])
        return lambda x: c * np.abs(x[0]) ** e

    second = term(power * (power - 1), power - 2)
    return Operation(term(Fraction(1), power), [term(power, power - 1)], {(0, 0): second})


# sympy's derivatives in lam would divide zero by zero at lam = 0.
_BOXCOX = Operation(
    lambda x: boxcox(x[0], x[1])[()],
    [lambda x: x[0] ** (x[1] - 1), lambda x: boxcox(x[0], x[1], 1)[()]],
    {
        (0, 0): lambda x: vanishing_product(x[1] - 1, x[0] ** (x[1] - 2)),
        (0, 1): lambda x: vanishing_product(x[0] ** (x[1] - 1), np.log(x[0])),
        (1, 1): lambda x: boxcox(x[0], x[1], 2)[()],
    },
)

_Times = Callable[[Value, Value], Value]


def _differentiate(value: Rule, formula: Any, symbols: Sequence[Any], times: _Times = mul) -> Operation:
    first = [_derivative(formula, symbol) for symbol in symbols]
    second = {(i, j): _derivative(first[i], symbols[j]) for j in range(len(symbols)) for i in range(j + 1)}
    return Operation(
        value,
        [_closure(derivative, symbols, times) for derivative in first],
        {
            pair: _closure(derivative, symbols, times)
            for pair, derivative in second.items()
            if derivative != 0
        },
    )


def _derivative(formula: Any, symbol: Any) -> Any:
    """The derivative, in a form that keeps its digits: v u^(v - 1), not v u^v / u; no 1 - tanh^2."""
    import sympy

    derivative = formula.diff(symbol).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
    for tanh in derivative.atoms(sympy.tanh):
        derivative = derivative.subs(tanh**2, 1 - sympy.cosh(tanh.args[0]) ** -2)
    if derivative.has(sympy.cosh):  # sinh / cosh^3 would be infinity over infinity far from zero.
        for sinh in derivative.atoms(sympy.sinh):
            derivative = derivative.subs(sinh, sympy.tanh(sinh.args[0]) * sympy.cosh(sinh.args[0]))
    return sympy.powsimp(derivative, combine="exp")


def _closure(formula: Any, symbols: Sequence[Any], times: _Times) -> Rule:
    """A sympy expression as nested Python functions. No source code is generated."""
    if formula.is_number:
        return _fixed(float(formula))
    if formula.is_Symbol:
        return itemgetter(symbols.index(formula))
    parts = [_closure(argument, symbols, times) for argument in formula.args]
    if formula.is_Add:
        return reduce(lambda f, g: lambda x: f(x) + g(x), parts)
    if formula.is_Mul:
        return reduce(lambda f, g: lambda x: times(f(x), g(x)), parts)
    if formula.is_Pow:
        base, exponent = parts
        return lambda x: base(x) ** exponent(x)
    name = type(formula).__name__
    outer, inner = np.sign if name == "sign" else FUNCTIONS[name].value, parts[0]
    return lambda x: outer(inner(x))
