"""Checks that a term which reads other observations, as x.rank() does, keeps its meaning on other data."""

import ast
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.data.columns import Columns
from hyptest.data.design import Rows
from hyptest.data.evaluation import SHIFTS
from hyptest.data.expression import FactorExpression
from hyptest.data.factors import evaluate_factor
from hyptest.data.functions import Categories, Scope
from hyptest.data.sample import FittedData
from hyptest.errors import FormulaError, HyptestError, warn
from hyptest.numerics.arrays import Integers

# These functions are meant to work across the rows of whatever table they are given.
_NEIGHBOURS = SHIFTS | {"ffill", "bfill"}
_WINDOWS = frozenset({"groupby", "rolling", "expanding", "ewm"})
# These count from the table's first row, or over all of it, even within a group.
_RUNNING = frozenset({"cumsum", "cumprod", "cummax", "cummin", "cumcount", "ngroup", "rank"})
# Enough rows to show a change in a term, and few enough to cost a fit nothing.
_ROWS_CHECKED = 32
# The rounding allowed, as a share of a column's largest value. Vectorised code rounds by position.
_ROUNDING = 1e-10

_Values = dict[str, np.ndarray[Any, Any]]
"""A factor's columns by their suffixes. Categories are one column of objects."""


def uses_other_rows(expression: FactorExpression) -> bool:
    """Return whether an expression calls a function that is meant to work across rows, such as `lag`."""
    return bool(_functions(expression.tree) & (_NEIGHBOURS | _WINDOWS))


def require_row_by_row(expressions: Iterable[FactorExpression], data: FittedData) -> None:
    """Raise an error for a term whose values change when it sees only some of the fit's own rows.

    Lags and group means are allowed. The rows with a column's extreme values are each tried alone.
    """
    for expression in (each for each in expressions if each.tree):
        plain, scope, whole = _without_windows(expression, data)
        subsets = [some_rows(len(data.source))]
        for name in sorted(expression.variables):
            column = data.source.series(name).reset_index(drop=True).dropna()
            order = column if column.dtype.kind in "fiu" else pd.factorize(column)[0]
            subsets += [column.index[[end]].to_numpy() for end in (order.argmin(), order.argmax())]
        for rows in subsets:
            table = {name: data.source.series(name).iloc[rows] for name in expression.variables}
            if not _same(whole, rows, _values_in(plain, table, scope), slice(None)):
                raise _whole_column(expression)


def require_same_meaning(expressions: Iterable[FactorExpression], data: FittedData, new: Scope) -> None:
    """Raise an error for a term that would not mean in the new data what it meant in the fit.

    The two tables are joined, and the term must have the values there that it has in each alone. A term that
    is meant to work across rows must instead give the fit's own observations the values that they had.
    """
    for expression in (each for each in expressions if each.tree):
        is_stable = _survives_joining(expression, data, new)
        if is_stable and not uses_other_rows(expression):
            continue
        old_rows, new_rows = _shared_rows(expression, data, new.columns)
        is_part, is_extension = len(new_rows) == len(new.columns), len(old_rows) == len(data.source)
        if is_part or is_extension:
            then, now = _values(expression, data.scope()), _values(expression, new)
            if uses_other_rows(expression):  # A lag is missing in the first rows of either table.
                known = ~np.any([pd.isna(each[new_rows]) for each in now.values()], axis=0)
                known &= ~np.any([pd.isna(each[old_rows]) for each in then.values()], axis=0)
                old_rows, new_rows = old_rows[known], new_rows[known]
            if _same(then, old_rows, now, new_rows):
                continue
        called, has_same_rows = _functions(expression.tree), new.columns.index.equals(data.source.index)
        if is_part or not (is_stable or (has_same_rows and called & (_RUNNING - {"rank"}))):
            raise _whole_column(expression)
        if called & (_WINDOWS - {"rolling"}) and not (called & SHIFTS or has_same_rows):
            warn(
                f"`{expression.name}` reads other rows, and is computed from the new data alone. If they do "
                "not hold whole groups or series, compute it as a column of the data and fit the model again."
            )


def _whole_column(expression: FactorExpression) -> FormulaError:
    return FormulaError(
        f"`{expression.name}` depends on the whole column, so on other data it would not mean what it meant "
        "in the fit. Compute it as a column of the data, or use C(), center(), scale() or poly()."
    )


def _survives_joining(expression: FactorExpression, data: FittedData, new: Scope) -> bool:
    """Return whether a term, lags and windows aside, is the same in the joined tables as in each alone."""
    plain, scope, old = _without_windows(expression, data)
    added = {name: new.columns.series(name) for name in expression.variables}
    joined = {name: _joined(data.source.series(name), values) for name, values in added.items()}
    both, size = _values_in(plain, joined, scope), len(data.source)
    return _same(both, slice(size), old, slice(None)) and _same(
        both, slice(size, None), _values_in(plain, added, scope), slice(None)
    )


