"""How the noise of the first stage changes the power of a test after two-stage least squares."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hyptest.models.estimation import Estimation
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.numerics.arrays import Floats


def has_first_stage(estimation: Estimation) -> bool:
    """For a single equation."""
    model = estimation.model
    return isinstance(model, InstrumentedModel) and model.equations.responses.shape[1] == 1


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
        errors, root = model.errors(theta), estimation.inverse_information(theta, "expected").root
        scale, loadings = np.sqrt(np.mean(errors[:, 0] ** 2)), slopes @ root
        relative = errors[:, 1:] @ (root @ loadings) / (scale * np.linalg.norm(loadings))
        return cls(float(np.mean(relative**2)), float(np.mean(relative * errors[:, 0]) / scale))

    def spread(self, distance: float, critical: float) -> float:
        """The standard deviation, by the delta method, of the margin by which the t ratio passes `critical`.

        The truth is `distance` standard errors from the null. The term in `critical` is that of the
        residual variance, which moves with the estimate.
        """
        own = 1 + critical * self.covariance
        return float(np.sqrt(own**2 + 2 * own * distance * self.covariance + distance**2 * self.variance))
