"""The power of Cox and Shi's test, by simulating normal estimates.

Its critical value depends on how many inequalities bind at the nearest point of the null.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from hyptest.inference.power.curves import PowerCurve, SimulatedCurve
from hyptest.inference.power.inequalities import ChiBarPower
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.power.points import least_favourable_line
from hyptest.numerics.arrays import Floats
from hyptest.numerics.orthant import orthant_multipliers

# The draws, times the restrictions, that are made at each deviation, and the fewest draws.
WORK, FEWEST_DRAWS = 16_000, 1000
# The deviations to simulate, as multiples of the one at which Wolak's test has power 1 - alpha.
GRID = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.6, 2.5])
# The worst case is sought with the other inequalities at these shares of their greatest slack.
SHARES_OF_SLACK = (0, 0.15, 1)
# Two inequalities whose correlation is this close to 1 are the same.
SAME_INEQUALITY = 1e-6


@dataclass(frozen=True)
class ConditionalPower(NormalPower):
    """The power function of Cox and Shi's test. `distribution` is that of Wolak's, which places the grid."""

    curves: dict[tuple[int, float], PowerCurve] = field(default_factory=dict)

    @cached_property
    def chibar(self) -> ChiBarPower:
        draws = 2 * (max(WORK // len(self.space.kept), FEWEST_DRAWS) // 2)
        return replace(super().chibar, draws=draws)

    def power(self, deviation: Floats) -> float:
        return self._rate(self.space.standardised(self.space.change_to(deviation)))

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        if (row, sign) not in self.curves:
            space = self.space
            slackest, direction = least_favourable_line(space, row, sign, one_sided=False)
            start = space.nearest((slackest - space.origin)[space.kept], space.kept)
            starts = [share * start for share in SHARES_OF_SLACK] if space.has_origin else [start]
            self.curves[row, sign] = self._curve(starts, direction, self.closed_form(row))
        return self.curves[row, sign]

    def curve_along(self, direction: Floats) -> PowerCurve:
        return self._curve([np.zeros(1)], direction, super().curve_along(direction))

    def _curve(self, starts: list[Floats], direction: Floats, guide: PowerCurve) -> PowerCurve:
        """Return the least power over the lines that go in this direction from each start."""
        z, draws = self.space.standardised(direction), self.chibar.draws
        sizes = GRID * guide.detectable_size(max(1 - self.alpha, 0.95)).outer
        rates = np.array([min(self._rate(start + size * z) for start in starts) for size in sizes])
        return SimulatedCurve(sizes, rates, np.full(len(sizes), float(draws)), draws, False, "")

    def _rate(self, z: Floats) -> float:
        """Return the share of draws around the standardised deviation z in which the test rejects."""
        (basis, rows, offsets), correlations = self.chibar.cone, self.chibar.correlations
        noise, thresholds = self.chibar.noise
        slack, scales = offsets + (noise + z) @ rows.T, thresholds / np.sqrt(self.critical_value)
        multipliers = orthant_multipliers(slack, correlations)
        squares = np.sum(((noise + z) @ basis.T) ** 2, axis=1) + np.abs(np.sum(multipliers * slack, axis=1))
        ranks, df = len(basis) + np.sum(multipliers > 0, axis=1), self.distribution.df
        degrees, statistics = np.maximum(ranks, 1), squares / scales**2
        pvalues = (
            special.fdtrc(degrees, df, statistics / degrees) if df else special.chdtrc(degrees, statistics)
        )
        gaps = 1 - correlations[multipliers.argmax(axis=1)]
        margins = (slack + multipliers @ correlations) / np.maximum(gaps, SAME_INEQUALITY)
        tau = np.where(gaps > SAME_INEQUALITY, margins, np.inf).min(axis=1) / scales
        refinements = np.where((ranks == 1) & (len(basis) == 0), 2 * special.ndtr(tau), 1.0)
        return float(np.mean((ranks > 0) & (pvalues <= self.alpha * refinements)))
