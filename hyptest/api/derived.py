"""The public functions that make a fit from other fits, such as `restrict`, `stack` and `margins`."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd

from hyptest.adapters import read_foreign_with_data
from hyptest.api.fit import Fit
from hyptest.api.printable import record_of
from hyptest.errors import ArgumentError
from hyptest.inference.derived import derived_quantities, restricted_estimation
from hyptest.inference.null.null import HypothesisLike
from hyptest.models.margins.effects import average_marginal_effects, average_predictions
from hyptest.models.stacking.stack import stacked_estimation


def as_fit(other: object) -> Fit:
    """Read another library's fit as a `Fit`, so that `estimate`, `plot` and the rest work on it.

    Parameters
    ----------
    other : Fit or another library's fit
        A fitted result of statsmodels, linearmodels or pyfixest. A `Fit` is returned as it is.

    Returns
    -------
    Fit
        It keeps that library's estimates, covariance and degrees of freedom.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> ht.as_fit(ht.ols("y ~ x", data)).nobs
    8

    If statsmodels is installed:

    >>> import pandas as pd
    >>> import statsmodels.formula.api as smf
    >>> fit = ht.as_fit(smf.ols("y ~ x", pd.DataFrame(data)).fit())
    >>> round(fit.estimate("Intercept + 10*x").value, 3)
    10.19
    """
    if isinstance(other, Fit):
        return other
    return Fit(read_foreign_with_data(other))


def restrict(fit: object, equalities: HypothesisLike) -> Fit:
    """Estimate a model under equalities that are taken as true.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest. One that cannot be
        estimated again is restricted by minimum distance.
    equalities : str, list of str or Hypothesis
        A hypothesis with no inequalities, linear or not.

    Returns
    -------
    Fit
        The fit on which `test(..., given=equalities)` tests.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "y": [1, 3, 2, 5, 4, 7, 6, 9],
    ...     "x": [1, 2, 3, 4, 5, 6, 7, 8],
    ...     "z": [0, 1, 0, 1, 1, 1, 0, 1],
    ... }
    >>> ht.restrict(ht.ols("y ~ x + z", data), "x + z = 2").params.round(3).to_dict()
    {'Intercept': -0.251, 'x': 0.936, 'z': 1.064}
    """
    return Fit(restricted_estimation(record_of(as_fit(fit)), equalities))


def derive(fit: object, expressions: Mapping[str, str] | Callable[[pd.Series], object]) -> Fit:
    """Make a new fit whose parameters are functions of this fit's parameters.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    expressions : dict or function
        Each new parameter's name, and its expression in the language of hypotheses. A vector gives levels:
        `{"month": "cumsum(lag(x, 0:18))"}` gives `month[0]` to `month[18]`. For what no string can say, give
        a function that takes `params` and returns a dict or a Series. Its derivatives are numerical.

    Returns
    -------
    Fit
        The new parameters, with their joint covariance by the delta method. The degrees of freedom and the
        clusters of `fit` carry over.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"price": -0.2, "rho": 0.6}, [[0.0025, 0.0], [0.0, 0.01]])
    >>> effects = ht.derive(fit, {"short_run": "price", "long_run": "price / (1 - rho)"})
    >>> effects.to_frame()[["estimate", "std_error"]].round(3)
               estimate  std_error
    short_run      -0.2      0.050
    long_run       -0.5      0.177
    >>> ht.derive(fit, lambda p: {"long_run": p["price"] / (1 - p["rho"])}).std_errors.round(3).to_dict()
    {'long_run': 0.177}
    """
    return Fit(derived_quantities(record_of(as_fit(fit)), expressions))


def stack(
    fits: Mapping[str, object], *, cov: str | None = None, cluster: object = None, lags: int | None = None
) -> Fit:
    """Join several fits into one, with their joint robust covariance, as Stata's `suest` does.

    Rows of data with the same index label count as the same observation, so take subsamples from one table
    and keep its index. As in `suest`, there is by default no correction for degrees of freedom. Where that
    matters, a test calls its p-value doubtful, and its `small_sample` gives a more accurate one.

    Parameters
    ----------
    fits : dict
        The fits, hyptest's or another library's, as `{name: fit}`. Parameters are named `name.term`.
    cov : str, optional
        The covariance: "HC0", "HAC", "cluster", "CR2" or "CR3". By default the stack takes the clusters or
        the HAC lags of its fits, and if they have none, each index label is a cluster. "CR2" and "CR3" take
        the same clusters, and correct each fit's residuals for their leverage.
    cluster : str, Series or list, optional
        Each row's cluster: the name of a column, which the fits need not have used, the cells "a:b" of two
        columns, a Series, or a list of two. With it, `cov` defaults to "cluster".
    lags : int, optional
        The lags of the HAC covariance. With it, `cov` defaults to "HAC".

    Returns
    -------
    Fit
        The estimates of all the fits, for tests across them.

    Examples
    --------
    >>> import hyptest as ht
    >>> import pandas as pd
    >>> data = pd.DataFrame({"y": [1, 3, 2, 5, 4, 7, 6, 9, 13, 12], "x": range(10)})
    >>> fit = ht.stack({"early": ht.ols("y ~ x", data[:5]), "late": ht.ols("y ~ x", data[5:])})
    >>> round(ht.test(fit, "early.x = late.x").pvalue, 3)
    0.04
    """
    if not (isinstance(fits, Mapping) and fits):
        raise ArgumentError('stack takes a dict of names and fits, such as {"men": a, "women": b}.')
    for name in fits:
        if not (isinstance(name, str) and name.strip()):
            raise ArgumentError(
                f'Each fit of a stack needs a name that is text, such as "men" or "h1", not {name!r}.'
            )
    estimations = {name: record_of(as_fit(fit)) for name, fit in fits.items()}
    return Fit(stacked_estimation(estimations, cov, cluster, lags))


def margins(
    fit: object,
    variables: str | Iterable[str] | None = None,
    *,
    at: Mapping[str, object] | None = None,
    by: "str | pd.Series | Sequence[str | pd.Series] | None" = None,
    elasticity: bool = False,
) -> Fit:
    """Estimate average marginal effects, allowing for every term in which each variable appears.

    The effect of a numeric variable is the average derivative of the prediction. That of a category is the
    average change from its reference level, and has a name such as `gender[male]`.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's regressions, or a statsmodels formula fit.
    variables : str or list of str, optional
        Columns of the data. By default, all that the regressors use.
    at : dict, optional
        Values to which columns are set in every row. With `at={"age": [20, 60]}`, the effects of `educ` are
        `educ[20]` and `educ[60]`.
    by : str, Series or list, optional
        Columns whose groups are averaged separately. With `by="region"`, the effects of `educ` are
        `educ[north]` and `educ[south]`. The model need not use them.
    elasticity : bool, default False
        Whether to average the percentage change in the prediction for a 1% change in each numeric variable.

    Returns
    -------
    Fit
        The effects, to test and tabulate. Their covariance is by the delta method, with the data taken as
        fixed.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.glm("y ~ x", data, family="logit")
    >>> ht.margins(fit).params.round(3).to_dict()
    {'x': 0.104}
    """
    if elasticity not in (True, False):
        raise ArgumentError(f"elasticity must be True or False, not {elasticity!r}.")
    return Fit(average_marginal_effects(record_of(as_fit(fit)), variables, at, by, bool(elasticity)))


def predictions(
    fit: object,
    *,
    at: Mapping[str, object] | None = None,
    by: "str | pd.Series | Sequence[str | pd.Series] | None" = None,
) -> Fit:
    """Estimate the average prediction, at chosen values of the regressors or within groups.

    Parameters
    ----------
    fit : Fit or another library's fit
        One of hyptest's regressions, or a statsmodels formula fit.
    at : dict, optional
        Values to which columns are set in every row. `at={"age": [20, 60]}` gives `age[20]` and `age[60]`.
    by : str, Series or list, optional
        Columns whose groups are averaged separately. `by="region"` gives `region[north]` and `region[south]`.

    Returns
    -------
    Fit
        The averages, to test, tabulate and plot. With neither `at` nor `by` there is one, named `prediction`.
        Their covariance is by the delta method, with the data taken as fixed.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.glm("y ~ x", data, family="logit")
    >>> ht.predictions(fit, at={"x": [2, 7]}).params.round(2).to_dict()
    {'x[2]': 0.18, 'x[7]': 0.82}
    """
    return Fit(average_predictions(record_of(as_fit(fit)), at, by))
