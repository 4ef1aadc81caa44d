"""Linear regression with a random effect for each unit (error components), by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from hyptest.covariances.dependence import Clusters
from hyptest.covariances.estimator import MAXIMUM_LIKELIHOOD
from hyptest.covariances.whitened import Blocks, whitened_estimator
from hyptest.data.checks import (
    checked_least_squares,
    explaining_failure,
    require_enough_observations,
    response_of,
)
from hyptest.errors import DataError
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.profiled import TRIAL_RESTORE_STEPS
from hyptest.models.model import ErrorModel, ModelWithInformation
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.notes import Note, Notes, author_note, caveat
from hyptest.numerics.arrays import Floats, Integers, Mask
from hyptest.numerics.covariance import moves_keeping, unit_rows
from hyptest.numerics.double_double import careful_product
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser import Optimum, maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region, binding_rows
from hyptest.numerics.projection import Polyhedron

# Variation within units below this share of a column's length is rounding error from the demeaning.
NO_VARIATION = 1e-12
# The usual rule of thumb for when tests that rest on the number of groups reject too often.
FEW_UNITS = 30
# The grid of the unit variance over sigma2: zero, and then even steps in its logarithm.
RATIO_GRID = np.append(0.0, np.exp(np.arange(-7.0, 24.0, 0.75)))
# Bounds the memory of the regressions that are solved at once.
ELEMENTS_PER_BATCH = 1_000_000
# A unit variance below this share of sigma2 is on the boundary, up to rounding.
AT_ZERO = 1e-10


def fit_random_effects(call: EstimatorCall, data: object, formula: str) -> Estimation:
    """Fit a linear regression with random effects, for `gls(errors="components")`."""
    sample = call.sample(data, [formula])
    assert sample.panel is not None
    (design,) = sample.designs
    namespace = namespace_of(design, "sigma2_unit", "sigma2")
    require_enough_observations(sample, len(design.names) + 1)
    start = checked_least_squares(design)
    panel = UnitGroups(sample.panel.units)
    _check_units(panel)
    units = Blocks(panel.units, str(sample.panel.unit), "the random effect")
    estimator = whitened_estimator(call.choice, sample, MAXIMUM_LIKELIHOOD, units)
    model = ErrorComponentsModel(design.matrix, response_of(design), panel)
    _check_variation(model, design.response_name)
    with explaining_failure("random-effects regression", "Check that the response varies within units."):
        theta = model.estimate(np.append(start, [0.0, 1.0]))
    notes = _notes(panel, call.unit, theta, estimator.is_robust)
    estimation = assemble(
        model,
        theta,
        namespace,
        sample,
        Description("random-effects maximum likelihood", design.response_name, notes=notes),
        refit=call,
        loglik=model.objective(theta),
        estimator=estimator,
        uses_t=estimator.needs_t,
        coefficients=len(design.names),
        predictor=design_predictor(sample),
        random_effects=True,
    )
    if not estimator.is_robust:  # A stack must still allow for the correlation within each unit.
        assert estimation.observations is not None
        observations = replace(estimation.observations, dependence=Clusters((panel.units,), (units.name,)))
        estimation = replace(estimation, observations=observations)
    return ComponentsEstimation(**{part.name: getattr(estimation, part.name) for part in fields(Estimation)})


class ComponentsEstimation(Estimation):
    """A random-effects fit, whose restricted estimates keep the unit variance from being negative."""

    def restrict(self, constraints: Constraints) -> Optimum:
        """Return the restricted maximum, adding sigma2_unit >= 0 if the constraints involve that variance."""
        if len(self.theta) - 2 not in self.with_maintained(constraints).parameters:
            return super().restrict(constraints)
        bound = Polyhedron(np.eye(len(self.theta))[[-2]], np.zeros(1), np.zeros(1, dtype=bool))
        return super().restrict(constraints + Constraints(bound))


@dataclass(frozen=True)
class Strata:
    """A panel split into uncorrelated parts, each of which has a single error variance.

    The first stratum is the deviations from unit means. Each of the others is the means of the units of one
    size. A stratum's rows are a triangular factor of [X, y], with the same cross-products as the data.
    """

    rows: Floats
    of_row: Integers
    """The stratum to which each row belongs."""
    counts: Floats
    """The number of independent errors in each stratum."""
    loadings: Floats
    """A stratum's variance is its row of these, times (unit variance, sigma2)."""

    def residuals(self, coefficients: Floats) -> Floats:
        """Return the residuals of the compressed rows, in extended precision."""
        return careful_product(self.rows, np.append(-coefficients, 1.0)[:, None])[:, 0]

    def profile_peaks(self, coefficients: Floats, moves: Floats) -> list[Floats]:
        """Return theta at each local maximum of the likelihood on RATIO_GRID.

        The coefficients may differ from those given only along the columns of `moves`.
        """
        columns = np.column_stack([self.rows[:, :-1] @ moves, self.residuals(coefficients)])
        relative = 1 + RATIO_GRID[:, None] * self.loadings[:, 0]
        deviations = np.sqrt(relative)[:, self.of_row, None]
        batches = np.array_split(deviations, 1 + len(RATIO_GRID) * columns.size // ELEMENTS_PER_BATCH)
        factors = np.concatenate([np.linalg.qr(columns / batch, mode="r") for batch in batches])
        nobs = self.counts.sum()
        variances = factors[:, -1, -1] ** 2 / nobs
        heights = np.r_[-np.inf, -nobs * np.log(variances) - np.log(relative) @ self.counts, -np.inf]
        peaks = []
        for index in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])):
            step = np.linalg.solve(factors[index, :-1, :-1], factors[index, :-1, -1])
            variance = variances[index]
            peaks.append(np.append(coefficients + moves @ step, [RATIO_GRID[index] * variance, variance]))
        return peaks


