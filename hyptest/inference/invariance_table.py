"""What `invariance` returns: tables I and II and figure 1 of Dagenais and Dufour (1991)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.inference.null import Null
from hyptest.inference.outcomes import yes_or_no
from hyptest.inference.plots import axes_or_new, legend_below
from hyptest.inference.result_text import model_fact, restrictions_text
from hyptest.inference.statistics import NAMES
from hyptest.inference.table import Labels, Note, Table
from hyptest.models.arguments import checked_count, percent
from hyptest.models.assembly import listed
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

_INFORMATION = {None: "", "hessian": "Hessian", "opg": "outer product", "expected": "expected"}
_SHORT = {"lr": "LR", "lm": "LM", "kt": "KT"}
MOVED = 1e-5


@dataclass(frozen=True)
class Variant:
    key: str
    information: str | None
    invariant: bool

    @property
    def order(self) -> tuple[int, int]:
        return ["lr", "wald", "lm", "kt", "c_alpha"].index(self.key), list(_INFORMATION).index(
            self.information
        )


Column = Mapping[Variant, float]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Invariance(Printable):
    _formulations: Sequence[tuple[Null, Column]]
    _units: Mapping[float, Column]
    _first: Null
    _columns: tuple[str, ...]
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
        return _frame(list(self._units), list(self._units.values())) if self._units else None

    @property
    def formulations(self) -> pd.DataFrame | None:
        """A row per statistic and a column per hypothesis, then `moved` and `invariant`."""
        texts = [plain_text(restrictions_text(null, Style())) for null, _ in self._formulations]
        return _frame(texts, [column for _, column in self._formulations]) if texts else None

    def to_frame(self) -> pd.DataFrame:
        """One row per statistic and case."""
        rows = [
            (change, test, information, case, value, *row.iloc[-2:])
            for change, frame in (("units", self.units), ("formulation", self.formulations))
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
        return Table(frame, build, make_style(labels, digits), caption, label, notes)

    def plot(
        self, ax: "Axes | None" = None, *, tests: Sequence[str] | None = None, points: int = 25
    ) -> "Axes":
        """The statistics against the scale factor, from `points` new fits; without rescale=, against the hypotheses.

        By default it shows LR, and each other test under its first information matrix that moved.
        """
        ax = axes_or_new(ax)
        if self._units:
            x = np.geomspace(min(self._units), max(self._units), checked_count(points, "points", least=2))
            columns = [self._at_factor(float(factor)) for factor in x]
            ax.set_xscale("log")
            ax.set_xticks(list(self._units), [f"{factor:g}" for factor in self._units])
            ax.set_xticks([], minor=True)
            ax.set_xlabel(figure_text(f"Factor on {listed(self._columns)}"))
        else:
            x, columns = (
                np.arange(float(len(self._formulations))),
                [column for _, column in self._formulations],
            )
            ax.set_xticks(
                x,
                [figure_text(plain_text(restrictions_text(null, Style()))) for null, _ in self._formulations],
            )
        for variant in _plotted(columns, tests):
            name = ", ".join(
                filter(None, [_SHORT.get(variant.key, NAMES[variant.key]), _INFORMATION[variant.information]])
            )
            ax.plot(
                x,
                [column.get(variant, np.nan) for column in columns],
                "-" if variant.invariant else ".--",
                label=name,
            )
        ax.axhline(
            self._critical_value, color="0.35", linestyle=":", label=f"{percent(self._alpha)} critical value"
        )
        ax.set_yscale("symlog", linthresh=1.0)
        ax.set_ylabel("Statistic")
        legend_below(ax)
        return ax

    def _units_grid(self, style: Style) -> Grid:
        heads = [f"{factor:g}" for factor in self._units]
        caption = ("Tests of ", restrictions_text(self._first, style), " under changes of units")
        return self._grid(
            caption,
            f"Factor on {listed([plain_text(style.label(name)) for name in self._columns])}",
            heads,
            list(self._units.values()),
        )

    def _formulations_grid(self, style: Style) -> Grid:
        heads = [restrictions_text(null, style) for null, _ in self._formulations]
        return self._grid(
            "Tests under each way of writing the null",
            "Null",
            heads,
            [column for _, column in self._formulations],
        )

    def _grid(self, caption: Text, span: Text, heads: Sequence[Text], columns: Sequence[Column]) -> Grid:
        rows, previous = [], None
        for variant, values in _rows(columns).items():
            name = "" if variant.key == previous else NAMES[variant.key]
            rows.append(
                Row(
                    (name, _INFORMATION[variant.information], *map(Number, values), yes_or_no(_moved(values)))
                )
            )
            previous = variant.key
        header = (("", "", Span(span, len(heads)), ""), ("Test", "Information", *heads, "Moved"))
        note = (
            f"The {percent(self._alpha)} critical value is ",
            Number(self._critical_value),
            ". Do not rely on a statistic that moved.",
        )
        return Grid(header, (Section(tuple(rows)),), caption=caption, notes=(note,))

    def _blocks(self, style: Style) -> Sequence[Block]:
        return [
            Heading("Invariance of the tests"),
            Facts((("Model", model_fact(self._first.estimation, style)),)),
            *([self._units_grid(style)] if self._units else []),
            *([self._formulations_grid(style)] if self._formulations else []),
            *([Bullets(self._notes)] if self._notes else []),
        ]


def _rows(columns: Sequence[Column]) -> dict[Variant, list[float]]:
    variants = sorted(
        {variant for column in columns for variant in column}, key=lambda variant: variant.order
    )
    return {variant: [column.get(variant, np.nan) for column in columns] for variant in variants}


def _moved(values: Sequence[float]) -> bool:
    return not np.allclose(values, values[0], rtol=MOVED, atol=1e-8, equal_nan=True)


def _frame(heads: Sequence[object], columns: Sequence[Column]) -> pd.DataFrame:
    rows = _rows(columns)
    index = pd.MultiIndex.from_tuples(
        [(variant.key, variant.information or "") for variant in rows], names=["test", "information"]
    )
    frame = pd.DataFrame(list(rows.values()), index=index, columns=list(heads))
    return frame.assign(
        moved=[_moved(values) for values in rows.values()], invariant=[variant.invariant for variant in rows]
    )


def _plotted(columns: Sequence[Column], tests: Sequence[str] | None) -> list[Variant]:
    rows = _rows(columns)
    if tests is not None:
        if unknown := set(tests) - {variant.key for variant in rows}:
            raise ArgumentError(
                f"There is no test {sorted(unknown)[0]!r} here. Choose from {sorted({v.key for v in rows})}."
            )
        return [variant for variant in rows if variant.key in tests]
    chosen: dict[str, Variant] = {}
    for variant, values in rows.items():
        if variant.key == "lr" or _moved(values):
            chosen.setdefault(variant.key, variant)
    return list(chosen.values()) or list(rows)[:1]
