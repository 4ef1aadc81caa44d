"""The heteroskedasticity-robust covariances HC0 to HC3 (MacKinnon and White 1985)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest._phrases import counted
from hyptest.covariances.dependence import INDEPENDENT
from hyptest.covariances.estimator import CovarianceName, Sandwich, ScoredModel, score_basis
from hyptest.data.absorption import Absorber
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.numerics import score_sums
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance

# Closer to 1 than this, one minus the leverage is rounding error.
FULL_LEVERAGE = 1 - 1e-10


@dataclass(frozen=True)
class Heteroskedastic(Sandwich):
    """The meat sum_i s_i s_i' / (1 - h_i)^p, for observation i's score s_i and leverage h_i."""

    leverage_power: int = 0
    """The power p: 0 in HC0 and HC1, 1 in HC2, and 2 in HC3."""
    corrects_df: bool = False
    """Whether the meat is multiplied by n / (n - k), as in HC1."""
    absorbed_leverage: Floats | float = 0.0
    """The part of each observation's leverage that is due to absorbed fixed effects."""

    @property
    def can_be_indefinite(self) -> bool:
        return False

    @property
    def leverage_corrections(self) -> int:
        """The power p of 1 / (1 - h) in the meat: 1 in HC2, 2 in HC3, and otherwise 0."""
        return self.leverage_power

    @property
    def unadjusted(self) -> Sandwich:
        """HC1 in place of HC2 or HC3. HC0 and HC1 stay as they are, since they do not use the leverage."""
        return HETEROSKEDASTIC["HC1"] if self.leverage_power else self

    def absorbing(self, absorber: Absorber) -> Self:
        """Return the estimator that counts these fixed effects in any leverage that it uses."""
        return replace(self, absorbed_leverage=absorber.leverage()) if self.leverage_power else self

    def meat(
        self, scores: Floats, df_resid: float, basis: Floats | None = None, scale: Floats | None = None
    ) -> Floats:
        """Return the sum of s s' over the rows s of `scores @ basis`, times any factor n / (n - k).

        `basis` puts the scores in other coordinates. `scale` multiplies each row, to allow for its leverage.
        """
        return score_sums.by_row(scores, basis, scale) * self._factor(scores.shape[-2], df_resid)

    def around(self, bread: Covariance, model: ScoredModel, theta: Floats, df_resid: float) -> Covariance:
        """Return the sandwich at theta. For HC2 and HC3, each score is first scaled for its leverage."""
        scale = self._score_scale(_leverage(model, theta, bread)) if self.leverage_power else None
        return Covariance(bread.root, self.meat(model.scores(theta), df_resid, score_basis(bread), scale))

    def batch_meat(self, residuals: Floats, columns: Floats, basis: Floats, df_resid: float) -> Floats:
        """Return a meat for each row of `residuals`: the sum of x x' e^2 / (1 - h)^p, for x in `columns`."""
        weights: Floats | float = self._factor(len(columns), df_resid)
        if self.leverage_power:
            weights *= self._score_scale(np.einsum("ij,ij->i", basis, basis)) ** 2
        squares = np.square(residuals)
        return np.stack([squares @ (columns.T * (weights * column)).T for column in columns.T], axis=1)

    def _factor(self, nobs: int, df_resid: float) -> float:
        """Return the small-sample factor: n / (n - k) for HC1, and otherwise 1."""
        return nobs / df_resid if self.corrects_df else 1.0

    def _score_scale(self, leverage: Floats) -> Floats:
        """Return each score's multiplier (1 - h)^(-p/2), where h is `leverage` plus the fixed effects'."""
        leverage = leverage + self.absorbed_leverage
        if alone := int(np.sum(leverage > FULL_LEVERAGE)):
            raise CovarianceError(
                f"HC2 and HC3 are undefined: the leverage is 1 in {counted(alone, 'row')}, as when a row is "
                'alone in its category. Drop those rows, merge the categories, or use cov="HC1".'
            )
        return (1 - leverage) ** (-self.leverage_power / 2)


def _name(kind: str) -> CovarianceName:
    """Return the name under which output shows a kind such as "HC1"."""
    return CovarianceName(f"heteroskedasticity-robust ({kind})")


HETEROSKEDASTIC = {
    "HC0": Heteroskedastic(_name("HC0"), INDEPENDENT),
    "HC1": Heteroskedastic(_name("HC1"), INDEPENDENT, corrects_df=True),
    "HC2": Heteroskedastic(_name("HC2"), INDEPENDENT, leverage_power=1),
    "HC3": Heteroskedastic(_name("HC3"), INDEPENDENT, leverage_power=2),
}


def _leverage(model: ScoredModel, theta: Floats, bread: Covariance) -> Floats:
    """Return each observation's leverage, which in least squares is x_i' (X'X)^-1 x_i."""
    regressors = model.regressors(theta)
    if regressors is None:
        raise ArgumentError('HC2 and HC3 need leverages, which this model does not have. Use cov="HC1".')
    return score_sums.squared_lengths(regressors, bread.root)
