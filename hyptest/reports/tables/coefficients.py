"""The table that `coefficient_table` makes: estimates over standard errors, with models side by side."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.intervals.estimates import (
    Significance,
    bootstrap_coefficients,
    coefficient_frame,
    doubts_about_coefficients,
)
from hyptest.inference.results import HypothesisResults
from hyptest.language import Parameter
from hyptest.models.estimation import Estimation
from hyptest.render import (
    Grid,
    Number,
    Row,
    Section,
    Style,
    Text,
    indented,
    name_without_equation,
    plain_text,
)
from hyptest.render.numerals import shared_decimals, suits_decimals
from hyptest.reports.tables.coefficient_rows import (
    CoefficientRows,
    reference_rows,
    row_keys,
    term_row,
    with_references,
)
from hyptest.reports.tables.columns import PrintedColumn, PrintedColumns
from hyptest.reports.tables.hypothesis_rows import TestBlock, TestedHypothesis, tests_of_columns
from hyptest.reports.tables.layout import TableLayout, TableOptions
from hyptest.reports.tables.measures import Foot, MeasureCells, measure_cells
from hyptest.reports.tables.notes import bootstrap_phrase, by_column, model_notes
from hyptest.reports.typesetting import parameter_text

# More columns than this do not fit a page.
_MOST_EQUATIONS_ACROSS = 8
_FIGURES = ["estimate", "std_error", "pvalue"]


# This stands for a reference level, whose coefficient is zero by construction.
_REFERENCE = Significance(0.0, math.nan, math.nan)


@dataclass(frozen=True)
class ModelColumn:
    """The estimates and measures that one model contributes to the table."""

    estimation: Estimation
    coefficients: Mapping[str, Significance]
    """Each coefficient's estimate, standard error and p-value, by the key of its row."""
    measures: MeasureCells
    result: HypothesisResults | None
    """The test whose restricted estimates the column shows, or None if it shows a fit."""
    functions: Mapping[Text, Significance] = field(default_factory=dict)
    """The estimates of functions of the parameters, by the user's label."""
    resampling: BootstrapOptions | None = None
    """The bootstrap that gave the p-values, if there was one."""

    @classmethod
    def of_fit(cls, estimation: Estimation) -> "ModelColumn":
        coefficients = _by_row_key(estimation, coefficient_frame(estimation))
        return cls(estimation, coefficients, measure_cells(estimation), result=None)

    @classmethod
    def of_test(cls, result: HypothesisResults) -> "ModelColumn":
        """Return the column of the estimates under a test's null."""
        null = result.null.as_written
        if null.restricted_fit is not None:
            return replace(cls.of_fit(null.restricted_fit), result=result)
        # Some parameter is not identified under the null, as the result's caveat says.
        estimation = result.null.estimation
        frame = pd.DataFrame({"estimate": null.restricted.point, "std_error": np.nan, "pvalue": np.nan})
        return cls(
            estimation, _by_row_key(estimation, frame), measure_cells(estimation, counts_only=True), result
        )

    @property
    def is_fitted(self) -> bool:
        """Whether the column has standard errors. Restricted estimates that are not identified have none."""
        return self.result is None or self.result.null.as_written.restricted_fit is not None

    def resampled(self, shown: Collection[str], resampling: BootstrapOptions) -> "ModelColumn":
        """Return the column with bootstrap p-values for the rows `shown`, and no p-values for the others."""
        keys, examined = list(self.coefficients), self.examined(shown)
        tested = {
            index: examined[key]
            for index, (key, one) in enumerate(self.coefficients.items())
            if key in shown and one.std_error > 0 and not _is_variance(key)
        }
        drawn = bootstrap_coefficients(self.estimation, tested, resampling)
        coefficients = {
            key: drawn.get(index) or replace(self.coefficients[key], pvalue=math.nan)
            for index, key in enumerate(keys)
        }
        return replace(self, coefficients=coefficients, resampling=resampling)

    def examined(self, shown: Collection[str]) -> dict[str, Significance]:
        """Return the coefficients in the rows `shown`, each with any reason to doubt its standard error."""
        keys = {index: key for index, key in enumerate(self.coefficients) if key in shown}
        if self.resampling or not self.is_fitted:  # A bootstrap p-value comes with its own doubt.
            return {key: self.coefficients[key] for key in keys.values()}
        doubts = doubts_about_coefficients(self.estimation, list(keys))
        return {key: replace(self.coefficients[key], doubt=doubts[index]) for index, key in keys.items()}


def _by_row_key(estimation: Estimation, frame: pd.DataFrame) -> dict[str, Significance]:
    """Return each parameter's estimate, standard error and p-value in `frame`, by the key of its row."""
    parameters = estimation.namespace.parameters
    lines = zip(row_keys(parameters), parameters, frame[_FIGURES].to_numpy().tolist(), strict=True)
    return {key: replace(Significance(*line), equation=one.equation) for key, one, line in lines}


