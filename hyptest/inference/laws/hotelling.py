"""Laws for a distance whose whole covariance is estimated on few degrees of freedom (Perlman 1969)."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.inference.laws.chibar import ChiBarLaw, Mixture
from hyptest.inference.laws.tails import critical_value
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.chibar import ChiBarSquare

# With fewer, F's critical value is beyond any statistic and its quantiles overflow.
FEWEST_DF = 0.1


def denominator_df(eta: float, rank: int) -> float:
    """Hotelling's T-square on `rank` restrictions, times this over eta * rank, is an F with this df."""
    if (df := eta - rank + 1) < FEWEST_DF:
        raise CovarianceError(
            f"The CR2 covariance has {eta:.3g} effective degrees of freedom, too few to test {rank} "
            'restrictions jointly. Test fewer at once, or fit with cov="cluster" and test with bootstrap=.'
        )
    return df


@dataclass(frozen=True)
class _HotellingMixture:
    weights: Floats
    """By the number of restrictions that bind."""
    eta: float
    rank: int | None
    """Of all the restrictions, where it and not the number that bind sets the denominator."""

    def sf(self, distance: float) -> float:
        total = 0.0
        for degrees in map(int, np.flatnonzero(self.weights[1:]) + 1):
            df = self.eta - (self.rank or degrees) + 1
            tail = ChiBarSquare(np.eye(degrees + 1)[-1], df).sf(distance * df / self.eta)
            total += self.weights[degrees] * float(tail)
        return total

    def isf(self, alpha: float) -> float:
        return critical_value(self.sf, alpha, 0.0)


@dataclass(frozen=True, kw_only=True)
class HotellingLaw(ChiBarLaw):
    """The chi-bar-square's weights on Hotelling's T-squares. Its `df` is that when all restrictions bind."""

    eta: float
    rank: int

    @classmethod
    def of(cls, law: ChiBarLaw, eta: float, rank: int) -> ChiBarLaw:
        """With equalities alone it is an F law, of the statistic that the F test rescales."""
        plain = law.with_df(denominator_df(eta, rank))
        return cls(**_chibar_fields(plain), eta=eta, rank=rank) if law.inequalities else plain

    def with_df(self, df: float | None) -> ChiBarLaw:
        return replace(ChiBarLaw(**_chibar_fields(self)), df=df)

    def mixture(self, by_degrees: Floats) -> Mixture:
        return _HotellingMixture(by_degrees[: self.rank + 1], self.eta, self.rank if self.one_sided else None)

    @property
    def tail_scale(self) -> float:
        return denominator_df(self.eta, self.rank) / self.eta

    def bounds(self, alpha: float) -> tuple[float, float] | None:
        fewest = 1 if self.one_sided else self.equalities + 1
        halves = (np.pad([0.5, 0.5], (degrees - 1, 0)) for degrees in (fewest, self.rank))
        lower, upper = (float(self.mixture(weights).isf(alpha)) for weights in halves)
        return lower, max(upper, self.isf(alpha))

    @property
    def cones_name(self) -> str:
        family = f"Hotelling mixture ({self.eta:.4g} df)"
        return f"upper bound on the {family}" if self.is_bound else family


def _chibar_fields(law: ChiBarLaw) -> dict[str, Any]:
    return {each.name: getattr(law, each.name) for each in fields(ChiBarLaw)}
