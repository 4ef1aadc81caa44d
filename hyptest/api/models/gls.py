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
    """Generalised least squares. Give one of these error structures:

    - `sigma`: the error covariance, known in scale too; n x n, or its diagonal.
    - `errors="ar1"`: AR(1) errors, by `time` within each `unit`, or else in the order of the rows.
      Adds `rho` and `sigma2`.
    - `errors="components"`: a random effect for each `unit` (a column name, or one value per row).
      Adds its variance `sigma2_unit`, and `sigma2`.
    - `variance="z1 + z2"`: the error variance is sigma2 exp(z'gamma). Adds `variance.z1`,
      `variance.z2` and `sigma2`.

    The last three are estimated by exact maximum likelihood. With any of them, `lag` and `diff` go by
    `unit` and `time`, as for `ols`.
    """
    return Fit(fit_gls(formula, data, errors=errors, sigma=sigma, unit=unit, variance=variance, time=time))
