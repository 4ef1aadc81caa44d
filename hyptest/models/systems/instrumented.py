"""The criterion of two- and three-stage least squares (Wolak 1989, section 7)."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.model import ErrorModel, Information
from hyptest.models.systems.equations import Equations, whitener_of
from hyptest.models.systems.identification import EXPLAINED_EXACTLY
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.least_squares import solve_least_squares, triangular_factor

# Less of a regressor than this share is rounding error, as in the first-stage residual of an exogenous one.
NO_RESIDUAL = 1e-9


@dataclass(eq=False)
class InstrumentedModel(ErrorModel):
    """The error covariance comes from the 2SLS residuals over `divisor`, and then stays fixed."""

    equations: Equations
    instruments: Floats
    divisor: float
    row_scale: Floats | None = None
    """The roots of any weights. The rows of the equations and instruments are already multiplied by them."""

    informations = ("expected",)
    unimodal = True
    is_linear = True

    def __post_init__(self) -> None:
        self.nobs, count = self.instruments.shape
        factor = triangular_factor([self.instruments, self.equations.regressors, self.equations.responses])
        self._instrument_factor = factor[:count, :count]
        self._compressed = self.equations.from_factor(factor[:, count:])
        self._projected = self.equations.from_factor(factor[:count, count:])
        self.estimate_error_covariance(self._compressed.residuals(self.first_step()))

    def estimate_error_covariance(self, residuals: Floats) -> None:
        self._whitener = whitener_of(residuals, self.divisor)
        matrix, response = self._projected.stacked(self._whitener)
        self.solution = solve_least_squares(matrix, response)

    def maintaining(self, theta: Floats, restrictions: int) -> Self:
        """A single equation's variance is estimated again, as substitution would have it."""
        if self.equations.responses.shape[1] > 1:
            return self
        narrowed = copy(self)
        narrowed.divisor += restrictions if self.divisor < self.nobs else 0
        narrowed.estimate_error_covariance(self._compressed.residuals(theta))
        return narrowed

    @property
    def absorbed(self) -> int:
        """The number of fixed effects that were removed from every column."""
        return 0

    @cached_property
    def is_endogenous(self) -> Mask:
        """Whether each regressor lies outside the span of the instruments."""
        count = self.instruments.shape[1]
        lengths = np.hypot.reduce(self._compressed.regressors, initial=0.0)
        outside: Floats = np.hypot.reduce(self._compressed.regressors[count:], initial=0.0)
        return np.asarray(outside > EXPLAINED_EXACTLY * lengths)

    def first_step(self) -> Floats:
        """Two-stage least squares, equation by equation."""
        return two_stage_least_squares(self._projected)

    @cached_property
    def _predicted(self) -> Equations:
        """The equations with each regressor replaced by its first-stage prediction."""
        first_stage = linalg.solve_triangular(self._instrument_factor, self._projected.regressors)
        return replace(self.equations, regressors=self.instruments @ first_stage)

    def control_function(self) -> tuple[LinearModel, Floats]:
        """One equation, with a basis of the first-stage residuals as its last regressors.

        Also the matrix that takes their coefficients to least squares minus 2SLS.
        """
        regressors = self.equations.regressors
        residuals = (regressors - self._predicted.regressors) / np.linalg.norm(regressors, axis=0)
        basis, sizes, _ = np.linalg.svd(residuals, full_matrices=False)
        controls, count = basis[:, sizes > NO_RESIDUAL], regressors.shape[1]
        augmented = LinearModel(np.hstack([regressors, controls]), self.equations.responses[:, 0])
        factor = augmented.solution.factor
        return augmented, linalg.solve_triangular(factor[:count, :count], factor[:count, count:])

    def objective(self, theta: Floats) -> float:
        return float(-np.sum((self.solution.factor @ (theta - self.solution.coefficients)) ** 2) / 2)

    def score(self, theta: Floats) -> Floats:
        return self.solution.factor.T @ (self.solution.factor @ (self.solution.coefficients - theta))

    def scores(self, theta: Floats) -> Floats:
        return self._predicted.scores(self.equations.residuals(theta), self._whitener)

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        factor = self.solution.factor @ directions
        return -factor.T @ factor

    def regressors(self, theta: Floats) -> Floats | None:
        """Those of the second stage, so that each leverage lies between 0 and 1."""
        return self._predicted.regressors * self._whitener[0, 0] if len(self._whitener) == 1 else None

    def working_factor(self, theta: Floats) -> Floats:
        return self.solution.factor

    def metric(self, theta: Floats) -> Floats:
        return self.solution.inverse_factor

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        return Covariance(self.solution.inverse_factor)

    def estimate(self, start: Floats) -> Floats:
        return self.solution.coefficients

    def errors(self, theta: Floats) -> Floats:
        """Structural errors, then first-stage errors: drawn together, they keep the endogeneity."""
        return np.hstack(
            [self.equations.residuals(theta), self.equations.regressors - self._predicted.regressors]
        )

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        structural, first_stage = np.hsplit(errors, [self.equations.responses.shape[1]])
        drawn = replace(self.equations, regressors=self._predicted.regressors + first_stage)
        return replace(self, equations=replace(drawn, responses=drawn.means(theta) + structural))


def two_stage_least_squares(projected: Equations) -> Floats:
    """Equation by equation, on data already projected on the instruments."""
    return np.concatenate(
        [
            solve_least_squares(projected.regressors[:, projected.owner == index], response).coefficients
            for index, response in enumerate(projected.responses.T)
        ]
    )
