"""Bootstrap schemes: the ways of drawing a new sample, and which of them are valid for a fit.

parametric       draws from the model's own distribution
residual         resamples the centred residuals
wild schemes     multiply the residuals by random weights, as dependent as the covariance allows
autoregressive   gives random signs to the innovations of an autoregression of the residuals
score            multiplies the observations' scores by wild weights, and draws no data
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import ArgumentError, DataError
from hyptest.inference.bootstrap.autoregression import autoregressive_errors
from hyptest.models.estimation import Estimation
from hyptest.models.model import ErrorModel, GenerativeModel, Information, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance

WILD_SCHEMES = ("wild", "wild_cluster", "dependent_wild")
AUTOREGRESSIVE = "autoregressive"
# These reproduce a statistic's null distribution but not the data, so they cannot measure power.
_FOR_PVALUES_ONLY = ("score", "dependent_wild", AUTOREGRESSIVE)


def choose_scheme(estimation: Estimation, wanted: str | None, prefer: str | None = None) -> str:
    """Return the scheme `wanted`, or else the fit's default. Raise an error if it is not valid for the fit.

    Simulated power passes `prefer`, the default that it would like. Only schemes that draw realistic data are
    then valid.
    """
    valid = _valid_schemes(estimation)
    if prefer is not None:
        valid = tuple(scheme for scheme in valid if scheme not in _FOR_PVALUES_ONLY)
    if not valid:
        raise ArgumentError(_why_no_scheme(estimation))
    if wanted is None:
        return prefer if prefer in valid else valid[0]
    if wanted not in valid:
        raise ArgumentError(
            f"scheme={wanted!r} is not valid for this fit. Use {' or '.join(map(repr, valid))}."
        )
    return wanted


def _valid_schemes(estimation: Estimation) -> tuple[str, ...]:
    """Return the schemes that keep what the fit's covariance allows for in the errors, the default first."""
    model, estimator = estimation.model, estimation.covariance_estimator
    if model is None:
        return ("score",) if estimation.resamples_influence else ()
    resamples_errors = isinstance(model, ErrorModel) and model.allows_any_errors
    parametric = ("parametric",) if isinstance(model, GenerativeModel | ErrorModel) else ()
    if not estimator.is_robust:
        if resamples_errors:
            return ("residual", "parametric", "wild", *_autoregressive_if_ordered(estimation))
        return parametric
    if (sandwich := estimator.sandwich) is None:
        return ()
    dependence = sandwich.dependence
    wild = (dependence.wild_scheme,) if resamples_errors else ()
    if sandwich.needs_residuals:  # The score bootstrap has none.
        return wild
    if resamples_errors:
        allows_series = dependence.is_independent or dependence.periods is not None
        return (*wild, "score", *(_autoregressive_if_ordered(estimation) if allows_series else ()))
    is_specified = model.mean_fixes_distribution and dependence.is_independent
    return (*parametric, "score") if is_specified else ("score",)


def _autoregressive_if_ordered(estimation: Estimation) -> tuple[str, ...]:
    """Return the autoregressive scheme in a tuple, or nothing for a panel that has no periods."""
    panel = estimation.description.panel
    return (AUTOREGRESSIVE,) if panel is None or panel.time is not None else ()


def _why_no_scheme(estimation: Estimation) -> str:
    """Return the error message for a fit that has no valid scheme."""
    if estimation.model is None and estimation.influence is not None:
        return (
            f"Samples cannot be drawn, because {estimation.description.wald_only}. Use the analytic results, "
            "or state the hypothesis on the original model, fitted with hyptest."
        )
    if estimation.model is None:
        return (
            f"Samples cannot be drawn, because {estimation.description.wald_only}. "
            "Fit the model with hyptest, or use the analytic results."
        )
    if not estimation.is_robust:
        return (
            "Samples cannot be drawn from a likelihood alone. Fit it by mle with a simulate= function, "
            "or use the analytic results."
        )
    if estimation.covariance_estimator.sandwich is None:
        return (
            "Samples cannot be drawn, because the fit's robust covariance is not a sandwich that can be "
            "computed on them. Use the analytic results."
        )
    return (
        "Samples drawn from this model would lack the features that its robust covariance allows for. "
        "Use the analytic results, or the classical covariance."
    )


