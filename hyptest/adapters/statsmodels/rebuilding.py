"""Rebuild a statsmodels fit as a hyptest model, so that it can be estimated again under restrictions.

The model works on a copy of the fit's data. It is attached only if it reproduces the fit's estimates,
log-likelihood and covariance. Otherwise the fit gets Wald tests alone, with the reason.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.adapters.reported import (
    NEAR_THE_MAXIMUM,
    NOT_CONVERGED,
    UNKNOWN_KIND,
    ConfirmedMaximum,
    ForeignEstimation,
    wald_only,
    with_notes,
    with_warning,
)
from hyptest.adapters.statsmodels.attributes import (
    copy_of,
    heteroskedastic_kind,
    offset_of,
)
from hyptest.adapters.statsmodels.likelihoods import (
    DelegatedModel,
    ExponentialFamilyModel,
    MultinomialModel,
    NegativeBinomialModel,
    ObservedInformationGLM,
)
from hyptest.covariances.clustered import Clustered
from hyptest.covariances.dependence import (
    Clusters,
    Periods,
)
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.covariances.hac import HAC
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.covariances.kernels import BARTLETT
from hyptest.data.checks import perfect_fit
from hyptest.errors import ConvergenceError, CovarianceError, DataError
from hyptest.models.estimation import estimate_covariance
from hyptest.models.estimators.families import FAMILIES
from hyptest.models.estimators.glm import OVERDISPERSED, GeneralisedLinearModel
from hyptest.models.linear_model import LinearModel
from hyptest.models.model import Model
from hyptest.notes import Note, Notes, author_note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.least_squares import LeastSquares

# A relative and an absolute tolerance, as two libraries round the same log-likelihood differently.
_SAME_LOGLIK_SHARE, _SAME_LOGLIK = 1e-8, 1e-6
# The next two are in units of correlation. The same formula at the same estimate differs only by rounding.
_SAME_SANDWICH = 1e-6
# Reweighted least squares reports the information of its last step but one.
_SAME_INFORMATION = 2e-3
_UNKNOWN_COVARIANCE = "the fit's kind of covariance cannot be computed again under restrictions"
_OTHER_LIKELIHOOD = "the fit's log-likelihood could not be reproduced from its data"
_ZERO_WEIGHTS = "the fit counts rows of zero weight as observations"
_NOT_LEAST_SQUARES = caveat(
    "The fit's estimates are not the least-squares solution, so tests of them are unreliable: its regressors "
    "are too badly scaled, or its data changed afterwards.",
    "Centre and rescale them, or use hyptest's ols.",
)
_OWN_FAMILIES = {
    ("Binomial", "Logit"): "logit",
    ("Binomial", "Probit"): "probit",
    ("Poisson", "Log"): "poisson",
}
_MEAN_LIMITS = {"Gaussian": (-np.inf, np.inf), "Binomial": (0.0, 1.0)}
# The relative difference that rounding leaves between two computations of one estimator.
_SAME_DISPERSION = 1e-7


class _NotRebuilt(Exception):
    """No model reproduces the fit. The message completes "there is no LR test, because ..."."""


class _ShortOfMaximum(_NotRebuilt):
    """The fit's estimates are not the maximum of the rebuilt model, which deserves a warning."""

    pass


@dataclass(frozen=True)
class _Rebuilt:
    """The candidate models for a fit, and what is needed to check them against it."""

    models: tuple[Model, ...]
    """The same likelihood, once with each information matrix that the fit's covariance might use."""
    constant: float | None
    """The fit's log-likelihood minus the objective, or None if the two are not comparable."""
    notes: Notes = ()
    """The notes to add if the fit has the classical covariance."""
    least_squares: LeastSquares | None = None
    """The exact solution, if the fit is least squares."""


def with_model(estimation: ForeignEstimation, results: Any) -> ForeignEstimation:
    """Return the estimation with a model that reproduces the fit, or else with the reason why it has none."""
    try:
        rebuilt = _rebuild(results)
        confirmed = _confirmed_maximum(estimation, rebuilt)
        estimation = replace(estimation, model_without_covariance=rebuilt.models[0])
        attached = _reproducing_covariance(replace(estimation, confirmed=confirmed), rebuilt, results)
    except _ShortOfMaximum as reason:
        warning = _NOT_LEAST_SQUARES if hasattr(results.model, "wexog") else NOT_CONVERGED
        return with_warning(wald_only(estimation, str(reason)), warning)
    except _NotRebuilt as reason:
        return wald_only(estimation, str(reason))
    return attached if attached.is_robust else with_notes(attached, *rebuilt.notes)


