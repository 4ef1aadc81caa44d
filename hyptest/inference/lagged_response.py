"""Whether a regression has a lag of its response among the regressors, judged from the numbers alone."""

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows

# A year of weekly data.
LONGEST_LAG = 53
# An exact relation shows in any stretch, so a long series is judged on this many rows more than it needs.
ROWS_CHECKED = 1000
# As a share of the response's spread. A lag that was stored in single precision is still a lag.
SAME = 1e-5
# A relation among so few more rows than columns could be chance.
SPARE_ROWS = 3
# A column that repeats the lagged response in more than this share of the rows is its lag, broken by gaps.
MOST_ROWS = 0.5
# Two trends share their order by chance, so a lag must rise, and fall, at least this often.
LEAST_TURNS = 8


def has_lagged_response(matrix: Floats, response: Floats) -> bool:
    rows = ROWS_CHECKED + 2 * matrix.shape[1]
    matrix, response = matrix[:rows], response[:rows]
    longest = max(1, min(LONGEST_LAG, len(response) // 3))
    lags = np.column_stack([response[longest - lag : -lag] for lag in range(1, longest + 1)])
    current, previous = matrix[longest:], matrix[longest - 1 : -1]
    # With the previous row too, as when the response is a difference and a regressor is the lagged level.
    return (
        _is_spanned(lags, current)
        or _is_spanned(lags, np.hstack([current, previous]))
        or _is_repeated(lags, current)
        or _is_transformed(lags, current)
    )


def _is_spanned(lags: Floats, columns: Floats) -> bool:
    """Whether some lag is a linear function of the columns, as it is when centred or in other units."""
    columns, lags = unit_rows((columns - columns.mean(axis=0)).T)[0].T, lags - lags.mean(axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(columns, lags)
    left = np.linalg.norm(lags - columns @ coefficients, axis=0)
    # A lag that takes few values can match dummies by chance.
    distinct = np.array([len(lag) - np.unique(lag, return_counts=True)[1].max() for lag in lags.T])
    is_telling = (distinct >= SPARE_ROWS) & (len(lags) > rank + SPARE_ROWS)
    return bool((is_telling & (left < SAME * np.linalg.norm(lags, axis=0))).any())


def _is_transformed(lags: Floats, columns: Floats) -> bool:
    """Whether a column is a strictly monotone function of some lag, such as its logarithm."""
    for lag in lags.T:
        changes, order = np.diff(lag), np.argsort(lag)
        if min(np.sum(changes > 0), np.sum(changes < 0), len(np.unique(lag))) < LEAST_TURNS:
            continue
        rises, steps = np.sign(np.diff(lag[order]))[:, None], np.sign(np.diff(columns[order], axis=0))
        if ((steps == rises).all(axis=0) | (steps == -rises).all(axis=0)).any():
            return True
    return False


def _is_repeated(lags: Floats, columns: Floats) -> bool:
    """Counting distinct values, since a response that takes few would match a dummy by chance."""
    for lag in lags.T:
        matches = np.abs(columns - lag[:, None]) < SAME * lag.std()
        for column in matches.T[matches.mean(axis=0) > MOST_ROWS]:
            if len(np.unique(lag[column])) > SPARE_ROWS:
                return True
    return False
