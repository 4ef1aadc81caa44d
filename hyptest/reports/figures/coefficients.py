"""The plot of a fit's coefficients with their confidence intervals. Several fits can share one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hyptest._phrases import percent
from hyptest.errors import ArgumentError
from hyptest.inference.intervals.estimates import coefficient_frame, doubts_about_coefficients
from hyptest.inference.results import HypothesisResults
from hyptest.language import Parameter
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.render import Style, figure_text, plain_text
from hyptest.reports.doubts import brief_doubt, caption_on_coefficients
from hyptest.reports.figures.axes import FIGURE_SIZE, axes_or_new, legend_inside, note_below
from hyptest.reports.figures.curves import Curve, curves_of, impulse_responses
from hyptest.reports.tables.coefficient_rows import Patterns, all_rows, select_rows
from hyptest.reports.typesetting import parameter_text

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Heights in inches: of one coefficient's row, of one line of its name, and of the axis and margins.
_ROW_HEIGHT, _LINE_HEIGHT, _FRAME_HEIGHT = 0.32, 0.22, 1.1
# Widths in characters: of a name before it wraps, and of all the tick labels that fit along an axis.
_NAME_WIDTH, _AXIS_WIDTH = 34, 62
# Two fits count as the same if their estimates agree to this relative error, which refitting can leave.
_SAME_ESTIMATES = 1e-6
# Several fits' intervals stand side by side, within this share of the distance between two coefficients.
_SPREAD = 0.6
# Shapes and dashes tell the series apart too, so that the plot survives printing in black and white.
_COLOURS = ("black", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS, _DASHES = "o^vP*<>h", ("-", "--", "-.", ":")
_POINT: dict[str, Any] = {"linestyle": "none", "markersize": 4.5, "zorder": 3}
_RESTRICTED: dict[str, Any] = {"marker": "s", "markersize": 7.5, "mfc": "0.88", "color": "0.35", "lw": 1}


@dataclass(frozen=True, eq=False)
class _PlottedFit:
    """What one call of `plot` shows."""

    label: str | None
    frame: pd.DataFrame
    """The estimates and intervals, with the text that names each in the column "shown"."""
    curves: list[Curve]
    style: Style
    alpha: float
    note: str


@dataclass(eq=False)
class _Plot:
    """The fits on one axes, which keeps this record so that a further fit can be laid out beside them."""

    is_new: bool
    fits: list[_PlottedFit] = field(default_factory=list)
    artists: "list[Artist]" = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Series:
    """The estimates that share one colour and one entry of the legend."""

    name: str
    number: int
    fit: _PlottedFit
    curve: Curve | None

    @property
    def frame(self) -> pd.DataFrame:
        """The estimates, in their order along any numeric axis."""
        places = self.curve.places if self.curve else {}
        return self.fit.frame.loc[sorted(places, key=places.__getitem__)] if places else self.fit.frame

    @property
    def colour(self) -> str:
        return _COLOURS[self.number % len(_COLOURS)]

    def shift(self, count: int) -> float:
        """Return how far to move this series, one of `count`, as a share of the space between estimates."""
        return _SPREAD * (self.number - (count - 1) / 2) / count


def plot_coefficients(
    ax: "Axes | None",
    estimation: Estimation,
    keep: Patterns,
    drop: Patterns,
    style: Style,
    alpha: float,
    restricted: object,
    label: str | None,
) -> "Axes":
    """Plot the chosen coefficients with their confidence intervals, beside any that `ax` already shows.

    Lags, horizons and numeric levels go along the x axis. Any other coefficients are listed down the y axis.
    `restricted` is None, or a test's result whose restricted estimates are added.
    """
    if not (label is None or isinstance(label, str)):
        raise ArgumentError(f'label= is the name of this fit in the legend, such as "OLS", not {label!r}.')
    parameters: Sequence[Parameter] = estimation.namespace.parameters
    kept = {spellings[0].name for spellings in select_rows(all_rows([parameters]), keep, drop, None).values()}
    chosen = [one for one in parameters if one.name in kept]
    curves = impulse_responses(chosen, estimation.description.response or "") if keep is None else []
    curves = curves or curves_of(chosen)
    kept = {name for curve in curves for name in curve.places} or kept
    positions = [index for index, one in enumerate(parameters) if one.name in kept]
    frame = coefficient_frame(estimation, alpha)
    if restricted is not None:
        frame["restricted"] = _restricted_estimates(estimation, restricted)
    shown = [plain_text(parameter_text(parameters[index], style)) for index in positions]
    note = _note(estimation, positions, style, is_band=any(curve.has_band for curve in curves))
    fit = _PlottedFit(label, frame.iloc[positions].assign(shown=shown), curves, style, alpha, note)

    is_new, ax = ax is None, axes_or_new(ax)
    plot = _cleared_plot(ax, is_new)
    plot.fits.append(fit)
    others = set(ax.get_children())
    _draw(ax, plot)
    plot.artists = [artist for artist in ax.get_children() if artist not in others]
    return ax


def _note(estimation: Estimation, positions: list[int], style: Style, *, is_band: bool) -> str:
    """Return the note under a plot. A band has too many points to name, so it gets the commonest doubt."""
    if not is_band:
        return caption_on_coefficients(estimation, positions, style)
    doubts = [doubt for doubt in doubts_about_coefficients(estimation, positions).values() if doubt]
    subject = "The band" if len(doubts) == len(positions) else "Part of the band"
    doubt = brief_doubt(subject, max(doubts, key=doubts.count, default=None))
    return f"{caption_on_coefficients(estimation, [], style)} {doubt}".strip()


def _cleared_plot(ax: "Axes", is_new: bool) -> _Plot:
    """Return the record of the fits that the axes show, after erasing them so that all can be drawn again."""
    from matplotlib.ticker import AutoLocator, ScalarFormatter

    plot: _Plot | None = vars(ax).get("hyptest_plot")
    if plot is None or not (drawn := set(plot.artists) & set(ax.get_children())):
        plot = vars(ax)["hyptest_plot"] = _Plot(is_new)
        return plot
    for artist in drawn:
        artist.remove()
    for axis in (ax.xaxis, ax.yaxis):
        axis.set(major_locator=AutoLocator(), major_formatter=ScalarFormatter(), label_text="")
    ax.relim()
    ax.autoscale()
    if plot.is_new:
        ax.figure.figure.set_size_inches(FIGURE_SIZE)
    return plot


def _draw(ax: "Axes", plot: _Plot) -> None:
    """Draw every fit of the plot, with the legend and the note."""
    fits, series = plot.fits, list[_Series]()
    is_numeric, levels = all(fit.curves for fit in fits), {percent(1 - fit.alpha) for fit in fits}
    names = [
        fit.label or (f"({number})" if len(fits) > 1 else "") for number, fit in enumerate(fits, start=1)
    ]
    for name, fit in zip(names, fits, strict=True):
        for curve in fit.curves if is_numeric else [None]:
            own = _curve_name(curve, fit.style) if curve and len(fit.curves) > 1 else ""
            parts = [name, own, percent(1 - fit.alpha) * (len(levels) > 1)]
            series.append(_Series(figure_text(", ".join(filter(None, parts))), len(series), fit, curve))
    subjects = {_curve_name(one.curve, one.fit.style) if one.curve else "" for one in series}
    title = f"Estimate and {f'{min(levels)} ' * (len(levels) == 1)}confidence interval"
    if is_numeric:
        _draw_curves(ax, series)
        subject = figure_text(min(subjects)) if len(subjects) == 1 else ""
        ax.set_ylabel(f"{subject}\n{title}".lstrip())
    else:
        _draw_by_name(ax, series, is_new=plot.is_new)
        ax.set_xlabel(title)
    if ax.get_legend_handles_labels()[1] != ["Estimate"]:
        legend_inside(ax)
    notes = [(name, fit.note) for name, fit in zip(names, fits, strict=True) if fit.note]
    is_shared = len(notes) == len(fits) and len({note for _, note in notes}) == 1
    text = notes[0][1] if is_shared else " ".join(f"{name}: {note}" for name, note in notes)
    note_below(ax, text, is_new=plot.is_new)


def _curve_name(curve: Curve, style: Style) -> str:
    """Return what a curve's coefficients have in common, under the user's labels."""
    return plain_text(parameter_text(Parameter(curve.name), style)) if curve.name else ""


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


def _draw_curves(ax: "Axes", series: Sequence[_Series]) -> None:
    """Draw each series against its numbers, as a line in a band or as points with intervals."""
    curves = [one.curve for one in series if one.curve]
    references = sorted({curve.reference for curve in curves if curve.reference is not None})
    ticks = np.unique([*references, *(place for curve in curves for place in curve.places.values())])
    labels: dict[float, str] = {}
    ax.axhline(0, color="0.6", lw=0.7, zorder=1)
    for one, curve in zip(series, curves, strict=True):
        frame, places, own = one.frame, np.sort(list(curve.places.values())), one.fit.style.labels
        labels |= {place: plain_text(own[name]) for name, place in curve.places.items() if name in own}
        if curve.has_band:
            ax.fill_between(places, frame["lower"], frame["upper"], color=one.colour, alpha=0.15, lw=0)
            dashes, name = _DASHES[one.number % len(_DASHES)], one.name or "Estimate"
            ax.plot(places, frame["estimate"].to_numpy(), color=one.colour, ls=dashes, label=name)
        else:
            places = places + one.shift(len(series)) * np.diff(ticks).min()
            ax.vlines(places, frame["lower"], frame["upper"], color=one.colour, lw=1, zorder=2.5)
            _draw_points(ax, one, places, frame["estimate"].to_numpy())
        reference = [] if curve.reference is None else [curve.reference]
        if references and one is series[-1]:
            zeros = [0.0] * len(references)
            ax.plot(references, zeros, "o", color="black", mfc="white", label="Reference level", **_POINT)
        if "restricted" in frame:
            places = np.append(places, reference)
            values = np.append(frame["restricted"], [0.0] * len(reference))
            order = np.argsort(places)
            ax.plot(places[order], values[order], linestyle="--", **_restricted_style(one))
    _set_level_ticks(ax, ticks, labels)
    ax.set_xlabel(figure_text(plain_text(series[-1].fit.style.label(curves[0].axis))))


def _set_level_ticks(ax: "Axes", places: Floats, labels: Mapping[float, str]) -> None:
    """Put a tick at each level if there is room for them all, or if the user labelled some."""
    ticks = [labels.get(place, f"{place:.12g}".replace("-", "−")) for place in places]
    if labels or (max(map(len, ticks)) + 1) * np.ptp(places) <= _AXIS_WIDTH * np.diff(places).min():
        ax.set_xticks(places, list(map(figure_text, ticks)))
    else:
        ax.locator_params(axis="x", integer=bool((places % 1 == 0).all()))


def _draw_by_name(ax: "Axes", series: Sequence[_Series], *, is_new: bool) -> None:
    """Draw each estimate and its interval on a horizontal line. Estimates with one name share a row."""
    # Two coefficients of one fit keep their own rows, even if the user gave them the same label.
    keys = [
        list(zip(one.frame["shown"], one.frame.groupby("shown").cumcount(), strict=True)) for one in series
    ]
    rows = list(dict.fromkeys(key for own in keys for key in own))
    heights = {key: float(len(rows) - 1 - place) for place, key in enumerate(rows)}
    names = [wrap(name, _NAME_WIDTH) for name, _ in rows]
    if is_new:
        row = max(_ROW_HEIGHT * max(len(series) / 2, 1), _LINE_HEIGHT * max(map(len, names)))
        ax.figure.figure.set_size_inches(FIGURE_SIZE[0], _FRAME_HEIGHT + row * (len(rows) + 1))
    ax.vlines(0, -0.5, len(rows) - 0.5, color="0.6", lw=0.7, zorder=1)
    for one, own in zip(series, keys, strict=True):
        frame, places = one.frame, np.array([heights[key] for key in own]) - one.shift(len(series))
        ax.hlines(places, frame["lower"], frame["upper"], color=one.colour, lw=1, zorder=2.5)
        _draw_points(ax, one, frame["estimate"].to_numpy(), places)
        if "restricted" in frame:
            ax.plot(frame["restricted"].to_numpy(), places, ls="none", **_restricted_style(one))
    ax.set_yticks(list(heights.values()), ["\n".join(map(figure_text, lines)) for lines in names])
    ax.set_ylim(-0.5, len(rows) - 0.5)
    ax.tick_params(axis="y", length=0)


def _restricted_style(series: _Series) -> dict[str, Any]:
    """Return the look and the legend's entry of a series' restricted estimates."""
    if series.name:
        return _RESTRICTED | {"color": series.colour, "label": f"{series.name}, restricted"}
    return _RESTRICTED | {"label": "Restricted estimate"}


def _draw_points(ax: "Axes", series: _Series, x: Floats, y: Floats) -> None:
    """Mark the estimates. One with no interval has its own marker, so that it does not pass for precise."""
    errors = series.frame["std_error"].to_numpy()
    for label, marker, chosen in [
        (series.name or "Estimate", _MARKERS[series.number % len(_MARKERS)], errors > 0),
        ("Fixed", "D", errors == 0),
        ("No standard error", "x", np.isnan(errors)),
    ]:
        if chosen.any():
            ax.plot(x[chosen], y[chosen], marker, color=series.colour, label=label, **_POINT)
