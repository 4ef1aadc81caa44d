"""Predictions and residuals of a model that was written as formulas, with any absorbed fixed effects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hyptest._phrases import first_few, listed
from hyptest.data import Design, Effect, Sample
from hyptest.data.absorption import Absorber, level_values
from hyptest.data.effects import evaluate_effect
from hyptest.data.expression import FactorExpression
from hyptest.data.factors import evaluate_factor
from hyptest.data.functions import Categories, Scope
from hyptest.data.sample import FittedData
from hyptest.data.values import describe_rows
from hyptest.errors import DataError, warn
from hyptest.models.prediction.other_rows import require_same_meaning
from hyptest.models.prediction.predictor import IndexMean, Mean, MeanEquation
from hyptest.models.prediction.terms import DesignExcerpt, FittedTerms, level_codes
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.collinearity import NO_CHANGE

LINEAR = IndexMean()
# A sum of made-up effects of order one is recovered far more closely than this, if the data identify it.
_RECOVERED = 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaEquation(MeanEquation):
    """An equation that can evaluate its regressors and its response again from their formula."""

    regressors: FittedTerms
    response: Callable[[], Floats]
    """Returns the response in the observations that the fit used."""

    def with_dropped(self, size: int) -> tuple[MeanEquation, dict[str, Floats]]:
        """Return the equation with its dropped collinear columns put back, and the null direction of each."""
        recipe = self.regressors.recipe
        if recipe is None or recipe.relations is None:
            return self, {}
        count, columns = recipe.relations.shape
        kept = columns - count
        positions = [*self.positions[:kept], *range(size, size + count), *self.positions[kept:]]
        directions = np.zeros((count, size + count))
        directions[:, positions[:columns]] = recipe.relations
        whole = replace(self, positions=positions, regressors=replace(self.regressors, with_dropped=True))
        return whole, dict(zip(recipe.dropped.values(), directions, strict=True))


@dataclass(frozen=True, eq=False)
class FormulaPredictor:
    """The `Predictor` of a model with formulas. It keeps no design matrix, and builds one when asked."""

    data: FittedData
    equations: tuple[FormulaEquation, ...]
    absorber: Absorber | None = None

    def predict(self, theta: Floats, data: object = None) -> "pd.Series | pd.DataFrame":
        """Return the means for new data, or by default for the observations that the fit used."""
        if data is None:
            return self._labelled([self._fitted(each, theta) for each in self.equations], "predicted")
        scope = self.data.new_scope(data)
        columns = [self._predicted(each, theta, scope) for each in self.equations]
        return self._labelled(columns, "predicted", scope.columns.index.copy())

    def residuals(self, theta: Floats) -> "pd.Series | pd.DataFrame":
        """Return the response less its mean, for the observations that the fit used."""
        return self._labelled(
            [each.response() - self._fitted(each, theta) for each in self.equations], "resid"
        )

    def _without_effects(self, equation: FormulaEquation, theta: Floats) -> Floats:
        """Return the means in the fit's sample, leaving out the fixed effects."""
        return _mean(equation, theta, equation.regressors.inputs({}), self.data.index)

    def _fitted(self, equation: FormulaEquation, theta: Floats) -> Floats:
        """Return the means in the fit's sample, with the fixed effects that fit best given theta."""
        fitted = self._without_effects(equation, theta)
        if self.absorber is None:
            return fitted
        response = equation.response()
        remainder = response - fitted
        return response - self.absorber.demean((remainder - remainder.mean())[:, None])[:, 0]

    def _predicted(self, equation: FormulaEquation, theta: Floats, scope: Scope) -> Floats:
        """Return the means for the new data in `scope`, with their fixed effects."""
        predicted = _mean(equation, theta, equation.regressors.new_inputs(scope), scope.columns.index)
        self._require_same_collinearity(equation.regressors, scope)
        if self.absorber is None:
            return predicted
        remainder = equation.response() - self._without_effects(equation, theta)
        return predicted + _new_effects(self.absorber, remainder, self.data, scope)

    def _require_same_collinearity(self, terms: FittedTerms, scope: Scope) -> None:
        """Raise an error for new rows in which a dropped column no longer follows from the others."""
        if terms.recipe is None or (relations := terms.recipe.relations) is None:
            return
        whole, size = replace(terms, with_dropped=True), relations.shape[1]
        old, new = np.array(whole.inputs({})[:size]), np.array(whole.new_inputs(scope)[:size])
        for name, relation in zip(terms.recipe.dropped.values(), relations, strict=True):
            expected = _new_effects(self.absorber, relation @ old, self.data, scope) if self.absorber else 0.0
            sizes = np.abs(relation) @ (np.abs(new) + np.abs(old).mean(axis=1, keepdims=True))
            if len(broken := np.flatnonzero(np.abs(relation @ new - expected) > NO_CHANGE * sizes)):
                raise DataError(
                    f"The prediction is not estimable in {describe_rows(scope.columns.index, broken)}: "
                    f"{name} was dropped from the fit as collinear, and there it does not follow from the "
                    "other columns as it did in the fit. Leave those rows out, or remove it from the formula."
                )

    def _labelled(
        self, columns: list[Floats], name: str, index: pd.Index | None = None
    ) -> "pd.Series | pd.DataFrame":
        """Return a single equation's values as a Series, or a system's as a DataFrame."""
        index, names = self.data.index if index is None else index, [each.name for each in self.equations]
        if not names[0]:
            return pd.Series(columns[0], index, name=name)
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)


