"""Text without markup: converting to it, measuring it in terminal columns, and wrapping it."""

import re
import unicodedata

from hyptest.render.blocks import Emphasis, Formula, Number, Raw, Strong, Text
from hyptest.render.numerals import PrintedNumber, numeral

_LINE_BREAKS = re.compile(r"[\t\n\r\v\f\x85\u2028\u2029]+")
# Control codes, marks that reorder the text around them, and code points that UTF-8 or XML cannot hold.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def one_line(text: str) -> str:
    r"""Return the text with line breaks as spaces, and control characters as visible codes such as `\x1b`."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], _LINE_BREAKS.sub(" ", text))


def plain_text(text: Text, digits: int | None = None) -> str:
    """Return any inline text as a one-line string without markup, with numbers rounded."""
    match text:
        case Raw() | Formula():
            return one_line(text.text)
        case Number():
            return "".join(plain_halves(numeral(text, digits)))
        case Strong() | Emphasis():
            return plain_text(text.content, digits)
        case tuple():
            return "".join(plain_text(part, digits) for part in text)
    return one_line(str(text))


def plain_halves(shown: PrintedNumber) -> tuple[str, str]:
    """Return a number as two strings: what stands left of the decimal point, and the rest."""
    whole = shown.whole.replace("∞", "inf") or "-"
    exponent = "" if shown.exponent is None else f"e{shown.exponent:+03d}"
    return (
        shown.opening + "<" * shown.below + "-" * shown.negative + whole,
        shown.fraction + exponent + shown.closing + one_line(shown.stars),
    )


def display_width(text: str) -> int:
    """Return how many terminal columns the text fills."""
    return len(text) if text.isascii() else sum(map(_character_width, text))


def _character_width(character: str) -> int:
    """Return how many terminal columns a character fills: 0 for an accent, 2 for a wide Asian character."""
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def wrap(text: str, width: int) -> list[str]:
    """Break text into lines of at most `width` terminal columns. `textwrap` would count characters."""
    if display_width(text) <= width:
        return [text]
    lines = [""]
    for word in filter(None, text.split(" ")):
        if lines[-1] and display_width(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
            continue
        if lines[-1]:
            lines.append("")
        for character in word:
            if lines[-1] and display_width(lines[-1] + character) > width:
                lines.append("")
            lines[-1] += character
    return lines
