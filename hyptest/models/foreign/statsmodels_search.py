"""Whether a statsmodels fit is penalised, and whether its search converged."""

from typing import Any

import numpy as np

from hyptest.models.foreign.estimation import ForeignEstimation
from hyptest.models.foreign.reading import if_computable, is_a
from hyptest.models.foreign.reported import NEAR_THE_MAXIMUM, with_convergence, with_warning
from hyptest.models.notes import Note, caveat

_PENALISED = caveat(
    "The fit is penalised, and its covariance ignores the shrinkage and the selection of regressors, so "
    "tests are not valid.",
    "Fit the model with no penalty.",
)
_SMOOTHED = caveat(
    "The fit's smooth terms are penalised, and its covariance takes the weight of the penalty as known, so "
    "tests are only approximate."
)
_NOT_AT_OPTIMUM = caveat(
    "The fit's estimates are not the optimum for its data, so tests of them are unreliable: it did not "
    "converge, is penalised, or was given its parameters.",
    "Fit it again, with more iterations or another method.",
)
_CLOSED_FORMS = ("RegressionResults", "AutoRegResults", "VARResults", "RecursiveLSResults")
# In standard errors: a last step this small changes no test.
_CONVERGED_STEP = 0.01


def penalty_of(results: Any) -> Note | None:
    """The caveat of a penalised fit. A penalty that leaves no mark shows in the score."""
    model = getattr(results, "model", None)
    if is_a(model, "GLMGam"):
        return _SMOOTHED if np.any(results.model.alpha) else None
    return _PENALISED if _is_penalised(results, model) else None


def _is_penalised(results: Any, model: Any) -> bool:
    if is_a(model, "MixedLM"):  # Only fit() records whether it used REML.
        return not hasattr(results, "reml") or results.cov_pen is not None or model.fe_pen is not None
    if is_a(model, "GEE"):  # Only fit() records whether it converged.
        return not hasattr(results, "converged")
    if is_a(model, "PenalizedMixin"):
        return bool(np.any(model.pen_weight))
    if is_a(model, "TheilGLS"):
        return bool(np.any(results.penalization_factor))
    settings = getattr(results, "mle_settings", None) or {}
    if str(settings.get("optimizer")).startswith("l1"):
        return "alpha" not in settings or bool(np.any(settings["alpha"]))
    return hasattr(results, "regularized") and bool(results.regularized)


def with_search_checked(estimation: ForeignEstimation, fit: Any) -> ForeignEstimation:
    """By what the fit records, or else by its score. Some flags are on the wrapper of the results alone."""
    results = getattr(fit, "_results", fit)
    recorded = _recorded_convergence(fit, results)
    if recorded is None and (distance := if_computable(lambda: _distance_to_optimum(results))) is not None:
        return estimation if distance < NEAR_THE_MAXIMUM else with_warning(estimation, _NOT_AT_OPTIMUM)
    return with_convergence(estimation, recorded)


def _recorded_convergence(fit: Any, results: Any) -> bool | None:
    model = getattr(results, "model", None)
    if is_a(model, "RLM", "QuantReg"):  # These keep no flag, only their steps.
        steps = (results.fit_history if is_a(model, "RLM") else results.history)["params"]
        return len(steps) > 1 and not (np.abs(steps[-1] - steps[-2]) > _CONVERGED_STEP * results.bse).any()
    if flags := _flags(fit):
        return all(np.all(flag) for flag in flags)  # A model of two parts has a flag for each.
    # An ARIMA's details have a flag if its estimator searched.
    if is_a(results, *_CLOSED_FORMS, "MultivariateLSResults") or hasattr(fit, "fit_details"):
        return True
    return None


def _flags(results: Any) -> list[Any]:
    details = getattr(results, "fit_details", None)
    flags = [
        getattr(results, "converged", None),
        (getattr(results, "mle_retvals", None) or {}).get("converged"),
        getattr(details, "converged", None),
        getattr(getattr(details, "minimize_results", None), "success", None),
        getattr(getattr(results, "optim_retvals", None), "success", None),
    ]
    return [flag for flag in flags if flag is not None]


def _distance_to_optimum(results: Any) -> float:
    """The square of the next Newton step, in standard errors."""
    model, theta = results.model, np.array(results.params, dtype=float)
    if is_a(model, "QIF"):
        _, gradient, moments, _, slopes = model.objective(theta)
        step = np.linalg.solve(2 * slopes.T @ np.linalg.solve(moments, slopes), gradient)
    elif is_a(model, "GMM"):
        slopes = model.gradient_momcond(theta)
        weighted = slopes.T @ results.weights
        step = np.linalg.solve(weighted @ slopes, weighted @ model.momcond_mean(theta))
    else:
        step = np.linalg.lstsq(model.hessian(theta), model.score(theta), rcond=None)[0]
    variances = np.diag(results.cov_params())
    return float(np.max(step[variances > 0] ** 2 / variances[variances > 0]))
