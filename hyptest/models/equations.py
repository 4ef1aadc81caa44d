"""Several linear equations whose errors are correlated, as in SUR and 3SLS."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.double_double import careful_product
from hyptest.numerics.least_squares import triangular_factor


@dataclass(frozen=True)
class Equations:
    """Every equation's regressors side by side, and a column of responses for each equation.

    The rows may be those of a triangular factor of the data, which has the same cross-products. Weighting the
    equations then needs no Kronecker product of size n.
    """

    regressors: Floats
    responses: Floats
    owner: Integers
    """The equation to which each regressor belongs."""

    @classmethod
    def of(cls, matrices: Sequence[Floats], responses: Sequence[Floats]) -> "Equations":
        """Join the equations that have these regressors and responses."""
        owner = np.repeat(np.arange(len(matrices)), [matrix.shape[1] for matrix in matrices])
        return cls(
            matrices[0] if len(matrices) == 1 else np.hstack(matrices), np.column_stack(responses), owner
        )

    @cached_property
    def _membership(self) -> Floats:
        """A matrix with a row for each regressor, and a 1 in the column of its equation."""
        return np.eye(self.responses.shape[1])[self.owner]

    def means(self, theta: Floats) -> Floats:
        """Return the fitted values, with a column for each equation."""
        return self.regressors @ (self._membership * theta[:, None])

    def residuals(self, theta: Floats) -> Floats:
        return self.responses - self.means(theta)

    def accurate_residuals(self, theta: Floats) -> Floats:
        """Return the residuals in extended precision, which is too slow for more than a few rows.

        Cancellation would otherwise make a likelihood too noisy to maximise.
        """
        weights = np.vstack([-self._membership * theta[:, None], np.eye(self.responses.shape[1])])
        return careful_product(np.hstack([self.regressors, self.responses]), weights)

    def slopes(self, directions: Floats) -> Floats:
        """Return the means' derivatives along `directions` in theta, by row, equation and direction."""
        return np.stack([(self.regressors * member) @ directions for member in self._membership.T], axis=1)

    def from_factor(self, rows: Floats) -> "Equations":
        """Return the same equations on rows of a triangular factor of [regressors, responses]."""
        return Equations(rows[:, : len(self.owner)], rows[:, len(self.owner) :], self.owner)

    def compressed(self) -> "Equations":
        """Return the same equations on a few rows that have the data's cross-products."""
        return self.from_factor(triangular_factor([self.regressors, self.responses]))

    def stacked(self, whitener: Floats) -> tuple[Floats, Floats]:
        """Return the regressors and response of one regression whose errors are uncorrelated.

        `whitener` is W, with W W' the inverse of the error covariance.
        """
        matrix = np.vstack([self.regressors * column[self.owner] for column in whitener.T])
        return matrix, (self.responses @ whitener).ravel(order="F")

    def scores(self, residuals: Floats, whitener: Floats) -> Floats:
        """Return each row's score: its regressors times its residuals, weighted by the inverse covariance."""
        return self.regressors * (residuals @ whitener @ whitener.T)[:, self.owner]


def whitener_of(residuals: Floats, divisor: float) -> Floats:
    """Return the upper triangular W for which W W' is the inverse of E'E / divisor, for the residuals E."""
    factor = triangular_factor([residuals]) / np.sqrt(divisor)
    whitener: Floats = linalg.solve_triangular(factor, np.eye(len(factor)), check_finite=False)
    return whitener
