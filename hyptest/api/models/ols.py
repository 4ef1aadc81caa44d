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
    """Least squares. Fixed effects after a bar are absorbed, as in "y ~ x | firm + industry:year".

    `weights` (a column name or an array) are inverse to the error variances. `cov` is
    "classical", "ml", "HC0" to "HC3", "HAC" with `lags`, or "cluster", which `cluster=` (a column
    name or a list of two) implies.

    `unit` and `time` (each a column name, an index level or an array) place the rows in a panel or a
    series. `lag` and `diff` then work within units and by time, and HAC goes by time; with `unit` it is
    Driscoll-Kraay.
    """
    return Fit(
        fit_ols(formula, data, weights=weights, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time)
    )
