"""The inverse power function of one test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.power import figures, tables
from hyptest.inference.power.adequacy import Adequacy, assess
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.rays import Ray, Reach
from hyptest.inference.power.refitting import RefittedCurve
from hyptest.inference.results.table import Labels, Note, Table
from hyptest.models.notes import Notes, for_author
from hyptest.numerics.arrays import Floats
from hyptest.render import Block, Bullets, Figure, Heading, Printable, Style, make_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    notes: tuple[str, ...] = ()
    """On the power alone."""
    caveats: Notes = ()
    """Doubts about the test, which its own result already states."""


class InversePower(Printable):
    """The deviations that a test detects with a given probability (Andrews 1989).

    A deviation is a restriction's left side minus its right side.
    """

    def __init__(self, curve: NormalCurve | RefittedCurve, setting: Setting) -> None:
        self._curve, self._setting = curve, setting
        self._normal = curve if isinstance(curve, NormalCurve) else curve.approximation
        self._space = self._normal.space

    def at(self, p: float, direction: Direction = None, *, transform: Transform | None = None) -> pd.Series:
        """The deviation that is detected with probability p.

        With no direction, each entry is one restriction's own: the deviation that is detected with
        at least that probability whatever the others are. `transform` puts each in other units.
        """
        deviations = self._series(p, direction, lambda reach: reach.summary(p))
        if transform is None:
            return deviations
        if not callable(transform):
            raise ArgumentError(f"transform must be a function of one number, not {transform!r}.")
        return deviations.map(lambda deviation: float(transform(deviation)))

    def inner(self, p: float, direction: Direction = None) -> pd.Series:
        """The power is below p at every smaller deviation (Andrews 2.1)."""
        return self._series(p, direction, lambda reach: reach.inner)

    def outer(self, p: float, direction: Direction = None) -> pd.Series:
        """The power is at least p at every larger deviation (Andrews 2.2); infinite if it never is."""
        return self._series(p, direction, lambda reach: reach.outer)

    def std_error(self, p: float, direction: Direction = None) -> pd.Series:
        """The simulation error of `at`; 0 for a closed form."""
        return self._changes(p, direction, lambda reach: reach.error).abs().rename("std_error")

    def is_monotone(self, direction: Direction = None) -> bool:
        """Whether the power keeps growing with the deviation. Only a simulation can find that it does not."""
        if direction is None:
            return all(ray.monotone for ray in self._summary_rays())
        return self._curve.ray(self._direction(direction, self._high)).monotone

    def power(self, deviation: Any) -> float:
        """The probability of rejecting at this deviation: a number, a vector or a dict by restriction.

        Restrictions that a dict leaves out hold with equality, unless the others determine them.
        """
        space = self._space
        return self._curve.power(space.completed(space.by_row(deviation, "deviation"), space.origin))

    __call__ = power

    def rules_out(self, smallest: Any) -> Adequacy:
        """Whether the test rules out the smallest deviation that matters, and what sample size would.

        `smallest` is one size for all the restrictions, a size for each, or a dict with some of them.
        """
        return assess(self, smallest)

    def table(
        self,
        directions: Directions = None,
        *,
        p: Sequence[float] | None = None,
        transform: Transform | None = None,
        labels: Labels | None = None,
        digits: int | None = None,
        caption: Note | None = None,
        label: str | None = None,
        notes: Note | Sequence[Note] = (),
    ) -> Table:
        """Deviations by direction, with their lengths and sums, as in Andrews' table VII."""
        frame = tables.by_direction(self, directions, p, transform)
        return Table(
            frame,
            lambda style: tables.direction_grid(self, frame, style),
            make_style(labels, digits),
            caption,
            label,
            notes,
            sources=[self],
        )

    def plot(
        self, ax: "Axes | None" = None, direction: Direction = None, *, labels: Labels | None = None
    ) -> "Axes":
        """The power curve, with the regions of low and high power shaded and the estimate marked."""
        return figures.plot_curve(ax, self, direction, make_style(labels))

    def plot_ellipses(
        self,
        ax: "Axes | None" = None,
        directions: Directions = None,
        *,
        labels: Labels | None = None,
    ) -> "Axes":
        """For two restrictions: the contours of low and high power, with the directions."""
        return figures.plot_contours(ax, self, directions, make_style(labels))

    @property
    def notes(self) -> list[str]:
        """What the reader must know about the method, and about the simulations run so far."""
        rays = self._summary_rays()
        if isinstance(self._curve, RefittedCurve):
            rays += self._curve.rays.values()
        of_rays = (note for ray in rays for note in ray.notes)
        return list(dict.fromkeys([*for_author(self._setting.caveats), *self._setting.notes, *of_rays]))

    @property
    def _high(self) -> float:
        return 1 - self._normal.alpha

    def _summary_rays(self) -> list[Ray]:
        space = self._space
        return [self._curve.worst_case(row, sign) for row in space.summarised for sign in space.signs(row)]

    def _direction(self, direction: Direction, p: float) -> Floats:
        space = self._space
        space.require_origin()
        if not isinstance(direction, str):
            vector = space.completed(space.by_row(direction, "direction"), np.zeros(len(space.names)))
        elif direction == "estimated":
            vector = self._estimated_direction()
        elif direction in ("lowest", "highest"):
            vector = self._normal.extreme(p, lowest_power=direction == "lowest")
        else:
            raise ArgumentError(
                f'direction must be a vector, a dict, "lowest", "highest" or "estimated", not {direction!r}.'
            )
        if not vector.any():
            raise ArgumentError("That direction is zero. Give one with a nonzero element.")
        return vector / float(np.abs(vector).max())

    def _estimated_direction(self) -> Floats:
        vector = self._space.loadings @ self._space.to_estimate()
        if not (np.isfinite(vector).all() and vector.any() and self._normal.gains_power(vector)):
            raise ArgumentError(
                "The estimates do not lie in this test's alternative, so there is no estimated direction. "
                'Use "lowest", "highest" or a direction of your own.'
            )
        return vector

    def _series(self, p: float, direction: Direction, pick: Callable[[Reach], float]) -> pd.Series:
        origin = self._space.origin.copy()
        if direction is None:
            origin[self._space.free] = 0.0
        return self._changes(p, direction, pick) + origin

    def _changes(self, p: float, direction: Direction, pick: Callable[[Reach], float]) -> pd.Series:
        space, p = self._space, self._checked_power(p)
        changes = np.zeros(len(space.names))
        if direction is None:
            for row in space.free:
                sign = space.signs(row)[0]
                changes[row] = sign * pick(self._curve.worst_case(row, sign).reach(p))
        else:
            vector = self._direction(direction, p)
            changes[vector != 0] = vector[vector != 0] * pick(self._curve.ray(vector).reach(p))
        return pd.Series(changes, index=list(space.names), name="deviation")

    def _checked_power(self, p: object) -> float:
        alpha = self._normal.alpha
        if not (isinstance(p, Real) and alpha <= float(p) < 1):
            raise ArgumentError(
                f"p must be a probability from alpha ({alpha:g}) up to 1, such as 0.5 or 0.95, not {p!r}."
            )
        return float(p)

    def _figures(self, style: Style) -> list[Figure]:
        """For a report."""
        return figures.report_figures(self, style)

    def _worth(self, style: Style) -> list[Block]:
        """For the result of a test that did not reject."""
        summary = tables.summary_blocks(self, style, self._setting.notes)
        return [Heading("What the failure to reject is worth", 2), *summary]

    def _blocks(self, style: Style) -> Sequence[Block]:
        notes = [Bullets(tuple(self.notes))] if self.notes else []
        return [
            Heading(f"Inverse power ({self._setting.method})"),
            *tables.summary_blocks(self, style),
            *notes,
        ]
