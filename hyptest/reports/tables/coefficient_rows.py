"""Which rows a table of coefficients has, and in what order.

Parameters of different models share a row if they are the same term, however each library spells it. The
user's `keep`, `drop` and `order` choose among the rows, and the omitted reference level of a categorical term
gets a row of its own.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

from hyptest._arguments import as_list
from hyptest._names import term_key
from hyptest.adapters.names import INTERCEPTS
from hyptest.errors import ArgumentError
from hyptest.language import Parameter
from hyptest.language.factors import factors_of, labelled_factors, lag_of, number_in, variable_of
from hyptest.language.levels import known_order
from hyptest.language.namespace import FactorLevels
from hyptest.render import Text, name_without_equation

Pattern = str | re.Pattern[str]
Patterns = Pattern | Iterable[Pattern] | None
# For each row's key, the parameter as it is named in each model that has it.
CoefficientRows = Mapping[str, Sequence[Parameter]]

_WRAPPED_CATEGORY = re.compile(r"\b(?:C|factor)\(([\w.]+)\)(?=\[)")
_LAGS = re.compile(r"lag\((.+),\s*(-?\d+)\s*(?::\s*(-?\d+)\s*)?\)")
# The error for an unknown name suggests the closest names or, if none is close, the first few.
_MOST_CLOSE_NAMES, _LEAST_SIMILARITY, _MOST_NAMES = 5, 0.5, 8
# A factor with two levels needs no reference row, because its one coefficient implies the other level.
_FEWEST_LEVELS = 3


def row_keys(parameters: Sequence[Parameter]) -> list[str]:
    """Return the key of each parameter's row, which is the same however a library spells the term.

    Parameters of one model that would share a key keep their own names instead.
    """
    keys = [_row_key(_standard_lag(standard_name(one)), one.equation) for one in parameters]
    counts = Counter(keys)
    return [key if counts[key] == 1 else one.name for key, one in zip(keys, parameters, strict=True)]


def standard_name(parameter: Parameter) -> str:
    """Return a parameter's name without its equation, and with `g[T.a]` for a level's difference.

    The difference from a known reference level is the same term in any coding, and as a marginal effect.
    """
    name = name_without_equation(parameter)
    if not (contrasts := _contrasts(parameter)):
        return name
    parts = []
    for (factor, level), (_, _, label) in zip(factors_of(name), labelled_factors(name), strict=True):
        is_contrast = label is not None and variable_of(factor) in contrasts
        parts.append(f"{variable_of(factor)}[T.{_level_key(label or '')}]" if is_contrast else factor + level)
    return ":".join(parts)


def _standard_lag(name: str) -> str:
    variable, lag = lag_of(name)
    return f"lag({variable}, {lag})" if lag else variable


def _contrasts(parameter: Parameter) -> dict[str, FactorLevels]:
    """Return the levels of each variable that the parameter measures from a known reference level."""
    known = (each for each in parameter.levels if each.has_dummies and each.reference is not None)
    return {variable_of(each.factor): each for each in known}


def _level_key(label: str) -> str:
    return label.removesuffix(".0") if number_in(label) is not None else label


def _level_order(label: str) -> tuple[float, str]:
    return float(number_in(label) or 0), label


def term_row(key: str, parameter: Parameter) -> str:
    """Return a row's key without its equation, so that a term shares one row across equations."""
    return key.removeprefix(f"{parameter.equation}.") if parameter.equation else key


def _row_key(term: str, equation: str | None = None) -> str:
    """Return a term's name in a standard spelling, after its equation if it has one."""
    key = "Intercept" if term in INTERCEPTS else term_key(_WRAPPED_CATEGORY.sub(r"\1", term))
    return f"{equation}.{key}" if equation else key


def all_rows(models: Iterable[Sequence[Parameter]]) -> CoefficientRows:
    """Return a row for every parameter of these models.

    Intercepts come first, then the other coefficients in order of appearance, then parameters such as rho,
    and last sigma2.
    """
    rows: dict[str, list[Parameter]] = {}
    for parameters in models:
        for key, parameter in zip(row_keys(parameters), parameters, strict=True):
            rows.setdefault(key, []).append(parameter)

    def rank(key: str) -> int:
        position = rows[key][0].position
        return 3 if key == "sigma2" else 2 if position is None else min(position, 1)

    return {key: rows[key] for key in sorted(rows, key=rank)}


def select_rows(rows: CoefficientRows, keep: Patterns, drop: Patterns, order: Patterns) -> CoefficientRows:
    """Return the rows that `keep` and `drop` leave, with those that `order` names first."""
    kept = set(rows if keep is None else _keys_for_patterns(rows, keep, "keep")) - set(
        _keys_for_patterns(rows, drop, "drop")
    )
    if not kept:
        raise ArgumentError("keep= and drop= leave no coefficient to show. Keep at least one.")
    return {key: rows[key] for key in [*_keys_for_patterns(rows, order, "order"), *rows] if key in kept}


def _keys_for_patterns(rows: CoefficientRows, patterns: Patterns, argument: str) -> list[str]:
    """Return the keys of the rows that the patterns match, or raise an error if a pattern matches none."""
    if patterns is None:
        return []
    found = []
    for pattern in as_list(patterns):
        if not isinstance(pattern, str | re.Pattern):
            raise ArgumentError(f'{argument}= takes names, as in ["price", "region"], not {pattern!r}.')
        if not (keys := _keys_for_pattern(rows, pattern)):
            names = [spellings[0].name for spellings in rows.values()]
            close = (
                get_close_matches(str(pattern), names, _MOST_CLOSE_NAMES, _LEAST_SIMILARITY)
                or names[:_MOST_NAMES]
            )
            raise ArgumentError(
                f"{argument}= has {pattern!r}, which matches no coefficient. Did you mean {', '.join(close)}?"
            )
        found += keys
    return found


