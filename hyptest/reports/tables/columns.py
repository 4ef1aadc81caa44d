"""The columns of a table of models, and the headings over them.

A model usually takes one printed column, but a system of equations can take one for each equation. A model's
`head` is its heading, such as "(1)" or "OLS", and also its key in every mapping.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from hyptest._names import outside_brackets, term_key
from hyptest.errors import ArgumentError
from hyptest.models.estimation import Estimation
from hyptest.render import Row, Section, Span, Style, Text, plain_text
from hyptest.reports.tables.layout import TableOptions

# The fit in each column, by heading.
Columns = Mapping[Text, Estimation]
HeaderRow = tuple[Text | Span, ...]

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

    def check(self, options: TableOptions) -> None:
        """Raise if the user's rows or groups do not fit the columns, now and not when the table is
        printed.
        """
        self._group_names(options.groups)
        for heading, cells in options.rows.items():
            self.own_row(heading, cells)

    def place_of(self, head: Text, equation: str | None = None) -> PrintedColumn:
        """Return the printed column of a model's equation, or the model's first column if there is none."""
        own = [place for place in self.places if place.head == head]
        return next((place for place in own if place.equation == equation), own[0])

    def spread(self, section: Section) -> Section:
        """Convert a section with a cell for each model to one with a cell for each printed column."""
        return replace(section, rows=tuple(map(self._spread_row, section.rows)))

    def _spread_row(self, row: Row) -> Row:
        """Put each model's cell in the model's first printed column, and leave its other columns blank."""
        cells = dict(zip(map(self.place_of, self.columns), row.cells[1:], strict=True))
        return replace(row, cells=(row.cells[0], *(cells.get(place, "") for place in self.places)))

    def own_row(self, heading: Text, cells: Sequence[Text]) -> Row:
        """Return a row from cells that are given either for each printed column or for each model."""
        if len(cells) == len(self.places):
            return Row((heading, *cells))
        if len(cells) == len(self.columns):
            return self._spread_row(Row((heading, *cells)))
        raise ArgumentError(
            f"rows= needs an entry for each column, and {plain_text(heading)!r} has {len(cells)} for "
            f'{len(self.places)}. Write "" for an empty cell.'
        )

    def header(self, groups: Mapping[Text, Sequence[Text]], style: Style) -> tuple[HeaderRow, ...]:
        """Return the header rows: groups, dependent variables, models and equations.

        A row that would repeat another is left out.
        """
        heads = [place.head for place in self.places]
        responses = [_dependent_variable(self.columns[head]) for head in heads]
        labels = [style.label(response) for response in responses]
        rows: list[HeaderRow] = []
        if groups:
            names = self._group_names(groups)
            rows.append(("", *_spans(names, names)))
        if self.is_split:
            if list(self.columns) != [_DEFAULT_HEADING]:
                rows.append(("", *_spans(heads, heads)))
            names = [style.label(place.equation) if place.equation else "" for place in self.places]
            return (*rows, ("", *(name or label for name, label in zip(names, labels, strict=True))))
        if all(head in names for head, *names in zip(heads, responses, labels, strict=True)):
            return (*rows, ("Dependent variable", *labels))
        if heads == [_DEFAULT_HEADING] and any(responses):
            return (*rows, ("Dependent variable", *labels))
        if any(responses):
            spans = _spans(labels, list(map(term_key, responses)))
            # The wider headings go on top.
            rows.insert(0 if len(spans) == 1 else len(rows), ("Dependent variable", *spans))
        return (*rows, ("", *heads))

    def _group_names(self, groups: Mapping[Text, Sequence[Text]]) -> list[Text]:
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
        """Return the indices of the printed columns of the model, or else of the equation, with this name."""
        found = [index for index, place in enumerate(self.places) if member == place.head]
        found = found or [index for index, place in enumerate(self.places) if member == place.equation]
        if not found:
            known = ", ".join(repr(plain_text(head)) for head in self.columns)
            raise ArgumentError(f"groups= has {plain_text(member)!r}, which is no column. They are {known}.")
        return found


def _spans(texts: Sequence[Text], keys: Sequence[Hashable]) -> list[Span]:
    """Return one spanning heading for each run of adjacent columns that have the same key."""
    runs = [list(run) for _, run in groupby(zip(keys, texts, strict=True), lambda pair: pair[0])]
    return [Span(run[0][1], len(run)) for run in runs]


def _dependent_variable(estimation: Estimation) -> str:
    """Return the name of a fit's dependent variable, or "" for a system, which has several."""
    is_system = any(parameter.equation for parameter in estimation.namespace.parameters)
    response = estimation.description.response
    # A fit that is derived from a system has no equations, but still lists all its dependent variables.
    return "" if is_system or any(outside_brackets(response, ", ")) else response
