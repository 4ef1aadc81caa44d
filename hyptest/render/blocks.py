"""The pieces of a document, independent of the output format. A plain `str` is always escaped.

There are three kinds: the parts of a formula (`Maths`), inline `Text`, and a `Block` such as a paragraph or
table. Users' templates read their attributes and class names, so those are public.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from hyptest._phrases import notebook_html
from hyptest.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas


@dataclass(frozen=True)
class Raw:
    """Markup that passes unescaped: what `raw` returns.

    Attributes
    ----------
    text : str
        What a format with no markup of its own shows, escaped.
    latex : str or None
        The markup for LaTeX.
    html : str or None
        The markup for HTML.
    markdown : str or None
        The markup for Markdown.

    Examples
    --------
    >>> import hyptest as ht
    >>> label = ht.raw("R2", latex="$R^2$", html="R<sup>2</sup>")
    >>> label.text, label.latex, label.html, label.markdown
    ('R2', '$R^2$', 'R<sup>2</sup>', None)
    """

    text: str = ""
    latex: str | None = None
    html: str | None = None
    markdown: str | None = None

    def __repr__(self) -> str:
        markup = [
            f"{key}={value!r}" for key, value in vars(self).items() if key != "text" and value is not None
        ]
        return f"raw({', '.join([repr(self.text), *markup])})"

    def _repr_html_(self) -> str:
        return notebook_html(repr(self), "code")


def raw(
    text: str = "", *, latex: str | None = None, html: str | None = None, markdown: str | None = None
) -> Raw:
    r"""Mark a label, title or note as markup, which is written out unescaped.

    Parameters
    ----------
    text : str, optional
        What a terminal, Word, and any format that is given no markup show. By default, the source of the
        first markup that is given.
    latex, html, markdown : str, optional
        The markup for each format.

    Returns
    -------
    Raw
        It can stand wherever a label, title or note can.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"b": 0.5}, [[0.04]])
    >>> table = ht.coefficient_table(fit, labels={"b": ht.raw("eta", latex=r"$\eta$")})
    >>> r"$\eta$" in table.to_latex()
    True
    """
    markups = (latex, html, markdown)
    if not isinstance(text, str) or not all(isinstance(markup, str | None) for markup in markups):
        raise ArgumentError('raw() takes strings, as in raw("R2", latex="$R^2$").')
    # With no plain text, the other formats show the markup's source rather than a blank.
    return Raw(text or next((markup for markup in markups if markup), ""), latex, html, markdown)


@dataclass(frozen=True)
class Name:
    """A name or label in a formula, set upright."""

    text: "Text"


@dataclass(frozen=True)
class Symbol:
    """A mathematical letter, set in italics, such as `H`, `p` or `β`."""

    text: str


@dataclass(frozen=True)
class Digits:
    """An unsigned number in a formula, as Python writes it: `0.5`, `1e-08`."""

    text: str


@dataclass(frozen=True)
class Operator:
    """An operator or punctuation mark in a formula: one of `+ − · / = ≠ ≤ ≥ < > , :`."""

    text: str


@dataclass(frozen=True)
class Group:
    """Parts of a formula side by side, inside `fences` such as `()` or `||` when those are given."""

    items: tuple["Maths", ...]
    fences: str = ""


@dataclass(frozen=True)
class Fraction:
    numerator: "Maths"
    denominator: "Maths"
    large: bool = False
    """Whether it is set at full size, as subscripted words would otherwise be too small to read."""


@dataclass(frozen=True)
class Scripts:
    """A base with a subscript, a superscript or both."""

    base: "Maths"
    sub: "Maths | None" = None
    sup: "Maths | None" = None


@dataclass(frozen=True)
class Root:
    """A square root."""

    radicand: "Maths"


Maths = Name | Symbol | Digits | Operator | Group | Fraction | Scripts | Root


@dataclass(frozen=True)
class Formula:
    """A formula: `layout` is typeset where the format allows, and `text` is shown on a terminal."""

    layout: Maths
    text: str


@dataclass(frozen=True)
class Number:
    """A number to be rounded and printed, with its brackets and significance stars. NaN shows as a dash."""

    value: float
    kind: Literal["plain", "pvalue", "count"] = "plain"
    digits: int | None = None
    """The number of decimal places. None leaves the choice to the renderer."""
    brackets: Literal["", "()", "[]"] = ""
    stars: str = ""
    scale: float | None = None
    """The size that decides the decimals, if not the number's own: for an estimate, its standard error."""


@dataclass(frozen=True)
class Strong:
    content: "Text"


@dataclass(frozen=True)
class Emphasis:
    content: "Text"


Text = str | Raw | Formula | Number | Strong | Emphasis | tuple["Text", ...]


def indented(text: Text, steps: int = 1) -> Text:
    """Return a row's heading indented, to show that the row belongs under another."""
    return ("\N{EN SPACE}" * 2 * steps, text)


@dataclass(frozen=True)
class Span:
    """A header cell over several columns."""

    content: Text
    columns: int


@dataclass(frozen=True)
class Row:
    """A row of a table. The first cell is its heading, and a `Number` aligns on the decimal point."""

    cells: tuple[Text, ...]
    continues: bool = False
    """Whether it belongs with the row above, as standard errors do. No page break comes between them."""


@dataclass(frozen=True)
class Section:
    """The rows of a table between two horizontal rules."""

    rows: tuple[Row, ...]
    title: Text = ""
    is_foot: bool = False
    """Whether its rows describe whole columns, as "Observations" does. Stacked panels can share those."""


@dataclass(frozen=True)
class Grid:
    """A table: rows of column headings, sections of rows, and a caption, cross-reference label and notes."""

    header: tuple[tuple[Text | Span, ...], ...]
    sections: tuple[Section, ...]
    caption: Text = ""
    label: str | None = None
    notes: tuple[Text, ...] = ()
    centres_words: bool = True
    """Whether a column of short words is centred, as in a paper's table."""


@dataclass(frozen=True)
class Heading:
    content: Text
    level: Literal[1, 2] = 1


@dataclass(frozen=True)
class Paragraph:
    content: Text


@dataclass(frozen=True)
class Callout:
    """A conclusion that should catch the eye."""

    content: Text


@dataclass(frozen=True)
class Facts:
    """A list of short labels, each with its value."""

    pairs: tuple[tuple[Text, Text], ...]


@dataclass(frozen=True)
class Bullets:
    items: tuple[Text, ...]


@dataclass(frozen=True)
class Figure:
    """A plot, which is drawn only in the formats that can hold one."""

    source: "Callable[[Axes], object] | Canvas"
    """A function that draws the plot on given axes, or the user's finished matplotlib figure."""
    caption: Text

    @property
    def placeholder(self) -> tuple[Paragraph, ...]:
        """Return what to show in a format with no figures: a notice for the user's own, else nothing."""
        text = "[A figure, which shows when the report is saved as .html, .docx, .tex or .md.]"
        return (
            () if callable(self.source) else (Paragraph((text, " ", self.caption) if self.caption else text),)
        )


Block = Heading | Paragraph | Callout | Facts | Bullets | Grid | Figure


@dataclass(frozen=True)
class Folded:
    """Details that HTML hides behind `content` until the reader opens them. Other formats omit them."""

    content: Text
    blocks: tuple[Block, ...]
