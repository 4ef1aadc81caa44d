"""Models that are linear regressions once a few parameters are fixed, and the search for their maximum.

Those few are the shape parameters. Exchanging or reflecting them may leave the fit unchanged, as with the two
rates in a sum of exponentials. That is a relabelling. A branch is a separate piece of the restricted set.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hyptest.models.estimation import SAME_MAXIMUM
from hyptest.models.model import ErrorModel, ModelWithInformation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import damped_inverse_root
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.ascent import SearchResult, local_search
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.starting_values import compare_distances, rearrangements

# How many searches start from the best points of the grid, besides the one from the start's own shape.
GRID_STARTS = 2
# The rounds of each such search. They only find starts for the final search, so they need not converge.
ROUNDS = 60
# The most Newton steps that may move one of many trial points onto the constraints.
TRIAL_RESTORE_STEPS = 20
# An end of the grid counts as a maximum only if its log-likelihood is this close to the highest.
GRID_END_MARGIN = 1e-3
# Each relabelling exchanges a few terms, so several may be needed to put them all in order.
MOST_RELABELLINGS = 20


class ProfiledModel(ErrorModel, ModelWithInformation):
    """A model with normal errors that is a linear regression given its `shape` parameters, such as rho.

    The last parameter is the error variance. The likelihood may have several maxima in the shape, so starts
    come from a grid on it, with the other parameters solved exactly at each point.
    """

    shape: tuple[int, ...]
    """The positions in theta of the parameters that enter nonlinearly."""
    ends_with_variance = True

    @abstractmethod
    def shape_grid(self, theta: Floats) -> Iterable[Floats]:
        """Return values of the shape parameters that are worth trying as starts."""

    @abstractmethod
    def rss(self, theta: Floats) -> float:
        """Return the residual sum of squares, or NaN where the model is undefined."""

    def log_jacobian(self, theta: Floats) -> float:
        """Return the log determinant of the Jacobian of the map from the responses to the errors."""
        return 0.0

    @abstractmethod
    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        """Return the change in the `linear` parameters that minimises the residual sum of squares."""

    @property
    def allows_any_errors(self) -> bool:
        return True

    @property
    def divisor(self) -> int:
        """The number by which the residual sum of squares is divided to estimate the last parameter."""
        return self.nobs

    def variance(self, theta: Floats) -> float:
        """Return the variance in the likelihood, whose maximum is at RSS / n whatever the divisor."""
        return np.float64(theta[-1] * (self.divisor / self.nobs))

    def tie_margin(self, theta: Floats) -> float:
        """Return how close a log-likelihood must be to theta's to count as equal to it."""
        return SAME_MAXIMUM

    def objective(self, theta: Floats) -> float:
        """Return log Jacobian - n/2 log(2 pi variance) - RSS / (2 variance)."""
        variance, rss = self.variance(theta), self.rss(theta)
        if not (0 < variance < np.inf and np.isfinite(rss)):
            return -np.inf
        deviance = self.nobs * np.log(2 * np.pi * variance) + rss / variance
        return float(self.log_jacobian(theta) - deviance / 2)

    def estimate(self, start: Floats) -> Floats:
        """Return the highest maximum that the grid leads to, in the relabelling nearest to `start`."""
        return self.confirmed_maximum(self.labelled_like(start, self.search_from(start).point))

    def confirmed_maximum(self, theta: Floats) -> Floats:
        """Return the maximum beside theta, or raise an error if it fails the optimiser's checks."""
        return maximise_locally(self, Constraints.none(len(theta)), [theta]).point

    def search_from(self, start: Floats) -> SearchResult:
        """Return the best result of unrestricted searches from the start's shape and the grid around it."""
        everywhere = Region.around(Constraints.none(len(start)), start, np.eye(len(start)))
        with np.errstate(all="ignore"):
            results = self._local_maxima(everywhere, start)
            return self.highest(results, start) if results else SearchResult(start, -np.inf, converged=False)

    def highest(self, results: Sequence[SearchResult], start: Floats) -> SearchResult:
        """Return the highest result. Of ties, such as relabellings, take the nearest to `start`."""
        top = max(results, key=lambda result: result.objective_value)
        if not np.isfinite(top.objective_value):
            return top
        lowest = top.objective_value - self.tie_margin(top.point)
        tied = [result for result in results if result.objective_value >= lowest]
        best, *rivals = [result for result in tied if result.converged] or tied
        for rival in rivals:
            if self._is_nearer(rival.point, best.point, start):
                best = rival
        return best

    def equivalents(self, theta: Floats, towards: Floats | None = None) -> Iterator[Floats]:
        """Yield the points that fit as well as theta, with its shape parameters exchanged or reflected.

        With `towards`, yield only those that are no farther from that point than theta is.
        """
        shape, height, margin = list(self.shape), self.objective(theta), self.tie_margin(theta)
        for values in rearrangements(theta[shape]):
            if towards is None or compare_distances(values, theta[shape], towards[shape]) >= 0:
                point = self.best_for_shape(theta, values)
                point[-1] = theta[-1]
                if abs(self.objective(point) - height) <= margin:
                    yield point

    def relabellings(self, theta: Floats) -> list[Floats]:
        """Return the points that fit as well as theta, with the shape parameters rearranged."""
        return list(self.equivalents(theta))

    def labelled_like(
        self, target: Floats, theta: Floats, allows: Callable[[Floats], bool] | None = None
    ) -> Floats:
        """Return the equivalent of theta that is nearest to the target, among those that `allows` accepts."""
        with np.errstate(all="ignore"):
            for _ in range(MOST_RELABELLINGS):
                for point in self.equivalents(theta, towards=target):
                    if self._is_nearer(point, theta, target) and (allows is None or allows(point)):
                        theta = point
                        break
                else:
                    break
        return theta

    def _is_nearer(self, point: Floats, rival: Floats, target: Floats) -> bool:
        """Return whether `point` is nearer to the target than `rival` is.

        The shape decides if it can, since start values for the other parameters are often arbitrary.
        """
        shape = list(self.shape)
        by_shape = compare_distances(point[shape], rival[shape], target[shape])
        return (by_shape or compare_distances(point[:-1], rival[:-1], target[:-1])) > 0

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterator[Floats]:
        """Yield the local maxima in the region that the grid leads to, from a point on each branch."""
        for branch in branches:
            for result in self._local_maxima(region, branch):
                yield self.labelled_like(branch, result.point, allows=partial(_holds, region))

    def linear_parameters(self, theta: Floats) -> list[int]:
        """Return the positions of the parameters that are neither shape nor variance."""
        return [index for index in range(len(theta) - 1) if index not in self.shape]

    def best_for_shape(self, theta: Floats, shape: Floats) -> Floats:
        """Return the theta with this shape whose other parameters are the least squares solution."""
        point, linear = theta.copy(), self.linear_parameters(theta)
        point[list(self.shape)], point[linear] = shape, 0.0
        if linear:
            point[linear] = self.linear_step(point, linear)
        point[-1] = self.rss(point) / self.divisor
        return point

    def _local_maxima(self, region: Region, start: Floats) -> list[SearchResult]:
        """Return the results of searches from the start's own shape, and then from the best grid points."""
        profiled, shape = _ProfiledRegion(region.constraints, region.typical, self), list(self.shape)
        own = profiled.maximise_from(profiled.at_shape(start, start[shape]))
        centre = own[0].point if own and own[0].converged else start
        grid = [profiled.at_shape(start, values) for values in profiled.allowed_shapes(centre)]
        known = own + [
            SearchResult(point, profiled.objective_value(point), False) for point in grid if point is not None
        ]
        best = [index for index in _grid_maxima(known, shape) if index >= len(own)][:GRID_STARTS]
        return own + [found for index in sorted(best) for found in profiled.maximise_from(known[index].point)]

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        """Return the errors' standard deviation at theta, as a 1 x 1 matrix."""
        return np.sqrt(theta[-1:, None])

    def at_variance(self, errors: Floats, theta: Floats) -> Floats:
        """Return the errors as a column, scaled to theta's variance, which a restriction may have moved."""
        scaled: Floats = errors[:, None] * np.sqrt(theta[-1] / np.mean(errors**2))
        return scaled


