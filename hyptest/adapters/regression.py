"""The regression behind another library's fit, which small-sample tests and `stack` need.

A fit's working regression is the least squares regression that behaves like the fit near its estimates. An
adapter only points to the arrays that the fit keeps. Nothing is computed from them until it is needed, and
they are then used only if they reproduce the fit's estimates and covariance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from hyptest.covariances.clustered import Clustered
from hyptest.covariances.dependence import Clusters, Periods
from hyptest.covariances.estimator import CovarianceEstimator, CovarianceName, Sandwich
from hyptest.covariances.hac import HAC
from hyptest.covariances.kernels import BARTLETT, Kernel
from hyptest.data.absorption import Absorber
from hyptest.data.effects import Effect
from hyptest.models.estimation import Estimation, LinearMap, least_squares
from hyptest.models.influence import Influence
from hyptest.numerics.arrays import Floats, Integers, Mask

NO_REGRESSION = "hyptest cannot write this estimator as a regression"
UNKNOWN_DEPENDENCE = "hyptest cannot compute this kind of covariance from the fit's data"
# Iterative demeaning and reweighting err by fewer standard errors than this, and another estimator by more.
_SAME_ESTIMATE = 1e-2
# In units of correlation. Libraries that invert X'X lose many digits to a regressor such as the year.
_SAME_COVARIANCE = 1e-2
# Small-sample factors differ most, by about 4, with two clusters or two observations for each effect.
_LARGEST_FACTOR = 5.0
# Outside Bartlett's kernel each lag costs a pass over the data, so lags times observations have this limit.
_MOST_LAG_PRODUCTS = 50_000_000


@dataclass(frozen=True, eq=False)
class StoredRegression:
    """A linear equation as a library keeps it: free of any fixed effects, and times the roots of any weights.

    For a generalised linear model it is the last step of reweighted least squares.
    """

    response: Floats
    regressors: Floats
    estimator: CovarianceEstimator | None
    """hyptest's estimator that allows for the same dependence as the fit's, or None if it has none."""
    weights: Floats | None = None
    """The weights that the user gave to a linear regression."""
    absorber: Absorber | None = None
    instruments: Floats | None = None
    """All the instruments, with the exogenous regressors among them."""
    kappa: float = 1.0
    """The k of a k-class estimator such as LIML. Two-stage least squares has 1."""
    moment_weights: Floats | None = None
    """The weight matrix of the moments, if the estimator is GMM."""
    intercept: int | None = None
    """The position of an intercept that the library reports although the fixed effects absorb it."""
    free: Floats | None = None
    """Columns that span the directions in which the estimates vary, under constraints or collinearity."""
    bread: Floats | None = None
    """The bread of the fit's sandwich, if it comes from the Hessian and not from the regressors."""
    known_variance: bool = False
    """Whether the model gives the errors a variance of 1, as it does Pearson's residuals."""
    is_approximate: bool = False
    """Whether the fit's covariance, such as a jackknife's or LIML's, is only close to this regression's."""

    @property
    def row_scale(self) -> Floats | None:
        """The square roots of the weights."""
        return None if self.weights is None else np.sqrt(self.weights)

    @cached_property
    def covariance_estimator(self) -> CovarianceEstimator | None:
        """The covariance estimator, adjusted for any absorbed fixed effects."""
        return self.estimator.absorbing(self.absorber) if self.estimator and self.absorber else self.estimator

    def working_regressors(self) -> Floats:
        """Return the regressors X, or with instruments their projection on the matrix H defined below.

        The estimator makes H orthogonal to the residuals. For instruments Z, GMM has H = Z W Z'X. A k-class
        estimator has H = (1 - k) X + k P X, where P projects on Z.
        """
        matrix = np.asarray(self.regressors, dtype=float)
        if self.instruments is None:
            return matrix
        if self.moment_weights is not None:
            orthogonal = self.instruments @ (self.moment_weights @ (self.instruments.T @ matrix))
        elif self.kappa == 1:
            return _projected(matrix, self.instruments)
        else:
            orthogonal = (1 - self.kappa) * matrix + self.kappa * _projected(matrix, self.instruments)
        return _projected(matrix, orthogonal)


