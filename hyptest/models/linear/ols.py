"""Ordinary and weighted least squares."""

from functools import partial

import numpy as np

from hyptest.errors import DataError
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import naming_collinear, require_enough_rows, require_residuals, response_of
from hyptest.models.covariance_choice import CovarianceChoice
from hyptest.models.data import Sample, build_sample
from hyptest.models.estimation import Description
from hyptest.models.fitted.fit import Fit
from hyptest.models.linear.likelihood import LinearModel
from hyptest.numerics.arrays import Floats
from hyptest.render import Number


def ols(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Fit:
    """Least squares.

    `weights` (a column name or an array) are inverse to the error variances. `cov` is
    "classical", "ml", "HC0" to "HC3", "HAC" with `lags`, or "cluster", which `cluster=` (a column
    name or a list of two) implies.
    """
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
        "Least squares" if weights is None else "Weighted least squares",
        design.response_name,
        statistics=_explained(model, design.has_intercept),
    )
    return assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        description,
        refit=partial(ols, formula, weights=weights, cov=cov, cluster=cluster, lags=lags),
        loglik=model.loglik,
        choice=choice,
        uses_t=True,
        unbiased_variance=choice.kind == "classical",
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


def _explained(model: LinearModel, has_intercept: bool) -> tuple[tuple[str, Number], ...]:
    """R-squared, about zero where there is no intercept."""
    weights = None if model.row_scale is None else model.row_scale**2
    centred = model.response - (np.average(model.response, weights=weights) if has_intercept else 0.0)
    total = float(centred @ (centred if weights is None else weights * centred))
    unexplained = 1.0 if model.matrix.shape[1] == has_intercept else model.solution.rss / total
    adjustment = (model.nobs - has_intercept) / (model.nobs - model.matrix.shape[1])
    return (
        ("R-squared", Number(1 - unexplained)),
        ("Adjusted R-squared", Number(1 - unexplained * adjustment)),
    )
