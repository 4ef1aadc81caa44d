"""Parses a nonlinear regression such as `y ~ a + b*boxcox(x, lam)`, and evaluates it on columns of data."""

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
from hyptest.language.functions import PI, Floats, Numeric
from hyptest.language.names import SpellingIndex
from hyptest.language.parser import Parser
from hyptest.language.source import Source, listing
from hyptest.language.syntax import Coefficient, Identifier, Node
from hyptest.language.tokens import Vocabulary


@dataclass(frozen=True)
class Regression:
    """The response and the mean function of a regression with `size` parameters.

    In both trees, an `Identifier` is a column. Values outside the domain are NaN or infinite.
    """

    response_tree: Node
    mean_tree: Node
    size: int

    def __reduce__(self) -> tuple[type["Regression"], tuple[Node, Node, int]]:
        return Regression, (self.response_tree, self.mean_tree, self.size)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Return the names of the columns used, starting with those of the response."""
        return tuple(dict.fromkeys([*_columns(self.response_tree), *_columns(self.mean_tree)]))

    @property
    def response_text(self) -> str:
        return syntax.show(self.response_tree)

    @cached_property
    def nonlinear(self) -> frozenset[int]:
        """Return a minimal set of parameters such that, with them fixed, the mean is linear in the rest."""
        fixed, multiplied = _obstacles_to_linearity(self.mean_tree)
        linear: set[int] = set()
        for index in sorted(multiplied.keys() - fixed, key=lambda i: (len(multiplied[i] - fixed), i)):
            if not multiplied[index] & linear:
                linear.add(index)
        return frozenset(multiplied.keys() - linear)

    def response(self, data: Mapping[str, Floats]) -> Floats:
        """Return the left side for each observation."""
        with np.errstate(all="ignore"):
            values = self._values(Tape(self.response_tree, vanishing_product), np.empty(0), data)
        return np.full(self._nobs(data), values[-1])

    def mean(self, theta: Floats, data: Mapping[str, Floats]) -> Floats:
        """Return the right side for each observation, at the parameters `theta`."""
        with np.errstate(all="ignore"):
            return np.full(self._nobs(data), self._values(self._tape, theta, data)[-1])

    def jacobian(self, theta: Floats, data: Mapping[str, Floats]) -> Floats:
        """Return the derivatives of the mean: a row for each observation and a column for each parameter."""
        jacobian = np.zeros((self._nobs(data), self.size), order="F")
        with np.errstate(all="ignore"):
            values = self._values(self._tape, theta, data)
            for index, derivative in self._tape.gradient(values).items():
                jacobian[:, index] = derivative
        jacobian[np.broadcast_to(np.isnan(values[-1]), len(jacobian))] = np.nan
        return jacobian

    def curvature(self, theta: Floats, data: Mapping[str, Floats], weights: Floats) -> Floats:
        """Return the sum over observations of the weight times the Hessian of the mean."""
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
        # At x = 0, sqrt(b*x) has derivative 0 in b, though the square root's slope is infinite.
        return Tape(self.mean_tree, vanishing_product)

    def _values(self, tape: Tape, theta: Floats, data: Mapping[str, Floats]) -> list[Numeric]:
        """Run a tape on the parameters and on the columns of `data` that the regression uses."""
        columns = {name: np.asarray(data[name], dtype=float) for name in self.columns if name in data}
        return tape.values(np.asarray(theta, dtype=float), columns)

    def _nobs(self, data: Mapping[str, Floats]) -> int:
        return len(data[next((name for name in self.columns if name in data), self.columns[0])])


def parse_regression(text: str, parameters: Sequence[str], columns: Sequence[str]) -> Regression:
    """Parse `response ~ mean`, given the names of parameters and columns. Raise FormulaError if invalid."""
    try:
        return _parse(Source(text), list(parameters), [name for name in columns if isinstance(name, str)])
    except (HypothesisError, UndefinedConstant) as problem:
        raise FormulaError(str(problem)) from None


def _parse(source: Source, parameters: list[str], columns: list[str]) -> Regression:
    """Parse the regression, match each name to a parameter or column, and refuse unused parameters."""
    if "~" not in source.text:
        raise source.error("A regression needs a ~, as in y ~ a + b*x.", (0, len(source.text)))
    names = [*parameters, *columns]
    spellings = SpellingIndex(names)

    def meaning(name: Identifier) -> Node:
        """Return the parameter, the column or the constant pi that a name stands for."""
        found = spellings.find(name.text)
        if not found and name.text in PI and not any(spelling in names for spelling in PI):
            return syntax.Pi()
        if len(found) != 1:
            raise source.error(_name_problem(name.text, found, parameters, columns), name.span)
        index = found[0]
        return Coefficient(index, names[index]) if index < len(parameters) else Identifier(names[index])

    def column(name: Identifier) -> Node:
        """Return the meaning of a name on the left side, where a parameter is an error."""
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
    """Return the message for a name that matches no parameter or column, or more than one."""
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
    """Return the names of the columns in a tree."""
    return [node.text for node in syntax.walk(tree) if isinstance(node, Identifier)]


def _obstacles_to_linearity(tree: Node) -> tuple[set[int], dict[int, set[int]]]:
    """Return the parameters that enter nonlinearly, and for each parameter those that multiply it."""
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
