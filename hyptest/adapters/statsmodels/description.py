"""Say what a statsmodels fit is: its method, its measures of fit and its kind of covariance."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from hyptest._phrases import counted
from hyptest.adapters.adapter import finite_attribute, if_computable, is_a, read_measures
from hyptest.adapters.reported import (
    UNKNOWN_KIND,
    clustered_covariance,
    described_as_weighted,
    nonrobust_covariance,
    robust_covariance,
)
from hyptest.adapters.statsmodels.attributes import (
    has_trials,
    heteroskedastic_kind,
    model_name,
    row_weights,
    weights_of,
)
from hyptest.covariances.estimator import ReportedCovariance
from hyptest.models.description import (
    ADJUSTED_R_SQUARED,
    PSEUDO_R_SQUARED,
    R_SQUARED,
    Description,
    Measure,
    Measures,
    residual_measures,
)
from hyptest.models.estimators.families import FAMILIES
from hyptest.notes import Note, NoteKind
from hyptest.numerics.arrays import Floats

_METHODS = {
    "OLS": "least squares",
    "WLS": "weighted least squares",
    "GLS": "generalised least squares",
    "Logit": "logit",
    "Probit": "probit",
    "Poisson": "Poisson regression",
    "NegativeBinomial": "negative binomial regression",
    "NegativeBinomialP": "negative binomial regression",
    "MNLogit": "multinomial logit",
    "OrderedModel": "ordered response model",
    "RLM": "robust regression",
    "PHReg": "proportional hazards",
    "GMM": "GMM",
    "IV2SLS": "two-stage least squares",
    "GenericLikelihoodModel": "maximum likelihood",
}
# These make a row for each threshold or outcome of an observation.
EXPANDED_GEES = ("OrdinalGEE", "NominalGEE")
_WEIGHTS = {"freq_weights": "frequency weights", "var_weights": "variance weights"}
_DEVIANCE = Measure("deviance", "Deviance")
_REML_LOG_LIKELIHOOD = Measure("reml_loglik", "REML log-likelihood", is_likelihood=True)
_LEAST_SQUARES = {R_SQUARED: "rsquared", ADJUSTED_R_SQUARED: "rsquared_adj"}
_CLASSICAL = nonrobust_covariance("classical")
_RECORDED = {
    "nonrobust": _CLASSICAL,
    "naive": _CLASSICAL,
    "fixed scale": nonrobust_covariance("with a fixed scale"),
    "fixed_scale": nonrobust_covariance("with a fixed scale"),
    "opg": nonrobust_covariance("outer product of the scores"),
    "oim": nonrobust_covariance("observed information"),
    "approx": nonrobust_covariance("numerical Hessian"),
    **dict.fromkeys(("robust", "robust_oim", "robust_approx"), robust_covariance("robust")),
    **dict.fromkeys(("hac-panel", "nw-panel"), robust_covariance("HAC within panels")),
    **dict.fromkeys(("hac-groupsum", "nw-groupsum"), robust_covariance("Driscoll-Kraay")),
    "hac": robust_covariance("HAC"),
}
# The same formula at the same estimate differs only by rounding: by less than this, in units of correlation.
_SAME_MATRIX = 1e-6
# Each lag that is tried costs a pass over the data. Newey and West's rule gives 30 at a million observations.
_MOST_LAGS = 60
Candidates = Iterator[tuple[ReportedCovariance, Floats]]
"""Kinds of covariance, each with the matrix that it would give for this fit."""


def describe(results: Any) -> Description:
    """Describe the fit's method, response, measures of fit and weights."""
    model, name = getattr(results, "model", None), model_name(results)
    # A user's subclass is named after the estimator that it extends.
    known = (_METHODS[kind.__name__] for kind in type(model).__mro__ if kind.__name__ in _METHODS)
    is_own = type(model).__module__.startswith("statsmodels") and not is_a(
        model, "GMM", "GenericLikelihoodModel"
    )
    method, notes = _METHODS.get(name, name) if is_own else next(known, name), []
    attributes = _LEAST_SQUARES if name in ("OLS", "WLS", "GLS", "GLSAR") else {}
    if name in ("GLM", "GEE"):
        family = results.model.family
        method = f"{name} ({type(family).__name__}, {type(family.link).__name__.lower()} link)"
        attributes = {_DEVIANCE: "deviance"} if name == "GLM" else {}
    elif name == "QuantReg":
        method, attributes = f"quantile regression ({results.q:g})", {PSEUDO_R_SQUARED: "prsquared"}
    elif name == "MixedLM":
        method = f"linear mixed model ({results.method})"
        attributes = {_REML_LOG_LIKELIHOOD: "llf"} if results.method == "REML" else {}
        fact = f"variance terms are ratios to the residual variance, {results.scale:.4g}"
        doubt = "Wald tests of them are rough, and not valid at 0."
        whole = f"As in the fit's params, the {fact}; its summary() multiplies them by that. {doubt}"
        notes.append(Note(f"The {fact}. {doubt}", NoteKind.CAVEAT, with_advice=whole))
    response = getattr(model, "endog_names", None) or ""
    if is_a(model, *EXPANDED_GEES) and getattr(model, "formula", None):  # They call every response "y".
        response = results.model.formula.partition("~")[0].strip()
    description = Description(
        method,
        ", ".join(map(str, response)) if isinstance(response, list) else str(response),
        measures=read_measures(results, attributes) + (if_computable(lambda: _of_residuals(results)) or ()),
        likelihood_parameters=_likelihood_parameters(results),
        notes=tuple(notes),
        takes_article=name in ("MixedLM", "OrderedModel"),
        keeps_case=method == name != "GMM",
    )
    if not (weights := weights_of(model)):
        return description
    return described_as_weighted(
        description, " and ".join(_WEIGHTS[key] for key in weights if key in _WEIGHTS)
    )


