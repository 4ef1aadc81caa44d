"""How to describe a statsmodels fit."""

from typing import Any

from hyptest._phrases import counted
from hyptest.models.covariances.estimator import ReportedCovariance
from hyptest.models.description import (
    ADJUSTED_R_SQUARED,
    PSEUDO_R_SQUARED,
    R_SQUARED,
    Description,
    Measure,
)
from hyptest.models.foreign.attaching import heteroskedastic_kind
from hyptest.models.foreign.reading import measures
from hyptest.models.foreign.reported import clustered, nonrobust, robust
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
_OTHER_COVARIANCES = {
    "nonrobust": nonrobust("classical"),
    "naive": nonrobust("classical"),
    "fixed scale": nonrobust("with a fixed scale"),
    "opg": nonrobust("outer product of the scores"),
    "oim": nonrobust("observed information"),
    "approx": nonrobust("numerical Hessian"),
    "hac-panel": robust("HAC within panels"),
    "hac-groupsum": robust("Driscoll-Kraay"),
}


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
    return Description(
        method,
        ", ".join(map(str, response)) if isinstance(response, list) else str(response),
        measures=measures(results, attributes),
        notes=tuple(notes),
        takes_article=name in ("MixedLM", "OrderedModel"),
        keeps_case=method == name,
    )


def covariance_estimator_of(results: Any) -> ReportedCovariance:
    name, model = model_name(results), getattr(results, "model", None)
    kind, options = str(getattr(results, "cov_type", "nonrobust")).lower(), getattr(results, "cov_kwds", {})
    if name == "QuantReg" and kind == "nonrobust":  # It has that cov_type even for its default sandwich.
        return nonrobust("kernel-based")
    if name == "RLM":
        return nonrobust(f"Huber's {results.fit_options['cov']}")
    if name.endswith("GEE") and kind != "naive":
        return clustered(results.model.groups, "" if kind == "robust" else "bias-reduced")
    if name == "PHReg" and getattr(model, "groups", None) is not None:
        return clustered(results.model.groups)
    if kind.startswith("cluster"):
        return clustered(options["groups"], "" if kind == "cluster" else "jackknife")
    if kind.startswith("hc"):
        return robust(f"heteroskedasticity-robust ({heteroskedastic_kind(results)})")
    if kind == "hac" and (lags := options.get("maxlags")) is not None:
        return robust(f"HAC with {counted(lags, 'lag')}")
    return _OTHER_COVARIANCES.get(kind, robust(kind))
