"""The law of the Wald distance given which restrictions bind (Cox and Shi 2023)."""

from dataclasses import dataclass

import numpy as np

from hyptest._phrases import df_text
from hyptest.inference.laws.law import Law
from hyptest.inference.laws.tails import WIDENED, Tail, critical_value
from hyptest.numerics.distributions.chibar import ChiBarSquare


@dataclass(frozen=True)
class ConditionalLaw(Law):
    rank: int
    df: float | None
    """With this, the distance is `rank` times an F."""
    refinement: float = 1.0
    """What the p-value is divided by: from 1 for a two-sided test to 2 for a one-sided one."""
    tails: tuple[Tail, ...] = ()
    """Laws on the null's own set, where that is curved. The least favourable law is used."""
    scale: float = 1.0
    """What the distance is multiplied by first, where it is Hotelling's T-square."""

    @property
    def name(self) -> str:
        name = f"chi-square({self.rank})"
        if self.df is not None and self.rank:
            name = f"{f'{self.rank} times ' if self.rank > 1 else ''}F({self.rank}, {df_text(self.df)})"
            name = name if self.scale == 1 else f"T-square({self.rank}, {df_text(self.df / self.scale)})"
        name += ", refined" if self.refinement > 1 else ""
        return f"{name}, {WIDENED}" if self.tails else name

    @property
    def _usual(self) -> ChiBarSquare:
        return ChiBarSquare(np.eye(self.rank + 1)[-1], self.df)

    def sf(self, statistic: float) -> float:
        if statistic == 0:
            return 1.0
        statistic *= self.scale
        usual = float(self._usual.sf(statistic)) / self.refinement if self.rank else 1.0
        return max([usual, *(tail.sf(statistic, self.df) for tail in self.tails)])

    def isf(self, alpha: float) -> float:
        if not self.rank:
            return 0.0
        usual = float(self._usual.isf(alpha * self.refinement)) / self.scale
        return critical_value(self.sf, alpha, usual) if self.tails else usual

    def simulation_error(self, statistic: float) -> float:
        for tail in self.tails:
            if statistic > 0 and tail.sf(statistic * self.scale, self.df) == self.sf(statistic):
                return tail.simulation_error(statistic * self.scale, self.df)
        return 0.0
