"""The table that `coefficient_table` makes: estimates over standard errors, with models side by side."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError, HyptestError
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.intervals.estimates import (
    Significance,
    bootstrap_coefficients,
    coefficient_frame,
    doubts_about_coefficients,
    with_plain_names,
)
from hyptest.inference.results import HypothesisResults
from hyptest.language import Parameter
from hyptest.language.factors import labelled_factors
from hyptest.models.estimation import Estimation
from hyptest.models.measures import parent_of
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
from hyptest.render.numerals import shared_decimals
from hyptest.reports.phrases import and_list, draws_phrase
from hyptest.reports.tables.coefficient_rows import (
    CoefficientRows,
    differing_references,
    reference_rows,
    row_keys,
    standard_name,
    term_row,
    with_references,
)
from hyptest.reports.tables.columns import PrintedColumn, PrintedColumns
from hyptest.reports.tables.estimates import (
    Transform,
    estimate_cells,
    stacked_rows,
    statistics_note,
    transformed,
    with_bootstrap_interval,
)
from hyptest.reports.tables.hypothesis_rows import TestBlock, TestedHypothesis
from hyptest.reports.tables.layout import TableLayout, TableOptions
from hyptest.reports.tables.measures import Foot, MeasureCells, measure_cells
from hyptest.reports.tables.notes import by_column, model_notes
from hyptest.reports.typesetting import parameter_text

# More columns than this do not fit a page.
_MOST_EQUATIONS_ACROSS = 8
_FIGURES = ["estimate", "std_error", "pvalue", "statistic", "lower", "upper"]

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
    transformation: str = ""
    """What was done to the estimates, such as "exponentiated", if anything was."""
    reference: float = 0.0
    """The figure for a reference level, whose coefficient is 0 before any transformation."""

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
        frame = pd.DataFrame({"estimate": null.restricted.point, "std_error": np.nan})
        return cls(
            estimation, _by_row_key(estimation, frame), measure_cells(estimation, counts_only=True), result
        )

    @property
    def is_fitted(self) -> bool:
        """Whether the column has standard errors. Restricted estimates that are not identified have none."""
        return self.result is None or self.result.null.as_written.restricted_fit is not None

    def resampled(
        self, shown: Collection[str], resampling: BootstrapOptions, needs_interval: bool
    ) -> "ModelColumn":
        """Return the column with bootstrap p-values for the rows `shown`, and no p-values for the others."""
        keys, examined = list(self.coefficients), self.examined(shown)
        tested = {
            index: examined[key]
            for index, (key, one) in enumerate(self.coefficients.items())
            if key in shown and one.std_error > 0 and not _is_variance(key)
        }
        drawn = bootstrap_coefficients(self.estimation, tested, resampling)
        if needs_interval:
            renamed = with_plain_names(self.estimation)
            for index, one in drawn.items():
                drawn[index] = with_bootstrap_interval(one, renamed, renamed.names[index], resampling)
        coefficients = {
            key: drawn.get(index) or replace(self.coefficients[key], pvalue=math.nan)
            for index, key in enumerate(keys)
        }
        return replace(self, coefficients=coefficients, resampling=resampling)

    def transformed(
        self, shown: Collection[str], transform: Transform, needs_interval: bool
    ) -> "ModelColumn":
        """Return the column with its functions, and the coefficients in the rows `shown`, transformed."""
        keys = [key for key in self.coefficients if key in shown and key not in self.auxiliary]
        changed = {key: transformed(self.coefficients[key], transform, needs_interval) for key in keys}
        functions = {key: transformed(one, transform, needs_interval) for key, one in self.functions.items()}
        try:
            reference = transformed(_REFERENCE, transform, needs_interval).estimate
        except ArgumentError:
            reference = math.nan
        return replace(
            self,
            coefficients={**self.coefficients, **changed},
            functions=functions,
            transformation="exponentiated" if transform in (np.exp, math.exp) else "transformed",
            reference=reference,
        )

    @cached_property
    def auxiliary(self) -> set[str]:
        """The rows of the parameters that are not coefficients, such as rho and sigma2."""
        parameters = self.estimation.namespace.parameters
        has_coefficients = any(one.position is not None for one in parameters)
        pairs = zip(self.coefficients, parameters, strict=True)
        return {key for key, one in pairs if _is_variance(key) or (has_coefficients and one.position is None)}

    @property
    def has_other_origin(self) -> bool:
        """Whether some estimate with a p-value is a function for which zero need not mean "no effect"."""
        if any(not one.is_linear and not math.isnan(one.pvalue) for one in self.functions.values()):
            return True
        parent, derivation = parent_of(self.estimation), self.estimation.derivation
        if parent and derivation and derivation.function:
            with np.errstate(all="ignore"), suppress(HyptestError):
                return bool((abs(derivation.function(np.zeros_like(parent.theta))[:, 0]) > 0).any())
        return parent is not None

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
    lines = zip(
        row_keys(parameters), parameters, frame.reindex(columns=_FIGURES).to_numpy().tolist(), strict=True
    )
    return {
        key: Significance(estimate, error, pvalue, one.equation, statistic=ratio, interval=(low, high))
        for key, one, (estimate, error, pvalue, ratio, low, high) in lines
    }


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
    # The columns that show restricted estimates share one block of rows.
    tested = TestBlock([TestedHypothesis("", results), *requested] if results else requested, options)
    tidy = []
    for head, column in columns.items():
        own = [(rows[key][0].name, column.coefficients[key]) for key in rows if key in column.coefficients]
        own += [(plain_text(label), one) for label, one in column.functions.items()]
        tidy += [
            (plain_text(head), name, one.estimate, one.std_error, one.pvalue, one.statistic, *one.interval)
            for name, one in own
        ]
    frame = pd.DataFrame(tidy, columns=["model", "parameter", *_FIGURES])
    unasked = [] if "t" in options.statistics else ["statistic"]
    unasked += [] if "ci" in options.statistics else ["lower", "upper"]
    places = _printed_columns(columns, rows, side_by_side, style)
    foot = Foot.of(places, (column.measures for column in columns.values()), options, shows_fit=True)
    table = _CoefficientTable(
        columns, foot.places, rows, functions, tested, replace(foot, coefficients=list(rows)), options
    )
    resamplings = [column.resampling for column in columns.values() if column.resampling]
    sources = (*places.columns.values(), *tested.sources, *resamplings, *foot.citations)
    return TableLayout(frame.drop(columns=unasked), table.grid, sources)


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
            errors_lead="Standard errors, in parentheses, are "
            if "se" in options.statistics
            else "Standard errors are ",
            on_estimates=list(self._estimate_notes(style)),
            on_stars=self._star_notes(),
            on_tests=self.foot.definitions,
            on_foot=self.foot.notes(),
            shown=self._shown_estimates(style) if options.auto_notes else (),
        )
        return places.arranged(
            Grid(places.header(options.groups, style), sections, notes=notes), options, style
        )

    def _estimate_notes(self, style: Style) -> Iterator[Text]:
        """Yield the sentences that say what the estimates are, and what stands under them."""
        models, statistics = self.columns.values(), self.options.statistics
        yield statistics_note(statistics, is_normal=all(one.estimation.df is None for one in models))
        if kinds := {head: one.transformation for head, one in self.columns.items() if one.transformation}:
            left = [
                _row_heading(own, style, self.places.is_split)
                for key, own in self.rows.items()
                if any(key in self.columns[head].auxiliary for head in kinds)
            ]
            left += [
                name
                for name, cells in self.options.rows.items()
                if any(one.estimate or one.caveats for one in cells)
            ]
            but = (", except ", and_list(list(dict.fromkeys(left)))) if left else ""
            errors = ", with standard errors by the delta method" if "se" in statistics else ""
            yield ("Estimates are ", by_column(kinds, self.places), but, errors, ".")
            if self.tested.tested or {"t", "p"} & set(statistics):
                yield "Tests are of the untransformed coefficients."
        elif any(not one.is_linear for column in models for one in column.functions.values()):
            yield "Nonlinear functions use the delta method."
        if any(one.result and one.result.null.as_written.has_inequalities for one in models):
            yield "Restricted standard errors take binding restrictions as true, though the data chose them."
        elif any(one.result for one in models):
            yield "Restricted standard errors take the restrictions as true."
        if drawn := {
            head: f"{draws_phrase(one.resampling.draws, one.resampling.scheme)} bootstrap draws"
            for head, one in self.columns.items()
            if one.resampling
        }:
            names = ["p-values"] * ("p" in statistics) + ["intervals"] * ("ci" in statistics)
            if names := names + ["stars"] * bool(style.stars):
                yield ("The estimates' ", and_list(names), " are from ", by_column(drawn, self.places), ".")
        for variable, levels in self._differing_references.items():
            name = style.label(variable)
            yield ("The reference level of ", name, " is ", by_column(levels, self.places), ".")

    def _star_notes(self) -> list[Text]:
        """Return the sentence on what the stars test, where a reader might expect another null."""
        if any(one.transformation for one in self.columns.values()):
            return ["Stars test that the untransformed coefficient is zero."]
        return ["Stars test against zero."] * any(one.has_other_origin for one in self.columns.values())

    @cached_property
    def _differing_references(self) -> dict[str, dict[Text, str]]:
        models = {head: one.namespace.parameters for head, one in self.places.columns.items()}
        return differing_references(models, self.rows)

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
        references = {}
        for head, column in self.columns.items():
            own = reference_rows(
                column.estimation.namespace.parameters, self.rows, self._differing_references
            )
            references[head] = {one.key: one for one in own}
        every = [one for own in references.values() for one in own.values()]
        for key, spellings in with_references(self.rows, every).items():
            row = term_row(key, spellings[0]) if is_split else key
            if row not in lines:
                equation = "" if is_split else spellings[0].equation or ""
                heading = _row_heading(spellings, style, is_split)
                lines[row] = {}
                sections.setdefault(equation, []).append((heading, lines[row]))
            for head, column in self.columns.items():
                if key in self.rows and (one := column.coefficients.get(key)):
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
        """Return a row of estimates, and a row for each statistic under them."""
        columns: list[Sequence[Text]] = []
        for place in self.places.places:
            one, digits = line.get(place), decimals[place]
            if one is _REFERENCE:
                columns.append([Number(self.columns[place.head].reference, digits=digits), "(reference)"])
            else:
                columns.append(estimate_cells(one, self.options.statistics, digits, style) if one else ())
        return stacked_rows(heading, columns)


def _row_heading(spellings: Sequence[Parameter], style: Style, is_split: bool) -> Text:
    """Return the heading of a coefficient's row, using the user's label for any model's spelling of it."""
    authors = Style(style.labels)
    first = spellings[0]
    groups = [each for each in first.levels if each.axis and each.axis != each.factor]
    factors = labelled_factors(first.name)
    if groups and len(factors) == 1 and first.name not in style.labels and not first.equation:
        # The level in `education[0]` belongs to the variable within whose groups the effect was taken.
        return (style.label(factors[0][0]), ", ", style.label(groups[0].axis), f" = {factors[0][2]}")
    if not first.equation:  # This spelling also prints a marginal effect as a level's.
        spellings = [*spellings, replace(first, name=standard_name(first))]
    parameter = next((one for one in spellings if authors.label(one) != one.name), None)
    parameter = parameter or next((one for one in spellings if style.label(one) != one.name), first)
    if parameter.equation and is_split:
        return style.label(name_without_equation(parameter))
    if parameter.equation:
        return indented(style.term_label(parameter))
    if parameter.position == 0 and style.label(parameter) == parameter.name:
        return style.label("Intercept")
    return parameter_text(parameter, style)


def _is_variance(key: str) -> bool:
    """Return whether a row is a variance, which gets no stars because zero is the edge of its range."""
    return key.rpartition(".")[2] in ("sigma2", "sigma2_unit")
