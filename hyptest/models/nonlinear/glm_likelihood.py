"""The likelihood of a generalised linear model, which detects separation."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.models.model import Generative
from hyptest.models.nonlinear.families import Family
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import dependent_columns, triangular_factor
from hyptest.numerics.memo import LastValue
from hyptest.numerics.separation import Separation, separating_direction

# Far more than a regular fit needs. Under separation the steps would go on for ever.
NEWTON_STEPS = 40
# Twice the gain that a Newton step promises, below which the steps have converged.
NEWTON_DECREMENT = 1e-11
# A step that loses less than this share of the log-likelihood has lost only rounding error.
OBJECTIVE_ROUNDING = 1e-13
# A row with less than this share of the typical weight is predicted perfectly.
NEGLIGIBLE_WEIGHT = 1e-8
# Avoids 0 / 0 in a row whose variance has underflowed.
SMALLEST_VARIANCE = 1e-200


@dataclass(eq=False)
class GeneralisedLinearModel(Generative):
    family: Family
    matrix: Floats
    response: Floats
    offset: Floats | float = 0.0

    unimodal = True

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self._last: LastValue[Floats] = LastValue()

    @property
    def mean_fixes_law(self) -> bool:
        return self.family.is_binary

    def predictor(self, theta: Floats) -> Floats:
        return self._last.of(lambda point: self.matrix @ point + self.offset, theta)

    def objective(self, theta: Floats) -> float:
        return float(self.family.loglik(self.response, self.predictor(theta)).sum())

    def score(self, theta: Floats) -> Floats:
        return self.family.slope(self.response, self.predictor(theta)) @ self.matrix

    def scores(self, theta: Floats) -> Floats:
        return self.matrix * self.family.slope(self.response, self.predictor(theta))[:, None]

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        matrix = self.matrix @ directions
        return -(matrix.T * self.family.observed_weight(self.response, self.predictor(theta))) @ matrix

    def regressors(self, theta: Floats) -> Floats:
        return self.matrix * np.sqrt(self.family.weight(self.predictor(theta)))[:, None]

    def working_factor(self, theta: Floats) -> Floats:
        return triangular_factor([self.matrix], np.sqrt(self.family.weight(self.predictor(theta))))

    def pearson_dispersion(self, theta: Floats) -> float:
        """The variance of the response over that which the family implies."""
        predictor = self.predictor(theta)
        squares = self.family.slope(self.response, predictor) ** 2
        return float(
            np.sum(squares / np.maximum(self.family.weight(predictor), SMALLEST_VARIANCE))
            / (self.nobs - len(theta))
        )

    def simulate(self, theta: Floats, rng: np.random.Generator) -> Self:
        return replace(self, response=self.family.draw(self.predictor(theta), rng))

    def estimate(self, start: Floats) -> Floats:
        try:
            theta = super().estimate(self._newton(start))
        except ConvergenceError:
            self._rule_out_separation()
            raise
        # Along a separating direction the search stops only when the rows it moves weigh nothing.
        weights = self.family.weight(self.predictor(theta))
        informative = weights > NEGLIGIBLE_WEIGHT * max(1.0, float(np.median(weights)))
        if not informative.all() and dependent_columns(
            triangular_factor([self.matrix], informative.astype(float))
        ):
            self._rule_out_separation()
        return theta

    def _newton(self, theta: Floats) -> Floats:
        """Plain steps while they gain. The general search then has little to do but check the result."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            root, objective_value = self.metric(theta), self.objective(theta)
            for _ in range(NEWTON_STEPS):
                gradient = root.T @ self.score(theta)
                step = np.linalg.solve(-self.hessian_along(theta, root), gradient)
                trial = theta + root @ step
                reached = self.objective(trial)
                if not reached >= objective_value - OBJECTIVE_ROUNDING * abs(objective_value):
                    break
                theta, objective_value = trial, reached
                if gradient @ step < NEWTON_DECREMENT:
                    break
        return theta

    def _rule_out_separation(self) -> None:
        direction = separating_direction(self.matrix, self.family.limit_signs(self.response))
        if direction is not None:
            raise Separation(direction)
