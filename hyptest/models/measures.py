"""The measures of fit of any fit, defined as in R so that the columns of a table can be compared."""

import math

import numpy as np

from hyptest.models.description import (
    ADJUSTED_R_SQUARED,
    AIC,
    BIC,
    LOG_LIKELIHOOD,
    MEAN,
    OBSERVATIONS,
    RMSE,
    Measure,
    residual_measures,
)
from hyptest.models.estimation import Estimation
from hyptest.numerics.rank import independent_rows


def measures_of_fit(estimation: Estimation) -> dict[Measure, float]:
    """Return those of the sample size, the usual measures of fit and the log-likelihood that the fit has."""
    measures: dict[Measure, float] = {} if estimation.nobs is None else {OBSERVATIONS: estimation.nobs}
    measures |= {measure: value for measure, value in _recorded(estimation).items() if measure.is_usual}
    if estimation.loglik is not None:
        measures[LOG_LIKELIHOOD] = estimation.loglik
    return measures


def further_measures(estimation: Estimation) -> dict[Measure, float]:
    """Return the measures that are shown only on request, some of which take a pass over the data."""
    measures = {measure: value for measure, value in _recorded(estimation).items() if not measure.is_usual}
    predictor = estimation.predictor
    if parent := parent_of(estimation):
        inherited = further_measures(parent)
        return {MEAN: inherited[MEAN]} if MEAN in inherited else {}
    if MEAN not in measures and predictor and len(predictor.equations) == 1:
        residuals = np.ravel(predictor.residuals(estimation.theta))
        response = np.ravel(predictor.predict(estimation.theta)) + residuals
        weights = predictor.equations[0].regressors.weights
        measures |= residual_measures(response, residuals, weights, estimation.df_resid)
    if estimation.loglik is not None and estimation.nobs and (count := _parameter_count(estimation)):
        measures[AIC] = 2 * count - 2 * estimation.loglik
        measures[BIC] = math.log(estimation.nobs) * count - 2 * estimation.loglik
    return measures


def parent_of(estimation: Estimation) -> Estimation | None:
    """Return the fit of whose parameters these are functions, as marginal effects are, if there is one."""
    return getattr(estimation.source, "estimation", None)


def _recorded(estimation: Estimation) -> dict[Measure, float]:
    """Return the measures that were computed with the fit, adjusted for any equalities imposed since."""
    free = estimation.unmaintained or estimation
    measures = dict(free.description.measures)
    if estimation.maintained is None:
        return measures
    kept: dict[Measure, float] = {MEAN: measures[MEAN]} if MEAN in measures else {}
    if free.maintained or ADJUSTED_R_SQUARED not in measures or free.description.instrumentation:
        return kept
    working = free.working_regression
    model = working.estimation.linear_regression if working else None
    if not (working and model and free.df_resid and working.covers(estimation.maintained)):
        return kept
    # Each measure depends on the estimates only through the residual sum of squares.
    start = working.estimation.theta
    step = np.linalg.lstsq(working.jacobian, estimation.theta - free.theta, rcond=None)[0]
    growth = model.variance(start + step) / model.variance(start)
    unbiased = growth * free.df_resid / (free.df_resid + _restriction_count(estimation))
    for measure, value in measures.items():
        if measure == RMSE:
            kept[measure] = value * math.sqrt(unbiased)
        elif measure.r_squared_prefix is not None:
            kept[measure] = 1 - (1 - value) * (unbiased if measure == ADJUSTED_R_SQUARED else growth)
    return kept


def _restriction_count(estimation: Estimation) -> int:
    maintained = estimation.maintained
    return len(independent_rows(maintained.jacobian(estimation.theta))) if maintained else 0


def _parameter_count(estimation: Estimation) -> int | None:
    """Count the free parameters of the likelihood, with absorbed effects and error variances."""
    free = estimation.unmaintained or estimation
    count, model = free.description.likelihood_parameters, free.model
    if count is None and model:
        absorbed = model.absorber.count if model.absorber else 0
        count = len(free.theta) + absorbed + model.nuisance_scores(free.theta).shape[1]
    return count + _restriction_count(free) - _restriction_count(estimation) if count else None
