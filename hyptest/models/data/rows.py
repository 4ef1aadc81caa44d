"""Row labels: naming rows in messages, matching a Series to them, and finding gaps in time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hyptest.errors import DataError
from hyptest.numerics.arrays import Integers, Mask

SHOWN = 5
_CHUNK = 8192


def chunks(nobs: int) -> list[slice]:
    """Runs of rows that fit the cache, so that a table stored row by row is read from memory once."""
    return [slice(start, start + _CHUNK) for start in range(0, nobs, _CHUNK)]


def listed(items: Iterable[object], total: int) -> str:
    """The first few of `total` items."""
    shown = [str(item) for _, item in zip(range(SHOWN), items, strict=False)]
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_rows(index: pd.Index, positions: Integers) -> str:
    """Such as "2 rows (index 4, 17)"."""
    if not len(positions):
        return "0 rows"
    labels = index[positions[:SHOWN]]
    if isinstance(labels, pd.MultiIndex):
        labels = [f"({', '.join(map(str, label))})" for label in labels]
    else:
        labels = labels.astype(str)
    return f"{counted(len(positions), 'row')} (index {listed(labels, len(positions))})"


def aligned(values: pd.Series, index: pd.Index, subject: str) -> pd.Series:
    """`values` in the order of `index`, matched by label."""
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.is_unique and values.index.nlevels == index.nlevels:
        positions = values.index.get_indexer(index)
        if (positions >= 0).all():
            return values.iloc[positions]
    raise DataError(
        f"{subject} is a Series of {counted(len(values), 'row')} whose index does not match that of the data "
        f"({counted(len(index), 'row')}). Give it the same index, or pass `.to_numpy()` to match by position."
    )


def count_gaps(index: pd.Index, rows: Integers) -> int:
    """In how many places one kept row does not directly follow the one before."""
    skips = skipped_steps(index)
    if skips.any():
        rows = rows + np.concatenate([[0], np.cumsum(skips)])[rows]
    if rows[-1] - rows[0] + 1 == len(rows):
        return 0
    return int(np.count_nonzero(np.diff(rows) > 1))


def skipped_steps(index: pd.Index) -> Mask:
    """For each row but the last, whether an otherwise regular calendar skips a step after it."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and len(index) > 1 and not index.hasnans:
        if isinstance(index, pd.PeriodIndex):
            steps = np.abs(np.diff(index.asi8))
            return np.asarray(steps > max(index.freq.n, steps.min()))
        if index.freq is None:
            steps = np.abs(np.diff(_calendar_ticks(index)))
            step = steps.min()
            if step > 0 and not (steps % step).any() and np.mean(steps == step) >= 0.5:
                return np.asarray(steps > step)
    return np.zeros(max(len(index) - 1, 0), dtype=bool)


def _calendar_ticks(index: pd.DatetimeIndex) -> Integers:
    """Dates counted in the unit in which they would be evenly spaced."""
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    closest = np.abs(np.diff(days).astype(np.intp)).min()
    if closest == 0:
        return np.asarray(index.asi8)
    months = days.astype("datetime64[M]").astype(np.intp)
    four_weekly = (np.diff(days).astype(np.intp) % 28 == 0).all()
    if closest >= 26 and not four_weekly:
        return np.asarray(months)
    if closest == 1 and np.is_busday(days).all():
        return np.asarray(np.busday_count(days.min(), days))
    return np.asarray(days.astype(np.intp))
