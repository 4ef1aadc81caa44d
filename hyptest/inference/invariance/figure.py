"""Figure 1 of Dagenais and Dufour (1991): the statistics as the units, or the wording, change."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hyptest._arguments import as_list
from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.invariance.variants import Column, Variant, moved, rows_of
from hyptest.inference.plan import SHORT_NAMES
from hyptest.inference.results.plots import legend_inside
from hyptest.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        name = ", ".join(filter(None, [SHORT_NAMES[variant.key], variant.information_name]))
        ax.plot(
            *_broken_at_poles(x, np.array(rows[variant])),
            "-" if variant.invariant else ".--",
            label=name,
            markersize=4,
        )
    ax.axhline(critical, color="0.35", linestyle=":", label=f"{percent(alpha)} critical value")
    ax.set_ylabel("Statistic")
    low, high = ax.dataLim.intervaly
    is_wide = max(-low, high) > 15 * critical
    if is_wide:
        ax.set_yscale("symlog", linthresh=1.0)
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        ax.set_ylim(min(1.5 * low, 0.0), 1.5 * high)
    legend_inside(ax)
    if is_wide:  # The legend's room, measured in decades.
        decades = np.log10(10 * high) + (np.log10(1 - 10 * low) if low < 0 else 0.0)
        ax.set_ylim(top=1.5 * high * 10 ** (decades / 6))


def _broken_at_poles(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A statistic changes sign where its Hessian is singular, through infinity and not through zero."""
    crossings = np.flatnonzero(values[:-1] * values[1:] < 0) + 1
    return np.insert(x, crossings, np.nan), np.insert(values, crossings, np.nan)


def _telling(rows: dict[Variant, list[float]]) -> list[Variant]:
    """LR, and one form of each test that moved. C(alpha) with the Hessian would only repeat LM."""
    chosen = {
        variant.key: variant
        for variant, values in rows.items()
        if variant.key == "lr"
        or (moved(values) and (variant.key, variant.information) != ("c_alpha", "hessian"))
    }
    return list(chosen.values()) or list(rows)[:1]


def _chosen(rows: dict[Variant, list[float]], tests: Sequence[str]) -> list[Variant]:
    wanted, keys = as_list(tests), sorted({each.key for each in rows})
    if not wanted or not all(key in keys for key in wanted):
        raise ArgumentError(f"tests={tests!r} must name tests in the table. Choose from {keys}.")
    return [variant for variant in rows if variant.key in wanted]