def draw_models(
    estimation: Estimation, scheme: str, point: Floats, fitted: Floats, rng: np.random.Generator, count: int
) -> Iterator[Model | None]:
    """Yield the model on each of `count` samples drawn at `point`, or None for one outside its support.

    The errors or scores imitate those at the estimate `fitted`.
    """
    model = estimation.model
    scores = _PerturbedScores.of(estimation, point, fitted) if scheme == "score" else None
    for _ in range(count):
        drawn: Model | None
        try:
            if scores:
                weights = wild_weights(estimation, rng, 1)
                drawn = replace(scores, contributions=scores.contributions * weights.T)
            elif scheme == "parametric" and isinstance(model, GenerativeModel):
                drawn = model.simulate(point, rng)
            else:
                assert isinstance(model, ErrorModel)
                drawn = model.with_errors(point, draw_errors(estimation, scheme, point, fitted, rng, 1)[0])
        except (DataError, np.linalg.LinAlgError):
            drawn = None
        yield drawn


def draw_errors(
    estimation: Estimation, scheme: str, point: Floats, fitted: Floats, rng: np.random.Generator, count: int
) -> Floats:
    """Draw errors of shape (count, observations, equations) that imitate the residuals at `fitted`."""
    model = estimation.model
    assert isinstance(model, ErrorModel)
    if scheme == "parametric":
        factor = model.error_factor(point, fitted)
        normal = rng.standard_normal((count, model.nobs, len(factor)))
        return normal * factor[0, 0] if factor.size == 1 else normal @ factor
    residuals = model.errors(fitted)
    if scheme == "residual":
        centred, factor = residuals - residuals.mean(axis=0), model.error_factor(point, fitted)
        if factor.size == 1:
            centred *= abs(factor[0, 0]) / centred.std()
        resampled: Floats = centred.take(rng.integers(model.nobs, size=(count, model.nobs)), axis=0)
        return resampled
    if scheme == AUTOREGRESSIVE:
        return autoregressive_errors(residuals, estimation.description.panel, rng, count)
    return residuals * wild_weights(estimation, rng, count)[:, :, None]


def wild_weights(estimation: Estimation, rng: np.random.Generator, count: int) -> Floats:
    """Draw weights of shape (count, observations), as dependent as the fit's covariance allows for."""
    nobs = estimation.model.nobs if estimation.model else estimation.nobs
    assert nobs is not None
    return estimation.covariance_estimator.dependence.wild_weights(rng, count, nobs)


@dataclass(eq=False)
class _PerturbedScores(Model):
    """A sample of the score bootstrap (Kline and Santos 2012), in the form of a model.

    It is a quadratic log-likelihood, whose observations have the scores `contributions` at `point`. The usual
    statistics can thus be computed on it.
    """

    point: Floats
    contributions: Floats
    root: Floats
    """A matrix R, with R R' the inverse of the information."""
    leverage_rows: Floats | None
    """The original model's regressors, from which HC2 and HC3 take the leverage."""

    informations = ("expected", "hessian")
    unimodal = True
    is_linear = True

    def __post_init__(self) -> None:
        self.nobs = len(self.contributions)
        self._factor: Floats = np.linalg.inv(self.root).astype(np.float64, copy=False)
        self._peak: Floats = self.point + self.root @ (self.contributions.sum(axis=0) @ self.root)

    @classmethod
    def of(cls, estimation: Estimation, point: Floats, fitted: Floats) -> "_PerturbedScores":
        """Return the model before any weights are applied, with the fit's scores at `fitted`.

        The information is that at the unrestricted estimate, where it is positive definite.
        """
        base = estimation.unmaintained or estimation
        if (model := base.model) is None:
            # In the coordinates of the influence's scores, which `Estimation.refitted` maps back.
            influence = base.row_influence()
            assert influence is not None
            size = influence.scores.shape[1]
            return cls(np.zeros(size), influence.scores, np.eye(size), None)
        root = model.inverse_information(base.theta, model.bread).root
        return cls(point, model.scores(fitted), root, model.regressors(base.theta))

    def objective(self, theta: Floats) -> float:
        return float(-np.sum((self._factor @ (theta - self._peak)) ** 2) / 2)

    def score(self, theta: Floats) -> Floats:
        return self._factor.T @ (self._factor @ (self._peak - theta))

    def scores(self, theta: Floats) -> Floats:
        """Return each observation's score, giving each an equal share of the information."""
        return self.contributions - self._factor.T @ (self._factor @ (theta - self.point)) / self.nobs

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        factor = self._factor @ directions
        return -factor.T @ factor

    def regressors(self, theta: Floats) -> Floats | None:
        return self.leverage_rows

    def metric(self, theta: Floats) -> Floats:
        return self.root

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        return Covariance(self.root)

    def estimate(self, start: Floats) -> Floats:
        return self._peak
