"""Checks that a formula still means what it meant in the fit."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest.errors import FormulaError, HyptestError
from hyptest.models.data.columns import Columns
from hyptest.models.data.evaluation import SHIFTS
from hyptest.models.data.expression import FactorExpression
from hyptest.models.data.factors import evaluate
from hyptest.models.data.fitted import FittedData
from hyptest.models.data.functions import Categories
from hyptest.models.data.scope import Scope
from hyptest.models.prediction.means import Inputs
from hyptest.numerics.arrays import Floats, Integers

# These are meant to work within whatever table they are given.
_ACROSS_ROWS = SHIFTS | {"groupby", "rolling", "expanding", "ewm", "cumsum", "cumprod", "ffill", "bfill"}
# Enough rows to show a change in a term, and few enough to cost a fit nothing.
_ROWS_CHECKED = 32
# Of a column's largest value. Vectorised functions may round differently at other positions.
_ROUNDING = 1e-10


def uses_other_rows(expression: FactorExpression) -> bool:
    nodes = ast.walk(expression.tree) if expression.tree else ()
    calls = (node.func for node in nodes if isinstance(node, ast.Call))
    return any(getattr(call, "attr", getattr(call, "id", "")) in _ACROSS_ROWS for call in calls)


def require_row_by_row(expressions: Iterable[FactorExpression], data: FittedData) -> None:
    """Refuse a term such as x.rank(), which changes when it is evaluated on some of the fit's own rows."""
    rows = some_rows(len(data.source))
    for expression in expressions:
        if expression.tree is None or uses_other_rows(expression):
            continue
        whole = _values(expression, data.scope())
        table = {
            name: data.source.series(name).iloc[rows].reset_index(drop=True) for name in data.source.names
        }
        scope = Scope(replace(Columns.of(table), captured=data.source.captured), None, data.learned)
        try:
            part = _values(expression, scope)
        except HyptestError:
            part = {}
        if not part or not all(agree(whole[key].iloc[rows], part[key]) for key in part.keys() & whole.keys()):
            raise FormulaError(
                f"`{expression.name}` depends on the whole column, so on other data it would not mean what "
                "it meant in the fit. Compute it as a column of the data, or use center(), scale() or poly()."
            )


def some_rows(nobs: int) -> Integers:
    return np.arange(0, nobs, max(nobs // _ROWS_CHECKED, 2))


def _values(expression: FactorExpression, scope: Scope) -> dict[str, pd.Series]:
    values = evaluate(expression, scope, numeric=False).values
    if isinstance(values, Categories):
        return {"": values.values.astype(str)}
    return {suffix: pd.Series(part, dtype=float) for suffix, part in values.items()}


def agree(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return bool(pd.Series(first).equals(pd.Series(second)))
    size = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return bool(np.allclose(first, second, rtol=0, atol=_ROUNDING * size, equal_nan=True))


@dataclass(frozen=True, eq=False)
class DesignExcerpt:
    """A few rows of a design. A function of the user's may read variables that have changed since the fit."""

    names: list[str]
    rows: Floats

    @classmethod
    def of(cls, names: list[str], matrix: Floats) -> Self:
        return cls(names, matrix[some_rows(len(matrix))])

    def require_same(self, inputs: Inputs) -> None:
        for name, then, now in zip(self.names, self.rows.T, inputs, strict=False):
            if not agree(then, now[some_rows(len(now))]):
                raise FormulaError(
                    f"`{name}` no longer gives the values that it gave in the fit: a function or a variable "
                    "that it uses has changed. Restore it, or fit the model again."
                )
