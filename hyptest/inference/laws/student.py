"""The law of a t ratio."""

from dataclasses import dataclass

from hyptest.inference.laws.law import Law
from hyptest.numerics.distributions.student import upper_quantile, upper_tail


@dataclass(frozen=True)
class StudentLaw(Law):
    df: float | None
    """None for the normal law."""

    @property
    def name(self) -> str:
        return "normal" if self.df is None else f"t({self.df:.10g})"

    def sf(self, statistic: float) -> float:
        return float(upper_tail(statistic, self.df))

    def isf(self, alpha: float) -> float:
        return upper_quantile(alpha, self.df)
