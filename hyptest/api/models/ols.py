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
) -> Fit:
    """Least squares.

    `weights` (a column name or an array) are inverse to the error variances. `cov` is
    "classical", "ml", "HC0" to "HC3", "HAC" with `lags`, or "cluster", which `cluster=` (a column
    name or a list of two) implies.
    """
    return Fit(fit_ols(formula, data, weights=weights, cov=cov, cluster=cluster, lags=lags))
