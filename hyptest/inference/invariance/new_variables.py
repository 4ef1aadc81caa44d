"""A one-to-one change of the variables that the user gives (Dagenais and Dufour 1991, section 4)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hyptest._names import composed
from hyptest._phrases import counted
from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.models.data import Columns
from hyptest.models.data.expression import read_expression
from hyptest.models.data.factors import evaluate
from hyptest.models.data.kinds import plain
from hyptest.models.data.scope import Scope
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats


def with_new_variables(estimation: Estimation, definitions: Mapping[str, str]) -> Estimation:
    """The same model, with each of these columns replaced by an expression in the old columns."""
    if (refit := estimation.refit) is None:
        raise ArgumentError(
            "transform= fits the model again, which needs one of hyptest's own models and its data. Leave "
            "it out, and compare ways of writing the hypothesis."
        )
    data = refit.source.rescaled([], 1.0)
    columns = Columns.of(data)
    new, read = {}, set(map(composed, definitions))
    for name, text in definitions.items():
        expression = read_expression(text, columns, text)
        values = evaluate(expression, Scope(columns), numeric=True).values
        assert isinstance(values, dict)
        new[composed(name)] = np.array(values[""], dtype=float)
        read |= expression.variables
    _require_one_to_one(columns, new, sorted(read))
    try:
        return refit.fit(_replaced(data, new))
    except ConvergenceError as failure:
        raise ConvergenceError(f"With the new variables: {failure}") from None


def _require_one_to_one(columns: Columns, new: Mapping[str, Floats], read: list[str]) -> None:
    """On the rows of the data: none is lost, and those that differed still do."""
    before = pd.DataFrame({name: columns.series(name).to_numpy() for name in read})
    complete = before.notna().all(axis=1).to_numpy()
    for name, values in new.items():
        if lost := int(np.sum(~np.isfinite(values) & ~np.isnan(columns.numeric(name)) & complete)):
            raise ArgumentError(
                f"transform leaves {name} undefined in {counted(lost, 'row')}. Use a function that is "
                "defined for all its values."
            )
    after = before.assign(**new)
    if after[complete].duplicated().sum() > before[complete].duplicated().sum():
        raise ArgumentError(
            "transform must be one-to-one, but it gives the same values to rows that differ. Choose new "
            "variables from which the old ones can be recovered."
        )


def _replaced(data: Any, new: Mapping[str, Floats]) -> object:
    """In the same kind of table, since the user's own likelihood may read it."""
    if isinstance(data, Columns):
        readers = {name: partial(plain, pd.Series(values)) for name, values in new.items()}
        return Columns({**data.readers, **readers}, data.index, data.index_levels, captured=data.captured)
    if isinstance(data, dict):
        return {**data, **new}
    return data.assign(**new) if isinstance(data, pd.DataFrame) else data.with_columns(**new)
