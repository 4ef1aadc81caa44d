"""The maximum of an objective under constraints, checked before it is returned."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.ascent import Objective, Summit, climb
from hyptest.numerics.constraints import Constraints
from hyptest.numerics.convex import nearest_convex_point
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.exploration import explore
from hyptest.numerics.feasibility import Region
from hyptest.numerics.projection import EmptySet
from hyptest.numerics.quadratic import Quadratic
from hyptest.numerics.singularity import loses_rank_near

BRANCHES_CLIMBED = 4
SAME_HEIGHT = 1e-7

MoreStarts = Callable[[Region, list[Floats]], Iterable[Floats]]
"""A model's own feasible starts, given the region and a point on each of its branches."""


@dataclass(frozen=True)
class Optimum:
    point: Floats
    height: float
    on_kink: bool = False
    """The constraints have no derivative here, and convexity is what proves the maximum."""


def maximise(
    objective: Objective, constraints: Constraints, centre: Floats, more_starts: MoreStarts | None = None
) -> Optimum:
    """The constrained maximum, given the unconstrained one (or a start) at `centre`.

    Raises EmptySet when no feasible point is found, and ConvergenceError when the best one
    fails the first-order conditions.
    """
    with np.errstate(all="ignore"):
        quadratic = Quadratic(centre, objective.metric(centre))
        region = Region.around(constraints, centre, quadratic.root)
        convex = None if constraints.is_linear else nearest_convex_point(quadratic, region)
        summits = _climbs(
            objective, region, _starts(objective, quadratic, region, convex, more_starts), convex
        )
        best = max(summits, key=lambda summit: summit.height + SAME_HEIGHT * summit.converged)
        if best.converged or loses_rank_near(constraints, best.point, quadratic.root, radius=1e-4):
            return Optimum(best.point, best.height)
        if convex is not None and (kink := _convex_maximum(objective, region, convex)):
            return kink
    raise ConvergenceError(
        "the best point found does not satisfy the first-order conditions. The maximum may lie at "
        "infinity, on a kink, or where a restriction or the model is undefined, such as at a zero denominator"
    )


def maximise_locally(objective: Objective, constraints: Constraints, starts: Iterable[Floats]) -> Optimum:
    """The best converged climb from starts that are known to lie near the maximum."""
    summits = []
    with np.errstate(all="ignore"):
        for start in starts:
            root = objective.metric(start)
            region = Region.around(constraints, start, root)
            point = region.restore(start, root)
            if point is not None and np.isfinite(objective.objective(point)):
                summits.append(climb(objective, region, point))
    best = max(summits, key=lambda summit: summit.height + SAME_HEIGHT * summit.converged, default=None)
    if best is None or not best.converged:
        raise ConvergenceError("the search stopped at a point where the first-order conditions do not hold")
    return Optimum(best.point, best.height)


def _starts(
    objective: Objective, quadratic: Quadratic, region: Region, convex: Floats | None, more: MoreStarts | None
) -> Iterator[Floats | None]:
    """Feasible points, most promising first."""
    centre, root = quadratic.centre, quadratic.root
    nearest = region.restore(centre if convex is None else convex, root)
    if region.constraints.is_linear or (convex is not None and nearest is not None):
        branches = [] if nearest is None else [nearest]
    else:
        branches = [summit.point for summit in explore(quadratic, region)[:BRANCHES_CLIMBED]]
    yield from branches
    if isinstance(objective, Quadratic):
        return
    if more:
        yield from more(region, branches)
    # Far from the estimate the quadratic misleads about the other parameters: also leave them be.
    restricted = sorted(region.constraints.parameters)
    for branch in branches:
        point = centre.copy()
        point[restricted] = branch[restricted]
        yield point
    if not branches:
        yield region.restore(centre, np.diag(unit_rows(root)[1]))


def _climbs(
    objective: Objective, region: Region, starts: Iterable[Floats | None], convex: Floats | None
) -> list[Summit]:
    one_is_enough = objective.unimodal and (region.constraints.is_linear or convex is not None)
    summits, feasible = [], False
    for start in starts:
        feasible = feasible or start is not None
        if start is not None and np.isfinite(objective.objective(start)):
            summits.append(climb(objective, region, start))
            if one_is_enough and summits[-1].converged:
                break
    if not feasible:
        raise EmptySet("no parameter values were found that satisfy the restrictions")
    if not summits:
        raise EmptySet("the model is undefined at every point found that satisfies the restrictions")
    return summits


def _convex_maximum(objective: Objective, region: Region, start: Floats) -> Optimum | None:
    """Scoring with a convex program for each step, which needs no derivative of the constraints."""
    point = start
    for _ in range(50):
        if not np.isfinite(objective.objective(point)):
            return None
        root = objective.metric(point)
        local = Quadratic(point + root @ (root.T @ objective.score(point)), root)
        moved = nearest_convex_point(local, region)
        if moved is None:
            return None
        if np.linalg.norm(local.standardised(moved) - local.standardised(point)) < 1e-5:
            return Optimum(moved, objective.objective(moved), on_kink=True)
        point = moved
    return None


def multipliers(objective: Objective, constraints: Constraints, point: Floats, binds: Mask) -> Floats:
    """The m with score + jacobian.T @ m = 0: zero on slack rows, never negative on inequalities."""
    from scipy.optimize import nnls

    result = np.zeros(len(constraints))
    if not binds.any():
        return result
    root = objective.metric(point)
    rows, lengths = unit_rows(np.nan_to_num(constraints.jacobian(point)[binds]) @ root)
    either_sign = constraints.is_equality[binds]
    columns = np.vstack([rows, -rows[either_sign]]).T
    parts = nnls(columns, -root.T @ objective.score(point), maxiter=30 * columns.shape[1] + 100)[0]
    parts[: len(rows)][either_sign] -= parts[len(rows) :]
    result[binds] = parts[: len(rows)] / lengths
    return result
