"""Which variables have marginal effects, and of which kind."""

from collections.abc import Iterable, Mapping

import pandas as pd

from hyptest._names import close_names, composed
from hyptest._phrases import listed
from hyptest.errors import ArgumentError
from hyptest.language.namespace import FactorLevels
from hyptest.models.data.design import Rows
from hyptest.models.data.functions import Categories
from hyptest.models.data.kinds import kind_of
from hyptest.models.data.levels import factorize, has_own_order
from hyptest.models.prediction.predictor import Variable


def is_discrete(variable: Variable) -> bool:
    """As in Stata, numbers are continuous, even 0 and 1, unless the formula declares them to be levels."""
    return variable.is_declared or kind_of(variable.values) in ("text", "category", "boolean")


def levels_of(variable: Variable, rows: Rows) -> tuple[list[object], FactorLevels]:
    """A discrete variable's values in the fit, and their description, which has the reference."""
    labels, is_ordered = list(variable.levels), variable.is_ordered
    if not labels:
        labels = factorize(variable.values.iloc[rows], variable.name)[1]
        is_ordered = has_own_order(Categories(variable.values), tuple(labels))
    reference = labels[0] if variable.reference is None else variable.reference
    return labels, FactorLevels(variable.name, tuple(map(str, labels)), str(reference), is_ordered)


def constant_column(variable: Variable, value: object) -> pd.Series:
    dtype = variable.values.dtype if is_discrete(variable) else None
    return pd.Series(value, index=pd.RangeIndex(len(variable.values)), dtype=dtype)


def named_variables(names: object, known: Mapping[str, Variable], argument: str) -> list[str]:
    given = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not given or not all(isinstance(name, str) for name in given):
        raise ArgumentError(f'{argument} must name columns of the data, such as "age", and not be {names!r}.')
    cleaned = list(dict.fromkeys(composed(str(name).strip("`")) for name in given))
    for name in cleaned:
        if name not in known:
            close = close_names(name, list(known), most=1)
            raise ArgumentError(
                f"{argument} names {name!r}, which is not a column that the regressors use. "
                + (f"Did you mean {close[0]}?" if close else f"They use {listed(list(known) or ['none'])}.")
            )
    return cleaned


def obstacle(variable: Variable, held: Iterable[str]) -> str:
    """Why it has no marginal effect, as what follows its name. Empty if it may have one."""
    if variable.is_absorbed:
        return "belongs to the fixed effects, which are absorbed and so have no standard errors"
    if is_discrete(variable):
        return "is a category that at= holds fixed" if variable.name in held else ""
    return "" if kind_of(variable.values) == "number" else "holds neither numbers nor categories"
