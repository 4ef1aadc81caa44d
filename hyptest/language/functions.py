"""The functions that an expression may call."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from scipy import special

from hyptest.language.arrays import Value
from hyptest.language.transform import boxcox


@dataclass(frozen=True)
class Inverse:
    """Of an increasing function, whose values lie strictly between `low` and `high`."""

    value: Callable[[float], float]
    low: float = -inf
    high: float = inf


@dataclass(frozen=True)
class Function:
    value: Callable[..., Value]
    symbolic: Callable[[Any, Any], Any] | None = None
    """Builds the function from the sympy module and a symbol. None where sympy has it by the same name."""
    always_defined: bool = False
    """Whether it is defined for every real number."""
    arity: int = 1
    inverse: Inverse | None = None
    open_domain: tuple[float, float] | None = None
    """The interval outside which, and at whose ends, it is undefined."""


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
