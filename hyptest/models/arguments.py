"""Checks of arguments that many functions share, and how they are quoted."""

from numbers import Integral, Real

from hyptest.errors import ArgumentError


def checked_alpha(alpha: object) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 0.5:
        raise ArgumentError(f"alpha must be a level between 0 and 0.5, such as 0.05, not {alpha!r}.")
    return float(alpha)


def checked_count(value: object, argument: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ArgumentError(f"{argument} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"
