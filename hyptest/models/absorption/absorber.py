"""The projection that removes fixed effects, and what they cost in degrees of freedom."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.models.absorption.leverage import effects_leverage
from hyptest.models.absorption.solvers import Demeaner
from hyptest.models.data import Effect
from hyptest.numerics.arrays import Floats, Integers, is_nested


@dataclass(frozen=True, eq=False)
class Absorber:
    effects: tuple[Effect, ...]
    weights: Floats | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(effect.name for effect in self.effects)

    @cached_property
    def count(self) -> int:
        """The parameters absorbed. As in fixest: every level, less one for each effect after the first."""
        return 1 + sum(effect.count - 1 for effect in self.effects)

    def nested(self, clusterings: Sequence[Integers]) -> tuple[Effect, ...]:
        """The effects whose levels each lie inside one cluster."""
        return tuple(
            effect
            for effect in self.effects
            if any(is_nested(effect.codes, clusters) for clusters in clusterings)
        )

    def nested_count(self, clusterings: Sequence[Integers]) -> int:
        return sum(effect.count - 1 for effect in self.nested(clusterings))

    def demean(self, columns: Floats) -> Floats:
        """The residuals of each column from its weighted regression on the effects."""
        return self._demeaner(columns)

    def demean_scaled(self, columns: Floats) -> Floats:
        """The same, for columns whose rows are multiplied by the roots of the weights."""
        if self.weights is None:
            return self.demean(columns)
        root = np.sqrt(self.weights)[:, None]
        return self.demean(columns / root) * root

    def leverage(self) -> Floats:
        """What the effects add to each row's leverage."""
        return effects_leverage(self.effects, self.weights)

    @cached_property
    def _demeaner(self) -> Demeaner:
        return Demeaner(self.effects, self.weights)