@dataclass(frozen=True)
class UnitGroups:
    """The observations of a panel, grouped by unit."""

    units: Integers
    """Each observation's unit, from 0 to N - 1."""

    @cached_property
    def sizes(self) -> Integers:
        """The number of observations in each unit."""
        return np.bincount(self.units)

    @property
    def count(self) -> int:
        return len(self.sizes)

    def means(self, values: Floats) -> Floats:
        """Return each unit's mean of a vector, or of each column of a matrix."""
        if values.ndim == 2:
            return np.column_stack([self.means(column) for column in values.T])
        return np.bincount(self.units, values) / self.sizes

    def strata(self, columns: Floats) -> Strata:
        """Split the columns [X, y] into their variation within and between units."""
        means = self.means(columns)
        sizes, counts = np.unique(self.sizes, return_counts=True)
        by_size = np.split(means[np.argsort(self.sizes, kind="stable")], np.cumsum(counts)[:-1])
        factors = [triangular_factor([columns - means[self.units]])]
        for size, group in zip(sizes, by_size, strict=True):
            factors.append(np.sqrt(size) * triangular_factor([group])[: len(group)])
        return Strata(
            np.vstack(factors),
            np.repeat(np.arange(len(factors)), [len(factor) for factor in factors]),
            np.append(len(columns) - self.count, counts).astype(float),
            np.column_stack([np.append(0, sizes), np.ones(len(factors))]),
        )


