"""An author's choices of what a table of models shows, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import pandas as pd

from hyptest._arguments import as_list
from hyptest.errors import ArgumentError
from hyptest.render import Number, Raw, Text

# The columns of our own frames that hold p-values, so that `r.each["adjusted"]` prints as such.
_PVALUE_COLUMNS = ("pvalue", "adjusted", "bonferroni")


def as_text(label: object) -> Text:
    return label if isinstance(label, Raw) else str(label)


@dataclass(frozen=True)
class TableOptions:
    stats: Sequence[str] | None
    """None leaves the choice to the table."""
    rows: Mapping[Text, Sequence[Text]]
    groups: Mapping[Text, Sequence[Text]]
    show_hypotheses: bool
    auto_notes: bool

    @classmethod
    def of(
        cls, stats: object, rows: object, groups: object, show_hypotheses: object, auto_notes: object
    ) -> "TableOptions":
        own_rows = labelled(rows, "rows", '{"Controls": ["No", "Yes"]}')
        spans = labelled(groups, "groups", '{"Men": ["(1)", "(2)"]}')
        return cls(
            stats=None if stats is None else list(dict.fromkeys(map(str, as_list(stats)))),
            rows={label: _cells(label, values) for label, values in own_rows.items()},
            groups={label: list(map(as_text, as_list(heads))) for label, heads in spans.items()},
            show_hypotheses=checked_switch(show_hypotheses, "show_hypotheses"),
            auto_notes=checked_switch(auto_notes, "auto_notes"),
        )


def labelled(entries: object, argument: str, example: str) -> dict[Text, object]:
    if entries is None:
        return {}
    if not isinstance(entries, Mapping):
        raise ArgumentError(f"{argument}= takes a dict such as {example}, not a {type(entries).__name__}.")
    return {as_text(label): entry for label, entry in entries.items()}


def checked_switch(value: object, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def _cells(label: Text, values: object) -> list[Text]:
    if isinstance(values, Mapping | set):
        raise ArgumentError(f"rows= needs a list for {label!r}, in the order of the columns.")
    are_pvalues = isinstance(values, pd.Series) and values.name in _PVALUE_COLUMNS
    listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return [_cell(value, are_pvalues) for value in listed]


def _cell(value: object, is_pvalue: bool) -> Text:
    if value is None:
        return ""
    if isinstance(pvalue := getattr(value, "pvalue", None), Real):
        return Number(float(pvalue), "pvalue")
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return Number(float(value), digits=0)
    if isinstance(value, Real):
        return Number(float(value), "pvalue" if is_pvalue else "plain")
    return as_text(value)
