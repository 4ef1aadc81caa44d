"""What a name in a formula means when it is not a column: hyptest's functions and the caller's variables."""

import builtins
import difflib
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from hyptest.data.columns import Columns
from hyptest.data.panel import Panel
from hyptest.data.terms import MOST_TERMS
from hyptest.errors import FormulaError, user_frame

# A caller's variable with one of these names does not replace the module.
_MODULES = ("np", "pd", "contr")
MOST_DEGREE = 1_000
"""The largest degree of a polynomial, and the most degrees of freedom of a spline."""


class Scope:
    """Everything that a formula is evaluated against: the data, their panel structure and the names in reach.

    A name is looked up among hyptest's functions, the caller's variables and Python's built-ins.
    """

    def __init__(
        self, columns: Columns, panel: Panel | None = None, learned: dict[str, Any] | None = None
    ) -> None:
        self.columns = columns
        self.panel = panel
        """The units and periods that `lag` and `diff` follow. With None, they follow the row order."""
        self.used_panel = False
        self.captured = dict(columns.captured)
        self.is_fitting = learned is None
        self.learned = {} if learned is None else learned
        """The means, knots and so on that calls computed from the fit's data, by the text of the call."""

    def find(self, name: str, *, is_called: bool) -> Any:
        """Return the object that a name refers to, or raise KeyError. A caller's variable is recorded."""
        if name in self.captured and (callable(self.captured[name]) or not is_called):
            return self.captured[name]
        frame, _ = user_frame()
        ours = known_names()
        for variables in (frame.f_locals, frame.f_globals):
            if name not in variables or (is_called and not callable(variables[name])):
                continue
            value = variables[name]
            # An imported `log` or `scale` does not displace ours; one that the caller wrote does.
            is_own_function = isinstance(value, FunctionType) and value.__globals__ is frame.f_globals
            if name not in ours or is_own_function or not (is_called or callable(value) or name in _MODULES):
                self.refuse_data(name, value)
                self.captured[name] = value
                return value
        return ours[name] if name in ours else vars(builtins)[name]

    def refuse_data(self, text: str, value: object) -> None:
        """Raise if a caller's variable is a table or has a value for each observation.

        Such values could be in another order than the data, or be left over from other work.
        """
        is_table = isinstance(value, pd.Series | pd.DataFrame) or hasattr(type(value), "null_count")
        is_sequence = isinstance(value, Sized) and not isinstance(value, str | Mapping | set)
        if is_table or (is_sequence and getattr(value, "ndim", 1) and len(value) == len(self.columns)):  # type: ignore[arg-type]
            raise FormulaError(
                f"`{text}` is not a column of the data, and a formula takes no data from other variables. "
                "Add it to the data as a column, and write that column's name."
            )


def unknown_function(name: str) -> FormulaError:
    """Return the error for a call of an undefined function, which suggests a similar name."""
    close = difflib.get_close_matches(name, ["ln", *known_names()], n=1) or [name]
    meant = "log" if close[0] == "ln" else name.lower() if name.lower() in known_names() else close[0]
    suggestion = f" Did you mean `{meant}`?" if meant != name else ""
    return FormulaError(
        f"There is no function `{name}`.{suggestion} Use numpy's as `np.<name>`, or define yours before the "
        "call. For a product with a bracket, write `x * (a + b)`."
    )


@dataclass(frozen=True)
class Categories:
    """A column whose values are levels of a category, with any contrasts and order that C() was given."""

    values: pd.Series
    contrasts: Any = None
    levels: tuple[Any, ...] | None = None


def categorical(values: Any, contrasts: Any = None, *, levels: Iterable[Any] | None = None) -> Categories:
    """Declare values to be categories. This is `C()` in a formula."""
    if isinstance(values, Categories):
        return categorical(
            values.values,
            values.contrasts if contrasts is None else contrasts,
            levels=levels or values.levels,
        )
    return Categories(values, contrasts, None if levels is None else tuple(levels))


def factor(values: Any, levels: Iterable[Any] | None = None) -> Categories:
    """Declare values to be categories. This is R's `factor()` in a formula."""
    return categorical(values, levels=levels)


def identity(values: Any) -> Any:
    """Return the values unchanged. This is `I()` and `Q()` in a formula."""
    return values


def log(values: Any, base: float | None = None) -> Any:
    """Return the logarithm, which is natural unless a base is given."""
    return np.log(values) if base is None else np.log(values) / np.log(base)


def exp10(values: Any) -> Any:
    return np.power(10.0, values)


def lag(values: pd.Series, k: int = 1, *, panel: Panel | None = None) -> pd.Series:
    """Return the values `k` periods earlier in the same unit, or `k` rows earlier if there is no panel."""
    return values.shift(k) if panel is None else panel.shifted(values, k)


def diff(values: pd.Series, k: int = 1, *, panel: Panel | None = None) -> pd.Series:
    """Return the values minus their lag of `k` periods."""
    return values - lag(values, k, panel=panel)


