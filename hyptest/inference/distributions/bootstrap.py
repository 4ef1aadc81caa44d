"""The distribution of a statistic over bootstrap draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest.inference.distributions import Distribution
from hyptest.numerics.arrays import Floats

# A draw within this share of the statistic counts as reaching it, as one that reproduces the sample must.
TIE_TOLERANCE = 1e-6
# Keeps a product such as 0.05 * 20 from falling just short of a whole number.
WHOLE_NUMBER_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class BootstrapDistribution(Distribution):
    """The draws of a statistic at one or more points of the null. The least favourable point decides."""

    samples: tuple[Floats, ...]
    """For each point, the statistics of the draws that did not fail, in ascending order."""
    draws: int
    """The number of draws at each point, with those that failed."""

    @classmethod
    def of(cls, statistics: Floats) -> Self:
        """Build it from a row of statistics for each point, with NaN for a draw that failed."""
        return cls(tuple(np.sort(row[~np.isnan(row)]) for row in statistics), statistics.shape[1])

    @property
    def name(self) -> str:
        return "the bootstrap"

    @property
    def failures(self) -> int:
        """The largest number of draws that failed at any point."""
        return self.draws - min(map(len, self.samples))

    def sf(self, statistic: float) -> float:
        """Return the p-value, (1 + draws that reach the statistic) / (1 + draws), at its largest."""
        return self._largest_pvalue(statistic)[0]

    def isf(self, alpha: float) -> float:
        """Return the critical value, or NaN if too few draws are left for any p-value to reach alpha."""
        if not rejections_allowed(alpha, self.draws - self.failures):
            return np.nan
        return max(float(drawn[-rejections_allowed(alpha, len(drawn))]) for drawn in self.samples)

    def simulation_error(self, statistic: float) -> float:
        """Return the standard error of the p-value, sqrt(p (1 - p) / draws)."""
        pvalue, count = self._largest_pvalue(statistic)
        return float(np.sqrt(pvalue * (1 - pvalue) / count))

    def _largest_pvalue(self, statistic: float) -> tuple[float, int]:
        """Return the largest of the points' p-values, and the number of draws behind it."""
        threshold = statistic - TIE_TOLERANCE * abs(statistic)
        return max(
            ((1 + int(np.sum(drawn >= threshold))) / (1 + len(drawn)), len(drawn)) for drawn in self.samples
        )


def rejections_allowed(alpha: float, draws: int) -> int:
    """Return floor(alpha (draws + 1)). A test rejects if fewer draws than that reach its statistic."""
    return int(alpha * (draws + 1) + WHOLE_NUMBER_SLACK)
