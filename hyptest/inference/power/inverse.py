"""The inverse power function of one test, and the sample size that a given deviation would need."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError, HyptestError
from hyptest.inference.citations import ANDREWS, SELF_MAURITSEN_OHARA, Citation
from hyptest.inference.distributions.bootstrap import WHOLE_NUMBER_SLACK
from hyptest.inference.plan import Plan
from hyptest.inference.power.alternative import PowerAtAlternative
from hyptest.inference.power.curves import DetectableSize, PowerCurve
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.power.simulated import SimulatedPower
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats

Direction = Any
"""A direction is a vector, a dict by restriction, "lowest", "highest" or "estimated"."""
Directions = Sequence[Direction] | Mapping[str, Direction] | None
Transform = Callable[[float], float]
Built = TypeVar("Built", bound="PowerFunction | None")

# If no parameter values give a deviation of this fraction of the other sign's size, that sign is impossible.
SMALL = 1e-3


def failure_sentence(error: Exception) -> str:
    """Return the sentence that stands in for figures of power that could not be computed."""
    cause = str(error).rstrip(".") or type(error).__name__
    return f"The power could not be computed ({cause}). The test itself is not affected."


@dataclass(frozen=True)
class PowerContext:
    """The facts about a test and its sample that a summary of its power states."""

    method: str
    """The `method=` of `inverse_power`."""
    rejected: bool
    nobs: int | None = None
    is_clustered: bool = False
    """Whether the degrees of freedom grow with the clusters, and not with the observations."""
    notes: Notes = ()
    """Notes on every figure of power."""
    caveats: Notes = ()
    """Doubts about the test itself, which its own result already states."""
    method_notes: Notes = ()
    """Notes on Andrews' function that do not apply to the power at the alternative."""
    assumptions: Notes = ()
    """The assumptions behind the deviations that the test is said to rule out."""
    clusters: int | None = None
    """The number of clusters, which under two-way clustering is the smaller one."""
    cluster_noun: str = "clusters"
    other_test: str = ""
    """The name of the test that the power describes, if that is not the test that gave the verdict."""
    plan: Plan | None = None
    """The null and how it was tested, for scalar restrictions on a fit's parameters."""
    scheme: str = ""
    """The scheme of the test's bootstrap, if it has one."""


class WorstCases(Protocol):
    """A power function that gives a curve for each restriction's deviations."""

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        """Return one restriction's power curve, with the other deviations set to give the least power."""


class RulingOutPower(WorstCases, Protocol):
    """The power function behind the statement that a test rules some deviations out."""

    @property
    def notes(self) -> Notes: ...


