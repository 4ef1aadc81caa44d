"""Which fixed effects each column of a table has, whether they were absorbed or written as dummies."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from hyptest._names import split_factors, term_key
from hyptest.language import Parameter
from hyptest.language.factors import labelled_factors, variable_of
from hyptest.models.estimation import Estimation
from hyptest.models.measures import parent_of
from hyptest.models.stacking.stack import observations_of
from hyptest.render import Style, Text, join, name_without_equation
from hyptest.reports.phrases import and_list, grouped
from hyptest.reports.tables.coefficient_rows import row_keys
from hyptest.reports.tables.columns import PrintedColumns


class _EffectOfFit(NamedTuple):
    """One fit's set of fixed effects."""

    name: str
    equation: str | None = None
    """The equation that has it, or None for the whole fit."""
    is_notable: bool = True
    """False for a lone dummy, and for dummies that are only part of an interaction."""

    @property
    def key(self) -> str:
        return _key(self.name)


def effect_rows(places: PrintedColumns, shown: Collection[str], style: Style) -> dict[Text, list[Text]]:
    """Return each fixed effect's heading, with Yes or No for each printed column.

    An effect has a row if some model absorbs it, or if the rows `shown` hide all of a model's dummies for it.
    Where the coefficients are not what the table shows, dummies get a row only if the columns differ in them.
    """
    spellings = grouped((each.key, each.name) for one in places.columns.values() for each in _effects(one))
    found = {
        head: _effects(one, [own[0] for own in spellings.values()]) for head, one in places.columns.items()
    }
    needed, hidden = set(), set()
    for head, one in places.columns.items():
        pairs = zip(row_keys(one.namespace.parameters), one.namespace.parameters, strict=True)
        visible = {effect.key for effect in _dummies(each for key, each in pairs if key in shown)}
        own = {effect.key for effect in found[head] if effect.is_notable} - visible
        hidden |= own
        needed |= {*map(_key, one.description.fixed_effects), *(own if shown and not parent_of(one) else ())}
        for name, alias in one.description.effect_aliases:
            spellings[_key(name)].append(alias)
    rows: dict[Text, list[Text]] = {}
    for key, names in spellings.items():
        cells: list[Text] = []
        for place in places.places:
            owners = {effect.equation for effect in found[place.head] if effect.key == key}
            equations = {place.equation} if place.equation else _equations(places.columns[place.head])
            if None in owners or equations <= owners:
                cells.append("Yes")
            elif some := sorted(filter(None, equations & owners)):
                cells.append(("Yes, in ", and_list([style.label(name) for name in some])))
            else:
                cells.append("No")
        if key in needed or (key in hidden and len(set(cells)) > 1):
            rows[_label(names, style), " fixed effects"] = cells
    return rows


def _effects(estimation: Estimation, sought: Collection[str] = ()) -> list[_EffectOfFit]:
    """Return the effects of a fit, or of the fits that it was derived or stacked from.

    The effects `sought` are also looked for among dummies that the user made as columns of the data.
    """
    parameters = estimation.namespace.parameters
    effects = [*map(_EffectOfFit, estimation.description.fixed_effects)]
    if parent := parent_of(estimation):
        inherited = _effects(parent, sought)
        for one in inherited:
            is_in_all = _equations(parent) <= {other.equation for other in inherited if other.key == one.key}
            effects.append(one._replace(equation=None) if is_in_all else one)
        return effects
    if not (estimation.derivation and estimation.derivation.sources):
        return [*effects, *_dummies(parameters), *_own_dummies(estimation, sought)]
    for source in estimation.derivation.sources:
        pairs = zip(source.namespace.parameters, parameters, strict=False)
        renamed = {inner.equation: outer.equation for inner, outer in pairs}
        for one in _effects(source, sought):
            effects += [
                one._replace(equation=new) for old, new in renamed.items() if one.equation in (None, old)
            ]
        parameters = parameters[len(source.theta) :]
    return effects


def _equations(estimation: Estimation) -> set[str | None]:
    return {one.equation for one in estimation.namespace.parameters if one.equation} or {None}


def _dummies(parameters: Iterable[Parameter]) -> list[_EffectOfFit]:
    """Return an effect for each term whose factors are all categorical."""
    counts: Counter[tuple[str, str | None]] = Counter()
    for one in parameters:
        factors = labelled_factors(name_without_equation(one))
        if len(one.levels) == len(factors) or all(
            label is not None and (mark or variable_of(factor) != factor) for factor, mark, label in factors
        ):
            counts[":".join(factor for factor, _, _ in factors), one.equation] += 1
    effects = []
    for (name, equation), count in counts.items():
        is_part = any(own == equation and {*_variables(name)} < {*_variables(other)} for other, own in counts)
        effects.append(_EffectOfFit(name, equation, (count > 1 or name.startswith("C(")) and not is_part))
    return effects


def _own_dummies(estimation: Estimation, sought: Collection[str]) -> Iterator[_EffectOfFit]:
    """Yield those of the effects `sought` for which regressors mark each level, but for one or two.

    If the fit has not kept the data, the regressors are known by names such as year_1990 and year_1991.
    """
    kept = observations_of(estimation) if sought else None
    terms = grouped((one.equation, name_without_equation(one)) for one in estimation.namespace.parameters)
    for equation, names in terms.items():
        columns = {name: kept.column(name) for name in names if kept and kept.has_whole(name)}
        marks = {name: one.to_numpy(dtype=bool) for name, one in columns.items() if one.isin([0, 1]).all()}
        for effect in sought:
            variables = _variables(effect)
            if marks and kept and all(map(kept.has_whole, variables)):
                cells = pd.MultiIndex.from_arrays([kept.column(name) for name in variables]).factorize()[0]
                firsts = ((cells[one.argmax()], one) for one in marks.values())
                marked = {cell for cell, one in firsts if ((cells == cell) == one).all()}
                # A second level is often left out, as collinear with other effects.
                is_found = len(marked) >= max(cells.max() - 1, min(cells.max(), 2), 1)
            else:
                pattern = re.compile(rf"(_I|d_?)?{re.escape(effect)}(_?-?\d[\d.]*|_(?P<word>.+))")
                matches = [match for name in names if (match := pattern.fullmatch(name))]
                # A word may name a measurement, as in firm_age, so it counts only if the data show a dummy.
                is_found = sum(not one["word"] or one[0] in marks for one in matches) > 1
            if is_found:
                yield _EffectOfFit(effect, equation, is_notable=False)


def _variables(name: str) -> list[str]:
    return [variable_of(factor.strip()) for factor in split_factors(name)]


def _key(name: str) -> str:
    """Return a key that is the same for `a:b`, `b:a` and `C(a):C(b)`."""
    return term_key(":".join(_variables(name)))


def _label(names: list[str], style: Style) -> Text:
    """Return the user's label for any spelling of an effect, or else the names of its variables."""
    labels: Mapping[str, Text] = {term_key(name): label for name, label in style.labels.items()}
    given = (labels[key] for key in [*map(term_key, names), _key(names[0])] if key in labels)
    return next(given, None) or join([style.label(name) for name in _variables(names[0])], " × ")
