"""The public function of each estimator, with its defaults. `ols` documents the arguments they share."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from hyptest.adapters.estimates import given_estimates
from hyptest.api.fit import Fit
from hyptest.models.assembly import run_estimator
from hyptest.models.estimators.boxcox import fit_boxcox
from hyptest.models.estimators.glm import fit_glm
from hyptest.models.estimators.gls import fit_gls
from hyptest.models.estimators.iv import fit_iv
from hyptest.models.estimators.mle import LogLikelihood, Simulator, fit_mle
from hyptest.models.estimators.nls import fit_nls
from hyptest.models.estimators.ols import fit_ols
from hyptest.models.estimators.system import fit_system


def ols(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
    collinear: str = "error",
) -> Fit:
    """Fit a linear regression by least squares.

    Parameters
    ----------
    formula : str
        The model, such as "log(y) ~ x + C(g)". Fixed effects after a bar are absorbed, as in
        "y ~ x | firm + industry:year". A formula runs as Python, so use only one that you trust.
    data : DataFrame or dict
        A pandas, polars or pyarrow table, or a dict of columns. Rows with missing values are dropped, with
        a note.
    weights : str or array, optional
        Positive weights, inverse to the error variances: a column's name, an expression or an array.
    cov : str, optional
        The covariance: "classical" (the default), "ml", "HC0" to "HC3", "HAC" or "cluster"; or "CR2" or
        "CR3", which correct for few clusters and without `cluster` take each row as one.
    cluster : str, array or list, optional
        Each row's cluster: a column's name, "a:b" for the cells of two columns, or an array; or a list of
        two of these. With it, `cov` defaults to "cluster".
    lags : int, optional
        The lags of the HAC covariance, by default 4 (n / 100)^(2/9) rounded down, for n rows or periods.
        With it, `cov` defaults to "HAC".
    unit, time : str or array, optional
        Each row's unit and period: the name of a column or index level, or an array. `lag` and `diff` then
        work within units and by time. HAC goes by time, and with both it is Driscoll-Kraay.
    collinear : {"error", "drop"}, default "error"
        What to do about collinear columns. "drop" drops the later ones, as R does, with a warning. A
        hypothesis that the data then cannot answer is an error.

    Returns
    -------
    Fit
        The estimates, whose t and F tests use the chosen covariance.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.ols("y ~ x", data, cov="HC1")
    >>> fit.to_frame()[["estimate", "std_error"]].round(3)
               estimate  std_error
    Intercept     0.071      0.664
    x             1.012      0.143
    """
    return Fit(run_estimator(fit_ols, locals()))


def iv(
    formula: str,
    data: object,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
    weights: object = None,
    collinear: str = "error",
) -> Fit:
    """Fit a linear regression with endogenous regressors by two-stage least squares.

    Parameters
    ----------
    formula : str
        The model, such as "y ~ x + [w ~ z1 + z2]", where z1 and z2 instrument w. Fixed effects to absorb
        come last: "y ~ x + [w ~ z] | firm".
    data : DataFrame or dict
        As in `ols`.
    cov, cluster, lags, unit, time, weights, collinear : optional
        As in `ols`. Both stages use the weights.

    Returns
    -------
    Fit
        The estimates, with `first_stage` for the strength of the instruments.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "y": [2, 3, 6, 5, 9, 8, 12, 11, 15, 13],
    ...     "w": [1, 2, 4, 3, 6, 5, 8, 8, 10, 9],
    ...     "z1": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
    ...     "z2": [0, 1, 1, 0, 1, 0, 0, 1, 1, 0],
    ... }
    >>> ht.iv("y ~ [w ~ z1 + z2]", data).params.round(3).to_dict()
    {'Intercept': 0.574, 'w': 1.397}
    """
    return Fit(run_estimator(fit_iv, locals()))


def gls(
    formula: str,
    data: object,
    *,
    errors: str | None = None,
    sigma: object = None,
    unit: object = None,
    variance: str | None = None,
    time: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    collinear: str = "error",
) -> Fit:
    """Fit a linear regression by generalised least squares.

    Give one of `errors`, `sigma` and `variance`. With `errors` or `variance`, the estimator is exact
    maximum likelihood.

    Parameters
    ----------
    formula : str
        The model, such as "y ~ x + z".
    data : DataFrame or dict
        As in `ols`.
    errors : {"ar1", "components"}, optional
        "ar1" is AR(1) errors, by `time` within each `unit`, or else in the order of the rows. It adds the
        parameters `rho` and `sigma2`. "components" is a random effect for each `unit`. It adds that
        effect's variance `sigma2_unit`, and `sigma2`.
    sigma : array, optional
        The error covariance, known in scale too: n x n, or its diagonal.
    variance : str, optional
        Terms z, such as "z1 + z2", for an error variance of sigma2 exp(z'gamma). It adds the parameters
        `variance.z1`, `variance.z2` and `sigma2`.
    unit, time : str or array, optional
        Each row's unit and period: the name of a column or index level, or an array. `lag` and `diff` then
        work within units and by time.
    cov : str, optional
        The covariance: "classical" (the default), or one that holds even if the errors are not as modelled,
        such as "HC0", "HAC", "cluster", "CR2" or "CR3". It does not change the estimates. With random
        effects, or a `sigma` that has correlated blocks, scores are summed by unit or block, and clusters
        must not split one. "CR2" and "CR3" use t and F distributions.
    cluster, lags, collinear : optional
        As in `ols`. The only small-sample factor of "cluster" is G / (G - 1).

    Returns
    -------
    Fit
        The estimates, whose tests use the normal and chi-square distributions.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1, 3, 4, 5, 4, 4, 6, 9, 11, 12], "x": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
    >>> ht.gls("y ~ x", data, errors="ar1").params.round(2).to_dict()
    {'Intercept': -0.39, 'x': 1.17, 'rho': 0.58, 'sigma2': 0.96}
    """
    return Fit(run_estimator(fit_gls, locals()))


def glm(
    formula: str,
    data: object,
    *,
    family: str,
    offset: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
    weights: object = None,
    collinear: str = "error",
) -> Fit:
    """Fit a logit, probit or Poisson regression by maximum likelihood.

    Parameters
    ----------
    formula : str
        The model, such as "y ~ x + C(g)".
    data : DataFrame or dict
        As in `ols`.
    family : {"logit", "probit", "poisson"}
        Logit and probit need a response of 0 and 1, a boolean one, or with `weights` a proportion. Poisson
        takes any response that is not negative.
    offset : str or array, optional
        Added to the linear predictor: a column's name, an expression such as "log(exposure)", or an array.
    cov, cluster, lags, unit, time, collinear : optional
        As in `ols`. "CR2" and "CR3" use t and F distributions.
    weights : str or array, optional
        A column's name, an expression or an array that multiplies each row's log-likelihood, as R's prior
        weights do: frequencies, the trials behind a proportion, or sampling weights, which need a robust
        `cov`. Rows with a weight of zero are left out.

    Returns
    -------
    Fit
        The coefficients. Pass it to `margins` for average marginal effects.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [0, 0, 1, 0, 1, 0, 1, 1], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> fit = ht.glm("y ~ x", data, family="logit", cov="HC1")
    >>> fit.to_frame()[["estimate", "std_error"]].round(3)
               estimate  std_error
    Intercept    -2.673      1.975
    x             0.594      0.379
    """
    return Fit(run_estimator(fit_glm, locals()))


def nls(
    formula: str,
    data: object,
    *,
    start: "Mapping[str, float] | pd.Series",
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    debiased: bool = False,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Fit a nonlinear regression by least squares.

    Parameters
    ----------
    formula : str
        The model as an expression in columns and parameters, such as "y ~ a + b*boxcox(x, lam)". There is
        no implied intercept.
    data : DataFrame or dict
        As in `ols`.
    start : dict or Series
        A start value for each parameter, by name. Of estimates that fit equally well, the one nearest to
        `start` is returned.
    cov, cluster, lags, unit, time : optional
        As in `ols`. "CR2" and "CR3" use t and F distributions.
    debiased : bool, default False
        By default `sigma2` is RSS / n, and tests use the normal and chi-square distributions. With True it
        is RSS / (n - k), with t and F tests, as in R's `nls`.

    Returns
    -------
    Fit
        The parameters of `start`, and then the error variance `sigma2`.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"t": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19, 16, 15.6, 19.8]}
    >>> fit = ht.nls("y ~ A*(1 - exp(-k*t))", data, start={"A": 20, "k": 0.5}, debiased=True)
    >>> fit.params.round(2).to_dict()
    {'A': 19.14, 'k': 0.53, 'sigma2': 6.5}
    """
    return Fit(run_estimator(fit_nls, locals()))


