"""Writes a document as text for a terminal. It adds only ASCII characters, which any console can show."""

import math
import re
from collections.abc import Sequence
from itertools import islice, zip_longest

import hyptest.render.grids as grids
from hyptest.render.blocks import (
    Block,
    Bullets,
    Callout,
    Facts,
    Figure,
    Grid,
    Heading,
    Number,
    Paragraph,
    Text,
)
from hyptest.render.numerals import numeral
from hyptest.render.plain import display_width, plain_halves, plain_text, wrap

_WIDTH = 88
_TABLE_WIDTH = 100
_GAP = 2
_NARROWEST_TEXT = 24
_WIDEST_FACT_LABEL = _WIDTH // 3
"""A longer label wraps, to leave the line to its value."""
_SIGNS = {"−": "-", "–": "-", "×": "x", "²": "^2", "³": "^3", "←": "<-", "±": "+/-"}
_ASCII = _SIGNS | {"Gouriéroux": "Gourieroux", "M. Ø.": "M. O."}
"""The signs and authors' names that hyptest itself writes, as any Windows code page can encode them."""
_NOT_ASCII = re.compile("|".join(map(re.escape, _ASCII)))


def to_terminal(blocks: Sequence[Block], title: Text, digits: int | None, *, compact: bool = False) -> str:
    """Return the title and the blocks as plain text, with a blank line between blocks.

    If `compact`, tables have no outer rules, and the lines under a heading or a callout follow it at once.
    """
    pieces = [_underlined(_text(title, digits), "=")] if title else []
    for previous, block in zip([None, *blocks], blocks, strict=False):
        if not (compact and isinstance(block, Paragraph | Bullets) and not isinstance(previous, Grid | None)):
            pieces.append([])
        pieces[-1] += _lines(block, digits, compact)
    text = "\n\n".join("\n".join(line.rstrip() for line in lines) for lines in pieces if lines)
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{EN SPACE}", " ")


def _text(text: Text, digits: int | None) -> str:
    """Return inline text as a terminal shows it."""
    return _NOT_ASCII.sub(lambda match: _ASCII[match[0]], plain_text(text, digits))


def _lines(block: Block, digits: int | None, compact: bool = False) -> list[str]:
    """Return the lines of one block."""
    match block:
        case Heading():
            return _underlined(_text(block.content, digits), "=" if block.level == 1 else "-")
        case Paragraph():
            return wrap(_text(block.content, digits), _WIDTH)
        case Callout():
            return [f"| {line}" for line in wrap(_text(block.content, digits), _WIDTH - 2)]
        case Bullets():
            return [line for item in block.items for line in _hanging("- ", _text(item, digits))]
        case Facts():
            return _facts([(_text(key, digits), _text(text, digits)) for key, text in block.pairs])
        case Grid():
            return _table(grids.rectangular(block), digits, compact)
        case Figure():
            return [line for paragraph in block.placeholder for line in _lines(paragraph, digits)]


def _underlined(text: str, rule: str) -> list[str]:
    """Return a heading's lines, followed by a line of the character `rule`."""
    lines = wrap(text, _WIDTH)
    return [*lines, rule * max(map(display_width, lines))]


def _hanging(lead: str, text: str) -> list[str]:
    """Return the text wrapped after `lead`, with its later lines indented to match."""
    indent = display_width(lead)
    first, *others = wrap(text, _WIDTH - indent)
    return [lead + first, *(" " * indent + line for line in others)]


def _facts(pairs: list[tuple[str, str]]) -> list[str]:
    """Return the lines of a list of labels and values, in two columns."""
    width = min(max((display_width(key) for key, _ in pairs), default=0), _WIDEST_FACT_LABEL)
    widths = [width, _WIDTH - width - _GAP]
    return [line for key, text in pairs for line in _side_by_side([[key], [text]], widths, [False, False])]


def _side_by_side(
    cells: Sequence[Sequence[str]],
    widths: Sequence[int],
    centred: Sequence[bool],
    *,
    align_bottom: bool = False,
) -> list[str]:
    """Return the lines of one table row, whose cells are each a list of texts wrapped to its width.

    With `align_bottom`, short cells end on the last line, as headings do.
    """
    columns = [
        [_padded(line, width, centre) for text in stack for line in wrap(text, max(width, 1))]
        for stack, width, centre in zip(cells, widths, centred, strict=True)
    ]
    if align_bottom:
        height = max(map(len, columns))
        columns = [[""] * (height - len(lines)) + lines for lines in columns]
    return [
        (" " * _GAP).join(part or " " * width for part, width in zip(parts, widths, strict=True))
        for parts in zip_longest(*columns, fillvalue="")
    ]


