"""A table that prints, saves, and goes into a report."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from hyptest.api.printable import PublicView
from hyptest.errors import ArgumentError
from hyptest.render import Style
from hyptest.reports.tables.layout import TableLayout, UserText


class Table(PublicView[TableLayout]):
    """A table for a paper."""

    def to_frame(self) -> pd.DataFrame:
        """The figures behind the table, unrounded."""
        return self._record.frame.copy()


def make_table(
    layout: TableLayout,
    style: Style,
    caption: UserText | None,
    label: str | None,
    notes: UserText | Sequence[UserText],
) -> Table:
    own = (notes or "",) if isinstance(notes, str) or not isinstance(notes, Sequence) else tuple(notes)
    if not (
        all(isinstance(text, UserText) for text in (caption or "", *own)) and isinstance(label or "", str)
    ):
        raise ArgumentError("caption, label and each note must be a string. For markup, use raw(...).")
    return Table(replace(layout, style=style, caption=caption, label=label, notes=own))
