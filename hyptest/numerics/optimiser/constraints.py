"""Equalities and inequalities that may be nonlinear."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np

from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.polyhedron import Polyhedron

# The error of a constraint's value relative to the size of its terms: some ten units in the last place.
VALUE_ROUNDING = 2e-15


class SmoothFunction(Protocol):
    """A function of the parameters with exact derivatives, NaN outside its domain."""

    @property
    def indices(self) -> tuple[int, ...]: ...

    @property
    def affine(self) -> tuple[Floats, float] | None: ...

    @property
    def is_quadratic(self) -> bool: ...

    def cases(
        self, relation: Literal["==", "<=", ">="], level: float
    ) -> "Sequence[Sequence[Condition]] | None":
        """Where `self relation level` holds, as a union of simpler sets; None if it stays whole."""

    def value(self, theta: Floats) -> float: ...

    def gradient(self, theta: Floats) -> Floats: ...

    def hessian(self, theta: Floats) -> Floats: ...

    def magnitude(self, theta: Floats) -> float: ...

    def to_cvxpy(self, parameters: Sequence[Any]) -> Any: ...


Condition = tuple[str, SmoothFunction]
"""How a function compares with zero: "==", ">=" or "!=". "domain" and "side" are ">=" at an edge or a kink,
and "implied" marks an edge that need not be imposed."""


@dataclass(frozen=True)
class Curve:
    function: SmoothFunction
    sign: float


@dataclass(frozen=True)
class Constraints:
    """Row i of `linear`, with `sign * function(x)` added to its left side where `curves` has i."""

    linear: Polyhedron
    curves: Mapping[int, Curve] = field(default_factory=dict)

    @classmethod
    def none(cls, size: int) -> "Constraints":
        return cls(Polyhedron(np.zeros((0, size)), np.zeros(0), np.zeros(0, dtype=bool)))

    @classmethod
    def holding(cls, indices: Sequence[int], point: Floats) -> "Constraints":
        """Keep these coordinates where `point` has them."""
        chosen = list(indices)
        return cls(Polyhedron(np.eye(len(point))[chosen], point[chosen], np.ones(len(chosen), dtype=bool)))

    def __len__(self) -> int:
        return len(self.linear)

    def __add__(self, other: "Constraints") -> "Constraints":
        first, second = self.linear, other.linear
        linear = Polyhedron(
            np.vstack([first.rows, second.rows]),
            np.concatenate([first.bounds, second.bounds]),
            np.concatenate([first.is_equality, second.is_equality]),
        )
        moved = {len(self) + row: curve for row, curve in other.curves.items()}
        return Constraints(linear, {**self.curves, **moved})

    @property
    def is_equality(self) -> Mask:
        return self.linear.is_equality

    @property
    def is_linear(self) -> bool:
        return not self.curves

    @property
    def linear_rows(self) -> list[int]:
        return [row for row in range(len(self)) if row not in self.curves]

    @property
    def curved_parameters(self) -> list[int]:
        return sorted({index for curve in self.curves.values() for index in curve.function.indices})

    @property
    def parameters(self) -> set[int]:
        return {*np.flatnonzero(self.linear.rows.any(axis=0)).tolist(), *self.curved_parameters}

    def values(self, point: Floats) -> Floats:
        values = self.linear.slack(point)
        for row, curve in self.curves.items():
            values[row] += curve.sign * curve.function.value(point)
        return values

    def violations(self, values: Floats) -> Floats:
        """By how much each of these values misses its constraint."""
        return np.where(self.is_equality, np.abs(values), np.maximum(-values, 0.0))

    def jacobian(self, point: Floats) -> Floats:
        rows = self.linear.rows.copy()
        for row, curve in self.curves.items():
            rows[row] += curve.sign * curve.function.gradient(point)
        return rows

    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        """The sum of each row's Hessian times its multiplier."""
        total = np.zeros((len(point), len(point)))
        for row, curve in self.curves.items():
            if multipliers[row]:
                total += multipliers[row] * curve.sign * curve.function.hessian(point)
        return total

    def rounding(self, point: Floats, jacobian: Floats) -> Floats:
        """How far from zero rounding alone can put each value."""
        sizes: Floats = np.abs(jacobian) @ np.abs(point) + np.abs(self.linear.bounds)
        for row, curve in self.curves.items():
            sizes[row] += curve.function.magnitude(point)
        return VALUE_ROUNDING * sizes

    def tangent(self, point: Floats) -> Polyhedron:
        """The constraints linearised at `point`, as constraints on the step from it."""
        return Polyhedron(self.jacobian(point), -self.values(point), self.is_equality)

    def complement(self) -> "Constraints":
        """Of one inequality: where it does not hold strictly."""
        linear = replace(self.linear, rows=-self.linear.rows, bounds=-self.linear.bounds)
        curves = {row: replace(curve, sign=-curve.sign) for row, curve in self.curves.items()}
        return Constraints(linear, curves)

    def select(self, rows: Sequence[int]) -> "Constraints":
        curves = {new: self.curves[old] for new, old in enumerate(rows) if old in self.curves}
        return Constraints(self.linear.select(rows), curves)

    def equalities(self) -> "Constraints":
        return self.select(np.flatnonzero(self.is_equality).tolist())

    def inequalities(self) -> "Constraints":
        return self.select(np.flatnonzero(~self.is_equality).tolist())

    def binding(self, rows: Sequence[int]) -> "Constraints":
        """With these rows turned into equalities."""
        is_equality = self.is_equality.copy()
        is_equality[list(rows)] = True
        return replace(self, linear=replace(self.linear, is_equality=is_equality))

    def at_values(self, values: Floats) -> "Constraints":
        """The equalities which say that `self.values(x)` is `values`."""
        return replace(self, linear=replace(self.linear.all_binding(), bounds=self.linear.bounds + values))
