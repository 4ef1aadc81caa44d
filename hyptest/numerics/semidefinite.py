"""Restrictions that a matrix is positive semidefinite, and the maximum of a likelihood under them.

A `MatrixFunction` is such a matrix as a function of the parameters, and a `SemidefiniteSet` is a set of such
restrictions. Linearised, each matrix is an `AffineMatrix`, for which Clarabel finds the nearest point. The
apex of the set is where every matrix is zero: the analogue of all inequalities binding.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.objective import Objective
from hyptest.numerics.projection import NO_SOLUTION, EmptySet

# A slope below this share of its terms is only rounding error.
CANCELLED = 1e-11
# In a matrix scaled to order one, a smaller singular value counts as zero.
SINGULAR = 1e-9
# The search over unit vectors tries this many at random, and refines the best few.
DIRECTIONS, REFINED = 4096, 8

# For rows of unit length, a smaller singular value or remainder is rounding error.
DEPENDENT = 1e-9
# Equalities that are missed by more standard errors than this cannot hold together.
CONSISTENT = 1e-6
# Tighter than Clarabel's default, as the point is only as accurate as the root of the gap.
ACCURACY = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}

# The search ends with a step of fewer standard errors. The objective is then exact to about its square.
CONVERGED = 1e-5
# A step this short is taken whole: the merit function is then mostly the solver's error.
TRUSTED = 1e-3
MOST_STEPS, MOST_HALVINGS = 100, 30
# The least curvature of a step's model, as a share of the information.
LEAST_CURVATURE = 0.05


def loadings(rows: Floats, root: Floats) -> Floats:
    """Return `rows @ root`, with exact zeros for a row that has no variance. `rows` may be a stack."""
    product: Floats = rows @ root
    product[np.linalg.norm(product, axis=-1) <= CANCELLED * np.abs(rows) @ np.linalg.norm(root, axis=1)] = 0.0
    return product


@dataclass(frozen=True)
class MatrixFunction:
    """A symmetric matrix whose entries are functions of the parameters."""

    entries: Constraints
    """The functions in the upper triangle, row by row."""
    scales: Floats
    """Row and column i are divided by `scales[i]`."""

    def __len__(self) -> int:
        return len(self.scales)

    @cached_property
    def _positions(self) -> Integers:
        """For each cell of the matrix, the position of its function in `entries`."""
        positions = np.zeros((len(self), len(self)), dtype=int)
        positions[np.triu_indices(len(self))] = range(len(self.entries))
        return np.maximum(positions, positions.T)

    @cached_property
    def divisors(self) -> Floats:
        """The number by which each entry is divided."""
        return np.outer(self.scales, self.scales)

    def value(self, point: Floats) -> Floats:
        """Return the scaled matrix at these parameter values."""
        return self.entries.values(point)[self._positions] / self.divisors

    def slopes(self, point: Floats) -> Floats:
        """Return the derivatives of the scaled matrix, with the parameters along the last axis."""
        return self.entries.jacobian(point)[self._positions] / self.divisors[..., None]

    def curvature(self, point: Floats, dual: Floats) -> Floats:
        """Return the Hessian of tr(dual @ M) in the parameters, where M is the scaled matrix."""
        weights = np.bincount(self._positions.ravel(), (dual / self.divisors).ravel())
        return self.entries.curvature(point, weights.astype(float))

    def principal(self, rows: Sequence[int]) -> "MatrixFunction":
        """Return the principal submatrix that has these rows and the same columns."""
        chosen = self._positions[np.ix_(rows, rows)][np.triu_indices(len(rows))]
        return MatrixFunction(self.entries.select(chosen.tolist()), self.scales[list(rows)])

    def standardised(self, point: Floats, root: Floats) -> "MatrixFunction":
        """Return the matrix with rows and columns rescaled so that an entry's largest standard error is 1."""
        errors = np.linalg.norm(loadings(self.slopes(point), root), axis=-1)
        sizes = np.where(errors.diagonal() > 0, errors.diagonal(), np.abs(self.value(point).diagonal()))
        scales = np.sqrt(np.where(sizes > 0, sizes, 1.0))
        largest = (errors / np.outer(scales, scales)).max() or 1.0
        return replace(self, scales=self.scales * scales * np.sqrt(largest))

    def independent_rows(self, points: Sequence[Floats]) -> list[int]:
        """Return the first rows that span the rest at all these points.

        Their principal submatrix has full rank.
        """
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
    """Return the largest absolute entry in these rows, or 1 if that is larger."""
    return max(float(np.abs(matrix[rows]).max()), 1.0)


