"""Fits a table to a Word page, and writes it with rules above it, under its header and below it.

To fit a wide table, its text wraps first, then its type shrinks, and last it is cut into panels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT, WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.shared import Pt
from docx.table import Table as WordTable
from docx.table import _Cell
from docx.text.paragraph import Paragraph as WordParagraph

import hyptest.render.grids as grids
from hyptest.render.blocks import Emphasis, Grid, Number, Section, Span, Text
from hyptest.render.linebreaks import max_unbreakable_width, max_width, width
from hyptest.render.numerals import numeral
from hyptest.render.word.writer import LINE, TABLE_SIZE, Writer, before_point, element, runs_of

# The thickness of rules, in eighths of a point.
_HEAVY, _LIGHT = 8, 4
# In points: the space beside a rule, above a section, above each estimate, and after the table.
_BY_RULE, _ABOVE_SECTION, _ABOVE_GROUP, _AFTER_TABLE = 3, 7, 2.5, 12
_MOST_ROWS_KEPT = 36
"""A table of no more rows stays on one page."""
_LONGEST_KEPT = 8
"""A section of no more rows stays on one page."""
_NARROWEST_NOTES = LINE / 2
_OVERHANG = 1.5
"""A number may overrun its cell by this many ems, so that a wider font does not break it after its sign."""

# Widths are in ems, unless stated.
_PADDING = 0.35
"""The space on each side of a cell."""
_SMALLEST_SIZE = 8.0
"""The smallest type that a table shrinks to, in points."""
_NARROWEST_TEXT, _NARROWEST_HEADING = 11.0, 5.0
"""Text and headings narrower than these stay on one line."""
_WIDEST_FLOOR = 22.0
"""No column's text claims more than this, so that two such columns fit a line. Word breaks a longer word."""
_MOST_HEADING_LINES = 3
_USUAL_GAP, _WIDEST_GAP = 1.0, 5.0
"""The space added to each column if there is room, and the most that notes or wide headings can add."""
_NOTES_LINES = 3
"""A narrow table spreads out until its notes take about this many lines."""
_SCRIPT = 0.7
"""The type size of a superscript, relative to ordinary text."""


@dataclass(frozen=True)
class _WordColumn:
    """The layout of one column of a Word table."""

    width: float
    """Its width in points, including the padding."""
    centred: bool
    aligned: set[Number]
    """The numbers that align on the decimal point."""
    point: float
    """The distance in points from the start of the text to the decimal point."""
    shift: float
    """The right indent in points that centres a word over the column's typical number, ignoring the stars."""


@dataclass(frozen=True)
class _WordPanel:
    """A table, or those columns of a wide table that are printed together."""

    grid: Grid
    columns: list[_WordColumn]
    size: float
    """The type size, in points."""

    @property
    def width(self) -> float:
        return sum(column.width for column in self.columns)


def add_table(writer: Writer, grid: Grid) -> None:
    """Append a table to the file: its caption, each of its panels, and its notes."""
    is_numbered = bool(grid.caption or grid.label)
    panels = _lay_out_panels(grid, writer.digits)
    for place, panel in enumerate(panels):
        if place:
            name = f"Table {writer.counts['Table']} " if is_numbered else ""
            writer.paragraph(f"{name}(continued)", "Caption").paragraph_format.keep_with_next = True
        elif is_numbered:
            writer.caption("Table", grid.caption).paragraph_format.keep_with_next = True
        if panel.grid.header or panel.grid.sections:  # Word cannot open a table with no rows.
            _PanelWriter(writer, panel).write(has_notes=bool(panel.grid.notes) and panel is panels[-1])
    # Even with no notes a paragraph must follow, or Word would join this table to the next.
    notes = [writer.paragraph(note, "Table Note").paragraph_format for note in panels[-1].grid.notes or [""]]
    for note in notes:
        note.left_indent = note.right_indent = Pt((LINE - max(panels[-1].width, _NARROWEST_NOTES)) / 2)
        note.keep_together, note.keep_with_next = True, note is not notes[-1]
    notes[-1].space_after = Pt(_AFTER_TABLE if panels[-1].grid.notes else 0)


def _lay_out_panels(grid: Grid, digits: int | None) -> list[_WordPanel]:
    """Lay out a table as one or more panels, all in the largest type size at which they fit the line."""
    grid = grids.rectangular(grid)
    natural, floors = zip(
        *(_column_widths(grid, j, digits) for j in range(grids.column_count(grid))), strict=True
    )
    chosen = grids.panel_columns(grid, floors, LINE / _SMALLEST_SIZE)
    widest = max(sum(floors[j] for j in columns) for columns in chosen)
    # Word sets type in half points.
    size = min(TABLE_SIZE, math.floor(2 * LINE / widest) / 2)
    panels = []
    for columns in chosen:
        part = grids.select(grid, columns)
        widths = grids.narrowed([natural[j] for j in columns], [floors[j] for j in columns], LINE / size)
        widths = _spread(part, widths, LINE / size, digits)
        panels.append(
            _WordPanel(part, [_column(part, j, w, size, digits) for j, w in enumerate(widths)], size)
        )
    return panels


