"""The power of chi-bar-square tests, by simulating normal estimates, and the directions where it is least.

Estimates are standardised, as in `Deviations`: a point z has the identity matrix as its covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.power.curves import ChiBarCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.points import SLACK, least_favourable_line
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.orthant import project_orthant
from hyptest.numerics.projection import shortest_step

# Normal noise never goes this many standard errors from its mean.
FAR = 8.0
# Added to the correlations of dependent rows: far below the simulation error, and enough to vectorise.
RIDGE = 1e-7
# An eigenvalue of the correlations below this is zero, apart from rounding.
SINGULAR = 1e-12
# The secant method stops after this many steps, or within this many standard errors of a root.
MOST_STEPS, ROOT_TOLERANCE = 60, 1e-6
# A floor on the slope keeps the secant step finite where the function is flat.
LEAST_SLOPE = 1e-100
# A direction whose gain is below this lies in the null.
NO_GAIN = 1e-6


@dataclass(frozen=True)
class ChiBarPower:
    """A simulator of the power of the inequality test or of the one-sided test.

    Every deviation uses the same draws, so the simulated power is smooth in the deviation.
    """

    space: Deviations
    distribution: ChiBarDistribution
    critical_value: float
    seed: int
    draws: int = 20_000
    root_tolerance: float = ROOT_TOLERANCE

    @cached_property
    def cone(self) -> tuple[Floats, Floats, Floats]:
        """The null as an orthonormal basis for the equalities, and inequalities `offsets + rows @ z >= 0`."""
        space = self.space
        inequalities = [row for row in space.kept if space.sides[row]]
        equalities = [row for row in space.kept if not space.sides[row]]
        basis = np.linalg.qr(unit_rows(space.loadings[equalities])[0].T)[0].T
        to_slack = space.sides[inequalities] * (1 if self.distribution.one_sided else -1)
        rows = space.loadings[inequalities] * to_slack[:, None]
        rows, lengths = unit_rows(rows - rows @ basis.T @ basis)
        return basis, rows, space.origin[inequalities] * to_slack / lengths

    @cached_property
    def correlations(self) -> Floats:
        """The inequalities' correlations, with a ridge if they are dependent, as the ends of a range are."""
        rows = self.cone[1]
        correlations = rows @ rows.T
        is_singular = np.linalg.eigvalsh(correlations).min(initial=1.0) < SINGULAR
        return correlations + (RIDGE if is_singular else 0.0) * np.eye(len(rows))

    def distances(self, points: Floats) -> Floats:
        """Return the square root of the statistic at each standardised estimate.

        It is a convex function of the estimate, with a slope of at most 1.
        """
        basis, rows, offsets = self.cone
        to_cone = project_orthant(offsets + points @ rows.T, self.correlations)[0]
        if self.distribution.one_sided:
            statistics = np.maximum(np.sum(points**2, axis=1) - to_cone, 0.0)
        else:
            statistics = np.sum((points @ basis.T) ** 2, axis=1) + to_cone
        distances: Floats = np.sqrt(statistics)
        return distances

    def gain(self, z: Floats) -> float:
        """Return the share of a deviation's length, from 0 to 1, that adds to the root of the statistic."""
        if not z.any():
            return 0.0
        (basis, rows, _), unit = self.cone, z / np.linalg.norm(z)
        step = shortest_step(rows, -rows @ unit, np.zeros(len(rows), dtype=bool)).step
        return float(
            np.linalg.norm(unit + step if self.distribution.one_sided else np.append(step, basis @ unit))
        )

    @cached_property
    def noise(self) -> tuple[Floats, Floats]:
        """Antithetic normal draws, and for each the distance at which it rejects, given its variance."""
        rng, df = np.random.default_rng(self.seed), self.distribution.df
        half = rng.standard_normal((self.draws // 2, self.space.loadings.shape[1]))
        ratios = np.ones(self.draws) if df is None else rng.chisquare(df, self.draws) / df
        return np.vstack([half, -half]), np.sqrt(self.critical_value * ratios)

    def rejection_rate(self, z: Floats) -> float:
        """Return the share of draws around the standardised deviation z in which the test rejects."""
        points, thresholds = self.noise
        return float(np.mean(self.distances(points + z) >= thresholds))

    def noise_across(self, unit: Floats) -> Floats:
        """Return the normal draws with their component along this unit vector removed."""
        points = self.noise[0]
        return points - np.outer(points @ unit, unit)

    def curve_along(self, z: Floats) -> ChiBarCurve:
        """Return the power curve for multiples of z, which must lead from the origin into the alternative."""
        length = float(np.linalg.norm(z))
        unit, thresholds = z / length, self.noise[1]
        across = self.noise_across(unit)

        def excess(positions: Floats, lines: Integers) -> Floats:
            return self.distances(across[lines] + np.outer(positions, unit)) - thresholds[lines]

        rejecting = (thresholds + np.linalg.norm(across, axis=1)) / self.gain(z)
        far = np.full(self.draws, FAR)
        exits = _last_roots(excess, rejecting, -far, self.root_tolerance)
        entries = -_last_roots(
            lambda positions, lines: excess(-positions, lines), far, -exits, self.root_tolerance
        )
        return ChiBarCurve(length, entries, exits)


def _last_roots(
    convex: Callable[[Floats, Integers], Floats], high: Floats, low: Floats, tolerance: float
) -> Floats:
    """Return, for each of many convex functions, the last point in [low, high] where it is not positive.

    A function that is positive throughout gets `low`. The search is the secant method, which never steps past
    a root of a convex function when it starts to the right.
    """
    lines = np.arange(len(high))
    roots, values = high.copy(), convex(high, lines)
    lines, values = lines[values > 0], values[values > 0]
    previous = high[lines] + 1
    previous_values = convex(previous, lines) if len(lines) else values
    for _ in range(MOST_STEPS):
        if not len(lines):
            break
        slopes = (previous_values - values) / (previous - roots[lines])
        previous, previous_values = roots[lines], values
        roots[lines] = np.maximum(previous - values / np.maximum(slopes, LEAST_SLOPE), low[lines])
        values = convex(roots[lines], lines)
        unsettled = (values > tolerance) & (low[lines] < roots[lines]) & (roots[lines] < previous)
        lines, values = lines[unsettled], values[unsettled]
        previous, previous_values = previous[unsettled], previous_values[unsettled]
    return roots


# The limit on draws times restrictions summarised times inequalities squared: about a second's work.
WORK = 4_000_000
# The noise along the deviation is integrated exactly, so even the fewest draws give a power within 0.01.
FEWEST_DRAWS, MOST_DRAWS = 400, 10_000
# This tolerance, in standard errors, is far below the simulation error.
ROUGH_ROOT_TOLERANCE = 2e-3
# With fewer draws, their noise would move the direction further than the search does.
DRAWS_TO_SEARCH = 2000
SEARCH_STEPS = 12
# A share of SLACK that still counts as all of it, after rounding.
FULLY = 0.999


@dataclass(frozen=True)
class WorstCase:
    """The direction in which one restriction's deviation is hardest to detect, with its power curve."""

    direction: Floats
    """The change in every deviation, for each unit of this restriction's."""
    curve: ChiBarCurve


def relevant_restrictions(space: Deviations, row: int, sign: float, one_sided: bool) -> list[int]:
    """Return the restrictions that still affect the statistic when the other inequalities are slackest."""
    if one_sided:
        return space.kept
    always = [other for other in space.kept if other == row or not space.sides[other]]
    if space.has_origin:  # In a cone, all the others can be slack without limit.
        return always
    slack = -space.sides * least_favourable_line(space, row, sign, one_sided)[0]
    return [
        other
        for other in space.kept
        if other in always or slack[other] < FULLY * SLACK * space.std_errors[other]
    ]


def least_favourable_case(chibar: ChiBarPower, row: int, sign: float, rows: list[int], p: float) -> WorstCase:
    """Find the deviations of the other restrictions that make this one's hardest to detect.

    Only `rows` enter the statistic. The search minimises the power at the size where it is about p.
    """
    space, one_sided = chibar.space, chibar.distribution.one_sided
    basis = np.linalg.qr(space.loadings[rows].T)[0]
    origin = space.origin if space.has_origin else least_favourable_line(space, row, sign, one_sided)[0]
    reduced = replace(space, loadings=space.loadings @ basis, kept=rows, origin=origin)
    work = len(space.summarised) * max(int(np.count_nonzero(space.sides[rows])) ** 2, 2 * len(rows))
    draws = 2 * (int(np.clip(WORK // work, FEWEST_DRAWS, MOST_DRAWS)) // 2)
    chibar = replace(chibar, space=reduced, draws=draws, root_tolerance=ROUGH_ROOT_TOLERANCE)
    z = _nearest_allowed(chibar, row, sign, np.zeros(basis.shape[1]))
    curve = chibar.curve_along(z)
    if draws >= DRAWS_TO_SEARCH and len(z) > 1 and (size := curve.detectable_size(p).outer):
        z = _least_power(chibar, row, sign * size, size * z, curve) / size
        curve = chibar.curve_along(z)
    return WorstCase(reduced.loadings @ z, curve)


def _nearest_allowed(chibar: ChiBarPower, row: int, deviation: float, z: Floats) -> Floats:
    """Return the point nearest to z at which this restriction has this deviation.

    For the one-sided test the point must also satisfy every inequality, as its alternative does.
    """
    space = chibar.space
    rows = np.vstack([space.loadings[row], *(space.walls if chibar.distribution.one_sided else ())])
    is_own = np.arange(len(rows)) == 0
    return z + shortest_step(rows, deviation * is_own - rows @ z, is_own).step


def _least_power(
    chibar: ChiBarPower, row: int, deviation: float, start: Floats, curve: ChiBarCurve
) -> Floats:
    """Return the point with the least power among those at which this restriction has this deviation.

    Each step of this EM algorithm moves to the mean of the draws that are not rejected. The acceptance region
    is convex, so its probability is log-concave and has only one maximum.
    """
    unit, z = start / np.linalg.norm(start), start
    across = chibar.noise_across(unit)
    for _ in range(SEARCH_STEPS):
        along = unit @ z
        low, high = curve.entries - along, curve.exits - along
        tilt = special.softmax(across @ z)
        accepted = tilt * (special.ndtr(high) - special.ndtr(low))
        pull = tilt @ (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / np.sqrt(2 * np.pi)
        # Less the mean of all the draws, which is z but for their noise.
        move = (accepted @ across + pull * unit) / accepted.sum() - tilt @ across
        z = _nearest_allowed(chibar, row, deviation, z + move)
    return z


# These draws are enough to rank directions. The best is then measured with the full number.
SEARCH_DRAWS = 2000
# About this many simulated curves go into refining the best start.
SEARCH_CURVES = 120
# A step of that search costs this many curves, and one more for each dimension.
CURVES_PER_STEP = 10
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
    """Return the longest or shortest axis of the ellipse of equal power (Andrews 1989, 3.4).

    The axis is signed so that its largest element is positive.
    """
    # Sorted rows keep the short axes accurate when the units differ widely.
    rows = sorted(space.kept, key=lambda row: -space.std_errors[row])
    left, _, right = np.linalg.svd(space.loadings[rows], full_matrices=False)
    direction: Floats = space.loadings @ (right[0] if longest else space.nearest(left[:, -1], rows))
    if not longest and len(rows) == len(right):  # Not through z, whose rounding a long axis would magnify.
        direction[rows] = left[:, -1]
    return direction * float(np.sign(direction[np.abs(direction).argmax()]))


def searched_direction(power: ChiBarPower, p: float, longest: bool) -> Floats:
    """Search for the direction in which power p needs the longest deviation, or the shortest.

    Only directions in which no inequality deviates to the side that the test ignores count, since outside
    them the power can be as low as one likes. The noncentrality gives some candidates. The simulated size at
    power p picks one of them, and refines it.
    """
    space, rough = power.space, replace(power, draws=SEARCH_DRAWS)
    rows, walls, sign = space.loadings[space.kept], space.walls, -1.0 if longest else 1.0

    def by_noncentrality(z: Floats) -> float:
        """Return the cost of direction z, from the deviation that gives a noncentrality of 1."""
        return sign * float(
            np.log(np.linalg.norm(rows @ z) / np.linalg.norm(z) / max(power.gain(z), LEAST_GAIN))
        )

    def by_power(z: Floats) -> float:
        """Return the cost of direction z, from the deviation that gives a simulated power of p."""
        if power.gain(z) < NO_GAIN:
            return COST_OF_NO_GAIN
        return sign * float(np.log(np.linalg.norm(rows @ z) * rough.curve_along(z).detectable_size(p).outer))

    starts = sorted(_starts(space), key=by_noncentrality)
    refined = [
        _descend(by_noncentrality, z, walls, EXACT_STEPS, EXACT_DIFFERENCE) for z in starts[:REFINED_STARTS]
    ]
    candidates = [*refined, *starts[:TRIED_STARTS]]
    best, centre = min(candidates, key=by_power), np.mean(starts, axis=0)
    # The length is often flat at a corner, where a search would stop at once.
    best = min(unit_rows(best + np.outer(SHARES_OF_CENTRE, centre))[0], key=by_power)
    steps = max(2, SEARCH_CURVES // (rows.shape[1] + CURVES_PER_STEP))
    direction: Floats = space.loadings @ _descend(by_power, best, walls, steps, SIMULATED_DIFFERENCE)
    return np.where(np.abs(direction) > NEGLIGIBLE * space.std_errors, direction, 0.0)


def _starts(space: Deviations) -> list[Floats]:
    """Return unit directions to search from: each restriction alone, all together, and the ellipse's axes."""
    rows, sides = space.loadings[space.kept], space.sides[space.kept]
    corners = np.linalg.pinv(unit_rows(rows)[0]).T * np.where(sides == 0, 1.0, sides)[:, None]
    axes = np.linalg.svd(rows, full_matrices=False)[2][[0, -1]]
    wanted = unit_rows(np.vstack([corners, -corners[sides == 0], corners.sum(axis=0), axes, -axes]))[0]
    inside = [_inside(z, space.walls) for z in wanted]
    return [z / np.linalg.norm(z) for z in inside if np.linalg.norm(z) > NEGLIGIBLE]


def _inside(z: Floats, walls: Floats) -> Floats:
    """Return the point nearest to z that satisfies `walls @ z >= 0`."""
    return z + shortest_step(walls, -walls @ z, np.zeros(len(walls), dtype=bool)).step


def _descend(cost: Callable[[Floats], float], start: Floats, walls: Floats, steps: int, eps: float) -> Floats:
    """Minimise the cost over unit vectors with `walls @ z >= 0`. The result is never worse than the start."""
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