def _mean(equation: MeanEquation, theta: Floats, inputs: list[Floats], index: pd.Index) -> Floats:
    """Return the equation's means, NaN where an input is missing, and warn where the model is undefined."""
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
    """Return the predictor for the sample's first formula, with whose coefficients theta starts.

    The mean also receives the next `extra_parameters` values of theta.
    """
    design, offset = sample.designs[0], sample.fitted.roles.get("offset")
    equation = _equation(sample, design, mean, range(len(design.names) + extra_parameters))
    absorbed = (name for effect in sample.effects for factor in effect.term for name in factor.variables)
    terms = replace(equation.regressors, root_weights=root_weights, absorbed=frozenset(absorbed))
    if offset and offset.variables:
        terms = replace(terms, extras=(offset,))
    elif offset:
        terms = replace(terms, given_offset=sample.numeric["offset"])
    equation = replace(equation, regressors=terms, has_absorbed_effects=bool(sample.effects))
    return FormulaPredictor(sample.fitted, (equation,), absorber)


def system_predictor(sample: Sample, designs: Mapping[str, Design]) -> FormulaPredictor:
    """Return the predictor for several linear equations, whose coefficients follow each other in theta."""
    equations, start = [], 0
    for name, design in designs.items():
        positions = range(start, start + len(design.names))
        equations.append(replace(_equation(sample, design, LINEAR, positions), name=name))
        start = positions.stop
    return FormulaPredictor(sample.fitted, tuple(equations))


def _equation(sample: Sample, design: Design, mean: Mean, positions: range) -> FormulaEquation:
    """Return the equation of one design, whose parameters have these positions in theta."""
    response = design.recipe.formula.response
    assert response is not None and design.response is not None
    terms = FittedTerms(sample.fitted, design.recipe, excerpt=DesignExcerpt.of(design.names, design.matrix))
    excerpt = DesignExcerpt.of([response.name], design.response[:, None])
    evaluated = partial(_evaluated, response, excerpt, sample.fitted)
    return FormulaEquation(mean, positions=list(positions), regressors=terms, response=evaluated)


def _evaluated(expression: FactorExpression, excerpt: DesignExcerpt, data: FittedData) -> Floats:
    """Evaluate the response again in the fit's sample, and check that it has not changed."""
    values = evaluate_factor(expression, data.scope(), numeric=True).values
    assert isinstance(values, dict)
    response = np.asarray(values[""][data.rows], dtype=np.float64)
    excerpt.require_same([response])
    return response


def _new_effects(absorber: Absorber, remainder: Floats, data: FittedData, scope: Scope) -> Floats:
    """Return each new observation's total fixed effect, or raise an error if that is not identified.

    The effects are fitted to `remainder`, which is the response less the regressors' part.
    """
    effects = absorber.effects
    codes = [_new_codes(effect, data, scope) for effect in effects]
    require_same_meaning([factor for effect in effects for factor in effect.term], data, scope)
    # A sum of effects is identified if and only if made-up effects are recovered in it.
    random = np.random.default_rng(0)
    made_up = [random.normal(size=effect.count) for effect in effects]
    trial = sum(values[effect.codes] for values, effect in zip(made_up, effects, strict=True))
    centre = remainder.mean()
    solved = level_values(effects, absorber.weights, np.column_stack([remainder - centre, trial]))
    total = np.sum([values[each] for values, each in zip(solved, codes, strict=True)], axis=0)
    truth = np.sum([values[each] for values, each in zip(made_up, codes, strict=True)], axis=0)
    known = np.min(codes, axis=0) >= 0
    if (arbitrary := known & (np.abs(total[:, 1] - truth) > _RECOVERED)).any():
        raise DataError(
            f"The fit does not identify the sum of the fixed effects of {listed(absorber.names)} in "
            f"{describe_rows(scope.columns.index, np.flatnonzero(arbitrary))}: its own rows do not connect "
            "those levels. Leave the rows out."
        )
    return np.where(known, centre + total[:, 0], np.nan)


def _new_codes(effect: Effect, data: FittedData, scope: Scope) -> Integers:
    """Return each new observation's level of a fixed effect, or -1 if missing. Refuse an unseen level."""
    example = np.empty(effect.count, dtype=np.intp)
    example[effect.codes] = np.arange(len(data.source))[data.rows]
    old, new, values = [], [], [_levels(factor, scope) for factor in effect.term]
    for factor, column in zip(effect.term, values, strict=True):
        codes, labels = pd.factorize(_levels(factor, data.scope()).iloc[example])
        old.append(codes)
        new.append(level_codes(column, labels.astype(object), factor.name, scope, strict=True))
    cells: Integers = pd.MultiIndex.from_arrays(old).get_indexer(pd.MultiIndex.from_arrays(new))
    if len(unseen := np.flatnonzero((cells < 0) & (np.min(new, axis=0) >= 0))):
        shown = dict.fromkeys(f"({', '.join(str(each.iloc[row]) for each in values)})" for row in unseen)
        raise DataError(
            f"The fit has no estimate for `{effect.name}` = {first_few(shown)}, found in "
            f"{describe_rows(scope.columns.index, unseen)}. Leave those rows out."
        )
    return cells


def _levels(expression: FactorExpression, scope: Scope) -> pd.Series:
    """Return the values of one factor of a fixed effect, in the data of `scope`."""
    values = evaluate_effect(expression, scope).values
    assert isinstance(values, Categories)
    return values.values
