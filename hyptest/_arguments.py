"""Checks of the arguments that many functions share."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hyptest.errors import ArgumentError


def checked_alpha(alpha: object) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 0.5:
        raise ArgumentError(f"alpha must be a level between 0 and 0.5, such as 0.05, not {alpha!r}.")
    return float(alpha)


def checked_probability(value: object, argument: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ArgumentError(f"{argument} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def checked_count(value: object, argument: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ArgumentError(f"{argument} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def int_if_whole(count: object) -> object:
    """3.0 as 3, for a count that may come from another program or a table of floats."""
    if isinstance(count, Real) and not isinstance(count, Integral) and float(count).is_integer():
        return int(float(count))
    return count


def checked_df(df: object) -> float | None:
    """Denominator degrees of freedom, with None for infinitely many."""
    if df is None:
        return None
    if not isinstance(df, Real) or isinstance(df, bool) or not float(df) > 0:
        raise ArgumentError(f"df must be a positive number, or None for the large-sample law, not {df!r}.")
    return None if math.isinf(df) else float(df)


def checked_floats(values: ArrayLike, argument: str) -> NDArray[np.float64]:
    try:
        if not np.iscomplexobj(values) and values is not None:
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise ArgumentError(f"{argument} must be a real number or a rectangular array of them.")


def require_choice(value: object, argument: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        *others, last = (f'"{choice}"' for choice in choices)
        raise ArgumentError(f"{argument} must be {', '.join(others)} or {last}, not {value!r}.")


def as_list(value: object) -> list[Any]:
    """For an argument that takes one item or several."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
