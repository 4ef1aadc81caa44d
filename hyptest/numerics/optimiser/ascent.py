"""The climb from one starting point to a local maximum under constraints.

`local_search` is the general method. Each round takes a scoring step within the linearised constraints, or a
Newton step along those that bind, and moves back onto the constraints. The length of the scoring step, in
standard errors, is the residual of the Kuhn-Tucker conditions, so it is also the test of convergence.

`newton_search` is a shortcut for linear constraints, which finds a regular maximum in a few cheap rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import PSEUDO_INVERSE_CUTOFF, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.objective import NoisyObjective, Objective, SmoothObjective
from hyptest.numerics.projection import DEPENDENT, EmptySet, shortest_step

# A step this short, in standard errors, changes no reported digit.
TARGET_RESIDUAL = 1e-10
# This residual is accepted where rounding or numerical derivatives stop the search short of the target.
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
# A search has stalled if its residual exceeds STALLED_RESIDUAL and it gains less than STALLED_GAIN times the
# predicted gain.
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
# Scoring is not tried if Newton's step predicts a gain below NEWTON_REGION, and achieves the share
# NEWTON_GAIN of it. On an exact quadratic the share is 1/2.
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

# Far more rounds than a regular maximum needs. Towards one at infinity the steps would go on for ever.
NEWTON_ROUNDS = 25
# With a Cholesky pivot below this share of the largest, the curvature has lost too many digits.
SMALLEST_RELATIVE_PIVOT = 1e-5
# Steps that shrink to this share of the one before are converging, and need no check of their gain.
CONVERGING_SHARE = 0.5


@dataclass(frozen=True)
class SearchResult:
    """The point at which a local search ended, and whether it is a local maximum."""

    point: Floats
    objective_value: float
    converged: bool
    on_kink: bool = False
    """Whether the constraints have no derivative here, so that convexity is what proves the maximum."""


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
        """The length of the scoring step relative to the gradient, which is zero at a Kuhn-Tucker point."""
        return float(np.linalg.norm(self.scoring_step) / (1 + np.linalg.norm(self.gradient)))


def local_search(
    objective: Objective,
    region: Region,
    start: Floats,
    max_rounds: int = MAX_ROUNDS,
    give_up: Callable[[SearchResult], bool] | None = None,
) -> SearchResult:
    """Climb to a local maximum from a feasible point at which the objective is defined.

    The search stops early, unconverged, if `give_up` returns True for its current point.
    """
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
    """Return whether a step achieved almost none of a large predicted gain, as on the way into a cusp."""
    predicted = float(local.scoring_step @ local.scoring_step)
    gain = better.objective_value - current.objective_value
    return local.residual > STALLED_RESIDUAL and gain < STALLED_GAIN * predicted


def is_global_maximum(quadratic: Objective, region: Region, result: SearchResult) -> bool:
    """Return whether the result is provably the global maximum of a quadratic objective.

    The proof needs quadratic constraints and a concave Lagrangian. Under a single quadratic constraint, the
    Lagrangian at the global maximum is always concave.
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
    """Return an orthonormal basis, in columns, of the vectors z with `rows @ z == 0`."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, directions = np.linalg.svd(unit_rows(rows)[0])
    return directions[np.count_nonzero(values > DEPENDENT) :].T


def _at_resolution(point: Floats, local: _Linearisation) -> bool:
    """Return whether the remaining step is too small for floating-point arithmetic to take."""
    if local.residual < local.noise:
        return True
    if local.residual > LARGEST_ROUNDING_RESIDUAL:
        return False
    unit, lengths = unit_rows(local.root)
    spacing = np.abs(np.linalg.pinv(unit, PSEUDO_INVERSE_CUTOFF)) @ (np.spacing(np.abs(point)) / lengths)
    return bool(local.residual < RESOLUTION_SPACINGS * np.linalg.norm(spacing))


def _linearise(objective: Objective, region: Region, point: Floats) -> _Linearisation | None:
    """Return the gradients and the constrained scoring step at a point, or None if they do not exist."""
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
    """Return the next point, from Newton's step or the scoring step, or None if neither gains."""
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
    """Return the eigenvalues and eigenvectors of minus the Lagrangian's Hessian along binding constraints.

    The result is None if those constraints leave no free direction, or the Hessian is undefined.
    """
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
    """Return Newton's step along the binding constraints, or None if there is none."""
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
    """Return a higher feasible point nearby if the current one is a saddle point, and otherwise None."""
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
    """Shorten the step until it gains enough (Armijo's condition). Return the new point, or None."""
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
    """Take the step and move back onto the constraints. Return None if no valid point is reached."""
    moved = region.restore(point + local.root @ step, local.root, max_steps=TRIAL_RESTORATION_STEPS)
    if moved is None or not np.isfinite(objective_value := objective.objective(moved)):
        return None
    return SearchResult(moved, objective_value, converged=False)


def _value_rounding(result: SearchResult, local: _Linearisation) -> float:
    """Return the size of the rounding error in the objective's value."""
    return RELATIVE_ROUNDING * (1 + abs(result.objective_value)) + local.noise


def newton_search(objective: SmoothObjective, constraints: Constraints, start: Floats) -> SearchResult:
    """Maximise by Newton's method under linear constraints, from a start that need not be feasible.

    It reports convergence only when its steps have all but vanished where the objective is concave. Otherwise
    the result may be infeasible or worse than the start, and the general search is needed.
    """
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
    """Return whether the objective is at least as high at `trial` as at `point`, up to rounding."""
    before = objective.objective(point)
    return objective.objective(trial) >= before - RELATIVE_ROUNDING * abs(before)


def _newton_move(
    objective: SmoothObjective, constraints: Constraints, point: Floats
) -> tuple[Floats, Floats] | None:
    """Return a root of the inverse information, and the constrained Newton step in its units.

    The result is None unless the objective is clearly concave at the point and the step exists.
    """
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
