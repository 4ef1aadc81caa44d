"""Get what statsmodels stores in different places for different models or versions, and copy a model."""

from copy import deepcopy
from typing import Any

import numpy as np

from hyptest.adapters.adapter import Library, are_weights, is_a
from hyptest.numerics.arrays import Floats

STATSMODELS = Library("statsmodels", tested_versions="0.14.5 and 0.15")
# statsmodels stores these among the options of a model or a covariance, but they must not be passed back.
_NOT_OPTIONS = ("description", "adjust_df", "use_t", "model_spec", "formula")


def unwrapped(fit: Any) -> Any:
    """Return the results with plain arrays, which statsmodels wraps in an object that adds pandas labels."""
    return getattr(fit, "_results", fit)


def searched_fit(results: Any) -> Any:
    """Return the fit that was really optimised, which after `fit_constrained` has fewer regressors."""
    searched = getattr(results, "results_constrained", None)
    return results if searched is None else unwrapped(searched)


def model_name(results: Any) -> str:
    """Return the class name of the fit's model, or of the fit itself if it has no model."""
    model = getattr(results, "model", None)
    return type(results if model is None else model).__name__


def design_of(model: Any) -> Any:
    """Return the formulaic or patsy design of a model that was written as a formula, or None."""
    data = getattr(model, "data", None)
    return getattr(data, "model_spec", None) or getattr(data, "design_info", None)


def outcome_names(model: Any) -> list[str]:
    """Return the names of a multinomial model's outcomes, as statsmodels' own `wald_test` spells them."""
    return [f"y{label}" for label in model._ynames_map.values()]


def offset_of(model: Any) -> Floats:
    """Return the offset plus the logarithm of the exposure, which is zero if the model has neither."""
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]  # The logarithm is stored.
    return sum(
        (np.array(part, dtype=float) for part in parts if part is not None), np.zeros(len(model.endog))
    )


def weights_of(model: Any) -> dict[str, Any]:
    """Return each set of weights that the model has, by the name of its attribute."""
    names: tuple[str, ...] = ("freq_weights", "var_weights") if is_a(model, "GLM") else ()
    names += ("weights",) if is_a(model, "WLS", "GEE") else ()
    return {name: values for name in names if are_weights(values := getattr(model, name, None))}


def row_weights(model: Any) -> Floats | None:
    """Return how much each row counts: the product of its weights and binomial trials, or None if all 1."""
    factors = list(weights_of(model).values())
    if has_trials(model):
        factors.append(model.n_trials)
    return np.asarray(np.prod(factors, axis=0), dtype=float) if factors else None


def has_trials(model: Any) -> bool:
    """Return whether the model weights its rows by successes plus failures, which a GEE does not."""
    return not is_a(model, "GEE") and are_weights(getattr(model, "n_trials", None))


def heteroskedastic_kind(results: Any) -> str:
    """Return which of "HC0" to "HC3" the fit computed. Outside least squares, it is always HC0."""
    kind = str(results.cov_type).upper()
    return kind if hasattr(type(results), f"cov_{kind}") else "HC0"


def copy_of(model: Any, columns: Any = slice(None)) -> Any:
    """Return a copy of a model on the given regressors, built as statsmodels builds its null models.

    It shares no state with the user's model.
    """
    options = deepcopy(reusable_options(model._get_init_kwds()))
    if hasattr(model, "distr"):  # An OrderedModel does not list these among its options.
        options |= {"distr": model.distr, "offset": deepcopy(model.offset)}
    response = np.array(model.endog)
    if has_trials(model):  # A GLM keeps only the share of successes.
        response = np.column_stack([response, 1 - response]) * model.n_trials[:, None]
    return type(model)(response, np.array(model.exog[:, columns], dtype=float), **options)


def reusable_options(stored: dict[str, Any]) -> dict[str, Any]:
    """Return those stored options of a model or a covariance that can be passed to statsmodels again."""
    return {key: value for key, value in stored.items() if key not in _NOT_OPTIONS and value is not None}
