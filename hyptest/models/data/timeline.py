"""What an index says about time: where a series skips a step, and whether it is in order."""

import numpy as np
import pandas as pd

from hyptest.numerics.arrays import Floats, Integers, Mask

REGULAR_SHARE = 0.5
"""An index is regular if at least this share of its steps are the shortest one."""
_EXACT_INTEGERS = 2**53
"""Beyond this, a float cannot hold every integer."""
_YEARS = range(1000, 3000)
"""Four-digit numbers that may be years."""
SHORTEST_MONTH = 26
"""Days. Monthly dates that move to a business day can be closer than February's 28."""
FOUR_WEEKS = 28
"""Days. Dates this far apart drift through the months, so they are counted in days."""
_PERIOD_CODES = ((10, 4, "quarter"), (100, 12, "month"))
"""For quarters and for months: what the year is multiplied by, and the periods in a year."""
_DAY_CODE = 10_000
"""What the year is multiplied by in a date such as 19991231."""


def gap_ends(index: pd.Index, rows: Integers) -> Integers:
    """Those of the kept rows that do not directly follow the kept row before them."""
    follows_skip = np.append(False, skipped_steps(index))[rows[1:]]
    ends: Integers = rows[1:][(np.diff(rows) > 1) | follows_skip]
    return ends


def is_disordered(index: pd.Index) -> bool:
    """Whether the index has dates that repeat, as in a panel, or that neither rise nor fall."""
    for level in range(index.nlevels):
        dates = index.get_level_values(level)
        if isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex) and not _is_ordered(dates):
            return True
    return False


def skipped_steps(index: pd.Index) -> Mask:
    """For each row but the last, whether an otherwise regular index skips a step after it."""
    if len(index) > 1 and (times := _times(index)) is not None:
        steps = np.abs(np.diff(times))
        step = steps.min()
        if isinstance(index, pd.PeriodIndex):
            return np.asarray(steps > max(index.freq.n, step))
        if step > 0 and not (steps % step).any() and np.mean(steps == step) >= REGULAR_SHARE:
            return np.asarray(steps > step)
    return np.zeros(max(len(index) - 1, 0), dtype=bool)


def _is_ordered(index: pd.Index) -> bool:
    return bool((index.is_monotonic_increasing or index.is_monotonic_decreasing) and index.is_unique)


def _times(index: pd.Index) -> Integers | None:
    """The labels in the unit in which they would be evenly spaced; None if there is no gap to look for."""
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or index.hasnans:
        return None
    if isinstance(index, pd.PeriodIndex):
        return np.asarray(index.asi8)
    if isinstance(index, pd.DatetimeIndex):
        return _calendar_times(index) if index.freq is None else None
    if index.dtype.kind not in "iuf" or not _is_ordered(index):
        return None
    values = index.to_numpy(dtype=np.float64)
    if not are_whole(values):
        return None
    numbers = values.astype(np.intp)
    if coded := coded_periods(numbers):
        return coded[0]
    dates = coded_dates(numbers)
    return numbers if dates is None else _calendar_times(dates)


def are_whole(values: Floats) -> bool:
    return bool((np.abs(values) < _EXACT_INTEGERS).all() and (values == np.rint(values)).all())


def coded_periods(numbers: Integers) -> tuple[Integers, str] | None:
    """Numbers such as 19994 or 199912 as a count of quarters or months, and which of the two."""
    for base, periods, word in _PERIOD_CODES:
        years, parts = np.divmod(numbers, base)
        if _are_years(years) and ((parts >= 1) & (parts <= periods)).all():
            return np.asarray(years * periods + parts), word
    return None


def coded_dates(numbers: Integers) -> pd.DatetimeIndex | None:
    """Numbers such as 19991231 as dates."""
    if not _are_years(numbers // _DAY_CODE):
        return None
    dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else dates


def _are_years(numbers: Integers) -> bool:
    return bool(numbers.min() >= _YEARS.start and numbers.max() < _YEARS.stop)


def _calendar_times(index: pd.DatetimeIndex) -> Integers:
    """Dates counted in the unit in which they would be evenly spaced."""
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    steps = np.abs(np.diff(days).astype(np.intp))
    closest = steps.min()
    if closest == 0:
        return np.asarray(index.asi8)
    months = days.astype("datetime64[M]").astype(np.intp)
    four_weekly = (steps % FOUR_WEEKS == 0).all()
    if closest >= SHORTEST_MONTH and not four_weekly:
        return np.asarray(months)
    if closest == 1 and np.is_busday(days).all():
        return np.asarray(np.busday_count(days.min(), days))
    return np.asarray(days.astype(np.intp))
