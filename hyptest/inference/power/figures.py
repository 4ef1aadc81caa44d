"""Plots of power."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.inference.plots import ESTIMATE, HIGH, INK, LOW, axes_or_new, legend_below
from hyptest.inference.power.tables import named_directions
from hyptest.models.arguments import percent
from hyptest.numerics.arrays import Floats
from hyptest.render import Style, figure_text, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hyptest.inference.power.inverse import Direction, InversePower


def plot_curve(
    ax: "Axes | None", power: "InversePower", direction: "Direction", style: Style, row: int | None = None
) -> "Axes":
    """With no direction: the worst case for one restriction, by default the one nearest to rejection."""
    space, high = power._space, 1 - power._normal.alpha
    if direction is None:
        row = closest_row(power) if row is None else row
        signs = [space.sides[row]] if space.sides[row] else [1.0, -1.0]
        rays = {sign: power._curve.worst_case(row, sign) for sign in signs}
        estimate, label = space.estimated[row], _axis_label(power, row, style)
    else:
        vector = power._direction(direction)
        vector = vector / np.linalg.norm(vector)
        rays = {1.0: power._curve.ray(vector)}
        estimate, label = space.estimated @ vector, "Length of the deviation in the chosen direction"
    ax = axes_or_new(ax)
    reaches = {sign: (ray.reach(0.5).inner, ray.reach(high).outer) for sign, ray in rays.items()}
    finite = [size for pair in reaches.values() for size in pair if np.isfinite(size)]
    end = 1.35 * max(finite, default=4 * space.std_errors.max())
    end = max(
        end, 1.05 * np.nan_to_num(estimate) * (np.sign(estimate) if len(rays) == 2 else next(iter(rays)))
    )
    end = max([end, *(ray.extent for ray in rays.values() if not ray.monotone)])
    for position, (sign, ray) in enumerate(rays.items()):
        sizes, (low, top) = np.linspace(0, end, 61), np.minimum(reaches[sign], end)
        ax.plot(sign * sizes, [ray.power(size) for size in sizes], color=INK)
        ax.axvspan(0, sign * low, color=LOW, lw=0, label=None if position else "Power under 50%")
        ax.axvspan(
            sign * top,
            sign * end,
            color=HIGH,
            lw=0,
            label=None if position else f"Power over {percent(high)}",
        )
    if np.isfinite(estimate):
        ax.axvline(estimate, color=ESTIMATE, linestyle="--", label="Estimate")
    ax.set(xlabel=label, ylabel="Probability of rejecting", ylim=(0, 1.02))
    ax.margins(x=0.02)
    legend_below(ax)
    return ax


def closest_row(power: "InversePower") -> int:
    space = power._space
    towards = np.nan_to_num(
        np.where(space.sides == 0, np.abs(space.estimated), space.sides * space.estimated)
    )
    return max(space.free, key=lambda row: towards[row] / space.std_errors[row])


def _axis_label(power: "InversePower", row: int, style: Style) -> str:
    return figure_text(f"Deviation from {plain_text(power._space.show(row, style))}")


def plot_contours(
    ax: "Axes | None", power: "InversePower", directions: "Mapping[str, Direction] | None", style: Style
) -> "Axes":
    space, high = power._space, 1 - power._normal.alpha
    if len(space.kept) != 2 or space.loadings.shape[1] != 2:
        raise ArgumentError(
            "The ellipses need exactly two independent restrictions. Use plot(direction=...) instead."
        )
    if power._curve is not power._normal:
        raise ArgumentError(
            'The ellipses belong to the normal approximation. Use method="estimated" or "approximate".'
        )
    ax = axes_or_new(ax)
    for p, colour, shade in ((high, "#2b7a4b", "white"), (0.5, "#b5651d", LOW)):
        x, y = _contour(power, p).T
        if not power._normal.law.inequalities:
            ax.set_facecolor(HIGH)
            ax.fill(x, y, color=shade, lw=0)
        ax.plot(x, y, color=colour, label=f"Power {percent(p)}")
    for name, direction in named_directions(power, directions).items():
        tip = power.at(high, direction).to_numpy()[space.kept]
        ax.annotate(
            "", tuple(tip), (0, 0), arrowprops={"arrowstyle": "->", "color": INK, "shrinkA": 0, "shrinkB": 0}
        )
        alignment = {"ha": "left" if tip[0] >= 0 else "right", "va": "bottom" if tip[1] >= 0 else "top"}
        ax.annotate(
            figure_text(name),
            tuple(tip),
            xytext=tuple(3 * np.where(tip >= 0, 1, -1)),
            textcoords="offset points",
            **alignment,
        )
    ax.plot(*space.estimated[space.kept], "o", color=ESTIMATE, label="Estimate")
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.6", lw=0.6)
    ax.set(xlabel=_axis_label(power, space.kept[0], style), ylabel=_axis_label(power, space.kept[1], style))
    ax.margins(0.2)
    legend_below(ax)
    return ax


def _contour(power: "InversePower", p: float) -> Floats:
    """Andrews (3.4). For inequalities the contour is open, and NaN where it is far off."""
    space, normal = power._space, power._normal
    angles = np.linspace(0, 2 * np.pi, 37 if normal.law.inequalities else 181)
    points = np.full((len(angles), 2), np.nan)
    for index, z in enumerate(np.column_stack([np.cos(angles), np.sin(angles)])):
        if not normal.law.inequalities or normal.noncentrality(z) > 0.2:
            direction = space.loadings @ z
            points[index] = (direction * normal.ray(direction).reach(p).outer)[space.kept]
    return points
