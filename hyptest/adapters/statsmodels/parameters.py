"""The parameters of a statsmodels fit as one named vector, and how they relate to its regressors.

In many a large dummy trap, statsmodels' pseudo-inverse misses the collinearity and inverts rounding error.
Estimable combinations then lose all their digits, so such a fit is estimated again on independent columns.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.adapters.adapter import constant_column, is_a
from hyptest.adapters.identification import is_pseudo_inverse
from hyptest.adapters.names import (
    joined_equations,
    levels_of,
    namespace_from_names,
    with_reference_levels,
)
from hyptest.adapters.statsmodels.attributes import (
    copy_of,
    design_of,
    outcome_names,
    reusable_options,
)
from hyptest.data.single_precision import null_directions_as_stored
from hyptest.errors import ArgumentError
from hyptest.language.namespace import Namespace
from hyptest.notes import Note
from hyptest.numerics.arrays import Floats

# These start the names of the coefficients in the part of a count model that explains the zeros.
_OTHER_PARTS = ("inflate_", "zm_")
REFITTED = Note(
    "Rounding error spoiled the fit's figures for its collinear regressors, so it was estimated again on "
    "independent ones."
)
_REFITTABLE = ("OLS", "WLS", "GLS", "GLM", "Logit", "Probit", "Poisson")


@dataclass(frozen=True)
class Layout:
    """A fit's named estimates and covariance, with its regressors."""

    namespace: Namespace
    theta: Floats
    cov: Floats
    columns: list[str]
    """The names of the regressors."""
    matrix: Floats | None
    """The values of the regressors, if the fit has them."""
    unidentified: Floats | None
    """Each row is a change in theta that alters no fitted value. It is None if the regressors are unknown."""


def layout_of(fit: Any, results: Any, cov: Any) -> Layout:
    """Arrange a fit's estimates and covariance as one named vector and its matrix.

    `fit` has labels, and `results` is the same fit with plain arrays.
    """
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
    """Return the fit's names for its `size` parameters, and `param3` and so on for any that have none."""
    if isinstance(fit.params, pd.Series):
        return [str(name) for name in fit.params.index]
    model = getattr(fit, "model", None)
    owners = ((fit, "param_names"), (getattr(model, "data", None), "param_names"), (model, "exog_names"))
    lists = [list(names) for owner, key in owners if (names := getattr(owner, key, None)) is not None]
    known = max((names for names in lists if len(names) <= size), key=len, default=[])
    return [*map(str, known), *(f"param{number}" for number in range(len(known) + 1, size + 1))]


def _single_equation_layout(model: Any, names: list[str], theta: Floats, cov: Floats) -> Layout:
    """Return the layout of a fit whose estimates are one vector."""
    columns, matrix = _regressors(model, names)
    intercept = None if matrix is None else constant_column(matrix, columns)
    namespace = with_reference_levels(
        namespace_from_names(names, columns, intercept), levels_of(design_of(model))
    )
    unidentified = None
    if matrix is not None:
        stored = getattr(model, "exog", None)
        has_same_columns = isinstance(stored, np.ndarray) and stored.shape[1:] == matrix.shape[1:]
        directions = null_directions_as_stored(
            matrix, np.asarray(stored, float) if has_same_columns else matrix
        )
        unidentified = np.zeros((len(directions), len(names)))
        unidentified[:, [names.index(column) for column in columns]] = directions
    return Layout(namespace, theta, cov, columns, matrix, unidentified)


def _regressors(model: Any, names: list[str]) -> tuple[list[str], Floats | None]:
    """Return the names of the regressors, and their matrix if the model has one that matches them.

    `exog_names` may include other parameters, such as alpha and thresholds, after the regressors.
    """
    if not hasattr(model, "exog_names"):
        return names, None
    columns = [name for name in map(str, model.exog_names or ()) if name in names]
    # Prefer the whitened regressors, then those with an autoregression's lags, then those given.
    stored = (getattr(model, name, None) for name in ("wexog", "_x", "exog"))
    matrix = next((each for each in stored if isinstance(each, np.ndarray) and each.ndim == 2), None)
    if matrix is None or not np.isfinite(matrix).all():
        return columns, None
    if len(columns) > matrix.shape[1] and not type(model).__module__.startswith("statsmodels.tsa"):
        columns = [name for name in columns if not name.startswith(_OTHER_PARTS)][: matrix.shape[1]]
    return columns, np.asarray(matrix, dtype=float) if len(columns) == matrix.shape[1] else None


def _multiple_equation_layout(results: Any, params: Any, cov: Floats) -> Layout:
    """Return the layout of a fit whose `params` has a column for each equation, listed one after another."""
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


def needs_refit(results: Any, layout: Layout) -> bool:
    """Return whether rounding error spoiled a collinear fit that statsmodels can estimate again."""
    if layout.unidentified is None or type(results.model).__name__ not in _REFITTABLE:
        return False
    directions = layout.unidentified[np.count_nonzero(layout.unidentified, axis=1) > 1]
    return not is_pseudo_inverse(layout.cov, directions)


def refit_at_full_rank(results: Any, layout: Layout) -> tuple[Any, Layout]:
    """Return the fit on independent columns, and the layout that the pseudo-inverse should have given."""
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


def _fit_columns(results: Any, columns: Any) -> Any:
    """Fit a copy of the model on some of its regressors, with the same kind of covariance."""
    model = results.model
    settings = {"cov_type": results.cov_type}
    if options := reusable_options(results.cov_kwds):
        settings["cov_kwds"] = options
    if hasattr(model, "scaletype"):
        settings["scale"] = model.scaletype
    elif not hasattr(model, "wexog"):
        settings["disp"] = False
    reduced = copy_of(model, columns).fit(**settings)._results
    reduced.use_t = results.use_t
    return reduced
