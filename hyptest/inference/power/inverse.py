"""The inverse power function of one test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.power import figures, tables
from hyptest.inference.power.adequacy import Adequacy, assess
from hyptest.inference.power.curves import NormalCurve, Ray, Reach
from hyptest.inference.power.refitting import RefittedCurve
from hyptest.inference.table import Labels, Note, Table
from hyptest.numerics.arrays import Floats
from hyptest.render import Block, Bullets, Heading, Printable, Style, make_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Direction = Any
"""A vector, a dict by restriction, "lowest", "highest" or "estimated"."""
Transform = Callable[[float], float]


@dataclass(frozen=True)
class Setting:
    method: str
    rejected: bool
    nobs: int | None = None
    is_clustered: bool = False
    """The degrees of freedom grow with the clusters, not with the rows."""
    notes: tuple[str, ...] = ()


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
        return self._series(p, direction, lambda reach: reach.summary(p), transform)

    def inner(self, p: float, direction: Direction = None) -> pd.Series:
        """The power is below p at every smaller deviation (Andrews 2.1)."""
        return self._series(p, direction, lambda reach: reach.inner)

    def outer(self, p: float, direction: Direction = None) -> pd.Series:
        """The power is at least p at every larger deviation (Andrews 2.2); infinite if there is none such."""
        return self._series(p, direction, lambda reach: reach.outer)

    def std_error(self, p: float, direction: Direction = None) -> pd.Series:
        """The simulation error of `at`; 0 for a closed form."""
        return self._series(p, direction, lambda reach: reach.error).abs()

    def is_monotone(self, direction: Direction = None) -> bool:
        """Whether the power keeps growing with the deviation."""
        return all(ray.monotone for _, ray in self._rays(direction))

    def power(self, deviation: Any) -> float:
        """The probability of rejecting at this deviation: a number, a vector or a dict by restriction."""
        return self._curve.power(self._space.vector(deviation, "deviation"))

    __call__ = power

    def rules_out(self, smallest: Any) -> Adequacy:
        """Whether the test rules out the smallest deviation that matters, and what sample size would.

        `smallest` is one size for all the restrictions, a size for each, or a dict with some of them.
        """
        return assess(self, smallest)

    def table(
        self,
        directions: Sequence[Direction] | Mapping[str, Direction] | None = None,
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
        )

    def plot(
        self, ax: "Axes | None" = None, direction: Direction = None, *, labels: Labels | None = None
    ) -> "Axes":
        """The power curve, with the regions of low and high power shaded and the estimate marked."""
        return figures.plot_curve(ax, self, direction, make_style(labels))

    def plot_ellipses(
        self,
        ax: "Axes | None" = None,
        directions: Mapping[str, Direction] | None = None,
        *,
        labels: Labels | None = None,
    ) -> "Axes":
        """For two restrictions: the contours of low and high power, with the directions."""
        return figures.plot_contours(ax, self, directions, make_style(labels))

    @property
    def notes(self) -> list[str]:
        return list(
            dict.fromkeys(
                [*self._setting.notes, *(note for _, ray in self._rays(None) for note in ray.notes)]
            )
        )

    def _direction(self, direction: Direction) -> Floats:
        if not isinstance(direction, str):
            vector = self._space.vector(direction, "direction")
        elif direction == "estimated":
            moves = np.isin(np.arange(len(self._space.names)), self._space.free)
            vector = np.where(moves, self._space.estimated, 0.0)
        elif direction in ("lowest", "highest"):
            vector = self._curve.extreme(lowest_power=direction == "lowest")
        else:
            raise ArgumentError(
                f'direction must be a vector, a dict, "lowest", "highest" or "estimated", not {direction!r}.'
            )
        if not (np.isfinite(vector).all() and vector.any()):
            raise ArgumentError("That direction is zero or undefined. Give one with a nonzero element.")
        return vector

    def _rays(self, direction: Direction) -> list[tuple[Floats, Ray]]:
        """The rays that make up an answer, each with the deviation of which it takes multiples."""
        if direction is not None:
            vector = self._direction(direction)
            return [(vector, self._curve.ray(vector))]
        signs = np.where(self._space.sides == 0, 1.0, self._space.sides)
        return [(np.diag(signs)[row], self._curve.worst_case(row, signs[row])) for row in self._space.free]

    def _series(
        self,
        p: float,
        direction: Direction,
        pick: Callable[[Reach], float],
        transform: Transform | None = None,
    ) -> pd.Series:
        alpha = self._normal.alpha
        if not (isinstance(p, float | int | np.floating) and alpha <= p < 1):
            raise ArgumentError(
                f"p must be a probability from alpha ({alpha:g}) up to 1, such as 0.5 or 0.95, not {p!r}."
            )
        values = np.zeros(len(self._space.names))
        for vector, ray in self._rays(direction):
            values[vector != 0] = vector[vector != 0] * pick(ray.reach(float(p)))
        series = pd.Series(values, index=list(self._space.names), name="deviation")
        return series if transform is None else series.map(lambda value: float(transform(value)))

    def _worth(self, style: Style) -> list[Block]:
        return [Heading("What the failure to reject is worth", 2), *tables.summary_blocks(self, style)]

    def _blocks(self, style: Style) -> Sequence[Block]:
        notes = [Bullets(tuple(self.notes))] if self.notes else []
        return [
            Heading(f"Inverse power ({self._setting.method})"),
            *tables.summary_blocks(self, style),
            *notes,
        ]
