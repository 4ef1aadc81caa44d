"""Restricted estimates for bootstrap samples, whose true parameters are known."""

from contextlib import suppress
from dataclasses import dataclass, field, fields

from hyptest.errors import ConvergenceError
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import Optimum, maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints


@dataclass(frozen=True)
class NearbyEstimation(Estimation):
    """Searches from the estimate, and from the truth if that fits better.

    Only a failure starts a wide search. The truth satisfies the null, so a consistent restricted
    estimate lies near it. To miss a better one far away makes a draw's likelihood ratio larger, and so
    the test more conservative.
    """

    truth: Floats = field(kw_only=True)

    @classmethod
    def of(cls, estimation: Estimation, truth: Floats) -> "NearbyEstimation":
        return cls(**{part.name: getattr(estimation, part.name) for part in fields(Estimation)}, truth=truth)

    def restrict(self, constraints: Constraints) -> Optimum:
        imposed = self.with_maintained(constraints)
        holds = not constraints.is_equality.any() and (constraints.values(self.theta) >= 0).all()
        if holds or (self.criterion.unimodal and imposed.is_linear):
            return super().restrict(constraints)
        with suppress(ConvergenceError):
            optimum = maximise_locally(self.criterion, imposed, [self.theta])
            if optimum.objective_value < self.criterion.objective(self.truth):
                optimum = maximise_locally(self.criterion, imposed, [optimum.point, self.truth])
            if optimum.objective_value <= self.objective_value:
                return optimum
        return super().restrict(constraints)
