"""Give a statsmodels fit a model, once that is seen to reproduce the fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import ConvergenceError, CovarianceError, DataError
from hyptest.models.checks import perfect_fit
from hyptest.models.covariances.clustered import Clustered
from hyptest.models.covariances.estimator import CovarianceEstimator, CovarianceName, Sandwich
from hyptest.models.covariances.heteroskedastic import HETEROSKEDASTIC
from hyptest.models.covariances.newey_west import NeweyWest
from hyptest.models.estimation import estimate_covariance
from hyptest.models.foreign.estimation import ConfirmedMaximum, ForeignEstimation
from hyptest.models.foreign.rebuilding import NotRebuilt, Rebuilt, rebuild
from hyptest.models.foreign.reported import (
    NEAR_THE_MAXIMUM,
    NOT_CONVERGED,
    UNKNOWN_KIND,
    with_notes,
    with_warning,
)
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.model import Model
from hyptest.models.notes import caveat
from hyptest.numerics.covariance import Covariance

# Relative and absolute: two libraries sum the same log-likelihood with different rounding.
_SAME_LOGLIK_SHARE, _SAME_LOGLIK = 1e-8, 1e-6
# In units of correlation, as is the next. The same formula at the same estimate differs only by rounding.
_SAME_SANDWICH = 1e-6
# Reweighted least squares reports the information of its last step but one.
_SAME_INFORMATION = 2e-3
_UNKNOWN_COVARIANCE = "the fit's kind of covariance cannot be computed again under restrictions"
_OTHER_LIKELIHOOD = "the fit's log-likelihood could not be reproduced from its data"
_NOT_LEAST_SQUARES = caveat(
    "The fit's estimates are not the least-squares solution, so tests of them are unreliable: its regressors "
    "are too badly scaled, or its data changed afterwards.",
    "Centre and rescale them, or use hyptest's ols.",
)


class _ShortOfMaximum(NotRebuilt):
    pass


def with_model(estimation: ForeignEstimation, results: Any) -> ForeignEstimation:
    """The estimation with a model, or else with the reason why it has none."""
    try:
        rebuilt = rebuild(results)
        confirmed = _confirmed_maximum(estimation, rebuilt)
        estimation = replace(estimation, model_without_covariance=rebuilt.models[0])
        attached = _reproducing_covariance(replace(estimation, confirmed=confirmed), rebuilt, results)
    except _ShortOfMaximum as reason:
        warning = _NOT_LEAST_SQUARES if hasattr(results.model, "wexog") else NOT_CONVERGED
        return with_warning(wald_only(estimation, str(reason)), warning)
    except NotRebuilt as reason:
        return wald_only(estimation, str(reason))
    return attached if attached.is_robust else with_notes(attached, *rebuilt.notes)


def wald_only(estimation: ForeignEstimation, reason: str) -> ForeignEstimation:
    return replace(estimation, description=replace(estimation.description, wald_only=reason))


def _confirmed_maximum(estimation: ForeignEstimation, rebuilt: Rebuilt) -> ConfirmedMaximum:
    model, stop, loglik = rebuilt.models[0], estimation.theta, estimation.loglik
    if isinstance(model, LinearModel) and model.solution.is_perfect:
        raise perfect_fit(estimation.description.response)
    objective_value = model.objective(stop)
    is_reproduced = (
        rebuilt.constant is None
        or loglik is None
        or np.isclose(objective_value + rebuilt.constant, loglik, rtol=_SAME_LOGLIK_SHARE, atol=_SAME_LOGLIK)
    )
    # A copy that has lost part of the model says nothing about convergence. Least squares has no such part.
    if not is_reproduced and not isinstance(model, LinearModel):
        raise NotRebuilt(_OTHER_LIKELIHOOD)
    try:
        maximum = model.estimate(stop)
    except (ConvergenceError, DataError):
        raise _ShortOfMaximum("no maximum of the fit's likelihood could be confirmed") from None
    if not 2 * (model.objective(maximum) - objective_value) < NEAR_THE_MAXIMUM:
        raise _ShortOfMaximum("the fit is not at the maximum of its likelihood")
    if not is_reproduced:
        raise NotRebuilt(_OTHER_LIKELIHOOD)
    return ConfirmedMaximum(stop, maximum)


def _reproducing_covariance(
    estimation: ForeignEstimation, rebuilt: Rebuilt, results: Any
) -> ForeignEstimation:
    """Restricted standard errors and score tests evaluate the fit's covariance estimator at other points."""
    estimator = estimation.covariance_estimator
    if estimator is UNKNOWN_KIND:
        raise NotRebuilt("the kind of the fit's covariance is unknown")
    if estimator.is_robust:
        estimator = _sandwich(results, estimator.name)
    candidates = [_variant(estimation, model, estimator) for model in rebuilt.models]
    gap, best = min(((_gap(each), each) for each in candidates), key=lambda pair: pair[0])
    if not gap < (_SAME_SANDWICH if estimator.is_robust else _SAME_INFORMATION):
        raise NotRebuilt(_UNKNOWN_COVARIANCE)
    if estimator.is_robust or isinstance(best.model, LinearModel):
        # The same matrix, as a factor, in which nearly collinear regressors lose fewer digits.
        return replace(best, covariance=_own_covariance(best))
    return best


def _variant(
    estimation: ForeignEstimation, model: Model, estimator: CovarianceEstimator
) -> ForeignEstimation:
    return replace(
        estimation,
        model=model,
        covariance_estimator=estimator,
        # statsmodels' small-sample factors count every parameter, though its df_resid may not.
        df_resid=model.nobs - len(estimation.theta) if estimator.is_robust else estimation.df_resid,
        unbiased_variance=isinstance(model, LinearModel) and not estimator.is_robust,
    )


def _own_covariance(fit: ForeignEstimation) -> Covariance:
    assert fit.model is not None and fit.df_resid is not None
    return estimate_covariance(
        fit.model, fit.theta, fit.covariance_estimator, fit.df_resid, fit.unbiased_variance
    )


def _gap(candidate: ForeignEstimation) -> float:
    """The largest difference between the model's covariance and the fit's, in units of correlation."""
    try:
        own = _own_covariance(candidate).matrix
    except CovarianceError:
        return np.inf
    reported = candidate.covariance.matrix
    scale = np.sqrt(np.abs(np.diag(reported)))
    return float(np.nan_to_num(np.abs(own - reported) / np.outer(scale, scale), nan=np.inf).max())


def heteroskedastic_kind(results: Any) -> str:
    """Outside least squares, statsmodels computes HC0 whichever of HC0 to HC3 is asked for."""
    kind = str(results.cov_type).upper()
    return kind if hasattr(type(results), f"cov_{kind}") else "HC0"


def _sandwich(results: Any, name: CovarianceName) -> Sandwich:
    """Our estimator for the fit's `cov_type`, under the name that the fit already has."""
    kind, options = results.cov_type.lower(), results.cov_kwds
    if kind.startswith("hc"):
        return replace(HETEROSKEDASTIC[heteroskedastic_kind(results)], name=name)
    if kind == "hac" and options["maxlags"] is not None:
        return NeweyWest(name, lags=int(options["maxlags"]))
    if kind == "cluster":
        groups = pd.DataFrame(np.asarray(options["groups"]))
        return Clustered(name, tuple(pd.factorize(groups[way], use_na_sentinel=False)[0] for way in groups))
    raise NotRebuilt(_UNKNOWN_COVARIANCE)
