"""Rules for deciding when two spellings are the same name.

There are several, because each may ignore only what cannot matter where it is used:

- `with_composed_accents` finds a column of the data. Headers are any text, and `x₂` and `x2`, or names that
  differ in spacing, may be two columns, so only the encoding of accents is ignored.
- `factor_key` matches factors of a formula before the data are read. They are Python, in which quoted text
  must stay exactly as it is.
- `spelling_key`, and failing that `loose_key`, finds a parameter in a hypothesis, which may be pasted from a
  paper. They ignore typography, and a spelling that fits two parameters is refused.
- `term_key` matches labels, and the rows of a table of models, across libraries. Nothing is refused there, so
  it keeps `x₂` apart from `x2`, and the contrast `g[T.a]` from the level `g[a]`.
- `caseless_key` and `close_names` also ignore case, so they only choose what an error suggests.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


def _mark_ranges() -> str:
    """Return Unicode's combining marks as ranges for a regular expression, whose `\\w` leaves them out."""
    categories = "".join(map(unicodedata.category, map(chr, range(0x1F000))))
    runs = re.finditer("(?:M[nc])+", categories)
    return "".join(f"{chr(run.start() // 2)}-{chr(run.end() // 2 - 1)}" for run in runs)


MARKS = _mark_ranges() + "\u200c\u200d\U000e0100-\U000e01ef"
"""What a word may hold beside letters and digits: accents, the vowel signs of scripts such as Devanagari,
Thai and Tamil, the joiners of Persian and Sinhala, and the variation selectors of Japanese."""
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
WORD = rf"(?:[^\W{SUPERSCRIPTS}]|[{MARKS}])+"
BLANK = r"(?:[^\S\n\r]|[\u200b\ufeff])"
QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
FACTOR_COLON = r"(?<!:):(?!:)"
"""Matches the colon between factors, but not the `::` that pyfixest puts before a level."""
TYPOGRAPHIC = {"**": "^"} | dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∗", "*") | dict.fromkeys("÷∕", "/")
ATOM = re.compile(rf"{BLANK}*+({WORD}|[{SUPERSCRIPTS}]+|\*\*|::|\S)")
"""Matches one word or sign of a name, after any blanks."""

_SAME_IN_NAMES = TYPOGRAPHIC | dict.fromkeys('"‘’“”', "'")
_BETA = re.compile(r"^β(?=_?\d*$)")
_BRACKETED_EXPONENT = re.compile(r"(?:\^|\*\*)\s*\((-[\d.]+)\)")
_BARE_POINT = re.compile(r"(?<![\w.)\]])\.(?=\d)")
_LOOSE_SPACE = re.compile(rf"(?<![\w\s{MARKS}])\s+|\s+(?![\w\s])|^\s+")
_NUMPY = re.compile(r"(?<![\w.])(?:np|numpy)\.(?=\w+\()")

_LONGEST_COMPARED = 200
"""difflib's time grows with the product of the lengths, so a longer text is compared by its start."""
_LEAST_SIMILARITY = 0.6
"""The default similarity for a suggestion, which is difflib's own."""

Key = tuple[str, ...]


# Steps of normalisation


def with_composed_accents(name: str) -> str:
    """Return the name with each accented letter encoded as a single character (Unicode NFC)."""
    return unicodedata.normalize("NFC", name)


def without_typography(text: str) -> str:
    """Return the text with typographic forms made plain: `₂` and `²` become 2, and a minus sign a hyphen."""
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def without_backticks(name: str) -> str:
    return name.replace("`", "")


def without_numpy(term: str) -> str:
    """Return the term without numpy's prefix on its functions: `np.log(x)` becomes `log(x)`."""
    return _NUMPY.sub("", term)


def without_byte_order_mark(header: str) -> str:
    """Return a column's header without a leading byte order mark, whether read as UTF-8 or as Latin-1."""
    return header.removeprefix("\ufeff").removeprefix("ï»¿")


def single_spaced(name: str) -> str:
    """Return the name with one space between its words and none around them."""
    return " ".join(name.split())


def _with_carets(term: str) -> str:
    return term.replace("**", "^")


def is_plain_name(name: str) -> bool:
    """Return whether the name is an identifier, in which dots are allowed as in R."""
    return name.replace(".", "_").isidentifier()


def outside_brackets(name: str, pattern: str) -> list[int]:
    """Return the positions at which the regular expression matches outside all brackets and backticks."""
    depth, places = 0, []
    for match in re.finditer(rf"(?P<hit>{pattern})|`[^`]*`|(?P<open>[(\[{{])|(?P<close>[)\]}}])", name):
        depth += bool(match["open"]) - bool(match["close"])
        if match["hit"] is not None and depth <= 0:
            places.append(match.start())
    return places


def split_factors(term: str) -> list[str]:
    """Split an interaction such as `a:b` into its factors, as they are written."""
    colons = outside_brackets(term, FACTOR_COLON) if ":" in term else []
    return [term[start + 1 : end] for start, end in zip([-1, *colons], [*colons, None], strict=True)]


def atom_key(atom: str) -> Key:
    """Return the standard spelling of one word or sign: `**` gives `^`, and `²` gives `^` and `2`."""
    if atom[0] in SUPERSCRIPTS:
        return ("^", without_typography(atom))
    if atom in _SAME_IN_NAMES:
        return (_SAME_IN_NAMES[atom],)
    return (atom if atom.isascii() else _BETA.sub("beta", without_typography(atom)),)


def interaction_parts(key: Key) -> list[Key]:
    """Split the `spelling_key` of an interaction into the keys of its factors, at colons outside brackets."""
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


# Keys: two names are the same if their keys are equal


def factor_key(factor: str) -> str:
    """Return a key for a formula's factor that ignores spacing, the power sign and needless backticks."""
    unspaced = re.sub(rf"({QUOTED})|\s+", lambda found: found[1] or "", factor)
    return re.sub(rf"`([\w{MARKS}]+)`", r"\1", _with_carets(unspaced))


@lru_cache(maxsize=16_384)
def spelling_key(name: str) -> Key:
    """Return a name's words and signs, as a key that ignores spacing, typography and the power sign."""
    return tuple(part for atom in ATOM.findall(name.strip()) for part in atom_key(atom))


def loose_key(name: str) -> tuple[Key, ...]:
    """Return a key like `spelling_key` that also ignores backticks, the order of factors and a level's `T.`.

    A formula's `x^-1` and `x^.5` print as `x^(-1)` and `x^0.5`, so those are alike too.
    """
    name = without_backticks(name).replace("[T.", "[")
    name = _BARE_POINT.sub("0.", _BRACKETED_EXPONENT.sub(r"^\1", name))
    return tuple(sorted(interaction_parts(spelling_key(name))))


def term_key(term: str) -> str:
    """Return a key for a term that ignores how a library spaces it, writes powers or orders factors."""
    unspaced = _LOOSE_SPACE.sub("", without_numpy(term))
    return ":".join(sorted(split_factors(without_backticks(_with_carets(unspaced)))))


def caseless_key(header: str) -> str:
    """Return a key for a column's header that ignores case, extra spaces and a byte order mark."""
    return single_spaced(without_byte_order_mark(header)).casefold()


def close_names(text: str, names: Iterable[str], most: int, cutoff: float = _LEAST_SIMILARITY) -> list[str]:
    """Return up to `most` names of which `text` may be a misspelling, likeliest first."""
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(text[:_LONGEST_COMPARED].lower(), lowered, most, cutoff)
    return [lowered[name] for name in close]
