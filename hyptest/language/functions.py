"""The functions that an expression may call, including the Box-Cox transform and its derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from math import factorial, inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.special import exprel

from hyptest.errors import ArgumentError

Floats = NDArray[np.float64]
Numeric = Any
"""A numpy float, or in a regression an array with one float for each observation."""
Rule = Callable[[Sequence[Numeric]], Numeric]
"""A function that computes a value or a derivative from the operands of an operation."""


_EXPREL_RADIUS = 1
"""Within this |lam log x|, x^lam - 1 loses digits to cancellation."""
_SERIES_RADIUS = 1.5
"""Within this |lam log x|, the closed form of a derivative loses digits in the same way."""
_SERIES_TERMS = 24
"""The first term left out is below 1.5^24 / 24!, far under rounding error."""


@dataclass(frozen=True)
class Inverse:
    """The inverse of an increasing function whose values lie strictly between `low` and `high`."""

    value: Callable[[float], float]
    low: float = -inf
    high: float = inf


@dataclass(frozen=True)
class Function:
    """A function that a hypothesis may call, with what is needed to differentiate and invert it."""

    value: Callable[..., Numeric]
    symbolic: Callable[[Any, Any], Any] | None = None
    """Builds the function from the sympy module and a symbol. It is None if sympy uses the same name."""
    always_defined: bool = False
    """Whether it is defined for every real number."""
    arity: int = 1
    inverse: Inverse | None = None
    open_domain: tuple[float, float] | None = None
    """The open interval on which the function is defined, if its domain is one."""


def boxcox(x: ArrayLike, lam: ArrayLike, order: int = 0) -> Floats:
    """Return the `order`-th derivative in lam of (x^lam - 1) / lam (Box and Cox 1964, equation 1).

    With L = log x, it is L^(order + 1) times the integral of t^order exp(lam L t) over 0 < t < 1, which is
    smooth through lam = 0. It is NaN for x < 0, and finite at x = 0 only where lam > 0.
    """
    if order < 0:
        raise ArgumentError(f"order must be 0 or more, not {order}.")
    x, lam = np.asarray(x, dtype=float), np.asarray(lam, dtype=float)
    with np.errstate(all="ignore"):
        log_x = np.log(x)
        z = lam * log_x
        if order == 0:
            value = np.where(np.abs(z) < _EXPREL_RADIUS, log_x * exprel(z), (x**lam - 1) / lam)
        else:
            value = _closed_form(x, log_x, lam, order)
            if (near := np.abs(z) < _SERIES_RADIUS).any():
                value = np.where(near, log_x ** (order + 1) * _integral_series(z, order), value)
        if (x > 0).all():
            return np.asarray(value)
        at_zero = (-1) ** (order + 1) * np.where(lam > 0, factorial(order) / lam ** (order + 1), np.inf)
        return np.where(x > 0, value, np.where(x == 0, at_zero, np.nan))


def _integral_series(z: Floats, order: int) -> Floats:
    """Return the integral of t^order exp(z t) over 0 < t < 1, from its power series in z."""
    total = np.zeros_like(z)
    for coefficient in _series_coefficients(order):
        total *= z
        total += coefficient
    return total


@cache
def _series_coefficients(order: int) -> tuple[float, ...]:
    """Return the coefficients 1 / (j! (j + order + 1)) of that series, highest power first."""
    return tuple(1 / (factorial(j) * (j + order + 1)) for j in reversed(range(_SERIES_TERMS)))


def _closed_form(x: Floats, log_x: Floats, lam: Floats, order: int) -> Floats:
    """Return a derivative in lam of the Box-Cox transform f, by a recursion that needs lam away from 0.

    Differentiating lam f = x^lam - 1 gives lam f^(m) = x^lam (log x)^m - m f^(m - 1).
    """
    power = x**lam
    value: Floats = (power - 1) / lam
    for m in range(1, order + 1):
        value = (power * log_x**m - m * value) / lam
    return value


_LOG = Function(np.log, lambda sympy, u: sympy.log(u), inverse=Inverse(np.exp), open_domain=(0, inf))
_LOGISTIC = Function(
    special.expit,
    lambda sympy, u: (1 + sympy.tanh(u / 2)) / 2,
    always_defined=True,
    inverse=Inverse(special.logit, 0, 1),
)
_NORMAL_CDF = Function(
    special.ndtr,
    lambda sympy, u: sympy.erfc(-u / sympy.sqrt(2)) / 2,
    always_defined=True,
    inverse=Inverse(special.ndtri, 0, 1),
)

PI = ("pi", "π")

FUNCTIONS = {
    "exp": Function(np.exp, always_defined=True, inverse=Inverse(np.log, low=0)),
    "log": _LOG,
    "ln": _LOG,
    "log10": Function(
        np.log10, lambda sympy, u: sympy.log(u, 10), inverse=Inverse(lambda y: 10.0**y), open_domain=(0, inf)
    ),
    "log2": Function(
        np.log2, lambda sympy, u: sympy.log(u, 2), inverse=Inverse(np.exp2), open_domain=(0, inf)
    ),
    "log1p": Function(
        np.log1p, lambda sympy, u: sympy.log(1 + u), inverse=Inverse(np.expm1), open_domain=(-1, inf)
    ),
    "expm1": Function(
        np.expm1, lambda sympy, u: sympy.exp(u) - 1, always_defined=True, inverse=Inverse(np.log1p, low=-1)
    ),
    "sqrt": Function(np.sqrt),
    "abs": Function(np.abs, lambda sympy, u: sympy.Abs(u), always_defined=True),
    "sin": Function(np.sin, always_defined=True),
    "cos": Function(np.cos, always_defined=True),
    "tan": Function(np.tan),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan, always_defined=True, inverse=Inverse(np.tan, -np.pi / 2, np.pi / 2)),
    "sinh": Function(np.sinh, always_defined=True, inverse=Inverse(np.arcsinh)),
    "cosh": Function(np.cosh, always_defined=True),
    "tanh": Function(np.tanh, always_defined=True, inverse=Inverse(np.arctanh, -1, 1)),
    "atanh": Function(np.arctanh, inverse=Inverse(np.tanh), open_domain=(-1, 1)),
    "logit": Function(
        special.logit,
        lambda sympy, u: sympy.log(u) - sympy.log(1 - u),
        inverse=Inverse(special.expit),
        open_domain=(0, 1),
    ),
    "logistic": _LOGISTIC,
    "expit": _LOGISTIC,
    "invlogit": _LOGISTIC,
    "normcdf": _NORMAL_CDF,
    "pnorm": _NORMAL_CDF,
    "boxcox": Function(lambda x, lam: boxcox(x, lam)[()], arity=2),
}

OPERATIONS = FUNCTIONS | {
    "max": Function(lambda *values: reduce(np.maximum, values), always_defined=True),
    "min": Function(lambda *values: reduce(np.minimum, values), always_defined=True),
}
"""Every function that can be evaluated. The last two take any number of arguments."""
