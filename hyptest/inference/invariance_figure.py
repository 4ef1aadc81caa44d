"""Figure 1 of Dagenais and Dufour (1991): the statistics as the units, or the wording, change."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hyptest.errors import ArgumentError
from hyptest.inference.plots import legend_inside
from hyptest.inference.statistics import NAMES
from hyptest.inference.variants import Column, Variant, moved, rows_of
from hyptest.models.arguments import percent
from hyptest.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORT = {"lr": "LR", "lm": "LM", "kt": "KT"}


def draw(
    ax: "Axes",
    x: Floats,
    columns: Sequence[Column],
    tests: Sequence[str] | None,
    critical: float,
    alpha: float,
) -> None:
    rows = rows_of(columns)
    for variant in _telling(rows) if tests is None else _chosen(rows, tests):
        name = ", ".join(
            filter(None, [_SHORT.get(variant.key, NAMES[variant.key]), variant.information_name])
        )
        ax.plot(x, rows[variant], "-" if variant.invariant else ".--", label=name, markersize=4)
    ax.axhline(critical, color="0.35", linestyle=":", label=f"{percent(alpha)} critical value")
    low, high = ax.dataLim.intervaly
    if max(-low, high) > 15 * critical:
        ax.set_yscale("symlog", linthresh=1.0)
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    ax.set_ylabel("Statistic")
    legend_inside(ax)


def _telling(rows: dict[Variant, list[float]]) -> list[Variant]:
    chosen: dict[str, Variant] = {}
    for variant, values in rows.items():
        if variant.key == "lr" or moved(values):
            chosen.setdefault(variant.key, variant)
    return list(chosen.values()) or list(rows)[:1]


def _chosen(rows: dict[Variant, list[float]], tests: Sequence[str]) -> list[Variant]:
    wanted, keys = [tests] if isinstance(tests, str) else list(tests), sorted({each.key for each in rows})
    if not wanted or not all(key in keys for key in wanted):
        raise ArgumentError(f"tests={tests!r} must name tests in the table. Choose from {keys}.")
    return [variant for variant in rows if variant.key in wanted]
