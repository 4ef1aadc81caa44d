"""The adapter for linearmodels: instrumental variables, panels, systems and factor models."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.adapters.adapter import (
    Adapter,
    Library,
    are_weights,
    constant_column,
    finite_attribute,
    if_computable,
    is_a,
    normal_loglik,
    r_squared_measures,
    read_measures,
    spread_over,
)
from hyptest.adapters.dynamic_panel import lagged_response_notes
from hyptest.adapters.linearmodels.regression import (
    clusters_of,
    fixed_effects,
    kind_of,
    stored_regression,
    with_moments_checked,
)
from hyptest.adapters.names import joined_equations, namespace_from_names
from hyptest.adapters.observations import clustered_dependence, observations_in
from hyptest.adapters.regression import StoredRegression
from hyptest.adapters.reported import (
    NEAR_THE_MAXIMUM,
    UNKNOWN_KIND,
    Published,
    Reported,
    checked_estimation,
    clustered_covariance,
    described_as_weighted,
    nonrobust_covariance,
    robust_covariance,
    with_convergence,
    with_notes,
)
from hyptest.covariances.dependence import (
    INDEPENDENT,
    Unrecorded,
)
from hyptest.covariances.estimator import ReportedCovariance
from hyptest.errors import ArgumentError
from hyptest.language.factors import factors_of
from hyptest.language.namespace import Namespace
from hyptest.models.description import (
    ADJUSTED_R_SQUARED,
    R_SQUARED,
    RMSE,
    WITHIN_R_SQUARED,
    Description,
    Measures,
    residual_measures,
)
from hyptest.models.estimation import Estimation
from hyptest.models.observations import Observations
from hyptest.notes import Notes
from hyptest.numerics.collinearity import null_directions

_METHODS = {
    "OLS": "least squares",
    "IV-2SLS": "two-stage least squares",
    "IV-LIML": "LIML",
    "IV-GMM": "GMM",
    "IV-GMM-CUE": "continuously updated GMM",
    "Absorbing LS": "least squares with absorbed effects",
    "PanelOLS": "panel least squares",
    "PooledOLS": "pooled least squares",
    "BetweenOLS": "between estimator",
    "FirstDifferenceOLS": "first differences",
    "RandomEffects": "random effects",
    "FamaMacBeth": "Fama-MacBeth",
}
_SYSTEMS = {
    "SUR": "seemingly unrelated regressions",
    "IV3SLS": "three-stage least squares",
    "IVSystemGMM": "system GMM",
}
_ABSORBED = "absorbed by the effects, and dropped"
_WALD_ONLY = "a linearmodels fit cannot be estimated again under restrictions"
_COVARIANCES = {
    "unadjusted": nonrobust_covariance("classical"),
    **dict.fromkeys(("robust", "clustered"), robust_covariance("heteroskedasticity-robust")),
    "kernel": robust_covariance("HAC"),
    "driscoll-kraay": robust_covariance("Driscoll-Kraay"),
    "autocorrelation rob. cov.": robust_covariance("autocorrelation-robust"),
}
# The step of the central difference that gives the slope of J, in standard errors.
_SLOPE_STEP = 1e-3


class LinearmodelsAdapter(Adapter):
    """The adapter for any result of linearmodels whose parameters form one vector."""

    library = Library("linearmodels", tested_versions="7.0 and 7.1")

    def recognises(self, fit: object) -> bool:
        return self.library.defines(fit) and hasattr(type(fit), "params") and hasattr(type(fit), "cov")

    def read(self, fit: Any) -> Estimation:
        if is_a(fit, "LinearFactorModelResults"):
            return with_moments_checked(_read_factor_model(fit, self.library), fit)
        if np.ndim(fit.params) != 1:
            raise ArgumentError(
                f"The parameters of a {type(fit).__name__} do not form one vector. Pass those to test, with "
                "their covariance, to estimates()."
            )
        model, names = getattr(fit, "model", None), [str(name) for name in fit.params.index]
        is_system = hasattr(fit, "equations")
        namespace = _system_namespace(fit) if is_system else _namespace(model, names)
        theta, cov = spread_over(namespace.names, names, fit.params, fit.cov)
        dropped = [name for name in namespace.names if name not in names]
        imposed = fit._constraints if is_system else None
        unchecked = is_a(model, "_PanelModelBase") and not (fit.model._check_rank or dropped)
        description = _description(fit, model, is_system)
        estimation = checked_estimation(
            Reported(
                namespace,
                theta,
                cov,
                described_as_weighted(description) if _is_weighted(model, is_system) else description,
                _covariance_estimator(fit),
                nobs=int(fit.nobs),
                df_resid=float(fit.df_resid),
                df=float(fit.df_resid) if fit._debiased else None,
                loglik=_loglik(fit, model),
                dropped=dict.fromkeys(dropped, _ABSORBED),
                # Unless told not to, linearmodels refuses collinear regressors.
                unidentified=null_directions(fit.model.exog.values2d)
                if unchecked
                else np.zeros((0, len(theta))),
                constraints=imposed and (np.array(imposed.r, dtype=float), np.array(imposed.q, dtype=float)),
                published=Published(self.library, fit.params, fit.std_errors, fit.pvalues),
            )
        )
        if is_a(model, "IVGMMCUE"):  # Its other estimators have closed forms, or are valid after any step.
            estimation = with_convergence(estimation, _minimises_j(fit))
        return with_moments_checked(with_notes(estimation, *_lag_notes(model, estimation)), fit)

    def regression(self, fit: Any, estimation: Estimation) -> StoredRegression | str:
        return stored_regression(fit, estimation)

    def observations(self, fit: Any, estimation: Estimation) -> Observations | None:
        """Return the observations of 2SLS, AbsorbingLS, PanelOLS, PooledOLS and RandomEffects."""
        model, clusters = fit.model, clusters_of(fit)
        if type(model).__name__ in ("PanelOLS", "PooledOLS", "RandomEffects"):
            parts = [model.dependent.dataframe, model.exog.dataframe]
        elif is_a(model, "IV2SLS"):
            parts = [each.pandas for each in (model.dependent, model.exog, model.endog, model.instruments)]
        elif is_a(model, "AbsorbingLS"):
            parts = [model.dependent.pandas, model.exog.pandas]
        else:
            return None
        table = pd.concat([part for part in parts if part.shape[1]], axis=1)
        if clusters is None and is_a(model, "RandomEffects"):
            clusters = model.dependent.entity_ids
        if clusters is not None:
            return observations_in(table, estimation, clustered_dependence(clusters))
        is_independent = kind_of(fit._cov_type) in ("unadjusted", "robust", "clustered")
        return observations_in(table, estimation, INDEPENDENT if is_independent else Unrecorded())


def _read_factor_model(fit: Any, library: Library) -> Estimation:
    """Read a factor model's alphas, betas and risk premia, with underscores for the hyphens in their names.

    Under GMM the alphas are not parameters. The factors' means then come last, and the result omits them.
    """
    is_gmm = is_a(fit, "GMMFactorModelResults")
    theta, std_errors = (
        np.append(loadings.to_numpy()[:, int(is_gmm) :], premia)
        for loadings, premia in ((fit.params, fit.risk_premia), (fit.std_errors, fit.risk_premia_se))
    )
    names = [str(name).replace("-", "_") for name in fit.cov.index[: len(theta)]]
    return checked_estimation(
        Reported(
            namespace_from_names(names, coefficients=()),
            theta,
            fit.cov.to_numpy()[: len(theta), : len(theta)],
            Description("linear factor model" + " by GMM" * is_gmm, wald_only=_WALD_ONLY, takes_article=True),
            _covariance_estimator(fit),
            nobs=int(fit.nobs),
            df_resid=None,
            df=None,
            published=Published(library, None, std_errors, None),
        )
    )


def _lag_notes(model: Any, estimation: Estimation) -> Notes:
    """Return the caveat on a lagged response in a model with fixed or random effects."""
    effects = list(fixed_effects(model).values())
    if is_a(model, "AbsorbingLS"):
        regressors = dict(model.exog.pandas.items())
        return lagged_response_notes(estimation, model.dependent.ndarray, regressors, effects, effects)
    is_random = is_a(model, "RandomEffects")
    if effects and model.time_effects:
        del effects[int(model.entity_effects)]
    if not (is_random or effects):
        return ()
    data, regressors = model.dependent, dict(model.exog.dataframe.items())
    groupings = effects or [data.entity_ids]
    periods = [data.index.get_level_values(1)]
    return lagged_response_notes(
        estimation, data.values2d, regressors, groupings, periods, random_effects=is_random
    )


def _minimises_j(fit: Any) -> bool:
    """Return whether a continuously updated GMM fit is at the minimum of J, which the result does not record.

    Near its minimum, J rises by the squared distance in standard errors, so its slope gives that distance.
    """
    model, theta = fit.model, fit.params.to_numpy()
    data = model._wx, model._wy, model._wz
    variances, axes = np.linalg.eigh(fit.cov)
    steps = _SLOPE_STEP * (axes * np.sqrt(np.abs(variances))).T
    rises = np.array([model.j(theta + step, *data) - model.j(theta - step, *data) for step in steps])
    return bool(np.sum((rises / (4 * _SLOPE_STEP)) ** 2) < NEAR_THE_MAXIMUM)


def _is_weighted(model: Any, is_system: bool) -> bool:
    if is_system:
        return any(are_weights(weights.ndarray) for weights in model._weights)
    if model is None:  # One equation of a system, which does not keep its weights.
        return False
    return are_weights(_weights(model))


def _namespace(model: Any, names: list[str]) -> Namespace:
    """Return the parameters of a single equation, including any that were absorbed and dropped."""
    if model is None:
        return namespace_from_names(names)
    if hasattr(model.exog, "vars"):
        return _panel_namespace(model, names)
    columns = [str(name) for name in model.exog.cols]
    intercept = constant_column(model.exog.ndarray, columns)
    return namespace_from_names(columns if set(names) < set(columns) else names, intercept=intercept)


def _panel_namespace(model: Any, names: list[str]) -> Namespace:
    """Return a panel model's parameters, with those that its effects absorbed in their original places.

    PanelOLS forgets their names, but `_x` still has their columns, and a formula has their terms.
    """
    kept = model.exog.values2d
    intercept = constant_column(kept, names)
    if (absorbed := model._x.shape[1] - len(names)) <= 0:
        return namespace_from_names(names, intercept=intercept)
    terms = _absent_terms(model.formula, names)
    labels = terms if len(terms) == absorbed else []
    columns, place = [], 0
    for number, column in enumerate(model._x.T, start=1):
        if place < len(names) and (len(column) != len(kept) or np.array_equal(column, kept[:, place])):
            columns.append(names[place])
            place += 1
        else:
            columns.append(labels.pop(0) if labels else f"column {number}")
    reason = f"It was {_ABSORBED}. Leave it out of the hypothesis, or change the model."
    namespace = namespace_from_names([*columns, *names[place:]], intercept=intercept)
    return replace(namespace, unavailable=dict.fromkeys(terms, reason))


def _absent_terms(formula: str | None, names: list[str]) -> list[str]:
    """Return the terms of the formula that have no estimated coefficient."""
    from formulaic import Formula

    present = {":".join(factor for factor, _ in factors_of(name)) for name in names}
    present |= {"1", "EntityEffects", "FixedEffects", "TimeEffects"}
    terms = Formula(formula.partition("~")[2]) if formula else ()
    return [str(term) for term in terms if str(term) not in present]


def _system_namespace(fit: Any) -> Namespace:
    """Return the parameters of a system, named `equation_term`."""
    equations = {}
    for label, exog in zip(fit.equation_labels, fit.model._exog, strict=True):
        names = [str(name) for name in fit.equations[label].params.index]
        equations[label] = namespace_from_names(names, intercept=constant_column(exog.ndarray, exog.cols))
    return joined_equations(equations)


def _description(fit: Any, model: Any, is_system: bool) -> Description:
    """Describe the fit's method, response, measures of fit and fixed effects."""
    if is_system:
        kind = next((name for name in _SYSTEMS if is_a(model, name)), type(model).__name__)
        method = "system least squares" if kind == "SUR" and fit.method == "OLS" else _SYSTEMS.get(kind, kind)
        method = "system two-stage least squares" if kind == "IV3SLS" and fit.method == "OLS" else method
        responses = (str(fit.equations[label].dependent) for label in fit.equation_labels)
        return Description(method, ", ".join(responses), wald_only=_WALD_ONLY)
    method = str(getattr(fit, "method", None) or fit.name)
    dependent = getattr(model, "dependent", None)
    response = getattr(dependent, "vars", None) or getattr(dependent, "cols", None) or [fit.dependent]
    own_names = getattr(fit, "included_effects", None) or ()
    return Description(
        _METHODS.get(method, method),
        str(response[0]),
        measures=_measures(fit, model) + (if_computable(lambda: _of_residuals(fit, model)) or ()),
        likelihood_parameters=round(fit.nobs - fit.df_resid) + 1,
        fixed_effects=(*fixed_effects(model), *_absorbed_interactions(model)),
        effect_aliases=tuple(zip(fixed_effects(model), map(str.lower, own_names), strict=False)),
        wald_only=_WALD_ONLY,
    )


