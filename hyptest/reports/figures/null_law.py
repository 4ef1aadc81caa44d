"""The plot of a null distribution."""

from typing import TYPE_CHECKING

import numpy as np

from hyptest._phrases import percent
from hyptest.inference.finding import Finding
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.reports.figures.axes import (
    INK,
    axes_or_new,
    finish_probability_plot,
    mark,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As multiples: the width over the critical value, the room past the statistic, and the most stretch for it.
WIDTH, MARGIN, STRETCH = 1.6, 1.1, 3
# The tail falls steeply from just above zero, so the points crowd there.
GRID = np.linspace(1e-5, 1, 201) ** 2
# The share of the width that lies left of zero.
LEFT_MARGIN = 0.02


def plot_null_law(ax: "Axes | None", finding: Finding) -> "Axes":
    """The tail probability, since a chi-bar-square law has an atom at zero and so no density."""
    ax = axes_or_new(ax)
    law, statistic, alpha = finding.law, finding.statistic, finding.alpha
    critical, bounds = law.isf(alpha), law.bounds(alpha)
    width = WIDTH * (bounds[1] if bounds else critical)
    end = max(width, MARGIN * statistic) if statistic <= STRETCH * width else width
    grid = end * GRID
    ax.set_xlim(-LEFT_MARGIN * end, end)
    is_cone = isinstance(law, ChiBarLaw) and not law.tails
    if is_cone and bounds and bounds[0] < bounds[1]:
        ax.fill_between(bounds, 0, 1, color="0.91", lw=0, label="Kodde-Palm bounds")
    ax.plot(grid, [law.sf(value) for value in grid], color=INK)
    ax.plot([critical] * 2, [0, 1], color="0.25", linestyle=":", label=f"{percent(alpha)} critical value")
    mark(ax, statistic, "Statistic")
    finish_probability_plot(ax, f"{finding.method.title} statistic", "Tail probability under the null")
    return ax
