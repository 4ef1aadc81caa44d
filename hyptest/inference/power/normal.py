"""Power in the normal approximation, where the estimates are normal with a fixed covariance."""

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
    relevant_restrictions,
    searched_direction,
)
from hyptest.inference.power.points import least_favourable_line
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.noncentral import power_at, power_constant, shift_for_power, t_test_power


@dataclass(frozen=True)
class NormalPower:
    """The power function of a test whose estimates are normal with a known covariance V.

    For q equalities the power at deviation d is P(chi-square(q, d' V^-1 d) > critical value), or the same
    with F (Andrews 1989, 3.3 and 3.5). With several inequalities it is simulated.
    """

    space: Deviations
    distribution: ChiBarDistribution
    alpha: float
    seed: int = 0
    inflation: float = 1.0
    """The ratio of the variance that the test uses to the true one. It is above 1 for CR3."""

    @cached_property
    def critical_value(self) -> float:
        return self.distribution.isf(self.alpha) * self.inflation

    @cached_property
    def chibar(self) -> ChiBarPower:
        """The simulator of the power, for use where there is no closed form."""
        return ChiBarPower(self.space, self.distribution, self.critical_value, self.seed)

    @property
    def is_drawn(self) -> bool:
        """Whether the power must be simulated, as it must for an inequality among several restrictions."""
        return bool(self.distribution.inequalities) and len(self.space.kept) > 1

    @property
    def critical_distance(self) -> float:
        """The squared Wald distance at which the test rejects: q times the usual F's critical value."""
        is_divided = self.distribution.df is not None and not self.distribution.inequalities
        return self.critical_value * (self.distribution.equalities if is_divided else 1)

    def with_df(self, df: float | None) -> "NormalPower":
        """Return the power function of the same test with other denominator degrees of freedom."""
        return replace(self, distribution=self.distribution.with_df(df))

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        """Return one restriction's power curve, with the other deviations set to give the least power."""
        drawn = self._drawn_case(row, sign)
        return drawn.curve if drawn else self.closed_form(row)

    def hardest_direction(self, row: int, sign: float) -> Floats:
        """Return how all the deviations change along the curve of `worst_case`."""
        if drawn := self._drawn_case(row, sign):
            return drawn.direction
        if self.distribution.one_sided:
            return least_favourable_line(self.space, row, sign, one_sided=True)[1]
        loadings, std_error = self.space.loadings, self.space.std_errors[row]
        direction: Floats = sign * loadings @ (loadings[row] / std_error) / std_error
        return direction

    @cached_property
    def _drawn_cases(self) -> dict[tuple[int, float], WorstCase | None]:
        """The worst cases that were simulated so far, by restriction and sign."""
        return {}

    def _drawn_case(self, row: int, sign: float) -> WorstCase | None:
        """Return the simulated worst case of one restriction.

        Return None where `closed_form` is the worst case already, and for a redundant restriction, which no
        summary shows.
        """
        space = self.space
        if not (self.is_drawn and row in space.kept):
            return None
        if (row, sign) not in self._drawn_cases:
            rows = relevant_restrictions(space, row, sign, self.distribution.one_sided)
            case = None
            if len(rows) > 1 and space.sides[rows].any():
                case = least_favourable_case(self.chibar, row, sign, rows, max(1 - self.alpha, 0.5))
            self._drawn_cases[row, sign] = case
        return self._drawn_cases[row, sign]

    def closed_form(self, row: int) -> ExactCurve:
        """Return a curve that bounds one restriction's power from below, whatever the other deviations are.

        The inequality statistic is never below this restriction's squared t ratio, nor below the distance to
        the equalities. The one-sided statistic is never below the squared t ratio of the true direction,
        which under its alternative is no smaller.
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
        """Say whether this direction leads into the test's alternative, so that the power rises along it."""
        return (
            not self.distribution.inequalities
            or self.chibar.gain(self.space.standardised(direction)) > NO_GAIN
        )

    def curve_along(self, direction: Floats) -> PowerCurve:
        """Return the power curve for multiples of this direction."""
        self.space.require_origin()
        if not self.gains_power(direction):
            raise ArgumentError(
                "The test gains no power in this direction, which does not lead into its alternative. "
                "A deviation is the left side minus the right side: check the signs."
            )
        z = self.space.standardised(direction)
        if self.is_drawn:
            return self.chibar.curve_along(z)
        return replace(self._only_curve(), length=float(np.linalg.norm(z)))

    def power(self, deviation: Floats) -> float:
        """Return the power at these deviations."""
        change = self.space.change_to(deviation)
        z = self.space.standardised(change)
        if not self.distribution.inequalities:
            return self._noncentral(1.0).power(float(np.linalg.norm(z)))
        if not self.is_drawn:
            (row,) = self.space.kept
            return self._only_curve().power(self.space.sides[row] * change[row])
        if self.space.has_origin and self.gains_power(change):
            return self.chibar.curve_along(z).power(1.0)
        return self.chibar.rejection_rate(z)

    def _only_curve(self) -> ExactCurve:
        """Return the closed-form curve, which is the same in every direction apart from its scale."""
        row = next(row for row in self.space.kept if row in self.space.free)
        return self.closed_form(row)

    def _noncentral(self, length: float, level: float | None = None) -> ExactCurve:
        """Return the noncentral chi-square or F curve for a deviation of `length` standard errors."""
        size = self.alpha if self.inflation == 1 else self.distribution.sf(self.critical_value)
        q, alpha, df = self.distribution.equalities, level or size, self.distribution.df
        return ExactCurve(
            length, partial(power_at, q, alpha, df=df), partial(power_constant, q, alpha, df=df)
        )

    @cached_property
    def _searched(self) -> dict[tuple[float, bool], Floats]:
        """The extreme directions that were found so far."""
        return {}

    def extreme(self, p: float, lowest_power: bool) -> Floats:
        """Return the direction where power p needs the shortest deviation, or longest if `lowest_power`."""
        self.space.require_origin()
        if not self.is_drawn:
            axis, row = principal_axis(self.space, lowest_power), self.space.kept[0]
            return -axis if axis[row] * self.space.sides[row] < 0 else axis
        # Near the level every length is about zero, and simulation cannot rank them.
        key = (max(p, 0.5), lowest_power)
        if key not in self._searched:
            self._searched[key] = searched_direction(self.chibar, *key)
        return self._searched[key]
