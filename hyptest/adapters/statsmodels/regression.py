"""The regression behind a statsmodels fit to which no model of hyptest's could be attached."""

from typing import Any

import numpy as np

from hyptest.adapters.adapter import if_computable, is_a
from hyptest.adapters.regression import NO_REGRESSION, StoredRegression, clustered, hac
from hyptest.adapters.reported import UNKNOWN_KIND, ForeignEstimation
from hyptest.adapters.statsmodels.attributes import heteroskedastic_kind, searched_fit, weights_of
from hyptest.adapters.statsmodels.rebuilding import likelihood_of
from hyptest.covariances.estimator import CLASSICAL, CovarianceEstimator
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.numerics.arrays import Floats
from hyptest.numerics.collinearity import null_directions


def stored_regression(results: Any, estimation: ForeignEstimation) -> StoredRegression | str:
    """Return the regression of a linear or generalised linear model or of 2SLS, or why there is none."""
    model: Any = getattr(results, "model", None)
    if not is_a(model, "RegressionModel", "GLM", "DiscreteModel", "IV2SLS") or is_a(model, "GEE", "QuantReg"):
        return NO_REGRESSION
    if model.exog is None or model.endog is None:
        return "the fit's data were removed"
    names = [str(name) for name in model.exog_names]
    if not set(estimation.names) <= set(names) or np.ndim(results.params) != 1:
        return NO_REGRESSION
    columns = [names.index(name) for name in estimation.names]
    estimator, free = _estimator(searched_fit(results), estimation, len(model.endog)), _free(estimation)
    if is_a(model, "IV2SLS"):
        return StoredRegression(model.endog, model.exog, estimator, instruments=model.instrument)
    is_jackknife = "jackknife" in estimation.covariance_estimator.name.label
    if is_a(model, "RegressionModel"):
        weights = weights_of(model).get("weights")
        if weights is not None and not (weights > 0).all():
            return "the fit counts rows of zero weight as observations"
        matrix = model.wexog if len(columns) == len(names) else model.wexog[:, columns]
        return StoredRegression(
            model.wendog, matrix, estimator, weights, free=free, is_approximate=is_jackknife
        )
    theta, likelihood = np.asarray(results.params), estimation.data_model or likelihood_of(results)
    if likelihood is None or (residuals := likelihood.standardised_residuals(theta)) is None:
        return NO_REGRESSION
    regressors = likelihood.regressors(theta)
    if regressors is None or not (regressors := regressors[:, columns]).any(axis=0).all():
        return NO_REGRESSION
    steps = np.eye(len(theta))[:, columns] if free is None else np.eye(len(theta))[:, columns] @ free
    bread: Any = if_computable(lambda: np.linalg.inv(-likelihood.hessian_along(theta, steps)))
    response = regressors @ estimation.theta + residuals
    return StoredRegression(
        response,
        regressors,
        estimator,
        free=free,
        bread=bread,
        known_variance=not likelihood.is_least_squares,
        is_approximate=is_jackknife,
    )


def _free(estimation: ForeignEstimation) -> Floats | None:
    """Return the directions that the fit's constraints and its pseudo-inverse leave free, or None if all."""
    fixed = [] if estimation.unidentified is None else [estimation.unidentified]
    fixed += [estimation.maintained.linear.rows] if estimation.maintained else []
    return null_directions(np.vstack(fixed)).T if fixed else None


def _estimator(results: Any, estimation: ForeignEstimation, nobs: int) -> CovarianceEstimator | None:
    """Return hyptest's estimator with the dependence of the fit's `cov_type`, or None if it has none."""
    reported = estimation.covariance_estimator
    if not reported.is_robust:
        return CLASSICAL
    kind, options = str(getattr(results, "cov_type", "")).lower(), getattr(results, "cov_kwds", {})
    if kind.startswith("hc"):
        return HETEROSKEDASTIC[heteroskedastic_kind(results)]
    if kind.startswith("cluster"):
        return clustered(reported.name, options["groups"])
    if reported is UNKNOWN_KIND or "weights_func" not in options:
        return None
    lags = int(4 * (nobs / 100) ** (2 / 9)) if options["maxlags"] is None else options["maxlags"]
    weights = options["weights_func"](lags)
    if kind.endswith("groupsum"):
        return hac(reported.name, weights, nobs, options["time"])
    if not kind.endswith("panel"):
        return hac(reported.name, weights, nobs)
    # A unit is a run of consecutive rows, which statsmodels takes for consecutive periods.
    marks = np.asarray(options["time"] if options["groups"] is None else options["groups"])
    is_first = np.append(
        True, marks[1:] < marks[:-1] if options["groups"] is None else marks[1:] != marks[:-1]
    )
    units = np.cumsum(is_first) - 1
    return hac(reported.name, weights, nobs, np.arange(nobs) - np.flatnonzero(is_first)[units], units)
