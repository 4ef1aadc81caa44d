"""The null distribution of each statistic."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from hyptest.inference.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.chibar import ChiBarSquare, bounding_laws
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.projection import standardise
from hyptest.numerics.singularity import clean_tangent
from hyptest.numerics.weights import Weights, cone_weights


@dataclass(frozen=True)
class Law:
    """The least favourable of some chi-bar-square laws (Wolak 1989, corollaries 2 and 3)."""

    cones: tuple[Weights, ...]
    """The weights for each set of inequalities that can bind together."""
    equalities: int = 0
    one_sided: bool = False
    df: float | None = None
    """With this, chi-squares become F's."""

    @classmethod
    def chi_square(cls, degrees: int, df: float | None = None) -> "Law":
        return cls((Weights(np.ones(1)),), degrees, df=df)

    @property
    def inequalities(self) -> int:
        return len(self.cones[0].values) - 1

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
        return (
            1.0
            if statistic == 0
            else max(float(mixture.sf(statistic * self._scale)) for mixture in self.mixtures)
        )

    def isf(self, alpha: float) -> float:
        return max(float(mixture.isf(alpha)) for mixture in self.mixtures) / self._scale

    def least_favourable(self, statistic: float) -> Weights:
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
        lower, upper = bounding_laws(self.inequalities, 0 if self.one_sided else self.equalities, self.df)
        return float(lower.isf(alpha)), float(upper.isf(alpha))

    @property
    def name(self) -> str:
        if self.inequalities:
            return "chi-bar-square" if self.df is None else f"F mixture (d = {self.df:g})"
        return f"chi-square({self.equalities})" if self.df is None else f"F({self.equalities}, {self.df:g})"


def null_law(null: Null, covariance: Covariance, method: str, seed: int) -> Law:
    geometry, equalities = null.geometry, len(null.geometry.equalities)
    if not null.has_inequalities:
        return Law.chi_square(equalities)
    if geometry.binding_sets is None:
        upper_bound = np.zeros(geometry.rank + 1)
        upper_bound[:2] = 0.5
        return Law((Weights(upper_bound),), equalities)
    rows = standardise(local_rows(null), covariance, null.rank).rows
    # The inequalities' covariance given the equalities.
    free = rows @ linalg.null_space(unit_rows(rows[:equalities])[0], 0.0) if equalities else rows
    cones = [
        cone_weights(
            free[[null.kept.index(row) for row in rows_bound]], rank=geometry.rank, method=method, seed=seed
        )
        for rows_bound in geometry.binding_sets
    ]
    return Law(tuple(cones), equalities)


def local_rows(null: Null) -> Floats:
    """The kept rows' Jacobian where all bind, which is the same for every way of writing them."""
    if null.written.is_linear:
        return null.essential.linear.rows
    estimation = null.estimation
    root = estimation.criterion.metric(estimation.theta)
    for point in (null.least_favourable, null.restricted.point):
        rows = clean_tangent(null.essential, point, root, estimation.theta).rows
        if np.linalg.matrix_rank(unit_rows(rows @ estimation.covariance.root)[0], 1e-9) == null.rank:
            break
    return rows


def law_notes(null: Null, law: Law) -> list[str]:
    geometry, notes = null.geometry, []
    if geometry.binding_sets is None:
        notes.append(
            "The inequalities can bind in too many combinations to list (the limit is 256), so the p-values "
            "use the upper bound on the null distribution, and are conservative."
        )
    elif len(geometry.binding_sets) > 1:
        notes.append(
            f"Each p-value is the largest over the {len(geometry.binding_sets)} sets of inequalities that can bind together."
        )
    return notes
