"""Constraints in another form: after the substitution x = offset + matrix @ b, or as their tangents."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Condition, Constraints, SmoothFunction


def substituted(constraints: Constraints, matrix: Floats, offset: Floats) -> Constraints:
    """Return the constraints on b under which `offset + matrix @ b` satisfies these constraints."""
    linear = constraints.linear
    curves = {
        row: replace(curve, function=_Composite(curve.function, matrix, offset))
        for row, curve in constraints.curves.items()
    }
    rows, bounds = linear.rows @ matrix, linear.bounds - linear.rows @ offset
    return Constraints(replace(linear, rows=rows, bounds=bounds), curves)


def tangents(constraints: Constraints, point: Floats) -> Constraints:
    """Return the constraints linearised at `point`, as constraints on the parameters and not on a step."""
    if constraints.is_linear:
        return constraints
    on_step = constraints.tangent(point)
    if not (np.isfinite(on_step.rows).all() and np.isfinite(on_step.bounds).all()):
        raise CovarianceError("a restriction has no derivative at the restricted estimate")
    return Constraints(replace(on_step, bounds=on_step.bounds + on_step.rows @ point))


@dataclass(frozen=True, eq=False)
class _Composite:
    """The `SmoothFunction` that takes b to `outer(offset + matrix @ b)`."""

    outer: SmoothFunction
    matrix: Floats
    offset: Floats

    def _inner(self, point: Floats) -> Floats:
        return self.offset + self.matrix @ point

    @property
    def indices(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.matrix[list(self.outer.indices)].any(axis=0)).tolist())

    @property
    def affine(self) -> tuple[Floats, float] | None:
        if (affine := self.outer.affine) is None:
            return None
        row, constant = affine
        return row @ self.matrix, float(constant + row @ self.offset)

    @property
    def is_quadratic(self) -> bool:
        return self.outer.is_quadratic

    def cases(self, relation: Literal["==", "<=", ">="], level: float) -> list[list[Condition]] | None:
        if (cases := self.outer.cases(relation, level)) is None:
            return None
        return [[(kind, replace(self, outer=function)) for kind, function in case] for case in cases]

    def value(self, theta: Floats) -> float:
        return self.outer.value(self._inner(theta))

    def gradient(self, theta: Floats) -> Floats:
        return self.outer.gradient(self._inner(theta)) @ self.matrix

    def hessian(self, theta: Floats) -> Floats:
        return self.matrix.T @ self.outer.hessian(self._inner(theta)) @ self.matrix

    def magnitude(self, theta: Floats) -> float:
        inner = self._inner(theta)
        terms = np.abs(self.offset) + np.abs(self.matrix) @ np.abs(theta)
        return self.outer.magnitude(inner) + float(np.abs(np.nan_to_num(self.outer.gradient(inner))) @ terms)

    def to_cvxpy(self, parameters: Sequence[Any]) -> Any:
        inner = [
            sum(
                (float(row[column]) * parameters[column] for column in np.flatnonzero(row).tolist()),
                float(constant),
            )
            for row, constant in zip(self.matrix, self.offset, strict=True)
        ]
        return self.outer.to_cvxpy(inner)
