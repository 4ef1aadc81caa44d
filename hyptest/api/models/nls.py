"""The public function `nls`."""

from collections.abc import Mapping

import pandas as pd

from hyptest.api.fit import Fit
from hyptest.models.nonlinear.nls import fit_nls


def nls(
    formula: str,
    data: object,
    *,
    start: "Mapping[str, float] | pd.Series",
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    debiased: bool = False,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Nonlinear least squares, as in `nls("y ~ a + b*boxcox(x, lam)", data, start={...})`.

    The keys of `start` are the parameters, and `sigma2` is added last. Of maxima that fit equally well,
    the one nearest to `start` is returned. `cov`, `cluster` and `lags` are as for `ols`.

    By default `sigma2` is RSS / n and tests use the normal law. With `debiased=True` it is
    RSS / (n - k), with t and F laws, as in R's `nls`.

    `unit` and `time` place the rows in a panel or a series, as for `ols`.
    """
    return Fit(
        fit_nls(
            formula,
            data,
            start=start,
            cov=cov,
            cluster=cluster,
            lags=lags,
            debiased=debiased,
            unit=unit,
            time=time,
        )
    )
