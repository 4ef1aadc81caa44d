"""Newton's method under linear constraints, which finds a regular maximum in a few cheap rounds.

It vouches for a point only when its steps have all but vanished where the objective is concave. Anything
else is left to the general search.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.ascent import (
    ACCEPTABLE_RESIDUAL,
    RELATIVE_ROUNDING,
    TARGET_RESIDUAL,
    SearchResult,
)
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.projection import EmptySet, shortest_step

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