class PowerFunction:
    """The deviations that a test detects with a given probability (Andrews 1989).

    A deviation is a restriction's left side minus its right side. `andrews` is the power function that the
    user's method defines, and `at_alternative` the one that says what the test rules out. They are the same
    in a linear model. `normal` is the normal approximation to both.
    """

    failure = ""
    """A sentence on why the function could not be built, if it could not."""

    def __init__(
        self,
        andrews: NormalPower | SimulatedPower,
        context: PowerContext,
        at_alternative: RulingOutPower | NormalPower | None = None,
    ) -> None:
        self.andrews, self.context = andrews, context
        self.at_alternative = at_alternative or andrews
        self.normal = andrews if isinstance(andrews, NormalPower) else andrews.approximation
        self.space = self.normal.space

    def at(self, p: float, direction: Direction = None, transform: Transform | None = None) -> pd.Series:
        """Return the deviations that the test detects with probability p, after any `transform`."""
        deviations = self.deviations(p, direction, lambda size: size.summary(p))
        if transform is None:
            return deviations
        if not callable(transform):
            raise ArgumentError(f"transform must be a function of one number, not {transform!r}.")
        return deviations.map(lambda deviation: float(transform(deviation)))

    def is_monotone(self, direction: Direction = None) -> bool:
        """Say whether the power never falls in this direction or, by default, in any worst case."""
        if direction is None:
            return all(curve.monotone for curve in self._summary_curves())
        return self.andrews.curve_along(self.direction(direction, self.high_power)).monotone

    def power(self, deviation: Any) -> float:
        """Return the power at the deviations that a user gives."""
        space = self.space
        return self.andrews.power(space.completed(space.by_row(deviation, "deviation"), space.origin))

    @property
    def notes(self) -> Notes:
        """The notes on the method, and on the simulations that were run so far."""
        curves = self._summary_curves()
        if isinstance(self.andrews, SimulatedPower):
            curves += self.andrews.curves.values()
        of_curves = (Note(note) for curve in curves for note in curve.notes)
        context = self.context
        return tuple(dict.fromkeys([*context.caveats, *context.method_notes, *context.notes, *of_curves]))

    def notes_at_alternative(self, rows: Sequence[int]) -> Notes:
        """Return the notes on the deviations of these restrictions that the test is said to rule out."""
        if isinstance(self.at_alternative, NormalPower | SimulatedPower):
            return self.context.assumptions
        curves = [self.at_alternative.worst_case(row, sign) for row in rows for sign in self.space.signs(row)]
        of_curves = (caveat(note) for curve in curves for note in curve.notes)
        return tuple(dict.fromkeys([*(self.at_alternative.notes or self.context.assumptions), *of_curves]))

    @property
    def is_simulated(self) -> bool:
        """Whether the power comes from refitting simulated samples."""
        return self.andrews is not self.normal

    @property
    def high_power(self) -> float:
        """The power from which a deviation counts as ruled out."""
        return 1 - self.normal.alpha

    @property
    def usual_probabilities(self) -> tuple[float, ...]:
        """The powers that a summary shows: one half and 1 - alpha, unless the level is as large."""
        return tuple(p for p in dict.fromkeys([0.5, self.high_power]) if p > self.normal.alpha)

    @property
    def citation(self) -> Citation | None:
        """The work whose method gives the deviations that the test is said to rule out, if there is one."""
        if isinstance(self.at_alternative, PowerAtAlternative):
            return SELF_MAURITSEN_OHARA if self.at_alternative.expected else None
        return ANDREWS if self.at_alternative is self.normal and self.context.plan else None

    def sizes_by_sign(
        self, row: int, cases: WorstCases, probabilities: Sequence[float]
    ) -> dict[float, list[DetectableSize]]:
        """Return the size that is detected with each probability, for each sign that can occur."""
        curves = {sign: cases.worst_case(row, sign) for sign in self.space.signs(row)}
        sizes = {
            sign: [curve.detectable_size(self._checked_power(p)) for p in probabilities]
            for sign, curve in curves.items()
        }
        seen = {sign: own[0].inner for sign, own in sizes.items() if np.isfinite(own[0].inner)}
        return {
            sign: own
            for sign, own in sizes.items()
            if sign in seen or not (seen and np.isnan(curves[sign].power(SMALL * min(seen.values()))))
        }

    def _summary_curves(self) -> list[PowerCurve]:
        """Return the worst-case curve of each restriction and sign that the summary shows."""
        space = self.space
        return [self.andrews.worst_case(row, sign) for row in space.summarised for sign in space.signs(row)]

    def direction(self, direction: Direction, p: float) -> Floats:
        """Read a user's direction as a vector whose largest element has size 1.

        The power p matters only for "lowest" and "highest".
        """
        space = self.space
        space.require_origin()
        if not isinstance(direction, str):
            vector = space.completed(space.by_row(direction, "direction"), np.zeros(len(space.names)))
        elif direction == "estimated":
            vector = self.estimated_direction()
        elif direction in ("lowest", "highest"):
            vector = self.normal.extreme(p, lowest_power=direction == "lowest")
        else:
            raise ArgumentError(
                f'direction must be a vector, a dict, "lowest", "highest" or "estimated", not {direction!r}.'
            )
        if not vector.any():
            raise ArgumentError("That direction is zero. Give one with a nonzero element.")
        return vector / float(np.abs(vector).max())

    def estimated_direction(self) -> Floats:
        """Return the direction from the null to the estimates, if that leads into the test's alternative."""
        vector = self.space.loadings @ self.space.to_estimate()
        if not (np.isfinite(vector).all() and vector.any() and self.normal.gains_power(vector)):
            raise ArgumentError(
                "The estimates do not lie in this test's alternative, so there is no estimated direction. "
                'Use "lowest", "highest" or a direction of your own.'
            )
        return vector

    def deviations(
        self, p: float, direction: Direction, pick: Callable[[DetectableSize], float]
    ) -> pd.Series:
        """Return the deviations at which the power is p. `pick` chooses the inner or the outer size."""
        origin = self.space.origin.copy()
        if direction is None:
            origin[self.space.free] = 0.0
        return self.changes(p, direction, pick) + origin

    def changes(self, p: float, direction: Direction, pick: Callable[[DetectableSize], float]) -> pd.Series:
        """Return `deviations`, but measured from the point of the null where the restrictions bind."""
        space, p = self.space, self._checked_power(p)
        changes = np.zeros(len(space.names))
        if direction is None:
            for row in space.free:
                sign = space.signs(row)[0]
                changes[row] = sign * pick(self.andrews.worst_case(row, sign).detectable_size(p))
        else:
            vector = self.direction(direction, p)
            size = pick(self.andrews.curve_along(vector).detectable_size(p))
            changes[vector != 0] = vector[vector != 0] * size
        return pd.Series(changes, index=list(space.names), name="deviation")

    def _checked_power(self, p: object) -> float:
        alpha = self.normal.alpha
        if not (isinstance(p, Real) and alpha <= float(p) < 1):
            raise ArgumentError(
                f"p must be a probability from alpha ({alpha:g}) up to 1, such as 0.5 or 0.95, not {p!r}."
            )
        return float(p)


