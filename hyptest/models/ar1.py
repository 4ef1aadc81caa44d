"""The exact likelihood of a linear regression with stationary AR(1) errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from hyptest.models.profiled import ProfiledModel, least_squares_step
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor

RHO_GRID = np.tanh(np.linspace(-3.5, 3.5, 29))


@dataclass(eq=False)
class AutoregressiveModel(ProfiledModel):
    """theta is the coefficients, rho, and sigma2, the variance of the innovations.

    One factor of the data beside their own lag gives the sums of squares for any rho.
    """

    matrix: Floats
    response: Floats

    def __post_init__(self) -> None:
        self.nobs, size = self.matrix.shape
        self.shape = (size,)
        self.error_parameters = frozenset({size, size + 1})
        x, y = self.matrix, self.response
        self._first = np.append(x[0], y[0])
        self._current, self._lagged = np.hsplit(triangular_factor([x[1:], y[1:], x[:-1], y[:-1]]), 2)

    def _transformed(self, rho: float) -> Floats:
        """Stands in for the Prais-Winsten transform of [X, y]: it has the same cross-products."""
        return np.vstack([np.sqrt(1 - rho**2) * self._first, self._current - rho * self._lagged])

    def rss(self, theta: Floats) -> float:
        if not abs(theta[-2]) < 1:
            return np.nan
        return float(np.sum((self._transformed(theta[-2]) @ _residual_weights(theta)) ** 2))

    def log_jacobian(self, theta: Floats) -> float:
        return float(np.log1p(-(theta[-2] ** 2)) / 2)

    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        return least_squares_step(self._transformed(theta[-2])) - theta[:-2]

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        return iter(RHO_GRID[:, None])

    def _rho_derivatives(self, rho: float) -> tuple[Floats, Floats]:
        """The first two derivatives in rho of the transformed cross-products."""
        second = 2 * (self._lagged.T @ self._lagged - np.outer(self._first, self._first))
        cross = self._current.T @ self._lagged
        return rho * second - cross - cross.T, second

    def score(self, theta: Floats) -> Floats:
        rho, variance = theta[-2:]
        weights, transformed = _residual_weights(theta), self._transformed(rho)
        innovations = transformed @ weights
        of_rho = (self._first @ weights) ** 2 * rho + (self._lagged @ weights) @ innovations[1:]
        return np.append(
            transformed[:, :-1].T @ innovations / variance,
            [
                of_rho / variance - rho / (1 - rho**2),
                (innovations @ innovations / variance - self.nobs) / (2 * variance),
            ],
        )

    def scores(self, theta: Floats) -> Floats:
        rho, variance = theta[-2:]
        residuals = self.response - self.matrix @ theta[:-2]
        innovations = _prais_winsten(residuals, rho)
        of_first = rho * residuals[0] ** 2 / variance - rho / (1 - rho**2)
        return np.column_stack(
            [
                _prais_winsten(self.matrix, rho) * (innovations / variance)[:, None],
                np.append(of_first, residuals[:-1] * innovations[1:] / variance),
                (innovations**2 / variance - 1) / (2 * variance),
            ]
        )

    def hessian(self, theta: Floats) -> Floats:
        rho, variance = theta[-2:]
        weights, transformed = _residual_weights(theta), self._transformed(rho)
        first, second = self._rho_derivatives(rho)
        x, innovations = transformed[:, :-1], transformed @ weights
        upper = np.zeros((len(theta), len(theta)))
        upper[:-2, :-2] = -x.T @ x / variance
        upper[:-2, -2] = first[:-1] @ weights / variance
        upper[:-2, -1] = -x.T @ innovations / variance**2
        upper[-2, -2] = -weights @ second @ weights / (2 * variance) - (1 + rho**2) / (1 - rho**2) ** 2
        upper[-2, -1] = weights @ first @ weights / (2 * variance**2)
        upper[-1, -1] = (self.nobs / 2 - innovations @ innovations / variance) / variance**2
        return np.triu(upper) + np.triu(upper, 1).T

    def working_factor(self, theta: Floats) -> Floats:
        rho, variance = theta[-2:]
        ratio = rho / (1 - rho**2)
        of_errors = [
            [(self.nobs - 1) / (1 - rho**2) + 2 * ratio**2, ratio / variance],
            [ratio / variance, self.nobs / (2 * variance**2)],
        ]
        of_coefficients = np.linalg.qr(self._transformed(rho)[:, :-1], mode="r") / np.sqrt(variance)
        factor: Floats = linalg.block_diag(of_coefficients, np.linalg.cholesky(of_errors).T)
        return factor

    def errors(self, theta: Floats) -> Floats:
        return self.at_variance(_prais_winsten(self.response - self.matrix @ theta[:-2], theta[-2]), theta)

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        rho = theta[-2]
        bands = np.array([np.ones(self.nobs), np.full(self.nobs, -rho)])
        bands[0, 0] = np.sqrt(1 - rho**2)
        return replace(
            self, response=self.matrix @ theta[:-2] + linalg.solve_banded((1, 0), bands, errors[:, 0])
        )


def _residual_weights(theta: Floats) -> Floats:
    """[X, y] times this is the residuals."""
    return np.append(-theta[:-2], 1.0)


def _prais_winsten(rows: Floats, rho: float) -> Floats:
    return np.concatenate([np.sqrt(1 - rho**2) * rows[:1], rows[1:] - rho * rows[:-1]])
