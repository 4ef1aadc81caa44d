"""Draws a figure as inline SVG or as a PDF or PNG file, with the same bytes on every run."""

import hashlib
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from hyptest.render.blocks import Figure
from hyptest.render.plain import one_line

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure as Canvas

NOTE_ID = "hyptest-note"
"""The id of a note under a plot. A document gives the note in the caption, and leaves it off the image."""
_INCHES = (5.6, 3.5)
_HASH_DIGITS = 8
"""This many digits keep apart the ids of figures from different documents on one page, as in a notebook."""
_DOTS_PER_INCH = 300
"""The resolution that journals ask for."""
# In SVG text stays text, so the browser sets it in any script, and the fixed salt makes ids repeatable.
# Publishers refuse the Type 3 fonts that matplotlib would put in a PDF.
_OUTPUT: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hyptest",
    "svg.image_inline": True,
    "pdf.fonttype": 42,
}
# Dates and versions, left out so that the bytes repeat.
_METADATA = {
    "svg": ["Creator", "Date", "Format", "Type"],
    "pdf": ["Creator", "Producer", "CreationDate"],
    "png": ["Software"],
}
_LOOK = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_MARGINS = ("left", "bottom", "right", "top", "wspace", "hspace")
_TAG = re.compile(r"<[^>]+>")
_ID_OR_REFERENCE = re.compile(r'(\sid="|href="#|url\(#)')


def figure_text(text: str) -> str:
    """Escape the user's text so that matplotlib shows it as it is, and not as mathematics."""
    shown = one_line(text).replace("$", r"\$")
    # A legend leaves out any label that starts with an underscore.
    return f" {shown}" if shown.startswith("_") else shown


def notes_on(canvas: "Canvas") -> list["Artist"]:
    """Return the notes that are visible under a figure's plots. Each one's label is its unwrapped text."""
    return [
        text for ax in canvas.axes for text in ax.texts if text.get_gid() == NOTE_ID and text.get_visible()
    ]


def to_svg(figure: Figure, number: int) -> str:
    """Return the `<svg>` element of a document's `number`th figure, with ids that no other figure has."""
    with warnings.catch_warnings():
        # The browser supplies the glyphs, so those that matplotlib's font lacks do not matter.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        drawing = to_image(figure, "svg").decode()
    drawing = drawing[drawing.index("<svg") :]
    # matplotlib's stylesheet selects `*`, which would reach the whole page.
    drawing = re.sub(r"<style.*?</style>", "", drawing, count=1, flags=re.DOTALL)
    drawing = re.sub(r' xmlns(:\w+)?="[^"]*"', "", drawing, count=2)
    prefix = f"f{number}-{hashlib.sha256(drawing.encode()).hexdigest()[:_HASH_DIGITS]}-"
    return _TAG.sub(lambda tag: _ID_OR_REFERENCE.sub(rf"\g<1>{prefix}", tag[0]), drawing).strip()


def to_image(figure: Figure, suffix: str) -> bytes:
    """Return the contents of the figure's file in the format `suffix`: "svg", "pdf" or "png"."""
    import matplotlib

    buffer = io.BytesIO()
    with _canvas(figure) as canvas, matplotlib.rc_context(_OUTPUT):
        canvas.savefig(
            buffer,
            format=suffix,
            dpi=_DOTS_PER_INCH,
            metadata=dict.fromkeys(_METADATA[suffix]),
            # The user's own figure is cropped as a notebook shows it, with no label cut off.
            bbox_inches=None if callable(figure.source) else "tight",
        )
    return buffer.getvalue()


@contextmanager
def _canvas(figure: Figure) -> Iterator["Canvas"]:
    """Yield a matplotlib figure to save: a new one, or the user's own, whose layout is then restored."""
    import matplotlib.figure
    import matplotlib.style

    if callable(figure.source):
        with matplotlib.style.context(["default", _LOOK]):
            canvas = matplotlib.figure.Figure(figsize=_INCHES, layout="constrained")
            figure.source(canvas.add_subplot())
            yield canvas
        return
    # Saving runs the figure's layout engine, which would move the user's axes a little each time.
    places = [(ax, ax.get_position(True), ax.get_position(), ax.get_in_layout()) for ax in figure.source.axes]
    margins = {side: getattr(figure.source.subplotpars, side) for side in _MARGINS}
    notes = notes_on(figure.source)
    try:
        for note in notes:
            note.set_visible(False)
        yield figure.source
    finally:
        for note in notes:
            note.set_visible(True)
        figure.source.subplotpars.update(**margins)
        for ax, original, active, is_in_layout in places:
            ax.set_position(original, "original")
            ax.set_position(active, "active")
            ax.set_in_layout(is_in_layout)


class FigureFiles:
    """Collects the figure files to save beside a document, under names safe in LaTeX and Markdown."""

    def __init__(self, stem: str) -> None:
        safe = "-".join(re.findall(r"[A-Za-z0-9_]+", stem))
        # Without the hash, "a b" and "a-b" would overwrite each other's figures.
        mark = "" if safe == stem else hashlib.sha256(ascii(stem).encode()).hexdigest()[:_HASH_DIGITS]
        self._stem = "-".join(filter(None, [safe, mark]))
        self.contents: dict[str, bytes] = {}

    def add(self, figure: Figure, suffix: str) -> str:
        """Draw a figure, keep the contents of its file, and return the file's name."""
        name = f"{self._stem}-figure-{len(self.contents) + 1}.{suffix}"
        self.contents[name] = to_image(figure, suffix)
        return name
