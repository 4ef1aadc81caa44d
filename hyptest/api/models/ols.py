"""The public function `ols`."""

from hyptest.api.fit import Fit
from hyptest.models.linear.ols import fit_ols


def ols(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Fit a linear regression by least squares.

    Parameters
    ----------
    formula : str
        The model, such as "log(y) ~ x + C(g)". Fixed effects after a bar are absorbed, as in
        "y ~ x | firm + industry:year". A formula runs as Python, so use only one that you trust.
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    weights : str or array, optional
        Positive weights, inverse to the error variances: a column's name, an expression or an array.
    cov : str, optional
        The covariance: "classical" (the default), "ml", "HC0" to "HC3", "HAC" or "cluster"; or "CR2" or
        "CR3", which correct for few clusters and without `cluster` take each row as one.
    cluster : str, array or list, optional
        Each row's cluster: a column's name or an array, or a list of two. With it, `cov` defaults to
        "cluster".
    lags : int, optional
        The lags of the HAC covariance, by default 4 (n / 100)^(2/9) rounded down, for n rows or periods.
        With it, `cov` defaults to "HAC".
    unit, time : str or array, optional
        Each row's unit and period: the name of a column or index level, or an array. `lag` and `diff` then
        work within units and by time. HAC goes by time, and with both it is Driscoll-Kraay.

    Returns
    -------
    Fit
        The estimates, whose t and F tests use the chosen covariance.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.ols("y ~ x", data, cov="HC1")
    >>> fit.to_frame()[["estimate", "std_error"]].round(3)
               estimate  std_error
    Intercept     0.071      0.664
    x             1.012      0.143
    """
    return Fit(
        fit_ols(formula, data, weights=weights, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time)
    )
