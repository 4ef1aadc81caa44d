"""The rows at the foot of a table of models: fixed effects, sample size, fit and checks of instruments."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hyptest._names import single_spaced, without_typography
from hyptest._phrases import percent
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.citations import SANDERSON_WINDMEIJER, Citation
from hyptest.inference.instruments import (
    anderson_rubin_set,
    anderson_rubin_set_notes,
    equation_for,
    first_stage_frame,
)
from hyptest.inference.intervals.estimates import with_plain_names
from hyptest.inference.inversion import ConfidenceSet
from hyptest.inference.specification.overidentification import overid_test
from hyptest.language import Parameter, bind_expression
from hyptest.models.description import LOG_LIKELIHOOD, OBSERVATIONS, Measure
from hyptest.models.estimation import Estimation
from hyptest.models.measures import further_measures, measures_of_fit
from hyptest.notes import Note, Notes, caveat, caveats_in
from hyptest.render import (
    Digits,
    Formula,
    Number,
    Row,
    Scripts,
    Section,
    Style,
    Symbol,
    Text,
    indented,
    join,
    plain_text,
)
from hyptest.render.numerals import shared_decimals
from hyptest.reports.phrases import measure_number
from hyptest.reports.tables.columns import PrintedColumns
from hyptest.reports.tables.effects import effect_rows
from hyptest.reports.tables.estimates import estimate_cells, stacked_rows
from hyptest.reports.tables.layout import TableOptions, UserCell
from hyptest.reports.tables.notes import column_notes

_R_SQUARED = Scripts(Symbol("R"), sup=Digits("2"))
_CLUSTERS = Measure("clusters", "Clusters", is_count=True)
_FIRST_STAGE, _OVERID, _AR_INTERVAL = "first_stage", "overid", "ar_interval"
_CONDITIONAL_F = "Conditional first-stage F"
_ON_CONDITIONAL_F = (
    "A conditional F allows for the other endogenous regressors (Sanderson and Windmeijer 2016)."
)
# The level of Anderson-Rubin sets, and that at which an overidentification test should be able to reject.
_LEVEL = 0.05

# One model's cell for each measure that it has.
MeasureCells = Mapping[Measure, Text]


@dataclass(frozen=True)
class _InstrumentCheck(Measure):
    """A check of one model's instruments. Checks that differ only in their caveats share a row."""

    caveats: Notes = field(default=(), compare=False)


@dataclass(frozen=True)
class _RegressorMeasure(_InstrumentCheck):
    """A measure that has a row for each endogenous regressor, such as the first-stage F."""

    regressor: str = ""
    parameter: Parameter | None = field(default=None, compare=False)
    """The regressor's coefficient, used to look up the user's labels for its equation and term."""


