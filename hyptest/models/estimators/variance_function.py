"""Linear regression with multiplicative heteroskedasticity, by maximum likelihood (Harvey 1976)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.covariances.estimator import MAXIMUM_LIKELIHOOD
from hyptest.covariances.whitened import whitened_estimator
from hyptest.data import Design
from hyptest.data.checks import (
    LARGEST_RSS,
    SMALLEST_RSS,
    checked_least_squares,
    explaining_failure,
    naming_collinear,
    require_enough_observations,
    response_of,
)
from hyptest.errors import ArgumentError, ConvergenceError, DataError, FormulaError
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.profiled import ProfiledModel, least_squares_step
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import solve_least_squares, triangular_factor

# The grid's log variances differ by this much between the extreme values of one term.
GRID_RANGE = 4.0
# Log variances further apart than this mean that some residuals are only rounding error.
WIDEST_RANGE = 55.0


def fit_variance_function(call: EstimatorCall, data: object, formula: str, variance: object) -> Estimation:
    """Fit a linear regression whose log error variance is linear in some terms, for `gls(variance=)`."""
    if not (isinstance(variance, str) and variance.strip()):
        raise ArgumentError(
            'variance must be a formula, such as "z1 + z2". If you know the variances, give them as sigma=.'
        )
    sample = call.sample(data, [formula, variance], other_role="variance term")
    design, of_variance = sample.designs
    namespace = _namespace(design, of_variance)
    require_enough_observations(sample, len(namespace.names) - 1)
    start = checked_least_squares(design)
    model = VarianceFunctionModel(design.matrix, response_of(design), _checked_terms(of_variance, design))
    with explaining_failure(
        "heteroskedastic regression",
        "A term of variance= may single out a few observations that the regressors fit perfectly: remove "
        "it, or merge small categories.",
    ):
        theta = model.estimate(np.concatenate([start, np.zeros(len(model.shape)), [1.0]]))
        if np.ptp(model.log_scales(theta)) > WIDEST_RANGE:
            raise ConvergenceError("the variance of some observations tends to zero")
    estimator = whitened_estimator(call.choice, sample, MAXIMUM_LIKELIHOOD)
    return assemble(
        model,
        theta,
        namespace,
        sample,
        Description("maximum likelihood with multiplicative heteroskedasticity", design.response_name),
        refit=call,
        loglik=model.objective(theta),
        estimator=estimator,
        uses_t=estimator.needs_t,
        coefficients=len(design.names),
        predictor=design_predictor(sample),
    )


@dataclass(eq=False)
class VarianceFunctionModel(ProfiledModel):
    """The likelihood where observation i has the variance sigma2 exp(terms[i] @ gamma).

    theta is the coefficients, gamma and sigma2.
    """

    matrix: Floats
    response: Floats
    terms: Floats

    def __post_init__(self) -> None:
        self.nobs, self.size = self.matrix.shape
        self.shape = tuple(range(self.size, self.size + self.terms.shape[1]))
        self.error_parameters = self.variance_parameters = frozenset({*self.shape, self.shape[-1] + 1})
        # The slopes of the log variances in gamma and log(sigma2).
        self._slopes = np.column_stack([self.terms, np.ones(self.nobs)])
        self._slope_factor = triangular_factor([self._slopes]) / np.sqrt(2)

    def log_scales(self, theta: Floats) -> Floats:
        """Return the logarithm of each observation's variance over sigma2."""
        return self.terms @ theta[self.size : -1]

    def _weights(self, theta: Floats) -> Floats:
        """Return the factors that give every observation's error the variance sigma2."""
        return np.exp(-self.log_scales(theta) / 2)

    def _weighted_residuals(self, theta: Floats) -> Floats:
        """Return the residuals, scaled so that each has the variance sigma2."""
        return (self.response - self.matrix @ theta[: self.size]) * self._weights(theta)

    def _per_unit(self, theta: Floats) -> Floats:
        """Return the derivatives of (gamma, log sigma2) in (gamma, sigma2), for the chain rule."""
        return np.append(np.ones(len(self.shape)), 1 / theta[-1])

    def rss(self, theta: Floats) -> float:
        """Return the weighted residuals' sum of squares."""
        residuals = self._weighted_residuals(theta)
        return float(residuals @ residuals)

    def log_jacobian(self, theta: Floats) -> float:
        """Return the sum of the logarithms of the weights."""
        return float(-self.log_scales(theta).sum() / 2)

    def linear_step(self, theta: Floats, linear: list[int]) -> Floats:
        """Return the change in the linear parameters that minimises the residual sum of squares."""
        factor = triangular_factor([self.matrix, self.response], self._weights(theta))
        return least_squares_step(factor) - theta[: self.size]

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        """Yield trial values of gamma: zero, and then each element in turn made positive or negative."""
        steps = np.diag(GRID_RANGE / np.ptp(self.terms, axis=0))
        return iter([np.zeros(len(steps)), *steps, *-steps])

    def estimate(self, start: Floats) -> Floats:
        """Return the maximum. The search centres the terms, so that sigma2 is stable and cannot overflow."""
        centre = self.terms.mean(axis=0)
        theta = ProfiledModel.estimate(replace(self, terms=self.terms - centre), start).copy()
        with np.errstate(over="ignore", under="ignore"):
            theta[-1] *= np.exp(-centre @ theta[self.size : -1])
        if not SMALLEST_RSS < theta[-1] < LARGEST_RSS:
            raise DataError(
                "sigma2, the variance where every term of variance= is zero, is too extreme for "
                "floating-point arithmetic. Centre the terms, as in center(year)."
            )
        return theta

    def _row_slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of each observation's log-likelihood in its mean and in its log variance."""
        residuals = self._weighted_residuals(theta)
        return residuals * self._weights(theta) / theta[-1], (residuals**2 / theta[-1] - 1) / 2

    def score(self, theta: Floats) -> Floats:
        in_mean, in_log = self._row_slopes(theta)
        return np.append(in_mean @ self.matrix, in_log @ self._slopes * self._per_unit(theta))

    def scores(self, theta: Floats) -> Floats:
        in_mean, in_log = self._row_slopes(theta)
        of_variance = self._slopes * in_log[:, None] * self._per_unit(theta)
        return np.hstack([self.matrix * in_mean[:, None], of_variance])

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the log-likelihood's Hessian H and the directions D."""
        deviation = np.sqrt(theta[-1])
        errors = self._weighted_residuals(theta) / deviation
        of_errors = directions[self.size :] * self._per_unit(theta)[:, None]
        means = self.matrix @ directions[: self.size] * (self._weights(theta) / deviation)[:, None]
        logs = self._slopes @ of_errors * errors[:, None]
        crossed = means.T @ logs
        of_logarithm = np.outer(of_errors[-1], of_errors[-1]) * (errors @ errors - self.nobs) / 2
        hessian: Floats = -(means.T @ means + crossed + crossed.T + logs.T @ logs / 2 + of_logarithm)
        return hessian

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of the expected information."""
        size, factor = self.size, np.zeros((len(theta), len(theta)))
        factor[:size, :size] = triangular_factor([self.matrix], self._weights(theta)) / np.sqrt(theta[-1])
        factor[size:, size:] = self._slope_factor * self._per_unit(theta)
        return factor

    def regressors(self, theta: Floats) -> Floats:
        """Return the regressors over each error's standard deviation, and zeros for gamma and sigma2."""
        whitened = self.matrix * (self._weights(theta) / np.sqrt(theta[-1]))[:, None]
        return np.pad(whitened, ((0, 0), (0, len(theta) - self.size)))

    def standardised_residuals(self, theta: Floats) -> Floats:
        """Return each residual over its own standard deviation."""
        return np.asarray(self._weighted_residuals(theta) / np.sqrt(theta[-1]))

    def error_regressors(self, theta: Floats) -> Floats:
        """Return the slopes of the log variances over the root of 2, and zeros for the coefficients."""
        return np.pad(self._slopes * self._per_unit(theta) / np.sqrt(2), ((0, 0), (self.size, 0)))

    def errors(self, theta: Floats) -> Floats:
        """Return the weighted residuals as a column, scaled to have theta's variance."""
        return self.at_variance(self._weighted_residuals(theta), theta)

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the responses that theta and these errors generate."""
        return replace(self, response=self.matrix @ theta[: self.size] + errors[:, 0] / self._weights(theta))


def _namespace(design: Design, of_variance: Design) -> Namespace:
    """Return the parameters' names, with `variance.` before each gamma's.

    `x`, `b_x` and `beta1` thus go on meaning a coefficient of the mean.
    """
    terms = of_variance.parameters[int(of_variance.has_intercept) :]
    plain = namespace_of(design, *(f"variance.{term.name}" for term in terms), "sigma2").parameters
    gammas = [
        replace(parameter, term=term.term and f"variance.{term.term}", part_of=_part_of(term))
        for parameter, term in zip(plain[len(design.names) : -1], terms, strict=True)
    ]
    unavailable = {f"variance.{level}": reason for level, reason in of_variance.unavailable.items()}
    sigma2 = replace(
        plain[-1], part_of=_part_of(of_variance.parameters[0]) if of_variance.has_intercept else ()
    )
    return Namespace((*design.parameters, *gammas, sigma2), design.unavailable | unavailable)


def _part_of(term: Parameter) -> tuple[tuple[str, float], ...]:
    """Return the dropped collinear terms that this one is part of, with `variance.` before each name."""
    return tuple((f"variance.{name}", weight) for name, weight in term.part_of)


def _checked_terms(of_variance: Design, design: Design) -> Floats:
    """Check the variance's formula, and return its columns without the intercept, which sigma2 replaces."""
    if of_variance.response is not None:
        raise FormulaError('variance takes no left side. Write it as "z1 + z2".')
    names = of_variance.names[int(of_variance.has_intercept) :]
    if not names:
        raise FormulaError('variance has no terms. Write it as "z1 + z2", or use ols for equal variances.')
    if design.response_name in names:
        raise FormulaError(
            f"{design.response_name} is the response, so the variance cannot depend on it. Remove it from "
            "variance=."
        )
    terms = of_variance.matrix[:, int(of_variance.has_intercept) :]
    with naming_collinear(["Intercept", *names], "variance term"):
        solve_least_squares(np.column_stack([np.ones(len(terms)), terms]), response_of(design))
    return terms