def weakest_direction(value: Floats, slopes: Floats) -> Floats:
    """Return the unit vector v for which v'Mv has the smallest t ratio.

    M is `value + slopes @ z` for a standard normal z.
    """

    def ratios(vectors: Floats) -> Floats:
        errors = np.maximum(_std_errors(vectors, slopes), CANCELLED)
        result: Floats = np.einsum("ni,ij,nj->n", vectors, value, vectors) / errors
        return result

    return _least_on_sphere(ratios, np.linalg.eigh(value)[1].T)


def largest_std_error(slopes: Floats) -> float:
    """Return the largest standard error of v'Mv over unit vectors v, where M is `slopes @ z`."""
    size = float(np.abs(slopes).max()) or 1.0
    vector = _least_on_sphere(lambda vectors: -_std_errors(vectors, slopes / size), np.eye(len(slopes)))
    return float(_std_errors(vector[None], slopes)[0])


def _std_errors(vectors: Floats, slopes: Floats) -> Floats:
    """Return the standard error of v'Mv for each vector v, where M is `slopes @ z`."""
    squares = (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
    errors: Floats = np.linalg.norm(squares @ slopes.reshape(squares.shape[1], -1), axis=1)
    return errors


def _least_on_sphere(function: Callable[[Floats], Floats], guesses: Floats) -> Floats:
    """Return the unit vector that minimises the function, searching from guesses and random starts."""
    from scipy.optimize import minimize

    size = guesses.shape[1]
    vectors = unit_rows(np.random.default_rng(0).standard_normal((DIRECTIONS, size)))[0]
    starts = [*guesses, *vectors[np.argsort(function(vectors))[:REFINED]]]
    searches = (minimize(lambda v: function(v[None] / np.linalg.norm(v))[0], start) for start in starts)
    best: Floats = min(searches, key=lambda search: search.fun).x
    return best / np.linalg.norm(best)


@dataclass(frozen=True)
class AffineMatrix:
    """The symmetric matrix `constant + slopes @ z`, for a standard normal vector z.

    An ordinary inequality is such a matrix of size 1.
    """

    constant: Floats
    slopes: Floats

    def at(self, z: Floats) -> Floats:
        """Return the matrix at z."""
        return self.constant + self.slopes @ z

    @property
    def rows(self) -> Floats:
        """The slopes of the entries in the upper triangle, one row for each."""
        return self.slopes[_upper_triangle(len(self.constant))]

    @property
    def values(self) -> Floats:
        """The constants of the entries in the upper triangle."""
        return self.constant[_upper_triangle(len(self.constant))]

    @property
    def spread(self) -> float:
        """The largest standard error of an entry, or 1 if none varies."""
        return float(np.linalg.norm(self.slopes, axis=-1).max()) or 1.0


@cache
def _upper_triangle(size: int) -> tuple[Integers, ...]:
    """Return the rows and the columns of the cells in a matrix's upper triangle."""
    return np.triu_indices(size)


def solve_equalities(rows: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the shortest z with `values + rows @ z == 0`, and an orthonormal basis of the null space."""
    if not len(rows):
        return np.zeros(rows.shape[1]), np.eye(rows.shape[1])
    unit, lengths = unit_rows(rows)
    needed = -values / lengths
    left, singular, right = np.linalg.svd(unit)
    rank = int(np.sum(singular > DEPENDENT))
    z = right[:rank].T @ (left[:, :rank].T @ needed / singular[:rank])
    if np.abs(unit @ z - needed).max() > CONSISTENT:
        raise EmptySet(NO_SOLUTION)
    return z, right[rank:].T


def basis_of_slopes(matrices: Sequence[AffineMatrix]) -> Floats:
    """Return an orthonormal basis of the directions of z that change some entry of the matrices.

    It follows the order of the entries, so that a simulation along it is the same in any units.
    """
    basis = np.zeros((matrices[0].slopes.shape[-1], 0))
    for row in np.vstack([matrix.rows for matrix in matrices]):
        rest = row - basis @ (basis.T @ row)
        if np.linalg.norm(rest) > DEPENDENT:
            rest -= basis @ (basis.T @ rest)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def _nearest_semidefinite(matrices: Sequence[AffineMatrix]) -> tuple[Floats, list[Floats]]:
    """Minimise |z|^2 / 2 with each matrix positive semidefinite. Return z and the matrices' multipliers."""
    worst = -min(np.linalg.eigvalsh(matrix.constant)[0] for matrix in matrices)
    basis = basis_of_slopes(matrices)
    if worst <= 0 or (worst < DEPENDENT and not basis.size):
        return np.zeros(len(basis)), [np.zeros_like(matrix.constant) for matrix in matrices]
    if not basis.size:
        raise EmptySet(NO_SOLUTION)
    unit, size = max(worst, 1.0), basis.shape[1]
    scaled = [AffineMatrix(matrix.constant / unit, matrix.slopes @ basis) for matrix in matrices]
    z, duals = _minimise(np.eye(size), np.zeros(size), scaled)
    return unit * basis @ z, [unit * dual for dual in duals]


def eigenvalue_margin(matrices: Sequence[AffineMatrix]) -> float:
    """Return the largest t <= 1 such that some z makes every eigenvalue of every matrix at least t.

    It is positive if the matrices can all be positive definite at once.
    """
    least = min(float(np.linalg.eigvalsh(matrix.constant)[0]) for matrix in matrices)
    if least >= 1 or not (basis := basis_of_slopes(matrices)).size:
        return min(least, 1.0)
    size = basis.shape[1] + 1  # The last unknown is t.
    last = np.eye(size)[-1]
    shifted = [
        AffineMatrix(one.constant, np.dstack([one.slopes @ basis, -np.eye(len(one.constant))]))
        for one in matrices
    ]
    at_most_one = AffineMatrix(np.ones((1, 1)), -last[None, None])
    return float(_minimise(np.zeros((size, size)), -last, [*shifted, at_most_one])[0][-1])


def _minimise(
    quadratic: Floats, linear: Floats, matrices: Sequence[AffineMatrix]
) -> tuple[Floats, list[Floats]]:
    """Minimise z'Qz / 2 + c'z with each matrix positive semidefinite. Return z and the multipliers.

    Tight tolerances are tried first, and then the default ones. Clarabel is called directly, since a
    bootstrap solves thousands of these problems and cvxpy takes far longer to state one than to solve it.
    """
    import clarabel
    from scipy.sparse import csc_matrix

    sizes = [len(matrix.constant) for matrix in matrices]
    packings = [_packing(size) for size in sizes]
    pairs = list(zip(packings, matrices, strict=True))
    slopes = np.vstack([packing @ one.slopes.reshape(-1, len(linear)) for packing, one in pairs])
    constants = np.concatenate([packing @ one.constant.ravel() for packing, one in pairs])
    cones = [clarabel.PSDTriangleConeT(size) for size in sizes]
    problem = (csc_matrix(quadratic), linear, csc_matrix(-slopes), constants, cones)
    for tolerances in (ACCURACY, {}):
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, **tolerances}.items():
            setattr(settings, name, value)
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        if (status := str(solution.status)) == "Solved":
            parts = np.split(np.array(solution.z), np.cumsum([len(packing) for packing in packings])[:-1])
            duals = [(part @ _packing(n)).reshape(n, n) for part, n in zip(parts, sizes, strict=True)]
            return np.array(solution.x), duals
    if status.endswith("PrimalInfeasible"):
        raise EmptySet(NO_SOLUTION)
    raise ConvergenceError("the estimates under nsd or psd could not be computed accurately")


@cache
def _packing(size: int) -> Floats:
    """Return the orthonormal rows that turn a flattened symmetric matrix into Clarabel's packed triangle."""
    rows, columns = np.tril_indices(size)
    cells = np.zeros((len(rows), size, size))
    cells[range(len(rows)), rows, columns] = cells[range(len(rows)), columns, rows] = 1.0
    return unit_rows(cells.reshape(len(rows), -1))[0]


@dataclass(frozen=True)
class ConicStep:
    """The shortest step z into a linearised `SemidefiniteSet`, with its Lagrange multipliers."""

    z: Floats
    duals: list[Floats]
    """A matrix of multipliers for each semidefinite restriction."""
    multipliers: Floats
    """A multiplier for each equality."""


@dataclass(frozen=True)
class SemidefiniteSet:
    """The parameter values at which some equalities hold and some matrices are positive semidefinite."""

    equalities: Constraints
    matrices: tuple[MatrixFunction, ...]
    """The matrices. An ordinary inequality is a matrix of size 1."""

    @property
    def is_linear(self) -> bool:
        return self.equalities.is_linear and all(matrix.entries.is_linear for matrix in self.matrices)

    def jacobian(self, point: Floats) -> Floats:
        """Return the gradients of the equalities and then of the matrices' entries, one row for each."""
        parts = (self.equalities, *(matrix.entries for matrix in self.matrices))
        return np.vstack([part.jacobian(point) for part in parts])

    def violation(self, point: Floats, lengths: Floats, at_apex: bool) -> float:
        """Return the total amount by which the point misses the set, roughly in standard errors.

        `lengths` holds the equalities' standard errors. With `at_apex`, every matrix must be zero.
        """
        values = [matrix.value(point) for matrix in self.matrices]
        if not all(np.isfinite(value).all() for value in values):
            return np.inf
        eigenvalues = np.concatenate([np.linalg.eigvalsh(value) for value in values])
        missed = np.abs(eigenvalues) if at_apex else np.maximum(-eigenvalues, 0.0)
        return float(missed.sum() + np.abs(self.equalities.values(point) / lengths).sum())

    def tangent(
        self, point: Floats, root: Floats, offset: Floats
    ) -> tuple[Floats, Floats, list[AffineMatrix]]:
        """Linearise the set at `point`, for moves of the form `offset + root @ z`.

        Return z0, F and the matrices. The equalities hold where z = z0 + F y, and the matrices are affine in
        y.
        """
        with np.errstate(all="ignore"):
            if not (
                np.isfinite(self.jacobian(point)).all() and self.violation(point, np.ones(1), True) < np.inf
            ):
                raise ConvergenceError("a restriction is undefined where it must be evaluated")
        rows = self.equalities.jacobian(point)
        z, free = solve_equalities(loadings(rows, root), self.equalities.values(point) + rows @ offset)
        matrices = [AffineMatrix(matrix.value(point), matrix.slopes(point)) for matrix in self.matrices]
        return (
            z,
            free,
            [AffineMatrix(one.at(offset + root @ z), loadings(one.slopes, root) @ free) for one in matrices],
        )

    def nearest(self, point: Floats, root: Floats, offset: Floats, at_apex: bool) -> ConicStep:
        """Return the shortest z for which the move `offset + root @ z` reaches the linearised set.

        With `at_apex`, every matrix must become zero.
        """
        z, free, matrices = self.tangent(point, root, offset)
        if at_apex:
            rows = np.vstack([matrix.rows for matrix in matrices])
            rows[np.linalg.norm(rows, axis=1) < DEPENDENT] = 0.0
            y = solve_equalities(rows, np.concatenate([matrix.values for matrix in matrices]))[0]
            duals = _apex_duals(matrices, y)
        else:
            y, duals = _nearest_semidefinite(matrices)
        z = z + free @ y
        pull = sum(
            np.tensordot(dual, one.slopes(point), 2) for dual, one in zip(duals, self.matrices, strict=True)
        )
        rows = loadings(self.equalities.jacobian(point), root)
        lengths = _lengths(rows)
        shares = np.linalg.lstsq(rows.T / lengths, z - pull @ root, rcond=DEPENDENT)[0]
        return ConicStep(z, duals, shares / lengths)

    def curvature(self, point: Floats, step: ConicStep) -> Floats:
        """Return the sum of the restrictions' Hessians, weighted by the step's multipliers."""
        total = self.equalities.curvature(point, step.multipliers)
        for matrix, dual in zip(self.matrices, step.duals, strict=True):
            total += matrix.curvature(point, dual)
        return total

    def maximise(
        self, objective: Objective, start: Floats, at_apex: bool = False
    ) -> tuple[Floats, ConicStep]:
        """Find a local maximum on the set, by sequential semidefinite programming.

        Return the point, and the last step, which holds the multipliers.
        """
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
        """Return a root of the inverse of minus the Lagrangian's Hessian, made positive definite."""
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
        """Return the share of the move to take, halving it until the penalised objective rises."""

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
    """Return the length of each row, with 1 for a zero row so that it can be a divisor."""
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > 0, lengths, 1.0)


def _apex_duals(matrices: Sequence[AffineMatrix], y: Floats) -> list[Floats]:
    """Return the matrices' multipliers for the step y that makes every matrix zero."""
    rows = np.vstack([matrix.slopes.reshape(matrix.constant.size, len(y)) for matrix in matrices])
    flat = np.linalg.lstsq(rows.T, y, rcond=DEPENDENT)[0]
    parts = np.split(flat, np.cumsum([matrix.constant.size for matrix in matrices])[:-1])
    return [part.reshape(matrix.constant.shape) for part, matrix in zip(parts, matrices, strict=True)]
