"""The user's table, whichever library made it, read by column name and never modified."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hyptest._names import (
    MARKS,
    caseless_key,
    is_plain_name,
    single_spaced,
    with_composed_accents,
    without_byte_order_mark,
)
from hyptest._phrases import counted, first_few
from hyptest.data.values import aligned, quoted, to_floats, with_plain_dtype
from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats

_PANDAS_COPY_ON_WRITE = 3
"""From this major version, pandas always copies on write."""


@dataclass(frozen=True, eq=False, repr=False)
class Columns:
    """A read-only view of the user's table. Each column becomes a pandas Series when it is first used."""

    readers: Mapping[str, Callable[[], pd.Series]]
    """For each column's name, a function that reads the column."""
    index: pd.Index
    index_levels: frozenset[str] = frozenset()
    """The names that belong to levels of the index, which formulas can use like columns."""
    repeated: frozenset[str] = frozenset()
    """The names that more than one column has. Using one is an error."""
    shares_memory: bool = False
    """Whether the user's later edits would show in a Series that was read."""
    captured: Mapping[str, object] = field(default_factory=dict)
    """The caller's variables that formulas used, kept so that a refit sees the same values."""
    frame: pd.DataFrame | None = None
    """The underlying DataFrame, if there is one, for reading many columns at once."""
    _read: dict[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of(cls, data: object) -> "Columns":
        """Wrap a pandas or polars DataFrame, a pyarrow Table, a structured array or a dict of columns."""
        return data if isinstance(data, Columns) else _open_table(data)

    @property
    def names(self) -> list[str]:
        return list(self.readers)

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and with_composed_accents(name) in self.readers

    def series(self, name: str) -> pd.Series:
        """Return a column, whose rows must be read by position. It may share memory with the user's data."""
        name = with_composed_accents(name)
        if name not in self._read:
            if name not in self.readers:
                raise self.unknown(name)
            if name in self.repeated:
                raise DataError(
                    f"The data have more than one column named `{name}`. Rename or drop the others."
                )
            self._read[name] = with_plain_dtype(self.readers[name]())
        return self._read[name]

    def numeric(self, name: str) -> Floats:
        """Return a column as read-only floats, with NaN for missing values."""
        values = to_floats(self.series(name), name, self.index).view()
        values.flags.writeable = False
        return values

    def cell_names(self, text: str) -> tuple[str, ...]:
        """Return the names of the columns in "a:b". A column that is really named so keeps its meaning."""
        return cell_names(text, self)

    def groups(self, text: str) -> pd.Series:
        """Return the named column, or for "a:b" a code for each pair of values, NaN if either is missing."""
        return cells_of([self.series(name) for name in self.cell_names(text)]).rename(text)

    def rescaled(self, names: Iterable[str], factor: float) -> "Columns":
        """Return the same table with the named columns multiplied by `factor`."""
        return self.replaced({name: pd.Series(self.numeric(name) * factor, copy=False) for name in names})

    def replaced(self, changes: Mapping[str, pd.Series]) -> "Columns":
        """Return the same table with other values in some columns."""
        new = {with_composed_accents(name): values for name, values in changes.items()}
        readers = {name: partial(with_plain_dtype, values) for name, values in new.items()}
        return replace(self, readers={**self.readers, **readers}, frame=None, _read={**self._read, **new})

    def keeping(self, names: Iterable[str]) -> "Columns":
        """Return a snapshot of the named columns, which later edits of the user's data cannot change."""
        wanted = {with_composed_accents(name): self.series(name) for name in names}
        kept = {
            name: wanted[name].copy() if self.shares_memory else wanted[name]
            for name in self.readers
            if name in wanted
        }
        readers = {name: partial(with_plain_dtype, values) for name, values in kept.items()}
        return replace(self, readers=readers, shares_memory=False, frame=None, _read=kept)

    def __getstate__(self) -> dict[str, Any]:
        # Modules and local functions cannot be pickled; a refit then looks for them in its caller.
        values = {
            name: value
            for name, value in self.captured.items()
            if not callable(value) and not isinstance(value, ModuleType)
        }
        return {**self.__dict__, "captured": values}

    def unknown(self, name: str, formula: str = "") -> DataError:
        """Return the error for a name that is not a column, with the likeliest remedy."""
        return DataError(f"The data have no column `{name}`. {self._suggestion(name, formula)}")

    def unquoted_name(self, formula: str, part: str = "") -> str | None:
        """Return the longest column name that contains `part` and lacks its backticks in `formula`."""
        for name in sorted(self.readers, key=len, reverse=True):
            is_plain = is_plain_name(name) or name in ("", "0", "1")
            is_unquoted = re.search(rf"(?<![\w{MARKS}.`^]){re.escape(name)}(?![\w{MARKS}.`])", formula)
            if not is_plain and is_unquoted and name == name.strip() and part in name:
                return name
        return None

    def backtick_advice(self, formula: str, part: str = "") -> str:
        """Return a sentence that advises backticks around `unquoted_name`, or "" if there is no such name."""
        name = self.unquoted_name(formula, part)
        return f"To use the column {name!r}, put its name in backticks: `{name}`." if name else ""

    def _suggestion(self, name: str, formula: str) -> str:
        """Guess which column the user meant by `name`, and return a sentence of advice."""
        for header in self.readers:
            if caseless_key(header) == caseless_key(name):
                return _header_advice(header, name)
        if advice := self.backtick_advice(formula, name):
            return advice
        by_folded = {caseless_key(header): header for header in self.readers}
        if len(by_folded) == 1 and any(separator in self.names[0] for separator in ";,\t|"):
            return f"Their only column is {self.names[0]!r}: read the file again with the right sep=."
        if close := difflib.get_close_matches(caseless_key(name), by_folded):
            return f"Did you mean {' or '.join(f'`{by_folded[match]}`' for match in close)}?"
        return f"The columns are {first_few(map(quoted, self.readers))}."


def cell_names(text: str, known: Container[str]) -> tuple[str, ...]:
    """Split "a:b" into the names of columns, unless it is itself `known`. Backticks protect a colon."""
    if text in known or ":" not in text:
        return (text,)
    parts = [part.strip() for part in re.split(r":(?=[^`]*(?:`[^`]*`[^`]*)*$)", text)]
    if not all(parts):
        return (text,)
    return tuple(part if part in known else part.strip("`") for part in parts)


def cells_of(columns: Sequence[pd.Series]) -> pd.Series:
    """Number the combinations of values, with NaN where any is missing. Return a lone column as it is."""
    if len(columns) == 1:
        return columns[0]
    cells, is_known = np.zeros(len(columns[0]), dtype=np.intp), np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        codes, levels = pd.factorize(column)
        cells, is_known = pd.factorize(cells * (len(levels) + 1) + codes + 1)[0], is_known & (codes >= 0)
    return pd.Series(cells, columns[0].index).where(is_known)


def _header_advice(header: str, name: str) -> str:
    """Explain how a header differs from a name that looks the same: in case, spaces or a byte-order mark."""
    if without_byte_order_mark(header) != header:
        return (
            f"The header {header!r} starts with a byte-order mark: read the file again with "
            'encoding="utf-8-sig".'
        )
    if single_spaced(header) != header:
        return (
            f"The header {header!r} has stray spaces: remove them, as in "
            'data.rename(columns=lambda name: " ".join(name.split())).'
        )
    reason = " Names are case-sensitive." if header.casefold() == name.casefold() else ""
    return f"Did you mean `{header}`?{reason}"


def _open_table(data: Any) -> Columns:
    """Wrap any supported kind of table, without reading its values yet."""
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
    return _from_readers(readers, pd.RangeIndex(len(data)), shares_memory=False)


def _from_pandas(frame: pd.DataFrame) -> Columns:
    """Wrap a pandas DataFrame, whose columns are read only when they are used."""

    def read(position: int, label: object) -> pd.Series:
        by_label = frame.columns.is_unique and isinstance(label, str)
        return frame[label] if by_label else frame.iloc[:, position]

    readers = [(_header(label), partial(read, at, label)) for at, label in enumerate(frame.columns.tolist())]
    major = int(pd.__version__.partition(".")[0])
    copies_on_write = major >= _PANDAS_COPY_ON_WRITE or pd.options.mode.copy_on_write is True
    return _from_readers(readers, frame.index, shares_memory=not copies_on_write, frame=frame)


def _header(label: object) -> str:
    """Return a column's label as text. The levels of a multi-level header are joined by dots."""
    return ".".join(str(part) for part in label if part != "") if isinstance(label, tuple) else str(label)


def _from_mapping(data: Mapping[Any, Any]) -> Columns:
    """Wrap a dict of columns. Series are matched by their labels, and other columns by position."""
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
    return _from_readers(readers, index, shares_memory=True)


def _from_readers(
    readers: Iterable[tuple[str, Callable[[], pd.Series]]],
    index: pd.Index,
    *,
    shares_memory: bool,
    frame: pd.DataFrame | None = None,
) -> Columns:
    """Make a table of named functions that read its columns. Named levels of the index become columns too."""
    headers = [(with_composed_accents(name), reader) for name, reader in readers]
    taken = {name for name, _ in headers}
    levels = [
        (with_composed_accents(str(name)), partial(_index_level, index, position))
        for position, name in enumerate(index.names)
        if name is not None and with_composed_accents(str(name)) not in taken
    ]
    counts = Counter(name for name, _ in [*headers, *levels])
    return Columns(
        dict([*headers, *levels]),
        index,
        index_levels=frozenset(name for name, _ in levels),
        repeated=frozenset(name for name, count in counts.items() if count > 1),
        shares_memory=shares_memory,
        frame=frame,
    )


def _index_level(index: pd.Index, position: int) -> pd.Series:
    return pd.Series(index.get_level_values(position))


def to_series(values: Any, subject: str) -> pd.Series:
    """Return any library's column as a Series, with no copy if possible. `subject` names it in errors."""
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


def _from_polars_series(column: Any) -> pd.Series:
    """Convert a polars Series to pandas, keeping its categories and every digit of its integers."""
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


def _library(value: object) -> str:
    """Return the name of the package that defines the value's type, such as "polars"."""
    return type(value).__module__.partition(".")[0]


def _is_lazy(data: object) -> bool:
    """Return whether this is a lazy frame, as of polars or dask, whose values are not yet computed."""
    return hasattr(type(data), "collect") or hasattr(type(data), "compute")
