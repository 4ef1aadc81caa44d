"""Give a statsmodels fit a model, once that is seen to reproduce the fit."""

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
    with_notes,
    with_warning,
)
from hyptest.adapters.statsmodels.likelihoods import (
    DelegatedModel,
    ExponentialFamilyModel,
    MultinomialModel,
    NegativeBinomialModel,
    ObservedInformationGLM,
)
from hyptest.adapters.statsmodels.parameters import copy_of
from hyptest.covariances.clustered import Clustered
from hyptest.covariances.estimator import CovarianceEstimator, CovarianceName, Sandwich
from hyptest.covariances.hac import NeweyWest
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.data.checks import perfect_fit
from hyptest.errors import ConvergenceError, CovarianceError, DataError
from hyptest.models.estimation import estimate_covariance
from hyptest.models.estimators.families import FAMILIES
from hyptest.models.estimators.glm import OVERDISPERSED, GeneralisedLinearModel
from hyptest.models.estimators.ols import LinearModel
from hyptest.models.model import Model
from hyptest.notes import Note, Notes, author_note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance

# Relative and absolute: two libraries sum the same log-likelihood with different rounding.
_SAME_LOGLIK_SHARE, _SAME_LOGLIK = 1e-8, 1e-6
# In units of correlation, as is the next. The same formula at the same estimate differs only by rounding.
_SAME_SANDWICH = 1e-6
# Reweighted least squares reports the information of its last step but one.
_SAME_INFORMATION = 2e-3
_UNKNOWN_COVARIANCE = "the fit's kind of covariance cannot be computed again under restrictions"
_OTHER_LIKELIHOOD = "the fit's log-likelihood could not be reproduced from its data"
_NOT_LEAST_SQUARES = caveat(
    "The fit's estimates are not the least-squares solution, so tests of them are unreliable: its regressors "
    "are too badly scaled, or its data changed afterwards.",
    "Centre and rescale them, or use hyptest's ols.",
)


class NotRebuilt(Exception):
    """The message completes "there is no LR test, because ..."."""


class _ShortOfMaximum(NotRebuilt):
    pass


def with_model(estimation: ForeignEstimation, results: Any) -> ForeignEstimation:
    """The estimation with a model, or else with the reason why it has none."""
    try:
        rebuilt = rebuild(results)
        confirmed = _confirmed_maximum(estimation, rebuilt)
        estimation = replace(estimation, model_without_covariance=rebuilt.models[0])
        attached = _reproducing_covariance(replace(estimation, confirmed=confirmed), rebuilt, results)
    except _ShortOfMaximum as reason:
        warning = _NOT_LEAST_SQUARES if hasattr(results.model, "wexog") else NOT_CONVERGED
        return with_warning(wald_only(estimation, str(reason)), warning)
    except NotRebuilt as reason:
        return wald_only(estimation, str(reason))
    return attached if attached.is_robust else with_notes(attached, *rebuilt.notes)


def wald_only(estimation: ForeignEstimation, reason: str) -> ForeignEstimation:
    return replace(estimation, description=replace(estimation.description, wald_only=reason))


@dataclass(frozen=True)
class Rebuilt:
    models: tuple[Model, ...]
    """One likelihood, with each information matrix that the fit's covariance might rest on."""
    constant: float | None
    """The fit's log-likelihood minus the objective, or None if the two are not comparable."""
    notes: Notes = ()
    """For a fit with the classical covariance."""


def _confirmed_maximum(estimation: ForeignEstimation, rebuilt: Rebuilt) -> ConfirmedMaximum:
    model, stop, loglik = rebuilt.models[0], estimation.theta, estimation.loglik
    if isinstance(model, LinearModel) and model.solution.is_perfect:
        raise perfect_fit(estimation.description.response)
    objective_value = model.objective(stop)
    is_reproduced = (
        rebuilt.constant is None
        or loglik is None
        or np.isclose(objective_value + rebuilt.constant, loglik, rtol=_SAME_LOGLIK_SHARE, atol=_SAME_LOGLIK)
    )
    # A copy that has lost part of the model says nothing about convergence. Least squares has no such part.
    if not is_reproduced and not isinstance(model, LinearModel):
        raise NotRebuilt(_OTHER_LIKELIHOOD)
    try:
        maximum = model.estimate(stop)
    except (ConvergenceError, DataError):
        raise _ShortOfMaximum("no maximum of the fit's likelihood could be confirmed") from None
    if not 2 * (model.objective(maximum) - objective_value) < NEAR_THE_MAXIMUM:
        raise _ShortOfMaximum("the fit is not at the maximum of its likelihood")
    if not is_reproduced:
        raise NotRebuilt(_OTHER_LIKELIHOOD)
    return ConfirmedMaximum(stop, maximum)


