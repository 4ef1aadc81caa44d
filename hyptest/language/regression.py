"""A nonlinear regression such as `y ~ a + b*boxcox(x, lam)`, evaluated on whole columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

import hyptest.language.syntax as syntax
from hyptest._names import close_names
from hyptest.errors import FormulaError, HypothesisError
from hyptest.language.algebra import Expansion, UndefinedConstant, constant_value
from hyptest.language.derivatives import Tape, vanishing_product
from hyptest.language.functions import PI, Floats, Value
from hyptest.language.names import Spellings
from hyptest.language.parser import Parser
from hyptest.language.source import Source, listing
from hyptest.language.spelling import Vocabulary
from hyptest.language.syntax import Coefficient, Identifier, Node


@dataclass(frozen=True)
class Regression:
    """In both trees, an `Identifier` is a column. Values outside the domain are NaN or infinite."""

    response_tree: Node
    mean_tree: Node
    size: int

    def __reduce__(self) -> tuple[type["Regression"], tuple[Node, Node, int]]:
        return Regression, (self.response_tree, self.mean_tree, self.size)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns used, the response's first."""
        return tuple(dict.fromkeys([*_columns(self.response_tree), *_columns(self.mean_tree)]))

    @property
    def response_text(self) -> str:
        return syntax.show(self.response_tree)

    @cached_property
    def nonlinear(self) -> frozenset[int]:
        """With these parameters fixed, the mean is linear in the rest. None of them can be spared."""
        fixed, multiplied = _obstacles_to_linearity(self.mean_tree)
        linear: set[int] = set()
        for index in sorted(multiplied.keys() - fixed, key=lambda i: (len(multiplied[i] - fixed), i)):
            if not multiplied[index] & linear:
                linear.add(index)
        return frozenset(multiplied.keys() - linear)

    def response(self, data: Mapping[str, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            values = self._values(Tape(self.response_tree, vanishing_product), np.empty(0), data)
        return np.full(self._rows(data), values[-1])

    def mean(self, theta: Floats, data: Mapping[str, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.full(self._rows(data), self._values(self._tape, theta, data)[-1])

    def jacobian(self, theta: Floats, data: Mapping[str, Floats]) -> Floats:
        jacobian = np.zeros((self._rows(data), self.size), order="F")
        with np.errstate(all="ignore"):
            values = self._values(self._tape, theta, data)
            for index, derivative in self._tape.gradient(values).items():
                jacobian[:, index] = derivative
        jacobian[np.broadcast_to(np.isnan(values[-1]), len(jacobian))] = np.nan
        return jacobian

    def curvature(self, theta: Floats, data: Mapping[str, Floats], weights: Floats) -> Floats:
        """The sum over rows of the weight times the Hessian of the mean."""
        half = np.zeros((self.size, self.size))
        with np.errstate(all="ignore"):
            values = self._values(self._tape, theta, data)
            if np.isnan(values[-1]).any():
                return half + np.nan
            for scale, left, right in self._tape.hessian_terms(values):
                weighted = vanishing_product(np.asarray(weights, dtype=float), scale)
                for i, g in left.items():
                    row = vanishing_product(weighted, g)
                    for j, h in right.items():
                        half[i, j] += vanishing_product(row, h).sum()
            return half + half.T

    @cached_property
    def _tape(self) -> Tape:
        # A row with x = 0 does not move with b in sqrt(b*x), though the square root's slope is infinite.
        return Tape(self.mean_tree, vanishing_product)

    def _values(self, tape: Tape, theta: Floats, data: Mapping[str, Floats]) -> list[Value]:
        columns = {name: np.asarray(data[name], dtype=float) for name in self.columns if name in data}
        return tape.values(np.asarray(theta, dtype=float), columns)

    def _rows(self, data: Mapping[str, Floats]) -> int:
        return len(data[next((name for name in self.columns if name in data), self.columns[0])])


def parse_regression(text: str, parameters: Sequence[str], columns: Sequence[str]) -> Regression:
    """Read `response ~ mean`. Raises FormulaError for what cannot be read."""
    try:
        return _read(Source(text), list(parameters), [name for name in columns if isinstance(name, str)])
    except (HypothesisError, UndefinedConstant) as problem:
        raise FormulaError(str(problem)) from None


def _read(source: Source, parameters: list[str], columns: list[str]) -> Regression:
    if "~" not in source.text:
        raise source.error("A regression needs a ~, as in y ~ a + b*x.", (0, len(source.text)))
    names = [*parameters, *columns]
    spellings = Spellings(names)

    def meaning(name: Identifier) -> Node:
        found = spellings.find(name.text)
        if not found and name.text in PI and not any(spelling in names for spelling in PI):
            return syntax.Pi()
        if len(found) != 1:
            raise source.error(_name_problem(name.text, found, parameters, columns), name.span)
        index = found[0]
        return Coefficient(index, names[index]) if index < len(parameters) else Identifier(names[index])

    def column(name: Identifier) -> Node:
        if isinstance(node := meaning(name), Coefficient):
            message = (
                f"The left side may use only columns, and {name.text} is a parameter. Move it to the right."
            )
            raise source.error(message, name.span)
        return node

    parser = Parser(source, Vocabulary(names), vectors=False)
    response = syntax.substitute(parser.expression(until="~"), column)
    mean = syntax.substitute(parser.expression(), meaning)
    if not _columns(response):
        raise source.error(
            "The left side uses no column. Put the response there.", (0, source.text.index("~"))
        )
    used = syntax.parameter_indices(mean)
    if unused := [name for index, name in enumerate(parameters) if index not in used]:
        raise FormulaError(
            f"The formula does not use {listing(unused)}. Use each key of start, or remove it."
        )
    for tree in (response, mean):
        Expansion(tree)  # Refuses undefined constants, such as 1/0.
    return Regression(response, mean, len(parameters))


def _name_problem(text: str, found: list[int], parameters: list[str], columns: list[str]) -> str:
    if not found:
        close = close_names(text, [*parameters, *columns], most=1)
        return (
            f"{text} is neither a parameter nor a column. {f'Did you mean {close[0]}? ' if close else ''}"
            f"If it is a parameter, give it a value in start. The columns are {listing(columns)}."
        )
    if found[0] < len(parameters) <= found[-1]:
        return f"{text} is both a parameter and a column. Give the parameter another name."
    return f"{text} fits {len(found)} names that are spelt alike. Rename all but one."


def _columns(tree: Node) -> list[str]:
    return [node.text for node in syntax.walk(tree) if isinstance(node, Identifier)]


def _obstacles_to_linearity(tree: Node) -> tuple[set[int], dict[int, set[int]]]:
    """The parameters that can never be linear, and for each parameter those that it multiplies."""
    fixed: set[int] = set()
    multiplied: dict[int, set[int]] = {index: set() for index in syntax.parameter_indices(tree)}
    for node in syntax.walk(tree):
        if isinstance(node, syntax.Call) or (
            isinstance(node, syntax.Power) and constant_value(node.exponent) != 1
        ):
            fixed |= syntax.parameter_indices(node)
        elif isinstance(node, syntax.Product):
            factors = [syntax.parameter_indices(operand) for operand in node.operands]
            fixed.update(*(f for operator, f in zip(node.operators, factors, strict=True) if operator == "/"))
            for left, right in combinations(filter(None, factors), 2):
                fixed |= left & right
                for index in left:
                    multiplied[index] |= right
                for index in right:
                    multiplied[index] |= left
    return fixed, multiplied
