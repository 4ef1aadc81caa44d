"""The exact likelihood of a linear regression with stationary AR(1) errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from hyptest.models.profiled import ProfiledModel, least_squares_step
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.least_squares.double_double import careful_product

# Even in Fisher's z, and so densest near -1 and 1, where the likelihood changes fastest.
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
        lag_factor = triangular_factor([x[1:], y[1:], x[:-1], y[:-1]])
        self._rows = np.vstack([np.append(x[0], y[0]), *np.hsplit(lag_factor, 2)])

    def _transformed(self, rho: float) -> Floats:
        """Stands in for the Prais-Winsten transform of [X, y]: it has the same cross-products."""
        return _filtered(self._rows, rho)

    def _residuals(self, theta: Floats) -> Floats:
        """One for each of the compressed rows."""
        return careful_product(self._rows, np.append(-theta[:-2], 1.0)[:, None])[:, 0]

    def rss(self, theta: Floats) -> float:
        if not abs(theta[-2]) < 1:
            return np.nan
        innovations = _filtered(self._residuals(theta), theta[-2])
        return float(innovations @ innovations)

    def log_jacobian(self, theta: Floats) -> float:
        return float(np.log1p(-(theta[-2] ** 2)) / 2)

    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        return least_squares_step(self._transformed(theta[-2])) - theta[:-2]

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        return iter(RHO_GRID[:, None])

    def score(self, theta: Floats) -> Floats:
        rho, variance = theta[-2:]
        residuals = self._residuals(theta)
        innovations = _filtered(residuals, rho)
        of_coefficients = self._transformed(rho)[:, :-1].T @ innovations / variance
        of_rho = _fall_with_rho(residuals, residuals, rho) / (2 * variance) - rho / (1 - rho**2)
        of_variance = (innovations @ innovations / variance - self.nobs) / (2 * variance)
        return np.append(of_coefficients, [of_rho, of_variance])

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

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        rho, variance = theta[-2:]
        residuals, moves = self._residuals(theta), self._rows[:, :-1] @ directions[:-2]
        first, _, lagged = _parts(residuals)
        x, innovations = _filtered(moves, rho), _filtered(residuals, rho)
        # Blocks for the coefficients, for them with rho and sigma2, and for those two.
        crossed = -np.array([_fall_with_rho(moves, residuals, rho), innovations @ x / variance]) / variance
        of_rho = (first @ first - lagged @ lagged) / variance - (1 + rho**2) / (1 - rho**2) ** 2
        of_both = -_fall_with_rho(residuals, residuals, rho) / (2 * variance**2)
        of_variance = (self.nobs / 2 - innovations @ innovations / variance) / variance**2
        of_errors, along = np.array([[of_rho, of_both], [of_both, of_variance]]), directions[-2:]
        hessian: Floats = -x.T @ x / variance + crossed.T @ along + along.T @ (crossed + of_errors @ along)
        return hessian

    def working_factor(self, theta: Floats) -> Floats:
        rho, variance = theta[-2:]
        ratio = rho / (1 - rho**2)
        # The information of rho and log(sigma2), which is free of the data's units.
        information = [[(self.nobs - 1) / (1 - rho**2) + 2 * ratio**2, ratio], [ratio, self.nobs / 2]]
        of_errors = np.linalg.cholesky(information).T / [1.0, variance]
        of_coefficients = np.linalg.qr(self._transformed(rho)[:, :-1], mode="r") / np.sqrt(variance)
        factor: Floats = linalg.block_diag(of_coefficients, of_errors)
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


def _parts(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Compressed rows: the first observation, the later ones, and the lags of those."""
    middle = (len(rows) + 1) // 2
    return rows[:1], rows[1:middle], rows[middle:]


def _filtered(rows: Floats, rho: float) -> Floats:
    """The Prais-Winsten transform of compressed rows."""
    first, current, lagged = _parts(rows)
    return np.concatenate([np.sqrt(1 - rho**2) * first, current - rho * lagged])


def _fall_with_rho(left: Floats, right: Floats, rho: float) -> Floats:
    """Minus the derivative in rho of the cross-products of two sets of filtered rows."""
    (first, current, lagged), (first_right, current_right, lagged_right) = _parts(left), _parts(right)
    return (
        2 * rho * first.T @ first_right
        + lagged.T @ (current_right - rho * lagged_right)
        + (current - rho * lagged).T @ lagged_right
    )


def _prais_winsten(rows: Floats, rho: float) -> Floats:
    return np.concatenate([np.sqrt(1 - rho**2) * rows[:1], rows[1:] - rho * rows[:-1]])