def _reproducing_covariance(
    estimation: ForeignEstimation, rebuilt: Rebuilt, results: Any
) -> ForeignEstimation:
    """Restricted standard errors and score tests evaluate the fit's covariance estimator at other points."""
    estimator = estimation.covariance_estimator
    if estimator is UNKNOWN_KIND:
        raise NotRebuilt("the kind of the fit's covariance is unknown")
    if estimator.is_robust:
        estimator = _sandwich(results, estimator.name)
    candidates = [_with_estimator(estimation, model, estimator) for model in rebuilt.models]
    gap, best = min(((_covariance_difference(each), each) for each in candidates), key=lambda pair: pair[0])
    if not gap < (_SAME_SANDWICH if estimator.is_robust else _SAME_INFORMATION):
        raise NotRebuilt(_UNKNOWN_COVARIANCE)
    if estimator.is_robust or isinstance(best.model, LinearModel):
        # The same matrix, as a factor, in which nearly collinear regressors lose fewer digits.
        return replace(best, covariance=_own_covariance(best))
    return best


def _with_estimator(
    estimation: ForeignEstimation, model: Model, estimator: CovarianceEstimator
) -> ForeignEstimation:
    return replace(
        estimation,
        model=model,
        covariance_estimator=estimator,
        # statsmodels' small-sample factors count every parameter, though its df_resid may not.
        df_resid=model.nobs - len(estimation.theta) if estimator.is_robust else estimation.df_resid,
        unbiased_variance=isinstance(model, LinearModel) and not estimator.is_robust,
    )


def _own_covariance(fit: ForeignEstimation) -> Covariance:
    assert fit.model is not None and fit.df_resid is not None
    return estimate_covariance(
        fit.model, fit.theta, fit.covariance_estimator, fit.df_resid, fit.unbiased_variance
    )


def _covariance_difference(candidate: ForeignEstimation) -> float:
    """The largest difference between the model's covariance and the fit's, in units of correlation."""
    try:
        own = _own_covariance(candidate).matrix
    except CovarianceError:
        return np.inf
    reported = candidate.covariance.matrix
    scale = np.sqrt(np.abs(np.diag(reported)))
    return float(np.nan_to_num(np.abs(own - reported) / np.outer(scale, scale), nan=np.inf).max())


def heteroskedastic_kind(results: Any) -> str:
    """Outside least squares, statsmodels computes HC0 whichever of HC0 to HC3 is asked for."""
    kind = str(results.cov_type).upper()
    return kind if hasattr(type(results), f"cov_{kind}") else "HC0"


def _sandwich(results: Any, name: CovarianceName) -> Sandwich:
    """Our estimator for the fit's `cov_type`, under the name that the fit already has."""
    kind, options = results.cov_type.lower(), results.cov_kwds
    if kind.startswith("hc"):
        return replace(HETEROSKEDASTIC[heteroskedastic_kind(results)], name=name)
    if kind == "hac" and options["maxlags"] is not None:
        return NeweyWest(name, lags=int(options["maxlags"]))
    if kind == "cluster":
        groups = pd.DataFrame(np.asarray(options["groups"]))
        return Clustered(name, tuple(pd.factorize(groups[way], use_na_sentinel=False)[0] for way in groups))
    raise NotRebuilt(_UNKNOWN_COVARIANCE)


# MERGED: Models on a copy of a statsmodels fit's data. Subclasses may change the estimator, so names must match.

_OWN_FAMILIES = {
    ("Binomial", "Logit"): "logit",
    ("Binomial", "Probit"): "probit",
    ("Poisson", "Log"): "poisson",
}
_MEAN_LIMITS = {"Gaussian": (-np.inf, np.inf), "Binomial": (0.0, 1.0)}
# The relative difference that rounding leaves between two computations of one estimator.
_SAME_DISPERSION = 1e-7


def rebuild(results: Any) -> Rebuilt:
    kind = type(getattr(results, "model", results))
    if kind.__name__ not in _BUILDERS or not kind.__module__.startswith("statsmodels."):
        raise NotRebuilt(f"{kind.__name__} fits cannot be estimated again under restrictions")
    if results.model.exog is None or results.model.endog is None:
        raise NotRebuilt("the fit has no data")
    return _BUILDERS[kind.__name__](results)


