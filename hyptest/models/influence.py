"""Each row's first-order contribution to the error of the estimates."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SINGULAR_FACTOR, Covariance, clean_product, unit_rows
from hyptest.numerics.projection import standardise


@dataclass(frozen=True, eq=False)
class Influence:
    """`scores @ loadings.T` has one row per observation and one column per parameter."""

    scores: Floats
    loadings: Floats

    @classmethod
    def orthonormal(cls, values: Floats) -> Self:
        """With orthonormal scores, and none for a combination of the parameters that does not vary."""
        unit, lengths = unit_rows(values.T)
        axes, sizes, scores = np.linalg.svd(unit, full_matrices=False)
        kept = sizes > SINGULAR_FACTOR * sizes[0]
        loadings = (lengths * unit.any(axis=1))[:, None] * axes[:, kept] * sizes[kept]
        return cls(scores[kept].T, loadings)

    @property
    def values(self) -> Floats:
        return self.scores @ self.loadings.T

    def projected(self, rows: Floats, covariance: Covariance, is_fixed: Mask) -> "Influence":
        """That of the minimum distance estimate under equalities R: times I - V R' (R V R')^-1 R."""
        standard = standardise(rows, covariance)
        unit, lengths = unit_rows(standard.rows)
        projection = np.eye(len(is_fixed)) - standard.back @ np.linalg.lstsq(unit, rows / lengths[:, None])[0]
        projection[is_fixed] = 0.0
        return Influence(self.scores, clean_product(projection, self.loadings))

    def compute(self) -> Self:
        return self

    @property
    def can_resample(self) -> bool:
        return False


class JointInfluence(Influence):
    """That of a stack, whose covariance is its own sandwich of these scores."""

    @property
    def can_resample(self) -> bool:
        return True


class InfluenceSource(Protocol):
    """How an estimation with no model finds its influence, which may take a pass over the rows."""

    def compute(self) -> Influence | None: ...

    @property
    def can_resample(self) -> bool:
        """Whether the score bootstrap of it reproduces the estimation's covariance."""