def _absorbed_interactions(model: Any) -> list[str]:
    """Return the names of the interactions of categories that an AbsorbingLS absorbs."""
    interactions = model._interaction_list if is_a(model, "AbsorbingLS") else ()
    return [":".join(map(str, one.cat)) for one in interactions if not one.cont.shape[1]]


def _measures(fit: Any, model: Any) -> Measures:
    """Return each R-squared under the name that `ols` gives it.

    A panel result's `rsquared` is that of the transformed data. Its `rsquared_within` removes the entities'
    means alone, whichever effects the model has.
    """
    if is_a(model, "PanelOLS") and fixed_effects(model):
        overall, within = finite_attribute(fit, "rsquared_inclusive"), finite_attribute(fit, "rsquared")
        return r_squared_measures(overall, fit.nobs - 1, fit.df_resid, within)
    if type(model).__name__ in ("PanelOLS", "PooledOLS"):
        overall = finite_attribute(fit, "rsquared")
        return r_squared_measures(overall, fit.nobs - int(model.has_constant), fit.df_resid)
    attributes = {
        R_SQUARED: "rsquared_overall" if is_a(model, "RandomEffects") else "rsquared",
        ADJUSTED_R_SQUARED: "rsquared_adj",
        WITHIN_R_SQUARED: "absorbed_rsquared" if fixed_effects(model) else "rsquared_within",
    }
    return read_measures(fit, attributes)


