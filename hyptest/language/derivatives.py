"""Evaluates a syntax tree and its exact first and second derivatives, by automatic differentiation.

sympy differentiates one operation at a time, with symbols for the operands, and `Tape` applies the chain
rule. Given a whole tree, sympy could take unbounded time and would simplify a domain away, as in b / b.
Libraries for automatic differentiation are large dependencies for these few operations.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, reduce
from operator import itemgetter, mul
from typing import Any, NamedTuple

import numpy as np

import hyptest.language.syntax as syntax
from hyptest.language.algebra import constant_value, is_odd_root
from hyptest.language.functions import FUNCTIONS, OPERATIONS, Floats, Numeric, Rule, boxcox
from hyptest.language.syntax import Node


@dataclass(frozen=True)
class _Operation:
    """The value of one operation, and its first and second derivatives in its operands."""

    value: Rule
    first: Sequence[Rule]
    second: Mapping[tuple[int, int], Rule] = field(default_factory=dict)
    """The second derivative for each pair of operands i <= j. A missing pair is zero."""


_Times = Callable[[Numeric, Numeric], Numeric]


Gradient = dict[int, Numeric]
"""The derivative in each parameter, by its index. Those left out are zero."""


class _Step(NamedTuple):
    """One operation on the tape, with the slots of its operands and the slot for its result."""

    slot: int
    operation: _Operation
    operands: tuple[int, ...]
    varying: dict[int, int]
    """The slot of each operand that depends on a parameter, by the operand's position."""


