"""The rows and scores of another library's fit, where they can be had and verified."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.adapters.adapter import are_weights, if_computable, is_a
from hyptest.covariances.estimator import Sandwich
from hyptest.data import Columns
from hyptest.models.estimation import Estimation
from hyptest.models.influence import Influence
from hyptest.models.observations import Dependence, Observations
from hyptest.numerics.arrays import Floats, Integers

# In standard errors: iterative demeaning and reweighting leave less than this, and another estimator more.
SAME_ESTIMATE = 1e-2
_PYFIXEST_METHODS = ("feols", "fepois", "feglm-logit", "feglm-probit", "feglm-gaussian")
_INDEPENDENT_ROWS = ("unadjusted", "homoskedastic", "conventional", "robust", "heteroskedastic")


def with_observations(estimation: Estimation, fit: Any) -> Estimation:
    """Only a stack needs them, so a plain test does not pay for this."""
    packages = {kind.__module__.partition(".")[0] for kind in type(fit).__mro__}
    read = (
        _pyfixest if "pyfixest" in packages else _linearmodels if "linearmodels" in packages else _statsmodels
    )
    return if_computable(lambda: read(estimation, fit)) or estimation


def _statsmodels(estimation: Estimation, fit: Any) -> Estimation | None:
    model, rebuilt = fit.model, estimation.data_model
    mixes_rows = np.ndim(getattr(model, "cholsigmainv", 1.0)) == 2
    if rebuilt is None or mixes_rows or are_weights(getattr(model, "freq_weights", None)):
        return None
    estimator, data = estimation.covariance_estimator, model.data
    dependence = Dependence.of(estimator)
    if estimator.cluster_counts and fit.cov_type.lower() == "cluster":
        dependence = _clustered(fit.cov_kwds["groups"])
    elif estimator.is_robust and not isinstance(estimator, Sandwich):
        dependence = Dependence(is_unknown=not fit.cov_type.lower().startswith("hc"))
    if data.row_labels is None:
        missing = getattr(data, "missing_row_idx", [])
        index = pd.RangeIndex(rebuilt.nobs + len(missing))
        rows = Observations(index, np.delete(np.arange(len(index)), missing), dependence, lost_labels=True)
        return replace(estimation, observations=rows)
    labels, frame = pd.Index(data.row_labels), getattr(data, "frame", None)
    is_located = isinstance(frame, pd.DataFrame) and frame.index.is_unique and labels.isin(frame.index).all()
    if is_located:
        rows = _observations(estimation, frame, dependence, data.frame.index.get_indexer(labels))
        return replace(estimation, observations=rows)
    table = pd.DataFrame(model.exog, labels, list(model.exog_names)[: model.exog.shape[1]])
    if np.ndim(model.endog) == 1:
        table[str(model.endog_names)] = model.endog
    return replace(estimation, observations=_observations(estimation, table, dependence))


def _pyfixest(estimation: Estimation, fit: Any) -> Estimation | None:
    if fit._method not in _PYFIXEST_METHODS or not len(fit._data) == len(fit._Y) == fit._N:
        return None
    dependence = Dependence(is_unknown=fit._vcov_type not in ("iid", "hetero"))
    if fit._is_clustered:
        dependence = _clustered(fit._cluster_df.iloc[:, : len(fit._clustervar)])
    rows = replace(_observations(estimation, fit._data, dependence), lost_labels=True)
    return _least_squares(estimation, rows, fit._Y, fit._X, fit._Z if fit._is_iv else None)


def _linearmodels(estimation: Estimation, fit: Any) -> Estimation | None:
    model, kind = fit.model, str(fit._cov_type).lower()
    if type(model).__name__ in ("PanelOLS", "PooledOLS", "RandomEffects"):
        estimator = fit._deferred_cov.__self__  # It keeps the data as they were transformed.
        arrays, clusters = (estimator._y, estimator._x, None), getattr(estimator, "_clusters", None)
        parts = [model.dependent.dataframe, model.exog.dataframe]
    elif is_a(model, "IV2SLS"):
        arrays, clusters = (model._wy, model._wx, model._wz), fit._cov_config.get("clusters")
        parts = [each.pandas for each in (model.dependent, model.exog, model.endog, model.instruments)]
    else:
        return None
    table = pd.concat([part for part in parts if part.shape[1]], axis=1)
    if clusters is None and is_a(model, "RandomEffects"):
        clusters = model.dependent.entity_ids
    dependence = Dependence(is_unknown=kind not in _INDEPENDENT_ROWS)
    rows = _observations(estimation, table, dependence if clusters is None else _clustered(clusters))
    return _least_squares(estimation, rows, *arrays)


def _observations(
    estimation: Estimation, table: Any, dependence: Dependence, rows: Integers | None = None
) -> Observations:
    """By default every row. The columns that the fit's terms name are kept whole."""
    columns, terms = Columns.of(table), " ".join([estimation.description.response, *estimation.names])
    used = [name for name in columns.names if name in terms]
    return Observations.of(columns, np.arange(len(table)) if rows is None else rows, dependence, used)


def _clustered(groups: Any) -> Dependence:
    return Dependence(tuple(pd.factorize(way)[0] for _, way in pd.DataFrame(np.asarray(groups)).items()))


def _least_squares(
    estimation: Estimation, rows: Observations, response: Any, regressors: Any, instruments: Any
) -> Estimation | None:
    """With the influence of least squares or 2SLS on these arrays, if that is seen to give the estimates."""
    matrix: Floats = np.asarray(regressors, dtype=float)
    if matrix.shape != (len(rows.rows), len(estimation.theta)):
        return None
    residuals, predicted = np.ravel(response) - matrix @ estimation.theta, matrix
    if instruments is not None:
        span = np.linalg.qr(np.asarray(instruments, dtype=float))[0]
        predicted = span @ (span.T @ matrix)
    basis, factor = np.linalg.qr(predicted)
    influence = Influence(basis * residuals[:, None], np.linalg.inv(factor))
    scores = influence.scores
    if not (
        np.abs(scores.sum(axis=0)) <= SAME_ESTIMATE * np.linalg.norm(scores) / np.sqrt(len(factor))
    ).all():
        return None
    return replace(estimation, observations=rows, influence=influence)
