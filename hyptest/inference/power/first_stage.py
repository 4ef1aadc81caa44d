"""How the noise of the first stage changes the power of a test after two- or three-stage least squares."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest.models.estimation import Estimation
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.numerics.arrays import Floats


def has_first_stage(estimation: Estimation) -> bool:
    return isinstance(estimation.model, InstrumentedModel)


@dataclass(frozen=True)
class FirstStageNoise:
    """The relative error of one estimate's standard error, which the first stage causes.

    It is correlated with the estimate's own error, so a t ratio varies more on one side of the null.
    """

    variance: float
    """One over the concentration parameter."""
    covariance: float
    """With the standardised structural error."""

    @classmethod
    def of(cls, estimation: Estimation, slopes: Floats) -> Self:
        """Of the estimate of `slopes @ theta`."""
        model, theta = estimation.model, estimation.theta
        assert isinstance(model, InstrumentedModel)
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
        """The standard deviation, by the delta method, of the margin by which the t ratio passes `critical`.

        The truth is `distance` standard errors from the null. The term in `critical` is that of the
        residual variance, which moves with the estimate.
        """
        own = 1 + critical * self.covariance
        return float(np.sqrt(own**2 + 2 * own * distance * self.covariance + distance**2 * self.variance))
