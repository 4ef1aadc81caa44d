"""The predictor of a model that was written as formulas. It keeps no design, and builds one when asked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hyptest.errors import warn
from hyptest.models.absorption.absorber import Absorber
from hyptest.models.data import Design, Sample
from hyptest.models.data.expression import FactorExpression
from hyptest.models.data.factors import evaluate
from hyptest.models.data.fitted import FittedData
from hyptest.models.data.rows import describe_rows
from hyptest.models.data.scope import Scope
from hyptest.models.prediction.effects import new_effects
from hyptest.models.prediction.means import IndexMean, Mean
from hyptest.models.prediction.predictor import MeanEquation
from hyptest.models.prediction.row_checks import DesignExcerpt
from hyptest.models.prediction.terms import FittedTerms
from hyptest.numerics.arrays import Floats

LINEAR = IndexMean()


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaEquation(MeanEquation):
    regressors: FittedTerms
    response: Callable[[], Floats]
    """In the rows that the fit used."""


@dataclass(frozen=True, eq=False)
class FormulaPredictor:
    data: FittedData
    equations: tuple[FormulaEquation, ...]
    absorber: Absorber | None = None

    def predict(self, theta: Floats, data: object = None) -> "pd.Series | pd.DataFrame":
        if data is None:
            return self._labelled([self._fitted(each, theta) for each in self.equations], "predicted")
        scope = self.data.new_scope(data)
        columns = [self._predicted(each, theta, scope) for each in self.equations]
        return self._labelled(columns, "predicted", scope.columns.index.copy())

    def residuals(self, theta: Floats) -> "pd.Series | pd.DataFrame":
        return self._labelled(
            [each.response() - self._fitted(each, theta) for each in self.equations], "resid"
        )

    def _without_effects(self, equation: FormulaEquation, theta: Floats) -> Floats:
        return _mean(equation, theta, equation.regressors.inputs({}), self.data.index)

    def _fitted(self, equation: FormulaEquation, theta: Floats) -> Floats:
        fitted = self._without_effects(equation, theta)
        if self.absorber is None:
            return fitted
        response = equation.response()
        remainder = response - fitted
        return response - self.absorber.demean((remainder - remainder.mean())[:, None])[:, 0]

    def _predicted(self, equation: FormulaEquation, theta: Floats, scope: Scope) -> Floats:
        predicted = _mean(equation, theta, equation.regressors.new_inputs(scope), scope.columns.index)
        if self.absorber is None:
            return predicted
        remainder = equation.response() - self._without_effects(equation, theta)
        return predicted + new_effects(self.absorber, remainder, self.data, scope)

    def _labelled(
        self, columns: list[Floats], name: str, index: pd.Index | None = None
    ) -> "pd.Series | pd.DataFrame":
        index, names = self.data.index if index is None else index, [each.name for each in self.equations]
        if not names[0]:
            return pd.Series(columns[0], index, name=name)
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)


def _mean(equation: MeanEquation, theta: Floats, inputs: list[Floats], index: pd.Index) -> Floats:
    with np.errstate(all="ignore"):
        values = equation.mean.values(theta[equation.positions], inputs)
    missing = np.logical_or.reduce([np.isnan(column) for column in inputs])
    if len(undefined := np.flatnonzero(np.isnan(values) & ~missing)):
        warn(f"The model is undefined in {describe_rows(index, undefined)}, so the prediction there is NaN.")
    return np.where(missing, np.nan, values)


def design_predictor(
    sample: Sample,
    mean: Mean = LINEAR,
    *,
    extra_parameters: int = 0,
    root_weights: Floats | None = None,
    absorber: Absorber | None = None,
) -> FormulaPredictor:
    """Of the sample's first design, whose coefficients theta starts with. The mean may use some more."""
    design, offset = sample.designs[0], sample.fitted.roles.get("offset")
    equation = _equation(sample, design, mean, range(len(design.names) + extra_parameters))
    absorbed = (name for effect in sample.effects for factor in effect.term for name in factor.variables)
    terms = replace(equation.regressors, root_weights=root_weights, absorbed=frozenset(absorbed))
    if offset and offset.variables:
        terms = replace(terms, extras=(offset,))
    elif offset:
        terms = replace(terms, given_offset=sample.numeric["offset"])
    return FormulaPredictor(sample.fitted, (replace(equation, regressors=terms),), absorber)


def system_predictor(sample: Sample, designs: Mapping[str, Design]) -> FormulaPredictor:
    equations, start = [], 0
    for name, design in designs.items():
        positions = range(start, start + len(design.names))
        equations.append(replace(_equation(sample, design, LINEAR, positions), name=name))
        start = positions.stop
    return FormulaPredictor(sample.fitted, tuple(equations))


def _equation(sample: Sample, design: Design, mean: Mean, positions: range) -> FormulaEquation:
    response = design.recipe.formula.response
    assert response is not None and design.response is not None
    terms = FittedTerms(sample.fitted, design.recipe, excerpt=DesignExcerpt.of(design.names, design.matrix))
    excerpt = DesignExcerpt.of([response.name], design.response[:, None])
    evaluated = partial(_evaluated, response, excerpt, sample.fitted)
    return FormulaEquation(mean, positions=list(positions), regressors=terms, response=evaluated)


def _evaluated(expression: FactorExpression, excerpt: DesignExcerpt, data: FittedData) -> Floats:
    values = evaluate(expression, data.scope(), numeric=True).values
    assert isinstance(values, dict)
    response = np.asarray(values[""][data.rows], dtype=np.float64)
    excerpt.require_same([response])
    return response