@dataclass(frozen=True)
class _ProfiledRegion(Region):
    """A feasible region in which the linear parameters follow the shape (Golub and Pereyra 1973).

    When the data are in large units the likelihood is high only near a curve, which any straight step leaves.
    """

    model: ProfiledModel

    def restore(self, point: Floats, root: Floats, max_steps: int = 100) -> Floats | None:
        """Return a nearby feasible point or None, solving its linear parameters again if that fits better."""
        feasible = super().restore(point, root, max_steps)
        if feasible is None:
            return None
        return max(
            feasible, self.at_shape(feasible, feasible[list(self.model.shape)]), key=self.objective_value
        )

    def objective_value(self, point: Floats | None) -> float:
        """Return the log-likelihood at a point, or -inf for None."""
        return -np.inf if point is None else self.model.objective(point)

    def maximise_from(self, point: Floats | None) -> list[SearchResult]:
        """Return a list with the result of a local search, or an empty one if the start is unusable."""
        if point is None or not np.isfinite(self.objective_value(point)):
            return []
        return [local_search(self.model, self, point, max_rounds=ROUNDS)]

    def at_shape(self, near: Floats, shape: Floats) -> Floats | None:
        """Return the best feasible point with this shape, on the same branch of the constraints as `near`."""
        model, constraints = self.model, self.constraints
        point = model.best_for_shape(near, shape)
        if not np.isfinite(point).all():
            return None
        if constraints.parameters <= set(model.shape):
            return point
        # The columns used below are the same wherever the linear parameters are, and known at zero.
        origin = point.copy()
        origin[model.linear_parameters(point)] = 0.0
        factor = model.working_factor(origin)
        if not np.isfinite(factor).all():
            return None
        rest = [index for index in range(len(point)) if index not in model.shape]
        if curved := [index for index in rest if index in constraints.curved_parameters]:
            others = [index for index in rest if index not in curved]
            loss = factor[:, curved] @ (point[curved] - near[curved])
            point[others] += least_squares_step(np.column_stack([factor[:, others], loss]))
            point[curved] = near[curved]
        feasible = super().restore(point, _root_of(factor, rest), TRIAL_RESTORE_STEPS)
        if feasible is not None and len(point) - 1 not in constraints.parameters:
            feasible[-1] = model.rss(feasible) / model.divisor
        return feasible

    def allowed_shapes(self, near: Floats) -> list[Floats]:
        """Return the grid of shapes, moved onto the constraints that involve nothing but the shape."""
        shape, constraints = list(self.model.shape), self.constraints
        rows = [row for row in range(len(constraints)) if constraints.select([row]).parameters <= set(shape)]
        own = Region(constraints.select(rows), self.typical[rows])
        root = np.diag(np.where(near == 0, 1.0, np.abs(near)))[:, shape]
        allowed = {}
        for values in self.model.shape_grid(near):
            point = near.copy()
            point[shape] = values
            if (moved := own.restore(point, root, TRIAL_RESTORE_STEPS)) is not None:
                allowed[moved[shape].tobytes()] = moved[shape]
        allowed.pop(near[shape].tobytes(), None)
        return list(allowed.values())


