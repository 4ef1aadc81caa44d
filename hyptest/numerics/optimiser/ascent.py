"""Ascend to a local maximum along feasible points.

Each round takes a scoring step within the linearised constraints, or a Newton step along those
that bind, and moves back onto the constraints. The length of the scoring step, in standard
errors, is the residual of the Kuhn-Tucker conditions, so it is also the test of convergence.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import PSEUDO_INVERSE_CUTOFF, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.projection import DEPENDENT, EmptySet, shortest_step

# A step this short, in standard errors, changes no reported digit.
TARGET_RESIDUAL = 1e-10
# Where rounding or numerical derivatives stop the search short of the target.
ACCEPTABLE_RESIDUAL = 1e-5
# A residual within this many spacings of floating-point numbers cannot be reduced, and passes if small.
RESOLUTION_SPACINGS = 10
LARGEST_ROUNDING_RESIDUAL = 1e-3
# The relative error of a value that is summed from many terms.
RELATIVE_ROUNDING = 1e-13
# Log-likelihoods closer than this count as equal: no test could tell them apart.
SAME_VALUE = 1e-7

# Ends a search that never converges, as when the maximum is at infinity.
MAX_ROUNDS = 400
# The limit for a search that is one of many.
SHORT_SEARCH_ROUNDS = 60
# A round makes progress if it brings the residual below this share of its least value so far.
PROGRESS_RATIO = 0.7
# Rounds without progress before an acceptable residual will do, and before the search may count as stalled.
ROUNDS_TO_SETTLE = 3
ROUNDS_TO_STALL = 5
# It has stalled if, with a residual still above the first, it gains less than this share of the prediction.
STALLED_RESIDUAL = 1e-2
STALLED_GAIN = 1e-6

# Armijo's condition: a step must achieve this share of the gain that the gradient predicts.
SUFFICIENT_GAIN = 0.05
# Step lengths to try. Scoring gets more, since it is the last resort.
NEWTON_TRIALS = 8
SCORING_TRIALS = 16
# Only the first trials may lose by rounding, or else any short enough step would pass.
TRIALS_WITHIN_ROUNDING = 4
# A step that fails after this many halvings is far too long, and is divided by more from then on.
HALVINGS = 8
FAST_SHRINKAGE = 16
# A trial point starts near the constraints. If it is slow to reach them, another trial is cheaper.
TRIAL_RESTORATION_STEPS = 40
# Scoring is not tried if Newton's step predicts a gain below the first, and achieves this share of it.
# On an exact quadratic the share is 1/2.
NEWTON_REGION = 1
NEWTON_GAIN = 0.3

# Curvatures are relative to the information. This floor bounds Newton's step along a flat direction.
SMALLEST_CURVATURE = 1e-6
# Curvature of the wrong sign beyond this marks a saddle. Less may be error in the derivatives.
SADDLE_CURVATURE = 1e-4
# Steps away from a saddle, in standard errors, to either side.
SADDLE_STEPS = (1.0, -1.0, 0.1, -0.1)
# The multipliers are inexact, so concavity counts as proved only with this margin.
CONCAVITY_MARGIN = 1e-7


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


class NoisyObjective(ABC):
    """An objective whose rounding error can be far above that of a sum, as with tiny residuals."""

    @abstractmethod
    def noise(self, theta: Floats) -> float:
        """The typical error in its value, which is also that in a scoring step's length."""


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
    noise: float

    @property
    def residual(self) -> float:
        return float(np.linalg.norm(self.scoring_step) / (1 + np.linalg.norm(self.gradient)))


