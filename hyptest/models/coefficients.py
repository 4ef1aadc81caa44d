"""A fit's coefficient table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hyptest.models.arguments import checked_alpha, percent
from hyptest.models.estimation import Estimation
from hyptest.numerics.student import upper_quantile, upper_tail
from hyptest.render import Block, Facts, Grid, Heading, Number, Row, Section, Span, Style, Text


def coefficient_frame(estimation: Estimation, alpha: float = 0.05) -> pd.DataFrame:
    """A parameter that restrictions fix has a standard error of 0, and no statistic."""
    theta, std_errors = estimation.theta, estimation.covariance.std_errors()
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
                style.label(name),
                Number(estimate, stars=style.stars_for(pvalue)),
                *(Number(std_error), Number(ratio), Number(pvalue, "pvalue"), Number(lower), Number(upper)),
            )
        )
        for name, estimate, std_error, ratio, pvalue, lower, upper in frame.itertuples()
    )
    law = "z" if estimation.df is None else "t"
    header = ("", "Estimate", "Std. error", law, "p-value", Span(f"{percent(0.95)} interval", 2))
    facts: list[tuple[Text, Text]] = [
        *fit_statistics(estimation),
        ("Standard errors", estimation.description.errors),
    ]
    legend = (style.stars_legend(),) if style.stars else ()
    return [
        Heading(model_title(estimation, style)),
        Facts(tuple(facts)),
        Grid((header,), (Section(rows),), notes=(*notes, *legend)),
    ]