@dataclass(frozen=True, eq=False)
class RegressionSource:
    """The stored arrays and estimates from which a fit's working regression is built when it is needed."""

    stored: StoredRegression
    theta: Floats
    cov: Floats
    """The covariance that the library reports."""

    def compute(self) -> LinearMap | str:
        """Return the working regression with its map to the fit's parameters, or why there is none."""
        stored, estimator = self.stored, self.stored.covariance_estimator
        if estimator is None:
            return UNKNOWN_DEPENDENCE
        if (solved := self.solved()) is None:
            return "the data that the fit keeps do not reproduce its estimates"
        regressors, residuals = solved
        jacobian = np.eye(len(self.theta)) if stored.free is None else stored.free
        is_covered = np.arange(len(self.theta)) != stored.intercept
        if stored.intercept is not None:  # The library added the means back, and they are removed again.
            constant, regressors = regressors[:, stored.intercept], regressors[:, is_covered]
            regressors = regressors - np.outer(constant, constant @ regressors / (constant @ constant))
            jacobian = jacobian[:, is_covered]
        df_resid = len(residuals) - regressors.shape[1] - (stored.absorber.count if stored.absorber else 0)
        if df_resid <= 0 or not regressors.shape[1]:
            return "the fixed effects leave nothing to estimate"
        regression = least_squares(
            regressors,
            residuals,
            self.theta[is_covered] if stored.free is None else np.zeros(jacobian.shape[1]),
            estimator,
            df_resid,
            row_scale=stored.row_scale,
            absorber=stored.absorber,
            known_variance=stored.known_variance and not estimator.is_robust,
        )
        if not self._reproduces_covariance(regression, jacobian, regressors * residuals[:, None], is_covered):
            return "the data that the fit keeps do not reproduce its covariance"
        return LinearMap.through(regression, jacobian, np.where(is_covered, self.theta, np.nan))

    def solved(self) -> tuple[Floats, Floats] | None:
        """Return the working regressors and the fit's residuals if they are orthogonal, and else None."""
        stored = self.stored
        if stored.regressors.shape[1] != len(self.theta):
            return None
        regressors = stored.working_regressors()
        if stored.free is not None:
            regressors = regressors @ stored.free
        residuals = np.ravel(stored.response) - stored.regressors @ self.theta
        scores = np.linalg.qr(regressors)[0] * residuals[:, None]
        tolerance = _SAME_ESTIMATE * np.linalg.norm(scores) / np.sqrt(scores.shape[1])
        return (regressors, residuals) if (np.abs(scores.sum(axis=0)) <= tolerance).all() else None

    def influence(self) -> Influence | None:
        """Return each observation's influence on the estimates, or None if the data do not reproduce them."""
        if (solved := self.solved()) is None:
            return None
        basis, factor = np.linalg.qr(solved[0])
        loadings, free = np.linalg.inv(factor), self.stored.free
        return Influence(basis * solved[1][:, None], loadings if free is None else free @ loadings)

    def _reproduces_covariance(
        self, regression: Estimation, jacobian: Floats, scores: Floats, is_covered: Mask
    ) -> bool:
        """Return whether the regression's sandwich is the library's, up to a small-sample factor.

        With two ways of clustering, a library may have one factor for each term or one for their sum.
        """
        estimator = regression.covariance_estimator
        if self.stored.is_approximate or estimator.sandwich is None:
            return True
        assert regression.linear_regression is not None
        root = regression.linear_regression.solution.inverse_factor
        loadings = jacobian[is_covered] @ root
        theirs = self.cov[np.ix_(is_covered, is_covered)]
        # A variance that should be zero, as with one treated cluster, is compared on the classical scale.
        floor = np.sum(loadings**2, axis=1) * np.sum((scores @ root) ** 2) / len(root)
        own = jacobian[is_covered] @ regression.covariance.matrix @ jacobian[is_covered].T
        if _are_proportional(own, theirs, floor):
            return True
        if self.stored.bread is not None:
            loadings = jacobian @ self.stored.bread @ np.linalg.inv(root).T
        return _are_proportional(
            loadings @ estimator.dependence.meat(scores, root) @ loadings.T, theirs, floor
        )


