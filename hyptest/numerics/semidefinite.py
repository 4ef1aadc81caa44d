"""A symmetric matrix whose entries are functions of the parameters."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.ascent import Objective
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import EmptySet

# A slope below this share of its terms is what cancellation left.
CANCELLED = 1e-11
# Of a matrix scaled to order one: a smaller singular value is zero by construction.
SINGULAR = 1e-9
# The search over directions refines the best few of many.
DIRECTIONS, REFINED = 4096, 8


def loadings(rows: Floats, root: Floats) -> Floats:
    """`rows @ root`, exactly zero for a row that cannot vary."""
    product: Floats = rows @ root
    product[np.linalg.norm(product, axis=-1) <= CANCELLED * np.abs(rows) @ np.linalg.norm(root, axis=1)] = 0.0
    return product


@dataclass(frozen=True)
class MatrixFunction:
    entries: Constraints
    """Their values are the upper triangle, row by row."""
    scales: Floats
    """Row and column i are divided by `scales[i]`."""

    def __len__(self) -> int:
        return len(self.scales)

    @property
    def _positions(self) -> Integers:
        positions = np.zeros((len(self), len(self)), dtype=int)
        positions[np.triu_indices(len(self))] = range(len(self.entries))
        return np.maximum(positions, positions.T)

    @property
    def divisors(self) -> Floats:
        return np.outer(self.scales, self.scales)

    def value(self, point: Floats) -> Floats:
        return self.entries.values(point)[self._positions] / self.divisors

    def slopes(self, point: Floats) -> Floats:
        return self.entries.jacobian(point)[self._positions] / self.divisors[..., None]

    def curvature(self, point: Floats, dual: Floats) -> Floats:
        """The Hessian of the inner product with `dual`."""
        weights = np.bincount(self._positions.ravel(), (dual / self.divisors).ravel())
        return self.entries.curvature(point, weights.astype(float))

    def principal(self, rows: Sequence[int]) -> "MatrixFunction":
        chosen = self._positions[np.ix_(rows, rows)][np.triu_indices(len(rows))]
        return MatrixFunction(self.entries.select(chosen.tolist()), self.scales[list(rows)])

    def standardised(self, point: Floats, root: Floats) -> "MatrixFunction":
        """The same for D M D, with the largest standard error of an entry at 1."""
        errors = np.linalg.norm(loadings(self.slopes(point), root), axis=-1)
        sizes = np.where(errors.diagonal() > 0, errors.diagonal(), np.abs(self.value(point).diagonal()))
        scales = np.sqrt(np.where(sizes > 0, sizes, 1.0))
        largest = (errors / np.outer(scales, scales)).max() or 1.0
        return replace(self, scales=self.scales * scales * np.sqrt(largest))

    def independent_rows(self, points: Sequence[Floats]) -> list[int]:
        """The first rows that span the rest at all these points. Their principal submatrix has full rank."""
        values = [self.value(point) for point in points]
        rows: list[int] = []
        for row in range(len(self)):
            ranks = (
                np.linalg.matrix_rank(one[[*rows, row]], SINGULAR * _size(one, [*rows, row]))
                for one in values
            )
            rows += [row] if max(ranks) > len(rows) else []
        return rows


def _size(matrix: Floats, rows: list[int]) -> float:
    return max(float(np.abs(matrix[rows]).max()), 1.0)


def weakest_direction(value: Floats, slopes: Floats) -> Floats:
    """The v with the least t ratio of v'Mv, where M is `value + slopes @ z` for a standard normal z."""

    def ratios(vectors: Floats) -> Floats:
        errors = np.maximum(_std_errors(vectors, slopes), CANCELLED)
        result: Floats = np.einsum("ni,ij,nj->n", vectors, value, vectors) / errors
        return result

    return _least_on_sphere(ratios, np.linalg.eigh(value)[1].T)


def largest_std_error(slopes: Floats) -> float:
    """Of v'Mv, over all v of unit length."""
    size = float(np.abs(slopes).max()) or 1.0
    vector = _least_on_sphere(lambda vectors: -_std_errors(vectors, slopes / size), np.eye(len(slopes)))
    return float(_std_errors(vector[None], slopes)[0])


