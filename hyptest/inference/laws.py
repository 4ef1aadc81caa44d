"""The null distribution of each statistic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from hyptest.inference.nulls.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.distributions.chibar import ChiBarSquare, bounding_laws
from hyptest.numerics.optimiser.singularity import clean_tangent
from hyptest.numerics.projection import shortest_step, standardise
from hyptest.numerics.weights import LARGEST_BLOCK, Weights, cone_weights

# The work of one set of binding inequalities is about 2^rank. This much takes some seconds.
MOST_WORK = 2**19


@dataclass(frozen=True)
class Law:
    """The least favourable of some chi-bar-square laws (Wolak 1989, corollaries 2 and 3)."""

    cones: tuple[Weights, ...]
    """The weights for each set of inequalities that can bind together."""
    equalities: int = 0
    one_sided: bool = False
    df: float | None = None
    """With this, chi-squares become F's."""
    is_bound: bool = False
    """The only cone is Wolak's upper bound (20), which stands in for too many sets."""

    @classmethod
    def chi_square(cls, degrees: int, df: float | None = None) -> "Law":
        return cls((Weights(np.ones(1)),), degrees, df=df)

    @property
    def inequalities(self) -> int:
        return len(self.cones[0].values) - 1

    @property
    def draws(self) -> int:
        """Behind simulated weights; 0 if they are all exact."""
        return max(cone.draws or 0 for cone in self.cones)

    def with_df(self, df: float | None) -> "Law":
        return self if df == self.df else replace(self, df=df)

    def _by_degrees(self, weights: Floats) -> Floats:
        return weights if self.one_sided else np.concatenate([np.zeros(self.equalities), weights[::-1]])

    @cached_property
    def mixtures(self) -> list[ChiBarSquare]:
        return [ChiBarSquare(self._by_degrees(cone.values), self.df) for cone in self.cones]

    @property
    def _scale(self) -> int:
        """The usual F statistic is the distance over the number of equalities."""
        return self.equalities if self.df is not None and not self.inequalities else 1

    def sf(self, statistic: float) -> float:
        if not statistic >= 0:
            return np.nan
        if statistic == 0:
            return 1.0
        return max(float(mixture.sf(statistic * self._scale)) for mixture in self.mixtures)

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
        return largest

    def least_favourable(self, statistic: float) -> Weights:
        if len(self.cones) == 1:
            return self.cones[0]
        return self.cones[int(np.argmax([mixture.sf(statistic) for mixture in self.mixtures]))]

    def simulation_error(self, statistic: float) -> float:
        """The standard error of the p-value that comes from simulated weights."""
        if not statistic > 0 or (cone := self.least_favourable(statistic)).draws is None:
            return 0.0
        faces = np.eye(len(cone.values))
        return cone.error_of(
            np.array([ChiBarSquare(self._by_degrees(face), self.df).sf(statistic) for face in faces])
        )

    def bounds(self, alpha: float) -> tuple[float, float] | None:
        """On the critical value, whatever the covariance (Wolak 19 and 20)."""
        if not self.inequalities:
            return None
        return _bounds(self.inequalities, 0 if self.one_sided else self.equalities, self.df, alpha)

    @property
    def name(self) -> str:
        if not self.inequalities:
            degrees = self.equalities
            return f"chi-square({degrees})" if self.df is None else f"F({degrees}, {self.df:.10g})"
        family = "chi-bar-square" if self.df is None else f"mixture of F(j, {self.df:.10g})"
        return f"upper bound on the {family}" if self.is_bound else family


@lru_cache(maxsize=256)
def _bounds(inequalities: int, equalities: int, df: float | None, alpha: float) -> tuple[float, float]:
    lower, upper = bounding_laws(inequalities, equalities, df)
    return float(lower.isf(alpha)), float(upper.isf(alpha))


def null_law(null: Null, covariance: Covariance, method: str, seed: int) -> Law:
    geometry, equalities = null.geometry, len(null.geometry.equalities)
    if not null.has_inequalities:
        return Law.chi_square(equalities)
    sets = geometry.binding_sets
    if sets is None or (method == "auto" and len(sets) * _work(geometry.rank) > MOST_WORK):
        upper_bound = np.zeros(geometry.rank + 1)
        upper_bound[:2] = 0.5
        return Law((Weights(upper_bound),), equalities, is_bound=True)
    rows = _given_equalities(null, standardise(local_rows(null), covariance, null.rank).rows)
    cones = [_cone(rows[_positions(null, binding)], geometry.rank, method, seed) for binding in sets]
    return Law(tuple(cones), equalities)


def _cone(rows: Floats, rank: int, method: str, seed: int) -> Weights:
    """Nonlinear inequalities may bind in sets below their rank; the others are then always slack."""
    slack = max(rank - len(rows), 0)
    cone = cone_weights(rows, rank=rank - slack, method=method, seed=seed)
    covariance = None if cone.covariance is None else np.pad(cone.covariance, (slack, 0))
    return replace(cone, values=np.pad(cone.values, (slack, 0)), covariance=covariance)


def _work(rank: int) -> int:
    """Past the exact limit, a simulation costs about as much as the largest exact block."""
    return 1 << min(rank, LARGEST_BLOCK["auto"])


def _positions(null: Null, rows: Sequence[int]) -> list[int]:
    return [null.kept.index(row) for row in rows]


def _given_equalities(null: Null, rows: Floats) -> Floats:
    """The standardised rows in the directions that the equalities leave free."""
    equalities = rows[: len(null.geometry.equalities)]
    return rows @ linalg.null_space(unit_rows(equalities)[0], 0.0) if len(equalities) else rows


def narrowest_range(null: Null) -> float:
    """In standard errors, the least slack of a linear inequality at a corner where others bind."""
    sets, estimation = null.geometry.binding_sets, null.estimation
    if sets is None or len(sets) < 2 or not null.written.is_linear:
        return np.inf
    rows = standardise(local_rows(null), estimation.covariance, null.rank).rows
    std_errors = unit_rows(_given_equalities(null, rows))[1]
    values, widths = null.essential.values(estimation.theta), []
    for binding in sets:
        binds = np.isin(null.kept, [*null.geometry.equalities, *binding])
        corner = shortest_step(rows[binds], -values[binds], binds[binds]).step
        widths.append(((values + rows @ corner) / std_errors)[~binds].min())
    return float(min(widths))


def local_rows(null: Null) -> Floats:
    """The kept rows' Jacobian where all bind, which is the same for every way of writing them."""
    if null.written.is_linear:
        return null.essential.linear.rows
    estimation = null.estimation
    root = estimation.metric
    for point in (null.least_favourable, null.restricted.point):
        rows = clean_tangent(null.essential, point, root, estimation.theta).rows
        if np.linalg.matrix_rank(unit_rows(rows @ estimation.covariance.root)[0], 1e-9) == null.rank:
            break
    return rows
