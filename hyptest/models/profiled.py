"""Models that are linear regressions once a few parameters are fixed."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from hyptest.models.model import ErrorModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.constraints import Constraints
from hyptest.numerics.covariance import damped_inverse_root
from hyptest.numerics.feasibility import Region
from hyptest.numerics.optimiser import maximise_locally

CLIMBS = 2


class ProfiledModel(ErrorModel):
    """The last parameter is the error variance.

    The likelihood may have several maxima in the `shape` parameters, so starts come from a
    grid on those, with the rest solved exactly at each point.
    """

    shape: tuple[int, ...]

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
        if not (variance > 0 and np.isfinite(rss)):
            return -np.inf
        return float(
            self.log_jacobian(theta) - (self.nobs * np.log(2 * np.pi * variance) + rss / variance) / 2
        )

    def estimate(self, start: Floats) -> Floats:
        free = Constraints.none(len(start))
        with np.errstate(all="ignore"):
            first = self._best_for_shape(start, start[list(self.shape)])
            grid = [self._best_for_shape(start, shape) for shape in self.shape_grid(start)]
            better = [point for point in grid if self.objective(point) > self.objective(first) + 1e-6]
            return maximise_locally(self, free, self._highest([first, *better])[:1]).point

    def more_starts(self, region: Region, branches: list[Floats]) -> Iterator[Floats]:
        constraints, shape = region.constraints, list(self.shape)
        for branch in branches:
            points = []
            for values in [branch[shape], *self.shape_grid(branch)]:
                point = self._best_for_shape(branch, values)
                if not np.isfinite(self.objective(point)):
                    continue
                curved = [index for index in constraints.curved_parameters if index not in shape]
                point[curved] = branch[curved]
                if (feasible := self._restore_at_shape(region, point)) is not None:
                    points.append(feasible)
            yield from self._highest(points)[:CLIMBS]

    def _restore_at_shape(self, region: Region, point: Floats) -> Floats | None:
        rest = [index for index in range(len(point)) if index not in self.shape]
        root = np.zeros((len(point), len(rest)))
        root[rest] = damped_inverse_root(self.working_factor(point)[:, rest])
        feasible = region.restore(point, root, max_steps=20)
        if feasible is not None and len(point) - 1 not in region.constraints.parameters:
            feasible[-1] = self.rss(feasible) / self.nobs
        return feasible

    def _best_for_shape(self, theta: Floats, shape: Floats) -> Floats:
        point = theta.copy()
        point[list(self.shape)] = shape
        linear = [index for index in range(len(point) - 1) if index not in self.shape]
        point[linear] = 0.0
        if linear and np.isfinite(self.rss(point)):
            point[linear] = self.linear_step(point, linear)
        point[-1] = self.rss(point) / self.nobs
        return point

    def _highest(self, points: list[Floats]) -> list[Floats]:
        return sorted(points, key=lambda point: -self.objective(point))

    def error_factor(self, theta: Floats, fitted: Floats) -> Floats:
        return np.sqrt(theta[-1:, None])

    def at_variance(self, errors: Floats, theta: Floats) -> Floats:
        """The errors as a column with theta's variance, which a restriction may have moved."""
        scaled: Floats = errors[:, None] * np.sqrt(theta[-1] / np.mean(errors**2))
        return scaled


def least_squares_step(factor: Floats) -> Floats:
    """Regress the last column of a compressed data matrix on the others, which may be dependent."""
    if not np.isfinite(factor).all():
        return np.full(factor.shape[1] - 1, np.nan)
    root = damped_inverse_root(factor[:, :-1])
    return root @ ((factor[:, :-1] @ root).T @ factor[:, -1])
