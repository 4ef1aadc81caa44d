"""The law of a statistic over bootstrap draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest.inference.distributions import Distribution
from hyptest.numerics.arrays import Floats

# A draw that reproduces the sample must count as reaching its statistic.
TIE_TOLERANCE = 1e-6
# Keeps a product such as 0.05 * 20 from falling just short of a whole number.
WHOLE_NUMBER_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class BootstrapDistribution(Distribution):
    """The least favourable of the laws at some points of the null."""

    samples: tuple[Floats, ...]
    """For each point, in order, the statistics of the draws that gave one."""
    draws: int

    @classmethod
    def of(cls, statistics: Floats) -> Self:
        """From a row for each point, with NaN for a draw that failed."""
        return cls(tuple(np.sort(row[~np.isnan(row)]) for row in statistics), statistics.shape[1])

    @property
    def name(self) -> str:
        return "the bootstrap"

    @property
    def failures(self) -> int:
        return self.draws - min(map(len, self.samples))

    def sf(self, statistic: float) -> float:
        return self._largest_pvalue(statistic)[0]

    def isf(self, alpha: float) -> float:
        """NaN where too few draws are left for any p-value to reach alpha."""
        if not rejections_allowed(alpha, self.draws - self.failures):
            return np.nan
        return max(float(drawn[-rejections_allowed(alpha, len(drawn))]) for drawn in self.samples)

    def simulation_error(self, statistic: float) -> float:
        pvalue, count = self._largest_pvalue(statistic)
        return float(np.sqrt(pvalue * (1 - pvalue) / count))

    def _largest_pvalue(self, statistic: float) -> tuple[float, int]:
        """(1 + draws that reach the statistic) / (1 + draws), and the number of those draws."""
        threshold = statistic - TIE_TOLERANCE * abs(statistic)
        return max(
            ((1 + int(np.sum(drawn >= threshold))) / (1 + len(drawn)), len(drawn)) for drawn in self.samples
        )


def rejections_allowed(alpha: float, draws: int) -> int:
    return int(alpha * (draws + 1) + WHOLE_NUMBER_SLACK)
