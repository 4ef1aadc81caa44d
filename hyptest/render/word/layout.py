"""Fit a table to the page: text wraps, then the type shrinks, then the table is cut into panels."""

import math
from dataclasses import dataclass
from statistics import median_low

import hyptest.render.grids as grids
from hyptest.render.blocks import Grid, Number, Text
from hyptest.render.linebreaks import unbreakable_width, width
from hyptest.render.numerals import numeral
from hyptest.render.word.page import LINE, TABLE_SIZE
from hyptest.render.word.runs import before_point, runs_of

# Widths are in ems, unless stated.
PADDING = 0.35
"""On each side of a cell."""
_SMALLEST_SIZE = 8.0
"""Points."""
_NARROWEST_TEXT, _NARROWEST_HEADING = 11.0, 5.0
"""Anything shorter stays on one line."""
_WIDEST_FLOOR = 22.0
"""Word breaks a word that is longer, so that two such columns still fit a line."""
_MOST_HEADING_LINES = 3
_USUAL_GAP, _WIDEST_GAP = 1.0, 5.0
"""Added to each column where there is room, and at most where notes or spanning headings need more."""
_NOTES_LINES = 3
"""A narrow table spreads out until its notes take about this many lines."""
_SCRIPT = 0.7


@dataclass(frozen=True)
class WordColumn:
    width: float
    """Points, with the padding."""
    centred: bool
    aligned: set[Number]
    point: float
    """Points from the start of the text to the decimal point."""
    shift: float
    """Points of indent on the right that centre words on the usual number, not on the room for stars."""


@dataclass(frozen=True)
class WordPanel:
    grid: Grid
    columns: list[WordColumn]
    size: float
    """Of the type, in points."""

    @property
    def width(self) -> float:
        return sum(column.width for column in self.columns)


def panels_of(grid: Grid, digits: int | None) -> list[WordPanel]:
    grid = grids.rectangular(grid)
    natural, floors = zip(*(_needs(grid, j, digits) for j in range(grids.column_count(grid))), strict=True)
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
            WordPanel(part, [_column(part, j, w, size, digits) for j, w in enumerate(widths)], size)
        )
    return panels


def _needs(grid: Grid, j: int, digits: int | None) -> tuple[float, float]:
    """The column's width if nothing wraps, and its least."""
    aligned, headings = grids.aligned_numbers(grid, j), grids.header_cells(grid, j)
    texts = [cell for cell in grids.body_cells(grid, j) if not (isinstance(cell, Number) and cell in aligned)]
    numbers = sum(_around_point(aligned, digits))
    body = max((width(cell, digits) for cell in texts), default=0.0)
    heading = max((width(cell, digits) for cell in headings), default=0.0)
    word = max((unbreakable_width(cell, digits) for cell in texts + headings), default=0.0)
    floor = max(
        word, min(body, _NARROWEST_TEXT), min(heading, _NARROWEST_HEADING), heading / _MOST_HEADING_LINES
    )
    floor = max(numbers, min(floor, _WIDEST_FLOOR))
    return max(floor, body, heading) + 2 * PADDING, floor + 2 * PADDING


def _halves(number: Number, digits: int | None) -> tuple[float, float]:
    left = width(before_point(numeral(number, digits)))
    whole = sum(width(run.text) * (_SCRIPT if run.script else 1) for run in runs_of(number, digits))
    return left, whole - left


def _around_point(numbers: set[Number], digits: int | None) -> tuple[float, float]:
    halves = [_halves(number, digits) for number in numbers] or [(0.0, 0.0)]
    return max(left for left, _ in halves), max(right for _, right in halves)


def _spread(grid: Grid, widths: list[float], room: float, digits: int | None) -> list[float]:
    count = len(widths)
    lines: list[Text] = [grid.caption, *(section.title for section in grid.sections)]
    wanted = max(width(grid.notes, digits) / _NOTES_LINES, *(width(line, digits) for line in lines))
    gaps = [_USUAL_GAP, (wanted - sum(widths)) / count]
    for start, span in (cell for row in grid.header for cell in grids.spans(row)):
        lacking = width(span.content, digits) + 2 * PADDING - sum(widths[start : start + span.columns])
        gaps.append(lacking / span.columns)
    gap = min(max(gaps), _WIDEST_GAP, (room - sum(widths)) / count)
    return [own + gap for own in widths]


def _column(grid: Grid, j: int, ems: float, size: float, digits: int | None) -> WordColumn:
    aligned, inside = grids.aligned_numbers(grid, j), ems - 2 * PADDING
    left, right = _around_point(aligned, digits)
    point, shift = inside / 2, 0.0
    if aligned:
        # The usual number's digits are centred under the heading, as far as the longest leave room.
        shown = [numeral(number, digits) for number in aligned]
        offset = median_low((width(one.whole) - width(one.fraction)) / 2 for one in shown)
        point = min(max(inside / 2 + offset, left), inside - right)
        words = [*grids.header_cells(grid, j), *grids.body_cells(grid, j)]
        longest = max((width(word, digits) for word in words if word not in aligned), default=0.0)
        shift = max(min(inside - 2 * (point - offset), inside - longest), 0.0)
    return WordColumn(ems * size, grids.is_centred(grid, j), aligned, point * size, shift * size)
