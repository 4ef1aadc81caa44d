"""A figure as inline SVG."""

import hashlib
import io
import re
import warnings

from hyptest.render.blocks import Figure
from hyptest.render.plain import one_line

_INCHES = (5.6, 3.5)
_HASH_DIGITS = 8
"""Enough to keep apart the ids of figures from different documents on one page, as in a notebook."""
# Text stays text, so the browser sets it in any script, and the fixed salt makes ids repeatable.
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hyptest",
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_TAG = re.compile(r"<[^>]+>")
_ID_OR_REFERENCE = re.compile(r'(\sid="|href="#|url\(#)')


def figure_text(text: str) -> str:
    """User text that matplotlib shows as it is, rather than as mathematics between dollar signs."""
    shown = one_line(text).replace("$", r"\$")
    # A legend leaves out any label that starts with an underscore.
    return f" {shown}" if shown.startswith("_") else shown


def to_svg(figure: Figure, number: int) -> str:
    """The `<svg>` element of a document's `number`th figure, with ids that no other figure has."""
    drawing = _drawn(figure)
    drawing = drawing[drawing.index("<svg") :]
    # matplotlib's stylesheet selects `*`, which would reach the whole page.
    drawing = re.sub(r"<style.*?</style>", "", drawing, count=1, flags=re.DOTALL)
    drawing = re.sub(r' xmlns(:\w+)?="[^"]*"', "", drawing, count=2)
    prefix = f"f{number}-{hashlib.sha256(drawing.encode()).hexdigest()[:_HASH_DIGITS]}-"
    return _TAG.sub(lambda tag: _ID_OR_REFERENCE.sub(rf"\g<1>{prefix}", tag[0]), drawing).strip()


def _drawn(figure: Figure) -> str:
    import matplotlib.figure
    import matplotlib.style

    buffer = io.StringIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # The browser supplies the glyphs, so those that matplotlib's font lacks do not matter.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        canvas = matplotlib.figure.Figure(figsize=_INCHES, layout="constrained")
        figure.draw(canvas.add_subplot())
        canvas.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return buffer.getvalue()
