"""The table that `stack_tables` makes: tables with the same columns, as panels under one header."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import pandas as pd

from hyptest._phrases import counted
from hyptest.errors import ArgumentError
from hyptest.render import Emphasis, Grid, Row, Section, Style, Text, indented, join, plain_text
from hyptest.render.grids import column_count, row_groups, spans
from hyptest.reports.phrases import and_list, grouped
from hyptest.reports.tables.columns import HeaderRow
from hyptest.reports.tables.layout import TableLayout
from hyptest.reports.tables.notes import Sentence


def stacked_layout(panels: Mapping[Text, TableLayout]) -> TableLayout:
    """Return the tables as panels under these titles, or raise an error if their columns differ."""
    _require_same_columns(panels)
    frames = []
    for title, panel in panels.items():
        frame = panel.frame.reset_index(drop=not any(panel.frame.index.names))
        inner = ", " + frame.pop("panel") if "panel" in frame else ""
        frame.insert(0, "panel", plain_text(title) + inner)
        frames.append(frame)
    sources = tuple(source for panel in panels.values() for source in panel.sources)
    first, *others = (replace(panel.style, labels={}, digits=None) for panel in panels.values())
    style = first if all(other == first for other in others) else Style()
    return TableLayout(pd.concat(frames, ignore_index=True), partial(_grid, panels), sources, style)


def _laid_out(panel: TableLayout, outer: Style) -> Grid:
    """Lay out one panel, with each sentence of its notes kept apart so that other panels can share it."""
    built = panel.build(replace(panel.style.within(outer), hides_code=True))
    grid = replace(panel, build=lambda _: built).grid(outer)
    return replace(grid, notes=tuple(filter(None, (*built.notes, *panel.notes))))


def _names_columns(row: HeaderRow, grid: Grid) -> bool:
    """Return whether a header row tells the columns apart. The dependent variable usually does not."""
    return not spans(row)[0][1].content or (row is grid.header[-1] and column_count(grid) > 2)


def _across(row: HeaderRow) -> list[Text]:
    """Return the heading that a header row has over each column."""
    return [span.content for _, span in spans(row) for _ in range(span.columns)]


def _require_same_columns(panels: Mapping[Text, TableLayout]) -> None:
    """Raise an error that says where the panels' columns first differ, if they do.

    A last column of observations is left aside: a balance table has one only if values are missing.
    """
    headings = {}
    for title, panel in panels.items():
        grid, sizes = _laid_out(panel, Style()), plain_text(panel.style.label("Observations"))
        rows = [list(map(plain_text, _across(row))) for row in grid.header if _names_columns(row, grid)]
        above = ([row[j] for row in rows if j < len(row) and row[j]] for j in range(1, column_count(grid)))
        own = [", ".join(parts) for parts in above]
        headings[repr(plain_text(title))] = own[:-1] if own[-1:] == [sizes] else own
    (first, expected), *others = headings.items()
    for title, own in others:
        if len(own) != len(expected):
            raise ArgumentError(
                f"The tables cannot be stacked: {first} has {counted(len(expected), 'column')} {expected}, "
                f"and {title} has {len(own)} {own}. Give every panel the same columns."
            )
        for number, (one, other) in enumerate(zip(expected, own, strict=True), 1):
            if one != other:
                raise ArgumentError(
                    f"The tables cannot be stacked: column {number} is headed {one!r} in {first}, but "
                    f"{other!r} in {title}. Give every panel the same headings and groups, in the same order."
                )


def _grid(panels: Mapping[Text, TableLayout], style: Style) -> Grid:
    """Lay out the header, each panel, the rows of the foot that all the panels share, and the notes."""
    grids = {title: _laid_out(panel, style) for title, panel in panels.items()}
    first = max(grids.values(), key=column_count)
    header = tuple(
        row
        for row in first.header
        if _names_columns(row, first) or all(row in grid.header for grid in grids.values())
    )
    feet = [
        [(part.title, group) for part in grid.sections if part.is_foot for group in row_groups(part)]
        for grid in grids.values()
    ]
    shared = [entry for entry in feet[0] if all(entry in foot for foot in feet)]
    foot = (
        Section(tuple(row for _, group in entries for row in group), title, is_foot=True)
        for title, entries in groupby(shared, lambda entry: entry[0])
    )
    body = (_panel(title, grid, header, shared) for title, grid in grids.items())
    notes = _shared_notes({title: grid.notes for title, grid in grids.items()})
    # The legend of the stars must come last.
    return Grid(
        header, (*body, *foot), notes=tuple(sorted(notes, key=lambda note: note == style.stars_legend()))
    )


def _panel(
    title: Text, grid: Grid, header: Sequence[HeaderRow], shared: Sequence[tuple[Text, list[Row]]]
) -> Section:
    """Return a panel as one section, with its own dependent variable if the header cannot give that."""
    rows = []
    for own in (row for row in grid.header if row not in header and not _names_columns(row, grid)):
        name, *cells = _across(own)
        if len(set(cells)) == 1:
            title = (title, f" ({plain_text(name).lower()}: ", cells[0], ")")
        else:
            rows.append(Row((name, *cells)))
    for part in grid.sections:
        groups = (group for group in row_groups(part) if not (part.is_foot and (part.title, group) in shared))
        kept = [row for group in groups for row in group]
        if part.title and kept:
            kept = [Row((Emphasis(part.title),)), replace(kept[0], continues=True), *kept[1:]]
        rows += kept
    return Section(
        tuple(replace(row, cells=(row.cells[0] and indented(row.cells[0]), *row.cells[1:])) for row in rows),
        title,
    )


def _shared_notes(notes: Mapping[Text, Sequence[Text]]) -> Iterator[Text]:
    """Yield each sentence once. Those that do not hold for every panel come last, and name their panels."""
    short = {title: plain_text(title).partition(":")[0] for title in notes}
    names = short if len(set(short.values())) == len(short) else {title: title for title in notes}
    alike = grouped(
        (note._replace(detail="") if isinstance(note, Sentence) else note, (names[title], note))
        for title, own in notes.items()
        for note in dict.fromkeys(own)
    )
    partial_notes: list[tuple[tuple[Text, ...], Text]] = []
    for pairs in alike.values():
        versions = grouped((note, name) for name, note in pairs)
        sentences = [note for note in versions if isinstance(note, Sentence)]
        if len(pairs) == len(notes) and len(versions) == 1:
            yield pairs[0][1]
        # A detail that already goes column by column would be hard to read inside another list.
        elif len(pairs) == len(notes) and not any(";" in plain_text(one.detail) for one in sentences):
            details = [(one.detail, " in ", and_list(versions[one])) for one in sentences]
            yield sentences[0]._replace(detail=join(details, "; "))
        else:
            partial_notes += [(tuple(owners), note) for note, owners in versions.items()]
    for owners, own in grouped(partial_notes).items():
        # A legend of stars has no full stop of its own.
        whole = [(note, "." * plain_text(note)[-1:].isalnum()) for note in own]
        yield (and_list(owners), ": ", join(whole, " "))
