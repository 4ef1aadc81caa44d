"""A nonlinear constraint as a union of simpler pieces, and what happens at their borders."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.optimiser.constraints import Condition, Constraints, Curve, SmoothFunction
from hyptest.numerics.polyhedron import Polyhedron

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
            curves[row] = Curve(function, 1.0)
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
