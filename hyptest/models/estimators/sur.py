"""The likelihood of seemingly unrelated regressions, and the search for its highest maximum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.models.equations import Equations, whitener_of
from hyptest.models.estimation import SAME_MAXIMUM
from hyptest.models.estimators.profiled import TRIAL_RESTORE_STEPS
from hyptest.models.model import ErrorModel, ModelWithInformation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import moves_keeping
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.starting_values import determinant_minima

# Each start costs a full search, so only the highest are tried.
STARTS_PER_BRANCH = 2
LARGEST_SEARCH = 500
"""The most equations times coefficients for a search for other maxima, which costs the square of that."""
# A constraint binds if its slack is less than this many standard errors.
BINDING_SLACK = 1e-6


@dataclass(eq=False)
class SeeminglyUnrelated(ErrorModel, ModelWithInformation):
    """The likelihood of linear equations with correlated normal errors, whose covariance is concentrated out.

    In small samples, and far from the estimate, it can have several maxima.
    """

    equations: Equations
    is_bounded: bool = True
    """Whether the likelihood has a highest maximum. If not, every search is local."""

    is_linear = True

    def __post_init__(self) -> None:
        self.nobs = len(self.equations.responses)
        self.compressed = self.equations.compressed()

    @property
    def allows_any_errors(self) -> bool:
        """The tests do not need normal errors in large samples, so the residuals may be resampled."""
        return True

    @property
    def system(self) -> Equations:
        return self.equations

    def _compressed_residuals(self, theta: Floats) -> Floats:
        """Return a few rows that have the same cross-products as the residuals."""
        return self.compressed.accurate_residuals(theta)

    def _whitener(self, theta: Floats) -> Floats:
        """Return W, with W W' the inverse of the error covariance that is estimated at theta."""
        return whitener_of(self._compressed_residuals(theta), self.nobs)

    def objective(self, theta: Floats) -> float:
        """Return -n/2 (M log(2 pi e) + log det Sigma), with Sigma the M residuals' mean cross-products."""
        factor = triangular_factor([self._compressed_residuals(theta)]) / np.sqrt(self.nobs)
        log_determinant = 2 * np.log(np.diag(factor)).sum()
        return float(-self.nobs / 2 * (len(factor) * np.log(2 * np.pi * np.e) + log_determinant))

    def score(self, theta: Floats) -> Floats:
        residuals = self._compressed_residuals(theta)
        total: Floats = self.compressed.scores(residuals, whitener_of(residuals, self.nobs)).sum(axis=0)
        return total

    def scores(self, theta: Floats) -> Floats:
        return self.equations.scores(self.errors(theta), self._whitener(theta))

    def nuisance_scores(self, theta: Floats) -> Floats:
        """Return columns that span the scores of the elements of Sigma."""
        standard = self.errors(theta) @ self._whitener(theta)
        first, second = np.triu_indices(standard.shape[1])
        products: Floats = standard[:, first] * standard[:, second] - (first == second)
        return products

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD, where H is the log-likelihood's Hessian and D has a column for each direction.

        H is minus the expected information, plus a term because Sigma moves with the coefficients.
        """
        whitener = self._whitener(theta)
        slopes = whitener.T @ self.compressed.slopes(directions)
        moments = np.einsum("ri,rjp->ijp", self._compressed_residuals(theta) @ whitener, slopes)
        of_sigma = (moments + moments.swapaxes(0, 1)).reshape(-1, directions.shape[1])
        stacked = slopes.reshape(-1, directions.shape[1])
        hessian: Floats = of_sigma.T @ of_sigma / (2 * self.nobs) - stacked.T @ stacked
        return hessian

    def whitened(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the equations' regressors and residuals, stacked and with uncorrelated errors."""
        return replace(self.equations, responses=self.errors(theta)).stacked(self._whitener(theta))

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information."""
        return triangular_factor([self.compressed.stacked(self._whitener(theta))[0]])

    def estimate(self, start: Floats) -> Floats:
        """Return the highest maximum that is found from this start."""
        return self.highest_maximum(self.nearest_maximum(start))

    def nearest_maximum(self, start: Floats) -> Floats:
        """Return the local maximum that a search from `start` reaches."""
        return maximise_locally(self, Constraints.none(len(start)), [start]).point

    def highest_maximum(self, maximum: Floats) -> Floats:
        """Return a higher maximum than this local one if any is found, and otherwise the very same array."""
        if not self._is_searchable or self._local_search_suffices(maximum):
            return maximum
        best = self._local_maxima(maximum, np.empty((0, len(maximum))))[0]
        is_higher = self.objective(best) > self.objective(maximum) + SAME_MAXIMUM
        return self.nearest_maximum(best) if is_higher else maximum

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterator[Floats]:
        """Yield the points from which a restricted search should start.

        `branches` has a feasible point for each separate piece of the restricted set. Each is yielded, and is
        followed by the best other feasible points where a search from it might miss the highest maximum.
        """
        constraints = region.constraints
        for branch in branches:
            yield branch
            if not self._is_searchable or (constraints.is_linear and self._local_search_suffices(branch)):
                continue
            root = self.metric(branch)
            maxima = self._maxima_on_faces(constraints, branch)
            restored = [region.restore(point, root, TRIAL_RESTORE_STEPS) for point in maxima]
            feasible = [point for point in restored if point is not None]
            yield from sorted(feasible, key=self.objective, reverse=True)[:STARTS_PER_BRANCH]

    def _maxima_on_faces(self, constraints: Constraints, theta: Floats) -> Iterator[Floats]:
        """Yield approximate local maxima under the constraints, which are linearised at theta.

        Different sets of them are held as equalities: those that bind at theta, those with each inequality
        let go in turn, and the equalities alone. The points are only starting values for an exact search.
        """
        rows, values = constraints.jacobian(theta), constraints.values(theta)
        if not np.isfinite(rows).all():
            return
        rounding = BINDING_SLACK * np.linalg.norm(rows @ self.metric(theta), axis=1)
        is_equality = constraints.is_equality
        binds = is_equality | (values <= rounding)
        released = [binds & (np.arange(len(binds)) != row) for row in np.flatnonzero(binds & ~is_equality)]
        for face in dict.fromkeys(map(tuple, [binds, *released, is_equality])):
            maxima = self._local_maxima(theta, rows[np.array(face, dtype=bool)])
            feasible = [point for point in maxima if (values + rows @ (point - theta) >= -rounding).all()]
            yield from feasible[:STARTS_PER_BRANCH]

    def _local_maxima(self, theta: Floats, fixed: Floats) -> list[Floats]:
        """Return points near the local maxima, highest first, among those with the same `fixed @ theta`."""
        moves = moves_keeping(fixed, self.metric(theta))
        if not moves.size:
            return [theta]
        steps = determinant_minima(self._compressed_residuals(theta), self.compressed.slopes(moves))
        return [theta + moves @ step for step in steps]

    @property
    def _is_searchable(self) -> bool:
        """Whether the likelihood is bounded, and the system small enough for a search for other maxima."""
        size = self.equations.responses.shape[1] * len(self.equations.owner)
        return self.is_bounded and size <= LARGEST_SEARCH

    def _local_search_suffices(self, theta: Floats) -> bool:
        """Return whether a search from theta, within any convex set, must end at that set's highest point.

        The residuals' cross-products are S + D'D, where no coefficient changes S and D is linear in theta.
        Their log determinant is convex wherever the determinant is below twice that of S.
        """
        count = self.equations.responses.shape[1]
        least = np.diag(self.compressed.responses[-count:])
        actual = np.diag(triangular_factor([self._compressed_residuals(theta)]))
        return count == 1 or bool(np.prod(least / actual) ** 2 > 0.5)

    def errors(self, theta: Floats) -> Floats:
        """Return the residuals, with a column for each equation."""
        return self.equations.residuals(theta)

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the responses that theta and these errors generate."""
        return replace(
            self, equations=replace(self.equations, responses=self.equations.means(theta) + errors)
        )
