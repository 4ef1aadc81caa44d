"""Estimates the typeset width of text and formulas, in ems, and finds where long ones may break."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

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
from hyptest.render.glyphs import substituted
from hyptest.render.plain import plain_text

_LONGEST_WORD = 22
"""A word of more characters than this is taken for a name, which TeX cannot hyphenate."""
_LONGEST_TIED = 1.5 * _LONGEST_WORD
"""Words tied by no-break spaces are meant to stay together, so they may run longer."""
_WIDEST_PIECE = 14.0
"""A part of a formula that is wider than this, a third of a line, is given places to break."""
MARGIN = 0.3
"""This is added to the width that text must fit in, as the widths here are estimates."""

# Widths relative to ordinary text.
_BOLD = 1.16
_SCRIPT = 0.8

# Estimated widths, with the space that TeX puts around each.
_UNLISTED_LETTER = 1.03
_PUNCTUATION = 1
_BRACKET = 0.4
_COMMA = 0.8
_OPERATOR = 1.35
_FENCE = 0.6
_FRACTION_PADDING = 0.3
_SCRIPT_PADDING = 0.1
_RADICAL = 1

# Computer Modern's widths, rounded up. It is the widest of the usual text fonts.
_EMS = {
    character: width
    for characters, width in [
        ("il.,:;'![]| \N{NO-BREAK SPACE}fj-", 0.34),
        ("rstI()", 0.4),
        ('0123456789acegoz*/?"$\\{}–J\N{EN SPACE}', 0.51),
        ("bdhknpquvxyS", 0.56),
        ("ABCDEFGHKLNOPQRTUVXYZw_+=<>&^~−×≤≥", 0.79),
        ("m%#", 0.84),
    ]
    for character in characters
}
_OPENING, _CLOSING = "([", ")]"


def width(text: Text, digits: int | None = None) -> float:
    """Estimate the width of the text on one line, in ems."""
    match text:
        case Formula():
            return sum(map(_maths_width, pieces(text.layout)))
        case Strong():
            return _BOLD * width(text.content, digits)
        case Emphasis():
            return width(text.content, digits)
        case tuple():
            return sum(width(part, digits) for part in text)
        case Number():
            shown = plain_text(text, digits)
            return width(shown.replace("-", "−").replace("e", "×10"))
    letters = unicodedata.normalize("NFD", substituted(plain_text(text)))
    return sum(_EMS.get(letter, _UNLISTED_LETTER) for letter in letters if not unicodedata.combining(letter))


def max_width(texts: Iterable[Text], digits: int | None = None) -> float:
    """Estimate the width of the widest of the texts, or return 0 if there are none."""
    return max((width(text, digits) for text in texts), default=0.0)


def unbreakable_width(text: Text, digits: int | None = None) -> float:
    """Estimate the width of the text's widest unbreakable piece: the narrowest column that can hold it."""
    match text:
        case Formula():
            return max(map(_maths_width, pieces(text.layout)), default=0.0)
        case Strong():
            return _BOLD * unbreakable_width(text.content, digits)
        case Emphasis():
            return unbreakable_width(text.content, digits)
        case tuple():
            # No line breaks between a part and the punctuation next to it.
            return max_unbreakable_width(text, digits) + _PUNCTUATION
        case Number():
            return width(text, digits)
    return max(
        width(piece) for word in substituted(plain_text(text)).split(" ") for piece in word_pieces(word)
    )


def max_unbreakable_width(texts: Iterable[Text], digits: int | None = None) -> float:
    """Estimate the narrowest column that can hold each of the texts, or return 0 if there are none."""
    return max((unbreakable_width(text, digits) for text in texts), default=0.0)


def word_pieces(word: str) -> list[str]:
    """Cut a long word where a line may break: after its punctuation, or failing that anywhere."""
    tied = word.split("\N{NO-BREAK SPACE}")
    if max(map(len, tied)) <= _LONGEST_WORD and len(word) <= _LONGEST_TIED:
        return [word]
    parts = filter(
        None, re.split(r"(?<=[_.:/,)\]])(?=[^\d_.:/,)\]])|(?<=[_:/])(?=\d)|(?<=\w-)(?=[^\W\d])", word)
    )
    short = rf"(?:.[\u0300-\u036f]*){{1,{_LONGEST_WORD // 2}}}"
    return [
        cut for part in parts for cut in ([part] if len(part) <= _LONGEST_WORD else re.findall(short, part))
    ]


def pieces(maths: Maths) -> list[Maths]:
    """Cut a formula where a line may break: after commas, and in long clauses after operators."""
    clauses: list[list[Maths]] = [[]]
    for atom in _atoms(maths):
        clauses[-1].append(atom)
        if atom == Operator(","):
            clauses.append([])
    return [Group(tuple(piece)) for clause in clauses if clause for piece in _cut(clause)]


