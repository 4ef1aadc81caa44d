"""Reads the factors, levels and contrast coding out of a parameter's name, such as `C(g)[T.b]:x`."""

import re
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise

from hyptest._names import FACTOR_COLON, without_backticks, without_typography

# Matches quoted text in a name. An apostrophe inside a word, as in [T.O'Brien], is not a quote.
QUOTED_ARGUMENT = re.compile(r"""`[^`]*`|(?<=[(,=\[ ])(?:'[^']*'|"[^"]*")""")
_SINGLE_COLON = re.compile(FACTOR_COLON)
_LEVEL = re.compile(r"::|(?<=.)\[.*\]$")
_CATEGORICAL = re.compile(
    r"(?P<equation>[^()]+?[._])??(?:C|factor|as\.factor)"
    r"\(\s*(?P<variable>`[^`]*`|(?:[^(),]|\([^()]*\))+?)\s*(?:,(?P<coding>.*))?\)"
)
_LEVELS_ARGUMENT = re.compile(r"levels\s*=\s*(?:\[[^]]*\]|\([^)]*\)|[\w.]+(?:\(.*\))?)")
_R_LEVEL = re.compile(r"((?:as\.)?factor\([^()]*\))([^\[:].*)")
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?|inf)")
_LAG = re.compile(r"lag\((.+?)(?:,\s*(?:k\s*=\s*)?(-?[0-9]{1,9}))?\)|(.+)\.shift\((-?[0-9]{1,9})?\)")


def lag_of(name: str) -> tuple[str, int]:
    """Return the variable and the lag in a factor's name: ("x", 3) for `lag(x, 3)`, and ("x", 0) for `x`."""
    if len(factors_of(name)) > 1 or not (match := _LAG.fullmatch(name)):
        return name, 0
    variable, earlier = lag_of(match[1] or match[3])
    return variable, earlier + int(match[2] or match[4] or 1)


def factors_of(name: str) -> list[tuple[str, str]]:
    """Split a name into (factor, level) pairs, such as ("g", "[T.b]"), ("g", "::b") or ("x", "")."""
    outline = _outline(name)
    cuts = [-1, *(colon.start() for colon in _SINGLE_COLON.finditer(outline)), len(name)]
    factors = []
    for before, end in pairwise(cuts):
        level = _LEVEL.search(outline[before + 1 : end])
        split = before + 1 + level.start() if level else end
        factors.append((name[before + 1 : split], name[split:end]))
    return factors


def labelled_factors(name: str) -> list[tuple[str, str, str | None]]:
    """Split a name into (factor, mark, label) triples: `g[T.b]` gives ("g", "T.", "b").

    The mark is what precedes the label: "T.", "::" or nothing. The label is None for a numeric factor. R's
    `factor(g)b` is read too, with the mark "T.".
    """
    found: list[tuple[str, str, str | None]] = []
    for factor, level in factors_of(name):
        if level.startswith("::"):
            found.append((factor.strip(), "::", level[2:].strip()))
        elif level:
            mark = "T." if level.startswith("[T.") else ""
            found.append((factor.strip(), mark, level[1 + len(mark) : -1]))
        elif match := _R_LEVEL.fullmatch(factor):
            found.append((match[1], "T.", match[2]))
        else:
            found.append((factor.strip(), "", None))
    return found


def variable_of(factor: str) -> str:
    """Return the variable inside a categorical factor: `g` for `C(g, Treatment('a'))`.

    Any other factor is returned as it is, without backticks.
    """
    match = _CATEGORICAL.fullmatch(factor)
    return without_backticks((match["equation"] or "") + match["variable"] if match else factor)


def coding_of(factor: str) -> str:
    """Return the arguments that follow the variable in `C(g, ...)`, or "" if there are none."""
    match = _CATEGORICAL.fullmatch(factor)
    return (match["coding"] or "").strip() if match else ""


def has_dummy_coding(factor: str) -> bool:
    """Return whether the factor's name shows treatment coding, where each coefficient is one level's."""
    coding = _LEVELS_ARGUMENT.sub("", coding_of(factor)).strip(", ")
    return not coding or bool(re.search(r"\b(?:Treatment|contr\.treatment|contr\.SAS)\b", coding))


@lru_cache(maxsize=16_384)
def number_in(label: str) -> Decimal | None:
    """Return the number that a level's label spells, or None if it is not a number."""
    text = without_typography(label).strip()
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def _outline(name: str) -> str:
    """Return the name with everything inside quotes or brackets replaced by as many spaces."""
    outline, depth = [], 0
    for character in QUOTED_ARGUMENT.sub(lambda quoted: " " * len(quoted[0]), name):
        depth = max(depth - (character in ")]"), 0)
        outline.append(" " if depth else character)
        depth += character in "(["
    return "".join(outline)
