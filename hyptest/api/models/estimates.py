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
    """A fit from estimates and their covariance matrix.

    A DataFrame `cov` is matched to `params` by label, and may hold further parameters. An array is
    matched by position. With `df_resid` the fit uses the t and F laws, and otherwise the normal and
    chi-square laws.
    """
    return Fit(given_estimates(params, cov, nobs=nobs, df_resid=df_resid))
