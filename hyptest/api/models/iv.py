"""The public function `iv`."""

from hyptest.api.fit import Fit
from hyptest.models.systems.iv import fit_iv


def iv(
    formula: str,
    data: object,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Two-stage least squares for "y ~ x + [w ~ z1 + z2]", where z1 and z2 instrument w.

    Fixed effects to absorb come last: "y ~ x + [w ~ z] | firm". `cov`, `cluster`, `lags`, `unit` and
    `time` are as for `ols`.
    """
    return Fit(fit_iv(formula, data, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time))
