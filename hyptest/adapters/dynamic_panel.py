"""The caveat for a lagged response beside unit effects, in another library's linear regression."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hyptest.adapters.regression import codes_of
from hyptest.data import Columns
from hyptest.data.panel import time_columns
from hyptest.models.dynamic_panel import nickell_notes
from hyptest.models.estimation import Estimation
from hyptest.notes import Notes


def lagged_response_notes(
    estimation: Estimation,
    response: Any,
    regressors: Mapping[str, Any],
    groupings: Sequence[Any],
    periods: Sequence[Any] = (),
    *,
    random_effects: bool = False,
) -> Notes:
    """Return the caveat on Nickell's bias if some regressor is the response's lag within units.

    The data are as the user gave them, before any demeaning. Each of `groupings` is tried as the column of
    units. The observations are tried in their own order, and in that of each column in `periods`.
    """
    if not (names := [name for name in estimation.names if name in regressors]) or not groupings:
        return ()
    places = [estimation.names.index(name) for name in names]
    matrix = np.array([regressors[name] for name in names], dtype=float).T
    figures = names, estimation.theta[places], estimation.covariance.std_errors()[places]
    orders = [None, *(pd.factorize(np.ravel(each), sort=True)[0] for each in periods)]
    for units in sorted((codes_of(each)[0] for each in groupings), key=lambda codes: -codes.max()):
        for order in orders:
            if notes := nickell_notes(
                matrix, np.ravel(response), *figures, units, order, random_effects=random_effects
            ):
                return notes
    return ()


def likely_periods(table: pd.DataFrame) -> list[pd.Series]:
    """Return the columns whose names or types suggest that they hold the periods."""
    return list(time_columns(Columns.of(table)).values())
