"""Steps that adapters share in finding a fit's observations and their influence, which `stack` needs."""

from typing import Any

import numpy as np
import pandas as pd

from hyptest.covariances.dependence import (
    Clusters,
    Dependence,
)
from hyptest.data import Columns
from hyptest.models.estimation import Estimation
from hyptest.models.influence import Influence
from hyptest.models.observations import Observations
from hyptest.numerics.arrays import Floats, Integers

# Iterative demeaning and reweighting err by fewer standard errors than this, and another estimator by more.
_SAME_ESTIMATE = 1e-2


def observations_in(
    table: Any, estimation: Estimation, dependence: Dependence, rows: Integers | None = None
) -> Observations:
    """Return the observations in these rows of a table, by default all, keeping the fit's columns whole."""
    columns, terms = Columns.of(table), " ".join([estimation.description.response, *estimation.names])
    used = [name for name in columns.names if name in terms]
    return Observations.of(columns, np.arange(len(table)) if rows is None else rows, dependence, used)


def clustered_dependence(groups: Any) -> Dependence:
    """Return the dependence within clusters. `groups` has a column for each way of clustering."""
    return Clusters(tuple(pd.factorize(way)[0] for _, way in pd.DataFrame(np.asarray(groups)).items()))


def with_least_squares_influence(
    observations: Observations, theta: Floats, response: Any, regressors: Any, instruments: Any
) -> tuple[Observations, Influence] | None:
    """Pair the observations with their influence in least squares on these arrays, or 2SLS with instruments.

    Return None unless that estimator gives `theta`, in which case its scores sum to zero there.
    """
    matrix: Floats = np.asarray(regressors, dtype=float)
    if matrix.shape != (len(observations.rows), len(theta)):
        return None
    residuals, predicted = np.ravel(response) - matrix @ theta, matrix
    if instruments is not None:
        span = np.linalg.qr(np.asarray(instruments, dtype=float))[0]
        predicted = span @ (span.T @ matrix)
    basis, factor = np.linalg.qr(predicted)
    scores = basis * residuals[:, None]
    influence = Influence(scores, np.linalg.inv(factor))
    tolerance = _SAME_ESTIMATE * np.linalg.norm(scores) / np.sqrt(len(factor))
    return (observations, influence) if (np.abs(scores.sum(axis=0)) <= tolerance).all() else None
