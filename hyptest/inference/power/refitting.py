"""The exact power function (Andrews 1989, section 2), estimated by refitting simulated samples."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from hyptest.errors import ConvergenceError, warn
from hyptest.inference.experiment import Experiment, run_experiments
from hyptest.inference.null import Null
from hyptest.inference.power.curves import NormalCurve, Ray, Reach
from hyptest.inference.power.points import point_with
from hyptest.inference.statistics import Plan
from hyptest.numerics.arrays import Floats

# In units of the deviation at which the normal approximation has power 0.95.
GRID = np.array([0, 0.2, 0.35, 0.5, 0.65, 0.8, 1, 1.2, 1.5, 2, 3, 5, 8, 14])
# In standard errors: an inequality this slack never binds.
SLACK = 6.0


@dataclass
class SimulatedRay(Ray):
    multiples: Floats
    rates: Floats
    counts: Floats
    """The draws behind each rate."""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.extent = float(self.multiples[-1])
        self._probits = special.ndtri((self.rates * self.counts + 0.25) / (self.counts + 0.5))
        variances = (self.rates * (1 - self.rates) + 1 / self.counts) / self.counts
        # A dip at the start is the test's bias, not a loss of power.
        peak = np.array([int(self.rates[: end + 1].argmax()) for end in range(len(self.rates))])
        fall = self.rates[peak] - self.rates
        self.monotone = not ((fall > 3.5 * np.sqrt(variances + variances[peak])) & (peak > 0)).any()

    def power(self, multiple: float) -> float:
        return float(special.ndtr(np.interp(multiple, self.multiples, self._probits)))

    def reach(self, p: float) -> Reach:
        reached = self._probits >= special.ndtri(p)
        if reached.all():
            return Reach(0.0, 0.0)
        if not reached.any():
            return Reach(np.inf, np.inf, np.nan)
        first, last_short = int(reached.argmax()), int(np.flatnonzero(~reached)[-1])
        inner = self._crossing(first - 1, p) if first else (0.0, 0.0)
        outer = self._crossing(last_short, p) if last_short + 1 < len(reached) else (np.inf, np.nan)
        return Reach(inner[0], outer[0], (inner if p <= 0.5 else outer)[1])

    def _crossing(self, left: int, p: float) -> tuple[float, float]:
        """The power is close to linear on the probit scale."""
        span, level = slice(left, left + 2), special.ndtri(p)
        slope = float(np.diff(self._probits[span])[0] / np.diff(self.multiples[span])[0])
        density = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
        error = np.sqrt(p * (1 - p) / self.counts[span].min()) / density / slope
        return float(self.multiples[left] + (level - self._probits[left]) / slope), float(error)


@dataclass(frozen=True)
class RefittedCurve:
    approximation: NormalCurve
    """It places the grid, and supplies the critical value."""
    null: Null
    plan: Plan
    key: str
    scheme: str
    draws: int
    executor: Executor | None
    _rays: dict[bytes, SimulatedRay] = field(default_factory=dict)

    def extreme(self, lowest_power: bool) -> Floats:
        return self.approximation.extreme(lowest_power)

    def worst_case(self, row: int, sign: float) -> Ray:
        """The other restrictions take the values that are worst in the normal approximation."""
        space, law = self.approximation.space, self.approximation.law
        direction = sign * space.loadings @ space.loadings[row] / space.std_errors[row] ** 2
        origin = np.zeros(len(direction))
        if law.one_sided:
            direction = np.where(direction * space.sides > 0, direction, 0.0)
        elif law.inequalities:
            others = [other for other in space.kept if other != row and space.sides[other]]
            origin[others] = -SLACK * (space.sides * space.std_errors)[others]
        unit = self.approximation.worst_case(row, sign).reach(0.95).outer
        return self._simulate(origin, direction, unit, row)

    def ray(self, direction: Floats) -> Ray:
        return self._simulate(
            np.zeros(len(direction)), direction, self.approximation.ray(direction).reach(0.95).outer
        )

    def power(self, deviation: Floats) -> float:
        self.approximation.space.standardised(deviation)
        rates, _, failed = self._rates([point_with(self.null, deviation, self._null_point)])
        if failed[0]:
            warn(f"Estimation failed in {failed[0]} of {self.draws} draws, which the power leaves out.")
        return float(rates[0])

    @cached_property
    def _null_point(self) -> Floats:
        return (
            point_with(self.null, np.zeros(len(self.null.written)))
            if self.approximation.space.has_origin
            else self.null.restricted.point
        )

    def _rates(self, points: list[Floats]) -> tuple[Floats, Floats, list[int]]:
        estimation, statistic = self.null.estimation, ((self.key, self.approximation.law.one_sided),)
        experiments = [
            Experiment(estimation, self.plan, self.scheme, point, estimation.theta, statistic)
            for point in points
        ]
        tables = run_experiments(
            experiments, self.draws, self.approximation.seed, self.executor, "Simulated power"
        )
        values = np.hstack(tables)
        counts = np.sum(~np.isnan(values), axis=0).astype(float)
        rates = np.sum(values >= self.approximation.critical_value, axis=0) / np.where(counts, counts, np.nan)
        return rates, counts, (self.draws - counts).astype(int).tolist()

    def _simulate(self, origin: Floats, direction: Floats, unit: float, row: int | None = None) -> Ray:
        key = np.concatenate([origin, direction]).tobytes()
        if key not in self._rays:
            self._rays[key] = ray = self._new_ray(origin, direction, unit, row)
            if not ray.monotone:
                warn(ray.notes[0])
        return self._rays[key]

    def _new_ray(self, origin: Floats, direction: Floats, unit: float, row: int | None) -> SimulatedRay:
        points: list[Floats] = []
        for multiple in unit * GRID:
            try:
                points.append(
                    point_with(
                        self.null, origin + multiple * direction, (points or [self._null_point])[-1], row
                    )
                )
            except ConvergenceError:  # The ray has left the parameter space.
                break
        rates, counts, failed = self._rates(points) if points else (np.zeros(0), np.zeros(0), [])
        usable = int(np.argmin(np.append(counts > self.draws / 2, False)))
        if usable < 3:
            raise ConvergenceError(
                "The model could not be drawn or estimated near the null in this direction. "
                'Use method="estimated" or "approximate".'
            )
        ray = SimulatedRay(unit * GRID[:usable], rates[:usable], counts[:usable])
        notes = []
        if not ray.monotone:
            notes.append(
                f"The power is not monotone: it rises to {ray.rates.max():.2f} and then falls to {ray.rates[ray.rates.argmax() :].min():.2f} "
                "as the deviation grows, so this test can miss large deviations. Prefer the likelihood ratio test."
            )
        if lost := sum(failed[:usable]):
            notes.append(
                f"Estimation failed in {lost:,} of {usable * self.draws:,} draws, which the power leaves out."
            )
        if usable < len(GRID):
            notes.append(
                f"The simulation stops at {GRID[usable - 1]:g} times the approximate deviation for power 0.95: "
                "beyond it the model is undefined, or most fits fail."
            )
        ray.notes = tuple(notes)
        return ray
