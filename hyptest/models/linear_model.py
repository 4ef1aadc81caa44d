"""The model of a linear regression, which serves `ols` and the working regression of every other fit."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hyptest.data.absorption import Absorber
from hyptest.models.model import Information, LinearRegression
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.least_squares import LeastSquares, solve_least_squares


@dataclass(eq=False)
class LinearModel(LinearRegression):
    """The likelihood of a linear regression with normal errors, with the variance concentrated out.

    Observations times `row_scale` have errors of equal variance: 1 if `known_variance`, and otherwise
    unknown. After the fit, everything but the observations' scores comes from a k x k triangular factor.
    """

    matrix: Floats
    response: Floats
    row_scale: Floats | None = None
    known_variance: bool = False
    absorber: Absorber | None = None
    """The fixed effects that were removed from the matrix and the response."""
    solution: LeastSquares = field(init=False)

    unimodal = True
    is_linear = True

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self.solution = solve_least_squares(self.matrix, self.response, self.row_scale)
        if self.absorber:
            # The outer product would need the scores of every effect.
            self.informations = ("expected", "hessian")

    @property
    def allows_any_errors(self) -> bool:
        return not self.known_variance

    @property
    def is_least_squares(self) -> bool:
        return not self.known_variance

    @property
    def loglik(self) -> float:
        """The whole log-likelihood at the unrestricted estimate, with its constant."""
        variance = self.variance(self.solution.coefficients)
        jacobian = 0.0 if self.row_scale is None else np.log(self.row_scale).sum()
        return float(jacobian - (self.nobs * np.log(2 * np.pi * variance) + self.solution.rss / variance) / 2)

    def _extra_rss(self, theta: Floats) -> float:
        """Return the residual sum of squares at theta, less its minimum."""
        gap = self.solution.factor @ (theta - self.solution.coefficients)
        return float(gap @ gap)

    def variance(self, theta: Floats) -> float:
        """Return the error variance at theta: RSS / n, or 1 if it is known."""
        return 1.0 if self.known_variance else (self.solution.rss + self._extra_rss(theta)) / self.nobs

    def objective(self, theta: Floats) -> float:
        """Return -n/2 log(RSS(theta) / min RSS), or -(RSS(theta) - min RSS) / 2 if the variance is known."""
        if self.known_variance:
            return -self._extra_rss(theta) / 2
        return float(-self.nobs / 2 * np.log1p(self._extra_rss(theta) / self.solution.rss))

    def score(self, theta: Floats) -> Floats:
        factor = self.solution.factor
        return factor.T @ (factor @ (self.solution.coefficients - theta)) / self.variance(theta)

    def scores(self, theta: Floats) -> Floats:
        weights = self._scaled(self.errors(theta)) / self.variance(theta)
        return self.matrix * weights

    def nuisance_scores(self, theta: Floats) -> Floats:
        """Return a column that is proportional to the scores of the error variance, unless that is known."""
        if self.known_variance:
            return super().nuisance_scores(theta)
        return self.errors(theta) ** 2 / self.variance(theta) - 1

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        factor, score = self.working_factor(theta) @ directions, self.score(theta) @ directions
        through_variance = 0.0 if self.known_variance else 2 / self.nobs
        return through_variance * np.outer(score, score) - factor.T @ factor

    def regressors(self, theta: Floats) -> Floats:
        """Return the regressors, scaled so that their cross-products are the expected information."""
        scaled: Floats = self.matrix * self._scaled(np.full((self.nobs, 1), self.variance(theta) ** -0.5))
        return scaled

    def standardised_residuals(self, theta: Floats) -> Floats:
        """Return the weighted residuals over their standard deviation."""
        return np.asarray(self.errors(theta)[:, 0] / np.sqrt(self.variance(theta)))

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information."""
        factor: Floats = self.solution.factor / np.sqrt(self.variance(theta))
        return factor

    def metric(self, theta: Floats) -> Floats:
        """Return a root of sigma2 times the inverse of X'X, with sigma2 estimated at theta."""
        root: Floats = self.solution.inverse_factor * np.sqrt(self.variance(theta))
        return root

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        if kind == "expected":
            return Covariance(self.metric(theta))
        return super().inverse_information(theta, kind)

    def estimate(self, start: Floats) -> Floats:
        """Return the least squares solution, whatever the start."""
        return self.solution.coefficients

    def _scaled(self, rows: Floats) -> Floats:
        """Return the rows times the square roots of their weights."""
        return rows if self.row_scale is None else rows * self.row_scale[:, None]

    def errors(self, theta: Floats) -> Floats:
        """Return the weighted residuals at theta, as a column."""
        return self._scaled((self.response - self.matrix @ theta)[:, None])

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        """Return the errors' standard deviation at `fitted`, from RSS / (n - k) unless it is known."""
        coefficients = len(theta) + (self.absorber.count if self.absorber else 0)
        unbiased = 1.0 if self.known_variance else self.nobs / (self.nobs - coefficients)
        return np.array([[np.sqrt(unbiased * self.variance(fitted))]])

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the responses that theta and these errors generate."""
        within = self.without_effects(errors)[:, 0]
        unscaled = within if self.row_scale is None else within / self.row_scale
        return replace(self, response=self.matrix @ theta + unscaled)
