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
    """Maximise `loglike(params, data)`, which gives one value per row; `params` is a Series.

    `data` is passed on as it is, and no row is dropped. `simulate(params, data, rng)`, which
    returns new data, makes the bootstrap and simulated power available.

    `unit` and `time` place the rows in a panel or a series, as for `ols`.
    """
    return Fit(
        fit_mle(
            loglike, start, data, cov=cov, cluster=cluster, lags=lags, simulate=simulate, unit=unit, time=time
        )
    )