def offset_of(model: Any) -> Floats:
    """statsmodels stores the logarithm of the exposure."""
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]
    return sum((_copy(part) for part in parts if part is not None), np.zeros(len(model.endog)))


def _copy(values: Any) -> Floats:
    return np.array(values, dtype=float)


def _rebuild_least_squares(results: Any) -> Rebuilt:
    """Weights and sigma are known only up to scale, so the whitened rows are an ordinary regression."""
    model = results.model
    root = np.sqrt(model.weights) if hasattr(model, "weights") else getattr(model, "cholsigmainv", None)
    row_scale = np.ones(1) if root is None else np.abs(root if np.ndim(root) < 2 else np.diag(root))
    if not (row_scale > 0).all():
        raise NotRebuilt("the fit counts rows of zero weight as observations")
    linear = LinearModel(_copy(model.wexog), _copy(model.wendog))
    return Rebuilt((linear,), linear.loglik + float(np.log(row_scale).sum()))


def _rebuild_own_family(results: Any, name: str) -> Rebuilt:
    model, family = results.model, FAMILIES[name]
    response = _copy(model.endog)
    if name != "poisson" and not np.isin(response, (0.0, 1.0)).all():
        raise NotRebuilt("the response is a share, for which the model is not a likelihood")
    data = (family, _copy(model.exog), response, offset_of(model))
    own = GeneralisedLinearModel(*data)
    notes = _overdispersion_notes(own, results.params) if name == "poisson" else ()
    return Rebuilt((own, ObservedInformationGLM(*data)), family.constant(response), notes)


def _overdispersion_notes(model: GeneralisedLinearModel, theta: Floats) -> Notes:
    if (ratio := model.pearson_dispersion(theta)) <= OVERDISPERSED:
        return ()
    fact = (
        f"The variance is about {ratio:.1f} times the mean, and classical Poisson tests assume that they "
        "are equal."
    )
    return (caveat(fact, 'Fit the model with cov_type="HC0".'),)


def _rebuild_glm(results: Any) -> Rebuilt:
    general = _exponential_family(results)
    kind = type(general.family).__name__, type(general.family.link).__name__
    is_binary = np.isin(general.response, (0.0, 1.0)).all()
    is_plain = (general.weights == 1).all() and general.dispersion == 1 and general.estimator is None
    if kind in _OWN_FAMILIES and is_plain and (is_binary or kind[0] == "Poisson"):
        return _rebuild_own_family(results, _OWN_FAMILIES[kind])
    if not (general.weights > 0).all():
        raise NotRebuilt("the fit counts rows of zero weight as observations")
    if kind == ("Gaussian", "Identity") and general.estimator and not general.has_frequencies:
        linear = LinearModel(general.matrix, general.response - general.offset, np.sqrt(general.weights))
        return Rebuilt((linear,), linear.loglik)
    note = Note(
        f"The likelihood ratio and score tests hold the dispersion at the fit's estimate, "
        f"{general.dispersion:.4g}: LR is the rise in the deviance, divided by it."
    )
    notes = (note,) if general.estimator else ()
    return Rebuilt((general, replace(general, information="hessian")), None, notes)


def _exponential_family(results: Any) -> ExponentialFamilyModel:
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
    for estimator in ("pearson", "deviance"):
        estimate = general.dispersion_at(results.params, estimator, general.df_resid)
        if general.dispersion != 1 and abs(estimate / general.dispersion - 1) < _SAME_DISPERSION:
            return replace(general, estimator=estimator)
    return general


def _rebuild_negative_binomial(results: Any) -> Rebuilt:
    model = results.model
    if getattr(model, "loglike_method", "") == "geometric":
        return _rebuild_delegated(results)
    power = model.parameterization if hasattr(model, "parameterization") else int(model.loglike_method[-1])
    note = "alpha = 0 is the edge of its range: write alpha <= 0 for the usual test against overdispersion."
    own = NegativeBinomialModel(_copy(model.exog), _copy(model.endog), offset_of(model), power)
    return Rebuilt((own,), 0.0, (author_note(note),))


def _rebuild_delegated(results: Any, kind: type[DelegatedModel] = DelegatedModel) -> Rebuilt:
    return Rebuilt((kind(copy_of(results.model)),), 0.0)


_BUILDERS: dict[str, Callable[[Any], Rebuilt]] = {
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