def _of_residuals(results: Any) -> Measures:
    """Return the mean of a numeric response and, for a model of its mean, the root mean squared error."""
    model = results.model
    if np.ndim(model.endog) != 1 or is_a(model, "MultinomialModel", "OrderedModel", "GMM", *EXPANDED_GEES):
        return ()
    residuals = None
    if is_a(model, "OLS", "WLS", "GLM", "IV2SLS", "BinaryModel", "CountModel"):
        mean = results.predict() if is_a(model, "DiscreteModel") else results.fittedvalues
        residuals = model.endog - np.asarray(mean)
    return residual_measures(
        model.endog, residuals, row_weights(model), finite_attribute(results, "df_resid")
    )


def _likelihood_parameters(results: Any) -> int | None:
    """Count the likelihood's free parameters as R does, which includes an estimated error variance."""
    model = getattr(results, "model", None)
    if quasi_dispersion(results) != 1:
        return 0
    has_scale = is_a(getattr(model, "family", None), "Gaussian", "Gamma", "InverseGaussian", "Tweedie")
    if is_a(model, "OLS", "WLS", "GLS", "GLM"):
        return if_computable(
            lambda: (
                round(observation_count(results) - results.df_resid) + (has_scale or not is_a(model, "GLM"))
            )
        )
    return if_computable(lambda: round(results.aic / 2 + results.llf))


def observation_count(results: Any) -> int | None:
    """Return the number of observations, in which a row counts as often as its frequency weight says."""
    model = getattr(results, "model", None)
    if is_a(model, *EXPANDED_GEES):
        return len(results.model.endog_orig)
    frequencies = weights_of(model).get("freq_weights", 1.0)
    if (total := finite_attribute(model, "wnobs")) and np.all(frequencies == np.rint(frequencies)):
        return round(total)
    nobs = finite_attribute(results, "nobs") or finite_attribute(model, "nobs")
    return None if nobs is None else int(nobs)


def log_likelihood(results: Any) -> float | None:
    """Return the fit's log-likelihood, or None if it has none that can be compared with another fit's."""
    model: Any = getattr(results, "model", None)
    if model_name(results).endswith("GEE") or getattr(results, "method", "") == "REML":
        return None
    if is_a(getattr(model, "family", None), "Binomial") and weights_of(model) and not has_trials(model):
        # The weights of a proportion are its trials. statsmodels' binomial coefficients are for one trial.
        share, mean, trials = model.endog, results.mu, model.iweights
        kernel = trials @ (special.xlogy(share, mean) + special.xlog1py(1 - share, -mean))
        return float(kernel + FAMILIES["logit"].of_means.constant(share, trials))
    if quasi_dispersion(results) != 1:  # statsmodels divides these families' `llf` by the dispersion.
        return if_computable(lambda: float(results.llf_scaled(1.0)))
    return finite_attribute(results, "llf")


def quasi_dispersion(results: Any) -> float:
    """Return the scale of a GLM whose family has no such parameter, as in quasi-Poisson, and otherwise 1."""
    family = getattr(getattr(results, "model", None), "family", None)
    is_scaled = is_a(results, "GLMResults") and is_a(family, "Poisson", "Binomial", "NegativeBinomial")
    return float(results.scale) if is_scaled else 1.0


