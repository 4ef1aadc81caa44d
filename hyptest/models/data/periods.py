"""The values of `time=` as numbered periods, so that neighbours differ by 1 and a gap by more."""

import numpy as np
import pandas as pd

from hyptest._phrases import counted
from hyptest.errors import DataError
from hyptest.models.data.kinds import kind_of, plain
from hyptest.models.data.timeline import FOUR_WEEKS, SHORTEST_MONTH, are_whole, coded_dates, coded_periods
from hyptest.numerics.arrays import Integers

_WEEK = 7
_SHORTEST_WEEK = 4
"""Days. Weekly dates that move for a holiday can be closer than 7."""
_DAYS_SINCE_MONDAY = 3
"""Of 1 January 1970, from which days are counted."""


def number_periods(values: pd.Series, units: Integers, name: str) -> tuple[Integers, str]:
    """Each row's period, from 0, and the length of a period in words where that had to be inferred."""
    if kind_of(values) == "category":
        if values.cat.ordered and kind_of(pd.Series(values.cat.categories)) == "text":
            return values.cat.codes.to_numpy(dtype=np.intp), ""
        values = plain(values.astype(values.cat.categories.dtype))
    if isinstance(values.dtype, pd.PeriodDtype):
        periods, step = _in_steps(pd.PeriodIndex(values).asi8)
        return periods, "" if step == 1 else f"{step} of its periods"
    if values.dtype.kind == "m":
        periods, step = _in_steps(pd.TimedeltaIndex(values).as_unit("ns").asi8)
        return periods, str(pd.Timedelta(step))
    if pd.api.types.infer_dtype(values) in ("date", "datetime", "datetime64"):
        return _of_dates(pd.DatetimeIndex(values), units)
    if kind_of(values) != "number" or not are_whole(values.to_numpy(dtype=np.float64)):
        odd = values[values % 1 != 0] if kind_of(values) == "number" else values
        raise DataError(
            f"time= needs whole numbers, dates or periods, and `{name}` holds values such as "
            f"{[*odd.iloc[:1], *values.iloc[:1]][0]!r}. Convert it with pd.to_datetime or pd.PeriodIndex, or "
            "number the periods."
        )
    return _of_numbers(values.to_numpy(dtype=np.intp), units)


def _of_numbers(numbers: Integers, units: Integers) -> tuple[Integers, str]:
    if coded := coded_periods(numbers):
        periods, step = _in_steps(coded[0])
        return periods, counted(step, coded[1])
    if (dates := coded_dates(numbers)) is not None:
        return _of_dates(dates, units)
    periods, step = _in_steps(numbers)
    return periods, "" if step == 1 else f"a step of {step}"


def _in_steps(times: Integers) -> tuple[Integers, int]:
    """Counted in the longest step that divides every distance."""
    elapsed = times - times.min()
    step = int(np.gcd.reduce(elapsed)) or 1
    return elapsed // step, step


def _of_dates(dates: pd.DatetimeIndex, units: Integers) -> tuple[Integers, str]:
    """The frequency is read within units, whose fiscal years or last trading days may differ."""
    calendar = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    order = np.lexsort((calendar, units))
    is_same_unit = np.diff(units[order]) == 0

    def steps(times: Integers) -> Integers:
        within = np.diff(times[order])[is_same_unit]
        return np.asarray(within if len(within) else np.diff(np.unique(times)))

    def counted_in(times: Integers, word: str) -> tuple[Integers, str]:
        step = int(np.gcd.reduce(steps(times))) or 1
        return times // step - times.min() // step, counted(step, word)

    days = calendar.astype(np.intp)
    apart = steps(days)
    if not len(apart) or apart.min() == 0:
        periods, step = _in_steps(dates.as_unit("ns").asi8)
        return periods, str(pd.Timedelta(step))
    months, weeks = calendar.astype("datetime64[M]").astype(np.intp), (days + _DAYS_SINCE_MONDAY) // _WEEK
    # Dates a fixed number of days apart drift through the months.
    drifts = np.gcd.reduce(apart) >= FOUR_WEEKS and np.ptp(steps(months) / apart) > 0
    if apart.min() >= SHORTEST_MONTH and steps(months).all() and not drifts and (apart % FOUR_WEEKS).any():
        return counted_in(months, "month")
    if apart.min() >= _SHORTEST_WEEK and steps(weeks).all() and np.median(apart) % _WEEK == 0:
        return counted_in(weeks, "week")
    if np.gcd.reduce(apart) == 1 and np.is_busday(calendar).all():
        return counted_in(np.asarray(np.busday_count(calendar.min(), calendar)), "business day")
    return counted_in(days, "day")
