"""The likelihood of any regression whose residuals are independent and normal."""

from abc import abstractmethod

import numpy as np
from scipy import linalg

from hyptest.models.profiled import ProfiledModel, least_squares_step
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor


class GaussianRegression(ProfiledModel):
    """theta is the parameters of the residuals, then sigma2."""

    @abstractmethod
    def residuals(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, theta: Floats) -> Floats:
        """Minus the derivatives of the residuals: for an ordinary regression, those of the mean."""

    @abstractmethod
    def curvature(self, theta: Floats, weights: Floats) -> Floats:
        """The derivatives of `slopes`, summed over the rows with these weights."""

    def rss(self, theta: Floats) -> float:
        residuals = self.residuals(theta)
        return float(residuals @ residuals)

    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        return least_squares_step(triangular_factor([self.slopes(theta)[:, linear], self.residuals(theta)]))

    def scores(self, theta: Floats) -> Floats:
        residuals, variance = self.residuals(theta), theta[-1]
        of_variance = (residuals**2 / variance - 1) / (2 * variance)
        return np.column_stack([self.slopes(theta) * (residuals / variance)[:, None], of_variance])

    def hessian(self, theta: Floats) -> Floats:
        residuals, slopes, variance = self.residuals(theta), self.slopes(theta), theta[-1]
        hessian = np.empty((len(theta), len(theta)))
        hessian[:-1, :-1] = (self.curvature(theta, residuals) - slopes.T @ slopes) / variance
        hessian[-1, :-1] = hessian[:-1, -1] = -slopes.T @ residuals / variance**2
        hessian[-1, -1] = (self.nobs / 2 - residuals @ residuals / variance) / variance**2
        return hessian

    def working_factor(self, theta: Floats) -> Floats:
        variance = theta[-1]
        of_mean = triangular_factor([self.slopes(theta)]) / np.sqrt(variance)
        factor: Floats = linalg.block_diag(of_mean, np.sqrt(self.nobs / 2) / variance)
        return factor

    def regressors(self, theta: Floats) -> Floats | None:
        if "expected" not in self.informations:
            return None
        return np.column_stack([self.slopes(theta) / np.sqrt(theta[-1]), np.zeros(self.nobs)])

    def errors(self, theta: Floats) -> Floats:
        return self.at_variance(self.residuals(theta), theta)
