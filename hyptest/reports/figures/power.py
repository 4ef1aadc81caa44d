"""Plots of a test's power: its curve along one direction, and its contours for two restrictions."""

from dataclasses import replace
from functools import partial
from itertools import cycle
from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.power.curves import PowerCurve
from hyptest.inference.power.detection import summary_of
from hyptest.inference.power.deviations import Deviations
from hyptest.inference.power.inverse import Direction, Directions, PowerFunction
from hyptest.numerics.arrays import Floats
from hyptest.render import Figure, Style, figure_text, plain_text
from hyptest.reports.figures.axes import (
    ESTIMATE,
    HIGH,
    INK,
    LOW,
    axes_or_new,
    finish_probability_plot,
    legend_inside,
    mark_value,
)
from hyptest.reports.results.power import DIRECTION_TITLES, named_directions
from hyptest.reports.typesetting import deviation_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A plot stretches to this many times its natural width to take in the estimate.
_STRETCH = 2.5
# The axes extend to these multiples of the start of high power, of the outer ellipse and of a marked point.
_CURVE_MARGIN, _ELLIPSE_MARGIN, _POINT_MARGIN = 1.35, 1.2, 1.15
# The space beyond the estimate, as a share of the width.
_ESTIMATE_MARGIN = 0.08
# These numbers of points give smooth lines. A simulated contour has fewer, because each costs more.
_CURVE_POINTS, _EXACT_ANGLES, _DRAWN_ANGLES, _CONTOUR_DRAWS = 121, 240, 90, 4000
# In a direction that leaves the null more slowly than _LEAST_GAIN, the power hardly grows. A contour is then
# closed _OFF_THE_PLOT standard errors from the origin.
_LEAST_GAIN, _OFF_THE_PLOT = 1e-2, 1e3
# The widths, in characters, at which the labels of the x and y axes wrap.
_LABEL_WIDTH, _SIDE_LABEL_WIDTH = 48, 26
_LINE_STYLES = ("s-", "^--", "D:", "v-.", "P-", "X--", "*:")


def power_figures(power: PowerFunction, style: Style) -> list[Figure]:
    """Return a report's figures of power: the curve and, where they need no simulation, the contours."""
    if summary_of(power).failure:
        return []
    test = power.context.other_test or "test"
    subject = "the hypothesis" if len(power.space.kept) == 1 else "one restriction, in the worst case"
    curve = partial(plot_curve, power=power, direction=None, style=style)
    figures = [Figure(curve, f"How often the {test} rejects, by the true deviation from {subject}.")]
    if (
        power.at_alternative is power.normal
        and not power.normal.is_drawn
        and _has_two_independent_restrictions(power.space)
    ):
        caption = (
            "Deviations inside the inner ellipse are usually missed; those beyond the outer are detected."
        )
        figures.append(Figure(partial(plot_contours, power=power, directions=None, style=style), caption))
    return figures


def plot_curve(ax: "Axes | None", power: PowerFunction, direction: Direction, style: Style) -> "Axes":
    """Plot the power against the size of the deviation, and return the axes.

    The regions of low and high power are shaded, and the estimate is marked. With no direction, the curve is
    the worst case for the restriction that is nearest to rejection.
    """
    space = power.space
    if direction is None:
        (row,) = space.nearest_to_rejection(1)
        curves = {sign: power.at_alternative.worst_case(row, sign) for sign in space.signs(row)}
        estimate, name, label = space.estimated[row], "Estimate", _axis_label(space, row, style)
    else:
        curves, estimate = _power_along(power, direction)
        name, label = "Estimate, projected", "Length along the direction"
    reaches = {
        sign: (curve.detectable_size(0.5).inner, curve.detectable_size(power.high_power).outer)
        for sign, curve in curves.items()
    }
    sizes = [_CURVE_MARGIN * size for pair in reaches.values() for size in pair if 0 < size < np.inf]
    sizes += [
        curve.extent for sign, curve in curves.items() if not curve.monotone or reaches[sign][1] == np.inf
    ]
    sizes = [size for size in sizes if size < np.inf]
    width = max(sizes, default=4 * space.std_errors.max())
    ends = [0.0, *(sign * width for sign in curves)]
    ends += (
        [estimate + _ESTIMATE_MARGIN * width * np.sign(estimate)] if abs(estimate) <= _STRETCH * width else []
    )

    ax = axes_or_new(ax)
    ax.set_xlim(min(ends), max(ends))
    for sign, curve in curves.items():
        end = min(max(sign * value for value in ends), curve.extent)
        # For one inequality, an exact curve also continues to deviations that satisfy the null.
        start = min(sign * value for value in ends) if direction is None and len(curves) == 1 else 0.0
        grid = np.linspace(start if curve.extent == np.inf else 0.0, end, _CURVE_POINTS)
        ax.plot(sign * grid, curve.powers(grid), color=INK)
        low, high = np.minimum(reaches[sign], end)
        ax.fill_between([0, sign * low], 0, 1, color=LOW, lw=0, label="Power under 50%")
        if high < end:
            shown = f"Power over {percent(power.high_power)}"
            ax.fill_between([sign * high, sign * end], 0, 1, color=HIGH, lw=0, label=shown)
    mark_value(ax, estimate, name)
    finish_probability_plot(ax, label, "Probability of rejecting")
    if direction is not None:
        _mark_approximation(ax, power)
    return ax


def _mark_approximation(ax: "Axes", power: PowerFunction) -> None:
    """Title the plot as Andrews' normal approximation if the printed summary uses another method."""
    if power.at_alternative is not power.andrews:
        ax.set_title("Approximation with constant standard errors", fontsize="medium")