@dataclass(frozen=True)
class Foot:
    """The rows under the body of a table of models: the user's own rows, fixed effects and measures."""

    places: PrintedColumns
    cells: Sequence[MeasureCells]
    """The measures of each model, in the order of the columns."""
    shown: Sequence[Measure]
    options: TableOptions
    coefficients: Collection[str] = ()
    """The keys of the table's rows of coefficients."""

    @classmethod
    def of(
        cls, places: PrintedColumns, cells: Iterable[MeasureCells], options: TableOptions, *, shows_fit: bool
    ) -> "Foot":
        """Check the user's options against the columns, and choose the measures to show.

        `shows_fit` says whether measures of fit, such as R-squared, are shown by default.
        """
        pairs = zip(cells, places.columns.values(), strict=True)
        models = [_cells_to_offer(own, estimation, options.stats) for own, estimation in pairs]
        return cls(
            places.with_options(options), models, _chosen_measures(models, options.stats, shows_fit), options
        )

    def sections(self, style: Style) -> list[Section]:
        """Lay out the rows. If equations have their own columns, rows for the whole system get a title."""
        places = self.places
        automatic: list[tuple[Sequence[Text], list[Text]]] = [
            ((heading,), cells) for heading, cells in effect_rows(places, self.coefficients, style).items()
        ]
        for measure in self.shown:
            headings = (_measure_heading(measure, self.shown, style), measure.label)
            automatic.append((headings, [model.get(measure, "") for model in self.cells]))
        # A user's row takes the place of the automatic one of the same name, and the others come first.
        own = {heading: (heading, cells) for heading, cells in self.options.rows.items()}
        lines = []
        for names, texts in automatic:
            same = [heading for heading in own if _row_name(heading) in map(_row_name, names)]
            lines.append(own.pop(same[0]) if same else (names[0], [UserCell((text,)) for text in texts]))
        each, whole = [], []
        for heading, cells in (*own.values(), *lines):
            if not cells:
                continue
            if places.is_split and len(cells) > len(places.columns):
                each += self._rows(heading, cells, style)
            else:
                whole += self._rows(indented(heading) if places.is_split else heading, cells, style)
        if not places.is_split:
            return [Section(tuple(whole), is_foot=True)]
        title = style.label("All equations together")
        return [Section(tuple(each), is_foot=True), Section(tuple(whole), title, is_foot=True)]

    def _rows(self, heading: Text, cells: Sequence[UserCell], style: Style) -> list[Row]:
        """Return one row of the foot, with the standard errors of any estimates in rows under it."""
        decimals = shared_decimals((cell.estimate.std_error for cell in cells if cell.estimate), style.digits)
        columns = [
            estimate_cells(one, self.options.statistics, decimals, style)
            if (one := cell.estimate)
            else cell.lines
            for cell in self.places.by_place(cells, UserCell())
        ]
        return stacked_rows(heading, columns)

    @property
    def citations(self) -> list[Citation]:
        """The works that define the measures shown, for a report's references."""
        return [SANDERSON_WINDMEIJER] if any(one.label == _CONDITIONAL_F for one in self.shown) else []

    @property
    def definitions(self) -> list[Text]:
        """The sentences that explain the measures shown."""
        return [_ON_CONDITIONAL_F] if self.citations else []

    def notes(self) -> list[Text]:
        """Return the caveats on the figures shown."""
        caveats = [
            (note, head)
            for head, cells in zip(self.places.columns, self.cells, strict=True)
            for measure in cells
            if measure in self.shown and isinstance(measure, _InstrumentCheck)
            for note in measure.caveats
        ]
        for heading, cells in self.options.rows.items():
            own = self.places.by_place(cells, UserCell()) if cells else ()
            for place, cell in zip(self.places.places, own, strict=False):
                caveats += [(note, place.head) for note in cell.caveats]
                if cell.method:
                    caveats.append((Note(f"The row “{plain_text(heading)}” uses {cell.method}."), place.head))
                if cell.estimate and (doubt := cell.estimate.doubt):
                    text = f"The standard error of {plain_text(heading)} is doubtful: {doubt.in_general}."
                    caveats.append((caveat(text), place.head))
        return column_notes(caveats, self.places)


def _row_name(heading: Text) -> str:
    """Return a heading without what may differ between two ways of writing it, such as case."""
    name = without_typography(plain_text(heading)).casefold().replace("-squared", "2").replace("r^2", "r2")
    return re.sub(r" (fixed effects|effects|fe|dummies)$", " effects", single_spaced(name))


def _cells_to_offer(cells: MeasureCells, estimation: Estimation, stats: Sequence[str] | None) -> MeasureCells:
    """Return a model's cells, with those that take time to compute only if `stats` asks for them."""
    if stats is None:
        # A robust covariance disowns the likelihood, whose value then says nothing about the fit.
        is_quasi = estimation.is_robust or estimation.description.likelihood_parameters == 0
        return {measure: cell for measure, cell in cells.items() if not (measure.is_likelihood and is_quasi)}
    offered = dict(cells)
    # Restricted estimates that could not be fitted have only the counts of the fit that they come from.
    is_fitted = estimation.loglik is None or LOG_LIKELIHOOD in cells
    if is_fitted and not {*stats} <= {_AR_INTERVAL, *(measure.key for measure in cells)}:
        offered |= {one: _measure_cell(one, value) for one, value in further_measures(estimation).items()}
    return offered | dict(_anderson_rubin_sets(estimation) if _AR_INTERVAL in stats else {})


def fit_statistics(estimation: Estimation) -> pd.Series:
    """Return the measures that are single numbers for this fit, by their keys in `stats=`."""
    cells = [(one.key, cell.value) for one, cell in measure_cells(estimation).items()]
    cells += [(one.key, value) for one, value in further_measures(estimation).items()]
    counts = Counter(key for key, _ in cells)
    return pd.Series({key: value for key, value in cells if counts[key] == 1}, dtype=float, name="stats")


def measure_cells(estimation: Estimation, *, counts_only: bool = False) -> dict[Measure, Number]:
    """Return a cell for each of a fit's measures, or with `counts_only` for counts such as observations."""
    values = measures_of_fit(estimation)
    if len(clusters := estimation.covariance_estimator.cluster_counts) == 1:
        values[_CLUSTERS] = clusters[0]
    numbers = {measure: _measure_cell(measure, value) for measure, value in values.items()}
    if counts_only:
        return {measure: number for measure, number in numbers.items() if measure.is_count}
    return (
        numbers
        if estimation.maintained
        else numbers | _first_stage_cells(estimation) | _overid_cell(estimation)
    )


def _measure_cell(measure: Measure, value: float) -> Number:
    """Return a measure as a cell. An R-squared near zero gets no extra decimals."""
    number = measure_number(measure, value)
    return number if measure.r_squared_prefix is None else replace(number, scale=1.0)


