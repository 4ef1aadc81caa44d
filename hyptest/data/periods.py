"""Read time from the data: number the periods of `time=`, and find gaps in the dates of an index."""

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.data.values import kind_of, with_plain_dtype
from hyptest.errors import DataError
from hyptest.numerics.arrays import Floats, Integers, Mask

_WEEK = 7
_SHORTEST_WEEK = 4
"""The fewest days between weekly dates, which may move for a holiday."""
_DAYS_SINCE_MONDAY = 3
"""Days are counted from 1 January 1970, which was a Thursday."""
REGULAR_SHARE = 0.5
"""An index is regular if at least this share of its steps are the shortest one."""
_EXACT_INTEGERS = 2**53
"""Beyond this, a float cannot hold every integer."""
_YEARS = range(1000, 3000)
"""Four-digit numbers that may be years."""
_SHORTEST_MONTH = 26
"""The fewest days between monthly dates, which may move to a business day."""
_FOUR_WEEKS = 28
"""Dates this many days apart drift through the months, so they are not counted in months."""
_PERIOD_CODES = ((10, 4, "quarter"), (100, 12, "month"))
"""For codes such as 19994 and 199912: what the year is multiplied by, the periods in a year, their name."""
_DAY_CODE = 10_000
"""What the year is multiplied by in a date such as 19991231."""


def number_periods(values: pd.Series, units: Integers, name: str) -> tuple[Integers, str]:
    """Number each observation's period from 0, so that neighbours differ by 1 and a gap by more.

    Also return the length of a period in words, or "" if it did not have to be inferred.
    """
    if kind_of(values) == "category":
        if values.cat.ordered and kind_of(pd.Series(values.cat.categories)) == "text":
            return values.cat.codes.to_numpy(dtype=np.intp), ""
        values = with_plain_dtype(values.astype(values.cat.categories.dtype))
    if isinstance(values.dtype, pd.PeriodDtype):
        periods, step = _in_steps(pd.PeriodIndex(values).asi8)
        return periods, "" if step == 1 else f"{step} of its periods"
    if values.dtype.kind == "m":
        periods, step = _in_steps(pd.TimedeltaIndex(values).as_unit("ns").asi8)
        return periods, str(pd.Timedelta(step))
    if pd.api.types.infer_dtype(values) in ("date", "datetime", "datetime64"):
        return _periods_from_dates(pd.DatetimeIndex(values), units)
    if kind_of(values) != "number" or not are_whole(values.to_numpy(dtype=np.float64)):
        odd = values[values % 1 != 0] if kind_of(values) == "number" else values
        raise DataError(
            f"time= needs whole numbers, dates or periods, and `{name}` holds values such as "
            f"{[*odd.iloc[:1], *values.iloc[:1]][0]!r}. Convert it with pd.to_datetime or pd.PeriodIndex, or "
            "number the periods."
        )
    return _periods_from_numbers(values.to_numpy(dtype=np.intp), units)


def _periods_from_numbers(numbers: Integers, units: Integers) -> tuple[Integers, str]:
    """Number the periods of whole numbers, which may be codes such as 199912 or 19991231."""
    if coded := _coded_periods(numbers):
        periods, step = _in_steps(coded[0])
        return periods, counted(step, coded[1])
    if (dates := _coded_dates(numbers)) is not None:
        return _periods_from_dates(dates, units)
    periods, step = _in_steps(numbers)
    return periods, "" if step == 1 else f"a step of {step}"


def _in_steps(times: Integers) -> tuple[Integers, int]:
    """Count times from the first in the longest step that divides every distance; also return the step."""
    elapsed = times - times.min()
    step = int(np.gcd.reduce(elapsed)) or 1
    return elapsed // step, step


def _periods_from_dates(dates: pd.DatetimeIndex, units: Integers) -> tuple[Integers, str]:
    """Number dates in months, weeks, business days, days or a fixed interval, whichever fits their spacing.

    The spacing is read within units, whose fiscal years or last trading days may differ.
    """
    calendar = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    order = np.lexsort((calendar, units))
    is_same_unit = np.diff(units[order]) == 0

    def steps(times: Integers) -> Integers:
        """Return the distances between a unit's successive times, or if there are none, between all times."""
        within = np.diff(times[order])[is_same_unit]
        return np.asarray(within if len(within) else np.diff(np.unique(times)))

    def counted_in(times: Integers, word: str) -> tuple[Integers, str]:
        """Number the times in the longest step that divides their distances, and name that step."""
        step = int(np.gcd.reduce(steps(times))) or 1
        return times // step - times.min() // step, counted(step, word)

    days = calendar.astype(np.intp)
    apart = steps(days)
    if not len(apart) or apart.min() == 0:
        periods, step = _in_steps(dates.as_unit("ns").asi8)
        return periods, str(pd.Timedelta(step))
    months, weeks = calendar.astype("datetime64[M]").astype(np.intp), (days + _DAYS_SINCE_MONDAY) // _WEEK
    # Dates a fixed number of days apart drift through the months.
    drifts = np.gcd.reduce(apart) >= _FOUR_WEEKS and np.ptp(steps(months) / apart) > 0
    if apart.min() >= _SHORTEST_MONTH and steps(months).all() and not drifts and (apart % _FOUR_WEEKS).any():
        return counted_in(months, "month")
    if apart.min() >= _SHORTEST_WEEK and steps(weeks).all() and np.median(apart) % _WEEK == 0:
        return counted_in(weeks, "week")
    if np.gcd.reduce(apart) == 1 and np.is_busday(calendar).all():
        return counted_in(np.asarray(np.busday_count(calendar.min(), calendar)), "business day")
    return counted_in(days, "day")


