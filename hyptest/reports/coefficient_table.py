"""Models side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.result import Result
from hyptest.inference.result_text import CONDITIONAL_ERRORS
from hyptest.inference.table import Labels, Note, Stars, Table
from hyptest.inference.typeset import joined
from hyptest.language import Parameter
from hyptest.models.coefficients import coefficient_frame, fit_statistics
from hyptest.models.estimation import Estimation
from hyptest.models.foreign import as_estimation
from hyptest.render import Grid, Number, Row, Section, Span, Style, Text, make_style, plain_text
from hyptest.reports.columns import Hypotheses, Tested, caveats, labelled, pvalue_note, run_tests, sources
from hyptest.reports.selection import Patterns, row_key, select


@dataclass(frozen=True)
class _Column:
    estimation: Estimation
    frame: pd.DataFrame
    """Indexed by row key."""
    result: Result | None

    @classmethod
    def of(cls, item: object) -> "_Column":
        result = item if isinstance(item, Result) else None
        estimation = as_estimation(item) if result is None else result._restricted_fit
        if estimation is None:
            raise ArgumentError(
                "A restricted fit has no standard errors, since a parameter is not identified under its null. Leave it out."
            )
        frame = coefficient_frame(estimation).rename(index=row_key)
        if not frame.index.is_unique:
            raise ArgumentError(
                "Two parameters of one model differ only in spacing. Rename one of the columns."
            )
        return cls(estimation, frame, result)


def coefficient_table(
    models: Any,
    *,
    tests: Hypotheses | None = None,
    labels: Labels | None = None,
    keep: Patterns = None,
    drop: Patterns = None,
    order: Patterns = None,
    digits: int | None = None,
    stars: Stars = True,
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
    rows = _all_rows(list(columns.values()))
    shown = {key: rows[key] for key in select(rows, keep, drop, order)}
    tested = _own_tests(list(columns.values()))
    if tests is not None:
        fits = {
            head: column.estimation if column.result is None else None for head, column in columns.items()
        }
        tested += run_tests(fits, tests, {})
    tidy = [
        (plain_text(head), parameter.name, *column.frame.loc[key, ["estimate", "std_error", "pvalue"]])
        for head, column in columns.items()
        for key, parameter in shown.items()
        if key in column.frame.index
    ]
    frame = pd.DataFrame(tidy, columns=["model", "parameter", "estimate", "std_error", "pvalue"])
    return Table(
        frame,
        partial(_grid, columns, shown, tested),
        style,
        caption,
        label,
        notes,
        sources([column.estimation for column in columns.values()], tested),
    )


def _all_rows(columns: Sequence[_Column]) -> dict[str, Parameter]:
    """In order of appearance, with parameters such as rho and sigma2 after all the coefficients."""
    rows: dict[str, Parameter] = {}
    for column in columns:
        for parameter in column.estimation.namespace.parameters:
            rows.setdefault(row_key(parameter.name), parameter)
    return dict(sorted(rows.items(), key=lambda row: (row[1].position is None, row[0] != "Intercept")))


def _own_tests(columns: Sequence[_Column]) -> list[Tested]:
    """The tests of the columns that are results. Those of one hypothesis share their rows."""
    texts = [
        column.result is not None
        and tuple(restriction.text for restriction in column.result._null.hypothesis.restrictions)
        for column in columns
    ]
    return [
        Tested(
            "", [column.result if own == text else None for column, own in zip(columns, texts, strict=True)]
        )
        for text in dict.fromkeys(filter(None, texts))
    ]


def _grid(
    columns: Mapping[Text, _Column], shown: Mapping[str, Parameter], tested: Sequence[Tested], style: Style
) -> Grid:
    models = list(columns.values())
    sections = [
        Section(
            tuple(
                row
                for key, parameter in shown.items()
                for row in _estimate_rows(models, key, parameter, style)
            )
        ),
        Section(tuple(_statistic_rows(models, style))),
        *(
            Section(
                tuple(one.rows(None, style)),
                ("Null: ", one.title(style)) if not one.label else one.title(style),
            )
            for one in tested
        ),
    ]
    header: list[tuple[Text | Span, ...]] = [("", *columns)]
    responses = {column.estimation.description.response for column in models}
    if len(responses) == 1 and (response := responses.pop()) and not any(p.equation for p in shown.values()):
        header.insert(0, ("", Span(style.label(response), len(models))))
    return Grid(
        tuple(header),
        tuple(part for part in sections if part.rows),
        notes=tuple(_notes(columns, tested, style)),
    )


def _estimate_rows(models: Sequence[_Column], key: str, parameter: Parameter, style: Style) -> list[Row]:
    estimates: list[Text] = []
    errors: list[Text] = []
    for column in models:
        if key not in column.frame.index:
            estimates.append("")
            errors.append("")
            continue
        estimate, std_error, pvalue = column.frame.loc[key, ["estimate", "std_error", "pvalue"]]
        # A variance is never zero, so stars on it would say nothing.
        estimates.append(Number(estimate, stars="" if key == "sigma2" else style.stars_for(pvalue)))
        errors.append("" if std_error == 0 else Number(std_error, brackets="()"))
    return [Row((style.label(parameter.name), *estimates)), Row(("", *errors), continues=True)]


def _statistic_rows(models: Sequence[_Column], style: Style) -> list[Row]:
    statistics = [dict(fit_statistics(column.estimation)) for column in models]
    names = sorted(
        dict.fromkeys(name for own in statistics for name in own), key=lambda name: name == "Log-likelihood"
    )
    rows = [Row((style.label(name), *(own.get(name, "") for own in statistics))) for name in names]
    responses = [column.estimation.description.response for column in models]
    if len(set(responses)) > 1:
        rows.insert(0, Row(("Dependent variable", *map(style.label, responses))))
    return rows


def _notes(columns: Mapping[Text, _Column], tested: Sequence[Tested], style: Style) -> list[Text]:
    by_kind: dict[str, list[Text]] = {}
    for head, column in columns.items():
        by_kind.setdefault(column.estimation.description.errors, []).append(head)
    kinds = [kind if len(by_kind) == 1 else (kind, " in ", joined(heads)) for kind, heads in by_kind.items()]
    first: list[Text] = [
        "Standard errors in parentheses: ",
        *(part for kind in kinds for part in ("; ", kind)),
    ]
    sentences: list[Text] = [(first[0], *first[2:], ".")]
    if any(column.result is not None for column in columns.values()):
        sentences.append(f"{CONDITIONAL_ERRORS} An estimate with none is fixed by a restriction.")
    if tested:
        sentences += [pvalue_note(tested), *caveats(tested)]
    return [
        tuple(part for sentence in sentences for part in (" ", sentence))[1:],
        *([style.stars_legend()] if style.stars else []),
    ]
