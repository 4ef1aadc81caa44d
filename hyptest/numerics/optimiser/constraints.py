"""Equality and inequality constraints that may be nonlinear, and their splitting into simpler pieces.

A nonlinear constraint is often a union of pieces that are easier to search: a * b == 0 is a == 0 or b == 0.
The borders of the pieces are its poles (zero denominators), the ends of its domain, and its kinks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np

from hyptest.numerics.arrays import Floats, Mask, zero_unless_finite
from hyptest.numerics.projection import Polyhedron

# The error of a constraint's value relative to the size of its terms: some ten units in the last place.
VALUE_ROUNDING = 2e-15

# A function counts as zero within ON_BORDER standard errors plus BORDER_ROUNDING times the size of its terms.
# Each is ten times what a search allows a constraint.
ON_BORDER = 1e-11
BORDER_ROUNDING = 2e-14


class SmoothFunction(Protocol):
    """A function of the parameters that has exact derivatives, and is NaN outside its domain."""

    @property
    def indices(self) -> tuple[int, ...]:
        """The positions of the parameters that the function uses."""

    @property
    def affine(self) -> tuple[Floats, float] | None:
        """The coefficients and the constant if the function is linear, and otherwise None."""

    @property
    def is_quadratic(self) -> bool: ...

    def cases(
        self, relation: Literal["==", "<=", ">="], level: float
    ) -> "Sequence[Sequence[Condition]] | None":
        """Split the set where `self relation level` holds into a union of simpler sets, or return None.

        Each set is a list of conditions that hold together.
        """

    def value(self, theta: Floats) -> float: ...

    def gradient(self, theta: Floats) -> Floats: ...

    def hessian(self, theta: Floats) -> Floats: ...

    def magnitude(self, theta: Floats) -> float:
        """Return the size of the terms that make up the value, which sets its rounding error."""

    def to_cvxpy(self, parameters: Sequence[Any]) -> Any:
        """Return the function as a cvxpy expression in these parameters, or None if it has no such form."""


Condition = tuple[str, SmoothFunction]
"""A kind of comparison with zero, and the function that is compared.

The kinds are "==", ">=" and "!=", and three variants of ">=": "domain" for the end of a domain, "side" for
one side of a kink, and "implied" for the end of a domain that need not be imposed.
"""


@dataclass(frozen=True)
class NonlinearTerm:
    """The term `sign * function(x)` on the left side of a constraint."""

    function: SmoothFunction
    sign: float


@dataclass(frozen=True)
class Constraints:
    """Equalities and inequalities on the parameters, each with a value that must be == 0 or >= 0.

    The value of constraint i is the slack of row i of `linear`, plus the nonlinear term `curves[i]` if there
    is one. Adding two sets of constraints gives one that has both.
    """

    linear: Polyhedron
    curves: Mapping[int, NonlinearTerm] = field(default_factory=dict)

    @classmethod
    def none(cls, size: int) -> "Constraints":
        """Return an empty set of constraints on `size` parameters."""
        return cls(Polyhedron(np.zeros((0, size)), np.zeros(0), np.zeros(0, dtype=bool)))

    @classmethod
    def holding(cls, indices: Sequence[int], point: Floats) -> "Constraints":
        """Return the equalities that fix the parameters numbered `indices` at their values in `point`."""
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
        """The positions of the constraints that are linear."""
        return [row for row in range(len(self)) if row not in self.curves]

    @property
    def curved_parameters(self) -> list[int]:
        """The positions of the parameters that appear in a nonlinear term."""
        return sorted({index for curve in self.curves.values() for index in curve.function.indices})

    @property
    def parameters(self) -> set[int]:
        """The positions of the parameters that appear in any constraint."""
        return {*np.flatnonzero(self.linear.rows.any(axis=0)).tolist(), *self.curved_parameters}

    def values(self, point: Floats) -> Floats:
        """Return each constraint's value at the point: its left side minus its right side."""
        values = self.linear.slack(point)
        for row, curve in self.curves.items():
            values[row] += curve.sign * curve.function.value(point)
        return values

    def violations(self, values: Floats) -> Floats:
        """Return by how much each of these values misses its constraint, which is 0 if it holds."""
        return np.where(self.is_equality, np.abs(values), np.maximum(-values, 0.0))

    def jacobian(self, point: Floats) -> Floats:
        """Return the constraints' gradients at the point, one row for each."""
        rows = self.linear.rows.copy()
        for row, curve in self.curves.items():
            rows[row] += curve.sign * curve.function.gradient(point)
        return rows

    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        """Return the sum of the constraints' Hessians, each times its multiplier."""
        total = np.zeros((len(point), len(point)))
        for row, curve in self.curves.items():
            if multipliers[row]:
                total += multipliers[row] * curve.sign * curve.function.hessian(point)
        return total

    def rounding(self, point: Floats, jacobian: Floats) -> Floats:
        """Return how far from zero rounding error alone could put each constraint's value."""
        sizes: Floats = np.abs(jacobian) @ np.abs(point) + np.abs(self.linear.bounds)
        for row, curve in self.curves.items():
            sizes[row] += curve.function.magnitude(point)
        return VALUE_ROUNDING * sizes

    def tangent(self, point: Floats) -> Polyhedron:
        """Return the constraints linearised at `point`, as restrictions on the step from it."""
        return Polyhedron(self.jacobian(point), -self.values(point), self.is_equality)

    def complement(self) -> "Constraints":
        """Return the reverse of a single inequality: g(x) <= 0 in place of g(x) >= 0."""
        linear = replace(self.linear, rows=-self.linear.rows, bounds=-self.linear.bounds)
        curves = {row: replace(curve, sign=-curve.sign) for row, curve in self.curves.items()}
        return Constraints(linear, curves)

    def select(self, rows: Sequence[int]) -> "Constraints":
        """Return only the constraints at these positions."""
        curves = {new: self.curves[old] for new, old in enumerate(rows) if old in self.curves}
        return Constraints(self.linear.select(rows), curves)

    def equalities(self) -> "Constraints":
        return self.select(np.flatnonzero(self.is_equality).tolist())

    def inequalities(self) -> "Constraints":
        return self.select(np.flatnonzero(~self.is_equality).tolist())

    def binding(self, rows: Sequence[int]) -> "Constraints":
        """Return the constraints with those at these positions turned into equalities."""
        is_equality = self.is_equality.copy()
        is_equality[list(rows)] = True
        return replace(self, linear=replace(self.linear, is_equality=is_equality))

    def at_values(self, values: Floats) -> "Constraints":
        """Return the equalities which say that `self.values(x)` equals `values`."""
        return replace(self, linear=replace(self.linear.all_binding(), bounds=self.linear.bounds + values))


