"""The chi-bar-square distribution of tests of inequalities, with its F and Hotelling forms.

With no inequalities it is the usual chi-square or F distribution.
"""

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
    """One mixture of distributions with fixed weights."""

    def sf(self, distance: float, /) -> Any:
        """Return the probability of a squared distance at least this large."""

    def isf(self, alpha: float, /) -> Any:
        """Return the squared distance that is reached with probability alpha."""


@dataclass(frozen=True)
class ChiBarDistribution(Distribution):
    """The chi-bar-square distribution, a mixture of chi-squares (Wolak 1989, corollaries 2 and 3).

    With e equalities and q independent inequalities, of which j are slack with probability w[j],

        P(T >= c) = sum_j w[j] P(chi2(e + q - j) >= c).

    The one-sided test has chi2(j) in each term. With several sets of weights, the largest p-value is used.
    """

    cones: tuple[Weights, ...]
    """The weights w, for each set of inequalities that can bind together and each point of linearisation."""
    equalities: int = 0
    one_sided: bool = False
    df: float | None = None
    """The degrees of freedom of an estimated variance. With them, each chi2(j) becomes j F(j, df)."""
    is_bound: bool = False
    """Whether the weights are Wolak's upper bound (20), used where too many sets of inequalities can bind."""
    tails: tuple[Tail, ...] = ()
    """Distributions of the distance to a narrow or curved null itself. The largest p-value is used."""
    has_bounds: bool = True
    """Whether Wolak's bounds on the critical value hold. They may not if the matrices cannot all be zero."""

    @classmethod
    def chi_square(cls, degrees: int, df: float | None = None) -> "ChiBarDistribution":
        """Return chi2(degrees), or F(degrees, df) if `df` is given."""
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
        """Return the number of independent inequalities."""
        return len(self.cones[0].values) - 1

    @property
    def draws(self) -> int:
        """Return the number of draws behind simulated weights, or 0 if all are exact."""
        return max(cone.draws or 0 for cone in self.cones)

    def with_df(self, df: float | None) -> "ChiBarDistribution":
        """Return the mixture of F distributions with these weights and `df`, or of chi-squares for None."""
        return self if df == self.df else replace(self, df=df)

    def _by_degrees(self, weights: Floats) -> Floats:
        """Reindex weights from the number of slack inequalities to the chi-square's degrees of freedom."""
        return weights if self.one_sided else np.concatenate([np.zeros(self.equalities), weights[::-1]])

    def mixture(self, by_degrees: Floats) -> Mixture:
        """Return the mixture with these weights on 0, 1, 2, ... degrees of freedom."""
        return ChiBarSquare(by_degrees, self.df)

    @cached_property
    def mixtures(self) -> list[Mixture]:
        """Return the mixture for each set of weights in `cones`."""
        return [self.mixture(self._by_degrees(cone.values)) for cone in self.cones]

    @property
    def tail_scale(self) -> float:
        """Return the factor that a distance is multiplied by before it is passed to the `tails`."""
        return 1.0

    @property
    def _scale(self) -> int:
        """Return the distance divided by the statistic: q for the usual F of q equalities, else 1."""
        return self.equalities if self.df is not None and not self.inequalities else 1

    def sf(self, statistic: float) -> float:
        if not statistic >= 0:
            return np.nan
        if statistic == 0:
            return 1.0
        return self._largest_tail(statistic * self._scale)

    def _largest_tail(self, distance: float) -> float:
        """Return the largest p-value of a distance over all the mixtures and tails."""
        of_cones = (float(mixture.sf(distance)) for mixture in self.mixtures)
        return max([*of_cones, *(tail.sf(distance * self.tail_scale, self.df) for tail in self.tails)])

    @cached_property
    def is_widened(self) -> bool:
        """Return whether the `tails` matter: without them the test would reject noticeably too often."""
        return is_material(self.tails, replace(self.with_df(None), tails=()).isf)

    def isf(self, alpha: float) -> float:
        if alpha not in self._critical_values:
            self._critical_values[alpha] = self._largest_quantile(alpha) / self._scale
        return self._critical_values[alpha]

    @cached_property
    def _critical_values(self) -> dict[float, float]:
        """Return the cache of critical values, by level."""
        return {}

    def _largest_quantile(self, alpha: float) -> float:
        """Return the largest critical distance over all the mixtures and tails.

        A p-value costs far less than a quantile, so only a mixture that beats the best so far is solved for.
        """
        largest = float(self.mixtures[0].isf(alpha))
        for mixture in self.mixtures[1:]:
            if mixture.sf(largest) > alpha:
                largest = float(mixture.isf(alpha))
        return critical_value(self._largest_tail, alpha, largest) if self.tails else largest

    def least_favourable(self, statistic: float) -> Weights:
        """Return the set of weights that gives this statistic the largest p-value."""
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
        """Return bounds on the critical value for any covariance (Wolak 1989, 19 and 20), or None.

        A narrow or curved null may raise the upper one.
        """
        if not (self.inequalities and self.has_bounds):
            return None
        lower, upper = _bounds(self.inequalities, 0 if self.one_sided else self.equalities, self.df, alpha)
        return lower, max(upper, self.isf(alpha)) if self.tails else upper

    @property
    def name(self) -> str:
        return f"{self.cones_name}, {WIDENED}" if self.is_widened else self.cones_name

    @property
    def degrees(self) -> tuple[float, ...]:
        return () if self.inequalities else tuple(filter(None, (self.equalities, self.df)))

    @property
    def cones_name(self) -> str:
        """Return the name of the distribution before any widening."""
        if not self.inequalities:
            degrees = self.equalities
            return f"chi-square({degrees})" if self.df is None else f"F({degrees}, {df_text(self.df)})"
        family = "chi-bar-square" if self.df is None else f"mixture of F distributions, {df_text(self.df)} df"
        return f"upper bound on the {family}" if self.is_bound else family


