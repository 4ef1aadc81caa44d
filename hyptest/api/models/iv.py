"""The public function `iv`."""

from hyptest.api.fit import Fit
from hyptest.models.systems.iv import fit_iv


def iv(
    formula: str,
    data: object,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
    weights: object = None,
) -> Fit:
    """Fit a linear regression with endogenous regressors by two-stage least squares.

    Parameters
    ----------
    formula : str
        The model, such as "y ~ x + [w ~ z1 + z2]", where z1 and z2 instrument w. Fixed effects to absorb
        come last: "y ~ x + [w ~ z] | firm".
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    cov : str, optional
        The covariance: "classical" (the default), "ml", "HC0" to "HC3", "HAC" or "cluster".
    cluster : str, array or list, optional
        Each row's cluster: a column's name or an array, or a list of two. With it, `cov` defaults to
        "cluster".
    lags : int, optional
        The lags of the HAC covariance, by default 4 (n / 100)^(2/9) rounded down, for n rows or periods.
        With it, `cov` defaults to "HAC".
    unit, time : str or array, optional
        Each row's unit and period: the name of a column or index level, or an array. `lag` and `diff` then
        work within units and by time. HAC goes by time, and with both it is Driscoll-Kraay.
    weights : str or array, optional
        Positive weights, inverse to the error variances: a column's name, an expression or an array. Both
        stages use them.

    Returns
    -------
    Fit
        The estimates, with `first_stage` for the strength of the instruments.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "y": [2, 3, 6, 5, 9, 8, 12, 11, 15, 13],
    ...     "w": [1, 2, 4, 3, 6, 5, 8, 8, 10, 9],
    ...     "z1": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
    ...     "z2": [0, 1, 1, 0, 1, 0, 0, 1, 1, 0],
    ... }
    >>> ht.iv("y ~ [w ~ z1 + z2]", data).params.round(3).to_dict()
    {'Intercept': 0.574, 'w': 1.397}
    """
    return Fit(
        fit_iv(formula, data, weights=weights, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time)
    )
