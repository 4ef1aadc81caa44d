"""Keeping missing values missing through steps that would lose them, such as comparisons."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from hyptest.models.data.kinds import plain
from hyptest.numerics.arrays import Mask


def has_rows(value: object, index: pd.Index) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame) and value.index.equals(index)


def as_rows(value: Any, index: pd.Index) -> Any:
    """A result with one value per row as a Series or frame in the data's order; anything else as it is."""
    if isinstance(value, np.ndarray | pd.Categorical | list) and np.shape(value)[:1] == (len(index),):
        value = pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)
    if not isinstance(value, pd.Series | pd.DataFrame) or len(value) != len(index):
        return value
    if not value.index.equals(index):
        # Grouped results come back sorted by group, with the row's position as their last index level.
        positions = value.index.get_level_values(-1)
        if positions.dtype.kind != "i" or not positions.sort_values().equals(index):
            return value
        value = value.set_axis(positions).reindex(index)
    return plain(value) if isinstance(value, pd.Series) else value


def flattened(values: Iterable[Any]) -> list[Any]:
    return [each for value in values for each in (value if isinstance(value, list | tuple) else [value])]


def missing_in(values: Iterable[Any], index: pd.Index) -> Mask:
    """The rows in which any of the values, or of those in lists among them, is missing."""
    missing = np.zeros(len(index), dtype=bool)
    for value in flattened(values):
        if has_rows(value, index):
            missing |= value.isna().to_numpy().reshape(len(index), -1).any(axis=1)
    return missing


def infinite_in(values: Iterable[Any], index: pd.Index) -> Mask:
    infinite = np.zeros(len(index), dtype=bool)
    for value in values:
        if has_rows(value, index) and isinstance(value, pd.Series) and value.dtype.kind == "f":
            infinite |= np.isinf(value.to_numpy(dtype=np.float64, na_value=np.nan))
    return infinite


def masked(values: Any, missing: Mask) -> Any:
    """The values, made missing in the given rows."""
    if not missing.any():
        return values
    if isinstance(values, pd.DataFrame):
        return values.apply(masked, args=(missing,))
    nullable = {"b": "boolean", "i": "Int64"}.get(values.dtype.kind)
    return (values.astype(nullable) if nullable else values).mask(missing)


def filled(values: Any) -> Any:
    """The values with a stand-in for each missing one, for a step whose result is then masked."""
    if isinstance(values, pd.DataFrame):
        return values.apply(filled)
    if not isinstance(values, pd.Series):
        return values
    if values.dtype.kind == "b":
        return values.fillna(False).astype(bool)
    present = values.dropna()
    return values.fillna(present.iloc[0]) if len(present) else pd.Series(1.0, index=values.index)


def call_with_missing(function: Callable[..., Any], args: list[Any], options: dict[str, Any]) -> Any:
    """Call a function that may know nothing of missing values."""
    args = [_for_numpy(each) for each in args]
    result = function(*args, **options)
    if args and isinstance(args[0], pd.Series) and isinstance(result, float | np.ndarray):
        # One missing value makes a summary such as np.median NaN.
        is_summary = np.shape(result)[:1] != (len(args[0]),)
        if is_summary and np.all(pd.isna(result)):
            return function(args[0].dropna(), *args[1:], **options)
    return result


def _for_numpy(value: Any) -> Any:
    """Numpy has no missing boolean: a column of them becomes floats, and a list of conditions is filled."""
    if isinstance(value, list | tuple):
        return type(value)(filled(each) if _is_nullable_boolean(each) else each for each in value)
    return value.astype(np.float64) if _is_nullable_boolean(value) else value


def _is_nullable_boolean(value: object) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype)
