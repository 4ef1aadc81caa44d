"""Writes a document as Markdown for Quarto and pandoc."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from markupsafe import Markup

import hyptest.render.grids as grids
from hyptest.render.blocks import Emphasis, Grid, Raw, Span, Text
from hyptest.render.latex import maths_characters
from hyptest.render.plain import display_width, one_line, plain_text
from hyptest.render.templating import Document, Format, GridLayout, Renderer

# Special anywhere: markup, citations, attributes, and what pandoc turns into dashes, ellipses and quotes.
_SPECIAL = re.compile(r"""[\\`*_{}\[\]<>|$&#~^@"]|(?<!\w)'|'(?!\w)|(?<=-)-|(?<=\.)\.|:(?=[\w+-]+:)""")
# Special at the start of a line: lists, rules, definitions, captions and title blocks.
_LEADING_SIGN = re.compile(r"^( *)([-+:=%])(?=[- :=+\\]|$)")
_LEADING_NUMBER = re.compile(r"^( *\(?(?:\d+|[A-Za-z]|[ivxlcdm]+|[IVXLCDM]+|Table|table))([.):])(?= |$)")
_NOT_TEXT_IN_MATHS = re.compile(r"([\\_&%$#{}~^|<>])")
_NARROWEST_COLUMN = 3
"""A column has at least this many characters, to leave room for the `:-:` under a centred heading."""


@dataclass(frozen=True)
class MarkdownTable(GridLayout):
    """A pipe table, which has one header row and no sections. Its cells are padded Markdown already."""

    header: list[Markup]
    rows: list[list[Markup]]
    centred: list[bool]
    widths: list[int]


def to_markdown(document: Document) -> str:
    filters = {"maths": maths_characters, "upright": _upright}
    document = replace(document, standalone=True)
    renderer = Renderer(document, Format("md", escape, _markup, filters))
    cells = Renderer(document, Format("md", _escape_within_line, _markup, filters))
    return renderer.render(
        _table(grids.rectangular(block), cells) if isinstance(block, Grid) else block
        for block in renderer.with_figures("png")
    )


def escape(text: str) -> str:
    """Escape text that may begin a line, where it could also be read as a list, a rule or code."""
    text = _LEADING_SIGN.sub(r"\1\\\2", _escape_within_line(text))
    # Four spaces would start a block of code.
    return re.sub(r"^ +", " ", _LEADING_NUMBER.sub(r"\1\\\2", text))


def _escape_within_line(text: str) -> str:
    """Escape the characters that have a meaning anywhere in a line of Markdown."""
    return _SPECIAL.sub(r"\\\g<0>", text)


def _markup(raw: Raw) -> str | None:
    """Return the Markdown that the user gave in `raw(...)`, if any."""
    return raw.markdown


def _upright(text: Text) -> Markup:
    r"""Return LaTeX for upright text inside a formula.

    MathJax reads no commands within `\text`, so special characters go outside it.
    """
    if isinstance(text, tuple):
        return Markup("".join(map(_upright, text)))
    if isinstance(text, Raw) and text.latex is not None:
        return Markup(rf"\text{{{one_line(text.latex)}}}")
    parts = enumerate(_NOT_TEXT_IN_MATHS.split(plain_text(text)))
    return Markup("".join(f"{{{maths_characters(p)}}}" if i % 2 else rf"\text{{{p}}}" for i, p in parts if p))


def _table(grid: Grid, renderer: Renderer) -> MarkdownTable:
    """Flatten a table into a pipe table, with one header row and with section titles as rows."""
    count = grids.column_count(grid)
    # A row of headings with a title of its own, such as "Dependent variable", becomes a row of the body.
    titled = [row for row in grid.header[:-1] if row[0] and not isinstance(row[0], Span)]
    merged = [row for row in grid.header if row not in titled]
    texts = [[_heading(rows, j) for j in range(count)] for rows in (merged, *([row] for row in titled))]
    for section in grid.sections:
        texts += [[Emphasis(section.title), *[""] * (count - 1)]] if section.title else []
        texts += [list(row.cells) for row in section.rows]
    cells = [[str(renderer.inline(text)).replace("\n", " ") for text in row] for row in texts]
    # pandoc sizes columns in proportion to their widths here, so a section's long title must not count.
    sized = [row for row in cells if any(row[1:])] or cells
    widths = [max(_NARROWEST_COLUMN, *map(display_width, column)) for column in zip(*sized, strict=True)]
    header, *rows = [
        [Markup(cell + " " * (room - display_width(cell))) for cell, room in zip(row, widths, strict=True)]
        for row in cells
    ]
    label = _quarto_label(grid.label) if grid.label else None
    centred = [grids.is_centred(grid, j) for j in range(count)]
    return MarkdownTable(grid.caption, label, grid.notes, header, rows, centred, widths)


def _heading(header: Sequence[Sequence[Text | Span]], column: int) -> Text:
    """Return all the headings above a column, from top to bottom, joined by spaces."""
    placed = (cell for row in header for cell in grids.spans(row))
    above = [
        span.content for start, span in placed if start <= column < start + span.columns and span.content
    ]
    return tuple(part for content in above for part in (" ", content))[1:]


def _quarto_label(label: str) -> str:
    """Return the label with the prefix "tbl-", without which Quarto does not number or link a table."""
    return "tbl-" + re.sub(r"[^\w-]", "-", re.sub(r"^(tbl|tab|table)[-:]", "", label))
