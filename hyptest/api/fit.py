"""The public classes `Fit`, which a model function returns, and `Estimate`, which `Fit.estimate` returns."""

from typing import TYPE_CHECKING

import pandas as pd

from hyptest._arguments import checked_alpha, checked_seed
from hyptest.adapters import read_foreign
from hyptest.api.maketables_plugin import MaketablesPlugin
from hyptest.api.printable import PublicView, record_of
from hyptest.inference.bootstrap.pvalues import BootstrapOptions
from hyptest.inference.instruments import first_stage_frame
from hyptest.inference.intervals.estimates import FunctionEstimate, coefficient_frame, estimate_function
from hyptest.models.estimation import Estimation
from hyptest.models.prediction.predictor import require_predictor
from hyptest.notes import for_author
from hyptest.render import Style, make_style, plain_text
from hyptest.reports.doubts import authors_notes_on_fit
from hyptest.reports.figures.coefficients import plot_coefficients
from hyptest.reports.tables.coefficient_rows import Patterns
from hyptest.reports.tables.layout import Labels, UserCell, estimate_cell
from hyptest.reports.tables.measures import fit_statistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(PublicView[Estimation], MaketablesPlugin):
    """A fitted model. It prints as a table of coefficients, and `test` tests hypotheses on it.

    Get one from a model function such as `ols`. It does not change when you edit your data, and it can be
    pickled. The examples of its attributes and methods continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.ols("y ~ x", data)
    >>> round(ht.test(fit, "x = 0").pvalue, 4)
    0.0009
    """

    @property
    def params(self) -> pd.Series:
        """The estimates, by name.

        Examples
        --------
        >>> fit.params.round(3).to_dict()
        {'Intercept': 0.071, 'x': 1.012}
        """
        return pd.Series(self._record.theta, index=self._record.names, name="estimate", copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates.

        Examples
        --------
        >>> fit.cov.round(3)
                   Intercept      x
        Intercept      0.695 -0.123
        x             -0.123  0.027
        """
        names = self._record.names
        return pd.DataFrame(self._record.covariance.matrix, index=names, columns=names)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors, by name.

        Examples
        --------
        >>> fit.std_errors.round(3).to_dict()
        {'Intercept': 0.834, 'x': 0.165}
        """
        return pd.Series(self._record.covariance.std_errors(), index=self._record.names, name="std_error")

    @property
    def nobs(self) -> int | None:
        """The number of observations used, which in a system is that of one equation. None if unknown.

        Examples
        --------
        >>> fit.nobs
        8
        """
        return self._record.nobs

    @property
    def df_resid(self) -> float | None:
        """The residual degrees of freedom, or None if they are unknown.

        They are the observations less the free coefficients and absorbed effects, summed over the equations
        of a system.

        Examples
        --------
        >>> fit.df_resid
        6
        """
        return self._record.df_resid

    @property
    def loglik(self) -> float | None:
        """The log-likelihood at the estimates, or None if there is none, as for `iv`, 3SLS and `estimates`.

        Examples
        --------
        >>> round(fit.loglik, 3)
        -10.742
        """
        return self._record.loglik

    @property
    def stats(self) -> pd.Series:
        """The measures of fit that apply, such as `r2`, `mean`, `rmse` and `aic`, under the keys of `stats=`.

        Examples
        --------
        >>> fit.stats[["nobs", "mean"]].tolist()
        [8.0, 4.625]
        """
        return fit_statistics(self._record)

    @property
    def notes(self) -> list[str]:
        """Warnings and remarks about the fit, such as dropped observations or doubtful standard errors.

        Examples
        --------
        >>> ht.ols("y ~ x", data | {"x": [1, 2, None, 4, 5, 6, 7, 8]}).notes
        ['1 of 8 rows was dropped for missing values in x (1 row).']
        """
        return [plain_text(note) for note in authors_notes_on_fit(self._record, Style())]

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """The strength of the instruments, with a row per endogenous regressor. None without instruments.

        `F`, `df_num`, `df_denom` and `pvalue` test the excluded instruments under the fit's covariance.
        `partial_r2` is the share of the regressor that they explain, after the exogenous regressors.
        `conditional_F` is Sanderson and Windmeijer's F, which allows for the other endogenous regressors.

        Examples
        --------
        >>> instrumented = ht.iv("y ~ [x ~ z]", data | {"z": [1, 1, 2, 2, 4, 3, 5, 4]})
        >>> instrumented.first_stage["F"].round(1).to_dict()
        {'x': 26.0}
        """
        return first_stage_frame(self._record)

    @property
    def resid(self) -> "pd.Series | pd.DataFrame":
        """The unweighted residuals: the dependent variable less `predict()`, for the observations used.

        Examples
        --------
        >>> fit.resid.round(2).tolist()
        [-0.08, 0.9, -1.11, 0.88, -1.13, 0.86, -1.15, 0.83]
        """
        record = self._record
        return require_predictor(record.predictor, record.description.method, "residuals").residuals(
            record.theta
        )

    def predict(self, data: object = None) -> "pd.Series | pd.DataFrame":
        """Predict the mean of the formula's left side, or its median if `boxcox` transformed it.

        It needs a regression, so fits from `mle` and `estimates` have no predictions or residuals.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows, which need only the columns of the right side. They go through the fit's own
            transforms and levels, and a missing value gives NaN. By default, the fit's own sample.

        Returns
        -------
        Series or DataFrame
            The predictions, on the data's index. A system gives a column per equation.

        Examples
        --------
        >>> fit.predict({"x": [9, 10]}).round(2).tolist()
        [9.18, 10.19]
        """
        record = self._record
        predictor = require_predictor(record.predictor, record.description.method, "predictions")
        return predictor.predict(record.theta, data)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of coefficients as a DataFrame.

        Parameters
        ----------
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row per parameter. The statistic and the two-sided p-value test that it is zero.

        Examples
        --------
        >>> fit.to_frame().round(3)
                   estimate  std_error  statistic  pvalue  lower  upper
        Intercept     0.071      0.834      0.086   0.935 -1.969  2.111
        x             1.012      0.165      6.129   0.001  0.608  1.416
        """
        return coefficient_frame(self._record, alpha)

    def estimate(
        self,
        expression: str,
        *,
        alpha: float = 0.05,
        bootstrap: int | None = None,
        scheme: str | None = None,
        seed: int | None = 0,
    ) -> "Estimate":
        """Estimate a function of the parameters, with its standard error and intervals.

        Parameters
        ----------
        expression : str
            The function, in the language of hypotheses, such as "a / (1 - b)".
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        bootstrap : int, optional
            The number of bootstrap draws, such as 999. The interval is then of the values that `test` does
            not reject with the same `bootstrap`, `scheme` and `seed`.
        scheme, seed : optional
            As in `test`.

        Returns
        -------
        Estimate
            The value, its standard error and its intervals.

        Examples
        --------
        >>> at_ten = fit.estimate("Intercept + 10*x")
        >>> round(at_ten.value, 3), round(at_ten.std_error, 3)
        (10.19, 0.984)
        """
        seed = checked_seed(seed)
        resampling = BootstrapOptions.of(self._record, bootstrap, scheme, seed)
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
        label: str | None = None,
    ) -> "Axes":
        """Plot the coefficients with their confidence intervals.

        A distributed lag, a stack of local projections named "h0", "h1" and so on, or a derived vector is
        drawn as an impulse response: a line in a band. The numeric levels of a categorical term, as in an
        event study, also go along the x axis. If an interval is doubtful, a note under the plot says why.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure. Give the axes of another fit's plot to share it.
        keep, drop : str, pattern or list, optional
            The coefficients to show or to leave out: names, variables, patterns with `*` or compiled
            regular expressions. Without `keep`, a fit that has an impulse response shows only that.
        labels : dict, optional
            What to show for the name of a parameter or variable, as `{name: label}`.
        alpha : float, default 0.05
            The significance level: 0.05 gives 95% intervals.
        restricted : Result, optional
            A result of `test` on this fit, whose restricted estimates are added.
        label : str, optional
            The name of this fit in the legend. Fits that share a plot are by default "(1)", "(2)" and so on.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = fit.plot(drop="Intercept", labels={"x": "Years"})
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['Years']
        """
        result = record_of(restricted) if isinstance(restricted, PublicView) else restricted
        return plot_coefficients(ax, self._record, keep, drop, make_style(labels), alpha, result, label)


class Estimate(PublicView[FunctionEstimate]):
    """A function of the parameters, with its standard error and intervals. `Fit.estimate` returns it.

    The examples of its attributes continue the one below.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.ols("y ~ x", data)
    >>> inverse = fit.estimate("1 / x")
    >>> round(inverse.value, 3), round(inverse.std_error, 3)
    (0.988, 0.161)
    """

    @property
    def value(self) -> float:
        """The value of the function at the estimates.

        Examples
        --------
        >>> round(inverse.value, 3)
        0.988
        """
        return self._record.value

    @property
    def std_error(self) -> float:
        """The standard error, by the delta method.

        Examples
        --------
        >>> round(inverse.std_error, 3)
        0.161
        """
        return self._record.std_error

    @property
    def alpha(self) -> float:
        """The significance level: 0.05 gives 95% intervals.

        Examples
        --------
        >>> inverse.alpha
        0.05
        """
        return self._record.alpha

    @property
    def interval(self) -> tuple[float, float]:
        """The confidence interval: that of the delta method or, with `bootstrap=`, the `bootstrap_interval`.

        The delta method's interval depends on how the function is written.

        Examples
        --------
        >>> [round(end, 2) for end in inverse.interval]
        [0.59, 1.38]
        """
        return self._record.interval

    @property
    def confidence_set(self) -> list[tuple[float, float]]:
        """The values that the verdict's test does not reject, as a list of (low, high).

        It may be unbounded, empty or in several pieces. For a ratio of estimates it is Fieller's set. Where
        no test is valid it is the whole line, with a warning.

        Examples
        --------
        >>> [(round(low, 2), round(high, 2)) for low, high in inverse.confidence_set]
        [(0.71, 1.64)]
        """
        return [(float(low), float(high)) for low, high in self._record.confidence_set.pieces]

    @property
    def bootstrap_interval(self) -> tuple[float, float] | None:
        """The least and the greatest value that the bootstrap test does not reject.

        Either may be infinite. If the search found rejected values between them, a note gives those. It is
        None without `bootstrap=`.

        Examples
        --------
        >>> [round(end, 1) for end in fit.estimate("x", bootstrap=999).bootstrap_interval]
        [0.6, 1.4]
        """
        return found.hull if (found := self._record.bootstrap_set) else None

    @property
    def lr_interval(self) -> tuple[float, float] | None:
        """The least and the greatest value that the likelihood ratio (LR) test does not reject.

        The interval does not depend on how the function is written, and may be unbounded. It is None if the
        fit has no valid LR test, and raises a `ConvergenceError` if the search fails. 2SLS and 3SLS have no
        likelihood, so their criterion takes its place. The interval is then no more robust to weak
        instruments than Wald's.

        Examples
        --------
        >>> [round(end, 2) for end in inverse.lr_interval]
        [0.75, 1.44]
        """
        if failure := self._record.likelihood_failure:
            raise failure
        return found.hull if (found := self._record.likelihood_set) else None

    @property
    def lr_gap(self) -> tuple[float, float] | None:
        """The rejected values inside `lr_interval`, if the confidence set is two half-lines. Otherwise None.

        Examples
        --------
        >>> [round(end, 2) for end in fit.estimate("x / Intercept").lr_gap]
        [-0.84, 0.43]
        """
        return found.widest_gap if (found := self._record.likelihood_set) else None

    @property
    def ar_interval(self) -> tuple[float, float] | None:
        """The least and the greatest value that the Anderson-Rubin test does not reject.

        It is valid however weak the instruments. It may be unbounded, and is NaN if every value is
        rejected. None unless the expression is linear and involves an endogenous regressor of `iv`.

        Examples
        --------
        >>> strong = ht.iv("y ~ [x ~ z]", data | {"z": [1, 1, 2, 2, 4, 3, 5, 4]})
        >>> [round(end, 2) for end in strong.estimate("x").ar_interval]
        [-0.06, 1.18]
        """
        return found.hull if (found := self._record.anderson_rubin_set) else None

    @property
    def ar_gap(self) -> tuple[float, float] | None:
        """The rejected values inside `ar_interval`, if the confidence set is two half-lines. Otherwise None.

        Examples
        --------
        >>> weak = ht.iv("y ~ [x ~ z]", data | {"z": [0, 1, 0, 1, 0, 1, 0, 1]})
        >>> [round(end, 2) for end in weak.estimate("x").ar_gap]
        [0.42, 1.24]
        """
        return found.widest_gap if (found := self._record.anderson_rubin_set) else None

    @property
    def notes(self) -> list[str]:
        """Warnings and remarks about the estimate and its intervals.

        Examples
        --------
        >>> inverse.notes[0].partition(":")[0]  # There are only eight observations.
        'The likelihood ratio interval is doubtful'
        """
        return for_author(self._record.notes)

    def _table_cell(self) -> UserCell:
        return estimate_cell(self._record)


def estimation_of(fit: object) -> Estimation:
    """Return the record of one of hyptest's fits, or read another library's fit into such a record."""
    return record_of(fit) if isinstance(fit, Fit) else read_foreign(fit)
