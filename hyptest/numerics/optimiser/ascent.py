"""Climb to a local maximum along feasible points.

Each round takes a scoring step within the linearised constraints, or a Newton step along those
that bind, and moves back onto the constraints. The length of the scoring step, in standard
errors, is the residual of the Kuhn-Tucker conditions, so it is also the test of convergence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.projection import EmptySet, shortest_step

TARGET_RESIDUAL = 1e-10
# Where rounding or numerical derivatives stop the climb short of the target.
ACCEPTABLE_RESIDUAL = 1e-5


class Objective(Protocol):
    """A function to maximise, on the scale of a log-likelihood."""

    @property
    def unimodal(self) -> bool:
        """Whether every local maximum over a convex set is the global one."""

    @property
    def is_linear(self) -> bool:
        """If it is unimodal too, it ranks points just as its quadratic approximation does."""

    def objective(self, theta: Floats) -> float:
        """NaN or -inf outside the domain."""

    def score(self, theta: Floats) -> Floats: ...

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """directions.T @ hessian @ directions, without squaring the condition number if it can."""

    def metric(self, theta: Floats) -> Floats:
        """A root of a positive definite estimate of the inverse information."""


@dataclass(frozen=True)
class SearchResult:
    """A feasible point at which a climb ended."""

    point: Floats
    objective_value: float
    converged: bool
    on_kink: bool = False
    """The constraints have no derivative here, and convexity is what proves the maximum."""


@dataclass(frozen=True)
class _Slope:
    """The local picture at a feasible point, in units of standard errors."""

    root: Floats
    gradient: Floats
    rows: Floats
    scoring_step: Floats
    multipliers: Floats

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.scoring_step) / (1 + np.linalg.norm(self.gradient)))


def local_search(
    objective: Objective,
    region: Region,
    start: Floats,
    max_rounds: int = 400,
    give_up: Callable[[SearchResult], bool] | None = None,
) -> SearchResult:
    """Climb from a feasible point inside the objective's domain, until the top or until `give_up`."""
    here = SearchResult(start, objective.objective(start), converged=False)
    is_convex = objective.unimodal and region.constraints.is_linear
    best_residual, idle_rounds = np.inf, 0
    for round_number in range(max_rounds):
        slope = None if give_up and give_up(here) else _slope(objective, region, here.point)
        if slope is None:
            return here
        idle_rounds = 0 if slope.residual < 0.7 * best_residual else idle_rounds + 1
        best_residual = min(best_residual, slope.residual)
        settled = slope.residual < TARGET_RESIDUAL or (
            idle_rounds >= 3 and (slope.residual < ACCEPTABLE_RESIDUAL or _at_resolution(here.point, slope))
        )
        higher = None if settled else _step(objective, region, here, slope, try_newton=round_number > 0)
        if higher is None:
            if slope.residual >= ACCEPTABLE_RESIDUAL and not _at_resolution(here.point, slope):
                return here
            higher = None if is_convex else _leave_saddle(objective, region, here, slope)
            if higher is None:
                return SearchResult(here.point, here.objective_value, converged=True)
            best_residual = np.inf
        elif idle_rounds >= 5 and _creeps(here, higher, slope):
            return higher
        here = higher
    return here


def _creeps(here: SearchResult, higher: SearchResult, slope: _Slope) -> bool:
    """Whether a step gained next to nothing of a large promise, as on the way into a cusp."""
    promised = float(slope.scoring_step @ slope.scoring_step)
    return slope.residual > 1e-2 and higher.objective_value - here.objective_value < 1e-6 * promised


def is_provably_highest(quadratic: Objective, region: Region, summit: SearchResult) -> bool:
    """Whether the Lagrangian is concave everywhere, which makes a Kuhn-Tucker point the global maximum.

    Under a single quadratic constraint, the Lagrangian at the global maximum is always concave.
    """
    constraints = region.constraints
    if not (summit.converged and all(curve.function.is_quadratic for curve in constraints.curves.values())):
        return False
    slope = _slope(quadratic, region, summit.point)
    if slope is None:
        return False
    flat = [row for row in constraints.linear_rows if constraints.is_equality[row]]
    moves = slope.root @ _along(slope.rows[flat])
    bending = np.linalg.eigvalsh(moves.T @ constraints.curvature(summit.point, slope.multipliers) @ moves)
    return bool(bending.max(initial=0.0) < 1 - 1e-7 - 1e-13 * np.abs(bending).max(initial=0.0))


