"""The F form of a classical likelihood ratio, which allows for the degrees of freedom that the fit uses.

It is Rao's F, which is exact for least squares and for one restriction on each of several equations with the
same regressors. In other models it is an approximation that needs no bootstrap.
"""

from dataclasses import dataclass

import numpy as np

from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats


@dataclass(frozen=True)
class FForm:
    """The rule that turns a chi-square statistic into q times an F statistic with `df` degrees of freedom."""

    fit: Estimation
    df: float
    root: float = 1.0
    """The root that is taken of the ratio of determinants, which is 1 for one equation."""

    @classmethod
    def of(cls, fit: Estimation, rows: Floats, rank: int) -> "FForm | None":
        """Return the form for `rank` restrictions with these gradients, or None if the model has none."""
        model, df = fit.model, fit.df_resid
        assert model is not None and df is not None
        has_variance = model.is_least_squares or model.allows_any_errors or model.ends_with_variance
        if not (has_variance or model.mean_fixes_distribution):
            return None
        if (system := model.system) is None or len(sizes := np.bincount(system.owner)) == 1:
            return cls(fit, df)
        # With the same regressors throughout, the equations that are not tested play no part.
        count, df = len(sizes), df / len(sizes) + sizes.mean() - sizes.max()
        first, *others = np.split(system.regressors, np.cumsum(sizes)[:-1], axis=1)
        if not fit.maintained and all(np.array_equal(first, other) for other in others):
            count = min(len(set(system.owner[rows.any(axis=0)])), rank)
        each = max(rank / count, 1)
        root = np.sqrt((rank**2 - 4) / (count**2 + each**2 - 5)) if min(count, each) > 1 and rank > 3 else 1.0
        return cls(fit, float(root * (df - (count - each + 1) / 2) - count * each / 2 + 1), float(root))

    def of_wald(self, statistic: float) -> float:
        """Return q F for a Wald statistic, whose error variance may already allow for the coefficients."""
        fit = self.fit
        divisor = fit.df_resid if fit.unbiased_variance else fit.nobs
        assert divisor is not None
        return statistic * self.df / self.root / (fit.instrumented.divisor if fit.instrumented else divisor)

    def of_ratio(self, statistic: float) -> float:
        """Return q F for a likelihood ratio. With instruments that is a Wald statistic."""
        if self.fit.instrumented:
            return self.of_wald(statistic)
        assert self.fit.nobs is not None
        return self.df * float(np.expm1(statistic / self.root / self.fit.nobs))
