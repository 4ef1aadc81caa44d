"""What a model function returns."""

from typing import TYPE_CHECKING

import pandas as pd

from hyptest._arguments import checked_alpha, checked_count
from hyptest.api.estimate import Estimate
from hyptest.api.maketables_plugin import MaketablesPlugin
from hyptest.api.printable import PublicView, record_of
from hyptest.inference.estimates.coefficients import coefficient_frame, notes_of
from hyptest.inference.estimates.functions import estimate_function
from hyptest.inference.instruments.strength import first_stage_frame
from hyptest.inference.resampling.bootstrap import Resampling
from hyptest.models.estimation import Estimation
from hyptest.models.foreign import read_foreign
from hyptest.models.notes import for_author
from hyptest.models.prediction.predictor import require_predictor
from hyptest.render import make_style
from hyptest.reports.figures.coefficients import plot_coefficients
from hyptest.reports.tables.layout import Labels
from hyptest.reports.tables.selection import Patterns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(PublicView[Estimation], MaketablesPlugin):
    """A fitted model. It prints as a coefficient table, and is what `test` takes."""

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._record.theta, index=self._record.names, name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        names = self._record.names
        return pd.DataFrame(self._record.covariance.matrix, index=names, columns=names)

    @property
    def std_errors(self) -> pd.Series:
        return pd.Series(self._record.covariance.std_errors(), index=self._record.names, name="std_error")

    @property
    def nobs(self) -> int | None:
        return self._record.nobs

    @property
    def df_resid(self) -> float | None:
        return self._record.df_resid

    @property
    def loglik(self) -> float | None:
        """None where the estimator has no likelihood."""
        return self._record.loglik

    @property
    def notes(self) -> list[str]:
        """What the reader must know, such as how many rows were dropped."""
        return for_author(notes_of(self._record))

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """A row per endogenous regressor, with the F test of the excluded instruments under the fit's `cov`.

        None for a fit without instruments.
        """
        return first_stage_frame(self._record)

    @property
    def resid(self) -> "pd.Series | pd.DataFrame":
        """The response less `predict()`, unweighted, in the rows that the fit used."""
        record = self._record
        return require_predictor(record.predictor, record.description.method, "residuals").residuals(
            record.theta
        )

    def predict(self, data: object = None) -> "pd.Series | pd.DataFrame":
        """The mean of the formula's left side, on the data's index. A system gives a column per equation.

        With no `data`, it covers the rows that the fit used. New data need only the columns of the right
        side, which go through the fit's own transforms and levels; a row with a missing value gives NaN.
        If `boxcox` transformed the response, this is its median.
        """
        record = self._record
        predictor = require_predictor(record.predictor, record.description.method, "predictions")
        return predictor.predict(record.theta, data)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per parameter: estimate, standard error, statistic, p-value and interval."""
        return coefficient_frame(self._record, alpha)

    def estimate(
        self,
        expression: str,
        *,
        alpha: float = 0.05,
        bootstrap: int | None = None,
        scheme: str | None = None,
        seed: int | None = 0,
    ) -> Estimate:
        """A function of the parameters, such as "a / (1 - b)", with its standard error and intervals.

        bootstrap: the number of draws, for the interval of the values that `test` does not reject with
            the same `bootstrap`, `scheme` and `seed`.
        """
        seed = checked_count(seed or 0, "seed", least=0)
        resampling = Resampling.of(self._record, bootstrap, scheme, seed, None)
        return Estimate(estimate_function(self._record, expression, checked_alpha(alpha), resampling))

    def plot(
        self,
        ax: "Axes | None" = None,
        keep: Patterns = None,
        *,
        drop: Patterns = None,
        labels: Labels | None = None,
        alpha: float = 0.05,
        restricted: object = None,
    ) -> "Axes":
        """The coefficients with their 1 - alpha intervals. `keep`, `drop` and `labels` are as in tables.

        The numeric levels of one categorical term go along a numeric axis, with the reference at zero.
        `restricted`, a result of `test` on this fit, adds the estimates under its hypothesis.
        """
        result = record_of(restricted) if isinstance(restricted, PublicView) else restricted
        return plot_coefficients(ax, self._record, keep, drop, make_style(labels), alpha, result)


def estimation_of(fit: object) -> Estimation:
    """Of one of our fits, or of another library's."""
    return record_of(fit) if isinstance(fit, Fit) else read_foreign(fit)
