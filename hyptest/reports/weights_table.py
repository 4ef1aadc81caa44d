"""Weights, tail probabilities and critical values, as in table 3 of Wolak (1989)."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.plan import SHORT_NAMES
from hyptest.inference.results.result import Result
from hyptest.inference.results.table import Labels, Note, Table
from hyptest.inference.results.wording import restrictions_text
from hyptest.numerics.distributions.chibar import ChiBarSquare
from hyptest.render import Grid, Number, Row, Section, Span, Style, Text, make_style
from hyptest.reports.notes import caveats, on_fits, table_notes

# Three or more weights in a row that are below this share one row.
_NEGLIGIBLE = 1e-4


def weights_table(
    result: Result,
    *,
    labels: Labels | None = None,
    digits: int | None = None,
    caption: Note | None = None,
    label: str | None = None,
    notes: Note | Sequence[Note] = (),
) -> Table:
    """How the p-values of an inequality test are made up, a row for each number of degrees of freedom."""
    if not isinstance(result, Result) or not result._null.has_inequalities:
        raise ArgumentError(
            "weights_table needs the result of testing inequalities. Pass what test returned for some."
        )
    weights = result._weights[::-1]
    degrees = result._law.equalities + np.arange(len(weights))
    frame = pd.DataFrame({"weight": weights}, index=pd.Index(degrees, name="df"))
    for key in result:
        frame[key] = [_tail(result[key].statistic, int(degree), result._law_of(key).df) for degree in degrees]
    style = make_style(labels, digits)
    return Table(frame, partial(_grid, result, frame), style, caption, label, notes, [result])


def _tail(statistic: float, degree: int, df: float | None) -> float:
    """The probability of reaching the statistic. With no degrees of freedom, the law is all at zero."""
    if not statistic > 0:
        return 1.0 if statistic == 0 else np.nan
    return float(ChiBarSquare(np.eye(degree + 1)[degree], df).sf(statistic))


def _grid(result: Result, frame: pd.DataFrame, style: Style) -> Grid:
    tests = [result[key] for key in result]
    bounds = [test.bounds or (np.nan, np.nan) for test in tests]
    summary = {
        "Statistic": [Number(test.statistic) for test in tests],
        "p-value": [Number(test.analytic_pvalue, "pvalue") for test in tests],
        f"{percent(result.alpha)} critical value": [
            Number(result._law_of(key).isf(result.alpha)) for key in result
        ],
        "Lower bound": [Number(lower) for lower, _ in bounds],
        "Upper bound": [Number(upper) for _, upper in bounds],
    }
    header = (
        ("", "", Span("Tail probability", len(tests))),
        ("Degrees of freedom", "Weight", *(SHORT_NAMES[key] for key in result)),
    )
    sections = (
        Section(tuple(_weight_rows(frame))),
        Section(tuple(Row((name, "", *cells)) for name, cells in summary.items())),
    )
    notes = table_notes(_sentences(result, style), Style())
    return Grid(header, sections, caption="Weights and critical values", notes=notes)


def _weight_rows(frame: pd.DataFrame) -> list[Row]:
    rows = []
    for negligible, group in groupby(frame.itertuples(), lambda line: line[1] < _NEGLIGIBLE):
        lines = list(group)
        if negligible and len(lines) >= 3:
            total = Number(sum(line[1] for line in lines), "pvalue")
            rows.append(Row((f"{lines[0][0]} to {lines[-1][0]}", total)))
            continue
        for degree, weight, *tails in lines:
            # With no degrees of freedom a tail is exactly 0 or 1.
            cells = (Number(tail, "pvalue" if degree else "count") for tail in tails)
            rows.append(Row((str(degree), Number(weight, "pvalue"), *cells)))
    return rows


def _sentences(result: Result, style: Style) -> list[Text]:
    cones, draws = result._law.cones, result._law.draws
    return [
        ("Null: ", restrictions_text(result._null, style), "."),
        ("Both hypotheses maintain ", restrictions_text(result._given, style), ".") if result._given else "",
        "Each p-value is the weighted sum of the tail probabilities above it.",
        "The weights are those of the first test's least favourable binding set." if len(cones) > 1 else "",
        f"The weights are simulated from {draws:,} draws." if draws else "",
        "The bounds on the critical value hold whatever the weights (Kodde and Palm 1986).",
        "The bootstrap is not used here." if result._bootstrap else "",
        *caveats(result),
        *on_fits({"": result._null.estimation}),
    ]
