"""The plot of test statistics as units or the null's form change (Dagenais and Dufour 1991, figure 1)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hyptest._arguments import as_list
from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.invariance.study import InvarianceStudy
from hyptest.inference.invariance.table import Column, Variant, has_changed, rows_of
from hyptest.inference.statistics.c_alpha import C_ALPHA
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.numerics.arrays import Floats
from hyptest.render import Style, figure_text
from hyptest.reports.figures.axes import axes_or_new, legend_inside
from hyptest.reports.results.invariance import (
    CHANGE_HEADS,
    INFORMATION_NAMES,
    formulation_texts,
    rescaling_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The y axis is logarithmic if some statistic exceeds this multiple of the critical value.
_WIDE = 15
# A logarithmic axis extends to this multiple of the extreme statistics, and gives the legend one decade for
# every so many that the data span.
_MARGIN, _DECADES_PER_LEGEND = 1.5, 6


def plot_invariance(
    ax: "Axes | None",
    study: InvarianceStudy,
    style: Style,
    tests: Sequence[str] | None = None,
    points: int = 25,
) -> "Axes":
    """Plot the statistics of a study of invariance, and return the axes.

    If the study rescaled the data, the x axis has `points` scale factors, each of which takes a new fit.
    Otherwise it has the ways of writing the null, or the cases before and after the user's change.
    """
    ax = axes_or_new(ax)
    if units := study.units:
        x = np.union1d(np.geomspace(min(units), max(units), points), list(units))
        columns = [units.get(factor) or study.at_factor(factor) for factor in x.tolist()]
        ax.set_xscale("log")
        ax.set_xticks(list(units), [f"{factor:g}" for factor in units])
        ax.set_xticks([], minor=True)
        ax.set_xlabel(figure_text(rescaling_label(study, style)))
    elif study.changed and not study.formulations:
        x, columns = np.arange(2.0), [study.changed.before, study.changed.after]
        ax.set_xticks(x, CHANGE_HEADS)
    else:
        columns = [column for _, column in study.formulations]
        x = np.arange(float(len(columns)))
        ax.set_xticks(x, [figure_text(text) for text in formulation_texts(study, style)])
    _draw_statistics(ax, x, columns, tests, study.critical_value, study.alpha)
    return ax


def _draw_statistics(
    ax: "Axes",
    x: Floats,
    columns: Sequence[Column],
    tests: Sequence[str] | None,
    critical: float,
    alpha: float,
) -> None:
    """Draw a line for each statistic, solid if it is invariant, and a line at the critical value."""
    rows = rows_of(columns)
    for variant in _default_variants(rows) if tests is None else _chosen_variants(rows, tests):
        name = ", ".join(
            filter(None, [variant.statistic.method.short_title, INFORMATION_NAMES[variant.information]])
        )
        ax.plot(
            *_broken_at_poles(x, np.array(rows[variant])),
            "-" if variant.invariant else ".--",
            label=name,
            markersize=4,
        )
    ax.axhline(critical, color="0.35", linestyle=":", label=f"{percent(alpha)} critical value")
    ax.set_ylabel("Statistic")
    low, high = ax.dataLim.intervaly
    is_wide = max(-low, high) > _WIDE * critical
    if is_wide:
        ax.set_yscale("symlog", linthresh=1.0)
        ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        ax.set_ylim(min(_MARGIN * low, 0.0), _MARGIN * high)
    legend_inside(ax)
    if is_wide:  # On a logarithmic axis, the legend's space is measured in decades.
        decades = np.log10(10 * high) + (np.log10(1 - 10 * low) if low < 0 else 0.0)
        ax.set_ylim(top=_MARGIN * high * 10 ** (decades / _DECADES_PER_LEGEND))


def _broken_at_poles(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Insert NaN wherever the values change sign, so that the plotted line breaks there.

    A statistic changes sign where its Hessian is singular, and so passes through infinity and not zero.
    """
    crossings = np.flatnonzero(values[:-1] * values[1:] < 0) + 1
    return np.insert(x, crossings, np.nan), np.insert(values, crossings, np.nan)


def _default_variants(rows: dict[Variant, list[float]]) -> list[Variant]:
    """Return the statistics to plot by default: LR, and one form of each test whose value changed.

    C(alpha) with the Hessian is left out, because it would only repeat LM.
    """
    chosen = {
        variant.statistic.key: variant
        for variant, values in rows.items()
        if variant.statistic.key == LR.key
        or (has_changed(values) and (variant.statistic.key, variant.information) != (C_ALPHA.key, "hessian"))
    }
    return list(chosen.values()) or list(rows)[:1]


def _chosen_variants(rows: dict[Variant, list[float]], tests: Sequence[str]) -> list[Variant]:
    """Return every form of the tests whose keys the user gave."""
    wanted, keys = as_list(tests), sorted({each.statistic.key for each in rows})
    if not wanted or not all(key in keys for key in wanted):
        raise ArgumentError(f"tests={tests!r} must name tests in the table. Choose from {keys}.")
    return [variant for variant in rows if variant.statistic.key in wanted]
