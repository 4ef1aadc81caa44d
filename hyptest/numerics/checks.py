"""Checks of the arguments that the distributions share."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Floats


def as_floats(values: ArrayLike, name: str) -> Floats:
    try:
        if not np.iscomplexobj(values) and values is not None:
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise ArgumentError(f"{name} must be a real number or a rectangular array of them.")


def as_probability(value: object, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ArgumentError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def as_count(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least:
            return int(number)
    raise ArgumentError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def as_df(df: object) -> float | None:
    """Denominator degrees of freedom, with None for infinitely many."""
    if df is None:
        return None
    if not isinstance(df, Real) or isinstance(df, bool) or not float(df) > 0:
        raise ArgumentError(f"df must be a positive number, or None for the large-sample law, not {df!r}.")
    return None if math.isinf(df) else float(df)
