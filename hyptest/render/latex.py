"""Writes a document as LaTeX: escapes its text, and lays its tables out for the page.

The layout decides what wraps, where a wide table is cut into panels, and whether a long one spans pages.
Widths are estimates in ems, and need not be exact: TeX measures the result and shrinks it to fit.
"""

import math
import re
from dataclasses import dataclass, replace
from statistics import mode
from typing import ClassVar

from markupsafe import Markup

import hyptest.render.glyphs as glyphs
import hyptest.render.grids as grids
from hyptest.errors import warn
from hyptest.render.blocks import Facts, Grid, Number, Row, Section, Text
from hyptest.render.linebreaks import (
    MARGIN,
    max_unbreakable_width,
    max_width,
    unbreakable_width,
    width,
    word_pieces,
)
from hyptest.render.numerals import numeral
from hyptest.render.plain import one_line
from hyptest.render.templating import Document, Format, GridLayout, Renderer

# TeX would join these pairs into dashes and quotation marks. In lualatex, only a kern keeps them apart.
_LIGATURES = re.compile(
    r"(?<=[-‐‑–])(?=[-‐‑])|(?<=,)(?=,)|(?<=’)(?=’)|(?<=[!?‘])(?=‘)|(?<=<)(?=<)|(?<=>)(?=>)"
)
_APOSTROPHE = re.compile(r"(?<=[^\W\d_])'(?=[^\W\d_])")
_WIDEST_FACT_LABEL = 12.0
"""In a list of facts, a label wider than this many ems wraps, to leave the line to its value."""
_MOST_CODES_SHOWN = 5
"""A warning shows this many of the characters that cannot be typeset, enough to identify the text."""
_MATHS_SPECIALS = {
    "\\": r"\backslash",
    "^": r"\hat{\;}",
    "~": r"{\sim}",
    "|": r"\vert",
    "<": "{<}",
    ">": "{>}",
    " ": r"\;",
} | {character: f"\\{character}" for character in "_&%$#{}"}

# The layout of tables.
_LINE = 42.0
"""The width of a 6.5 inch line at 11 points, in ems."""
_WIDEST_PANEL = 62.0
"""Fitting a wider panel on the line would need type smaller than 7 points."""
_MOST_LINES = 38
"""The lines on a page of the standard LaTeX classes, into which a fragment may go."""
_MOST_LINES_STANDALONE = 43
"""The lines on a page of the built-in `document` template."""
_MOST_SQUEEZED = 1.3
"""A table up to this many pages long shrinks to one page, in type of about 8 points."""
_MOST_OVERRUN = 0.25
"""So does one that overruns the page by up to this share, however long its notes, which shrink with it."""
_TALLEST_BODY, _SHORTEST_BODY = 0.85, 0.5
"""The most and least of the page's height that the rows get. The caption and notes have the rest."""
_LONGEST_KEPT = 8
"""A section of no more rows than this stays on one page."""
_FEWEST_CONTINUED = 10
"""The last page of a long table has about this many lines at least."""
_WIDEST_GAP = 4.0
"""The most space between columns, in ems, when a table spreads out."""
_GAP = 1.0
"""The usual space between columns, in ems."""
_NARROWEST_TEXT = 16.0
"""Text in the body is not made to wrap at fewer ems than this."""
_NARROWEST_NOTES = 16.0
"""The notes are at least this many ems wide."""
_NOTES_MARGIN = 0.5
"""This is added to the notes' widest word, as its width is an estimate."""
_NOTES_SIZE = 0.8
"""The type size of notes, relative to the table's."""
_NOTES_LINES = 3
"""A narrow table spreads out until its notes take about this many lines."""
_WIDEST_SPREAD = 0.8 * _LINE
"""Spreading stops short of the full line, so that a small table stays compact."""
_WIDEST_FLOOR = _LINE / 1.5
"""No column's least width is more than this, so that the others keep a third of the line."""
_MOST_HEADING_LINES = 4
"""A column stays wide enough for its heading to wrap to about this many lines."""
_HANGING_MARGIN = 1 + MARGIN
"""The first column needs an extra em, by which it indents the later lines of wrapped text."""
_DIGIT = 0.5
"""The width of a digit, in ems."""

# Estimated widths of the parts of a number, in digits.
_POINT = 0.6
_SIGN = 1.5
_OPENING_BRACKET = 0.8
_TIMES_TEN = 4.5
_EXPONENT_DIGIT = 1.1
_STARS_OVERHANG = 0.3
"""Stars may reach this far into the gap between columns."""


