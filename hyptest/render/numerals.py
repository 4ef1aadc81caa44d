"""Decides which digits of a number to print, in the same way for every output format."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

from hyptest.render.blocks import Number

_USUAL_DECIMALS = 3
_MOST_SIGNIFICANT = 7
_SMALLEST_FIXED = 1e-5
_LARGEST_FIXED = 1e10
_SMALLEST_GROUPED = 1e4
"""Smaller numbers get no thousands separator, as four digits read well without one."""
_FEWEST_PVALUE_DECIMALS = 2
"""With fewer decimals, a p-value of 0.04 could not be told from 0.06."""


@dataclass(frozen=True)
class PrintedNumber:
    """The parts of a printed number, from left to right. An empty `whole` means a missing value (NaN)."""

    template_kind: ClassVar[str] = "numeral"
    opening: str = ""
    below: bool = False
    """Whether a `<` comes first, as for a p-value too small to print."""
    negative: bool = False
    whole: str = ""
    """The digits before the point with their thousands separators, or `∞`."""
    fraction: str = ""
    """The decimal point and what follows it."""
    exponent: int | None = None
    closing: str = ""
    stars: str = ""


def numeral(number: Number, digits: int | None = None) -> PrintedNumber:
    """Round a number and return its printed parts. `digits` applies if the number has none of its own."""
    value = float(number.value)
    if math.isnan(value):
        return PrintedNumber()
    digits = digits if number.digits is None else number.digits
    if math.isinf(value):
        size = PrintedNumber(whole="∞")
    elif number.kind == "pvalue":
        size = _pvalue(value, digits)
    elif number.kind == "count" and value.is_integer():
        size = PrintedNumber(whole=f"{abs(value):,.0f}")
    else:
        size = _magnitude(abs(value), digits, number.scale)
    return replace(
        size,
        opening=number.brackets[:1],
        negative=value < 0 and not size.below,
        closing=number.brackets[1:],
        stars=number.stars,
    )


def shared_decimals(std_errors: Iterable[float], digits: int | None) -> int:
    """Return the decimals for a column of estimates: `digits` if given, or else from the standard errors.

    The result is at least three, and shows two significant digits of the largest standard error. It is one
    higher if a smaller standard error needs one or two more decimals to show two digits.
    """
    if digits is not None:
        return digits
    usable = (error for error in std_errors if _SMALLEST_FIXED <= error < math.inf)
    needs = [max(_USUAL_DECIMALS, _decimals_for_two_digits(error)) for error in usable] or [_USUAL_DECIMALS]
    fewest = min(needs)
    return fewest + any(fewest < need <= fewest + 2 for need in needs)


def suits_decimals(estimate: float, std_error: float, decimals: int, are_chosen: bool) -> bool:
    """Return whether an estimate can be printed with its column's decimals, or needs its own.

    `are_chosen` says that the user set the decimals, which then apply to larger numbers too.
    """
    largest = _LARGEST_FIXED if are_chosen else 10.0 ** (_MOST_SIGNIFICANT - decimals)
    if not (abs(estimate) < largest and std_error < largest):
        return False
    if std_error == 0:
        return estimate == 0 or round(estimate, decimals) != 0
    return std_error >= 10.0**-decimals


def _pvalue(value: float, digits: int | None) -> PrintedNumber:
    """Return a p-value with at least two decimals, or a bound such as <0.001 if it is smaller."""
    decimals = _USUAL_DECIMALS if digits is None else max(digits, _FEWEST_PVALUE_DECIMALS)
    smallest = float(f"1e-{decimals}")
    return replace(_fixed(max(value, smallest), decimals), below=value < smallest)


def _magnitude(size: float, digits: int | None, scale: float | None) -> PrintedNumber:
    """Return a nonnegative number in fixed or scientific notation, so that only zero prints as zero.

    `digits` is the user's choice of decimals, and `scale` is as in `Number`.
    """
    decimals = _USUAL_DECIMALS if digits is None else digits
    if size == 0:
        return _fixed(size, decimals)
    if size >= _LARGEST_FIXED:
        return _scientific(size)
    # The user's digits are used, unless they would print a nonzero value as zero.
    if digits is not None and round(size, digits) != 0:
        return _fixed(size, digits)
    if size < _SMALLEST_FIXED:
        return _scientific(size)
    needed = _decimals_for_two_digits(size)
    if scale is not None and _SMALLEST_FIXED <= scale < math.inf:
        if digits is None:
            decimals = max(decimals, _decimals_for_two_digits(scale))
        needed = 0 if round(size, decimals) else needed - 1
    return _fixed(size, max(min(decimals, _MOST_SIGNIFICANT - len(str(int(size)))), needed, 0))


def _decimals_for_two_digits(size: float) -> int:
    """Return the number of decimals that shows two significant digits of `size`."""
    return 1 - int(f"{size:.1e}".partition("e")[2])


def _fixed(size: float, decimals: int) -> PrintedNumber:
    """Return a nonnegative number with this many decimals."""
    separator = "," if round(size, decimals) >= _SMALLEST_GROUPED else ""
    whole, point, fraction = f"{size:{separator}.{decimals}f}".partition(".")
    return PrintedNumber(whole=whole, fraction=point + fraction)


def _scientific(size: float) -> PrintedNumber:
    """Return a positive number in scientific notation, with three significant digits."""
    mantissa, _, exponent = f"{size:.2e}".partition("e")
    return PrintedNumber(whole=mantissa[0], fraction=mantissa[1:], exponent=int(exponent))
