"""The record behind every `Table`, and the user's options for a table of models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from hyptest._arguments import as_list, checked_switch
from hyptest.errors import ArgumentError
from hyptest.inference.intervals.estimates import FunctionEstimate, Significance
from hyptest.inference.small_sample.doubt import USUAL_LEVEL
from hyptest.inference.verdict import Verdict
from hyptest.notes import Notes, caveat, caveats_in
from hyptest.render import Grid, Number, Raw, Row, Style, Text, join
from hyptest.reports.phrases import small_sample_method
from hyptest.reports.tables.estimates import function_estimate

UserText = str | Raw
Labels = Mapping[str, UserText]
Stars = bool | Sequence[float] | Mapping[str, float] | None
# The columns of our own frames that hold p-values, so that `r.each["adjusted"]` prints as such.
_PVALUE_COLUMNS = ("pvalue", "adjusted", "bonferroni")
NOTE_KINDS = ("estimator", "errors", "stars", "tests", "sample", "doubts")
TEST_ROWS = ("statistic", "df", "pvalue", "support")


@dataclass(frozen=True, eq=False)
class TableLayout:
    """A table's figures, with the function that lays them out and the user's caption and notes.

    The layout waits until the table is printed, because a report that holds the table can add labels, digits
    and stars of its own.
    """

    frame: pd.DataFrame
    """The unrounded figures, which `Table.to_frame` returns."""
    build: Callable[[Style], Grid]
    """The function that lays the table out in a given style."""
    sources: tuple[object, ...]
    """The fits and results behind the table, which a report's paragraph on methods describes."""
    style: Style = field(default_factory=Style)
    caption: UserText | None = None
    label: str | None = None
    notes: tuple[UserText, ...] = ()

    def grid(self, outer: Style) -> Grid:
        """Lay the table out in its own style, taking from `outer` whatever that style leaves open.

        The automatic notes form a paragraph. The user's follow it, and the stars' legend stays last.
        """
        style = replace(self.style.within(outer), hides_code=True)
        grid = self.build(style)
        sections = tuple(
            replace(part, rows=tuple(_with_digits(row, style.digits) for row in part.rows))
            for part in grid.sections
        )
        caption: Text = grid.caption if self.caption is None else self.caption
        legend = grid.notes[-1:] if grid.notes[-1:] == (style.stars_legend(),) else ()
        paragraph = join([one for one in grid.notes[: len(grid.notes) - len(legend)] if one], " ")
        notes = (paragraph, *self.notes, *legend)
        return replace(grid, sections=sections, caption=caption, label=self.label, notes=notes)


def _with_digits(row: Row, digits: int | None) -> Row:
    """Return the row with `digits` decimals for each number that has no decimals of its own."""
    cells = (
        replace(cell, digits=digits) if isinstance(cell, Number) and cell.digits is None else cell
        for cell in row.cells
    )
    return replace(row, cells=tuple(cells))


def as_text(label: object) -> Text:
    """Return a user's label as text, leaving raw markup as it is."""
    return label if isinstance(label, Raw) else str(label)


@dataclass(frozen=True)
class UserCell:
    """An entry of a user's row. Any object with a method `_table_cell` that returns one can be an entry."""

    lines: tuple[Text, ...] = ()
    """What stands in the row, followed by whatever stands beneath it."""
    caveats: Notes = ()
    """What the table's notes must say about it."""
    estimate: Significance | None = None
    """In place of `lines`, an estimate to print as the table prints its own."""
    method: str = ""
    """The source of its p-value or interval, such as "the wild bootstrap", if that is not the usual one."""


def estimate_cell(found: FunctionEstimate) -> UserCell:
    """Return the entry for what `fit.estimate` found, with the p-value and interval of any bootstrap."""
    resampling = found.bootstrap_set.resampling if found.bootstrap_set else None
    one = function_estimate(found.estimation, found.bound.text, resampling, found.alpha != USUAL_LEVEL)
    if found.alpha == USUAL_LEVEL:
        one = replace(one, interval=found.interval)
    if not resampling:
        return UserCell(estimate=one)
    return UserCell(caveats=one.caveats, estimate=one, method="the bootstrap")


def verdict_cell(verdict: Verdict) -> UserCell:
    """Return the entry for a test's result: the verdict's p-value, with its test if that is unusual."""
    notes = caveats_in(filter(None, (verdict.doubt, *verdict.notes)))
    if (test := verdict.test) is None:
        notes += (caveat(verdict.reason),)
    method = small_sample_method(test) if test and not verdict.is_conventional else ""
    return UserCell((Number(verdict.pvalue, "pvalue"),), notes, method=method)


