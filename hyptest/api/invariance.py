"""Which statistics depend on units and on how the null is written (Dagenais and Dufour 1991)."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from hyptest._arguments import checked_alpha, checked_count
from hyptest.api.fit import estimation_of
from hyptest.api.printable import PublicView
from hyptest.api.table import Table, make_table
from hyptest.errors import ArgumentError
from hyptest.inference.invariance.change import change_of
from hyptest.inference.invariance.study import InvarianceStudy, study_invariance
from hyptest.inference.nulls.null import HypothesisLike
from hyptest.models.notes import for_author
from hyptest.render import (
    Style,
    make_style,
)
from hyptest.reports.figures.invariance import plot_invariance
from hyptest.reports.results.invariance import (
    CHANGE_HEADS,
    change_grid,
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

    @property
    def changes(self) -> pd.DataFrame | None:
        """A row per statistic, before and after the change that you gave, then `moved` and `invariant`."""
        changed = self._record.changed
        return invariance_frame(CHANGE_HEADS, [changed.before, changed.after]) if changed else None

    def _frames(self) -> dict[str, pd.DataFrame | None]:
        return {"units": self.units, "formulations": self.formulations, "changes": self.changes}

    def to_frame(self) -> pd.DataFrame:
        """One row per statistic and case."""
        rows = [
            (change, test, information, case, value, *row.iloc[-2:])
            for change, frame in self._frames().items()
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
        """One of the tables alone: `change` is "units", "formulations" or "changes"."""
        frame = self._frames().get(change)
        if frame is None:
            raise ArgumentError(
                'change must be "units", which needs rescale=, "formulations", which needs two hypotheses, '
                'or "changes", which needs reparameterise= or transform=.'
            )
        build = {"units": units_grid, "formulations": formulations_grid, "changes": change_grid}[change]
        layout = TableLayout(frame, partial(build, self._record), (self._record,))
        return make_table(layout, make_style(labels, digits), caption, label, notes)

    def plot(
        self, ax: "Axes | None" = None, *, tests: Sequence[str] | None = None, points: int = 25
    ) -> "Axes":
        """The statistics against the factor, from `points` new fits, or else case by case.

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
    reparameterise: Mapping[str, str] | None = None,
    transform: Mapping[str, str] | None = None,
    restated: HypothesisLike | None = None,
) -> Invariance:
    """Every statistic under each way of writing one hypothesis, and under other units or parameters.

    hypotheses: equivalent ways of writing the null, such as ["b == 1", "b^3 == 1"].
    rescale, by: columns to multiply by each factor before fitting again and testing the first of them.
    hold: the parameters that C(alpha) keeps at their unrestricted estimates, as in `test`.
    reparameterise: new parameters as functions of the fit's, such as {"log_b": "log(b)"}.
    transform: columns to replace before fitting again, in the formula language: {"x": "1.8 * x + 32"}.
    restated: the first hypothesis as it reads after those two, such as "log_b == 0".
    """
    alpha, change = checked_alpha(alpha), change_of(reparameterise, transform, restated)
    return Invariance(study_invariance(estimation_of(fit), hypotheses, rescale, by, hold, alpha, change))
