"""Robust covariance estimators, written once on a model's scores and bread."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.models.model import Model
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import Covariance


@dataclass(frozen=True)
class Sandwich:
    kind: str
    clusters: tuple[Integers, ...] = ()
    lags: int = 0

    @property
    def cluster_counts(self) -> list[int]:
        return [int(codes.max()) + 1 for codes in self.clusters]

    def around(self, bread: Covariance, model: Model, theta: Floats, df_resid: float) -> Covariance:
        """bread @ meat @ bread, with the scores at theta."""
        leverage = _leverage(model, theta, bread) if self.kind in ("HC2", "HC3") else None
        basis = bread.root if bread.middle is None else bread.root @ bread.middle
        return Covariance(bread.root, self.meat(model.scores(theta), df_resid, leverage, basis))

    def meat(
        self, scores: Floats, df_resid: float, leverage: Floats | None = None, basis: Floats | None = None
    ) -> Floats:
        """The variance of the total of `scores @ basis`, for scores of shape (..., n, k).

        HC0 to HC3 are those of MacKinnon and White (1985), and HAC that of Newey and West (1987).
        """
        nobs = scores.shape[-2]
        if self.kind == "cluster":
            meat: Floats = self._clustered(scores, basis) * (nobs - 1) / df_resid
            return meat
        if self.kind == "HAC":
            return score_sums.by_window(scores, self.lags, basis)
        if leverage is not None:
            return score_sums.by_row(scores, basis, (1 - leverage) ** (-0.5 if self.kind == "HC2" else -1.0))
        return score_sums.by_row(scores, basis) * (nobs / df_resid if self.kind == "HC1" else 1.0)

    def _clustered(self, scores: Floats, basis: Floats | None) -> Floats:
        """Two-way by inclusion and exclusion, each part with its own G / (G - 1)."""

        def one_way(codes: Integers) -> Floats:
            groups = int(codes.max()) + 1
            return score_sums.by_group(scores, codes, basis) * groups / (groups - 1)

        if len(self.clusters) == 1:
            return one_way(self.clusters[0])
        return one_way(self.clusters[0]) + one_way(self.clusters[1]) - one_way(self._cells)

    @cached_property
    def _cells(self) -> Integers:
        """The groups of rows that share both clusters."""
        first, second = self.clusters
        codes: Integers = pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]
        return codes


def _leverage(model: Model, theta: Floats, bread: Covariance) -> Floats:
    regressors = model.regressors(theta)
    if regressors is None:
        raise ArgumentError('HC2 and HC3 need leverages, which this model does not have. Use cov="HC1".')
    leverage = score_sums.squared_lengths(regressors, bread.root)
    if alone := int(np.sum(leverage > 1 - 1e-10)):
        raise CovarianceError(
            f"HC2 and HC3 are undefined: the leverage is 1 in {counted(alone, 'row')}, as when a row is "
            'alone in its category. Drop those rows, merge the categories, or use cov="HC1".'
        )
    return leverage
