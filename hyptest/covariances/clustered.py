"""The cluster-robust covariance, one way or two (Cameron, Gelbach and Miller 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.covariances.dependence import Clusters, group_count
from hyptest.covariances.estimator import ClusterMeat, CovarianceName, Sandwich
from hyptest.data.absorption import Absorber
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The meat (n - 1) / (n - k) * G / (G - 1) * sum_g u_g u_g', where u_g is cluster g's total score.

    With two ways, it is the sum of their meats less that of their cells, each with its own G.
    """

    dependence: Clusters
    nested: int = 0
    """The number of absorbed effects that lie inside clusters, and so do not count in k."""

    @classmethod
    def by(cls, names: Sequence[str], dependence: Clusters) -> Self:
        """Return the estimator for these ways of clustering, named after their columns."""
        counts = zip(names, dependence.cluster_counts, strict=True)
        ways = " and ".join(f"{name} ({count} clusters)" for name, count in counts)
        return cls(CovarianceName(f"clustered by {ways}", follows_noun=True), dependence)

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        parts = self.cluster_meat(scores.shape[-2], df_resid).parts
        return np.asarray(sum(factor * score_sums.by_group(scores, codes, basis) for factor, codes in parts))

    def cluster_meat(self, nobs: int, df_resid: float) -> ClusterMeat:
        parts = tuple(
            (sign * self._factor(group_count(codes), nobs, df_resid), codes)
            for sign, codes in self.dependence.terms
        )
        return ClusterMeat(parts, self.dependence.bootstrap_clusters)

    def _factor(self, count: int, nobs: int, df_resid: float) -> float:
        """Return the small-sample factor of a meat with `count` clusters."""
        return (nobs - 1) / (df_resid + self.nested) * count / (count - 1)

    @property
    def for_large_samples(self) -> "Clustered":
        return LargeSampleClustered(self.name, self.dependence)

    def absorbing(self, absorber: Absorber) -> Self:
        """Return the estimator that leaves out of k the fixed effects that are nested in the clusters."""
        return replace(self, nested=absorber.nested_count(self.dependence.clusters))

    @property
    def can_be_indefinite(self) -> bool:
        return len(self.cluster_counts) > 1


class LargeSampleClustered(Clustered):
    """The clustered meat with the factor G / (G - 1) alone, for several equations and for `gls`."""

    def _factor(self, count: int, nobs: int, df_resid: float) -> float:
        return count / (count - 1)


class PlainClustered(Clustered):
    """The clustered meat with no small-sample factor, which is HC0 with each cluster as one observation."""

    def _factor(self, count: int, nobs: int, df_resid: float) -> float:
        return 1.0
