"""The power of a test for first-order autocorrelation, whose deviation is a correlation."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from hyptest.errors import ArgumentError
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.rays import Ray, Reach
from hyptest.numerics.arrays import Floats

# Power can fall again near 1 (without an intercept, even to 0), so it is looked at all the way there.
GRID = np.array([0, 0.15, 0.35, 0.6, 0.8, 0.95, 0.9999])
# Of a correlation.
PRECISION = 1e-9
# A plot joins this many points.
PLOT_POINTS = 21


@dataclass(frozen=True, kw_only=True)
class CorrelationCurve(NormalCurve):
    rejection: Callable[[float], float]
    """The power at a correlation."""
    nobs: int
    lost_rows: int
    """About how many the regressors use up."""
    known: dict[float, float] = field(default_factory=dict)

    def at(self, rho: float) -> float:
        if rho not in self.known:
            self.known[rho] = self.rejection(rho) if abs(rho) < 1 else np.nan
        return self.known[rho]

    def worst_case(self, row: int, sign: float) -> Ray:
        return CorrelationRay(self, sign)

    def ray(self, direction: Floats) -> Ray:
        super().ray(direction)  # It refuses the side that the test ignores.
        return CorrelationRay(self, float(direction[0]))

    def power(self, deviation: Floats) -> float:
        if not abs(deviation[0]) < 1:
            raise ArgumentError(f"rho is a correlation, and cannot be {deviation[0]:g}. Give one in (-1, 1).")
        return self.at(float(deviation[0]))


@dataclass(frozen=True)
class CorrelationRay(Ray):
    curve: CorrelationCurve
    unit: float
    """The correlation at a multiple of 1."""

    def power(self, multiple: float) -> float:
        return self.curve.at(multiple * self.unit)

    def powers(self, multiples: Floats) -> Floats:
        from scipy.interpolate import PchipInterpolator

        nodes = np.linspace(
            max(multiples.min(), -self.extent), min(multiples.max(), self.extent), PLOT_POINTS
        )
        return np.asarray(PchipInterpolator(nodes, super().powers(nodes), extrapolate=False)(multiples))

    @property
    def extent(self) -> float:
        return float(GRID[-1] / abs(self.unit))

    def reach(self, p: float) -> Reach:
        from scipy.optimize import brentq

        grid = GRID / abs(self.unit)
        reached = super().powers(grid) >= p
        if reached.all() or not reached.any():
            return Reach(0.0, 0.0) if reached.all() else Reach(np.inf, np.inf)

        def crossing(left: int) -> float:
            return float(brentq(lambda size: self.power(size) - p, *grid[left : left + 2], xtol=PRECISION))

        inner = 0.0 if reached[0] else crossing(int(reached.argmax()) - 1)
        return Reach(inner, crossing(int(np.flatnonzero(~reached)[-1])) if reached[-1] else np.inf)

    def shortfall(self, multiple: float, p: float) -> float:
        """In a longer series the estimate of rho is normal, with variance (1 - rho^2) / n."""
        curve, rho = self.curve, multiple * abs(self.unit)
        shift = np.sqrt(curve.critical_value) + special.ndtri(p) * np.sqrt(1 - rho**2)
        # The estimate's standard error can be above 1 / sqrt(n), as it is with a lagged response.
        rows = curve.lost_rows + curve.nobs * (shift * curve.space.std_errors[0] / rho) ** 2
        rows = min(rows, curve.nobs) if self.detects(multiple, p) else max(rows, curve.nobs + 1)
        return float(np.sqrt(rows / curve.nobs))
