"""Columns that a model takes outside its formula: weights, offsets, clusters, units and time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.errors import DataError, FormulaError
from hyptest.models.data.columns import Columns
from hyptest.models.data.expression import FactorExpression, InvalidPython, column_expression, read_expression
from hyptest.models.data.factors import Factor, evaluate, from_values, refuse_invalid
from hyptest.models.data.functions import Categories
from hyptest.models.data.kinds import plain
from hyptest.models.data.panel import Panel
from hyptest.models.data.rows import aligned
from hyptest.models.data.scope import Scope
from hyptest.models.data.sources import to_series


def numeric_role(role: str, value: object, scope: Scope) -> Factor:
    columns = scope.columns
    if not isinstance(value, str):
        return from_values(_named(role), _per_row(role, value, columns), columns, numeric=True)
    if value in columns:
        return evaluate(column_expression(value), scope, numeric=True)
    if value.isidentifier():
        raise columns.unknown(value)
    try:
        expression = read_expression(value, columns, value)
    except InvalidPython as error:
        if any(character in value for character in "()*/+^"):
            raise FormulaError(str(error)) from None
        raise columns.unknown(value) from None
    return evaluate(expression, scope, numeric=True)


def group_role(role: str, value: object, columns: Columns) -> Factor:
    if isinstance(value, str):
        expression, values = column_expression(value), columns.series(value)
    else:
        expression, values = _named(role), _per_row(role, value, columns)
    return from_values(expression, Categories(values), columns, numeric=False)


def panel_of(roles: Mapping[str, Factor], columns: Columns) -> Panel | None:
    """From the group roles "unit" and "time", where there are any."""

    def column(role: str) -> pd.Series | None:
        if role not in roles:
            return None
        categories = roles[role].values
        assert isinstance(categories, Categories)
        return categories.values.rename(roles[role].expression.name)

    for factor in roles.values():
        refuse_invalid(factor, np.ones(len(columns), dtype=bool), columns)
    return Panel.of(column("unit"), column("time"), columns.index) if roles else None


def _named(role: str) -> FactorExpression:
    return FactorExpression(role, role, None, {})


def _per_row(role: str, value: object, columns: Columns) -> pd.Series:
    values = to_series(value, f"`{role}`, if not a column's name,")
    if isinstance(value, pd.Series | pd.DataFrame):
        values = aligned(values, columns.index, f"`{role}`")
    if len(values) != len(columns):
        raise DataError(
            f"`{role}` has {counted(len(values), 'value')} and the data have {counted(len(columns), 'row')}. "
            "Give one value for every row, including rows that will be dropped for missing values."
        )
    return plain(values)
