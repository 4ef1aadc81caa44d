"""A table's figures, and how to lay them out in any style."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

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