@dataclass(frozen=True)
class LatexColumn:
    """The layout of one column, as the table's templates receive it."""

    template_kind: ClassVar[str] = "column"
    centred: bool
    width: float | None
    """The width at which its text wraps, or None if it need not wrap."""
    decimal: tuple[int, int] | None
    """In a column of numbers, the room on each side of the point, in digits."""


@dataclass(frozen=True)
class Cell:
    """A cell that covers `columns` columns from `start`, and wraps at `width` unless that is None."""

    content: Text
    centred: bool
    width: float | None = None
    start: int = 0
    columns: int = 1
    aligned: bool = False
    """Whether it is a number that aligns on the decimal point."""
    shift: float = 0.0
    """The space after a word that centres it over the column's typical number, ignoring the stars."""


@dataclass(frozen=True)
class Line:
    """A row of a table. `keep_with_next` forbids a page break after it."""

    cells: list[Cell]
    keep_with_next: bool
    ends_group: bool
    """Whether it is the last of some rows that belong together, so that space follows it."""


@dataclass(frozen=True)
class Part:
    """A section of a table: its title and rows."""

    title: Cell
    rows: list[Line]


@dataclass(frozen=True)
class LatexPanel:
    """A table, or those columns of a wide table that are printed together."""

    columns: list[LatexColumn]
    header: list[list[Cell]]
    sections: list[Part]


@dataclass(frozen=True)
class LatexTable(GridLayout):
    """A table as the LaTeX templates receive it."""

    notes_width: float
    """The least width that the notes can take, should the table be narrower."""
    panels: list[LatexPanel]
    long: bool
    """Whether it continues over several pages."""
    paired: bool
    """Whether some rows continue others."""
    spread: float
    """The space between columns beyond the usual."""
    height: float
    """The share of the page's height to which the rows shrink, should they be taller."""


def to_latex(document: Document) -> str:
    """Return the document as LaTeX, with a warning if pdflatex cannot typeset some of its characters."""
    missing: dict[str, None] = {}

    def escape_and_note(text: str) -> str:
        """Escape text, and record the characters in it that cannot be typeset."""
        missing.update(dict.fromkeys(glyphs.unsettable(text)))
        return escape(text)

    def label_width(facts: Facts) -> float:
        """Return the width in ems of the column of labels in a list of facts."""
        natural = max_width(label for label, _ in facts.pairs)
        least = max_unbreakable_width(label for label, _ in facts.pairs)
        return round(max(min(natural, _WIDEST_FACT_LABEL), least) + MARGIN, 1)

    filters = {"maths": maths_characters, "label_width": label_width, "width": width}
    renderer = Renderer(document, Format("tex", escape_and_note, lambda raw: raw.latex, filters))
    blocks = [
        _lay_out_table(block, document.digits, document.standalone) if isinstance(block, Grid) else block
        for block in renderer.with_figures("pdf")
    ]
    floating = len(blocks) == 1 and isinstance(blocks[0], LatexTable) and not document.standalone
    text = renderer.render(blocks, floating=floating and not document.title)
    if missing:
        codes = ", ".join(f"{c} as {glyphs.substituted(c)}" for c in list(missing)[:_MOST_CODES_SHOWN])
        warn(
            f"pdflatex cannot set {len(missing)} of the characters, so the LaTeX shows their codes: {codes}. "
            "Give that text another label, or write its LaTeX yourself with raw(latex=...)."
        )
    return text


def escape(text: str) -> str:
    """Return text as LaTeX, with places where a long name may break across lines."""
    words = glyphs.substituted(text).split(" ")
    escaped = " ".join(r"\allowbreak{}".join(map(_escaped_piece, word_pieces(word))) for word in words)
    # After `\\`, `\item` or a rule, a leading [ or * would be read as part of that command.
    return re.sub(r"^( *)([\[*])", r"\1{\2}", escaped)


def _escaped_piece(piece: str) -> str:
    """Return one unbreakable piece of a word as LaTeX, with no accidental ligatures."""
    parts = _LIGATURES.split(_APOSTROPHE.sub("’", piece))
    return r"\kern0pt{}".join("".join(glyphs.glyph(c) or "" for c in glyphs.characters(p)) for p in parts)


def maths_characters(text: str) -> Markup:
    """Return a symbol or operator as maths-mode LaTeX, in commands that MathJax and pandoc know too."""
    commands = map(_maths_character, glyphs.characters(one_line(text)))
    return Markup("".join(f"{c} " if c[0] == "\\" and c[-1].isalpha() else c for c in commands).rstrip())