def _column_widths(grid: Grid, j: int, digits: int | None) -> tuple[float, float]:
    """Return the width of column `j` if nothing wraps, and its least width."""
    aligned, headings = grids.aligned_numbers(grid, j), grids.header_cells(grid, j)
    texts = [cell for cell in grids.body_cells(grid, j) if not (isinstance(cell, Number) and cell in aligned)]
    numbers = sum(_around_point(aligned, digits))
    body = max_width(texts, digits)
    heading = max_width(headings, digits)
    word = max_unbreakable_width(texts + headings, digits)
    floor = max(
        word, min(body, _NARROWEST_TEXT), min(heading, _NARROWEST_HEADING), heading / _MOST_HEADING_LINES
    )
    floor = max(numbers, min(floor, _WIDEST_FLOOR))
    return max(floor, body, heading) + 2 * _PADDING, floor + 2 * _PADDING


def _halves(number: Number, digits: int | None) -> tuple[float, float]:
    """Estimate the widths of a number's parts left of the decimal point and from the point on."""
    left = width(before_point(numeral(number, digits)))
    whole = sum(width(run.text) * (_SCRIPT if run.script else 1) for run in runs_of(number, digits))
    return left, whole - left


def _around_point(numbers: set[Number], digits: int | None) -> tuple[float, float]:
    """Return the greatest widths among these numbers left of the decimal point and from the point on."""
    halves = [_halves(number, digits) for number in numbers] or [(0.0, 0.0)]
    return max(left for left, _ in halves), max(right for _, right in halves)


def _spread(grid: Grid, widths: list[float], room: float, digits: int | None) -> list[float]:
    """Return the widths with space added to each, within `room`, to fit the caption, headings and notes."""
    count = len(widths)
    lines: list[Text] = [grid.caption, *(section.title for section in grid.sections)]
    wanted = max(width(grid.notes, digits) / _NOTES_LINES, *(width(line, digits) for line in lines))
    gaps = [_USUAL_GAP, (wanted - sum(widths)) / count]
    for start, span in grids.header_spans(grid):
        lacking = width(span.content, digits) + 2 * _PADDING - sum(widths[start : start + span.columns])
        gaps.append(lacking / span.columns)
    gap = min(max(gaps), _WIDEST_GAP, (room - sum(widths)) / count)
    return [own + gap for own in widths]


def _column(grid: Grid, j: int, ems: float, size: float, digits: int | None) -> _WordColumn:
    """Lay out column `j`, which is `ems` wide in type of `size` points: place its decimal point and words."""
    aligned, inside = grids.aligned_numbers(grid, j), ems - 2 * _PADDING
    left, right = _around_point(aligned, digits)
    point, shift = inside / 2, 0.0
    if aligned:
        # Centre the typical number under the heading, as far as the longest numbers leave room.
        shown = [numeral(number, digits) for number in aligned]
        offset = median_low((width(one.whole) - width(one.fraction)) / 2 for one in shown)
        point = min(max(inside / 2 + offset, left), inside - right)
        words = [*grids.header_cells(grid, j), *grids.body_cells(grid, j)]
        longest = max_width((word for word in words if word not in aligned), digits)
        shift = max(min(inside - 2 * (point - offset), inside - longest), 0.0)
    return _WordColumn(ems * size, grids.is_centred(grid, j), aligned, point * size, shift * size)


