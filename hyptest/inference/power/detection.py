"""The true values that a test detects with given probabilities, in each coefficient's own units."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.citations import Citation
from hyptest.inference.power.curves import DetectableSize
from hyptest.inference.power.inverse import PowerFunction, failure_sentence
from hyptest.inference.power.points import Alternatives
from hyptest.language import Parameter, Restriction
from hyptest.notes import Notes

# A summary shows this many restrictions.
MOST_SUMMARISED = 20
# The two sides of the null share a line if their sizes differ by less than this fraction.
SAME_ON_BOTH_SIDES = 0.02
# A null value of fewer standard errors than this is zero, apart from the error of a search.
ZERO = 1e-5


@dataclass(frozen=True)
class Detected:
    """How far from the null one restriction's true value must lie, on one side, for a test to detect it."""

    row: int
    sign: float
    """1 for values above `null_value`, -1 for values below it, and 0 for both."""
    parameter: Parameter | None
    """The coefficient that is measured, or None for the restriction's left side minus its right side."""
    null_value: float
    sizes: tuple[float, ...]
    """The distance from `null_value` for each probability. It is infinite if that power is never reached."""
    errors: tuple[float, ...] = ()
    """The standard errors of the sizes, if they come from simulated samples."""


@dataclass(frozen=True)
class Detection:
    """What a test detects with each of some probabilities. Read `failure` first: it never raises an error."""

    power: PowerFunction
    probabilities: tuple[float, ...]
    most: int | None = None
    """The number of restrictions to compute, or None for all of them."""
    is_approximate: bool = False
    """Whether to give Andrews' figures as `at` does, and not the power at the alternative."""

    @cached_property
    def _found(self) -> tuple[tuple[Detected, ...], str]:
        """The lines, and a sentence on why there are none."""
        try:
            return tuple(line for row in self._rows for line in self._lines_of(row)), ""
        except Exception as error:  # Whatever the cause, the test itself must still be shown.
            return (), self.power.failure or failure_sentence(error)

    @property
    def lines(self) -> tuple[Detected, ...]:
        """A line for each restriction, or two where the sides of its null differ."""
        return self._found[0]

    @property
    def failure(self) -> str:
        """A sentence on why the power cannot be computed, or "" if it can."""
        return self._found[1]

    def sizes(self, p: float) -> dict[int, float]:
        """Return one size for each restriction, which is negative for an inequality that fails from below.

        Where the sides of an equality differ, it is the size that makes the claim true of both.
        """
        place, sizes = self.probabilities.index(p), {}
        for row in dict.fromkeys(line.row for line in self.lines):
            own = [line for line in self.lines if line.row == row]
            sign = own[0].sign if self.power.space.sides[row] else 1.0
            sizes[row] = sign * _cautious(p, [line.sizes[place] for line in own])
        return sizes

    @property
    def is_of_verdict(self) -> bool:
        """Whether these figures describe the test that gave the verdict."""
        return not self.power.context.other_test

    @property
    def subject(self) -> str:
        """The test that the figures describe, as words inside a sentence."""
        return f"the {self.power.context.other_test or 'reported test'}"

    @property
    def citation(self) -> Citation | None:
        """The work whose method gave the figures, if there is one."""
        return None if self.failure else self.power.citation

    @property
    def notes(self) -> Notes:
        """The notes on how the figures were computed. The caveats among them say why they are rough."""
        return (
            () if self.failure else (*self.power.notes_at_alternative(self._rows), *self.power.context.notes)
        )

    @property
    def _rows(self) -> list[int]:
        return self.power.space.nearest_to_rejection(self.most)

    def _lines_of(self, row: int) -> list[Detected]:
        """Return one restriction's line for each side of its null, or one line if the sides are alike."""
        cases = self.power.andrews if self.is_approximate else self.power.at_alternative
        lines = []
        for sign, found in self.power.sizes_by_sign(row, cases, self.probabilities).items():
            sizes = tuple(map(DetectableSize.summary, found, self.probabilities))
            errors = tuple(one.error for one in found) if self.power.is_simulated else ()
            lines.append(Detected(row, sign, None, 0.0, sizes, errors))
        lines = sorted(self._in_own_units(row, lines), key=lambda line: -line.sign)
        if len(lines) == 1 or not np.allclose(lines[0].sizes, lines[1].sizes, SAME_ON_BOTH_SIDES, atol=0):
            return lines
        pairs = zip(self.probabilities, lines[0].sizes, lines[1].sizes, strict=True)
        return [replace(lines[0], sign=0.0, sizes=tuple(_cautious(p, both) for p, *both in pairs))]

    def _in_own_units(self, row: int, lines: list[Detected]) -> list[Detected]:
        """Restate the deviations from a restriction on a single coefficient as values of that coefficient."""
        if (index := self.power.space.only_parameter(row)) is None:
            return lines
        subject, parameter = self.power.space.subjects[row], self.power.space.namespace.parameters[index]
        assert isinstance(subject, Restriction)
        if (affine := subject.deviation.affine) is not None:
            slope = float(affine[0][index])
            return [_rescaled(line, parameter, -affine[1] / slope + 0.0, slope) for line in lines]
        with suppress(ConvergenceError):
            return lines if self.is_approximate else list(self._solved(row, index, lines))
        return lines

    def _solved(self, row: int, index: int, lines: list[Detected]) -> Iterator[Detected]:
        """Yield the lines of a nonlinear restriction on one coefficient, with values of that coefficient."""
        space, plan = self.power.space, self.power.context.plan
        assert plan is not None
        alternatives = Alternatives.of(plan.null.as_written, is_quadratic=True)

        def value(deviation: float) -> float:
            return float(alternatives.point(np.full(len(space.names), deviation), [row])[index])

        start, std_error = value(0.0), plan.null.estimation.covariance.std_errors()[index]
        start = start if abs(start) > ZERO * std_error else 0.0
        for line in lines:
            steps = [value(line.sign * size) - start if size < np.inf else size for size in line.sizes]
            nearest = min(*line.sizes, ZERO * space.std_errors[row])
            side = steps[0] if steps[0] < np.inf else value(line.sign * nearest) - start
            ratios = np.abs(steps) / line.sizes if line.errors else ()
            errors = tuple(np.multiply(line.errors, ratios).tolist())
            parameter = space.namespace.parameters[index]
            is_turning_point = len(lines) < len(space.signs(row)) and np.isfinite(steps).all()  # As b^2 == 0.
            sign = 0.0 if is_turning_point else float(np.sign(side))
            yield Detected(row, sign, parameter, start, tuple(map(abs, steps)), errors)


def summary_of(power: PowerFunction) -> Detection:
    """Return the figures that an inverse power function prints."""
    return Detection(power, power.usual_probabilities, most=MOST_SUMMARISED)


def _rescaled(line: Detected, parameter: Parameter, null_value: float, slope: float) -> Detected:
    """Return a line in the units of a parameter, for a deviation that changes by `slope` with each unit."""
    sizes, errors = (tuple(size / abs(slope) for size in own) for own in (line.sizes, line.errors))
    return Detected(line.row, line.sign * float(np.sign(slope)), parameter, null_value, sizes, errors)


def _cautious(p: float, sizes: list[float]) -> float:
    """Return the size for both sides: the smaller for a claim of low power, and otherwise the larger."""
    return min(sizes) if p <= 0.5 else max(sizes)
