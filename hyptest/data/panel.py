"""Panel structure: each observation's unit and period, and signs of a panel that the user did not declare."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.data.columns import Columns
from hyptest.data.periods import are_whole, number_periods
from hyptest.data.values import describe_rows, kind_of
from hyptest.errors import DataError, HyptestError
from hyptest.numerics.arrays import Integers

PANEL_ADVICE = "If they are, name the units and periods with unit= and time=."
_TIME_NAME = re.compile(r"(.*[_. ])?(f?year|yr|date|datetime|time|period|wave)([_. ]?id)?|t", re.IGNORECASE)
_SEASON_NAME = re.compile(r"(.*[_. ])?(season|quarter|qtr|month|mon|week|day|hour)", re.IGNORECASE)
_SEASON_LETTERS = {"q": 4, "m": 12}
"""A column with such a name is a season if it has at most so many values, and else a quantity or money."""
_FIRST_ROWS = 100
"""This many rows rule out most continuous columns, so that the rest need not be read."""
_FEWEST_ROWS = 12
"""In fewer rows, two columns may identify the rows by chance."""
_MOST_LEVELS = 2 / 3
"""A column whose distinct values are more than this share of its rows does not count as repeating."""
_LEAST_FILLED = 0.25
"""The share of all pairs of two columns' values that must occur, where neither is known to be time."""


@dataclass(frozen=True, eq=False)
class Panel:
    """The unit and period of each observation, from `unit=` and `time=`, whose names it keeps.

    With no `unit`, all observations are one unit. With no `time`, a unit's periods are its rows in order.
    """

    unit: str | None
    time: str | None
    units: Integers
    """Each observation's unit, from 0 to N - 1, or -1 where the unit or the time is missing."""
    periods: Integers
    """Each observation's period, from 0. Neighbouring periods differ by 1, and those across a gap by more."""
    period_length: str = ""
    """The length of a period, such as "3 months", if it had to be inferred."""

    @classmethod
    def of(cls, unit: pd.Series | None, time: pd.Series | None, index: pd.Index) -> Self:
        """Build a panel from the columns of units and times, of which at least one is given."""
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
        """Return the panel of the given rows, whose units and times must be known."""
        periods = self.periods[rows]
        return replace(self, units=pd.factorize(self.units[rows])[0], periods=periods - periods.min())

    @property
    def order(self) -> Integers:
        """Return the positions that sort the observations by unit, and then by time."""
        return np.lexsort((self.periods, self.units))

    @property
    def steps(self) -> Integers:
        """Return the number of periods since the unit's previous observation (0 if none), in `order`."""
        order = self.order
        continues = np.diff(self.units[order], prepend=-1) == 0
        return np.where(continues, np.diff(self.periods[order], prepend=0), 0)

    def shifted(self, values: pd.Series, k: int) -> pd.Series:
        """Return each observation's value in the same unit `k` periods earlier, or NaN if there is none."""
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
    """Raise if a unit has more than one observation in a period."""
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


def time_columns(columns: Columns) -> dict[str, pd.Series]:
    """Return the columns whose names, such as "year", and values suggest that they hold the periods."""
    return _discrete_columns(columns, filter(_TIME_NAME.fullmatch, columns.names))


def repeated_time_evidence(columns: Columns) -> str:
    """Return a phrase that names time columns whose values repeat, as they do in a panel, or else "".

    If any time column is sorted, the rows may be one series, and the result is "". The check is cheap, as it
    reads only columns with names such as "year".
    """
    times = time_columns(columns)
    if not times or any(map(_is_sorted, times.values())):
        return ""
    named = (
        name for name in columns.names if _SEASON_NAME.fullmatch(name) or name.lower() in _SEASON_LETTERS
    )
    times |= {
        name: values for name, values in _discrete_columns(columns, named).items() if _is_time(name, values)
    }
    codes = _joint_codes([pd.factorize(values)[0] + 1 for values in times.values()])
    return f"the values of {listed(list(times))} repeat" if _repeats(codes) else ""


