"""Evaluate a factor's Python one operation at a time, keeping track of missing values.

formulaic evaluates a factor whole. Then `x > 0` turns a missing value into False, and the NaN of log(-1)
cannot be told from missing data, so its observation would be dropped without a word.
"""

import ast
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

import hyptest.data.functions as functions
from hyptest._phrases import counted
from hyptest.data.expression import FactorExpression
from hyptest.data.functions import Scope, unknown_function
from hyptest.data.values import kind_of, refuse_numbers_as_text, to_floats, with_plain_dtype
from hyptest.errors import DataError, HyptestError
from hyptest.numerics.arrays import Mask

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.LShift: lambda values, bits: values * 2.0**bits,
    ast.RShift: lambda values, bits: values // 2.0**bits,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda values, levels: values.isin(levels),
    ast.NotIn: lambda values, levels: ~values.isin(levels),
}
SHIFTS = frozenset({"lag", "shift", "diff", "pct_change"})
# These decide for themselves which rows of their result are missing.
_HANDLE_MISSING = SHIFTS | {
    *("isna", "notna", "isnull", "notnull", "isnan", "isfinite", "nan_to_num", "fillna", "combine_first"),
    *("ffill", "bfill", "interpolate", "ifelse", "replace", "fmax", "fmin", "to_numeric"),
}
_PASS_MISSING_ON = (functions.ifelse, functions.identity, functions.categorical, functions.factor)
_SUMMARIES = (int, float, np.generic, np.ndarray, pd.Series, pd.Timestamp)
# These take an integer column as it is stored, so that long identifiers keep every digit.
_EXACT = frozenset({"C", "factor", "as_factor", "astype", "groupby"})


@dataclass(frozen=True)
class InvalidStep:
    """An operation that turned usable values into NaN or infinity, and the rows in which it did."""

    node: ast.expr
    rows: Mask


