"""What the optimiser needs from a function that it maximises, and the simplest such function: a quadratic."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import PSEUDO_INVERSE_CUTOFF, unit_rows


class Objective(Protocol):
    """A function to maximise, on the scale of a log-likelihood."""

    @property
    def unimodal(self) -> bool:
        """Whether every local maximum over a convex set is the global one."""

    @property
    def is_linear(self) -> bool:
        """Whether the model is linear. If unimodal too, it ranks points just as a quadratic does."""

    def objective(self, theta: Floats) -> float:
        """Return the value at `theta`, which is NaN or -inf outside the domain."""

    def score(self, theta: Floats) -> Floats:
        """Return the gradient at `theta`."""

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D' H D for the Hessian H and directions D, ideally without squaring the condition number."""

    def metric(self, theta: Floats) -> Floats:
        """Return a root of a positive definite estimate of the inverse information at `theta`."""


class NoisyObjective(ABC):
    """An objective whose rounding error can be far above that of a sum, as with tiny residuals."""

    @abstractmethod
    def noise(self, theta: Floats) -> float:
        """Return the typical rounding error of the objective, and so of a scoring step's length."""


@dataclass(frozen=True)
class Derivatives:
    """The gradient and information of the objective at `theta + basis @ z`, with respect to z."""

    basis: Floats
    gradient: Floats
    information: Floats
    """Minus the Hessian. The basis need only keep it well conditioned."""


class SmoothObjective(ABC):
    """An objective whose first two derivatives are exact and cheap, so that Newton's method suits it."""

    @abstractmethod
    def objective(self, theta: Floats) -> float:
        """Return the value at `theta`."""

    @abstractmethod
    def derivatives(self, theta: Floats) -> Derivatives:
        """Return the gradient and minus the Hessian at `theta`."""


@dataclass(frozen=True)
class Quadratic:
    """The quadratic approximation to a log-likelihood: -|z|^2 / 2 at the point `centre + root @ z`.

    That is minus half the Wald distance from `centre`. It is an `Objective`.
    """

    centre: Floats
    root: Floats
    unimodal: bool = True
    is_linear: bool = True
    signs: Floats | float = 1.0
    """The sign of each z^2. If any is negative, search only with `nearest_point`."""

    @property
    def is_definite(self) -> bool:
        """Whether every move from the centre is possible, and lowers the objective."""
        return self.root.shape[1] >= len(self.root) and bool(np.all(self.signs > 0))

    @cached_property
    def _inverse_root(self) -> Floats:
        """The pseudo-inverse of the root, computed so that the parameters' units do not matter."""
        unit, lengths = unit_rows(self.root)
        inverse: Floats = np.linalg.pinv(unit, PSEUDO_INVERSE_CUTOFF) / lengths
        return inverse

    def standardised(self, theta: Floats) -> Floats:
        """Return the z with `theta == centre + root @ z`: the distance from the centre in standard errors."""
        return self._inverse_root @ (theta - self.centre)

    def with_coordinates(self, indices: list[int], values: Floats) -> Floats:
        """Return the highest point at which the parameters numbered `indices` have these values."""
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
        """Return D' H D for the quadratic's constant Hessian H and the directions D."""
        standard = self._inverse_root @ directions
        return -(standard.T * self.signs) @ standard

    def metric(self, theta: Floats) -> Floats:
        return self.root


Value = TypeVar("Value")


class LastValue(Generic[Value]):
    """A cache of one function's value at the latest `count` points. Callers must not modify what it returns.

    A search asks for the objective and its derivatives at the same point, and they share costly parts.
    """

    def __init__(self, count: int = 1) -> None:
        self._count = count
        self._entries: dict[bytes, Value] = {}

    def of(self, function: Callable[[Floats], Value], point: Floats) -> Value:
        """Return `function(point)`, computing it only if the point is not among the latest."""
        # The entries are replaced and never changed, so that threads may share them.
        key, entries = point.tobytes(), self._entries
        if key not in entries:
            entries = self._entries = dict([*entries.items(), (key, function(point))][-self._count :])
        return entries[key]
