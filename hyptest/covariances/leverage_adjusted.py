"""CR2 (Bell and McCaffrey 2002; Pustejovsky and Tipton 2018), and CR3, the cluster jackknife."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from hyptest.covariances.clustered import Clustered
from hyptest.covariances.dependence import Clusters
from hyptest.covariances.estimator import ClusterMeat, CovarianceName, Sandwich, ScoredModel, score_basis
from hyptest.data.absorption import Absorber
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.notes import Notes
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.cluster_adjustment import NO_RESIDUAL, ClusterDesign
from hyptest.numerics.covariance import SINGULAR_FACTOR, Covariance, unit_rows

# The most observations times levels of effects that cut across clusters. Their dummies then take 1.6 GB.
MOST_DUMMY_ELEMENTS = 200_000_000
# Two orthonormal bases span the same regressors if their products lose no more than rounding error.
SAME_SPAN = 1e-13
# Columns whose products are this near the identity lose no digits if their Cholesky factor corrects them.
NEARLY_ORTHONORMAL = 0.1
# Adjustments are cached for the unrestricted regressors, and for the latest restricted ones.
KEPT_DESIGNS = 2
# A smaller share of the information that the regressors leave over is rounding error.
LEAST_ERROR_INFORMATION = 1e-6


@dataclass(frozen=True, eq=False)
class _Adjustment:
    """One set of regressors, with each cluster's part adjusted for that cluster's leverage."""

    basis: Floats
    """An orthonormal basis of the regressors times the square roots of the weights."""
    design: ClusterDesign
    adjusted: Floats
    """The adjusted `basis`. Its product with the plain residuals gives the adjusted scores."""

    def coordinates(self, basis: Floats) -> Floats | None:
        """Return another orthonormal basis in terms of this one, or None if it spans other regressors."""
        if basis.shape != self.basis.shape:
            return None
        products: Floats = self.basis.T @ basis
        lost = SAME_SPAN + 2 * _rounding_of_products(basis)
        return products if np.sum(products**2) >= basis.shape[1] * (1 - lost) else None


@dataclass(frozen=True)
class LeverageAdjusted(Sandwich):
    """The clustered meat sum_g u_g u_g', with u_g = X_g' A_g e_g for cluster g's regressors and residuals.

    CR2 has A_g = (I - H_gg)^(-1/2), where H_gg is the cluster's block of the hat matrix. CR3 has A_g = (I -
    H_gg)^-1, and multiplies the meat by (G - 1) / G. Outside least squares, X and e are those of the working
    regression.

    Parameters of the errors, such as sigma2 and rho, have columns of zeros in X. Their scores are adjusted in
    the same way, with each cluster's share of their information as its leverage.
    """

    dependence: Clusters
    is_jackknife: bool = False
    """Whether it is CR3, and not CR2."""
    weights: Floats | None = None
    """The observations' weights in weighted least squares."""
    absorber: Absorber | None = None
    unadjusted_name: CovarianceName | None = None
    """The name of the covariance with the same clusters and no adjustment."""
    _adjustments: list[_Adjustment] = field(default_factory=list, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, plain: Sandwich, nobs: int, weights: Floats | None, is_jackknife: bool) -> Self:
        """Return CR2 or CR3 on the clusters of `plain`. If it has none, each observation is a cluster."""
        kind, ways = "CR3" if is_jackknife else "CR2", plain.dependence.clusters
        if len(ways) > 1:
            raise ArgumentError(
                f'cov="{kind}" takes one column of clusters. For two, leave cov= out and use bootstrap=.'
            )
        if ways:
            name = CovarianceName(f"{plain.name.label.removesuffix(')')}, {kind})", follows_noun=True)
            dependence = Clusters(ways, plain.dependence.cluster_names)
        else:
            name = CovarianceName(f"heteroskedasticity-robust ({kind})")
            dependence = Clusters((np.arange(nobs),))
        return cls(name, dependence, is_jackknife, weights, unadjusted_name=plain.name)

    @property
    def needs_residuals(self) -> bool:
        return True

    @property
    def needs_t(self) -> bool:
        return True

    @property
    def can_be_indefinite(self) -> bool:
        return False

    @property
    def leverage_corrections(self) -> int:
        return 2 if self.is_jackknife else 1

    @property
    def unadjusted(self) -> Clustered:
        """The ordinary cluster-robust estimator on the same clusters, with no correction for leverage."""
        plain = Clustered(self.unadjusted_name or self.name, self.dependence)
        return plain.absorbing(self.absorber) if self.absorber else plain

    @property
    def count_caveats(self) -> Notes:
        """No rule of thumb applies, since the adjustment is made for few clusters."""
        return ()

    def absorbing(self, absorber: Absorber) -> Self:
        return replace(self, absorber=absorber)

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        """Raise an error, since scores do not give the leverage. Use `around` or `batch_meat` instead."""
        raise _no_leverage()

    def around(self, bread: Covariance, model: ScoredModel, theta: Floats, df_resid: float) -> Covariance:
        """Return the CR2 or CR3 covariance at theta, from the model's regressors and residuals."""
        residuals, regressors = model.standardised_residuals(theta), model.regressors(theta)
        if residuals is None or regressors is None:
            raise _no_leverage()
        if not bread.root.shape[1]:
            return bread
        (adjustment, coordinates), basis = self._whitened(regressors, bread.root), score_basis(bread)
        totals = score_sums.group_totals(adjustment.adjusted, self._codes, residuals) @ coordinates
        totals = totals if bread.middle is None else totals @ bread.middle
        if (of_errors := np.asarray(~regressors.any(axis=0))).any():
            totals += self._error_totals(model, theta, of_errors) @ basis[of_errors]
        return Covariance(bread.root, self._factor * totals.T @ totals)

    def _error_totals(self, model: ScoredModel, theta: Floats, of_errors: Mask) -> Floats:
        """Return each cluster's adjusted total of the scores of the parameters that `of_errors` marks."""
        scores, power = model.scores(theta)[:, of_errors], -self.leverage_corrections / 2
        if (regressors := model.error_regressors(theta)) is None:
            return score_sums.group_totals(scores, self._codes, (1 - self._shares[self._codes]) ** power)
        regressors = regressors[:, of_errors]
        residuals = np.sum(scores * regressors, axis=1) / np.sum(regressors**2, axis=1)
        adjusted = ClusterDesign(np.linalg.qr(regressors)[0], self._codes).adjusted(regressors, power)
        return score_sums.group_totals(adjusted, self._codes, residuals)

    def batch_meat(self, residuals: Floats, columns: Floats, basis: Floats, df_resid: float) -> Floats:
        """Return the adjusted meat for each row of `residuals`, which are from regressions on `basis`."""
        scores = residuals[:, None, :] * np.ascontiguousarray(self._adjusted(columns, basis).T)
        return self._factor * score_sums.by_group(scores.swapaxes(1, 2), self._codes)

    def cluster_meat(self, nobs: int, df_resid: float) -> ClusterMeat:
        return ClusterMeat(((self._factor, self._codes),), self._codes, self._adjusted)

    def _adjusted(self, columns: Floats, basis: Floats) -> Floats:
        """Return the adjusted form of columns that the orthonormal basis of the regressors spans."""
        adjustment = self._adjustment(basis)[0]
        return np.asarray(adjustment.adjusted @ (adjustment.basis.T @ columns))

    @property
    def _factor(self) -> float:
        """The factor of the meat: (G - 1) / G in CR3, and 1 in CR2."""
        (count,) = self.cluster_counts
        return (count - 1) / count if self.is_jackknife else 1.0

    @property
    def has_effective_df(self) -> bool:
        return not self.is_jackknife

    def effective_df(
        self,
        regressors: Floats,
        root: Floats,
        combinations: list[Floats],
        error_regressors: Floats | None = None,
    ) -> list[float]:
        """Return the degrees of freedom of the approximate Hotelling test of each matrix of combinations.

        For a single combination they are Satterthwaite's.
        """
        adjustment, coordinates = self._whitened(regressors, root)
        design, adjusted = adjustment.design, self._times_root_weights(adjustment.adjusted)
        is_tested = np.any([rows.any(axis=0) for rows in combinations], axis=0)
        if root[of_errors := ~regressors.any(axis=0)].any() and is_tested[of_errors].any():
            errors, clusters = self._error_rows(regressors @ root, root, error_regressors)
            basis = _column_basis(errors)[0]
            adjusted_errors = ClusterDesign(basis, clusters).adjusted(errors, -0.5)
            adjusted, coordinates = (
                np.vstack([adjusted @ coordinates, adjusted_errors]),
                np.eye(root.shape[1]),
            )
            both = linalg.block_diag(design.regressors, basis)
            design = ClusterDesign(both, np.append(self._codes, clusters))
        # Orthonormal rows keep the units of the parameters out of the decisions on rank.
        spans = [coordinates @ _row_basis(rows @ root) for rows in combinations]
        return design.degrees_of_freedom(adjusted, spans)

    def _error_rows(
        self, whitened: Floats, root: Floats, error_regressors: Floats | None
    ) -> tuple[Floats, Integers]:
        """Return rows that hold the information which `whitened` lacks, and the cluster of each.

        That is the information on the errors' parameters. Without `error_regressors`, every observation has
        an equal share of it.
        """
        if error_regressors is not None:
            return error_regressors @ root, self._codes
        values, vectors = np.linalg.eigh(np.eye(root.shape[1]) - whitened.T @ whitened)
        kept = values > LEAST_ERROR_INFORMATION
        rows = np.kron(np.sqrt(self._shares)[:, None], (vectors[:, kept] * np.sqrt(values[kept])).T)
        return rows, np.repeat(np.arange(len(self._shares)), kept.sum())

    def least_share_seen(self, regressors: Floats, root: Floats, rows: Floats) -> float:
        """Return the least ratio of the expected estimated variance to the true one, over the span of `rows`.

        It is 1 for CR2, unless a single cluster identifies part of such a combination of the coefficients.
        """
        adjustment, coordinates = self._whitened(regressors, root)
        span = coordinates @ _row_basis(rows @ root)
        seen = adjustment.design.expected_meat(self._times_root_weights(adjustment.adjusted @ span))
        weighted = self._times_root_weights(adjustment.basis @ span)
        return float(linalg.eigvalsh(seen, weighted.T @ weighted)[0])

    def unseen_shares(self, regressors: Floats, columns: Floats) -> Floats:
        """Return the share of each column's sum of squares in directions that one cluster fits exactly.

        The residuals are zero in those directions, so no cluster-robust covariance counts that variance.
        """
        spanned = np.hstack([linalg.orth(regressors), self._crossed_effects()])
        seen = ClusterDesign(spanned, self._codes).adjusted(columns, 0.0)
        return np.asarray(1 - np.sum(seen**2, axis=0) / np.sum(columns**2, axis=0))

    def _whitened(self, regressors: Floats, root: Floats) -> tuple[_Adjustment, Floats]:
        """Return the adjustment for `regressors @ root`, and those columns' coordinates in its basis."""
        basis, factor = _column_basis(regressors @ root)
        adjustment, coordinates = self._adjustment(basis)
        return adjustment, coordinates @ factor

    def _adjustment(self, basis: Floats) -> tuple[_Adjustment, Floats]:
        """Return the adjustment for these regressors, cached if it can be, and their coordinates in it."""
        for known in self._adjustments:
            if (coordinates := known.coordinates(basis)) is not None:
                return known, coordinates
        if len(self._adjustments) == KEPT_DESIGNS:
            self._adjustments.pop()
        self._adjustments.append(adjustment := self._adjust(basis))
        return adjustment, np.eye(basis.shape[1])

    def _adjust(self, basis: Floats) -> _Adjustment:
        """Compute the adjustment for these regressors, together with any absorbed effects."""
        clusters, crossed, weights = self._codes, self._crossed_effects(), self._relative_weights
        spanned = np.hstack([basis, crossed]) if crossed.size else basis
        if self.is_jackknife or weights is None:
            design = ClusterDesign(spanned, clusters)
            return _Adjustment(basis, design, design.adjusted(basis, -self.leverage_corrections / 2))
        root = np.sqrt(weights)[:, None]
        design = ClusterDesign(spanned / root, clusters, weights, self._local_levels())
        return _Adjustment(basis, design, design.adjusted(basis * root, -0.5) / root)

    @property
    def _codes(self) -> Integers:
        """Each observation's cluster."""
        return self.dependence.clusters[0]

    @cached_property
    def _shares(self) -> Floats:
        """Each cluster's share of the observations."""
        return np.bincount(self._codes) / len(self._codes)

    @cached_property
    def _relative_weights(self) -> Floats | None:
        """The weights, scaled to a mean of 1."""
        return None if self.weights is None else self.weights / self.weights.mean()

    def _times_root_weights(self, columns: Floats) -> Floats:
        """Return the columns times the square roots of any relative weights."""
        weights = self._relative_weights
        return columns if weights is None else columns * np.sqrt(weights)[:, None]

    def _local_levels(self) -> tuple[Integers, ...]:
        """Return the levels of the effects that are nested in clusters, numbered afresh in each cluster.

        None are returned unless the weights vary within levels, because otherwise they drop out of the
        adjustment.
        """
        if self.absorber is None or self.weights is None:
            return ()
        nested, weights = self.absorber.nested(self.dependence.clusters), pd.Series(self.weights)
        if all(weights.groupby(effect.codes).nunique().max() == 1 for effect in nested):
            return ()
        by_cluster = (pd.Series(effect.codes).groupby(self._codes) for effect in nested)
        return tuple(codes.rank(method="dense").to_numpy(dtype=int) - 1 for codes in by_cluster)

    def _crossed_effects(self) -> Floats:
        """Return an orthonormal basis of the effects that cut across clusters, net of the nested effects."""
        nobs = len(self._codes)
        nested = self.absorber.nested(self.dependence.clusters) if self.absorber else ()
        effects = self.absorber.effects if self.absorber else ()
        crossed = [effect for effect in effects if not any(effect is each for each in nested)]
        if self.absorber is None or not crossed:
            return np.empty((nobs, 0))
        if nobs * sum(effect.count for effect in crossed) > MOST_DUMMY_ELEMENTS:
            largest = max(crossed, key=lambda effect: effect.count)
            raise CovarianceError(
                f"CR2 and CR3 need a column for each fixed effect that is not nested in the clusters, and "
                f"the {largest.count:,} of {largest.name} are too many for {nobs:,} rows. Cluster by "
                f'{largest.name}, or use cov="cluster" and test with bootstrap=.'
            )
        dummies = np.hstack([effect.codes[:, None] == np.arange(effect.count) for effect in crossed])
        weights = self.absorber.weights
        columns = dummies * (1.0 if weights is None else np.sqrt(weights)[:, None])
        columns /= np.linalg.norm(columns, axis=0)
        if nested:
            columns = Absorber(nested, weights).demean_scaled(columns)
        values, vectors = np.linalg.eigh(columns.T @ columns)
        kept = values > NO_RESIDUAL
        return np.asarray(columns @ (vectors[:, kept] / np.sqrt(values[kept])))


