"""A null, with the user's choices of how its statistics are computed."""

from dataclasses import dataclass

from hyptest.inference.nulls.null import Null
from hyptest.models.model import Information
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True)
class Plan:
    """It serves the user's sample and every drawn one."""

    null: Null
    information: Information | None = None
    held: tuple[int, ...] = ()
    """The parameters that C(alpha) keeps at their unrestricted estimates."""
    point: Floats | None = None
    """The user's own estimate for C(alpha)."""

    @property
    def score_information(self) -> Information:
        """A sandwich needs the true bread. Otherwise avoid the Hessian, which is not invariant."""
        estimation = self.null.estimation
        assert estimation.model is not None
        default = estimation.model.bread if estimation.is_robust else estimation.model.informations[0]
        return self.information or default

    @property
    def has_own_estimator(self) -> bool:
        """Whether C(alpha) uses another estimate than the restricted maximum."""
        return bool(self.held) or self.point is not None

    @property
    def invariance_matters(self) -> bool:
        """Every test survives linear rewriting, which is all that units do to a model with a linear index."""
        estimation, model = self.null.estimation, self.null.estimation.model
        if (
            not estimation.with_maintained(self.null.as_written.constraints).is_linear
            or self.has_own_estimator
        ):
            return True
        # Without an expected information it is the user's own likelihood, of unknown form.
        return model is not None and (bool(model.nonlinear) or "expected" not in model.informations)
