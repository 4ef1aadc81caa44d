"""The likelihood ratio test of the correlation of AR(1) errors, whose estimate is biased."""

import numpy as np

from hyptest.inference.nulls.null import Null
from hyptest.models.linear.ar1 import AutoregressiveModel
from hyptest.numerics.arrays import Floats

# A longer series is judged on its first rows: the bias is then a small share of a standard error.
MOST_ROWS = 5000
# Its place among the parameters, before the variance.
RHO = -2


def restricted_with_rho(null: Null, rows: list[int]) -> set[int]:
    """The parameters in these rows, if the correlation of AR(1) errors is among them."""
    if not isinstance(null.estimation.model, AutoregressiveModel):
        return set()
    parameters = set(null.constraints.select(rows).parameters)
    return parameters if len(null.estimation.theta) + RHO in parameters else set()


def root_of_lr(rho: float, null_rho: float, matrix: Floats) -> tuple[float, float, float]:
    """Its value where the estimate is `rho`, and by the delta method its bias and standard deviation.

    The estimate has variance (1 - rho^2) / n and a bias that depends on the regressors in `matrix`.
    """
    nobs = len(matrix)
    free, restricted = 1 - rho**2, 1 - 2 * rho * null_rho + null_rho**2
    root = np.sqrt(nobs * np.log1p((rho - null_rho) ** 2 / free))
    slope = nobs * (rho / free - null_rho / restricted) / root
    return float(root), float(slope * _bias(rho, matrix)), float(abs(slope) * np.sqrt(free / nobs))


def _bias(rho: float, matrix: Floats) -> float:
    """To order 1 / n. It is -(1 + 3 rho) / n with an intercept alone.

    Estimating the coefficients adds half the slope of log |X' V^-1 X| to the mean of rho's score.
    """
    now, before = matrix[1:][:MOST_ROWS], matrix[:-1][:MOST_ROWS]
    half_slope = -np.trace(np.linalg.lstsq(now - rho * before, before)[0])
    return float(((1 - rho**2) * half_slope - 2 * rho) / len(matrix))