def _weights(model: Any) -> Any:
    return np.ravel(model.weights.values2d if is_a(model, "_PanelModelBase") else model.weights.ndarray)


def _of_residuals(fit: Any, model: Any) -> Measures:
    """Return the mean of the response and, unless the data were transformed, the root mean squared error."""
    response = model.dependent.values2d if is_a(model, "_PanelModelBase") else model.dependent.ndarray
    is_transformed = is_a(model, "BetweenOLS", "FirstDifferenceOLS", "RandomEffects", "FamaMacBeth")
    (mean,) = residual_measures(response, None, _weights(model), None)
    return (mean,) if is_transformed else (mean, (RMSE, float(np.sqrt(fit.resid_ss / fit.df_resid))))


def _loglik(fit: Any, model: Any) -> float | None:
    """Return the log-likelihood of a model that is fitted by least squares, and otherwise None.

    For random effects and Fama-MacBeth, the result's `loglik` is not the likelihood of the model.
    """
    if type(model).__name__ in ("PanelOLS", "PooledOLS", "AbsorbingLS") or (
        is_a(model, "IV2SLS") and fit.method == "OLS"
    ):
        return normal_loglik(fit.resid_ss, fit.nobs, _weights(model))
    return None if is_a(model, "RandomEffects", "FamaMacBeth") else finite_attribute(fit, "loglik")


def _covariance_estimator(fit: Any) -> ReportedCovariance:
    """Return the kind of covariance that the fit used, with the number of its clusters."""
    kind = str(fit._cov_type)
    if (clusters := clusters_of(fit)) is not None:
        return clustered_covariance(clusters)
    if kind.startswith("Fama-MacBeth"):
        return robust_covariance("Fama-MacBeth" + ", HAC" * ("Kernel" in kind))
    return _COVARIANCES.get(kind_of(kind), UNKNOWN_KIND)
