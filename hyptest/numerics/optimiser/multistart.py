"""Local searches from many starts, to find every branch of a nonlinear set that could hold the maximum.

A search from the estimate alone stays on one side of a pole, a turning point or a gap in the domain. These
starts are spread over all sides, and the objective is a quadratic that is cheap to evaluate.
"""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.ascent import (
    SHORT_SEARCH_ROUNDS,
    SearchResult,
    is_global_maximum,
    local_search,
)
from hyptest.numerics.optimiser.constraints import NonlinearTerm
from hyptest.numerics.optimiser.feasibility import Region
from hyptest.numerics.optimiser.objective import Quadratic

# Each start costs a local search, so there are limits on each kind.
ROOTS_PER_AXIS = 3
MAX_SIGN_PATTERNS = 16
ELLIPSOID_AXES = 6
ELLIPSOID_RANDOM_DIRECTIONS = 4
RANDOM_STARTS_PER_WIDTH = 5
# Random starts are the last resort, when nothing is known of the scale on which the set lies.
RANDOM_WIDTHS = (1.0, 3.0, 10.0, 100.0)
# The ellipsoid is searched again only if a better point has shrunk it below this share of its radius.
ELLIPSOID_SHRINKAGE = 0.9
# A search from one start that takes more steps is creeping along a kink. Only the best are taken further.
STEPS_PER_START = 1000
# A root is only a start, so it need not be exact.
BISECTIONS = 14
# For a second attempt at feasibility, which is cut short since the first has failed.
RETRY_RESTORATION_STEPS = 30
# In standard errors: a start this near an earlier one would repeat its search.
SAME_START = 1e-4
# A search this near a known maximum, and no better than it by this relative margin, will end there.
SAME_BASIN = 0.1
BASIN_VALUE_MARGIN = 1e-9
# The grid along each axis is even up to this many standard errors, and geometric beyond. So a larger
# ellipsoid gets an even grid of its own, with this many points.
FINE_GRID_RADIUS = 4.0
ELLIPSOID_GRID_POINTS = 24
_STANDARD_ERRORS = np.concatenate(
    [np.arange(0.5, FINE_GRID_RADIUS, 0.5), FINE_GRID_RADIUS * 1.6 ** np.arange(14)]
)
_MAGNITUDES = 10.0 ** np.array([-200, -50, -20, *range(-12, 13), 20, 50])


def multistart_search(quadratic: Quadratic, region: Region, best_only: bool = False) -> list[SearchResult]:
    """Maximise the quadratic locally from many starts, and return the distinct results, best first.

    With `best_only`, the search ends as soon as a result is proved to be the global maximum.
    """
    search = _Multistart(quadratic, region)
    for start in search.starts():
        result = search.search_from(start)
        if best_only and result and is_global_maximum(quadratic, region, result):
            return [result]
    return search.results


