"""Which variables have marginal effects and of which kind, and the values at which `at=` holds them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd

from hyptest._names import close_names, with_composed_accents
from hyptest._phrases import first_few, listed
from hyptest.data.design import Rows
from hyptest.data.factors import factorize, has_own_order
from hyptest.data.functions import Categories
from hyptest.data.values import kind_of
from hyptest.errors import ArgumentError
from hyptest.language.namespace import FactorLevels
from hyptest.models.prediction.predictor import Variable

Setting = dict[str, str]
"""One combination of held values: the label of a value for each held variable."""


def is_discrete(variable: Variable) -> bool:
    """Return whether a variable's effects are changes between levels, and not slopes.

    As in Stata, numbers are continuous, even 0 and 1, unless the formula declares them to be levels.
    """
    return variable.is_declared or kind_of(variable.values) in ("text", "category", "boolean")


def levels_of(variable: Variable, rows: Rows) -> tuple[list[object], FactorLevels]:
    """Return a discrete variable's values in the fit, and their description, which names the reference."""
    labels, is_ordered = list(variable.levels), variable.is_ordered
    if not labels:
        labels = factorize(variable.values.iloc[rows], variable.name)[1]
        is_ordered = has_own_order(Categories(variable.values), tuple(labels))
    reference = labels[0] if variable.reference is None else variable.reference
    return labels, FactorLevels(variable.name, tuple(map(str, labels)), str(reference), is_ordered)


def constant_column(variable: Variable, value: object) -> pd.Series:
    """Return a column like the variable's, with this value in every row."""
    dtype = variable.values.dtype if is_discrete(variable) else None
    return pd.Series(value, index=pd.RangeIndex(len(variable.values)), dtype=dtype)


def named_variables(names: object, known: Mapping[str, Variable], argument: str) -> list[str]:
    """Return the names that the user gave in `argument`, checking that the regressors use each."""
    given = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not given or not all(isinstance(name, str) for name in given):
        raise ArgumentError(f'{argument} must name columns of the data, such as "age", and not be {names!r}.')
    cleaned = list(dict.fromkeys(with_composed_accents(str(name).strip("`")) for name in given))
    for name in cleaned:
        if name not in known:
            close = close_names(name, list(known), most=1)
            raise ArgumentError(
                f"{argument} names {name!r}, which is not a column that the regressors use. "
                + (f"Did you mean {close[0]}?" if close else f"They use {listed(list(known) or ['none'])}.")
            )
    return cleaned


def obstacle(variable: Variable, held: Iterable[str], is_elasticity: bool) -> str:
    """Return why a variable has no marginal effect, as words that follow "it", or "" if it may have one."""
    if variable.is_absorbed:
        return "belongs to the fixed effects, which are absorbed and so have no standard errors"
    if is_discrete(variable) and is_elasticity:
        return "is a category, which cannot change by one per cent"
    if is_discrete(variable):
        return "is a category that at= holds fixed" if variable.name in held else ""
    return "" if kind_of(variable.values) == "number" else "holds neither numbers nor categories"


@dataclass(frozen=True)
class HeldValues:
    """The values at which `at=` holds some variables."""

    variables: Mapping[str, Variable]
    values: dict[str, dict[str, object]]
    """Each held variable's values, by their labels."""

    @classmethod
    def of(cls, at: object, variables: Mapping[str, Variable], rows: Rows) -> "HeldValues":
        """Check the user's `at=` against the fit's variables."""
        if at is not None and not isinstance(at, Mapping):
            raise ArgumentError(
                f'at must map columns to values, as in at={{"age": [20, 60]}}, not be {at!r}.'
            )
        values = {}
        for key, given in (at or {}).items():
            (name,) = named_variables([key], variables, "at")
            values[name] = _checked_values(variables[name], given, rows)
        return cls(variables, values)

    @property
    def settings(self) -> list[Setting]:
        """Every combination of the held values."""
        return [dict(zip(self.values, labels, strict=True)) for labels in product(*self.values.values())]

    def columns(self, setting: Setting) -> dict[str, pd.Series]:
        """Return the constant column of each held variable in this setting."""
        return {
            name: constant_column(self.variables[name], self.values[name][label])
            for name, label in setting.items()
        }

    def in_names(self, has_groups: bool) -> list[FactorLevels]:
        """Return the held variables that names show: those with several values, or all if nothing varies."""
        names = [name for name, values in self.values.items() if len(values) > 1]
        return [
            FactorLevels(name, tuple(self.values[name]), is_ordered=True, axis=name)
            for name in (names if names or has_groups else self.values)
        ]


def _checked_values(variable: Variable, given: object, rows: Rows) -> dict[str, object]:
    """Return the values at which a variable is held, by label. They must be its levels, or finite numbers."""
    name = variable.name
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise ArgumentError(f"at gives no value for {name}. Give one, or a list.")
    if is_discrete(variable):
        levels = levels_of(variable, rows)[0]
        for value in values:
            if value not in levels:
                raise ArgumentError(
                    f"at sets {name} to {value!r}, which is not among its levels in the fit: "
                    f"{first_few(map(repr, levels))}."
                )
        return {str(level): level for level in (levels[levels.index(value)] for value in values)}
    numbers = []
    for value in values:
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ArgumentError(f"at sets {name} to {value!r}. Give a finite number, or a list of them.")
        numbers.append(float(value))
    # Twelve digits hide the rounding in a grid such as np.arange(0, 1, 0.1).
    return {f"{number + 0.0:.12g}": number for number in sorted(numbers)}
