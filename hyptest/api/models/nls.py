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
    """Fit a nonlinear regression by least squares.

    Parameters
    ----------
    formula : str
        The model as an expression in columns and parameters, such as "y ~ a + b*boxcox(x, lam)". There is
        no implied intercept.
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    start : dict or Series
        A start value for each parameter, by name. Of estimates that fit equally well, the one nearest to
        `start` is returned.
    cov : str, optional
        The covariance: "classical" (the default), "ml", "HC0" to "HC3", "HAC" or "cluster".
    cluster : str, array or list, optional
        Each row's cluster: a column's name or an array, or a list of two. With it, `cov` defaults to
        "cluster".
    lags : int, optional
        The lags of the HAC covariance, by default 4 (n / 100)^(2/9) rounded down, for n rows or periods.
        With it, `cov` defaults to "HAC".
    debiased : bool, default False
        By default `sigma2` is RSS / n, and tests use the normal and chi-square distributions. With True it
        is RSS / (n - k), with t and F tests, as in R's `nls`.
    unit, time : str or array, optional
        Each row's unit and period: the name of a column or index level, or an array. `lag` and `diff` then
        work within units and by time. HAC goes by time, and with both it is Driscoll-Kraay.

    Returns
    -------
    Fit
        The parameters of `start`, and then the error variance `sigma2`.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"t": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19, 16, 15.6, 19.8]}
    >>> fit = ht.nls("y ~ A*(1 - exp(-k*t))", data, start={"A": 20, "k": 0.5}, debiased=True)
    >>> fit.params.round(2).to_dict()
    {'A': 19.14, 'k': 0.53, 'sigma2': 6.5}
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