class _FailedPower(PowerFunction):
    """Stands in for a power function that could not be built. Asking it for a figure raises an error."""

    usual_probabilities = ()

    def __init__(self, error: Exception) -> None:
        self.failure, self.context = failure_sentence(error), PowerContext("estimated", rejected=False)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") else HyptestError(self.failure)


def guarded(build: Callable[..., Built], *arguments: Any) -> Built | PowerFunction:
    """Build a power function. If that fails for any cause, return one that reports the failure."""
    try:
        return build(*arguments)
    except Exception as error:  # Whatever the cause, the test itself must still be shown.
        return _FailedPower(error)


# No sample size is advised that would leave fewer degrees of freedom than this.
LEAST_DF = 2.0
# The search for the sample size ends a little past the large-sample answer, and has this tolerance.
BRACKET_MARGIN, PRECISION = 1.01, 1e-10


@dataclass(frozen=True)
class SizeAssessment:
    """How well the test detects the smallest deviation that matters, for one restriction."""

    row: int
    size: float
    power: float
    """The lower of the powers for the two signs, or NaN if no parameter values deviate by this much."""
    is_detected: bool
    ratio: float
    """The sample size that power 1 - alpha needs, divided by the present one."""
    nobs: int | None
    clusters: int | None
    by_sign: dict[float, float]
    """The power for each sign that the test looks for. It is NaN for a sign that no parameter values have."""


@dataclass(frozen=True, eq=False)
class PowerAssessment:
    """How well the test detects the smallest deviations that matter, for each restriction."""

    function: PowerFunction
    cases: tuple[SizeAssessment, ...]

    @property
    def ruled_out(self) -> bool:
        """Whether the test did not reject, and would have detected every one of these deviations."""
        return all(case.is_detected for case in self.cases) and not self.function.context.rejected

    @property
    def least_power(self) -> float:
        return float(np.fmin.reduce([case.power for case in self.cases]))

    @property
    def hardest(self) -> SizeAssessment:
        """The restriction that needs the largest sample."""
        return max(self.cases, key=lambda case: np.nan_to_num(case.ratio, nan=-1.0))


def assess(source: PowerFunction, smallest: Any) -> PowerAssessment:
    """Find the power at the smallest deviations that matter to the user, and the sample that each needs."""
    space = source.space
    sizes = (
        dict.fromkeys(space.summarised, float(smallest))
        if isinstance(smallest, Real)
        else space.by_row(smallest, "smallest")
    )
    if not all(0 < abs(size) < np.inf and row in space.free for row, size in sizes.items()):
        raise ArgumentError(
            "Each size must be finite and nonzero, and belong to a restriction that can deviate."
        )
    return PowerAssessment(source, tuple(_case(source, row, abs(size)) for row, size in sizes.items()))


def _case(source: PowerFunction, row: int, size: float) -> SizeAssessment:
    """Find the power at one restriction's deviation of this size, and the sample that it needs."""
    high, context = source.high_power, source.context
    curves = {sign: source.at_alternative.worst_case(row, sign) for sign in source.space.signs(row)}
    by_sign = {sign: curve.power(size) for sign, curve in curves.items()}
    possible = [sign for sign in curves if not np.isnan(by_sign[sign])]
    if not possible:
        return SizeAssessment(row, size, np.nan, False, np.nan, None, None, by_sign)
    ratio = _sample_ratio(source, row, max(curves[sign].shortfall(size, high) for sign in possible))
    clusters = _times(context.clusters, ratio)
    nobs = _times(context.nobs, clusters / context.clusters if clusters and context.clusters else ratio)
    is_detected = all(curves[sign].detects(size, high) for sign in possible)
    power = min(by_sign[sign] for sign in possible)
    return SizeAssessment(row, size, power, is_detected, ratio, nobs, clusters, by_sign)


def _times(count: int | None, ratio: float) -> int | None:
    """Multiply a count by a ratio and round up. Return None if either is unknown."""
    return math.ceil(count * ratio - WHOLE_NUMBER_SLACK) if count and np.isfinite(ratio) else None


def _sample_ratio(source: PowerFunction, row: int, shortfall: float) -> float:
    """Return the factor by which the sample must grow for standard errors to shrink by `shortfall`.

    Standard errors shrink with the root of the sample size. An F test also gains degrees of freedom, so it
    needs somewhat less.
    """
    from scipy.optimize import brentq

    normal, nobs, df = source.normal, source.context.nobs, source.normal.distribution.df
    if df is None or nobs is None or not np.isfinite(shortfall):
        return float(shortfall**2)
    units = df + 1 if source.context.is_clustered else nobs

    def reach(degrees: float) -> float:
        return normal.with_df(degrees).closed_form(row).detectable_size(1 - normal.alpha).outer

    def surplus(ratio: float) -> float:
        return ratio - (shortfall * reach(df + (ratio - 1) * units) / present) ** 2

    present, least = reach(df), 1 + (min(LEAST_DF, df) - df) / units
    if surplus(least) >= 0:
        return least
    return float(brentq(surplus, least, BRACKET_MARGIN * max(1.0, shortfall**2), rtol=PRECISION))