class FormulaEvaluation:
    """An evaluator of one factor's syntax tree, which records each operation that creates NaN or infinity.

    With `fill_invalid`, each NaN that an operation creates is replaced, so that those left are missing data.
    """

    def __init__(self, expression: FactorExpression, scope: Scope, *, fill_invalid: bool = False) -> None:
        self.expression, self.scope, self.fill_invalid = expression, scope, fill_invalid
        self.columns = scope.columns
        self.index = pd.RangeIndex(len(self.columns))
        self.invalid_steps: list[InvalidStep] = []
        self.shifts_rows = False

    def value(self, node: ast.expr, *, exact: bool = False) -> Any:
        """Evaluate a node of the tree. With `exact`, integer columns are not converted to floats."""
        match node:
            case ast.Constant():
                return node.value
            case ast.Name() if node.id in self.expression.columns:
                return self._column(node.id, exact=exact)
            case ast.Subscript() if self._reads_columns(node):
                return self._learning(node, lambda _: self._lookup(node))
            case ast.Name() | ast.Attribute() | ast.Subscript():
                return self._lookup(node)
            case ast.List():
                return [self.value(element, exact=exact) for element in node.elts]
            case ast.Tuple():
                return tuple(self.value(element, exact=exact) for element in node.elts)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return self._arithmetic(node, _ARITHMETIC[type(node.op)], [node.left, node.right])
            case ast.UnaryOp() if type(node.op) in _ARITHMETIC:
                return self._arithmetic(node, _ARITHMETIC[type(node.op)], [node.operand])
            case ast.UnaryOp():
                return ~self._truth(node.operand)
            case ast.BoolOp():
                join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
                return reduce(join, map(self._truth, node.values))
            case ast.Compare() if all(type(each) in _COMPARISONS for each in node.ops):
                pairs = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
                return reduce(operator.and_, (self._compare(*pair) for pair in pairs))
            case ast.IfExp():
                return functions.ifelse(
                    self._truth(node.test), self.value(node.body), self.value(node.orelse)
                )
            case ast.Call():
                return self._learning(node, partial(self._call, node))
        return self._python(node)

    def _column(self, placeholder: str, *, exact: bool = False) -> pd.Series:
        """Return a copy of a column. Unless `exact`, integers become floats, which cannot overflow."""
        name = self.expression.columns[placeholder]
        values = self.columns.series(name)
        if kind_of(values) == "number" and not exact:
            return pd.Series(self.columns.numeric(name), copy=True)
        return values.set_axis(self.index).copy()

    def _lookup(self, node: ast.Name | ast.Attribute | ast.Subscript) -> Any:
        """Evaluate a name, attribute or subscript, and refuse data that come from outside the table."""
        if isinstance(node, ast.Name):
            if not self._is_defined(node):
                raise self._unknown(node)
            return self.scope.find(node.id, is_called=False)
        if isinstance(node, ast.Attribute) and not self._is_defined(node):
            raise self._unknown(node)
        owner = self.value(node.value)
        if isinstance(node, ast.Subscript):
            found = owner[self.value(node.slice)]
        elif (
            isinstance(node.value, ast.Name) and has_rows(owner, self.index) and not hasattr(owner, node.attr)
        ):
            raise self._unknown(node)
        else:
            found = getattr(owner, node.attr)
        if not self._reads_columns(node):
            self.scope.refuse_data(self.expression.text_of(node), found)
        return as_rows(found, self.index)

    def _reads_columns(self, node: ast.expr) -> bool:
        """Return whether any part of a node is a column of the data."""
        return any(getattr(part, "id", None) in self.expression.columns for part in ast.walk(node))

    def _is_defined(self, node: ast.expr, *, is_called: bool = False) -> bool:
        """Return False for a name, dotted or not, whose first part is neither a column nor in scope."""
        if isinstance(node, ast.Attribute):
            return self._is_defined(node.value)
        if not isinstance(node, ast.Name) or node.id in self.expression.columns:
            return True
        try:
            self.scope.find(node.id, is_called=is_called)
        except KeyError:
            return False
        return True

    def _unknown(self, node: ast.expr) -> HyptestError:
        """Return the error which says that the node's text is not a column."""
        return self.columns.unknown(self.expression.text_of(node), self.expression.formula)

    def _operand(self, node: ast.expr, *, exact: bool = False) -> Any:
        """Evaluate an operand. A function such as `id` or `max` is reported as an unknown column."""
        value = self.value(node, exact=exact)
        if isinstance(node, ast.Name) and (callable(value) or isinstance(value, ModuleType)):
            raise self._unknown(node)
        return value

    def _number(self, value: Any, node: ast.expr) -> Any:
        """Convert a column to floats, and leave anything else as it is. `node` names it in errors."""
        if not isinstance(value, pd.Series) or value.dtype == np.float64:
            return value
        return pd.Series(
            to_floats(value, self.expression.text_of(node), self.columns.index), index=value.index
        )

    def _arithmetic(self, node: ast.expr, operation: Callable[..., Any], parts: list[ast.expr]) -> Any:
        """Apply an arithmetic operator. Operands become floats, unless it joins text or works on dates."""
        operands = [self._operand(part) for part in parts]
        kinds = {_kind(operand) for operand in operands}
        if kinds == {"text"} and operation is operator.add:
            return operation(*operands)
        if "date" not in kinds or operation not in (operator.add, operator.sub, operator.truediv):
            operands = [self._number(*pair) for pair in zip(operands, parts, strict=True)]
        return self._checked(node, operation(*operands), operands)

    def _truth(self, node: ast.expr) -> Any:
        """Evaluate a node as a condition: true where it is not zero, and missing where it is missing."""
        value = self._operand(node)
        if not isinstance(value, pd.Series):
            return np.bool_(value)
        numbers = self._number(value, node)
        return _mask_rows(numbers != 0, missing_in([numbers], self.index))

    def _compare(self, comparison: ast.cmpop, *parts: ast.expr) -> Any:
        """Compare two operands, keeping missing values missing. Refuse to compare text with numbers."""
        operands = [self._operand(part, exact=True) for part in parts]
        if {_kind(operand) for operand in operands} == {"text", "number"}:
            for operand, part in zip(operands, parts, strict=True):
                if isinstance(operand, pd.Series) and kind_of(operand) == "text":
                    refuse_numbers_as_text(
                        operand, self.expression.text_of(part), self.columns.index, remedy=""
                    )
            left, right = map(self.expression.text_of, parts)
            raise DataError(
                f"Comparing {left} with {right} compares text with numbers. Make both text, or both numbers."
            )
        result = _COMPARISONS[type(comparison)](*operands)
        return (
            _mask_rows(result, missing_in(operands, self.index)) if has_rows(result, self.index) else result
        )

    def _learning(self, node: ast.expr, evaluate: Callable[[dict[str, Any]], Any]) -> Any:
        """Evaluate a node, remembering what it takes from whole columns, such as x.mean() or x.iloc[0].

        On new data, the node then uses the values that it had in the fit.
        """
        key, scope = self.expression.text_of(node), self.scope
        known = scope.learned.get(key)
        if not scope.is_fitting and isinstance(known, _SUMMARIES):
            return known
        state = {} if scope.is_fitting or known is None else dict(known)
        result = evaluate(state)
        if scope.is_fitting and not self.fill_invalid:
            if state:
                scope.learned[key] = state
            elif isinstance(result, _SUMMARIES) and not has_rows(result, self.index):
                scope.learned[key] = result
        return result

    def _call(self, node: ast.Call, state: dict[str, Any]) -> Any:
        """Call a function or method, keeping missing values missing. `state` holds its knots or moments."""
        if not self._is_defined(node.func, is_called=True):
            if isinstance(node.func, ast.Attribute) and hasattr(pd.Series, node.func.attr):
                raise self._unknown(node.func.value)
            raise unknown_function(self.expression.text_of(node.func))
        name = node.func.attr if isinstance(node.func, ast.Attribute) else getattr(node.func, "id", "")
        function, inputs = self._function(node.func, name)
        args = self._arguments(node, function, name)
        options = {each.arg or "": self.value(each.value) for each in node.keywords}
        options.update(options.pop("", {}))
        if self.scope.panel and (function is functions.lag or function is functions.diff):
            options["panel"], self.scope.used_panel = self.scope.panel, True
        else:
            self.shifts_rows |= name in SHIFTS and "groupby" not in self.expression.key
        if name in _HANDLE_MISSING or function in _PASS_MISSING_ON:
            return as_rows(function(*args, **options), self.index)
        if name in ("where", "mask") and args and inputs:
            result = function(_fill_missing(args[0]), *args[1:], **options)
            return _mask_rows(result, missing_in(args[:1], self.index))
        inputs = [*inputs, *args, *options.values()]
        stateful = functions.with_state(function, state)
        return self._checked(node, _call_with_missing(stateful or function, args, options), inputs)

    def _function(self, node: ast.expr, name: str) -> tuple[Any, list[Any]]:
        """Return the function that is called, and [column] if it is a column's method, or else []."""
        if isinstance(node, ast.Name):
            return self.scope.find(name, is_called=True), []
        if not isinstance(node, ast.Attribute):
            return self.value(node), []
        if isinstance(node.value, ast.Attribute) and node.value.attr in ("str", "dt", "cat"):
            column = self.value(node.value.value)
            return getattr(getattr(column, node.value.attr), name), [column]
        owner = self.value(node.value, exact=name == "astype")
        function = getattr(_fill_missing(owner) if name == "astype" else owner, name)
        columns = [owner] if has_rows(owner, self.index) else []
        return functions.ifelse if function is np.where else function, columns

    def _arguments(self, node: ast.Call, function: Any, name: str) -> list[Any]:
        """Evaluate a call's positional arguments, as floats where the function needs numbers."""
        is_ours = any(function is each for each in functions.known_names().values())
        if isinstance(function, np.ufunc):
            if len(node.args) > function.nin:
                raise TypeError(f"{name}() takes {counted(function.nin, 'argument')}")
            return [self._number(self._operand(part), part) for part in node.args]
        if not (is_ours and node.args):
            return [self.value(part, exact=name in _EXACT) for part in node.args]
        first = self._operand(node.args[0], exact=name in _EXACT)
        if name in functions.numeric_functions():
            first = self._number(first, node.args[0])
        return [first, *map(self.value, node.args[1:])]

    def _checked(self, node: ast.expr, result: Any, inputs: list[Any]) -> Any:
        """Make an operation's result missing where its inputs are, and record any new NaN or infinity."""
        result = as_rows(result, self.index)
        takes_rows = any(has_rows(each, self.index) for each in _flattened(inputs))
        if not (takes_rows and has_rows(result, self.index)):
            return result
        missing = missing_in(inputs, self.index)
        created = missing_in([result], self.index) & ~missing
        invalid = created | (infinite_in([result], self.index) & ~infinite_in(inputs, self.index))
        if invalid.any():
            self.invalid_steps.append(InvalidStep(node, invalid))
        return _mask_rows(_fill_missing(result) if self.fill_invalid else result, missing)

    def _python(self, node: ast.expr) -> Any:
        """Have Python evaluate a whole node that has no rule here, such as a lambda or a comprehension."""
        parts = list(ast.walk(node))
        free = {part.id: part for part in parts if isinstance(part, ast.Name)}
        for part in parts:
            if isinstance(part, ast.arg) or isinstance(getattr(part, "ctx", None), ast.Store):
                free.pop(getattr(part, "arg", None) or getattr(part, "id", ""), None)
        names = {name: self.value(part) for name, part in free.items()}
        result = eval(compile(ast.Expression(node), "<formula>", "eval"), dict(names))
        return self._checked(node, result, list(names.values()))


