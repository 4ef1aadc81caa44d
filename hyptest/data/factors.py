"""Evaluated factors: their values, the rows in which they are unusable, and the levels of categories."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import first_few
from hyptest.data.columns import Columns
from hyptest.data.evaluation import FormulaEvaluation, InvalidStep, as_rows, has_rows, infinite_in, missing_in
from hyptest.data.expression import FactorExpression
from hyptest.data.functions import Categories, Scope
from hyptest.data.values import chunks, describe_rows, kind_of, quoted, refuse_numbers_as_text, to_floats
from hyptest.errors import DataError, FormulaError, HyptestError
from hyptest.language.namespace import FactorLevels
from hyptest.numerics.arrays import Floats, Integers, Mask

# For messages: the arguments at which each function is infinite or undefined.
_LOGS = {"log": "zero or negative", "log2": "zero or negative", "log10": "zero or negative"}
_DOMAINS = {**_LOGS, "log1p": "-1 or less", "sqrt": "negative", "exp": "too large"}


@dataclass(frozen=True)
class Factor:
    """The values of one factor of a formula in every row of the data, before any row is dropped."""

    expression: FactorExpression
    values: dict[str, np.ndarray[Any, Any]] | Categories
    """Either numeric columns, keyed by the suffix of their names, or each row's category."""
    missing: Mask | None = None
    """The rows with missing data, or None if there are none."""
    invalid: Mask | None = None
    """The rows that are infinite, or NaN for some other reason than missing data."""
    invalid_steps: tuple[InvalidStep, ...] = ()
    shifts_rows: bool = False
    """Whether it takes a lag or difference by the order of the rows, and not by `time=`."""
    is_boolean: bool = False


def evaluate_regressors(expressions: Mapping[str, FactorExpression], scope: Scope) -> dict[str, Factor]:
    """Evaluate each expression. Columns of floats, the usual case, are checked together in one pass."""
    bare = {key: scope.columns.series(each.name) for key, each in expressions.items() if each.tree is None}
    finite = {key: values.to_numpy() for key, values in bare.items() if values.dtype == np.float64}
    for chunk in chunks(len(scope.columns)):
        finite = {key: values for key, values in finite.items() if np.isfinite(values[chunk]).all()}
    return {
        key: Factor(each, {"": finite[key]}) if key in finite else evaluate_factor(each, scope, numeric=False)
        for key, each in expressions.items()
    }


def evaluate_factor(expression: FactorExpression, scope: Scope, *, numeric: bool) -> Factor:
    """Evaluate a factor in every row of the data. With `numeric`, it must be one column of numbers."""
    columns = scope.columns
    if expression.tree is None:
        return factor_from_values(expression, columns.series(expression.name), columns, numeric=numeric)
    evaluation = FormulaEvaluation(expression, scope)
    result = _run_evaluation(evaluation, expression.tree)
    factor = factor_from_values(expression, result, columns, numeric=numeric)
    missing, invalid = factor.missing, factor.invalid
    if evaluation.invalid_steps and missing is not None:
        refilled = _run_evaluation(FormulaEvaluation(expression, scope, fill_invalid=True), expression.tree)
        absent = missing_in([_unwrapped(refilled)], evaluation.index)
        invalid = missing & ~absent if invalid is None else invalid | (missing & ~absent)
        missing = missing & absent
    steps, shifts_rows = tuple(evaluation.invalid_steps), evaluation.shifts_rows
    return replace(factor, missing=missing, invalid=invalid, invalid_steps=steps, shifts_rows=shifts_rows)


def _unwrapped(result: Any) -> Any:
    """Return the column inside `Categories`, and any other result as it is."""
    return result.values if isinstance(result, Categories) else result


def _run_evaluation(evaluation: FormulaEvaluation, tree: ast.expr) -> Any:
    """Evaluate a factor's tree, and raise a FormulaError if that fails or gives no value for each row."""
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


