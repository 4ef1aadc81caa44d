"""The kind of a statsmodels fit's covariance: as the fit records it, or else as its numbers show."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hyptest._phrases import counted
from hyptest.models.covariances.estimator import ReportedCovariance
from hyptest.models.foreign.attaching import heteroskedastic_kind
from hyptest.models.foreign.reading import if_computable, is_a
from hyptest.models.foreign.reported import UNKNOWN_KIND, clustered, nonrobust, robust
from hyptest.numerics.arrays import Floats

_CLASSICAL = nonrobust("classical")
_RECORDED = {
    "nonrobust": _CLASSICAL,
    "naive": _CLASSICAL,
    "fixed scale": nonrobust("with a fixed scale"),
    "fixed_scale": nonrobust("with a fixed scale"),
    "opg": nonrobust("outer product of the scores"),
    "oim": nonrobust("observed information"),
    "approx": nonrobust("numerical Hessian"),
    **dict.fromkeys(("robust", "robust_oim", "robust_approx"), robust("robust")),
    **dict.fromkeys(("hac-panel", "nw-panel"), robust("HAC within panels")),
    **dict.fromkeys(("hac-groupsum", "nw-groupsum"), robust("Driscoll-Kraay")),
    "hac": robust("HAC"),
}
# In units of correlation: the same formula at the same estimate differs only by rounding.
_SAME_MATRIX = 1e-6
# Each lag that is tried costs a pass over the rows. Newey and West's rule gives 30 at a million rows.
_MOST_LAGS = 60

Candidates = Iterator[tuple[ReportedCovariance, Floats]]


def covariance_estimator_of(results: Any) -> ReportedCovariance:
    model: Any = getattr(results, "model", None)
    if is_a(model, "RLM"):
        return nonrobust(f"Huber's {results.fit_options['cov']}")
    if is_a(model, "QIF"):
        return clustered(model.groups)
    if is_a(model, "GEE") and results.cov_type != "naive":
        return clustered(model.groups, "" if results.cov_type == "robust" else "bias-reduced")
    if is_a(model, "MixedLM", "VAR", "MultivariateLS"):  # They offer no other.
        return _CLASSICAL
    if not hasattr(results, "cov_type"):
        return _matching(results, _of_autoregression if is_a(model, "AutoReg") else _of_likelihood)
    kind = str(results.cov_type).lower()
    if kind == "nonrobust" and is_a(model, "QuantReg"):  # Even its "robust" has one density for all rows.
        return nonrobust("kernel-based")
    if kind == "nonrobust" and is_a(model, "OLS", "WLS", "GLS") and hasattr(results, "cov_params_default"):
        return _matching(results, _of_least_squares)  # The user has put a matrix of their own there.
    if kind.startswith("cluster"):
        return clustered(results.cov_kwds["groups"], "" if kind == "cluster" else "jackknife")
    if kind.startswith("hc"):
        return robust(f"heteroskedasticity-robust ({heteroskedastic_kind(results)})")
    if kind == "hac" and (lags := results.cov_kwds["maxlags"]) is not None:
        return _hac(lags)
    return _RECORDED.get(kind, UNKNOWN_KIND)


def _hac(lags: int) -> ReportedCovariance:
    return robust(f"HAC with {counted(lags, 'lag')}")


def _matching(results: Any, candidates: Callable[[Any], Candidates]) -> ReportedCovariance:
    """The first candidate that gives the fit's matrix."""
    matches = (kind for kind, cov in candidates(results) if _same(cov, np.asarray(results.cov_params())))
    return if_computable(lambda: next(matches, None)) or UNKNOWN_KIND


def _same(candidate: Floats, cov: Floats) -> bool:
    scale = np.sqrt(np.abs(np.diag(cov)))
    return bool((np.abs(candidate - cov) <= _SAME_MATRIX * np.outer(scale, scale)).all())


def _of_likelihood(results: Any) -> Candidates:
    """A PHReg's groups are those of the model's latest fit, which may not be this one."""
    model, theta = results.model, np.array(results.params, dtype=float)
    yield _CLASSICAL, np.linalg.inv(-model.hessian(theta))
    if is_a(model, "PHReg") and model.groups is not None:
        yield clustered(model.groups), model.robust_covariance(theta)


def _of_autoregression(results: Any) -> Candidates:
    matrix = np.asarray(results.model._x, dtype=float)
    return _of_regression(matrix, np.ravel(results.model._y) - matrix @ results.params)


def _of_least_squares(results: Any) -> Candidates:
    return _of_regression(results.model.wexog, results.wresid)


def _of_regression(matrix: Floats, residuals: Floats) -> Candidates:
    (rows, columns), weights = matrix.shape, np.linalg.pinv(matrix).T
    correction, leverage = rows / (rows - columns), (matrix * weights).sum(axis=1)
    for factor in (1, correction):
        yield _CLASSICAL, factor * np.mean(residuals**2) * weights.T @ weights
    influence = weights * residuals[:, None]
    for number, inflation in enumerate((1, correction, 1 / (1 - leverage), 1 / (1 - leverage) ** 2)):
        yield robust(f"heteroskedasticity-robust (HC{number})"), (influence.T * inflation) @ influence
    # Bartlett's estimate with L lags is the mean of the truncated sums with 0 to L lags.
    truncated = total = influence.T @ influence
    for lags in range(1, min(rows, _MOST_LAGS + 1)):
        cross = influence[lags:].T @ influence[:-lags]
        truncated = truncated + cross + cross.T
        total = total + truncated
        for factor in (1, correction):
            yield _hac(lags), factor * total / (lags + 1)
