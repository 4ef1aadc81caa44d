"""The inverse power function of one test."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from hyptest.api.adequacy import Adequacy
from hyptest.api.printable import PublicView
from hyptest.api.table import Table, make_table
from hyptest.inference.power.adequacy import assess
from hyptest.inference.power.inverse import Direction, Directions, PowerFunction, Transform
from hyptest.models.notes import for_author
from hyptest.render import (
    make_style,
)
from hyptest.reports.figures.power import plot_contours, plot_curve
from hyptest.reports.results.power import by_direction, direction_grid
from hyptest.reports.tables.layout import Labels, TableLayout, UserText

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class InversePower(PublicView[PowerFunction]):
    """The deviations that a test detects with a given probability (Andrews 1989).

    A deviation is a restriction's left side minus its right side.
    """

    def at(self, p: float, direction: Direction = None, *, transform: Transform | None = None) -> pd.Series:
        """The deviation that is detected with probability p, by Andrews' inverse power function.

        With no direction, each entry is one restriction's own: the deviation that is detected with
        at least that probability whatever the others are. `transform` puts each in other units.
        """
        return self._record.at(p, direction, transform)

    def inner(self, p: float, direction: Direction = None) -> pd.Series:
        """The power is below p at every smaller deviation (Andrews 2.1)."""
        return self._record.deviations(p, direction, lambda reach: reach.inner)

    def outer(self, p: float, direction: Direction = None) -> pd.Series:
        """The power is at least p at every larger deviation (Andrews 2.2); infinite if it never is."""
        return self._record.deviations(p, direction, lambda reach: reach.outer)

    def std_error(self, p: float, direction: Direction = None) -> pd.Series:
        """The simulation error of `at`; 0 for a closed form."""
        return self._record.changes(p, direction, lambda reach: reach.error).abs().rename("std_error")

    def is_monotone(self, direction: Direction = None) -> bool:
        """Whether the power keeps growing with the deviation. Only a simulation can find that it does not."""
        return self._record.is_monotone(direction)

    def power(self, deviation: Any) -> float:
        """The probability of rejecting at this deviation: a number, a vector or a dict by restriction.

        Restrictions that a dict leaves out hold with equality, unless the others determine them.
        """
        return self._record.power(deviation)

    __call__ = power

    def rules_out(self, smallest: Any) -> Adequacy:
        """Whether the test rules out the smallest deviation that matters, and what sample size would.

        `smallest` is one size for all the restrictions, a size for each, or a dict with some of them.
        It uses the power at the alternative itself, for each sign, which in a nonlinear model is not `at`.
        """
        return Adequacy(assess(self._record, smallest))

    def table(
        self,
        directions: Directions = None,
        *,
        p: Sequence[float] | None = None,
        transform: Transform | None = None,
        labels: Labels | None = None,
        digits: int | None = None,
        caption: UserText | None = None,
        label: str | None = None,
        notes: UserText | Sequence[UserText] = (),
    ) -> Table:
        """Deviations by direction, with their lengths and sums, as in Andrews' table VII."""
        function = self._record
        frame = by_direction(function, directions, p, transform)
        layout = TableLayout(frame, partial(direction_grid, function, frame), (function,))
        return make_table(layout, make_style(labels, digits), caption, label, notes)

    def plot(
        self, ax: "Axes | None" = None, direction: Direction = None, *, labels: Labels | None = None
    ) -> "Axes":
        """The power curve, with the regions of low and high power shaded and the estimate marked."""
        return plot_curve(ax, self._record, direction, make_style(labels))

    def plot_ellipses(
        self,
        ax: "Axes | None" = None,
        directions: Directions = None,
        *,
        labels: Labels | None = None,
    ) -> "Axes":
        """For two restrictions: the contours of low and high power, with the directions."""
        return plot_contours(ax, self._record, directions, make_style(labels))

    @property
    def notes(self) -> list[str]:
        """What the reader must know about the method, and about the simulations run so far."""
        return for_author(self._record.notes)
