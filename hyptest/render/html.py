"""Writes a document as HTML that needs no other file."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import markupsafe

import hyptest.render.grids as grids
from hyptest.render.blocks import Block, Figure, Grid, Number, Section, Span, Text
from hyptest.render.figures import to_svg
from hyptest.render.linebreaks import max_width, width
from hyptest.render.numerals import PrintedNumber, numeral
from hyptest.render.plain import plain_text
from hyptest.render.templating import Document, Format, GridLayout, Renderer

_LONGEST_UNWRAPPED = 7.0
"""A column whose text is no wider than this many ems never wraps."""
_WRAP_AT = 14.0
"""Text wider than this many ems may wrap."""
_WIDE_FONT = 1.2
"""Screen fonts run up to this much wider than the estimates, which are for print."""

# Estimated widths, in ems.
_DIGIT = 0.56
_CELL_PADDING = 1.2

# Estimated widths, in digits.
_EM = 1.9
_POINT_SHORTFALL = 0.5
"""The decimal point is narrower than a digit by this much."""
_TIMES_TEN = 3.5
_EXPONENT_DIGIT = 0.8
_BRACKET = 0.7
_STARS_EM = 1.6


@dataclass(frozen=True)
class HtmlColumn:
    """The layout of one column, as the table's template receives it."""

    template_kind: ClassVar[str] = "column"
    centred: bool
    least: float | None
    """The least width in ems that its text may wrap to, or None if it is too short to wrap."""
    padding: dict[Number, str]
    """For each aligned number, the hidden characters that bring its decimal point into line."""
    width: float
    """The width of the aligned numbers, in digits."""


@dataclass(frozen=True)
class HtmlTable(GridLayout):
    """A table as the HTML template receives it."""

    header: tuple[tuple[Text | Span, ...], ...]
    sections: tuple[Section, ...]
    columns: list[HtmlColumn]
    width: int
    """Its estimated width in ems, from which the stylesheet chooses the type size for printing."""


@dataclass(frozen=True)
class Drawing:
    """A figure as the HTML template receives it."""

    caption: Text
    svg: markupsafe.Markup


@dataclass(frozen=True)
class _FoldedBlocks:
    """Folded details as the HTML template receives them."""

    template_kind: ClassVar[str] = "folded"
    content: Text
    blocks: list[Block | HtmlTable | Drawing]


def to_html(document: Document) -> str:
    """Return the document as HTML, with its figures as inline SVG."""
    numbers = count(1)

    def prepared(block: Block) -> Block | HtmlTable | Drawing:
        """Return a block in the form that the templates receive."""
        if isinstance(block, Figure):
            return Drawing(block.caption, markupsafe.Markup(to_svg(block, next(numbers))))
        return _table(block, document.digits) if isinstance(block, Grid) else block

    folded = [_FoldedBlocks(each.content, list(map(prepared, each.blocks))) for each in document.folded()]
    blocks = [*map(prepared, document.blocks), *folded]
    filters = {"spans": grids.spans, "row_groups": grids.row_groups}
    return Renderer(document, Format("html", markupsafe.escape, lambda raw: raw.html, filters)).render(blocks)


def _table(grid: Grid, digits: int | None) -> HtmlTable:
    """Lay out a table for the HTML template."""
    grid = grids.rectangular(grid)
    columns = [_column(grid, j, digits) for j in range(grids.column_count(grid))]
    label = re.sub(r"[^\w:.-]", "-", grid.label) if grid.label else None
    ems = sum(_least_width(grid, j, column, digits) for j, column in enumerate(columns))
    return HtmlTable(grid.caption, label, grid.notes, grid.header, grid.sections, columns, math.ceil(ems))


def _least_width(grid: Grid, j: int, column: HtmlColumn, digits: int | None) -> float:
    """Estimate the width in ems that column `j` needs when its text wraps."""
    cells = [min(width(cell, digits), _WRAP_AT) for cell in grids.body_cells(grid, j)]
    words = [width(word) for cell in grids.header_cells(grid, j) for word in plain_text(cell).split()]
    return max(_DIGIT * column.width, *cells, *words, 0) + _CELL_PADDING


def _column(grid: Grid, column: int, digits: int | None) -> HtmlColumn:
    """Lay out one column: its alignment, its wrapping, and the padding of its numbers."""
    numerals = {number: numeral(number, digits) for number in grids.aligned_numbers(grid, column)}
    lefts = {number: Counter(_left_shapes(shown)) for number, shown in numerals.items()}
    widest: Counter[str] = Counter()
    for left in lefts.values():
        widest |= left
    left_width = _EM * width("".join(sorted(widest.elements())))
    texts = [cell for cell in grids.body_cells(grid, column) if not isinstance(cell, Number)]
    longest = max_width(texts, digits)
    return HtmlColumn(
        centred=grids.is_centred(grid, column),
        least=round(min(_WIDE_FONT * longest, _WRAP_AT), 1) if longest > _LONGEST_UNWRAPPED else None,
        padding={number: "".join(sorted((widest - left).elements())) for number, left in lefts.items()},
        width=round(left_width + max(map(_right_width, numerals.values()), default=0), 1),
    )


def _left_shapes(shown: PrintedNumber) -> str:
    """Return text as wide as what precedes the decimal point, with 0 for each digit and − for each sign."""
    signs = "(" * len(shown.opening) + "−" * (shown.below + shown.negative)
    return signs + re.sub(r"\d", "0", shown.whole or "–")


def _right_width(shown: PrintedNumber) -> float:
    """Estimate the width in digits of a number's decimal point and all that follows it."""
    power = 0 if shown.exponent is None else _TIMES_TEN + _EXPONENT_DIGIT * len(str(shown.exponent))
    fraction = max(len(shown.fraction) - _POINT_SHORTFALL, 0)
    return fraction + power + _BRACKET * len(shown.closing) + _STARS_EM * width(shown.stars)
