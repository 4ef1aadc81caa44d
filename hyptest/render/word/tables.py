"""A table with a rule above, a rule under its header and a rule below."""

from collections.abc import Sequence

from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT, WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.shared import Pt
from docx.table import Table as WordTable
from docx.table import _Cell
from docx.text.paragraph import Paragraph as WordParagraph

import hyptest.render.grids as grids
from hyptest.render.blocks import Emphasis, Grid, Number, Section, Span, Text
from hyptest.render.word.layout import PADDING, WordPanel, panels_of
from hyptest.render.word.page import LINE, Writer, element

# In eighths of a point.
_HEAVY, _LIGHT = 8, 4
# In points: the space beside a rule, above a section, above each estimate, and after the table.
_BY_RULE, _ABOVE_SECTION, _ABOVE_GROUP, _AFTER_TABLE = 3, 7, 2.5, 12
_MOST_ROWS_KEPT = 36
"""A table of no more rows stays on one page."""
_LONGEST_KEPT = 8
"""A section of no more rows stays on one page."""
_NARROWEST_NOTES = LINE / 2
_OVERHANG = 1.5
"""Ems by which a number may overrun its cell in a wider font, where it would else break after its sign."""


def add_table(writer: Writer, grid: Grid) -> None:
    is_numbered = bool(grid.caption or grid.label)
    panels = panels_of(grid, writer.digits)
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


class _PanelWriter:
    def __init__(self, writer: Writer, panel: WordPanel) -> None:
        self._writer, self._panel = writer, panel
        self._style = writer.table_style(panel.size)
        self._table = _empty_table(writer, panel)
        self._rows = writer.file.element.body.tbl_lst[-1]
        self._last: list[WordParagraph] = []

    def write(self, has_notes: bool) -> None:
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


def _empty_table(writer: Writer, panel: WordPanel) -> WordTable:
    table: WordTable = writer.file.add_table(0, len(panel.columns))
    table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    for column, planned in zip(table.columns, panel.columns, strict=True):
        column.width = Pt(planned.width)
    properties = writer.file.element.body.tbl_lst[-1].tblPr
    properties.replace(properties.xpath("w:tblW")[0], element("tblW", w=Pt(panel.width).twips, type="dxa"))
    margins = element("tblCellMar")
    margins.extend(element(side, w=Pt(PADDING * panel.size).twips, type="dxa") for side in ("left", "right"))
    # Word insists on this order.
    properties.tblLayout.addprevious(_rules("tblBorders", _HEAVY, "top", "bottom"))
    properties.tblLayout.addnext(margins)
    return table


def _rules(tag: str, weight: int, *sides: str, space: int = 0) -> object:
    rules = element(tag)
    rules.extend(element(side, val="single", sz=weight, space=space, color="000000") for side in sides)
    return rules
