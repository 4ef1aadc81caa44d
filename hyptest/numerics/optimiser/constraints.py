"""Equalities and inequalities that may be nonlinear."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np

from hyptest.numerics.arrays import Floats, Mask, zero_unless_finite
from hyptest.numerics.projection import Polyhedron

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
class NonlinearTerm:
    function: SmoothFunction
    sign: float


@dataclass(frozen=True)
class Constraints:
    """Row i of `linear`, with `sign * function(x)` added to its left side where `curves` has i."""

    linear: Polyhedron
    curves: Mapping[int, NonlinearTerm] = field(default_factory=dict)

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


# MERGED: A nonlinear constraint as a union of simpler pieces, and what happens at their borders.

# A function is zero within so many standard errors, plus this share of the size of its terms. Each is ten
# times what a search allows a constraint.
ON_BORDER = 1e-11
BORDER_ROUNDING = 2e-14


@dataclass(frozen=True)
class Piece:
    """A closed set. The constraint that it comes from is undefined where one of `poles` is zero."""

    constraints: Constraints
    poles: tuple[SmoothFunction, ...] = ()

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(self.constraints + other.constraints, self.poles + other.poles)


def pieces_of(constraints: Constraints, row: int) -> list[Piece] | None:
    """The pieces of one row; None if it is linear or stays whole."""
    cases = _cases(constraints, row)
    return None if cases is None else [_piece(case, constraints.linear.rows.shape[1]) for case in cases]


def always_holds(constraints: Constraints, row: int) -> bool:
    """Whether the row holds everywhere but at its poles."""
    return any(all(kind == "!=" for kind, _ in case) for case in _cases(constraints, row) or ())


def _cases(constraints: Constraints, row: int) -> Sequence[Sequence[Condition]] | None:
    curve = constraints.curves.get(row)
    if curve is None or constraints.linear.rows[row].any():
        return None
    level = float(curve.sign * constraints.linear.bounds[row])
    if constraints.is_equality[row]:
        return curve.function.cases("==", level)
    return curve.function.cases(">=" if curve.sign > 0 else "<=", level)


def _imposed(case: Sequence[Condition]) -> list[Condition]:
    return [(kind, function) for kind, function in case if kind not in ("!=", "implied")]


def _piece(case: Sequence[Condition], size: int) -> Piece:
    imposed = _imposed(case)
    rows, bounds, curves = np.zeros((len(imposed), size)), np.zeros(len(imposed)), {}
    for row, (_, function) in enumerate(imposed):
        if (affine := function.affine) is None:
            curves[row] = NonlinearTerm(function, 1.0)
        else:
            # Without rounding, to a size whose square cannot overflow.
            scale = np.ldexp(1.0, -np.frexp(np.abs(affine[0]).max())[1])
            rows[row], bounds[row] = scale * affine[0], -scale * affine[1]
    is_equality = np.array([kind == "==" for kind, _ in imposed], dtype=bool)
    poles = tuple(function for kind, function in case if kind == "!=")
    return Piece(Constraints(Polyhedron(rows, bounds, is_equality), curves), poles)


def vanishes(function: SmoothFunction, point: Floats, root: Floats) -> bool:
    """Whether the function is zero here, to the accuracy with which a search meets a constraint."""
    gradient = zero_unless_finite(function.gradient(point))
    near = ON_BORDER * np.linalg.norm(gradient @ root) + BORDER_ROUNDING * function.magnitude(point)
    return not abs(function.value(point)) > near


def on_edge(constraints: Constraints, row: int, point: Floats, root: Floats) -> bool:
    """Whether the point is at a pole of the row, or where its domain ends."""
    return _touches(constraints, row, point, root, ("!=", "domain", "implied"))


def on_kink(constraints: Constraints, row: int, point: Floats, root: Floats) -> bool:
    """Whether the argument of an abs() in the row is zero."""
    return _touches(constraints, row, point, root, ("side",))


def _touches(constraints: Constraints, row: int, point: Floats, root: Floats, kinds: Sequence[str]) -> bool:
    borders = {
        function for case in _cases(constraints, row) or () for kind, function in case if kind in kinds
    }
    return any(vanishes(function, point, root) for function in borders)


def border_at(constraints: Constraints, row: int, point: Floats, root: Floats) -> Constraints | None:
    """What binds in the first piece of the row that has the point on its border, and a slope there."""
    for case in _cases(constraints, row) or ():
        binding = [condition for condition in _imposed(case) if vanishes(condition[1], point, root)]
        slack = [condition for condition in _imposed(case) if condition not in binding]
        if binding and all(kind != "==" and function.value(point) > 0 for kind, function in slack):
            border = _piece(binding, len(point)).constraints
            if np.isfinite(border.jacobian(point)).all():
                return border
    return None
