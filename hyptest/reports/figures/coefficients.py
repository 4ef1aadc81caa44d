"""The plot of a fit's coefficients with their confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.intervals.estimates import coefficient_frame
from hyptest.inference.results import HypothesisResults
from hyptest.language import Parameter
from hyptest.language.factors import labelled_factors
from hyptest.language.levels import distinct_numbers, inferred_order, known_order
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.render import Style, figure_text, name_without_equation, plain_text
from hyptest.reports.doubts import caption_on_coefficients
from hyptest.reports.figures.axes import FIGURE_SIZE, axes_or_new, legend_inside, note_below
from hyptest.reports.tables.coefficient_rows import Patterns, all_rows, select_rows
from hyptest.reports.typesetting import parameter_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Heights in inches: of one coefficient's row, of one line of its name, and of the axis and margins.
_ROW_HEIGHT, _LINE_HEIGHT, _FRAME_HEIGHT = 0.32, 0.22, 1.1
# Widths in characters: of a name before it wraps, and of all the tick labels that fit along an axis.
_NAME_WIDTH, _AXIS_WIDTH = 34, 62
# Two fits count as the same if their estimates agree to this relative error, which refitting can leave.
_SAME_ESTIMATES = 1e-6
# Shapes tell the series apart, so that the plot survives printing in black and white.
_POINT: dict[str, Any] = {"linestyle": "none", "color": "black", "markersize": 4.5, "zorder": 3}
_RESTRICTED: dict[str, Any] = {"marker": "s", "markersize": 7.5, "mfc": "0.88", "color": "0.35", "lw": 1}


@dataclass(frozen=True)
class _LevelAxis:
    """An x axis for the numeric levels of one categorical term, such as the periods of an event study."""

    variable: str
    places: Floats
    """The level of each coefficient, as a number."""
    reference: float | None
    """The omitted level, if it is known and numeric."""


def plot_coefficients(
    ax: "Axes | None",
    estimation: Estimation,
    keep: Patterns,
    drop: Patterns,
    style: Style,
    alpha: float,
    restricted: object,
) -> "Axes":
    """Plot the chosen coefficients with their confidence intervals, and return the axes.

    The numeric levels of one categorical term go along the x axis. Any other coefficients are listed down the
    y axis. `restricted` is None, or a test's result whose restricted estimates are added.
    """
    rows = select_rows(all_rows([estimation.namespace.parameters]), keep, drop, None)
    kept = {spellings[0].name for spellings in rows.values()}
    parameters = [parameter for parameter in estimation.namespace.parameters if parameter.name in kept]
    frame = coefficient_frame(estimation, alpha)
    if restricted is not None:
        frame["restricted"] = _restricted_estimates(estimation, restricted)
    frame = frame.loc[[parameter.name for parameter in parameters]]
    title = f"Estimate and {percent(1 - alpha)} confidence interval"

    is_new, ax = ax is None, axes_or_new(ax)
    if levels := _level_axis(parameters):
        _draw_by_level(ax, frame, levels, style)
        ax.set_ylabel(title)
    else:
        names = [wrap(plain_text(parameter_text(one, style)), _NAME_WIDTH) for one in parameters]
        if is_new:
            row = max(_ROW_HEIGHT, _LINE_HEIGHT * max(map(len, names)))
            ax.figure.figure.set_size_inches(FIGURE_SIZE[0], _FRAME_HEIGHT + row * (len(names) + 1))
        _draw_by_name(ax, frame, ["\n".join(map(figure_text, lines)) for lines in names])
        ax.set_xlabel(title)
    if ax.get_legend_handles_labels()[1] != ["Estimate"]:
        legend_inside(ax)
    positions = [index for index, name in enumerate(estimation.names) if name in kept]
    note_below(ax, caption_on_coefficients(estimation, positions, style), is_new=is_new)
    return ax


def _restricted_estimates(estimation: Estimation, result: object) -> Floats:
    """Return the restricted estimates of a test's result, after checking that the test was on this fit."""
    if not isinstance(result, HypothesisResults):
        raise ArgumentError('restricted= takes a result of test, as in restricted=ht.test(fit, "a >= b").')
    tested = result.null.estimation
    if not any(
        fit.names == estimation.names and np.allclose(fit.theta, estimation.theta, _SAME_ESTIMATES, 0)
        for fit in (tested, tested.unmaintained or tested)
    ):
        raise ArgumentError("restricted= is a test on another fit. Test the hypothesis on the fit you plot.")
    return result.null.as_written.restricted.point


