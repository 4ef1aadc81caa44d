"""The mean of a statsmodels formula fit, from its own design and checked against its own `predict`."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest.adapters.adapter import are_weights, if_computable, is_a
from hyptest.adapters.identification import null_directions
from hyptest.adapters.names import levels_of
from hyptest.adapters.statsmodels.rebuilding import offset_of
from hyptest.data import Columns
from hyptest.data.expression import FactorExpression, InvalidPython, column_expression, read_expression
from hyptest.errors import ArgumentError, DataError, FormulaError
from hyptest.language.factors import variable_of
from hyptest.models.estimation import Estimation
from hyptest.models.margins.averages import derivatives
from hyptest.models.prediction.predictor import (
    LINKS,
    IndexMean,
    Inputs,
    Link,
    MeanEquation,
    Variable,
    identity,
)
from hyptest.models.prediction.terms import agree, has_steps, some_rows, uses_other_rows
from hyptest.numerics.arrays import Floats, Integers

# Of the largest prediction. statsmodels keeps probabilities a rounding error away from 0 and 1.
SAME_PREDICTION = 1e-9


def with_foreign_predictor(estimation: Estimation, fit: object) -> Estimation:
    """The estimation of another library's `fit`, which is read further only if something needs its mean."""
    if not type(fit).__module__.startswith("statsmodels"):
        return estimation
    return replace(estimation, predictor=StatsmodelsPredictor(fit, estimation.names, estimation.theta))


@dataclass(frozen=True, eq=False)
class StatsmodelsPredictor:
    fit: Any
    names: list[str]
    estimates: Floats

    @property
    def equations(self) -> tuple[MeanEquation]:
        return (_mean_equation(self.fit, self.names, self.estimates),)

    def predict(self, theta: Floats, data: object = None) -> pd.Series:
        (equation,) = self.equations
        terms = equation.regressors
        assert isinstance(terms, StatsmodelsTerms)
        inputs = terms.inputs({}) if data is None else terms.new_inputs(Columns.of(data))
        index = self.fit.model.data.row_labels if data is None else Columns.of(data).index
        return pd.Series(equation.mean.values(theta[equation.positions], inputs), index, name="predicted")

    def residuals(self, theta: Floats) -> pd.Series:
        return (-self.predict(theta) + self.fit.model.endog).rename("resid")


def _mean_equation(fit: Any, names: list[str], estimates: Floats) -> MeanEquation:
    model: Any = getattr(fit, "model", None)
    data: Any = getattr(model, "data", None)
    design = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    if design is None or not isinstance(getattr(data, "frame", None), pd.DataFrame):
        raise ArgumentError(
            "Predictions and marginal effects need the formula and the data behind a fit. Use one of "
            "hyptest's models, or fit a DataFrame with statsmodels.formula.api."
        )
    matrix, columns = np.asarray(model.exog, dtype=float), list(map(str, design.column_names))
    if len(null_directions(matrix)):
        raise ArgumentError(
            "The fit's regressors are collinear, so its predictions and marginal effects may be arbitrary. "
            "Remove the redundant ones and fit the model again."
        )
    if len(columns) == matrix.shape[1] and set(columns) <= set(names):
        positions, offset = [names.index(name) for name in columns], offset_of(model)
        if link := _matching_link(fit, matrix @ estimates[positions] + offset):
            terms = StatsmodelsTerms.of(design, data.frame, data.row_labels, matrix, offset, _weights(model))
            return MeanEquation(IndexMean(link), terms, positions)
    raise ArgumentError(
        "Predictions and marginal effects need a mean that is a function of one linear index, and that of "
        f"{type(model).__name__} is not known to be. Use the fit's own predict(), or its get_margeff(), "
        "whose result hyptest accepts as a fit."
    )


def _matching_link(fit: Any, index: Floats) -> Link | None:
    """The first that gives the fit's own predictions."""
    if not is_a(fit.model, "RegressionModel", "GLM", "RLM", "MixedLM", "BinaryModel", "CountModel"):
        return None
    predicted = if_computable(lambda: np.asarray(fit.predict(), dtype=float))
    if predicted is None or predicted.shape != index.shape or is_a(fit.model, "GenericZeroInflated"):
        return None
    own = getattr(getattr(fit.model, "family", None), "link", None)
    links: list[Link] = [identity, *LINKS.values(), *([_FamilyLink(own)] if own else [])]
    with np.errstate(all="ignore"):
        gaps = [np.abs(link(index)[0] - predicted).max() for link in links]
    largest = SAME_PREDICTION * np.abs(predicted).max()
    return next((link for link, gap in zip(links, gaps, strict=True) if gap <= largest), None)


