"""The public function `gls`."""

from hyptest.api.fit import Fit
from hyptest.models.linear.gls import fit_gls


def gls(formula: str, data: object, *, errors: str | None = None, sigma: object = None) -> Fit:
    """Generalised least squares.

    `errors="ar1"` is exact maximum likelihood on the rows in their order, and adds `rho` and
    `sigma2`. `sigma` is the error covariance, known in scale too: n x n, or its diagonal.
    """
    return Fit(fit_gls(formula, data, errors=errors, sigma=sigma))
