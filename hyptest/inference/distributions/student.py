"""The null distribution of a one-sided t ratio."""

from dataclasses import dataclass

from hyptest._phrases import df_text
from hyptest.inference.distributions import Distribution
from hyptest.inference.distributions.tails import WIDENED, Tail, critical_value
from hyptest.numerics.distributions.tails import t_upper_quantile, t_upper_tail

# A smaller ratio is treated as this one, so that the p-value never rises with the ratio.
JUST_POSITIVE = 1e-3


@dataclass(frozen=True)
class StudentDistribution(Distribution):
    """Student's t distribution, whose p-value is P(t(df) >= statistic), or that of `tail` if it is larger."""

    df: float | None
    """The degrees of freedom, or None for the standard normal distribution."""
    tail: Tail | None = None
    """For a null that is not a half-space, the distribution of the square of a positive ratio."""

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
    """Return the square of a ratio, with a negative ratio counted as just above zero."""
    return max(ratio, JUST_POSITIVE) ** 2
