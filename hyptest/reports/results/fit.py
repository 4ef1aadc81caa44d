"""A fit's coefficient table."""

from hyptest.inference.estimates.coefficients import coefficient_frame, measures_of, notes_of
from hyptest.models.estimation import Estimation
from hyptest.models.notes import for_author
from hyptest.render import (
    Block,
    Facts,
    Grid,
    Heading,
    Number,
    Row,
    Section,
    Span,
    Style,
    Text,
)
from hyptest.reports.text.models import measure_number, model_title

_NO_VARIANCE = (
    "A standard error of 0 means that this covariance cannot measure it, as for a dummy of a single row or "
    "cluster. Such a coefficient cannot be tested."
)


def fit_blocks(estimation: Estimation, style: Style) -> list[Block]:
    frame, notes = coefficient_frame(estimation), for_author(notes_of(estimation))
    is_constrained = estimation.description.is_constrained or estimation.maintained is not None
    rows = tuple(
        Row((style.label(parameter), *_cells(figures, is_constrained, style)))
        for parameter, figures in zip(estimation.namespace.parameters, frame.to_numpy().tolist(), strict=True)
    )
    law = "z" if estimation.df is None else f"t({estimation.df:.7g})"
    law = "t" if estimation.has_effective_df else law
    header = ("", "Estimate", "Std. error", law, "p-value", Span("95% interval", 2))
    facts: list[tuple[Text, Text]] = [
        *(
            (measure.label, measure_number(measure, value))
            for measure, value in measures_of(estimation).items()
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


def _cells(figures: list[float], is_constrained: bool, style: Style) -> tuple[Text, ...]:
    estimate, std_error, ratio, pvalue, lower, upper = figures
    shown = Number(estimate, stars=style.stars_for(pvalue), scale=std_error)
    if is_constrained and std_error == 0:
        return shown, "(fixed)", "", "", "", ""
    return shown, Number(std_error), Number(ratio), Number(pvalue, "pvalue"), Number(lower), Number(upper)
