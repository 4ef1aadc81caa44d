"""Ascend to a local maximum along feasible points.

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
# Where rounding or numerical derivatives stop the search short of the target.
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
    """A feasible point at which a local search ended."""

    point: Floats
    objective_value: float
    converged: bool
    on_kink: bool = False
    """The constraints have no derivative here, and convexity is what proves the maximum."""


@dataclass(frozen=True)
class _Linearisation:
    """The objective and the constraints to first order at a feasible point, in units of standard errors."""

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
    """Ascend from a feasible point inside the objective's domain, until a maximum or until `give_up`."""
    current = SearchResult(start, objective.objective(start), converged=False)
    is_convex = objective.unimodal and region.constraints.is_linear
    best_residual, rounds_without_progress = np.inf, 0
    for round_number in range(max_rounds):
        local = None if give_up and give_up(current) else _linearise(objective, region, current.point)
        if local is None:
            return current
        rounds_without_progress = 0 if local.residual < 0.7 * best_residual else rounds_without_progress + 1
        best_residual = min(best_residual, local.residual)
        settled = local.residual < TARGET_RESIDUAL or (
            rounds_without_progress >= 3
            and (local.residual < ACCEPTABLE_RESIDUAL or _at_resolution(current.point, local))
        )
        better = None if settled else _step(objective, region, current, local, try_newton=round_number > 0)
        if better is None:
            if local.residual >= ACCEPTABLE_RESIDUAL and not _at_resolution(current.point, local):
                return current
            better = None if is_convex else _leave_saddle(objective, region, current, local)
            if better is None:
                return SearchResult(current.point, current.objective_value, converged=True)
            best_residual = np.inf
        elif rounds_without_progress >= 5 and _has_stalled(current, better, local):
            return better
        current = better
    return current


def _has_stalled(current: SearchResult, better: SearchResult, local: _Linearisation) -> bool:
    """Whether a step achieved almost none of a large predicted gain, as on the way into a cusp."""
    predicted = float(local.scoring_step @ local.scoring_step)
    return local.residual > 1e-2 and better.objective_value - current.objective_value < 1e-6 * predicted


def is_global_maximum(quadratic: Objective, region: Region, result: SearchResult) -> bool:
    """Whether the Lagrangian is concave everywhere, which makes a Kuhn-Tucker point the global maximum.

    Under a single quadratic constraint, the Lagrangian at the global maximum is always concave.
    """
    constraints = region.constraints
    if not (result.converged and all(curve.function.is_quadratic for curve in constraints.curves.values())):
        return False
    local = _linearise(quadratic, region, result.point)
    if local is None:
        return False
    flat = [row for row in constraints.linear_rows if constraints.is_equality[row]]
    moves = local.root @ _null_space(local.rows[flat])
    curvature = np.linalg.eigvalsh(moves.T @ constraints.curvature(result.point, local.multipliers) @ moves)
    return bool(curvature.max(initial=0.0) < 1 - 1e-7 - 1e-13 * np.abs(curvature).max(initial=0.0))


def _null_space(rows: Floats) -> Floats:
    """An orthonormal basis of the moves that leave these rows as they are."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, directions = np.linalg.svd(unit_rows(rows)[0])
    return directions[np.count_nonzero(values > 1e-12) :].T


def _at_resolution(point: Floats, local: _Linearisation) -> bool:
    """Whether the step left is small, and within the spacing of floating-point numbers at `point`."""
    if local.residual > 1e-3:
        return False
    unit, lengths = unit_rows(local.root)
    spacing = np.abs(np.linalg.pinv(unit, 1e-15)) @ (np.spacing(np.abs(point)) / lengths)
    return bool(local.residual < 10 * np.linalg.norm(spacing))


def _linearise(objective: Objective, region: Region, point: Floats) -> _Linearisation | None:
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
    return _Linearisation(root, gradient, rows, gradient + correction.step, correction.multipliers)


def _step(
    objective: Objective, region: Region, current: SearchResult, local: _Linearisation, try_newton: bool
) -> SearchResult | None:
    newton = None
    if try_newton and (step := _newton_step(objective, region, current.point, local)) is not None:
        newton = _line_search(objective, region, current, local, step, halvings=8)
        predicted = local.gradient @ step
        if (
            newton
            and predicted < 1
            and newton.objective_value - current.objective_value >= 0.3 * predicted - _value_rounding(current)
        ):
            return newton
    scoring = _line_search(objective, region, current, local, local.scoring_step, halvings=16)
    return max(filter(None, [newton, scoring]), key=lambda result: result.objective_value, default=None)


def _reduced_curvature(
    objective: Objective, region: Region, point: Floats, local: _Linearisation
) -> tuple[Floats, Floats] | None:
    """Eigenvalues and directions of minus the Lagrangian's Hessian, along the binding rows."""
    binds = region.constraints.is_equality | (local.multipliers > 0)
    along = _null_space(local.rows[binds])
    if not along.size:
        return None
    moves = local.root @ along
    of_constraints = moves.T @ region.constraints.curvature(point, local.multipliers) @ moves
    reduced = -objective.hessian_along(point, moves) - of_constraints
    if not np.isfinite(reduced).all():
        return None
    values, vectors = np.linalg.eigh(reduced)
    return values, along @ vectors


def _newton_step(objective: Objective, region: Region, point: Floats, local: _Linearisation) -> Floats | None:
    curvature = _reduced_curvature(objective, region, point, local)
    if curvature is None:
        return None
    values, directions = curvature
    along = directions.T @ local.scoring_step
    # Absolute eigenvalues keep the step an ascent direction where the Hessian is indefinite.
    return local.scoring_step + directions @ (along / np.maximum(np.abs(values), 1e-6) - along)


def _leave_saddle(
    objective: Objective, region: Region, current: SearchResult, local: _Linearisation
) -> SearchResult | None:
    curvature = _reduced_curvature(objective, region, current.point, local)
    if curvature is None or curvature[0][0] > -1e-4:
        return None
    for length in (1.0, -1.0, 0.1, -0.1):
        trial = _trial(objective, region, current.point, local, length * curvature[1][:, 0])
        if trial and trial.objective_value > current.objective_value + 1e-7 + _value_rounding(current):
            return trial
    return None


def _line_search(
    objective: Objective,
    region: Region,
    current: SearchResult,
    local: _Linearisation,
    step: Floats,
    halvings: int,
) -> SearchResult | None:
    for halving in range(halvings):
        trial = _trial(objective, region, current.point, local, step)
        predicted = float(local.gradient @ step)
        # Close to the maximum, values differ by rounding alone, and the residual decides.
        allowance = _value_rounding(current) if halving < 4 else 0.0
        if trial and trial.objective_value - current.objective_value > 0.05 * max(predicted, 0.0) - allowance:
            return trial
        step = step / (2 if halving < 8 else 16)
    return None


def _trial(
    objective: Objective, region: Region, point: Floats, local: _Linearisation, step: Floats
) -> SearchResult | None:
    moved = region.restore(point + local.root @ step, local.root, max_steps=40)
    if moved is None or not np.isfinite(objective_value := objective.objective(moved)):
        return None
    return SearchResult(moved, objective_value, converged=False)


def _value_rounding(result: SearchResult) -> float:
    return 1e-13 * (1 + abs(result.objective_value))
