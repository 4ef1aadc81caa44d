"""The regressions, instruments and J tests behind the fits of linearmodels."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from hyptest.adapters.adapter import are_weights, constant_column, is_a
from hyptest.adapters.instruments import OWN_J, SINGULAR_MOMENTS, linear_j, with_instruments_checked, with_j
from hyptest.adapters.regression import NO_REGRESSION, StoredRegression, absorber_of, clustered, hac
from hyptest.covariances.estimator import CLASSICAL, CovarianceEstimator
from hyptest.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.models.description import ReportedOverid
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.collinearity import null_directions

# The several names that linearmodels has for one kind of covariance or of weight matrix.
_SYNONYMS = {
    "homoskedastic": "unadjusted",
    "conventional": "unadjusted",
    "heteroskedastic": "robust",
    "one-way": "clustered",
}


def kind_of(name: object) -> str:
    """Return the usual name of a kind of covariance or weight matrix."""
    return _SYNONYMS.get(str(name).lower(), str(name).lower())


def clusters_of(fit: Any) -> Any:
    """Return the clusters of a fit's covariance, with a column for each way, or None if it has none."""
    if kind_of(fit._cov_type) != "clustered":
        return None
    # A panel result keeps its covariance estimator only as the owner of a bound method.
    is_panel = is_a(fit, "PanelResults")
    clusters = fit._deferred_cov.__self__._clusters if is_panel else fit._cov_config.get("clusters")
    return clusters if clusters is not None and np.size(clusters) else None


def stored_regression(fit: Any, estimation: Estimation) -> StoredRegression | str:
    """Return the regression of a single equation, or the reason why there is none."""
    model: Any = getattr(fit, "model", None)
    if is_a(model, "_PanelModelBase") and not is_a(model, "FamaMacBeth"):
        return _panel_regression(fit, estimation)
    if is_a(model, "AbsorbingLS"):
        return _absorbing_regression(fit, estimation)
    if not hasattr(model, "_wz") or hasattr(fit, "equations"):
        return NO_REGRESSION
    kappa = float(fit.kappa) if is_a(fit, "IVResults") else 1.0
    return StoredRegression(
        model._wy,
        model._wx,
        _estimator(fit, estimation),
        _weights(model.weights.ndarray),
        instruments=model._wz if model.instruments.shape[1] else None,
        kappa=kappa,
        is_approximate=kappa != 1,
        moment_weights=np.asarray(fit.weight_matrix) if hasattr(fit, "weight_matrix") else None,
    )


def fixed_effects(model: Any) -> dict[str, Any]:
    """Return each observation's level in each fixed effect that a model absorbs, by its column's name."""
    if is_a(model, "AbsorbingLS"):
        return {str(name): levels for name, levels in model._absorb_inter.cat.items()}
    if not is_a(model, "PanelOLS"):
        return {}
    entity, time = model.dependent.index.names
    effects = [(entity, model.dependent.entity_ids)] if model.entity_effects else []
    effects += [(time, model.dependent.time_ids)] if model.time_effects else []
    effects += model._other_effect_cats.dataframe.items() if model.other_effects else []
    named: dict[str, Any] = {}
    for number, (name, levels) in enumerate(effects, start=1):
        named[f"{name} ({number})" if str(name) in named else str(name)] = levels
    return named


def _panel_regression(fit: Any, estimation: Estimation) -> StoredRegression:
    """Return a panel model's regression, from its covariance estimator, which keeps the transformed data."""
    model, kept = fit.model, fit._deferred_cov.__self__
    # The other panel models transform the rows after weighting them.
    weights = (
        _weights(model.weights.values2d)
        if is_a(model, "PanelOLS") or type(model).__name__ == "PooledOLS"
        else None
    )
    absorber = absorber_of(fixed_effects(model), weights)
    intercept = _intercept(model.exog.values2d) if absorber else None
    return StoredRegression(
        kept._y, kept._x, _estimator(fit, estimation), weights, absorber, intercept=intercept
    )


def _absorbing_regression(fit: Any, estimation: Estimation) -> StoredRegression | str:
    """Return the regression of an AbsorbingLS that absorbs only categories."""
    model = fit.model
    if model._absorb_inter.cont.shape[1] or model._interaction_list:
        return "the fit absorbs continuous variables or interactions, which hyptest cannot"
    weights = _weights(model.weights.ndarray)
    absorber = absorber_of(fixed_effects(model), weights)
    intercept = _intercept(model.exog.pandas[list(fit.params.index)].to_numpy()) if absorber else None
    data = model.absorbed_dependent.to_numpy(), model.absorbed_exog.to_numpy()
    return StoredRegression(*data, _estimator(fit, estimation), weights, absorber, intercept=intercept)


