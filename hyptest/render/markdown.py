"""A document as Markdown for Quarto and pandoc."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from markupsafe import Markup

import hyptest.render.grids as grids
from hyptest.render.blocks import Emphasis, Grid, Raw, Span, Text
from hyptest.render.latex import maths_characters
from hyptest.render.plain import display_width, one_line, plain_text
from hyptest.render.templating import Document, Format, GridLayout, Renderer

# Anywhere: markup, citations, attributes, and what pandoc turns into dashes, ellipses and curly quotes.
_SPECIAL = re.compile(r"""[\\`*_{}\[\]<>|$&#~^@"]|(?<!\w)'|'(?!\w)|(?<=-)-|(?<=\.)\.|:(?=[\w+-]+:)""")
# At the start only: lists, rules, definitions, captions and title blocks.
_LEADING_SIGN = re.compile(r"^( *)([-+:=%])(?=[- :=+\\]|$)")
_LEADING_NUMBER = re.compile(r"^( *\(?(?:\d+|[A-Za-z]|[ivxlcdm]+|[IVXLCDM]+|Table|table))([.):])(?= |$)")
_NOT_TEXT_IN_MATHS = re.compile(r"([\\_&%$#{}~^|<>])")
_NARROWEST_COLUMN = 3
"""Characters: room for the `:-:` under a centred heading."""


@dataclass(frozen=True)
class MarkdownTable(GridLayout):
    """A pipe table has one header row and no sections. Its cells are Markdown already, padded to line up."""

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
    text = _LEADING_SIGN.sub(r"\1\\\2", _escape_within_line(text))
    # Four spaces would start a block of code.
    return re.sub(r"^ +", " ", _LEADING_NUMBER.sub(r"\1\\\2", text))


def _escape_within_line(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", text)


def _markup(raw: Raw) -> str | None:
    return raw.markdown


def _upright(text: Text) -> Markup:
    r"""Text inside maths. MathJax reads no commands within `\text`, so special characters go outside it."""
    if isinstance(text, tuple):
        return Markup("".join(map(_upright, text)))
    if isinstance(text, Raw) and text.latex is not None:
        return Markup(rf"\text{{{one_line(text.latex)}}}")
    parts = enumerate(_NOT_TEXT_IN_MATHS.split(plain_text(text)))
    return Markup("".join(f"{{{maths_characters(p)}}}" if i % 2 else rf"\text{{{p}}}" for i, p in parts if p))


def _table(grid: Grid, renderer: Renderer) -> MarkdownTable:
    count = grids.column_count(grid)
    # A row of headings with a title of its own, such as "Dependent variable", becomes a row of the body.
    titled = [row for row in grid.header[:-1] if row[0] and not isinstance(row[0], Span)]
    merged = [row for row in grid.header if row not in titled]
    texts = [[_heading(rows, j) for j in range(count)] for rows in (merged, *([row] for row in titled))]
    for section in grid.sections:
        texts += [[Emphasis(section.title), *[""] * (count - 1)]] if section.title else []
        texts += [list(row.cells) for row in section.rows]
    cells = [[str(renderer.inline(text)).replace("\n", " ") for text in row] for row in texts]
    # pandoc shares out the line in proportion to these, so a section's long title must not count.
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
    """All the headings above a column, top to bottom."""
    placed = (cell for row in header for cell in grids.spans(row))
    above = [
        span.content for start, span in placed if start <= column < start + span.columns and span.content
    ]
    return tuple(part for content in above for part in (" ", content))[1:]


def _quarto_label(label: str) -> str:
    """Quarto numbers and links a table only if its label starts with "tbl-"."""
    return "tbl-" + re.sub(r"[^\w-]", "-", re.sub(r"^(tbl|tab|table)[-:]", "", label))
