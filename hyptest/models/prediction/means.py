"""The mean of a response as a function of the parameters and of its inputs, such as a design's columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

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
