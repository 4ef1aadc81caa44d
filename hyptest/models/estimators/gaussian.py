"""The likelihood of a regression with independent normal errors, which `nls` and `boxcox` share."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from hyptest.models.estimators.profiled import ProfiledModel, least_squares_step
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser.objective import LastValue

# Residuals below this share of the terms of the fit have lost four digits to cancellation.
CANCELLATION = 1e-4
# A mean of the residuals below this share of their spread is the error of the search.
NEGLIGIBLE_MEAN = 1e-9
# The share of the terms of the fit that rounding can leave in a residual.
TERM_ROUNDING = 1e-14
# A combination of slopes that is this close to 1 for every observation is a constant, up to rounding.
CONSTANT_ERROR = 1e-9
# A parameter that contributes less to that constant is no part of it.
LEAST_CONSTANT_SHARE = 1e-4


class GaussianRegression(ProfiledModel):
    """A regression whose residuals are any smooth function of the parameters. theta ends with sigma2.

    In the three abstract methods, `values` is theta without sigma2.
    """

    @abstractmethod
    def residuals_at(self, values: Floats) -> Floats:
        """Return each observation's residual."""

    @abstractmethod
    def slopes_at(self, values: Floats) -> Floats:
        """Return minus the Jacobian of the residuals, which in an ordinary regression is that of the mean."""

    @abstractmethod
    def curvature_at(self, values: Floats, weights: Floats) -> Floats:
        """Return the derivatives of `slopes_at`, summed over the observations with these weights."""

    @cached_property
    def _last(self) -> tuple[LastValue[Floats], LastValue[Floats]]:
        """The caches of the latest residuals and slopes."""
        return LastValue(), LastValue()

    def residuals(self, theta: Floats) -> Floats:
        """Return the residuals at theta, remembering the latest."""
        return self._last[0].of(self.residuals_at, theta[:-1])

    def slopes(self, theta: Floats) -> Floats:
        """Return minus the residuals' Jacobian at theta, remembering the latest."""
        return self._last[1].of(self.slopes_at, theta[:-1])

    def rss(self, theta: Floats) -> float:
        """Return the residual sum of squares."""
        residuals = self.residuals(theta)
        return float(residuals @ residuals)

    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        """Return the change in the linear parameters that minimises the residual sum of squares."""
        columns, residuals = self.slopes(theta)[:, linear], self.residuals(theta)
        step = least_squares_step(triangular_factor([columns, residuals]))
        term_size = np.linalg.norm(np.abs(columns) @ np.abs(step))
        if np.linalg.norm(residuals - columns @ step) < CANCELLATION * term_size:
            # The terms nearly cancel, so solve again for what rounding left over.
            moved = theta.copy()
            moved[linear] += step
            step = step + least_squares_step(triangular_factor([columns, self.residuals(moved)]))
        return step

    def scores(self, theta: Floats) -> Floats:
        residuals, variance = self.residuals(theta), self.variance(theta)
        of_variance = (residuals**2 / variance - 1) / (2 * theta[-1])
        return np.column_stack([self.slopes(theta) * (residuals / variance)[:, None], of_variance])

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        residuals, variance = self.residuals(theta), self.variance(theta)
        moves, stretches = directions[:-1], directions[-1] / theta[-1]
        slopes = self.slopes(theta) @ moves
        of_mean = (
            moves.T @ self.curvature_at(theta[:-1], self._centred_residuals(theta)) @ moves
            - slopes.T @ slopes
        )
        cross = np.outer(residuals @ slopes, stretches)
        of_variance = (self.nobs / 2 - residuals @ residuals / variance) * np.outer(stretches, stretches)
        hessian: Floats = (of_mean - cross - cross.T) / variance + of_variance
        return hessian

    def _centred_residuals(self, theta: Floats) -> Floats:
        """Return the residuals, less their mean if it is only rounding, which the Hessian would magnify."""
        residuals = self.residuals(theta)
        negligible = NEGLIGIBLE_MEAN * residuals.std() + TERM_ROUNDING * self._term_sizes(theta).mean()
        return residuals - residuals.mean() if abs(residuals.mean()) < negligible else residuals

    def _term_sizes(self, theta: Floats) -> Floats:
        """Return the total size of the terms in each fitted value, on which its rounding error depends."""
        return np.abs(self.slopes(theta)) @ np.abs(theta[:-1])

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information."""
        return self.factor_of(self.slopes(theta), theta)

    def factor_of(self, slopes: Floats, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information of a regression with these slopes."""
        factor = np.zeros((slopes.shape[1] + 1,) * 2)
        factor[:-1, :-1] = triangular_factor([slopes]) / np.sqrt(self.variance(theta))
        factor[-1, -1] = np.sqrt(self.nobs / 2) / theta[-1]
        return factor

    def regressors(self, theta: Floats) -> Floats | None:
        """Return the slopes over sigma, with zeros for sigma2, or None without an expected information."""
        if "expected" not in self.informations:
            return None
        return np.column_stack([self.slopes(theta) / np.sqrt(self.variance(theta)), np.zeros(self.nobs)])

    def standardised_residuals(self, theta: Floats) -> Floats | None:
        """Return the residuals over sigma, or None if the model has no `regressors`."""
        if "expected" not in self.informations:
            return None
        return np.asarray(self.residuals(theta) / np.sqrt(self.variance(theta)))

    def errors(self, theta: Floats) -> Floats:
        """Return the residuals as a column, scaled to have theta's variance."""
        return self.at_variance(self.residuals(theta), theta)

    def rounding_share(self, theta: Floats) -> float:
        """Return the share of the residuals that could be rounding in the last digit of the fitted terms."""
        rounding = np.linalg.norm(np.spacing(self._term_sizes(theta)))
        return float(rounding / np.linalg.norm(self.residuals(theta)))

    def is_perfect(self, theta: Floats) -> bool:
        """Return whether the residuals are no larger than the rounding error in the fitted terms."""
        rounding = TERM_ROUNDING * np.linalg.norm(self._term_sizes(theta))
        return bool(np.linalg.norm(self.residuals(theta)) <= rounding < np.inf)

    def constant_terms(self, theta: Floats) -> frozenset[int]:
        """Return the parameters that together shift all observations alike: an intercept, or dummies."""
        slopes = self.slopes(theta)
        weights = least_squares_step(triangular_factor([slopes, np.ones(self.nobs)]))
        if not np.allclose(slopes @ weights, 1.0, rtol=0, atol=CONSTANT_ERROR):
            return frozenset()
        return frozenset(np.flatnonzero(np.abs(slopes * weights).max(axis=0) > LEAST_CONSTANT_SHARE).tolist())
