"""Power in the normal approximation, where the estimates' covariance stays fixed."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.power.curves import ExactCurve, PowerCurve
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inequalities import (
    NO_GAIN,
    ChiBarPower,
    WorstCase,
    least_favourable_case,
    principal_axis,
    rows_in_play,
    searched_direction,
)
from hyptest.inference.power.points import least_favourable_line
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.noncentral import power_at, power_constant, shift_for_power, t_test_power


@dataclass(frozen=True)
class NormalPower:
    """Andrews (3.3) and (3.5), and their counterparts for inequalities."""

    space: Deviations
    distribution: ChiBarDistribution
    alpha: float
    seed: int = 0

    @cached_property
    def critical_value(self) -> float:
        return self.distribution.isf(self.alpha)

    @cached_property
    def chibar(self) -> ChiBarPower:
        return ChiBarPower(self.space, self.distribution, self.critical_value, self.seed)

    @property
    def is_drawn(self) -> bool:
        """Whether the power in a direction has no closed form."""
        return bool(self.distribution.inequalities) and len(self.space.kept) > 1

    @property
    def critical_distance(self) -> float:
        """The squared distance at which the test rejects. The usual F divides it by the restrictions."""
        is_divided = self.distribution.df is not None and not self.distribution.inequalities
        return self.critical_value * (self.distribution.equalities if is_divided else 1)

    def with_df(self, df: float | None) -> "NormalPower":
        return replace(self, distribution=self.distribution.with_df(df))

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        """One restriction's deviation, with the others at the values that give the least power."""
        drawn = self._drawn_case(row, sign)
        return drawn.ray if drawn else self.closed_form(row)

    def hardest_direction(self, row: int, sign: float) -> Floats:
        """How all the deviations change along that ray."""
        if drawn := self._drawn_case(row, sign):
            return drawn.direction
        if self.distribution.one_sided:
            return least_favourable_line(self.space, row, sign, one_sided=True)[1]
        loadings, std_error = self.space.loadings, self.space.std_errors[row]
        direction: Floats = sign * loadings @ (loadings[row] / std_error) / std_error
        return direction

    @cached_property
    def _drawn_cases(self) -> dict[tuple[int, float], WorstCase | None]:
        return {}

    def _drawn_case(self, row: int, sign: float) -> WorstCase | None:
        """None where the closed form is attained, and for a redundant row, which no summary shows."""
        space = self.space
        if not (self.is_drawn and row in space.kept):
            return None
        if (row, sign) not in self._drawn_cases:
            rows = rows_in_play(space, row, sign, self.distribution.one_sided)
            is_needed = len(rows) > 1 and space.sides[rows].any()
            case = (
                least_favourable_case(self.chibar, row, sign, rows, max(1 - self.alpha, 0.5))
                if is_needed
                else None
            )
            self._drawn_cases[row, sign] = case
        return self._drawn_cases[row, sign]

    def closed_form(self, row: int) -> ExactCurve:
        """A lower bound on the power, whatever the other restrictions are.

        The inequality statistic is never below this restriction's squared t ratio, nor below the
        distance to the equalities. The one-sided statistic is never below the squared t ratio of
        the true direction, which under its alternative is no smaller.
        """
        length, df = 1 / self.space.std_errors[row], self.distribution.df
        if not self.distribution.inequalities:
            return self._noncentral(length)
        if not self.space.sides[row] and not self.distribution.one_sided and self.distribution.equalities > 1:
            q = self.distribution.equalities
            level = ChiBarDistribution.chi_square(q, df).sf(self.critical_value / (1 if df is None else q))
            return self._noncentral(length, level)
        threshold, both = np.sqrt(self.critical_value), not self.space.sides[row]
        return ExactCurve(
            length,
            partial(t_test_power, threshold, df=df, two_sided=both),
            partial(shift_for_power, threshold, df=df, two_sided=both),
            abs(self.space.origin[row]) if self.distribution.one_sided else 0.0,
        )

    def gains_power(self, direction: Floats) -> bool:
        return (
            not self.distribution.inequalities
            or self.chibar.gain(self.space.standardised(direction)) > NO_GAIN
        )

    def ray(self, direction: Floats) -> PowerCurve:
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
        if not self.distribution.inequalities:
            return self._noncentral(1.0).power(float(np.linalg.norm(z)))
        if not self.is_drawn:
            (row,) = self.space.kept
            return self._only_ray().power(self.space.sides[row] * change[row])
        if self.space.has_origin and self.gains_power(change):
            return self.chibar.ray(z).power(1.0)
        return self.chibar.rejection_rate(z)

    def _only_ray(self) -> ExactCurve:
        """Where there is a closed form, every direction has the same one."""
        row = next(row for row in self.space.kept if row in self.space.free)
        return self.closed_form(row)

    def _noncentral(self, length: float, level: float | None = None) -> ExactCurve:
        q, alpha, df = self.distribution.equalities, level or self.alpha, self.distribution.df
        return ExactCurve(
            length, partial(power_at, q, alpha, df=df), partial(power_constant, q, alpha, df=df)
        )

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
