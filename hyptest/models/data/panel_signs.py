"""Signs that a table is a panel, for a model that takes its rows as one series."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.errors import HyptestError
from hyptest.models.data.columns import Columns
from hyptest.models.data.kinds import kind_of
from hyptest.models.data.timeline import are_whole
from hyptest.numerics.arrays import Integers

PANEL_ADVICE = "If they are, name the units and periods with unit= and time=."
_TIME = re.compile(r"(.*[_. ])?(f?year|yr|date|datetime|time|period|wave)([_. ]?id)?|t", re.IGNORECASE)
_SEASON = re.compile(r"(.*[_. ])?(season|quarter|qtr|month|mon|week|day|hour)", re.IGNORECASE)
_SEASON_LETTERS = {"q": 4, "m": 12}
"""These name a season if they have so few values, and otherwise a quantity or money."""
_FIRST_ROWS = 100
"""Enough to rule out most columns of measurements without reading the rest."""
_FEWEST_ROWS = 12
"""In fewer rows, two columns may identify the rows by chance."""
_MOST_LEVELS = 2 / 3
"""As a share of the rows. A column with more distinct values hardly repeats."""
_LEAST_FILLED = 0.25
"""The share of all pairs of two columns' values that must occur, where neither is known to be time."""


def restarting_time(columns: Columns) -> str:
    """Evidence that is cheap to find: columns named as time both repeat and turn back. Else empty."""
    times = _discrete(columns, filter(_TIME.fullmatch, columns.names))
    if not times or any(map(_is_sorted, times.values())):
        return ""
    named = (name for name in columns.names if _SEASON.fullmatch(name) or name.lower() in _SEASON_LETTERS)
    times |= {name: values for name, values in _discrete(columns, named).items() if _is_time(name, values)}
    codes = _joint([pd.factorize(values)[0] + 1 for values in times.values()])
    return f"the values of {listed(list(times))} repeat" if _repeats(codes) else ""


def panel_evidence(columns: Columns) -> str:
    """Why the table looks like a panel, or else empty. It may read every column."""
    if len(columns) < _FEWEST_ROWS:
        return restarting_time(columns)
    series = _discrete(columns, columns.names)
    for level, name in enumerate(columns.index.names):
        if name is None and (columns.index.nlevels > 1 or columns.index.dtype.kind not in "iuf"):
            series[f"index level {level}"] = pd.Series(columns.index.get_level_values(level))
    codes = {name: pd.factorize(values)[0] + 1 for name, values in series.items() if _is_discrete(values)}
    times = [name for name in codes if _is_time(name, series[name])]
    others = {name: each for name, each in codes.items() if name not in times and _repeats(each)}
    if not times:
        return _crossed_pair(others)
    time = _joint([codes[name] for name in times])
    if not _repeats(time):
        return ""
    for name, unit in others.items():
        if _identify_rows(unit, time):
            return f"each row is one {name} in one {listed(times)}"
    return restarting_time(columns)


def _crossed_pair(codes: dict[str, Integers]) -> str:
    counts = {name: int(each.max()) for name, each in codes.items()}
    for first, second in combinations(codes, 2):
        filled = len(codes[first]) / max(counts[first] * counts[second], 1)
        if _LEAST_FILLED <= filled <= 1 and _identify_rows(codes[first], codes[second]):
            return f"each row is one pair of {first} and {second}"
    return ""


def _discrete(columns: Columns, names: Iterable[str]) -> dict[str, pd.Series]:
    found = {}
    for name in names:
        # A column that the model does not use must not stop the fit, whatever it holds.
        with suppress(HyptestError, TypeError, ValueError, NotImplementedError):
            values = columns.series(name)
            if _is_discrete(values.iloc[:_FIRST_ROWS]) and _is_discrete(values):
                found[name] = values
    return found


def _is_time(name: str, values: pd.Series) -> bool:
    if name.lower() in _SEASON_LETTERS:
        return bool(values.nunique() <= _SEASON_LETTERS[name.lower()])
    return bool(_TIME.fullmatch(name) or _SEASON.fullmatch(name)) or kind_of(values) == "date"


def _is_sorted(values: pd.Series) -> bool:
    present = values.dropna()
    return bool(present.is_monotonic_increasing or present.is_monotonic_decreasing)


def _is_discrete(values: pd.Series) -> bool:
    if values.dtype.kind == "f":
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        return are_whole(numbers[~np.isnan(numbers)])
    return kind_of(values) in ("number", "category", "date") or pd.api.types.infer_dtype(values) == "string"


def _joint(codes: list[Integers]) -> Integers:
    joint = codes[0]
    for each in codes[1:]:
        joint = pd.factorize(joint * (each.max() + 1) + each)[0]
    return joint


def _repeats(codes: Integers) -> bool:
    return bool(np.count_nonzero(np.bincount(codes)) <= _MOST_LEVELS * len(codes))


def _identify_rows(first: Integers, second: Integers) -> bool:
    return bool(pd.Index(first * (second.max() + 1) + second).is_unique)
