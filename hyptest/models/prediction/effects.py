"""The absorbed effects of new rows."""

import numpy as np
import pandas as pd

from hyptest._phrases import first_few, listed
from hyptest.errors import DataError
from hyptest.models.absorption.absorber import Absorber
from hyptest.models.absorption.solvers import level_values
from hyptest.models.data import Effect
from hyptest.models.data.effects import evaluate_effect
from hyptest.models.data.expression import FactorExpression
from hyptest.models.data.fitted import FittedData
from hyptest.models.data.functions import Categories
from hyptest.models.data.rows import describe_rows
from hyptest.models.data.scope import Scope
from hyptest.models.prediction.row_checks import require_row_by_row
from hyptest.models.prediction.terms import level_codes
from hyptest.numerics.arrays import Floats, Integers

# Of effects of order one: a sum of them that the data identify is recovered far more closely than this.
_RECOVERED = 1e-5


def new_effects(absorber: Absorber, remainder: Floats, data: FittedData, scope: Scope) -> Floats:
    """Each new row's sum of effects, as fitted to `remainder`, the response less the regressors' part."""
    effects = absorber.effects
    require_row_by_row([factor for effect in effects for factor in effect.term], data)
    codes = [_new_codes(effect, data, scope) for effect in effects]
    # A sum of effects is identified if and only if made-up effects are recovered in it.
    random = np.random.default_rng(0)
    made_up = [random.normal(size=effect.count) for effect in effects]
    trial = sum(values[effect.codes] for values, effect in zip(made_up, effects, strict=True))
    centre = remainder.mean()
    solved = level_values(effects, absorber.weights, np.column_stack([remainder - centre, trial]))
    total = np.sum([values[each] for values, each in zip(solved, codes, strict=True)], axis=0)
    truth = np.sum([values[each] for values, each in zip(made_up, codes, strict=True)], axis=0)
    known = np.min(codes, axis=0) >= 0
    if (arbitrary := known & (np.abs(total[:, 1] - truth) > _RECOVERED)).any():
        raise DataError(
            f"The fit does not identify the sum of the fixed effects of {listed(absorber.names)} in "
            f"{describe_rows(scope.columns.index, np.flatnonzero(arbitrary))}: its own rows do not connect "
            "those levels. Leave the rows out."
        )
    return np.where(known, centre + total[:, 0], np.nan)


def _new_codes(effect: Effect, data: FittedData, scope: Scope) -> Integers:
    """-1 where a factor is missing."""
    example = np.empty(effect.count, dtype=np.intp)
    example[effect.codes] = np.arange(len(data.source))[data.rows]
    old, new, values = [], [], [_levels(factor, scope) for factor in effect.term]
    for factor, column in zip(effect.term, values, strict=True):
        codes, labels = pd.factorize(_levels(factor, data.scope()).iloc[example])
        old.append(codes)
        new.append(level_codes(column, labels.astype(object), factor.name, scope, strict=True))
    cells: Integers = pd.MultiIndex.from_arrays(old).get_indexer(pd.MultiIndex.from_arrays(new))
    if len(unseen := np.flatnonzero((cells < 0) & (np.min(new, axis=0) >= 0))):
        shown = dict.fromkeys(f"({', '.join(str(each.iloc[row]) for each in values)})" for row in unseen)
        raise DataError(
            f"The fit has no estimate for `{effect.name}` = {first_few(shown)}, found in "
            f"{describe_rows(scope.columns.index, unseen)}. Leave those rows out."
        )
    return cells


def _levels(expression: FactorExpression, scope: Scope) -> pd.Series:
    values = evaluate_effect(expression, scope).values
    assert isinstance(values, Categories)
    return values.values
