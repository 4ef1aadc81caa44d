"""Models that are linear regressions once a few parameters are fixed."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hyptest.models.model import ErrorModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import damped_inverse_root
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.ascent import SearchResult, local_search
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.feasibility import Region

OTHER_CLIMBS = 2
ROUNDS = 60


class ProfiledModel(ErrorModel):
    """The last parameter is the error variance.

    The likelihood may have several maxima in the `shape` parameters, so starts come from a
    grid on those, with the rest solved exactly at each point.
    """

    shape: tuple[int, ...]
    ends_with_variance = True

    @abstractmethod
    def shape_grid(self, theta: Floats) -> Iterable[Floats]:
        """Values of the shape parameters that are worth trying."""

    @abstractmethod
    def rss(self, theta: Floats) -> float:
        """The residual sum of squares; NaN where the model is undefined."""

    def log_jacobian(self, theta: Floats) -> float:
        """Of the map from the observations to the errors."""
        return 0.0

    @abstractmethod
    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        """The least-squares change in the linear parameters."""

    def objective(self, theta: Floats) -> float:
        variance, rss = theta[-1], self.rss(theta)
        if not (0 < variance < np.inf and np.isfinite(rss)):
            return -np.inf
        deviance = self.nobs * np.log(2 * np.pi * variance) + rss / variance
        return float(self.log_jacobian(theta) - deviance / 2)

    def estimate(self, start: Floats) -> Floats:
        return self.polished(self.summit_from(start).point)

    def polished(self, theta: Floats) -> Floats:
        """The maximum beside theta, which must pass the optimiser's checks."""
        return maximise_locally(self, Constraints.none(len(theta)), [theta]).point

    def summit_from(self, start: Floats) -> SearchResult:
        """The highest unrestricted point found from the start's shape and the grid around it."""
        everywhere = Region.around(Constraints.none(len(start)), start, np.eye(len(start)))
        with np.errstate(all="ignore"):
            summits = self._summits(everywhere, start)
        return highest(summits) if summits else SearchResult(start, -np.inf, converged=False)

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterator[Floats]:
        for branch in branches:
            yield from (summit.point for summit in self._summits(region, branch))

    def linear_parameters(self, theta: Floats) -> list[int]:
        return [index for index in range(len(theta) - 1) if index not in self.shape]

    def best_for_shape(self, theta: Floats, shape: Floats) -> Floats:
        point, linear = theta.copy(), self.linear_parameters(theta)
        point[list(self.shape)], point[linear] = shape, 0.0
        if linear:
            point[linear] = self.linear_step(point, linear)
        point[-1] = self.rss(point) / self.nobs
        return point

    def _summits(self, region: Region, start: Floats) -> list[SearchResult]:
        """The ends of climbs from the start's own shape, and then from the best of the grid."""
        ridge, shape = _Ridge(region.constraints, region.typical, self), list(self.shape)
        own = ridge.climb_from(ridge.at_shape(start, start[shape]))
        centre = own[0].point if own and own[0].converged else start
        grid = [ridge.at_shape(start, values) for values in ridge.allowed_shapes(centre)]
        known = own + [
            SearchResult(point, ridge.objective_value(point), False) for point in grid if point is not None
        ]
        peaks = [index for index in _peaks(known, shape) if index >= len(own)][:OTHER_CLIMBS]
        return own + [summit for index in sorted(peaks) for summit in ridge.climb_from(known[index].point)]

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        return np.sqrt(theta[-1:, None])

    def at_variance(self, errors: Floats, theta: Floats) -> Floats:
        """The errors as a column with theta's variance, which a restriction may have moved."""
        scaled: Floats = errors[:, None] * np.sqrt(theta[-1] / np.mean(errors**2))
        return scaled


@dataclass(frozen=True)
class _Ridge(Region):
    """A region in which the linear parameters follow the shape (Golub and Pereyra 1973).

    In large units the likelihood is a narrow curved ridge, from which any straight step falls.
    """

    model: ProfiledModel

    def restore(self, point: Floats, root: Floats, max_steps: int = 100) -> Floats | None:
        feasible = super().restore(point, root, max_steps)
        if feasible is None:
            return None
        return max(
            feasible, self.at_shape(feasible, feasible[list(self.model.shape)]), key=self.objective_value
        )

    def objective_value(self, point: Floats | None) -> float:
        return -np.inf if point is None else self.model.objective(point)

    def climb_from(self, point: Floats | None) -> list[SearchResult]:
        """Empty where there is no point to start from."""
        if point is None or not np.isfinite(self.objective_value(point)):
            return []
        return [local_search(self.model, self, point, max_rounds=ROUNDS)]

    def at_shape(self, near: Floats, shape: Floats) -> Floats | None:
        """The best feasible point with this shape, on the same branch of the constraints as `near`."""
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
        feasible = super().restore(point, _root_of(factor, rest), 20)
        if feasible is not None and len(point) - 1 not in constraints.parameters:
            feasible[-1] = model.rss(feasible) / model.nobs
        return feasible

    def allowed_shapes(self, near: Floats) -> list[Floats]:
        """The grid, moved onto the constraints that involve nothing but the shape."""
        shape, constraints = list(self.model.shape), self.constraints
        rows = [row for row in range(len(constraints)) if constraints.select([row]).parameters <= set(shape)]
        own = Region(constraints.select(rows), self.typical[rows])
        root = np.diag(np.where(near == 0, 1.0, np.abs(near)))[:, shape]
        allowed = {}
        for values in self.model.shape_grid(near):
            point = near.copy()
            point[shape] = values
            if (moved := own.restore(point, root, 20)) is not None:
                allowed[moved[shape].tobytes()] = moved[shape]
        allowed.pop(near[shape].tobytes(), None)
        return list(allowed.values())


def highest(summits: Sequence[SearchResult]) -> SearchResult:
    """The first, unless another is clearly higher: equal maxima may differ only in signs or labels."""
    best = summits[0]
    for summit in summits:
        wins_ties = summit.converged and not best.converged
        if summit.objective_value > best.objective_value + (-1e-6 if wins_ties else 1e-6):
            best = summit
    return best


def _peaks(points: Sequence[SearchResult], shape: list[int]) -> list[int]:
    """The points that are worth a climb, highest first: along one shape parameter, the local maxima."""
    objective_values = np.array([point.objective_value for point in points])
    candidates = np.arange(len(points))
    if len(shape) == 1 and points:
        order = np.argsort([point.point[shape[0]] for point in points], kind="stable")
        # An end of the grid counts only if it is the highest point.
        padded = np.pad(objective_values[order], 1, constant_values=objective_values.max() - 1e-3)
        candidates = order[(padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:])]
    ranked = sorted(candidates.tolist(), key=lambda index: -objective_values[index])
    return [index for index in ranked if np.isfinite(objective_values[index])]


def _root_of(factor: Floats, moving: list[int]) -> Floats:
    """A root of the inverse information, when only these parameters move."""
    root = np.zeros((factor.shape[1], len(moving)))
    root[moving] = damped_inverse_root(factor[:, moving])
    return root


def least_squares_step(factor: Floats) -> Floats:
    """Regress the last column of a compressed data matrix on the others, which may be dependent."""
    if not np.isfinite(factor).all():
        return np.full(factor.shape[1] - 1, np.nan)
    root = damped_inverse_root(factor[:, :-1])
    return root @ ((factor[:, :-1] @ root).T @ factor[:, -1])
