"""The values at which `at=` holds variables, and the names that they give to the effects."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd

from hyptest._phrases import first_few
from hyptest.errors import ArgumentError
from hyptest.language.namespace import FactorLevels, Parameter
from hyptest.models.data.design import Rows
from hyptest.models.margins.variables import constant_column, is_discrete, levels_of, named_variables
from hyptest.models.prediction.predictor import Variable

Setting = dict[str, str]
"""The label of one value of each variable."""


@dataclass(frozen=True)
class HeldValues:
    variables: Mapping[str, Variable]
    values: dict[str, dict[str, object]]
    """Each held variable's values, by their labels."""

    @classmethod
    def of(cls, at: object, variables: Mapping[str, Variable], rows: Rows) -> "HeldValues":
        if at is not None and not isinstance(at, Mapping):
            raise ArgumentError(
                f'at must map columns to values, as in at={{"age": [20, 60]}}, not be {at!r}.'
            )
        values = {}
        for key, given in (at or {}).items():
            (name,) = named_variables([key], variables, "at")
            values[name] = _checked(variables[name], given, rows)
        return cls(variables, values)

    @property
    def settings(self) -> list[Setting]:
        return [dict(zip(self.values, labels, strict=True)) for labels in product(*self.values.values())]

    @property
    def in_names(self) -> list[str]:
        """Those with several values, or else all."""
        return [name for name, values in self.values.items() if len(values) > 1] or list(self.values)

    def columns(self, setting: Setting) -> dict[str, pd.Series]:
        return {
            name: constant_column(self.variables[name], self.values[name][label])
            for name, label in setting.items()
        }

    def parameter(
        self, name: str, setting: Setting, level: tuple[str, FactorLevels] | None = None
    ) -> Parameter:
        """`educ[20]` where one label says it all, and otherwise `sex[male]:age[20]`, as in an interaction."""
        parts = [(setting[each], self._levels(each, each)) for each in self.in_names]
        if level is None and len(parts) == 1:
            parts = [(parts[0][0], self._levels(self.in_names[0], name))]
        elif level is not None:
            parts = [level, *parts]
        bare = [name] if level is None and len(parts) != 1 else []
        return Parameter(
            ":".join([*bare, *(f"{levels.factor}[{label}]" for label, levels in parts)]),
            variables=frozenset({name}),
            term=":".join([*bare, *(levels.factor for _, levels in parts)]) if parts else None,
            levels=tuple(levels for _, levels in parts),
        )

    def _levels(self, held: str, factor: str) -> FactorLevels:
        return FactorLevels(factor, tuple(self.values[held]), is_ordered=True)


def _checked(variable: Variable, given: object, rows: Rows) -> dict[str, object]:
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
