"""Small steps in reading another library's result."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.models.description import Measure, Measures
from hyptest.numerics.arrays import Floats

Value = TypeVar("Value")


def is_a(thing: object, *classes: str) -> bool:
    """`isinstance` by name, as the libraries are not imported."""
    return any(kind.__name__ in classes for kind in type(thing).__mro__)


def if_computable(compute: Callable[[], Value]) -> Value | None:
    """What the library computes on demand, and cannot compute for every fit. None means unknown."""
    try:
        with np.errstate(all="ignore"):
            return compute()
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return None


def finite_attribute(owner: Any, attribute: str) -> float | None:
    value = if_computable(lambda: float(getattr(owner, attribute)))
    return value if value is not None and np.isfinite(value) else None


def are_weights(values: Any) -> bool:
    """Libraries store weights of 1 for a fit that has none."""
    return values is not None and not np.allclose(values, 1)


def read_measures(owner: Any, attributes: Mapping[Measure, str]) -> Measures:
    """Those measures of fit, each given with its attribute, that exist."""
    values = {measure: finite_attribute(owner, attribute) for measure, attribute in attributes.items()}
    return tuple((measure, value) for measure, value in values.items() if value is not None)


def constant_column(matrix: Floats, names: Sequence[str]) -> str | None:
    """The intercept, whatever it is called."""
    ones = np.flatnonzero((matrix == 1).all(axis=0))
    return str(names[ones[0]]) if len(ones) else None


def spread_over(names: list[str], estimated: list[str], theta: Any, cov: Any) -> tuple[Floats, Floats]:
    """The estimates and their covariance in the order of `names`, with NaN for those that were dropped."""
    if len(set(estimated)) < len(estimated):
        raise ArgumentError("Two parameters of this fit have the same name. Rename a column or an equation.")
    places = [names.index(name) for name in estimated]
    all_theta, all_cov = np.full(len(names), np.nan), np.full((len(names), len(names)), np.nan)
    all_theta[places], all_cov[np.ix_(places, places)] = theta, cov
    return all_theta, all_cov
