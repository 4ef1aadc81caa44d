"""The leverage adjustment of the CR2 and CR3 cluster-robust covariances, and their degrees of freedom.

All moments are under a working model of independent errors with equal variance. With weights W and regressors
Z such that Z'WZ = I, the residuals then have the covariance I - F K F', where F = [Z, WZ], K = [[-S, I], [I,
0]] and S = Z'W^2 Z. Without weights, F = Z and K = I. The code calls F the factor and K the core. No n-by-n
matrix is formed for a large cluster, so the time is linear in the observations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from hyptest.numerics.arrays import Floats, Integers, order_by_group

# A smaller eigenvalue of the residuals' covariance is a direction that one cluster fits exactly.
NO_RESIDUAL = 1e-10
# A cluster that adds this many times the whole expected variance would cost digits if summed with the rest.
HEAVY = 100.0
# The most array elements held at a time, which bounds the memory used.
CHUNK_ELEMENTS = 4_000_000
# Clusters are read in batches of about this many elements, which stay in the cache.
BATCH_ELEMENTS = 100_000


@dataclass(frozen=True, eq=False)
class ClusterDesign:
    """The regressors, cluster codes and weights of a regression."""

    regressors: Floats
    """The regressors Z, transformed so that Z'WZ = I."""
    clusters: Integers
    weights: Floats | None = None
    local_levels: tuple[Integers, ...] = ()
    """The codes of fixed effects that are nested in the clusters, numbered from zero within each cluster.

    The regressors are orthogonal to these effects.
    """

    def adjusted(self, columns: Floats, power: float) -> Floats:
        """Multiply each cluster's part of `columns` by its residuals' covariance raised to `power`.

        The power is -1/2 for CR2 and -1 for CR3. A singular covariance is inverted on its range.
        """
        result, columns = np.empty(columns.shape), np.ascontiguousarray(columns)
        for rows in self._batches():
            factor, core, effects = self._low_rank(rows)
            span, vectors, shares = _fitted_directions(factor, None if self.weights is None else core)
            gains = np.where(1 - shares > NO_RESIDUAL, np.maximum(1 - shares, NO_RESIDUAL) ** power, 0.0)
            block = factor if columns is self._factor else columns.take(rows, axis=0)
            block += span @ (vectors @ ((gains - 1)[..., None] * (vectors.mT @ (span.mT @ block))))
            if effects is not None and self.weights is not None:
                block -= self.weights[rows][..., None] * (effects @ (effects.mT @ block))
            result[rows] = block
        return result

    def expected_meat(self, adjusted: Floats) -> Floats:
        """Return the expectation of the sandwich's meat, sum_g u_g u_g', under the working model.

        Here u_g = A_g' e_g, for cluster g's part A_g of `adjusted` and its residuals e_g.
        """
        return self._expected_meat(*self._moments(adjusted, np.eye(adjusted.shape[1])))

    def _expected_meat(self, own: Floats, links: Floats) -> Floats:
        """Return `expected_meat`, given the columns' `_moments`."""
        return np.asarray(own.sum(axis=0) - np.einsum("gis,git->st", links, self._core @ links))

    def degrees_of_freedom(self, adjusted: Floats, spans: list[Floats]) -> list[float]:
        """Return the degrees of freedom of `adjusted @ span` for each span. Many share a pass of the data."""
        width = self._factor.shape[1]
        most_columns = min(CHUNK_ELEMENTS // (len(self._sizes) * width), width)
        step = max(most_columns // max([1, *(span.shape[1] for span in spans)]), 1)
        found: list[float] = []
        for start in range(0, len(spans), step):
            batch = spans[start : start + step]
            own, links = self._moments(adjusted, np.hstack(batch))
            parts = starmap(slice, pairwise(np.cumsum([0, *(span.shape[1] for span in batch)])))
            found += (self._degrees_of_freedom(own[:, part, part], links[..., part]) for part in parts)
        return found

    def _degrees_of_freedom(self, own: Floats, links: Floats) -> float:
        """Return the meat's approximate degrees of freedom (Pustejovsky and Tipton 2018).

        They are those of the Wishart distribution with the same mean and total variance: with q columns
        standardised so that the mean is I, q (q + 1) / (the sum of the entries' variances). The columns must
        be of about unit length. If the residuals carry no information on them, the result is G - 1.
        """
        values, vectors = np.linalg.eigh(self._expected_meat(own, links))
        if not (kept := values > NO_RESIDUAL).any():
            return len(self._sizes) - 1.0
        to_standard = vectors[:, kept] / np.sqrt(values[kept])
        links, count = links @ to_standard, to_standard.shape[1]
        mapped = self._core @ links
        own, shared = to_standard.T @ own @ to_standard, links.mT @ mapped
        variance = _variance(own - shared)
        # Summing over pairs of clusters is exact. Summing their moments is faster where they are many.
        is_paired = (np.abs(shared).max(axis=(1, 2)) > HEAVY) | (len(links) <= links[0].size)
        for cluster in np.flatnonzero(is_paired):
            between = links[cluster].T @ mapped
            between[cluster] = 0.0
            variance += _variance(between[is_paired]) + 2 * _variance(between[~is_paired])
        if (rest := ~is_paired).any():
            variance += _variance_of_all_pairs(links[rest], mapped[rest]) - _variance(shared[rest])
        return float(count * (count + 1) / variance)

    @cached_property
    def _factor(self) -> Floats:
        """The matrix F in the residuals' covariance I - F K F', in the order that `take` reads fastest."""
        return np.ascontiguousarray(_factor_of(self.regressors, self.weights))

    @cached_property
    def _core(self) -> Floats:
        """The matrix K in the residuals' covariance I - F K F'."""
        if self.weights is None:
            return np.eye(self.regressors.shape[1])
        return _core_of(self._weighted_products)

    @cached_property
    def _weighted_products(self) -> Floats:
        """The matrix S = Z'W^2 Z."""
        weighted = self._factor[:, self.regressors.shape[1] :]
        return np.asarray(weighted.T @ weighted)

    def _low_rank(self, rows: Integers) -> tuple[Floats, Floats, Floats | None]:
        """Return F, K and an orthonormal basis of any nested fixed effects, for a batch of clusters."""
        if self.weights is None or not self.local_levels:
            return self._factor.take(rows, axis=0), self._core, None
        weights, size = self.weights[rows][..., None], self.regressors.shape[1]
        levels = [each[rows][..., None] for each in self.local_levels]
        dummies = np.concatenate([each == np.arange(each.max() + 1) for each in levels], axis=-1)
        left, lengths, _ = np.linalg.svd(np.sqrt(weights) * dummies, full_matrices=False)
        effects = left * (lengths > NO_RESIDUAL * lengths[:, :1])[:, None] / np.sqrt(weights)
        regressors = np.concatenate([self.regressors[rows], effects], axis=-1)
        products = (weights * regressors).mT @ (weights * regressors)
        products[:, :size, :size] = self._weighted_products
        return _factor_of(regressors, self.weights[rows]), _core_of(products), effects

    def _moments(self, adjusted: Floats, span: Floats) -> tuple[Floats, Floats]:
        """Return A_g' A_g and the links F_g' A_g for each cluster g, where A is `adjusted @ span`."""
        own = np.empty((len(self._sizes), span.shape[1], span.shape[1]))
        links = np.empty((len(self._sizes), self._factor.shape[1], span.shape[1]))
        for rows in self._batches():
            block, clusters = adjusted.take(rows, axis=0) @ span, self.clusters[rows[:, 0]]
            own[clusters], links[clusters] = block.mT @ block, self._factor.take(rows, axis=0).mT @ block
        return own, links

    @cached_property
    def _sizes(self) -> Integers:
        """The number of observations in each cluster."""
        return np.bincount(self.clusters)

    @cached_property
    def _order(self) -> Integers:
        """The observations' positions, sorted by cluster."""
        return order_by_group(self.clusters)

    def _batches(self) -> Iterator[Integers]:
        """Yield the observations' positions in batches of equally large clusters, one cluster to a row."""
        starts = np.cumsum(self._sizes) - self._sizes
        for size in np.unique(self._sizes):
            first = starts[self._sizes == size]
            step = max(BATCH_ELEMENTS // (size * self._factor.shape[1]), 1)
            for start in range(0, len(first), step):
                yield self._order[first[start : start + step, None] + np.arange(size)]


def _fitted_directions(factor: Floats, core: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Return S, V and the eigenvalues of each cluster's F K F', whose unit eigenvectors are S V.

    Those whose eigenvalues must be zero are left out. A `core` of None stands for K = I.
    """
    is_tall = factor.shape[1] > factor.shape[2]
    if is_tall and core is None:
        values, vectors = np.linalg.eigh(factor.mT @ factor)
        return factor, vectors / np.sqrt(np.maximum(values, np.finfo(float).eps))[:, None], values
    span, factor = np.linalg.qr(factor) if is_tall else (np.eye(factor.shape[1]), factor)
    values, vectors = np.linalg.eigh((factor if core is None else factor @ core) @ factor.mT)
    return span, vectors, values


def _factor_of(regressors: Floats, weights: Floats | None) -> Floats:
    """Return F, which is [Z, WZ] with weights and Z without."""
    return (
        regressors if weights is None else np.concatenate([regressors, weights[..., None] * regressors], -1)
    )


def _core_of(products: Floats) -> Floats:
    """Return K = [[-S, I], [I, 0]] from the products S."""
    identity = np.broadcast_to(np.eye(products.shape[-1]), products.shape)
    return np.block([[-products, identity], [identity, np.zeros_like(products)]])


def _variance(covariances: Floats) -> float:
    """Return the sum of tr(C C) + tr(C)^2 over the covariances C between two clusters' totals.

    This is what those pairs of clusters add to the total variance of the meat.
    """
    traces = np.trace(covariances, axis1=1, axis2=2)
    return float(np.sum(covariances * covariances.mT) + traces @ traces)


def _variance_of_all_pairs(links: Floats, mapped: Floats) -> float:
    """Return `_variance` of links[g]' mapped[h] over all g and h, in a time linear in the clusters."""
    first, second = (np.tensordot(each, each, axes=(0, 0)) for each in (links, mapped))
    return float(np.sum(first * second) + np.sum(first * second.transpose(0, 3, 2, 1)))
