"""An author's `keep`, `drop` and `order`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

from hyptest.errors import ArgumentError
from hyptest.language import Parameter
from hyptest.models.labels import INTERCEPTS

Pattern = str | re.Pattern[str]
Patterns = Pattern | Iterable[Pattern] | None


def row_key(name: str) -> str:
    """The same for one coefficient however each library spells it."""
    return "Intercept" if name in INTERCEPTS else "".join(name.split()).replace("**", "^")


def select(rows: Mapping[str, Parameter], keep: Patterns, drop: Patterns, order: Patterns) -> list[str]:
    """The keys to show, in order. Those that `order` does not name follow in their own order."""
    kept = set(rows if keep is None else _matching(rows, keep, "keep")) - set(_matching(rows, drop, "drop"))
    if not kept:
        raise ArgumentError("keep= and drop= leave no coefficient to show. Keep at least one.")
    return [key for key in dict.fromkeys([*_matching(rows, order, "order"), *rows]) if key in kept]


def _matching(rows: Mapping[str, Parameter], patterns: Patterns, argument: str) -> list[str]:
    listed = (
        [] if patterns is None else [patterns] if isinstance(patterns, str | re.Pattern) else list(patterns)
    )
    found = []
    for pattern in listed:
        if not (keys := _matches(rows, pattern)):
            names = [parameter.name for parameter in rows.values()]
            close = get_close_matches(str(pattern), names, 5, 0.5) or names[:8]
            raise ArgumentError(
                f"{argument}= has {pattern!r}, which matches no coefficient. Did you mean {', '.join(close)}?"
            )
        found += keys
    return found


def _matches(rows: Mapping[str, Parameter], pattern: Pattern) -> list[str]:
    """A name; failing that a term or variable; failing that a pattern with `*`."""
    if isinstance(pattern, re.Pattern):
        return [key for key, parameter in rows.items() if pattern.search(parameter.name)]
    wanted = row_key(str(pattern))
    if wanted in rows:
        return [wanted]
    by_term = [key for key, parameter in rows.items() if wanted in map(row_key, _other_names(parameter))]
    wildcard = re.compile(".*".join(map(re.escape, wanted.split("*"))))
    return by_term or [key for key in rows if wildcard.fullmatch(key)]


def _other_names(parameter: Parameter) -> Sequence[str]:
    return [parameter.term or "", parameter.name.removeprefix(f"{parameter.equation}."), *parameter.variables]
