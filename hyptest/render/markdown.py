"""Writes a document as Markdown for Quarto and pandoc."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from markupsafe import Markup

import hyptest.render.glyphs as glyphs
import hyptest.render.grids as grids
from hyptest.render.blocks import Emphasis, Formula, Grid, Number, Paragraph, Raw, Span, Text
from hyptest.render.latex import maths_characters
from hyptest.render.linebreaks import max_width, unbreakable_width, width
from hyptest.render.plain import display_width, one_line, plain_text
from hyptest.render.templating import Document, Format, GridLayout, Renderer

# Special anywhere: markup, citations, attributes, and what pandoc turns into dashes, ellipses and quotes.
_SPECIAL = re.compile(r"""[\\`*_{}\[\]<>|$&#~^@"]|(?<!\w)'|'(?!\w)|(?<=-)-|(?<=\.)\.|:(?=[\w+-]+:)""")
# Special at the start of a line: lists, rules, definitions, captions and title blocks.
_LEADING_SIGN = re.compile(r"^( *)([-+:=%])(?=[- :=+\\]|$)")
_LEADING_NUMBER = re.compile(r"^( *\(?(?:\d+|[A-Za-z]|[ivxlcdm]+|[IVXLCDM]+|Table|table))([.):])(?= |$)")
_NOT_TEXT_IN_MATHS = frozenset("\\_&%$#{}~^|<>")
_GREEK_WORD = re.compile(r"([\u0386-\u03ce]{3,})")
"""Several Greek letters together are a word of that language, and not mathematics."""
_RESPELLED = str.maketrans(
    dict.fromkeys("−‐‑", "-")
    | {"\N{EN SPACE}": "\N{NO-BREAK SPACE}", "\N{THIN SPACE}": "\N{NARROW NO-BREAK SPACE}"}
)
"""Dashes and spaces that pdflatex refuses, and the nearest ones that it accepts."""
_SCRIPT_MARKS = {"<super>": "^", "<sub>": "~"}
_NARROWEST_COLUMN = 3
"""A column has at least this many characters, to leave room for the `:-:` under a centred heading."""
_PANDOC_COLUMNS = 72
"""pandoc wraps a table's cells only if a line of its source has more characters than this."""
_MOST_LINES = 4
"""A column stays wide enough for its text to wrap to about this many lines."""
_SMALL_TYPE = 1.15
"""Small type is up to this much wider, for its size, than the estimates."""

# Widths in ems.
_GAP = 1.2
_SLIDE = 28.0
"""The line of a beamer slide, which is the shortest that pandoc sets."""
_WIDEST_PANEL = 54.0
"""Fitting a wider panel on pandoc's page would need type too small to read."""


@dataclass(frozen=True)
class MarkdownTable(GridLayout):
    """A pipe table, which has one header row and no sections. Its cells are padded Markdown already."""

    header: list[Markup]
    rows: list[list[Markup]]
    centred: list[bool]
    widths: list[int]
    least_width: int | None
    """The ems that it needs even when its text wraps, or None if it fits any page at full size."""


def to_markdown(document: Document) -> str:
    filters = {"maths": maths_characters, "upright": _upright}
    document = replace(document, standalone=True)
    renderer = Renderer(document, Format("md", escape, _markup, filters))
    cells = Renderer(document, Format("md", _escape_within_line, _markup, filters))
    blocks: list[object] = []
    for block in renderer.with_figures("png"):
        blocks += (
            _panels(grids.rectangular(block), cells, document.digits) if isinstance(block, Grid) else [block]
        )
    return renderer.render(blocks)


def escape(text: str) -> str:
    """Escape text that may begin a line, where it could also be read as a list, a rule or code."""
    text = _LEADING_SIGN.sub(r"\1\\\2", _escape_within_line(text))
    # Four spaces would start a block of code.
    return re.sub(r"^ +", " ", _LEADING_NUMBER.sub(r"\1\\\2", text))


def _escape_within_line(text: str) -> str:
    """Escape the characters that have a meaning anywhere in a line, and respell those that LaTeX lacks."""
    parts = _GREEK_WORD.split(_SPECIAL.sub(r"\\\g<0>", text.translate(_RESPELLED)))
    return "".join(part if i % 2 or part.isascii() else _typeset(part) for i, part in enumerate(parts))


def _typeset(text: str) -> str:
    """Return the text with its signs and Greek letters as mathematics, and its raised digits as scripts."""
    runs = [["", ""]]
    for character in glyphs.characters(text):
        mark, shown = "", character
        if maths := _as_maths(character):
            mark, shown = "$", f"{maths} "
        elif runs[-1][0] == "$" and character.isascii() and character.isdigit():
            mark = "$"  # pandoc does not end mathematics at a dollar sign that a digit follows.
        elif not glyphs.NATIVE.fullmatch(character):
            mark = _SCRIPT_MARKS.get(unicodedata.decomposition(character[0]).partition(" ")[0], "")
            shown = unicodedata.normalize("NFKC", character).translate(_RESPELLED) if mark else character
        if mark != runs[-1][0]:
            runs.append([mark, ""])
        runs[-1][1] += shown
    return "".join(f"{mark}{run.strip()}{mark}" if mark else run for mark, run in runs)


def _as_maths(character: str) -> str | None:
    """Return the maths-mode LaTeX for a character that pandoc's LaTeX cannot set as text, or else None."""
    is_latin = len(character) == 1 and unicodedata.name(character, "").startswith("LATIN")
    return None if is_latin or glyphs.NATIVE.fullmatch(character) else glyphs.in_maths(character)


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
    written = ""
    for is_maths, run in groupby(glyphs.characters(plain_text(text)), _is_maths):
        if is_maths:
            written += "".join(f"{{{_as_maths(one) or maths_characters(one)}}}" for one in run)
        else:
            written += rf"\text{{{''.join(run).translate(_RESPELLED)}}}"
    return Markup(written)


def _is_maths(character: str) -> bool:
    return character in _NOT_TEXT_IN_MATHS or _as_maths(character) is not None


def _panels(grid: Grid, renderer: Renderer, digits: int | None) -> Iterator[Paragraph | MarkdownTable]:
    """Yield a table as one pipe table, or as several if it is too wide for a page even in small type."""
    least = [_ems(column, digits)[1] for column in zip(*_rows(grid), strict=True)]
    panels = grids.panel_columns(grid, least, _WIDEST_PANEL)
    for columns in panels:
        panel = grids.select(grid, columns) if len(panels) > 1 else grid
        if columns is not panels[0]:
            panel = replace(panel, caption="", label=None)
            yield Paragraph("(continued)")
        yield _table(panel if columns is panels[-1] else replace(panel, notes=()), renderer, digits)


def _rows(grid: Grid) -> list[list[Text]]:
    """Flatten a table to one row of headings and then the other rows, with section titles as rows."""
    count = grids.column_count(grid)
    # A row of headings with a title of its own, such as "Dependent variable", becomes a row of the body.
    firsts = [(row, span) for row in grid.header[:-1] for start, span in grids.spans(row) if start == 0]
    titled = [row for row, span in firsts if span.content and span.columns == 1]
    merged = [row for row in grid.header if row not in titled]
    texts = [[_heading(rows, j) for j in range(count)] for rows in (merged, *([row] for row in titled))]
    for section in grid.sections:
        texts += [[Emphasis(section.title), *[""] * (count - 1)]] if section.title else []
        texts += [list(row.cells) for row in section.rows]
    return texts


def _ems(column: Sequence[Text], digits: int | None) -> tuple[float, float]:
    """Estimate a column's width if nothing wraps, and its least width. Both include the gap after it."""
    natural = max_width(column, digits)
    least = max(*(_widest_word(text, digits) for text in column), natural / _MOST_LINES)
    return natural + _GAP, least + _GAP


def _widest_word(text: Text, digits: int | None) -> float:
    """Estimate the width of the text's widest word. Markdown cannot mark where a long name may break."""
    match text:
        case tuple():
            return max((_widest_word(part, digits) for part in text), default=0.0)
        case Formula():
            return unbreakable_width(text)
        case Number():
            return width(text, digits)
    return max_width(plain_text(text, digits).split(" "))


def _table(grid: Grid, renderer: Renderer, digits: int | None) -> MarkdownTable:
    """Lay out a pipe table, with widths that let pandoc fit it on a page."""
    texts = _rows(grid)
    cells = [[str(renderer.inline(text)).replace("\n", " ") for text in row] for row in texts]
    # A section's long title may run past its column, and does not widen the others' source.
    sized = [row for row in cells if any(row[1:])] or cells
    widths = [max(_NARROWEST_COLUMN, *map(display_width, column)) for column in zip(*sized, strict=True)]
    header, *rows = [
        [Markup(cell + " " * (room - display_width(cell))) for cell, room in zip(row, widths, strict=True)]
        for row in cells
    ]
    natural, least = zip(*(_ems(column, digits) for column in zip(*texts, strict=True)), strict=True)
    longest = max(sum(len(cell) + len(" | ") for cell in row) for row in [header, *rows])
    if sum(natural) > _SLIDE or longest >= _PANDOC_COLUMNS:
        # If a line is long, pandoc wraps the cells, and shares out the page in proportion to the dashes.
        ems = [one - _GAP for one in grids.narrowed(natural, least, _SLIDE)]
        dashes = max(sum(widths), _PANDOC_COLUMNS) / (sum(ems) or 1)
        widths = [max(math.ceil(one * dashes) - len("::"), 1) for one in ems]
    return MarkdownTable(
        caption=grid.caption,
        label=_quarto_label(grid.label) if grid.label else None,
        notes=grid.notes,
        header=header,
        rows=rows,
        centred=[grids.is_centred(grid, j) for j in range(len(widths))],
        widths=widths,
        least_width=math.ceil(_SMALL_TYPE * sum(least)) if sum(least) > _SLIDE else None,
    )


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
