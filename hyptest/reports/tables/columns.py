"""What the tables of several models share: the headings of their columns and rows."""

from collections.abc import Mapping
from itertools import groupby

from hyptest._names import term_key
from hyptest.models.description import Measure
from hyptest.models.estimation import Estimation
from hyptest.render import Digits, Formula, Raw, Row, Scripts, Span, Style, Symbol, Text

Columns = Mapping[Text, Estimation]

_R_SQUARED = Scripts(Symbol("R"), sup=Digits("2"))


def as_text(label: object) -> Text:
    return label if isinstance(label, Raw) else str(label)


def header(columns: Columns, style: Style) -> tuple[tuple[Text | Span, ...], ...]:
    """The models' labels, under one heading for each run of models with the same response."""
    responses = [_response(estimation) for estimation in columns.values()]
    runs = [list(run) for _, run in groupby(responses, term_key)]
    spans = [Span(style.label(run[0]), len(run)) for run in runs]
    labels = ("", *columns)
    return (("Dependent variable", *spans), labels) if any(responses) else (labels,)


def _response(estimation: Estimation) -> str:
    """A system has several, and names its equations instead."""
    is_system = any(parameter.equation for parameter in estimation.namespace.parameters)
    return "" if is_system else estimation.description.response


def fixed_effect_rows(columns: Columns, style: Style) -> list[Row]:
    """A row for each set of absorbed effects."""
    absorbed = [estimation.description.fixed_effects for estimation in columns.values()]
    return [
        Row(((style.label(name), " fixed effects"), *("Yes" if name in own else "" for own in absorbed)))
        for name in dict.fromkeys(name for own in absorbed for name in own)
    ]


def measure_heading(measure: Measure, style: Style) -> Text:
    if (label := style.label(measure.label)) != measure.label or measure.r_squared_prefix is None:
        return label
    return (measure.r_squared_prefix, Formula(_R_SQUARED, "R-squared"))
