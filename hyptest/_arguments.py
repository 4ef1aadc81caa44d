"""Checks of the arguments that many public functions share. Each raises `ArgumentError` for a bad value."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from hyptest.errors import ArgumentError

# The most draws of a bootstrap or a simulation. They give a p-value a standard error below 0.0002.
MOST_DRAWS = 10_000_000
# The most restrictions for which a distribution is computed.
MOST_RESTRICTIONS = 1_000_000


def checked_alpha(alpha: object) -> float:
    """Return a significance level as a float, which must lie strictly between 0 and 0.5."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 0.5:
        raise ArgumentError(f"alpha must be a level between 0 and 0.5, such as 0.05, not {alpha!r}.")
    return float(alpha)


def checked_probability(value: object, argument: str) -> float:
    """Return the value of the named argument as a float, which must lie strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ArgumentError(f"{argument} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def checked_count(
    value: object, argument: str, least: int = 1, most: float = math.inf, remedy: str = "Ask for fewer."
) -> int:
    """Return the value of the named argument as an int, which must lie between `least` and `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ArgumentError(f"{argument} must be a whole number, {least} or more, not {value!r}.")
    if int(value) > most:
        raise ArgumentError(f"{argument} is above its limit of {most:,}. {remedy}")
    return int(value)


def checked_draws(value: object, argument: str, least: int = 1) -> int:
    """Return a number of random draws as an int, which must lie between `least` and `MOST_DRAWS`."""
    remedy = "Take fewer: 9,999 draws give a p-value near 0.05 a standard error of 0.002."
    return checked_count(value, argument, least, MOST_DRAWS, remedy)


def checked_restriction_count(q: object) -> int:
    """Return the argument q as an int, which must lie between 1 and `MOST_RESTRICTIONS`."""
    remedy = "Give the number of restrictions, not of observations."
    return checked_count(int_if_whole(q), "q", 1, MOST_RESTRICTIONS, remedy)


def checked_seed(seed: object) -> int:
    """Return a random seed as an int, which must be 0 or more. None gives 0."""
    return checked_count(seed or 0, "seed", least=0)


def checked_switch(value: object, argument: str) -> bool:
    """Return the value of the named argument as a bool, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def int_if_whole(count: object) -> object:
    """Return a float such as 3.0 as an int, and anything else unchanged. Counts often arrive as floats."""
    if isinstance(count, Real) and not isinstance(count, Integral) and float(count).is_integer():
        return int(float(count))
    return count


def checked_df(df: object) -> float | None:
    """Return positive denominator degrees of freedom as a float, or None if they are infinite or None."""
    if df is None:
        return None
    if not isinstance(df, Real) or isinstance(df, bool) or not float(df) > 0:
        raise ArgumentError(f"df must be a positive number, or None for a large sample, not {df!r}.")
    return None if math.isinf(df) else float(df)


def checked_floats(values: ArrayLike, argument: str) -> NDArray[np.float64]:
    """Return the value of the named argument as a new array of floats."""
    try:
        if not np.iscomplexobj(values) and values is not None:
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise ArgumentError(f"{argument} must be a real number or a rectangular array of them.")


def named_values(values: Any, argument: str) -> tuple[list[str], NDArray[np.float64]]:
    """Return the names and the values of an argument that must be a dict or Series of finite numbers."""
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise ArgumentError(f'{argument} must be a dict or Series of names and values, such as {{"a": 1.0}}.')
    pairs = list(values.items())
    for name, value in pairs:
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ArgumentError(
                f"In {argument}, {name} is {value!r}. Give it a finite number, or leave it out."
            )
    return [str(name) for name, _ in pairs], np.array([float(value) for _, value in pairs])


def require_choice(value: object, argument: str, choices: Collection[str]) -> None:
    """Raise an error that lists the choices, unless the named argument's value is one of them."""
    if not isinstance(value, str) or value not in choices:
        *others, last = (f'"{choice}"' for choice in choices)
        raise ArgumentError(f"{argument} must be {', '.join(others)} or {last}, not {value!r}.")


def as_list(value: object) -> list[Any]:
    """Return an argument that takes one item or several as a list. A string is one item."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