def covariance_estimator_of(results: Any) -> ReportedCovariance:
    """Return the kind of the fit's covariance: as the fit records it, or else by recomputing likely kinds."""
    model: Any = getattr(results, "model", None)
    if is_a(model, "RLM"):
        return nonrobust_covariance(f"Huber's {results.fit_options['cov']}")
    if is_a(results, "GMMResults") and (method := results.options_other["weights_method"]) in ("cov", "hac"):
        return (
            _hac(results.wargs["maxlag"])
            if method == "hac"
            else robust_covariance("heteroskedasticity-robust")
        )
    if is_a(model, "QIF"):
        return clustered_covariance(model.groups)
    if is_a(model, "GEE") and results.cov_type != "naive":
        return clustered_covariance(model.groups, "" if results.cov_type == "robust" else "bias-reduced")
    if is_a(model, "MixedLM", "VAR", "MultivariateLS"):  # They have only the classical covariance.
        return _CLASSICAL
    if not hasattr(results, "cov_type"):
        return _matching_kind(
            results, _autoregression_candidates if is_a(model, "AutoReg") else _likelihood_candidates
        )
    kind = str(results.cov_type).lower()
    if kind == "nonrobust" and is_a(model, "QuantReg"):  # Even its "robust" has one density for all rows.
        return nonrobust_covariance("kernel-based")
    if kind == "nonrobust" and is_a(model, "OLS", "WLS", "GLS") and hasattr(results, "cov_params_default"):
        # The user has put a covariance matrix of their own in `cov_params_default`.
        return _matching_kind(results, _least_squares_candidates)
    if kind.startswith("cluster"):
        return clustered_covariance(results.cov_kwds["groups"], "" if kind == "cluster" else "jackknife")
    if kind.startswith("hc"):
        return robust_covariance(f"heteroskedasticity-robust ({heteroskedastic_kind(results)})")
    if kind == "hac" and (lags := results.cov_kwds["maxlags"]) is not None:
        return _hac(lags)
    return _RECORDED.get(kind, UNKNOWN_KIND)


def _hac(lags: int) -> ReportedCovariance:
    return robust_covariance(f"HAC with {counted(lags, 'lag')}")


def _matching_kind(results: Any, candidates: Callable[[Any], Candidates]) -> ReportedCovariance:
    """Return the first candidate kind of covariance that gives the fit's matrix, or else UNKNOWN_KIND."""
    matches = (
        kind for kind, cov in candidates(results) if _same_covariance(cov, np.asarray(results.cov_params()))
    )
    return if_computable(lambda: next(matches, None)) or UNKNOWN_KIND


def _same_covariance(candidate: Floats, cov: Floats) -> bool:
    """Return whether two covariance matrices agree up to rounding, in units of correlation."""
    scale = np.sqrt(np.abs(np.diag(cov)))
    return bool((np.abs(candidate - cov) <= _SAME_MATRIX * np.outer(scale, scale)).all())


def _likelihood_candidates(results: Any) -> Candidates:
    """Yield the inverse of minus the Hessian, and for a PHReg with groups the clustered covariance.

    A PHReg's groups are those of the model's latest fit, which may not be this one.
    """
    model, theta = results.model, np.array(results.params, dtype=float)
    yield _CLASSICAL, np.linalg.inv(-model.hessian(theta))
    if is_a(model, "PHReg") and model.groups is not None:
        yield clustered_covariance(model.groups), model.robust_covariance(theta)


def _autoregression_candidates(results: Any) -> Candidates:
    """Yield the covariances of least squares on an AutoReg's lags and regressors."""
    matrix = np.asarray(results.model._x, dtype=float)
    return _regression_candidates(matrix, np.ravel(results.model._y) - matrix @ results.params)


def _least_squares_candidates(results: Any) -> Candidates:
    """Yield the covariances of least squares on the whitened regressors."""
    return _regression_candidates(results.model.wexog, results.wresid)


def _regression_candidates(matrix: Floats, residuals: Floats) -> Candidates:
    """Yield a regression's classical, HC0 to HC3 and Newey-West covariances, with and without n / (n - k)."""
    (rows, columns), weights = matrix.shape, np.linalg.pinv(matrix).T
    correction, leverage = rows / (rows - columns), (matrix * weights).sum(axis=1)
    for factor in (1, correction):
        yield _CLASSICAL, factor * np.mean(residuals**2) * weights.T @ weights
    influence = weights * residuals[:, None]
    for number, inflation in enumerate((1, correction, 1 / (1 - leverage), 1 / (1 - leverage) ** 2)):
        yield (
            robust_covariance(f"heteroskedasticity-robust (HC{number})"),
            (influence.T * inflation) @ influence,
        )
    # Bartlett's estimate with L lags is the mean of the truncated sums with 0 to L lags.
    truncated = total = influence.T @ influence
    for lags in range(1, min(rows, _MOST_LAGS + 1)):
        cross = influence[lags:].T @ influence[:-lags]
        truncated = truncated + cross + cross.T
        total = total + truncated
        for factor in (1, correction):
            yield _hac(lags), factor * total / (lags + 1)