def ifelse(condition: pd.Series, yes: Any, no: Any) -> pd.Series:
    """Choose `yes` or `no` in each row. The result is missing where the condition or the chosen value is."""
    known = condition.notna().to_numpy()
    holds = condition.to_numpy(dtype=np.float64, na_value=0.0) != 0
    return pd.Series(np.where(holds, yes, no)).where(known)


def offset(*_: Any) -> None:
    """Refuse R's `offset()`, and say what to write instead."""
    raise FormulaError(
        'offset() is not part of a formula. Pass it to glm() as offset="log(exposure)"; in a linear model, '
        "subtract it on the left, as in I(y - x) ~ z."
    )


def _require_at_most(most: int, args: tuple[Any, ...], options: Mapping[str, Any]) -> None:
    """Refuse a degree, or a number of knots or bins, that is past the limit."""
    for count in (*args[:1], *map(options.get, ("df", "degree", "bins", "q"))):
        if isinstance(count, Real) and float(count) > most:
            raise FormulaError(
                f"The degree, or the number of knots or bins, is {float(count):,.0f}, and the limit is "
                f"{most:,}. Ask for fewer."
            )


def _basis(transform: Callable[..., Any], values: Any, *args: Any, **options: Any) -> Any:
    """Return a polynomial or spline basis, unless it would have too many columns."""
    _require_at_most(MOST_DEGREE, args, options)
    return transform(values, *args, **options)


def _on_finite_rows(transform: Callable[..., Any], values: pd.Series, *args: Any, **options: Any) -> Any:
    """Apply a transform that looks at the whole column, passing missing and infinite values through."""
    numbers = np.asarray(values, dtype=np.float64)
    finite = np.isfinite(numbers)
    if not finite.any():
        return values
    result = transform(numbers[finite], *args, **options)
    result = getattr(result, "__wrapped__", result)
    if not isinstance(result, dict) and result.ndim == 2:
        result = dict(enumerate(result.T, start=1))

    def spread(column: Any) -> pd.Series:
        full = numbers.copy()
        full[finite] = column
        return pd.Series(full)

    if isinstance(result, dict):
        return pd.DataFrame({label: spread(column) for label, column in result.items()})
    return spread(result)


def with_state(function: Any, state: dict[str, Any]) -> Any:
    """Return a version of a transform that stores its knots, bins or moments in `state`, or reuses them.

    Return None if the function has nothing to store.
    """
    if isinstance(function, partial) and function.func is _on_finite_rows:
        return partial(function, _state=state)
    return partial(_binned, function, state) if function is pd.cut or function is pd.qcut else None


def _binned(cut: Callable[..., Any], state: dict[str, Any], values: Any, *args: Any, **options: Any) -> Any:
    """Call pd.cut or pd.qcut and store the bins in `state`, or apply the bins that are stored there."""
    _require_at_most(MOST_TERMS, args, options)
    if not state:
        bins, edges = cut(values, *args, **{**options, "retbins": True})
        state.update(edges=edges, labels=bins.cat.categories if hasattr(bins, "cat") else False)
        return bins
    lowest = cut is pd.qcut or options.get("include_lowest", False)
    return pd.cut(values, state["edges"], options.get("right", True), state["labels"], include_lowest=lowest)


def _poly(values: Any, degree: int = 1, raw: bool = False, _state: dict[str, Any] | None = None) -> Any:
    """Return formulaic's polynomial basis, after checking that there are enough distinct values."""
    from formulaic.transforms import poly

    distinct = len(np.unique(values))
    if not (raw or _state) and degree >= distinct:
        raise ValueError(f"degree {degree} needs {degree + 1} distinct values, and there are {distinct}")
    return poly(values, degree, raw=raw, _state=_state)


@cache
def numeric_functions() -> Mapping[str, Callable[..., Any]]:
    """Return the formula functions whose first argument must be numbers, by name."""
    from formulaic.transforms import TRANSFORMS

    elementwise = ["sqrt", "abs", "exp", "exp2", "expm1", "log10", "log2", "log1p", "sin", "cos", "tan"]
    elementwise += ["tanh", "sign", "floor", "ceil"]
    whole_column = {name: TRANSFORMS[name] for name in ("center", "scale", "standardize")}
    whole_column |= {name: partial(_basis, TRANSFORMS[name]) for name in ("bs", "cr", "cs", "cc")}
    whole_column["poly"] = partial(_basis, _poly)
    return {
        **{name: getattr(np, name) for name in elementwise},
        **{name: partial(_on_finite_rows, each) for name, each in whole_column.items()},
        "log": log,
        "exp10": exp10,
        "diff": diff,
    }


@cache
def known_names() -> Mapping[str, Any]:
    """Return every function, module and constant that a formula knows, by name."""
    from formulaic.transforms import TRANSFORMS

    return {
        **numeric_functions(),
        **{name: TRANSFORMS[name] for name in ("contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")},
        "C": categorical,
        "factor": factor,
        "as_factor": factor,
        "I": identity,
        "Q": identity,
        "lag": lag,
        "ifelse": ifelse,
        "offset": offset,
        "np": np,
        "pd": pd,
        "TRUE": True,
        "FALSE": False,
    }
