"""Where each row stands in a panel or a series, from `unit=` and `time=`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from hyptest.errors import DataError
from hyptest.models.data.periods import number_periods
from hyptest.models.data.rows import describe_rows
from hyptest.numerics.arrays import Integers


@dataclass(frozen=True, eq=False)
class Panel:
    """With no `unit`, all rows are one unit. With no `time`, a unit's periods are its rows in order."""

    unit: str | None
    time: str | None
    units: Integers
    """Codes from 0 to N - 1, and -1 where the unit or the time is missing."""
    periods: Integers
    """From 0. Neighbouring periods differ by 1, and those across a gap by more."""
    period_length: str = ""
    """Such as "3 months", where it had to be inferred."""

    @classmethod
    def of(cls, unit: pd.Series | None, time: pd.Series | None, index: pd.Index) -> Self:
        """From named columns, of which at least one is given."""
        given = [column for column in (unit, time) if column is not None]
        known = np.flatnonzero(np.logical_and.reduce([column.notna().to_numpy() for column in given]))
        if not len(known):
            names = " or ".join(f"`{column.name}`" for column in given)
            raise DataError(f"No rows are left: {names} is missing in every row. Check the column.")
        units, periods, length = np.full(len(index), -1), np.zeros(len(index), dtype=np.intp), ""
        units[known] = 0 if unit is None else pd.factorize(unit.iloc[known])[0]
        if time is None:
            periods[:] = pd.Series(units).groupby(units).cumcount()
        else:
            _refuse_repeats(unit, time, units, known, index)
            periods[known], length = number_periods(time.iloc[known], units[known], str(time.name))
        unit_name, time_name = (None if column is None else str(column.name) for column in (unit, time))
        return cls(unit_name, time_name, units, periods, length)

    def keeping(self, rows: Integers) -> Self:
        """In rows whose unit and time are known."""
        periods = self.periods[rows]
        return replace(self, units=pd.factorize(self.units[rows])[0], periods=periods - periods.min())

    @property
    def order(self) -> Integers:
        """The rows sorted by unit, and then by time."""
        return np.lexsort((self.periods, self.units))

    @property
    def steps(self) -> Integers:
        """For each row in `order`, the periods since its unit's previous row; 0 for a unit's first."""
        order = self.order
        continues = np.diff(self.units[order], prepend=-1) == 0
        return np.where(continues, np.diff(self.periods[order], prepend=0), 0)

    def shifted(self, values: pd.Series, k: int) -> pd.Series:
        """Each row's value in the same unit `k` periods earlier, and missing where there is no such row."""
        if k != int(k):
            raise ValueError(f"the number of periods must be a whole number, not {k}")
        known = np.flatnonzero(self.units >= 0)
        occurring, ranks = np.unique(self.periods[known], return_inverse=True)
        earlier = pd.Index(occurring).get_indexer(occurring - int(k))[ranks]
        offsets = self.units[known] * len(occurring)
        found = pd.Index(offsets + ranks).get_indexer(np.where(earlier < 0, -1, offsets + earlier))
        sources = np.full(len(values), -1)
        sources[known] = np.where(found < 0, -1, known[found])
        return values.reset_index(drop=True).reindex(sources).set_axis(values.index)


def _refuse_repeats(
    unit: pd.Series | None, time: pd.Series, units: Integers, known: Integers, index: pd.Index
) -> None:
    codes, distinct = pd.factorize(time.iloc[known])
    cells = pd.Index(units[known] * len(distinct) + codes)
    if cells.is_unique:
        return
    repeats = cells.duplicated()
    rows = known[cells == cells[repeats.argmax()]]
    shown = ", ".join(f"{each.name} = {each.iloc[rows[0]]}" for each in (unit, time) if each is not None)
    others = cells[repeats].nunique() - 1
    more = f", and {others:,} more {'is' if others == 1 else 'are'} repeated too" if others else ""
    rule = (
        "Each time must occur once. If the data are a panel, name its units with unit=."
        if unit is None
        else "Each unit must have one row per period. Drop or combine the repeated rows."
    )
    raise DataError(f"{shown} occurs in {describe_rows(index, rows)}{more}. {rule}")
