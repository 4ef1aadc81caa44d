"""Models for the statsmodels likelihoods that hyptest does not fit itself.

As in `Model`, `hessian_along` returns D'HD for the Hessian H and directions D, and `bread` names the
estimator of the information that standard errors use.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from hyptest.models.estimators.glm import GeneralisedLinearModel
from hyptest.models.model import Information, Model, ModelWithInformation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor

# Nearer to 0 the closed forms of G and H cancel, and their series take over.
_NEAR_ZERO = 5e-3
# The Taylor coefficients of log(1 + u) / u. Within _NEAR_ZERO, further terms are below rounding error.
_H_SERIES = (-1.0) ** np.arange(9) / np.arange(1, 10)


class ObservedInformationGLM(GeneralisedLinearModel):
    """A GLM whose standard errors come from the Hessian, as those of statsmodels' Probit do."""

    @property
    def bread(self) -> Information:
        return "hessian"


@dataclass(eq=False)
class ExponentialFamilyModel(ModelWithInformation):
    """A GLM whose objective is minus half the scaled deviance (McCullagh and Nelder 1989, chapter 2).

    The dispersion stays at the fit's estimate under the null, as in an analysis of deviance.
    """

    family: Any
    """A statsmodels family, which gives the link, the variance function and the deviance."""
    matrix: Floats
    response: Floats
    offset: Floats
    weights: Floats
    """The product of the variance weights, frequencies and numbers of trials."""
    dispersion: float
    estimator: Literal["pearson", "deviance"] | None
    """How the dispersion was estimated, or None if it is known."""
    df_resid: float
    limits: tuple[float, float]
    """The least and the greatest value that the mean can take."""
    has_frequencies: bool = False
    information: Information = "expected"

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        if self.has_frequencies:  # A row is then many observations, so the outer product is not valid.
            self.informations = ("expected", "hessian")

    @property
    def bread(self) -> Information:
        return self.information

    def _mean(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.family.link.inverse(self.matrix @ theta + self.offset))

    def _deviance(self, mean: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(self.family.deviance(self.response, mean, self.weights))

    def objective(self, theta: Floats) -> float:
        mean = self._mean(theta)
        if not ((mean >= self.limits[0]) & (mean <= self.limits[1])).all():
            return -np.inf
        deviance = self._deviance(mean)
        return -deviance / (2 * self.dispersion) if np.isfinite(deviance) else -np.inf

    def _weight(self, mean: Floats) -> Floats:
        """Return the working weights, w / (dispersion V(mean) g'(mean)^2), for link g and variance V."""
        variance = self.dispersion * self.family.variance(mean) / self.weights
        return np.asarray(1 / (self.family.link.deriv(mean) ** 2 * variance))

    def scores(self, theta: Floats) -> Floats:
        mean = self._mean(theta)
        slope: Floats = self._weight(mean) * (self.response - mean) * self.family.link.deriv(mean)
        return self.matrix * slope[:, None]

    def regressors(self, theta: Floats) -> Floats:
        """Return the regressors times the roots of the working weights."""
        return np.asarray(self.matrix * np.sqrt(self._weight(self._mean(theta)))[:, None])

    def standardised_residuals(self, theta: Floats) -> Floats:
        """Return Pearson's residuals, with the sign of the link's slope."""
        mean = self._mean(theta)
        return np.asarray(np.sqrt(self._weight(mean)) * (self.response - mean) * self.family.link.deriv(mean))

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        mean, link, variance = self._mean(theta), self.family.link, self.family.variance
        bend = variance.deriv(mean) / variance(mean) + link.deriv2(mean) / link.deriv(mean)
        observed: Floats = self._weight(mean) * (1 + (self.response - mean) * bend)
        matrix = self.matrix @ directions
        return -(matrix.T * observed) @ matrix

    def working_factor(self, theta: Floats) -> Floats:
        """Return the upper triangular R for which R'R is X'WX, with the working weights W."""
        return triangular_factor([self.matrix], np.sqrt(self._weight(self._mean(theta))))

    def dispersion_at(self, theta: Floats, estimator: str, df_resid: float) -> float:
        """Estimate the dispersion at theta: the deviance, or Pearson's statistic, divided by `df_resid`."""
        mean = self._mean(theta)
        if estimator == "deviance":
            return self._deviance(mean) / df_resid
        return float(self.weights @ ((self.response - mean) ** 2 / self.family.variance(mean))) / df_resid

    def maintaining(self, theta: Floats, restrictions: int) -> Self:
        """Return the model with its dispersion estimated again under the restrictions, unless it is known."""
        if self.estimator is None:
            return self
        return replace(
            self, dispersion=self.dispersion_at(theta, self.estimator, self.df_resid + restrictions)
        )


class DelegatedModel(Model):
    """A model that gets its log-likelihood and derivatives from a private copy of a statsmodels model."""

    def __init__(self, inner: Any) -> None:
        self.inner, self.nobs = inner, len(inner.endog)

    def objective(self, theta: Floats) -> float:
        with np.errstate(all="ignore"):
            total = float(self.inner.loglike(theta.copy()))
        return total if np.isfinite(total) else -np.inf

    def scores(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.inner.score_obs(theta.copy()), dtype=float)

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        return directions.T @ self._hessian(theta) @ directions

    def _hessian(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.inner.hessian(theta.copy()), dtype=float)


class MultinomialModel(DelegatedModel, ModelWithInformation):
    """A multinomial logit. Its Hessian is free of the response, and so is minus the expected information."""

    unimodal = True

    def working_factor(self, theta: Floats) -> Floats:
        """Return the upper triangular R for which R'R is minus the Hessian."""
        information = -self._hessian(theta)
        scale = np.sqrt(np.maximum(np.diag(information), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(np.nan_to_num(information / np.outer(scale, scale)))
        return triangular_factor([(vectors * np.sqrt(np.maximum(values, 0.0))).T * scale])


@dataclass(eq=False)
class NegativeBinomialModel(Model):
    """The negative binomial model, with variance m + alpha m^power for mean m. alpha is the last parameter.

    statsmodels' likelihood is undefined at alpha = 0, the hypothesis most often tested, so this one continues
    smoothly through the Poisson model there. With the variance written as m + a m^2, an observation's
    log-likelihood is G(a) + y log(m) - y log(1 + a m) - m H(a m) - log(y!), where G(a) is the sum of log(1 +
    a j) over j below y, and H(u) = log(1 + u) / u.
    """

    matrix: Floats
    response: Floats
    offset: Floats
    power: float

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self.error_parameters = frozenset({self.matrix.shape[1]})

    def _parts(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each observation's mean m, its a = alpha m^(power - 2), and the derivative of a in alpha."""
        mean = np.exp(self.matrix @ theta[:-1] + self.offset)
        unit = mean ** (self.power - 2)
        return mean, theta[-1] * unit, unit

    def _in_a(self, m: Floats, a: Floats, order: int) -> Floats:
        """Return the terms of each log-likelihood that involve a, or their derivative in a of this order."""
        y = self.response
        growth = (np.log1p(a * m), m / (1 + a * m), -((m / (1 + a * m)) ** 2))[order]
        return _g(y, a, order) - y * growth - m ** (order + 1) * _h(a * m, order)

    @np.errstate(all="ignore")
    def objective(self, theta: Floats) -> float:
        y, (m, a, _) = self.response, self._parts(theta)
        total = float(np.sum(self._in_a(m, a, 0) + special.xlogy(y, m) - special.gammaln(y + 1)))
        return total if np.isfinite(total) else -np.inf

    @np.errstate(all="ignore")
    def scores(self, theta: Floats) -> Floats:
        m, a, unit = self._parts(theta)
        by_a = self._in_a(m, a, 1)
        by_predictor = (self.response - m) / (1 + a * m) + (self.power - 2) * a * by_a
        return np.column_stack([self.matrix * by_predictor[:, None], unit * by_a])

    @np.errstate(all="ignore")
    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        y, q, (m, a, unit) = self.response, self.power - 2, self._parts(theta)
        twice_by_a, mixed = self._in_a(m, a, 2), (m - y) * m / (1 + a * m) ** 2
        through_a = q * (a * twice_by_a + self._in_a(m, a, 1))
        weights = q * a * (2 * mixed + through_a) - m * (1 + a * y) / (1 + a * m) ** 2
        cross = (self.matrix.T @ (unit * (mixed + through_a)))[:, None]
        corner = np.full((1, 1), unit**2 @ twice_by_a)
        hessian: Floats = np.block([[(self.matrix.T * weights) @ self.matrix, cross], [cross.T, corner]])
        return directions.T @ hessian @ directions


def _g(y: Floats, a: Floats, order: int) -> Floats:
    """Return G(a), the sum of log(1 + a j) over j below y, or its derivative of this order.

    The arguments of the gamma functions are |1 / a + j| at the two ends of the sum.
    """
    r = 1 / a
    low = np.where(a > 0, r, np.where(y < 1 - r, 1 - r - y, np.nan))
    if order == 0:
        closed = special.gammaln(low + y) - special.gammaln(low) - y * np.log(np.abs(r))
    else:
        closed = y * r - r * np.abs(r) * (special.digamma(low + y) - special.digamma(low))
    if order == 2:
        closed = y * r**2 - 2 * r * closed - r**4 * (special.zeta(2, low) - special.zeta(2, low + y))
    first = y * (y - 1) / 2
    second = first * (2 * y - 1) / 3
    sums_of_powers = (first, second, first**2, second * (6 * first - 1) / 5, first**2 * (4 * first - 1) / 3)
    terms = [0 * y, *((-1) ** index * total / (index + 1) for index, total in enumerate(sums_of_powers))]
    series = polynomial.polyval(a, polynomial.polyder(np.array(terms), order), tensor=False)
    return np.where(np.abs(a) * y < _NEAR_ZERO, series, closed)


def _h(u: Floats, order: int) -> Floats:
    """Return H(u) = log(1 + u) / u, or its derivative of this order."""
    closed = np.log1p(u) / u
    for step in range(1, order + 1):
        closed = (-((-1 / (1 + u)) ** step) - step * closed) / u
    series = polynomial.polyval(u, polynomial.polyder(_H_SERIES, order))
    return np.where(np.abs(u) < _NEAR_ZERO, series, closed)
