"""What a model function returns."""

from collections.abc import Sequence

import pandas as pd

from hyptest.models.estimation import Estimation
from hyptest.models.fitted.coefficients import coefficient_frame, fit_blocks, variance_notes
from hyptest.models.fitted.derived import Estimate, derive
from hyptest.models.fitted.maketables_plugin import MaketablesPlugin
from hyptest.render import Block, Printable, Style


class Fit(Printable, MaketablesPlugin):
    """A fitted model. It prints as a coefficient table, and is what `test` takes."""

    def __init__(self, estimation: Estimation) -> None:
        self._estimation = estimation

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._estimation.theta, index=self._estimation.names, name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        names = self._estimation.names
        return pd.DataFrame(self._estimation.covariance.matrix, index=names, columns=names)

    @property
    def std_errors(self) -> pd.Series:
        return pd.Series(
            self._estimation.covariance.std_errors(), index=self._estimation.names, name="std_error"
        )

    @property
    def nobs(self) -> int | None:
        return self._estimation.nobs

    @property
    def df_resid(self) -> float | None:
        return self._estimation.df_resid

    @property
    def loglik(self) -> float | None:
        """None where the estimator has no likelihood."""
        return self._estimation.loglik

    @property
    def notes(self) -> list[str]:
        """What the reader must know, such as how many rows were dropped."""
        return [*self._estimation.description.author_notes, *variance_notes(self._estimation)]

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per parameter: estimate, standard error, statistic, p-value and interval."""
        return coefficient_frame(self._estimation, alpha)

    def estimate(self, expression: str, *, alpha: float = 0.05) -> Estimate:
        """A function of the parameters, such as "a / (1 - b)", with its standard error and intervals."""
        return derive(self._estimation, expression, alpha)

    def _blocks(self, style: Style) -> Sequence[Block]:
        return fit_blocks(self._estimation, self.notes, style)


def estimation_of(fit: Fit) -> Estimation:
    return fit._estimation
