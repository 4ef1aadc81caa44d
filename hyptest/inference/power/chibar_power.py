"""The power of the inequality test and the one-sided test, by simulating normal estimates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.rays import DrawnRay
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.nonnegative import project_orthant
from hyptest.numerics.projection import shortest_step

# In standard errors: normal noise never goes this far.
FAR = 8.0
# Added to the correlations of dependent rows: far below the simulation error, and enough to vectorise.
RIDGE = 1e-7
# Of the secant method, which stops once within the tolerance, in standard errors.
MOST_STEPS, ROOT_TOLERANCE = 60, 1e-6
# Keeps a step on a flat stretch finite.
LEAST_SLOPE = 1e-100
# A direction whose gain is below this lies in the null.
NO_GAIN = 1e-6


@dataclass(frozen=True)
class ChiBarPower:
    """Every deviation sees the same draws, so the power is smooth in the deviation."""

    space: Deviations
    law: ChiBarLaw
    critical_value: float
    seed: int
    draws: int = 20_000
    root_tolerance: float = ROOT_TOLERANCE

    @cached_property
    def _cone(self) -> tuple[Floats, Floats, Floats]:
        """Orthonormal rows for the equalities; given those, the inequalities `offsets + rows @ z >= 0`."""
        space = self.space
        inequalities = [row for row in space.kept if space.sides[row]]
        equalities = [row for row in space.kept if not space.sides[row]]
        basis = np.linalg.qr(unit_rows(space.loadings[equalities])[0].T)[0].T
        to_slack = space.sides[inequalities] * (1 if self.law.one_sided else -1)
        rows = space.loadings[inequalities] * to_slack[:, None]
        rows, lengths = unit_rows(rows - rows @ basis.T @ basis)
        return basis, rows, space.origin[inequalities] * to_slack / lengths

    def distances(self, points: Floats) -> Floats:
        """The root of the statistic at each standardised estimate: convex, and of slope 1 at most."""
        basis, rows, offsets = self._cone
        ridge = RIDGE if len(basis) + len(rows) > rows.shape[1] else 0.0
        to_cone = project_orthant(offsets + points @ rows.T, rows @ rows.T + ridge * np.eye(len(rows)))[0]
        if self.law.one_sided:
            statistics = np.maximum(np.sum(points**2, axis=1) - to_cone, 0.0)
        else:
            statistics = np.sum((points @ basis.T) ** 2, axis=1) + to_cone
        distances: Floats = np.sqrt(statistics)
        return distances

    def gain(self, z: Floats) -> float:
        """The share of a deviation's standardised length that the statistic sees, from 0 to 1."""
        if not z.any():
            return 0.0
        (basis, rows, _), unit = self._cone, z / np.linalg.norm(z)
        step = shortest_step(rows, -rows @ unit, np.zeros(len(rows), dtype=bool)).step
        return float(np.linalg.norm(unit + step if self.law.one_sided else np.append(step, basis @ unit)))

    @cached_property
    def _noise(self) -> tuple[Floats, Floats]:
        """Antithetic normal points, and the distance at which each one's variance estimate rejects."""
        rng, df = np.random.default_rng(self.seed), self.law.df
        half = rng.standard_normal((self.draws // 2, self.space.loadings.shape[1]))
        ratios = np.ones(self.draws) if df is None else rng.chisquare(df, self.draws) / df
        return np.vstack([half, -half]), np.sqrt(self.critical_value * ratios)

    def rejection_rate(self, z: Floats) -> float:
        points, thresholds = self._noise
        return float(np.mean(self.distances(points + z) >= thresholds))

    def noise_across(self, unit: Floats) -> Floats:
        points = self._noise[0]
        return points - np.outer(points @ unit, unit)

    def ray(self, z: Floats) -> DrawnRay:
        """From the point where all bind, in a direction with some gain."""
        length = float(np.linalg.norm(z))
        unit, thresholds = z / length, self._noise[1]
        across = self.noise_across(unit)

        def excess(positions: Floats, lines: Integers) -> Floats:
            return self.distances(across[lines] + np.outer(positions, unit)) - thresholds[lines]

        rejecting = (thresholds + np.linalg.norm(across, axis=1)) / self.gain(z)
        far = np.full(self.draws, FAR)
        exits = _last_roots(excess, rejecting, -far, self.root_tolerance)
        entries = -_last_roots(
            lambda positions, lines: excess(-positions, lines), far, -exits, self.root_tolerance
        )
        return DrawnRay(length, entries, exits)


def _last_roots(
    convex: Callable[[Floats, Integers], Floats], high: Floats, low: Floats, tolerance: float
) -> Floats:
    """For many convex functions, the last point from `low` to `high` where each is not positive, else `low`.

    The secant method, which from the right of a convex function's roots never steps past them.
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
