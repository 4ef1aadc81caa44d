"""The parameters of a statsmodels fit as one named vector, and how they relate to its regressors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.language.namespace import Namespace
from hyptest.models.foreign.collinearity import null_directions
from hyptest.models.foreign.levels import Levels, levels_of, with_reference_levels
from hyptest.models.foreign.reading import constant_column, is_a
from hyptest.models.labels import joined_equations, namespace_from_names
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
        return _equations(results, params, matrix)
    names = _names(fit, theta.size)
    if isinstance(cov, pd.DataFrame) and sorted(labels := list(map(str, cov.columns))) == sorted(set(names)):
        order = [labels.index(name) for name in names]
        matrix = matrix[np.ix_(order, order)]
    return _single(getattr(results, "model", None), names, theta.ravel(), matrix)


def _names(fit: Any, size: int) -> list[str]:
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


def _single(model: Any, names: list[str], theta: Floats, cov: Floats) -> Layout:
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


def _equations(results: Any, params: Any, cov: Floats) -> Layout:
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
    one = _single(model, names, values[:, 0], cov)
    copies = np.eye(len(equations))
    return replace(
        one,
        namespace=joined_equations(dict.fromkeys(equations, one.namespace)),
        theta=values.ravel("F"),
        cov=cov[np.ix_(order, order)],
        unidentified=None if one.unidentified is None else np.kron(copies, one.unidentified).astype(float),
    )