class _PanelWriter:
    """Writes one panel of a table as a Word table."""

    def __init__(self, writer: Writer, panel: _WordPanel) -> None:
        self._writer, self._panel = writer, panel
        self._style = writer.table_style(panel.size)
        self._table = _empty_table(writer, panel)
        self._rows = writer.file.element.body.tbl_lst[-1]
        self._last: list[WordParagraph] = []

    def write(self, has_notes: bool) -> None:
        """Write the header and the sections. With `has_notes`, the last row stays on the notes' page."""
        grid = self._panel.grid
        for place, row in enumerate(grid.header, 1):
            self._header(row, is_last=place == len(grid.header))
        is_short = sum(len(section.rows) for section in grid.sections) <= _MOST_ROWS_KEPT
        for place, section in enumerate(grid.sections):
            self._section(section, _ABOVE_SECTION if place else _BY_RULE, is_short)
        for paragraph in self._last:
            paragraph.paragraph_format.space_after = Pt(_BY_RULE)
            paragraph.paragraph_format.keep_with_next = has_notes

    def _header(self, row: Sequence[Text | Span], is_last: bool) -> None:
        """Write one header row, with a rule under the last row and under headings that group columns."""
        spans = grids.spans(row)
        has_groups = len(spans) < len(self._panel.columns)
        cells = self._row(row, _BY_RULE, keeps=True, is_header=True)
        for (start, span), cell in zip(spans, cells, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph.paragraph_format.space_after = Pt(_BY_RULE if is_last else 0)
            if is_last:
                cell._tc.get_or_add_tcPr().append(_rules("tcBorders", _LIGHT, "bottom"))  # noqa: SLF001
            elif has_groups and span.content and (start or span.columns > 1):
                # The paragraph's own rule stops short of the next group's, as a cell's would not.
                properties = paragraph.paragraph_format.element.pPr
                properties.insert_element_before(
                    _rules("pBdr", _LIGHT, "bottom", space=2), "w:tabs", "w:spacing"
                )
                paragraph.paragraph_format.right_indent = None
            cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM

    def _section(self, section: Section, above: float, is_short: bool) -> None:
        """Write a section with `above` points of space over it. `is_short` keeps the table on one page."""
        if section.title:
            title = Span(Emphasis(section.title), len(self._panel.columns))
            self._row([title], above, keeps=True)[0].paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.LEFT
        rows = section.rows
        for place, row in enumerate(rows):
            is_continued = place + 1 < len(rows) and rows[place + 1].continues
            keeps = is_short or is_continued or (len(rows) <= _LONGEST_KEPT and place + 1 < len(rows))
            follows_group = place > 0 and rows[place - 1].continues and not row.continues
            space = above if place == 0 and not section.title else _ABOVE_GROUP if follows_group else None
            cells = self._row(row.cells, 0 if row.continues else space, keeps)
            if is_continued and not rows[place + 1].cells[0]:
                # A heading that wraps must not part an estimate from its standard error.
                for cell in cells[1:]:
                    cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM

    def _row(
        self, row: Sequence[Text | Span], above: float | None, keeps: bool, is_header: bool = False
    ) -> list[_Cell]:
        """Append a row and return its cells. `keeps` forbids a page break after it."""
        line = self._rows.add_tr()
        line.get_or_add_trPr().extend(
            map(element, ["cantSplit", "tblHeader"] if is_header else ["cantSplit"])
        )
        cells, self._last = [], []
        for start, span in grids.spans(row):
            slot = line.add_tc()
            slot.width = Pt(sum(column.width for column in self._panel.columns[start : start + span.columns]))
            slot.grid_span = span.columns
            slot.p_lst[0].style = self._style
            cells.append(_Cell(slot, self._table))
            paragraph = cells[-1].paragraphs[0]
            self._fill(paragraph, span, start)
            paragraph.paragraph_format.keep_with_next = keeps or None
            if above is not None:
                paragraph.paragraph_format.space_before = Pt(above)
            self._last.append(paragraph)
        return cells

    def _fill(self, paragraph: WordParagraph, span: Span, start: int) -> None:
        """Write the content of the cell that starts in column `start`, and set its alignment."""
        column, size, look = self._panel.columns[start], self._panel.size, paragraph.paragraph_format
        self._writer.write(paragraph, span.content)
        if isinstance(span.content, Number) and span.content in column.aligned:
            # In a cell, a lone decimal tab stop needs no tab character.
            look.tab_stops.add_tab_stop(Pt(column.point), WD_TAB_ALIGNMENT.DECIMAL)
            look.right_indent = Pt(-_OVERHANG * size)
        elif span.columns > 1:
            look.alignment = WD_ALIGN_PARAGRAPH.CENTER
        elif column.centred:
            look.alignment, look.right_indent = WD_ALIGN_PARAGRAPH.CENTER, Pt(column.shift)
        elif start == 0:
            look.left_indent, look.first_line_indent = Pt(size), Pt(-size)


def _empty_table(writer: Writer, panel: _WordPanel) -> WordTable:
    """Append a centred table with the panel's column widths and outer rules, but no rows yet."""
    table: WordTable = writer.file.add_table(0, len(panel.columns))
    table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    for column, planned in zip(table.columns, panel.columns, strict=True):
        column.width = Pt(planned.width)
    properties = writer.file.element.body.tbl_lst[-1].tblPr
    properties.replace(properties.xpath("w:tblW")[0], element("tblW", w=Pt(panel.width).twips, type="dxa"))
    margins = element("tblCellMar")
    margins.extend(element(side, w=Pt(_PADDING * panel.size).twips, type="dxa") for side in ("left", "right"))
    # Word insists on this order.
    properties.tblLayout.addprevious(_rules("tblBorders", _HEAVY, "top", "bottom"))
    properties.tblLayout.addnext(margins)
    return table


def _rules(tag: str, weight: int, *sides: str, space: int = 0) -> object:
    """Return the XML for borders on these sides, with `weight` in eighths of a point."""
    rules = element(tag)
    rules.extend(element(side, val="single", sz=weight, space=space, color="000000") for side in sides)
    return rules
