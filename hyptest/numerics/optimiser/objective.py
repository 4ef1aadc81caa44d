"""The quadratic approximation to a log-likelihood around its maximum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import PSEUDO_INVERSE_CUTOFF, unit_rows


@dataclass(frozen=True)
class Quadratic:
    """-|z|^2 / 2 at the point `centre + root @ z`."""

    centre: Floats
    root: Floats
    unimodal: bool = True
    is_linear: bool = True
    signs: Floats | float = 1.0
    """Of each z^2. An indefinite covariance has negative ones: search it only with `nearest_point`."""

    @property
    def is_definite(self) -> bool:
        """Whether every move from the centre is possible, and lowers the objective."""
        return self.root.shape[1] >= len(self.root) and bool(np.all(self.signs > 0))

    @cached_property
    def _inverse_root(self) -> Floats:
        unit, lengths = unit_rows(self.root)
        inverse: Floats = np.linalg.pinv(unit, PSEUDO_INVERSE_CUTOFF) / lengths
        return inverse

    def standardised(self, theta: Floats) -> Floats:
        return self._inverse_root @ (theta - self.centre)

    def with_coordinates(self, indices: list[int], values: Floats) -> Floats:
        """The best point that has these values in these coordinates."""
        rows, lengths = unit_rows(self.root[indices])
        step = np.linalg.lstsq(rows, (values - self.centre[indices]) / lengths, rcond=None)[0]
        point: Floats = self.centre + self.root @ step
        return point

    def objective(self, theta: Floats) -> float:
        z = self.standardised(theta)
        return float(-z @ (self.signs * z) / 2)

    def score(self, theta: Floats) -> Floats:
        return -self._inverse_root.T @ (self.signs * self.standardised(theta))

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        standard = self._inverse_root @ directions
        return -(standard.T * self.signs) @ standard

    def metric(self, theta: Floats) -> Floats:
        return self.root


# MERGED: A search asks for several things at each point, and they share their costly parts.

Value = TypeVar("Value")


class LastValue(Generic[Value]):
    """Remembers one function's value at the latest point. Callers must not modify what it returns."""

    def __init__(self) -> None:
        self._entry: tuple[bytes, Value] | None = None

    def of(self, function: Callable[[Floats], Value], point: Floats) -> Value:
        # One read and one write of the entry, so that threads may share it.
        key, entry = point.tobytes(), self._entry
        if entry is None or entry[0] != key:
            entry = self._entry = (key, function(point))
        return entry[1]
