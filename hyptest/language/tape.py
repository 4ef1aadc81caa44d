"""A tree as a list of steps, with the chain rule over them. It serves for numbers and for columns.

sympy on the whole tree could take unbounded time, and would simplify a domain away, as in b / b. Automatic
differentiation libraries are large dependencies for these few operations.
"""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import hyptest.language.operations as operations
import hyptest.language.syntax as syntax
from hyptest.language.algebra import constant_value, is_odd_root
from hyptest.language.arrays import Floats, Value
from hyptest.language.operations import Operation
from hyptest.language.syntax import Node

Gradient = dict[int, Value]
"""Derivatives by the index of the parameter. Those left out are zero."""


class _Step(NamedTuple):
    slot: int
    operation: Operation
    operands: tuple[int, ...]
    varying: dict[int, int]
    """The operands that depend on a parameter: position to slot."""


class Tape:
    """Each node has a slot for its value, and the last slot is the whole tree's.

    `times` multiplies derivatives along a chain. Callers choose what numpy does about floating-point errors.
    """

    def __init__(self, tree: Node, times: Callable[[Value, Value], Value]) -> None:
        self._times = times
        self._initial: list[Value] = []
        self._parameters: dict[int, int] = {}
        self._columns: dict[int, str] = {}
        self._steps: list[_Step] = []
        self._varying: set[int] = set()
        self._record(tree)

    def values(self, theta: Floats, data: Mapping[str, Floats]) -> list[Value]:
        values = self._initial.copy()
        for slot, index in self._parameters.items():
            values[slot] = theta[index]
        for slot, column in self._columns.items():
            values[slot] = data[column]
        for slot, operation, operands, _ in self._steps:
            values[slot] = operation.value([values[i] for i in operands])
        return values

    def adjoints(self, values: list[Value]) -> list[Value]:
        """The derivative of the whole in each slot; zero for slots that depend on no parameter."""
        adjoints: list[Value] = [0.0] * len(values)
        adjoints[-1] = np.float64(1)
        for slot, operation, operands, varying in reversed(self._steps):
            arguments = [values[i] for i in operands]
            for position, operand in varying.items():
                adjoints[operand] = self._times(adjoints[slot], operation.first[position](arguments))
        return adjoints

    def gradient(self, values: list[Value]) -> Gradient:
        adjoints = self.adjoints(values)
        gradient: Gradient = {}
        for slot, index in self._parameters.items():
            gradient[index] = gradient[index] + adjoints[slot] if index in gradient else adjoints[slot]
        return gradient

    def hessian_terms(self, values: list[Value]) -> Iterator[tuple[Value, Gradient, Gradient]]:
        """Triples (c, g, h) such that the Hessian is the sum of c (g h' + h g')."""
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
                return self._step(operations.signed_sum("-"), self._record(node.operand))
            case syntax.Sum():
                return self._step(operations.signed_sum(node.operators), *map(self._record, node.operands))
            case syntax.Product():
                slot = self._record(node.operands[0])
                for operator, operand in zip(node.operators[1:], node.operands[1:], strict=True):
                    slot = self._step(operations.binary(operator), slot, self._record(operand))
                return slot
            case syntax.Power():
                return self._power(node)
        return self._step(operations.call(node.function), *map(self._record, node.operands))

    def _power(self, node: syntax.Power) -> int:
        base = self._record(node.base)
        # Found exactly, since b^(0.1*30) must be a whole power for b < 0.
        power = constant_value(node.exponent)
        if isinstance(power, Fraction) and is_odd_root(node.exponent, power):
            return self._step(operations.odd_root(power), base)
        exponent = self._record(node.exponent) if power is None else self._slot(np.float64(power))
        return self._step(operations.binary("^"), base, exponent)

    def _slot(self, value: Value = None) -> int:
        self._initial.append(value)
        return len(self._initial) - 1

    def _step(self, operation: Operation, *operands: int) -> int:
        slot = self._slot()
        varying = {position: operand for position, operand in enumerate(operands) if operand in self._varying}
        if varying:
            self._varying.add(slot)
        self._steps.append(_Step(slot, operation, operands, varying))
        return slot