def factor_from_values(
    expression: FactorExpression, result: Any, columns: Columns, *, numeric: bool
) -> Factor:
    """Make a Factor of computed values. Text becomes categories, or with `numeric` is an error."""
    name = expression.name
    if isinstance(result, pd.Series) and not numeric and kind_of(result) in ("text", "category"):
        if kind_of(result) == "text":
            remedy = f" If its values really are categories, write C({quoted(name)})."
            refuse_numbers_as_text(result, name, columns.index, remedy=remedy)
        result = Categories(result)
    if isinstance(result, pd.Series):
        factor = _numeric_factor(expression, {"": _numbers(result, name, columns)})
        return replace(factor, is_boolean=result.dtype.kind == "b")
    if numeric:
        raise FormulaError(f"`{name}` must be one column of numbers here, not categories or several columns.")
    if isinstance(result, pd.DataFrame):
        parts = {f"[{label}]": _numbers(part, name, columns) for label, part in result.items()}
        return _numeric_factor(expression, parts)
    missing, infinite = result.values.isna().to_numpy(), infinite_in([result.values], result.values.index)
    return Factor(expression, result, _if_any(missing), _if_any(infinite))


def _numbers(values: pd.Series, name: str, columns: Columns) -> np.ndarray[Any, Any]:
    """Return a column as an array of numbers. A numpy dtype is kept until the design matrix is filled."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        return np.asarray(values.to_numpy())
    return to_floats(values, name, columns.index)


def _numeric_factor(expression: FactorExpression, parts: dict[str, np.ndarray[Any, Any]]) -> Factor:
    """Make a Factor of numeric columns, and find the rows in which any is missing or infinite."""
    suspect = [part for part in parts.values() if part.dtype.kind == "f" and not np.isfinite(part).all()]
    if not suspect:
        return Factor(expression, parts)
    missing = np.logical_or.reduce([np.isnan(part) for part in suspect])
    infinite = np.logical_or.reduce([np.isinf(part) for part in suspect])
    return Factor(expression, parts, _if_any(missing), _if_any(infinite))


def _if_any(rows: Mask) -> Mask | None:
    return rows if rows.any() else None


def refuse_invalid(factor: Factor, kept: Mask, columns: Columns) -> None:
    """Raise a DataError if the factor is infinite or undefined in any of the `kept` rows."""
    if factor.invalid is None or not (bad := factor.invalid & kept).any():
        return
    raise DataError(
        f"`{factor.expression.name}` is infinite or undefined in "
        f"{describe_rows(columns.index, np.flatnonzero(bad))}{_cause_of_invalid(factor, bad, columns)}. "
        "Correct those values, set them to NaN to drop the rows, or change the formula."
    )


def _cause_of_invalid(factor: Factor, bad: Mask, columns: Columns) -> str:
    """Return a clause such as ", because `x` is zero" that explains the `bad` rows, or "" if none does."""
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


@dataclass(frozen=True)
class Levels:
    """The levels that a categorical factor takes in the estimation sample, and their contrasts."""

    name: str
    codes: Integers
    """For each observation, the position of its level in `labels`."""
    labels: tuple[Any, ...]
    emptied: tuple[Any, ...]
    """The levels that occur only in rows that were dropped."""
    contrasts: Any
    is_ordered: bool = False
    """Whether the order of the levels means something, which the alphabetical order of text does not."""

    def coding(self, *, reduced: bool) -> tuple[list[str], Floats]:
        """Return the names of the factor's columns, and a matrix of each level's values in them.

        With `reduced` the columns are contrasts, one fewer than the levels.
        """
        labels = list(self.labels)
        try:
            fields = self.contrasts.get_coding_column_names(labels, reduced_rank=reduced)
            matrix = np.asarray(
                self.contrasts.get_coding_matrix(labels, reduced_rank=reduced), dtype=np.float64
            )
        except (ValueError, TypeError, IndexError) as error:
            raise FormulaError(
                f"The contrasts of `{self.name}` do not fit its levels in the rows used, which are "
                f"{first_few(map(repr, labels))}. {error}"
            ) from error
        template = self.contrasts.get_factor_format(labels, reduced_rank=reduced)
        return [template.format(name=self.name, field=str(field)) for field in fields], matrix

    def reference(self) -> Any | None:
        """Return the level that treatment contrasts leave out, or None under other contrasts."""
        from formulaic.transforms.contrasts import TreatmentContrasts

        if not isinstance(self.contrasts, TreatmentContrasts):
            return None
        fields = set(self.contrasts.get_coding_column_names(list(self.labels), reduced_rank=True))
        return next(label for label in self.labels if label not in fields)

    def described(self, *, reduced: bool) -> FactorLevels:
        """Return the labels, order and reference (if `reduced`) by which hypotheses refer to levels."""
        from formulaic.transforms.contrasts import TreatmentContrasts

        has_dummies = isinstance(self.contrasts, TreatmentContrasts) or (
            not reduced and np.array_equal(self.coding(reduced=False)[1], np.eye(len(self.labels)))
        )
        reference = self.reference() if reduced else None
        return FactorLevels(
            self.name,
            tuple(map(str, self.labels)),
            None if reference is None else str(reference),
            self.is_ordered,
            has_dummies,
        )


def find_levels(name: str, categories: Categories, rows: Integers, index: pd.Index) -> Levels:
    """Return the levels that occur in the given rows. Raise if there is only one, or one for each row."""
    codes, labels = factorize(categories.values, name)
    codes = codes[rows]
    if categories.levels is not None:
        codes, labels = _in_given_order(name, codes, labels, categories.levels, rows, index)
    occurs = np.bincount(codes, minlength=len(labels)) > 0
    kept = tuple(label for label, present in zip(labels, occurs, strict=True) if present)
    emptied = tuple(label for label, present in zip(labels, occurs, strict=True) if not present)
    if len(kept) == 1:
        cause = " once rows with missing values are dropped" if emptied else ""
        raise DataError(
            f"`{name}` has only one level ({kept[0]!r}){cause}, so it has no effect to estimate. "
            "Remove it from the formula."
        )
    if len(kept) == len(rows):
        raise DataError(
            f"`{name}` has a different level in each of the {len(rows):,} rows, so the model has at least as "
            "many coefficients as observations. Remove it from the formula, or merge its levels."
        )
    contrasts = _contrasts(name, categories.contrasts)
    return Levels(
        name, (np.cumsum(occurs) - 1)[codes], kept, emptied, contrasts, has_own_order(categories, kept)
    )


def has_own_order(categories: Categories, labels: tuple[Any, ...]) -> bool:
    """Return whether the levels have a meaningful order: a declared one, or any that is not alphabetical.

    `astype("category")` sorts text too, so alphabetical categories count only if marked as ordered.
    """
    if categories.levels is not None or getattr(categories.values.dtype, "ordered", False):
        return True
    return not all(isinstance(label, str) for label in labels) or list(labels) != sorted(labels)


def factorize(values: pd.Series, name: str) -> tuple[Integers, list[Any]]:
    """Return integer codes (-1 if missing) and the levels that occur, sorted or in a categorical's order."""
    try:
        codes, found = pd.factorize(values, sort=True)
    except TypeError as error:
        raise DataError(f"The values of `{name}` cannot be sorted. Convert them to text.") from error
    labels = list(found.astype(object))
    # One missing value makes pandas store years as floats; their names should not change for that.
    if all(isinstance(label, float) and label.is_integer() for label in labels):
        labels = [int(label) for label in labels]
    return np.asarray(codes, dtype=np.intp), labels


