"""How to describe a statsmodels fit."""

from typing import Any

from hyptest._phrases import counted
from hyptest.models.estimation import Description
from hyptest.models.foreign.attaching import heteroskedastic_kind
from hyptest.models.foreign.reading import measures
from hyptest.models.foreign.reported import Errors
from hyptest.models.notes import Remark

_METHODS = {
    "OLS": "Least squares",
    "WLS": "Weighted least squares",
    "GLS": "Generalised least squares",
    "Poisson": "Poisson regression",
    "NegativeBinomial": "Negative binomial regression",
    "NegativeBinomialP": "Negative binomial regression",
    "MNLogit": "Multinomial logit",
    "OrderedModel": "Ordered response model",
    "RLM": "Robust regression",
    "PHReg": "Proportional hazards",
}
_LEAST_SQUARES = {"R-squared": "rsquared", "Adjusted R-squared": "rsquared_adj"}
_OTHER_ERRORS = {
    "nonrobust": Errors("classical"),
    "naive": Errors("classical"),
    "fixed scale": Errors("with a fixed scale"),
    "opg": Errors("outer product of the scores"),
    "oim": Errors("observed information"),
    "approx": Errors("numerical Hessian"),
    "hac-panel": Errors("HAC within panels", robust=True),
    "hac-groupsum": Errors("Driscoll-Kraay", robust=True),
}


def model_name(results: Any) -> str:
    model = getattr(results, "model", None)
    return type(results if model is None else model).__name__


def describe(results: Any) -> Description:
    model, name = getattr(results, "model", None), model_name(results)
    method, notes = _METHODS.get(name, name), []
    statistics = _LEAST_SQUARES if name in ("OLS", "WLS", "GLS", "GLSAR") else {}
    if name in ("GLM", "GEE"):
        family = results.model.family
        method = f"{name} ({type(family).__name__}, {type(family.link).__name__.lower()} link)"
        statistics = {"Deviance": "deviance"} if name == "GLM" else {}
    elif name == "QuantReg":
        method, statistics = f"Quantile regression ({results.q:g})", {"Pseudo R-squared": "prsquared"}
    elif name == "MixedLM":
        method = f"Linear mixed model ({results.method})"
        statistics = {"REML log-likelihood": "llf"} if results.method == "REML" else {}
        fact = f"variance terms are ratios to the residual variance, {results.scale:.4g}"
        doubt = "Wald tests of them are rough, and not valid at 0."
        whole = f"As in the fit's params, the {fact}; its summary() multiplies them by that. {doubt}"
        notes.append(Remark(whole, f"The {fact}. {doubt}"))
    response = getattr(model, "endog_names", None) or ""
    return Description(
        method,
        ", ".join(map(str, response)) if isinstance(response, list) else str(response),
        statistics=measures(results, statistics),
        notes=tuple(notes),
    )


def errors_of(results: Any) -> Errors:
    name, model = model_name(results), getattr(results, "model", None)
    kind, options = str(getattr(results, "cov_type", "nonrobust")).lower(), getattr(results, "cov_kwds", {})
    if name == "QuantReg" and kind == "nonrobust":  # It has that cov_type even for its default sandwich.
        return Errors("kernel-based")
    if name == "RLM":
        return Errors(f"Huber's {results.fit_options['cov']}")
    if name.endswith("GEE") and kind != "naive":
        return Errors.clustered(results.model.groups, "clustered" + ", bias-reduced" * (kind != "robust"))
    if name == "PHReg" and getattr(model, "groups", None) is not None:
        return Errors.clustered(results.model.groups)
    if kind.startswith("cluster"):
        return Errors.clustered(options["groups"], "clustered" + ", jackknife" * (kind != "cluster"))
    if kind.startswith("hc"):
        return Errors(f"heteroskedasticity-robust ({heteroskedastic_kind(results)})", robust=True)
    if kind == "hac" and (lags := options.get("maxlags")) is not None:
        return Errors(f"HAC with {counted(lags, 'lag')}", robust=True)
    return _OTHER_ERRORS.get(kind, Errors(kind, robust=True))
