"""The HAC covariance with the Bartlett kernel (Newey and West 1987)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest._phrases import counted
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.data import Panel, Sample
from hyptest.data.sample import report_gaps
from hyptest.data.sample_notes import period_notes
from hyptest.errors import ArgumentError, DataError
from hyptest.notes import Notes, caveat
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class NeweyWest(Sandwich):
    lags: int

    wild_scheme = "dependent_wild"

    @classmethod
    def of(cls, nobs: int, lags: int | None) -> Self:
        lags = default_lags(nobs) if lags is None else lags
        if lags >= nobs:
            raise ArgumentError(f"lags={lags} must be below the number of rows, {nobs}.")
        return cls(bartlett_name("HAC", lags), lags)

    def notes(self, sample: Sample) -> Notes:
        return report_gaps(sample, "The HAC covariance")

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        return score_sums.by_window(scores, self.lags, basis)

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        """Moving sums, whose autocorrelations are the Bartlett kernel (Shao 2010)."""
        if not self.lags:
            return super().wild_weights(rng, count, nobs)
        width = self.lags + 1
        totals = rng.standard_normal((count, nobs + width)).cumsum(axis=1)
        sums: Floats = (totals[:, width:] - totals[:, :-width]) / np.sqrt(width)
        return sums


def bartlett_name(kind: str, lags: int) -> CovarianceName:
    kernel = f"Bartlett kernel with {counted(lags, 'lag')}"
    return CovarianceName(f"{kind}, {kernel}", f"{kind} ({kernel})")


def default_lags(nobs: int) -> int:
    """The rule of thumb from Newey and West (1994)."""
    return int(4 * (nobs / 100) ** (2 / 9))


# MERGED: HAC by the periods of `time=`. In a panel it is the covariance of Driscoll and Kraay (1998).

# The periods play the part of clusters, so this is the same rule of thumb.
FEW_PERIODS = 30


@dataclass(frozen=True)
class DatedNeweyWest(NeweyWest):
    """Newey-West on the scores' totals by period, where a period with no rows has a total of 0."""

    slots: Integers
    """Each row's period. Gaps longer than the lags are shortened to one more, which changes no weight."""

    @classmethod
    def by(cls, panel: Panel, lags: int | None) -> Self:
        occurring, ranks = np.unique(panel.periods, return_inverse=True)
        if len(occurring) < 2:
            raise DataError(f"All rows are in one period of {panel.time}. Use another covariance.")
        lags = default_lags(len(occurring)) if lags is None else lags
        if lags > occurring[-1]:
            raise ArgumentError(f"lags={lags} must be below the number of periods, {occurring[-1] + 1}.")
        slots = np.cumsum(np.minimum(np.diff(occurring, prepend=0), lags + 1))
        return cls(cls.name_for(lags), lags, slots[ranks])

    @staticmethod
    def name_for(lags: int) -> CovarianceName:
        return bartlett_name("HAC", lags)

    def notes(self, sample: Sample) -> Notes:
        assert sample.panel is not None
        return (*period_notes(sample.panel), *self.count_caveats)

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        from scipy.sparse import csc_array

        nobs = len(self.slots)
        membership = csc_array((np.ones(nobs), self.slots, np.arange(nobs + 1)))
        rows_first = np.moveaxis(scores, -2, 0)
        totals = (membership @ rows_first.reshape(nobs, -1)).reshape(-1, *rows_first.shape[1:])
        return score_sums.by_window(np.moveaxis(totals, 0, -2), self.lags, basis)

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        """The rows of one period share a weight."""
        return super().wild_weights(rng, count, int(self.slots.max()) + 1)[:, self.slots]


class DriscollKraay(DatedNeweyWest):
    @staticmethod
    def name_for(lags: int) -> CovarianceName:
        return bartlett_name("Driscoll-Kraay", lags)

    @property
    def cluster_counts(self) -> tuple[int, ...]:
        """The T periods limit the rank, and give the t and F laws T - 1 degrees of freedom, as in fixest."""
        return (int(np.count_nonzero(np.bincount(self.slots))),)

    @property
    def cluster_noun(self) -> str:
        return "periods"

    @property
    def count_caveats(self) -> Notes:
        (periods,) = self.cluster_counts
        few = caveat(f"With only {periods} periods, Driscoll-Kraay tests tend to reject too often.")
        return (few,) if periods < FEW_PERIODS else ()
