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
    """SUR by maximum likelihood, or 3SLS with `instruments="z1 + z2"` for every equation.

    `equations` maps a name to a formula, and parameters are named `name.term`. `cov` is "classical",
    "HC0", "HAC" with `lags`, or "cluster", which `cluster=` (a column name or a list of two) implies.
    It changes the standard errors and the tests, and not the estimates.

    `unit` and `time` place the rows in a panel or a series, as for `ols`.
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
