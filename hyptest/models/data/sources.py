"""Each kind of table that users bring, as named pandas Series that are read on demand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.errors import DataError
from hyptest.models.data.rows import aligned

_PANDAS_COPY_ON_WRITE = 3
"""From this major version, pandas always copies on write."""


@dataclass(frozen=True)
class InputTable:
    readers: list[tuple[str, Callable[[], pd.Series]]]
    index: pd.Index
    shares_memory: bool
    """Whether the user's later edits would show in a Series that was read."""
    frame: pd.DataFrame | None = None


def open_table(data: Any) -> InputTable:
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    if _library(data) == "polars" and hasattr(data, "get_columns"):
        named = [(column.name, column) for column in data.get_columns()]
    elif _library(data) == "pyarrow" and hasattr(data, "column_names"):
        named = list(zip(data.column_names, data.columns, strict=True))
    else:
        remedy = " Call .collect() or .compute() on a lazy frame first." if _is_lazy(data) else ""
        raise DataError(
            "The data must be a pandas or polars DataFrame, a pyarrow Table or a dict of columns, "
            f"not {type(data).__name__}.{remedy}"
        )
    readers = [(name, partial(to_series, column, f"`{name}`")) for name, column in named]
    return InputTable(list(readers), pd.RangeIndex(len(data)), shares_memory=False)


def to_series(values: Any, subject: str) -> pd.Series:
    """One column of any library as a Series, without a copy where possible."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if _library(values) == "polars" and hasattr(values, "null_count") and hasattr(values, "dtype"):
        return _from_polars_series(values)
    if _library(values) == "pyarrow" and hasattr(values, "null_count"):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = np.ravel(values)
    is_sequence = hasattr(values, "__len__") and not isinstance(values, str | bytes | Mapping | set)
    if not is_sequence or len(getattr(values, "shape", [0])) != 1:
        found = f"shape {values.shape}" if hasattr(values, "shape") else type(values).__name__
        raise DataError(f"{subject} must be a list, array or Series with one value per row, not {found}.")
    return pd.Series(values, copy=False)


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _is_lazy(data: object) -> bool:
    return hasattr(type(data), "collect") or hasattr(type(data), "compute")


def _from_pandas(frame: pd.DataFrame) -> InputTable:
    def read(position: int, label: object) -> pd.Series:
        by_label = frame.columns.is_unique and isinstance(label, str)
        return frame[label] if by_label else frame.iloc[:, position]

    readers = [(_header(label), partial(read, at, label)) for at, label in enumerate(frame.columns.tolist())]
    major = int(pd.__version__.partition(".")[0])
    copies_on_write = major >= _PANDAS_COPY_ON_WRITE or pd.options.mode.copy_on_write is True
    return InputTable(list(readers), frame.index, shares_memory=not copies_on_write, frame=frame)


def _header(label: object) -> str:
    """The levels of a multi-level header are joined by dots."""
    return ".".join(str(part) for part in label if part != "") if isinstance(label, tuple) else str(label)


def _from_mapping(data: Mapping[Any, Any]) -> InputTable:
    columns = [(_header(key), to_series(values, f"`{key}`")) for key, values in data.items()]
    if not columns:
        raise DataError("The data have no columns. Pass a dict that maps each name to its values.")
    first_name, first = columns[0]
    for name, column in columns:
        if len(column) != len(first):
            raise DataError(
                f"The columns have unequal lengths: `{first_name}` has {counted(len(first), 'row')} and "
                f"`{name}` has {len(column):,}. Give every column one value per row, with NaN where missing."
            )
    labelled = [isinstance(values, pd.Series | pd.DataFrame) for values in data.values()]
    index = columns[labelled.index(True)][1].index if any(labelled) else first.index
    readers = [
        (name, partial(aligned, column, index if has_labels else column.index, f"`{name}`"))
        for (name, column), has_labels in zip(columns, labelled, strict=True)
    ]
    return InputTable(list(readers), index, shares_memory=True)


def _from_polars_series(column: Any) -> pd.Series:
    dtype = type(column.dtype).__name__
    if dtype == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list()))
    if dtype == "Categorical":
        return pd.Series(pd.Categorical(column.to_list()))
    # As floats, which is how numpy would hold them, long identifiers with nulls would run together.
    inexact = column.dtype.is_integer() and (column.null_count() or dtype.endswith("128"))
    if inexact or column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return pd.Series(column.to_numpy(), copy=False)
