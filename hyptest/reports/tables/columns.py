"""The columns of a table of models, and the headings over them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from hyptest._names import outside_brackets, term_key
from hyptest.errors import ArgumentError
from hyptest.models.estimation import Estimation
from hyptest.render import Row, Section, Span, Style, Text, plain_text
from hyptest.reports.tables.layout import TableOptions

Columns = Mapping[Text, Estimation]
HeaderRow = tuple[Text | Span, ...]

_ONLY_MODEL = "(1)"


@dataclass(frozen=True)
class PrintedColumn:
    """A printed column: a model, or one of its equations."""

    head: Text
    equation: str | None = None


@dataclass(frozen=True)
class PrintedColumns:
    columns: Columns
    places: Sequence[PrintedColumn]

    @classmethod
    def of(cls, columns: Columns, equations: Mapping[Text, Sequence[str]] | None = None) -> "PrintedColumns":
        """The models that have `equations` take a column for each."""
        places: list[PrintedColumn] = []
        for head in columns:
            places += [PrintedColumn(head, name) for name in (equations or {}).get(head, ())] or [
                PrintedColumn(head)
            ]
        return cls(columns, places)

    @property
    def is_split(self) -> bool:
        return any(place.equation for place in self.places)

    def check(self, options: TableOptions) -> None:
        """So that rows and groups that do not fit fail when the table is made, and not when it prints."""
        self._group_names(options.groups)
        for heading, cells in options.rows.items():
            self.own_row(heading, cells)

    def place_of(self, head: Text, equation: str | None = None) -> PrintedColumn:
        """What belongs to no one equation stands in the model's first column."""
        own = [place for place in self.places if place.head == head]
        return next((place for place in own if place.equation == equation), own[0])

    def spread(self, section: Section) -> Section:
        """From a cell for each model to one for each printed column."""
        return replace(section, rows=tuple(map(self._spread, section.rows)))

    def _spread(self, row: Row) -> Row:
        cells = dict(zip(map(self.place_of, self.columns), row.cells[1:], strict=True))
        return replace(row, cells=(row.cells[0], *(cells.get(place, "") for place in self.places)))

    def own_row(self, heading: Text, cells: Sequence[Text]) -> Row:
        if len(cells) == len(self.places):
            return Row((heading, *cells))
        if len(cells) == len(self.columns):
            return self._spread(Row((heading, *cells)))
        raise ArgumentError(
            f"rows= needs an entry for each column, and {plain_text(heading)!r} has {len(cells)} for "
            f'{len(self.places)}. Write "" for an empty cell.'
        )

    def header(self, groups: Mapping[Text, Sequence[Text]], style: Style) -> tuple[HeaderRow, ...]:
        """Groups, responses, models and equations, leaving out any row that would say nothing new."""
        heads = [place.head for place in self.places]
        responses = [_response(self.columns[head]) for head in heads]
        labels = [style.label(response) for response in responses]
        rows: list[HeaderRow] = []
        if groups:
            names = self._group_names(groups)
            rows.append(("", *_spans(names, names)))
        if self.is_split:
            if list(self.columns) != [_ONLY_MODEL]:
                rows.append(("", *_spans(heads, heads)))
            names = [style.label(place.equation) if place.equation else "" for place in self.places]
            return (*rows, ("", *(name or label for name, label in zip(names, labels, strict=True))))
        if all(head in names for head, *names in zip(heads, responses, labels, strict=True)):
            return (*rows, ("Dependent variable", *labels))
        if heads == [_ONLY_MODEL] and any(responses):
            return (*rows, ("Dependent variable", *labels))
        if any(responses):
            spans = _spans(labels, list(map(term_key, responses)))
            # The wider headings go on top.
            rows.insert(0 if len(spans) == 1 else len(rows), ("Dependent variable", *spans))
        return (*rows, ("", *heads))

    def _group_names(self, groups: Mapping[Text, Sequence[Text]]) -> list[Text]:
        names: list[Text] = [""] * len(self.places)
        for name, members in groups.items():
            covered = sorted({index for member in members for index in self._matching(member)})
            if not covered or covered[-1] - covered[0] >= len(covered) or any(names[i] for i in covered):
                raise ArgumentError(
                    f"The group {plain_text(name)!r} needs columns that stand next to each other and are "
                    "in no other group. Reorder the models, or change groups=."
                )
            for index in covered:
                names[index] = name
        return names

    def _matching(self, member: Text) -> list[int]:
        found = [index for index, place in enumerate(self.places) if member == place.head]
        found = found or [index for index, place in enumerate(self.places) if member == place.equation]
        if not found:
            known = ", ".join(repr(plain_text(head)) for head in self.columns)
            raise ArgumentError(f"groups= has {plain_text(member)!r}, which is no column. They are {known}.")
        return found


def _spans(texts: Sequence[Text], keys: Sequence[Hashable]) -> list[Span]:
    """One heading for each run of columns with the same key."""
    runs = [list(run) for _, run in groupby(zip(keys, texts, strict=True), lambda pair: pair[0])]
    return [Span(run[0][1], len(run)) for run in runs]


def _response(estimation: Estimation) -> str:
    """A system has several, and names its equations instead."""
    is_system = any(parameter.equation for parameter in estimation.namespace.parameters)
    response = estimation.description.response
    # What is derived from a system has no equations, but still lists their responses.
    return "" if is_system or any(outside_brackets(response, ", ")) else response
