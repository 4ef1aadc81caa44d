"""When two spellings are one name.

Each comparison ignores only what cannot matter where it is used, so they must differ:

- `composed` finds a column of the data. Headers are any text, and `x₂` and `x2`, or `a b` and `a  b`, may
  be two columns, so only the encoding of accents is ignored.
- `factor_key` matches factors of a formula before the data are read. They are Python, in which quoted text
  must stay exactly as it is.
- `spelling_key`, and failing that `loose_key`, finds a parameter in a hypothesis, which may be pasted from
  a paper. They ignore typography, and a spelling that fits two parameters is refused.
- `term_key` matches labels, and the rows of a table of models, across libraries. Nothing is refused there,
  so it keeps `x₂` apart from `x2`, and the contrast `g[T.a]` from the level `g[a]`.
- `folded` and `close_names` also ignore case, so they only choose what an error suggests.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
WORD = rf"(?:[^\W{SUPERSCRIPTS}]|[\u0300-\u036f])+"
BLANK = r"(?:[^\S\n\r]|[\u200b\ufeff])"
QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
TYPOGRAPHIC = {"**": "^"} | dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∗", "*") | dict.fromkeys("÷∕", "/")
ATOM = re.compile(rf"{BLANK}*+({WORD}|[{SUPERSCRIPTS}]+|\*\*|::|\S)")
"""One word or sign of a name."""

_SAME_IN_NAMES = TYPOGRAPHIC | dict.fromkeys('"‘’“”', "'")
_BETA = re.compile(r"^β(?=_?\d*$)")
_BRACKETED_EXPONENT = re.compile(r"(?:\^|\*\*)\s*\((-[\d.]+)\)")
_BARE_POINT = re.compile(r"(?<![\w.)\]])\.(?=\d)")
_COLON = r"(?<!:):(?!:)"
_LOOSE_SPACE = re.compile(r"(?<![\w\s])\s+|\s+(?![\w\s])|^\s+")
_NUMPY = re.compile(r"(?<![\w.])(?:np|numpy)\.(?=\w+\()")

_LONGEST_COMPARED = 200
"""difflib's time grows with the product of the lengths, so a longer text is compared by its start."""
_LEAST_SIMILARITY = 0.6
"""difflib's own default."""

Key = tuple[str, ...]


# Steps


def with_composed_accents(name: str) -> str:
    """An accented letter has two encodings that look the same. This is the single character."""
    return unicodedata.normalize("NFC", name)


def without_typography(text: str) -> str:
    """`₂` and `²` become 2, and a minus sign a hyphen."""
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def without_backticks(name: str) -> str:
    return name.replace("`", "")


def without_numpy(term: str) -> str:
    """`np.log(x)` becomes `log(x)`."""
    return _NUMPY.sub("", term)


def without_byte_order_mark(header: str) -> str:
    """Whether the mark was read as UTF-8 or as Latin-1."""
    return header.removeprefix("\ufeff").removeprefix("ï»¿")


def single_spaced(name: str) -> str:
    return " ".join(name.split())


def _with_carets(term: str) -> str:
    return term.replace("**", "^")


def is_plain_name(name: str) -> bool:
    """Whether it is an identifier, in which dots are allowed as in R."""
    return name.replace(".", "_").isidentifier()


def outside_brackets(name: str, pattern: str) -> list[int]:
    """Where `pattern` matches outside all brackets and backticks."""
    depth, places = 0, []
    for match in re.finditer(rf"(?P<hit>{pattern})|`[^`]*`|(?P<open>[(\[{{])|(?P<close>[)\]}}])", name):
        depth += bool(match["open"]) - bool(match["close"])
        if match["hit"] is not None and depth <= 0:
            places.append(match.start())
    return places


def split_factors(term: str) -> list[str]:
    """The factors of `a:b`, as they are written."""
    colons = outside_brackets(term, _COLON) if ":" in term else []
    return [term[start + 1 : end] for start, end in zip([-1, *colons], [*colons, None], strict=True)]


def atom_key(atom: str) -> Key:
    if atom[0] in SUPERSCRIPTS:
        return ("^", without_typography(atom))
    if atom in _SAME_IN_NAMES:
        return (_SAME_IN_NAMES[atom],)
    return (atom if atom.isascii() else _BETA.sub("beta", without_typography(atom)),)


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


# Comparisons


def factor_key(factor: str) -> str:
    """A formula's factor, whatever its spacing, power sign and needless backticks."""
    unspaced = re.sub(rf"({QUOTED})|\s+", lambda found: found[1] or "", factor)
    return re.sub(r"`(\w+)`", r"\1", _with_carets(unspaced))


@lru_cache(maxsize=16_384)
def spelling_key(name: str) -> Key:
    """The words and signs of a name, whatever its spacing, quotes and power sign."""
    return tuple(part for atom in ATOM.findall(name.strip()) for part in atom_key(atom))


def loose_key(name: str) -> tuple[Key, ...]:
    """Also ignores the order of an interaction, inner backticks, and the `T.` of a level.

    A formula's `x^-1` and `x^.5` print as `x^(-1)` and `x^0.5`, so those are alike too.
    """
    name = without_backticks(name).replace("[T.", "[")
    name = _BARE_POINT.sub("0.", _BRACKETED_EXPONENT.sub(r"^\1", name))
    return tuple(sorted(interaction_parts(spelling_key(name))))


def term_key(term: str) -> str:
    """The same however a library spaces a term, writes its powers or orders its factors."""
    unspaced = _LOOSE_SPACE.sub("", without_numpy(term))
    return ":".join(sorted(split_factors(without_backticks(_with_carets(unspaced)))))


def caseless_key(header: str) -> str:
    """A column's name, whatever its case and the stray characters that reading a file leaves in it."""
    return single_spaced(without_byte_order_mark(header)).casefold()


def close_names(text: str, names: Iterable[str], most: int, cutoff: float = _LEAST_SIMILARITY) -> list[str]:
    """The names that `text` may be a misspelling of, likeliest first."""
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(text[:_LONGEST_COMPARED].lower(), lowered, most, cutoff)
    return [lowered[name] for name in close]
