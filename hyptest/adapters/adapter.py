"""What an adapter for another library must provide, and the small steps that all adapters share."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from hyptest.adapters.regression import NO_REGRESSION, StoredRegression
from hyptest.errors import ArgumentError
from hyptest.models.description import ADJUSTED_R_SQUARED, R_SQUARED, WITHIN_R_SQUARED, Measure, Measures
from hyptest.models.estimation import Estimation
from hyptest.models.observations import Observations
from hyptest.models.prediction.predictor import Predictor
from hyptest.numerics.arrays import Floats

Value = TypeVar("Value")


class Adapter(ABC):
    """The way to read one library's fits. It never imports the library, which need not be installed.

    `recognises` and `read` give Wald tests, tables and plots. The other methods are optional.
    """

    library: ClassVar["Library"]

    @abstractmethod
    def recognises(self, fit: object) -> bool:
        """Return whether this is one of the library's fitted results. It is called with any object."""

    @abstractmethod
    def read(self, fit: Any) -> Estimation:
        """Return the fit's estimates, covariance and description, usually by `checked_estimation`."""

    def regression(self, fit: Any, estimation: Estimation) -> StoredRegression | str:
        """Return the regression behind the fit, or else the reason why there is none, to follow "because".

        Small-sample tests and warnings, the checks of instruments and `stack` need it. It is not asked for if
        `read` attached a model. Every test calls it, so it should only point to the fit's arrays.
        """
        return NO_REGRESSION

    def observations(self, fit: Any, estimation: Estimation) -> Observations | None:
        """Return which observations the fit used, or None if that is unknown.

        `stack` needs them. An error that `if_computable` catches also means that they are unknown.
        """
        return None

    def predictor(self, fit: Any, estimation: Estimation) -> Predictor | None:
        """Return the fit's mean, which `predict`, `resid` and `margins` need, or None if it is unknown."""
        return None


@dataclass(frozen=True)
class Library:
    """Another library's import name, and the versions with which its adapter is tested."""

    name: str
    tested_versions: str

    def defines(self, thing: object) -> bool:
        """Return whether the object's class, or one of its base classes, comes from this library."""
        return any(kind.__module__.partition(".")[0] == self.name for kind in type(thing).__mro__)

    @property
    def version_advice(self) -> str:
        """Return the sentences that name the tested and the installed version, and say what to do."""
        installed = getattr(sys.modules.get(self.name), "__version__", "an unknown version")
        return (
            f"hyptest is tested with {self.name} {self.tested_versions}, and this is {installed}. Fit the "
            "model again with a tested version, or pass its estimates and covariance to estimates()."
        )

    def unreadable(self, reason: str) -> ArgumentError:
        """Return the error for a fit that is not stored as the tested versions store it."""
        return ArgumentError(f"This {self.name} fit cannot be read: {reason}. {self.version_advice}")

    @contextmanager
    def explaining_missing_attributes(self) -> Iterator[None]:
        """Turn an attribute that the library's objects lack into an error that names the tested versions."""
        try:
            yield
        except AttributeError as error:
            if error.name is None or type(error.obj).__module__.startswith("hyptest."):
                raise
            raise self.unreadable(f"it has no attribute {error.name}") from error


def is_a(thing: object, *classes: str) -> bool:
    """Return whether an object is an instance of a class with one of these names, without importing it."""
    return any(kind.__name__ in classes for kind in type(thing).__mro__)


def if_computable(compute: Callable[[], Value]) -> Value | None:
    """Return the result of `compute`, or None if the library cannot compute it for this fit."""
    try:
        with np.errstate(all="ignore"):
            return compute()
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return None


def finite_attribute(owner: Any, attribute: str) -> float | None:
    """Return an attribute as a float, or None if it is absent, cannot be computed or is not finite."""
    value = if_computable(lambda: float(getattr(owner, attribute)))
    return value if value is not None and np.isfinite(value) else None


def are_weights(values: Any) -> bool:
    """Return whether these are real weights, and not the ones that libraries store for an unweighted fit."""
    return values is not None and not np.allclose(values, 1)


def read_measures(owner: Any, attributes: Mapping[Measure, str]) -> Measures:
    """Read each measure of fit from its attribute, leaving out those that the fit does not have."""
    values = {measure: finite_attribute(owner, attribute) for measure, attribute in attributes.items()}
    return tuple((measure, value) for measure, value in values.items() if value is not None)


def r_squared_measures(
    overall: float | None, df_total: float, df_resid: float, within: float | None = None
) -> Measures:
    """Return R-squared, its adjusted form and the within R-squared, leaving out those that are None.

    As in `ols`, `overall` counts what any fixed effects explain, and `within` is net of all of them.
    `df_total` is the number of observations, less 1 if the model has a constant.
    """
    adjusted = None if overall is None or df_resid <= 0 else 1 - (1 - overall) * df_total / df_resid
    values = {R_SQUARED: overall, ADJUSTED_R_SQUARED: adjusted, WITHIN_R_SQUARED: within}
    return tuple((measure, value) for measure, value in values.items() if value is not None)


def normal_loglik(rss: float, nobs: int, weights: Any) -> float | None:
    """Return the log-likelihood of a regression with this weighted residual sum of squares."""
    log_weights = 0.0 if weights is None else np.log(weights).sum()
    return float(log_weights - nobs * (np.log(2 * np.pi * rss / nobs) + 1)) / 2 if rss > 0 else None


def constant_column(matrix: Floats, names: Sequence[str]) -> str | None:
    """Return the name of the first column of ones, which is the intercept whatever it is called, or None."""
    ones = np.flatnonzero((matrix == 1).all(axis=0))
    return str(names[ones[0]]) if len(ones) else None


def spread_over(names: list[str], estimated: list[str], theta: Any, cov: Any) -> tuple[Floats, Floats]:
    """Return the estimates and their covariance in the order of `names`, with NaN for dropped parameters."""
    if len(set(estimated)) < len(estimated):
        raise ArgumentError("Two parameters of this fit have the same name. Rename a column or an equation.")
    places = [names.index(name) for name in estimated]
    all_theta, all_cov = np.full(len(names), np.nan), np.full((len(names), len(names)), np.nan)
    all_theta[places], all_cov[np.ix_(places, places)] = theta, cov
    return all_theta, all_cov
