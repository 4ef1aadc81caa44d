"""Influence functions: each observation's first-order contribution to the error of the estimates."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SINGULAR_FACTOR, Covariance, clean_product, unit_rows
from hyptest.numerics.projection import standardise


@dataclass(frozen=True, eq=False)
class Influence:
    """The influence functions of some estimates, kept as the product `scores @ loadings.T`."""

    scores: Floats
    """One row for each observation."""
    loadings: Floats
    """One row for each parameter."""

    @classmethod
    def orthonormal(cls, values: Floats) -> Self:
        """Factor influence values so that `scores` is orthonormal, dropping combinations that do not vary."""
        unit, lengths = unit_rows(values.T)
        axes, sizes, scores = np.linalg.svd(unit, full_matrices=False)
        kept = sizes > SINGULAR_FACTOR * sizes[0]
        loadings = (lengths * unit.any(axis=1))[:, None] * axes[:, kept] * sizes[kept]
        return cls(scores[kept].T, loadings)

    @property
    def values(self) -> Floats:
        """The influence of each observation (a row) on each estimate (a column)."""
        return self.scores @ self.loadings.T

    def projected(self, rows: Floats, covariance: Covariance, is_fixed: Mask) -> "Influence":
        """Return the influence on the minimum distance estimates under equalities with the Jacobian `rows`.

        For that Jacobian R and the covariance V, it is this influence times I - V R' (R V R')^-1 R.
        `is_fixed` marks the parameters that the equalities fix.
        """
        standard = standardise(rows, covariance)
        unit, lengths = unit_rows(standard.rows)
        projection = np.eye(len(is_fixed)) - standard.back @ np.linalg.lstsq(unit, rows / lengths[:, None])[0]
        projection[is_fixed] = 0.0
        return Influence(self.scores, clean_product(projection, self.loadings))

    def compute(self) -> Self:
        """Return this influence, so that one which is already computed serves as an `InfluenceSource`."""
        return self


class InfluenceSource(Protocol):
    """What gives a fit with no model its influence functions, on demand, since that can be slow."""

    def compute(self) -> Influence | None:
        """Return the influence functions, or None if the observations' scores are unknown."""