@dataclass(frozen=True)
class TableOptions:
    """The options that `coefficient_table` and `test_table` share."""

    stats: Sequence[str] | None
    """The keys of the measures of fit to show, or None for the table's default."""
    rows: Mapping[Text, Sequence[UserCell]]
    """The cells of the user's own rows, by heading. A row with none only removes the automatic one."""
    groups: Mapping[Text, Sequence[Text]]
    """The columns that each spanning heading covers."""
    show_hypotheses: bool
    auto_notes: Sequence[str]
    """The kinds of automatic note to print, among `NOTE_KINDS`."""
    test_rows: Sequence[str] | None = None
    """The rows to show for each hypothesis, among `TEST_ROWS`, or None for the table's default."""
    power: bool | float | None = None
    """The probability with which a deviation is detected, or True for 50% and 1 - alpha."""
    headers: Sequence[Text] = ()
    """The user's heading over each model, or over each printed column."""
    transpose: bool = False
    statistics: Sequence[str] = ("se",)
    """What stands under each estimate."""

    @classmethod
    def of(
        cls,
        stats: object,
        rows: object,
        groups: object,
        show_hypotheses: object,
        auto_notes: object,
        test_rows: object = None,
        power: object = None,
        headers: object = None,
        transpose: object = False,
    ) -> "TableOptions":
        """Check the user's arguments, and return them as options."""
        own_rows = labelled(rows, "rows", '{"Controls": ["No", "Yes"]}')
        spans = labelled(groups, "groups", '{"Men": ["(1)", "(2)"]}')
        return cls(
            stats=None if stats is None else list(dict.fromkeys(map(str, as_list(stats)))),
            rows={label: _user_cells(label, values) for label, values in own_rows.items()},
            groups={label: list(map(as_text, as_list(heads))) for label, heads in spans.items()},
            show_hypotheses=checked_switch(show_hypotheses, "show_hypotheses"),
            auto_notes=checked_note_kinds(auto_notes),
            test_rows=None if test_rows is None else chosen_among(TEST_ROWS, test_rows, "test_rows"),
            power=_checked_power(power),
            headers=()
            if headers is None
            else ["" if one is None else as_text(one) for one in _in_order(headers, "headers=")],
            transpose=checked_switch(transpose, "transpose"),
        )


def chosen_among(known: Sequence[str], given: object, argument: str, others: str = "") -> list[str]:
    """Return the one or more words that the user gave for an argument, which must all be `known`."""
    chosen = as_list(given)
    if not all(isinstance(word, str) and word in known for word in chosen):
        raise ArgumentError(
            f"{argument}= takes {others}one or a list of {', '.join(map(repr, known))}, not {given!r}."
        )
    return list(dict.fromkeys(chosen))


def checked_note_kinds(auto_notes: object) -> Sequence[str]:
    """Return the kinds of note that `auto_notes=` asks for. True means all, and False none."""
    if isinstance(auto_notes, bool | np.bool_):
        return NOTE_KINDS if auto_notes else ()
    return chosen_among(NOTE_KINDS, auto_notes, "auto_notes", "True or False, or ")


def _checked_power(power: object) -> bool | float | None:
    if (
        power is None
        or isinstance(power, bool | np.bool_)
        or (isinstance(power, Integral) and power in (0, 1))
    ):
        return None if power is None else bool(power)
    if not (isinstance(power, Real) and 0 < float(power) < 1):
        raise ArgumentError(f"power= takes a probability such as 0.8, or True or False, not {power!r}.")
    return float(power)


def labelled(entries: object, argument: str, example: str) -> dict[Text, object]:
    """Return a dict argument with its keys as text, or raise an error with `example` if it is not a dict."""
    if entries is None:
        return {}
    if not isinstance(entries, Mapping):
        raise ArgumentError(f"{argument}= takes a dict such as {example}, not a {type(entries).__name__}.")
    return {as_text(label): entry for label, entry in entries.items()}


def _in_order(values: object, subject: str) -> list[object]:
    """Return an argument that has an entry for each column as a list."""
    if isinstance(values, Mapping | set):
        raise ArgumentError(f"{subject} needs a list, in the order of the columns.")
    return as_list(values)


def _user_cells(label: Text, values: object) -> list[UserCell]:
    """Return the cells of one row that the user gave in `rows=`."""
    if values is None:
        return []
    entries = [values] if hasattr(values, "_table_cell") else _in_order(values, f"In rows=, {label!r}")
    if isinstance(values, pd.Series) and values.name in _PVALUE_COLUMNS:
        return [_user_cell(entry, "pvalue") for entry in entries]
    are_whole = all(
        float(entry) % 1 == 0 for entry in entries if isinstance(entry, Real) and not pd.isna(entry)
    )
    return [_user_cell(entry, "count" if are_whole else "plain") for entry in entries]


def _user_cell(value: Any, kind: Literal["plain", "pvalue", "count"]) -> UserCell:
    """Format one entry of a user's row: a test as its p-value, a bool as Yes or No, a number, or text."""
    if value is None or value is pd.NA:
        return UserCell()
    if hasattr(value, "_table_cell"):
        return cast(UserCell, value._table_cell())  # noqa: SLF001
    if isinstance(pvalue := getattr(value, "pvalue", None), Real):
        return UserCell((Number(float(pvalue), "pvalue"),))
    if isinstance(value, bool | np.bool_):
        return UserCell(("Yes" if value else "No",))
    if isinstance(value, Real):
        return UserCell((Number(float(value), "count" if isinstance(value, Integral) else kind),))
    if not isinstance(value, UserText) and "\n" in str(value):
        raise ArgumentError(
            f"rows= cannot print a whole {type(value).__name__} in one cell. Give a number, text, an "
            "estimate or a test's result."
        )
    return UserCell((as_text(value),))