def level_text(level: object) -> str:
    """Return a level as text, without the stray digits that single precision gives a number such as 0.1."""
    return str(np.float32(level) if isinstance(level, float) and float(np.float32(level)) == level else level)


def _in_given_order(
    name: str, codes: Integers, labels: list[Any], given: tuple[Any, ...], rows: Integers, index: pd.Index
) -> tuple[Integers, list[Any]]:
    """Return the codes and labels in the order of `C(g, levels=given)`. Raise if a level is not listed."""
    occurring = set(labels)
    ordered = [label for label in dict.fromkeys(given) if label in occurring]
    positions = {label: position for position, label in enumerate(ordered)}
    recoded = np.array([positions.get(label, -1) for label in labels], dtype=np.intp)[codes]
    if (recoded < 0).any():
        others = [labels[code] for code in np.unique(codes[recoded < 0])]
        raise DataError(
            f"`{name}` does not list {first_few(map(repr, others))}, found in "
            f"{describe_rows(index, rows[recoded < 0])}. Add them to the levels, or remove those rows."
        )
    return recoded, ordered


def _contrasts(name: str, given: Any) -> Any:
    """Convert the second argument of `C()` to formulaic's contrasts, by default treatment contrasts."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    if given is None:
        return TreatmentContrasts()
    if isinstance(given, type) and issubclass(given, Contrasts):
        return given()
    if isinstance(given, Contrasts):
        return given
    if callable(given):
        return _contrasts(name, given())
    if isinstance(given, dict) or np.ndim(given) == 2:
        return CustomContrasts(given)
    raise FormulaError(
        f"The second argument in `{name}` must be contrasts. For a reference level write "
        "C(g, Treatment('b')), and for an order of levels C(g, levels=[...])."
    )