def _joined(old: pd.Series, new: pd.Series) -> pd.Series:
    """Return one column after the other, with the first one's type if the second is wholly missing."""
    both = old.reset_index(drop=True)
    return pd.concat([both, new]) if new.notna().any() else both.reindex(range(len(old) + len(new)))


def _shared_rows(expression: FactorExpression, data: FittedData, new: Columns) -> tuple[Integers, Integers]:
    """Return the positions, in the fit's table and in the new one, of rows with equal labels and values."""
    index = data.source.index
    if index.equals(new.index):
        places = np.arange(len(index))
    elif index.is_unique and index.nlevels == new.index.nlevels:
        places = index.get_indexer(new.index)
    else:
        places = np.full(len(new), -1)
    is_shared = places >= 0
    panel = [data.roles[role] for role in ("unit", "time") if data.panel and role in data.roles]
    for name in expression.variables.union(*(each.variables for each in panel)):
        is_shared &= _objects(data.source.series(name).iloc[places]) == _objects(new.series(name))
    return places[is_shared], np.flatnonzero(is_shared)


def _functions(tree: ast.AST | None) -> set[str]:
    """Return the names of the functions and methods that a tree calls."""
    return {_called(node) for node in (ast.walk(tree) if tree else ())}


def _called(node: ast.AST) -> str:
    """Return the name of the function or method that a node calls, or "" if it is not a call."""
    return getattr(node.func, "attr", getattr(node.func, "id", "")) if isinstance(node, ast.Call) else ""


class _WindowRemover(ast.NodeTransformer):
    """A rewriter of lag(x) and x.groupby(g).transform("mean") as x, so that the rest can be checked."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        owner = getattr(node.func, "value", None)
        if _called(node) in _NEIGHBOURS | _WINDOWS:
            is_function = owner is None or getattr(owner, "id", "") in ("np", "pd")
            operand = next(iter(node.args), None) if is_function else owner
        else:
            operand = (
                owner if owner and _called(owner) in _WINDOWS and _called(node) not in _RUNNING else None
            )
        rewritten: ast.AST = self.visit(operand) if operand else self.generic_visit(node)
        return rewritten


def _without_windows(
    expression: FactorExpression, data: FittedData
) -> tuple[FactorExpression, Scope, _Values]:
    """Return a term without its lags and windows, a scope with what it learned, and its values in the fit."""
    if expression.tree is None or not uses_other_rows(expression):
        return expression, data.scope(), _values(expression, data.scope())
    plain, scope = (
        replace(expression, tree=_WindowRemover().visit(deepcopy(expression.tree))),
        Scope(data.source),
    )
    try:
        return plain, scope, _values(plain, scope)
    except HyptestError:  # What is left makes no sense alone, so only the column itself can be checked.
        plain = replace(expression, tree=ast.parse(f"C({next(iter(expression.columns))})", mode="eval").body)
        return plain, scope, _values(plain, scope)


def _values_in(expression: FactorExpression, table: dict[str, pd.Series], fitted: Scope) -> _Values:
    """Evaluate an expression in a table with what the fit learned. The result is empty if that fails."""
    try:
        columns = Columns.of({name: values.reset_index(drop=True) for name, values in table.items()})
        return _values(expression, Scope(replace(columns, captured=fitted.captured), None, fitted.learned))
    except HyptestError:
        return {}


def _values(expression: FactorExpression, scope: Scope) -> _Values:
    """Evaluate an expression, and return its columns."""
    values = evaluate_factor(expression, scope, numeric=False).values
    if isinstance(values, Categories):
        return {"": _objects(values.values)}
    return {suffix: np.asarray(part, dtype=float) for suffix, part in values.items()}


def _objects(values: pd.Series) -> np.ndarray[Any, Any]:
    """Return a column as objects, with None where it is missing, so that `==` compares any two columns."""
    objects = np.array(values.astype(object), dtype=object)
    objects[values.isna().to_numpy()] = None
    return objects


def _same(first: _Values, first_rows: Rows, second: _Values, second_rows: Rows) -> bool:
    """Return whether two evaluations of a term agree in the given rows of each."""
    if not (first and second):
        return False
    if first.keys() != second.keys():  # A basis gives no columns where every value is missing.
        parts = [
            *(each[first_rows] for each in first.values()),
            *(each[second_rows] for each in second.values()),
        ]
        return all(pd.isna(part).all() for part in parts)
    return all(agree(first[key][first_rows], second[key][second_rows]) for key in first)


def some_rows(nobs: int) -> Integers:
    """Return the positions of a few evenly spaced rows, in reverse order and without the two ends."""
    return np.arange(max(nobs - 2, 0), -(nobs < 3), -max(nobs // _ROWS_CHECKED, 2))


def agree(first: Any, second: Any) -> bool:
    """Return whether two columns are equal, up to rounding if they hold floats."""
    first, second = np.asarray(first), np.asarray(second)
    if first.dtype.kind != "f" or second.dtype.kind != "f":
        return bool(((first == second) | (pd.isna(first) & pd.isna(second))).all())
    size = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return bool(np.allclose(first, second, rtol=0, atol=_ROUNDING * size, equal_nan=True))
