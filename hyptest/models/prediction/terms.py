"""A formula's terms evaluated on other data, and checks that they still mean what they did in the fit."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest._phrases import first_few
from hyptest.data.design import DesignRecipe, EvaluatedFactors, Rows
from hyptest.data.expression import FactorExpression
from hyptest.data.factors import Factor, evaluate_factor, factor_from_values, refuse_invalid
from hyptest.data.functions import Categories, Scope
from hyptest.data.sample import FittedData
from hyptest.data.values import describe_rows
from hyptest.errors import DataError, FormulaError
from hyptest.language.factors import variable_of
from hyptest.models.prediction.other_rows import (
    agree,
    require_row_by_row,
    require_same_meaning,
    some_rows,
    uses_other_rows,
)
from hyptest.models.prediction.predictor import Inputs, Variable
from hyptest.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class DesignExcerpt:
    """A few rows of a fit's design, to detect a later change to a function or variable in its formula."""

    names: list[str]
    rows: Floats

    @classmethod
    def of(cls, names: list[str], matrix: Floats) -> Self:
        """Keep a few evenly spaced rows of the matrix."""
        return cls(names, matrix[some_rows(len(matrix))])

    def require_same(self, inputs: Inputs) -> None:
        """Raise an error if the columns, evaluated again, differ from the rows that were kept."""
        for name, then, now in zip(self.names, self.rows.T, inputs, strict=False):
            if not agree(then, now[some_rows(len(now))]):
                raise FormulaError(
                    f"`{name}` no longer gives the values that it gave in the fit: a function or a variable "
                    "that it uses has changed. Restore it, or fit the model again."
                )


@dataclass(frozen=True, eq=False)
class FittedTerms:
    """The `Regressors` of a formula, with the transforms and the levels that the fit learned.

    The inputs are the design's columns, and then the extras.
    """

    data: FittedData
    recipe: DesignRecipe | None
    extras: tuple[FactorExpression, ...] = ()
    """Inputs that are not in the design: an offset, or the columns of a nonlinear regression."""
    given_offset: Floats | None = None
    """An offset that was given as an array, for the observations that the fit used."""
    root_weights: Floats | None = None
    absorbed: frozenset[str] = frozenset()
    """The columns that the fixed effects use."""
    excerpt: DesignExcerpt | None = None
    with_dropped: bool = False
    """Whether the columns that were dropped as collinear follow the design's own."""

    @property
    def rows(self) -> Rows:
        """The rows of the data that the fit used."""
        return self.data.rows

    @property
    def weights(self) -> Floats | None:
        return None if self.root_weights is None else self.root_weights**2

    @property
    def _expressions(self) -> list[FactorExpression]:
        """Every factor of the design, and then the extras."""
        return [*(self.recipe.factors.values() if self.recipe else ()), *self.extras]

    def inputs(self, changes: Mapping[str, pd.Series]) -> Inputs:
        """Return the inputs in the fit's sample, with some columns of the data replaced."""
        columns = [column[self.rows] for column in self._columns(self.data.scope(changes), strict=False)]
        if self.excerpt and not changes:
            self.excerpt.require_same(columns)
        return columns if self.given_offset is None else [*columns, self.given_offset]

    def new_inputs(self, scope: Scope) -> Inputs:
        """Return the inputs for new data, NaN where a value is missing. Unseen levels are an error."""
        if self.given_offset is not None:
            self.data.require_column("offset")
        if self.data.source.captured:
            self.inputs({})  # Checks that the user's functions have not changed.
        columns = self._columns(scope, strict=True)
        require_same_meaning(self._expressions, self.data, scope)
        return columns

    def require_row_by_row(self, names: Iterable[str]) -> None:
        """Raise an error if a term in these columns depends on the whole column, as x.rank() does."""
        require_row_by_row([each for each in self._expressions if each.variables & {*names}], self.data)

    def _columns(self, scope: Scope, *, strict: bool) -> Inputs:
        """Evaluate the inputs in `scope`. If `strict`, invalid values and unseen levels are errors."""
        nobs, recipe = len(scope.columns), self.recipe
        factors = {each.key: self._factor(each, scope) for each in self._expressions}
        if strict:
            for factor in factors.values():
                refuse_invalid(factor, np.ones(nobs, dtype=bool), scope.columns)
        extras = [np.asarray(_numbers(factors[each.key])[""], dtype=float) for each in self.extras]
        if recipe is None:
            return extras or [np.ones(nobs)]
        unknown, levels = np.zeros(nobs, dtype=bool), {}
        for key, fitted in recipe.levels.items():
            values = factors[key].values
            assert isinstance(values, Categories)
            codes = level_codes(values.values, fitted.labels, fitted.name, scope, strict=strict)
            unknown |= codes < 0
            levels[key] = replace(fitted, codes=codes)
        for key, suffixes in recipe.suffixes.items():
            # A basis gives no columns where every value is missing.
            parts = _numbers(factors[key])
            kept = {
                suffix: parts[suffix] if suffix in parts else np.full(nobs, np.nan) for suffix in suffixes
            }
            factors[key] = replace(factors[key], values=kept)
        columns = recipe.columns(
            EvaluatedFactors(factors, levels, slice(None), nobs), with_dropped=self.with_dropped
        )
        return [*(np.where(unknown, np.nan, each) if unknown.any() else each for each in columns), *extras]

    def _factor(self, expression: FactorExpression, scope: Scope) -> Factor:
        """Evaluate a factor as numbers or as categories, as in the fit, whatever the new column's type."""
        columns, name = scope.columns, expression.name
        is_category = self.recipe is not None and expression.key in self.recipe.levels
        if expression.tree is None and is_category:
            return factor_from_values(expression, Categories(columns.series(name)), columns, numeric=False)
        try:
            factor = evaluate_factor(expression, scope, numeric=expression.tree is None)
        except FormulaError as error:
            if "extrapolation" not in str(error.__cause__):
                raise
            raise DataError(
                f"Some values lie outside the range in which `{name}` was fitted. To go beyond it, fit the "
                'model again with extrapolation="extend" in the spline, or use cr().'
            ) from None
        if is_category and isinstance(factor.values, dict):
            return replace(factor, values=Categories(pd.Series(factor.values[""])))
        return factor

    def variables(self) -> dict[str, Variable]:
        """Return the columns of the data that the terms use, by name, with how each enters."""
        found: dict[str, Variable] = {}
        scope, recipe = self.data.scope(), self.recipe
        for expression in self._expressions:
            levels = recipe.levels.get(expression.key) if recipe else None
            for name in expression.columns.values():
                is_regressor = recipe is None or expression.key in recipe.factors
                first = Variable(name, scope.columns.series(name), is_regressor=is_regressor)
                variable = found.get(name, replace(first, is_absorbed=name in self.absorbed))
                if levels and variable_of(expression.name) == name:
                    variable = replace(
                        variable,
                        is_declared=True,
                        levels=levels.labels,
                        reference=levels.reference(),
                        is_ordered=levels.is_ordered,
                    )
                found[name] = replace(
                    variable,
                    has_steps=variable.has_steps or bool(levels) or has_steps(expression),
                    is_lagged=variable.is_lagged or uses_other_rows(expression),
                )
        return found


