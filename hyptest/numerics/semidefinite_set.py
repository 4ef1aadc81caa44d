"""A set given by equalities and positive semidefinite matrices, and the maximum of a likelihood on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.matrix_function import MatrixFunction, loadings
from hyptest.numerics.optimiser.ascent import Objective
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.semidefinite import DEPENDENT, Pencil, nearest_semidefinite, solve_equalities

# In standard errors. After a step this short, the objective is exact to about its square.
CONVERGED = 1e-5
# A step this short is taken whole: the merit function is then mostly the solver's error.
TRUSTED = 1e-3
MOST_STEPS, MOST_HALVINGS = 100, 30
# The least curvature of a step's model, as a share of the information.
LEAST_CURVATURE = 0.05


@dataclass(frozen=True)
class ConicStep:
    z: Floats
    duals: list[Floats]
    """For each matrix."""
    multipliers: Floats
    """For each equality."""


@dataclass(frozen=True)
class SemidefiniteSet:
    equalities: Constraints
    matrices: tuple[MatrixFunction, ...]
    """Each is positive semidefinite. An ordinary inequality is one of size 1."""

    @property
    def is_linear(self) -> bool:
        return self.equalities.is_linear and all(matrix.entries.is_linear for matrix in self.matrices)

    def jacobian(self, point: Floats) -> Floats:
        parts = (self.equalities, *(matrix.entries for matrix in self.matrices))
        return np.vstack([part.jacobian(point) for part in parts])

    def violation(self, point: Floats, lengths: Floats, at_apex: bool) -> float:
        """Roughly in standard errors, of which `lengths` holds the equalities'."""
        values = [matrix.value(point) for matrix in self.matrices]
        if not all(np.isfinite(value).all() for value in values):
            return np.inf
        eigenvalues = np.concatenate([np.linalg.eigvalsh(value) for value in values])
        missed = np.abs(eigenvalues) if at_apex else np.maximum(-eigenvalues, 0.0)
        return float(missed.sum() + np.abs(self.equalities.values(point) / lengths).sum())

    def tangent(self, point: Floats, root: Floats, offset: Floats) -> tuple[Floats, Floats, list[Pencil]]:
        """Linearised at `point`, for the move `offset + root @ z`.

        The equalities hold where z is the first result plus the second times y. The pencils are in y.
        """
        with np.errstate(all="ignore"):
            if not (
                np.isfinite(self.jacobian(point)).all() and self.violation(point, np.ones(1), True) < np.inf
            ):
                raise ConvergenceError("a restriction is undefined where it must be evaluated")
        rows = self.equalities.jacobian(point)
        z, free = solve_equalities(loadings(rows, root), self.equalities.values(point) + rows @ offset)
        pencils = [Pencil(matrix.value(point), matrix.slopes(point)) for matrix in self.matrices]
        return (
            z,
            free,
            [Pencil(one.at(offset + root @ z), loadings(one.slopes, root) @ free) for one in pencils],
        )

    def nearest(self, point: Floats, root: Floats, offset: Floats, at_apex: bool) -> ConicStep:
        """The shortest such z in the linearised set, or with every matrix zero."""
        z, free, pencils = self.tangent(point, root, offset)
        if at_apex:
            rows = np.vstack([pencil.rows for pencil in pencils])
            rows[np.linalg.norm(rows, axis=1) < DEPENDENT] = 0.0
            y = solve_equalities(rows, np.concatenate([pencil.values for pencil in pencils]))[0]
            duals = _apex_duals(pencils, y)
        else:
            y, duals = nearest_semidefinite(pencils)
        z = z + free @ y
        pull = sum(
            np.tensordot(dual, one.slopes(point), 2) for dual, one in zip(duals, self.matrices, strict=True)
        )
        rows = loadings(self.equalities.jacobian(point), root)
        lengths = _lengths(rows)
        shares = np.linalg.lstsq(rows.T / lengths, z - pull @ root, rcond=DEPENDENT)[0]
        return ConicStep(z, duals, shares / lengths)

    def curvature(self, point: Floats, step: ConicStep) -> Floats:
        total = self.equalities.curvature(point, step.multipliers)
        for matrix, dual in zip(self.matrices, step.duals, strict=True):
            total += matrix.curvature(point, dual)
        return total

    def maximise(
        self, objective: Objective, start: Floats, at_apex: bool = False
    ) -> tuple[Floats, ConicStep]:
        """A local maximum by sequential semidefinite programming, and the last step, for its multipliers."""
        point, step, penalty = start, None, 0.0
        for _ in range(MOST_STEPS):
            root = self._newton_root(objective, point, step)
            ascent = root @ (root.T @ objective.score(point))
            step = self.nearest(point, root, ascent, at_apex)
            move = ascent + root @ step.z
            length = np.linalg.norm(root.T @ objective.score(point) + step.z)
            if length < CONVERGED:
                return point + move, step
            lengths = _lengths(loadings(self.equalities.jacobian(point), root))
            prices = [np.abs(step.multipliers * lengths), *(np.linalg.eigvalsh(dual) for dual in step.duals)]
            penalty = max(penalty / 2, 2 * np.abs(np.concatenate(prices)).max())
            share = (
                1.0 if length < TRUSTED else self._share(objective, point, move, penalty, lengths, at_apex)
            )
            point = point + share * move
        raise ConvergenceError("the search under the matrix restriction did not converge")

    def _newton_root(self, objective: Objective, point: Floats, last: ConicStep | None) -> Floats:
        """Of the inverse Hessian of the Lagrangian, made positive definite."""
        root = objective.metric(point)
        hessian = objective.hessian_along(point, root)
        if last is not None:
            hessian = hessian + root.T @ self.curvature(point, last) @ root
        if not np.isfinite(hessian).all():
            return root
        values, vectors = np.linalg.eigh(-hessian)
        newton: Floats = root @ vectors / np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))
        return newton

    def _share(
        self,
        objective: Objective,
        point: Floats,
        move: Floats,
        penalty: float,
        lengths: Floats,
        at_apex: bool,
    ) -> float:
        def merit(share: float) -> float:
            with np.errstate(all="ignore"):
                trial = point + share * move
                return objective.objective(trial) - penalty * self.violation(trial, lengths, at_apex)

        here = merit(0.0)
        for share in 0.5 ** np.arange(MOST_HALVINGS):
            if merit(share) > here:
                return float(share)
        raise ConvergenceError("the search under the matrix restriction made no progress")


def _lengths(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > 0, lengths, 1.0)


def _apex_duals(pencils: Sequence[Pencil], y: Floats) -> list[Floats]:
    rows = np.vstack([pencil.slopes.reshape(pencil.constant.size, len(y)) for pencil in pencils])
    flat = np.linalg.lstsq(rows.T, y, rcond=DEPENDENT)[0]
    parts = np.split(flat, np.cumsum([pencil.constant.size for pencil in pencils])[:-1])
    return [part.reshape(pencil.constant.shape) for part, pencil in zip(parts, pencils, strict=True)]
