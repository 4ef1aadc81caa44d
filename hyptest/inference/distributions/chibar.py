"""The chi-bar-square law, of which chi-square and F are the cases with no inequality."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from hyptest._phrases import df_text
from hyptest.errors import CovarianceError
from hyptest.inference.distributions import Distribution
from hyptest.inference.distributions.tails import WIDENED, Tail, critical_value, is_material
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.chibar import ChiBarSquare, bounding_distributions
from hyptest.numerics.weights import Weights


class Mixture(Protocol):
    def sf(self, distance: float, /) -> Any: ...

    def isf(self, alpha: float, /) -> Any: ...


@dataclass(frozen=True)
class ChiBarDistribution(Distribution):
    """The least favourable of some chi-bar-square laws (Wolak 1989, corollaries 2 and 3)."""

    cones: tuple[Weights, ...]
    """The weights for each set of inequalities that can bind together, at each point where they are taken."""
    equalities: int = 0
    one_sided: bool = False
    df: float | None = None
    """With this, chi-squares become F's."""
    is_bound: bool = False
    """The only cone is Wolak's upper bound (20), which stands in for too many sets."""
    tails: tuple[Tail, ...] = ()
    """Laws on the null's own set, where that is narrow or curved. The least favourable law is used."""
    has_bounds: bool = True
    """False for the cone of a set with no apex, which may be too thin for Wolak's bounds."""

    @classmethod
    def chi_square(cls, degrees: int, df: float | None = None) -> "ChiBarDistribution":
        return cls((Weights(np.ones(1)),), degrees, df=df)

    @property
    def has_kodde_palm_bounds(self) -> bool:
        return not self.tails

    @property
    def is_hotelling(self) -> bool:
        """Return whether the mixture is one of Hotelling's T-square distributions."""
        return False

    @property
    def inequalities(self) -> int:
        return len(self.cones[0].values) - 1

    @property
    def draws(self) -> int:
        """Behind simulated weights; 0 if they are all exact."""
        return max(cone.draws or 0 for cone in self.cones)

    def with_df(self, df: float | None) -> "ChiBarDistribution":
        return self if df == self.df else replace(self, df=df)

    def _by_degrees(self, weights: Floats) -> Floats:
        return weights if self.one_sided else np.concatenate([np.zeros(self.equalities), weights[::-1]])

    def mixture(self, by_degrees: Floats) -> Mixture:
        return ChiBarSquare(by_degrees, self.df)

    @cached_property
    def mixtures(self) -> list[Mixture]:
        return [self.mixture(self._by_degrees(cone.values)) for cone in self.cones]

    @property
    def tail_scale(self) -> float:
        """What turns a distance into one on the F laws with `df`, which the `tails` take."""
        return 1.0

    @property
    def _scale(self) -> int:
        """The usual F statistic is the distance over the number of equalities."""
        return self.equalities if self.df is not None and not self.inequalities else 1

    def sf(self, statistic: float) -> float:
        if not statistic >= 0:
            return np.nan
        if statistic == 0:
            return 1.0
        return self._largest_tail(statistic * self._scale)

    def _largest_tail(self, distance: float) -> float:
        of_cones = (float(mixture.sf(distance)) for mixture in self.mixtures)
        return max([*of_cones, *(tail.sf(distance * self.tail_scale, self.df) for tail in self.tails)])

    @cached_property
    def is_widened(self) -> bool:
        """Whether the cones alone would give a test that rejects noticeably too often."""
        return is_material(self.tails, replace(self.with_df(None), tails=()).isf)

    def isf(self, alpha: float) -> float:
        if alpha not in self._critical_values:
            self._critical_values[alpha] = self._largest_quantile(alpha) / self._scale
        return self._critical_values[alpha]

    @cached_property
    def _critical_values(self) -> dict[float, float]:
        return {}

    def _largest_quantile(self, alpha: float) -> float:
        """A tail costs far less than a quantile, so solve only for a mixture that beats the best so far."""
        largest = float(self.mixtures[0].isf(alpha))
        for mixture in self.mixtures[1:]:
            if mixture.sf(largest) > alpha:
                largest = float(mixture.isf(alpha))
        return critical_value(self._largest_tail, alpha, largest) if self.tails else largest

    def least_favourable(self, statistic: float) -> Weights:
        if len(self.cones) == 1:
            return self.cones[0]
        return self.cones[int(np.argmax([mixture.sf(statistic) for mixture in self.mixtures]))]

    def simulation_error(self, statistic: float) -> float:
        if not statistic > 0:
            return 0.0
        for tail in self.tails:
            if tail.sf(statistic * self.tail_scale, self.df) == self.sf(statistic):
                return tail.simulation_error(statistic * self.tail_scale, self.df)
        if (cone := self.least_favourable(statistic)).draws is None:
            return 0.0
        faces = np.eye(len(cone.values))
        return cone.error_of(np.array([self.mixture(self._by_degrees(face)).sf(statistic) for face in faces]))

    def bounds(self, alpha: float) -> tuple[float, float] | None:
        """On the critical value, for any covariance (Wolak 19, 20). A narrow set may raise the upper one."""
        if not (self.inequalities and self.has_bounds):
            return None
        lower, upper = _bounds(self.inequalities, 0 if self.one_sided else self.equalities, self.df, alpha)
        return lower, max(upper, self.isf(alpha)) if self.tails else upper

    @property
    def name(self) -> str:
        return f"{self.cones_name}, {WIDENED}" if self.is_widened else self.cones_name

    @property
    def cones_name(self) -> str:
        if not self.inequalities:
            degrees = self.equalities
            return f"chi-square({degrees})" if self.df is None else f"F({degrees}, {df_text(self.df)})"
        family = "chi-bar-square" if self.df is None else f"mixture of F(j, {df_text(self.df)})"
        return f"upper bound on the {family}" if self.is_bound else family


@lru_cache(maxsize=256)
def _bounds(inequalities: int, equalities: int, df: float | None, alpha: float) -> tuple[float, float]:
    lower, upper = bounding_distributions(inequalities, equalities, df)
    return float(lower.isf(alpha)), float(upper.isf(alpha))


# MERGED: Laws for a distance whose whole covariance is estimated on few degrees of freedom (Perlman 1969).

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
class HotellingDistribution(ChiBarDistribution):
    """The chi-bar-square's weights on Hotelling's T-squares. Its `df` is that when all restrictions bind."""

    eta: float
    rank: int

    @classmethod
    def of(cls, distribution: ChiBarDistribution, eta: float, rank: int) -> ChiBarDistribution:
        """With equalities alone it is an F law, of the statistic that the F test rescales."""
        plain = distribution.with_df(denominator_df(eta, rank))
        return cls(**_chibar_fields(plain), eta=eta, rank=rank) if distribution.inequalities else plain

    @property
    def is_hotelling(self) -> bool:
        return True

    def with_df(self, df: float | None) -> ChiBarDistribution:
        return replace(ChiBarDistribution(**_chibar_fields(self)), df=df)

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


def _chibar_fields(distribution: ChiBarDistribution) -> dict[str, Any]:
    return {each.name: getattr(distribution, each.name) for each in fields(ChiBarDistribution)}
