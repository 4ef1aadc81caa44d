"""The refined conditional chi-square test of Cox and Shi (2023), which slack inequalities do not weaken.

The statistic is the least of (b - c)' V^-1 (b - c) over the points c of the null. It is compared with
chi2(r), where r is the rank of the restrictions that bind at the nearest point.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hyptest._phrases import df_text
from hyptest.errors import ConvergenceError
from hyptest.inference.citations import COX_SHI
from hyptest.inference.distributions import Distribution
from hyptest.inference.distributions.chibar import ChiBarDistribution, denominator_df
from hyptest.inference.distributions.of_null import DEPENDENT_ROWS
from hyptest.inference.distributions.tails import WIDENED, Tail, critical_value
from hyptest.inference.nearest import borders_of, normals_at, wald_projection
from hyptest.inference.null.null import Null
from hyptest.inference.single_test import Method, TestResult
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.chibar import ChiBarSquare
from hyptest.numerics.optimiser.feasibility import binding_rows
from hyptest.numerics.projection import DeficientCovariance

CONDITIONAL = Method("Cox-Shi", citation=COX_SHI)


def cox_shi(null: Null, distribution: ChiBarDistribution, alpha: float) -> TestResult | None:
    """Return Cox and Shi's test, or None without scalar inequalities or if the nearest point is not found.

    `distribution` is that of the reported test, whose degrees of freedom and widening this test shares.
    """
    if null.has_matrices or not null.has_inequalities:
        return None
    estimation, rows = null.estimation, null.imposed
    try:
        point, distance = wald_projection(estimation, rows, estimation.theta)
    except (ConvergenceError, DeficientCovariance):
        return None
    binds = binding_rows(rows, point, estimation.covariance.positive_root())
    normals = normals_at(estimation, rows, point)[binds]
    normals = normals[normals.any(axis=1)]
    rank = int(np.linalg.matrix_rank(normals, DEPENDENT_ROWS)) if len(normals) else 0
    df, scale = conditional_df(estimation, rows.jacobian(point)[binds], rank, distribution.df)
    refinement = 1.0
    if rank == 1 and not rows.is_equality.any():
        slack = borders_of(estimation, rows.select(np.flatnonzero(~binds).tolist()), point)
        refinement = 2 * float(special.ndtr(tau(normals[0], slack.normals, slack.margins)))
    # A tangent is a poor approximation to a border that curves within a few standard errors.
    tails = distribution.tails if binds[list(rows.curves)].any() else ()
    conditional = ConditionalDistribution(rank, df, refinement, tails, scale)
    invariant = estimation.model is None or estimation.model.is_linear
    return TestResult(CONDITIONAL, distance, conditional, alpha, invariant)


def conditional_df(
    estimation: Estimation, rows: Floats, rank: int, df: float | None
) -> tuple[float | None, float]:
    """Return the degrees of freedom and the distance's multiplier, given the gradients `rows` that bind."""
    if rank and estimation.has_effective_df and (eta := estimation.degrees_of_freedom(rows)):
        df = denominator_df(eta, rank)
        return df, df / eta
    return df, 1.0


def tau(binding: Floats, others: Floats, margins: Floats) -> float:
    """Return Cox and Shi's tau, which measures how slack the other inequalities are when just one binds.

    It is the least margin / (1 - correlation with the binding one), where a margin is an inequality's slack
    in standard errors. `binding` and `others` are unit normals.
    """
    gaps = 1 - others @ binding
    return float(np.min(margins[gaps > 0] / gaps[gaps > 0], initial=np.inf))


@dataclass(frozen=True)
class ConditionalDistribution(Distribution):
    """The Wald distance's distribution given which restrictions bind: P(chi2(rank) >= c) / refinement."""

    rank: int
    """The rank of the restrictions that bind."""
    df: float | None
    """The degrees of freedom of an estimated variance, if any. The distance is then rank F(rank, df)."""
    refinement: float = 1.0
    """What the p-value is divided by: from 1 for a two-sided test to 2 for a one-sided one."""
    tails: tuple[Tail, ...] = ()
    """Distributions of the distance to a curved null itself. The largest p-value is used."""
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
        """Return the chi-square or F distribution before any refinement."""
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
