"""The columns of a table of models, and the headings over them.

A model usually takes one printed column, but a system of equations can take one for each equation. A model's
`head` is its heading, such as "(1)" or "OLS", and also its key in every mapping.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TypeVar

from hyptest._names import outside_brackets, term_key
from hyptest.errors import ArgumentError
from hyptest.models.estimation import Estimation
from hyptest.render import Grid, Row, Section, Span, Style, Text, join, plain_text
from hyptest.render.grids import row_groups
from hyptest.reports.tables.estimates import stacked_rows
from hyptest.reports.tables.layout import TableOptions

# The fit in each column, by heading.
Columns = Mapping[Text, Estimation]
HeaderRow = tuple[Text | Span, ...]

Entry = TypeVar("Entry")

_DEFAULT_HEADING = "(1)"


@dataclass(frozen=True)
class PrintedColumn:
    """One printed column: a whole model, or one of its equations."""

    head: Text
    equation: str | None = None


@dataclass(frozen=True)
class PrintedColumns:
    """The models of a table, and the printed columns that they take."""

    columns: Columns
    places: Sequence[PrintedColumn]
    headers: Sequence[Text] = ()
    """The user's heading over each printed column, if `headers=` was given."""
    noun: str = "column"
    """What the notes call a model: "row" in a transposed table."""

    @classmethod
    def of(cls, columns: Columns, equations: Mapping[Text, Sequence[str]] | None = None) -> "PrintedColumns":
        """Return one printed column for each model, or one for each of its `equations` if it has any."""
        places: list[PrintedColumn] = []
        for head in columns:
            places += [PrintedColumn(head, name) for name in (equations or {}).get(head, ())] or [
                PrintedColumn(head)
            ]
        return cls(columns, places)

    @property
    def is_split(self) -> bool:
        """Whether some model has a column for each of its equations."""
        return any(place.equation for place in self.places)

    def with_options(self, options: TableOptions) -> "PrintedColumns":
        """Return the columns with the user's headers. Raise now if those, the rows or groups do not fit."""
        for heading, cells in options.rows.items():
            if cells:
                self.by_place(cells, None, f"rows= ({plain_text(heading)!r})")
        headers: list[Text] = []
        for one in self.by_place(options.headers, None, "headers=") if options.headers else ():
            headers.append(headers[-1] if one is None else one)
        places = replace(self, headers=headers, noun="row" if options.transpose else "column")
        places.group_names(options.groups)
        return places

    def place_of(self, head: Text, equation: str | None = None) -> PrintedColumn:
        """Return the printed column of a model's equation, or the model's first column if there is none."""
        own = [place for place in self.places if place.head == head]
        return next((place for place in own if place.equation == equation), own[0])

    def spread(self, section: Section) -> Section:
        """Convert a section with a cell for each model to one with a cell for each printed column."""
        rows = (replace(row, cells=(row.cells[0], *self.by_place(row.cells[1:], ""))) for row in section.rows)
        return replace(section, rows=tuple(rows))

    def by_place(self, entries: Sequence[Entry], blank: Entry, subject: str = "") -> list[Entry]:
        """Return an entry for each printed column. One for a whole model goes in its first column."""
        if len(entries) == len(self.places):
            return list(entries)
        if len(entries) != len(self.columns):
            raise ArgumentError(
                f"{subject} needs an entry for each column, and has {len(entries)} for {len(self.places)}. "
                'Write "" for an empty cell.'
            )
        found = dict(zip(map(self.place_of, self.columns), entries, strict=True))
        return [found.get(place, blank) for place in self.places]

    def header(self, groups: Mapping[Text, Sequence[Text]], style: Style) -> tuple[HeaderRow, ...]:
        """Return the header rows: groups, dependent variables, models and equations.

        A row that would repeat another is left out.
        """
        heads = [place.head for place in self.places]
        responses = [_dependent_variable(self.columns[head]) for head in heads]
        labels = [style.label(response) for response in responses]
        rows: list[HeaderRow] = []
        if groups:
            names = self.group_names(groups)
            rows.append(("", *_spans(names, names)))
        if self.headers:
            # Headers that repeat are printed over each model, and span only the equations of one.
            rows.append(("", *_spans(self.headers, list(zip(self.headers, heads, strict=True)))))
        if self.is_split:
            if list(self.columns) != [_DEFAULT_HEADING]:
                rows.append(("", *_spans(heads, heads)))
            names = [style.label(place.equation) if place.equation else "" for place in self.places]
            return (*rows, ("", *(name or label for name, label in zip(names, labels, strict=True))))
        are_responses = all(head in names for head, *names in zip(heads, responses, labels, strict=True))
        if are_responses or (heads == [_DEFAULT_HEADING] and any(responses) and not self.headers):
            return (*rows, ("Dependent variable", *labels))
        if any(responses):
            spans = _spans(labels, list(map(term_key, responses)))
            # The wider headings go on top.
            rows.insert(0 if len(spans) == 1 else int(bool(groups)), ("Dependent variable", *spans))
        return (*rows, ("", *heads))

    def arranged(self, grid: Grid, options: TableOptions, style: Style) -> Grid:
        """Return the table as it is, or with a row for each model if the user asked for `transpose`."""
        if not options.transpose:
            return grid
        titles: list[Text] = []
        entries: list[tuple[Text, list[Row]]] = []
        for section in grid.sections:
            lead: Text = ""
            for group in row_groups(section):
                heading, lead = _unindented(group[0].cells[0]), lead if group[0].continues else ""
                if not any(group[0].cells[1:]):  # This row only heads those that continue it.
                    lead = heading
                    continue
                titles.append(section.title)
                entries.append(((lead, ": ", heading) if lead else heading, group))
        responses = [_dependent_variable(self.columns[place.head]) for place in self.places]
        names = [self._row_name(index, response, style) for index, response in enumerate(responses)]
        labels = [style.label(response) for response in responses]
        header: list[HeaderRow] = [("", *_spans(titles, titles))] if any(titles) else []
        if len(set(map(term_key, responses))) > 1 and names != labels:
            entries.insert(0, ("Dependent variable", [Row(("", *labels))]))
            header = [("", *row) for row in header]
        elif responses[0] and names != labels:
            header.insert(0, ("Dependent variable", Span(labels[0], len(entries))))
        sections = []
        for title, run in groupby(enumerate(self.group_names(options.groups)), lambda pair: pair[1]):
            rows = []
            for index, _ in run:
                rows += stacked_rows(
                    names[index], [[row.cells[index + 1] for row in own] for _, own in entries]
                )
            sections.append(Section(tuple(rows), title))
        return replace(grid, header=(*header, ("", *(name for name, _ in entries))), sections=tuple(sections))

    def _row_name(self, index: int, response: str, style: Style) -> Text:
        """Return the heading of a printed column once it has become a row, such as "(1) OLS"."""
        place = self.places[index]
        head = style.label(response) if place.head == response else place.head
        is_alone = self.is_split and list(self.columns) == [_DEFAULT_HEADING]
        name = join(list(filter(None, ["" if is_alone else head, *self.headers[index : index + 1]])), " ")
        return join(list(filter(None, [name, style.label(place.equation or "")])), ": ")

    def group_names(self, groups: Mapping[Text, Sequence[Text]]) -> list[Text]:
        """Return the name of the group over each printed column, or "" where there is none."""
        names: list[Text] = [""] * len(self.places)
        for name, members in groups.items():
            covered = sorted({index for member in members for index in self._columns_named(member)})
            if not covered or covered[-1] - covered[0] >= len(covered) or any(names[i] for i in covered):
                raise ArgumentError(
                    f"The group {plain_text(name)!r} needs columns that stand next to each other and are "
                    "in no other group. Reorder the models, or change groups=."
                )
            for index in covered:
                names[index] = name
        return names

    def _columns_named(self, member: Text) -> list[int]:
        """Return the indices of the printed columns of the model, equation or header with this name."""
        found = [index for index, place in enumerate(self.places) if member == place.head]
        found = found or [index for index, place in enumerate(self.places) if member == place.equation]
        found = found or [index for index, header in enumerate(self.headers) if member == header]
        if not found:
            known = ", ".join(repr(plain_text(head)) for head in self.columns)
            raise ArgumentError(f"groups= has {plain_text(member)!r}, which is no column. They are {known}.")
        return found


def _spans(texts: Sequence[Text], keys: Sequence[Hashable]) -> list[Span]:
    """Return one spanning heading for each run of adjacent columns that have the same key."""
    runs = [list(run) for _, run in groupby(zip(keys, texts, strict=True), lambda pair: pair[0])]
    return [Span(run[0][1], len(run)) for run in runs]


def _unindented(heading: Text) -> Text:
    if isinstance(heading, tuple) and heading and plain_text(heading[0]).isspace():
        return heading[1:]
    return heading


def _dependent_variable(estimation: Estimation) -> str:
    """Return the name of a fit's dependent variable, or "" for a system, which has several."""
    is_system = any(parameter.equation for parameter in estimation.namespace.parameters)
    response = estimation.description.response
    # A fit that is derived from a system has no equations, but still lists all its dependent variables.
    return "" if is_system or any(outside_brackets(response, ", ")) else response
