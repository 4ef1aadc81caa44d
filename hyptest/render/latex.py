"""A document as LaTeX for pdflatex."""

import re

from markupsafe import Markup

import hyptest.render.glyphs as glyphs
from hyptest.errors import warn
from hyptest.render.blocks import Facts, Grid
from hyptest.render.latex_tables import LatexTable, lay_out
from hyptest.render.linebreaks import MARGIN, unbreakable_width, width, word_pieces
from hyptest.render.plain import one_line
from hyptest.render.templating import Document, Format, Renderer

# TeX would join these pairs into dashes and quotation marks.
_LIGATURES = re.compile(r"(?<=[-–])(?=-)|(?<=,)(?=,)|(?<=’)(?=’)|(?<=[!?‘])(?=‘)")
_APOSTROPHE = re.compile(r"(?<=[^\W\d_])'(?=[^\W\d_])")
_WIDEST_FACT_LABEL = 12.0
"""Ems. A longer label wraps, to leave the line to its value."""
_MOST_CODES_SHOWN = 5
"""Enough for a warning to show which text it means."""
_MATHS_SPECIALS = {
    "\\": r"\backslash",
    "^": r"\hat{\;}",
    "~": r"{\sim}",
    "|": r"\vert",
    "<": "{<}",
    ">": "{>}",
    " ": r"\;",
} | {character: f"\\{character}" for character in "_&%$#{}"}


def to_latex(document: Document) -> str:
    missing: dict[str, None] = {}

    def escape_and_note(text: str) -> str:
        missing.update(dict.fromkeys(glyphs.unsettable(text)))
        return escape(text)

    def label_width(facts: Facts) -> float:
        natural = max((width(label) for label, _ in facts.pairs), default=0.0)
        least = max((unbreakable_width(label) for label, _ in facts.pairs), default=0.0)
        return round(max(min(natural, _WIDEST_FACT_LABEL), least) + MARGIN, 1)

    filters = {"maths": maths_characters, "label_width": label_width, "width": width}
    renderer = Renderer(document, Format("tex", escape_and_note, lambda raw: raw.latex, filters))
    blocks = [
        lay_out(block, document.digits, document.standalone) if isinstance(block, Grid) else block
        for block in renderer.with_figures("pdf")
    ]
    floating = len(blocks) == 1 and isinstance(blocks[0], LatexTable) and not document.standalone
    text = renderer.render(blocks, floating=floating and not document.title)
    if missing:
        codes = ", ".join(f"{c} as {glyphs.substituted(c)}" for c in list(missing)[:_MOST_CODES_SHOWN])
        warn(
            f"pdflatex cannot set {len(missing)} of the characters, so the LaTeX shows their codes: {codes}. "
            "Give that text another label, or write its LaTeX yourself with raw(latex=...)."
        )
    return text


def escape(text: str) -> str:
    words = glyphs.substituted(text).split(" ")
    escaped = " ".join(r"\allowbreak{}".join(map(_escaped_piece, word_pieces(word))) for word in words)
    # After `\\`, `\item` or a rule, either would be read as part of that command.
    return re.sub(r"^( *)([\[*])", r"\1{\2}", escaped)


def _escaped_piece(piece: str) -> str:
    curled = _APOSTROPHE.sub("’", piece)
    return _LIGATURES.sub("{}", "".join(glyphs.glyph(c) or "" for c in glyphs.characters(curled)))


def maths_characters(text: str) -> Markup:
    """A symbol or operator in maths mode, in commands that MathJax and pandoc know too."""
    commands = map(_maths_character, glyphs.characters(one_line(text)))
    return Markup("".join(f"{c} " if c[0] == "\\" and c[-1].isalpha() else c for c in commands).rstrip())


def _maths_character(character: str) -> str:
    if known := _MATHS_SPECIALS.get(character) or glyphs.MATHS.get(character):
        return known
    if character.isascii():
        return character
    shown = escape(character)
    return shown[1:-1] if shown.startswith("$") else rf"\text{{{shown}}}"
