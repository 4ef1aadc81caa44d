"""Covariances that are robust to heteroskedasticity and autocorrelation (HAC)."""

from dataclasses import dataclass
from typing import Self

from hyptest._phrases import counted
from hyptest.covariances.dependence import Periods
from hyptest.covariances.estimator import CovarianceName, Sandwich
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True)
class HAC(Sandwich):
    """The meat sum_t sum_u k(|t - u| / (L + 1)) s_t s_u', for a kernel k, L lags and the periods' scores s.

    With Bartlett's kernel it is that of Newey and West (1987). In a panel, s is the total over the units
    (Driscoll and Kraay 1998). There is no small-sample factor.
    """

    dependence: Periods

    @classmethod
    def over(cls, periods: Periods) -> Self:
        """Return the estimator for this dependence, named after its kernel and lags."""
        kind = "Driscoll-Kraay" if periods.is_panel else "HAC"
        kernel = f"{periods.kernel.name} kernel with {counted(periods.lags, 'lag')}"
        return cls(CovarianceName(f"{kind}, {kernel}", f"{kind} ({kernel})"), periods)

    def meat(self, scores: Floats, df_resid: float, basis: Floats | None = None) -> Floats:
        return self.dependence.meat(scores, basis)

    @property
    def can_be_indefinite(self) -> bool:
        return not self.dependence.kernel.is_positive_semidefinite(self.dependence.lags)
