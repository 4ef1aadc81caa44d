"""The directions of lowest and highest power: where the inverse power is longest and shortest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hyptest.inference.power.chibar_power import NO_GAIN, ChiBarPower
from hyptest.inference.power.deviations import Deviations
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.projection import shortest_step

# Enough to rank directions. The one found is then measured with the full number.
SEARCH_DRAWS = 2000
# About this many simulated rays go into refining the best start.
SEARCH_RAYS = 120
# What a step costs in rays, besides one for each dimension.
RAYS_PER_STEP = 10
# The best starts by noncentrality are refined, and some more are tried as they are.
REFINED_STARTS, TRIED_STARTS = 3, 12
# Steps and difference size for the exact noncentrality, and the larger size that simulated power needs.
EXACT_STEPS, EXACT_DIFFERENCE, SIMULATED_DIFFERENCE = 50, 1e-6, 1e-3
# How far to move the best start towards the middle of the cone.
SHARES_OF_CENTRE = (0, 0.15, 0.4, 1)
# These keep the logarithm of a length finite in a direction with no gain.
LEAST_GAIN, COST_OF_NO_GAIN = 1e-9, 1e3
# A part of a unit vector below this is the search's error.
NEGLIGIBLE = 1e-6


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
        return sign * float(
            np.log(np.linalg.norm(rows @ z) / np.linalg.norm(z) / max(power.gain(z), LEAST_GAIN))
        )

    def by_power(z: Floats) -> float:
        if power.gain(z) < NO_GAIN:
            return COST_OF_NO_GAIN
        return sign * float(np.log(np.linalg.norm(rows @ z) * rough.ray(z).reach(p).outer))

    starts = sorted(_starts(space), key=by_noncentrality)
    refined = [
        _descend(by_noncentrality, z, walls, EXACT_STEPS, EXACT_DIFFERENCE) for z in starts[:REFINED_STARTS]
    ]
    candidates = [*refined, *starts[:TRIED_STARTS]]
    best, centre = min(candidates, key=by_power), np.mean(starts, axis=0)
    # The length is often flat at a corner, where a search would stop at once.
    best = min(unit_rows(best + np.outer(SHARES_OF_CENTRE, centre))[0], key=by_power)
    steps = max(2, SEARCH_RAYS // (rows.shape[1] + RAYS_PER_STEP))
    direction: Floats = space.loadings @ _descend(by_power, best, walls, steps, SIMULATED_DIFFERENCE)
    return np.where(np.abs(direction) > NEGLIGIBLE * space.std_errors, direction, 0.0)


def _starts(space: Deviations) -> list[Floats]:
    """One restriction at a time, all together, and the axes of the ellipse, each moved inside the walls."""
    rows, sides = space.loadings[space.kept], space.sides[space.kept]
    corners = np.linalg.pinv(unit_rows(rows)[0]).T * np.where(sides == 0, 1.0, sides)[:, None]
    axes = np.linalg.svd(rows, full_matrices=False)[2][[0, -1]]
    wanted = unit_rows(np.vstack([corners, -corners[sides == 0], corners.sum(axis=0), axes, -axes]))[0]
    inside = [_inside(z, space.walls) for z in wanted]
    return [z / np.linalg.norm(z) for z in inside if np.linalg.norm(z) > NEGLIGIBLE]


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
    if not np.isfinite(end).all() or np.linalg.norm(end := _inside(end, walls)) < NEGLIGIBLE:
        return start
    return min(start, end / np.linalg.norm(end), key=cost)