_Models = Mapping[Text, ModelColumn]
# One coefficient or function, with its estimate in each printed column that has it.
_Line = Mapping[PrintedColumn, Significance]


def coefficient_layout(
    columns: _Models,
    rows: CoefficientRows,
    functions: Sequence[Text],
    requested: Sequence[TestedHypothesis],
    options: TableOptions,
    side_by_side: bool | None,
    style: Style,
) -> TableLayout:
    """Return the table of coefficients.

    `rows` are the coefficients to show, `functions` the labels of the rows for functions of them, and
    `requested` the hypotheses that the user had tested on every fit.
    """
    results = {head: column.result for head, column in columns.items() if column.result is not None}
    tested = TestBlock([*tests_of_columns(results), *requested], options)
    tidy = []
    for head, column in columns.items():
        own = [(rows[key][0].name, column.coefficients[key]) for key in rows if key in column.coefficients]
        own += [(plain_text(label), one) for label, one in column.functions.items()]
        tidy += [(plain_text(head), name, one.estimate, one.std_error, one.pvalue) for name, one in own]
    frame = pd.DataFrame(tidy, columns=["model", "parameter", *_FIGURES])
    places = _printed_columns(columns, rows, side_by_side, style)
    foot = Foot.of(places, (column.measures for column in columns.values()), options, shows_fit=True)
    table = _CoefficientTable(columns, places, rows, functions, tested, foot, options)
    resamplings = [column.resampling for column in columns.values() if column.resampling]
    sources = (*places.columns.values(), *tested.sources, *resamplings, *foot.citations)
    return TableLayout(frame, table.grid, sources)


def _printed_columns(
    columns: _Models, rows: CoefficientRows, side_by_side: bool | None, style: Style
) -> PrintedColumns:
    """Return the printed columns, with one for each equation of a system if `side_by_side`.

    By default, equations stand side by side if they all have the same two or more terms and fit the page.
    """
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
    """The contents of a table of coefficients, which `grid` lays out."""

    columns: _Models
    places: PrintedColumns
    rows: CoefficientRows
    functions: Sequence[Text]
    tested: TestBlock
    foot: Foot
    options: TableOptions

    def grid(self, style: Style) -> Grid:
        """Lay out the estimates, the tests, the rows at the foot and the notes."""
        places, options = self.places, self.options
        sections = (
            *self._estimate_sections(style),
            *map(places.spread, self.tested.sections(self.columns, style)),
            *self.foot.sections(style),
        )
        notes = model_notes(
            places,
            self.tested,
            style,
            errors_lead="Standard errors, in parentheses, are ",
            on_estimates=_estimate_notes(self.columns),
            on_foot=self.foot.notes(),
            shown=self._shown_estimates(style) if options.auto_notes else (),
        )
        return Grid(places.header(options.groups, style), sections, notes=notes)

    @cached_property
    def _examined(self) -> dict[Text, dict[str, Significance]]:
        """Each model's coefficients that are shown, with the doubts about them."""
        return {head: column.examined(self.rows) for head, column in self.columns.items()}

    def _shown_estimates(self, style: Style) -> list[tuple[Text, Text, Significance]]:
        """Return the name, the column's heading and the figures of each coefficient and function shown."""
        names = {
            key: style.label(own[0]) if own[0].equation else _row_heading(own, style, is_split=False)
            for key, own in self.rows.items()
        }
        shown = []
        for head, own in self._examined.items():
            shown += [(name, head, own[key]) for key, name in names.items() if key in own]
            shown += [(label, head, one) for label, one in self.columns[head].functions.items()]
        return shown

    def _estimate_sections(self, style: Style) -> list[Section]:
        """Return the sections of coefficients, by equation if need be, and then those of functions."""
        headed = self._coefficient_lines(style)
        parts = [(style.label(name), lines) for name, lines in headed.items()]
        for is_across, labels in groupby(self.functions, self._is_across_equations):
            lines: list[tuple[Text, _Line]] = [(label, self._function_line(label)) for label in labels]
            parts.append((style.label("Across equations") if is_across else "", lines))
        decimals = self._column_decimals([line for _, lines in parts for _, line in lines], style)
        return [
            Section(
                tuple(row for pair in lines for row in self._estimate_rows(*pair, decimals, style)), title
            )
            for title, lines in parts
        ]

    def _coefficient_lines(self, style: Style) -> dict[str, list[tuple[Text, _Line]]]:
        """Return each row's heading and estimates, grouped by equation, or under "" with no sections."""
        is_split = self.places.is_split
        lines: dict[str, dict[PrintedColumn, Significance]] = {}
        sections: dict[str, list[tuple[Text, _Line]]] = {}
        references = {
            head: {one.key: one for one in reference_rows(column.estimation.namespace.parameters, self.rows)}
            for head, column in self.columns.items()
        }
        every = [one for own in references.values() for one in own.values()]
        for key, spellings in with_references(self.rows, every).items():
            row = term_row(key, spellings[0]) if is_split else key
            if row not in lines:
                equation = "" if is_split else spellings[0].equation or ""
                heading = _row_heading(spellings, style, is_split)
                lines[row] = {}
                sections.setdefault(equation, []).append((heading, lines[row]))
            for head, column in self.columns.items():
                if one := column.coefficients.get(key):
                    place = self.places.place_of(head, one.equation)
                    lines[row][place] = replace(one, pvalue=math.nan) if _is_variance(key) else one
                elif key in references[head]:
                    lines[row][self.places.place_of(head, spellings[0].equation)] = _REFERENCE
        return sections

    def _is_across_equations(self, label: Text) -> bool:
        """Return whether a function belongs to no single equation of a system that has a column for each.

        It is then printed in the first equation's column, and needs a title that prevents confusion.
        """
        return any(place.equation and not one.equation for place, one in self._function_line(label).items())

    def _function_line(self, label: Text) -> _Line:
        """Return the estimates of the function with this label, by printed column."""
        found = {head: column.functions.get(label) for head, column in self.columns.items()}
        return {self.places.place_of(head, one.equation): one for head, one in found.items() if one}

    def _column_decimals(self, lines: Sequence[_Line], style: Style) -> dict[PrintedColumn, int]:
        """Return each column's number of decimals, which columns with the same dependent variable share."""
        errors: dict[str, list[float]] = {}
        responses = {head: one.description.response for head, one in self.places.columns.items()}
        for line in lines:
            for place, one in line.items():
                errors.setdefault(responses[place.head], []).append(one.std_error)
        return {
            place: shared_decimals(errors.get(responses[place.head], ()), style.digits)
            for place in self.places.places
        }

    def _estimate_rows(
        self, heading: Text, line: _Line, decimals: Mapping[PrintedColumn, int], style: Style
    ) -> list[Row]:
        """Return a row of estimates, a row of standard errors and, after a bootstrap, a row of p-values."""
        cells = (_estimate_cells(line.get(place), decimals[place], style) for place in self.places.places)
        estimates, errors, pvalues = zip(*cells, strict=True)
        rows = [Row((heading, *estimates)), Row(("", *errors), continues=True)]
        if any(pvalues) and any(column.resampling for column in self.columns.values()):
            rows.append(Row(("", *pvalues), continues=True))
        return rows


