"""One restriction's deviation, with the others where a chi-bar-square test finds it hardest to see."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hyptest.inference.power.chibar_power import ChiBarPower
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.points import SLACK, hardest_ray
from hyptest.inference.power.rays import DrawnRay
from hyptest.numerics.arrays import Floats
from hyptest.numerics.projection import shortest_step

# Draws times rows summarised times inequalities squared: about a second's work.
WORK = 4_000_000
# The noise along a ray is integrated exactly, so even the fewest give a power within about 0.01.
FEWEST_DRAWS, MOST_DRAWS = 400, 10_000
# In standard errors: far below the simulation error.
ROOT_TOLERANCE = 2e-3
# With fewer draws, their noise would move the direction further than the search does.
DRAWS_TO_SEARCH = 2000
SEARCH_STEPS = 12
# A share of SLACK that still counts as all of it, after rounding.
FULLY = 0.999


@dataclass(frozen=True)
class HardestCase:
    direction: Floats
    """The change in every deviation, for each unit of this restriction's."""
    ray: DrawnRay


def rows_in_play(space: Deviations, row: int, sign: float, one_sided: bool) -> list[int]:
    """The kept rows still in the statistic, once the other inequalities are as slack as they can be."""
    if one_sided:
        return space.kept
    always = [other for other in space.kept if other == row or not space.sides[other]]
    if space.has_origin:  # In a cone, all the others can be slack without limit.
        return always
    slack = -space.sides * hardest_ray(space, row, sign, one_sided)[0]
    return [
        other
        for other in space.kept
        if other in always or slack[other] < FULLY * SLACK * space.std_errors[other]
    ]


def hardest_case(chibar: ChiBarPower, row: int, sign: float, rows: list[int], p: float) -> HardestCase:
    """With only `rows` in the statistic. The search is for the least power where that is about p."""
    space, one_sided = chibar.space, chibar.law.one_sided
    basis = np.linalg.qr(space.loadings[rows].T)[0]
    origin = space.origin if space.has_origin else hardest_ray(space, row, sign, one_sided)[0]
    reduced = replace(space, loadings=space.loadings @ basis, kept=rows, origin=origin)
    work = len(space.summarised) * max(int(np.count_nonzero(space.sides[rows])) ** 2, 2 * len(rows))
    draws = 2 * (int(np.clip(WORK // work, FEWEST_DRAWS, MOST_DRAWS)) // 2)
    chibar = replace(chibar, space=reduced, draws=draws, root_tolerance=ROOT_TOLERANCE)
    z = _nearest_allowed(chibar, row, sign, np.zeros(basis.shape[1]))
    ray = chibar.ray(z)
    if draws >= DRAWS_TO_SEARCH and len(z) > 1 and (size := ray.reach(p).outer):
        z = _least_power(chibar, row, sign * size, size * z, ray) / size
        ray = chibar.ray(z)
    return HardestCase(reduced.loadings @ z, ray)


def _nearest_allowed(chibar: ChiBarPower, row: int, deviation: float, z: Floats) -> Floats:
    """The row has this deviation, and under the one-sided test's alternative every inequality holds."""
    space = chibar.space
    rows = np.vstack([space.loadings[row], *(space.walls if chibar.law.one_sided else ())])
    is_own = np.arange(len(rows)) == 0
    return z + shortest_step(rows, deviation * is_own - rows @ z, is_own).step


def _least_power(chibar: ChiBarPower, row: int, deviation: float, start: Floats, ray: DrawnRay) -> Floats:
    """The EM algorithm: move to the mean of the estimates that are not rejected, from the ray's draws.

    The acceptance region is convex, so its probability is log-concave and has no other maximum.
    """
    unit, z = start / np.linalg.norm(start), start
    across = chibar.noise_across(unit)
    for _ in range(SEARCH_STEPS):
        along = unit @ z
        low, high = ray.entries - along, ray.exits - along
        tilt = special.softmax(across @ z)
        accepted = tilt * (special.ndtr(high) - special.ndtr(low))
        pull = tilt @ (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / np.sqrt(2 * np.pi)
        # Less the mean of all the draws, which is z but for their noise.
        move = (accepted @ across + pull * unit) / accepted.sum() - tilt @ across
        z = _nearest_allowed(chibar, row, deviation, z + move)
    return z
