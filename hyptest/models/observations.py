"""What a fit remembers of its rows, so that it can be stacked with another."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest.covariances.dependence import INDEPENDENT, Clusters, Unrecorded
from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.data import Columns
from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats, Integers, Mask

# Enough values of a measurement to tell one table from another.
SAMPLED_ROWS = 100
# From so many columns, it is faster to sample them all at once.
WIDE_TABLE = 12


class Dependence:  # TEMPORARY
    def __new__(cls, clusters: tuple[Integers, ...] = (), is_unknown: bool = False) -> Any:
        return Clusters(clusters) if clusters else Unrecorded() if is_unknown else INDEPENDENT

    @classmethod
    def of(cls, estimator: CovarianceEstimator) -> Any:
        return estimator.dependence.simplified() if estimator.sandwich else INDEPENDENT


@dataclass(frozen=True, eq=False)
class Observations:
    index: pd.Index
    """Of the whole table."""
    rows: Integers
    """The positions of the rows that were used, in the order of the scores."""
    dependence: Any  # TEMPORARY
    columns: Mapping[str, pd.Series | Floats] = field(default_factory=dict)
    """By position: all of each column that could hold clusters, and a sample of each measurement."""
    lost_labels: bool = False
    """Another library numbered the rows afresh."""

    @classmethod
    def of(cls, table: Columns, rows: Integers, dependence: Any, whole: Collection[str] = ()) -> Self:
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
            name: measured[name] if name in measured else _own(read[name], table)
            for name in table.readers
            if name in measured or name in read
        }
        return cls(table.index, rows, dependence, columns)

    def __getstate__(self) -> dict[str, object]:
        """A saved fit must not disclose columns that its model does not use."""
        return {**self.__dict__, "columns": {}}

    @property
    def labels(self) -> pd.Index:
        return self.index[self.rows]

    def has_whole(self, name: str) -> bool:
        return isinstance(self.columns.get(name), pd.Series)

    def column(self, name: str) -> pd.Series:
        """By label, in those of the rows used for which it was kept."""
        values = self.columns[name]
        if isinstance(values, pd.Series):
            return values.iloc[self.rows].set_axis(self.labels)
        sampled = _sampled(len(self.index))
        is_used = np.isin(sampled, self.rows)
        return pd.Series(values[is_used], self.index[sampled[is_used]])

    def with_columns(self, used: Columns) -> Self:
        return replace(self, columns={**self.columns, **{name: used.series(name) for name in used.names}})


def _own(values: pd.Series, table: Columns) -> pd.Series:
    """Safe from the user's later edits."""
    return values.copy() if table.shares_memory else values


def _sampled(count: int) -> Integers:
    """Multiples of a power of two, which tables of any two lengths have in common, and the last row."""
    step = 1 << max((count // SAMPLED_ROWS).bit_length() - 1, 0)
    return np.append(np.arange(0, count - 1, step), count - 1)


def is_measurement(values: object) -> bool:
    """Whether floats have fractions and seldom repeat, so that they cannot name groups or agree by chance."""
    return bool(_are_measurements(np.asarray(values, dtype=float)[None])[0])


def _are_measurements(samples: Floats) -> Mask:
    """One answer for each row."""
    ordered = np.sort(np.where(np.isfinite(samples), samples, np.nan), axis=1)
    distinct = 1 + np.sum(ordered[:, 1:] > ordered[:, :-1], axis=1)
    has_fractions = (ordered > np.floor(ordered)).any(axis=1)
    answers: Mask = has_fractions & (2 * distinct > np.isfinite(samples).sum(axis=1))
    return answers


def _frame_measurements(table: Columns, sampled: Integers, whole: Collection[str]) -> dict[str, Floats]:
    """Reading a wide DataFrame's columns one by one would take longer than the fit."""
    if table.frame is None or len(table.readers) < WIDE_TABLE:
        return {}
    rows = table.frame.take(sampled).select_dtypes("float64")
    wanted = table.readers.keys() - table.repeated - set(whole)
    found = _measurements(rows.columns.tolist(), rows.to_numpy(dtype=float, na_value=np.nan).T)
    return {name: sample for name, sample in found.items() if name in wanted}


def _measurements(names: list[str], samples: Floats) -> dict[str, Floats]:
    """Those of the samples, one to a row, that are of measurements."""
    return dict(compress(zip(names, samples, strict=True), _are_measurements(samples))) if names else {}
