"""Estimate again a rank-deficient statsmodels fit that inverted rounding error.

Its pseudo-inverse misses the deficiency in many a large dummy trap. Estimable
combinations then lose all their digits, so statsmodels is asked for the fit on independent columns.
"""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from hyptest.models.foreign.collinearity import is_pseudo_inverse
from hyptest.models.foreign.statsmodels_layout import Layout
from hyptest.models.notes import Note

REFITTED = Note(
    "Rounding error spoiled the fit's figures for its collinear regressors, so it was estimated again on "
    "independent ones."
)
_REFITTABLE = ("OLS", "WLS", "GLS", "GLM", "Logit", "Probit", "Poisson")
_NOT_OPTIONS = ("description", "adjust_df", "use_t", "model_spec", "formula")


def needs_refit(results: Any, layout: Layout) -> bool:
    if layout.unidentified is None or type(results.model).__name__ not in _REFITTABLE:
        return False
    directions = layout.unidentified[np.count_nonzero(layout.unidentified, axis=1) > 1]
    return not is_pseudo_inverse(layout.cov, directions)


def refit_at_full_rank(results: Any, layout: Layout) -> tuple[Any, Layout]:
    """The fit on independent columns, and its figures as the pseudo-inverse should have given them."""
    directions = layout.unidentified
    assert directions is not None
    redundant = [np.flatnonzero(direction)[-1] for direction in directions]
    kept = np.delete(np.arange(len(layout.theta)), redundant)
    reduced = _fit_columns(results, kept)
    onto_null = directions.T @ np.linalg.solve(directions @ directions.T, directions)
    spread = (np.eye(len(layout.theta)) - onto_null)[:, kept]
    return reduced, replace(
        layout, theta=spread @ reduced.params, cov=spread @ reduced.cov_params() @ spread.T
    )


def copy_of(model: Any, columns: Any = slice(None)) -> Any:
    """A new model, built as statsmodels builds its null models, that shares no state with the user's."""
    options = deepcopy(_options(model._get_init_kwds()))
    if hasattr(model, "distr"):  # An OrderedModel does not list these among its options.
        options |= {"distr": model.distr, "offset": deepcopy(model.offset)}
    response = np.array(model.endog)
    if hasattr(model, "n_trials") and np.any(model.n_trials != 1):  # A GLM keeps only the share of successes.
        response = np.column_stack([response, 1 - response]) * model.n_trials[:, None]
    return type(model)(response, np.array(model.exog[:, columns], dtype=float), **options)


def _fit_columns(results: Any, columns: Any) -> Any:
    model = results.model
    settings = {"cov_type": results.cov_type}
    if options := _options(results.cov_kwds):
        settings["cov_kwds"] = options
    if hasattr(model, "scaletype"):
        settings["scale"] = model.scaletype
    elif not hasattr(model, "wexog"):
        settings["disp"] = False
    reduced = copy_of(model, columns).fit(**settings)._results
    reduced.use_t = results.use_t
    return reduced


def _options(stored: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in stored.items() if key not in _NOT_OPTIONS and value is not None}
