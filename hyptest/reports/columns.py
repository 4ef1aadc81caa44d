"""What the tables of several models share: the headings of their columns and rows."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from hyptest.errors import ArgumentError
from hyptest.models.estimation import Estimation
from hyptest.render import Digits, Formula, Raw, Row, Scripts, Span, Style, Symbol, Text, spelling

Columns = Mapping[Text, Estimation]

_R_SQUARED = Scripts(Symbol("R"), sup=Digits("2"))


def labelled(models: Any) -> dict[Text, Any]:
    """A dict as it is; a list or a single model under the usual (1), (2), ..."""
    if not isinstance(models, Mapping):
        items = models if isinstance(models, list | tuple) else [models]
        models = {f"({number})": model for number, model in enumerate(items, start=1)}
    if not models:
        raise ArgumentError('There is no model to show. Pass a dict such as {"OLS": fit}.')
    heads = {as_text(label): model for label, model in models.items()}
    if len(heads) < len(models):
        raise ArgumentError(f"Two of the labels {list(models)!r} print alike. Give each model its own.")
    return heads


def as_text(label: object) -> Text:
    return label if isinstance(label, Raw) else str(label)


def header(columns: Columns, style: Style) -> tuple[tuple[Text | Span, ...], ...]:
    """The models' labels, under one heading for each run of models with the same response."""
    responses = [_response(estimation) for estimation in columns.values()]
    runs = [list(run) for _, run in groupby(responses, spelling)]
    spans = [Span(style.label(run[0]), len(run)) for run in runs]
    labels = ("", *columns)
    return (("Dependent variable", *spans), labels) if any(responses) else (labels,)


def _response(estimation: Estimation) -> str:
    """A system has several, and names its equations instead."""
    is_system = any(parameter.equation for parameter in estimation.namespace.parameters)
    return "" if is_system else estimation.description.response


def fixed_effect_rows(columns: Columns, style: Style) -> list[Row]:
    """A row for each set of effects that another library absorbed."""
    absorbed = [estimation.description.fixed_effects for estimation in columns.values()]
    return [
        Row(((style.label(name), " fixed effects"), *("Yes" if name in own else "" for own in absorbed)))
        for name in dict.fromkeys(name for own in absorbed for name in own)
    ]


def statistic_heading(name: str, style: Style) -> Text:
    if (label := style.label(name)) != name or not name.endswith("R-squared"):
        return label
    return (name.removesuffix("R-squared"), Formula(_R_SQUARED, "R-squared"))
