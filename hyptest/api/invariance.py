"""Which statistics depend on units and on how the null is written (Dagenais and Dufour 1991)."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from hyptest._arguments import checked_alpha, checked_count
from hyptest.api.fit import estimation_of
from hyptest.api.printable import PublicView
from hyptest.api.table import Table, make_table
from hyptest.errors import ArgumentError
from hyptest.inference.invariance.study import InvarianceStudy, study_invariance
from hyptest.inference.nulls.null import HypothesisLike
from hyptest.models.notes import for_author
from hyptest.render import (
    Style,
    make_style,
)
from hyptest.reports.figures.invariance import plot_invariance
from hyptest.reports.results.invariance import (
    formulation_texts,
    formulations_grid,
    invariance_frame,
    units_grid,
)
from hyptest.reports.tables.layout import Labels, TableLayout, UserText

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Invariance(PublicView[InvarianceStudy]):
    """What `invariance` returns: tables I and II and figure 1 of Dagenais and Dufour (1991)."""

    @property
    def notes(self) -> list[str]:
        return for_author(self._record.notes)

    @property
    def units(self) -> pd.DataFrame | None:
        """A row per statistic and a column per factor, then `moved` and `invariant`."""
        units = self._record.units
        return invariance_frame(list(units), list(units.values())) if units else None

    @property
    def formulations(self) -> pd.DataFrame | None:
        """A row per statistic and a column per hypothesis, then `moved` and `invariant`."""
        study = self._record
        if not study.formulations:
            return None
        return invariance_frame(
            formulation_texts(study, Style()), [column for _, column in study.formulations]
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per statistic and case."""
        rows = [
            (change, test, information, case, value, *row.iloc[-2:])
            for change, frame in (("units", self.units), ("formulations", self.formulations))
            if frame is not None
            for (test, information), row in frame.iterrows()
            for case, value in row.iloc[:-2].items()
        ]
        return pd.DataFrame(
            rows, columns=["change", "test", "information", "case", "statistic", "moved", "invariant"]
        )

    def table(
        self,
        change: str,
        *,
        labels: Labels | None = None,
        digits: int | None = None,
        caption: UserText | None = None,
        label: str | None = None,
        notes: UserText | Sequence[UserText] = (),
    ) -> Table:
        """One of the two tables alone: `change` is "units" or "formulations"."""
        frame = {"units": self.units, "formulations": self.formulations}.get(change)
        if frame is None:
            raise ArgumentError(
                'change must be "units", which needs rescale=, or "formulations", which needs two hypotheses.'
            )
        build = units_grid if change == "units" else formulations_grid
        layout = TableLayout(frame, partial(build, self._record), (self._record,))
        return make_table(layout, make_style(labels, digits), caption, label, notes)

    def plot(
        self, ax: "Axes | None" = None, *, tests: Sequence[str] | None = None, points: int = 25
    ) -> "Axes":
        """The statistics against the factor, from `points` new fits, or else against the hypotheses.

        By default it shows LR, and one form of each test that moved.
        """
        return plot_invariance(ax, self._record, Style(), tests, checked_count(points, "points", least=2))


def invariance(
    fit: object,
    hypotheses: HypothesisLike | Sequence[HypothesisLike],
    *,
    rescale: str | Sequence[str] | None = None,
    by: Sequence[float] = (1, 3, 10),
    hold: Iterable[str] | None = None,
    alpha: float = 0.05,
) -> Invariance:
    """Every statistic under each way of writing one hypothesis, and under each change of units.

    hypotheses: equivalent ways of writing the null, such as ["b == 1", "b^3 == 1"].
    rescale, by: columns to multiply by each factor before fitting again and testing the first of them.
    hold: the parameters that C(alpha) keeps at their unrestricted estimates, as in `test`.
    """
    return Invariance(
        study_invariance(estimation_of(fit), hypotheses, rescale, by, hold, checked_alpha(alpha))
    )
