"""A document as LaTeX for pdflatex."""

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
from hyptest.render.linebreaks import MARGIN, unbreakable_width, width, word_pieces
from hyptest.render.numerals import numeral
from hyptest.render.plain import one_line
from hyptest.render.templating import Document, Format, GridLayout, Renderer

# TeX would join these pairs into dashes and quotation marks.
_LIGATURES = re.compile(r"(?<=[-–])(?=-)|(?<=,)(?=,)|(?<=’)(?=’)|(?<=[!?‘])(?=‘)")
_APOSTROPHE = re.compile(r"(?<=[^\W\d_])'(?=[^\W\d_])")
_WIDEST_FACT_LABEL = 12.0
"""Ems. A longer label wraps, to leave the line to its value."""
_MOST_CODES_SHOWN = 5
"""Enough for a warning to show which text it means."""
_MATHS_SPECIALS = {
    "\\": r"\backslash",
    "^": r"\hat{\;}",
    "~": r"{\sim}",
    "|": r"\vert",
    "<": "{<}",
    ">": "{>}",
    " ": r"\;",
} | {character: f"\\{character}" for character in "_&%$#{}"}


def to_latex(document: Document) -> str:
    missing: dict[str, None] = {}

    def escape_and_note(text: str) -> str:
        missing.update(dict.fromkeys(glyphs.unsettable(text)))
        return escape(text)

    def label_width(facts: Facts) -> float:
        natural = max((width(label) for label, _ in facts.pairs), default=0.0)
        least = max((unbreakable_width(label) for label, _ in facts.pairs), default=0.0)
        return round(max(min(natural, _WIDEST_FACT_LABEL), least) + MARGIN, 1)

    filters = {"maths": maths_characters, "label_width": label_width, "width": width}
    renderer = Renderer(document, Format("tex", escape_and_note, lambda raw: raw.latex, filters))
    blocks = [
        lay_out(block, document.digits, document.standalone) if isinstance(block, Grid) else block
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
    words = glyphs.substituted(text).split(" ")
    escaped = " ".join(r"\allowbreak{}".join(map(_escaped_piece, word_pieces(word))) for word in words)
    # After `\\`, `\item` or a rule, either would be read as part of that command.
    return re.sub(r"^( *)([\[*])", r"\1{\2}", escaped)


def _escaped_piece(piece: str) -> str:
    curled = _APOSTROPHE.sub("’", piece)
    return _LIGATURES.sub("{}", "".join(glyphs.glyph(c) or "" for c in glyphs.characters(curled)))


def maths_characters(text: str) -> Markup:
    """A symbol or operator in maths mode, in commands that MathJax and pandoc know too."""
    commands = map(_maths_character, glyphs.characters(one_line(text)))
    return Markup("".join(f"{c} " if c[0] == "\\" and c[-1].isalpha() else c for c in commands).rstrip())


def _maths_character(character: str) -> str:
    if known := _MATHS_SPECIALS.get(character) or glyphs.MATHS.get(character):
        return known
    if character.isascii():
        return character
    shown = escape(character)
    return shown[1:-1] if shown.startswith("$") else rf"\text{{{shown}}}"


# MERGED: Lay a table out for the page: what wraps, where it is cut into panels, and whether it spans pages.
# MERGED:
# MERGED: Widths are estimates, in ems. They only decide the layout: TeX measures the result and shrinks it to fit.

_LINE = 42.0
"""A 6.5 inch line at 11 points."""
_WIDEST_PANEL = 62.0
"""Fitting any more on that line would take type under 7 points."""
_MOST_LINES = 38
"""About a page of the standard classes, into which a fragment may go."""
_MOST_LINES_STANDALONE = 43
_MOST_SQUEEZED = 1.3
"""A table up to this many pages long shrinks to one, in type of about 8 points, and is not continued."""
_TALLEST_BODY, _SHORTEST_BODY = 0.85, 0.5
"""Shares of the page that the rows may take. The caption and the notes have the rest."""
_LONGEST_KEPT = 8
"""A section of no more rows than this stays on one page."""
_FEWEST_CONTINUED = 10
"""The last page of a long table has about this many lines at least."""
_WIDEST_GAP = 4.0
_GAP = 1.0
_NARROWEST_TEXT = 16.0
_NARROWEST_NOTES = 16.0
_NOTES_MARGIN = 0.5
"""Added to the notes' widest word, as its width is an estimate."""
_NOTES_SIZE = 0.8
"""Notes are set in smaller type."""
_NOTES_LINES = 3
"""A narrow table spreads out until its notes take about this many lines."""
_WIDEST_SPREAD = 0.8 * _LINE
"""Spreading stops short of the full line, so that a small table stays compact."""
_WIDEST_FLOOR = _LINE / 1.5
"""No column can claim more, so that the others keep a third of the line."""
_MOST_HEADING_LINES = 4
"""A column stays wide enough for its heading to wrap to about this many."""
_HANGING_MARGIN = 1 + MARGIN
"""The first column hangs its later lines by an em."""
_DIGIT = 0.5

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
    template_kind: ClassVar[str] = "column"
    centred: bool
    width: float | None
    """None unless its text must wrap."""
    decimal: tuple[int, int] | None
    """In a column of numbers, the room on each side of the point, in digits."""


@dataclass(frozen=True)
class Cell:
    content: Text
    centred: bool
    width: float | None = None
    start: int = 0
    columns: int = 1
    aligned: bool = False
    shift: float = 0.0
    """The space after a word that centres it on the column's usual number, not on the room for stars."""


@dataclass(frozen=True)
class Line:
    cells: list[Cell]
    keep_with_next: bool
    ends_group: bool
    """It is the last of some rows that belong together, and space follows it."""


@dataclass(frozen=True)
class Part:
    title: Cell
    rows: list[Line]


@dataclass(frozen=True)
class LatexPanel:
    columns: list[LatexColumn]
    header: list[list[Cell]]
    sections: list[Part]


@dataclass(frozen=True)
class LatexTable(GridLayout):
    notes_width: float
    """The least width that the notes can take, should the table be narrower."""
    panels: list[LatexPanel]
    long: bool
    paired: bool
    """Whether some rows continue others."""
    spread: float
    """The space between columns beyond the usual."""
    height: float
    """The share of the page's height to which the rows shrink, should they be taller."""


def lay_out(grid: Grid, digits: int | None, standalone: bool) -> LatexTable:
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
    is_long = body > room and (body > _MOST_SQUEEZED * room or room < _SHORTEST_BODY * page)
    return LatexTable(
        caption=grid.caption,
        label=re.sub(r"[^\w:./+ -]", "-", grid.label) if grid.label else None,
        notes=grid.notes,
        notes_width=round(notes_width, 1),
        panels=panels,
        long=is_long,
        paired=any(row.continues for section in grid.sections for row in section.rows),
        spread=round(gap - _GAP, 2),
        height=round(min(max(room / page, _SHORTEST_BODY), _TALLEST_BODY), 2),
    )


def _lines_around(grid: Grid, measure: float, digits: int | None) -> int:
    """Of the caption and the notes."""
    notes = sum(math.ceil(_NOTES_SIZE * width(note, digits) / measure) for note in grid.notes)
    return 1 + math.ceil(width(grid.caption) / _LINE) + notes


def _gap(grid: Grid, widths: list[float], digits: int | None) -> float:
    """A narrow table spreads out, so that its titles fit on a line and its notes on a few."""
    titles = [width(section.title, digits) + _GAP for section in grid.sections]
    notes = _NOTES_SIZE * sum(width(note, digits) for note in grid.notes) / _NOTES_LINES
    wanted = min(max([notes, *titles]), _WIDEST_SPREAD)
    return min(max((wanted - sum(widths)) / max(len(widths) - 1, 1), _GAP), _WIDEST_GAP)


def _decimal(grid: Grid, column: int, digits: int | None) -> tuple[int, int] | None:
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
    if column.decimal is None:
        return 0.0
    numerals = [numeral(cell, digits) for cell in grids.body_cells(grid, j) if isinstance(cell, Number)]
    whole, decimals = mode((len(shown.whole), len(shown.fraction[1:])) for shown in numerals)
    return _DIGIT * max((column.decimal[1] - decimals) - (column.decimal[0] - whole), 0)


def _widths(grid: Grid, digits: int | None) -> list[float]:
    natural, floors = [], []
    for j in range(grids.column_count(grid)):
        cells, headings = grids.body_cells(grid, j), grids.header_cells(grid, j)
        decimal = _decimal(grid, j, digits)
        numbers = _DIGIT * (sum(decimal) + _POINT) if decimal else 0.0
        texts = [cell for cell in cells if not isinstance(cell, Number) or cell.kind == "count"]
        body = max((width(cell, digits) for cell in texts), default=0.0)
        heading = max((width(cell, digits) for cell in headings), default=0.0)
        least = max((unbreakable_width(cell, digits) for cell in texts + headings), default=0.0)
        natural.append(max(numbers, body, heading))
        least += _HANGING_MARGIN if j == 0 else MARGIN
        floor = max(numbers, least, min(body, _NARROWEST_TEXT), heading / _MOST_HEADING_LINES)
        floors.append(min(floor, _WIDEST_FLOOR))
    return grids.narrowed(natural, floors, _LINE - _GAP * len(natural))


def _wrapped(content: Text, room: float, digits: int | None) -> float | None:
    """The width to wrap at, or None if the text fits on one line."""
    if width(content, digits) <= room:
        return None
    return round(max(room, unbreakable_width(content, digits) + MARGIN), 1)


def _panel(grid: Grid, widths: list[float], gap: float, digits: int | None) -> LatexPanel:
    columns = []
    for j, room in enumerate(widths):
        decimal = _decimal(grid, j, digits)
        wraps = not decimal and any(width(cell, digits) > room for cell in grids.body_cells(grid, j))
        columns.append(LatexColumn(grids.is_centred(grid, j), round(room, 1) if wraps else None, decimal))
    aligned = [grids.aligned_numbers(grid, j) for j in range(len(widths))]
    shifts = [_shift(grid, j, column, digits) for j, column in enumerate(columns)]

    # Wrapped rows are tall, so that fewer fill the last page, and more might not fit it.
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
        room = sum(widths[start : start + count]) + gap * (count - 1)
        return Cell(content, centred, _wrapped(content, room, digits), start, count)

    def cell(content: Text, j: int) -> Cell:
        if isinstance(content, Number) and content in aligned[j]:
            return Cell(content, True, start=j, aligned=True)
        word = spanning(content, j, 1, columns[j].centred)
        return replace(word, shift=shifts[j]) if width(content, digits) + shifts[j] < widths[j] else word

    def part(section: Section, later_rows: int) -> Part:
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
    """About how many lines it takes."""
    rows = panel.header + [row.cells for section in panel.sections for row in section.rows]
    rows += [[section.title] for section in panel.sections if section.title.content]
    return 2 + sum(
        max(math.ceil(width(cell.content, digits) / cell.width) if cell.width else 1 for cell in row)
        for row in rows
    )
