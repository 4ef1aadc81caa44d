"""The plot of a null distribution."""

from typing import TYPE_CHECKING

import numpy as np

from hyptest._phrases import percent
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.single_test import TestResult
from hyptest.reports.figures.axes import (
    INK,
    axes_or_new,
    finish_probability_plot,
    mark_value,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As multiples: the width over the critical value, the room past the statistic, and the most stretch for it.
WIDTH, MARGIN, STRETCH = 1.6, 1.1, 3
# The tail falls steeply from just above zero, so the points crowd there.
GRID = np.linspace(1e-5, 1, 201) ** 2
# The share of the width that lies left of zero.
LEFT_MARGIN = 0.02


def plot_null_distribution(ax: "Axes | None", finding: TestResult) -> "Axes":
    """The tail probability, since a chi-bar-square law has an atom at zero and so no density."""
    ax = axes_or_new(ax)
    distribution, statistic, alpha = finding.distribution, finding.statistic, finding.alpha
    critical, bounds = distribution.isf(alpha), distribution.bounds(alpha)
    width = WIDTH * (bounds[1] if bounds else critical)
    end = max(width, MARGIN * statistic) if statistic <= STRETCH * width else width
    grid = end * GRID
    ax.set_xlim(-LEFT_MARGIN * end, end)
    is_cone = isinstance(distribution, ChiBarDistribution) and not distribution.tails
    if is_cone and bounds and bounds[0] < bounds[1]:
        ax.fill_between(bounds, 0, 1, color="0.91", lw=0, label="Kodde-Palm bounds")
    ax.plot(grid, [distribution.sf(value) for value in grid], color=INK)
    ax.plot([critical] * 2, [0, 1], color="0.25", linestyle=":", label=f"{percent(alpha)} critical value")
    mark_value(ax, statistic, "Statistic")
    finish_probability_plot(ax, f"{finding.method.title} statistic", "Tail probability under the null")
    return ax
