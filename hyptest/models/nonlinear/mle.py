"""Maximum likelihood for a user's own model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, ConvergenceError, DataError
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.assembly import assemble
from hyptest.models.checks import explaining_failure, require_enough_rows
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import Sample, build_sample
from hyptest.models.description import Description
from hyptest.models.estimates import named_values
from hyptest.models.estimation import Estimation
from hyptest.models.nonlinear.user_likelihood import (
    GenerativeUserModel,
    LogLikelihood,
    Simulator,
    UserModel,
    evaluate,
    is_polars,
    snapshot,
)
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.approach import approach

# A score can be zero at round start values by coincidence, so it is checked a little way off.
NEARBY_FACTOR, NEARBY_SHIFT = 1.01, 1e-3
# No real estimate or log-likelihood is this large.
DIVERGED = 1e100


@dataclass(frozen=True)
class _UserData:
    """Data that only the user's log-likelihood reads."""

    data: Any
    names = None

    def rescaled(self, names: Sequence[str], factor: float) -> object:
        data = self.data
        is_table = isinstance(data, pd.DataFrame | dict) or is_polars(data)
        if not is_table or any(name not in data for name in names):
            raise ArgumentError(
                f"To rescale {listed(names)}, give mle its data as a DataFrame or dict with those columns."
            )
        scaled = {name: np.multiply(data[name], factor) for name in names}
        if isinstance(data, dict):
            return data | scaled
        return data.with_columns(**scaled) if is_polars(data) else data.assign(**scaled)


def fit_mle(
    loglike: LogLikelihood,
    start: "Mapping[str, float] | pd.Series",
    data: Any,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    simulate: Simulator | None = None,
    unit: object = None,
    time: object = None,
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    names, values = named_values(start, "start")
    if not callable(loglike) or not (simulate is None or callable(simulate)):
        raise ArgumentError(
            "mle takes functions: loglike(params, data), which gives one value per row, and optionally "
            "simulate(params, data, rng)."
        )
    index, data = pd.Index(names), snapshot(data)
    nobs = _count_rows(loglike, pd.Series(values, index, copy=True), data)
    sample = _sample(data, nobs, choice, unit, time)
    require_enough_rows(sample, len(names))
    model = UserModel(loglike, index, data, nobs, steps=None)
    _require_no_shadowed_name(model, values)
    remedy = "Try other start values. Check that the maximum is not at infinity, on a boundary or at a kink."
    with explaining_failure("maximum likelihood search", remedy):
        theta = _search(model, values)
    # Fixed guesses from here on, so that no result depends on which tests came before it.
    fields = loglike, index, data, nobs, model.latest_steps
    model = UserModel(*fields) if simulate is None else GenerativeUserModel(*fields, simulate)
    estimation = assemble(
        model,
        theta,
        Namespace(tuple(map(Parameter, names))),
        sample,
        Description("maximum likelihood"),
        refit=partial(
            fit_mle,
            loglike,
            pd.Series(theta, index),
            cov=cov,
            cluster=cluster,
            lags=lags,
            unit=unit,
            time=time,
        ),
        loglik=model.objective(theta),
        estimator=choice.estimator(sample),
        source=_UserData(data),
    )
    if not model.is_smooth_maximum(theta):
        raise ConvergenceError(
            "loglike has no second derivative at its maximum, and standard errors and tests need one. "
            "Look for abs, max, rounding or a jump, and use a smooth function in its place."
        )
    return estimation


def _sample(data: Any, nobs: int, choice: CovarianceChoice, unit: object, time: object) -> Sample:
    """The clusters, units and times, which are all that is ever read from the data."""
    named = [column for column in (*choice.clusters, unit, time) if isinstance(column, str)]
    if named and isinstance(data, Mapping) and all(name in data for name in named):
        data = {name: data[name] for name in named}
    elif not named:
        is_table = isinstance(data, pd.DataFrame | pd.Series) and len(data) == nobs
        data = pd.DataFrame({"row": np.arange(nobs)}, index=data.index if is_table else None)
    sample = build_sample(data, groups=choice.groups, unit=unit, time=time)
    if sample.nobs != nobs or sample.dropped:
        roles = {"cluster": choice.clusters or None, "unit": unit, "time": time}
        given = [role for role, value in roles.items() if value is not None]
        raise DataError(
            f"loglike gives {nobs} values, and {sample.nobs} of {sample.total} rows have "
            f"{listed([f'a {role}' for role in given])}. Give each value one {listed(given)}."
        )
    return sample


def _count_rows(loglike: LogLikelihood, start: pd.Series, data: Any) -> int:
    try:
        rows = evaluate(loglike, start, data)
    except Exception as error:
        error.add_note(
            "This came from loglike(params, data) at the start values. params is a pandas Series: write "
            f"params[{start.index[0]!r}] or params.iloc[0], or unpack it."
        )
        raise
    if rows.ndim != 1 and np.isfinite(rows).all():
        raise ArgumentError(
            f"loglike must give one value per row, not shape {rows.shape}. Do not sum over the rows."
        )
    if (bad := np.flatnonzero(~np.isfinite(rows))).size:
        where = f" in {bad.size} of {rows.size} rows, first at position {bad[0]}" if rows.ndim == 1 else ""
        raise DataError(
            f"At the start values, loglike is not finite{where}. Check that it returns its values, remove "
            "rows with missing data, or choose start values inside the parameter space."
        )
    return len(rows)


def _require_no_shadowed_name(model: UserModel, start: Floats) -> None:
    """`params.shape` and `params.size` are numbers about the Series, and raise no error."""
    nearby = start * NEARBY_FACTOR + NEARBY_SHIFT
    for index, name in enumerate(model.names):
        if hasattr(pd.Series, name) and not model.scores(nearby)[:, index].any():
            raise ArgumentError(
                f"loglike does not depend on {name}. If it says params.{name}, write params[{name!r}]: "
                f"a pandas Series has a {name} of its own."
            )


def _search(model: UserModel, start: Floats) -> Floats:
    with np.errstate(all="ignore"):
        near = approach(model, start)
        if max(np.abs(near).max(), model.objective(near)) > DIVERGED:
            raise ConvergenceError("it rises without limit, as it would if loglike had the wrong sign")
        try:
            return model.estimate(near)
        except ConvergenceError:
            return model.estimate(approach(model, _simplex_search(model, start)))


def _simplex_search(model: UserModel, start: Floats) -> Floats:
    """Far from the maximum, derivatives can mislead where a direct search does not."""
    from scipy.optimize import minimize

    found = minimize(
        lambda theta: -model.objective(theta), start, method="Nelder-Mead", options={"adaptive": True}
    )
    return np.asarray(found.x)
