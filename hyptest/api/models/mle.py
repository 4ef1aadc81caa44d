"""The public function `mle`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hyptest.api.fit import Fit
from hyptest.models.nonlinear.mle import fit_mle
from hyptest.models.nonlinear.user_likelihood import LogLikelihood, Simulator


def mle(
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
) -> Fit:
    """Maximise a likelihood of your own.

    The search is local and the derivatives are numerical. The likelihood must be smooth at its maximum,
    which must lie inside the parameter space.

    Parameters
    ----------
    loglike : callable
        `loglike(params, data)` returns one log-likelihood per row, with `params` a Series. Outside the
        parameter space, return NaN or `-inf`.
    start : dict or Series
        A start value for each parameter, by name.
    data : object
        Passed to `loglike` as it is. No row is dropped.
    cov : str, optional
        The covariance: "classical" (the default, from the Hessian), "ml", "HC0", "HC1", "HAC" or "cluster".
    cluster : str, array or list, optional
        Each row's cluster: a column's name or an array, or a list of two. With it, `cov` defaults to
        "cluster".
    lags : int, optional
        The lags of the HAC covariance, by default 4 (n / 100)^(2/9) rounded down, for n rows or periods.
        With it, `cov` defaults to "HAC".
    simulate : callable, optional
        `simulate(params, data, rng)` returns new data. It allows the parametric bootstrap and simulated
        power.
    unit, time : str or array, optional
        Each row's unit and period: the name of a column or index level, or an array. HAC goes by time, and
        with both it is Driscoll-Kraay.

    Returns
    -------
    Fit
        The parameters of `start`.

    Examples
    --------
    >>> import hyptest as ht
    >>> import numpy as np
    >>> def exponential(params, data):
    ...     return np.log(params["rate"]) - params["rate"] * data["wait"]
    >>> fit = ht.mle(exponential, {"rate": 1}, {"wait": np.array([1.0, 4.0, 2.0, 0.5, 2.5])})
    >>> fit.params.round(3).to_dict()
    {'rate': 0.5}
    """
    return Fit(
        fit_mle(
            loglike, start, data, cov=cov, cluster=cluster, lags=lags, simulate=simulate, unit=unit, time=time
        )
    )
