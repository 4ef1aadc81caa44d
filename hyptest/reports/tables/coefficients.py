"""Models side by side."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import pandas as pd

from hyptest.inference.intervals.estimates import Significance
from hyptest.inference.results import HypothesisResults
from hyptest.language import Parameter
from hyptest.models.description import Measure
from hyptest.render import Grid, Row, Section, Style, Text, indented, name_without_equation, plain_text
from hyptest.render.numerals import shared_decimals
from hyptest.reports.tables.coefficient_rows import CoefficientRows, reference_rows, term_row, with_references
from hyptest.reports.tables.columns import PrintedColumn, PrintedColumns
from hyptest.reports.tables.estimates import FIGURES, REFERENCE, ModelColumn, estimate_cells, is_variance
from hyptest.reports.tables.hypothesis_rows import TestedHypothesis, hypothesis_key, results_of
from hyptest.reports.tables.layout import TableLayout, TableOptions
from hyptest.reports.tables.measures import chosen_measures, model_rows, with_anderson_rubin_sets
from hyptest.reports.tables.notes import (
    estimate_notes,
    estimators_note,
    fit_notes,
    hypothesis_notes,
    standard_errors_note,
    table_notes,
)
from hyptest.reports.typesetting import parameter_text

_MOST_EQUATIONS_ACROSS = 8
"""More columns do not fit a page."""
_WHOLE_MODEL = "Each test is of the whole system, and stands under its first equation."

Models = Mapping[Text, ModelColumn]
Line = Mapping[PrintedColumn, Significance]


def coefficient_layout(
    columns: Models,
    rows: CoefficientRows,
    functions: Sequence[Text],
    requested: Sequence[TestedHypothesis],
    options: TableOptions,
    side_by_side: bool | None,
    style: Style,
) -> TableLayout:
    tested = [*_own_tests(columns), *requested]
    tidy = []
    for head, column in columns.items():
        own = [(rows[key][0].name, column.coefficients[key]) for key in rows if key in column.coefficients]
        own += [(plain_text(label), one) for label, one in column.functions.items()]
        tidy += [(plain_text(head), name, one.estimate, one.std_error, one.pvalue) for name, one in own]
    frame = pd.DataFrame(tidy, columns=["model", "parameter", *FIGURES])
    places = _places(columns, rows, side_by_side, style)
    places.check(options)
    columns = {
        head: replace(one, measures=with_anderson_rubin_sets(one.measures, one.estimation, options.stats))
        for head, one in columns.items()
    }
    measures = chosen_measures([column.measures for column in columns.values()], options.stats, of_fit=True)
    table = _CoefficientTable(columns, places, rows, functions, measures, tested, options)
    return TableLayout(frame, table.grid, (*places.columns.values(), *results_of(tested)))


def _own_tests(columns: Models) -> list[TestedHypothesis]:
    """The tests of the columns that are results. Those of one hypothesis share their rows."""
    groups: dict[tuple[str, ...], dict[Text, HypothesisResults]] = {}
    for head, column in columns.items():
        if column.result is not None:
            groups.setdefault(hypothesis_key(column.result.null), {})[head] = column.result
    return [TestedHypothesis("", results) for results in groups.values()]


def _places(
    columns: Models, rows: CoefficientRows, side_by_side: bool | None, style: Style
) -> PrintedColumns:
    """By default, equations stand side by side if they have the same several terms, and fit."""
    equations: dict[Text, list[str]] = {}
    for head, column in columns.items():
        names = (one.equation for key, one in column.coefficients.items() if key in rows)
        equations[head] = list(dict.fromkeys(filter(None, names)))
    if side_by_side is None:
        terms = Counter(term_row(key, spellings[0]) for key, spellings in rows.items())
        names_in_all = {name for own in equations.values() for name in own}
        are_alike = len(terms) > 1 and set(terms.values()) == {len(names_in_all)}
        count = sum(map(len, equations.values()))
        # A label for one equation's coefficient needs a row of its own.
        share_labels = all(
            style.term_label(one) == style.label(name_without_equation(one)) for one, *_ in rows.values()
        )
        side_by_side = (
            are_alike and share_labels and len(names_in_all) > 1 and count <= _MOST_EQUATIONS_ACROSS
        )
    estimations = {head: column.estimation for head, column in columns.items()}
    return PrintedColumns.of(estimations, equations if side_by_side else None)


@dataclass(frozen=True)
class _CoefficientTable:
    columns: Models
    places: PrintedColumns
    rows: CoefficientRows
    functions: Sequence[Text]
    measures: Sequence[Measure]
    tested: Sequence[TestedHypothesis]
    options: TableOptions

    def grid(self, style: Style) -> Grid:
        places, options = self.places, self.options
        measured = [column.measures for column in self.columns.values()]
        sections = (
            *self._estimates(style),
            *(
                places.spread(one.section(self.columns, None, style, options.show_hypotheses))
                for one in self.tested
            ),
            *model_rows(places, measured, self.measures, options, style),
        )
        notes = table_notes(self._sentences(style), style) if options.auto_notes else ()
        return Grid(places.header(options.groups, style), sections, notes=notes)

    def _sentences(self, style: Style) -> list[Text]:
        estimations = self.places.columns
        return [
            estimators_note(estimations),
            standard_errors_note(estimations, "Standard errors, in parentheses, are "),
            *estimate_notes(self.columns),
            _WHOLE_MODEL if self.places.is_split and self.tested else "",
            *fit_notes(estimations, shows_estimates=True),
            *hypothesis_notes(self.tested, None, style),
        ]

    def _estimates(self, style: Style) -> list[Section]:
        """A section for each equation that has no column of its own, and one for functions."""
        headed = self._coefficient_lines(style)
        parts = [(style.label(name), lines) for name, lines in headed.items()]
        for is_across, labels in groupby(self.functions, self._is_across_equations):
            lines: list[tuple[Text, Line]] = [(label, self._function_line(label)) for label in labels]
            parts.append((style.label("Across equations") if is_across else "", lines))
        decimals = self._decimals([line for _, lines in parts for _, line in lines], style)
        return [
            Section(tuple(row for pair in lines for row in self._rows(*pair, decimals, style)), title)
            for title, lines in parts
        ]

    def _coefficient_lines(self, style: Style) -> dict[str, list[tuple[Text, Line]]]:
        is_split = self.places.is_split
        lines: dict[str, dict[PrintedColumn, Significance]] = {}
        sections: dict[str, list[tuple[Text, Line]]] = {}
        references = {
            head: {one.key: one for one in reference_rows(column.estimation.namespace.parameters, self.rows)}
            for head, column in self.columns.items()
        }
        every = [one for own in references.values() for one in own.values()]
        for key, spellings in with_references(self.rows, every).items():
            row = term_row(key, spellings[0]) if is_split else key
            if row not in lines:
                equation = "" if is_split else spellings[0].equation or ""
                heading = _heading(spellings, style, is_split)
                lines[row] = {}
                sections.setdefault(equation, []).append((heading, lines[row]))
            for head, column in self.columns.items():
                if one := column.coefficients.get(key):
                    place = self.places.place_of(head, one.equation)
                    lines[row][place] = replace(one, pvalue=math.nan) if is_variance(key) else one
                elif key in references[head]:
                    lines[row][self.places.place_of(head, spellings[0].equation)] = REFERENCE
        return sections

    def _is_across_equations(self, label: Text) -> bool:
        """It then stands under the first, and must not be taken for that equation's."""
        return any(place.equation and not one.equation for place, one in self._function_line(label).items())

    def _function_line(self, label: Text) -> Line:
        found = {head: column.functions.get(label) for head, column in self.columns.items()}
        return {self.places.place_of(head, one.equation): one for head, one in found.items() if one}

    def _decimals(self, lines: Sequence[Line], style: Style) -> dict[PrintedColumn, int]:
        """The same down a column, and across the columns that have one response."""
        errors: dict[str, list[float]] = {}
        responses = {head: one.description.response for head, one in self.places.columns.items()}
        for line in lines:
            for place, one in line.items():
                errors.setdefault(responses[place.head], []).append(one.std_error)
        return {
            place: shared_decimals(errors.get(responses[place.head], ()), style.digits)
            for place in self.places.places
        }

    def _rows(
        self, heading: Text, line: Line, decimals: Mapping[PrintedColumn, int], style: Style
    ) -> list[Row]:
        cells = (estimate_cells(line.get(place), decimals[place], style) for place in self.places.places)
        estimates, errors, pvalues = zip(*cells, strict=True)
        rows = [Row((heading, *estimates)), Row(("", *errors), continues=True)]
        if any(pvalues) and any(column.resampling for column in self.columns.values()):
            rows.append(Row(("", *pvalues), continues=True))
        return rows


def _heading(spellings: Sequence[Parameter], style: Style, is_split: bool) -> Text:
    """A label for any library's spelling serves for the row."""
    authors = Style(style.labels)
    parameter = next((one for one in spellings if authors.label(one) != one.name), spellings[0])
    if parameter.equation:
        return (
            style.label(name_without_equation(parameter))
            if is_split
            else indented(style.term_label(parameter))
        )
    if parameter.position == 0 and style.label(parameter) == parameter.name:
        return style.label("Intercept")
    return parameter_text(parameter, style)
