"""Weights, tail probabilities and critical values, as in table 3 of Wolak (1989)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.outcomes import Outcome
from hyptest.inference.result import Result
from hyptest.inference.result_text import restrictions_text
from hyptest.inference.table import Labels, Note, Table
from hyptest.models.arguments import percent
from hyptest.numerics.chibar import ChiBarSquare
from hyptest.render import Grid, Number, Row, Section, Span, Style, make_style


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
    if not isinstance(result, Result) or result.weights is None:
        raise ArgumentError(
            "weights_table needs the result of testing inequalities. Pass what test returned for some."
        )
    weights = result.weights[::-1]
    degrees = result._law.equalities + np.arange(len(weights))
    frame = pd.DataFrame({"weight": weights}, index=pd.Index(degrees, name="df"))
    for key in result:
        df = result._null.estimation.df if key == "f" else None
        frame[key] = [
            ChiBarSquare(np.eye(degree + 1)[degree], df).sf(result[key].statistic) for degree in degrees
        ]
    return Table(
        frame, partial(_grid, result, frame), make_style(labels, digits), caption, label, notes, [result]
    )


def _grid(result: Result, frame: pd.DataFrame, style: Style) -> Grid:
    tests: list[Outcome] = [result[key] for key in result]
    tails = [
        Row(
            (str(degree), Number(weight), *(Number(tail, "pvalue") if tail else Number(0.0) for tail in rest))
        )
        for degree, weight, *rest in frame.itertuples()
    ]
    law_of = [result._law.with_df(result._null.estimation.df if key == "f" else None) for key in result]
    bounds = [test.bounds or (np.nan, np.nan) for test in tests]
    summary = {
        "Statistic": [Number(test.statistic) for test in tests],
        "p-value": [Number(test.analytic_pvalue, "pvalue") for test in tests],
        f"{percent(result.alpha)} critical value": [Number(law.isf(result.alpha)) for law in law_of],
        "Lower bound": [Number(lower) for lower, _ in bounds],
        "Upper bound": [Number(upper) for _, upper in bounds],
    }
    header = (
        ("", "", Span("Tail probability", len(tests))),
        ("Degrees of freedom", "Weight", *(test.name for test in tests)),
    )
    sections = (
        Section(tuple(tails)),
        Section(tuple(Row((name, "", *cells)) for name, cells in summary.items())),
    )
    note = (
        "Null: ",
        restrictions_text(result._null, style),
        ". Each p-value is the weighted sum of the tail probabilities above it. The bounds on the critical "
        "value (Kodde and Palm 1986) hold whatever the weights.",
    )
    if len(result._law.cones) > 1:
        note += (
            " The weights are those of the least favourable set of binding inequalities for the first test.",
        )
    return Grid(header, sections, caption="Weights and critical values", notes=(note,))
