"""The inverse power function of one test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.rays import Ray, Reach
from hyptest.inference.power.refitting import RefittedCurve
from hyptest.models.notes import Note, Notes
from hyptest.numerics.arrays import Floats

Direction = Any
"""A vector, a dict by restriction, "lowest", "highest" or "estimated"."""
Directions = Sequence[Direction] | Mapping[str, Direction] | None
Transform = Callable[[float], float]


@dataclass(frozen=True)
class Setting:
    method: str
    rejected: bool
    nobs: int | None = None
    is_clustered: bool = False
    """The degrees of freedom grow with the clusters, not with the rows."""
    notes: Notes = ()
    """On the power alone."""
    caveats: Notes = ()
    """Doubts about the test, which its own result already states."""
    method_notes: Notes = ()
    """On Andrews' function alone, and not on what the test is said to rule out."""
    assumptions: Notes = ()
    """Behind what the test is said to rule out."""
    clusters: int | None = None
    """The fewest, where the fit is clustered."""
    is_of_verdict: bool = True
    """False where a bootstrap gave the verdict, and only the analytic test's power is known."""
    cluster_noun: str = "clusters"


class WorstCases(Protocol):
    """The power against each restriction's deviations, with the others at their least favourable."""

    def worst_case(self, row: int, sign: float) -> Ray: ...


class Claims(WorstCases, Protocol):
    """The power on which a statement that deviations are ruled out rests."""

    @property
    def notes(self) -> Notes: ...


class PowerFunction:
    """The deviations that a test detects with a given probability (Andrews 1989).

    A deviation is a restriction's left side minus its right side.
    """

    def __init__(
        self, curve: NormalCurve | RefittedCurve, setting: Setting, claims: Claims | NormalCurve | None = None
    ) -> None:
        self.curve, self.setting = curve, setting
        self.claims = claims or curve
        self.normal = curve if isinstance(curve, NormalCurve) else curve.approximation
        self.space = self.normal.space

    def at(self, p: float, direction: Direction = None, transform: Transform | None = None) -> pd.Series:
        deviations = self.deviations(p, direction, lambda reach: reach.summary(p))
        if transform is None:
            return deviations
        if not callable(transform):
            raise ArgumentError(f"transform must be a function of one number, not {transform!r}.")
        return deviations.map(lambda deviation: float(transform(deviation)))

    def is_monotone(self, direction: Direction = None) -> bool:
        if direction is None:
            return all(ray.monotone for ray in self._summary_rays())
        return self.curve.ray(self.direction(direction, self.high)).monotone

    def power(self, deviation: Any) -> float:
        space = self.space
        return self.curve.power(space.completed(space.by_row(deviation, "deviation"), space.origin))

    @property
    def notes(self) -> Notes:
        """On the method, and on the simulations run so far."""
        rays = self._summary_rays()
        if isinstance(self.curve, RefittedCurve):
            rays += self.curve.rays.values()
        of_rays = (Note(note) for ray in rays for note in ray.notes)
        return tuple(
            dict.fromkeys([*self.setting.caveats, *self.setting.method_notes, *self.setting.notes, *of_rays])
        )

    def claim_notes(self, rows: Sequence[int]) -> Notes:
        """On the claims about these restrictions."""
        if isinstance(self.claims, NormalCurve | RefittedCurve):
            return self.setting.assumptions
        rays = [self.claims.worst_case(row, sign) for row in rows for sign in self.space.signs(row)]
        of_rays = (Note(note) for ray in rays for note in ray.notes)
        return tuple(dict.fromkeys([*self.setting.assumptions, *self.claims.notes, *of_rays]))

    @property
    def is_simulated(self) -> bool:
        return self.curve is not self.normal

    @property
    def high(self) -> float:
        """The power from which a deviation counts as ruled out."""
        return 1 - self.normal.alpha

    def _summary_rays(self) -> list[Ray]:
        space = self.space
        return [self.curve.worst_case(row, sign) for row in space.summarised for sign in space.signs(row)]

    def direction(self, direction: Direction, p: float) -> Floats:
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
        vector = self.space.loadings @ self.space.to_estimate()
        if not (np.isfinite(vector).all() and vector.any() and self.normal.gains_power(vector)):
            raise ArgumentError(
                "The estimates do not lie in this test's alternative, so there is no estimated direction. "
                'Use "lowest", "highest" or a direction of your own.'
            )
        return vector

    def deviations(self, p: float, direction: Direction, pick: Callable[[Reach], float]) -> pd.Series:
        origin = self.space.origin.copy()
        if direction is None:
            origin[self.space.free] = 0.0
        return self.changes(p, direction, pick) + origin

    def changes(self, p: float, direction: Direction, pick: Callable[[Reach], float]) -> pd.Series:
        space, p = self.space, self._checked_power(p)
        changes = np.zeros(len(space.names))
        if direction is None:
            for row in space.free:
                sign = space.signs(row)[0]
                changes[row] = sign * pick(self.curve.worst_case(row, sign).reach(p))
        else:
            vector = self.direction(direction, p)
            changes[vector != 0] = vector[vector != 0] * pick(self.curve.ray(vector).reach(p))
        return pd.Series(changes, index=list(space.names), name="deviation")

    def _checked_power(self, p: object) -> float:
        alpha = self.normal.alpha
        if not (isinstance(p, Real) and alpha <= float(p) < 1):
            raise ArgumentError(
                f"p must be a probability from alpha ({alpha:g}) up to 1, such as 0.5 or 0.95, not {p!r}."
            )
        return float(p)
