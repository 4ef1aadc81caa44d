"""Creates a Word file with its page and styles, and writes text, numbers and formulas. Lengths are in points.

Formulas are written as ordinary runs of text, which wrap and take the font of the paper that they go into.
"""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Literal

import docx
from docx.document import Document as WordFile
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt
from docx.text.paragraph import Paragraph as WordParagraph

from hyptest.render.blocks import (
    Digits,
    Emphasis,
    Formula,
    Fraction,
    Group,
    Maths,
    Name,
    Number,
    Operator,
    Root,
    Scripts,
    Strong,
    Symbol,
    Text,
)
from hyptest.render.linebreaks import is_unary
from hyptest.render.numerals import PrintedNumber, numeral
from hyptest.render.plain import one_line, plain_text

LINE = 468.0
"""The width of a line: US letter paper, less an inch on each side."""
TEXT_SIZE, TABLE_SIZE = 11.0, 10.0
_MARGIN = 72
_FONT = "Times New Roman"
# For each style: the type size, whether it is bold, and the space before and after.
_STYLES = {
    "Normal": (TEXT_SIZE, False, 0, 6),
    "Title": (17, False, 0, 14),
    "Heading 1": (13, True, 16, 6),
    "Heading 2": (TEXT_SIZE, True, 12, 4),
    "Caption": (TEXT_SIZE, False, 10, 5),
    "Quote": (TEXT_SIZE, False, 6, 8),
    "List Bullet": (TEXT_SIZE, False, 0, 3),
    "Fact": (TEXT_SIZE, False, 0, 2),
    "Figure": (TEXT_SIZE, False, 10, 0),
    "Table Text": (TABLE_SIZE, False, 1, 1),
    "Table Note": (9, False, 3, 0),
}
_CURRENT_WORD = "15"
"""The file's compatibility mode. With python-docx's older default, Word opens it as a legacy file."""


Script = Literal["", "sub", "super"]
_UNSPACED = ("(", ")", "[", "]", "/", "^")


def element(tag: str, **attributes: object) -> Any:
    """Return a Word XML element, for a setting that python-docx has no property for."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})


def new_file() -> WordFile:
    """Return an empty Word file with the margins and paragraph styles set."""
    file = docx.Document()
    section = file.sections[0]
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Pt(_MARGIN)
    file.core_properties.author = file.core_properties.comments = ""
    for mode in file.settings.element.xpath("//w:compatSetting[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), _CURRENT_WORD)
    for name, (size, bold, before, after) in _STYLES.items():
        if name not in file.styles:
            file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = file.styles["Normal"]
        style = file.styles[name]
        # Remove the default template's colours, fonts and borders.
        for look in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
            look.getparent().remove(look)
        style.font.name, style.font.size, style.font.bold = _FONT, Pt(size), bold or None
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
        spacing.widow_control = True
    for name in ("Title", "Caption", "Figure"):
        file.styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    quote = file.styles["Quote"].paragraph_format
    quote.left_indent = quote.right_indent = Pt(2 * TEXT_SIZE)
    return file


class Writer:
    """Adds text to one Word file, and numbers its captions."""

    def __init__(self, digits: int | None) -> None:
        self.file, self.digits = new_file(), digits
        self.counts = {"Table": 0, "Figure": 0}

    def paragraph(self, text: Text, style: str = "Normal") -> WordParagraph:
        """Append a paragraph in the named style, and return it."""
        paragraph = self.file.add_paragraph(style=style)
        self.write(paragraph, text)
        return paragraph

    def write(self, paragraph: WordParagraph, text: Text) -> None:
        """Append text to an existing paragraph."""
        for run in runs_of(text, self.digits):
            font = paragraph.add_run(run.text).font
            if run.bold:
                font.bold = True
            if run.italic:
                font.italic = True
            if run.script:
                setattr(font, f"{run.script}script", True)

    def table_style(self, size: float) -> str:
        """Return the id of the style for table cells of this type size, creating the style if needed.

        Setting the size of the text instead would leave empty cells taller.
        """
        styles, name = self.file.styles, "Table Text" if size == TABLE_SIZE else f"Table Text {size:g}"
        if name not in styles:
            smaller = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            smaller.base_style, smaller.font.size = styles["Table Text"], Pt(size)
        return str(styles[name].style_id)

    def caption(self, kind: str, text: Text) -> WordParagraph:
        """Append the numbered caption of a "Table" or "Figure", and return its paragraph.

        The number is a field, so that Word can refer to it and renumber it in the user's paper.
        """
        self.counts[kind] += 1
        paragraph = self.paragraph("", "Caption")
        paragraph.add_run(f"{kind} ").bold = True
        instruction = element("instrText")
        instruction.text = rf"SEQ {kind} \* ARABIC"
        begin, middle, end = (element("fldChar", fldCharType=at) for at in ("begin", "separate", "end"))
        number = element("t")
        number.text = str(self.counts[kind])
        for part in (begin, instruction, middle, number, end):
            run = paragraph.add_run()
            run.bold = True
            run.element.append(part)
        if text:
            paragraph.add_run(". ").bold = True
            self.write(paragraph, text)
        return paragraph


@dataclass(frozen=True)
class Run:
    """A stretch of text with uniform formatting."""

    text: str
    bold: bool = False
    italic: bool = False
    script: Script = ""


def runs_of(text: Text, digits: int | None) -> list[Run]:
    """Convert inline text to runs, merging neighbours that have the same formatting."""
    looks = groupby(_text(text, digits), lambda run: replace(run, text=""))
    joined = (replace(look, text="".join(run.text for run in alike)) for look, alike in looks)
    return [run for run in joined if run.text]


def _text(text: Text, digits: int | None) -> list[Run]:
    """Convert inline text to runs, without merging them."""
    match text:
        case Strong():
            return [replace(run, bold=True) for run in _text(text.content, digits)]
        case Emphasis():
            return [replace(run, italic=True) for run in _text(text.content, digits)]
        case Number():
            return _number(numeral(text, digits))
        case Formula():
            return _maths(text.layout)
        case tuple():
            return [run for part in text for run in _text(part, digits)]
    return [Run(plain_text(text))]


def before_point(shown: PrintedNumber) -> str:
    """Return what stands left of a number's decimal point."""
    return shown.opening + "<" * shown.below + "−" * shown.negative + (shown.whole or "–")


