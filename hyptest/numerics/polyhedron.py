"""A set of linear equalities and inequalities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyptest.numerics.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Polyhedron:
    """The points x with `rows @ x >= bounds`, and with `==` in the rows marked `is_equality`."""

    rows: Floats
    bounds: Floats
    is_equality: Mask

    def __len__(self) -> int:
        return len(self.bounds)

    def slack(self, point: Floats) -> Floats:
        return self.rows @ point - self.bounds

    def select(self, chosen: Sequence[int] | Integers) -> "Polyhedron":
        index = np.asarray(chosen, dtype=np.intp)
        return Polyhedron(self.rows[index], self.bounds[index], self.is_equality[index])

    def all_binding(self) -> "Polyhedron":
        return Polyhedron(self.rows, self.bounds, np.ones(len(self), dtype=bool))
