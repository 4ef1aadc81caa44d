"""A factor's values in every row of the data, with the rows in which they are missing or unusable."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import DataError, FormulaError, HyptestError
from hyptest.models.data.columns import Columns
from hyptest.models.data.evaluation import FormulaEvaluation, InvalidStep
from hyptest.models.data.expression import FactorExpression
from hyptest.models.data.functions import Categories
from hyptest.models.data.kinds import kind_of, quoted, refuse_numbers_as_text, to_floats
from hyptest.models.data.missing import as_rows, has_rows, infinite_in, missing_in
from hyptest.models.data.rows import chunks, describe_rows
from hyptest.models.data.scope import Scope
from hyptest.numerics.arrays import Mask

_LOGS = {"log": "zero or negative", "log2": "zero or negative", "log10": "zero or negative"}
_DOMAINS = {**_LOGS, "log1p": "-1 or less", "sqrt": "negative", "exp": "too large"}


@dataclass(frozen=True)
class Factor:
    expression: FactorExpression
    values: dict[str, np.ndarray[Any, Any]] | Categories
    """Numeric columns by the suffix of their names, or the levels of each row."""
    missing: Mask | None = None
    invalid: Mask | None = None
    """Infinite, or NaN for some other reason than missing data."""
    invalid_steps: tuple[InvalidStep, ...] = ()
    shifts_rows: bool = False


def evaluate_regressors(expressions: Mapping[str, FactorExpression], scope: Scope) -> dict[str, Factor]:
    """Evaluate each expression. Columns of floats, the usual case, are checked together in one pass."""
    bare = {key: scope.columns.series(each.name) for key, each in expressions.items() if each.tree is None}
    finite = {key: values.to_numpy() for key, values in bare.items() if values.dtype == np.float64}
    for chunk in chunks(len(scope.columns)):
        finite = {key: values for key, values in finite.items() if np.isfinite(values[chunk]).all()}
    return {
        key: Factor(each, {"": finite[key]}) if key in finite else evaluate(each, scope, numeric=False)
        for key, each in expressions.items()
    }


def evaluate(expression: FactorExpression, scope: Scope, *, numeric: bool) -> Factor:
    """Evaluate a factor. With `numeric`, it must be one column of numbers."""
    columns = scope.columns
    if expression.tree is None:
        return from_values(expression, columns.series(expression.name), columns, numeric=numeric)
    evaluation = FormulaEvaluation(expression, scope)
    result = _run(evaluation, expression.tree)
    factor = from_values(expression, result, columns, numeric=numeric)
    missing, invalid = factor.missing, factor.invalid
    if evaluation.invalid_steps and missing is not None:
        refilled = _run(FormulaEvaluation(expression, scope, fill_invalid=True), expression.tree)
        absent = missing_in([_unwrapped(refilled)], evaluation.index)
        invalid = missing & ~absent if invalid is None else invalid | (missing & ~absent)
        missing = missing & absent
    return Factor(
        expression, factor.values, missing, invalid, tuple(evaluation.invalid_steps), evaluation.shifts_rows
    )


def _unwrapped(result: Any) -> Any:
    return result.values if isinstance(result, Categories) else result


def _run(evaluation: FormulaEvaluation, tree: ast.expr) -> Any:
    name = evaluation.expression.name
    try:
        with np.errstate(all="ignore"):
            result = as_rows(evaluation.value(tree), evaluation.index)
    except HyptestError:
        raise
    except Exception as error:
        raise FormulaError(f"Cannot evaluate `{name}`: {error} ({type(error).__name__}).") from error
    if not has_rows(_unwrapped(result), evaluation.index):
        names = [part.id for part in ast.walk(tree) if isinstance(part, ast.Name)]
        outside = [each for each in names if not callable(evaluation.scope.captured.get(each, callable))]
        cause = f" `{outside[0]}` is a variable of yours, not a column of the data." if outside else ""
        advice = evaluation.columns.backtick_advice(name) or "Write it in terms of columns."
        raise FormulaError(f"`{name}` does not give one value for each row of the data.{cause} {advice}")
    return result


def from_values(expression: FactorExpression, result: Any, columns: Columns, *, numeric: bool) -> Factor:
    name = expression.name
    if isinstance(result, pd.Series) and not numeric and kind_of(result) in ("text", "category"):
        if kind_of(result) == "text":
            remedy = f" If its values really are categories, write C({quoted(name)})."
            refuse_numbers_as_text(result, name, columns.index, remedy=remedy)
        result = Categories(result)
    if isinstance(result, pd.Series):
        return _numeric_factor(expression, {"": _numbers(result, name, columns)})
    if numeric:
        raise FormulaError(f"`{name}` must be one column of numbers here, not categories or several columns.")
    if isinstance(result, pd.DataFrame):
        parts = {f"[{label}]": _numbers(part, name, columns) for label, part in result.items()}
        return _numeric_factor(expression, parts)
    missing, infinite = result.values.isna().to_numpy(), infinite_in([result.values], result.values.index)
    return Factor(expression, result, _if_any(missing), _if_any(infinite))


def _numbers(values: pd.Series, name: str, columns: Columns) -> np.ndarray[Any, Any]:
    """Numbers of any numpy type stay as they are until they are copied into the matrix."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return np.asarray(values.to_numpy())
    return to_floats(values, name, columns.index)


def _numeric_factor(expression: FactorExpression, parts: dict[str, np.ndarray[Any, Any]]) -> Factor:
    suspect = [part for part in parts.values() if part.dtype.kind == "f" and not np.isfinite(part).all()]
    if not suspect:
        return Factor(expression, parts)
    missing = np.logical_or.reduce([np.isnan(part) for part in suspect])
    infinite = np.logical_or.reduce([np.isinf(part) for part in suspect])
    return Factor(expression, parts, _if_any(missing), _if_any(infinite))


def _if_any(rows: Mask) -> Mask | None:
    return rows if rows.any() else None


def refuse_invalid(factor: Factor, kept: Mask, columns: Columns) -> None:
    if factor.invalid is None or not (bad := factor.invalid & kept).any():
        return
    raise DataError(
        f"`{factor.expression.name}` is infinite or undefined in "
        f"{describe_rows(columns.index, np.flatnonzero(bad))}{_cause(factor, bad, columns)}. "
        "Correct those values, set them to NaN to drop the rows, or change the formula."
    )


def _cause(factor: Factor, bad: Mask, columns: Columns) -> str:
    expression = factor.expression
    for name in sorted(expression.variables) if expression.tree else ():
        values = columns.series(name)
        if (infinite_in([values], values.index) & bad).any():
            return f", because `{name}` is infinite"
    # After a lag, the cause lies in other rows than its effect.
    invalid_steps = [step for step in factor.invalid_steps if (step.rows & bad).any()] or factor.invalid_steps
    if not invalid_steps:
        return ""
    node = invalid_steps[0].node
    if isinstance(node, ast.Call) and node.args:
        domain = _DOMAINS.get(expression.text_of(node.func).removeprefix("np."))
        if domain:
            return f", because `{expression.text_of(node.args[0])}` is {domain}"
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return f", because `{expression.text_of(node.right)}` is zero"
    step = expression.text_of(node)
    return f", because of `{step}`" if step != expression.name else ""
