"""How well a robust covariance is estimated in the directions that a hypothesis tests.

The moments are rough, so that they take a few passes over the rows. They are those under independent errors
of equal variance, where the covariance estimate is about a multiple of a Wishart matrix.
"""

from dataclasses import dataclass

import numpy as np

from hyptest.covariances.clustered import Clustered
from hyptest.covariances.estimator import Sandwich
from hyptest.covariances.hac import DatedNeweyWest, NeweyWest
from hyptest.inference.statistics.linear_draws import Coordinates
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.score_sums import group_totals

# With this many effective observations for each regressor, fitting takes a negligible share of the variance.
PLENTY_PER_REGRESSOR = 50
# The bias is averaged over this many tested columns at most, since each costs as much as the covariance.
MOST_COLUMNS = 3
# Keeps a share that should be zero from being negative by rounding.
LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class Precision:
    df: float
    """The effective degrees of freedom."""
    share: float
    """The mean of the variance estimate over the true variance."""
    within_lags: float = 1.0
    """The share of the scores' long-run variance that a HAC kernel takes in."""


def precision_of(estimation: Estimation, coordinates: Coordinates) -> Precision:
    estimator, tested = estimation.covariance_estimator, coordinates.tested
    assert isinstance(estimator, Sandwich) and estimation.df_resid is not None
    count = effective_count(estimator, tested)
    corrections, estimator = estimator.leverage_corrections, estimator.unadjusted
    factor = float(estimator.meat(np.eye(len(tested), 1), estimation.df_resid)[0, 0])
    model, left = coordinates.model, 1.0
    if count < PLENTY_PER_REGRESSOR * len(estimation.theta):
        columns = tested.T[:MOST_COLUMNS] * (1.0 if model.row_scale is None else model.row_scale)
        fitted = [_fitted_meat(estimator, coordinates, column, estimation.df_resid) for column in columns]
        left = max(1 - float(np.mean(fitted)) / factor, LEAST_SHARE)
    if model.absorber:
        nested = estimator.nested if isinstance(estimator, Clustered) else 0
        left *= 1 - (model.absorber.count - nested) / model.nobs
    share = left ** (1 - corrections) if corrections else factor * left
    if not isinstance(estimator, NeweyWest):
        return Precision(count * left, share)
    return Precision(count * left, share, _within_lags(estimator, tested * model.errors(estimation.theta)))


def _fitted_meat(estimator: Sandwich, coordinates: Coordinates, column: Floats, df_resid: float) -> float:
    """What fitting takes from a column's expected meat: its meats with each basis vector as the residuals."""
    matrix, to_basis = coordinates.model.matrix, coordinates.to_basis
    if (meat := estimator.cluster_meat(len(matrix), df_resid)) is None:
        return float(np.trace(estimator.meat(matrix * column[:, None], df_resid, to_basis)))
    totals = ((factor, group_totals(matrix, codes, column) @ to_basis) for factor, codes in meat.parts)
    return float(sum(factor * np.sum(each**2) for factor, each in totals))


def effective_count(estimator: Sandwich, tested: Floats) -> float:
    """How many equal, independent clusters would estimate the meat of these orthonormal columns as well.

    For one column it is the effective number of clusters of Carter, Schnepel and Steigerwald (2017).
    """
    rank = int(tested.shape[1])
    if isinstance(estimator, Clustered):
        variance = sum(_variance(tested, clusters) for clusters in estimator.clusters)
    elif isinstance(estimator, NeweyWest):
        variance = _variance(tested, _periods(estimator), estimator.lags)
    else:
        variance = _variance(tested, None)
    return rank * (rank + 1) / variance


def _variance(tested: Floats, groups: Integers | None, lags: int = 0) -> float:
    """Summed over the entries of the meat. A group adds tr(P)^2 + tr(P^2), for its products P."""
    rank, traces = tested.shape[1], np.einsum("ij,ij->i", tested, tested)
    if groups is None:
        squares = traces**2
    else:
        diagonals = np.array([np.bincount(groups, column**2) for column in tested.T])
        traces = diagonals.sum(axis=0)
        # Two lower bounds on tr(P^2), which would take rank^2 passes.
        squares = np.maximum(traces**2 / np.clip(np.bincount(groups), 1, rank), np.sum(diagonals**2, axis=0))
    pairs = sum((1 - lag / (lags + 1)) ** 2 * (traces[lag:] @ traces[:-lag]) for lag in range(1, lags + 1))
    return float(traces @ traces + squares.sum() + 2 * (1 + 1 / rank) * pairs)


def _periods(estimator: NeweyWest) -> Integers | None:
    return estimator.slots if isinstance(estimator, DatedNeweyWest) else None


def _within_lags(estimator: NeweyWest, scores: Floats) -> float:
    """If the scores follow a first-order autoregression."""
    if (periods := _periods(estimator)) is not None:
        scores = np.column_stack([np.bincount(periods, column) for column in scores.T])
    if not scores.any():
        return 1.0
    rho = max(float(np.vdot(scores[1:], scores[:-1]) / np.vdot(scores, scores)), 0.0)
    lags = np.arange(1, estimator.lags + 1)
    return float((1 + 2 * (1 - lags / (estimator.lags + 1)) @ rho**lags) * (1 - rho) / (1 + rho))
