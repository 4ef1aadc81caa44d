"""Give a statsmodels fit a model, once that is seen to reproduce the fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import ConvergenceError, CovarianceError, DataError
from hyptest.models.checks import perfect_fit
from hyptest.models.foreign.borrowed import Borrowed, Polished
from hyptest.models.foreign.rebuilding import NotRebuilt, Rebuilt, rebuild
from hyptest.models.foreign.reported import NOT_CONVERGED, with_notes, with_warning
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.model import Model
from hyptest.models.notes import advising
from hyptest.models.sandwich import Sandwich

# Of twice the log-likelihood: the estimates are then within 0.03 standard errors of the maximum.
_NEAR_THE_MAXIMUM = 1e-3
_SAME_SANDWICH = 1e-6
# Reweighted least squares reports the information of its last step but one.
_SAME_INFORMATION = 2e-3
_UNKNOWN_COVARIANCE = "the fit's kind of covariance cannot be computed again under restrictions"
_NOT_LEAST_SQUARES = advising(
    "The fit's estimates are not the least-squares solution, so tests of them are unreliable: its regressors "
    "are too badly scaled, or its data changed afterwards.",
    "Centre and rescale them, or use hyptest's ols.",
)


class _ShortOfMaximum(NotRebuilt):
    pass


def with_model(estimation: Borrowed, results: Any) -> Borrowed:
    """The estimation with a model, or else with the reason why it has none."""
    try:
        rebuilt = rebuild(results)
        polished = _polished(estimation, rebuilt)
        attached = _reproducing_covariance(replace(estimation, polished=polished), rebuilt, results)
    except _ShortOfMaximum as reason:
        warning = _NOT_LEAST_SQUARES if hasattr(results.model, "wexog") else NOT_CONVERGED
        return with_warning(wald_only(estimation, str(reason)), warning)
    except NotRebuilt as reason:
        return wald_only(estimation, str(reason))
    return attached if attached.sandwich else with_notes(attached, *rebuilt.notes)


def wald_only(estimation: Borrowed, reason: str) -> Borrowed:
    return replace(estimation, description=replace(estimation.description, wald_only=reason))


def _polished(estimation: Borrowed, rebuilt: Rebuilt) -> Polished:
    model, stop, loglik = rebuilt.models[0], estimation.theta, estimation.loglik
    if isinstance(model, LinearModel) and model.solution.is_perfect:
        raise perfect_fit(estimation.description.response)
    try:
        maximum = model.estimate(stop)
    except (ConvergenceError, DataError):
        raise _ShortOfMaximum("no maximum of the fit's likelihood could be confirmed") from None
    objective_value = model.objective(stop)
    if not 2 * (model.objective(maximum) - objective_value) < _NEAR_THE_MAXIMUM:
        raise _ShortOfMaximum("the fit is not at the maximum of its likelihood")
    comparable = rebuilt.constant is not None and loglik is not None
    if comparable and not np.isclose(
        objective_value + (rebuilt.constant or 0.0), loglik or 0.0, rtol=1e-8, atol=1e-6
    ):
        raise NotRebuilt("the fit's log-likelihood could not be reproduced from its data")
    return Polished(stop, maximum)


def _reproducing_covariance(estimation: Borrowed, rebuilt: Rebuilt, results: Any) -> Borrowed:
    """Restricted standard errors and score tests evaluate the fit's covariance estimator at other points."""
    sandwich = _sandwich(results) if estimation.sandwich else None
    candidates = [_variant(estimation, model, sandwich) for model in rebuilt.models]
    gap, best = min(((_gap(each), each) for each in candidates), key=lambda pair: pair[0])
    if not gap < (_SAME_SANDWICH if sandwich else _SAME_INFORMATION):
        raise NotRebuilt(_UNKNOWN_COVARIANCE)
    if sandwich or isinstance(best.model, LinearModel):
        # The same matrix, as a factor, in which nearly collinear regressors lose fewer digits.
        return replace(best, covariance=best.covariance_at(best.theta))
    return best


def _variant(estimation: Borrowed, model: Model, sandwich: Sandwich | None) -> Borrowed:
    return replace(
        estimation,
        model=model,
        sandwich=sandwich,
        # statsmodels' small-sample factors count every parameter, though its df_resid may not.
        df_resid=model.nobs - len(estimation.theta) if sandwich else estimation.df_resid,
        unbiased_variance=isinstance(model, LinearModel) and sandwich is None,
    )


def _gap(candidate: Borrowed) -> float:
    """The largest difference between the model's covariance and the fit's, in units of correlation."""
    try:
        own = candidate.covariance_at(candidate.theta).matrix
    except CovarianceError:
        return np.inf
    reported = candidate.covariance.matrix
    scale = np.sqrt(np.abs(np.diag(reported)))
    return float(np.nan_to_num(np.abs(own - reported) / np.outer(scale, scale), nan=np.inf).max())


def heteroskedastic_kind(results: Any) -> str:
    """Outside least squares, statsmodels computes HC0 whichever of HC0 to HC3 is asked for."""
    kind = str(results.cov_type).upper()
    return kind if hasattr(type(results), f"cov_{kind}") else "HC0"


def _sandwich(results: Any) -> Sandwich:
    kind, options = results.cov_type.lower(), results.cov_kwds
    if kind.startswith("hc"):
        return Sandwich(heteroskedastic_kind(results))
    if kind == "hac" and options["maxlags"] is not None:
        return Sandwich("HAC", lags=int(options["maxlags"]))
    if kind == "cluster":
        groups = pd.DataFrame(np.asarray(options["groups"]))
        return Sandwich(
            "cluster", tuple(pd.factorize(groups[way], use_na_sentinel=False)[0] for way in groups)
        )
    raise NotRebuilt(_UNKNOWN_COVARIANCE)
