"""The public functions that fit a model."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from hyptest.api.fit import Fit
from hyptest.models.estimates import given_estimates
from hyptest.models.linear.gls import fit_gls
from hyptest.models.linear.ols import fit_ols
from hyptest.models.nonlinear.boxcox import fit_boxcox
from hyptest.models.nonlinear.glm import fit_glm
from hyptest.models.nonlinear.mle import fit_mle
from hyptest.models.nonlinear.nls import fit_nls
from hyptest.models.nonlinear.user_likelihood import LogLikelihood, Simulator
from hyptest.models.systems.iv import fit_iv
from hyptest.models.systems.system import fit_system


def ols(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Fit:
    """Least squares.

    `weights` (a column name or an array) are inverse to the error variances. `cov` is
    "classical", "ml", "HC0" to "HC3", "HAC" with `lags`, or "cluster", which `cluster=` (a column
    name or a list of two) implies.
    """
    return Fit(fit_ols(formula, data, weights=weights, cov=cov, cluster=cluster, lags=lags))


def gls(formula: str, data: object, *, errors: str | None = None, sigma: object = None) -> Fit:
    """Generalised least squares.

    `errors="ar1"` is exact maximum likelihood on the rows in their order, and adds `rho` and
    `sigma2`. `sigma` is the error covariance, known in scale too: n x n, or its diagonal.
    """
    return Fit(fit_gls(formula, data, errors=errors, sigma=sigma))


def iv(
    formula: str, data: object, *, cov: str | None = None, cluster: object = None, lags: int | None = None
) -> Fit:
    """Two-stage least squares for "y ~ x + [w ~ z1 + z2]", where z1 and z2 instrument w.

    `cov`, `cluster` and `lags` are as for `ols`.
    """
    return Fit(fit_iv(formula, data, cov=cov, cluster=cluster, lags=lags))


def system(equations: Mapping[str, str], data: object, *, instruments: str | None = None) -> Fit:
    """SUR by maximum likelihood, or 3SLS with `instruments="z1 + z2"` for every equation.

    `equations` maps a name to a formula, and parameters are named `name.term`.
    """
    return Fit(fit_system(equations, data, instruments=instruments))


def glm(
    formula: str,
    data: object,
    *,
    family: str,
    offset: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Fit:
    """Maximum likelihood for `family` "logit", "probit" or "poisson".

    `offset` is a column name, an expression such as "log(exposure)", or an array.
    """
    return Fit(fit_glm(formula, data, family=family, offset=offset, cov=cov, cluster=cluster, lags=lags))


def nls(
    formula: str,
    data: object,
    *,
    start: "Mapping[str, float] | pd.Series",
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Fit:
    """Nonlinear least squares, as in `nls("y ~ a + b*boxcox(x, lam)", data, start={...})`.

    The keys of `start` are the parameters, and `sigma2` is added last.
    """
    return Fit(fit_nls(formula, data, start=start, cov=cov, cluster=cluster, lags=lags))


def boxcox(
    formula: str,
    data: object,
    *,
    transform: str | Iterable[str],
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Fit:
    """Maximum likelihood with one Box-Cox exponent `lam`; no start values are needed.

    `transform` is "y", "x" (every regressor but the intercept and dummies), "both", or a list of columns.
    """
    return Fit(fit_boxcox(formula, data, transform=transform, cov=cov, cluster=cluster, lags=lags))


def mle(
    loglike: LogLikelihood,
    start: "Mapping[str, float] | pd.Series",
    data: Any,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    simulate: Simulator | None = None,
) -> Fit:
    """Maximise `loglike(params, data)`, which gives one value per row; `params` is a Series.

    `data` is passed on as it is, and no row is dropped. `simulate(params, data, rng)`, which
    returns new data, makes the bootstrap and simulated power available.
    """
    return Fit(fit_mle(loglike, start, data, cov=cov, cluster=cluster, lags=lags, simulate=simulate))


def estimates(
    params: "Mapping[str, float] | pd.Series",
    cov: object,
    *,
    nobs: int | None = None,
    df_resid: float | None = None,
) -> Fit:
    """A fit from estimates and their covariance matrix.

    A DataFrame `cov` is matched to `params` by label, and may hold further parameters. An array is
    matched by position. With `df_resid` the fit uses the t and F laws, and otherwise the normal and
    chi-square laws.
    """
    return Fit(given_estimates(params, cov, nobs=nobs, df_resid=df_resid))
