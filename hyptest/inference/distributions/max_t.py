"""The distribution of the largest of several t ratios, and step-down p-values (Romano and Wolf 2005)."""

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
# The normal scores at which a t ratio's denominator is tabulated, since its quantiles are slow to compute.
SCORES = np.linspace(-6, 6, 1201)


@dataclass(frozen=True, eq=False)
class MaxT(ABC):
    """Several tests that reject for large t ratios, or large absolute ones, with their joint distribution."""

    statistics: Floats
    is_two_sided: Mask

    @abstractmethod
    def _batches(self) -> Iterator[Floats]:
        """Yield draws of the centred t ratios, in arrays with a row for each statistic."""

    @cached_property
    def _order(self) -> list[int]:
        """The statistics' positions, from the least significant to the most."""
        return [int(row) for row in np.argsort(self.statistics, kind="stable")]

    @cached_property
    def _simulation(self) -> tuple[Floats, Floats, Floats]:
        """The three results of one pass over the draws.

        They are each statistic's p-value alone; its p-value against the largest draw of itself and the less
        significant statistics; and each draw's largest t ratio.
        """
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
        """Raise each p-value to the largest among the more significant statistics.

        The step-down procedure stops at the first statistic that does not reject.
        """
        descending, stepped = self._order[::-1], np.empty(len(pvalues))
        stepped[descending] = np.maximum.accumulate(pvalues[descending])
        return stepped

    def pvalues(self) -> Floats:
        """Return each statistic's own p-value, with no adjustment."""
        return self._simulation[0]

    def adjusted(self) -> Floats:
        """Return the step-down p-values, which control the probability of any false rejection."""
        return self._stepped_down(self._simulation[1])

    def critical_value(self, alpha: float) -> float:
        """Return the critical value of the largest t ratio, which gives simultaneous intervals."""
        return BootstrapDistribution.of(self._simulation[2][None]).isf(alpha)


@dataclass(frozen=True, eq=False)
class ResampledMaxT(MaxT):
    """Step-down tests whose joint distribution comes from the bootstrap."""

    draws: Floats
    """The centred t ratios, with a row for each statistic and a column for each draw."""

    def _batches(self) -> Iterator[Floats]:
        yield self.draws


@dataclass(frozen=True, eq=False)
class StudentMaxT(MaxT):
    """Step-down tests on the multivariate t distribution, or on the normal if `df` is None.

    It is simulated from Sobol points. The results are kept within exact bounds, which decide the far tails.
    """

    normals: Floats
    """A unit vector for each statistic. Their products are the correlations, which may be singular."""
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
        """Return each statistic's own p-value, exactly, from the t or normal distribution."""
        return (1 + self.is_two_sided) * t_upper_tail(self.statistics, self.df)

    def _bounds(self) -> tuple[Floats, Floats]:
        """Return two bounds on each step's p-value: the statistic's own p-value, and Bonferroni's."""
        tails = np.empty(len(self.statistics))
        tails[self._order] = np.cumsum(1 + self.is_two_sided[self._order])
        return self.pvalues(), np.minimum(tails * t_upper_tail(self.statistics, self.df), 1.0)

    def adjusted(self) -> Floats:
        """Return the simulated step-down p-values, kept within their exact bounds."""
        if len(self.statistics) == 1:
            return self.pvalues()
        return self._stepped_down(np.clip(self._simulation[1], *self._bounds()))

    def critical_value(self, alpha: float) -> float:
        """Return the simulated critical value, kept between that of one test and Bonferroni's."""
        tails = 1 + self.is_two_sided
        least, most = (t_upper_quantile(alpha / count, self.df) for count in (tails.max(), tails.sum()))
        return most if least == most else float(np.fmax(least, np.fmin(super().critical_value(alpha), most)))
