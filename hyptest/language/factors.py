"""What a parameter's name says about its factors and their levels."""

import re
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise

from hyptest._names import without_backticks, without_typography

# An apostrophe inside a word, as in [T.O'Brien], opens no string.
QUOTED_ARGUMENT = re.compile(r"""`[^`]*`|(?<=[(,=\[ ])(?:'[^']*'|"[^"]*")""")
_SINGLE_COLON = re.compile(r"(?<!:):(?!:)")
_LEVEL = re.compile(r"::|(?<=.)\[.*\]$")
_CATEGORICAL = re.compile(
    r"(?P<equation>[^()]+?[._])??(?:C|factor|as\.factor)"
    r"\(\s*(?P<variable>`[^`]*`|(?:[^(),]|\([^()]*\))+?)\s*(?:,(?P<coding>.*))?\)"
)
_R_LEVEL = re.compile(r"((?:as\.)?factor\([^()]*\))([^\[:].*)")
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?|inf)")


def factors_of(name: str) -> list[tuple[str, str]]:
    """Each factor of an interaction with its level, as in ("g", "[T.b]"), ("g", "::b") or ("x", "")."""
    outline = _outline(name)
    cuts = [-1, *(colon.start() for colon in _SINGLE_COLON.finditer(outline)), len(name)]
    factors = []
    for before, end in pairwise(cuts):
        level = _LEVEL.search(outline[before + 1 : end])
        split = before + 1 + level.start() if level else end
        factors.append((name[before + 1 : split], name[split:end]))
    return factors


def labelled_factors(name: str) -> list[tuple[str, str, str | None]]:
    """Each factor, the mark before its level ("T.", "::" or none), and the level's label if it has one."""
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
    """`g` for `C(g, Treatment('a'))`. Any other factor is itself."""
    match = _CATEGORICAL.fullmatch(factor)
    return without_backticks((match["equation"] or "") + match["variable"] if match else factor)


def coding_of(factor: str) -> str:
    """What follows the variable in `C(g, ...)`."""
    match = _CATEGORICAL.fullmatch(factor)
    return (match["coding"] or "").strip() if match else ""


def has_dummy_coding(factor: str) -> bool:
    """Whether the name shows that each coefficient belongs to one level."""
    coding = re.sub(r"levels\s*=\s*(?:\[[^]]*\]|\([^)]*\)|[\w.]+(?:\(.*\))?)", "", coding_of(factor)).strip(
        ", "
    )
    return not coding or bool(re.search(r"\b(?:Treatment|contr\.treatment|contr\.SAS)\b", coding))


@lru_cache(maxsize=16_384)
def number_in(label: str) -> Decimal | None:
    text = without_typography(label).strip()
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def _outline(name: str) -> str:
    """The name with all that is inside quotes or brackets blanked out, at the same length."""
    outline, depth = [], 0
    for character in QUOTED_ARGUMENT.sub(lambda quoted: " " * len(quoted[0]), name):
        depth = max(depth - (character in ")]"), 0)
        outline.append(" " if depth else character)
        depth += character in "(["
    return "".join(outline)
