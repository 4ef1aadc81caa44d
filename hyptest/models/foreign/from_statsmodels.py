"""Results of statsmodels, and anything else with `params` and `cov_params()`."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.models.description import Description
from hyptest.models.foreign.attaching import wald_only, with_model
from hyptest.models.foreign.collinearity import null_directions
from hyptest.models.foreign.estimation import ForeignEstimation
from hyptest.models.foreign.full_rank import REFITTED, needs_refit, refit_at_full_rank
from hyptest.models.foreign.published import Published
from hyptest.models.foreign.reading import finite, if_computable, is_a
from hyptest.models.foreign.reported import (
    Reported,
    checked_estimation,
    with_notes,
    with_warning,
)
from hyptest.models.foreign.statsmodels_covariance import covariance_estimator_of
from hyptest.models.foreign.statsmodels_layout import Layout, layout_of
from hyptest.models.foreign.statsmodels_search import penalty_of, with_search_checked
from hyptest.models.foreign.statsmodels_separation import check_separation
from hyptest.models.foreign.statsmodels_text import describe, model_name
from hyptest.models.notes import author_note
from hyptest.numerics.arrays import Floats

_MISPLACED_ERRORS = author_note(
    "The standard errors differ from those of the fit's summary(), which gives a ConditionalMNLogit's "
    "variances to the wrong coefficients."
)


def read_statsmodels(fit: Any) -> ForeignEstimation:
    results = getattr(fit, "_results", fit)
    # fit_constrained keeps the fit that it really made, on fewer regressors.
    searched = getattr(results, "results_constrained", None)
    searched = results if searched is None else getattr(searched, "_results", searched)
    layout = layout_of(fit, results, _covariance(fit, results))
    description, penalty = describe(results), penalty_of(searched)
    misplaces_errors = model_name(results) == "ConditionalMNLogit" and min(results.params.shape) > 1
    published = None if misplaces_errors else _published(results)
    constraints = _constraints(results, searched)
    if penalty is None:
        check_separation(results, layout, None if constraints is None else constraints[0])
    if searched is results and penalty is None and needs_refit(results, layout):
        results, layout = refit_at_full_rank(results, layout)
        searched, published = results, None
        description = replace(description, notes=(*description.notes, REFITTED))
    reported = _reported(results, searched, layout, description)
    estimation = checked_estimation(replace(reported, published=published))
    if misplaces_errors:
        estimation = with_notes(estimation, _MISPLACED_ERRORS)
    if penalty:
        return with_warning(wald_only(estimation, "the fit is penalised"), penalty)
    if obstacle := _obstacle(estimation, layout):
        estimation = wald_only(estimation, obstacle)
    else:
        estimation = with_model(estimation, results)
    # A model has confirmed the maximum, whatever the optimiser made of its own last steps.
    if estimation.data_model:
        return estimation
    return with_search_checked(estimation, fit if searched is getattr(fit, "_results", fit) else searched)


def _published(results: Any) -> Published | None:
    if not is_a(results, "Results", "VARResults"):
        return None
    # What is computed here must not stay in the cache of the user's fit.
    shown = copy(results)
    shown._cache = dict(getattr(results, "_cache", {}))
    figures = if_computable(lambda: shown.bse), if_computable(lambda: shown.pvalues)
    return Published("statsmodels", results.params, *figures)


def _covariance(fit: Any, results: Any) -> Any:
    for owner in (fit, results):  # A ConditionalMNLogit fails to put labels on its matrix.
        if hasattr(owner, "cov_params") and (cov := if_computable(owner.cov_params)) is not None:
            return cov
    raise CovarianceError(
        "This fit has no covariance matrix, as after fit_regularized or remove_data, or when the "
        "Hessian is singular. Use fit(), and check for collinear regressors and separation."
    )


def _reported(results: Any, searched: Any, layout: Layout, description: Description) -> Reported:
    nobs, df_resid = finite(results, "nobs"), finite(results, "df_resid")
    df = finite(results, "df_resid_inference" if hasattr(results, "df_resid_inference") else "df_resid")
    name = model_name(results)
    has_likelihood = not name.endswith("GEE") and getattr(results, "method", "") != "REML"
    imposed = _constraints(results, searched)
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
        constraints=imposed,
    )


def _constraints(results: Any, searched: Any) -> tuple[Floats, Floats] | None:
    if searched is not results:
        rows, values = results.constraints.coefs, results.constraints.constants
    elif is_a(results, "GEEResults") and results.model.constraint is not None:
        rows, values = results.model.constraint.lhs, results.model.constraint.rhs
    else:
        return None
    return np.array(rows, dtype=float), np.array(values, dtype=float)


def _unidentified(layout: Layout, imposed: tuple[Floats, Floats] | None) -> Floats | None:
    """A constraint, such as that some effects sum to 0, may identify collinear coefficients."""
    directions = layout.unidentified
    if imposed is None or directions is None or not len(directions):
        return directions
    return null_directions(imposed[0] @ directions.T) @ directions


def _obstacle(estimation: ForeignEstimation, layout: Layout) -> str:
    if layout.unidentified is not None and len(layout.unidentified):
        return "the fit's regressors are collinear"
    if len(estimation.theta) < len(layout.theta):
        return "some of the fit's parameters have no variance"
    return "the fit imposes constraints of its own" if estimation.maintained else ""