def likelihood_of(results: Any) -> Model | None:
    """Return a model on the fit's data, unchecked against its estimates, or None if there is none."""
    try:
        return _rebuild(results).models[0]
    except _NotRebuilt:
        return None


def _confirmed_maximum(estimation: ForeignEstimation, rebuilt: _Rebuilt) -> ConfirmedMaximum:
    """Return the exact maximum. Raise unless the fit is next to it and has the same log-likelihood."""
    model, stop, loglik = rebuilt.models[0], estimation.theta, estimation.loglik
    if rebuilt.least_squares and rebuilt.least_squares.is_perfect:
        raise perfect_fit(estimation.description.response)
    objective_value = model.objective(stop)
    is_reproduced = (
        rebuilt.constant is None
        or loglik is None
        or np.isclose(objective_value + rebuilt.constant, loglik, rtol=_SAME_LOGLIK_SHARE, atol=_SAME_LOGLIK)
    )
    # A copy that missed part of the likelihood cannot judge convergence. Least squares is copied whole.
    if not is_reproduced and not rebuilt.least_squares:
        raise _NotRebuilt(_OTHER_LIKELIHOOD)
    try:
        maximum = model.estimate(stop)
    except (ConvergenceError, DataError):
        raise _ShortOfMaximum("no maximum of the fit's likelihood could be confirmed") from None
    if not 2 * (model.objective(maximum) - objective_value) < NEAR_THE_MAXIMUM:
        raise _ShortOfMaximum("the fit is not at the maximum of its likelihood")
    if not is_reproduced:
        raise _NotRebuilt(_OTHER_LIKELIHOOD)
    return ConfirmedMaximum(stop, maximum)


def _reproducing_covariance(
    estimation: ForeignEstimation, rebuilt: _Rebuilt, results: Any
) -> ForeignEstimation:
    """Attach the model and estimator that reproduce the fit's covariance, or raise _NotRebuilt if none do.

    Restricted standard errors and score tests need to evaluate that estimator at other points.
    """
    estimator = estimation.covariance_estimator
    if estimator is UNKNOWN_KIND:
        raise _NotRebuilt("the kind of the fit's covariance is unknown")
    if estimator.is_robust:
        estimator = _sandwich(results, estimator.name)
    # statsmodels' small-sample factors count every parameter, though its df_resid may not.
    df_resid = rebuilt.models[0].nobs - len(estimation.theta) if estimator.is_robust else estimation.df_resid
    unbiased = rebuilt.least_squares is not None and not estimator.is_robust
    candidates = [
        replace(
            estimation,
            model=model,
            covariance_estimator=estimator,
            df_resid=df_resid,
            unbiased_variance=unbiased,
        )
        for model in rebuilt.models
    ]
    difference, best = min(
        ((_covariance_difference(each), each) for each in candidates), key=lambda pair: pair[0]
    )
    if not difference < (_SAME_SANDWICH if estimator.is_robust else _SAME_INFORMATION):
        raise _NotRebuilt(_UNKNOWN_COVARIANCE)
    if estimator.is_robust or rebuilt.least_squares:
        # Ours is the same matrix in factored form, in which nearly collinear regressors lose fewer digits.
        return replace(best, covariance=_own_covariance(best))
    return best


def _own_covariance(fit: ForeignEstimation) -> Covariance:
    """Compute the covariance from the attached model and estimator."""
    assert fit.model is not None and fit.df_resid is not None
    return estimate_covariance(
        fit.model, fit.theta, fit.covariance_estimator, fit.df_resid, fit.unbiased_variance
    )