def _kind(value: object) -> str:
    """Classify a column or a constant as "number", "text" and so on."""
    if isinstance(value, pd.Series):
        return kind_of(value)
    return "text" if isinstance(value, str) else "number" if isinstance(value, int | float) else "other"


def has_rows(value: object, index: pd.Index) -> bool:
    """Return whether the value is a Series or DataFrame with one entry for each row of the data."""
    return isinstance(value, pd.Series | pd.DataFrame) and value.index.equals(index)


def as_rows(value: Any, index: pd.Index) -> Any:
    """Convert a result with one value per row to a Series or DataFrame in the data's order; leave others."""
    if isinstance(value, np.ndarray | pd.Categorical | list) and np.shape(value)[:1] == (len(index),):
        value = pd.Series(value) if np.ndim(value) == 1 else pd.DataFrame(value)
    if not isinstance(value, pd.Series | pd.DataFrame) or len(value) != len(index):
        return value
    if not value.index.equals(index):
        # Grouped results come back sorted by group, with the row's position as their last index level.
        positions = value.index.get_level_values(-1)
        if positions.dtype.kind != "i" or not positions.sort_values().equals(index):
            return value
        value = value.set_axis(positions).reindex(index)
    return with_plain_dtype(value) if isinstance(value, pd.Series) else value