def _power_along(power: PowerFunction, direction: Direction) -> tuple[dict[float, PowerCurve], float]:
    """Return the power along a direction, by sign, and the estimate's position along it.

    That position is the point of the line that is nearest to the estimate in standard errors.
    """
    vector = power.direction(direction, power.high_power)
    vector = vector / np.linalg.norm(vector)
    curves = {1.0: power.andrews.curve_along(vector)}
    if not power.normal.distribution.inequalities:
        curves[-1.0] = power.andrews.curve_along(-vector)
    z = power.space.standardised(vector)
    return curves, float(power.space.to_estimate() @ z / (z @ z))


def _axis_label(space: Deviations, row: int, style: Style, width: int = _LABEL_WIDTH) -> str:
    """Return the label "Deviation from" a restriction, wrapped at `width` characters."""
    restriction = plain_text(deviation_text(space, row, style))
    for typed, printed in ((" == ", " = "), (" <= ", " ≤ "), (" >= ", " ≥ ")):
        restriction = restriction.replace(typed, printed.replace(" ", "\N{NO-BREAK SPACE}"))
    lines = ["Deviation from", *wrap(restriction, width, max_lines=2, placeholder=" …")]
    return ("\n" if len(" ".join(lines)) > width else " ").join(map(figure_text, lines))


def _has_two_independent_restrictions(space: Deviations) -> bool:
    """Return whether the deviations fill a plane, in which contours can be drawn."""
    return space.loadings[space.kept].shape == (2, 2)


def plot_contours(ax: "Axes | None", power: PowerFunction, directions: Directions, style: Style) -> "Axes":
    """Plot the contours of 50% and high power for two restrictions, with the directions and the estimate."""
    space = power.space
    if not _has_two_independent_restrictions(space):
        raise ArgumentError(
            "The ellipses need exactly two independent restrictions. Use plot(direction=...) instead."
        )
    if power.is_simulated:
        raise ArgumentError(
            'The ellipses belong to the normal approximation. Use method="estimated" or "approximate".'
        )
    tips = {
        DIRECTION_TITLES.get(name, name): power.at(power.high_power, direction).to_numpy()[space.kept]
        for name, direction in named_directions(power, directions).items()
    }
    ax, estimate = axes_or_new(ax), space.estimated[space.kept]
    natural = _ELLIPSE_MARGIN * np.abs(power.at(power.high_power).to_numpy()[space.kept])
    limits = np.max([natural, *(_POINT_MARGIN * np.abs(tip) for tip in tips.values())], axis=0)
    is_near = bool((np.abs(estimate) <= _STRETCH * limits).all())
    limits = np.maximum(limits, _POINT_MARGIN * np.abs(estimate)) if is_near else limits
    _shade_regions(ax, power, limits)
    for (name, tip), line in zip(tips.items(), cycle(_LINE_STYLES)):
        ax.plot(
            *np.outer(tip, [0, 1]), line, color=INK, lw=1.2, ms=4.5, markevery=[1], label=figure_text(name)
        )
    shown = "Estimate" if is_near else "Estimate, off the plot"
    ax.plot(*(estimate if is_near else ([], [])), "o", color=ESTIMATE, label=shown)
    first, second = space.kept
    ax.set(xlim=(-limits[0], limits[0]), ylim=(-limits[1], limits[1]))
    ax.set(
        xlabel=_axis_label(space, first, style), ylabel=_axis_label(space, second, style, _SIDE_LABEL_WIDTH)
    )
    legend_inside(ax)
    _mark_approximation(ax, power)
    return ax


def _shade_regions(ax: "Axes", power: PowerFunction, limits: Floats) -> None:
    """Shade the regions of low and high power, within `limits` on each side of the origin."""
    from matplotlib.patches import Rectangle

    window = Rectangle((-limits[0], -limits[1]), *(2 * limits), color=HIGH, lw=0)
    outer, inner = _contours(power, (power.high_power, 0.5))
    ax.add_patch(window).set_label(f"Power over {percent(power.high_power)}")
    regions = [
        *ax.fill(*outer.T, facecolor="white", edgecolor="#2b7a4b"),
        *ax.fill(*inner.T, facecolor=LOW, edgecolor="#b5651d", label="Power under 50%"),
    ]
    for region in regions:
        region.set_clip_path(window)
    ax.hlines(0, -limits[0], limits[0], color="0.6", lw=0.6)
    ax.vlines(0, -limits[1], limits[1], color="0.6", lw=0.6)


def _contours(power: PowerFunction, levels: tuple[float, ...]) -> Floats:
    """Return the points of the contour at each level of power (Andrews 1989, equation 3.4).

    The array has the shape (levels, angles, 2). For inequalities a contour is open, and is closed here far
    outside the plot.
    """
    space, normal = power.space, power.normal
    rough = replace(normal.chibar, draws=_CONTOUR_DRAWS)
    angles = np.linspace(0, 2 * np.pi, _DRAWN_ANGLES if normal.is_drawn else _EXACT_ANGLES, endpoint=False)
    contours = np.empty((len(levels), len(angles), 2))
    for index, z in enumerate(np.column_stack([np.cos(angles), np.sin(angles)])):
        radii = [_OFF_THE_PLOT] * len(levels)
        if not normal.is_drawn or rough.gain(z) > _LEAST_GAIN:
            curve = rough.curve_along(z) if normal.is_drawn else normal.curve_along(space.loadings @ z)
            radii = [curve.detectable_size(p).outer for p in levels]
        contours[:, index] = np.outer(radii, space.loadings[space.kept] @ z)
    return contours
