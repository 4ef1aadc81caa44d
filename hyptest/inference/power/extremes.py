"""The directions of lowest and highest power: where the inverse power is longest and shortest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hyptest.inference.power.chibar_power import ChiBarPower
from hyptest.inference.power.deviations import Deviations
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.projection import shortest_step

SEARCH_DRAWS = 2000
# About this many simulated rays go into refining the best start.
SEARCH_RAYS = 120


def principal_axis(space: Deviations, longest: bool) -> Floats:
    """An axis of the ellipse of Andrews (3.4), with its largest element positive."""
    # Sorted rows keep the short axes accurate when the units differ widely.
    rows = sorted(space.kept, key=lambda row: -space.std_errors[row])
    left, _, right = np.linalg.svd(space.loadings[rows], full_matrices=False)
    direction: Floats = space.loadings @ (right[0] if longest else space.nearest(left[:, -1], rows))
    if not longest and len(rows) == len(right):  # Not through z, whose rounding a long axis would magnify.
        direction[rows] = left[:, -1]
    return direction * float(np.sign(direction[np.abs(direction).argmax()]))


def searched_direction(power: ChiBarPower, p: float, longest: bool) -> Floats:
    """For inequalities, among the directions in which none deviates to the side that the test ignores.

    Outside those the power can be as low as one likes. The noncentrality alone gives some candidates;
    the simulated length at power p picks one, and refines it.
    """
    space, rough = power.space, replace(power, draws=SEARCH_DRAWS)
    rows, walls, sign = space.loadings[space.kept], space.walls, -1.0 if longest else 1.0

    def by_noncentrality(z: Floats) -> float:
        return sign * float(np.log(np.linalg.norm(rows @ z) / np.linalg.norm(z) / max(power.gain(z), 1e-9)))

    def by_power(z: Floats) -> float:
        if power.gain(z) < 1e-6:
            return 1e3
        return sign * float(np.log(np.linalg.norm(rows @ z) * rough.ray(z).reach(p).outer))

    starts = sorted(_starts(space), key=by_noncentrality)
    candidates = [*(_descend(by_noncentrality, z, walls, 50, 1e-6) for z in starts[:3]), *starts[:12]]
    best, centre = min(candidates, key=by_power), np.mean(starts, axis=0)
    # The length is often flat at a corner, where a search would stop at once.
    best = min(unit_rows(best + np.outer([0, 0.15, 0.4, 1], centre))[0], key=by_power)
    steps = max(2, SEARCH_RAYS // (rows.shape[1] + 10))
    direction: Floats = space.loadings @ _descend(by_power, best, walls, steps, 1e-3)
    return np.where(np.abs(direction) > 1e-6 * space.std_errors, direction, 0.0)


def _starts(space: Deviations) -> list[Floats]:
    """One restriction at a time, all together, and the axes of the ellipse, each moved inside the walls."""
    rows, sides = space.loadings[space.kept], space.sides[space.kept]
    corners = np.linalg.pinv(unit_rows(rows)[0]).T * np.where(sides == 0, 1.0, sides)[:, None]
    axes = np.linalg.svd(rows, full_matrices=False)[2][[0, -1]]
    wanted = unit_rows(np.vstack([corners, -corners[sides == 0], corners.sum(axis=0), axes, -axes]))[0]
    inside = [_inside(z, space.walls) for z in wanted]
    return [z / np.linalg.norm(z) for z in inside if np.linalg.norm(z) > 1e-6]


def _inside(z: Floats, walls: Floats) -> Floats:
    return z + shortest_step(walls, -walls @ z, np.zeros(len(walls), dtype=bool)).step


def _descend(cost: Callable[[Floats], float], start: Floats, walls: Floats, steps: int, eps: float) -> Floats:
    """A unit vector inside the walls that costs no more than the start."""
    from scipy.optimize import minimize

    conditions = [
        {"type": "ineq", "fun": lambda z: walls @ z, "jac": lambda z: walls},
        {"type": "eq", "fun": lambda z: z @ z - 1, "jac": lambda z: 2 * z},
    ]
    options = {"maxiter": steps, "eps": eps, "ftol": eps / 10}
    end = minimize(cost, start, method="SLSQP", constraints=conditions, options=options).x
    if not np.isfinite(end).all() or np.linalg.norm(end := _inside(end, walls)) < 1e-6:
        return start
    return min(start, end / np.linalg.norm(end), key=cost)
