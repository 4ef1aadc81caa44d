"""Row labels: naming rows in messages, and matching a Series to them."""

import pandas as pd

from hyptest._phrases import counted, first_few
from hyptest.errors import DataError
from hyptest.numerics.arrays import Integers

SHOWN = 5
_CHUNK = 8192


def chunks(nobs: int) -> list[slice]:
    """Runs of rows that fit the cache, so that a table stored row by row is read from memory once."""
    return [slice(start, start + _CHUNK) for start in range(0, nobs, _CHUNK)]


def describe_rows(index: pd.Index, positions: Integers) -> str:
    """Such as "2 rows (index 4, 17)"."""
    if not len(positions):
        return "0 rows"
    labels = index[positions[:SHOWN]]
    if isinstance(labels, pd.MultiIndex):
        labels = [f"({', '.join(map(str, label))})" for label in labels]
    else:
        labels = labels.astype(str)
    return f"{counted(len(positions), 'row')} (index {first_few(labels, SHOWN, len(positions))})"


def aligned(values: pd.Series, index: pd.Index, subject: str) -> pd.Series:
    """`values` in the order of `index`, matched by label."""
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
