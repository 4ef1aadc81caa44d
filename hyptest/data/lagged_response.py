"""Find the lags of a response among its regressors, in one series or within the units of a panel."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hyptest.data.design import Design
from hyptest.data.expression import FactorExpression
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import unit_rows

# The longest lag of the response that is looked for among the regressors: a year of weekly data.
LONGEST_LAG = 53
# An exact relation shows in any stretch, so only about this many periods of a long series are checked.
PERIODS_CHECKED = 1000
# Values are equal within this share of the response's spread, since a lag may be in single precision.
SAME_VALUE = 1e-5
# A relation could be chance with so few more periods than columns, or so few distinct values.
SPARE_PERIODS = 3
# A column that equals the lagged response in over this share of the periods is its lag, broken by gaps.
MOST_PERIODS = 0.5
# Two trends share their order by chance, so a lag must rise, and fall, at least this often.
LEAST_CHANGES = 8
# In a panel, the first units are checked, up to about this many rows.
PANEL_ROWS_CHECKED = 300


@dataclass(frozen=True)
class ResponseLag:
    """A regressor that is about `scale` times the response of `periods` earlier."""

    periods: int
    scale: float
    is_level: bool = False
    """Whether it is the regressor's changes that match, as when the response is its growth."""


def has_lagged_response(matrix: Floats, response: Floats) -> bool:
    """Return whether the numbers alone show a lag of the response among the regressors in `matrix`."""
    length = PERIODS_CHECKED + 2 * matrix.shape[1]
    matrix, response = matrix[:length], response[:length]
    longest = max(1, min(LONGEST_LAG, len(response) // 3))
    lags = np.column_stack([response[longest - lag : -lag] for lag in range(1, longest + 1)])
    current, previous = matrix[longest:], matrix[longest - 1 : -1]
    # The previous period counts too, as when the response is a difference and a regressor the lagged level.
    return _holds_lag(lags, current) or _is_spanned(lags, np.hstack([current, previous]))


def lags_within_units(
    matrix: Floats, response: Floats, units: Integers, times: Sequence[pd.Series | None]
) -> dict[int, ResponseLag]:
    """Return, by column, the regressors whose values are those of the same unit's earlier response.

    Each of `times` is tried in turn as the column of periods. None stands for the rows' own order.
    """
    first = np.flatnonzero(units <= np.searchsorted(np.cumsum(np.bincount(units)), PANEL_ROWS_CHECKED))
    tried: list[Floats] = []
    for time in times:
        periods = first if time is None else pd.factorize(time.iloc[first], sort=True)[0]
        order = np.lexsort((periods, units[first]))[: 2 * PANEL_ROWS_CHECKED]
        rows = first[order]
        lags = _earlier_values(response[rows], units[rows], None if time is None else periods[order])
        is_new = not any(np.array_equal(lags, other, equal_nan=True) for other in tried)
        if is_new and (found := _columns_holding(lags, matrix[rows])):
            return found
        tried.append(lags)
    return {}


def _earlier_values(values: Floats, units: Integers, periods: Integers | None) -> Floats:
    """Return lags 1, 2, ... of values sorted by unit and period, with NaN where a lag is not observed."""
    steps = np.arange(1, min(np.bincount(units).max(), LONGEST_LAG + 1))
    earlier = np.arange(len(units))[:, None] - steps
    is_known = (earlier >= 0) & (units[earlier] == units[:, None])
    if periods is not None:
        is_known &= periods[:, None] - periods[earlier] == steps
    return np.where(is_known, values[earlier], np.nan)[:, is_known.any(axis=0)]


def _columns_holding(lags: Floats, levels: Floats) -> dict[int, ResponseLag]:
    """Return, by position, the columns of `levels` that match one of the lags, or whose changes do."""
    if not lags.size:
        return {}
    columns = np.hstack([levels, np.diff(levels, axis=0, prepend=levels[:1])])
    # The longest lag may be known in only one row of each unit, so its rows are compared across units.
    known = ~np.isnan(lags[:, -1])
    agreement = np.vstack([_agreement(lags[:, :-1], columns), _agreement(lags[known, -1:], columns[known])])
    found: dict[int, ResponseLag] = {}
    for column in np.flatnonzero(agreement.max(axis=0) > MOST_PERIODS).tolist():
        best = int(agreement[:, column].argmax())
        known = ~np.isnan(lags[:, best])
        lag, values = lags[known, best], columns[known, column]
        if _holds_lag(lag[:, None], values[:, None]):
            is_level, position = divmod(column, levels.shape[1])
            scale = np.copysign(values.std() / lag.std(), (lag - lag.mean()) @ values)
            found.setdefault(position, ResponseLag(best + 1, float(scale), bool(is_level)))
    return found


def _agreement(lags: Floats, columns: Floats) -> Floats:
    """Return, for each lag and column, |moves in the same direction - opposite moves| / the lag's moves.

    It is near 1 for a column that holds the lag, which rules out most other pairs at little cost.
    """
    moves = np.nan_to_num(np.sign(np.diff(lags, axis=0)))
    shared: Floats = np.abs(moves.T @ np.sign(np.diff(columns, axis=0)))
    return np.asarray(shared / (np.abs(moves).sum(axis=0)[:, None] + 1))


def lags_in_formula(design: Design) -> dict[int, ResponseLag]:
    """Return, by column, the terms that are written as a lag of the response's variables, such as lag(y, 2).

    This finds those that the numbers cannot show, as when the lag is longer than the periods that are left.
    """
    response, found = design.recipe.formula.response, {}
    if response is None or design.response is None or not response.variables:
        return {}
    for factor in design.recipe.factors.values():
        if not response.variables <= factor.variables or not (shifts := _calls(factor, "lag", "shift")):
            continue
        given = [*shifts[0].args, *(keyword.value for keyword in shifts[0].keywords)][-1:]
        if given and isinstance(given[0], ast.UnaryOp):  # A negative lag is a lead.
            continue
        periods = given[0].value if given and isinstance(given[0], ast.Constant) else 1
        if not isinstance(periods, int) or periods < 1:
            continue
        is_level = bool(_calls(response, "diff")) and not _calls(factor, "diff")
        for column, name in enumerate(design.names):
            if f":{factor.name}:" in f":{name}:":
                scale = 1.0 if is_level else design.matrix[:, column].std() / design.response.std()
                found[column] = ResponseLag(periods, float(scale), is_level)
    return found


def _calls(expression: FactorExpression, *names: str) -> list[ast.Call]:
    """Return an expression's calls of the functions or methods with these names."""
    nodes = ast.walk(expression.tree) if expression.tree else ()
    calls = (node for node in nodes if isinstance(node, ast.Call))
    return [call for call in calls if getattr(call.func, "attr", getattr(call.func, "id", "")) in names]


def _holds_lag(lags: Floats, columns: Floats) -> bool:
    """Return whether the columns hold one of the lags, as it is or transformed."""
    return _is_spanned(lags, columns) or _is_repeated(lags, columns) or _is_transformed(lags, columns)


def _is_spanned(lags: Floats, columns: Floats) -> bool:
    """Return whether some lag is a linear function of the columns, as a centred or rescaled lag is."""
    columns, lags = unit_rows((columns - columns.mean(axis=0)).T)[0].T, lags - lags.mean(axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(columns, lags)
    left = np.linalg.norm(lags - columns @ coefficients, axis=0)
    # A lag that takes few values can match dummies by chance.
    distinct = np.array([len(lag) - np.unique(lag, return_counts=True)[1].max() for lag in lags.T])
    is_telling = (distinct >= SPARE_PERIODS) & (len(lags) > rank + SPARE_PERIODS)
    return bool((is_telling & (left < SAME_VALUE * np.linalg.norm(lags, axis=0))).any())


def _is_transformed(lags: Floats, columns: Floats) -> bool:
    """Return whether a column is a strictly monotone function of some lag, such as its logarithm."""
    for lag in lags.T:
        changes, order = np.diff(lag), np.argsort(lag)
        if min(np.sum(changes > 0), np.sum(changes < 0), len(np.unique(lag))) < LEAST_CHANGES:
            continue
        rises, steps = np.sign(np.diff(lag[order]))[:, None], np.sign(np.diff(columns[order], axis=0))
        if ((steps == rises).all(axis=0) | (steps == -rises).all(axis=0)).any():
            return True
    return False


def _is_repeated(lags: Floats, columns: Floats) -> bool:
    """Return whether a column equals some lag in most periods.

    The matches must take several values, since a response with few would match a dummy by chance.
    """
    for lag in lags.T:
        matches = np.abs(columns - lag[:, None]) < SAME_VALUE * lag.std()
        for column in matches.T[matches.mean(axis=0) > MOST_PERIODS]:
            if len(np.unique(lag[column])) > SPARE_PERIODS:
                return True
    return False
