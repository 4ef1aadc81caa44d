"""The adapter for statsmodels, which also reads any other object with `params` and `cov_params()`.

results.py reads a fit. It takes the estimates from parameters.py and the wording from description.py, has
optimum.py check them, and attaches a model from rebuilding.py, so that LR and score tests are available too.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from hyptest.adapters.adapter import Adapter, are_weights, is_a
from hyptest.adapters.dynamic_panel import lagged_response_notes, likely_periods
from hyptest.adapters.observations import clustered_dependence, observations_in
from hyptest.adapters.regression import StoredRegression
from hyptest.adapters.reported import ForeignEstimation, with_notes
from hyptest.adapters.statsmodels.attributes import STATSMODELS, unwrapped
from hyptest.adapters.statsmodels.gmm import with_moments_checked
from hyptest.adapters.statsmodels.prediction import StatsmodelsPredictor
from hyptest.adapters.statsmodels.regression import stored_regression
from hyptest.adapters.statsmodels.results import read_margins, read_statsmodels
from hyptest.covariances.dependence import INDEPENDENT, Dependence, Unrecorded
from hyptest.models.estimation import Estimation
from hyptest.models.observations import Observations
from hyptest.notes import Notes

_MARGINS = ("DiscreteMargins", "GEEMargins")


class StatsmodelsAdapter(Adapter):
    """The adapter for statsmodels' results, and the marginal effects that their `get_margeff()` returns."""

    library = STATSMODELS

    def recognises(self, fit: object) -> bool:
        is_result = self.library.defines(fit) and not hasattr(fit, "fit")
        return is_a(fit, *_MARGINS) or (hasattr(fit, "params") and (is_result or hasattr(fit, "cov_params")))

    def read(self, fit: Any) -> Estimation:
        if is_a(fit, *_MARGINS):
            return read_margins(fit)
        estimation = read_statsmodels(fit)
        estimation = with_notes(estimation, *_lag_notes(getattr(fit, "model", None), estimation))
        return with_moments_checked(estimation, fit) if is_a(fit, "GMMResults") else estimation

    def regression(self, fit: Any, estimation: Estimation) -> StoredRegression | str:
        if is_a(fit, *_MARGINS):
            return "statsmodels' marginal effects do not keep their derivatives, as hyptest's margins does"
        assert isinstance(estimation, ForeignEstimation)
        return stored_regression(unwrapped(fit), estimation)

    def observations(self, fit: Any, estimation: Estimation) -> Observations | None:
        """Return the observations of a fit that was rebuilt as a model with one score for each of them."""
        model, rebuilt = fit.model, estimation.data_model
        mixes_rows = np.ndim(getattr(model, "cholsigmainv", 1.0)) == 2
        if rebuilt is None or mixes_rows or are_weights(getattr(model, "freq_weights", None)):
            return None
        return _labelled_observations(model, rebuilt.nobs, estimation, _dependence(fit, estimation))

    def predictor(self, fit: Any, estimation: Estimation) -> StatsmodelsPredictor | None:
        if not type(fit).__module__.startswith("statsmodels"):
            return None
        return StatsmodelsPredictor(fit, estimation.names, estimation.theta)


def _lag_notes(model: Any, estimation: Estimation) -> Notes:
    """Return the caveat on Nickell's bias for least squares with a dummy for each unit."""
    if not is_a(model, "OLS", "WLS") or model.exog is None:
        return ()
    columns = dict(zip(map(str, model.exog_names), model.exog.T, strict=False))
    regressors = {}
    codes: dict[str | None, Any] = defaultdict(lambda: np.zeros(len(model.exog)))
    for number, each in enumerate(estimation.namespace.parameters, start=1):
        if not each.levels:
            regressors[each.name] = columns[each.name]
        elif len(each.variables) == 1 and each.levels[0].has_dummies:
            codes[each.term] += number * columns[each.name]
    frame, labels, periods = getattr(model.data, "frame", None), model.data.row_labels, []
    if codes and isinstance(frame, pd.DataFrame) and frame.index.is_unique:
        periods = [each.set_axis(frame.index).loc[labels] for each in likely_periods(frame)]
    return lagged_response_notes(estimation, model.endog, regressors, list(codes.values()), periods)


def _dependence(fit: Any, estimation: Estimation) -> Dependence:
    """Return the correlation between observations that the fit's covariance allows for."""
    estimator = estimation.covariance_estimator
    if estimator.cluster_counts and fit.cov_type.lower() == "cluster":
        return clustered_dependence(fit.cov_kwds["groups"])
    if estimator.is_robust and estimator.sandwich is None:  # None of our estimators reproduced it.
        return INDEPENDENT if fit.cov_type.lower().startswith("hc") else Unrecorded()
    return estimator.dependence.simplified()


def _labelled_observations(
    model: Any, nobs: int, estimation: Estimation, dependence: Dependence
) -> Observations:
    """Locate the observations in the formula's data, or else use the model's labels, or else number them."""
    data = model.data
    if data.row_labels is None:
        missing = getattr(data, "missing_row_idx", [])
        index = pd.RangeIndex(nobs + len(missing))
        return Observations(index, np.delete(np.arange(len(index)), missing), dependence, lost_labels=True)
    labels, frame = pd.Index(data.row_labels), getattr(data, "frame", None)
    if isinstance(frame, pd.DataFrame) and frame.index.is_unique and labels.isin(frame.index).all():
        return observations_in(frame, estimation, dependence, frame.index.get_indexer(labels))
    table = pd.DataFrame(model.exog, labels, list(model.exog_names)[: model.exog.shape[1]])
    if np.ndim(model.endog) == 1:
        table[str(model.endog_names)] = model.endog
    return observations_in(table, estimation, dependence)
