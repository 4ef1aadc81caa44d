"""The rows of a table of models: which parameters share one, and an author's `keep`, `drop` and `order`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

from hyptest._arguments import as_list
from hyptest._names import term_key
from hyptest.adapters.names import INTERCEPTS
from hyptest.errors import ArgumentError
from hyptest.language import Parameter
from hyptest.language.factors import factors_of, labelled_factors
from hyptest.language.levels import known_order
from hyptest.render import name_without_equation

Pattern = str | re.Pattern[str]
Patterns = Pattern | Iterable[Pattern] | None
CoefficientRows = Mapping[str, Sequence[Parameter]]
"""Each row's parameter, as each model that has it spells it."""

_WRAPPED_CATEGORY = re.compile(r"\b(?:C|factor)\(([\w.]+)\)(?=\[)")
# For "Did you mean": the closest names, or failing those the first few.
MOST_CLOSE_NAMES, LEAST_SIMILARITY, MOST_NAMES = 5, 0.5, 8


def row_keys(parameters: Sequence[Parameter]) -> list[str]:
    """The same for one coefficient however each library spells it, and distinct within a model."""
    keys = [_key(name_without_equation(one), one.equation) for one in parameters]
    counts = Counter(keys)
    return [key if counts[key] == 1 else one.name for key, one in zip(keys, parameters, strict=True)]


def term_row(key: str, parameter: Parameter) -> str:
    """The key that a term shares across equations."""
    return key.removeprefix(f"{parameter.equation}.") if parameter.equation else key


def _key(term: str, equation: str | None = None) -> str:
    key = "Intercept" if term in INTERCEPTS else term_key(_WRAPPED_CATEGORY.sub(r"\1", term))
    return f"{equation}.{key}" if equation else key


def all_rows(models: Iterable[Sequence[Parameter]]) -> CoefficientRows:
    """Intercepts, the other coefficients as they appear, and last the likes of rho and sigma2."""
    rows: dict[str, list[Parameter]] = {}
    for parameters in models:
        for key, parameter in zip(row_keys(parameters), parameters, strict=True):
            rows.setdefault(key, []).append(parameter)

    def rank(key: str) -> int:
        position = rows[key][0].position
        return 3 if key == "sigma2" else 2 if position is None else min(position, 1)

    return {key: rows[key] for key in sorted(rows, key=rank)}


def select_rows(rows: CoefficientRows, keep: Patterns, drop: Patterns, order: Patterns) -> CoefficientRows:
    """Those that `order` does not name follow in their own order."""
    kept = set(rows if keep is None else _matching(rows, keep, "keep")) - set(_matching(rows, drop, "drop"))
    if not kept:
        raise ArgumentError("keep= and drop= leave no coefficient to show. Keep at least one.")
    return {key: rows[key] for key in [*_matching(rows, order, "order"), *rows] if key in kept}


def _matching(rows: CoefficientRows, patterns: Patterns, argument: str) -> list[str]:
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


def _matches(rows: CoefficientRows, pattern: Pattern) -> list[str]:
    """A name; failing that a categorical term, equation or variable; failing that a pattern with `*`."""
    pairs = [(key, parameter) for key, spellings in rows.items() for parameter in spellings]
    if isinstance(pattern, re.Pattern):
        return [key for key, one in pairs if pattern.search(one.name)]
    wanted = _key(pattern)
    wildcard = re.compile(".*".join(map(re.escape, "".join(pattern.split()).split("*"))))
    return (
        [key for key, one in pairs if pattern == one.name]
        or [key for key, one in pairs if wanted in (key, _key(one.name), _key(name_without_equation(one)))]
        or [key for key, one in pairs if wanted in map(_key, _groups(one))]
        or [key for key, one in pairs if wildcard.fullmatch("".join(one.name.split()))]
    )


def _groups(parameter: Parameter) -> list[str]:
    term = parameter.term or ""
    names = [term, term.removeprefix(f"{parameter.equation}."), parameter.equation, *parameter.variables]
    return [name for name in names if name]


# MERGED: The rows of reference levels, which have no coefficient but say what the others are measured from.

_FEWEST_LEVELS = 3
"""The row of a two-level factor names one level, and so the other."""


@dataclass(frozen=True)
class ReferenceRow:
    key: str
    parameter: Parameter
    """Named as it would be if it had a coefficient."""
    neighbour: str
    """The key of the level that it stands next to."""
    comes_first: bool


def reference_rows(parameters: Sequence[Parameter], shown: CoefficientRows) -> Iterator[ReferenceRow]:
    """For each term with one categorical factor, if all its other levels are shown."""
    terms: dict[Parameter, dict[str, str]] = {}
    for key, parameter in zip(row_keys(parameters), parameters, strict=True):
        labels = [
            label for _, _, label in labelled_factors(name_without_equation(parameter)) if label is not None
        ]
        if key in shown and len(labels) == len(parameter.levels) == 1 and parameter.levels[0].has_dummies:
            terms.setdefault(_at_reference(parameter, labels[0]), {})[labels[0]] = key
    for parameter, keys in terms.items():
        levels = known_order(parameter.levels[0]).levels
        missing = [label for label in levels.labels if label not in keys]
        if missing == [levels.reference] and len(levels.labels) >= _FEWEST_LEVELS:
            place = levels.labels.index(missing[0])
            neighbour = keys[levels.labels[place - 1 if place else 1]]
            yield ReferenceRow(row_keys([parameter])[0], parameter, neighbour, comes_first=not place)


def with_references(rows: CoefficientRows, references: Sequence[ReferenceRow]) -> CoefficientRows:
    order = list(rows)
    for one in references:
        if one.key not in order:
            order.insert(order.index(one.neighbour) + (not one.comes_first), one.key)
    spellings = {one.key: [one.parameter] for one in references}
    return {key: rows.get(key) or spellings[key] for key in order}


def _at_reference(parameter: Parameter, label: str) -> Parameter:
    reference = parameter.levels[0].reference or ""
    factors = (
        factor + reference.join(level.rsplit(label, 1)) if level else factor
        for factor, level in factors_of(parameter.name)
    )
    return replace(parameter, name=":".join(factors), position=1)
