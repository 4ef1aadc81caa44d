"""The plot of the confidence sets against the constant in the assumptions, beside the usual interval."""

from typing import TYPE_CHECKING

import numpy as np

from hyptest._phrases import percent
from hyptest.inference.bounds.results import BoundsResults
from hyptest.inference.inversion import ConfidenceSet
from hyptest.notes import caveats_in, for_reader
from hyptest.render import Figure, Style, figure_text, plain_text
from hyptest.reports.figures.axes import ESTIMATE, INK, axes_or_new, legend_inside, note_below
from hyptest.reports.results.bounds import target_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The y axis extends beyond the finite ends by this share of their range.
_MARGIN = 0.1
# With more values than this, the x axis takes matplotlib's own ticks.
_MOST_TICKS = 10


def bounds_figures(results: BoundsResults, style: Style) -> list[Figure]:
    """Return a report's figure of the confidence sets, if there are several along one constant."""
    if not (results.varying and len(results.cases) > 1):
        return []
    caption = f"The confidence set and the estimated bounds at each value of {results.varying}."
    return [Figure(lambda ax: plot_bounds(ax, results, style), caption)]


def plot_bounds(ax: "Axes | None", results: BoundsResults, style: Style) -> "Axes":
    """Plot each confidence set as a thin bar, and its estimated bounds as a thick one."""
    tests = results.along if results.over else {0.0: results.first}
    is_new, ax, places = ax is None, axes_or_new(ax), list(tests)
    gap = float(np.ptp(places)) / max(len(places) - 1, 1) or 1.0
    level = percent(1 - results.alpha)
    bars: list[tuple[float, ConfidenceSet, str, float, str]] = []
    if results.usual:
        bars.append((places[0] - gap, results.usual, ESTIMATE, 1.5, f"Usual {level} interval"))
    for place, test in tests.items():
        bars.append((place, test.confidence_set, INK, 1.5, f"{level} confidence set"))
        bars.append((place, test.estimated_set, INK, 5.0, "Estimated bounds"))
    ends = [0.0, *(end for bar in bars for piece in bar[1].pieces for end in piece if np.isfinite(end))]
    margin = _MARGIN * float(np.ptp(ends)) or 1.0
    bottom, top = min(ends) - margin, max(ends) + margin
    for place, found, colour, width, label in bars:
        for piece in found.pieces:
            heights = np.clip(piece, bottom, top)
            ax.plot([place] * 2, heights, color=colour, lw=width, label=label, solid_capstyle="butt")
            for end, height in zip(piece, heights, strict=True):
                marker = "_" if np.isfinite(end) else "^" if end > 0 else "v"
                ax.plot(place, height, marker, color=colour, markeredgewidth=1.5, clip_on=False)
    for place, test in tests.items():
        if test.is_contradicted:
            ax.plot(place, bottom + margin / 2, "x", color="0.35", label="Assumptions rejected")
    ax.axhline(0, color="0.6", lw=0.8, zorder=0)
    ticks = (
        places if len(places) <= _MOST_TICKS else [t for t in ax.get_xticks() if places[0] <= t <= places[-1]]
    )
    names = {tick: f"{tick:g}".replace("-", "\N{MINUS SIGN}") if results.over else "Bounds" for tick in ticks}
    names |= {places[0] - gap: "Usual"} if results.usual else {}
    ax.set_xticks(list(names), list(names.values()))
    ax.set(xlim=(min(*names, places[0]) - gap / 2, places[-1] + gap / 2), ylim=(bottom, top))
    ax.set_xlabel(figure_text(plain_text(style.label(results.varying or ""))))
    ax.set_ylabel(figure_text(plain_text(target_text(results, style))))
    if any(bar[1].pieces for bar in bars):
        legend_inside(ax)
    note_below(ax, " ".join(for_reader(caveats_in(results.notes))), is_new=is_new)
    return ax