def _level_axis(parameters: Sequence[Parameter]) -> _LevelAxis | None:
    """Return a numeric axis if the parameters differ only in the numeric level of one factor, or None."""
    names = [labelled_factors(name_without_equation(parameter)) for parameter in parameters]
    terms = {(one.equation, *(part[0] for part in name)) for one, name in zip(parameters, names, strict=True)}
    if len(terms) > 1:
        return None
    varying = [parts for parts in zip(*names, strict=True) if len(set(parts)) > 1]
    if len(varying) != 1:
        return None
    (factor, mark, _), labels = varying[0][0], [label or "" for _, _, label in varying[0]]
    known = [levels for levels in parameters[0].levels if f".{factor}".endswith(f".{levels.factor}")]
    order = known_order(known[0]) if known else inferred_order(factor, mark, labels)
    numbers = distinct_numbers(labels)
    if not (order.levels.has_dummies and numbers and all(number.is_finite() for number in numbers)):
        return None
    # This is None too if the reference has a coefficient of its own, or no name shows which level it is.
    everything = distinct_numbers([*labels, order.levels.reference or ""])
    if known and order.levels.reference not in (None, *labels) and not everything:
        return None  # A reference such as "never" has no place on the axis.
    reference = float(everything[-1]) if everything and everything[-1].is_finite() else None
    return _LevelAxis(order.variable, np.array(numbers, dtype=float), reference)


def _draw_by_level(ax: "Axes", frame: pd.DataFrame, levels: _LevelAxis, style: Style) -> None:
    """Draw the estimates and intervals against their levels, with the reference level at zero."""
    ax.axhline(0, color="0.6", lw=0.7, zorder=1)
    ax.vlines(levels.places, frame["lower"], frame["upper"], color="black", lw=1, zorder=2.5)
    for label, marker, chosen in _marker_groups(frame):
        ax.plot(levels.places[chosen], frame["estimate"].to_numpy()[chosen], marker, label=label, **_POINT)
    reference = [] if levels.reference is None else [levels.reference]
    if reference:
        ax.plot(reference, [0.0], "o", mfc="white", label="Reference level", **_POINT)
    places = np.append(levels.places, reference)
    order = np.argsort(places)
    if "restricted" in frame:
        values = np.append(frame["restricted"], [0.0] * len(reference))
        ax.plot(places[order], values[order], linestyle="--", label="Restricted estimate", **_RESTRICTED)
    own = zip(levels.places, frame.index, strict=True)
    labels = {place: plain_text(style.labels[name]) for place, name in own if name in style.labels}
    _set_level_ticks(ax, places[order], labels)
    ax.set_xlabel(figure_text(plain_text(style.label(levels.variable))))


def _set_level_ticks(ax: "Axes", places: Floats, labels: Mapping[float, str]) -> None:
    """Put a tick at each level if there is room for them all, or if the user labelled some."""
    ticks = [labels.get(place, f"{place:.12g}".replace("-", "−")) for place in places]
    if labels or (max(map(len, ticks)) + 1) * np.ptp(places) <= _AXIS_WIDTH * np.diff(places).min():
        ax.set_xticks(places, list(map(figure_text, ticks)))
    else:
        ax.locator_params(axis="x", integer=bool((places % 1 == 0).all()))


def _draw_by_name(ax: "Axes", frame: pd.DataFrame, names: Sequence[str]) -> None:
    """Draw each estimate and its interval on a horizontal line of its own."""
    places = np.arange(len(names), dtype=float)[::-1]
    ax.vlines(0, -0.5, len(names) - 0.5, color="0.6", lw=0.7, zorder=1)
    ax.hlines(places, frame["lower"], frame["upper"], color="black", lw=1, zorder=2.5)
    for label, marker, chosen in _marker_groups(frame):
        ax.plot(frame["estimate"].to_numpy()[chosen], places[chosen], marker, label=label, **_POINT)
    if "restricted" in frame:
        ax.plot(frame["restricted"].to_numpy(), places, ls="none", label="Restricted estimate", **_RESTRICTED)
    ax.set_yticks(places, names)
    ax.set_ylim(-0.5, len(names) - 0.5)
    ax.tick_params(axis="y", length=0)


def _marker_groups(frame: pd.DataFrame) -> list[tuple[str, str, Any]]:
    """Group the coefficients by whether their standard error is positive, zero or missing.

    Each group is a legend label, a marker and a mask of the rows. The markers differ so that a point with no
    interval does not pass for a precise estimate.
    """
    errors = frame["std_error"].to_numpy()
    kinds = [
        ("Estimate", "o", errors > 0),
        ("Fixed", "D", errors == 0),
        ("No standard error", "x", np.isnan(errors)),
    ]
    return [kind for kind in kinds if kind[2].any()]