def _are_proportional(own: Floats, theirs: Floats, floor: Floats) -> bool:
    """Return whether two covariances differ only by a plausible factor, on a scale of at least `floor`."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(theirs)), floor))
    scale[scale == 0] = 1.0
    own, theirs = own / np.outer(scale, scale), theirs / np.outer(scale, scale)
    factor = np.vdot(own, theirs) / np.vdot(own, own) if own.any() else 1.0
    factor = np.clip(factor, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    return bool(np.abs(factor * own - theirs).max() <= _SAME_COVARIANCE)


def _projected(matrix: Floats, instruments: Floats) -> Floats:
    """Return the fitted values from regressing each column of the matrix on the instruments."""
    span = np.linalg.qr(np.asarray(instruments, dtype=float))[0]
    return np.asarray(span @ (span.T @ matrix))


@dataclass(frozen=True)
class NoRegression:
    """What replaces a `RegressionSource` when the fit's working regression cannot be rebuilt."""

    reason: str

    def compute(self) -> str:
        return self.reason


def codes_of(groups: Any) -> tuple[Integers, ...]:
    """Number the groups from 0, separately in each column of `groups`."""
    table = groups if isinstance(groups, pd.DataFrame) else pd.DataFrame(np.asarray(groups))
    return tuple(pd.factorize(column, use_na_sentinel=False)[0] for _, column in table.items())


def absorber_of(effects: Mapping[str, Any], weights: Floats | None) -> Absorber | None:
    """Return the absorber of these fixed effects, each given by its name and every observation's level."""
    found = tuple(Effect(name, (), codes_of(levels)[0]) for name, levels in effects.items())
    return Absorber(found, weights) if found else None


def clustered(name: CovarianceName, groups: Any) -> Sandwich:
    """Return the clustered estimator under this name. `groups` has a column for each way of clustering."""
    return Clustered(name, Clusters(codes_of(groups)))


def hac(
    name: CovarianceName, lag_weights: Any, nobs: int, periods: Any = None, units: Any = None
) -> Sandwich | None:
    """Return the HAC estimator with these weights for lags 0, 1 and so on, or None if it would be too slow.

    Without `periods`, the observations are consecutive. Observations of one period are added up, as in
    Driscoll and Kraay (1998), unless `units` are given: different units are then uncorrelated.
    """
    weights = np.trim_zeros(np.asarray(lag_weights, dtype=float)[1:], "b")
    lags = len(weights)
    kernel: Kernel = BARTLETT
    if not np.allclose(weights, BARTLETT.weights(lags)):
        if lags * nobs > _MOST_LAG_PRODUCTS:
            return None
        kernel = Kernel("given", partial(_interpolated, weights))
    if periods is None:
        return HAC(name, Periods(kernel, lags))
    dates = np.unique(np.ravel(periods), return_inverse=True)[1]
    if units is None:
        return HAC(name, Periods(kernel, lags, dates, is_panel=bool(dates.max() + 1 < nobs)))
    # The units follow each other in one series, with gaps that no lag spans.
    return HAC(name, Periods(kernel, lags, dates + codes_of(units)[0] * (dates.max() + 1 + lags)))


def _interpolated(weights: Floats, x: Floats) -> Floats:
    """Return the values at x of the kernel that gives these weights to the lags 1 to L."""
    return np.asarray(np.interp(x, np.arange(1, len(weights) + 1) / (len(weights) + 1), weights))


def bartlett_weights(lags: int) -> Floats:
    """Return the weights of Newey and West (1987) for the lags 0 to `lags`."""
    return np.append(1.0, BARTLETT.weights(lags))
