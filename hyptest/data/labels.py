"""Find labels that are probably not meant as levels of their own: blank text, and variants of one label."""

import ast
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import pandas as pd

from hyptest._names import single_spaced
from hyptest._phrases import counted, first_few
from hyptest.data.columns import Columns
from hyptest.data.design import Rows
from hyptest.data.factors import Factor
from hyptest.data.functions import Categories
from hyptest.notes import Note, Notes, caveat

_INVISIBLE = ("\u200b", "\u2060", "\ufeff", "\u00ad")


def label_notes(factors: Iterable[Factor], columns: Columns, rows: Rows) -> Notes:
    """Return a caveat for each column of labels that has blank or look-alike ones in these rows."""
    found = {
        (name, named): values for factor in factors for name, values, named in _labels_of(factor, columns)
    }
    notes = (
        note
        for (name, named), values in found.items()
        if values.dtype.kind in "OSU"
        for note in _notes(name, values.iloc[rows], named)
    )
    return tuple(dict.fromkeys(notes))


def _labels_of(factor: Factor, columns: Columns) -> Iterator[tuple[str, pd.Series, frozenset[object] | None]]:
    """Yield the name and values of each column that the factor reads as labels.

    A column comes with the labels that the formula names, if it lists `levels=` or compares, as I(g == 'a').
    """
    expression = factor.expression
    nodes = list(ast.walk(expression.tree)) if expression.tree else []
    named = frozenset(node.value for node in nodes if isinstance(node, ast.Constant))
    if expression.tree is None and len(expression.variables) > 1:  # These are the cells "a:b".
        yield from ((name, columns.series(name), None) for name in expression.columns.values())
    elif isinstance(factor.values, Categories):
        is_declared = any(isinstance(node, ast.keyword) and node.arg == "levels" for node in nodes)
        yield expression.name, factor.values.values, named if is_declared else None
    for node in nodes:
        match node:
            case ast.Compare(left=ast.Name(id=key)) | ast.Attribute(ast.Name(id=key), "isin" | "eq" | "ne"):
                if name := expression.columns.get(key):
                    yield name, columns.series(name), named


def _notes(name: str, values: pd.Series, named: frozenset[object] | None) -> Iterator[Note]:
    """Yield the caveats for one column. Labels that the formula has `named` are taken to be meant."""
    labels = pd.Series(values.unique()).dropna().tolist()
    keys = _keys(labels)
    distinct = set(keys)
    if len(distinct) == len(keys) and "" not in distinct:
        return
    groups = defaultdict(list)
    for key, label in zip(keys, labels, strict=True):
        groups[key].append(label)
    if (blanks := groups.pop("", [])) and not (named and named.intersection(blanks)):
        yield caveat(
            f"{name} is blank in {counted(int(values.isin(blanks).sum()), 'row')}, and blank text counts as "
            "a value of its own.",
            "If it means missing, as in Stata, set it to None to drop those rows; otherwise give it a name.",
        )
    split = [
        " and ".join(map(ascii if _look_identical(group) else repr, group))
        for group in groups.values()
        if len(group) > 1 and (named is None or 0 < len(named.intersection(group)) < len(group))
    ]
    if split:
        yield caveat(
            f"{name} has values that differ only in spaces, case, encoding or type, and that count as "
            f"different: {first_few(f'({each})' for each in split)}.",
            "If they are the same, clean the column with .astype('string').str.normalize('NFKC').str.strip()"
            ".str.lower(); otherwise number its values with pd.factorize.",
        )


def _look_identical(labels: Sequence[object]) -> bool:
    """Return whether some labels print alike, as two encodings of an accented letter do."""
    return len({unicodedata.normalize("NFC", repr(label)) for label in labels}) < len(labels)


def _keys(labels: list[object]) -> list[str]:
    """Return a text for each label that ignores its spacing, case, Unicode form and type."""
    kind = pd.api.types.infer_dtype(labels)
    texts = map(_as_text if kind.startswith("mixed") else str, labels)
    # One long text is cleaned many times faster than a million short ones.
    joined = "\0".join([text.replace("\0", "") for text in texts])
    for character in _INVISIBLE:
        joined = joined.replace(character, "")
    cleaned = single_spaced(unicodedata.normalize("NFKC", joined).casefold())
    return cleaned.replace(" \0", "\0").replace("\0 ", "\0").split("\0")[: len(labels)]


def _as_text(label: object) -> str:
    """Return a label in a column of mixed types as text, which is the same for 7, 7.0 and "07"."""
    text = str(label)
    with suppress(ValueError):
        return str(int(text.removesuffix(".0")))
    return text