@dataclass(frozen=True)
class Piece:
    """One of the closed sets whose union is a nonlinear constraint.

    The original constraint is undefined where one of `poles` is zero. Adding two pieces intersects them.
    """

    constraints: Constraints
    poles: tuple[SmoothFunction, ...] = ()

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(self.constraints + other.constraints, self.poles + other.poles)


def pieces_of(constraints: Constraints, row: int) -> list[Piece] | None:
    """Return the pieces whose union is one constraint, or None if it is linear or cannot be split."""
    cases = _cases(constraints, row)
    return None if cases is None else [_piece(case, constraints.linear.rows.shape[1]) for case in cases]


def always_holds(constraints: Constraints, row: int) -> bool:
    """Return whether one constraint holds wherever it is defined."""
    return any(all(kind == "!=" for kind, _ in case) for case in _cases(constraints, row) or ())


def _cases(constraints: Constraints, row: int) -> Sequence[Sequence[Condition]] | None:
    """Return the conditions that define each piece of one constraint, or None if it cannot be split."""
    curve = constraints.curves.get(row)
    if curve is None or constraints.linear.rows[row].any():
        return None
    level = float(curve.sign * constraints.linear.bounds[row])
    if constraints.is_equality[row]:
        return curve.function.cases("==", level)
    return curve.function.cases(">=" if curve.sign > 0 else "<=", level)


def _imposed(case: Sequence[Condition]) -> list[Condition]:
    """Return the conditions that a search must impose: all but poles and implied ends of a domain."""
    return [(kind, function) for kind, function in case if kind not in ("!=", "implied")]


def _piece(case: Sequence[Condition], size: int) -> Piece:
    """Build the piece on which all these conditions hold, for `size` parameters."""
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
    """Return whether the function is zero at the point, to the accuracy of a search."""
    gradient = zero_unless_finite(function.gradient(point))
    near = ON_BORDER * np.linalg.norm(gradient @ root) + BORDER_ROUNDING * function.magnitude(point)
    return not abs(function.value(point)) > near


def on_edge(constraints: Constraints, row: int, point: Floats, root: Floats) -> bool:
    """Return whether the point is at a pole of constraint `row`, or at the end of its domain."""
    return _touches(constraints, row, point, root, ("!=", "domain", "implied"))


def on_kink(constraints: Constraints, row: int, point: Floats, root: Floats) -> bool:
    """Return whether the argument of an abs() in one constraint is zero at the point."""
    return _touches(constraints, row, point, root, ("side",))


def _touches(constraints: Constraints, row: int, point: Floats, root: Floats, kinds: Sequence[str]) -> bool:
    """Return whether the point is on a border of one of these kinds, in any piece of the constraint."""
    borders = {
        function for case in _cases(constraints, row) or () for kind, function in case if kind in kinds
    }
    return any(vanishes(function, point, root) for function in borders)


def border_at(constraints: Constraints, row: int, point: Floats, root: Floats) -> Constraints | None:
    """Return smooth constraints that describe the boundary of constraint `row` at the point, or None.

    They are the binding conditions of the first piece that contains the point and has finite gradients there.
    """
    for case in _cases(constraints, row) or ():
        binding = [condition for condition in _imposed(case) if vanishes(condition[1], point, root)]
        slack = [condition for condition in _imposed(case) if condition not in binding]
        if binding and all(kind != "==" and function.value(point) > 0 for kind, function in slack):
            border = _piece(binding, len(point)).constraints
            if np.isfinite(border.jacobian(point)).all():
                return border
    return None
