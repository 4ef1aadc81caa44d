"""Steps that adapters share in finding a fit's observations, which `stack` needs."""

from typing import Any

import numpy as np

from hyptest.adapters.regression import codes_of
from hyptest.covariances.dependence import (
    Clusters,
    Dependence,
)
from hyptest.data import Columns
from hyptest.models.estimation import Estimation
from hyptest.models.observations import Observations
from hyptest.numerics.arrays import Integers


def observations_in(
    table: Any, estimation: Estimation, dependence: Dependence, rows: Integers | None = None
) -> Observations:
    """Return the observations in these rows (by default all), with every row of the columns the fit uses."""
    columns, terms = Columns.of(table), " ".join([estimation.description.response, *estimation.names])
    used = [name for name in columns.names if name in terms]
    return Observations.of(columns, np.arange(len(table)) if rows is None else rows, dependence, used)


def clustered_dependence(groups: Any) -> Dependence:
    """Return the dependence within clusters. `groups` has a column for each way of clustering."""
    return Clusters(codes_of(groups))
