"""What a fit prints, and what the estimate of a function of its parameters prints."""

import warnings

import numpy as np

from hyptest._phrases import percent
from hyptest.errors import HyptestError, HyptestWarning
from hyptest.inference.intervals.estimates import FunctionEstimate, coefficient_frame
from hyptest.models.estimation import Estimation
from hyptest.models.measures import measures_of_fit
from hyptest.notes import for_author
from hyptest.render import (
    Block,
    Facts,
    Grid,
    Heading,
    Number,
    Paragraph,
    Row,
    Section,
    Span,
    Strong,
    Style,
    Text,
)
from hyptest.reports.doubts import authors_notes_on_fit
from hyptest.reports.phrases import measure_number, model_title
from hyptest.reports.results.common import REPORT, bullets
from hyptest.reports.typesetting import expression_formula

# Two intervals are the same if their ends differ by less than this many standard errors.
_SAME_END = 1e-3
_NO_VARIANCE = (
    "A standard error of 0 means that this covariance cannot measure it, as for a dummy of a single row or "
    "cluster. Such a coefficient cannot be tested."
)


def fit_blocks(estimation: Estimation, style: Style) -> list[Block]:
    """Return what a fit prints: its title, its measures of fit and its table of coefficients."""
    frame, notes = coefficient_frame(estimation), authors_notes_on_fit(estimation, style)
    is_constrained = estimation.description.is_constrained or estimation.maintained is not None
    rows = tuple(
        Row((style.label(parameter), *_coefficient_cells(figures, is_constrained, style)))
        for parameter, figures in zip(estimation.namespace.parameters, frame.to_numpy().tolist(), strict=True)
    )
    distribution = "z" if estimation.df is None else f"t({estimation.df:.7g})"
    distribution = "t" if estimation.has_effective_df else distribution
    header = ("", "Estimate", "Std. error", distribution, "p-value", Span("95% interval", 2))
    facts: list[tuple[Text, Text]] = [
        *(
            (measure.label, measure_number(measure, value))
            for measure, value in measures_of_fit(estimation).items()
        ),
        ("Standard errors", estimation.covariance_estimator.name.label),
    ]
    if estimation.is_robust and not is_constrained and (frame["std_error"] == 0).any():
        notes = [*notes, _NO_VARIANCE]
    legend = (style.stars_legend(),) if style.stars else ()
    return [
        Heading(model_title(estimation, style)),
        Facts(tuple(facts)),
        Grid((header,), (Section(rows),), notes=(*notes, *legend)),
    ]


def _coefficient_cells(figures: list[float], is_constrained: bool, style: Style) -> tuple[Text, ...]:
    """Return one coefficient's cells: estimate, standard error, t ratio, p-value and confidence interval.

    A coefficient that a constraint fixes shows its estimate and "(fixed)".
    """
    estimate, std_error, ratio, pvalue, lower, upper = figures
    shown = Number(estimate, stars=style.stars_for(pvalue), scale=std_error)
    if is_constrained and std_error == 0:
        return shown, "(fixed)", "", "", "", ""
    return shown, Number(std_error), Number(ratio), Number(pvalue, "pvalue"), Number(lower), Number(upper)


def estimate_blocks(estimate: FunctionEstimate, style: Style) -> list[Block]:
    """Return what a function of the parameters prints: its value, its standard error and its intervals."""
    bound, namespace = estimate.bound, estimate.estimation.namespace
    name = style.label(bound.text)
    if name == bound.text and not bound.expansion:
        name = expression_formula(bound.expression.tree, namespace, style)
    facts: list[tuple[Text, Text]] = [
        ("Estimate", Number(estimate.value, scale=estimate.std_error)),
        ("Std. error", Number(estimate.std_error)),
        *([("In full", bound.expansion)] if bound.expansion else []),
    ]
    return [
        Heading(("Estimate of ", name)),
        Facts(tuple(facts)),
        *_interval_blocks(estimate),
        *bullets(for_author(estimate.notes)),
    ]


def _interval_blocks(estimate: FunctionEstimate) -> list[Block]:
    """Return the table of intervals. It marks the confidence set, unless that is the only interval."""
    lines = [("Delta method", estimate.delta_interval, "no")]
    if (found := estimate.likelihood_set) and (test := estimate.inverted_test):
        lines.insert(0, (test.capitalize(), found.hull, "yes"))
    if drawn := estimate.bootstrap_set:
        lines.insert(0, ("Bootstrap", drawn.hull, "yes" if drawn.is_invariant else "no"))
    if leading := estimate.weak_instrument_set:
        lines.insert(0, ("Bootstrap " * bool(drawn) + "Anderson-Rubin", leading.hull, "yes"))
    marked, failure = [], []
    try:
        with warnings.catch_warnings(action="ignore", category=HyptestWarning):  # The notes give the doubts.
            best = estimate.confidence_set
    except HyptestError as error:
        failure = [Paragraph(str(error))]
    else:
        near = _SAME_END * estimate.std_error
        marked = [line for line in lines if np.allclose(line[1], best.hull, 0, near, equal_nan=True)][:1]
        if not marked:
            marked = [("Confidence set", piece, "") for piece in best.pieces]
            lines = marked + lines
    header: tuple[Text, ...] = (f"{percent(1 - estimate.alpha)} interval", "From", "To", "Invariant")
    rows: list[tuple[Text, ...]] = [(name, *map(Number, ends), invariant) for name, ends, invariant in lines]
    if len(lines) > 1:
        header += ("",)
        rows = [
            (*row, Strong(REPORT) if line in marked else "") for row, line in zip(rows, lines, strict=True)
        ]
    return [Grid((header,), (Section(tuple(map(Row, rows))),)), *failure]
