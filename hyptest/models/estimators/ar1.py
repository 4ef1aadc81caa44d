"""Linear regression with stationary AR(1) errors, in a series or a panel, by exact maximum likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from hyptest.covariances.estimator import MAXIMUM_LIKELIHOOD
from hyptest.covariances.whitened import whitened_estimator
from hyptest.data import Sample
from hyptest.data.checks import (
    checked_least_squares,
    explaining_failure,
    require_enough_observations,
    response_of,
)
from hyptest.data.sample import report_gaps
from hyptest.data.sample_notes import period_notes
from hyptest.errors import DataError
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.profiled import ProfiledModel, least_squares_step
from hyptest.models.model import Autocorrelation, Batch, BatchModel
from hyptest.models.prediction.formulas import design_predictor
from hyptest.notes import Note, Notes
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.covariance import damped_inverse_root
from hyptest.numerics.double_double import careful_product
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser.ascent import newton_search
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.objective import Derivatives, LastValue, SmoothObjective

# Evenly spaced in Fisher's z, and so densest near -1 and 1, where the likelihood changes fastest.
RHO_GRID = np.tanh(np.linspace(-3.5, 3.5, 29))


def fit_ar1(call: EstimatorCall, data: object, formula: str) -> Estimation:
    """Fit a linear regression with AR(1) errors, for `gls(errors="ar1")`."""
    sample = call.sample(data, [formula])
    (design,) = sample.designs
    namespace = namespace_of(design, "rho", "sigma2")
    require_enough_observations(sample, len(design.names) + 1)
    start = checked_least_squares(design)
    model = AutoregressiveModel(design.matrix, response_of(design), _spacing(sample))
    with explaining_failure(
        "AR(1) regression", "The errors may have a unit root: try the model in differences."
    ):
        theta = model.estimate(np.append(start, [0.0, 1.0]))
    estimator = whitened_estimator(call.choice, sample, MAXIMUM_LIKELIHOOD)
    return assemble(
        model,
        theta,
        namespace,
        sample,
        Description(
            "AR(1) maximum likelihood",
            design.response_name,
            notes=_ar1_notes(sample),
        ),
        refit=call,
        predictor=design_predictor(sample),
        loglik=model.objective(theta),
        estimator=estimator,
        uses_t=estimator.needs_t,
        coefficients=len(design.names),
    )


@dataclass(frozen=True)
class Transitions:
    """How each AR(1) error follows from the one before it, which may be several periods back.

    For each observation, scale * (error - carry * previous error) has the variance of one period's
    innovation. After s periods, carry is rho^s and scale^2 is (1 - rho^2) / (1 - carry^2). At a unit's first
    observation, carry is 0. A slope is a first derivative in rho, and a curvature a second.
    """

    rho: float | Floats
    """One value, or a column of values, each of which gives a row of `carry` and `scale`."""
    steps: Integers
    """The periods since each observation's predecessor, or 0 if it has none."""

    @cached_property
    def carry(self) -> Floats:
        """The coefficient on the previous error: rho^steps, or 0 for a unit's first observation."""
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
        """The factor that gives each observation's innovation the variance of a single period's."""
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
        """Return the Prais-Winsten transform of `pairs[0]`, whose predecessors are `pairs[1]`."""
        return _by_row(self.scale, pairs[0] - _by_row(self.carry, pairs[1]))

    def slope(self, pairs: Floats) -> Floats:
        """Return the first derivative of `filtered` in rho."""
        of_scale = _by_row(self.log_scale_slope, self.filtered(pairs))
        return of_scale - _by_row(self.scale * self.carry_slope, pairs[1])

    def curvature(self, pairs: Floats) -> Floats:
        """Return the second derivative of `filtered` in rho."""
        of_scale = _by_row(self.log_scale_slope**2 + self.log_scale_curvature, self.filtered(pairs))
        of_carry = 2 * self.log_scale_slope * self.carry_slope + self.carry_curvature
        return of_scale - _by_row(self.scale * of_carry, pairs[1])

    @property
    def information(self) -> Floats:
        """Each observation's expected information about rho."""
        return self.carry_slope**2 / (1 - self.carry**2) + 2 * self.log_scale_slope**2


