"""A generalised linear model on its expected data (Self, Mauritsen and O'Hara 1992)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.models.model import Model
from hyptest.models.nonlinear.families import Family
from hyptest.models.nonlinear.glm_likelihood import SMALLEST_VARIANCE, GeneralisedLinearModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor


@dataclass(eq=False)
class ExpectedGLM(Model):
    """Each response is its mean, so the maximum is at the parameters that gave those means."""

    family: Family
    matrix: Floats
    offset: Floats
    mean: Floats
    frequencies: Floats
    """How many of the user's rows each row stands for."""
    noise: Floats | float = 0.0
    """Residuals, which only the rows' scores see: a sandwich needs their spread."""

    unimodal = True

    def __post_init__(self) -> None:
        self.nobs = len(self.mean)

    @classmethod
    def of(cls, model: GeneralisedLinearModel, theta: Floats, most_rows: int, seed: int) -> Self:
        """Past `most_rows`, on a sample of rows that favours high leverage, and so keeps rare groups."""
        chances, rows = np.ones(model.nobs), np.arange(model.nobs)
        if model.nobs > most_rows:
            leverage = np.square(model.regressors(theta) @ model.metric(theta)).sum(axis=1)
            chances = np.minimum(most_rows * (leverage / leverage.sum() + 1 / model.nobs) / 2, 1.0)
            rows = np.flatnonzero(np.random.default_rng(seed).random(model.nobs) < chances)
        offset = np.broadcast_to(model.offset, model.nobs)[rows]
        mean = model.family.mean(model.predictor(theta)[rows])
        return cls(model.family, model.matrix[rows], offset, mean, 1 / chances[rows])

    def at(self, theta: Floats, pearson_residuals: Floats | float = 0.0) -> Self:
        mean = self.family.mean(self._predictor(theta))
        return replace(self, mean=mean, noise=pearson_residuals * np.sqrt(self.family.variance(mean)))

    def pearson_residuals(self, response: Floats) -> Floats:
        variances = np.maximum(self.family.variance(self.mean), SMALLEST_VARIANCE)
        residuals: Floats = (response - self.mean) / np.sqrt(variances)
        return residuals

    def _predictor(self, theta: Floats) -> Floats:
        return self.matrix @ theta + self.offset

    def _expected(self, term: Callable[[Floats, Floats], Floats], theta: Floats, mean: Floats) -> Floats:
        """The terms are linear in the response, but those of a binary family are written for 0 and 1."""
        predictor, ones = self._predictor(theta), np.ones(self.nobs)
        if not self.family.is_binary:
            return self.frequencies * term(mean, predictor)
        return self.frequencies * (mean * term(ones, predictor) + (1 - mean) * term(0 * ones, predictor))

    def objective(self, theta: Floats) -> float:
        return float(self._expected(self.family.loglik, theta, self.mean).sum())

    def score(self, theta: Floats) -> Floats:
        return self._expected(self.family.slope, theta, self.mean) @ self.matrix

    def scores(self, theta: Floats) -> Floats:
        return self.matrix * self._expected(self.family.slope, theta, self.mean + self.noise)[:, None]

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        matrix = self.matrix @ directions
        return -(matrix.T * self._expected(self.family.observed_weight, theta, self.mean)) @ matrix

    def _root_weights(self, theta: Floats) -> Floats:
        return np.sqrt(self.frequencies * self.family.weight(self._predictor(theta)))

    def regressors(self, theta: Floats) -> Floats:
        return self.matrix * self._root_weights(theta)[:, None]

    def working_factor(self, theta: Floats) -> Floats:
        return triangular_factor([self.matrix], self._root_weights(theta))