def _maths_character(character: str) -> str:
    """Return one character as maths-mode LaTeX."""
    if known := _MATHS_SPECIALS.get(character) or glyphs.MATHS.get(character):
        return known
    if character.isascii():
        return character
    shown = escape(character)
    return shown[1:-1] if shown.startswith("$") else rf"\text{{{shown}}}"


def _lay_out_table(grid: Grid, digits: int | None, standalone: bool) -> LatexTable:
    """Lay out a table for the page: its column widths, its panels, and whether it spans pages."""
    grid = grids.rectangular(grid)
    widths = _widths(grid, digits)
    gap = _gap(grid, widths, digits)
    panels = [
        _panel(grids.select(grid, chosen), [widths[j] for j in chosen], gap, digits)
        for chosen in grids.panel_columns(grid, [room + _GAP for room in widths], _WIDEST_PANEL)
    ]
    body = max(_height(panel, digits) for panel in panels)
    notes_width = max(
        [_NARROWEST_NOTES, *(unbreakable_width(note, digits) + _NOTES_MARGIN for note in grid.notes)]
    )
    measure = min(max(sum(widths) + gap * len(widths), notes_width), _LINE)
    page = _MOST_LINES_STANDALONE if standalone else _MOST_LINES
    if body + _lines_around(grid, measure, digits) > page:
        # Wide notes leave more of the page to the rows, and keep their width if those shrink.
        measure = notes_width = max(notes_width, _WIDEST_SPREAD)
    room = page - _lines_around(grid, measure, digits)
    is_long = body - room > _MOST_OVERRUN * page and (
        body > _MOST_SQUEEZED * room or room < _SHORTEST_BODY * page
    )
    return LatexTable(
        caption=grid.caption,
        label=re.sub(r"[^\w:./+ -]", "-", grid.label) if grid.label else None,
        notes=grid.notes,
        notes_width=round(notes_width, 1),
        panels=panels,
        long=is_long,
        paired=any(row.continues for section in grid.sections for row in section.rows),
        spread=round(gap - _GAP, 2),
        height=round(min(max(room / page, body / _MOST_SQUEEZED / page, _SHORTEST_BODY), _TALLEST_BODY), 2),
    )


def _lines_around(grid: Grid, measure: float, digits: int | None) -> int:
    """Estimate the lines taken by the caption, and by the notes when they are `measure` ems wide."""
    notes = sum(math.ceil(_NOTES_SIZE * width(note, digits) / measure) for note in grid.notes)
    return 1 + math.ceil(width(grid.caption) / _LINE) + notes


def _gap(grid: Grid, widths: list[float], digits: int | None) -> float:
    """Return the space between columns. A narrow table spreads out to fit its titles and notes."""
    titles = [width(section.title, digits) + _GAP for section in grid.sections]
    notes = _NOTES_SIZE * sum(width(note, digits) for note in grid.notes) / _NOTES_LINES
    wanted = min(max([notes, *titles]), _WIDEST_SPREAD)
    return min(max((wanted - sum(widths)) / max(len(widths) - 1, 1), _GAP), _WIDEST_GAP)


def _decimal(grid: Grid, column: int, digits: int | None) -> tuple[int, int] | None:
    """Return the digits of room that a column needs before and after the point; None if it has no numbers."""
    numerals = [numeral(number, digits) for number in grids.aligned_numbers(grid, column)]
    if not numerals:
        return None
    left = max(
        len(n.whole) + _SIGN * (n.negative + n.below) + _OPENING_BRACKET * len(n.opening) for n in numerals
    )
    # Stars are set with no width of their own, so their room is kept here.
    right = max(
        len(n.fraction[1:])
        + len(n.closing)
        + (0 if n.exponent is None else _TIMES_TEN + _EXPONENT_DIGIT * len(str(n.exponent)))
        + max(width(n.stars) / _DIGIT - _STARS_OVERHANG, 0)
        for n in numerals
    )
    return math.floor(left + 0.5), math.ceil(right)


def _shift(grid: Grid, j: int, column: LatexColumn, digits: int | None) -> float:
    """Return the space after a word in column `j` that centres it over the column's typical number."""
    if column.decimal is None:
        return 0.0
    numerals = [numeral(cell, digits) for cell in grids.body_cells(grid, j) if isinstance(cell, Number)]
    whole, decimals = mode((len(shown.whole), len(shown.fraction[1:])) for shown in numerals)
    return _DIGIT * max((column.decimal[1] - decimals) - (column.decimal[0] - whole), 0)


