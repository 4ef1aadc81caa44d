"""A set of linear equalities and inequalities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyptest.errors import ConvergenceError, CovarianceError
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE, Covariance, unit_rows
from hyptest.numerics.orthant import NNLS_ITERATIONS_PER_COLUMN, NNLS_SPARE_ITERATIONS


@dataclass(frozen=True)
class Polyhedron:
    """The points x with `rows @ x >= bounds`, and with `==` in the rows marked `is_equality`."""

    rows: Floats
    bounds: Floats
    is_equality: Mask

    def __len__(self) -> int:
        return len(self.bounds)

    def slack(self, point: Floats) -> Floats:
        return self.rows @ point - self.bounds

    def select(self, chosen: Sequence[int] | Integers) -> "Polyhedron":
        index = np.asarray(chosen, dtype=np.intp)
        return Polyhedron(self.rows[index], self.bounds[index], self.is_equality[index])

    def all_binding(self) -> "Polyhedron":
        return Polyhedron(self.rows, self.bounds, np.ones(len(self), dtype=bool))


# MERGED: The distance from a point to a polyhedron, in the metric of a covariance.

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


class EmptySet(ConvergenceError):
    """No point was found that satisfies the constraints."""


class DeficientCovariance(CovarianceError):
    """The covariance of the restrictions is singular or indefinite."""


@dataclass(frozen=True)
class Standardised:
    """Restrictions in terms of a standard normal z: `rows @ x` moves by `self.rows @ z`."""

    rows: Floats
    back: Floats
    """The move in x that goes with z is `back @ z`."""


@dataclass(frozen=True)
class ShortestStep:
    step: Floats
    multipliers: Floats
    """`step` is `rows.T @ multipliers`; the multiplier of an inequality is never negative."""


def standardise(rows: Floats, covariance: Covariance, rank: int | None = None) -> Standardised:
    """Whiten the space that the rows span. Without `rank`, its dimension is found numerically."""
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
    """A root of the covariance of the part of x that `rows @ x` explains. Projections move x along it.

    Only the covariance of `rows @ x` need be positive semi-definite.
    """
    _, basis, middle = _row_space(rows, covariance, None)
    if covariance.middle is None:
        return covariance.root @ basis
    values, vectors = _positive_part(middle, covariance.middle)
    return covariance.root @ (covariance.middle @ basis) @ (vectors / np.sqrt(values))


def _positive_part(block: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """The block's eigenvalues and vectors, less those that are rounding error in the whole."""
    values, vectors = np.linalg.eigh(block)
    floor = SINGULAR_EIGENVALUE * max(np.abs(whole).max(), 1.0)
    if values[0] < -floor:
        raise DeficientCovariance("the covariance of the restrictions is not positive definite")
    return values[values > floor], vectors[:, values > floor]


def _row_space(rows: Floats, covariance: Covariance, rank: int | None) -> tuple[Floats, Floats, Floats]:
    """The rows and the covariance's middle in an orthonormal basis of the rows' span, and that basis."""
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
    """h' (R V R')^-1 h for a V that may be indefinite, so that the result may be negative."""
    loadings, _, middle = _row_space(equalities.rows, covariance, len(equalities))
    if np.linalg.cond(middle) * SINGULAR_EIGENVALUE > 1:
        raise DeficientCovariance("the covariance of the restrictions is singular")
    unit, lengths = unit_rows(loadings)
    gap = np.linalg.solve(unit, equalities.slack(point) / lengths)
    return float(gap @ np.linalg.solve(middle, gap))


def shortest_step(rows: Floats, needed: Floats, is_equality: Mask) -> ShortestStep:
    """The shortest z with `rows @ z >= needed`, and `==` in the equalities. Rows may be dependent."""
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
            raise EmptySet("no point satisfies the linearised restrictions")
        weights[~is_equality] = np.maximum(weights[~is_equality], 0.0)
    return ShortestStep(step, weights / lengths)


def _by_guessing(rows: Floats, needed: Floats, is_equality: Mask) -> ShortestStep | None:
    """The rows that bind are usually those that are violated. The Kuhn-Tucker conditions confirm it."""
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
    weights = np.zeros(len(rows))
    if not active.any():
        return np.zeros(rows.shape[1]), weights
    left, values, right = np.linalg.svd(rows[active], full_matrices=False)
    kept = values > DEPENDENT
    coordinates = left[:, kept].T @ needed[active] / values[kept]
    weights[active] = left[:, kept] @ (coordinates / values[kept])
    return right[kept].T @ coordinates, weights


def _active_inequalities(rows: Floats, needed: Floats, is_equality: Mask) -> Mask:
    """Least distance programming through its dual (Lawson and Hanson 1974, chapter 23)."""
    from scipy.optimize import nnls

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
        iterations = NNLS_ITERATIONS_PER_COLUMN * len(relative) + NNLS_SPARE_ITERATIONS
        active[movable] = nnls(dual, target, maxiter=iterations)[0] > 0
    return active


def project(point: Floats, covariance: Covariance, polyhedron: Polyhedron) -> Floats:
    """The point of the polyhedron that is nearest in the metric of the inverse covariance."""
    standard = standardise(polyhedron.rows, covariance)
    nearest = shortest_step(standard.rows, -polyhedron.slack(point), polyhedron.is_equality)
    return point + standard.back @ nearest.step
