"""Read fits that were made elsewhere: by another library, or as published figures (estimates.py).

Each library has one `Adapter` (adapter.py), which is listed in `ADAPTERS`.
"""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from hyptest.adapters.adapter import Adapter, if_computable
from hyptest.adapters.instruments import with_instruments_checked
from hyptest.adapters.linearmodels import LinearmodelsAdapter
from hyptest.adapters.pyfixest import PyfixestAdapter
from hyptest.adapters.regression import NoRegression, RegressionSource
from hyptest.adapters.statsmodels import StatsmodelsAdapter
from hyptest.errors import ArgumentError
from hyptest.language import HypothesisObject
from hyptest.models.estimation import Estimation

# The first that recognises a fit reads it. statsmodels' stays last: it takes anything with `cov_params`.
ADAPTERS: list[Adapter] = [PyfixestAdapter(), LinearmodelsAdapter(), StatsmodelsAdapter()]


def read_foreign(fit: object) -> Estimation:
    """Return another library's fit as an estimation, with all that tests and tables need."""
    adapter = _adapter_for(fit)
    with adapter.library.explaining_missing_attributes():
        estimation = adapter.read(fit)
    if estimation.model is not None:
        return estimation
    stored = if_computable(lambda: adapter.regression(fit, estimation)) or "the fit's data could not be read"
    if isinstance(stored, str):
        return replace(estimation, source=NoRegression(stored))
    source = RegressionSource(stored, estimation.theta, estimation.covariance.matrix)
    estimation = replace(estimation, source=source)
    return estimation if stored.instruments is None else with_instruments_checked(estimation, [stored])


def read_foreign_with_data(fit: object) -> Estimation:
    """Return another library's fit as an estimation, with its observations and mean where they are known.

    Stacks, predictions and marginal effects need those. A plain test does not, and so does not pay for them.
    """
    adapter, estimation = _adapter_for(fit), read_foreign(fit)
    if observations := if_computable(lambda: adapter.observations(fit, estimation)):
        source = estimation.source
        influence = source.influence() if isinstance(source, RegressionSource) else None
        if estimation.data_model or (influence and len(influence.scores) == len(observations.rows)):
            estimation = replace(estimation, observations=observations, influence=influence)
    predictor = adapter.predictor(fit, estimation)
    return estimation if predictor is None else replace(estimation, predictor=predictor)


def _adapter_for(fit: object) -> Adapter:
    """Return the first adapter that recognises the fit, or raise if it is not a fit."""
    if not isinstance(fit, type | pd.DataFrame | pd.Series):  # Their attributes can be anything.
        for adapter in ADAPTERS:
            if adapter.recognises(fit):
                return adapter
    raise _not_a_fit(fit)


def _not_a_fit(thing: object) -> ArgumentError:
    """Return the error for an object that is not a fit, with the remedy for the likeliest mistake."""
    name, package = type(thing).__name__, type(thing).__module__.partition(".")[0]
    members = thing if isinstance(thing, list | tuple) else [thing]
    if members and all(isinstance(member, str | HypothesisObject) for member in members):
        remedy = "The fit comes first and the hypothesis second, as in test(fit, 'x == 0')."
    elif members is thing:
        remedy = "Pass one fit at a time."
    elif callable(getattr(thing, "fit", None)) and any(each.library.defines(thing) for each in ADAPTERS):
        remedy = "It is a model that has not been fitted: pass what its fit() returns."
    elif package == "hyptest":
        remedy = (
            "Pass the fit that it was computed from; coefficient_table and report also take a whole result."
        )
    elif isinstance(thing, pd.DataFrame | Mapping) or package == "polars":
        remedy = (
            "Fit a model to data first, as in ols('y ~ x', data), or give published figures to estimates()."
        )
    else:
        *others, last = (adapter.library.name for adapter in reversed(ADAPTERS))
        remedy = (
            f"Pass a fit of hyptest, {', '.join(others)} or {last}, or give any other program's figures to "
            "estimates()."
        )
        return ArgumentError(f"This {name} is not a fit that hyptest can read. {remedy}")
    return ArgumentError(f"This {name} is not a fit. {remedy}")
