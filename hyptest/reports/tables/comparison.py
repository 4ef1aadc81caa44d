"""The table that `compare` makes: rival hypotheses with their GORICA values and weights."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from hyptest.inference.gorica import RankedRivals, Rival
from hyptest.inference.small_sample.doubt import doubt_about_rows
from hyptest.models.estimation import Estimation
from hyptest.notes import caveats_in, for_reader
from hyptest.render import Grid, Number, Row, Section, Style, Text, plain_text
from hyptest.render.style import IN_FRAMES
from hyptest.reports.doubts import ShownNumber, doubt_sentences
from hyptest.reports.tables.columns import PrintedColumns
from hyptest.reports.tables.layout import TableLayout
from hyptest.reports.tables.notes import errors_note, fit_notes
from hyptest.reports.typesetting import restrictions_text

_HEADER = ("Hypothesis", "Distance", "Penalty", "GORICA", "Weight")
_READING = (
    "GORICA (Altinisik et al. 2021) is the Wald distance from the estimates to the hypothesis plus twice the "
    "penalty, and lower is better. The weights show relative support among these rows only. They are not "
    "probabilities that the hypotheses are true."
)
_OVERLAP = (
    "The unconstrained hypothesis contains the others, so it keeps some weight however well they fit, and "
    "ranks first only if the estimates violate them all."
)
_TANGENTS = "The penalty uses a linear approximation, where all the inequalities are equalities."


def comparison_layout(comparison: RankedRivals, labels: Sequence[Text]) -> TableLayout:
    """Return the table of rival hypotheses. One whose label is empty is named by its restrictions."""
    rivals = comparison.rivals
    names = (*labels, "Complement" if comparison.has_complement else "Unconstrained")
    index = [
        plain_text(_rival_name(rival, name, IN_FRAMES)) for rival, name in zip(rivals, names, strict=True)
    ]
    figures = {
        "distance": [rival.distance for rival in rivals],
        "penalty": [float(rival.penalty) for rival in rivals],
        "gorica": [rival.gorica for rival in rivals],
        "weight": comparison.weights,
    }
    frame = pd.DataFrame(figures, index=pd.Index(index, name="hypothesis"))
    return TableLayout(frame, partial(_grid, comparison, names), (comparison, comparison.estimation))


def _rival_name(rival: Rival, label: Text, style: Style) -> Text:
    """Return the user's label for a hypothesis, or else its restrictions."""
    return label or (restrictions_text(rival.null, style) if rival.null else "")


def _grid(comparison: RankedRivals, names: Sequence[Text], style: Style) -> Grid:
    """Lay out a row for each hypothesis, with its distance, penalty, GORICA and weight."""
    rows, caveats, entries = [], list[Text](), []
    digits = 3 if style.digits is None else style.digits
    for rival, label, weight in zip(comparison.rivals, names, comparison.weights, strict=True):
        name = _rival_name(rival, label, style)
        figures = (rival.distance, rival.penalty, rival.gorica, weight)
        rows.append(Row((name, *(Number(float(figure), digits=digits) for figure in figures))))
        caveats += [
            (name, ": ", note) for note in for_reader(caveats_in(rival.null.notes if rival.null else ()))
        ]
        # A larger covariance would leave a distance of 0 as it is, but not that of the complement.
        if rival.null and (rival.distance > 0 or comparison.has_complement):
            slopes = rival.null.essential.jacobian(comparison.estimation.theta)
            entries.append(ShownNumber(name, "", doubt_about_rows(comparison.estimation, slopes)))
    doubts = doubt_sentences(entries, "The distances, and so the weights, are")
    notes = (*_sentences(comparison, style), *doubts, *caveats)
    return Grid((_HEADER,), (Section(tuple(rows)),), caption="Comparison of hypotheses", notes=notes)


def _sentences(comparison: RankedRivals, style: Style) -> list[Text]:
    """Return the sentences of the notes, which explain the GORICA and how its penalties were found."""
    columns: dict[Text, Estimation] = {"": comparison.estimation}
    nulls = [rival.null for rival in comparison.rivals if rival.null]
    draws = max(rival.draws for rival in comparison.rivals)
    return [
        _READING,
        ("Every hypothesis assumes ", restrictions_text(comparison.given, style), ".")
        if comparison.given
        else "",
        "The complement is that at least one restriction fails." if comparison.has_complement else _OVERLAP,
        ""
        if comparison.estimation.description.is_given
        else errors_note(PrintedColumns.of(columns), "Standard errors: ", Style()),
        _TANGENTS if any(null.has_inequalities and not null.constraints.is_linear for null in nulls) else "",
        f"Penalties that are not exact are simulated from up to {draws:,} draws." if draws else "",
        *fit_notes(columns),
    ]
