"""What a fit keeps in order to predict: the mean of its response, and the regressors that enter it."""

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
"""The columns on which a mean depends, such as those of a design."""
Differentiate = Callable[[Callable[[Inputs], Inputs]], Inputs]
"""Takes a function of the inputs, and returns its columns' derivatives in one variable of the data."""


def unchanged(inputs: Inputs) -> Inputs:
    """Return the inputs themselves, whose derivatives do not depend on the parameters."""
    return inputs


class Mean(ABC):
    """The mean of a response as a function of the parameters theta and of its inputs."""

    @property
    def is_linear(self) -> bool:
        """Whether the mean is linear in its inputs."""
        return False

    @property
    def is_median(self) -> bool:
        """Whether this is the median of the response, because the model does not give its mean."""
        return False

    @abstractmethod
    def values(self, theta: Floats, inputs: Inputs) -> Floats:
        """Return each observation's mean."""

    @abstractmethod
    def linearised(self, theta: Floats, inputs: Inputs) -> Floats:
        """Return a row for each observation: its mean, and then the mean's gradient in theta."""

    def slopes(self, theta: Floats, inputs: Inputs, differentiate: Differentiate) -> Floats:
        """Return the derivatives of `linearised` in the variable of the data that `differentiate` moves."""
        return np.column_stack(differentiate(lambda moved: list(self.linearised(theta, moved).T)))


class Link(Protocol):
    """The function that turns a linear index into a mean, which textbooks call the inverse link."""

    def __call__(self, index: Floats, /) -> tuple[Floats, Floats, Floats]:
        """Return the mean, and its first two derivatives in the linear index."""


def identity(index: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean of a linear regression, and its first two derivatives in the index."""
    return index, np.ones_like(index), np.zeros_like(index)


def logistic(index: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the probability in a logit, and its first two derivatives in the index."""
    mean, rest = special.expit(index), special.expit(-index)
    return mean, mean * rest, mean * rest * (rest - mean)


def normal(index: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the probability in a probit, and its first two derivatives in the index."""
    density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
    return special.ndtr(index), density, -index * density


def exponential(index: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean of a Poisson regression, and its first two derivatives in the index."""
    mean = np.exp(index)
    return mean, mean, mean


LINKS: dict[str, Link] = {"logit": logistic, "probit": normal, "poisson": exponential}


@dataclass(frozen=True)
class IndexMean(Mean):
    """A mean that is a function of a linear index. Inputs beyond the number of coefficients are offsets."""

    link: Link = identity

    @property
    def is_linear(self) -> bool:
        return self.link is identity

    def values(self, theta: Floats, inputs: Inputs) -> Floats:
        return self.link(_index(theta, inputs))[0]

    def linearised(self, theta: Floats, inputs: Inputs) -> Floats:
        """Return a row for each observation: its mean, and then the mean's gradient in theta."""
        mean, slope, _ = self.link(_index(theta, inputs))
        return np.array([mean, *(slope * column for column in inputs[: len(theta)])]).T

    def slopes(self, theta: Floats, inputs: Inputs, differentiate: Differentiate) -> Floats:
        """Return the derivatives of `linearised` in one variable, by the chain rule through the index."""
        moves = differentiate(unchanged)
        _, slope, curvature = self.link(_index(theta, inputs))
        move = _index(theta, moves)
        bend, pairs = curvature * move, zip(inputs[: len(theta)], moves, strict=False)
        return np.array([slope * move, *(bend * column + slope * moved for column, moved in pairs)]).T


def _index(theta: Floats, inputs: Inputs) -> Floats:
    """Return the sum of the inputs times their coefficients, where an offset's is 1."""
    total = np.zeros(len(inputs[0]))
    for position, column in enumerate(inputs):
        total += column * (theta[position] if position < len(theta) else 1.0)
    return total


@dataclass(frozen=True)
class Variable:
    """A column of the data, as one equation uses it."""

    name: str
    values: pd.Series
    """The whole column, including any rows that the fit dropped."""
    is_declared: bool = False
    """Whether it stands alone in a categorical factor, such as C(year)."""
    levels: tuple[object, ...] = ()
    """That factor's levels, in order."""
    reference: object = None
    is_ordered: bool = False
    has_steps: bool = False
    """Whether some term jumps with it, as I(age > 40) does."""
    is_lagged: bool = False
    """Whether some term takes it from other observations, as a lag or a group mean does."""
    is_regressor: bool = True
    """False if only the offset uses it."""
    is_absorbed: bool = False
    """Whether the absorbed fixed effects use it."""


class Regressors(Protocol):
    """The inputs of one equation's mean in the fit's own sample, which can be rebuilt from changed data."""

    @property
    def rows(self) -> Rows:
        """The rows of the data that the fit used."""

    @property
    def weights(self) -> Floats | None:
        """The observations' weights in averages, or None if they are equal."""

    def variables(self) -> dict[str, Variable]:
        """Return the columns of the data that the inputs are made from, by name."""

    def require_row_by_row(self, names: Iterable[str]) -> None:
        """Raise an error if a term in these columns depends on the whole column, as x - x.mean() does."""

    def inputs(self, changes: Mapping[str, pd.Series]) -> Inputs:
        """Return the inputs with some columns of the data replaced, and NaN where a term is undefined."""


@dataclass(frozen=True, eq=False)
class MeanEquation:
    """One equation's mean, with its regressors and its share of the parameters."""

    mean: Mean
    regressors: Regressors
    positions: list[int]
    """The positions of its parameters in theta."""
    name: str = ""
    """Its name in a system, and otherwise empty."""
    has_absorbed_effects: bool = False
    """Whether the prediction also has fixed effects, which `mean` leaves out."""

    def with_dropped(self, size: int) -> "tuple[MeanEquation, dict[str, Floats]]":
        """Return the equation with any collinear columns put back, and the null direction of each.

        Their coefficients follow the `size` parameters of the fit, and the directions cover both.
        """
        return self, {}


class Predictor(Protocol):
    """The mean of the response as a function of the parameters and of a table.

    It holds no estimates, and so serves a restricted fit too.
    """

    @property
    def equations(self) -> tuple[MeanEquation, ...]: ...

    def predict(self, theta: Floats, data: object = None) -> "pd.Series | pd.DataFrame":
        """Return the means for new data, or by default for the observations that the fit used."""

    def residuals(self, theta: Floats) -> "pd.Series | pd.DataFrame":
        """Return the response less its mean, for the observations that the fit used."""


def require_predictor(predictor: Predictor | None, method: str, wanted: str) -> Predictor:
    """Return the predictor, or raise an error that a fit by `method` has no `wanted`, such as "residuals"."""
    if predictor is None:
        raise ArgumentError(
            f"hyptest has no formula for the mean of this fit ({method}), so it has no {wanted}. "
            "Use a fit of ols, iv, gls, glm, nls, boxcox or system, or a statsmodels formula fit."
        )
    return predictor
