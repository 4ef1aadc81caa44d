"""The mean and spread of the root of a test statistic, where expected data alone would misjudge them.

That root is usually normal with variance 1 around its value on the expected data. It is not so for an
instrumented coefficient, whose standard error is itself noisy, or for an AR(1) correlation, which is biased.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest.inference.null.null import Null
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats

# The bias of a longer series is judged from this many observations: it is then small beside a standard error.
MOST_ROWS = 5000


@dataclass(frozen=True)
class FirstStageNoise:
    """The relative error that the first stage causes in one estimate's standard error.

    That error is correlated with the estimate's own, so a t ratio varies more on one side of the null.
    """

    variance: float
    """The variance of the relative error, which is one over the concentration parameter."""
    covariance: float
    """Its covariance with the standardised structural error."""

    @classmethod
    def of(cls, estimation: Estimation, slopes: Floats) -> Self:
        """Measure the noise for the estimate of `slopes @ theta`."""
        model, theta = estimation.instrumented, estimation.theta
        assert model is not None
        equations, root = model.equations, estimation.inverse_information(theta, "expected").root
        count = equations.responses.shape[1]
        structural, first_stage = np.hsplit(model.errors(theta), [count])
        # A column for each equation: how its regressors combine in this estimate.
        combination = (root @ (slopes @ root))[:, None] * np.eye(count)[equations.owner]
        signal, noise = (equations.regressors - first_stage) @ combination, first_stage @ combination
        weights = np.linalg.solve(structural.T @ structural / model.nobs, signal.T).T
        variance = np.sum(weights * signal)
        weighted = noise @ (weights.T @ weights) / model.nobs
        return cls(
            float(np.sum(weighted * noise) / variance**2),
            float(np.sum(weighted * structural) / variance**1.5),
        )

    def spread(self, distance: float, critical: float) -> float:
        """Return the standard deviation of the margin by which the t ratio passes `critical` (delta method).

        The truth is `distance` standard errors from the null. The term in `critical` comes from the residual
        variance, which moves with the estimate.
        """
        own = 1 + critical * self.covariance
        return float(np.sqrt(own**2 + 2 * own * distance * self.covariance + distance**2 * self.variance))


def restricted_with_rho(null: Null, rows: list[int]) -> set[int]:
    """Return the parameters in these restrictions if they include an AR(1) correlation, and else none."""
    model = null.estimation.model
    if model is None or model.autocorrelation is None:
        return set()
    parameters = set(null.constraints.select(rows).parameters)
    return parameters if model.autocorrelation.parameter in parameters else set()


def root_of_lr(rho: float, null_rho: float, matrix: Floats) -> tuple[float, float, float]:
    """Return sqrt(LR) for an AR(1) correlation estimated at `rho`, with its bias and standard deviation.

    LR = n log(1 + (rho - null_rho)^2 / (1 - rho^2)). The estimate has variance (1 - rho^2) / n, and a bias
    that depends on the regressors in `matrix`. Both pass to the root of LR by the delta method.
    """
    nobs = len(matrix)
    free, restricted = 1 - rho**2, 1 - 2 * rho * null_rho + null_rho**2
    root = np.sqrt(nobs * np.log1p((rho - null_rho) ** 2 / free))
    slope = nobs * (rho / free - null_rho / restricted) / root
    return float(root), float(slope * _bias(rho, matrix)), float(abs(slope) * np.sqrt(free / nobs))


def _bias(rho: float, matrix: Floats) -> float:
    """Return the bias of the estimate of rho, to order 1 / n. With an intercept alone it is -(1 + 3 rho) / n.

    Estimating the coefficients adds half the slope of log |X' V^-1 X| to the mean of rho's score.
    """
    now, before = matrix[1:][:MOST_ROWS], matrix[:-1][:MOST_ROWS]
    half_slope = -np.trace(np.linalg.lstsq(now - rho * before, before)[0])
    return float(((1 - rho**2) * half_slope - 2 * rho) / len(matrix))
