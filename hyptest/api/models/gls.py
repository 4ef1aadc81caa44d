"""The public function `gls`."""

from hyptest.api.fit import Fit
from hyptest.models.linear.gls import fit_gls


def gls(
    formula: str,
    data: object,
    *,
    errors: str | None = None,
    sigma: object = None,
    unit: object = None,
    variance: str | None = None,
    time: object = None,
) -> Fit:
    """Fit a linear regression by generalised least squares.

    Give one of `errors`, `sigma` and `variance`. With `errors` or `variance`, the estimator is exact
    maximum likelihood.

    Parameters
    ----------
    formula : str
        The model, such as "y ~ x + z".
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    errors : {"ar1", "components"}, optional
        "ar1" is AR(1) errors, by `time` within each `unit`, or else in the order of the rows. It adds the
        parameters `rho` and `sigma2`. "components" is a random effect for each `unit`. It adds that
        effect's variance `sigma2_unit`, and `sigma2`.
    sigma : array, optional
        The error covariance, known in scale too: n x n, or its diagonal.
    variance : str, optional
        Terms z, such as "z1 + z2", for an error variance of sigma2 exp(z'gamma). It adds the parameters
        `variance.z1`, `variance.z2` and `sigma2`.
    unit, time : str or array, optional
        Each row's unit and period: the name of a column or index level, or an array. `lag` and `diff` then
        work within units and by time.

    Returns
    -------
    Fit
        The estimates, whose tests use the normal and chi-square distributions.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 4, 5, 4, 4, 6, 9, 11, 12], "x": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
    >>> ht.gls("y ~ x", data, errors="ar1").params.round(2).to_dict()
    {'Intercept': -0.39, 'x': 1.17, 'rho': 0.58, 'sigma2': 0.96}
    """
    return Fit(fit_gls(formula, data, errors=errors, sigma=sigma, unit=unit, variance=variance, time=time))
