"""Models over statsmodels' own likelihoods, for the families that hyptest does not fit itself."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from hyptest.models.model import Information, Model
from hyptest.models.nonlinear.glm_likelihood import GeneralisedLinearModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor


class ObservedInformationGLM(GeneralisedLinearModel):
    """As statsmodels' Probit, whose standard errors come from the Hessian."""

    @property
    def bread(self) -> Information:
        return "hessian"


@dataclass(eq=False)
class ExponentialFamilyModel(Model):
    """Minus half the scaled deviance of a GLM (McCullagh and Nelder 1989, chapter 2).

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
    """How the dispersion was estimated, unless it is known."""
    df_resid: float
    limits: tuple[float, float]
    """Of the mean."""
    has_frequencies: bool = False
    information: Information = "expected"

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        if self.has_frequencies:  # A row is then many observations, with no one score to square.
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
        variance = self.dispersion * self.family.variance(mean) / self.weights
        return np.asarray(1 / (self.family.link.deriv(mean) ** 2 * variance))

    def scores(self, theta: Floats) -> Floats:
        mean = self._mean(theta)
        slope: Floats = self._weight(mean) * (self.response - mean) * self.family.link.deriv(mean)
        return self.matrix * slope[:, None]

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        mean, link, variance = self._mean(theta), self.family.link, self.family.variance
        bend = variance.deriv(mean) / variance(mean) + link.deriv2(mean) / link.deriv(mean)
        observed: Floats = self._weight(mean) * (1 + (self.response - mean) * bend)
        matrix = self.matrix @ directions
        return -(matrix.T * observed) @ matrix

    def working_factor(self, theta: Floats) -> Floats:
        return triangular_factor([self.matrix], np.sqrt(self._weight(self._mean(theta))))

    def dispersion_at(self, theta: Floats, estimator: str, df_resid: float) -> float:
        mean = self._mean(theta)
        if estimator == "deviance":
            return self._deviance(mean) / df_resid
        return float(self.weights @ ((self.response - mean) ** 2 / self.family.variance(mean))) / df_resid

    def maintaining(self, theta: Floats, restrictions: int) -> Self:
        if self.estimator is None:
            return self
        return replace(
            self, dispersion=self.dispersion_at(theta, self.estimator, self.df_resid + restrictions)
        )


class DelegatedModel(Model):
    """Calls a statsmodels model that nothing else refers to."""

    informations: tuple[Information, ...] = ("opg", "hessian")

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


class MultinomialModel(DelegatedModel):
    """Its Hessian is free of the response, and so is minus the expected information."""

    informations = ("expected", "opg", "hessian")
    unimodal = True

    def working_factor(self, theta: Floats) -> Floats:
        information = -self._hessian(theta)
        scale = np.sqrt(np.maximum(np.diag(information), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(np.nan_to_num(information / np.outer(scale, scale)))
        return triangular_factor([(vectors * np.sqrt(np.maximum(values, 0.0))).T * scale])
