"""The J test and the instruments of a fit by one of statsmodels' GMM classes, or by a user's subclass."""

from copy import copy
from typing import Any

import numpy as np
from scipy import linalg

from hyptest.adapters.adapter import if_computable
from hyptest.adapters.instruments import (
    OWN_J,
    SINGULAR_MOMENTS,
    efficient_j,
    with_instruments_checked,
    with_j,
)
from hyptest.adapters.regression import StoredRegression, bartlett_weights, hac
from hyptest.covariances.estimator import CLASSICAL, CovarianceEstimator, CovarianceName
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.models.description import ReportedOverid
from hyptest.models.estimation import Estimation
from hyptest.notes import caveat
from hyptest.numerics.arrays import Floats

# A weight matrix from an earlier step is taken as efficient if it is within this factor of the final one.
_NEARLY_EFFICIENT = 2.0
_WRONG_ERRORS = caveat(
    "The standard errors assume an efficient weight matrix, which the fit did not use, and are too small.",
    "Fit it with maxiter=2 or more, or with has_optimal_weights=False.",
)


def with_moments_checked(estimation: Estimation, results: Any) -> Estimation:
    """Return a GMM fit with its J test, and with the strength of its instruments if its equation is linear.

    statsmodels' `jtest` is n g'Wg for whichever weight matrix W the fit used last. That is chi-square only if
    W is efficient, and otherwise hyptest computes the statistic that is.
    """
    model, theta = copy(results.model), np.array(results.params, dtype=float)  # Its methods store results.
    moments = np.asarray(model.momcond(theta), dtype=float)
    (nobs, count), method = moments.shape, results.options_other["weights_method"]
    if _is_linear(model, theta, moments):
        equation = StoredRegression(
            model.endog, model.exog, _estimator(results, nobs), instruments=model.instrument
        )
        estimation = with_instruments_checked(estimation, [equation])
    covariance = _moment_covariance(model, results, theta)
    own = efficient_j(moments.sum(axis=0), model.gradient_momcond(theta), nobs * covariance, method != "iid")
    if own == SINGULAR_MOMENTS or count <= len(theta):
        return with_j(estimation, own)
    if _has_efficient_weights(model, results, covariance):
        statistic = nobs * float(model.gmmobjective(theta, results.weights))
        return with_j(estimation, ReportedOverid(statistic, count - len(theta), method != "iid"))
    return with_j(
        estimation, own, OWN_J, *[_WRONG_ERRORS] * bool(results.options_other["has_optimal_weights"])
    )


def _moment_covariance(model: Any, results: Any, theta: Floats) -> Floats:
    """Return the covariance of one observation's moments at theta, estimated as the fit was told to."""
    method = results.options_other["weights_method"]
    return np.asarray(
        model.calc_weightmatrix(model.momcond(theta), method, results.wargs, theta), dtype=float
    )


def _has_efficient_weights(model: Any, results: Any, covariance: Floats) -> bool:
    """Return whether the weight matrix is the inverse of the moments' covariance, at this or an earlier step.

    The result does not record its number of steps, so this is judged from the matrix itself.
    """
    weights, theta = np.asarray(results.weights, dtype=float), np.array(results.params, dtype=float)
    starts: list[Any] = [np.eye(len(weights)), if_computable(lambda: model.start_weights(inv=False))]
    if results.options_other["weights_method"] != "cov":  # With maxiter="cue", that option is ignored.
        starts.append(np.linalg.pinv(model.calc_weightmatrix(model.momcond(theta))))
    is_start = any(
        np.shape(each) == weights.shape and _within(1 + 1e-4, weights, np.linalg.pinv(each))
        for each in starts
    )
    if is_start and not _within(1 + 1e-4, weights, covariance):
        return False
    if _within(_NEARLY_EFFICIENT, weights, covariance):
        return True
    # The first of two steps can end far from the second, so it is repeated.
    first = if_computable(lambda: model.fitgmm(theta, model.start_weights(inv=False), "bfgs", {"disp": 0}))
    return first is not None and _within(
        _NEARLY_EFFICIENT, weights, _moment_covariance(model, results, first)
    )


def _within(factor: float, weights: Floats, covariance: Floats) -> bool:
    """Return whether the weights are within this factor of the inverse covariance, in every direction."""
    ratios = if_computable(lambda: linalg.eigvals(weights @ covariance).real)
    return ratios is not None and bool(((ratios > 1 / factor) & (ratios < factor)).all())


def _is_linear(model: Any, theta: Floats, moments: Floats) -> bool:
    """Return whether the moments are the instruments times the residuals of a linear equation."""
    linear: Any = if_computable(lambda: model.instrument * (model.endog - model.exog @ theta)[:, None])
    return np.shape(linear) == moments.shape and np.allclose(
        moments, linear, atol=1e-10 * np.abs(moments).max()
    )


def _estimator(results: Any, nobs: int) -> CovarianceEstimator | None:
    """Return hyptest's estimator for the fit's `weights_method`, or None if it has none."""
    method, options = results.options_other["weights_method"], dict(results.wargs)
    if method in ("hac", "flatkernel"):
        kernel = (
            options.get("kernel", bartlett_weights) if method == "hac" else lambda lags: np.ones(lags + 1)
        )
        return hac(CovarianceName("HAC"), kernel(options["maxlag"]), nobs)
    return {"iid": CLASSICAL, "cov": HETEROSKEDASTIC["HC0"]}.get(method)
