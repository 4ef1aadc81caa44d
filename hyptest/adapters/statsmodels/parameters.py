"""The parameters of a statsmodels fit as one named vector, and how they relate to its regressors."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.adapters.adapter import constant_column, is_a
from hyptest.adapters.identification import is_pseudo_inverse, null_directions
from hyptest.adapters.names import (
    Levels,
    joined_equations,
    levels_of,
    namespace_from_names,
    with_reference_levels,
)
from hyptest.errors import ArgumentError
from hyptest.language.namespace import Namespace
from hyptest.notes import Note
from hyptest.numerics.arrays import Floats

# Of the coefficients in the part of a count model that explains the zeros.
_OTHER_PARTS = ("inflate_", "zm_")


@dataclass(frozen=True)
class Layout:
    namespace: Namespace
    theta: Floats
    cov: Floats
    columns: list[str]
    """The names of the regressors."""
    matrix: Floats | None
    """Their values, where the fit has them."""
    unidentified: Floats | None


def layout_of(fit: Any, results: Any, cov: Any) -> Layout:
    """`fit` has labels, and `results` is the same fit with plain arrays."""
    params = fit.params
    theta, matrix = np.array(params, dtype=float), np.array(cov, dtype=float)
    if theta.ndim > 2 or matrix.size != theta.size**2:
        raise ArgumentError(
            f"A {type(results).__name__} does not hold one set of estimates with their covariance matrix. "
            "Pass those to estimates()."
        )
    matrix = matrix.reshape(theta.size, theta.size)
    if theta.ndim == 2:
        return _multiple_equation_layout(results, params, matrix)
    names = _parameter_names(fit, theta.size)
    if isinstance(cov, pd.DataFrame) and sorted(labels := list(map(str, cov.columns))) == sorted(set(names)):
        order = [labels.index(name) for name in names]
        matrix = matrix[np.ix_(order, order)]
    return _single_equation_layout(getattr(results, "model", None), names, theta.ravel(), matrix)


def _parameter_names(fit: Any, size: int) -> list[str]:
    if isinstance(fit.params, pd.Series):
        return [str(name) for name in fit.params.index]
    model = getattr(fit, "model", None)
    owners = ((fit, "param_names"), (getattr(model, "data", None), "param_names"), (model, "exog_names"))
    lists = [list(names) for owner, key in owners if (names := getattr(owner, key, None)) is not None]
    known = max((names for names in lists if len(names) <= size), key=len, default=[])
    return [*map(str, known), *(f"param{number}" for number in range(len(known) + 1, size + 1))]


def levels_in(model: Any) -> Levels:
    data = getattr(model, "data", None)
    return levels_of(getattr(data, "model_spec", None) or getattr(data, "design_info", None))


def outcome_names(model: Any) -> list[str]:
    """As statsmodels' own wald_test names a multinomial's equations."""
    return [f"y{label}" for label in model._ynames_map.values()]


def _single_equation_layout(model: Any, names: list[str], theta: Floats, cov: Floats) -> Layout:
    columns, matrix = _regressors(model, names)
    intercept = None if matrix is None else constant_column(matrix, columns)
    namespace = with_reference_levels(namespace_from_names(names, columns, intercept), levels_in(model))
    unidentified = None
    if matrix is not None:
        directions = null_directions(matrix)
        unidentified = np.zeros((len(directions), len(names)))
        unidentified[:, [names.index(column) for column in columns]] = directions
    return Layout(namespace, theta, cov, columns, matrix, unidentified)


def _regressors(model: Any, names: list[str]) -> tuple[list[str], Floats | None]:
    """`exog_names` may include other parameters, such as alpha and thresholds, after the regressors."""
    if not hasattr(model, "exog_names"):
        return names, None
    columns = [name for name in map(str, model.exog_names or ()) if name in names]
    # In the order of preference: whitened, with an autoregression's lags, as given.
    stored = (getattr(model, name, None) for name in ("wexog", "_x", "exog"))
    matrix = next((each for each in stored if isinstance(each, np.ndarray) and each.ndim == 2), None)
    if matrix is None or not np.isfinite(matrix).all():
        return columns, None
    if len(columns) > matrix.shape[1] and not type(model).__module__.startswith("statsmodels.tsa"):
        columns = [name for name in columns if not name.startswith(_OTHER_PARTS)][: matrix.shape[1]]
    return columns, np.asarray(matrix, dtype=float) if len(columns) == matrix.shape[1] else None


def _multiple_equation_layout(results: Any, params: Any, cov: Floats) -> Layout:
    """`params` has a column for each equation. The result lists one equation after another."""
    model, values = results.model, np.array(params, dtype=float)
    terms = params.index if isinstance(params, pd.DataFrame) else getattr(results, "exog_names", None)
    names = [str(name) for name in (model.exog_names if terms is None else terms)]
    order = np.arange(values.size)
    if is_a(model, "VAR", "SVAR", "ConditionalMNLogit"):  # These list their covariance term by term.
        order = order.reshape(values.shape).ravel("F")
    if is_a(results, "MultinomialResults"):
        equations = outcome_names(model)[1:]
    else:
        equations = [str(name) for name in model.endog_names]
    one = _single_equation_layout(model, names, values[:, 0], cov)
    copies = np.eye(len(equations))
    return replace(
        one,
        namespace=joined_equations(dict.fromkeys(equations, one.namespace)),
        theta=values.ravel("F"),
        cov=cov[np.ix_(order, order)],
        unidentified=None if one.unidentified is None else np.kron(copies, one.unidentified).astype(float),
    )


# MERGED: Estimate again a rank-deficient statsmodels fit that inverted rounding error.
# MERGED:
# MERGED: Its pseudo-inverse misses the deficiency in many a large dummy trap. Estimable
# MERGED: combinations then lose all their digits, so statsmodels is asked for the fit on independent columns.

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
