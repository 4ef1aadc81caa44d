"""The rows of a table of models: which parameters share one, and an author's `keep`, `drop` and `order`."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

from hyptest._arguments import as_list
from hyptest._names import term_key
from hyptest.errors import ArgumentError
from hyptest.language import Parameter
from hyptest.models.labels import INTERCEPTS
from hyptest.render import own_term

Pattern = str | re.Pattern[str]
Patterns = Pattern | Iterable[Pattern] | None
Rows = Mapping[str, Sequence[Parameter]]
"""Each row's parameter, as each model that has it spells it."""

_WRAPPED_CATEGORY = re.compile(r"\b(?:C|factor)\(([\w.]+)\)(?=\[)")
# For "Did you mean": the closest names, or failing those the first few.
MOST_CLOSE_NAMES, LEAST_SIMILARITY, MOST_NAMES = 5, 0.5, 8


def row_keys(parameters: Sequence[Parameter]) -> list[str]:
    """The same for one coefficient however each library spells it, and distinct within a model."""
    keys = [_key(own_term(one), one.equation) for one in parameters]
    counts = Counter(keys)
    return [key if counts[key] == 1 else one.name for key, one in zip(keys, parameters, strict=True)]


def term_row(key: str, parameter: Parameter) -> str:
    """The key that a term shares across equations."""
    return key.removeprefix(f"{parameter.equation}.") if parameter.equation else key


def _key(term: str, equation: str | None = None) -> str:
    key = "Intercept" if term in INTERCEPTS else term_key(_WRAPPED_CATEGORY.sub(r"\1", term))
    return f"{equation}.{key}" if equation else key


def all_rows(models: Iterable[Sequence[Parameter]]) -> Rows:
    """Intercepts, the other coefficients as they appear, and last the likes of rho and sigma2."""
    rows: dict[str, list[Parameter]] = {}
    for parameters in models:
        for key, parameter in zip(row_keys(parameters), parameters, strict=True):
            rows.setdefault(key, []).append(parameter)

    def rank(key: str) -> int:
        position = rows[key][0].position
        return 3 if key == "sigma2" else 2 if position is None else min(position, 1)

    return {key: rows[key] for key in sorted(rows, key=rank)}


def select(rows: Rows, keep: Patterns, drop: Patterns, order: Patterns) -> Rows:
    """Those that `order` does not name follow in their own order."""
    kept = set(rows if keep is None else _matching(rows, keep, "keep")) - set(_matching(rows, drop, "drop"))
    if not kept:
        raise ArgumentError("keep= and drop= leave no coefficient to show. Keep at least one.")
    return {key: rows[key] for key in [*_matching(rows, order, "order"), *rows] if key in kept}


def _matching(rows: Rows, patterns: Patterns, argument: str) -> list[str]:
    if patterns is None:
        return []
    found = []
    for pattern in as_list(patterns):
        if not isinstance(pattern, str | re.Pattern):
            raise ArgumentError(f'{argument}= takes names, as in ["price", "region"], not {pattern!r}.')
        if not (keys := _matches(rows, pattern)):
            names = [spellings[0].name for spellings in rows.values()]
            close = (
                get_close_matches(str(pattern), names, MOST_CLOSE_NAMES, LEAST_SIMILARITY)
                or names[:MOST_NAMES]
            )
            raise ArgumentError(
                f"{argument}= has {pattern!r}, which matches no coefficient. Did you mean {', '.join(close)}?"
            )
        found += keys
    return found


def _matches(rows: Rows, pattern: Pattern) -> list[str]:
    """A name; failing that a categorical term, equation or variable; failing that a pattern with `*`."""
    pairs = [(key, parameter) for key, spellings in rows.items() for parameter in spellings]
    if isinstance(pattern, re.Pattern):
        return [key for key, one in pairs if pattern.search(one.name)]
    wanted = _key(pattern)
    wildcard = re.compile(".*".join(map(re.escape, "".join(pattern.split()).split("*"))))
    return (
        [key for key, one in pairs if pattern == one.name]
        or [key for key, one in pairs if wanted in (key, _key(one.name), _key(own_term(one)))]
        or [key for key, one in pairs if wanted in map(_key, _groups(one))]
        or [key for key, one in pairs if wildcard.fullmatch("".join(one.name.split()))]
    )


def _groups(parameter: Parameter) -> list[str]:
    term = parameter.term or ""
    names = [term, term.removeprefix(f"{parameter.equation}."), parameter.equation, *parameter.variables]
    return [name for name in names if name]