def _padded(text: str, width: int, centre: bool) -> str:
    """Return the text padded with spaces to `width`, centred or flush left."""
    spare = width - display_width(text)
    left = (spare + 1) // 2 if centre else 0
    return " " * left + text + " " * (spare - left)


def _table(grid: Grid, digits: int | None, compact: bool) -> list[str]:
    """Return the lines of a table: its caption, each panel, and its notes."""
    widths = _widths(grid, digits)
    lines = wrap(_text(grid.caption, digits), _WIDTH) if grid.caption else []
    panels = grids.panel_columns(grid, [width + _GAP for width in widths], _TABLE_WIDTH + _GAP)
    for number, chosen in enumerate(panels):
        lines += ["", "(continued)"] if number else []
        ruled = _panel(grids.select(grid, chosen), [widths[j] for j in chosen], digits)
        lines += ruled[1:-1] if compact else ruled
    return lines + [line for note in grid.notes for line in wrap(_text(note, digits), _WIDTH)]


def _aligned(grid: Grid, column: int, digits: int | None) -> list[str]:
    """Return a column's cells as text, with its numbers padded to line up on the decimal point."""
    halves = {number: plain_halves(numeral(number, digits)) for number in grids.aligned_numbers(grid, column)}
    left = max((len(before) for before, _ in halves.values()), default=0)
    right = max((display_width(after) for _, after in halves.values()), default=0)
    return [
        halves[cell][0].rjust(left) + _padded(halves[cell][1], right, False)
        if isinstance(cell, Number) and cell in halves
        else _text(cell, digits)
        for cell in grids.body_cells(grid, column)
    ]


def _widths(grid: Grid, digits: int | None) -> list[int]:
    """Return each column's natural width, or less where headings and text must wrap to fit."""
    widths, floors = [], []
    for j in range(grids.column_count(grid)):
        cells = _aligned(grid, j, digits)
        headings = [_text(cell, digits) for cell in grids.header_cells(grid, j)]
        body = max(map(display_width, cells), default=0)
        words = [display_width(word) for heading in headings for word in heading.split()]
        pairs = zip(cells, grids.body_cells(grid, j), strict=True)
        numbers = [display_width(text) for text, cell in pairs if isinstance(cell, Number)]
        widths.append(max([1, body, *map(display_width, headings)]))
        floors.append(max([1, min(max([body, *words]), _NARROWEST_TEXT), *numbers]))
    fitted = [int(width) for width in grids.narrowed(widths, floors, _WIDTH - _GAP * (len(widths) - 1))]
    for start, span in grids.header_spans(grid):
        if span.columns == 1:
            continue
        wanted = min(display_width(_text(span.content, digits)), _NARROWEST_TEXT)
        extra = math.ceil(max(wanted - _spanned(fitted, start, span.columns), 0) / span.columns)
        for j in range(start, start + span.columns):
            fitted[j] += extra
    return fitted


def _spanned(widths: Sequence[int], start: int, columns: int) -> int:
    """Return the width of several adjacent columns, including the gaps between them."""
    return sum(widths[start : start + columns]) + _GAP * (columns - 1)


def _panel(grid: Grid, widths: list[int], digits: int | None) -> list[str]:
    """Return the lines of one panel of a table, with its horizontal rules."""
    centred = [grids.is_centred(grid, j) for j in range(len(widths))]
    rule = "-" * _spanned(widths, 0, len(widths))
    lines = [rule, *_header(grid, widths, centred, digits), rule] if grid.header else [rule]
    rows = zip(*(_aligned(grid, j, digits) for j in range(len(widths))), strict=True)
    for section in grid.sections:
        lines += wrap(_text(section.title, digits), _WIDTH) if section.title else []
        for group in grids.row_groups(section):
            heading, *stacks = zip(*islice(rows, len(group)), strict=True)
            lines += _side_by_side([heading[:1], *stacks], widths, centred)
        lines.append(rule)
    return lines


def _header(grid: Grid, widths: list[int], centred: list[bool], digits: int | None) -> list[str]:
    """Return the lines of a table's header, with a rule under each heading that groups columns."""
    lines = []
    for number, row in enumerate(grid.header, 1):
        placed = grids.spans(row)
        texts = [[_text(span.content, digits)] for _, span in placed]
        rooms = [_spanned(widths, start, span.columns) for start, span in placed]
        spanning = [
            bool(span.content) and (span.columns > 1 or (start > 0 and len(row) < len(widths)))
            for start, span in placed
        ]
        centres = [centred[start] or span.columns > 1 for start, span in placed]
        lines += _side_by_side(texts, rooms, centres, align_bottom=True)
        if any(spanning) and number < len(grid.header):
            rules = [["-" * room * ruled] for room, ruled in zip(rooms, spanning, strict=True)]
            lines += _side_by_side(rules, rooms, centres)
    return lines
