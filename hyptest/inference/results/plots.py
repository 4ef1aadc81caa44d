"""The plot of a null distribution, and what all plots share."""

from typing import TYPE_CHECKING

import numpy as np

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.laws import Law

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, ESTIMATE, LOW, HIGH = "#1f3a5f", "#b3261e", "#fbe6cf", "#dcefe2"


def axes_or_new(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6, 3.8), layout="constrained")[1]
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
    # A layout engine has yet to widen the axes into the figure's margins.
    room = ax.bbox.width * (1.1 if ax.figure.get_constrained_layout() else 1.0)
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
    (bottom, top), share = ax.get_ylim(), min(1.15 * box.height / ax.bbox.height, 0.5)
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top * (1 + 1e-9)])
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
    if not ax.spines["top"].get_visible():
        ax.spines["left"].set_bounds(bottom, top)


def mark(ax: "Axes", value: float, name: str) -> None:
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


def plot_null_law(ax: "Axes | None", law: Law, name: str, statistic: float, alpha: float) -> "Axes":
    """The tail probability, since a chi-bar-square law has an atom at zero and so no density."""
    ax = axes_or_new(ax)
    critical, bounds = law.isf(alpha), law.bounds(alpha)
    width = 1.6 * (bounds[1] if bounds else critical)
    end = max(width, 1.1 * statistic) if statistic <= 3 * width else width
    # The tail falls steeply from just above zero.
    grid = end * np.linspace(1e-5, 1, 201) ** 2
    ax.set_xlim(-0.02 * end, end)
    if bounds and bounds[0] < bounds[1]:
        ax.fill_between(bounds, 0, 1, color="0.91", lw=0, label="Kodde-Palm bounds")
    ax.plot(grid, [law.sf(value) for value in grid], color=INK)
    ax.plot([critical] * 2, [0, 1], color="0.25", linestyle=":", label=f"{percent(alpha)} critical value")
    mark(ax, statistic, "Statistic")
    finish_probability_plot(ax, f"{name} statistic", "Tail probability under the null")
    return ax
