"""The rows that describe each model: its fixed effects, size, fit and instruments."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hyptest._phrases import percent
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.instruments import AndersonRubinSet, anderson_rubin_set, first_stage_frame
from hyptest.inference.intervals.estimates import measures_of_fit
from hyptest.inference.specification.overidentification import overid_test
from hyptest.language import Namespace, Parameter, bind_expression
from hyptest.models.description import OBSERVATIONS, Measure
from hyptest.models.estimation import Estimation
from hyptest.render import Digits, Formula, Number, Scripts, Section, Style, Symbol, Text, indented, join
from hyptest.reports.phrases import measure_number
from hyptest.reports.tables.columns import PrintedColumns
from hyptest.reports.tables.layout import TableOptions

_R_SQUARED = Scripts(Symbol("R"), sup=Digits("2"))
_CLUSTERS = Measure("clusters", "Clusters", is_count=True)
_FIRST_STAGE, _OVERID, _AR_INTERVAL = "first_stage", "overid", "ar_interval"
_AR_LEVEL = 0.05
_ANY_LEVEL = 0.05
"""Only the p-value of the overidentification test is shown."""

MeasureCells = Mapping[Measure, Text]


@dataclass(frozen=True)
class _OfRegressor(Measure):
    regressor: str = ""


def measure_cells(estimation: Estimation, *, counts_only: bool = False) -> MeasureCells:
    values = measures_of_fit(estimation)
    if len(clusters := estimation.covariance_estimator.cluster_counts) == 1:
        values[_CLUSTERS] = clusters[0]
    numbers = {measure: _number(measure, value) for measure, value in values.items()}
    if counts_only:
        return {measure: number for measure, number in numbers.items() if measure.is_count}
    return numbers if estimation.maintained else numbers | _of_instruments(estimation)


def _number(measure: Measure, value: float) -> Number:
    number = measure_number(measure, value)
    return number if measure.r_squared_prefix is None else replace(number, scale=1.0)


def _of_instruments(estimation: Estimation) -> dict[Measure, Number]:
    if (first_stage := first_stage_frame(estimation)) is None:
        return {}
    numbers: dict[Measure, Number] = {
        _OfRegressor(_FIRST_STAGE, "First-stage F", regressor=str(name)): Number(float(statistic), scale=1.0)
        for name, statistic in first_stage["F"].items()
    }
    try:
        test = overid_test(estimation, _ANY_LEVEL).reported
    except ArgumentError:  # Exactly identified.
        return numbers
    except CovarianceError:
        return numbers | {Measure(_OVERID, "Overidentification p-value"): Number(math.nan)}
    label = f"Overidentification p-value ({test.method.name})"
    return numbers | {Measure(_OVERID, label): Number(test.pvalue, "pvalue")}


def with_anderson_rubin_sets(
    measures: MeasureCells, estimation: Estimation, stats: Sequence[str] | None
) -> MeasureCells:
    """Adds the Anderson-Rubin set of each endogenous regressor if `stats` asks, since it takes a search."""
    if _AR_INTERVAL not in (stats or ()):
        return measures
    label = f"Anderson-Rubin {percent(1 - _AR_LEVEL)} confidence set"
    # Plain names stand in, since not every name can be written in an expression.
    plain = Namespace(tuple(Parameter(f"theta{index}") for index in range(len(estimation.theta))))
    endogenous = {one.regressor for one in measures if isinstance(one, _OfRegressor)}
    sets = {
        name: anderson_rubin_set(estimation, bind_expression(stand_in, plain), _AR_LEVEL)
        for name, stand_in in zip(estimation.names, plain.names, strict=True)
        if name in endogenous
    }
    cells = {_OfRegressor(_AR_INTERVAL, label, regressor=name): one for name, one in sets.items()}
    return {**measures, **{measure: _set_text(one) for measure, one in cells.items() if one}}


def _set_text(found: AndersonRubinSet) -> Text:
    """Every piece, since the hull of two rays would hide the values that are rejected."""
    pieces: list[Text] = [
        ("(" if math.isinf(low) else "[", Number(low), ", ", Number(high), ")" if math.isinf(high) else "]")
        for low, high in found.pieces
    ]
    return join(pieces, " or ") or "empty"


def chosen_measures(
    models: Sequence[MeasureCells], stats: Sequence[str] | None, of_fit: bool
) -> list[Measure]:
    """By default the size, the measures `of_fit` if asked, and the checks of instruments."""
    found = list(dict.fromkeys(measure for model in models for measure in model))
    if stats is None:
        checks = [measure for key in (_FIRST_STAGE, _OVERID) for measure in found if measure.key == key]
        others = [measure for measure in found if measure not in (*checks, _CLUSTERS)]
        others.sort(key=lambda measure: (measure != OBSERVATIONS, measure.is_likelihood))
        return [*(measure for measure in others if of_fit or measure == OBSERVATIONS), *checks]
    keys = dict.fromkeys(measure.key for measure in found)
    if missing := [key for key in stats if key not in keys]:
        raise ArgumentError(
            f"stats= has {missing[0]!r}, which none of these models reports. "
            f"They have {', '.join(map(repr, keys)) or 'no measure of fit'}."
        )
    return [measure for key in stats for measure in found if measure.key == key]


def model_rows(
    places: PrintedColumns,
    models: Sequence[MeasureCells],
    shown: Sequence[Measure],
    options: TableOptions,
    style: Style,
) -> list[Section]:
    """Fixed effects, the author's own rows, and the measures."""
    absorbed = [estimation.description.fixed_effects for estimation in places.columns.values()]
    effects = [
        places.own_row(
            (style.label(name), " fixed effects"), ["Yes" if name in own else "" for own in absorbed]
        )
        for name in dict.fromkeys(name for own in absorbed for name in own)
    ]
    of_equations = {
        heading: cells for heading, cells in options.rows.items() if len(cells) > len(places.columns)
    }
    authors = [places.own_row(*row) for row in options.rows.items() if row[0] not in of_equations]
    measures = [
        places.own_row(_heading(one, shown, style), [model.get(one, "") for model in models]) for one in shown
    ]
    rows = (*authors, *effects, *measures)
    if places.is_split:
        whole = (replace(row, cells=(indented(row.cells[0]), *row.cells[1:])) for row in rows)
        each = tuple(places.own_row(*row) for row in of_equations.items())
        return [Section(each), Section(tuple(whole), style.label("All equations together"))]
    return [Section(rows)]


def _heading(measure: Measure, shown: Sequence[Measure], style: Style) -> Text:
    label = style.label(measure.label)
    if isinstance(measure, _OfRegressor) and sum(other.key == measure.key for other in shown) > 1:
        return (label, ", ", style.label(measure.regressor))
    if label != measure.label or measure.r_squared_prefix is None:
        return label
    return (measure.r_squared_prefix, Formula(_R_SQUARED, "R-squared"))
