"""The public function `boxcox`."""

from collections.abc import Iterable

from hyptest.api.fit import Fit
from hyptest.models.nonlinear.boxcox import fit_boxcox


def boxcox(
    formula: str,
    data: object,
    *,
    transform: str | Iterable[str],
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Fit a Box-Cox regression with one exponent by maximum likelihood. It needs no start values.

    Parameters
    ----------
    formula : str
        The model before the transformation, such as "y ~ x + z".
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    transform : str or list of str
        What takes the exponent, and so must be positive: "y" for the response; "x" for every regressor but
        the intercept, categorical terms and columns with two values; "both"; or a list of terms.
    cov : str, optional
        The covariance: "classical" (the default), "ml", "HC0" to "HC3", "HAC" or "cluster". "HC2" and "HC3"
        need a response that is not transformed.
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
        The coefficients, and then the exponent `lam` and the error variance `sigma2`.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1.2, 3.9, 9.5, 15, 26, 35, 51, 63], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> ht.boxcox("y ~ x", data, transform="y").params[["x", "lam"]].round(2).to_dict()
    {'x': 1.88, 'lam': 0.48}
    """
    return Fit(
        fit_boxcox(
            formula, data, transform=transform, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time
        )
    )
