"""How an AR(1) error follows from the one before it, which may be several periods back or not exist."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from hyptest.models.estimators.profiled import ProfiledModel, least_squares_step
from hyptest.models.model import Autocorrelation, Batch, BatchModel
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.covariance import damped_inverse_root
from hyptest.numerics.double_double import careful_product
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser.ascent import Derivatives, SmoothObjective, newton_search
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.objective import LastValue


@dataclass(frozen=True)
class Transitions:
    """For each row, scale * (error - carry * the error before) has the variance of one period's innovation.

    After s periods, carry is rho^s and scale^2 is (1 - rho^2) / (1 - carry^2). At a unit's first row, carry
    is 0. Slopes and curvatures are derivatives in rho.
    """

    rho: float | Floats
    """A column of values gives a row of `carry` and `scale` for each."""
    steps: Integers

    @cached_property
    def carry(self) -> Floats:
        return np.where(self.steps > 0, self.rho**self.steps, 0.0)

    @cached_property
    def carry_slope(self) -> Floats:
        slope: Floats = self.steps * self.rho ** np.maximum(self.steps - 1, 0)
        return slope

    @cached_property
    def carry_curvature(self) -> Floats:
        curvature: Floats = self.steps * (self.steps - 1.0) * self.rho ** np.maximum(self.steps - 2, 0)
        return curvature

    @cached_property
    def scale(self) -> Floats:
        return np.sqrt((1 - self.rho * self.rho) / (1 - self.carry**2))

    @cached_property
    def log_scale_slope(self) -> Floats:
        return self.carry * self.carry_slope / (1 - self.carry**2) - self.rho / (1 - self.rho * self.rho)

    @cached_property
    def log_scale_curvature(self) -> Floats:
        carry, rho = self.carry, self.rho
        of_slope = self.carry_slope**2 * (1 + carry**2) / (1 - carry**2) ** 2
        return of_slope + carry * self.carry_curvature / (1 - carry**2) - (1 + rho**2) / (1 - rho**2) ** 2

    def filtered(self, pairs: Floats) -> Floats:
        """The Prais-Winsten transform of rows, at index 0, given the rows before them, at index 1."""
        return _by_row(self.scale, pairs[0] - _by_row(self.carry, pairs[1]))

    def slope(self, pairs: Floats) -> Floats:
        of_scale = _by_row(self.log_scale_slope, self.filtered(pairs))
        return of_scale - _by_row(self.scale * self.carry_slope, pairs[1])

    def curvature(self, pairs: Floats) -> Floats:
        of_scale = _by_row(self.log_scale_slope**2 + self.log_scale_curvature, self.filtered(pairs))
        of_carry = 2 * self.log_scale_slope * self.carry_slope + self.carry_curvature
        return of_scale - _by_row(self.scale * of_carry, pairs[1])

    @property
    def information(self) -> Floats:
        """Each row's expected information about rho."""
        return self.carry_slope**2 / (1 - self.carry**2) + 2 * self.log_scale_slope**2


def _by_row(weights: Floats, rows: Floats) -> Floats:
    return (weights * rows.T).T


@dataclass(frozen=True, eq=False)
class Spacing:
    """Where the rows stand in time. They stay in the user's order."""

    order: Integers
    """The rows sorted by unit, and then by time."""
    steps: Integers
    """Along `order`, the periods since the unit's previous row; 0 for a unit's first."""

    @classmethod
    def unbroken(cls, nobs: int) -> "Spacing":
        return cls(np.arange(nobs), np.minimum(np.arange(nobs), 1))

    @cached_property
    def lengths(self) -> Integers:
        changes = np.append(True, self.steps[1:] != self.steps[:-1])
        lengths: Integers = np.unique(self.steps[changes])
        return lengths

    @cached_property
    def counts(self) -> Integers:
        return np.array([np.count_nonzero(self.steps == length) for length in self.lengths])

    @cached_property
    def pairs(self) -> list[tuple[Integers | slice, Integers | slice]]:
        """For each length of step, its rows and those before them. A first row's partner has no weight."""
        places = (self.steps == length for length in self.lengths)
        return [(_compact(self.order[each]), _compact(self.order[np.roll(each, -1)])) for each in places]

    def paired(self, rows: Floats) -> Floats:
        pairs = np.empty((2, *rows.shape))
        pairs[0] = rows
        for current, before in self.pairs:
            pairs[1, current] = rows[before]
        return pairs

    def transitions(self, rho: float) -> Transitions:
        steps = np.empty_like(self.steps)
        steps[self.order] = self.steps
        return Transitions(rho, steps)

    def accumulated(self, innovations: Floats, rho: float) -> Floats:
        """The errors that have these innovations."""
        step = Transitions(rho, self.steps)
        bands = np.array([step.scale, np.roll(-step.scale * step.carry, -1)])
        errors = np.empty_like(innovations)
        errors[self.order] = lapack.dtbtrs(bands, innovations[self.order], uplo="L")[0]
        return errors


