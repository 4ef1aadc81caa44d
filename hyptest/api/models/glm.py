"""The public function `glm`."""

from hyptest.api.fit import Fit
from hyptest.models.nonlinear.glm import fit_glm


def glm(
    formula: str,
    data: object,
    *,
    family: str,
    offset: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Fit a logit, probit or Poisson regression by maximum likelihood.

    Parameters
    ----------
    formula : str
        The model, such as "y ~ x + C(g)".
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    family : {"logit", "probit", "poisson"}
        Logit and probit need a response of 0 and 1, or a boolean one. Poisson takes any response that is
        not negative.
    offset : str or array, optional
        Added to the linear predictor: a column's name, an expression such as "log(exposure)", or an array.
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

    Returns
    -------
    Fit
        The coefficients. Pass it to `margins` for average marginal effects.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.glm("y ~ x", data, family="logit", cov="HC1")
    >>> fit.to_frame()[["estimate", "std_error"]].round(3)
               estimate  std_error
    Intercept    -2.673      1.975
    x             0.594      0.379
    """
    return Fit(
        fit_glm(
            formula,
            data,
            family=family,
            offset=offset,
            cov=cov,
            cluster=cluster,
            lags=lags,
            unit=unit,
            time=time,
        )
    )
