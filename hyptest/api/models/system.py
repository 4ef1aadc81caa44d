"""The public function `system`."""

from collections.abc import Mapping

from hyptest.api.fit import Fit
from hyptest.models.systems.system import fit_system


def system(
    equations: Mapping[str, str],
    data: object,
    *,
    instruments: str | None = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Fit several equations together: SUR by maximum likelihood, or three-stage least squares.

    Parameters
    ----------
    equations : dict
        The equations, as `{name: formula}`. Parameters are named `name.term`.
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    instruments : str, optional
        The instruments of every equation, such as "z1 + z2", for 3SLS. List the exogenous regressors too:
        any regressor that is left out is endogenous.
    cov : str, optional
        The covariance: "classical" (the default), "HC0", "HAC" or "cluster". It changes the standard errors
        and the tests, and not the estimates.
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
        The coefficients of all the equations, whose tests use the normal and chi-square distributions.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "food": [1, 3, 2, 5, 4, 7, 6, 9],
    ...     "rent": [2, 2, 4, 3, 5, 4, 6, 7],
    ...     "income": [1, 2, 3, 4, 5, 6, 7, 8],
    ... }
    >>> fit = ht.system({"food": "food ~ income", "rent": "rent ~ income"}, data)
    >>> round(ht.test(fit, "food.income = rent.income").pvalue, 3)
    0.167
    """
    return Fit(
        fit_system(
            equations,
            data,
            instruments=instruments,
            cov=cov,
            cluster=cluster,
            lags=lags,
            unit=unit,
            time=time,
        )
    )
