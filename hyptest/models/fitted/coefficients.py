"""A fit's coefficient table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hyptest._arguments import checked_alpha
from hyptest._phrases import percent
from hyptest.models.estimation import Estimation
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE
from hyptest.numerics.distributions.student import upper_quantile, upper_tail
from hyptest.render import Block, Facts, Grid, Heading, Number, Row, Section, Span, Style, Text

_NO_VARIANCE = (
    "A standard error of 0 means that this covariance cannot measure it, as for a dummy of a single row or "
    "cluster. Such a coefficient cannot be tested."
)


def coefficient_frame(estimation: Estimation, alpha: float = 0.05) -> pd.DataFrame:
    """A parameter with no variance, as when restrictions fix it, has no statistic."""
    theta, std_errors = estimation.theta, estimation.covariance.std_errors()
    # Clusters can leave a coefficient nothing but rounding error, as they do to their own dummies.
    rounding = np.sqrt(SINGULAR_EIGENVALUE) * np.hypot.reduce(estimation.covariance.root, axis=1, initial=0.0)
    std_errors = np.where(std_errors <= rounding, 0.0, std_errors)
    ratios = theta / np.where(std_errors > 0, std_errors, np.nan)
    margin = upper_quantile(checked_alpha(alpha) / 2, estimation.df) * std_errors
    columns = {
        "estimate": theta,
        "std_error": std_errors,
        "statistic": ratios,
        "pvalue": 2 * upper_tail(np.abs(ratios), estimation.df),
        "lower": theta - margin,
        "upper": theta + margin,
    }
    return pd.DataFrame(columns, index=estimation.names)


def fit_statistics(estimation: Estimation) -> list[tuple[str, Number]]:
    statistics = [] if estimation.nobs is None else [("Observations", Number(estimation.nobs, "count"))]
    if estimation.maintained is None:
        statistics += estimation.description.statistics
    if estimation.loglik is not None:
        statistics.append(("Log-likelihood", Number(estimation.loglik)))
    return statistics


def variance_notes(estimation: Estimation) -> list[str]:
    if not np.isnan(estimation.covariance.std_errors()).any():
        return []
    return ["The covariance estimate gives some parameters a negative variance, and no standard error."]


def model_title(estimation: Estimation, style: Style) -> Text:
    description = estimation.description
    if not description.response:
        return description.method
    return (description.method, " for ", style.label(description.response))


def fit_blocks(estimation: Estimation, notes: Sequence[str], style: Style) -> list[Block]:
    frame = coefficient_frame(estimation)
    rows = tuple(
        Row(
            (
                style.label(parameter),
                Number(estimate, stars=style.stars_for(pvalue), scale=std_error),
                *(Number(std_error), Number(ratio), Number(pvalue, "pvalue"), Number(lower), Number(upper)),
            )
        )
        for parameter, (estimate, std_error, ratio, pvalue, lower, upper) in zip(
            estimation.namespace.parameters, frame.itertuples(index=False), strict=True
        )
    )
    law = "z" if estimation.df is None else f"t({estimation.df:.7g})"
    header = ("", "Estimate", "Std. error", law, "p-value", Span(f"{percent(0.95)} interval", 2))
    facts: list[tuple[Text, Text]] = [
        *fit_statistics(estimation),
        ("Standard errors", estimation.description.errors),
    ]
    if estimation.sandwich and estimation.maintained is None and (frame["std_error"] == 0).any():
        notes = [*notes, _NO_VARIANCE]
    legend = (style.stars_legend(),) if style.stars else ()
    return [
        Heading(model_title(estimation, style)),
        Facts(tuple(facts)),
        Grid((header,), (Section(rows),), notes=(*notes, *legend)),
    ]