@dataclass(frozen=True)
class _FamilyLink:
    link: Any

    def __call__(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        """Some of statsmodels' second derivatives are rough differences."""
        slope = self.link.inverse_deriv
        (curvature,) = derivatives(
            lambda step: [slope(index + step)], [slope(index)], index, float(index.std())
        )
        return self.link.inverse(index), slope(index), curvature


def _weights(model: Any) -> Floats | None:
    names: tuple[str, ...] = ("freq_weights", "var_weights") if is_a(model, "GLM") else ()
    names += ("weights",) if is_a(model, "WLS", "GEE") else ()
    given: list[Any] = [values for name in names if are_weights(values := getattr(model, name, None))]
    return np.asarray(np.prod(given, axis=0), dtype=float) if given else None


# MERGED: The regressors of a statsmodels fit, built again by its patsy or formulaic design.


@dataclass(frozen=True, eq=False)
class StatsmodelsTerms:
    design: Any
    frame: pd.DataFrame
    """The columns that it uses, with rows numbered from 0."""
    factors: dict[str, FactorExpression]
    rows: Integers
    offset: Floats
    weights: Floats | None

    @classmethod
    def of(
        cls,
        design: Any,
        frame: pd.DataFrame,
        labels: pd.Index,
        matrix: Floats,
        offset: Floats,
        weights: Floats | None,
    ) -> Self:
        columns, factors = Columns.of(frame), {}
        for factor in (factor for term in design.terms for factor in term.factors):
            if (text := getattr(factor, "code", None) or factor.expr) != "1":
                factors[text] = _read_factor(text, columns)
        used = {name for factor in factors.values() for name in factor.variables}
        table = frame[[name for name in frame.columns if name in used]].reset_index(drop=True)
        if len(frame) == len(matrix):
            rows = np.arange(len(frame))
        elif frame.index.is_unique:
            rows = frame.index.get_indexer(labels)
        else:
            raise DataError(
                "The fit dropped rows, and the data's index has repeated labels, so it is not known "
                "which. Fit the model to data.reset_index(drop=True)."
            )
        terms = cls(design, table, factors, rows, offset, weights)
        if not all(map(agree, matrix.T, terms.inputs({}))):
            raise DataError(
                "The fit's formula no longer gives its regressors, as when the data were changed after the "
                "fit. Fit the model again."
            )
        return terms

    def inputs(self, changes: Mapping[str, pd.Series]) -> Inputs:
        changed = self.frame.assign(**{name: values.array for name, values in changes.items()})
        return [*self._matrix(changed)[self.rows].T, self.offset]

    def new_inputs(self, columns: Columns) -> Inputs:
        if self.offset.any():
            raise DataError(
                "statsmodels keeps the offset as an array, so new data have none. Use glm(offset=)."
            )
        self.require_row_by_row(self.frame.columns)
        table = {name: columns.series(name).array for name in self.frame.columns}
        return list(self._matrix(pd.DataFrame(table, index=pd.RangeIndex(len(columns)))).T)

    def require_row_by_row(self, names: Iterable[str]) -> None:
        """patsy and formulaic remember center(x), but compute x.mean() afresh on any data."""
        rows, changed = self.rows[some_rows(len(self.rows))], set(names)
        suspects = [text for text, each in self.factors.items() if each.tree and each.variables & changed]
        if not suspects:
            return
        whole, part = self._matrix(self.frame)[rows], self._matrix(self.frame.iloc[rows])
        for name, then, now in zip(self.design.column_names, whole.T, part.T, strict=True):
            inside = [text for text in suspects if text in name and not uses_other_rows(self.factors[text])]
            if inside and not agree(then, now):
                raise FormulaError(
                    f"`{inside[0]}` depends on the whole column, and statsmodels would compute it afresh at "
                    "other values. Use center() or standardize(), or one of hyptest's models."
                )

    def _matrix(self, frame: pd.DataFrame) -> Floats:
        """With NaN in the rows that the design drops."""
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                # formulaic only warns of an unseen level, and codes it as the reference.
                warnings.filterwarnings("error", ".*categories outside")
                matrix = self._built(frame)
        except Exception as error:
            raise FormulaError(
                f"statsmodels cannot evaluate the fit's formula at these values: {error}"
            ) from error
        return np.asarray(matrix.reindex(frame.index), dtype=float)

    def _built(self, frame: pd.DataFrame) -> pd.DataFrame:
        if hasattr(self.design, "get_model_matrix"):
            return pd.DataFrame(self.design.get_model_matrix(frame))
        # No dependency of ours: a fit with such a design has imported it.
        patsy = sys.modules["patsy"]
        return patsy.build_design_matrices([self.design], frame, return_type="dataframe")[0]

    def variables(self) -> dict[str, Variable]:
        found: dict[str, Variable] = {}
        columns, levels = Columns.of(self.frame), levels_of(self.design)
        for text, expression in self.factors.items():
            for name in expression.columns.values():
                variable = found.get(name, Variable(name, columns.series(name)))
                is_alone = variable_of(text) in (name, f"Q({name!r})", f'Q("{name}")')
                if text in levels and is_alone and (expression.tree or variable.values.dtype.kind != "b"):
                    variable = self._declared(variable, text, levels[text])
                found[name] = replace(
                    variable,
                    has_steps=variable.has_steps or text in levels or has_steps(expression),
                    is_lagged=variable.is_lagged or uses_other_rows(expression),
                )
        return found

    def _declared(self, variable: Variable, factor: str, labels: list[str]) -> Variable:
        occurring = {str(value): value for value in variable.values.iloc[self.rows].astype(object).unique()}
        labels = [label for label in labels if label in occurring]
        names = ":".join(self.design.column_names)
        absent = [label for label in labels if f"{factor}[T.{label}]" not in names]
        return replace(
            variable,
            is_declared=True,
            levels=tuple(occurring[label] for label in labels),
            reference=occurring[absent[0]] if len(absent) == 1 else None,
            is_ordered=labels != sorted(labels) or not isinstance(occurring[labels[0]], str),
        )


def _read_factor(text: str, columns: Columns) -> FactorExpression:
    """Only to learn which columns it uses."""
    if text in columns:
        return column_expression(text)
    try:
        expression = read_expression(text, columns, text)
    except InvalidPython:
        expression = None
    if expression is None or not expression.variables:
        raise FormulaError(
            f"`{text}` uses no column of the fit's data. Make it a column, and fit the model again."
        )
    return expression