class _Multistart:
    """The state of a multistart search. A start gives values to the parameters in nonlinear terms."""

    def __init__(self, quadratic: Quadratic, region: Region) -> None:
        self.quadratic, self.region = quadratic, region
        self.curved = region.constraints.curved_parameters
        self.estimate = quadratic.centre[self.curved]
        self.std_errors = unit_rows(quadratic.root[self.curved])[1]
        self.rng = np.random.default_rng(0)
        self.results: list[SearchResult] = []
        self.visited: list[Floats] = []
        constraints = region.constraints
        self.flat = Region.around(
            constraints.select(constraints.linear_rows), quadratic.centre, quadratic.root
        )

    def starts(self) -> Iterator[Floats]:
        """Yield the starting values. Later ones depend on the results found from earlier ones."""
        yield self.estimate
        yield from self.sign_changes()
        yield from self.roots_along_axes(_STANDARD_ERRORS, _MAGNITUDES)
        if not any(result.converged for result in self.results):
            yield from self.random_starts()
        # Anything better lies inside the ellipsoid through the best point so far.
        searched = np.inf
        while self.results and (radius := self._best_distance()) < ELLIPSOID_SHRINKAGE * searched:
            searched = radius
            if radius > FINE_GRID_RADIUS:
                yield from self.roots_along_axes(np.linspace(0, radius, ELLIPSOID_GRID_POINTS), np.empty(0))
            yield from self.on_ellipsoid(radius)

    def _best_distance(self) -> float:
        """Return the distance from the estimate to the best point so far, in standard errors."""
        return float(np.sqrt(-2 * self.results[0].objective_value))

    def feasible_from(self, values: Floats) -> Floats | None:
        """Return a feasible point near a start, or None if none is reached."""
        root = self.quadratic.root
        start = self.flat.restore(self.quadratic.with_coordinates(self.curved, values), root)
        if start is None:
            return None
        point = self.region.restore(start, root)
        if point is None and not self.results and root.shape[0] == root.shape[1]:
            # Strong correlation can steer every shortest step past a small set.
            uncorrelated = np.diag(np.abs(start) + unit_rows(root)[1])
            point = self.region.restore(start, uncorrelated, max_steps=RETRY_RESTORATION_STEPS)
        return point

    def search_from(self, values: Floats) -> SearchResult | None:
        """Search from a start and record the result. Return None if it fails or repeats an earlier one."""
        point = self.feasible_from(values)
        if point is None or any(self._same(point, seen) for seen in self.visited):
            return None
        budget = self.region.budget
        last_step = budget.spent + STEPS_PER_START
        result = local_search(
            self.quadratic,
            self.region,
            point,
            max_rounds=SHORT_SEARCH_ROUNDS,
            give_up=lambda current: budget.spent > last_step or self._approaches_known_maximum(current),
        )
        self.visited += [point, result.point]
        if not self._approaches_known_maximum(result):
            self.results = sorted([*self.results, result], key=lambda found: -found.objective_value)
        return result

    def _approaches_known_maximum(self, current: SearchResult) -> bool:
        """Return whether a local search is plainly on its way to a maximum that is already known."""
        standardised = self.quadratic.standardised
        return any(
            old.converged
            and current.objective_value
            <= old.objective_value + BASIN_VALUE_MARGIN * (1 - old.objective_value)
            and np.linalg.norm(standardised(current.point) - standardised(old.point)) < SAME_BASIN
            for old in self.results
        )

    def _same(self, first: Floats, second: Floats) -> bool:
        """Return whether two points are so close that searches from them would be the same."""
        return bool((np.abs(first - second)[self.curved] < SAME_START * self.std_errors).all())

    def roots_along_axes(self, steps: Floats, magnitudes: Floats) -> Iterator[Floats]:
        """Yield starts at which a constraint is zero and only one parameter differs from its estimate.

        Roots are sought between grid points: the estimate +/- `steps` standard errors, and +/- `magnitudes`.
        """
        constraints = self.region.constraints
        for row, curve in constraints.curves.items():
            for index in curve.function.indices:
                position = self.curved.index(index)
                moved = self.estimate[position] + self.std_errors[position] * np.r_[0, steps, -steps]
                grid = np.unique(np.r_[moved, magnitudes, -magnitudes])
                for root in self._axis_roots(curve, constraints.linear.bounds[row], position, grid):
                    values = self.estimate.copy()
                    values[position] = root
                    yield values

    def _axis_roots(self, curve: NonlinearTerm, bound: float, position: int, grid: Floats) -> Iterator[float]:
        """Yield the roots of `curve == bound` nearest the estimate, as one parameter moves along `grid`."""
        point, estimate = self.quadratic.centre.copy(), self.estimate[position]

        def value(coordinate: float) -> float:
            point[self.curved[position]] = coordinate
            return curve.sign * curve.function.value(point) - bound

        signs = np.sign([value(coordinate) for coordinate in grid])
        brackets = np.flatnonzero(signs[:-1] * signs[1:] <= 0)
        gaps = np.minimum(np.abs(grid[brackets] - estimate), np.abs(grid[brackets + 1] - estimate))
        for bracket in brackets[np.argsort(gaps, kind="stable")][: ROOTS_PER_AXIS + 1]:
            low, high = grid[bracket], grid[bracket + 1]
            at_ends = max(abs(value(low)), abs(value(high)))
            for _ in range(BISECTIONS):
                middle = _midpoint(low, high)
                low, high = (middle, high) if np.sign(value(middle)) == signs[bracket] else (low, middle)
            if abs(value(low)) <= at_ends:  # Otherwise the sign changed at a pole.
                yield low

    def sign_changes(self) -> Iterator[Floats]:
        """Yield the estimate with some signs reversed, the least significant parameters first."""
        order = np.argsort(-np.abs(self.estimate) / self.std_errors, kind="stable")
        for pattern in islice(product([1.0, -1.0], repeat=len(order)), 1, MAX_SIGN_PATTERNS):
            signs = np.empty(len(order))
            signs[order] = pattern
            yield signs * self.estimate

    def on_ellipsoid(self, radius: float) -> Iterator[Floats]:
        """Yield starts that lie `radius` standard errors from the estimate, in several directions."""
        spread = np.linalg.qr(self.quadratic.root[self.curved].T).R.T
        size = spread.shape[1]
        random = unit_rows(self.rng.standard_normal((min(size - 1, ELLIPSOID_RANDOM_DIRECTIONS), size)))[0]
        for direction in [*np.eye(size)[:ELLIPSOID_AXES], *random]:
            yield self.estimate + radius * spread @ direction
            yield self.estimate - radius * spread @ direction

    def random_starts(self) -> Iterator[Floats]:
        """Yield random starts on several scales, around the estimate and around zero."""
        size = len(self.curved)
        for width in RANDOM_WIDTHS:
            for _ in range(RANDOM_STARTS_PER_WIDTH):
                yield self.estimate * self.rng.standard_normal(size) / width
                yield self.estimate + width * self.std_errors * self.rng.standard_normal(size)
                yield width * self.rng.uniform(-1, 1, size)
                yield self.rng.uniform(0, 1, size) * width


def _midpoint(low: float, high: float) -> float:
    """Return the middle of an interval: the geometric mean if it excludes zero, as it may be very wide."""
    if low * high > 0:
        return float(np.sign(low) * np.sqrt(abs(low)) * np.sqrt(abs(high)))
    return (low + high) / 2
