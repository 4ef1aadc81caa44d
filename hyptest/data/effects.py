"""The fixed effects after the `|` of a formula, as in `y ~ x | firm + industry:year`, and their levels."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.data.design import INTERCEPT, Design
from hyptest.data.expression import FactorExpression
from hyptest.data.factors import Factor, evaluate_factor, factor_from_values
from hyptest.data.functions import Categories, Scope
from hyptest.errors import DataError, FormulaError
from hyptest.numerics.arrays import Integers, Mask

_SLOPES = "For a slope in each group, write C(group):x before the `|`."


@dataclass(frozen=True, eq=False)
class Effect:
    """One set of fixed effects, such as `firm` or `industry:year`, with each observation's level."""

    name: str
    term: tuple[FactorExpression, ...]
    """The factors whose combinations are its levels."""
    codes: Integers
    """Each observation's level, from 0 to `count` - 1."""

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1


def evaluate_effect(expression: FactorExpression, scope: Scope) -> Factor:
    """Evaluate a factor after the `|`, taking its values as categories whatever their type."""
    name, columns = expression.name, scope.columns
    if isinstance(expression.tree, ast.Subscript):
        raise FormulaError(f"`{name}` cannot be absorbed: only intercepts can. {_SLOPES}")
    if expression.tree is None:
        values = columns.series(name)
    else:
        factor = evaluate_factor(expression, scope, numeric=False)
        if isinstance(factor.values, Categories):
            return factor
        if len(factor.values) > 1:
            raise FormulaError(f"`{name}` gives several columns, so it cannot be absorbed. {_SLOPES}")
        (numbers,) = factor.values.values()
        return replace(factor, values=_as_levels(pd.Series(numbers), name))
    return factor_from_values(expression, _as_levels(values, name), columns, numeric=False)


def _as_levels(values: pd.Series, name: str) -> Categories:
    """Take values as categories, but refuse fractions, which were probably meant as a regressor."""
    if values.dtype.kind == "f" and (values.dropna() != values.dropna().round()).any():
        raise DataError(
            f"`{name}` holds fractions, and each distinct value after the `|` gets its own fixed effect. "
            f"If that is meant, write C({name}). {_SLOPES}"
        )
    return Categories(values)


def find_effects(
    terms: Sequence[tuple[FactorExpression, ...]], factors: Mapping[str, Factor], rows: Integers
) -> tuple[tuple[Effect, ...], Integers]:
    """Return the fixed effects of the terms, and the rows that are left once singletons are dropped."""
    names = [":".join(factor.name for factor in term) for term in terms]
    codes = [_cells([factors[factor.key] for factor in term], rows) for term in terms]
    kept = _without_singletons(codes)
    if not kept.any():
        raise DataError(
            f"No rows are left: the fixed effects of {listed(names)} fit every row perfectly, as when each "
            "row is alone in its group. Absorb fewer effects, or use larger groups."
        )
    if not kept.all():
        codes, rows = [_renumbered(each[kept]) for each in codes], rows[kept]
    return tuple(map(Effect, names, terms, codes)), rows


def _cells(factors: Sequence[Factor], rows: Integers) -> Integers:
    """Return a code for each row's combination of the factors' levels."""
    cells: Integers | None = None
    for factor in factors:
        assert isinstance(factor.values, Categories)
        values = factor.values.values
        codes, levels = pd.factorize(values if len(rows) == len(values) else values.iloc[rows])
        cells = codes if cells is None else pd.factorize(cells * len(levels) + codes)[0]
    assert cells is not None
    return cells


def _renumbered(codes: Integers) -> Integers:
    """Renumber codes from 0, leaving out the levels that no longer occur."""
    return np.asarray((np.cumsum(np.bincount(codes) > 0) - 1)[codes])


def _without_singletons(codes: Sequence[Integers]) -> Mask:
    """Return a mask of the observations that are left once none is alone in a level of any effect.

    Dropping one singleton can create another, so this is repeated (Correia 2015).
    """
    kept = np.ones(len(codes[0]), dtype=bool)
    sizes = [np.bincount(each) for each in codes]
    while any((size == 1).any() for size in sizes):
        alone = [(size == 1)[each] for size, each in zip(sizes, codes, strict=True)]
        dropped = np.flatnonzero(kept & np.logical_or.reduce(alone))
        kept[dropped] = False
        for size, each in zip(sizes, codes, strict=True):
            np.subtract.at(size, each[dropped], 1)
    return kept


def without_intercept(design: Design, effects: Sequence[Effect]) -> Design:
    """Drop a design's intercept, which the fixed effects absorb. Its categories keep their contrasts."""
    reason = (
        f"The fixed effects of {listed([effect.name for effect in effects])} absorb it: each level has its "
        "own intercept. To test one, write the effects as dummies, with C() before the `|`."
    )
    return replace(
        design,
        matrix=design.matrix[:, 1:],
        parameters=design.parameters[1:],
        degrees=design.degrees[1:],
        unavailable={**design.unavailable, INTERCEPT: reason},
        has_intercept=False,
        recipe=replace(design.recipe, has_intercept=False),
    )