def _row_basis(rows: Floats) -> Floats:
    """Return orthonormal columns that span the rows of a matrix."""
    rows = rows[rows.any(axis=1)]
    return linalg.orth(unit_rows(rows)[0].T, SINGULAR_FACTOR) if len(rows) else rows.T


def _column_basis(whitened: Floats) -> tuple[Floats, Floats]:
    """Return orthonormal columns that span these, of at most about unit length, and their coordinates."""
    products, identity = whitened.T @ whitened, np.eye(whitened.shape[1])
    if (distance := np.linalg.norm(products - identity)) <= _rounding_of_products(whitened):
        return whitened, identity
    if distance < NEARLY_ORTHONORMAL:
        factor: Floats = np.asarray(np.linalg.cholesky(products).T)
        return whitened @ np.linalg.inv(factor), factor
    basis, factor = map(np.asarray, np.linalg.qr(whitened))
    axes, sizes, _ = np.linalg.svd(factor)
    kept = sizes > SINGULAR_FACTOR * sizes.max(initial=0.0)
    return (basis, factor) if kept.all() else (basis @ axes[:, kept], axes[:, kept].T @ factor)


def _rounding_of_products(basis: Floats) -> float:
    """Return the typical rounding error in the products of orthonormal columns as long as these."""
    return float(np.finfo(float).eps * np.sqrt(len(basis)))


def _no_leverage() -> ArgumentError:
    """Return the error for a model whose scores are not regressors times residuals."""
    return ArgumentError(
        "CR2 and CR3 correct each cluster's residuals for its leverage. This model has no residuals or "
        "leverages, because its scores are not regressors times residuals, as with a likelihood of your own "
        'or a transformed response. Use cov="cluster" or "HC1", and test with bootstrap=999.'
    )