def gap_ends(index: pd.Index, rows: Integers) -> Integers:
    """Return those of the kept rows that follow a gap: a dropped row, or a step that the index skips."""
    follows_skip = np.append(False, skipped_steps(index))[rows[1:]]
    ends: Integers = rows[1:][(np.diff(rows) > 1) | follows_skip]
    return ends


def is_disordered(index: pd.Index) -> bool:
    """Return whether the index has dates that repeat, as in a panel, or that neither rise nor fall."""
    for level in range(index.nlevels):
        dates = index.get_level_values(level)
        if isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex) and not _is_strictly_monotonic(dates):
            return True
    return False


def skipped_steps(index: pd.Index) -> Mask:
    """Return, for each row but the last, whether an otherwise regular index skips a step after it."""
    if len(index) > 1 and (times := _index_times(index)) is not None:
        steps = np.abs(np.diff(times))
        step = steps.min()
        if isinstance(index, pd.PeriodIndex):
            return np.asarray(steps > max(index.freq.n, step))
        if step > 0 and not (steps % step).any() and np.mean(steps == step) >= REGULAR_SHARE:
            return np.asarray(steps > step)
    return np.zeros(max(len(index) - 1, 0), dtype=bool)


def _is_strictly_monotonic(index: pd.Index) -> bool:
    return bool((index.is_monotonic_increasing or index.is_monotonic_decreasing) and index.is_unique)


def _index_times(index: pd.Index) -> Integers | None:
    """Return the index as whole numbers of periods, so that a gap in the series is an unusually long step.

    The result is None if the index cannot show gaps, as when it only counts the rows or holds text.
    """
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or index.hasnans:
        return None
    if isinstance(index, pd.PeriodIndex):
        return np.asarray(index.asi8)
    if isinstance(index, pd.DatetimeIndex):
        return _calendar_times(index) if index.freq is None else None
    if index.dtype.kind not in "iuf" or not _is_strictly_monotonic(index):
        return None
    values = index.to_numpy(dtype=np.float64)
    if not are_whole(values):
        return None
    numbers = values.astype(np.intp)
    if coded := _coded_periods(numbers):
        return coded[0]
    dates = _coded_dates(numbers)
    return numbers if dates is None else _calendar_times(dates)


def are_whole(values: Floats) -> bool:
    """Return whether all the values are whole numbers that a float holds exactly."""
    return bool((np.abs(values) < _EXACT_INTEGERS).all() and (values == np.rint(values)).all())


def _coded_periods(numbers: Integers) -> tuple[Integers, str] | None:
    """Read codes such as 19994 or 199912 as a count of quarters or months, with that word, or return None."""
    for base, periods, word in _PERIOD_CODES:
        years, parts = np.divmod(numbers, base)
        if _are_years(years) and ((parts >= 1) & (parts <= periods)).all():
            return np.asarray(years * periods + parts), word
    return None


def _coded_dates(numbers: Integers) -> pd.DatetimeIndex | None:
    """Read codes such as 19991231 as dates, or return None if they are not all dates."""
    if not _are_years(numbers // _DAY_CODE):
        return None
    dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else dates


def _are_years(numbers: Integers) -> bool:
    return bool(numbers.min() >= _YEARS.start and numbers.max() < _YEARS.stop)


def _calendar_times(index: pd.DatetimeIndex) -> Integers:
    """Return dates as counts of months, business days, days or clock ticks, whichever fits their spacing."""
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    steps = np.abs(np.diff(days).astype(np.intp))
    closest = steps.min()
    if closest == 0:
        return np.asarray(index.asi8)
    months = days.astype("datetime64[M]").astype(np.intp)
    four_weekly = (steps % _FOUR_WEEKS == 0).all()
    if closest >= _SHORTEST_MONTH and not four_weekly:
        return np.asarray(months)
    if closest == 1 and np.is_busday(days).all():
        return np.asarray(np.busday_count(days.min(), days))
    return np.asarray(days.astype(np.intp))