def _std_errors(vectors: Floats, slopes: Floats) -> Floats:
    squares = (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
    errors: Floats = np.linalg.norm(squares @ slopes.reshape(squares.shape[1], -1), axis=1)
    return errors


def _least_on_sphere(function: Callable[[Floats], Floats], guesses: Floats) -> Floats:
    from scipy.optimize import minimize

    size = guesses.shape[1]
    vectors = unit_rows(np.random.default_rng(0).standard_normal((DIRECTIONS, size)))[0]
    starts = [*guesses, *vectors[np.argsort(function(vectors))[:REFINED]]]
    searches = (minimize(lambda v: function(v[None] / np.linalg.norm(v))[0], start) for start in starts)
    best: Floats = min(searches, key=lambda search: search.fun).x
    return best / np.linalg.norm(best)


# MERGED: Linear matrix inequalities in standardised coordinates, and the nearest point that satisfies them.

# Of unit rows: a smaller singular value or remainder is rounding error.
DEPENDENT = 1e-9
# In standard errors: equalities that are missed by more cannot hold together.
CONSISTENT = 1e-6
# Tighter than Clarabel's default, as the point is only as accurate as the root of the gap.
ACCURACY = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


@dataclass(frozen=True)
class AffineMatrix:
    """The symmetric matrix `constant + slopes @ z`. An ordinary inequality is one of size 1."""

    constant: Floats
    slopes: Floats

    def at(self, z: Floats) -> Floats:
        return self.constant + self.slopes @ z

    def along(self, origin: Floats, directions: Floats) -> "AffineMatrix":
        return AffineMatrix(self.at(origin), self.slopes @ directions)

    @property
    def rows(self) -> Floats:
        """The slopes of the distinct entries."""
        return self.slopes[np.triu_indices(len(self.constant))]

    @property
    def values(self) -> Floats:
        return self.constant[np.triu_indices(len(self.constant))]

    @property
    def spread(self) -> float:
        """The largest standard error of an entry, or 1 if none varies."""
        return float(np.linalg.norm(self.slopes, axis=-1).max()) or 1.0


def solve_equalities(rows: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The shortest z with `values + rows @ z == 0`, and an orthonormal basis of what stays free."""
    if not len(rows):
        return np.zeros(rows.shape[1]), np.eye(rows.shape[1])
    unit, lengths = unit_rows(rows)
    needed = -values / lengths
    left, singular, right = np.linalg.svd(unit)
    rank = int(np.sum(singular > DEPENDENT))
    z = right[:rank].T @ (left[:, :rank].T @ needed / singular[:rank])
    if np.abs(unit @ z - needed).max() > CONSISTENT:
        raise EmptySet("no point satisfies the linearised restrictions")
    return z, right[rank:].T


def basis_of_slopes(pencils: Sequence[AffineMatrix]) -> Floats:
    """An orthonormal basis of the directions that move an entry.

    It follows the entries' order, so that a simulation along it is the same in any units.
    """
    basis = np.zeros((pencils[0].slopes.shape[-1], 0))
    for row in np.vstack([pencil.rows for pencil in pencils]):
        rest = row - basis @ (basis.T @ row)
        if np.linalg.norm(rest) > DEPENDENT:
            rest -= basis @ (basis.T @ rest)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def nearest_semidefinite(pencils: Sequence[AffineMatrix]) -> tuple[Floats, list[Floats]]:
    """The shortest z that makes each pencil positive semidefinite, and the multipliers of |z|^2 / 2."""
    worst = -min(np.linalg.eigvalsh(pencil.constant)[0] for pencil in pencils)
    basis = basis_of_slopes(pencils)
    if worst <= 0 or (worst < DEPENDENT and not basis.size):
        return np.zeros(len(basis)), [np.zeros_like(pencil.constant) for pencil in pencils]
    if not basis.size:
        raise EmptySet("no point satisfies the linearised restrictions")
    import cvxpy as cp

    unit = max(worst, 1.0)
    z = cp.Variable(basis.shape[1])
    constraints = [_matrix(pencil.constant / unit, pencil.slopes @ basis, z) >> 0 for pencil in pencils]
    _solve(cp.Problem(cp.Minimize(cp.sum_squares(z) / 2), constraints))
    return unit * basis @ z.value, [unit * np.atleast_2d(one.dual_value) for one in constraints]


def eigenvalue_margin(pencils: Sequence[AffineMatrix]) -> float:
    """How far above zero all the eigenvalues can be at once, up to 1."""
    least = min(float(np.linalg.eigvalsh(pencil.constant)[0]) for pencil in pencils)
    if least >= 1 or not (basis := basis_of_slopes(pencils)).size:
        return min(least, 1.0)
    import cvxpy as cp

    z, margin = cp.Variable(basis.shape[1]), cp.Variable()
    constraints = [
        _matrix(one.constant, one.slopes @ basis, z) >> margin * np.eye(len(one.constant)) for one in pencils
    ]
    _solve(cp.Problem(cp.Maximize(margin), [*constraints, margin <= 1]))
    return float(np.asarray(margin.value))


def _matrix(constant: Floats, slopes: Floats, z: Any) -> Any:
    return constant + (slopes.reshape(constant.size, -1) @ z).reshape(constant.shape, order="C")


def _solve(problem: Any) -> None:
    import cvxpy as cp

    for settings in (ACCURACY, {}):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The status says the same.
            try:
                problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
            except cp.SolverError:
                continue
        if problem.status == cp.OPTIMAL:
            return
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise EmptySet("no point satisfies the linearised restrictions")
    raise ConvergenceError("the semidefinite program could not be solved accurately")


# MERGED: A set given by equalities and positive semidefinite matrices, and the maximum of a likelihood on it.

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

    def tangent(
        self, point: Floats, root: Floats, offset: Floats
    ) -> tuple[Floats, Floats, list[AffineMatrix]]:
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
        pencils = [AffineMatrix(matrix.value(point), matrix.slopes(point)) for matrix in self.matrices]
        return (
            z,
            free,
            [AffineMatrix(one.at(offset + root @ z), loadings(one.slopes, root) @ free) for one in pencils],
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


def _apex_duals(pencils: Sequence[AffineMatrix], y: Floats) -> list[Floats]:
    rows = np.vstack([pencil.slopes.reshape(pencil.constant.size, len(y)) for pencil in pencils])
    flat = np.linalg.lstsq(rows.T, y, rcond=DEPENDENT)[0]
    parts = np.split(flat, np.cumsum([pencil.constant.size for pencil in pencils])[:-1])
    return [part.reshape(pencil.constant.shape) for part, pencil in zip(parts, pencils, strict=True)]
