"""What a fit needs to keep in order to predict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.models.data.design import Rows
from hyptest.models.prediction.means import Inputs, Mean
from hyptest.numerics.arrays import Floats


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
