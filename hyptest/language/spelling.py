"""When two spellings are one name, and where a known name ends."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import permutations

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
WORD = rf"(?:[^\W{SUPERSCRIPTS}]|[\u0300-\u036f])+"
BLANK = r"(?:[^\S\n\r]|[\u200b\ufeff])"
TYPOGRAPHIC = {"**": "^"} | dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∗", "*") | dict.fromkeys("÷∕", "/")

_SAME_IN_NAMES = TYPOGRAPHIC | dict.fromkeys('"‘’“”', "'")
_ATOM = re.compile(rf"{BLANK}*+({WORD}|[{SUPERSCRIPTS}]+|\*\*|::|\S)")
_BETA = re.compile(r"^β(?=_?\d*$)")
_BRACKETED_EXPONENT = re.compile(r"(?:\^|\*\*)\s*\((-[\d.]+)\)")
_BARE_POINT = re.compile(r"(?<![\w.)\]])\.(?=\d)")

Key = tuple[str, ...]


def plain(text: str) -> str:
    """Text without typographic variants: `₂` and `²` become 2."""
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _atom_key(atom: str) -> Key:
    if atom[0] in SUPERSCRIPTS:
        return ("^", plain(atom))
    if atom in _SAME_IN_NAMES:
        return (_SAME_IN_NAMES[atom],)
    return (atom if atom.isascii() else _BETA.sub("beta", plain(atom)),)


@lru_cache(maxsize=16_384)
def spelling_key(name: str) -> Key:
    """The words and signs of a name, whatever its spacing, quotes and power sign."""
    return tuple(part for atom in _ATOM.findall(name.strip()) for part in _atom_key(atom))


def interaction_parts(key: Key) -> list[Key]:
    """The factors of `a:b`. A colon inside brackets does not split."""
    if ":" not in key:
        return [key]
    parts: list[list[str]] = [[]]
    level = 0
    for atom in key:
        level = max(0, level + (atom in ("(", "[")) - (atom in (")", "]")))
        if atom == ":" and level == 0:
            parts.append([])
        else:
            parts[-1].append(atom)
    return [tuple(part) for part in parts]


def loose_key(name: str) -> tuple[Key, ...]:
    """Also ignores the order of an interaction, inner backticks, and the `T.` of a level.

    A formula's `x^-1` and `x^.5` print as `x^(-1)` and `x^0.5`, so those are alike too.
    """
    name = _BARE_POINT.sub("0.", _BRACKETED_EXPONENT.sub(r"^\1", name.replace("`", "").replace("[T.", "[")))
    key = spelling_key(name)
    return tuple(sorted(interaction_parts(key)))


def quote(name: str) -> str:
    """The name in backticks. As in Markdown, a name that holds backticks takes a longer run of them."""
    if "`" not in name:
        return f"`{name}`"
    fence = "`" * (1 + max(map(len, re.findall("`+", name))))
    return f"{fence} {name} {fence}"


def unquote(text: str) -> str:
    inner = text.strip("`")
    return inner.strip() if text.startswith("``") else inner


class Vocabulary:
    """The names that a fit knows, as a trie of their words and signs."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._next: dict[tuple[int, str], int] = {}
        self._complete: set[int] = set()
        for name in names:
            for key in {spelling_key(name), spelling_key(name.replace("`", ""))}:
                parts = interaction_parts(key)
                # Longer interactions are found in any order too, provided that no factor needs quoting.
                for order in permutations(parts) if len(parts) <= 3 else [tuple(parts)]:
                    self._add([atom for part in order for atom in (":", *part)][1:])

    def _add(self, atoms: Iterable[str]) -> None:
        state = 0
        for atom in atoms:
            state = self._next.setdefault((state, atom), len(self._next) + 1)
        self._complete.add(state)

    def ends(self, text: str, start: int) -> list[int]:
        """Where each known name that begins at `start` ends, shortest first."""
        found, state, position = [], 0, start
        while self._next and (atom := _ATOM.match(text, position)):
            for part in _atom_key(atom[1]):
                state = self._next.get((state, part), -1)
            if state < 0:
                break
            position = atom.end()
            if state in self._complete:
                found.append(position)
        return found
