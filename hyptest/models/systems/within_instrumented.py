"""Two-stage least squares on data from which fixed effects were removed."""

from dataclasses import dataclass
from typing import Self

from hyptest.models.absorption.absorber import Absorber
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.numerics.arrays import Floats


@dataclass(eq=False, kw_only=True)
class WithinInstrumentedModel(InstrumentedModel):
    absorber: Absorber

    @property
    def absorbed(self) -> int:
        return self.absorber.count

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Each sample has its own estimates of the effects, in both stages."""
        return super().with_errors(theta, self.absorber.demean_scaled(errors))
