"""Ordinary and weighted least squares."""

from functools import partial

import numpy as np

from hyptest.errors import DataError
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import naming_collinear, require_enough_rows, require_residuals, response_of
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import Sample, build_sample
from hyptest.models.description import ADJUSTED_R_SQUARED, R_SQUARED, Description, Measures
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.numerics.arrays import Floats


def fit_ols(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    numeric = {} if weights is None else {"weights": weights}
    sample = build_sample(data, [formula], numeric=numeric, groups=choice.groups)
    (design,) = sample.designs
    require_enough_rows(sample, len(design.names))
    row_scale = None if weights is None else _root_weights(sample, weights)
    with naming_collinear(design.names):
        model = LinearModel(design.matrix, response_of(design), row_scale)
    require_residuals(model.solution, design.response_name)
    description = Description(
        "least squares" if weights is None else "weighted least squares",
        design.response_name,
        measures=_r_squared(model, design.has_intercept),
    )
    estimator = choice.estimator(sample)
    return assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        description,
        refit=partial(fit_ols, formula, weights=weights, cov=cov, cluster=cluster, lags=lags),
        loglik=model.loglik,
        estimator=estimator,
        uses_t=True,
        unbiased_variance=estimator.corrects_variance,
    )


def _root_weights(sample: Sample, weights: object) -> Floats:
    values = sample.numeric["weights"]
    if (bad := values <= 0).any():
        name = f" {weights}" if isinstance(weights, str) else ""
        raise DataError(
            f"The weights{name} are zero or negative in {sample.describe_rows(bad)}. Weights must be "
            "positive: correct them, or leave those rows out of the data."
        )
    return np.sqrt(values)


def _r_squared(model: LinearModel, has_intercept: bool) -> Measures:
    """About zero where there is no intercept."""
    weights = None if model.row_scale is None else model.row_scale**2
    centred = model.response - (np.average(model.response, weights=weights) if has_intercept else 0.0)
    total = float(centred @ (centred if weights is None else weights * centred))
    unexplained = 1.0 if model.matrix.shape[1] == has_intercept else model.solution.rss / total
    adjustment = (model.nobs - has_intercept) / (model.nobs - model.matrix.shape[1])
    return ((R_SQUARED, 1 - unexplained), (ADJUSTED_R_SQUARED, 1 - unexplained * adjustment))
