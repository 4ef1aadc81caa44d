"""Table layout that all formats share: reading columns, narrowing them, and cutting a table into panels.

A table too wide for the page is printed as several panels, each with some of the columns.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from hyptest.render.blocks import Grid, Number, Row, Section, Span, Text
from hyptest.render.plain import plain_text

_LONGEST_CENTRED = 12
"""A column with text of more characters than this reads as prose, and is not centred."""
_TIGHTER_PERCENTS = range(99, 40, -1)
"""Percentages of the width to try in turn. The least that needs no more panels makes them most even."""


def spans(row: Sequence[Text | Span]) -> list[tuple[int, Span]]:
    """Return each cell of a header row as a `Span`, with the column in which it starts."""
    placed, start = [], 0
    for cell in row:
        span = cell if isinstance(cell, Span) else Span(cell, 1)
        placed.append((start, span))
        start += span.columns
    return [(start, span) for start, span in placed if span.columns]


def header_spans(grid: Grid) -> list[tuple[int, Span]]:
    """Return the cells of all the header's rows, each with the column in which it starts."""
    return [cell for row in grid.header for cell in spans(row)]


def _length(row: Sequence[Text | Span]) -> int:
    """Return the number of columns that a row covers."""
    return sum(span.columns for _, span in spans(row))


def column_count(grid: Grid) -> int:
    rows = [*grid.header, *(row.cells for section in grid.sections for row in section.rows)]
    return max([1, *map(_length, rows)])


def rectangular(grid: Grid) -> Grid:
    """Return the table with short rows padded, and with empty sections and notes left out."""
    count = column_count(grid)
    sections = _with_cells(grid, lambda cells: (*cells, *[""] * (count - len(cells))))
    header = tuple((*row, *[""] * (count - _length(row))) for row in grid.header)
    return replace(grid, header=header, sections=sections, notes=tuple(filter(None, grid.notes)))


def _with_cells(grid: Grid, change: Callable[[tuple[Text, ...]], tuple[Text, ...]]) -> tuple[Section, ...]:
    """Return the table's nonempty sections, with `change` applied to the cells of each row."""
    return tuple(
        Section(tuple(Row(change(row.cells), row.continues) for row in section.rows), section.title)
        for section in grid.sections
        if section.rows
    )


def row_groups(section: Section) -> list[list[Row]]:
    """Group each row with the rows that continue it under the same heading, as standard errors do."""
    groups: list[list[Row]] = []
    for row in section.rows:
        if groups and row.continues and not row.cells[0]:
            groups[-1].append(row)
        else:
            groups.append([row])
    return groups


def body_cells(grid: Grid, column: int) -> list[Text]:
    """Return the cells of a column below the header."""
    return [row.cells[column] for section in grid.sections for row in section.rows]


def header_cells(grid: Grid, column: int) -> list[Text]:
    """Return the headings that stand over this column alone."""
    return [span.content for start, span in header_spans(grid) if start == column and span.columns == 1]


def aligned_numbers(grid: Grid, column: int) -> set[Number]:
    """Return the numbers of a column that align on the decimal point. Counts among decimals do not."""
    numbers = {cell for cell in body_cells(grid, column) if isinstance(cell, Number)}
    return {number for number in numbers if number.kind != "count"} or numbers


def is_centred(grid: Grid, column: int) -> bool:
    """Return whether a column is centred. Numbers and short words are; row headings and prose are not."""
    cells = body_cells(grid, column)
    return column > 0 and (
        any(isinstance(cell, Number) for cell in cells)
        or (grid.centres_words and all(len(plain_text(cell)) <= _LONGEST_CENTRED for cell in cells))
    )


def narrowed(widths: Sequence[float], floors: Sequence[float], room: float) -> list[float]:
    """Trim the widest columns until the total fits `room`, none below its least width in `floors`."""
    for cap in range(math.ceil(max(widths)), -1, -1):
        trimmed = [min(width, max(cap, floor)) for width, floor in zip(widths, floors, strict=True)]
        if sum(trimmed) <= room:
            break
    return trimmed


def panel_columns(grid: Grid, widths: Sequence[float], room: float) -> list[list[int]]:
    """Return the columns of each panel, for the fewest and most even panels that fit `room`.

    Each panel repeats the first column. Columns under one top heading stay together if they fit.
    """
    room -= widths[0]
    groups = [list(range(max(start, 1), start + span.columns)) for start, span in spans(_top_row(grid))]
    units: list[list[int]] = []
    for group in filter(None, groups):
        units += [group] if sum(widths[j] for j in group) <= room else [[j] for j in group]
    best = _packed(units, widths, room)
    for percent in _TIGHTER_PERCENTS:
        tighter = _packed(units, widths, room * percent / 100)
        if len(tighter) > len(best):
            break
        best = tighter
    return [[0, *columns] for columns in best]


def _top_row(grid: Grid) -> Sequence[Text | Span]:
    """Return the first row of the header, or a blank row if there is no header."""
    return grid.header[0] if grid.header else [""] * column_count(grid)


def _packed(units: list[list[int]], widths: Sequence[float], room: float) -> list[list[int]]:
    """Fill panels from left to right with these groups of columns, starting a new one when `room` is full."""
    panels: list[list[int]] = [[]]
    for unit in units:
        if panels[-1] and sum(widths[j] for j in panels[-1] + unit) > room:
            panels.append([])
        panels[-1] += unit
    return panels


def select(grid: Grid, columns: Sequence[int]) -> Grid:
    """Return the table with only these columns."""

    def cut(row: Sequence[Text | Span]) -> tuple[Span, ...]:
        """Return a header row with each heading narrowed to the chosen columns under it."""
        kept = (Span(s.content, sum(at <= j < at + s.columns for j in columns)) for at, s in spans(row))
        return tuple(span for span in kept if span.columns)

    def kept(section: Section) -> Section:
        """Return the section without the rows whose entries are all in other panels."""
        groups = [
            group
            for group in row_groups(section)
            if any(row.cells[j] for row in group for j in columns[1:]) or not any(group[0].cells[1:])
        ]
        rows = (
            row for group in groups for row in group if row is group[0] or any(row.cells[j] for j in columns)
        )
        return Section(tuple(rows), section.title)

    trimmed = replace(grid, sections=tuple(map(kept, grid.sections)))
    sections = _with_cells(trimmed, lambda cells: tuple(cells[j] for j in columns))
    header = tuple(row for row in map(cut, grid.header) if any(span.content for span in row))
    return replace(grid, header=header, sections=sections)