def _covariance_difference(candidate: ForeignEstimation) -> float:
    """Return the largest difference between the model's covariance and the fit's, in units of correlation."""
    try:
        own = _own_covariance(candidate).matrix
    except CovarianceError:
        return np.inf
    reported = candidate.covariance.matrix
    scale = np.sqrt(np.abs(np.diag(reported)))
    return float(np.nan_to_num(np.abs(own - reported) / np.outer(scale, scale), nan=np.inf).max())


def _sandwich(results: Any, name: CovarianceName) -> Sandwich:
    """Return hyptest's estimator for the fit's robust `cov_type`, under the name that the fit already has."""
    kind, options = results.cov_type.lower(), results.cov_kwds
    if kind.startswith("hc"):
        return replace(HETEROSKEDASTIC[heteroskedastic_kind(results)], name=name)
    if kind == "hac" and options["maxlags"] is not None:
        return HAC(name, Periods(BARTLETT, int(options["maxlags"])))
    if kind == "cluster":
        groups = pd.DataFrame(np.asarray(options["groups"]))
        codes = tuple(pd.factorize(groups[way], use_na_sentinel=False)[0] for way in groups)
        return Clustered(name, Clusters(codes))
    raise _NotRebuilt(_UNKNOWN_COVARIANCE)


def _rebuild(results: Any) -> _Rebuilt:
    """Build the candidate models for a fit, or raise _NotRebuilt.

    The class of the fit's model must match by name, since a subclass may change the estimator.
    """
    kind = type(getattr(results, "model", results))
    if kind.__name__ not in _BUILDERS or not kind.__module__.startswith("statsmodels."):
        raise _NotRebuilt(f"{kind.__name__} fits cannot be estimated again under restrictions")
    if results.model.exog is None or results.model.endog is None:
        raise _NotRebuilt("the fit has no data")
    return _BUILDERS[kind.__name__](results)


def _copy(values: Any) -> Floats:
    """Return a copy as floats, which later edits of the user's data cannot change."""
    return np.array(values, dtype=float)


def _rebuild_least_squares(results: Any) -> _Rebuilt:
    """Rebuild OLS, WLS or GLS as least squares, whose weights are known only up to scale."""
    model = results.model
    root: Any = np.sqrt(model.weights) if hasattr(model, "weights") else getattr(model, "cholsigmainv", None)
    row_scale = np.ones(1) if root is None else np.abs(root if np.ndim(root) < 2 else np.diag(root))
    if not (row_scale > 0).all():
        raise _NotRebuilt(_ZERO_WEIGHTS)
    if row_scale.shape == model.endog.shape and np.ndim(root) == 1 and np.ptp(row_scale):
        # CR2 depends on the weights themselves, and not only on the weighted data.
        linear = LinearModel(_copy(model.exog), _copy(model.endog), _copy(row_scale))
        return _Rebuilt((linear,), linear.loglik, least_squares=linear.solution)
    linear = LinearModel(_copy(model.wexog), _copy(model.wendog))
    return _Rebuilt((linear,), linear.loglik + float(np.log(row_scale).sum()), least_squares=linear.solution)


def _rebuild_own_family(results: Any, name: str) -> _Rebuilt:
    """Rebuild a logit, probit or Poisson fit as hyptest's own model of the family `name`."""
    model, family = results.model, FAMILIES[name]
    response = _copy(model.endog)
    if name != "poisson" and not np.isin(response, (0.0, 1.0)).all():
        raise _NotRebuilt("the response is a share, for which the model is not a likelihood")
    data = (family, _copy(model.exog), response, offset_of(model))
    own = GeneralisedLinearModel(*data)
    notes = _overdispersion_notes(own, results.params) if name == "poisson" else ()
    return _Rebuilt((own, ObservedInformationGLM(*data)), family.constant(response), notes)


def _overdispersion_notes(model: GeneralisedLinearModel, theta: Floats) -> Notes:
    """Return a caveat if the variance of a Poisson fit's response is well above its mean."""
    if (ratio := model.pearson_dispersion(theta)) <= OVERDISPERSED:
        return ()
    fact = (
        f"The variance is about {ratio:.1f} times the mean, and classical Poisson tests assume that they "
        "are equal."
    )
    return (caveat(fact, 'Fit the model with cov_type="HC0".'),)