@dataclass(frozen=True, eq=False)
class Spacing:
    """Where the observations stand in time. The data themselves stay in the user's order."""

    order: Integers
    """The observations' positions, sorted by unit and then by time."""
    steps: Integers
    """Along `order`, the periods since the unit's previous observation, or 0 for a unit's first."""

    @classmethod
    def unbroken(cls, nobs: int) -> "Spacing":
        """Return the spacing of one series with no gaps."""
        return cls(np.arange(nobs), np.minimum(np.arange(nobs), 1))

    @cached_property
    def lengths(self) -> Integers:
        """The distinct values of `steps`, in increasing order."""
        changes = np.append(True, self.steps[1:] != self.steps[:-1])
        lengths: Integers = np.unique(self.steps[changes])
        return lengths

    @cached_property
    def counts(self) -> Integers:
        """The number of observations with each of the `lengths`."""
        return np.array([np.count_nonzero(self.steps == length) for length in self.lengths])

    @cached_property
    def pairs(self) -> list[tuple[Integers | slice, Integers | slice]]:
        """For each length of step, the positions of its observations and of their predecessors.

        A unit's first observation has an arbitrary predecessor, which gets no weight.
        """
        places = (self.steps == length for length in self.lengths)
        return [(_compact(self.order[each]), _compact(self.order[np.roll(each, -1)])) for each in places]

    def paired(self, rows: Floats) -> Floats:
        """Return the rows at index 0, and each one's predecessor at index 1."""
        pairs = np.empty((2, *rows.shape))
        pairs[0] = rows
        for current, before in self.pairs:
            pairs[1, current] = rows[before]
        return pairs

    def transitions(self, rho: float) -> Transitions:
        """Return the transitions at rho, in the user's order of the observations."""
        steps = np.empty_like(self.steps)
        steps[self.order] = self.steps
        return Transitions(rho, steps)

    def accumulated(self, innovations: Floats, rho: float) -> Floats:
        """Return the AR(1) errors that these innovations generate."""
        step = Transitions(rho, self.steps)
        bands = np.array([step.scale, np.roll(-step.scale * step.carry, -1)])
        errors = np.empty_like(innovations)
        errors[self.order] = lapack.dtbtrs(bands, innovations[self.order], uplo="L")[0]
        return errors


@dataclass(eq=False)
class AutoregressiveModel(ProfiledModel, BatchModel, SmoothObjective):
    """The exact likelihood with AR(1) errors. theta is the coefficients, rho and the innovation variance.

    The data are compressed: for each length of step, one triangular factor of the data beside their lag gives
    the sums of squares at any rho. An array "in pairs" has rows at index 0 and their predecessors at index 1.
    """

    matrix: Floats
    response: Floats
    spacing: Spacing

    def __post_init__(self) -> None:
        """Compress the data into one triangular factor for each length of step."""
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
        """Return the transitions of the compressed rows at theta's rho."""
        return self._last.of(lambda rho: Transitions(rho[0], self._steps), theta[-2:-1])

    def _residuals(self, theta: Floats) -> Floats:
        """Return the residuals of the compressed rows in pairs, remembering the latest."""
        return self._last_residuals.of(self._residuals_at, theta[:-2])

    def _residuals_at(self, coefficients: Floats) -> Floats:
        """Compute the residuals of the compressed rows in pairs, in extended precision."""
        rows = self._rows.reshape(-1, self._rows.shape[-1])
        return careful_product(rows, np.append(-coefficients, 1.0)[:, None]).reshape(2, -1)

    def _residual_pairs(self, theta: Floats) -> Floats:
        """Return the residuals of the observations themselves, in pairs."""
        return self.spacing.paired(self.response - self.matrix @ theta[:-2])

    def rss(self, theta: Floats) -> float:
        """Return the innovations' sum of squares, or NaN unless |rho| < 1."""
        if not abs(theta[-2]) < 1:
            return np.nan
        innovations = self._transitions(theta).filtered(self._residuals(theta))
        return float(innovations @ innovations)

    def log_jacobian(self, theta: Floats) -> float:
        """Return the log determinant of the Prais-Winsten transform."""
        return float(self._counts @ np.log(self._transitions(theta).scale))

    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        """Return the change in the linear parameters that minimises the residual sum of squares."""
        return least_squares_step(self._transitions(theta).filtered(self._rows)) - theta[:-2]

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        """Yield the values of rho from which searches may start."""
        return iter(RHO_GRID[:, None])

    def estimate(self, start: Floats) -> Floats:
        """Return the maximum, by Newton's method if there is one peak and otherwise by the general search."""
        with np.errstate(all="ignore"):
            theta = self._only_maximum(start)
        return super().estimate(start) if theta is None else theta

    def _only_maximum(self, start: Floats) -> Floats | None:
        """Return the maximum by Newton's method if the likelihood has one peak in rho, and otherwise None."""
        peak = profile_peak(self.compressed, start[-2])
        if not peak.is_single:
            return None
        rho = np.array([peak.rho])
        found = newton_search(self, Constraints.none(len(start)), self.best_for_shape(start, rho))
        return found.point if found.converged and peak.holds(found.point[-2]) else None

    def batch(self, samples: Sequence[Self], point: Floats, directions: Floats) -> Batch:
        """Return the likelihoods of these drawn samples, to be maximised together."""
        pairs = np.array([sample.compressed.pairs for sample in samples])
        return AutoregressiveBatch(replace(self.compressed, pairs=pairs), point, directions)

    @cached_property
    def _orthonormaliser(self) -> Floats:
        """The matrix by which the regressors are multiplied to become orthonormal."""
        return damped_inverse_root(self._rows[0, :, :-1])

    def derivatives(self, theta: Floats) -> Derivatives:
        """Return the score and minus the Hessian, along directions of about one standard error each."""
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
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        return -self._derivatives_along(theta, directions).information

    def _derivatives_along(self, theta: Floats, directions: Floats) -> Derivatives:
        """Return the score and minus the Hessian along these directions."""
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
        """Return the triangular factor of the expected information."""
        step, variance = self._transitions(theta), theta[-1]
        # The information of rho and log(sigma2), which is free of the data's units.
        of_rho, of_both = self._counts @ step.information, -self._counts @ step.log_scale_slope
        information = np.array([[of_rho, of_both], [of_both, self.nobs / 2]])
        factor = np.zeros((len(theta), len(theta)))
        factor[:-2, :-2] = np.linalg.qr(step.filtered(self._rows[..., :-1]), mode="r") / np.sqrt(variance)
        factor[-2:, -2:] = np.linalg.cholesky(information).T / [1.0, variance]
        return factor

    def regressors(self, theta: Floats) -> Floats:
        """Return the Prais-Winsten regressors over sigma, and columns of zeros for rho and sigma2."""
        whitened = self.spacing.transitions(theta[-2]).filtered(self.spacing.paired(self.matrix))
        return np.pad(whitened / np.sqrt(theta[-1]), ((0, 0), (0, 2)))

    def standardised_residuals(self, theta: Floats) -> Floats:
        """Return the innovations over their standard deviation."""
        innovations = self.spacing.transitions(theta[-2]).filtered(self._residual_pairs(theta))
        return np.asarray(innovations / np.sqrt(theta[-1]))

    def errors(self, theta: Floats) -> Floats:
        """Return the innovations, scaled to have theta's variance."""
        innovations = self.spacing.transitions(theta[-2]).filtered(self._residual_pairs(theta))
        return self.at_variance(innovations, theta)

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the responses that theta and these errors generate."""
        series = self.spacing.accumulated(errors[:, 0], theta[-2])
        return replace(self, response=self.matrix @ theta[:-2] + series)


@dataclass(frozen=True)
class Compressed:
    """A few rows that have the cross-products of the regressors, the response and their lags."""

    pairs: Floats
    """Indexed by sample (if several), then by 0 for a row or 1 for its lag, then by row and column."""
    steps: Integers
    counts: Floats
    """The number of observations that each row stands for."""


@dataclass(frozen=True)
class Peak:
    """The highest point of each sample's profile likelihood on the grid of rho."""

    is_single: Mask
    """Whether the likelihood rises to that point and falls after it."""
    rho: Floats
    lower: Floats
    upper: Floats

    def holds(self, rho: Floats) -> Mask:
        """Return whether the peak is the only one, and rho is between the grid points on either side."""
        return self.is_single & (self.lower < rho) & (rho < self.upper)


