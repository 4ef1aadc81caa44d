"""Writes documents as terminal text, LaTeX, HTML, Markdown or Word. It knows nothing of statistics.

A document is a list of the format-neutral `blocks`. Each format has a module that lays them out.
"""

from hyptest.render.blocks import (
    Block,
    Bullets,
    Callout,
    Digits,
    Emphasis,
    Facts,
    Figure,
    Folded,
    Formula,
    Fraction,
    Grid,
    Group,
    Heading,
    Maths,
    Name,
    Number,
    Operator,
    Paragraph,
    Raw,
    Root,
    Row,
    Scripts,
    Section,
    Span,
    Strong,
    Symbol,
    Text,
    indented,
    raw,
)
from hyptest.render.figures import figure_text
from hyptest.render.plain import plain_text
from hyptest.render.style import USUAL_STARS, Style, join, make_style, name_without_equation

__all__ = [
    "USUAL_STARS",
    "Block", "Bullets", "Callout", "Digits", "Emphasis", "Facts", "Figure", "Folded", "Formula", "Fraction",
    "Grid", "Group", "Heading", "Maths", "Name", "Number", "Operator", "Paragraph", "Raw", "Root", "Row",
    "Scripts", "Section", "Span", "Strong", "Style", "Symbol", "Text", "figure_text", "indented", "join",
    "make_style", "name_without_equation", "plain_text", "raw",
]  # fmt: skip
