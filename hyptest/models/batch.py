"""Many simulated samples of one model, evaluated together to save the cost of each call."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats, Mask


class Batch(ABC):
    """The parameters are a point plus some directions times z. Each row of z belongs to one sample."""

    @abstractmethod
    def objective(self, z: Floats) -> Floats: ...

    @abstractmethod
    def score_and_information(self, z: Floats) -> tuple[Floats, Floats]:
        """With respect to z. The information is the expected one."""

    def is_highest(self, z: Floats) -> Mask:
        """Whether each of these local maxima is known to be the global one."""
        return np.ones(len(z), dtype=bool)


class BatchModel(Model):
    """A model whose bootstrap can fit many samples at once."""

    @property
    def batch_pays(self) -> bool:
        return True

    @abstractmethod
    def batch(self, samples: Sequence[Self], point: Floats, directions: Floats) -> Batch: ...