def boxcox(
    formula: str,
    data: object,
    *,
    transform: str | Iterable[str],
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
    collinear: str = "error",
) -> Fit:
    """Fit a Box-Cox regression with one exponent by maximum likelihood. It needs no start values.

    Parameters
    ----------
    formula : str
        The model before the transformation, such as "y ~ x + z".
    data : DataFrame or dict
        As in `ols`.
    transform : str or list of str
        What takes the exponent, and so must be positive: "y" for the response; "x" for every regressor but
        the intercept, categorical terms and columns with two values; "both"; or a list of terms.
    cov : str, optional
        The covariance: "classical" (the default), "ml", "HC0" to "HC3", "HAC" or "cluster". "HC2", "HC3",
        "CR2" and "CR3" need a response that is not transformed.
    cluster, lags, unit, time, collinear : optional
        As in `ols`.

    Returns
    -------
    Fit
        The coefficients, and then the exponent `lam` and the error variance `sigma2`.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {"y": [1.2, 3.9, 9.5, 15, 26, 35, 51, 63], "x": [1, 2, 3, 4, 5, 6, 7, 8]}
    >>> ht.boxcox("y ~ x", data, transform="y").params[["x", "lam"]].round(2).to_dict()
    {'x': 1.88, 'lam': 0.48}
    """
    return Fit(run_estimator(fit_boxcox, locals()))


