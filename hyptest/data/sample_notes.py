"""Notes on a sample: which observations were dropped, and how its lags and periods were defined."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from hyptest._phrases import counted, first_few
from hyptest.data.columns import Columns
from hyptest.data.factors import Factor, Levels
from hyptest.data.functions import Scope
from hyptest.data.panel import PANEL_ADVICE, Panel, panel_evidence
from hyptest.data.periods import REGULAR_SHARE, gap_ends, is_disordered, skipped_steps
from hyptest.data.values import describe_rows
from hyptest.notes import Note, NoteKind, Notes, author_note, caveat
from hyptest.numerics.arrays import Integers, Mask


def dropped_notes(
    factors: Sequence[Factor],
    levels: Iterable[Levels],
    complete: int,
    weighted: int,
    nobs: int,
    columns: Columns,
) -> Iterator[Note]:
    """Yield notes on the observations dropped as incomplete or as singletons, and on levels left empty.

    `complete` counts the rows with no missing value, `weighted` those of them that were not left out for a
    weight of zero, and `nobs` those that are not singletons either.
    """
    if dropped := len(columns) - complete:
        verb = "was" if dropped == 1 else "were"
        fact = f"{dropped:,} of {len(columns):,} rows {verb} dropped for missing values"
        advice = f"{fact} in {missing_counts(factors, columns)}."
        yield Note(f"{fact}.", with_advice=advice, in_general="Rows with missing values were dropped.")
    if unweighted := complete - weighted:
        verb = "was" if unweighted == 1 else "were"
        yield Note(f"{counted(unweighted, 'row')} with a weight of zero {verb} left out.")
    if singletons := weighted - nobs:
        verb = "was" if singletons == 1 else "were"
        yield Note(
            f"{counted(singletons, 'singleton row')}, alone in a level of a fixed effect, {verb} dropped."
        )
    for each in levels:
        if each.emptied:
            which = "level" if len(each.emptied) == 1 else "levels"
            yield Note(f"That left no rows for {which} {first_few(each.emptied)} of {each.name}.")


def missing_counts(factors: Sequence[Factor], columns: Columns) -> str:
    """List what is missing and how often, as in "price (2 rows), lag(income) (1 row)".

    A column is named where it is itself missing, and otherwise the factor.
    """
    missing_by_name: dict[str, Mask] = {}
    for factor in factors:
        if factor.missing is None:
            continue
        unexplained = factor.missing
        for name in sorted(factor.expression.variables):
            absent = columns.series(name).isna().to_numpy() & factor.missing
            missing_by_name[name] = missing_by_name.get(name, False) | absent
            unexplained = unexplained & ~absent
        missing_by_name[factor.expression.name] = (
            missing_by_name.get(factor.expression.name, False) | unexplained
        )
    counts = {name: int(rows.sum()) for name, rows in missing_by_name.items() if rows.any()}
    worst_first = sorted(counts, key=lambda name: -counts[name])
    return first_few(f"{name} ({counted(counts[name], 'row')})" for name in worst_first)


def lag_notes(factors: Sequence[Factor], scope: Scope) -> Iterator[Note]:
    """Yield notes on how lags were taken, with a caveat if they follow a row order that may not be time's."""
    if scope.panel and scope.used_panel:
        yield from period_notes(scope.panel)
    shifted = next((factor.expression.name for factor in factors if factor.shifts_rows), None)
    if shifted is None:
        return
    fact = f"{shifted} counts rows, not dates"
    if scope.panel:
        yield caveat(f"{fact}.", "Only lag() and diff() go by unit= and time=.")
    elif evidence := panel_evidence(scope.columns):
        yield caveat(f"{fact}, and the data look like a panel: {evidence}.", PANEL_ADVICE)
    elif flaw := _not_one_series(scope.columns.index):
        yield Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f"{fact}, and the index {flaw}.")


def period_notes(panel: Panel) -> Iterator[Note]:
    """Yield notes on what was taken as one period, and a caveat if most observations follow a gap."""
    if panel.time is None:
        yield author_note(f"With no time=, the rows of each {panel.unit} are taken as consecutive periods.")
        return
    if panel.period_length:
        yield author_note(f"One period of {panel.time} is {panel.period_length}.")
    steps = panel.steps[panel.units[panel.order] >= 0]
    if np.sum(steps == 1) < REGULAR_SHARE * np.count_nonzero(steps):
        yield caveat(
            f"{panel.time} is unevenly spaced: for most observations, the period before is missing.",
            "If they should count as consecutive, number the periods 1, 2, 3 and give that as time=.",
        )


def series_notes(index: pd.Index, rows: Integers, user: str) -> Notes:
    """Return a caveat if the index has dates out of order, or if the kept `rows` have gaps between them.

    `user` names the estimator that treats the observations as one unbroken series.
    """
    if is_disordered(index):
        note = caveat(
            f"The dates in the index repeat or are out of order. {user} treats the rows as one series, in "
            "the order given.",
            "Name the dates with time=, and a panel's units with unit=.",
        )
    elif len(gaps := gap_ends(index, rows)):
        note = caveat(
            f"The series has {counted(len(gaps), 'gap')} inside it, before {describe_rows(index, gaps)}. "
            f"{user} treats the rows on either side of a gap as consecutive.",
            "Fill the gap, use a span with no gaps, or name the periods with time=.",
        )
    else:
        return ()
    return (note,)


def _not_one_series(index: pd.Index) -> str:
    """Return why the index does not look like one unbroken series, to follow "the index", or else ""."""
    if isinstance(index, pd.MultiIndex):
        return "has several levels: for a panel, name them with unit= and time="
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if is_dated and not (index.is_monotonic_increasing and index.is_unique):
        return "is not in increasing order: name the dates with time=, and a panel's units with unit="
    if skips := int(skipped_steps(index).sum()):
        return f"skips ahead in {counted(skips, 'place')}"
    return ""
