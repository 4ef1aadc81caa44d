"""What a fit remembers of its observations, so that it can be stacked with another.

A column is a measurement if it holds floats that have fractions and seldom repeat. It cannot name clusters,
so only a sample of it is kept, which shows whether two fits come from the same table.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from hyptest.covariances.dependence import Dependence
from hyptest.data import Columns
from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats, Integers, Mask

# About so many values of a measurement are enough to tell one table from another.
SAMPLE_SIZE = 100
# From so many columns, it is faster to sample them all at once.
WIDE_TABLE = 12


@dataclass(frozen=True, eq=False)
class Observations:
    """Which observations a fit used, how they depend on each other, and enough data to recognise them."""

    index: pd.Index
    """The index of the whole table."""
    rows: Integers
    """The positions in the table of the observations that were used, in the order of the scores."""
    dependence: Dependence
    columns: Mapping[str, pd.Series | Floats] = field(default_factory=dict)
    """The table's columns, by position: a sample of each measurement, and any other as a whole Series."""
    lost_labels: bool = False
    """Whether another library dropped the index labels, and numbered the observations from 0."""

    @classmethod
    def of(cls, table: Columns, rows: Integers, dependence: Dependence, whole: Collection[str] = ()) -> Self:
        """Record a table of which a fit used these `rows`. The columns named in `whole` are never sampled."""
        sampled = _sampled(len(table))
        known = _frame_measurements(table, sampled, whole)
        read: dict[str, pd.Series] = {}
        for name, reader in table.readers.items():
            with suppress(DataError):  # A fault in a column that the model does not use is no error.
                if name not in table.repeated and name not in known:
                    read[name] = reader()
        names = [name for name, values in read.items() if values.dtype.kind == "f" and name not in whole]
        samples = np.array([np.asarray(read[name].array, dtype=float)[sampled] for name in names])
        measured = known | _measurements(names, samples)
        columns = {
            name: measured[name] if name in measured else _own_copy(read[name], table)
            for name in table.readers
            if name in measured or name in read
        }
        return cls(table.index, rows, dependence, columns)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the columns, since a saved fit must not disclose data that its model does not use."""
        return {**self.__dict__, "columns": {}}

    @property
    def labels(self) -> pd.Index:
        """The index labels of the observations that were used."""
        return self.index[self.rows]

    def has_whole(self, name: str) -> bool:
        """Return whether the whole of this column was kept, and not just a sample."""
        return isinstance(self.columns.get(name), pd.Series)

    def column(self, name: str) -> pd.Series:
        """Return a column's values by index label, for the observations that were both used and kept."""
        values = self.columns[name]
        if isinstance(values, pd.Series):
            return values.iloc[self.rows].set_axis(self.labels)
        sampled = _sampled(len(self.index))
        is_used = np.isin(sampled, self.rows)
        return pd.Series(values[is_used], self.index[sampled[is_used]])

    def with_columns(self, used: Columns) -> Self:
        """Return a copy that also has the whole of these columns."""
        return replace(self, columns={**self.columns, **{name: used.series(name) for name in used.names}})


def _own_copy(values: pd.Series, table: Columns) -> pd.Series:
    """Return the column, copied if the user's later edits to the table could change it."""
    return values.copy() if table.shares_memory else values


def _sampled(count: int) -> Integers:
    """Return the positions to keep of a measurement, in a table with `count` rows.

    They are the last row and the multiples of a power of two, which tables of different lengths have in
    common.
    """
    step = 1 << max((count // SAMPLE_SIZE).bit_length() - 1, 0)
    return np.append(np.arange(0, count - 1, step), count - 1)


def is_measurement(values: object) -> bool:
    """Return whether floats have fractions and seldom repeat, so cannot name groups or agree by chance."""
    return bool(_are_measurements(np.asarray(values, dtype=float)[None])[0])


def _are_measurements(samples: Floats) -> Mask:
    """Return `is_measurement` for each row of a matrix."""
    ordered = np.sort(np.where(np.isfinite(samples), samples, np.nan), axis=1)
    distinct = 1 + np.sum(ordered[:, 1:] > ordered[:, :-1], axis=1)
    has_fractions = (ordered > np.floor(ordered)).any(axis=1)
    answers: Mask = has_fractions & (2 * distinct > np.isfinite(samples).sum(axis=1))
    return answers


def _frame_measurements(table: Columns, sampled: Integers, whole: Collection[str]) -> dict[str, Floats]:
    """Return samples of a wide DataFrame's measurements, all read at once. Any other table gives none.

    Reading many columns one by one would take longer than the fit.
    """
    if table.frame is None or len(table.readers) < WIDE_TABLE:
        return {}
    rows = table.frame.take(sampled).select_dtypes("float64")
    wanted = table.readers.keys() - table.repeated - set(whole)
    found = _measurements(rows.columns.tolist(), rows.to_numpy(dtype=float, na_value=np.nan).T)
    return {name: sample for name, sample in found.items() if name in wanted}


def _measurements(names: list[str], samples: Floats) -> dict[str, Floats]:
    """Return by name those rows of `samples` that are measurements."""
    return dict(compress(zip(names, samples, strict=True), _are_measurements(samples))) if names else {}
