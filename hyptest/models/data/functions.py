"""The functions that every formula knows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import FormulaError
from hyptest.models.data.panel import Panel


@dataclass(frozen=True)
class Categories:
    """What C() returns: values that the user has declared to be levels."""

    values: pd.Series
    contrasts: Any = None
    levels: tuple[Any, ...] | None = None


def categorical(values: Any, contrasts: Any = None, *, levels: Iterable[Any] | None = None) -> Categories:
    if isinstance(values, Categories):
        return categorical(
            values.values,
            values.contrasts if contrasts is None else contrasts,
            levels=levels or values.levels,
        )
    return Categories(values, contrasts, None if levels is None else tuple(levels))


def factor(values: Any, levels: Iterable[Any] | None = None) -> Categories:
    return categorical(values, levels=levels)


def identity(values: Any) -> Any:
    return values


def log(values: Any, base: float | None = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


def exp10(values: Any) -> Any:
    return np.power(10.0, values)


def lag(values: pd.Series, k: int = 1, *, panel: Panel | None = None) -> pd.Series:
    return values.shift(k) if panel is None else panel.shifted(values, k)


def diff(values: pd.Series, k: int = 1, *, panel: Panel | None = None) -> pd.Series:
    return values - lag(values, k, panel=panel)


def ifelse(condition: pd.Series, yes: Any, no: Any) -> pd.Series:
    """Missing where the condition is, and otherwise only where the chosen value is."""
    known = condition.notna().to_numpy()
    holds = condition.to_numpy(dtype=np.float64, na_value=0.0) != 0
    return pd.Series(np.where(holds, yes, no)).where(known)


def offset(*_: Any) -> None:
    raise FormulaError(
        'offset() is not part of a formula. Pass it to glm() as offset="log(exposure)"; in a linear model, '
        "subtract it on the left, as in I(y - x) ~ z."
    )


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
    """A transform that keeps its knots or moments in `state`, and uses them if they are there.

    None for any other function.
    """
    if isinstance(function, partial) and function.func is _on_finite_rows:
        return partial(function, _state=state)
    return partial(_binned, function, state) if function is pd.cut or function is pd.qcut else None


def _binned(cut: Callable[..., Any], state: dict[str, Any], values: Any, *args: Any, **options: Any) -> Any:
    if not state:
        bins, edges = cut(values, *args, **{**options, "retbins": True})
        state.update(edges=edges, labels=bins.cat.categories if hasattr(bins, "cat") else False)
        return bins
    lowest = cut is pd.qcut or options.get("include_lowest", False)
    return pd.cut(values, state["edges"], options.get("right", True), state["labels"], include_lowest=lowest)


def _poly(values: Any, degree: int = 1, raw: bool = False, _state: dict[str, Any] | None = None) -> Any:
    from formulaic.transforms import poly

    distinct = len(np.unique(values))
    if not (raw or _state) and degree >= distinct:
        raise ValueError(f"degree {degree} needs {degree + 1} distinct values, and there are {distinct}")
    return poly(values, degree, raw=raw, _state=_state)


@cache
def numeric_functions() -> Mapping[str, Callable[..., Any]]:
    """Functions whose first argument must be numbers."""
    from formulaic.transforms import TRANSFORMS

    elementwise = ["sqrt", "abs", "exp", "exp2", "expm1", "log10", "log2", "log1p", "sin", "cos", "tan"]
    elementwise += ["tanh", "sign", "floor", "ceil"]
    whole_column = {
        name: TRANSFORMS[name] for name in ("center", "scale", "standardize", "bs", "cr", "cs", "cc")
    }
    return {
        **{name: getattr(np, name) for name in elementwise},
        **{name: partial(_on_finite_rows, each) for name, each in {**whole_column, "poly": _poly}.items()},
        "log": log,
        "exp10": exp10,
        "diff": diff,
    }


@cache
def known_names() -> Mapping[str, Any]:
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
