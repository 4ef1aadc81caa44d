"""What `invariance` returns: tables I and II and figure 1 of Dagenais and Dufour (1991)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hyptest._arguments import checked_count
from hyptest._phrases import listed, percent, yes_or_no
from hyptest.errors import ArgumentError
from hyptest.inference.invariance.figure import draw
from hyptest.inference.invariance.variants import Column, frame_of, moved, rows_of
from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import NAMES
from hyptest.inference.results.plots import axes_or_new
from hyptest.inference.results.table import Labels, Note, Table
from hyptest.inference.results.wording import model_fact, restrictions_text
from hyptest.render import (
    Block,
    Bullets,
    Facts,
    Grid,
    Heading,
    Number,
    Printable,
    Row,
    Section,
    Span,
    Style,
    Text,
    figure_text,
    make_style,
    plain_text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Invariance(Printable):
    _formulations: Sequence[tuple[Null, Column]]
    _units: Mapping[float, Column]
    _first: Null
    _columns: tuple[str, ...]
    _held: tuple[str, ...]
    _at_factor: Callable[[float], Column]
    _critical_value: float
    _alpha: float
    _notes: tuple[str, ...]

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    @property
    def units(self) -> pd.DataFrame | None:
        """A row per statistic and a column per factor, then `moved` and `invariant`."""
        return frame_of(list(self._units), list(self._units.values())) if self._units else None

    @property
    def formulations(self) -> pd.DataFrame | None:
        """A row per statistic and a column per hypothesis, then `moved` and `invariant`."""
        if not self._formulations:
            return None
        return frame_of(self._texts(Style()), [column for _, column in self._formulations])

    def _texts(self, style: Style) -> list[str]:
        return [plain_text(restrictions_text(null, style)) for null, _ in self._formulations]

    def _multiplied(self, style: Style) -> str:
        return f"{listed([plain_text(style.label(name)) for name in self._columns])} multiplied by"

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
        caption: Note | None = None,
        label: str | None = None,
        notes: Note | Sequence[Note] = (),
    ) -> Table:
        """One of the two tables alone: `change` is "units" or "formulations"."""
        frame = {"units": self.units, "formulations": self.formulations}.get(change)
        if frame is None:
            raise ArgumentError(
                'change must be "units", which needs rescale=, or "formulations", which needs two hypotheses.'
            )
        build = self._units_grid if change == "units" else self._formulations_grid
        return Table(frame, build, make_style(labels, digits), caption, label, notes, sources=[self])

    def plot(
        self, ax: "Axes | None" = None, *, tests: Sequence[str] | None = None, points: int = 25
    ) -> "Axes":
        """The statistics against the factor, from `points` new fits, or else against the hypotheses.

        By default it shows LR, and one form of each test that moved.
        """
        return self._plot(ax, Style(), tests, checked_count(points, "points", least=2))

    def _plot(
        self, ax: "Axes | None", style: Style, tests: Sequence[str] | None = None, points: int = 25
    ) -> "Axes":
        ax = axes_or_new(ax)
        if self._units:
            x = np.union1d(np.geomspace(min(self._units), max(self._units), points), list(self._units))
            columns = [self._units.get(factor) or self._at_factor(factor) for factor in x.tolist()]
            ax.set_xscale("log")
            ax.set_xticks(list(self._units), [f"{factor:g}" for factor in self._units])
            ax.set_xticks([], minor=True)
            ax.set_xlabel(figure_text(self._multiplied(style)))
        else:
            columns = [column for _, column in self._formulations]
            x = np.arange(float(len(columns)))
            ax.set_xticks(x, [figure_text(text) for text in self._texts(style)])
        draw(ax, x, columns, tests, self._critical_value, self._alpha)
        return ax

    def _units_grid(self, style: Style) -> Grid:
        heads = [f"{factor:g}" for factor in self._units]
        caption = ("Tests of ", restrictions_text(self._first, style), " under changes of units")
        return self._grid(caption, self._multiplied(style), heads, list(self._units.values()), style)

    def _formulations_grid(self, style: Style) -> Grid:
        heads = [restrictions_text(null, style) for null, _ in self._formulations]
        columns = [column for _, column in self._formulations]
        return self._grid("Tests under each way of writing the null", "Null", heads, columns, style)

    def _grid(
        self, caption: Text, span: Text, heads: Sequence[Text], columns: Sequence[Column], style: Style
    ) -> Grid:
        rows, previous = [], None
        for variant, values in rows_of(columns).items():
            name = "" if variant.key == previous else NAMES[variant.key]
            verdicts = yes_or_no(moved(values)), yes_or_no(variant.invariant)
            rows.append(Row((name, variant.information_name, *map(Number, values), *verdicts)))
            previous = variant.key
        header = (
            ("", "", Span(span, len(heads)), "", ""),
            ("Test", "Information", *heads, "Moved", "Invariant"),
        )
        return Grid(header, (Section(tuple(rows)),), caption=caption, notes=(self._footnote(style),))

    def _footnote(self, style: Style) -> Text:
        held = [plain_text(style.label(name)) for name in self._held]
        return (
            f"The {percent(self._alpha)} critical value is ",
            Number(self._critical_value),
            ". Moved is what happened here; Invariant is what theory guarantees for equivalent problems.",
            f" C(alpha) holds {listed(held)} at the unrestricted estimate." if held else "",
            " Wald takes the maximum likelihood variance."
            if self._first.estimation.unbiased_variance
            else "",
        )

    def _blocks(self, style: Style) -> Sequence[Block]:
        return [
            Heading("Invariance of the tests"),
            Facts((("Model", model_fact(self._first.estimation, style)),)),
            *([self._units_grid(style)] if self._units else []),
            *([self._formulations_grid(style)] if self._formulations else []),
            *([Bullets(self._notes)] if self._notes else []),
        ]
