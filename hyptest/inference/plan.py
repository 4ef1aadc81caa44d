"""Which tests a hypothesis gets on a fit, and what they are computed from."""

from dataclasses import dataclass

from hyptest.inference.nulls.null import Null, all_binding
from hyptest.models.estimation import Estimation
from hyptest.models.model import Information
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints

# In order of preference for the headline.
NAMES = {
    "f": "F",
    "lr": "Likelihood ratio",
    "lm": "Lagrange multiplier",
    "kt": "Kuhn-Tucker",
    "wald": "Wald",
    "c_alpha": "C(alpha)",
}
SHORT_NAMES = NAMES | {"lr": "LR", "lm": "LM", "kt": "KT"}


@dataclass(frozen=True)
class Plan:
    """How to compute the statistics of one hypothesis, on the user's sample or on a drawn one."""

    imposed: Constraints
    essential: Constraints
    all_binding: Constraints | None
    rank: int
    information: Information | None = None
    held: tuple[int, ...] = ()
    point: Floats | None = None
    """The user's own estimate for C(alpha)."""

    @classmethod
    def of(
        cls,
        null: Null,
        information: Information | None = None,
        held: tuple[int, ...] = (),
        point: Floats | None = None,
    ) -> "Plan":
        binding = all_binding(null.written, null.geometry) if null.all_bind else None
        return cls(null.imposed, null.essential, binding, null.rank, information, held, point)

    @property
    def has_inequalities(self) -> bool:
        return not self.essential.is_equality.all()

    @property
    def score_key(self) -> str:
        return "kt" if self.has_inequalities else "lm"

    def keys(self, estimation: Estimation) -> list[str]:
        """The tests that are valid for this fit."""
        has_model = estimation.model is not None
        valid = {
            "f": estimation.df is not None and self.imposed.is_linear,
            "lr": has_model and estimation.sandwich is None,
            self.score_key: has_model and not (estimation.keeps_own_verdict and self.imposed.is_linear),
            "wald": True,
            "c_alpha": has_model and (bool(self.held) or self.point is not None),
        }
        return [key for key, is_valid in valid.items() if is_valid]

    def score_information(self, estimation: Estimation) -> Information:
        """A sandwich needs the true bread. Otherwise avoid the Hessian, which is not invariant."""
        assert estimation.model is not None
        return self.information or (
            estimation.model.bread if estimation.sandwich else estimation.model.informations[0]
        )
