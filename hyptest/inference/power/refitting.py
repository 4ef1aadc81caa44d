"""The exact power function (Andrews 1989, section 2), estimated by refitting simulated samples."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest.errors import ConvergenceError, warn
from hyptest.inference.plan import Plan
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.points import hardest_ray, point_with
from hyptest.inference.power.rays import Ray, SimulatedRay
from hyptest.inference.resampling.experiment import Experiment, run_experiments
from hyptest.inference.statistics.statistic import Statistic
from hyptest.numerics.arrays import Floats

# In units of the deviation at which the normal approximation has power 1 - alpha.
GRID = np.array([0, 0.2, 0.35, 0.5, 0.65, 0.8, 1, 1.2, 1.5, 2, 3, 5, 8, 14])


@dataclass(frozen=True)
class RefittedCurve:
    approximation: NormalCurve
    """It places the grid, and supplies the critical value."""
    plan: Plan
    statistic: Statistic
    scheme: str
    draws: int
    executor: Executor | None
    rays: dict[bytes, SimulatedRay] = field(default_factory=dict)
    """Those simulated so far."""

    def worst_case(self, row: int, sign: float) -> Ray:
        """The other restrictions take the values that are worst in the normal approximation."""
        normal = self.approximation
        start = hardest_ray(normal.space, row, sign, normal.law.one_sided)[0]
        return self._ray(start, normal.hardest_direction(row, sign), normal.worst_case(row, sign), row)

    def ray(self, direction: Floats) -> Ray:
        normal = self.approximation
        return self._ray(normal.space.origin, direction, normal.ray(direction), None)

    def power(self, deviation: Floats) -> float:
        space = self.approximation.space
        space.standardised(space.change_to(deviation))
        (rate,), (count,) = self._rates([point_with(self.plan.null.as_written, deviation, self._null_point)])
        if count <= self.draws / 2:
            raise ConvergenceError(
                "Most samples at this deviation could not be drawn or estimated. Try a smaller deviation, "
                'or method="estimated".'
            )
        if lost := self.draws - int(count):
            warn(f"Estimation failed in {lost:,} of {self.draws:,} draws, which the power leaves out.")
        return float(rate)

    @cached_property
    def _null_point(self) -> Floats:
        return point_with(self.plan.null.as_written, self.approximation.space.origin)

    def _ray(self, start: Floats, direction: Floats, guide: Ray, row: int | None) -> Ray:
        key = np.concatenate([start, direction]).tobytes()
        if key not in self.rays:
            multiples = GRID * guide.reach(1 - self.approximation.alpha).outer
            points = self._points(start + np.outer(multiples, direction), row)
            self.rays[key] = ray = self._simulated(multiples, points, self._where(direction, row))
            if not ray.monotone:
                warn(ray.notes[0])
        return self.rays[key]

    def _where(self, direction: Floats, row: int | None) -> str:
        if row is None:
            return f"In the direction ({', '.join(f'{value:.3g}' for value in direction)})"
        return self.approximation.space.side_name(row, direction[row])

    def _points(self, deviations: Floats, row: int | None) -> list[Floats]:
        """As far as the ray stays in the parameter space."""
        points = [self._null_point]
        for deviation in deviations:
            try:
                points.append(point_with(self.plan.null.as_written, deviation, points[-1], row))
            except ConvergenceError:
                break
        return points[1:]

    def _simulated(self, multiples: Floats, points: list[Floats], where: str) -> SimulatedRay:
        rates, counts = self._rates(points) if points else (np.zeros(0), np.zeros(0))
        usable = int(np.argmin(np.append(counts > self.draws / 2, False)))
        if usable < 3:
            raise ConvergenceError(
                "The model could not be drawn or estimated near the null in this direction. "
                'Use method="estimated" or "approximate".'
            )
        return SimulatedRay(
            multiples[:usable], rates[:usable], counts[:usable], self.draws, usable < len(multiples), where
        )

    def _rates(self, points: list[Floats]) -> tuple[Floats, Floats]:
        """The rejection rate at each point, and the number of draws that gave a statistic."""
        normal, fitted = self.approximation, self.plan.null.estimation.theta
        experiments = [
            Experiment(self.plan, self.scheme, point, fitted, (self.statistic,), normal.law.one_sided)
            for point in points
        ]
        values = np.hstack(
            run_experiments(experiments, self.draws, normal.seed, _if_open(self.executor), "Simulated power")
        )
        counts = np.sum(~np.isnan(values), axis=0).astype(float)
        return np.sum(values >= normal.critical_value, axis=0) / np.maximum(counts, 1), counts


def _if_open(executor: Executor | None) -> Executor | None:
    """A direction may be asked for after the user's `with` block. The draws are the same without it."""
    try:
        if executor is not None:
            executor.submit(int).result()
    except RuntimeError:
        return None
    return executor