def _widths(grid: Grid, digits: int | None) -> list[float]:
    """Return each column's natural width, or less where headings and text must wrap to fit the line."""
    natural, floors = [], []
    for j in range(grids.column_count(grid)):
        cells, headings = grids.body_cells(grid, j), grids.header_cells(grid, j)
        decimal = _decimal(grid, j, digits)
        numbers = _DIGIT * (sum(decimal) + _POINT) if decimal else 0.0
        texts = [cell for cell in cells if not isinstance(cell, Number) or cell.kind == "count"]
        body = max_width(texts, digits)
        heading = max_width(headings, digits)
        least = max_unbreakable_width(texts + headings, digits)
        natural.append(max(numbers, body, heading))
        least += _HANGING_MARGIN if j == 0 else MARGIN
        floor = max(numbers, least, min(body, _NARROWEST_TEXT), heading / _MOST_HEADING_LINES)
        floors.append(min(floor, _WIDEST_FLOOR))
    return grids.narrowed(natural, floors, _LINE - _GAP * len(natural))


def _wrapped(content: Text, room: float, digits: int | None) -> float | None:
    """Return the width at which to wrap the text, or None if it fits in `room` on one line."""
    if width(content, digits) <= room:
        return None
    return round(max(room, unbreakable_width(content, digits) + MARGIN), 1)


def _panel(grid: Grid, widths: list[float], gap: float, digits: int | None) -> LatexPanel:
    """Lay out the columns, header and rows of one panel, and mark where a page may not break."""
    columns = []
    for j, room in enumerate(widths):
        decimal = _decimal(grid, j, digits)
        wraps = not decimal and any(width(cell, digits) > room for cell in grids.body_cells(grid, j))
        columns.append(LatexColumn(grids.is_centred(grid, j), round(room, 1) if wraps else None, decimal))
    aligned = [grids.aligned_numbers(grid, j) for j in range(len(widths))]
    shifts = [_shift(grid, j, column, digits) for j, column in enumerate(columns)]

    # Wrapped rows are tall, so fewer of them are kept together for the last page.
    tallest = max(
        (
            width(text, digits) / room
            for j, room in enumerate(widths)
            if columns[j].width
            for text in grids.body_cells(grid, j)
        ),
        default=1.0,
    )
    last_kept = _FEWEST_CONTINUED // math.ceil(tallest)

    def spanning(content: Text, start: int, count: int, centred: bool) -> Cell:
        """Return a cell over `count` columns from `start`, which wraps if it is wider than they are."""
        room = sum(widths[start : start + count]) + gap * (count - 1)
        return Cell(content, centred, _wrapped(content, room, digits), start, count)

    def cell(content: Text, j: int) -> Cell:
        """Return the body cell for column `j`, aligned on the point if it is one of its numbers."""
        if isinstance(content, Number) and content in aligned[j]:
            return Cell(content, True, start=j, aligned=True)
        word = spanning(content, j, 1, columns[j].centred)
        return replace(word, shift=shifts[j]) if width(content, digits) + shifts[j] < widths[j] else word

    def part(section: Section, later_rows: int) -> Part:
        """Lay out a section after which the table has `later_rows` more rows."""
        is_short = len(section.rows) <= _LONGEST_KEPT
        to_end = range(later_rows + len(section.rows), later_rows, -1)
        following: list[Row | None] = [*section.rows[1:], None]
        rows = [
            Line(
                [cell(content, j) for j, content in enumerate(row.cells)],
                keep_with_next=1 < left <= last_kept or (after is not None and (after.continues or is_short)),
                ends_group=after is not None and row.continues and not after.continues,
            )
            for row, after, left in zip(section.rows, following, to_end, strict=True)
        ]
        return Part(spanning(section.title, 0, len(widths), False), rows)

    header = [
        [
            spanning(s.content, at, s.columns, columns[at].centred or s.columns > 1)
            for at, s in grids.spans(row)
        ]
        for row in grid.header
    ]
    sizes = [len(section.rows) for section in grid.sections]
    return LatexPanel(
        columns, header, [part(one, sum(sizes[i + 1 :])) for i, one in enumerate(grid.sections)]
    )


def _height(panel: LatexPanel, digits: int | None) -> int:
    """Estimate how many lines a panel takes."""
    rows = panel.header + [row.cells for section in panel.sections for row in section.rows]
    rows += [[section.title] for section in panel.sections if section.title.content]
    return 2 + sum(
        max(math.ceil(width(cell.content, digits) / cell.width) if cell.width else 1 for cell in row)
        for row in rows
    )
