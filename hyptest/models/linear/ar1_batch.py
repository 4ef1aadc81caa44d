"""The AR(1) likelihood at many values of rho at once, for one sample or for many."""

from dataclasses import dataclass

import numpy as np

from hyptest.models.batch import Batch
from hyptest.models.linear.ar1_steps import Transitions
from hyptest.numerics.arrays import Floats, Integers, Mask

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