def _flattened(values: Iterable[Any]) -> list[Any]:
    """Return the values with each list or tuple among them replaced by its members."""
    return [each for value in values for each in (value if isinstance(value, list | tuple) else [value])]


def missing_in(values: Iterable[Any], index: pd.Index) -> Mask:
    """Return a mask of the rows in which any of the values, or of those in lists among them, is missing."""
    missing = np.zeros(len(index), dtype=bool)
    for value in _flattened(values):
        if has_rows(value, index):
            missing |= value.isna().to_numpy().reshape(len(index), -1).any(axis=1)
    return missing


def infinite_in(values: Iterable[Any], index: pd.Index) -> Mask:
    """Return a mask of the rows in which any column among the values is infinite."""
    infinite = np.zeros(len(index), dtype=bool)
    for value in values:
        if has_rows(value, index) and isinstance(value, pd.Series) and value.dtype.kind == "f":
            infinite |= np.isinf(value.to_numpy(dtype=np.float64, na_value=np.nan))
    return infinite


def _mask_rows(values: Any, missing: Mask) -> Any:
    """Return the values, made missing in the given rows."""
    if not missing.any():
        return values
    if isinstance(values, pd.DataFrame):
        return values.apply(_mask_rows, args=(missing,))
    nullable = {"b": "boolean", "i": "Int64"}.get(values.dtype.kind)
    return (values.astype(nullable) if nullable else values).mask(missing)


def _fill_missing(values: Any) -> Any:
    """Replace each missing value by an arbitrary valid one, for an operation whose result is then masked."""
    if isinstance(values, pd.DataFrame):
        return values.apply(_fill_missing)
    if not isinstance(values, pd.Series):
        return values
    if values.dtype.kind == "b":
        return values.fillna(False).astype(bool)
    present = values.dropna()
    return values.fillna(present.iloc[0]) if len(present) else pd.Series(1.0, index=values.index)


def _call_with_missing(function: Callable[..., Any], args: list[Any], options: dict[str, Any]) -> Any:
    """Call a function that may not handle missing values. A NaN summary is recomputed without them."""
    args = [_for_numpy(each) for each in args]
    result = function(*args, **options)
    if args and isinstance(args[0], pd.Series) and isinstance(result, float | np.ndarray):
        # One missing value makes a summary such as np.median NaN.
        is_summary = np.shape(result)[:1] != (len(args[0]),)
        if is_summary and np.all(pd.isna(result)):
            return function(args[0].dropna(), *args[1:], **options)
    return result


def _for_numpy(value: Any) -> Any:
    """Adapt booleans with missing values, which numpy lacks: a column becomes floats, a list is filled."""
    if isinstance(value, list | tuple):
        return type(value)(_fill_missing(each) if _is_nullable_boolean(each) else each for each in value)
    return value.astype(np.float64) if _is_nullable_boolean(value) else value


def _is_nullable_boolean(value: object) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype)