def local_search(
    objective: Objective,
    region: Region,
    start: Floats,
    max_rounds: int = MAX_ROUNDS,
    give_up: Callable[[SearchResult], bool] | None = None,
) -> SearchResult:
    """Ascend from a feasible point inside the objective's domain, until a maximum or until `give_up`."""
    current = SearchResult(start, objective.objective(start), converged=False)
    is_convex = objective.unimodal and region.constraints.is_linear
    best_residual, rounds_without_progress = np.inf, 0
    for round_number in range(max_rounds):
        region.budget.spend()
        local = None if give_up and give_up(current) else _linearise(objective, region, current.point)
        if local is None:
            return current
        rounds_without_progress = (
            0 if local.residual < PROGRESS_RATIO * best_residual else rounds_without_progress + 1
        )
        best_residual = min(best_residual, local.residual)
        settled = local.residual < max(TARGET_RESIDUAL, local.noise) or (
            rounds_without_progress >= ROUNDS_TO_SETTLE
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
        elif rounds_without_progress >= ROUNDS_TO_STALL and _has_stalled(current, better, local):
            return better
        current = better
    return current


def _has_stalled(current: SearchResult, better: SearchResult, local: _Linearisation) -> bool:
    """Whether a step achieved almost none of a large predicted gain, as on the way into a cusp."""
    predicted = float(local.scoring_step @ local.scoring_step)
    gain = better.objective_value - current.objective_value
    return local.residual > STALLED_RESIDUAL and gain < STALLED_GAIN * predicted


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
    rounding = RELATIVE_ROUNDING * np.abs(curvature).max(initial=0.0)
    return bool(curvature.max(initial=0.0) < 1 - CONCAVITY_MARGIN - rounding)


def _null_space(rows: Floats) -> Floats:
    """An orthonormal basis of the moves that leave these rows as they are."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, directions = np.linalg.svd(unit_rows(rows)[0])
    return directions[np.count_nonzero(values > DEPENDENT) :].T


def _at_resolution(point: Floats, local: _Linearisation) -> bool:
    """Whether the step left is small, and within the spacing of floating-point numbers at `point`."""
    if local.residual < local.noise:
        return True
    if local.residual > LARGEST_ROUNDING_RESIDUAL:
        return False
    unit, lengths = unit_rows(local.root)
    spacing = np.abs(np.linalg.pinv(unit, PSEUDO_INVERSE_CUTOFF)) @ (np.spacing(np.abs(point)) / lengths)
    return bool(local.residual < RESOLUTION_SPACINGS * np.linalg.norm(spacing))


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
    noise = objective.noise(point) if isinstance(objective, NoisyObjective) else 0.0
    return _Linearisation(root, gradient, rows, gradient + correction.step, correction.multipliers, noise)


def _step(
    objective: Objective, region: Region, current: SearchResult, local: _Linearisation, try_newton: bool
) -> SearchResult | None:
    newton = None
    if try_newton and (step := _newton_step(objective, region, current.point, local)) is not None:
        newton = _line_search(objective, region, current, local, step, trials=NEWTON_TRIALS)
        predicted = local.gradient @ step
        if (
            newton
            and predicted < NEWTON_REGION
            and newton.objective_value - current.objective_value
            >= NEWTON_GAIN * predicted - _value_rounding(current, local)
        ):
            return newton
    scoring = _line_search(objective, region, current, local, local.scoring_step, trials=SCORING_TRIALS)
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
    return local.scoring_step + directions @ (along / np.maximum(np.abs(values), SMALLEST_CURVATURE) - along)


def _leave_saddle(
    objective: Objective, region: Region, current: SearchResult, local: _Linearisation
) -> SearchResult | None:
    curvature = _reduced_curvature(objective, region, current.point, local)
    if curvature is None or curvature[0][0] > -SADDLE_CURVATURE:
        return None
    for length in SADDLE_STEPS:
        trial = _trial(objective, region, current.point, local, length * curvature[1][:, 0])
        if trial and trial.objective_value > current.objective_value + SAME_VALUE + _value_rounding(
            current, local
        ):
            return trial
    return None


def _line_search(
    objective: Objective,
    region: Region,
    current: SearchResult,
    local: _Linearisation,
    step: Floats,
    trials: int,
) -> SearchResult | None:
    for attempt in range(trials):
        trial = _trial(objective, region, current.point, local, step)
        predicted = float(local.gradient @ step)
        # Close to the maximum, values differ by rounding alone, and the residual decides.
        allowance = _value_rounding(current, local) if attempt < TRIALS_WITHIN_ROUNDING else 0.0
        required = SUFFICIENT_GAIN * max(predicted, 0.0) - allowance
        if trial and trial.objective_value - current.objective_value > required:
            return trial
        step = step / (2 if attempt < HALVINGS else FAST_SHRINKAGE)
    return None


def _trial(
    objective: Objective, region: Region, point: Floats, local: _Linearisation, step: Floats
) -> SearchResult | None:
    moved = region.restore(point + local.root @ step, local.root, max_steps=TRIAL_RESTORATION_STEPS)
    if moved is None or not np.isfinite(objective_value := objective.objective(moved)):
        return None
    return SearchResult(moved, objective_value, converged=False)


def _value_rounding(result: SearchResult, local: _Linearisation) -> float:
    return RELATIVE_ROUNDING * (1 + abs(result.objective_value)) + local.noise


# MERGED: Newton's method under linear constraints, which finds a regular maximum in a few cheap rounds.
# MERGED:
# MERGED: It vouches for a point only when its steps have all but vanished where the objective is concave. Anything
# MERGED: else is left to the general search.

# Far more than a regular maximum needs. Towards one at infinity the steps would go on for ever.
NEWTON_ROUNDS = 25
# With a Cholesky pivot below this share of the largest, the curvature has lost too many digits.
SMALLEST_RELATIVE_PIVOT = 1e-5
# Steps that shrink to this share of the one before are converging, and need no check of their gain.
CONVERGING_SHARE = 0.5


@dataclass(frozen=True)
class Derivatives:
    """Of the objective at `theta + basis @ z`, with respect to z."""

    basis: Floats
    gradient: Floats
    information: Floats
    """Minus the Hessian. The basis need only keep it well conditioned."""


class SmoothObjective(ABC):
    """An objective whose first two derivatives are exact and cheap."""

    @abstractmethod
    def objective(self, theta: Floats) -> float: ...

    @abstractmethod
    def derivatives(self, theta: Floats) -> Derivatives: ...


def newton_search(objective: SmoothObjective, constraints: Constraints, start: Floats) -> SearchResult:
    """The start need not be feasible. Nor need the result be, or any better, unless it has converged."""
    point, last_length = start, np.inf
    for _ in range(NEWTON_ROUNDS):
        if (found := _newton_move(objective, constraints, point)) is None:
            break
        root, step = found
        length, trial = float(np.sqrt(step @ step)), point + root @ step
        # What is left after this step, if the next shrinks only as much as this one has.
        left = length * (length / last_length if last_length < np.inf else 1.0)
        if length < ACCEPTABLE_RESIDUAL and left < TARGET_RESIDUAL:
            exact = Region.around(constraints, trial, root).restore(trial, root)
            if exact is None or not np.isfinite(objective_value := objective.objective(exact)):
                break
            return SearchResult(exact, objective_value, converged=True)
        if length > CONVERGING_SHARE * last_length and not _gains(objective, point, trial):
            break
        point, last_length = trial, length
    return SearchResult(point, objective.objective(point), converged=False)


def _gains(objective: SmoothObjective, point: Floats, trial: Floats) -> bool:
    before = objective.objective(point)
    return objective.objective(trial) >= before - RELATIVE_ROUNDING * abs(before)


def _newton_move(
    objective: SmoothObjective, constraints: Constraints, point: Floats
) -> tuple[Floats, Floats] | None:
    """A root of the inverse information, and in its units the step to the local quadratic's maximum."""
    local = objective.derivatives(point)
    factor, failed = lapack.dpotrf(local.information)
    pivots = factor.diagonal()
    if failed or not pivots.min() > SMALLEST_RELATIVE_PIVOT * pivots.max():
        return None
    inverse = lapack.dtrtri(factor)[0]
    root, step = local.basis @ inverse, local.gradient @ inverse
    if not np.isfinite(step @ step):
        return None
    if not len(constraints):
        return root, step
    rows = constraints.linear.rows @ root
    try:
        back = shortest_step(rows, -constraints.values(point) - rows @ step, constraints.is_equality)
    except (EmptySet, np.linalg.LinAlgError):
        return None
    return root, step + back.step
