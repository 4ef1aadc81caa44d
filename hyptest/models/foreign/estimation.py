"""An estimation whose figures come from another library."""

from dataclasses import dataclass
from functools import cached_property

from hyptest.models.estimation import Estimation
from hyptest.models.foreign.collinearity import require_estimable
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints


@dataclass(frozen=True)
class ConfirmedMaximum:
    """Where the other library's search stopped, and the maximum that lies next to it."""

    stop: Floats
    maximum: Floats


@dataclass(frozen=True)
class ForeignEstimation(Estimation):
    unidentified: Floats | None = None
    """Each row is a move in theta that changes no fitted value."""
    confirmed: ConfirmedMaximum | None = None
    model_without_covariance: Model | None = None
    """One that reproduces the fit's estimates, where none reproduces its covariance too."""

    @property
    def data_model(self) -> Model | None:
        return self.model or self.model_without_covariance

    @property
    def keeps_own_verdict(self) -> bool:
        """A robust fit's p-values are Wald's, and its owner expects to see them again."""
        return self.is_robust

    @cached_property
    def objective_value(self) -> float:
        """Wald keeps the library's estimate, to reproduce its p-values. LR needs the true maximum."""
        if self.confirmed and self.theta is self.confirmed.stop:
            return self.criterion.objective(self.confirmed.maximum)
        return self.criterion.objective(self.theta)

    def with_maintained(self, constraints: Constraints) -> Constraints:
        """Every hypothesis comes through here before it is tested."""
        if self.unidentified is not None:
            require_estimable(constraints.jacobian(self.theta), self.unidentified, self.names)
        return super().with_maintained(constraints)