def panel_evidence(columns: Columns) -> str:
    """Return a phrase that says why the table looks like a panel, or "". It may read every column."""
    if len(columns) < _FEWEST_ROWS:
        return repeated_time_evidence(columns)
    series = _discrete_columns(columns, columns.names)
    for level, name in enumerate(columns.index.names):
        if name is None and (columns.index.nlevels > 1 or columns.index.dtype.kind not in "iuf"):
            series[f"index level {level}"] = pd.Series(columns.index.get_level_values(level))
    codes = {name: pd.factorize(values)[0] + 1 for name, values in series.items() if _is_discrete(values)}
    times = [name for name in codes if _is_time(name, series[name])]
    others = {name: each for name, each in codes.items() if name not in times and _repeats(each)}
    if not times:
        return _crossed_pair(others)
    time = _joint_codes([codes[name] for name in times])
    if not _repeats(time):
        return ""
    for name, unit in others.items():
        if _identify_rows(unit, time):
            return f"each row is one {name} in one {listed(times)}"
    return repeated_time_evidence(columns)


def _crossed_pair(codes: dict[str, Integers]) -> str:
    """Return a phrase naming two columns that identify the rows, as units and periods would, or ""."""
    counts = {name: int(each.max()) for name, each in codes.items()}
    for first, second in combinations(codes, 2):
        filled = len(codes[first]) / max(counts[first] * counts[second], 1)
        if _LEAST_FILLED <= filled <= 1 and _identify_rows(codes[first], codes[second]):
            return f"each row is one pair of {first} and {second}"
    return ""


def _discrete_columns(columns: Columns, names: Iterable[str]) -> dict[str, pd.Series]:
    """Return the named columns that can be read and hold whole numbers, categories, dates or text."""
    found = {}
    for name in names:
        # A column that the model does not use must not stop the fit, whatever it holds.
        with suppress(HyptestError, TypeError, ValueError, NotImplementedError):
            values = columns.series(name)
            if _is_discrete(values.iloc[:_FIRST_ROWS]) and _is_discrete(values):
                found[name] = values
    return found


def _is_time(name: str, values: pd.Series) -> bool:
    """Return whether a column holds dates, or has a name that suggests time or seasons.

    A column named q counts only if it has at most 4 values, and one named m if it has at most 12.
    """
    if name.lower() in _SEASON_LETTERS:
        return bool(values.nunique() <= _SEASON_LETTERS[name.lower()])
    return bool(_TIME_NAME.fullmatch(name) or _SEASON_NAME.fullmatch(name)) or kind_of(values) == "date"


def _is_sorted(values: pd.Series) -> bool:
    """Return whether the values that are not missing never fall, or never rise."""
    present = values.dropna()
    return bool(present.is_monotonic_increasing or present.is_monotonic_decreasing)


def _is_discrete(values: pd.Series) -> bool:
    """Return whether a column holds whole numbers, categories, dates or text."""
    if values.dtype.kind == "f":
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        return are_whole(numbers[~np.isnan(numbers)])
    return kind_of(values) in ("number", "category", "date") or pd.api.types.infer_dtype(values) == "string"


def _joint_codes(codes: list[Integers]) -> Integers:
    """Return one code for each combination of several columns' codes."""
    joint = codes[0]
    for each in codes[1:]:
        joint = pd.factorize(joint * (each.max() + 1) + each)[0]
    return joint


def _repeats(codes: Integers) -> bool:
    """Return whether the codes repeat often enough to be the units or the periods of a panel."""
    return bool(np.count_nonzero(np.bincount(codes)) <= _MOST_LEVELS * len(codes))


def _identify_rows(first: Integers, second: Integers) -> bool:
    """Return whether no two rows have the same pair of codes."""
    return bool(pd.Index(first * (second.max() + 1) + second).is_unique)
