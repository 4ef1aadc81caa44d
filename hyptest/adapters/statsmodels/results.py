"""Read a statsmodels result, or the marginal effects from its `get_margeff()`, as an estimation."""

from collections import Counter
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hyptest._phrases import listed
from hyptest.adapters.adapter import finite_attribute, if_computable, is_a
from hyptest.adapters.names import joined_equations, levels_of, namespace_from_names, with_reference_levels
from hyptest.adapters.reported import (
    ForeignEstimation,
    Published,
    Reported,
    checked_estimation,
    wald_only,
    with_notes,
    with_warning,
)
from hyptest.adapters.statsmodels.attributes import (
    STATSMODELS,
    design_of,
    model_name,
    offset_of,
    outcome_names,
    row_weights,
    searched_fit,
    unwrapped,
)
from hyptest.adapters.statsmodels.description import (
    EXPANDED_GEES,
    covariance_estimator_of,
    describe,
    log_likelihood,
    observation_count,
    quasi_dispersion,
)
from hyptest.adapters.statsmodels.optimum import check_separation, penalty_of, with_search_checked
from hyptest.adapters.statsmodels.parameters import (
    REFITTED,
    Layout,
    layout_of,
    needs_refit,
    refit_at_full_rank,
)
from hyptest.adapters.statsmodels.rebuilding import with_model
from hyptest.covariances.estimator import ReportedCovariance
from hyptest.errors import ArgumentError, CovarianceError, DataError
from hyptest.language.namespace import Namespace
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, author_note, caveat, caveats_in
from hyptest.numerics.arrays import Floats
from hyptest.numerics.collinearity import null_directions

_MISPLACED_ERRORS = author_note(
    "The standard errors differ from those of the fit's summary(), which gives a ConditionalMNLogit's "
    "variances to the wrong coefficients."
)
_EFFECTS = {
    "dydx": "marginal effects",
    "eyex": "elasticities",
    "eydx": "semi-elasticities (d log y / dx)",
    "dyex": "semi-elasticities (dy / d log x)",
}
_POINTS = {"mean": "their means", "median": "their medians", "zero": "zero"}
_DIFFERENCES = {
    "dummy_idx": "the change from 0 to 1",
    "count_idx": "half the change from one unit less to one unit more",
}


def read_statsmodels(fit: Any) -> ForeignEstimation:
    """Read a fitted result, and attach a model to it if one reproduces the fit.

    Any other object with `params` and `cov_params()` is read too, for Wald tests.
    """
    results = unwrapped(fit)
    searched = searched_fit(results)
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
    reported = _reported(results, searched, layout, description, constraints)
    estimation = checked_estimation(replace(reported, published=published))
    estimation = replace(estimation, quasi_dispersion=quasi_dispersion(results))
    if misplaces_errors:
        estimation = with_notes(estimation, _MISPLACED_ERRORS)
    if penalty:
        return with_warning(wald_only(estimation, "the fit is penalised"), penalty)
    if obstacle := _reason_for_no_model(estimation, layout):
        estimation = wald_only(estimation, obstacle)
    else:
        estimation = with_model(estimation, results)
    # A model has confirmed the maximum, whatever the optimiser made of its own last steps.
    if estimation.data_model:
        return estimation
    return with_search_checked(estimation, fit if searched is unwrapped(fit) else searched)


def _published(results: Any) -> Published | None:
    """Return the figures that the result prints, or None if it is not one of statsmodels' own classes."""
    if not is_a(results, "Results", "VARResults"):
        return None
    # What is computed here must not stay in the cache of the user's fit.
    shown = copy(results)
    shown._cache = dict(getattr(results, "_cache", {}))
    figures = if_computable(lambda: shown.bse), if_computable(lambda: shown.pvalues)
    return Published(STATSMODELS, results.params, *figures)


def _covariance(fit: Any, results: Any) -> Any:
    """Return the fit's covariance matrix, with labels if it has them. Raise if it has none."""
    for owner in (fit, results):  # A ConditionalMNLogit fails to put labels on its matrix.
        if hasattr(owner, "cov_params") and (cov := if_computable(owner.cov_params)) is not None:
            return cov
    raise CovarianceError(
        "This fit has no covariance matrix, as after fit_regularized or remove_data, or when the "
        "Hessian is singular. Use fit(), and check for collinear regressors and separation."
    )


def _reported(
    results: Any,
    searched: Any,
    layout: Layout,
    description: Description,
    imposed: tuple[Floats, Floats] | None,
) -> Reported:
    """Collect what the fit reports. `searched` is the fit that statsmodels really optimised."""
    df_resid, estimator = finite_attribute(results, "df_resid"), covariance_estimator_of(searched)
    df = finite_attribute(
        results, "df_resid_inference" if hasattr(results, "df_resid_inference") else "df_resid"
    )
    nobs = observation_count(results)
    if nobs and is_a(getattr(results, "model", None), *EXPANDED_GEES):
        df_resid = float(nobs - len(layout.theta))
    if df_resid is not None and df_resid <= 0:
        _require_known_variance(results, estimator)
    return Reported(
        layout.namespace,
        layout.theta,
        layout.cov,
        description,
        estimator,
        nobs=nobs,
        df_resid=df_resid,
        df=df if getattr(results, "use_t", False) else None,
        loglik=log_likelihood(results),
        unidentified=_unidentified(layout, imposed),
        constraints=imposed,
    )


