"""The likelihood of a generalised linear model, which detects separation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.models.batch import Batch, BatchModel
from hyptest.models.model import Generative
from hyptest.models.nonlinear.families import Family
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import damped_inverse_root
from hyptest.numerics.least_squares import dependent_columns, triangular_factor
from hyptest.numerics.memo import LastValue
from hyptest.numerics.optimiser.newton import Derivatives, SmoothObjective
from hyptest.numerics.separation import Separation, separating_direction

# Rows summed at a time, so that the intermediate arrays stay in the cache.
CHUNK_ROWS = 4096
# A row with less than this share of the typical weight is predicted perfectly.
NEGLIGIBLE_WEIGHT = 1e-8
# Avoids 0 / 0 in a row whose variance has underflowed.
SMALLEST_VARIANCE = 1e-200
# Of the regressors' products in pairs. With more, the arithmetic outweighs the calls that a batch saves.
MOST_PRODUCTS = 1_000_000


@dataclass(eq=False)
class GeneralisedLinearModel(Generative, BatchModel, SmoothObjective):
    family: Family
    matrix: Floats
    response: Floats
    offset: Floats | float = 0.0

    unimodal = True

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self._last: LastValue[Floats] = LastValue()
        self._last_factor: LastValue[Floats] = LastValue()

    @property
    def mean_fixes_law(self) -> bool:
        return self.family.is_binary

    def predictor(self, theta: Floats) -> Floats:
        return self._last.of(lambda point: self.matrix @ point + self.offset, theta)

    @cached_property
    def basis(self) -> Floats:
        """Makes the regressors orthonormal. Simulated samples share it."""
        return damped_inverse_root(triangular_factor([self.matrix]))

    def _chunks(self, theta: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The regressors, the response and the linear predictor."""
        predictor = self.predictor(theta)
        for start in range(0, self.nobs, CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            yield self.matrix[rows], self.response[rows], predictor[rows]

    def objective(self, theta: Floats) -> float:
        return float(np.sum([self.family.loglik(y, eta).sum() for _, y, eta in self._chunks(theta)]))

    def score(self, theta: Floats) -> Floats:
        total: Floats = np.sum([self.family.slope(y, eta) @ x for x, y, eta in self._chunks(theta)], axis=0)
        return total

    def derivatives(self, theta: Floats) -> Derivatives:
        return self._derivatives_along(theta, self.basis)

    def _derivatives_along(self, theta: Floats, directions: Floats) -> Derivatives:
        size = directions.shape[1]
        gradient, information = np.zeros(size), np.zeros((size, size))
        for x, y, eta in self._chunks(theta):
            moves = directions.T @ x.T
            slope, weight = self.family.slope_and_weight(y, eta)
            gradient += moves @ slope
            information += (moves * weight) @ moves.T
        return Derivatives(directions, gradient, information)

    def scores(self, theta: Floats) -> Floats:
        return self.matrix * self.family.slope(self.response, self.predictor(theta))[:, None]

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        return -self._derivatives_along(theta, directions).information

    def regressors(self, theta: Floats) -> Floats:
        return self.matrix * np.sqrt(self.family.weight(self.predictor(theta)))[:, None]

    def working_factor(self, theta: Floats) -> Floats:
        return self._last_factor.of(self._weighted_factor, theta).copy()

    def _weighted_factor(self, theta: Floats) -> Floats:
        return triangular_factor([self.matrix], np.sqrt(self._weights(theta)))

    def _weights(self, theta: Floats) -> Floats:
        return np.concatenate([self.family.weight(eta) for _, _, eta in self._chunks(theta)])

    def pearson_dispersion(self, theta: Floats) -> float:
        """The variance of the response over that which the family implies."""
        predictor = self.predictor(theta)
        squares = self.family.slope(self.response, predictor) ** 2
        return float(
            np.sum(squares / np.maximum(self.family.weight(predictor), SMALLEST_VARIANCE))
            / (self.nobs - len(theta))
        )

    def simulate(self, theta: Floats, rng: np.random.Generator) -> Self:
        sample = replace(self, response=self.family.draw(self.predictor(theta), rng))
        sample.basis = self.basis
        return sample

    @property
    def batch_pays(self) -> bool:
        return self.matrix.size * len(self.matrix.T) <= MOST_PRODUCTS

    def batch(self, samples: Sequence[Self], point: Floats, directions: Floats) -> Batch:
        responses = np.array([sample.response for sample in samples])
        return _GlmBatch(self.family, responses, self.predictor(point), (self.matrix @ directions).T)

    def estimate(self, start: Floats) -> Floats:
        try:
            theta = super().estimate(start)
        except ConvergenceError:
            self._rule_out_separation()
            raise
        # Along a separating direction the search stops only when the rows it moves weigh nothing.
        weights = self._weights(theta)
        if weights.min() > NEGLIGIBLE_WEIGHT * max(1.0, weights.max()):  # Spares the median's sort.
            return theta
        informative = weights > NEGLIGIBLE_WEIGHT * max(1.0, float(np.median(weights)))
        if not informative.all() and dependent_columns(
            triangular_factor([self.matrix], informative.astype(float))
        ):
            self._rule_out_separation()
        return theta

    def _rule_out_separation(self) -> None:
        direction = separating_direction(self.matrix, self.family.limit_signs(self.response))
        if direction is not None:
            raise Separation(direction)


@dataclass
class _GlmBatch(Batch):
    family: Family
    responses: Floats
    index: Floats
    regressors: Floats
    """A sample's linear predictor is `index + z @ regressors`."""

    def objective(self, z: Floats) -> Floats:
        total: Floats = self.family.loglik(self.responses, self.index + z @ self.regressors).sum(axis=1)
        return total

    def score_and_information(self, z: Floats) -> tuple[Floats, Floats]:
        predictor, size = self.index + z @ self.regressors, len(self.regressors)
        information = (self.family.weight(predictor) @ self._products.T).reshape(-1, size, size)
        return self.family.slope(self.responses, predictor) @ self.regressors.T, information

    @cached_property
    def _products(self) -> Floats:
        return (self.regressors[:, None] * self.regressors).reshape(len(self.regressors) ** 2, -1)
