"""The likelihood of seemingly unrelated regressions, with the error covariance concentrated out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.models.equations import Equations, whitener_of
from hyptest.models.model import ErrorModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor


@dataclass(eq=False)
class SeeminglyUnrelated(ErrorModel):
    equations: Equations

    is_linear = True

    def __post_init__(self) -> None:
        self.nobs = len(self.equations.responses)
        self._compressed = self.equations.compressed()

    def _whitener(self, theta: Floats) -> Floats:
        return whitener_of(self._compressed.residuals(theta), self.nobs)

    def objective(self, theta: Floats) -> float:
        factor = triangular_factor([self._compressed.residuals(theta)]) / np.sqrt(self.nobs)
        log_determinant = 2 * np.log(np.abs(np.diag(factor))).sum()
        return float(-self.nobs / 2 * (len(factor) * np.log(2 * np.pi * np.e) + log_determinant))

    def score(self, theta: Floats) -> Floats:
        total: Floats = self._compressed.scores(self._compressed.residuals(theta), self._whitener(theta)).sum(
            axis=0
        )
        return total

    def scores(self, theta: Floats) -> Floats:
        return self.equations.scores(self.errors(theta), self._whitener(theta))

    def nuisance_scores(self, theta: Floats) -> Floats:
        standard = self.errors(theta) @ self._whitener(theta)
        first, second = np.triu_indices(standard.shape[1])
        products: Floats = standard[:, first] * standard[:, second] - (first == second)
        return products

    def hessian(self, theta: Floats) -> Floats:
        x, owner, whitener = self._compressed.regressors, self._compressed.owner, self._whitener(theta)
        precision = (whitener @ whitener.T)[np.ix_(owner, owner)]
        explained = x.T @ self._compressed.residuals(theta) @ whitener
        crossed = (explained @ whitener.T)[:, owner]
        through_sigma = (precision * (explained @ explained.T) + crossed * crossed.T) / self.nobs
        hessian: Floats = through_sigma - precision * (x.T @ x)
        return hessian

    def working_factor(self, theta: Floats) -> Floats:
        return triangular_factor([self._compressed.stacked(self._whitener(theta))[0]])

    def errors(self, theta: Floats) -> Floats:
        return self.equations.residuals(theta)

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        return type(self)(replace(self.equations, responses=self.equations.means(theta) + errors))