def _cut(clause: list[Maths]) -> list[list[Maths]]:
    """Cut a clause of a formula that is too wide, after its operators and between its other items."""
    if sum(map(_maths_width, clause)) <= _WIDEST_PIECE:
        return [clause]
    cut = [clause[:1]]
    for place, atom in enumerate(clause[1:], 1):
        last = clause[place - 1]
        if isinstance(last, Operator):
            breaks = last.text not in _OPENING + _CLOSING and not is_unary(place - 1, clause)
        else:
            is_index = isinstance(last, Symbol) and isinstance(atom, Group) and atom.fences == "[]"
            breaks = not (isinstance(atom, Operator) or is_index)
        if breaks:
            cut.append([])
        cut[-1].append(atom)
    return cut


def _atoms(maths: Maths) -> list[Maths]:
    """Flatten a wide formula into narrow items. A wide fraction, root or power is rewritten on one line."""
    if not is_wide(maths):
        return [maths]
    match maths:
        case Name():
            words = re.findall(r"[^ ]+ *", plain_text(maths.text)) if _is_plain(maths.text) else []
            return [Name(piece) for word in words for piece in word_pieces(word)] or [maths]
        case Group(fences="||"):
            return [Name("abs"), *_atoms(Group(maths.items, "()"))]
        case Group():
            inside = [atom for item in maths.items for atom in _atoms(item)]
            return [*map(Operator, maths.fences[:1]), *inside, *map(Operator, maths.fences[1:])]
        case Fraction():
            return [*_fenced(maths.numerator), Operator("/"), *_fenced(maths.denominator)]
        case Root():
            return [Name("sqrt"), *_fenced(maths.radicand)]
        case Scripts():
            return _script_atoms(maths)
    return [maths]


def _script_atoms(maths: Scripts) -> list[Maths]:
    """Flatten a wide base with scripts, writing them as `[sub]` and `^(sup)` if they are too wide as well."""
    base = _atoms(maths.base) if isinstance(maths.base, Name | Symbol | Digits) else _fenced(maths.base)
    if not is_wide(last := replace(maths, base=base[-1])):
        return [*base[:-1], last]
    sub = _atoms(Group((maths.sub,), "[]")) if maths.sub else []
    return [*base, *sub, *([Operator("^"), *_fenced(maths.sup)] if maths.sup else [])]


def _fenced(maths: Maths) -> list[Maths]:
    """Flatten a part of a formula, in brackets unless it reads as one thing without them."""
    is_number = isinstance(maths, Digits) and "e" not in maths.text
    is_whole = is_number or isinstance(maths, Symbol) or (isinstance(maths, Group) and maths.fences == "()")
    return _atoms(maths if is_whole else Group((maths,), "()"))


def _is_plain(text: Text) -> bool:
    """Return whether the text consists only of ordinary strings, with no markup."""
    return isinstance(text, str) or (isinstance(text, tuple) and all(map(_is_plain, text)))


def _maths_width(maths: Maths) -> float:
    """Estimate the width of a part of a formula, in ems."""
    match maths:
        case Operator():
            return (
                _BRACKET if maths.text in _OPENING + _CLOSING else _COMMA if maths.text == "," else _OPERATOR
            )
        case Group():
            return sum(map(_maths_width, maths.items)) + _FENCE * len(maths.fences)
        case Fraction():
            return max(_maths_width(maths.numerator), _maths_width(maths.denominator)) + _FRACTION_PADDING
        case Scripts():
            scripts = [_maths_width(script) for script in (maths.sub, maths.sup) if script]
            return _maths_width(maths.base) + _SCRIPT * max(scripts, default=0.0) + _SCRIPT_PADDING
        case Root():
            return _maths_width(maths.radicand) + _RADICAL
        case Digits():
            return width(maths.text.replace("e", "××10"))
    return width(maths.text)


def is_unary(place: int, items: Sequence[Maths]) -> bool:
    """Return whether the item at `place` is a plus or minus sign with no operand on its left."""
    before = items[place - 1] if place else Operator("(")
    return items[place] in (Operator("−"), Operator("+")) and (
        isinstance(before, Operator) and before.text not in _CLOSING
    )


def is_wide(maths: Maths) -> bool:
    """Return whether a part of a formula may be too wide for a line.

    Among the results of `pieces`, only a label with markup can be.
    """
    return _maths_width(maths) > _WIDEST_PIECE


def is_rigid(maths: Maths) -> bool:
    """Return whether a formula has a wide part that TeX cannot break by itself, such as a long name."""
    return any(map(is_rigid, maths.items)) if isinstance(maths, Group) else is_wide(maths)


def is_tall(maths: Maths) -> bool:
    """Return whether a part of a formula has a fraction, so that brackets around it must stretch."""
    return isinstance(maths, Fraction) or (isinstance(maths, Group) and any(map(is_tall, maths.items)))
