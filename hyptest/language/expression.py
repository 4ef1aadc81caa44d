"""A scalar function of the parameters, with its exact derivatives."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from math import isfinite, isnan, nan
from operator import mul
from typing import Any, cast

import numpy as np

import hyptest.language.convex as convex
import hyptest.language.syntax as syntax
from hyptest.language.algebra import Expansion, UndefinedConstant
from hyptest.language.cases import Kind, cases_of
from hyptest.language.derivatives import Tape
from hyptest.language.functions import Floats, Numeric

_MOST_LOOPED = 30
"""An outer product of up to this many entries is added in a loop, which then beats numpy's indexing."""


class Expression:
    """A function of `size` parameters, given by a bound syntax tree. It uses those at `indices`.

    Outside its domain, the value and derivatives are NaN or infinite, with no exception or warning.
    """

    def __init__(self, tree: syntax.Node, size: int) -> None:
        self.tree = tree
        self.size = size
        self._expansion = Expansion(tree)
        factors = {factor for monomial in self._expansion.terms for factor in monomial}
        if factors and (min(factors) < 0 or not self._expansion.always_defined):
            factors = syntax.parameter_indices(tree)
        self.indices = tuple(sorted(factors))
        self._last: tuple[bytes | None, list[Numeric]] = (None, [])

    def __reduce__(self) -> tuple[type["Expression"], tuple[syntax.Node, int]]:
        return Expression, (self.tree, self.size)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and (self.tree, self.size) == (other.tree, other.size)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.tree, self.size))

    def __repr__(self) -> str:
        return f"Expression({syntax.show(self.tree)!r})"

    @cached_property
    def affine(self) -> tuple[Floats, float] | None:
        """Return (row, constant) if the value is `row @ theta + constant` everywhere, and None otherwise."""
        if not self._expansion.is_polynomial(1):
            return None
        terms = self._expansion.terms
        row = np.zeros(self.size)
        row[list(self.indices)] = [float(terms[(index,)]) for index in self.indices]
        row.flags.writeable = False
        return row, float(terms.get((), 0))

    @property
    def is_quadratic(self) -> bool:
        """Return whether the function is a polynomial of degree two or less."""
        return self._expansion.is_polynomial(2)

    def cases(self, relation: syntax.Relation, level: float) -> "ExpressionCases | None":
        """Return simpler cases whose union is where `self relation level` holds; None if there is no gain."""
        return _cases(self, relation, level)

    def value(self, theta: Floats) -> float:
        if self.affine:
            with np.errstate(all="ignore"):
                return float(self._affine_terms(self.affine[0], theta).sum() + self.affine[1])
        return float(self._values(theta)[-1])

    def gradient(self, theta: Floats) -> Floats:
        if self.affine:
            return self.affine[0].copy()
        values, gradient = self._values(theta), np.zeros(self.size)
        with np.errstate(all="ignore"):
            for index, derivative in self._tape.gradient(values).items():
                gradient[index] = nan if isnan(values[-1]) else derivative
        return gradient

    def hessian(self, theta: Floats) -> Floats:
        half = np.zeros((self.size, self.size))
        if self.affine:
            return half
        values = self._values(theta)
        if isnan(values[-1]):
            half[np.ix_(self.indices, self.indices)] = nan
            return half
        with np.errstate(all="ignore"):
            for weight, left, right in self._tape.hessian_terms(values):
                if len(left) * len(right) > _MOST_LOOPED:
                    outer = np.outer(list(left.values()), list(right.values()))
                    half[np.ix_(list(left), list(right))] += weight * outer
                    continue
                for i, g in left.items():
                    for j, h in right.items():
                        half[i, j] += weight * g * h
            return half + half.T

    def magnitude(self, theta: Floats) -> float:
        """Return a scale for rounding error: the error in the value is about 1e-16 times it.

        It is the sum, over intermediate results, of |result times the function's derivative in that result|.
        """
        with np.errstate(all="ignore"):
            if self.affine:
                return float(np.abs(self._affine_terms(self.affine[0], theta)).sum() + abs(self.affine[1]))
            values = self._values(theta)
            sizes = map(abs, map(mul, values[:-1], self._tape.adjoints(values)))
            # An infinite slope, as of sqrt at zero, must not make every point look feasible.
            return float(abs(values[-1]) + sum(filter(isfinite, sizes)))

    def to_cvxpy(self, parameters: Sequence[Any]) -> Any | None:
        """Return the function of these cvxpy scalars, one per parameter, or None if cvxpy cannot express it.

        The result need not be convex: ask cvxpy.
        """
        return convex.translate(self.tree, parameters)

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self.tree, mul)

    @cached_property
    def _used(self) -> Any:
        """Return `indices` as an array."""
        return np.array(self.indices, dtype=np.intp)

    def _affine_terms(self, row: Floats, theta: Floats) -> Floats:
        """Return `row * theta` for the parameters that the function uses."""
        terms: Floats = row[self._used] * np.asarray(theta, dtype=float)[self._used]
        return terms

    def _values(self, theta: Floats) -> list[Numeric]:
        """Return the tape's values at `theta`, cached because a search asks several things at one point."""
        theta, last = np.asarray(theta, dtype=float), self._last
        if (key := theta.tobytes()) != last[0]:
            last = self._last = key, self._evaluate(theta)
        return last[1]

    def _evaluate(self, theta: Floats) -> list[Numeric]:
        """Run the tape at `theta`. The result is not finite if any step is undefined."""
        tape = self._tape
        try:
            with np.errstate(all="ignore", divide="raise", invalid="raise"):
                return tape.values(theta, {})
        except FloatingPointError:
            with np.errstate(all="ignore"):
                values = tape.values(theta, {})
        # A later step can hide that an earlier one was undefined, as in 1 / (1 / b) at b = 0.
        if isfinite(values[-1]):
            values[-1] = np.float64(nan)
        return values


def values_and_gradients(
    expression: Expression, parameters: Mapping[int, Floats]
) -> tuple[Floats, dict[int, Floats]]:
    """Return an expression's values and its derivatives, by parameter index, at many points at once.

    `parameters` maps each index to that parameter's values. Outside the domain, results are NaN or infinite.
    """
    tape = Tape(expression.tree, mul)
    with np.errstate(all="ignore"):
        values = tape.values(cast(Floats, parameters), {})
        gradients = tape.gradient(values)
    return values[-1], {index: np.broadcast_to(slope, values[-1].shape) for index, slope in gradients.items()}


ExpressionCases = tuple[tuple[tuple[Kind, Expression], ...], ...]
"""A union of cases, each a list of conditions that compare an expression with zero."""


# A bootstrap or simulation imposes the same restrictions thousands of times.
@lru_cache(maxsize=512)
def _cases(expression: Expression, relation: syntax.Relation, level: float) -> ExpressionCases | None:
    """Return the result of `cases_of`, with each tree as an `Expression`."""
    cases = cases_of(expression.tree, relation, level)
    if cases is None:
        return None
    try:
        parts = {tree: Expression(tree, expression.size) for case in cases for _, tree in case}
    except UndefinedConstant:
        return None
    return tuple(tuple((kind, parts[tree]) for kind, tree in case) for case in cases)
