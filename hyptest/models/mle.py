"""Maximum likelihood for a user's own model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError, ConvergenceError, DataError
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.assembly import assemble, explaining_failure, require_enough_rows
from hyptest.models.data import build_sample
from hyptest.models.estimates import named_values
from hyptest.models.estimation import Description, Estimation
from hyptest.models.fit import Fit, estimation_of
from hyptest.models.model import Generative, Model
from hyptest.models.sandwich import CovarianceChoice
from hyptest.numerics.arrays import Floats
from hyptest.numerics.differences import derivatives, natural_steps

LogLikelihood = Callable[[pd.Series, Any], Any]
Simulator = Callable[[pd.Series, Any, np.random.Generator], Any]


@dataclass(eq=False)
class UserModel(Model):
    loglike: LogLikelihood
    names: pd.Index
    data: Any
    nobs: int

    informations = ("opg", "hessian")

    def __post_init__(self) -> None:
        # Nothing is known about which parameters a change of units would move.
        self.intercepts = frozenset(range(len(self.names)))
        self._scores_at: tuple[bytes, Floats, Floats] | None = None

    def rows(self, theta: Floats) -> Floats:
        """NaN where the search has strayed outside the domain."""
        try:
            with np.errstate(all="ignore"):
                return np.asarray(
                    self.loglike(pd.Series(theta, self.names, copy=True), self.data), dtype=float
                )
        except (ArithmeticError, ValueError):
            return np.full(self.nobs, np.nan)

    def objective(self, theta: Floats) -> float:
        total = float(self.rows(theta).sum())
        return total if np.isfinite(total) else -np.inf

    def _steps_and_scores(self, theta: Floats) -> tuple[Floats, Floats]:
        cached = self._scores_at
        if cached is None or cached[0] != theta.tobytes():
            steps = natural_steps(self.rows, theta)
            cached = self._scores_at = (theta.tobytes(), steps, derivatives(self.rows, theta, steps))
        return cached[1:]

    def scores(self, theta: Floats) -> Floats:
        return self._steps_and_scores(theta)[1]

    def hessian(self, theta: Floats) -> Floats:
        steps = self._steps_and_scores(theta)[0]
        hessian = derivatives(lambda point: derivatives(self.rows, point, steps).sum(axis=0), theta, steps)
        return (hessian + hessian.T) / 2


@dataclass(eq=False)
class GenerativeUserModel(UserModel, Generative):
    simulator: Simulator

    def simulate(self, theta: Floats, rng: np.random.Generator) -> Self:
        return replace(self, data=self.simulator(pd.Series(theta, self.names), _snapshot(self.data), rng))


def mle(
    loglike: LogLikelihood,
    start: "Mapping[str, float] | pd.Series",
    data: Any,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    simulate: Simulator | None = None,
) -> Fit:
    """Maximise `loglike(params, data)`, which gives one value per row; `params` is a Series.

    `data` is passed on as it is, and no row is dropped. `simulate(params, data, rng)`, which
    returns new data, makes the bootstrap and simulated power available.
    """
    choice = CovarianceChoice.of(cov, cluster, lags)
    names, values = named_values(start, "start")
    index, data = pd.Index(names), _snapshot(data)
    nobs = _count_rows(loglike, pd.Series(values, index), data)
    is_array = all(not isinstance(column, str) for column in choice.clusters)
    sample = build_sample({"row": np.arange(nobs)} if is_array else data, groups=choice.groups)
    if sample.nobs != nobs:
        raise DataError(
            f"loglike gives {nobs} values, but {sample.nobs} rows have a cluster. Each value needs one."
        )
    require_enough_rows(sample, len(names))
    model = (
        UserModel(loglike, index, data, nobs)
        if simulate is None
        else GenerativeUserModel(loglike, index, data, nobs, simulate)
    )
    with explaining_failure(
        "maximum likelihood search", "Try other start values, and check that each parameter is identified."
    ):
        theta = _search(model, values)
    fit = assemble(
        model,
        theta,
        Namespace(tuple(map(Parameter, names))),
        sample,
        Description("Maximum likelihood"),
        refit=None,
        loglik=model.objective(theta),
        choice=choice,
    )
    again = partial(mle, loglike, pd.Series(theta, index), cov=cov, cluster=cluster, lags=lags)
    return Fit(replace(estimation_of(fit), rescale=partial(_rescaled, again, data)))


def _snapshot(data: Any) -> Any:
    """Tests evaluate the likelihood again, perhaps after the user has changed the data."""
    if isinstance(data, dict):
        return {name: _snapshot(column) for name, column in data.items()}
    return data.copy() if isinstance(data, pd.DataFrame | pd.Series | np.ndarray) else data


def _rescaled(fit: Callable[[Any], Fit], data: Any, names: Any, factor: float) -> Estimation:
    if not isinstance(data, pd.DataFrame | dict) or any(name not in data for name in names):
        raise ArgumentError(
            f"To rescale {list(names)}, the data of mle must be a DataFrame or dict with those columns."
        )
    data = _snapshot(data)
    for name in names:
        data[name] = np.multiply(data[name], factor)
    return estimation_of(fit(data))


def _count_rows(loglike: LogLikelihood, start: pd.Series, data: Any) -> int:
    if not callable(loglike):
        raise ArgumentError("loglike must be a function loglike(params, data) that gives one value per row.")
    with np.errstate(all="ignore"):
        rows = np.asarray(loglike(start, data), dtype=float)
    if rows.ndim != 1:
        raise ArgumentError(
            f"loglike must give one value per row, not shape {rows.shape}. Do not sum over the rows."
        )
    if (bad := np.flatnonzero(~np.isfinite(rows))).size:
        raise DataError(
            f"At the start values, loglike is not finite in {bad.size} rows, first at position {bad[0]}. "
            "Remove rows with missing values, or choose start values inside the parameter space."
        )
    return len(rows)


def _search(model: UserModel, start: Floats) -> Floats:
    from scipy.optimize import minimize

    try:
        return model.estimate(start)
    except ConvergenceError:
        # Far from the maximum, derivatives can mislead where a direct search does not.
        with np.errstate(all="ignore"):
            rough = minimize(
                lambda theta: -model.objective(theta), start, method="Nelder-Mead", options={"adaptive": True}
            )
        return model.estimate(rough.x)
