"""The mean of a response as a function of the parameters and of its inputs, such as a design's columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import special

from hyptest.data.design import Rows
from hyptest.errors import ArgumentError
from hyptest.numerics.arrays import Floats

Inputs = list[Floats]
"""Columns."""
Differentiate = Callable[[Callable[[Inputs], Inputs]], Inputs]
"""From a function of the inputs to the derivatives of its columns in one variable of the data."""


class Mean(ABC):
    """`linearised` and `slopes` give a row per observation: the value, and then its gradient in theta."""

    @property
    def is_linear(self) -> bool:
        """In its inputs."""
        return False

    @property
    def is_median(self) -> bool:
        """Of the response, whose mean the model does not give."""
        return False

    @abstractmethod
    def values(self, theta: Floats, inputs: Inputs) -> Floats: ...

    @abstractmethod
    def linearised(self, theta: Floats, inputs: Inputs) -> Floats: ...

    def slopes(self, theta: Floats, inputs: Inputs, differentiate: Differentiate) -> Floats:
        """The derivatives of `linearised` in one variable."""
        return np.column_stack(differentiate(lambda moved: list(self.linearised(theta, moved).T)))


class Link(Protocol):
    def __call__(self, index: Floats, /) -> tuple[Floats, Floats, Floats]:
        """The mean, and its first two derivatives in the linear index."""


def identity(index: Floats) -> tuple[Floats, Floats, Floats]:
    return index, np.ones_like(index), np.zeros_like(index)


def logistic(index: Floats) -> tuple[Floats, Floats, Floats]:
    mean, rest = special.expit(index), special.expit(-index)
    return mean, mean * rest, mean * rest * (rest - mean)


def normal(index: Floats) -> tuple[Floats, Floats, Floats]:
    density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
    return special.ndtr(index), density, -index * density


def exponential(index: Floats) -> tuple[Floats, Floats, Floats]:
    mean = np.exp(index)
    return mean, mean, mean


LINKS: dict[str, Link] = {"logit": logistic, "probit": normal, "poisson": exponential}


@dataclass(frozen=True)
class IndexMean(Mean):
    """A function of a linear index. Inputs beyond the coefficients are offsets."""

    link: Link = identity

    @property
    def is_linear(self) -> bool:
        return self.link is identity

    def values(self, theta: Floats, inputs: Inputs) -> Floats:
        return self.link(_index(theta, inputs))[0]

    def linearised(self, theta: Floats, inputs: Inputs) -> Floats:
        mean, slope, _ = self.link(_index(theta, inputs))
        return np.array([mean, *(slope * column for column in inputs[: len(theta)])]).T

    def slopes(self, theta: Floats, inputs: Inputs, differentiate: Differentiate) -> Floats:
        moves = differentiate(lambda moved: moved)
        _, slope, curvature = self.link(_index(theta, inputs))
        move = _index(theta, moves)
        bend, pairs = curvature * move, zip(inputs[: len(theta)], moves, strict=False)
        return np.array([slope * move, *(bend * column + slope * moved for column, moved in pairs)]).T


def _index(theta: Floats, inputs: Inputs) -> Floats:
    total = np.zeros(len(inputs[0]))
    for position, column in enumerate(inputs):
        total += column * (theta[position] if position < len(theta) else 1.0)
    return total


# MERGED: What a fit needs to keep in order to predict.


@dataclass(frozen=True)
class Variable:
    """A column of the data, as one equation uses it."""

    name: str
    values: pd.Series
    """In every row of the data."""
    is_declared: bool = False
    """It stands alone in a categorical factor, such as C(year)."""
    levels: tuple[object, ...] = ()
    """That factor's, in order."""
    reference: object = None
    is_ordered: bool = False
    has_steps: bool = False
    """Some term jumps with it, as I(age > 40) does."""
    is_lagged: bool = False
    """Some term takes it from other rows."""
    is_regressor: bool = True
    """False if only the offset uses it."""
    is_absorbed: bool = False


class Regressors(Protocol):
    """The inputs of one equation's mean in the fit's own sample, as they are and as they might be."""

    @property
    def rows(self) -> Rows:
        """Those of the data that the fit used."""

    @property
    def weights(self) -> Floats | None: ...

    def variables(self) -> dict[str, Variable]: ...

    def require_row_by_row(self, names: Iterable[str]) -> None:
        """Refuse if a term that uses these columns would change its meaning with their values."""

    def inputs(self, changes: Mapping[str, pd.Series]) -> Inputs:
        """With other values in some columns. NaN where a term is undefined."""


@dataclass(frozen=True, eq=False)
class MeanEquation:
    mean: Mean
    regressors: Regressors
    positions: list[int]
    """Of its parameters in theta."""
    name: str = ""
    """In a system."""


class Predictor(Protocol):
    """The mean of the response as a function of the parameters and of a table.

    It holds no estimates, and so serves a restricted fit too.
    """

    @property
    def equations(self) -> tuple[MeanEquation, ...]: ...

    def predict(self, theta: Floats, data: object = None) -> "pd.Series | pd.DataFrame":
        """By default, in the rows that the fit used."""

    def residuals(self, theta: Floats) -> "pd.Series | pd.DataFrame": ...


def require_predictor(predictor: Predictor | None, method: str, wanted: str) -> Predictor:
    if predictor is None:
        raise ArgumentError(
            f"hyptest has no formula for the mean of this fit ({method}), so it has no {wanted}. "
            "Use a fit of ols, iv, gls, glm, nls, boxcox or system."
        )
    return predictor