def _number(shown: PrintedNumber) -> list[Run]:
    """Return the runs of a number, with its exponent, brackets and stars."""
    power = [] if shown.exponent is None else [Run("×"), *_power_of_ten(shown.exponent)]
    # Symbols go in a superscript, except asterisks, which are raised already.
    stars = Run(one_line(shown.stars), script="super" if shown.stars.strip("*") else "")
    return [Run(before_point(shown) + shown.fraction), *power, Run(shown.closing), stars]


def _power_of_ten(exponent: int) -> list[Run]:
    return [Run("10"), Run(str(exponent).replace("-", "−"), script="super")]


def _maths(maths: Maths) -> list[Run]:
    """Return the runs of a formula written on one line."""
    match maths:
        case Name():
            return _text(maths.text, None)
        case Symbol():
            return [Run(one_line(maths.text), italic=True)]
        case Digits():
            mantissa, _, exponent = maths.text.lower().partition("e")
            if not exponent:
                return [Run(mantissa)]
            return [Run("" if mantissa == "1" else f"{mantissa}×"), *_power_of_ten(int(exponent))]
        case Operator():
            return [Run(_spaced(maths.text))]
        case Group():
            return _group(maths)
        case Fraction():
            return [*_numerator(maths.numerator), Run("/"), *_operand(maths.denominator)]
        case Root():
            return [Run("√"), *_operand(maths.radicand)]
        case Scripts():
            return [*_base(maths), *_script(maths.sub, "sub"), *_script(maths.sup, "super")]


def _spaced(operator: str) -> str:
    """Return an operator with its spaces, such that a line may break after it but not before."""
    if operator in _UNSPACED:
        return operator
    return f"{operator} " if operator in (",", ":") else f"\N{NO-BREAK SPACE}{operator} "


def _group(group: Group) -> list[Run]:
    """Return the runs of a group, with brackets around a fraction that would be ambiguous on one line."""
    runs = [Run(group.fences[:1])]
    for place, item in enumerate(group.items):
        neighbours = [*group.items[max(place - 1, 0) : place], *group.items[place + 1 : place + 2]]
        if isinstance(item, Operator) and is_unary(place, group.items):
            runs.append(Run(item.text))
        elif isinstance(item, Fraction) and not all(map(_ends_fraction, neighbours)):
            # On one line, a factor beside the fraction would seem to be part of it.
            runs += _bracketed(_maths(item))
        else:
            runs += _maths(item)
    return [*runs, Run(group.fences[1:])]


def _ends_fraction(neighbour: Maths) -> bool:
    """Return whether this neighbour of a fraction, such as `+`, shows where the fraction ends."""
    return isinstance(neighbour, Operator) and neighbour.text not in ("/", "^", "·")


def _numerator(maths: Maths) -> list[Run]:
    """Return the runs of a numerator, in brackets unless it is a single item or a plain product."""
    is_product = isinstance(maths, Group) and not any(isinstance(item, Operator) for item in maths.items)
    return _maths(maths) if is_product else _operand(maths)


def _operand(maths: Maths) -> list[Run]:
    """Return the runs of a part of a formula, in brackets unless it reads as one thing without them."""
    return _maths(maths) if _is_single(maths) else _bracketed(_maths(maths))


def _is_single(maths: Maths) -> bool:
    """Return whether a part of a formula reads as one thing without brackets."""
    match maths:
        case Group():
            return bool(maths.fences) or (len(maths.items) == 1 and _is_single(maths.items[0]))
        case Digits():
            return "e" not in maths.text.lower()
    return not isinstance(maths, Fraction | Root)


def _base(scripts: Scripts) -> list[Run]:
    """Return the runs of the base under a subscript or superscript, in brackets if it needs them."""
    base = scripts.base
    has_power = isinstance(base, Scripts) and base.sup is not None
    return _bracketed(_maths(base)) if has_power else _operand(base)


def _bracketed(runs: list[Run]) -> list[Run]:
    return [Run("("), *runs, Run(")")]


def _script(maths: Maths | None, script: Script) -> list[Run]:
    """Return the runs of a subscript or superscript.

    Word has one level of scripts, so those inside another are written out: `β[price]`, `x^(2)`.
    """
    runs: list[Run] = []
    for inner, alike in groupby([] if maths is None else _maths(maths), lambda run: run.script):
        opening, closing = {"": ("", ""), "sub": ("[", "]"), "super": ("^(", ")")}[inner]
        runs += [Run(opening), *alike, Run(closing)]
    return [replace(run, script=script) for run in runs if run.text]
