"""The law of a t ratio."""

from dataclasses import dataclass

from hyptest._phrases import df_text
from hyptest.inference.distributions import Distribution
from hyptest.inference.distributions.tails import WIDENED, Tail, critical_value
from hyptest.numerics.distributions.tails import t_upper_quantile, t_upper_tail

# A ratio below this takes its tail, so that the p-value never rises with the ratio.
JUST_POSITIVE = 1e-3


@dataclass(frozen=True)
class StudentDistribution(Distribution):
    df: float | None
    """None for the normal law."""
    tail: Tail | None = None
    """Of the squared ratio when that is positive, where the null is not a half-space."""

    @property
    def name(self) -> str:
        name = "normal" if self.df is None else f"t({df_text(self.df)})"
        return name if self.tail is None else f"{name}, {WIDENED}"

    def sf(self, statistic: float) -> float:
        usual = float(t_upper_tail(statistic, self.df))
        return usual if self.tail is None else max(usual, self.tail.sf(_squared(statistic), self.df))

    def isf(self, alpha: float) -> float:
        usual = t_upper_quantile(alpha, self.df)
        return usual if self.tail is None else critical_value(self.sf, alpha, usual)

    def simulation_error(self, statistic: float) -> float:
        return 0.0 if self.tail is None else self.tail.simulation_error(_squared(statistic), self.df)


def _squared(ratio: float) -> float:
    return max(ratio, JUST_POSITIVE) ** 2
