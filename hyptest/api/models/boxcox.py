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
    """Maximum likelihood with one Box-Cox exponent `lam`; no start values are needed.

    `transform` is "y", "x" (every regressor but the intercept and dummies), "both", or a list of columns.

    `unit` and `time` place the rows in a panel or a series, as for `ols`.
    """
    return Fit(
        fit_boxcox(
            formula, data, transform=transform, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time
        )
    )
