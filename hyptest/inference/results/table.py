"""A table that prints, saves, and goes into a report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.render import Block, Grid, Number, Printable, Raw, Row, Style, Text

Note = str | Raw
Labels = Mapping[str, str | Raw]
Stars = bool | Sequence[float] | Mapping[str, float] | None


class Table(Printable):
    def __init__(
        self,
        frame: pd.DataFrame,
        build: Callable[[Style], Grid],
        style: Style | None = None,
        caption: Note | None = None,
        label: str | None = None,
        notes: Note | Sequence[Note] = (),
        sources: Sequence[object] = (),
    ) -> None:
        """`sources` are the fits and results behind it, for a report's paragraph on methods."""
        self._sources = tuple(sources)
        self._frame, self._build, self._own_style = frame, build, style or Style()
        self._caption, self._label = caption, label
        self._notes = (notes or "",) if isinstance(notes, str) or not isinstance(notes, Sequence) else notes
        texts = (caption or "", *self._notes)
        if not (all(isinstance(text, str | Raw) for text in texts) and isinstance(label or "", str)):
            raise ArgumentError("caption, label and each note must be a string. For markup, use raw(...).")

    def to_frame(self) -> pd.DataFrame:
        """The figures behind the table, unrounded."""
        return self._frame.copy()

    def _blocks(self, style: Style) -> Sequence[Block]:
        own = self._own_style.within(style)
        grid = self._build(own)
        sections = tuple(
            replace(part, rows=tuple(_with_digits(row, own.digits) for row in part.rows))
            for part in grid.sections
        )
        caption: Text = grid.caption if self._caption is None else self._caption
        notes = (*grid.notes, *self._notes)
        return [replace(grid, sections=sections, caption=caption, label=self._label, notes=notes)]


def _with_digits(row: Row, digits: int | None) -> Row:
    cells = (
        replace(cell, digits=digits) if isinstance(cell, Number) and cell.digits is None else cell
        for cell in row.cells
    )
    return replace(row, cells=tuple(cells))
