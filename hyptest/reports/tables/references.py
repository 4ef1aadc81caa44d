"""The rows of reference levels, which have no coefficient but say what the others are measured from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hyptest.language import Parameter
from hyptest.language.factors import factors_of, labelled_factors
from hyptest.language.level_order import known_order
from hyptest.render import own_term
from hyptest.reports.tables.selection import Rows, row_keys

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


def reference_rows(parameters: Sequence[Parameter], shown: Rows) -> Iterator[ReferenceRow]:
    """For each term with one categorical factor, if all its other levels are shown."""
    terms: dict[Parameter, dict[str, str]] = {}
    for key, parameter in zip(row_keys(parameters), parameters, strict=True):
        labels = [label for _, _, label in labelled_factors(own_term(parameter)) if label is not None]
        if key in shown and len(labels) == len(parameter.levels) == 1 and parameter.levels[0].has_dummies:
            terms.setdefault(_at_reference(parameter, labels[0]), {})[labels[0]] = key
    for parameter, keys in terms.items():
        levels = known_order(parameter.levels[0]).levels
        missing = [label for label in levels.labels if label not in keys]
        if missing == [levels.reference] and len(levels.labels) >= _FEWEST_LEVELS:
            place = levels.labels.index(missing[0])
            neighbour = keys[levels.labels[place - 1 if place else 1]]
            yield ReferenceRow(row_keys([parameter])[0], parameter, neighbour, comes_first=not place)


def with_references(rows: Rows, references: Sequence[ReferenceRow]) -> Rows:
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