def _require_known_variance(results: Any, estimator: ReportedCovariance) -> None:
    """Raise unless a saturated fit's tests need no residuals, as in a classical logit or Poisson model."""
    has_known_scale = is_a(getattr(results, "model", None), "GLM", "Poisson", "BinaryModel") and bool(
        finite_attribute(results, "scale")
    )
    if not has_known_scale or estimator.is_robust or results.use_t:
        other = ", or the classical covariance with use_t=False" if has_known_scale else ""
        raise CovarianceError(
            f"This fit has no residual degrees of freedom. Use more rows or fewer terms{other}."
        )


def _constraints(results: Any, searched: Any) -> tuple[Floats, Floats] | None:
    """Return R and q if the fit imposed R theta = q, by `fit_constrained` or in a GEE, and otherwise None."""
    if searched is not results:
        rows, values = results.constraints.coefs, results.constraints.constants
    elif is_a(results, "GEEResults") and results.model.constraint is not None:
        rows, values = results.model.constraint.lhs, results.model.constraint.rhs
    else:
        return None
    return np.array(rows, dtype=float), np.array(values, dtype=float)


def _unidentified(layout: Layout, imposed: tuple[Floats, Floats] | None) -> Floats | None:
    """Return the directions in which collinear coefficients are still free under the imposed constraints.

    A constraint, such as that some effects sum to 0, may identify them.
    """
    directions = layout.unidentified
    if imposed is None or directions is None or not len(directions):
        return directions
    return null_directions(imposed[0] @ directions.T) @ directions


def _reason_for_no_model(estimation: ForeignEstimation, layout: Layout) -> str:
    """Return why the fit cannot be estimated again under restrictions, or "" if nothing here prevents it."""
    if layout.unidentified is not None and len(layout.unidentified):
        return "the fit's regressors are collinear"
    if len(estimation.theta) < len(layout.theta):
        return "some of the fit's parameters have no variance"
    return "the fit imposes constraints of its own" if estimation.maintained else ""


def read_margins(margins: Any) -> Estimation:
    """Read the marginal effects that `get_margeff()` returned, with their covariance, for Wald tests."""
    at, model = margins.margeff_options["at"], margins.results.model
    if at == "all":
        raise ArgumentError('Marginal effects with at="all" have no covariance. Use at="overall" or "mean".')
    if len(null_directions(np.asarray(model.exog, dtype=float))):
        raise DataError(
            "The fit's regressors are collinear, so their marginal effects are arbitrary. Remove the "
            "redundant ones and fit the model again."
        )
    parent = read_statsmodels(margins.results)
    columns = [str(name) for name in model.exog_names[: model.exog.shape[1]]]
    names = [name for name, varies in zip(columns, model.exog.var(axis=0) != 0, strict=True) if varies]
    one = with_reference_levels(namespace_from_names(names), levels_of(design_of(model)))
    theta, estimator = np.array(margins.margeff, dtype=float), parent.covariance_estimator
    effects = "average " * (at == "overall") + _EFFECTS[margins.margeff_options["method"]]
    description = Description(
        f"{effects} after {parent.description.method}",
        parent.description.response,
        notes=(
            *caveats_in(parent.description.notes),
            *_margins_notes(margins, columns),
            *_shared_variable_notes(one),
        ),
        wald_only="marginal effects cannot be estimated again under restrictions",
    )
    return checked_estimation(
        Reported(
            one if theta.ndim == 1 else joined_equations(dict.fromkeys(outcome_names(model), one)),
            theta.ravel("F"),
            np.array(margins.margeff_cov, dtype=float),
            description,
            ReportedCovariance(estimator.name, estimator.is_robust, estimator.cluster_counts),
            nobs=parent.nobs,
            df_resid=parent.df_resid,
            df=None,
            # A singular covariance is no fault here: effects on a multinomial's outcomes sum to 0.
            unidentified=np.zeros((0, theta.size)),
            published=Published(STATSMODELS, theta, margins.margeff_se, margins.pvalues),
        )
    )


def _margins_notes(margins: Any, columns: list[str]) -> list[Note]:
    """Return notes on how statsmodels computed the effects: where, by what differences, with what weights."""
    model, at = margins.results.model, margins.margeff_options["at"]
    facts = []
    if at in _POINTS:  # The result does not keep its atexog.
        facts.append(f"Regressors that were given no value are held at {_POINTS[at]}.")
    for attribute, difference in _DIFFERENCES.items():
        if (places := getattr(margins, attribute, None)) is not None and len(places):
            facts.append(f"For {listed([columns[place] for place in places])}, the effect is {difference}.")
    if offset_of(model).any():
        facts.append("The effects are for an offset of 0, that is an exposure of 1.")
    notes = [Note(fact) for fact in facts]
    if row_weights(model) is not None:
        fact = "The fit is weighted, but statsmodels averages over its rows without the weights or trials."
        notes.append(caveat(fact, "Use hyptest's margins, which averages with them."))
    return notes


def _shared_variable_notes(namespace: Namespace) -> Notes:
    """Return a caveat if a variable is in several terms, since statsmodels moves one term at a time."""
    terms = {each.term or each.name: each.variables for each in namespace.parameters}
    counts = Counter(variable for variables in terms.values() for variable in variables)
    if not (shared := sorted(variable for variable, count in counts.items() if count > 1)):
        return ()
    fact = f"Each effect holds the other terms fixed, so none is the whole effect of {listed(shared)}."
    return (caveat(fact, "Use hyptest's margins, which differentiates through squares and interactions."),)
