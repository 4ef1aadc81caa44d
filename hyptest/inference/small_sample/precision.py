"""How well a working regression's robust covariance is estimated, in the directions that are tested.

The moments of the covariance estimate are rough, so that they take only a few passes over the data. They are
those under independent errors of equal variance, where the estimate is about a multiple of a Wishart matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hyptest.covariances.dependence import Clusters
from hyptest.covariances.estimator import Sandwich
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.errors import CovarianceError
from hyptest.models.estimation import Estimation
from hyptest.models.model import LinearRegression
from hyptest.numerics.arrays import Floats, Integers, Mask, order_by_group
from hyptest.numerics.covariance import clean_product, unit_rows
from hyptest.numerics.score_sums import squared_lengths

# With this many effective observations for each regressor, fitting takes a negligible share of the variance.
PLENTY_PER_REGRESSOR = 50
# The bias of a joint test is averaged over this many of its columns at most.
MOST_COLUMNS = 3
# Keeps a share that should be zero from being negative by rounding.
LEAST_SHARE = 1e-6
# Missing this share of the variance takes a 5% test to a size of 9%.
MOST_UNSEEN = 0.25
# The exact share costs as much as CR2, so it is computed only where one group has this much of a variance.
DOMINANT = 0.4
# The most array elements held at a time, which bounds the memory used.
CHUNK_ELEMENTS = 8_000_000


@dataclass(frozen=True)
class Precision:
    """How well a robust covariance is estimated in the directions that a hypothesis tests."""

    df: float
    """The effective degrees of freedom."""
    share: float
    """The expected variance estimate, as a share of the true variance."""
    within_lags: float = 1.0
    """The share of the scores' long-run variance that a HAC kernel captures."""