def _rebuild_glm(results: Any) -> _Rebuilt:
    """Rebuild a GLM as one of hyptest's own models if it is one, and otherwise on statsmodels' family."""
    general = _exponential_family(results)
    kind = type(general.family).__name__, type(general.family.link).__name__
    is_binary = np.isin(general.response, (0.0, 1.0)).all()
    is_plain = (general.weights == 1).all() and general.dispersion == 1 and general.estimator is None
    if kind in _OWN_FAMILIES and is_plain and (is_binary or kind[0] == "Poisson"):
        return _rebuild_own_family(results, _OWN_FAMILIES[kind])
    if not (general.weights > 0).all():
        raise _NotRebuilt(_ZERO_WEIGHTS)
    if kind == ("Gaussian", "Identity") and general.estimator and not general.has_frequencies:
        linear = LinearModel(general.matrix, general.response - general.offset, np.sqrt(general.weights))
        return _Rebuilt((linear,), linear.loglik, least_squares=linear.solution)
    note = Note(
        f"The likelihood ratio and score tests hold the dispersion at the fit's estimate, "
        f"{general.dispersion:.4g}: LR is the rise in the deviance, divided by it."
    )
    notes = (note,) if general.estimator else ()
    return _Rebuilt((general, replace(general, information="hessian")), None, notes)


def _exponential_family(results: Any) -> ExponentialFamilyModel:
    """Return a model on a copy of the GLM's family, with the estimator that gave the fit's dispersion."""
    model, family = results.model, deepcopy(results.model.family)
    if hasattr(family, "n"):  # The last model to use a Binomial object left its numbers of trials in it.
        family.n = 1
    general = ExponentialFamilyModel(
        family,
        _copy(model.exog),
        _copy(model.endog),
        offset_of(model),
        _copy(model.iweights * model.n_trials),
        float(results.scale),
        None,
        float(results.df_resid),
        _MEAN_LIMITS.get(type(family).__name__, (np.finfo(float).tiny, np.inf)),
        has_frequencies=bool((model.freq_weights != 1).any()),
    )
    # A later fit of the same model overwrites `scaletype`, so see which estimator gives the scale.
    for estimator in ("pearson", "deviance") if general.df_resid > 0 else ():
        estimate = general.dispersion_at(results.params, estimator, general.df_resid)
        if general.dispersion != 1 and abs(estimate / general.dispersion - 1) < _SAME_DISPERSION:
            return replace(general, estimator=estimator)
    return general


def _rebuild_negative_binomial(results: Any) -> _Rebuilt:
    """Rebuild a negative binomial fit with a likelihood that is also defined at alpha = 0."""
    model = results.model
    if getattr(model, "loglike_method", "") == "geometric":
        return _rebuild_delegated(results)
    power = model.parameterization if hasattr(model, "parameterization") else int(model.loglike_method[-1])
    note = "alpha cannot be negative, so write alpha <= 0 for the usual test against overdispersion."
    own = NegativeBinomialModel(_copy(model.exog), _copy(model.endog), offset_of(model), power)
    return _Rebuilt((own,), 0.0, (author_note(note),))


def _rebuild_delegated(results: Any, kind: type[DelegatedModel] = DelegatedModel) -> _Rebuilt:
    """Rebuild a fit as a model that calls a copy of statsmodels' own likelihood."""
    return _Rebuilt((kind(copy_of(results.model)),), 0.0)


_BUILDERS: dict[str, Callable[[Any], _Rebuilt]] = {
    **dict.fromkeys(("OLS", "WLS", "GLS"), _rebuild_least_squares),
    "Logit": lambda results: _rebuild_own_family(results, "logit"),
    "Probit": lambda results: _rebuild_own_family(results, "probit"),
    "Poisson": lambda results: _rebuild_own_family(results, "poisson"),
    "GLM": _rebuild_glm,
    **dict.fromkeys(("NegativeBinomial", "NegativeBinomialP"), _rebuild_negative_binomial),
    "MNLogit": lambda results: _rebuild_delegated(results, MultinomialModel),
    **dict.fromkeys(
        ("GeneralizedPoisson", "ZeroInflatedPoisson", "TruncatedLFPoisson", "OrderedModel", "BetaModel"),
        _rebuild_delegated,
    ),
}
