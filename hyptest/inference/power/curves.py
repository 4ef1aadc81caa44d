"""Power in the normal approximation, where the estimates' covariance stays fixed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference.laws import Law
from hyptest.inference.power.deviations import Deviations
from hyptest.numerics.arrays import Floats
from hyptest.numerics.batch import BatchDistances
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.noncentral import exceedance, power_at, power_constant, shift_for

DRAWS = 100_000


@dataclass(frozen=True)
class Reach:
    """How far along a ray the power reaches some level (Andrews 2.1 and 2.2)."""

    inner: float
    """The power is lower at every nearer point."""
    outer: float
    """The power is at least as high at every farther point."""
    error: float = 0.0
    """The simulation standard error."""

    def summary(self, p: float) -> float:
        """Low power is a claim about nearer points, and high power about farther ones."""
        return self.inner if p <= 0.5 else self.outer


class Ray(ABC):
    """The power at multiples of one deviation."""

    monotone = True
    extent = np.inf
    """The largest multiple at which the power is known."""
    notes: tuple[str, ...] = ()

    @abstractmethod
    def power(self, multiple: float) -> float: ...

    @abstractmethod
    def reach(self, p: float) -> Reach: ...


@dataclass
class ExactRay(Ray):
    """`forward` maps a length in standard errors to the power, and `backward` inverts it."""

    length: float
    forward: Callable[[float], float]
    backward: Callable[[float], float]

    def power(self, multiple: float) -> float:
        return self.forward(multiple * self.length)

    def reach(self, p: float) -> Reach:
        multiple = self.backward(p) / self.length
        return Reach(multiple, multiple)


@dataclass
class DrawnRay(Ray):
    """Chi-bar-square power. Every point uses the same draws, so the curve is smooth."""

    curve: "NormalCurve"
    z: Floats

    def power(self, multiple: float) -> float:
        return self.curve.rejection_rate(multiple * self.z)

    def reach(self, p: float) -> Reach:
        from scipy.optimize import brentq

        # The acceptance region is convex, so the power crosses p once.
        far = (np.sqrt(self.curve.critical_value) + 2) / np.sqrt(self.curve.noncentrality(self.z))
        while self.power(far) < p:
            far *= 2
        if self.power(0.0) >= p:
            return Reach(0.0, 0.0)
        multiple = brentq(lambda trial: self.power(trial) - p, 0.0, far, xtol=1e-5 * far)
        slope = (self.power(1.05 * multiple) - self.power(0.95 * multiple)) / (0.1 * multiple)
        return Reach(multiple, multiple, float(np.sqrt(p * (1 - p) / DRAWS) / slope) if slope > 0 else np.inf)


@dataclass(frozen=True)
class NormalCurve:
    """Andrews (3.3) and (3.5), and their counterparts for inequalities."""

    space: Deviations
    law: Law
    alpha: float
    seed: int = 0

    @cached_property
    def critical_value(self) -> float:
        return self.law.isf(self.alpha)

    def with_df(self, df: float | None) -> "NormalCurve":
        return replace(self, law=self.law.with_df(df))

    def worst_case(self, row: int, sign: float) -> Ray:
        """One restriction's deviation, whatever the others are."""
        length, df = 1 / self.space.std_errors[row], self.law.df
        if not self.law.inequalities:
            return self._noncentral(length)
        # The statistic is never below this restriction's squared t ratio.
        threshold, both = np.sqrt(self.critical_value), not self.space.sides[row]
        return ExactRay(
            length,
            lambda shift: exceedance(threshold, shift, df, both),
            lambda p: shift_for(threshold, p, df, both),
        )

    def ray(self, direction: Floats) -> Ray:
        z = self.space.standardised(direction)
        if not self.law.inequalities:
            return self._noncentral(float(np.linalg.norm(z)))
        if self.noncentrality(z) <= 1e-12 * (z @ z):
            raise ArgumentError(
                "The test does not gain power in this direction, which does not lead into its alternative. "
                "A deviation is the left side minus the right side: check the signs."
            )
        if len(self.space.kept) == 1:
            (row,) = self.space.kept
            single = self.worst_case(row, self.space.sides[row])
            assert isinstance(single, ExactRay)
            return replace(single, length=float(np.linalg.norm(z)))
        return DrawnRay(self, z)

    def power(self, deviation: Floats) -> float:
        z = self.space.standardised(deviation)
        if not self.law.inequalities:
            return self._noncentral(1.0).power(float(np.linalg.norm(z)))
        if len(self.space.kept) == 1:
            (row,) = self.space.kept
            side = self.space.sides[row]
            return self.worst_case(row, side).power(side * deviation[row])
        return self.rejection_rate(z)

    def _noncentral(self, length: float) -> Ray:
        q, alpha, df = self.law.equalities, self.alpha, self.law.df
        return ExactRay(
            length, lambda shift: power_at(q, alpha, shift, df), lambda p: power_constant(q, alpha, p, df)
        )

    def _statistic(self, points: Floats) -> Floats:
        sides = self.space.sides[self.space.kept]
        towards_slack = np.where(sides == 0, 1.0, sides if self.law.one_sided else -sides)
        rows = self.space.loadings[self.space.kept] * towards_slack[:, None]
        distances = BatchDistances.of(points @ rows.T, rows, int(np.sum(sides == 0)))
        return distances.one_sided() if self.law.one_sided else distances.to_set()

    def noncentrality(self, z: Floats) -> float:
        return float(self._statistic(z[None])[0])

    @cached_property
    def _draws(self) -> tuple[Floats, Floats]:
        """Antithetic normal points, and the critical value times each one's variance estimate."""
        rng, df = np.random.default_rng(self.seed), self.law.df
        half = rng.standard_normal((DRAWS // 2, self.space.loadings.shape[1]))
        ratios = np.ones(DRAWS) if df is None else rng.chisquare(df, DRAWS) / df
        return np.vstack([half, -half]), self.critical_value * ratios

    def rejection_rate(self, z: Floats) -> float:
        points, thresholds = self._draws
        return float(np.mean(self._statistic(points + z) >= thresholds))

    def extreme(self, lowest_power: bool) -> Floats:
        """The direction with the least or the most noncentrality per unit of length.

        For inequalities it is sought where each one deviates to the side that the test looks for.
        """
        space = self.space
        if not self.law.inequalities:
            return space.principal(lowest_power)

        from scipy.optimize import minimize

        space.standardised(np.zeros(len(space.names)))
        rows, sides = space.loadings[space.kept], space.sides[space.kept]
        walls = unit_rows(rows * sides[:, None])[0][sides != 0]

        def log_ratio(z: Floats) -> float:
            ratio = np.log(self.noncentrality(z) + 1e-300) - np.log(np.sum((rows @ z) ** 2) + 1e-300)
            return float(ratio if lowest_power else -ratio)

        corners = np.linalg.pinv(unit_rows(rows)[0]).T * np.where(sides == 0, 1.0, sides)[:, None]
        axes = np.linalg.svd(rows, full_matrices=False)[2][[0, -1]]
        conditions = [
            {"type": "ineq", "fun": lambda z: walls @ z},
            {"type": "eq", "fun": lambda z: z @ z - 1},
        ]
        starts = unit_rows(np.vstack([corners, corners.sum(axis=0), axes, -axes]))[0]
        ends = [
            minimize(log_ratio, start, method="SLSQP", constraints=conditions, tol=1e-10).x
            for start in starts
        ]
        inside = [z for z in [*ends, *starts] if (walls @ z >= -1e-7).all() and 0.5 < z @ z < 2]
        direction: Floats = space.loadings @ min(inside, key=log_ratio)
        return np.where(np.abs(direction) > 1e-6 * space.std_errors, direction, 0.0)