@dataclass(eq=False)
class ErrorComponentsModel(ErrorModel, ModelWithInformation):
    """The likelihood with random effects. theta is the coefficients, the unit variance and sigma2.

    The unit variance cannot be negative, and the maximum is often at zero. Below zero the objective goes on
    as a parabola that never rises above its value at zero, and at zero a score that points outwards counts as
    nil. A search that knows of no bound thus ends on the boundary, and converges.
    """

    matrix: Floats
    response: Floats
    panel: UnitGroups

    ends_with_variance = True

    def __post_init__(self) -> None:
        self.nobs, size = self.matrix.shape
        self.error_parameters = self.variance_parameters = frozenset({size, size + 1})
        if self.panel.count <= size + 2:  # The outer product of the units' scores is singular.
            self.informations = ("expected", "hessian")
        self.strata = self.panel.strata(np.column_stack([self.matrix, self.response]))
        pooled_variance = triangular_factor([self.strata.rows])[-1, -1] ** 2 / self.nobs
        self._curvature = float(np.sum((self.panel.sizes / pooled_variance) ** 2) / 2)

    @property
    def allows_any_errors(self) -> bool:
        return True

    def _variances(self, theta: Floats) -> Floats:
        """Return the error variance of each stratum."""
        variances: Floats = self.strata.loadings @ np.array([max(theta[-2], 0.0), theta[-1]])
        return variances

    def _standardised(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the standardised residuals of the compressed rows, and their standard deviations.

        Also return the derivatives of each stratum's log variance in the two variance parameters.
        """
        variances = self._variances(theta)
        deviations = np.sqrt(variances)[self.strata.of_row]
        slopes = self.strata.loadings / variances[:, None]
        return self.strata.residuals(theta[:-2]) / deviations, deviations, slopes

    def objective(self, theta: Floats) -> float:
        """Return the log-likelihood, continued as a parabola where the unit variance is negative."""
        if not (np.isfinite(theta).all() and theta[-1] > 0):
            return -np.inf
        errors = self._standardised(theta)[0]
        value = -(self.strata.counts @ np.log(2 * np.pi * self._variances(theta)) + errors @ errors) / 2
        if theta[-2] < 0:
            value += theta[-2] * (self.score(theta)[-2] + self._curvature * theta[-2] / 2)
        return float(value)

    def score(self, theta: Floats) -> Floats:
        strata, (errors, deviations, slopes) = self.strata, self._standardised(theta)
        of_variances = (errors**2 @ slopes[strata.of_row] - strata.counts @ slopes) / 2
        if _is_on_boundary(theta):
            of_variances[0] = max(of_variances[0], 0.0) - self._curvature * min(theta[-2], 0.0)
        return np.append(errors / deviations @ strata.rows[:, :-1], of_variances)

    def scores(self, theta: Floats) -> Floats:
        """Return terms that add up, within each unit, to that unit's score. They are not independent."""
        panel, variance = self.panel, theta[-1]
        sizes = panel.sizes[panel.units]
        between = variance + sizes * max(theta[-2], 0.0)
        weighted = self._filtered(self.response - self.matrix @ theta[:-2], theta, -1) / variance
        of_unit = (sizes * panel.means(weighted)[panel.units] ** 2 - 1 / between) / 2
        of_variance = (weighted**2 - ((sizes - 1) / variance + 1 / between) / sizes) / 2
        of_coefficients = self.regressors(theta)[:, :-2] * self.standardised_residuals(theta)[:, None]
        return np.column_stack([of_coefficients, of_unit, of_variance])

    def _opg_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the outer product of the units' scores."""
        return triangular_factor([self.panel.means(self.scores(theta)) * self.panel.sizes[:, None]])

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        strata, (errors, deviations, slopes) = self.strata, self._standardised(theta)
        outside = np.zeros(directions.shape[1])
        if _is_on_boundary(theta):
            slopes[:, 0], outside = 0.0, np.sqrt(self._curvature) * directions[-2]
        of_logs = slopes @ directions[-2:]
        of_means = strata.rows[:, :-1] @ directions[:-2] / deviations[:, None]
        moves = of_means + errors[:, None] * of_logs[strata.of_row]
        hessian: Floats = of_logs.T * strata.counts @ of_logs / 2 - moves.T @ moves
        return hessian - np.outer(outside, outside)

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information."""
        variances = self._variances(theta)
        regressors = self.strata.rows[:, :-1] / np.sqrt(variances)[self.strata.of_row, None]
        slopes = self.strata.loadings * (np.sqrt(self.strata.counts / 2) / variances)[:, None]
        factor = np.zeros((len(theta), len(theta)))
        factor[:-2, :-2], factor[-2:, -2:] = triangular_factor([regressors]), triangular_factor([slopes])
        return factor

    def estimate(self, start: Floats) -> Floats:
        """Return the highest of the maxima near the peaks on the grid, with an exact 0 on the boundary."""
        size = len(start) - 2
        peaks = self.strata.profile_peaks(start[:-2], np.eye(size))
        theta = maximise_locally(self, Constraints.none(len(start)), peaks).point.copy()
        if _is_on_boundary(theta):
            theta[-2] = 0.0
        return theta

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterator[Floats]:
        """Yield the peaks in the variance ratio that satisfy the constraints.

        Where the within and between estimates disagree, there can be two maxima (Breusch 1987).
        """
        for branch in branches:
            restored = [
                region.restore(peak, self.metric(peak), TRIAL_RESTORE_STEPS)
                for peak in self._peaks_on_faces(region.constraints, branch)
            ]
            starts = [point for point in restored if point is not None]
            yield from starts
            if all(self.objective(point) < self.objective(branch) for point in starts):
                yield branch

    def _peaks_on_faces(self, constraints: Constraints, theta: Floats) -> list[Floats]:
        """Return the likelihood's peaks with the constraints that bind at theta held as equalities.

        If letting the inequalities go gives several peaks, return those too.
        """
        root = self.metric(np.append(theta[:-1], abs(theta[-1])))
        rows, moves = np.nan_to_num(constraints.jacobian(theta)), triangular_factor([root[:-2].T]).T

        def peaks(held: Mask) -> list[Floats]:
            fixed = rows[held & ~rows[:, -2:].any(axis=1), :-2]
            return self.strata.profile_peaks(theta[:-2], moves_keeping(fixed, moves))

        binds = constraints.is_equality | binding_rows(constraints, theta, root)
        released = peaks(constraints.is_equality) if (binds != constraints.is_equality).any() else []
        return peaks(binds) + (released if len(released) > 1 else [])

    def _filtered(self, values: Floats, theta: Floats, power: float) -> Floats:
        """Return the values times a power of the matrix (error covariance / sigma2)."""
        panel = self.panel
        stretch = (1 + panel.sizes * max(theta[-2], 0.0) / theta[-1]) ** power
        filtered: Floats = values + ((stretch - 1) * panel.means(values))[panel.units]
        return filtered

    def regressors(self, theta: Floats) -> Floats:
        """Return the quasi-demeaned regressors over sigma, and columns of zeros for the two variances."""
        whitened = np.column_stack([self._filtered(column, theta, -0.5) for column in self.matrix.T])
        return np.pad(whitened / np.sqrt(theta[-1]), ((0, 0), (0, 2)))

    def standardised_residuals(self, theta: Floats) -> Floats:
        """Return the quasi-demeaned residuals over sigma."""
        return np.asarray(self.errors(theta)[:, 0] / np.sqrt(theta[-1]))

    def errors(self, theta: Floats) -> Floats:
        """Return the quasi-demeaned residuals, which are uncorrelated and have variance sigma2."""
        return self._filtered(self.response - self.matrix @ theta[:-2], theta, -0.5)[:, None]

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        """Return the square root of theta's sigma2, as a 1 x 1 matrix."""
        return np.sqrt(theta[-1:, None])

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the responses that theta and these errors generate."""
        return replace(self, response=self.matrix @ theta[:-2] + self._filtered(errors[:, 0], theta, 0.5))


def _check_units(panel: UnitGroups) -> None:
    """Raise an error unless there are several units, and some unit has several observations."""
    if panel.count == 1:
        raise DataError("All rows are in one unit. Give unit= a column that varies, such as the firm.")
    if panel.sizes.max() == 1:
        raise DataError(
            "Every unit has one observation, so the unit effects cannot be separated from the other errors. "
            "Give unit= a column whose values repeat, or use ols."
        )


def _check_variation(model: ErrorComponentsModel, response: str) -> None:
    """Raise an error unless residuals are left both within and between units, one kind for each variance."""
    strata = model.strata
    within = unit_rows(strata.rows.T)[0].T[strata.of_row == 0]
    rank = np.linalg.matrix_rank(within[:, :-1], NO_VARIATION)
    if np.linalg.matrix_rank(within, NO_VARIATION) == rank:
        raise DataError(
            f"Within units, {response} is constant or is fitted perfectly, so sigma2 is zero and the "
            "likelihood has no maximum. Use ols on one row for each unit, or use fewer regressors."
        )
    if model.matrix.shape[1] - rank >= model.panel.count:
        raise DataError(
            "The regressors fit every unit's mean, as dummies for the units do, so there is no random "
            "effect to estimate. Remove regressors that are constant within units, or use ols."
        )


def _notes(panel: UnitGroups, unit: object, theta: Floats, is_robust: bool) -> Notes:
    """Return notes on the units, on an estimate at the boundary, and on how to test for no unit effects."""
    fewest, most = panel.sizes.min(), panel.sizes.max()
    rows = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    name = f" ({unit})" if isinstance(unit, str) else ""
    notes = [Note(f"Random effects for {panel.count:,} units{name}, with {rows} observations each.")]
    if theta[-2] == 0:
        notes.append(
            Note(
                "The unit variance is estimated at zero, its lower bound, so the coefficients are those of "
                "pooled least squares, and the estimate of sigma2_unit is not normally distributed."
            )
        )
    if panel.count < FEW_UNITS and not is_robust:  # A robust covariance has warnings of its own.
        fact = f"With only {panel.count} units, tests of effects that vary mainly between units"
        notes.append(caveat(f"{fact} tend to reject too often.", "Use bootstrap=999."))
    advice = (
        'To test for no unit effects, write "sigma2_unit <= 0". A variance cannot be negative, so the '
        'chi-square p-value of "sigma2_unit = 0" is twice too large.'
    )
    return (*notes, author_note(advice))


def _is_on_boundary(theta: Floats) -> bool:
    """Return whether the unit variance is zero or below, up to rounding."""
    return bool(theta[-2] <= AT_ZERO * theta[-1])
