"""The law of the largest of several t ratios, and step-down p-values (Romano and Wolf 2005)."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hyptest.inference.distributions.bootstrap import TIE_TOLERANCE, BootstrapDistribution
from hyptest.inference.distributions.of_null import DEPENDENT_ROWS
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.distributions.tails import t_upper_quantile, t_upper_tail

# Powers of two, as Sobol points need. Even independent draws would give 0.05 to within 0.0006.
DRAWS, DRAWS_AT_ONCE = 2**17, 2**12
# Keeps the draws apart from default_rng(seed), which may have generated the user's data.
STREAM = 2005
# The normal scores at which the law of a t ratio's denominator is tabulated, since its quantiles are slow.
SCORES = np.linspace(-6, 6, 1201)


@dataclass(frozen=True, eq=False)
class MaxT(ABC):
    """Several statistics that reject when large: t ratios, or their absolute values if two-sided."""

    statistics: Floats
    is_two_sided: Mask

    @abstractmethod
    def _batches(self) -> Iterator[Floats]:
        """Draws of the centred t ratios, with a row for each statistic."""

    @cached_property
    def _order(self) -> list[int]:
        """From the least significant to the most."""
        return [int(row) for row in np.argsort(self.statistics, kind="stable")]

    @cached_property
    def _simulation(self) -> tuple[Floats, Floats, Floats]:
        """The share of draws in which each is reached by itself, and by it or a lesser one; the maxima."""
        thresholds = self.statistics - TIE_TOLERANCE * np.abs(self.statistics)
        alone, stepped, maxima = np.ones(len(thresholds)), np.ones(len(thresholds)), []
        for batch in self._batches():
            largest = np.full(batch.shape[1], -np.inf)
            for row in self._order:
                drawn = np.abs(batch[row]) if self.is_two_sided[row] else batch[row]
                largest = np.maximum(largest, drawn)
                alone[row] += np.count_nonzero(drawn >= thresholds[row])
                stepped[row] += np.count_nonzero(largest >= thresholds[row])
            maxima.append(largest)
        count = 1 + sum(map(len, maxima))
        return alone / count, stepped / count, np.concatenate(maxima)

    def _stepped_down(self, pvalues: Floats) -> Floats:
        """The procedure stops at the first statistic that does not reject."""
        descending, stepped = self._order[::-1], np.empty(len(pvalues))
        stepped[descending] = np.maximum.accumulate(pvalues[descending])
        return stepped

    def pvalues(self) -> Floats:
        return self._simulation[0]

    def adjusted(self) -> Floats:
        return self._stepped_down(self._simulation[1])

    def rejected(self, alpha: float) -> Mask:
        return self.adjusted() <= alpha

    def critical_value(self, alpha: float) -> float:
        """Of the largest of them all, for simultaneous intervals."""
        return BootstrapDistribution.of(self._simulation[2][None]).isf(alpha)


@dataclass(frozen=True, eq=False)
class ResampledMaxT(MaxT):
    draws: Floats
    """A row for each statistic."""

    def _batches(self) -> Iterator[Floats]:
        yield self.draws


@dataclass(frozen=True, eq=False)
class StudentMaxT(MaxT):
    """On the joint t or normal law. The simulation is kept within exact bounds, which decide far tails."""

    normals: Floats
    """Unit rows, whose products are the correlations. They may be dependent."""
    df: float | None
    seed: int

    def _batches(self) -> Iterator[Floats]:
        from scipy.stats import qmc

        # Principal axes, since the first coordinates of Sobol points are the most evenly spread.
        axes, lengths, _ = np.linalg.svd(self.normals, full_matrices=False)
        loadings = (axes * lengths)[:, lengths > DEPENDENT_ROWS]
        sobol = qmc.Sobol(loadings.shape[1] + 1, rng=np.random.default_rng([STREAM, self.seed]), bits=64)
        scales = np.ones(len(SCORES))
        if self.df is not None:
            scales = np.sqrt(special.chdtri(self.df, special.ndtr(-SCORES)) / self.df)
        for _ in range(DRAWS // DRAWS_AT_ONCE):
            normal = special.ndtri(sobol.random(DRAWS_AT_ONCE)).T
            yield loadings @ normal[1:] / np.interp(normal[0], SCORES, scales)

    def pvalues(self) -> Floats:
        return (1 + self.is_two_sided) * t_upper_tail(self.statistics, self.df)

    def _bounds(self) -> tuple[Floats, Floats]:
        """On each step's p-value: that of the statistic alone, and Bonferroni's for those that are left."""
        tails = np.empty(len(self.statistics))
        tails[self._order] = np.cumsum(1 + self.is_two_sided[self._order])
        return self.pvalues(), np.minimum(tails * t_upper_tail(self.statistics, self.df), 1.0)

    def adjusted(self) -> Floats:
        if len(self.statistics) == 1:
            return self.pvalues()
        return self._stepped_down(np.clip(self._simulation[1], *self._bounds()))

    def rejected(self, alpha: float) -> Mask:
        """The bounds often decide, and spare the simulation."""
        possibly, surely = (self._stepped_down(bound) <= alpha for bound in self._bounds())
        return surely if (possibly == surely).all() else super().rejected(alpha)

    def critical_value(self, alpha: float) -> float:
        tails = 1 + self.is_two_sided
        least, most = (t_upper_quantile(alpha / count, self.df) for count in (tails.max(), tails.sum()))
        return most if least == most else float(np.fmax(least, np.fmin(super().critical_value(alpha), most)))
