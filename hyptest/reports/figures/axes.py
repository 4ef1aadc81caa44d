"""What all plots share."""

from typing import TYPE_CHECKING

import numpy as np

from hyptest.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, ESTIMATE, LOW, HIGH = "#1f3a5f", "#b3261e", "#fbe6cf", "#dcefe2"
# In inches.
FIGURE_SIZE = (6, 3.8)
# A layout engine has yet to widen the axes by this factor, into the figure's margins.
LAYOUT_GAIN = 1.1
# The room for a legend, over its height.
LEGEND_MARGIN = 1.15
# A tick at the very top of the axis must survive rounding.
ROUNDING = 1e-9


def axes_or_new(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise ArgumentError(
            f"ax must be a matplotlib Axes, not {type(ax).__name__}. Give the other arguments by name."
        )
    return ax


def legend_inside(ax: "Axes") -> None:
    """In room made above the data, where it can neither hide them nor fall off the user's figure."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    room = ax.bbox.width * (LAYOUT_GAIN if ax.figure.get_constrained_layout() else 1.0)
    for columns in (3, 2, 1):
        legend = ax.legend(
            entries.values(),
            entries.keys(),
            loc="upper center",
            ncols=columns,
            frameon=False,
            fontsize="small",
            handlelength=1.6,
            handletextpad=0.5,
            columnspacing=1.0,
            borderaxespad=0.1,
        )
        box = legend.get_window_extent()
        if box.width <= room:
            break
    (bottom, top), share = ax.get_ylim(), min(LEGEND_MARGIN * box.height / ax.bbox.height, 0.5)
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top * (1 + ROUNDING)])
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
    if not ax.spines["top"].get_visible():
        ax.spines["left"].set_bounds(bottom, top)


def mark_value(ax: "Axes", value: float, name: str) -> None:
    """A line at the value, or an arrowhead at the edge beyond which it lies."""
    left, right = ax.get_xlim()
    if left <= value <= right:
        ax.plot([value, value], [0, 1], color=ESTIMATE, linestyle="--", lw=1.3, label=name, clip_on=False)
    elif np.isfinite(value):
        edge, arrow = (left, "<") if value < left else (right, ">")
        label = f"{name} at {value:.3g}".replace("-", "\N{MINUS SIGN}")
        ax.plot([edge], [0.5], arrow, color=ESTIMATE, label=label, clip_on=False)


def finish_probability_plot(ax: "Axes", xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, 1), yticks=np.linspace(0, 1, 5))
    ax.locator_params(axis="x", nbins=6)
    legend_inside(ax)
