"""A formula as layout, free of any output format."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hyptest.render.blocks import Text


@dataclass(frozen=True)
class Name:
    """The user's own text or label, set upright."""

    text: "Text"


@dataclass(frozen=True)
class Symbol:
    """A letter, set in italics: `H`, `p`, `β`."""

    text: str


@dataclass(frozen=True)
class Digits:
    """An unsigned number as Python writes it: `0.5`, `1e-08`."""

    text: str


@dataclass(frozen=True)
class Operator:
    """One of `+ − · / = ≠ ≤ ≥ < > , :`."""

    text: str


@dataclass(frozen=True)
class Group:
    """Items side by side, inside `fences` such as `()` or `||` when those are given."""

    items: tuple["Maths", ...]
    fences: str = ""


@dataclass(frozen=True)
class Fraction:
    numerator: "Maths"
    denominator: "Maths"
    large: bool = False
    """Set at full size, as subscripted words would otherwise be too small to read."""


@dataclass(frozen=True)
class Scripts:
    base: "Maths"
    sub: "Maths | None" = None
    sup: "Maths | None" = None


@dataclass(frozen=True)
class Root:
    radicand: "Maths"


Maths = Name | Symbol | Digits | Operator | Group | Fraction | Scripts | Root
