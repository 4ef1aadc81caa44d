"""Results of statsmodels, and anything else with `params` and `cov_params()`."""

from dataclasses import replace
from typing import Any

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.foreign.attaching import wald_only, with_model
from hyptest.models.foreign.collinearity import null_directions
from hyptest.models.foreign.estimation import ForeignEstimation
from hyptest.models.foreign.full_rank import REFITTED, needs_refit, refit_at_full_rank
from hyptest.models.foreign.reading import finite
from hyptest.models.foreign.rebuilding import offset_of
from hyptest.models.foreign.reported import NOT_CONVERGED, Reported, checked_estimation, with_warning
from hyptest.models.foreign.separation import (
    require_multinomial_overlap,
    require_ordered_overlap,
    require_overlap,
)
from hyptest.models.foreign.statsmodels_layout import Layout, layout_of
from hyptest.models.foreign.statsmodels_text import covariance_estimator_of, describe, model_name
from hyptest.models.notes import caveat
from hyptest.numerics.arrays import Floats

_COUNTS = ("Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson")
_PENALISED = caveat(
    "The fit is penalised, and its covariance ignores the shrinkage and the selection of regressors, so "
    "tests are not valid.",
    "Fit the model with no penalty.",
)
# In standard errors: a last step this small changes no test.
_CONVERGED_STEP = 0.01


def read_statsmodels(fit: Any) -> Estimation:
    results = getattr(fit, "_results", fit)
    # fit_constrained keeps the fit that it really made, on fewer regressors.
    searched = getattr(results, "results_constrained", None)
    searched = results if searched is None else getattr(searched, "_results", searched)
    layout = layout_of(fit, results, _covariance(fit))
    description = describe(results)
    if searched is results and not _is_penalised(results):
        _check_separation(results, layout)
        if needs_refit(results, layout):
            results, layout = refit_at_full_rank(results, layout)
            searched = results
            description = replace(describe(results), response=description.response, notes=(REFITTED,))
    estimation = checked_estimation(_reported(results, searched, layout, description))
    if _is_penalised(results):
        return with_warning(wald_only(estimation, "the fit is penalised"), _PENALISED)
    if obstacle := _obstacle(estimation, layout):
        estimation = wald_only(estimation, obstacle)
    else:
        estimation = with_model(estimation, results)
    # A model has confirmed the maximum, whatever the optimiser made of its own last steps.
    if estimation.model is None and not _converged(searched, layout):
        return with_warning(estimation, NOT_CONVERGED)
    return estimation


def _covariance(fit: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return fit.cov_params()
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        raise CovarianceError(
            "This fit has no covariance matrix, as after fit_regularized or remove_data, or when the "
            "Hessian is singular. Use fit(), and check for collinear regressors and separation."
        ) from None


def _reported(results: Any, searched: Any, layout: Layout, description: Description) -> Reported:
    nobs, df_resid = finite(results, "nobs"), finite(results, "df_resid")
    df = finite(results, "df_resid_inference" if hasattr(results, "df_resid_inference") else "df_resid")
    name = model_name(results)
    has_likelihood = not name.endswith("GEE") and getattr(results, "method", "") != "REML"
    imposed = getattr(results, "constraints", None) if searched is not results else None
    if df_resid is not None and df_resid <= 0:
        raise CovarianceError("This fit has no residual degrees of freedom. Use more rows or fewer terms.")
    return Reported(
        layout.namespace,
        layout.theta,
        layout.cov,
        description,
        covariance_estimator_of(searched),
        nobs=None if nobs is None else int(nobs),
        df_resid=df_resid,
        df=df if getattr(results, "use_t", False) else None,
        loglik=finite(results, "llf") if has_likelihood else None,
        unidentified=_unidentified(layout, imposed),
        constraints=imposed
        and (np.array(imposed.coefs, dtype=float), np.array(imposed.constants, dtype=float)),
    )


def _unidentified(layout: Layout, imposed: Any) -> Floats | None:
    """A constraint, such as that some effects sum to 0, may identify collinear coefficients."""
    directions = layout.unidentified
    if imposed is None or directions is None or not len(directions):
        return directions
    return null_directions(np.asarray(imposed.coefs, dtype=float) @ directions.T) @ directions


def _obstacle(estimation: ForeignEstimation, layout: Layout) -> str:
    if layout.unidentified is not None and len(layout.unidentified):
        return "the fit's regressors are collinear"
    if len(estimation.theta) < len(layout.theta):
        return "some of the fit's parameters have no variance"
    return "the fit imposes constraints of its own" if estimation.maintained else ""


def _is_penalised(results: Any) -> bool:
    optimiser = str((getattr(results, "mle_settings", None) or {}).get("optimizer"))
    if model_name(results) == "MixedLM":  # Only fit() records whether it used REML.
        return not hasattr(results, "reml")
    has_penalty = hasattr(getattr(results, "model", None), "penal") and model_name(results) != "GLMGam"
    return has_penalty or bool(getattr(results, "regularized", False)) or optimiser.startswith("l1")


def _converged(results: Any, layout: Layout) -> bool:
    flags = [
        getattr(results, "converged", None),
        (getattr(results, "mle_retvals", None) or {}).get("converged"),
    ]
    if model_name(results) not in ("RLM", "QuantReg"):
        return all(flag is None or flag for flag in flags)
    # These keep no flag, only their steps.
    steps = (results.fit_history if hasattr(results, "fit_history") else results.history)["params"]
    std_errors = np.sqrt(np.abs(np.diag(layout.cov)))
    return len(steps) > 1 and not (np.abs(steps[-1] - steps[-2]) > _CONVERGED_STEP * std_errors).any()


def _check_separation(results: Any, layout: Layout) -> None:
    name, matrix = model_name(results), layout.matrix
    if matrix is None or not np.isfinite(layout.theta).all():
        return
    model = results.model
    family = type(model.family).__name__ if name in ("GLM", "GEE") else name
    is_binary = family in ("Logit", "Probit", "Binomial")
    is_count = family.removeprefix("ZeroInflated") in _COUNTS
    with np.errstate(all="ignore"):
        if name == "MNLogit":
            chances = np.nan_to_num(model.predict(results.params))
            require_multinomial_overlap(matrix, model.endog, chances, layout.namespace.names)
        elif name == "OrderedModel":
            require_ordered_overlap(
                matrix, model.endog, model.predict(results.params), layout.namespace.names
            )
        elif is_binary or is_count:
            slopes = layout.theta[[layout.namespace.names.index(column) for column in layout.columns]]
            predictor = matrix @ slopes + offset_of(model)
            inverse = model.family.link.inverse if family != name else model.cdf if is_binary else np.exp
            limit_signs = is_binary * (model.endog == 1) - 1.0 * (model.endog == 0)
            require_overlap(matrix, limit_signs, model.endog - inverse(predictor), layout.columns)
