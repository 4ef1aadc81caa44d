"""The plot of a test statistic's distribution under the null."""

from typing import TYPE_CHECKING

import numpy as np

from hyptest._phrases import percent
from hyptest.inference.single_test import TestResult
from hyptest.reports.figures.axes import INK, axes_or_new, finish_probability_plot, mark_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The x axis runs to _WIDTH times the critical value, or its upper bound. It extends to _MARGIN times the
# statistic, unless the statistic is more than _STRETCH times that far out.
_WIDTH, _MARGIN, _STRETCH = 1.6, 1.1, 3
# The tail falls steeply from just above zero, so the points crowd there.
_GRID = np.linspace(1e-5, 1, 201) ** 2
# The share of the width that lies left of zero.
_LEFT_MARGIN = 0.02


def plot_null_distribution(ax: "Axes | None", test: TestResult) -> "Axes":
    """Plot the tail probability under the null, with the statistic, the critical value and its bounds.

    The plot is not of a density because a chi-bar-square distribution, with its mass at zero, has none.
    """
    ax = axes_or_new(ax)
    distribution, statistic, alpha = test.distribution, test.statistic, test.alpha
    critical, bounds = distribution.isf(alpha), distribution.bounds(alpha)
    width = _WIDTH * (bounds[1] if bounds else critical)
    end = max(width, _MARGIN * statistic) if statistic <= _STRETCH * width else width
    grid = end * _GRID
    ax.set_xlim(-_LEFT_MARGIN * end, end)
    if distribution.has_kodde_palm_bounds and bounds and bounds[0] < bounds[1]:
        ax.fill_between(bounds, 0, 1, color="0.91", lw=0, label="Kodde-Palm bounds")
    ax.plot(grid, [distribution.sf(value) for value in grid], color=INK)
    ax.plot([critical] * 2, [0, 1], color="0.25", linestyle=":", label=f"{percent(alpha)} critical value")
    mark_value(ax, statistic, "Statistic")
    finish_probability_plot(ax, f"{test.method.title} statistic", "Tail probability under the null")
    return ax