def _along(rows: Floats) -> Floats:
    """An orthonormal basis of the moves that leave these rows as they are."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, directions = np.linalg.svd(unit_rows(rows)[0])
    return directions[np.count_nonzero(values > 1e-12) :].T


def _at_resolution(point: Floats, slope: _Slope) -> bool:
    """Whether the step left is small, and within the spacing of floating-point numbers at `point`."""
    if slope.residual > 1e-3:
        return False
    unit, lengths = unit_rows(slope.root)
    spacing = np.abs(np.linalg.pinv(unit, 1e-15)) @ (np.spacing(np.abs(point)) / lengths)
    return bool(slope.residual < 10 * np.linalg.norm(spacing))


def _slope(objective: Objective, region: Region, point: Floats) -> _Slope | None:
    constraints = region.constraints
    try:
        root = objective.metric(point)
        gradient = root.T @ objective.score(point)
        rows = constraints.jacobian(point) @ root
        if not (np.isfinite(gradient).all() and np.isfinite(rows).all()):
            return None
        slack = np.where(constraints.is_equality, 0.0, np.maximum(constraints.values(point), 0.0))
        correction = shortest_step(rows, -slack - rows @ gradient, constraints.is_equality)
    except (EmptySet, np.linalg.LinAlgError):
        return None
    return _Slope(root, gradient, rows, gradient + correction.step, correction.multipliers)


def _step(
    objective: Objective, region: Region, here: SearchResult, slope: _Slope, try_newton: bool
) -> SearchResult | None:
    newton = None
    if try_newton and (step := _newton_step(objective, region, here.point, slope)) is not None:
        newton = _search(objective, region, here, slope, step, halvings=8)
        promised = slope.gradient @ step
        if (
            newton
            and promised < 1
            and newton.objective_value - here.objective_value >= 0.3 * promised - _noise(here)
        ):
            return newton
    scoring = _search(objective, region, here, slope, slope.scoring_step, halvings=16)
    return max(filter(None, [newton, scoring]), key=lambda summit: summit.objective_value, default=None)


def _reduced_curvature(
    objective: Objective, region: Region, point: Floats, slope: _Slope
) -> tuple[Floats, Floats] | None:
    """Eigenvalues and directions of minus the Lagrangian's Hessian, along the binding rows."""
    binds = region.constraints.is_equality | (slope.multipliers > 0)
    along = _along(slope.rows[binds])
    if not along.size:
        return None
    moves = slope.root @ along
    bending = moves.T @ region.constraints.curvature(point, slope.multipliers) @ moves
    reduced = -objective.hessian_along(point, moves) - bending
    if not np.isfinite(reduced).all():
        return None
    values, vectors = np.linalg.eigh(reduced)
    return values, along @ vectors


def _newton_step(objective: Objective, region: Region, point: Floats, slope: _Slope) -> Floats | None:
    curvature = _reduced_curvature(objective, region, point, slope)
    if curvature is None:
        return None
    values, directions = curvature
    along = directions.T @ slope.scoring_step
    # Absolute eigenvalues keep the step uphill where the Hessian is indefinite.
    return slope.scoring_step + directions @ (along / np.maximum(np.abs(values), 1e-6) - along)


def _leave_saddle(
    objective: Objective, region: Region, here: SearchResult, slope: _Slope
) -> SearchResult | None:
    curvature = _reduced_curvature(objective, region, here.point, slope)
    if curvature is None or curvature[0][0] > -1e-4:
        return None
    for length in (1.0, -1.0, 0.1, -0.1):
        trial = _trial(objective, region, here.point, slope, length * curvature[1][:, 0])
        if trial and trial.objective_value > here.objective_value + 1e-7 + _noise(here):
            return trial
    return None


def _search(
    objective: Objective, region: Region, here: SearchResult, slope: _Slope, step: Floats, halvings: int
) -> SearchResult | None:
    for halving in range(halvings):
        trial = _trial(objective, region, here.point, slope, step)
        promised = float(slope.gradient @ step)
        # Close to the top, heights differ by rounding alone, and the residual is the judge.
        allowance = _noise(here) if halving < 4 else 0.0
        if trial and trial.objective_value - here.objective_value > 0.05 * max(promised, 0.0) - allowance:
            return trial
        step = step / (2 if halving < 8 else 16)
    return None


def _trial(
    objective: Objective, region: Region, point: Floats, slope: _Slope, step: Floats
) -> SearchResult | None:
    moved = region.restore(point + slope.root @ step, slope.root, max_steps=40)
    if moved is None or not np.isfinite(objective_value := objective.objective(moved)):
        return None
    return SearchResult(moved, objective_value, converged=False)


def _noise(summit: SearchResult) -> float:
    return 1e-13 * (1 + abs(summit.objective_value))
