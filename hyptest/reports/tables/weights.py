"""The table that `weights_table` makes: mixture weights and tail probabilities (Wolak 1989, table 3)."""

from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd

from hyptest._phrases import percent
from hyptest.inference.citations import KODDE_PALM
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.results import HypothesisResults
from hyptest.render import Grid, Number, Row, Section, Span, Style, Text
from hyptest.reports.tables.layout import TableLayout
from hyptest.reports.tables.notes import fit_notes, maintained_note, pvalue_caveats
from hyptest.reports.typesetting import restrictions_text

# Three or more weights in a row that are below this share one row.
_NEGLIGIBLE = 1e-4
_WIDENED = (
    "The null is narrow or curved, so each p-value is at least the weighted sum of the tail probabilities "
    "above it, and the upper bound allows for that."
)
_BOUNDS = "The bounds on the critical value hold whatever the weights (Kodde and Palm 1986)."


def weights_layout(result: HypothesisResults) -> TableLayout:
    """Return the table of each mixture component's weight, and its tail probability at each statistic."""
    weights = result.weights[::-1]
    degrees = result.distribution.equalities + np.arange(len(weights))
    frame = pd.DataFrame({"weight": weights}, index=pd.Index(degrees, name="df"))
    for key, test in result.tests.items():
        frame[key] = [
            _component_tail(test.statistic, int(degree), result.distribution_of(key)) for degree in degrees
        ]
    return TableLayout(frame, partial(_grid, result, frame), (result, KODDE_PALM))


def _component_tail(statistic: float, degree: int, distribution: ChiBarDistribution) -> float:
    """Return the probability that the mixture's component with `degree` degrees of freedom reaches a value.

    With no degrees of freedom, the component has all its mass at zero. A negative statistic gives NaN.
    """
    if not statistic > 0:
        return 1.0 if statistic == 0 else np.nan
    return float(distribution.mixture(np.eye(degree + 1)[degree]).sf(statistic))


def _grid(result: HypothesisResults, frame: pd.DataFrame, style: Style) -> Grid:
    """Lay out the weights, and under them each test's statistic, p-value, critical value and bounds."""
    tests = list(result.tests.values())
    bounds = [test.bounds for test in tests if test.bounds]
    summary = {
        "Statistic": [Number(test.statistic) for test in tests],
        "p-value": [Number(test.analytic_pvalue, "pvalue") for test in tests],
        f"{percent(result.alpha)} critical value": [
            Number(test.distribution.isf(result.alpha)) for test in tests
        ],
        "Lower bound": [Number(lower) for lower, _ in bounds],
        "Upper bound": [Number(upper) for _, upper in bounds],
    }
    header = (
        ("", "", Span("Tail probability", len(tests))),
        ("Degrees of freedom", "Weight", *(test.method.short_title for test in tests)),
    )
    sections = (
        Section(tuple(_weight_rows(frame))),
        Section(tuple(Row((name, "", *cells)) for name, cells in summary.items() if cells)),
    )
    notes = tuple(_sentences(result, style))
    return Grid(header, sections, caption="Weights and critical values", notes=notes)


def _weight_rows(frame: pd.DataFrame) -> list[Row]:
    """Return a row for each number of degrees of freedom, and one row for each run of negligible weights."""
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


def _sentences(result: HypothesisResults, style: Style) -> list[Text]:
    """Return the sentences of the notes, which state the null and how the weights give the p-values."""
    cones, draws = result.distribution.cones, result.distribution.draws
    return [
        ("Null: ", restrictions_text(result.null, style), "."),
        maintained_note(result, style),
        _WIDENED
        if result.distribution.tails
        else "Each p-value is the weighted sum of the tail probabilities above it.",
        "The weights are those that give the first test its largest p-value." if len(cones) > 1 else "",
        f"The weights are simulated from {draws:,} draws." if draws else "",
        "" if result.distribution.tails or not result.distribution.has_bounds else _BOUNDS,
        "The bootstrap is not used here." if result.scheme else "",
        result.doubt.text if result.doubt else "",
        *pvalue_caveats(result, result.tests),
        *fit_notes({"": result.null.estimation}, style),
    ]
