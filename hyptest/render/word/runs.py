"""Text, numbers and mathematics as runs of type, which wrap, and take the font of the paper they go into."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal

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

Script = Literal["", "sub", "super"]
_UNSPACED = ("(", ")", "[", "]", "/", "^")


@dataclass(frozen=True)
class Run:
    text: str
    bold: bool = False
    italic: bool = False
    script: Script = ""


def runs_of(text: Text, digits: int | None) -> list[Run]:
    """Neighbours that look alike are one run."""
    looks = groupby(_text(text, digits), lambda run: replace(run, text=""))
    joined = (replace(look, text="".join(run.text for run in alike)) for look, alike in looks)
    return [run for run in joined if run.text]


def _text(text: Text, digits: int | None) -> list[Run]:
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
    return shown.opening + "<" * shown.below + "−" * shown.negative + (shown.whole or "–")


def _number(shown: PrintedNumber) -> list[Run]:
    power = [] if shown.exponent is None else [Run("×"), *_power_of_ten(shown.exponent)]
    # An asterisk is raised already.
    stars = Run(one_line(shown.stars), script="super" if shown.stars.strip("*") else "")
    return [Run(before_point(shown) + shown.fraction), *power, Run(shown.closing), stars]


def _power_of_ten(exponent: int) -> list[Run]:
    return [Run("10"), Run(str(exponent).replace("-", "−"), script="super")]


def _maths(maths: Maths) -> list[Run]:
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
    """A line may end after an operator, but not before it."""
    if operator in _UNSPACED:
        return operator
    return f"{operator} " if operator in (",", ":") else f"\N{NO-BREAK SPACE}{operator} "


def _group(group: Group) -> list[Run]:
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
    return isinstance(neighbour, Operator) and neighbour.text not in ("/", "^", "·")


def _numerator(maths: Maths) -> list[Run]:
    is_product = isinstance(maths, Group) and not any(isinstance(item, Operator) for item in maths.items)
    return _maths(maths) if is_product else _operand(maths)


def _operand(maths: Maths) -> list[Run]:
    """In brackets, unless it reads as one thing without them."""
    return _maths(maths) if _is_single(maths) else _bracketed(_maths(maths))


def _is_single(maths: Maths) -> bool:
    match maths:
        case Group():
            return bool(maths.fences) or (len(maths.items) == 1 and _is_single(maths.items[0]))
        case Digits():
            return "e" not in maths.text.lower()
    return not isinstance(maths, Fraction | Root)


def _base(scripts: Scripts) -> list[Run]:
    base = scripts.base
    has_power = isinstance(base, Scripts) and base.sup is not None
    return _bracketed(_maths(base)) if has_power else _operand(base)


def _bracketed(runs: list[Run]) -> list[Run]:
    return [Run("("), *runs, Run(")")]


def _script(maths: Maths | None, script: Script) -> list[Run]:
    """Word has one level of scripts, so those inside one are written out: `β[price]`, `x^(2)`."""
    runs: list[Run] = []
    for inner, alike in groupby([] if maths is None else _maths(maths), lambda run: run.script):
        opening, closing = {"": ("", ""), "sub": ("[", "]"), "super": ("^(", ")")}[inner]
        runs += [Run(opening), *alike, Run(closing)]
    return [replace(run, script=script) for run in runs if run.text]
