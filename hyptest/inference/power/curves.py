"""Power in the normal approximation, where the estimates' covariance stays fixed."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.power.chibar_power import NO_GAIN, ChiBarPower
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.extremes import principal_axis, searched_direction
from hyptest.inference.power.rays import ExactRay, Ray
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.noncentral import exceedance, power_at, power_constant, shift_for


@dataclass(frozen=True)
class NormalCurve:
    """Andrews (3.3) and (3.5), and their counterparts for inequalities."""

    space: Deviations
    law: ChiBarLaw
    alpha: float
    seed: int = 0

    @cached_property
    def critical_value(self) -> float:
        return self.law.isf(self.alpha)

    @cached_property
    def chibar(self) -> ChiBarPower:
        return ChiBarPower(self.space, self.law, self.critical_value, self.seed)

    @property
    def is_drawn(self) -> bool:
        """Whether the power in a direction has no closed form."""
        return bool(self.law.inequalities) and len(self.space.kept) > 1

    def with_df(self, df: float | None) -> "NormalCurve":
        return replace(self, law=self.law.with_df(df))

    def worst_case(self, row: int, sign: float) -> ExactRay:
        """One restriction's deviation, whatever the others are.

        The inequality statistic is never below this restriction's squared t ratio. The one-sided
        statistic is never below that of the true direction, which under its alternative is no smaller.
        """
        length, df = 1 / self.space.std_errors[row], self.law.df
        if not self.law.inequalities:
            return self._noncentral(length)
        threshold, both = np.sqrt(self.critical_value), not self.space.sides[row]
        return ExactRay(
            length,
            partial(exceedance, threshold, df=df, two_sided=both),
            partial(shift_for, threshold, df=df, two_sided=both),
            abs(self.space.origin[row]) if self.law.one_sided else 0.0,
        )

    def gains_power(self, direction: Floats) -> bool:
        return not self.law.inequalities or self.chibar.gain(self.space.standardised(direction)) > NO_GAIN

    def ray(self, direction: Floats) -> Ray:
        self.space.require_origin()
        if not self.gains_power(direction):
            raise ArgumentError(
                "The test gains no power in this direction, which does not lead into its alternative. "
                "A deviation is the left side minus the right side: check the signs."
            )
        z = self.space.standardised(direction)
        if self.is_drawn:
            return self.chibar.ray(z)
        return replace(self._only_ray(), length=float(np.linalg.norm(z)))

    def power(self, deviation: Floats) -> float:
        change = self.space.change_to(deviation)
        z = self.space.standardised(change)
        if not self.law.inequalities:
            return self._noncentral(1.0).power(float(np.linalg.norm(z)))
        if not self.is_drawn:
            (row,) = self.space.kept
            return self._only_ray().power(self.space.sides[row] * change[row])
        if self.space.has_origin and self.gains_power(change):
            return self.chibar.ray(z).power(1.0)
        return self.chibar.rejection_rate(z)

    def _only_ray(self) -> ExactRay:
        """Where there is a closed form, every direction has the same one."""
        row = next(row for row in self.space.kept if row in self.space.free)
        return self.worst_case(row, 1.0)

    def _noncentral(self, length: float) -> ExactRay:
        q, alpha, df = self.law.equalities, self.alpha, self.law.df
        return ExactRay(length, partial(power_at, q, alpha, df=df), partial(power_constant, q, alpha, df=df))

    @cached_property
    def _searched(self) -> dict[tuple[float, bool], Floats]:
        return {}

    def extreme(self, p: float, lowest_power: bool) -> Floats:
        """The direction in which power p takes the longest deviation, or the shortest."""
        self.space.require_origin()
        if not self.is_drawn:
            axis, row = principal_axis(self.space, lowest_power), self.space.kept[0]
            return -axis if axis[row] * self.space.sides[row] < 0 else axis
        # Near the level every length is about zero, and simulation cannot rank them.
        key = (max(p, 0.5), lowest_power)
        if key not in self._searched:
            self._searched[key] = searched_direction(self.chibar, *key)
        return self._searched[key]
