"""The HAC covariance with the Bartlett kernel (Newey and West 1987)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest._phrases import counted
from hyptest.errors import ArgumentError
from hyptest.models.covariances.estimator import CovarianceName, Sandwich
from hyptest.models.data import Sample
from hyptest.models.gaps import report_gaps
from hyptest.models.notes import Notes
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats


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
