"""Linear restrictions as a polyhedron, and the projection of a point on it in the metric of a covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyptest.errors import ConvergenceError, CovarianceError
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE, Covariance, unit_rows
from hyptest.numerics.orthant import nonnegative_least_squares


@dataclass(frozen=True)
class Polyhedron:
    """The points x with `rows @ x >= bounds`, and with `==` in the rows marked `is_equality`."""

    rows: Floats
    bounds: Floats
    is_equality: Mask

    def __len__(self) -> int:
        return len(self.bounds)

    def slack(self, point: Floats) -> Floats:
        """Return `rows @ point - bounds`, which is negative where an inequality is violated."""
        return self.rows @ point - self.bounds

    def select(self, chosen: Sequence[int] | Integers) -> "Polyhedron":
        """Return the polyhedron that has only the chosen restrictions."""
        index = np.asarray(chosen, dtype=np.intp)
        return Polyhedron(self.rows[index], self.bounds[index], self.is_equality[index])

    def all_binding(self) -> "Polyhedron":
        """Return the same restrictions with every inequality turned into an equality."""
        return Polyhedron(self.rows, self.bounds, np.ones(len(self), dtype=bool))


# A singular value of unit rows below this is rounding error: the rows are dependent.
DEPENDENT = 1e-12
# A step that misses an inequality by more than this share of its length shows that the set is empty.
SHORTFALL_TOLERANCE = 1e-7
# A shorter step counts as this long in that test, so that the tolerance does not shrink to zero.
SHORT_STEP = 1e-3
# A row this much slacker than the worst violation cannot bind, and a larger ratio could overflow.
LARGEST_RELATIVE_SLACK = 1e100
# Guesses of which rows bind, before the general method takes over.
GUESSES = 3
# A guess is solved by the normal equations, so only for a few rows that span at least this volume.
MOST_GUESSED_ROWS = 8
SMALLEST_GUESSED_VOLUME = 0.2

NO_SOLUTION = "no parameter values satisfy the restrictions' linear approximation"


class EmptySet(ConvergenceError):
    """No point was found that satisfies the constraints."""


class DeficientCovariance(CovarianceError):
    """The covariance of the restrictions is singular or indefinite."""


@dataclass(frozen=True)
class Standardised:
    """Linear restrictions on estimates x, rewritten in terms of a standard normal vector z.

    A change z moves the restrictions' values by `rows @ z`.
    """

    rows: Floats
    back: Floats
    """The matrix that turns a change in z into the change in x."""


@dataclass(frozen=True)
class ShortestStep:
    """The shortest step that satisfies linear restrictions, with its Lagrange multipliers."""

    step: Floats
    multipliers: Floats
    """They satisfy `step == rows.T @ multipliers`. That of an inequality is never negative."""


def standardise(rows: Floats, covariance: Covariance, rank: int | None = None) -> Standardised:
    """Rewrite the restrictions `rows @ x` in terms of independent standard normal variables.

    There are `rank` such variables; by default, the numerical rank of the rows. Raises `DeficientCovariance`
    if the covariance is not positive definite in those directions.
    """
    loadings, basis, middle = _row_space(rows, covariance, rank)
    if covariance.middle is None:
        return Standardised(loadings, covariance.root @ basis)
    values, vectors = _positive_part(middle, covariance.middle)
    if len(values) < len(middle):
        raise DeficientCovariance(
            f"the covariance of the restrictions has rank {len(values)}, "
            f"and the test needs rank {len(middle)}"
        )
    back = covariance.root @ (covariance.middle @ basis) @ (vectors / np.sqrt(values))
    return Standardised(loadings @ (vectors * np.sqrt(values)), back)


def projection_root(rows: Floats, covariance: Covariance) -> Floats:
    """Return a root of V R' (R V R')^+ R V, the covariance of the part of x that `rows @ x` explains.

    A projection moves x only along its columns. Only R V R' need be positive semidefinite, not V.
    """
    _, basis, middle = _row_space(rows, covariance, None)
    if covariance.middle is None:
        return covariance.root @ basis
    values, vectors = _positive_part(middle, covariance.middle)
    return covariance.root @ (covariance.middle @ basis) @ (vectors / np.sqrt(values))


def _positive_part(block: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """Return the block's positive eigenvalues and their vectors, and raise if one is negative.

    An eigenvalue counts as zero if it is rounding error on the scale of the whole matrix.
    """
    values, vectors = np.linalg.eigh(block)
    floor = SINGULAR_EIGENVALUE * max(np.abs(whole).max(), 1.0)
    if values[0] < -floor:
        raise DeficientCovariance("the covariance of the restrictions is not positive definite")
    return values[values > floor], vectors[:, values > floor]


def _row_space(rows: Floats, covariance: Covariance, rank: int | None) -> tuple[Floats, Floats, Floats]:
    """Find an orthonormal basis for the rows of `rows @ covariance.root`.

    Return those rows in that basis, the basis, and the covariance's middle in that basis.
    """
    whitened = covariance.of(rows).root
    _, singular_values, directions = np.linalg.svd(unit_rows(whitened)[0], full_matrices=False)
    available = int(np.sum(singular_values > DEPENDENT))
    rank = available if rank is None else rank
    if not 0 < rank <= available:
        raise DeficientCovariance("the covariance has a lower rank than the restrictions")
    basis = directions[:rank].T
    middle = np.eye(rank) if covariance.middle is None else basis.T @ covariance.middle @ basis
    return whitened @ basis, basis, middle


def signed_distance(point: Floats, covariance: Covariance, equalities: Polyhedron) -> float:
    """Return the Wald statistic h' (R V R')^-1 h of the equalities, with h = R x - r.

    V may be indefinite, so the result may be negative.
    """
    loadings, _, middle = _row_space(equalities.rows, covariance, len(equalities))
    if np.linalg.cond(middle) * SINGULAR_EIGENVALUE > 1:
        raise DeficientCovariance("the covariance of the restrictions is singular")
    unit, lengths = unit_rows(loadings)
    gap = np.linalg.solve(unit, equalities.slack(point) / lengths)
    return float(gap @ np.linalg.solve(middle, gap))


def shortest_step(rows: Floats, needed: Floats, is_equality: Mask) -> ShortestStep:
    """Find the shortest z with `rows @ z >= needed`, and with `==` in the equalities.

    The rows may be dependent. Raises `EmptySet` if there is no such z.
    """
    rows, lengths = unit_rows(rows)
    needed = needed / lengths
    if len(rows) <= MOST_GUESSED_ROWS and (guessed := _by_guessing(rows, needed, is_equality)):
        return ShortestStep(guessed.step, guessed.multipliers / lengths)
    active = is_equality.copy()
    step, weights = _step_onto(rows, needed, active)
    if (rows @ step < needed)[~is_equality].any():
        active[~is_equality] = _active_inequalities(rows, needed - rows @ step, is_equality)
        step, weights = _step_onto(rows, needed, active)
        shortfall = (needed - rows @ step)[~is_equality].max()
        if not shortfall <= SHORTFALL_TOLERANCE * max(float(np.linalg.norm(step)), SHORT_STEP):
            raise EmptySet(NO_SOLUTION)
        weights[~is_equality] = np.maximum(weights[~is_equality], 0.0)
    return ShortestStep(step, weights / lengths)


def _by_guessing(rows: Floats, needed: Floats, is_equality: Mask) -> ShortestStep | None:
    """Try to find the shortest step quickly, by guessing that the violated rows are those that bind.

    Return None unless the Kuhn-Tucker conditions confirm a guess within a few tries.
    """
    active = is_equality | (needed > 0)
    for _ in range(GUESSES):
        weights, binding = np.zeros(len(rows)), rows[active]
        if len(binding):
            factor, weights[active], failed = lapack.dposv(binding @ binding.T, needed[active])
            if failed or not factor.diagonal().prod() > SMALLEST_GUESSED_VOLUME:
                return None
        step = weights @ rows
        is_right = is_equality | np.where(active, weights >= 0, rows @ step >= needed)
        if is_right.all():
            return ShortestStep(step, weights)
        active = active == is_right
    return None


def _step_onto(rows: Floats, needed: Floats, active: Mask) -> tuple[Floats, Floats]:
    """Return the shortest step that meets the active rows with equality, and its multipliers."""
    weights = np.zeros(len(rows))
    if not active.any():
        return np.zeros(rows.shape[1]), weights
    left, values, right = np.linalg.svd(rows[active], full_matrices=False)
    kept = values > DEPENDENT
    coordinates = left[:, kept].T @ needed[active] / values[kept]
    weights[active] = left[:, kept] @ (coordinates / values[kept])
    return right[kept].T @ coordinates, weights


def _active_inequalities(rows: Floats, needed: Floats, is_equality: Mask) -> Mask:
    """Return which inequalities bind at the shortest step.

    This solves the dual of the least distance program (Lawson and Hanson 1974, chapter 23).
    """
    free = rows[~is_equality]
    if is_equality.any():
        _, values, right = np.linalg.svd(rows[is_equality], full_matrices=False)
        spanned = right[values > DEPENDENT]
        free = free - free @ spanned.T @ spanned
    movable = np.linalg.norm(free, axis=1) > DEPENDENT
    free, lengths = unit_rows(free[movable])
    needed = needed[~is_equality][movable] / lengths
    active = np.zeros(len(movable), dtype=bool)
    if needed.max(initial=0.0) > 0:
        relative = np.maximum(needed, -LARGEST_RELATIVE_SLACK * needed.max()) / needed.max()
        dual = unit_rows(np.column_stack([free, relative]))[0].T
        target = np.zeros(len(dual))
        target[-1] = 1.0
        active[movable] = nonnegative_least_squares(dual, target)[0] > 0
    return active


def project(point: Floats, covariance: Covariance, polyhedron: Polyhedron) -> Floats:
    """Return the point of the polyhedron that is nearest in the metric of the inverse covariance."""
    standard = standardise(polyhedron.rows, covariance)
    nearest = shortest_step(standard.rows, -polyhedron.slack(point), polyhedron.is_equality)
    return point + standard.back @ nearest.step
