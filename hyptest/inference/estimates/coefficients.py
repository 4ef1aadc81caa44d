"""A fit's estimates, with their t tests and intervals."""

import numpy as np
import pandas as pd

from hyptest._arguments import checked_alpha
from hyptest.inference import lone_cluster
from hyptest.models.description import LOG_LIKELIHOOD, OBSERVATIONS, Measure
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Note, Notes, caveat
from hyptest.numerics.distributions.student import upper_quantile, upper_tail


def coefficient_frame(estimation: Estimation, alpha: float = 0.05) -> pd.DataFrame:
    """A parameter with no variance, as when restrictions fix it, has no statistic."""
    theta, std_errors = estimation.theta, estimation.covariance.std_errors()
    ratios = theta / np.where(std_errors > 0, std_errors, np.nan)
    dfs = estimation.df_of_each(np.eye(len(theta)))
    quantiles = {df: upper_quantile(checked_alpha(alpha) / 2, df) for df in set(dfs)}
    margin = np.array([quantiles[df] for df in dfs]) * std_errors
    columns = {
        "estimate": theta,
        "std_error": std_errors,
        "statistic": ratios,
        "pvalue": [2 * float(upper_tail(abs(ratio), df)) for ratio, df in zip(ratios, dfs, strict=True)],
        "lower": theta - margin,
        "upper": theta + margin,
    }
    return pd.DataFrame(columns, index=estimation.names)


def measures_of(estimation: Estimation) -> dict[Measure, float]:
    measures: dict[Measure, float] = {} if estimation.nobs is None else {OBSERVATIONS: estimation.nobs}
    if estimation.maintained is None:
        measures |= estimation.description.measures
    if estimation.loglik is not None:
        measures[LOG_LIKELIHOOD] = estimation.loglik
    return measures


def notes_of(estimation: Estimation, on_lone_cluster: Notes | None = None) -> Notes:
    """`on_lone_cluster` is by default about the coefficients."""
    lone = lone_cluster.on_coefficients(estimation) if on_lone_cluster is None else on_lone_cluster
    notes = (*estimation.description.all_notes, *lone)
    if estimation.has_effective_df:
        notes = (*notes, Note("Each t test has its own degrees of freedom (Satterthwaite)."))
    if not np.isnan(estimation.covariance.std_errors()).any():
        return notes
    negative = "The covariance estimate gives some parameters a negative variance, and no standard error."
    return (*notes, caveat(negative))