def profile_peak(data: Compressed, start: float) -> Peak:
    """Return the peak of the likelihood in rho, with the other parameters concentrated out.

    The search is over RHO_GRID and `start`.
    """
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
    """The AR(1) likelihoods of many samples at once."""

    data: Compressed
    point: Floats
    directions: Floats

    def _at(self, z: Floats) -> tuple[Transitions, Floats, Floats, Floats]:
        """Return the transitions, the variances as a column, the lagged errors and the innovations at z."""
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
        """Return whether each sample's rho at z lies on the only peak of its likelihood."""
        return profile_peak(self.data, self.point[-2]).holds(self.point[-2] + z @ self.directions[-2])


def _by_row(weights: Floats, rows: Floats) -> Floats:
    """Multiply each row of a vector or matrix by its weight."""
    return (weights * rows.T).T


def _compact(rows: Integers) -> Integers | slice:
    """Return consecutive positions as a slice, which selects without a copy, and others as they are."""
    is_run = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    return slice(rows[0], rows[-1] + 1) if is_run else rows


def _scores(
    step: Transitions, regressors: Floats, residuals: Floats, variance: float, counts: Floats | float
) -> Floats:
    """Return the scores of rows paired with their lags. Each row stands for `counts` observations."""
    innovations = step.filtered(residuals)
    return np.column_stack(
        [
            step.filtered(regressors) * (innovations / variance)[:, None],
            counts * step.log_scale_slope - innovations * step.slope(residuals) / variance,
            (innovations**2 / variance - counts) / (2 * variance),
        ]
    )


def _spacing(sample: Sample) -> Spacing:
    """Return the observations' order and distances in time. Without a panel, they are consecutive."""
    if sample.panel is None:
        return Spacing.unbroken(sample.nobs)
    spacing = Spacing(sample.panel.order, sample.panel.steps)
    if 1 not in spacing.lengths:
        raise DataError(
            "AR(1) errors need observations in consecutive periods of one unit, and there are none. Check "
            "unit= and time=, or number the periods 1, 2, 3 and give that as time=."
        )
    return spacing


def _ar1_notes(sample: Sample) -> Notes:
    """Return notes on how the observations were put in time order, and on any gaps."""
    if (panel := sample.panel) is None:
        return report_gaps(sample, "The AR(1) likelihood")
    within = Note(f"The errors are AR(1) within each {panel.unit}, and independent from one to another.")
    return (*([within] if panel.unit else []), *period_notes(panel))
