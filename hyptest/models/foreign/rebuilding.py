"""Models on a copy of a statsmodels fit's data. Subclasses may change the estimator, so names must match."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyptest.models.foreign.full_rank import copy_of
from hyptest.models.foreign.likelihoods import (
    DelegatedModel,
    ExponentialFamilyModel,
    MultinomialModel,
    ObservedInformationGLM,
)
from hyptest.models.foreign.negative_binomial import NegativeBinomialModel
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.model import Model
from hyptest.models.nonlinear.families import FAMILIES
from hyptest.models.nonlinear.glm import OVERDISPERSED
from hyptest.models.nonlinear.glm_likelihood import GeneralisedLinearModel
from hyptest.models.notes import Note, Notes, author_note, caveat
from hyptest.numerics.arrays import Floats

_OWN_FAMILIES = {
    ("Binomial", "Logit"): "logit",
    ("Binomial", "Probit"): "probit",
    ("Poisson", "Log"): "poisson",
}
_MEAN_LIMITS = {"Gaussian": (-np.inf, np.inf), "Binomial": (0.0, 1.0)}
# The relative difference that rounding leaves between two computations of one estimator.
_SAME_DISPERSION = 1e-7


class NotRebuilt(Exception):
    """The message completes "there is no LR test, because ..."."""


@dataclass(frozen=True)
class Rebuilt:
    models: tuple[Model, ...]
    """One likelihood, with each information matrix that the fit's covariance might rest on."""
    constant: float | None
    """The fit's log-likelihood minus the objective, or None if the two are not comparable."""
    notes: Notes = ()
    """For a fit with the classical covariance."""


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


def _least_squares(results: Any) -> Rebuilt:
    """Weights and sigma are known only up to scale, so the whitened rows are an ordinary regression."""
    model = results.model
    root = np.sqrt(model.weights) if hasattr(model, "weights") else getattr(model, "cholsigmainv", None)
    row_scale = np.ones(1) if root is None else np.abs(root if np.ndim(root) < 2 else np.diag(root))
    if not (row_scale > 0).all():
        raise NotRebuilt("the fit counts rows of zero weight as observations")
    linear = LinearModel(_copy(model.wexog), _copy(model.wendog))
    return Rebuilt((linear,), linear.loglik + float(np.log(row_scale).sum()))


def _own_family(results: Any, name: str) -> Rebuilt:
    model, family = results.model, FAMILIES[name]
    response = _copy(model.endog)
    if name != "poisson" and not np.isin(response, (0.0, 1.0)).all():
        raise NotRebuilt("the response is a share, for which the model is not a likelihood")
    data = (family, _copy(model.exog), response, offset_of(model))
    own = GeneralisedLinearModel(*data)
    notes = _overdispersion(own, results.params) if name == "poisson" else ()
    return Rebuilt((own, ObservedInformationGLM(*data)), family.constant(response), notes)


def _overdispersion(model: GeneralisedLinearModel, theta: Floats) -> Notes:
    if (ratio := model.pearson_dispersion(theta)) <= OVERDISPERSED:
        return ()
    fact = (
        f"The variance is about {ratio:.1f} times the mean, and classical Poisson tests assume that they "
        "are equal."
    )
    return (caveat(fact, 'Fit the model with cov_type="HC0".'),)


def _glm(results: Any) -> Rebuilt:
    general = _exponential_family(results)
    kind = type(general.family).__name__, type(general.family.link).__name__
    is_binary = np.isin(general.response, (0.0, 1.0)).all()
    is_plain = (general.weights == 1).all() and general.dispersion == 1 and general.estimator is None
    if kind in _OWN_FAMILIES and is_plain and (is_binary or kind[0] == "Poisson"):
        return _own_family(results, _OWN_FAMILIES[kind])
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


def _negative_binomial(results: Any) -> Rebuilt:
    model = results.model
    if getattr(model, "loglike_method", "") == "geometric":
        return _delegated(results)
    power = model.parameterization if hasattr(model, "parameterization") else int(model.loglike_method[-1])
    note = "alpha = 0 is the edge of its range: write alpha <= 0 for the usual test against overdispersion."
    own = NegativeBinomialModel(_copy(model.exog), _copy(model.endog), offset_of(model), power)
    return Rebuilt((own,), 0.0, (author_note(note),))


def _delegated(results: Any, kind: type[DelegatedModel] = DelegatedModel) -> Rebuilt:
    return Rebuilt((kind(copy_of(results.model)),), 0.0)


_BUILDERS: dict[str, Callable[[Any], Rebuilt]] = {
    **dict.fromkeys(("OLS", "WLS", "GLS"), _least_squares),
    "Logit": lambda results: _own_family(results, "logit"),
    "Probit": lambda results: _own_family(results, "probit"),
    "Poisson": lambda results: _own_family(results, "poisson"),
    "GLM": _glm,
    **dict.fromkeys(("NegativeBinomial", "NegativeBinomialP"), _negative_binomial),
    "MNLogit": lambda results: _delegated(results, MultinomialModel),
    **dict.fromkeys(
        ("GeneralizedPoisson", "ZeroInflatedPoisson", "TruncatedLFPoisson", "OrderedModel", "BetaModel"),
        _delegated,
    ),
}
