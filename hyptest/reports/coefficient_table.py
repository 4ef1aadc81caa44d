"""Models side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.results.result import Result
from hyptest.inference.results.table import Labels, Note, Stars, Table
from hyptest.inference.results.typeset import parameter_text
from hyptest.language import Parameter
from hyptest.models.estimation import Estimation
from hyptest.models.fitted.coefficients import coefficient_frame, fit_statistics
from hyptest.models.fitted.fit import Fit
from hyptest.models.foreign import as_estimation
from hyptest.render import (
    USUAL_STARS,
    Grid,
    Number,
    Row,
    Section,
    Style,
    Text,
    indented,
    make_style,
    plain_text,
)
from hyptest.reports.columns import fixed_effect_rows, header, labelled, statistic_heading
from hyptest.reports.notes import on_errors, on_estimators, on_fits, on_tests, table_notes
from hyptest.reports.selection import Patterns, Rows, all_rows, row_keys, select
from hyptest.reports.tested import Hypotheses, Tested, results_of, run_tests, wording

_FIGURES = ["estimate", "std_error", "pvalue"]


@dataclass(frozen=True)
class _Column:
    estimation: Estimation
    figures: Mapping[str, Sequence[float]]
    """The estimate, standard error and p-value, by row key."""
    statistics: Mapping[str, Number]
    result: Result | None

    @classmethod
    def of(cls, item: object) -> "_Column":
        result = item if isinstance(item, Result) else None
        estimation = (
            as_estimation(item) if result is None else result._restricted_fit or result._null.estimation
        )
        frame = coefficient_frame(estimation)[_FIGURES]
        statistics = {
            name: replace(number, scale=1.0) if "R-squared" in name else number
            for name, number in fit_statistics(estimation)
        }
        if result is not None and result._restricted_fit is None:
            # Some parameter is not identified under the null, as the result's caveat says.
            frame = frame.assign(estimate=result.restricted, std_error=np.nan, pvalue=np.nan)
            statistics = {name: number for name, number in statistics.items() if number.kind == "count"}
        figures = dict(zip(row_keys(estimation.namespace.parameters), frame.to_numpy().tolist(), strict=True))
        return cls(estimation, figures, statistics, result)

    def cells(self, key: str, style: Style) -> tuple[Text, Text]:
        if key not in self.figures:
            return "", ""
        estimate, std_error, pvalue = self.figures[key]
        # A variance is never zero, so stars on it would say nothing.
        stars = "" if key == "sigma2" else style.stars_for(pvalue)
        error = "(fixed)" if std_error == 0 else Number(std_error, brackets="()")
        return Number(estimate, stars=stars, scale=std_error), error


def coefficient_table(
    models: Any,
    *,
    tests: Hypotheses | None = None,
    labels: Labels | None = None,
    keep: Patterns = None,
    drop: Patterns = None,
    order: Patterns = None,
    digits: int | None = None,
    stars: Stars = USUAL_STARS,
    caption: Note | None = None,
    label: str | None = None,
    notes: Note | Sequence[Note] = (),
) -> Table:
    """Estimates over standard errors, a column for each entry of `{label: fit or result}`.

    A result shows its restricted estimates, and its test in the footer. `tests`, as
    `{label: hypothesis}`, adds footer rows for every fit. `keep`, `drop` and `order` take names,
    variables, patterns with `*` or compiled regular expressions.
    """
    style = make_style(labels, digits, stars)
    columns = {head: _Column.of(item) for head, item in labelled(models).items()}
    every_row = all_rows(column.estimation.namespace.parameters for column in columns.values())
    rows = select(every_row, keep, drop, order)
    tested = [*_own_tests(columns), *_requested_tests(columns, tests)]
    tidy = [
        (plain_text(head), spellings[0].name, *column.figures[key])
        for head, column in columns.items()
        for key, spellings in rows.items()
        if key in column.figures
    ]
    frame = pd.DataFrame(tidy, columns=["model", "parameter", *_FIGURES])
    sources = [*(Fit(column.estimation) for column in columns.values()), *results_of(tested)]
    return Table(frame, partial(_grid, columns, rows, tested), style, caption, label, notes, sources)


def _own_tests(columns: Mapping[Text, _Column]) -> list[Tested]:
    """The tests of the columns that are results. Those of one hypothesis share their rows."""
    groups: dict[tuple[str, ...], dict[Text, Result]] = {}
    for head, column in columns.items():
        if column.result is not None:
            groups.setdefault(wording(column.result._null), {})[head] = column.result
    return [Tested("", results) for results in groups.values()]


def _requested_tests(columns: Mapping[Text, _Column], hypotheses: Hypotheses | None) -> list[Tested]:
    if hypotheses is None:
        return []
    fits = {head: column.estimation for head, column in columns.items() if column.result is None}
    if not fits:
        raise ArgumentError("tests= needs a column that is a fit. Add one, or leave tests= out.")
    return run_tests(fits, hypotheses, {})


def _grid(columns: Mapping[Text, _Column], rows: Rows, tested: Sequence[Tested], style: Style) -> Grid:
    models = list(columns.values())
    estimations = {head: column.estimation for head, column in columns.items()}
    sections = (
        *_estimates(models, rows, style),
        Section(tuple(fixed_effect_rows(estimations, style))),
        _statistics(models, style),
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


def _estimates(models: Sequence[_Column], rows: Rows, style: Style) -> list[Section]:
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


def _statistics(models: Sequence[_Column], style: Style) -> Section:
    names = dict.fromkeys(name for column in models for name in column.statistics)
    return Section(
        tuple(
            Row((statistic_heading(name, style), *(column.statistics.get(name, "") for column in models)))
            for name in sorted(names, key=lambda name: (name != "Observations", name.endswith("likelihood")))
        )
    )


def _on_restricted(models: Sequence[_Column]) -> str:
    results = [column.result for column in models if column.result is not None]
    if any(result._null.has_inequalities for result in results):
        return (
            "Those of restricted estimates take the binding restrictions as true, though the data chose them."
        )
    return "Those of restricted estimates take the restrictions as true." if results else ""
