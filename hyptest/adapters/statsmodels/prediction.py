"""Predictions and marginal effects for a statsmodels formula fit.

The regressors are built again by the fit's own patsy or formulaic design, and the mean is checked against the
fit's own `predict`.
"""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest.adapters.adapter import if_computable, is_a
from hyptest.adapters.names import levels_of
from hyptest.adapters.statsmodels.attributes import (
    design_of,
    offset_of,
    row_weights,
)
from hyptest.data import Columns
from hyptest.data.expression import FactorExpression, InvalidPython, column_expression, read_expression
from hyptest.errors import ArgumentError, DataError, FormulaError
from hyptest.language.factors import variable_of
from hyptest.models.margins.averages import derivatives
from hyptest.models.prediction.other_rows import agree, some_rows, uses_other_rows
from hyptest.models.prediction.predictor import (
    LINKS,
    IndexMean,
    Inputs,
    Link,
    MeanEquation,
    Variable,
    identity,
)
from hyptest.models.prediction.terms import has_steps
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.collinearity import null_directions

# Predictions agree within this share of the largest. statsmodels keeps probabilities just inside 0 and 1.
_SAME_PREDICTION = 1e-9


@dataclass(frozen=True, eq=False)
class StatsmodelsPredictor:
    """The mean of a statsmodels fit's response. The fit is examined only when a prediction is asked for."""

    fit: Any
    names: list[str]
    estimates: Floats

    @property
    def equations(self) -> tuple[MeanEquation]:
        return (_mean_equation(self.fit, self.names, self.estimates),)

    def predict(self, theta: Floats, data: object = None) -> pd.Series:
        """Return the predicted mean for new data, or by default for the fit's own observations."""
        (equation,) = self.equations
        terms = equation.regressors
        assert isinstance(terms, StatsmodelsTerms)
        inputs = terms.inputs({}) if data is None else terms.new_inputs(Columns.of(data))
        index = self.fit.model.data.row_labels if data is None else Columns.of(data).index
        return pd.Series(equation.mean.values(theta[equation.positions], inputs), index, name="predicted")

    def residuals(self, theta: Floats) -> pd.Series:
        return (-self.predict(theta) + self.fit.model.endog).rename("resid")


def _mean_equation(fit: Any, names: list[str], estimates: Floats) -> MeanEquation:
    """Return the fit's mean as a function of one linear index, or raise if it is not known to be one."""
    model: Any = getattr(fit, "model", None)
    data: Any = getattr(model, "data", None)
    design = design_of(model)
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
            weights = row_weights(model)
            terms = StatsmodelsTerms.of(design, data.frame, data.row_labels, matrix, offset, weights)
            return MeanEquation(IndexMean(link), terms, positions)
    raise ArgumentError(
        "Predictions and marginal effects need a mean that is a function of X @ params alone, and that of "
        f"{type(model).__name__} is not known to be. Use the fit's own predict(), or its get_margeff(), "
        "whose result hyptest accepts as a fit."
    )


def _matching_link(fit: Any, index: Floats) -> Link | None:
    """Return the first link that turns the linear index into the fit's own predictions, or None."""
    if not is_a(fit.model, "RegressionModel", "GLM", "RLM", "MixedLM", "BinaryModel", "CountModel"):
        return None
    predicted = if_computable(lambda: np.asarray(fit.predict(), dtype=float))
    if predicted is None or predicted.shape != index.shape or is_a(fit.model, "GenericZeroInflated"):
        return None
    own = getattr(getattr(fit.model, "family", None), "link", None)
    links: list[Link] = [identity, *LINKS.values(), *([_FamilyLink(own)] if own else [])]
    with np.errstate(all="ignore"):
        errors = [np.abs(link(index)[0] - predicted).max() for link in links]
    largest = _SAME_PREDICTION * np.abs(predicted).max()
    return next((link for link, error in zip(links, errors, strict=True) if error <= largest), None)