def _first_stage_cells(estimation: Estimation) -> dict[Measure, Number]:
    """Return each endogenous regressor's first-stage F, which is conditional if its equation has several.

    The plain F can then be large although the instruments cannot tell the regressors apart.
    """
    if (first_stage := first_stage_frame(estimation)) is None:
        return {}
    parameters = {one.name: one for one in estimation.namespace.parameters}
    equations = {name: one.equation for name, one in parameters.items()}
    counts = Counter(equations.get(name) for name in first_stage.index)
    cells: dict[Measure, Number] = {}
    for name, plain, conditional in first_stage[["F", "conditional_F"]].itertuples():
        is_alone = counts[equations.get(name)] == 1
        label, statistic = ("First-stage F", plain) if is_alone else (_CONDITIONAL_F, conditional)
        measure = _RegressorMeasure(_FIRST_STAGE, label, regressor=name, parameter=parameters.get(name))
        cells[measure] = Number(float(statistic), digits=1, scale=1.0)
    return cells


def _overid_cell(estimation: Estimation) -> dict[Measure, Number]:
    """Return the p-value of the test of a fit's overidentifying restrictions, if it has any."""
    try:
        results = overid_test(estimation, _LEVEL)
    except ArgumentError:  # The fit has no instruments, or is exactly identified.
        return {}
    except CovarianceError:
        return {Measure(_OVERID, "Overidentification p-value"): Number(math.nan)}
    label = f"Overidentification p-value ({results.reported.method.name})"
    check = _InstrumentCheck(_OVERID, label, caveats=(results.limit,) if results.limit else ())
    return {check: Number(results.reported.pvalue, "pvalue")}


def _anderson_rubin_sets(estimation: Estimation) -> MeasureCells:
    """Return a cell with the 95% Anderson-Rubin confidence set of each endogenous regressor's coefficient."""
    if estimation.maintained:
        return {}
    label = f"Anderson-Rubin {percent(1 - _LEVEL)} confidence set"
    plain = with_plain_names(estimation).namespace
    cells: dict[Measure, Text] = {}
    for name, simple_name, row in zip(estimation.names, plain.names, np.eye(len(plain.names)), strict=True):
        if equation_for(estimation, row[None], or_weak=False) is None:
            continue
        bound = bind_expression(simple_name, plain)
        if found := anderson_rubin_set(estimation, bound, _LEVEL):
            caveats = caveats_in(anderson_rubin_set_notes(estimation, bound, _LEVEL))
            measure = _RegressorMeasure(_AR_INTERVAL, label, caveats=caveats, regressor=name)
            cells[measure] = _confidence_set_text(found)
    return cells


def _confidence_set_text(found: ConfidenceSet) -> Text:
    """Return a confidence set as its intervals joined by "or", or as "empty"."""
    pieces: list[Text] = [
        ("(" if math.isinf(low) else "[", Number(low), ", ", Number(high), ")" if math.isinf(high) else "]")
        for low, high in found.pieces
    ]
    return join(pieces, " or ") or "empty"


def _chosen_measures(
    models: Sequence[MeasureCells], stats: Sequence[str] | None, shows_fit: bool
) -> list[Measure]:
    """Return the measures to show, in order.

    They are those that `stats` names. The default is the number of observations, then the measures of fit if
    `shows_fit`, then the checks of instruments.
    """
    found = list(dict.fromkeys(measure for model in models for measure in model))
    if stats is None:
        checks = [measure for key in (_FIRST_STAGE, _OVERID) for measure in found if measure.key == key]
        others = [measure for measure in found if measure not in (*checks, _CLUSTERS)]
        others.sort(key=lambda measure: (measure != OBSERVATIONS, measure.is_likelihood))
        return [*(measure for measure in others if shows_fit or measure == OBSERVATIONS), *checks]
    keys = dict.fromkeys(measure.key for measure in found)
    if missing := [key for key in stats if key not in keys]:
        raise ArgumentError(
            f"stats= has {missing[0]!r}, which none of these models reports. "
            f"They have {', '.join(map(repr, keys)) or 'no measure of fit'}."
        )
    return [measure for key in stats for measure in found if measure.key == key]


def _measure_heading(measure: Measure, shown: Sequence[Measure], style: Style) -> Text:
    """Return the heading of a measure's row, which names the regressor if several rows share the measure."""
    label = style.label(measure.label)
    if isinstance(measure, _RegressorMeasure) and sum(other.key == measure.key for other in shown) > 1:
        return (label, ", ", style.label(measure.parameter or measure.regressor))
    if label != measure.label or measure.r_squared_prefix is None:
        return label
    return (measure.r_squared_prefix, Formula(_R_SQUARED, "R-squared"))
