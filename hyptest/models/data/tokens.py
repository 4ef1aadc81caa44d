"""A formula cut into operators, numbers and whole factors.

It is done here, not by formulaic, so that a factor is read against the data's own column names, and so that
the instruments' bracket and each error have a place in the text.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from hyptest._names import QUOTED
from hyptest.errors import FormulaError

WORD = r"[\w.\u0300-\u036f]+"
_WORD = re.compile(WORD)
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE]\d+)?")
_OPERATOR = re.compile(r"%in%|\*\*|\S")
_BRACKET_OR_QUOTE = re.compile(QUOTED + r"""|[][(){}`"']""")
_SUFFIX = re.compile(rf"\s*\(|\[(?![^]]*~)|\.{WORD}")


@dataclass(frozen=True)
class FormulaToken:
    kind: Literal["factor", "number", "operator"]
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


@lru_cache(maxsize=256)
def tokenize(formula: str) -> tuple[FormulaToken, ...]:
    tokens, position = [], 0
    while found := _OPERATOR.search(formula, position):
        start = found.start()
        word = _WORD.match(formula, start)
        if word and _NUMBER.fullmatch(word[0]):
            token = FormulaToken("number", word[0], start)
        elif (word and word[0] != ".") or found[0] in "`{":
            end = word.end() if word else _closing(formula, start)
            token = FormulaToken("factor", formula[start : _after_suffixes(formula, end)], start)
        else:
            token = FormulaToken("operator", found[0], start)
        tokens.append(token)
        position = token.end
    return tuple(tokens)


def _after_suffixes(formula: str, end: int) -> int:
    """Where the calls, subscripts and attributes that follow a name end."""
    while suffix := _SUFFIX.match(formula, end):
        end = suffix.end() if suffix[0].startswith(".") else _closing(formula, suffix.end() - 1)
    return end


def _closing(formula: str, start: int) -> int:
    """The position after the bracket or backtick that closes the one at `start`."""
    depth = 0
    for found in _BRACKET_OR_QUOTE.finditer(formula, start):
        if found[0] in ("`", '"', "'"):
            start = found.start()
            break
        depth += (found[0] in ("(", "[", "{")) - (found[0] in (")", "]", "}"))
        if depth == 0:
            return found.end()
    raise formula_error(formula, start, f"This {formula[start]} is never closed. Close it or remove it.")


def formula_error(formula: str, position: int, message: str) -> FormulaError:
    line = re.sub(r"\s", " ", formula)
    return FormulaError(f"{message}\n    {line}\n    {' ' * position}^")
