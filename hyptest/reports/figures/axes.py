"""The colours, axes, legends and markers that all plots share."""

from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.render.figures import NOTE_ID, figure_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours of curves, of the estimate, and of the regions of low and high power.
INK, ESTIMATE, LOW, HIGH = "#1f3a5f", "#b3261e", "#fbe6cf", "#dcefe2"
# The width and height of a new figure, in inches.
FIGURE_SIZE = (6, 3.8)
# Constrained layout will widen the axes by about this factor when the figure is drawn.
_LAYOUT_GAIN = 1.1
# The space that is reserved for a legend, as a multiple of its height.
_LEGEND_MARGIN = 1.15
# The relative tolerance that keeps a tick at the very top of the axis.
_ROUNDING = 1e-9
# Sizes in points: of a note's font, of its average character and its line, and of the gap above it.
_NOTE_FONT, _NOTE_CHARACTER, _NOTE_LINE, _NOTE_GAP = 8, 4.4, 10, 6
_POINTS_PER_INCH = 72
# A note under narrow axes still has this many characters on a line.
_NARROWEST_NOTE = 30


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return the user's axes, or the axes of a new figure if `ax` is None."""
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
    """Add a legend at the top of the axes, and extend the y axis to make room for it.

    There it can neither hide the data nor fall off the user's figure.
    """
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    room = ax.bbox.width * (_LAYOUT_GAIN if ax.figure.get_constrained_layout() else 1.0)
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
    (bottom, top), share = ax.get_ylim(), min(_LEGEND_MARGIN * box.height / ax.bbox.height, 0.5)
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top * (1 + _ROUNDING)])
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
    if not ax.spines["top"].get_visible():
        ax.spines["left"].set_bounds(bottom, top)


def note_below(ax: "Axes", note: str, *, is_new: bool) -> None:
    """Write a note under the x axis, if there is one, so that it goes wherever the figure does.

    A figure that `is_new` grows to make room. In the user's own figure, the axes give up the room.
    """
    if not note:
        return
    canvas = ax.figure.figure
    width = ax.bbox.width / canvas.dpi * _POINTS_PER_INCH
    lines = wrap(note, max(int(width / _NOTE_CHARACTER), _NARROWEST_NOTE))
    ax.annotate(
        "\n".join(map(figure_text, lines)),
        xy=(1, 0),
        xycoords=("axes fraction", ax.xaxis.label),
        xytext=(0, -_NOTE_GAP),
        textcoords="offset points",
        ha="right",
        va="top",
        multialignment="left",
        fontsize=_NOTE_FONT,
        annotation_clip=False,
        gid=NOTE_ID,
        label=note,
    )
    inches = (_NOTE_GAP + _NOTE_LINE * len(lines)) / _POINTS_PER_INCH
    if is_new:
        canvas.set_figheight(canvas.get_figheight() + inches)
    elif canvas.get_layout_engine() is None:
        left, bottom, across, height = ax.get_position().bounds
        room = min(inches * canvas.dpi / ax.figure.bbox.height, height / 2)
        ax.set_position((left, bottom + room, across, height - room))
        ax.set_in_layout(True)


def mark_value(ax: "Axes", value: float, name: str) -> None:
    """Draw a vertical line at x = `value`, or an arrowhead at the edge if the value is off the plot."""
    left, right = ax.get_xlim()
    if left <= value <= right:
        ax.plot([value, value], [0, 1], color=ESTIMATE, linestyle="--", lw=1.3, label=name, clip_on=False)
    elif np.isfinite(value):
        edge, arrow = (left, "<") if value < left else (right, ">")
        label = f"{name} at {value:.3g}".replace("-", "\N{MINUS SIGN}")
        ax.plot([edge], [0.5], arrow, color=ESTIMATE, label=label, clip_on=False)


def finish_probability_plot(ax: "Axes", xlabel: str, ylabel: str) -> None:
    """Label the axes, run the y axis from 0 to 1, and add the legend."""
    ax.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, 1), yticks=np.linspace(0, 1, 5))
    ax.locator_params(axis="x", nbins=6)
    legend_inside(ax)