def _compact(rows: Integers) -> Integers | slice:
    """Consecutive rows as a slice, which selects them with no copy."""
    is_run = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    return slice(rows[0], rows[-1] + 1) if is_run else rows


# MERGED: The exact likelihood of a linear regression with stationary AR(1) errors, in a series or a panel.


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

    @property
    def autocorrelation(self) -> Autocorrelation:
        return Autocorrelation(self.shape[0], self.matrix)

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


# MERGED: The AR(1) likelihood at many values of rho at once, for one sample or for many.

# Even in Fisher's z, and so densest near -1 and 1, where the likelihood changes fastest.
RHO_GRID = np.tanh(np.linspace(-3.5, 3.5, 29))


@dataclass(frozen=True)
class Compressed:
    """A few rows with the sums of squares of the regressors and the response, beside their lags."""

    pairs: Floats
    """By sample if there are several; then the rows and those before them; then by row and column."""
    steps: Integers
    counts: Floats
    """The number of observations that each row stands for."""


@dataclass(frozen=True)
class Peak:
    """The highest point of each sample's profile likelihood on the grid of rho."""

    is_single: Mask
    rho: Floats
    lower: Floats
    upper: Floats

    def holds(self, rho: Floats) -> Mask:
        return self.is_single & (self.lower < rho) & (rho < self.upper)


def profile_peak(data: Compressed, start: float) -> Peak:
    grid = np.union1d(RHO_GRID, [start])
    step = Transitions(grid[:, None], data.steps)
    rows, before = data.pairs[..., :1, :, :], data.pairs[..., 1:, :, :]
    filtered = step.scale[..., None] * (rows - step.carry[..., None] * before)
    root_rss = np.abs(np.asarray(np.linalg.qr(filtered, mode="r"))[..., -1, -1])
    profile = np.log(step.scale) @ data.counts - data.counts.sum() * np.log(root_rss)
    slopes = np.diff(profile) / np.diff(grid)
    top = np.clip(profile.argmax(axis=-1), 1, len(grid) - 2)
    is_single = np.where(np.arange(len(grid) - 1) < top[..., None], slopes > 0, slopes < 0).all(axis=-1)
    # The top of the parabola through the three highest points.
    rise, fall = (np.take_along_axis(slopes, at[..., None], axis=-1)[..., 0] for at in (top - 1, top))
    lower, upper = grid[top - 1], grid[top + 1]
    rho = (lower + grid[top]) / 2 + rise / (rise - fall) * (upper - lower) / 2
    return Peak(is_single, rho, lower, upper)


@dataclass(frozen=True)
class AutoregressiveBatch(Batch):
    data: Compressed
    point: Floats
    directions: Floats

    def _at(self, z: Floats) -> tuple[Transitions, Floats, Floats, Floats]:
        """The transitions, the variance as a column, and the errors before and innovations of each row."""
        theta = self.point + z @ self.directions.T
        step, pairs = Transitions(theta[:, -2:-1], self.data.steps), self.data.pairs
        means = np.einsum("npik,nk->npi", pairs[..., :-1], theta[:, :-2])
        errors, before = (pairs[..., -1] - means).swapaxes(0, 1)
        return step, theta[:, -1:], before, step.scale * (errors - step.carry * before)

    def objective(self, z: Floats) -> Floats:
        step, variance, _, innovations = self._at(z)
        of_scale = np.log(step.scale) - np.log(2 * np.pi * variance) / 2
        total: Floats = of_scale @ self.data.counts - (innovations**2 / variance).sum(axis=1) / 2
        return total

    def score_and_information(self, z: Floats) -> tuple[Floats, Floats]:
        step, variance, before, innovations = self._at(z)
        counts, log_slope = self.data.counts, step.log_scale_slope
        rows, rows_before = (self.data.pairs[..., :-1] @ self.directions[:-2]).swapaxes(0, 1)
        regressors = step.scale[..., None] * (rows - step.carry[..., None] * rows_before)
        slope = log_slope * innovations - step.scale * step.carry_slope * before
        of_rho = (counts * log_slope - innovations * slope / variance).sum(axis=1)
        of_log_variance = (innovations**2 / variance - counts).sum(axis=1) / 2

        # How z moves rho and log(sigma2), and the information of those two.
        moves = self.directions[-2:] / np.hstack([np.ones_like(variance), variance])[..., None]
        of_errors = np.full((len(z), 2, 2), counts.sum() / 2)
        of_errors[:, 0, 0] = step.information @ counts
        of_errors[:, 0, 1] = of_errors[:, 1, 0] = -log_slope @ counts

        score = np.einsum("ni,nik->nk", innovations / variance, regressors)
        score += np.einsum("jn,njk->nk", [of_rho, of_log_variance], moves)
        information = regressors.swapaxes(1, 2) @ regressors / variance[..., None]
        return score, information + moves.swapaxes(1, 2) @ of_errors @ moves

    def is_highest(self, z: Floats) -> Mask:
        return profile_peak(self.data, self.point[-2]).holds(self.point[-2] + z @ self.directions[-2])