def _holds(region: Region, point: Floats) -> bool:
    """Return whether the point satisfies the constraints as it stands, up to its last digits."""
    return region.restore(point, np.diag(np.abs(point)), max_steps=1) is not None


def _grid_maxima(points: Sequence[SearchResult], shape: list[int]) -> list[int]:
    """Return the indices of the points that are worth a search, highest first.

    With a single shape parameter, only the local maxima along it count.
    """
    objective_values = np.array([point.objective_value for point in points])
    candidates = np.arange(len(points))
    if len(shape) == 1 and points:
        order = np.argsort([point.point[shape[0]] for point in points], kind="stable")
        padded = np.pad(objective_values[order], 1, constant_values=objective_values.max() - GRID_END_MARGIN)
        candidates = order[(padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:])]
    ranked = sorted(candidates.tolist(), key=lambda index: -objective_values[index])
    return [index for index in ranked if np.isfinite(objective_values[index])]


def _root_of(factor: Floats, moving: list[int]) -> Floats:
    """Return a root of the inverse information when only the parameters in `moving` can change."""
    root = np.zeros((factor.shape[1], len(moving)))
    root[moving] = damped_inverse_root(factor[:, moving])
    return root


def least_squares_step(factor: Floats) -> Floats:
    """Return the coefficients of a matrix's last column on its others, which may be collinear."""
    if not np.isfinite(factor).all():
        return np.full(factor.shape[1] - 1, np.nan)
    root = damped_inverse_root(factor[:, :-1])
    return root @ ((factor[:, :-1] @ root).T @ factor[:, -1])
