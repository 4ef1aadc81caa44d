"""The functions that an expression may call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hyptest.language.arrays import Value
from hyptest.language.transform import boxcox


@dataclass(frozen=True)
class Function:
    value: Callable[..., Value]
    symbolic: Callable[[Any, Any], Any] | None = None
    """Builds the function from the sympy module and a symbol. None where sympy has it by the same name."""
    total: bool = False
    """Whether it is defined for every real number."""
    arity: int = 1


_LOG = Function(np.log, lambda sympy, u: sympy.log(u))
_LOGISTIC = Function(special.expit, lambda sympy, u: (1 + sympy.tanh(u / 2)) / 2, total=True)
_NORMAL_CDF = Function(special.ndtr, lambda sympy, u: sympy.erfc(-u / sympy.sqrt(2)) / 2, total=True)

PI = ("pi", "π")

FUNCTIONS = {
    "exp": Function(np.exp, total=True),
    "log": _LOG,
    "ln": _LOG,
    "log10": Function(np.log10, lambda sympy, u: sympy.log(u, 10)),
    "log2": Function(np.log2, lambda sympy, u: sympy.log(u, 2)),
    "log1p": Function(np.log1p, lambda sympy, u: sympy.log(1 + u)),
    "expm1": Function(np.expm1, lambda sympy, u: sympy.exp(u) - 1, total=True),
    "sqrt": Function(np.sqrt),
    "abs": Function(np.abs, lambda sympy, u: sympy.Abs(u), total=True),
    "sin": Function(np.sin, total=True),
    "cos": Function(np.cos, total=True),
    "tan": Function(np.tan),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan, total=True),
    "sinh": Function(np.sinh, total=True),
    "cosh": Function(np.cosh, total=True),
    "tanh": Function(np.tanh, total=True),
    "atanh": Function(np.arctanh),
    "logit": Function(special.logit, lambda sympy, u: sympy.log(u) - sympy.log(1 - u)),
    "logistic": _LOGISTIC,
    "expit": _LOGISTIC,
    "invlogit": _LOGISTIC,
    "normcdf": _NORMAL_CDF,
    "pnorm": _NORMAL_CDF,
    "boxcox": Function(lambda x, lam: boxcox(x, lam)[()], arity=2),
}