class Tape:
    """A tree as a list of steps, which can be evaluated and differentiated on numbers or on columns.

    Each node has a slot for its value, and the last slot holds the whole tree's. `times` multiplies
    derivatives in the chain rule. Callers choose what numpy does about floating-point errors.
    """

    def __init__(self, tree: Node, times: Callable[[Numeric, Numeric], Numeric]) -> None:
        self._times = times
        self._initial: list[Numeric] = []
        self._parameters: dict[int, int] = {}
        self._columns: dict[int, str] = {}
        self._steps: list[_Step] = []
        self._varying: set[int] = set()
        self._record(tree)

    def values(self, theta: Floats, data: Mapping[str, Floats]) -> list[Numeric]:
        """Return the value in every slot, at the parameters `theta` and with the columns in `data`."""
        values = self._initial.copy()
        for slot, index in self._parameters.items():
            values[slot] = theta[index]
        for slot, column in self._columns.items():
            values[slot] = data[column]
        for slot, operation, operands, _ in self._steps:
            values[slot] = operation.value([values[i] for i in operands])
        return values

    def adjoints(self, values: list[Numeric]) -> list[Numeric]:
        """Return the derivative of the tree in each slot's value; zero if no parameter enters the slot."""
        adjoints: list[Numeric] = [0.0] * len(values)
        adjoints[-1] = np.float64(1)
        for slot, operation, operands, varying in reversed(self._steps):
            arguments = [values[i] for i in operands]
            for position, operand in varying.items():
                adjoints[operand] = self._times(adjoints[slot], operation.first[position](arguments))
        return adjoints

    def gradient(self, values: list[Numeric]) -> Gradient:
        """Return the derivatives of the tree in the parameters, given the result of `values`."""
        adjoints = self.adjoints(values)
        gradient: Gradient = {}
        for slot, index in self._parameters.items():
            gradient[index] = gradient[index] + adjoints[slot] if index in gradient else adjoints[slot]
        return gradient

    def hessian_terms(self, values: list[Numeric]) -> Iterator[tuple[Numeric, Gradient, Gradient]]:
        """Yield triples (c, g, h) such that the Hessian is the sum of c (g h' + h g')."""
        adjoints = self.adjoints(values)
        gradients: dict[int, Gradient] = {slot: {index: 1.0} for slot, index in self._parameters.items()}
        for slot, operation, operands, varying in self._steps:
            arguments = [values[i] for i in operands]
            inner = {position: gradients.pop(operand) for position, operand in varying.items()}
            for (i, j), rule in operation.second.items():
                if i in inner and j in inner:
                    weight = self._times(adjoints[slot], rule(arguments))
                    yield weight / 2 if i == j else weight, inner[i], inner[j]
            outer = gradients[slot] = {}
            for position, gradient in inner.items():
                slope = operation.first[position](arguments)
                for index, derivative in gradient.items():
                    outer[index] = outer.get(index, 0.0) + self._times(slope, derivative)

    def _record(self, node: Node) -> int:
        """Append the steps that compute a node, and return the slot of its value."""
        match node:
            case syntax.Numeral():
                return self._slot(np.float64(node.value))
            case syntax.Pi():
                return self._slot(np.float64(np.pi))
            case syntax.Coefficient():
                self._parameters[slot := self._slot()] = node.index
                self._varying.add(slot)
                return slot
            case syntax.Identifier():
                self._columns[slot := self._slot()] = node.text
                return slot
            case syntax.Negation():
                return self._step(_signed_sum("-"), self._record(node.operand))
            case syntax.Sum():
                return self._step(_signed_sum(node.operators), *map(self._record, node.operands))
            case syntax.Product():
                slot = self._record(node.operands[0])
                for operator, operand in zip(node.operators[1:], node.operands[1:], strict=True):
                    slot = self._step(_binary(operator), slot, self._record(operand))
                return slot
            case syntax.Power():
                return self._power(node)
            case syntax.Call() if node.function in syntax.EXTREMES:
                return self._step(_extreme(node), *map(self._record, node.operands))
        return self._step(_call(node.function), *map(self._record, node.operands))

    def _power(self, node: syntax.Power) -> int:
        """Append the steps that compute a power, and return the slot of its value."""
        base = self._record(node.base)
        # The exponent is computed exactly, since b^(0.1*30) must be a whole power for b < 0.
        power = constant_value(node.exponent)
        if isinstance(power, Fraction) and is_odd_root(node.exponent, power):
            return self._step(_odd_root(power), base)
        exponent = self._record(node.exponent) if power is None else self._slot(np.float64(power))
        return self._step(_binary("^"), base, exponent)

    def _slot(self, value: Numeric = None) -> int:
        """Add a slot, holding `value` if it is a constant, and return its number."""
        self._initial.append(value)
        return len(self._initial) - 1

    def _step(self, operation: _Operation, *operands: int) -> int:
        """Append one operation on these slots, and return the slot of its result."""
        slot = self._slot()
        varying = {position: operand for position, operand in enumerate(operands) if operand in self._varying}
        if varying:
            self._varying.add(slot)
        self._steps.append(_Step(slot, operation, operands, varying))
        return slot


def vanishing_product(left: Numeric, right: Numeric) -> Numeric:
    """Multiply, taking zero times infinity to be zero, as in the limit of x^b log x at x = 0."""
    result = left * right
    if isinstance(result, float):
        return result if result == result or (left and right) else np.float64(0)
    return np.where((left == 0) | (right == 0), 0.0, result) if np.isnan(result).any() else result


def _constant_rule(number: float) -> Rule:
    value = np.float64(number)
    return lambda _: value


def _signed_sum(operators: Sequence[str]) -> _Operation:
    """Return the operation that adds or subtracts each operand, as `operators` says."""
    adds = [operator == "+" for operator in operators]

    def value(operands: Sequence[Numeric]) -> Numeric:
        total = 0.0
        for add, operand in zip(adds, operands, strict=True):
            total = total + operand if add else total - operand
        return total

    return _Operation(value, [_constant_rule(1 if add else -1) for add in adds])


def _extreme(call: syntax.Call) -> _Operation:
    """Return the operation max or min, whose derivative is that of the first operand to attain it."""
    function, pick = OPERATIONS[call.function].value, np.argmax if call.function == "max" else np.argmin

    def slope(position: int) -> Rule:
        return lambda x: np.float64(pick(np.broadcast_arrays(*x), axis=0) == position)

    return _Operation(lambda x: function(*x), [slope(position) for position in range(len(call.operands))])