def _keys_for_pattern(rows: CoefficientRows, pattern: Pattern) -> list[str]:
    """Return the keys of the rows that one pattern matches.

    A string is tried as a range of lags; then as an exact name; then as a name in another spelling; then as a
    categorical term, an equation or a variable; and last as a pattern with `*`.
    """
    pairs = [(key, parameter) for key, spellings in rows.items() for parameter in spellings]
    if isinstance(pattern, re.Pattern):
        return [key for key, one in pairs if pattern.search(one.name)]
    if found := _LAGS.fullmatch(pattern.strip()):
        lags = [(key, *lag_of(name_without_equation(one))) for key, one in pairs]
        among = range(int(found[2]), int(found[3] or found[2]) + 1)
        if keys := [key for key, name, lag in lags if _row_key(name) == _row_key(found[1]) and lag in among]:
            return keys
    wanted = _row_key(pattern)
    wildcard = re.compile(".*".join(map(re.escape, "".join(pattern.split()).split("*"))))
    return (
        [key for key, one in pairs if pattern == one.name]
        or [
            key
            for key, one in pairs
            if wanted in (_row_key(standard_name(one), one.equation), *map(_row_key, _spellings(one)))
        ]
        or [key for key, one in pairs if wanted in map(_row_key, _group_names(one))]
        or [key for key, one in pairs if wildcard.fullmatch("".join(one.name.split()))]
    )


def _spellings(parameter: Parameter) -> tuple[str, ...]:
    return parameter.name, name_without_equation(parameter), standard_name(parameter)


def _group_names(parameter: Parameter) -> list[str]:
    """Return the names that select a parameter along with others: its term, equation and variables."""
    term = parameter.term or ""
    names = [term, term.removeprefix(f"{parameter.equation}."), parameter.equation, *parameter.variables]
    return [name for name in names if name]


@dataclass(frozen=True)
class ReferenceRow:
    """The row of a categorical term's reference level, from which the other levels are measured."""

    key: str
    parameter: Parameter
    """The level, named as it would be if it had a coefficient."""
    neighbour: str
    """The key of the row next to which this one stands."""
    comes_first: bool
    """Whether this row stands before its neighbour, as the first level does."""


def differing_references(
    models: Mapping[Text, Sequence[Parameter]], shown: CoefficientRows
) -> dict[str, dict[Text, str]]:
    """Return each model's reference level, for each variable shown whose reference is not the same in all.

    Where a library does not record the reference, it is taken to be a level that sorts before all of its own.
    """
    labels: dict[str, dict[Text, set[str]]] = {}
    references: dict[str, dict[Text, set[str]]] = {}
    for head, parameters in models.items():
        for key, one in zip(row_keys(parameters), parameters, strict=True):
            known = _contrasts(one)
            for factor, mark, label in labelled_factors(standard_name(one)):
                if mark and label is not None:
                    variable = variable_of(factor)
                    labels.setdefault(variable, {}).setdefault(head, set()).add(_level_key(label))
                    if key in shown:
                        seen = references.setdefault(variable, {}).setdefault(head, set())
                        seen |= {_level_key(known[variable].reference or "")} if variable in known else set()
    found = {}
    for variable, own in references.items():
        every = set().union(*labels[variable].values(), *own.values())
        first = {head: min(map(_level_order, labels[variable][head])) for head in own}
        named = {head: own[head] or {one for one in every if _level_order(one) < first[head]} for head in own}
        if len(set(map(frozenset, named.values()))) > 1 or any(len(known) > 1 for known in own.values()):
            found[variable] = {
                head: " or ".join(sorted(one)) or "another level" for head, one in named.items()
            }
    return found


def reference_rows(
    parameters: Sequence[Parameter], shown: CoefficientRows, differing: Collection[str]
) -> Iterator[ReferenceRow]:
    """Yield a reference row for each term with one categorical factor whose other levels are all shown.

    A factor with two levels gets one only if its variable is among those whose reference is `differing`.
    """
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
        is_needed = len(levels.labels) >= _FEWEST_LEVELS or variable_of(levels.factor) in differing
        if missing == [levels.reference] and is_needed:
            place = levels.labels.index(missing[0])
            neighbour = keys[levels.labels[place - 1 if place else 1]]
            yield ReferenceRow(row_keys([parameter])[0], parameter, neighbour, comes_first=not place)


def with_references(rows: CoefficientRows, references: Sequence[ReferenceRow]) -> CoefficientRows:
    """Return the rows with each reference row inserted beside its neighbour."""
    order = list(rows)
    for one in references:
        if one.key not in order:
            order.insert(order.index(one.neighbour) + (not one.comes_first), one.key)
    spellings = {one.key: [one.parameter] for one in references}
    return {key: rows.get(key) or spellings[key] for key in order}


def _at_reference(parameter: Parameter, label: str) -> Parameter:
    """Return the parameter renamed from the level `label` to its factor's reference level."""
    reference = parameter.levels[0].reference or ""
    factors = (
        factor + reference.join(level.rsplit(label, 1)) if level else factor
        for factor, level in factors_of(parameter.name)
    )
    return replace(parameter, name=":".join(factors), position=1)
