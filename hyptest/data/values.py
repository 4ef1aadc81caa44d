"""The values of a single column: what kind they are, how they become numbers, and how messages cite them."""

import re
from decimal import Decimal
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from hyptest._names import MARKS, is_plain_name
from hyptest._phrases import counted, first_few
from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats, Integers

Kind = Literal["number", "boolean", "text", "category", "date", "other"]
_DTYPE_KINDS: dict[str, Kind] = {
    "f": "number",
    "i": "number",
    "u": "number",
    "b": "boolean",
    "M": "date",
    "m": "date",
    "c": "other",
}
_DATES = {"date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64"}
_MISSING_MARKS = {"", ".", "..", "...", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null"}
_WRITTEN_NUMBER = re.compile(r"[-+−(<>$€£¥₹\s]*[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?[-%)$€£¥₹*\s]*")
_WRITTEN_DATE = re.compile(r"\d{1,4}[-/]\d\d?[-/]\d{1,4}([ t].*)?")
_STARTS_WITH_NUMBER = re.compile(r"\W*([a-z]{1,3}\W+)?\d")
_MANY_LEVELS = 20
"""With more distinct values than this, text that starts with a number is unlikely to be categories."""
_NUMERIC_SHARE = 0.5
"""Text is taken for misread numbers when at least this share of its distinct values look like them."""
_INT64_LIMIT = 2**63
_ROWS_SHOWN = 5
_CHUNK = 8192


def with_plain_dtype(values: pd.Series) -> pd.Series:
    """Return the same values with Arrow, sparse or object storage replaced by an ordinary dtype that fits."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    elif isinstance(values.dtype, pd.ArrowDtype):
        values = values.array.__arrow_array__().to_pandas(integer_object_nulls=True).set_axis(values.index)
    return _numbers_from_objects(values) if values.dtype == object else values


def _numbers_from_objects(values: pd.Series) -> pd.Series:
    """Convert an object column to booleans, integers or floats if it holds only those, and else leave it."""
    if pd.api.types.infer_dtype(values) == "string":
        return values
    present = values.notna().to_numpy()
    types = set(map(type, values.to_numpy()[present]))
    if not all(issubclass(each, Real | Decimal | np.bool_) for each in types):
        return values
    objects = values.to_numpy(copy=True)
    objects[~present] = None
    if types and types <= {bool, np.bool_}:
        return pd.Series(objects, index=values.index, dtype="boolean")
    if types == {int} and max(map(abs, objects[present])) < _INT64_LIMIT:
        return pd.Series(objects, index=values.index, dtype="Int64")
    return pd.Series(objects.astype(np.float64), index=values.index)


def kind_of(values: pd.Series) -> Kind:
    """Classify a column as numbers, text, dates and so on. It must have come from `with_plain_dtype`."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "category"
    if values.dtype.kind in _DTYPE_KINDS:
        return _DTYPE_KINDS[values.dtype.kind]
    inferred = pd.api.types.infer_dtype(values)
    if inferred in _DATES:
        return "date"
    if inferred == "string" or any(isinstance(value, str | bytes) for value in values):
        return "text"
    return "other"


def to_floats(values: pd.Series, name: str, index: pd.Index) -> Floats:
    """Return a column as floats, with NaN where missing. The result may share memory with `values`.

    Text and dates raise a DataError, which cites the column by `name` and its rows by `index`.
    """
    kind = kind_of(values)
    if kind == "category":
        return to_floats(with_plain_dtype(values.astype(object)), name, index)
    if kind in ("number", "boolean"):
        if isinstance(values.dtype, np.dtype):
            return np.asarray(values.to_numpy(), dtype=np.float64)
        return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if values.isna().all():
        return np.full(len(values), np.nan)
    if kind == "date":
        raise DataError(
            f"`{name}` holds dates or times, not numbers. Make a number of it, such as its `.dt.year` or the "
            f"days since the start, or write C({quoted(name)}) for one dummy per date."
        )
    if kind == "other":
        example = type(values.dropna().iloc[0]).__name__
        raise DataError(f"`{name}` holds values of type {example}. Convert it to real numbers or to text.")
    refuse_numbers_as_text(values, name, index, remedy="")
    example = values.dropna().iloc[0]
    raise DataError(
        f"`{name}` holds text, such as {example!r}, where numbers are needed. Recode it as numbers; for an "
        f"indicator of one value, write I({quoted(name)} == {example!r})."
    )


def refuse_numbers_as_text(values: pd.Series, name: str, index: pd.Index, *, remedy: str) -> None:
    """Raise if a text column is mostly numbers or dates, which would otherwise become one dummy each."""
    distinct = {str(value).strip().lower() for value in values.dropna().unique()} - _MISSING_MARKS
    numeric = sum(_looks_numeric(text, among_many=len(distinct) > _MANY_LEVELS) for text in distinct)
    if not distinct or numeric < _NUMERIC_SHARE * len(distinct):
        return
    unreadable = values.notna() & pd.to_numeric(values.astype(object), errors="coerce").isna()
    if not unreadable.any():
        raise DataError(f"`{name}` holds numbers stored as text. Convert it with pd.to_numeric.{remedy}")
    examples = values[unreadable].unique()
    raise DataError(
        f"`{name}` looks like numbers or dates but was read as text, because of "
        f"{first_few(map(repr, examples))} in "
        f"{describe_rows(index, np.flatnonzero(unreadable))}. Correct those values, or read the file again "
        f"with na_values=, decimal=, thousands= or parse_dates= in pd.read_csv.{remedy}"
    )


def _looks_numeric(text: str, *, among_many: bool) -> bool:
    """Return whether text reads as a number or a date.

    If the column has many distinct values, it is enough to start with a number: "12 kg", "EUR 3", "1990Q1".
    """
    is_written = _WRITTEN_NUMBER.fullmatch(text) or _WRITTEN_DATE.fullmatch(text)
    return bool(is_written or (among_many and _STARTS_WITH_NUMBER.match(text)))


def quoted(name: str) -> str:
    """Return a column's name as a formula must write it, in backticks if it has unusual characters."""
    is_plain = is_plain_name(name) or re.fullmatch(rf"[\w.{MARKS}]+\(.*\)|{{.*}}", name)
    return name if is_plain else f"`{name}`"


def chunks(nobs: int) -> list[slice]:
    """Split the rows into slices that fit the CPU cache, so that a row-major table is read only once."""
    return [slice(start, start + _CHUNK) for start in range(0, nobs, _CHUNK)]


def describe_rows(index: pd.Index, positions: Integers) -> str:
    """Describe the rows at these positions for a message, as in "2 rows (index 4, 17)"."""
    if not len(positions):
        return "0 rows"
    labels = index[positions[:_ROWS_SHOWN]]
    if isinstance(labels, pd.MultiIndex):
        labels = [f"({', '.join(map(str, label))})" for label in labels]
    else:
        labels = labels.astype(str)
    return f"{counted(len(positions), 'row')} (index {first_few(labels, _ROWS_SHOWN, len(positions))})"


def aligned(values: pd.Series, index: pd.Index, subject: str) -> pd.Series:
    """Return `values` in the order of `index`, matched by label. `subject` names them in the error."""
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.is_unique and values.index.nlevels == index.nlevels:
        positions = values.index.get_indexer(index)
        if (positions >= 0).all():
            return values.iloc[positions]
    raise DataError(
        f"{subject} has {counted(len(values), 'row')}, and its index does not match that of the data "
        f"({counted(len(index), 'row')}). Give it the same index, or pass `.to_numpy()` to match by position."
    )
