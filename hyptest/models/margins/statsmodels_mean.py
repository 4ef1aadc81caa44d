"""The mean of a statsmodels formula fit, from its own design and checked against its own `predict`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.models.data import Columns
from hyptest.models.estimation import Estimation
from hyptest.models.foreign.collinearity import null_directions
from hyptest.models.foreign.reading import are_weights, if_computable, is_a
from hyptest.models.foreign.rebuilding import offset_of
from hyptest.models.margins.derivatives import derivatives
from hyptest.models.margins.statsmodels_terms import StatsmodelsTerms
from hyptest.models.prediction.means import LINKS, IndexMean, Link, identity
from hyptest.models.prediction.predictor import MeanEquation
from hyptest.numerics.arrays import Floats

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
        return (_equation(self.fit, self.names, self.estimates),)

    def predict(self, theta: Floats, data: object = None) -> pd.Series:
        (equation,) = self.equations
        terms = equation.regressors
        assert isinstance(terms, StatsmodelsTerms)
        inputs = terms.inputs({}) if data is None else terms.new_inputs(Columns.of(data))
        index = self.fit.model.data.row_labels if data is None else Columns.of(data).index
        return pd.Series(equation.mean.values(theta[equation.positions], inputs), index, name="predicted")

    def residuals(self, theta: Floats) -> pd.Series:
        return (-self.predict(theta) + self.fit.model.endog).rename("resid")


def _equation(fit: Any, names: list[str], estimates: Floats) -> MeanEquation:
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
        if link := _link(fit, matrix @ estimates[positions] + offset):
            terms = StatsmodelsTerms.of(design, data.frame, data.row_labels, matrix, offset, _weights(model))
            return MeanEquation(IndexMean(link), terms, positions)
    raise ArgumentError(
        "Predictions and marginal effects need a mean that is a function of one linear index, and that of "
        f"{type(model).__name__} is not known to be. Use the fit's own predict(), or its get_margeff(), "
        "whose result hyptest accepts as a fit."
    )


def _link(fit: Any, index: Floats) -> Link | None:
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
