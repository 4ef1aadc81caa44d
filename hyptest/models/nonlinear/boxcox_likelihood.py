"""The likelihood of Box and Cox (1964), with the transformation on the response, regressors or both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.errors import DataError
from hyptest.language import boxcox
from hyptest.models.nonlinear.gaussian import GaussianRegression
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, SingularInformation
from hyptest.numerics.least_squares import triangular_factor

# Finest among the exponents that are usual in practice.
LAMBDA_GRID = np.array([-5, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 5])
# A transformed column that varies by less than this share of its size has too few digits left.
LEAST_VARIATION = 3e-10


@dataclass(eq=False)
class BoxCoxRegression(GaussianRegression):
    """theta is the coefficients, lam and sigma2."""

    matrix: Floats
    response: Floats
    on_columns: list[int]
    on_response: bool

    def __post_init__(self) -> None:
        self.nobs, size = self.matrix.shape
        self.shape = (size,)
        self.nonlinear = frozenset(self.shape)
        self.error_parameters = frozenset({size + 1})
        if self.on_response:
            # The expectations involve log(y) under a law that gives y <= 0 some mass.
            self.informations = ("opg", "hessian")
        self._log_response = np.log(self.response) if self.on_response else np.zeros(self.nobs)
        response = [self.response] if self.on_response else []
        self._positive = np.column_stack([*response, self.matrix[:, self.on_columns]])
        self.typical: Floats = np.exp(np.log(self._positive).mean(axis=0))
        """The geometric mean of each transformed column, the response's first."""
        plain = ~np.isin(np.arange(size), self.on_columns)
        self._dummies = plain & np.isin(self.matrix, (0.0, 1.0)).all(axis=0)
        self._others = plain & ~self._dummies

    @property
    def allows_any_errors(self) -> bool:
        """The exponent of a transformed response is identified by normality."""
        return not self.on_response

    def in_typical_units(self) -> Self:
        matrix = self.matrix.copy()
        matrix[:, self.on_columns] /= self.typical[int(self.on_response) :]
        return replace(
            self, matrix=matrix, response=self.response / (self.typical[0] if self.on_response else 1.0)
        )

    def _weights(self, values: Floats) -> Floats:
        """Of the transformed columns in the residuals."""
        return np.append([1.0] if self.on_response else [], -values[self.on_columns])

    def residuals_at(self, values: Floats) -> Floats:
        """With g the typical size, x^(lam) is g^(lam) + g^lam (x/g)^(lam).

        For large x and negative lam the first part dwarfs the second, so it meets the intercept first.
        """
        coefficients, lam, weights = values[:-1], values[-1], self._weights(values)
        levels = boxcox(self.typical, lam)
        variations = self.typical**lam * boxcox(self._positive / self.typical, lam)
        if (np.ptp(variations, axis=0) < LEAST_VARIATION * np.abs(levels)).any():
            return np.full(self.nobs, np.nan)
        constant = levels @ weights - self.matrix @ (coefficients * self._dummies)
        varying = variations @ weights - self.matrix @ (coefficients * self._others)
        residuals: Floats = constant + varying + (0.0 if self.on_response else self.response)
        return residuals

    def _regressors(self, lam: float) -> Floats:
        matrix = self.matrix.copy(order="F")
        if self.on_columns:
            matrix[:, self.on_columns] = boxcox(matrix[:, self.on_columns], lam)
        return matrix

    def slopes_at(self, values: Floats) -> Floats:
        of_lam = -boxcox(self._positive, values[-1], 1) @ self._weights(values)
        return np.column_stack([self._regressors(values[-1]), of_lam])

    def curvature_at(self, values: Floats, weights: Floats) -> Floats:
        curvature, lam = np.zeros((len(values), len(values))), values[-1]
        cross = weights @ boxcox(self.matrix[:, self.on_columns], lam, 1)
        curvature[self.on_columns, -1] = curvature[-1, self.on_columns] = cross
        curvature[-1, -1] = -weights @ boxcox(self._positive, lam, 2) @ self._weights(values)
        return curvature

    def log_jacobian(self, theta: Floats) -> float:
        return float((theta[-2] - 1) * self._log_response.sum())

    def scores(self, theta: Floats) -> Floats:
        scores = super().scores(theta)
        scores[:, -2] += self._log_response
        return scores

    def working_factor(self, theta: Floats) -> Floats:
        """That of the regression of y^(lam) / g^lam, whose likelihood has no Jacobian term."""
        if not self.on_response:
            return super().working_factor(theta)
        log_typical, slopes = np.log(self.typical[0]), self.slopes(theta).copy()
        slopes[:, -1] += log_typical * self.residuals(theta)
        factor = self.factor_of(slopes, theta)
        factor[-1, -2] = -np.sqrt(2 * self.nobs) * log_typical
        return triangular_factor([factor])

    def metric(self, theta: Floats) -> Floats:
        """Undamped where it can be: in large units, a direction that looks flat may not be."""
        try:
            return Covariance.inverse_gram(self.working_factor(theta)).root
        except SingularInformation:
            return super().metric(theta)

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        return iter(LAMBDA_GRID[:, None])

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        lam = theta[-2]
        response = self._regressors(lam) @ theta[:-2] + errors[:, 0]
        if self.on_response:
            if (lam * response <= -1).any():
                raise DataError("a draw lies outside the range of the Box-Cox transformation")
            response = np.exp(np.log1p(lam * response) / lam if lam else response)
        return replace(self, response=response)
