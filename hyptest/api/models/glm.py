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
    """Maximum likelihood for `family` "logit", "probit" or "poisson".

    `offset` is a column name, an expression such as "log(exposure)", or an array. `cov`, `cluster`,
    `lags`, `unit` and `time` are as for `ols`.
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
