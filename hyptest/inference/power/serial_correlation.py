"""The likelihood ratio test of the correlation of AR(1) errors, whose estimate is biased."""

import numpy as np

from hyptest.inference.nulls.null import Null
from hyptest.models.linear.ar1 import AutoregressiveModel

# Its place among the parameters, before the variance.
RHO = -2


def restricted_with_rho(null: Null, rows: list[int]) -> set[int]:
    """The parameters in these rows, if the correlation of AR(1) errors is among them."""
    if not isinstance(null.estimation.model, AutoregressiveModel):
        return set()
    parameters = set(null.written.select(rows).parameters)
    return parameters if len(null.estimation.theta) + RHO in parameters else set()


def root_of_lr(rho: float, null_rho: float, nobs: int) -> tuple[float, float, float]:
    """Its value where the estimate is `rho`, and by the delta method its bias and standard deviation.

    The estimate has variance (1 - rho^2) / n and, with an intercept, bias -(1 + 3 rho) / n.
    """
    free, restricted = 1 - rho**2, 1 - 2 * rho * null_rho + null_rho**2
    root = np.sqrt(nobs * np.log1p((rho - null_rho) ** 2 / free))
    slope = nobs * (rho / free - null_rho / restricted) / root
    return float(root), float(-slope * (1 + 3 * rho) / nobs), float(abs(slope) * np.sqrt(free / nobs))