@dataclass(frozen=True, eq=False)
class RobustDesign:
    """The design of a least squares regression with a sandwich covariance.

    The error in the estimate of a linear combination is the inner product of the regression's errors with one
    column, which the regressors span. Everything here follows from such columns, scaled to unit length.
    """

    regression: Estimation

    @property
    def model(self) -> LinearRegression:
        assert self.regression.linear_regression is not None
        return self.regression.linear_regression

    @property
    def sandwich(self) -> Sandwich:
        assert self.regression.covariance_estimator.sandwich is not None
        return self.regression.covariance_estimator.sandwich

    def columns_of(self, rows: Floats) -> Iterator[Floats]:
        """Yield in batches the column of each combination in `rows @ theta`, or zeros if it is fixed."""
        directions = unit_rows(clean_product(rows, self._to_basis))[0]
        step = max(CHUNK_ELEMENTS // self.model.nobs, 1)
        for start in range(0, len(rows), step):
            yield self.model.combined(self._to_basis @ directions[start : start + step].T)

    def precision_of_each(self, columns: Floats) -> list[Precision]:
        """Return the precision for a separate test of each column."""
        counts = np.array([self.sandwich.dependence.effective_count(each[:, None]) for each in columns.T])
        left, is_scarce = np.ones(len(counts)), counts < self._plenty
        if is_scarce.any():
            left[is_scarce] -= self._fitted_shares(columns[:, is_scarce])
        return [
            self._precision(each[:, None], *own) for each, *own in zip(columns.T, counts, left, strict=True)
        ]

    def joint_precision(self, columns: Floats) -> Precision:
        """Return the precision for a joint test of orthonormal columns."""
        count = self.sandwich.dependence.effective_count(columns)
        fitted = self._fitted_shares(columns[:, :MOST_COLUMNS]).mean() if count < self._plenty else 0.0
        return self._precision(columns, count, 1 - float(fitted))

    def _precision(self, columns: Floats, count: float, left: float) -> Precision:
        """Return the precision of a test of these columns, with `count` * `left` degrees of freedom.

        `count` is the effective number of clusters, and `left` the share of the meat that remains after
        fitting.
        """
        left = max(left, LEAST_SHARE) * self._left_by_effects
        corrections, periods = self.sandwich.leverage_corrections, self.sandwich.dependence.periods
        share = left ** (1 - corrections) if corrections else self._factor * left
        within_lags = periods.share_within_lags(columns * self._residuals) if periods else 1.0
        return Precision(count * left, share, within_lags)

    def _fitted_shares(self, columns: Floats) -> Floats:
        """Return the share of each column's expected meat that fitting the regression takes away.

        That is the sum of its meats, with each orthonormal regressor in turn in place of the residuals.
        """
        dependence = self.sandwich.dependence
        if dependence.is_independent:
            return np.asarray(self._leverage @ columns**2)
        if meat := self.sandwich.unadjusted.cluster_meat(self.model.nobs, self.model.nobs):
            fitted = sum(factor * _fitted_within(self._basis, columns, codes) for factor, codes in meat.parts)
            return np.asarray(fitted / sum(factor for factor, _ in meat.parts))
        return np.array([dependence.meat((self._basis.T * each)[:, :, None]).sum() for each in columns.T])

    def rest_on_one_group(self, columns: Floats) -> Mask:
        """Return whether one cluster, period or observation alone identifies much of each column.

        The fit leaves no residuals in that direction, so no robust covariance can measure the variance.
        """
        lone, absorber = np.zeros(columns.shape[1], dtype=bool), self.model.absorber
        for codes in self.groupings:
            largest = np.array([np.bincount(codes, each**2).max() for each in columns.T])
            if not (suspect := largest > DOMINANT).any():
                continue
            weights = absorber.weights if absorber else None
            adjuster = LeverageAdjusted(
                self.sandwich.name, Clusters((codes,)), weights=weights, absorber=absorber
            )
            try:
                lone[suspect] |= adjuster.unseen_shares(self._basis, columns[:, suspect]) > MOST_UNSEEN
            except (
                CovarianceError
            ):  # Too many effects cut across the groups. The degrees of freedom still tell.
                continue
        return lone

    @cached_property
    def groupings(self) -> tuple[Integers, ...]:
        """Each observation's cluster in each way of clustering, or else its period, or else its position."""
        dependence = self.sandwich.dependence
        if dependence.periods and dependence.periods.dates is not None:
            return (pd.factorize(dependence.periods.dates)[0],)
        return dependence.clusters or (np.arange(self.model.nobs),)

    def group_dummies(self) -> Mask:
        """Mark the regressors that make up a full set of dummies for the clusters or the periods."""
        matrix = self.model.matrix
        found = np.zeros(matrix.shape[1], dtype=bool)
        for codes in self.groupings:
            if 1 < codes.max() <= len(found):
                counts = np.array([np.bincount(codes, column != 0) for column in matrix.T])
                fills_a_group = (counts == counts.max(axis=0)).any(axis=1)
                is_dummy = fills_a_group & (np.count_nonzero(counts, axis=1) == 1)
                found |= is_dummy & (is_dummy.sum() >= codes.max())
        return found

    @cached_property
    def _to_basis(self) -> Floats:
        """The matrix that turns the weighted regressors into `_basis`."""
        theta = self.regression.theta
        root = self.regression.inverse_information(theta, "expected").root
        return np.asarray(root / np.sqrt(self.model.variance(theta)))

    @cached_property
    def _basis(self) -> Floats:
        """Orthonormal columns that span the regressors, less the directions that equalities fix."""
        return self.model.combined(self._to_basis)

    @cached_property
    def _leverage(self) -> Floats:
        leverage = squared_lengths(self.model.matrix, self._to_basis)
        return leverage if self.model.row_scale is None else leverage * self.model.row_scale**2

    @cached_property
    def _residuals(self) -> Floats:
        return self.model.errors(self.regression.theta)

    @property
    def _plenty(self) -> int:
        return PLENTY_PER_REGRESSOR * len(self.regression.theta)

    @cached_property
    def _factor(self) -> float:
        """The covariance's small-sample factor, which is the meat of a single score of 1."""
        assert self.regression.df_resid is not None
        return float(
            self.sandwich.unadjusted.meat(np.eye(self.model.nobs, 1), self.regression.df_resid)[0, 0]
        )

    @cached_property
    def _left_by_effects(self) -> float:
        """The share of the errors' variance that is left by the effects which are not nested in clusters."""
        if (absorber := self.model.absorber) is None:
            return 1.0
        crossed = absorber.count - absorber.nested_count(self.sandwich.dependence.clusters)
        return max(1 - crossed / self.model.nobs, LEAST_SHARE)


def _fitted_within(basis: Floats, columns: Floats, codes: Integers) -> Floats:
    """Return sum_g c_g' H_gg c_g for each column c, where H_gg is group g's block of the hat matrix."""
    sizes, order = np.bincount(codes), order_by_group(codes)
    starts, total = np.cumsum(sizes) - sizes, np.zeros(columns.shape[1])
    for size in np.unique(sizes[sizes > 0]):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        block, own = basis[rows], columns[rows]
        if size < basis.shape[1]:
            total += np.einsum("gij,gij->j", own, block @ block.mT @ own)
        else:
            total += np.square(block.mT @ own).sum(axis=(0, 1))
    return total
