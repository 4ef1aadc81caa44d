"""How to describe a statsmodels fit."""

from typing import Any

from hyptest.models.description import (
    ADJUSTED_R_SQUARED,
    PSEUDO_R_SQUARED,
    R_SQUARED,
    Description,
    Measure,
)
from hyptest.models.foreign.reading import are_weights, is_a, measures
from hyptest.models.foreign.reported import weighted
from hyptest.models.notes import Note, NoteKind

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
}
_DEVIANCE = Measure("deviance", "Deviance")
_REML_LOG_LIKELIHOOD = Measure("reml_loglik", "REML log-likelihood", is_likelihood=True)
_LEAST_SQUARES = {R_SQUARED: "rsquared", ADJUSTED_R_SQUARED: "rsquared_adj"}


def model_name(results: Any) -> str:
    model = getattr(results, "model", None)
    return type(results if model is None else model).__name__


def describe(results: Any) -> Description:
    model, name = getattr(results, "model", None), model_name(results)
    method, notes = _METHODS.get(name, name), []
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
    description = Description(
        method,
        ", ".join(map(str, response)) if isinstance(response, list) else str(response),
        measures=measures(results, attributes),
        notes=tuple(notes),
        takes_article=name in ("MixedLM", "OrderedModel"),
        keeps_case=method == name,
    )
    weights = weighting_of(model)
    return description if weights is None else weighted(description, weights)


def weighting_of(model: Any) -> str | None:
    """The kind of the model's weights, which is empty if it has only one kind. None if it has no weights."""
    if is_a(model, "WLS", "GEE"):
        return "" if are_weights(model.weights) else None
    if not is_a(model, "GLM"):
        return None
    kinds = {"frequency weights": model.freq_weights, "variance weights": model.var_weights}
    return " and ".join(kind for kind, values in kinds.items() if are_weights(values)) or None