@cache
def _binary(operator: str) -> _Operation:
    """Return the operation for `*`, `/` or `^`."""
    import sympy

    u, v = sympy.symbols("u v", real=True)
    if operator == "*":
        return _differentiate(lambda x: x[0] * x[1], u * v, (u, v))
    if operator == "/":
        return _differentiate(lambda x: x[0] / x[1], u / v, (u, v))
    return _differentiate(lambda x: x[0] ** x[1], u**v, (u, v), vanishing_product)


@cache
def _call(name: str) -> _Operation:
    """Return the operation for the function of this name."""
    import sympy

    function = FUNCTIONS[name]
    if name == "boxcox":
        return _BOXCOX
    u = sympy.Symbol("u", real=True)
    formula = function.symbolic(sympy, u) if function.symbolic else getattr(sympy, name)(u)
    return _differentiate(lambda x: function.value(x[0]), formula, (u,))


def _odd_root(power: Fraction) -> _Operation:
    """Return the operation u^(p/q) for odd q, which is real for negative u too."""

    def term(scale: Fraction, exponent: Fraction) -> Rule:
        """Return the rule for scale * u^exponent."""
        c, e = float(scale), float(exponent)
        if exponent.numerator % 2:
            return lambda x: c * np.copysign(np.abs(x[0]) ** e, x[0])
        return lambda x: c * np.abs(x[0]) ** e

    second = term(power * (power - 1), power - 2)
    return _Operation(term(Fraction(1), power), [term(power, power - 1)], {(0, 0): second})


# sympy's derivatives in lam would divide zero by zero at lam = 0.
_BOXCOX = _Operation(
    lambda x: boxcox(x[0], x[1])[()],
    [lambda x: x[0] ** (x[1] - 1), lambda x: boxcox(x[0], x[1], 1)[()]],
    {
        (0, 0): lambda x: vanishing_product(x[1] - 1, x[0] ** (x[1] - 2)),
        (0, 1): lambda x: vanishing_product(x[0] ** (x[1] - 1), np.log(x[0])),
        (1, 1): lambda x: boxcox(x[0], x[1], 2)[()],
    },
)


def _differentiate(value: Rule, formula: Any, symbols: Sequence[Any], times: _Times = mul) -> _Operation:
    """Return the operation that computes `value`, with the derivatives of the sympy `formula`."""
    first = [_derivative(formula, symbol) for symbol in symbols]
    second = {(i, j): _derivative(first[i], symbols[j]) for j in range(len(symbols)) for i in range(j + 1)}
    return _Operation(
        value,
        [_compile(derivative, symbols, times) for derivative in first],
        {
            pair: _compile(derivative, symbols, times)
            for pair, derivative in second.items()
            if derivative != 0
        },
    )


def _derivative(formula: Any, symbol: Any) -> Any:
    """Differentiate a sympy formula, into a form that is accurate in floating point.

    It writes v u^(v - 1) for v u^v / u, and avoids 1 - tanh^2.
    """
    import sympy

    derivative = formula.diff(symbol).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
    for tanh in derivative.atoms(sympy.tanh):
        derivative = derivative.subs(tanh**2, 1 - sympy.cosh(tanh.args[0]) ** -2)
    if derivative.has(sympy.cosh):  # sinh / cosh^3 would be infinity over infinity far from zero.
        for sinh in derivative.atoms(sympy.sinh):
            derivative = derivative.subs(sinh, sympy.tanh(sinh.args[0]) * sympy.cosh(sinh.args[0]))
    return sympy.powsimp(derivative, combine="exp")


def _compile(formula: Any, symbols: Sequence[Any], times: _Times) -> Rule:
    """Turn a sympy expression into a rule made of nested Python functions. No source code is generated."""
    if formula.is_number:
        return _constant_rule(float(formula))
    if formula.is_Symbol:
        return itemgetter(symbols.index(formula))
    parts = [_compile(argument, symbols, times) for argument in formula.args]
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