def has_steps(expression: FactorExpression) -> bool:
    """Return whether an expression has a comparison or a rounding, and so jumps with its variables."""
    return expression.tree is not None and any(
        isinstance(node, ast.Compare | ast.FloorDiv | ast.RShift | ast.Mod)
        or getattr(node, "attr", getattr(node, "id", ""))
        in ("floor", "ceil", "round", "sign", "isin", "between")
        for node in ast.walk(expression.tree)
    )


def _numbers(factor: Factor) -> dict[str, np.ndarray[Any, Any]]:
    """Return a factor's numeric columns, or raise an error if it has become text."""
    if isinstance(factor.values, Categories):
        raise DataError(f"`{factor.expression.name}` was numbers in the fit, and is text here. Convert it.")
    return factor.values


def level_codes(
    values: pd.Series, labels: Iterable[object], name: str, scope: Scope, *, strict: bool
) -> Integers:
    """Return each value's position among the labels, or -1 if it is missing.

    A value that is not among them is an error if `strict`, and otherwise gets -1.
    """
    codes, found = pd.factorize(values)
    known = {label: position for position, label in enumerate(labels)}
    seen = list(found.astype(object))
    positions: Integers = np.array([*(known.get(label, -1) for label in seen), -1], dtype=np.intp)[codes]
    if strict and (unseen := (positions < 0) & (codes >= 0)).any():
        others = (repr(label) for label in seen if label not in known)
        raise DataError(
            f"The fit has no estimate for `{name}` = {first_few(others)}, found in "
            f"{describe_rows(scope.columns.index, np.flatnonzero(unseen))}. Its levels are "
            f"{first_few(map(repr, known))}. Correct those values, or leave the rows out."
        )
    return positions
