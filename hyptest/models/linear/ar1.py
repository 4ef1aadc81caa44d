"""The exact likelihood of a linear regression with stationary AR(1) errors, in a series or a panel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hyptest.models.batch import Batch, BatchModel
from hyptest.models.linear.ar1_batch import RHO_GRID, AutoregressiveBatch, Compressed, profile_peak
from hyptest.models.linear.ar1_steps import Spacing, Transitions
from hyptest.models.profiled import ProfiledModel, least_squares_step
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import damped_inverse_root
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.least_squares.double_double import careful_product
from hyptest.numerics.memo import LastValue
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.newton import Derivatives, SmoothObjective, newton_search


@dataclass(eq=False)
class AutoregressiveModel(ProfiledModel, BatchModel, SmoothObjective):
    """theta is the coefficients, rho, and sigma2, the variance of one period's innovation.

    For each length of step, one factor of the data beside their own lag gives the sums of squares for
    any rho. Arrays of rows "in pairs" have the rows at index 0, and the rows before them at index 1.
    """

    matrix: Floats
    response: Floats
    spacing: Spacing

    def __post_init__(self) -> None:
        self.nobs, size = self.matrix.shape
        self.shape = (size,)
        self.error_parameters = frozenset({size, size + 1})
        x, y = self.matrix, self.response
        factors = [
            triangular_factor([x[rows], y[rows], x[before], y[before]])[:count]
            for (rows, before), count in zip(self.spacing.pairs, self.spacing.counts, strict=True)
        ]
        sizes = [len(factor) for factor in factors]
        self._rows = np.stack(np.hsplit(np.vstack(factors), 2))
        self._steps = np.repeat(self.spacing.lengths, sizes)
        self._counts = np.repeat(self.spacing.counts / sizes, sizes)
        self.compressed = Compressed(self._rows, self._steps, self._counts)
        self._last: LastValue[Transitions] = LastValue()
        self._last_residuals: LastValue[Floats] = LastValue()

    def _transitions(self, theta: Floats) -> Transitions:
        return self._last.of(lambda rho: Transitions(rho[0], self._steps), theta[-2:-1])

    def _residuals(self, theta: Floats) -> Floats:
        """Of the compressed rows, in pairs."""
        return self._last_residuals.of(self._residuals_at, theta[:-2])

    def _residuals_at(self, coefficients: Floats) -> Floats:
        rows = self._rows.reshape(-1, self._rows.shape[-1])
        return careful_product(rows, np.append(-coefficients, 1.0)[:, None]).reshape(2, -1)

    def _residual_pairs(self, theta: Floats) -> Floats:
        return self.spacing.paired(self.response - self.matrix @ theta[:-2])

    def rss(self, theta: Floats) -> float:
        if not abs(theta[-2]) < 1:
            return np.nan
        innovations = self._transitions(theta).filtered(self._residuals(theta))
        return float(innovations @ innovations)

    def log_jacobian(self, theta: Floats) -> float:
        return float(self._counts @ np.log(self._transitions(theta).scale))

    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        return least_squares_step(self._transitions(theta).filtered(self._rows)) - theta[:-2]

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        return iter(RHO_GRID[:, None])

    def estimate(self, start: Floats) -> Floats:
        with np.errstate(all="ignore"):
            theta = self._only_maximum(start)
        return super().estimate(start) if theta is None else theta

    def _only_maximum(self, start: Floats) -> Floats | None:
        """None unless the profile likelihood has one peak on the grid, and the maximum is found there."""
        peak = profile_peak(self.compressed, start[-2])
        if not peak.is_single:
            return None
        rho = np.array([peak.rho])
        found = newton_search(self, Constraints.none(len(start)), self.best_for_shape(start, rho))
        return found.point if found.converged and peak.holds(found.point[-2]) else None

    def batch(self, samples: Sequence[Self], point: Floats, directions: Floats) -> Batch:
        pairs = np.array([sample.compressed.pairs for sample in samples])
        return AutoregressiveBatch(replace(self.compressed, pairs=pairs), point, directions)

    @cached_property
    def _orthonormaliser(self) -> Floats:
        return damped_inverse_root(self._rows[0, :, :-1])

    def derivatives(self, theta: Floats) -> Derivatives:
        basis, variance = np.zeros((len(theta), len(theta))), theta[-1]
        basis[:-2, :-2] = self._orthonormaliser * np.sqrt(variance)
        basis[-2, -2], basis[-1, -1] = self.nobs**-0.5, variance * self.nobs**-0.5
        return self._derivatives_along(theta, basis)

    def score(self, theta: Floats) -> Floats:
        pairs = self._rows[..., :-1], self._residuals(theta)
        total: Floats = _scores(self._transitions(theta), *pairs, theta[-1], self._counts).sum(axis=0)
        return total

    def scores(self, theta: Floats) -> Floats:
        pairs = self.spacing.paired(self.matrix), self._residual_pairs(theta)
        return _scores(self.spacing.transitions(theta[-2]), *pairs, theta[-1], 1.0)

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        return -self._derivatives_along(theta, directions).information

    def _derivatives_along(self, theta: Floats, directions: Floats) -> Derivatives:
        step, variance = self._transitions(theta), theta[-1]
        residuals = self._residuals(theta)
        pairs = np.concatenate([self._rows[..., :-1] @ directions[:-2], residuals[..., None]], axis=-1)
        filtered, slopes = step.filtered(pairs), step.slope(pairs)
        x, innovations, slope = filtered[:, :-1], filtered[:, -1], slopes[:, -1]
        of_coefficients, squares = innovations @ x / variance, innovations @ innovations / variance
        along, tilt = directions[-2:], innovations @ slope / variance
        error_scores = [self._counts @ step.log_scale_slope - tilt, (squares - self.nobs) / (2 * variance)]
        # The Hessian's blocks for the coefficients, for them with rho and sigma2, and for those two.
        crossed = np.array([slope @ x + innovations @ slopes[:, :-1], -of_coefficients]) / variance
        of_rho = self._counts @ step.log_scale_curvature
        of_rho -= (slope @ slope + innovations @ step.curvature(residuals)) / variance
        of_both, of_variance = tilt / variance, (self.nobs / 2 - squares) / variance**2
        of_errors = np.array([[of_rho, of_both], [of_both, of_variance]])
        hessian = -x.T @ x / variance + crossed.T @ along + along.T @ (crossed + of_errors @ along)
        return Derivatives(directions, of_coefficients + error_scores @ along, -hessian)

    def working_factor(self, theta: Floats) -> Floats:
        step, variance = self._transitions(theta), theta[-1]
        # The information of rho and log(sigma2), which is free of the data's units.
        of_rho, of_both = self._counts @ step.information, -self._counts @ step.log_scale_slope
        information = np.array([[of_rho, of_both], [of_both, self.nobs / 2]])
        factor = np.zeros((len(theta), len(theta)))
        factor[:-2, :-2] = np.linalg.qr(step.filtered(self._rows[..., :-1]), mode="r") / np.sqrt(variance)
        factor[-2:, -2:] = np.linalg.cholesky(information).T / [1.0, variance]
        return factor

    def errors(self, theta: Floats) -> Floats:
        innovations = self.spacing.transitions(theta[-2]).filtered(self._residual_pairs(theta))
        return self.at_variance(innovations, theta)

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        series = self.spacing.accumulated(errors[:, 0], theta[-2])
        return replace(self, response=self.matrix @ theta[:-2] + series)


def _scores(
    step: Transitions, regressors: Floats, residuals: Floats, variance: float, counts: Floats | float
) -> Floats:
    """From rows in pairs, each of which stands for `counts` observations."""
    innovations = step.filtered(residuals)
    return np.column_stack(
        [
            step.filtered(regressors) * (innovations / variance)[:, None],
            counts * step.log_scale_slope - innovations * step.slope(residuals) / variance,
            (innovations**2 / variance - counts) / (2 * variance),
        ]
    )
