"""Parse one factor of a formula as Python, in which columns may have any name and `^` is a power."""

import ast
import keyword
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hyptest._names import MARKS, QUOTED, is_plain_name, with_composed_accents
from hyptest.data.columns import Columns
from hyptest.data.terms import WORD

_PIECE = re.compile(
    rf"""(?:[rRbBuU](?=["']))?(?:{QUOTED})|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])|{WORD}"""
    r"|\*\*|//|<<|>>|[=!<>]=|&&|\|\||\S"
)
_BARE_NAME = re.compile(rf"{WORD}|`[^`]*`")
_PLACEHOLDER_OR_POWER = re.compile(rf"{QUOTED}|\bQ\(_column\d+_\)|\b_column\d+_|\bas_factor\b| \*\* ")
# As in R and pandas.eval, these bind less tightly than comparisons.
_LOGIC = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_PYTHON_SPELLING = {"^": "**", "&&": "&", "||": "|", "!": "not", "as.factor": "as_factor"}


class InvalidPython(Exception):
    """A factor cannot be parsed. The caller, which may have more advice, raises the FormulaError."""

    def __init__(self, source: str, columns: Columns) -> None:
        advice = columns.backtick_advice(source) or "Check its brackets, commas and operators."
        super().__init__(f"Cannot read `{source}`: it is not valid Python. {advice}")
        self.unquoted_name = columns.unquoted_name(source)
        """The column that the message says to put in backticks, if any."""


@dataclass(frozen=True)
class FactorExpression:
    """A parsed factor, such as `log(price)`, in which each column's name is replaced by a placeholder."""

    name: str
    """The text that the names of its coefficients show."""
    key: str
    """A text that is the same for every spelling of the expression."""
    tree: ast.expr | None
    """The syntax tree, or None if the factor is just a column."""
    columns: Mapping[str, str]
    """The column behind each placeholder in the tree."""
    formula: str = ""
    """The formula that it came from, for advice in errors."""

    @property
    def variables(self) -> frozenset[str]:
        """Return the names of the columns that the factor uses."""
        return frozenset(self.columns.values())

    def text_of(self, node: ast.expr) -> str:
        """Return the text of a part of the tree, with the columns' own names, for messages."""
        if isinstance(node, ast.Name) and node.id in self.columns:
            return self.columns[node.id]
        return _printed(node, self.columns, []).replace(" ** ", "^")


def column_expression(name: str) -> FactorExpression:
    """Return the expression for a factor that is just the named column."""
    name = with_composed_accents(name)
    return FactorExpression(name, f"`{name}`", None, {name: name})


def read_factor(source: str, columns: Columns, formula: str) -> FactorExpression:
    """Parse a factor of a formula: a column's name, a call, or Python in braces."""
    if _BARE_NAME.fullmatch(source):
        name = source.strip("`")
        if name in columns:
            return column_expression(name)
        if not _column_prefix(source, columns, is_called=False):
            raise columns.unknown(name, formula)
    if source.startswith("{") and source.endswith("}"):
        inner = read_expression(source[1:-1], columns, formula)
        return replace(inner, name=f"{{{inner.name}}}")
    return read_expression(source, columns, formula)


def read_expression(source: str, columns: Columns, formula: str) -> FactorExpression:
    """Parse Python text that refers to the data's columns. Raise InvalidPython if it cannot be parsed."""
    pieces, names = _with_placeholders(_PIECE.findall(source), columns, formula)
    try:
        tree = _parse([_LOGIC.get(piece) or _PYTHON_SPELLING.get(piece, piece) for piece in pieces])
        shown = (
            _parse([_PYTHON_SPELLING.get(piece, piece) for piece in pieces]) if "!" not in pieces else tree
        )
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InvalidPython(source, columns) from None
    powers = [piece for piece in pieces if piece in ("^", "**")]
    return FactorExpression(_printed(shown, names, powers), _printed(tree, names, []), tree, names, formula)


def _parse(pieces: list[str]) -> ast.expr:
    """Parse tokens of Python as one expression."""
    return ast.parse(" ".join(pieces), mode="eval").body


def _with_placeholders(pieces: list[str], columns: Columns, formula: str) -> tuple[list[str], dict[str, str]]:
    """Replace each column's name by an identifier, and return the pieces and the column of each identifier.

    A name that is called is a function, never a column.
    """
    placeholders: dict[str, str] = {}
    replaced: list[str] = []
    for position, piece in enumerate(pieces):
        after = pieces[position + 1] if position + 1 < len(pieces) else ""
        before = replaced[-1] if replaced else "("
        if piece.startswith("`") and len(piece) > 1:
            name, rest = piece[1:-1], ""
            if name not in columns:
                raise columns.unknown(name)
        elif _may_be_column(before, piece, after):
            name = _column_prefix(piece, columns, is_called=after == "(")
            rest = piece[len(name) :]
            if not name and _is_only_a_name(piece, after):
                raise columns.unknown(piece, formula)
        elif replaced[-2:] == ["Q", "("] and re.fullmatch(QUOTED, piece):
            name, rest = ast.literal_eval(piece), ""
            if name not in columns:
                raise columns.unknown(name)
        else:
            name = ""
        if name:
            piece = (
                placeholders.setdefault(with_composed_accents(name), f"_column{len(placeholders)}_") + rest
            )
        replaced.append(piece)
    return replaced, {placeholder: name for name, placeholder in placeholders.items()}


def _may_be_column(before: str, piece: str, after: str) -> bool:
    """Return whether a word stands where a column could, and is not a number, an option's name or syntax."""
    if not re.fullmatch(WORD, piece) or re.fullmatch(r"[\d.]+([eE]\d+)?", piece) or after == "=":
        return False
    follows_value = re.search(rf"""[\w{MARKS})\]}}'"]$""", before) and not keyword.iskeyword(before)
    opens_clause = piece in ("lambda", "not") and re.match(r"[\w`(:]", after)
    return not (follows_value or opens_clause or (before, piece) == ("not", "in"))


def _is_only_a_name(piece: str, after: str) -> bool:
    """Return whether a word is a Python keyword that makes no sense here, and so was meant as a column."""
    is_reserved = keyword.iskeyword(piece) and piece not in ("True", "False", "None")
    return is_reserved and (piece not in ("lambda", "not") or after in ("", ")", ","))


def _column_prefix(word: str, columns: Columns, *, is_called: bool) -> str:
    """Return the longest column name that starts a dotted word such as `Infant.Mortality.shift`, or ""."""
    parts = word.split(".")
    for length in range(len(parts) - is_called, 0, -1):
        name = ".".join(parts[:length])
        is_numpy = name == "np" and len(parts) > 1 and hasattr(np, parts[1])
        if name in columns and not is_numpy and word != "as.factor":
            return name
    return ""


def _printed(tree: ast.expr, names: Mapping[str, str], powers: list[str]) -> str:
    """Return the tree as text in standard spacing, with the columns' names and the user's `^` put back."""
    operators = iter(powers)

    def restore(found: re.Match[str]) -> str:
        if found[0] == " ** ":
            return "^" if next(operators, "**") == "^" else found[0]
        if found[0].startswith("Q("):
            return f"Q({names[found[0][2:-1]]!r})"
        if found[0] in names:
            name = names[found[0]]
            return name if is_plain_name(name) else f"`{name}`"
        return "as.factor" if found[0] == "as_factor" else found[0]

    return _PLACEHOLDER_OR_POWER.sub(restore, ast.unparse(tree))