def _row_heading(spellings: Sequence[Parameter], style: Style, is_split: bool) -> Text:
    """Return the heading of a coefficient's row, using the user's label for any model's spelling of it."""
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


def _is_variance(key: str) -> bool:
    """Return whether a row is a variance, which gets no stars because zero is the edge of its range."""
    return key.rpartition(".")[2] in ("sigma2", "sigma2_unit")


def _estimate_cells(one: Significance | None, decimals: int, style: Style) -> Sequence[Text]:
    """Return the cells of an estimate, its standard error and its p-value.

    They have the column's number of decimals, unless that is too few for this estimate.
    """
    if one is None:
        return "", "", ""
    if one is _REFERENCE:
        return Number(0.0, digits=decimals), "(reference)", ""
    estimate = Number(one.estimate, stars=style.stars_for(one.pvalue), scale=one.std_error)
    error = Number(one.std_error, brackets="()")
    if suits_decimals(one.estimate, one.std_error, decimals, are_chosen=style.digits is not None):
        # Adding zero turns -0.0 into 0.0.
        estimate = replace(estimate, value=round(one.estimate, decimals) + 0.0, digits=decimals)
        error = replace(error, digits=decimals)
    pvalue = "" if math.isnan(one.pvalue) else Number(one.pvalue, "pvalue", brackets="[]")
    return estimate, "(fixed)" if one.std_error == 0 else error, pvalue


def _estimate_notes(columns: Mapping[Text, ModelColumn]) -> list[Text]:
    """Return the notes on standard errors and stars that are not the usual ones, such as a bootstrap's."""
    models = columns.values()
    sentences: list[Text] = []
    if results := [column.result for column in models if column.result is not None]:
        are_chosen = any(result.null.as_written.has_inequalities for result in results)
        taken = (
            "binding restrictions as true, though the data chose them"
            if are_chosen
            else "restrictions as true"
        )
        sentences.append(f"Those of restricted estimates take the {taken}.")
    if any(not one.is_linear for column in models for one in column.functions.values()):
        sentences.append("Those of nonlinear functions are by the delta method.")
    if drawn := {
        head: bootstrap_phrase(one.resampling.draws, one.resampling.scheme)
        for head, one in columns.items()
        if one.resampling
    }:
        sentences.append(
            ("The p-values in brackets, and any stars on estimates, are from ", by_column(drawn), ".")
        )
    return sentences
