"""A table's figures, and how to lay them out in any style."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from hyptest._arguments import as_list
from hyptest.errors import ArgumentError
from hyptest.render import (
    Grid,
    Number,
    Raw,
    Row,
    Style,
    Text,
)

UserText = str | Raw
Labels = Mapping[str, UserText]
Stars = bool | Sequence[float] | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class TableLayout:
    frame: pd.DataFrame
    build: Callable[[Style], Grid]
    sources: tuple[object, ...]
    """The records behind it, for a report's paragraph on methods."""
    style: Style = field(default_factory=Style)
    caption: UserText | None = None
    label: str | None = None
    notes: tuple[UserText, ...] = ()

    def grid(self, outer: Style) -> Grid:
        style = replace(self.style.within(outer), hides_code=True)
        grid = self.build(style)
        sections = tuple(
            replace(part, rows=tuple(_with_digits(row, style.digits) for row in part.rows))
            for part in grid.sections
        )
        caption: Text = grid.caption if self.caption is None else self.caption
        legend = grid.notes[-1:] if grid.notes[-1:] == (style.stars_legend(),) else ()
        notes = (*grid.notes[: len(grid.notes) - len(legend)], *self.notes, *legend)
        return replace(grid, sections=sections, caption=caption, label=self.label, notes=notes)


def _with_digits(row: Row, digits: int | None) -> Row:
    cells = (
        replace(cell, digits=digits) if isinstance(cell, Number) and cell.digits is None else cell
        for cell in row.cells
    )
    return replace(row, cells=tuple(cells))


# MERGED: An author's choices of what a table of models shows, checked.

# The columns of our own frames that hold p-values, so that `r.each["adjusted"]` prints as such.
_PVALUE_COLUMNS = ("pvalue", "adjusted", "bonferroni")


def as_text(label: object) -> Text:
    return label if isinstance(label, Raw) else str(label)


@dataclass(frozen=True)
class TableOptions:
    stats: Sequence[str] | None
    """None leaves the choice to the table."""
    rows: Mapping[Text, Sequence[Text]]
    groups: Mapping[Text, Sequence[Text]]
    show_hypotheses: bool
    auto_notes: bool

    @classmethod
    def of(
        cls, stats: object, rows: object, groups: object, show_hypotheses: object, auto_notes: object
    ) -> "TableOptions":
        own_rows = labelled(rows, "rows", '{"Controls": ["No", "Yes"]}')
        spans = labelled(groups, "groups", '{"Men": ["(1)", "(2)"]}')
        return cls(
            stats=None if stats is None else list(dict.fromkeys(map(str, as_list(stats)))),
            rows={label: _cells(label, values) for label, values in own_rows.items()},
            groups={label: list(map(as_text, as_list(heads))) for label, heads in spans.items()},
            show_hypotheses=checked_switch(show_hypotheses, "show_hypotheses"),
            auto_notes=checked_switch(auto_notes, "auto_notes"),
        )


def labelled(entries: object, argument: str, example: str) -> dict[Text, object]:
    if entries is None:
        return {}
    if not isinstance(entries, Mapping):
        raise ArgumentError(f"{argument}= takes a dict such as {example}, not a {type(entries).__name__}.")
    return {as_text(label): entry for label, entry in entries.items()}


def checked_switch(value: object, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def _cells(label: Text, values: object) -> list[Text]:
    if isinstance(values, Mapping | set):
        raise ArgumentError(f"rows= needs a list for {label!r}, in the order of the columns.")
    are_pvalues = isinstance(values, pd.Series) and values.name in _PVALUE_COLUMNS
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return [_cell(value, are_pvalues) for value in listed]


def _cell(value: object, is_pvalue: bool) -> Text:
    if value is None:
        return ""
    if isinstance(pvalue := getattr(value, "pvalue", None), Real):
        return Number(float(pvalue), "pvalue")
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return Number(float(value), digits=0)
    if isinstance(value, Real):
        return Number(float(value), "pvalue" if is_pvalue else "plain")
    return as_text(value)
