"""How well a robust covariance is estimated in the directions that a hypothesis tests.

The moments are rough, so that they take a few passes over the rows. They are those under independent errors
of equal variance, where the covariance estimate is about a multiple of a Wishart matrix.
"""

from dataclasses import dataclass

import numpy as np

from hyptest.covariances.estimator import Sandwich
from hyptest.inference.statistics.linear_draws import Coordinates
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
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
    sandwich, tested = estimation.covariance_estimator.sandwich, coordinates.tested
    assert sandwich is not None and estimation.df_resid is not None
    dependence, corrections, plain = sandwich.dependence, sandwich.leverage_corrections, sandwich.unadjusted
    count = dependence.effective_count(tested)
    # The meat of a single score of 1 is the small-sample factor.
    factor = float(plain.meat(np.eye(len(tested), 1), estimation.df_resid)[0, 0])
    # `left` is the share of the errors' meat that is left in the residuals.
    model, left = coordinates.model, 1.0
    if count < PLENTY_PER_REGRESSOR * len(estimation.theta):
        columns = tested.T[:MOST_COLUMNS] * (1.0 if model.row_scale is None else model.row_scale)
        fitted = [_fitted_meat(plain, coordinates, column, estimation.df_resid) for column in columns]
        left = max(1 - float(np.mean(fitted)) / factor, LEAST_SHARE)
    if model.absorber:
        left *= 1 - (model.absorber.count - model.absorber.nested_count(dependence.clusters)) / model.nobs
    share = left ** (1 - corrections) if corrections else factor * left
    if dependence.periods is None:
        return Precision(count * left, share)
    scores = tested * model.errors(estimation.theta)
    return Precision(count * left, share, dependence.periods.share_within_lags(scores))


def _fitted_meat(estimator: Sandwich, coordinates: Coordinates, column: Floats, df_resid: float) -> float:
    """What fitting takes from a column's expected meat: its meats with each basis vector as the residuals."""
    matrix, to_basis = coordinates.model.matrix, coordinates.to_basis
    if (meat := estimator.cluster_meat(len(matrix), df_resid)) is None:
        return float(np.trace(estimator.meat(matrix * column[:, None], df_resid, to_basis)))
    totals = ((factor, group_totals(matrix, codes, column) @ to_basis) for factor, codes in meat.parts)
    return float(sum(factor * np.sum(each**2) for factor, each in totals))
