"""The plot of a null distribution, and what all plots share."""

from typing import TYPE_CHECKING

import numpy as np

from hyptest.inference.laws import Law
from hyptest.models.arguments import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, ESTIMATE, LOW, HIGH = "#1f3a5f", "#b3261e", "#fbe6cf", "#dcefe2"


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def legend_below(ax: "Axes") -> None:
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=3,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )


def plot_null_law(ax: "Axes | None", law: Law, name: str, statistic: float, alpha: float) -> "Axes":
    """The tail probability, since a chi-bar-square law has an atom at zero and so no density."""
    ax = axes_or_new(ax)
    critical, bounds = law.isf(alpha), law.bounds(alpha)
    end = max(1.6 * (bounds[1] if bounds else critical), min(1.1 * statistic, 5 * critical))
    grid = np.linspace(0, end, 201)
    grid[0] = 1e-9 * end
    ax.plot(grid, [law.sf(value) for value in grid], color=INK)
    if bounds and bounds[0] < bounds[1]:
        ax.axvspan(*bounds, color="0.9", lw=0, label="Bounds")
    ax.axvline(critical, color="0.35", linestyle=":", label=f"{percent(alpha)} critical value")
    if statistic <= end:
        ax.axvline(statistic, color=ESTIMATE, linestyle="--", label=f"Statistic, {statistic:.3g}")
    else:
        ax.plot([end], [0.04], ">", color=ESTIMATE, label=f"Statistic, {statistic:.3g}")
    ax.set(xlabel=f"{name} statistic", ylabel="Tail probability under the null", ylim=(0, 1.02))
    legend_below(ax)
    return ax