def system(
    equations: Mapping[str, str],
    data: object,
    *,
    instruments: str | None = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
    collinear: str = "error",
) -> Fit:
    """Fit several equations together: SUR by maximum likelihood, or three-stage least squares.

    Parameters
    ----------
    equations : dict
        The equations, as `{name: formula}`. Parameters are named `name.term`.
    data : DataFrame or dict
        As in `ols`.
    instruments : str, optional
        The instruments of every equation, such as "z1 + z2", for 3SLS. List the exogenous regressors too:
        any regressor that is left out is endogenous.
    cov : str, optional
        The covariance: "classical" (the default), "HC0", "HAC" or "cluster". It changes the standard errors
        and the tests, and not the estimates.
    cluster, lags, unit, time, collinear : optional
        As in `ols`.

    Returns
    -------
    Fit
        The coefficients of all the equations, whose tests use the normal and chi-square distributions.

    Examples
    --------
    >>> import hyptest as ht
    >>> data = {
    ...     "food": [1, 3, 2, 5, 4, 7, 6, 9],
    ...     "rent": [2, 2, 4, 3, 5, 4, 6, 7],
    ...     "income": [1, 2, 3, 4, 5, 6, 7, 8],
    ... }
    >>> fit = ht.system({"food": "food ~ income", "rent": "rent ~ income"}, data)
    >>> round(ht.test(fit, "food.income = rent.income").pvalue, 3)
    0.167
    """
    return Fit(run_estimator(fit_system, locals()))


def mle(
    loglike: LogLikelihood,
    start: "Mapping[str, float] | pd.Series",
    data: Any,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    simulate: Simulator | None = None,
    unit: object = None,
    time: object = None,
) -> Fit:
    """Maximise a likelihood of your own.

    The search is local and the derivatives are numerical. The likelihood must be smooth at its maximum,
    which must lie inside the parameter space.

    Parameters
    ----------
    loglike : callable
        `loglike(params, data)` returns one log-likelihood per row, with `params` a Series. Outside the
        parameter space, return NaN or `-inf`.
    start : dict or Series
        A start value for each parameter, by name.
    data : object
        Passed to `loglike` as it is. No row is dropped.
    cov : str, optional
        The covariance: "classical" (the default, from the Hessian), "ml", "HC0", "HC1", "HAC" or "cluster".
    cluster, lags, unit, time : optional
        As in `ols`.
    simulate : callable, optional
        `simulate(params, data, rng)` returns new data. It allows the parametric bootstrap and simulated
        power.

    Returns
    -------
    Fit
        The parameters of `start`.

    Examples
    --------
    >>> import hyptest as ht
    >>> import numpy as np
    >>> def exponential(params, data):
    ...     return np.log(params["rate"]) - params["rate"] * data["wait"]
    >>> fit = ht.mle(exponential, {"rate": 1}, {"wait": np.array([1.0, 4.0, 2.0, 0.5, 2.5])})
    >>> fit.params.round(3).to_dict()
    {'rate': 0.5}
    """
    return Fit(run_estimator(fit_mle, locals()))


def estimates(
    params: "Mapping[str, float] | pd.Series",
    cov: object,
    *,
    nobs: int | None = None,
    df_resid: float | None = None,
) -> Fit:
    """Make a fit from estimates and their covariance matrix, such as published ones.

    Parameters
    ----------
    params : dict or Series
        The estimates, by name.
    cov : array or DataFrame
        Their covariance matrix. An array is matched to `params` by position. A DataFrame is matched by
        label, and may hold further parameters.
    nobs : int, optional
        The number of observations, for tables and for the sample size that `rules_out` reports.
    df_resid : float, optional
        The degrees of freedom of t and F tests. Without it, tests use the normal and chi-square
        distributions.

    Returns
    -------
    Fit
        A fit with no data, and so with no likelihood ratio test, score test or bootstrap.

    Examples
    --------
    >>> import hyptest as ht
    >>> fit = ht.estimates({"price": -0.18, "income": 1.2}, [[0.0064, 0.001], [0.001, 0.0081]])
    >>> round(ht.test(fit, "income = 1").pvalue, 3)
    0.026
    """
    return Fit(given_estimates(params, cov, nobs=nobs, df_resid=df_resid))
