"""The public function `estimates`."""

from collections.abc import Mapping

import pandas as pd

from hyptest.api.fit import Fit
from hyptest.models.estimates import given_estimates


def estimates(
    params: "Mapping[str, float] | pd.Series",
    cov: object,
    *,
    nobs: int | None = None,
    df_resid: float | None = None,
) -> Fit:
    """Make a fit from estimates and their covariance matrix, such as published ones.

    Parameters
    ----------
    params : dict or Series
        The estimates, by name.
    cov : array or DataFrame
        Their covariance matrix. An array is matched to `params` by position. A DataFrame is matched by
        label, and may hold further parameters.
    nobs : int, optional
        The number of observations, for tables and for the sample size that `rules_out` reports.
    df_resid : float, optional
        The degrees of freedom of t and F tests. Without it, tests use the normal and chi-square
        distributions.

    Returns
    -------
    Fit
        A fit with no data, and so with no likelihood ratio test, score test or bootstrap.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"price": -0.18, "income": 1.2}, [[0.0064, 0.001], [0.001, 0.0081]])
    >>> round(ht.test(fit, "income = 1").pvalue, 3)
    0.026
    """
    return Fit(given_estimates(params, cov, nobs=nobs, df_resid=df_resid))
