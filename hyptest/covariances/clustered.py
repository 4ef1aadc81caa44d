"""The cluster-robust covariance, one way or two (Cameron, Gelbach and Miller 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from hyptest.covariances.estimator import ClusterMeat, CovarianceName, Sandwich, independent_weights
from hyptest.data.absorption import Absorber
from hyptest.errors import DataError
from hyptest.notes import Notes, caveat
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats, Integers

# The usual rule of thumb for when cluster-robust tests reject too often.
FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Clustered(Sandwich):
    clusters: tuple[Integers, ...]
    """For each way of clustering, each row's cluster, from 0 to G - 1."""
    nested: int = 0
    """Absorbed parameters that lie inside clusters, and so do not count in the small-sample factor."""

    wild_scheme = "wild_cluster"

    @classmethod
    def by(cls, names: Sequence[str], clusters: Sequence[Integers]) -> Self:
        parts = []
        for name, count in zip(names, map(_count, clusters), strict=True):
            if count < 2:
                raise DataError(f"All rows are in one cluster of {name}. Cluster by a column that varies.")
            parts.append(f"{name} ({count} clusters)")
        return cls(CovarianceName(f"clustered by {' and '.join(parts)}", follows_noun=True), tuple(clusters))

    @cached_property
    def cluster_counts(self) -> tuple[int, ...]:
        return tuple(map(_count, self.clusters))

    @property
    def count_caveats(self) -> Notes:
        return few_clusters_notes(self.cluster_counts)

    def absorbing(self, absorber: Absorber) -> Self:
        return replace(self, nested=absorber.nested_count(self.clusters))

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        parts = self._cluster_meat(scores.shape[-2], df_resid).parts
        return np.asarray(sum(factor * score_sums.by_group(scores, codes, basis) for factor, codes in parts))

    def cluster_meat(self, nobs: int, df_resid: float) -> ClusterMeat | None:
        return self._cluster_meat(nobs, df_resid)

    def _cluster_meat(self, nobs: int, df_resid: float) -> ClusterMeat:
        """Each part has its own G / (G - 1)."""
        shared = (nobs - 1) / (df_resid + self.nested)
        parts = ((sign * shared * _count(codes) / (_count(codes) - 1), codes) for sign, codes in self._parts)
        return ClusterMeat(tuple(parts), self._weighted_by)

    def plain_meat(self, scores: Floats) -> Floats:
        return np.asarray(sum(sign * score_sums.by_group(scores, codes) for sign, codes in self._parts))

    def wild_weights(self, rng: np.random.Generator, count: int, nobs: int) -> Floats:
        return independent_weights(rng, count, min(self.cluster_counts))[:, self._weighted_by]

    @property
    def _weighted_by(self) -> Integers:
        """Two-way, the dimension with fewer clusters (MacKinnon, Nielsen and Webb 2021)."""
        return self.clusters[self.cluster_counts.index(min(self.cluster_counts))]

    @cached_property
    def _parts(self) -> list[tuple[int, Integers]]:
        """Two-way, by inclusion and exclusion: rows that share both clusters would count twice."""
        if len(self.clusters) == 1:
            return [(1, self.clusters[0])]
        first, second = self.clusters
        cells = pd.factorize(first.astype(np.int64) * _count(second) + second)[0]
        return [(1, first), (1, second), (-1, cells)]


def _count(codes: Integers) -> int:
    return int(codes.max()) + 1


def few_clusters_notes(counts: Sequence[int]) -> Notes:
    if (fewest := min(counts, default=FEW_CLUSTERS)) >= FEW_CLUSTERS:
        return ()
    return (caveat(f"With only {fewest} clusters, cluster-robust tests tend to reject too often."),)