def _intercept(matrix: Floats) -> int | None:
    """Return the position of the column of ones, or None if there is none."""
    found = constant_column(matrix, [str(place) for place in range(matrix.shape[1])])
    return None if found is None else int(found)


def _weights(values: Any) -> Floats | None:
    return np.ravel(values) if are_weights(values) else None


def _estimator(fit: Any, estimation: Estimation) -> CovarianceEstimator | None:
    """Return hyptest's estimator with the dependence of the fit's covariance, or None if it has none."""
    kind, name, nobs = kind_of(fit._cov_type), estimation.covariance_estimator.name, int(fit.nobs)
    if (clusters := clusters_of(fit)) is not None:
        return clustered(name, clusters)
    if kind == "driscoll-kraay":
        kept = fit._deferred_cov.__self__
        periods = len(np.unique(kept._time_ids))
        bandwidth = int(4 * (periods / 100) ** (2 / 9)) if kept._bandwidth is None else kept._bandwidth
        return hac(name, _lag_weights(kept._kernel, bandwidth, periods), nobs, kept._time_ids)
    if kind == "kernel":
        rows, options = len(fit.resids), fit._cov_config
        if (bandwidth := options.get("bandwidth")) is None:
            return None
        return hac(name, _lag_weights(options.get("kernel", "bartlett"), bandwidth, rows), rows)
    if kind == "unadjusted":
        return CLASSICAL
    return HETEROSKEDASTIC["HC1" if fit._debiased else "HC0"] if kind in ("robust", "clustered") else None


def _lag_weights(kernel: str, bandwidth: float, periods: int) -> Any:
    """Return the weights that linearmodels' own kernel gives to the lags 0, 1 and so on."""
    return sys.modules["linearmodels.iv.covariance"].KERNEL_LOOKUP[kernel](bandwidth, periods - 1)


def with_moments_checked(estimation: Estimation, fit: Any) -> Estimation:
    """Return the fit with its J test if it is GMM or 3SLS, and with the first stages of a system."""
    model: Any = getattr(fit, "model", None)
    if hasattr(fit, "j_statistic"):  # A factor model, whose weights always suit its covariance.
        return with_j(estimation, _reported_j(fit.j_statistic, is_robust=True))
    if hasattr(fit, "equations") and is_a(model, "IV3SLS", "IVSystemGMM"):
        estimator = _estimator(fit, estimation)
        equations = [
            StoredRegression(y, x, estimator, instruments=z if excluded.shape[1] else None)
            for y, x, z, excluded in zip(model._wy, model._wx, model._wz, model._instr, strict=True)
        ]
        estimation = with_instruments_checked(estimation, equations)
    elif hasattr(fit, "j_stat") and not isinstance(stored := stored_regression(fit, estimation), str):
        equations = [stored]
    else:
        return estimation
    if hasattr(fit, "j_stat") and _has_efficient_weights(fit):
        return with_j(estimation, _reported_j(fit.j_stat, kind_of(fit.weight_type) != "unadjusted"))
    return with_j(estimation, _own_j(equations, estimation), *[OWN_J] * hasattr(fit, "j_stat"))


def _own_j(equations: list[StoredRegression], estimation: Estimation) -> ReportedOverid | str:
    """Return the J test from the data, under any constraints that the fit imposed."""
    if not estimation.maintained:
        return linear_j(equations)
    own = np.split(estimation.theta, np.cumsum([each.regressors.shape[1] for each in equations[:-1]]))
    centred = [
        replace(each, response=np.ravel(each.response) - each.regressors @ theta)
        for each, theta in zip(equations, own, strict=True)
    ]
    return linear_j(centred, null_directions(estimation.maintained.linear.rows).T)


def _has_efficient_weights(fit: Any) -> bool:
    """Return whether GMM estimated its weight matrix, robust to at least what the fit's covariance is."""
    if fit.iterations < 2 and not is_a(fit.model, "IVGMMCUE"):
        return False
    weights, covariance = kind_of(fit.weight_type), kind_of(fit._cov_type)
    if (clusters := clusters_of(fit)) is not None:
        return weights == "clustered" and np.array_equal(
            np.ravel(clusters), np.ravel(fit.weight_config["clusters"])
        )
    return weights == covariance or (weights != "unadjusted" and covariance != "kernel")


def _reported_j(test: Any, is_robust: bool) -> ReportedOverid | str:
    """Return the library's own J test, or a sentence on singular moments if its statistic is not finite."""
    return (
        ReportedOverid(float(test.stat), int(test.df), is_robust)
        if np.isfinite(test.stat)
        else SINGULAR_MOMENTS
    )
