"""Models side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hyptest.inference.estimates.coefficients import coefficient_frame, measures_of
from hyptest.inference.findings import HypothesisFindings
from hyptest.language import Parameter
from hyptest.models.description import OBSERVATIONS, Measure
from hyptest.models.estimation import Estimation
from hyptest.render import (
    Grid,
    Number,
    Row,
    Section,
    Style,
    Text,
    indented,
    plain_text,
)
from hyptest.reports.tables.columns import fixed_effect_rows, header, measure_heading
from hyptest.reports.tables.layout import TableLayout
from hyptest.reports.tables.notes import on_errors, on_estimators, on_fits, on_tests, table_notes
from hyptest.reports.tables.selection import Rows, row_keys
from hyptest.reports.tables.tested import Tested, results_of, wording
from hyptest.reports.text.models import measure_number
from hyptest.reports.text.typeset import parameter_text

_FIGURES = ["estimate", "std_error", "pvalue"]


@dataclass(frozen=True)
class ModelColumn:
    estimation: Estimation
    figures: Mapping[str, Sequence[float]]
    """The estimate, standard error and p-value, by row key."""
    measures: Mapping[Measure, float]
    result: HypothesisFindings | None

    @classmethod
    def of(cls, item: Estimation | HypothesisFindings) -> "ModelColumn":
        result = item if isinstance(item, HypothesisFindings) else None
        estimation = (
            item if isinstance(item, Estimation) else item.null.restricted_fit or item.null.estimation
        )
        frame, measures = coefficient_frame(estimation)[_FIGURES], measures_of(estimation)
        if result is not None and result.null.restricted_fit is None:
            # Some parameter is not identified under the null, as the result's caveat says.
            frame = frame.assign(estimate=result.null.restricted.point, std_error=np.nan, pvalue=np.nan)
            measures = {measure: value for measure, value in measures.items() if measure.is_count}
        figures = dict(zip(row_keys(estimation.namespace.parameters), frame.to_numpy().tolist(), strict=True))
        return cls(estimation, figures, measures, result)

    def measure_cell(self, measure: Measure) -> Text:
        if measure not in self.measures:
            return ""
        number = measure_number(measure, self.measures[measure])
        return number if measure.r_squared_prefix is None else replace(number, scale=1.0)

    def cells(self, key: str, style: Style) -> tuple[Text, Text]:
        if key not in self.figures:
            return "", ""
        estimate, std_error, pvalue = self.figures[key]
        # Zero is the edge of a variance's range, so stars on it would mislead.
        stars = "" if key.rpartition(".")[2] in ("sigma2", "sigma2_unit") else style.stars_for(pvalue)
        error = "(fixed)" if std_error == 0 else Number(std_error, brackets="()")
        return Number(estimate, stars=stars, scale=std_error), error


def coefficient_layout(
    columns: Mapping[Text, ModelColumn], rows: Rows, requested: Sequence[Tested]
) -> TableLayout:
    tested = [*_own_tests(columns), *requested]
    tidy = [
        (plain_text(head), spellings[0].name, *column.figures[key])
        for head, column in columns.items()
        for key, spellings in rows.items()
        if key in column.figures
    ]
    frame = pd.DataFrame(tidy, columns=["model", "parameter", *_FIGURES])
    sources = (*(column.estimation for column in columns.values()), *results_of(tested))
    return TableLayout(frame, partial(_grid, columns, rows, tested), sources)


def _own_tests(columns: Mapping[Text, ModelColumn]) -> list[Tested]:
    """The tests of the columns that are results. Those of one hypothesis share their rows."""
    groups: dict[tuple[str, ...], dict[Text, HypothesisFindings]] = {}
    for head, column in columns.items():
        if column.result is not None:
            groups.setdefault(wording(column.result.null), {})[head] = column.result
    return [Tested("", results) for results in groups.values()]


def _grid(columns: Mapping[Text, ModelColumn], rows: Rows, tested: Sequence[Tested], style: Style) -> Grid:
    models = list(columns.values())
    estimations = {head: column.estimation for head, column in columns.items()}
    sections = (
        *_estimates(models, rows, style),
        Section(tuple(fixed_effect_rows(estimations, style))),
        _measures(models, style),
        *(one.section(columns, None, style) for one in tested),
    )
    sentences = [
        on_estimators(estimations),
        on_errors(estimations, "Standard errors, in parentheses, are "),
        _on_restricted(models),
        *on_fits(estimations),
        *on_tests(tested, style),
    ]
    return Grid(header(estimations, style), sections, notes=table_notes(sentences, style))


def _estimates(models: Sequence[ModelColumn], rows: Rows, style: Style) -> list[Section]:
    """A section for each equation of a system."""
    equations: dict[str | None, list[Row]] = {}
    for key, spellings in rows.items():
        estimates, errors = zip(*(column.cells(key, style) for column in models), strict=True)
        pair = [Row((_heading(spellings, style), *estimates)), Row(("", *errors), continues=True)]
        equations.setdefault(spellings[0].equation, []).extend(pair)
    return [Section(tuple(own), style.label(name or "")) for name, own in equations.items()]


def _heading(spellings: Sequence[Parameter], style: Style) -> Text:
    """A label for any library's spelling serves for the row."""
    parameter = next((one for one in spellings if style.label(one) != one.name), spellings[0])
    if parameter.equation:
        return indented(style.term_label(parameter))
    if parameter.position == 0 and style.label(parameter) == parameter.name:
        return style.label("Intercept")
    return parameter_text(parameter, style)


def _measures(models: Sequence[ModelColumn], style: Style) -> Section:
    measures = dict.fromkeys(measure for column in models for measure in column.measures)
    rows = [
        Row((measure_heading(measure, style), *(column.measure_cell(measure) for column in models)))
        for measure in sorted(measures, key=lambda measure: (measure != OBSERVATIONS, measure.is_likelihood))
    ]
    return Section(tuple(rows))


def _on_restricted(models: Sequence[ModelColumn]) -> str:
    results = [column.result for column in models if column.result is not None]
    if any(result.null.has_inequalities for result in results):
        return (
            "Those of restricted estimates take the binding restrictions as true, though the data chose them."
        )
    return "Those of restricted estimates take the restrictions as true." if results else ""