@dataclass(frozen=True)
class _FamilyLink:
    """The inverse link of a statsmodels family, for links that hyptest does not have."""

    link: Any

    def __call__(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean and its first two derivatives in the index.

        The second is computed here, since some of statsmodels' own are rough differences.
        """
        slope = self.link.inverse_deriv
        (curvature,) = derivatives(
            lambda step: [slope(index + step)], [slope(index)], index, float(index.std())
        )
        return self.link.inverse(index), slope(index), curvature


@dataclass(frozen=True, eq=False)
class StatsmodelsTerms:
    """The regressors of a statsmodels fit, which its design can build again at other values of the data."""

    design: Any
    frame: pd.DataFrame
    """The columns that the design uses, with rows numbered from 0."""
    factors: dict[str, FactorExpression]
    rows: Integers
    """The positions in `frame` of the fit's observations."""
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
        """Find the fit's observations in its data, and raise unless the design still gives its `matrix`."""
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
        """Return the regressors and the offset in the fit's sample, with other values in some columns."""
        changed = self.frame.assign(**{name: values.array for name, values in changes.items()})
        return [*self._matrix(changed)[self.rows].T, self.offset]

    def new_inputs(self, columns: Columns) -> Inputs:
        """Return the regressors for new data. Raise if the fit has an offset, which new data lack."""
        if self.offset.any():
            raise DataError(
                "statsmodels keeps the offset as an array, so new data have none. Use glm(offset=)."
            )
        self.require_row_by_row(self.frame.columns)
        table = {name: _coded_as(old, columns.series(name)).array for name, old in self.frame.items()}
        return list(self._matrix(pd.DataFrame(table, index=pd.RangeIndex(len(columns)))).T)

    def require_row_by_row(self, names: Iterable[str]) -> None:
        """Raise if a factor that uses these columns depends on the whole column.

        patsy and formulaic remember center(x), but compute x.mean() afresh on any data.
        """
        rows, changed = self.rows[some_rows(len(self.rows))], set(names)
        suspects = [text for text, each in self.factors.items() if each.tree and each.variables & changed]
        if not suspects:
            return
        # A few rows may hold the column's maximum or all its levels, so single rows are tried too.
        subsets = [rows, *(self.rows[[place]] for place in (0, len(self.rows) // 2, -1))]
        whole = self._matrix(self.frame)[np.concatenate(subsets)]
        part = np.vstack([self._matrix(self.frame.iloc[subset]) for subset in subsets])
        if any(map(uses_other_rows, self.factors.values())):  # The design drops a row that lacks its lag.
            part = np.where(np.isnan(part), whole, part)
        for name, then, now in zip(self.design.column_names, whole.T, part.T, strict=True):
            inside = [text for text in suspects if text in name and not uses_other_rows(self.factors[text])]
            if inside and not agree(then, now):
                raise FormulaError(
                    f"`{inside[0]}` depends on the whole column, and statsmodels would compute it afresh at "
                    "other values. Use center() or standardize(), or one of hyptest's models."
                )

    def _matrix(self, frame: pd.DataFrame) -> Floats:
        """Return the design matrix of a table, with NaN in the rows that the design drops."""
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
        """Have formulaic or patsy, whichever made the design, build its matrix for a table."""
        if hasattr(self.design, "get_model_matrix"):
            return pd.DataFrame(self.design.get_model_matrix(frame))
        # hyptest does not depend on patsy, but a fit with such a design has imported it.
        patsy = sys.modules["patsy"]
        return patsy.build_design_matrices([self.design], frame, return_type="dataframe")[0]

    def variables(self) -> dict[str, Variable]:
        """Return each column that the regressors use, with how the formula uses it."""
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
        """Return the variable as a category, with the levels and reference that the design gives `factor`."""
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


def _coded_as(old: pd.Series, new: pd.Series) -> pd.Series:
    """Return a new column with the fit's categories, so that their codes and order keep their meaning.

    A column with other values loses its categories, so that a term which needs their codes fails.
    """
    if not isinstance(old.dtype, pd.CategoricalDtype):
        return new
    values = new.astype(object)
    return values.astype(old.dtype) if values.dropna().isin(old.cat.categories).all() else values


def _read_factor(text: str, columns: Columns) -> FactorExpression:
    """Parse a factor of the design, only to learn which columns it uses."""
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