@lru_cache(maxsize=256)
def _bounds(inequalities: int, equalities: int, df: float | None, alpha: float) -> tuple[float, float]:
    """Return Kodde and Palm's lower and upper bounds on the critical value."""
    lower, upper = bounding_distributions(inequalities, equalities, df)
    return float(lower.isf(alpha)), float(upper.isf(alpha))


# With fewer degrees of freedom, F's critical value is beyond any statistic and its quantiles overflow.
FEWEST_DF = 0.1


def denominator_df(eta: float, rank: int) -> float:
    """Return eta - rank + 1, the denominator degrees of freedom of the F form of Hotelling's T-square.

    Raise an error if there are too few to test so many restrictions.
    """
    if (df := eta - rank + 1) < FEWEST_DF:
        raise CovarianceError(
            f"The CR2 covariance has {eta:.3g} effective degrees of freedom, too few to test {rank} "
            'restrictions jointly. Test fewer at once, or fit with cov="cluster" and test with bootstrap=.'
        )
    return df


@dataclass(frozen=True)
class _HotellingMixture:
    """One mixture of Hotelling's T-square distributions with eta degrees of freedom."""

    weights: Floats
    """The weights on 0, 1, 2, ... restrictions."""
    eta: float
    rank: int | None
    """For the one-sided test, the rank of all the restrictions, which then sets every term's denominator."""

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
    """The chi-bar-square weights on Hotelling's T-squares, for a covariance with eta degrees of freedom.

    Each chi2(j) becomes (eta / d) j F(j, d), with d = eta - j + 1 (Perlman 1969). For the one-sided test d =
    eta - rank + 1 in every term, which is also the value of `df`.
    """

    eta: float
    rank: int

    @classmethod
    def of(cls, distribution: ChiBarDistribution, eta: float, rank: int) -> ChiBarDistribution:
        """Return a distribution's Hotelling form: with equalities alone, an F for the rescaled statistic."""
        plain = distribution.with_df(denominator_df(eta, rank))
        return cls(**_chibar_fields(plain), eta=eta, rank=rank) if distribution.inequalities else plain

    @property
    def is_hotelling(self) -> bool:
        return True

    def with_df(self, df: float | None) -> ChiBarDistribution:
        """Return the ordinary mixture of F or chi-square distributions with the same weights."""
        return replace(ChiBarDistribution(**_chibar_fields(self)), df=df)

    def mixture(self, by_degrees: Floats) -> Mixture:
        return _HotellingMixture(by_degrees[: self.rank + 1], self.eta, self.rank if self.one_sided else None)

    @property
    def tail_scale(self) -> float:
        return denominator_df(self.eta, self.rank) / self.eta

    def bounds(self, alpha: float) -> tuple[float, float] | None:
        """Return bounds on the critical value, from 50:50 mixtures on the fewest and most restrictions."""
        if not self.has_bounds:
            return None
        fewest = 1 if self.one_sided else self.equalities + 1
        halves = (np.pad([0.5, 0.5], (degrees - 1, 0)) for degrees in (fewest, self.rank))
        lower, upper = (float(self.mixture(weights).isf(alpha)) for weights in halves)
        return lower, max(upper, self.isf(alpha))

    @property
    def cones_name(self) -> str:
        family = f"mixture of T-square distributions, {self.eta:.4g} df"
        return f"upper bound on the {family}" if self.is_bound else family


def _chibar_fields(distribution: ChiBarDistribution) -> dict[str, Any]:
    """Return the fields that a distribution has as a `ChiBarDistribution`, by name."""
    return {each.name: getattr(distribution, each.name) for each in fields(ChiBarDistribution)}
