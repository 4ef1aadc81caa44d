"""Ways of drawing new samples, and which of them each fit allows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hyptest.covariances.estimator import Sandwich
from hyptest.covariances.hac import NeweyWest
from hyptest.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.errors import ArgumentError, DataError
from hyptest.inference.bootstrap.autoregression import autoregressive_errors
from hyptest.models.estimation import Estimation
from hyptest.models.model import ErrorModel, GenerativeModel, Information, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance

WILD_SCHEMES = ("wild", "wild_cluster", "dependent_wild")
AUTOREGRESSIVE = "autoregressive"
# These reproduce a statistic's null distribution, but not the data, and so say nothing about power.
FOR_PVALUES_ONLY = ("score", "dependent_wild", AUTOREGRESSIVE)


def choose_scheme(estimation: Estimation, wanted: str | None, prefer: str | None = None) -> str:
    """The scheme wanted, else the fit's default. Simulated power names the one that it would `prefer`."""
    valid = _valid_schemes(estimation)
    if prefer is not None:
        valid = tuple(scheme for scheme in valid if scheme not in FOR_PVALUES_ONLY)
    if not valid:
        raise ArgumentError(_why_none(estimation))
    if wanted is None:
        return prefer if prefer in valid else valid[0]
    if wanted not in valid:
        raise ArgumentError(
            f"scheme={wanted!r} is not valid for this fit. Use {' or '.join(map(repr, valid))}."
        )
    return wanted


def _valid_schemes(estimation: Estimation) -> tuple[str, ...]:
    """Those that keep the features of the errors that the fit's covariance allows for, the default first."""
    model, estimator = estimation.model, estimation.covariance_estimator
    if model is None:
        return ("score",) if estimation.resamples_influence else ()
    if not isinstance(estimator, Sandwich):
        if model.allows_any_errors:
            return ("residual", "parametric", "wild", *_in_time_order(estimation))
        return ("parametric",) if isinstance(model, GenerativeModel | ErrorModel) else ()
    if isinstance(estimator, LeverageAdjusted):  # It adjusts residuals, which the score bootstrap lacks.
        return (estimator.wild_scheme,)
    if model.allows_any_errors:
        allows_series = estimator.has_independent_rows or isinstance(estimator, NeweyWest)
        return (estimator.wild_scheme, "score", *(_in_time_order(estimation) if allows_series else ()))
    return (
        ("parametric", "score")
        if model.mean_fixes_distribution and estimator.has_independent_rows
        else ("score",)
    )


def _in_time_order(estimation: Estimation) -> tuple[str, ...]:
    """Rows follow each other in time, unless they belong to units and have no periods."""
    panel = estimation.description.panel
    return (AUTOREGRESSIVE,) if panel is None or panel.time is not None else ()


def _why_none(estimation: Estimation) -> str:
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
    return (
        "Samples drawn from this model would lack the features that its robust covariance allows for. "
        "Use the analytic results, or the classical covariance."
    )


def draw_models(
    estimation: Estimation, scheme: str, point: Floats, fitted: Floats, rng: np.random.Generator, count: int
) -> Iterator[Model | None]:
    """The model on each of `count` samples at `point`; None for one that lies outside its support."""
    model = estimation.model
    scores = PerturbedScores.of(estimation, point, fitted) if scheme == "score" else None
    for _ in range(count):
        drawn: Model | None
        try:
            if scores:
                weights = wild_weights(estimation, rng, 1)
                drawn = replace(scores, contributions=scores.contributions * weights.T)
            elif isinstance(model, GenerativeModel):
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
    """Errors of shape (count, rows, equations), modelled on those at `fitted`."""
    model = estimation.model
    assert isinstance(model, ErrorModel)
    if scheme in WILD_SCHEMES:
        return model.errors(fitted) * wild_weights(estimation, rng, count)[:, :, None]
    if scheme == AUTOREGRESSIVE:
        return autoregressive_errors(model.errors(fitted), estimation.description.panel, rng, count)
    factor = model.error_factor(point, fitted)
    if scheme == "parametric":
        normal = rng.standard_normal((count, model.nobs, len(factor)))
        return normal * factor[0, 0] if factor.size == 1 else normal @ factor
    errors = model.errors(fitted)
    errors = errors - errors.mean(axis=0)
    if factor.size == 1:
        errors *= abs(factor[0, 0]) / errors.std()
    resampled: Floats = errors.take(rng.integers(model.nobs, size=(count, model.nobs)), axis=0)
    return resampled


def wild_weights(estimation: Estimation, rng: np.random.Generator, count: int) -> Floats:
    nobs = estimation.model.nobs if estimation.model else estimation.nobs
    assert nobs is not None
    return estimation.covariance_estimator.wild_weights(rng, count, nobs)


# MERGED: The score bootstrap (Kline and Santos 2012), as a model that the usual statistics can be computed on.


@dataclass(eq=False)
class PerturbedScores(Model):
    """A quadratic log-likelihood, with the scores `contributions` at `point`."""

    point: Floats
    contributions: Floats
    root: Floats
    """Of the inverse information."""
    leverage_rows: Floats | None

    informations = ("expected", "hessian")
    unimodal = True
    is_linear = True

    def __post_init__(self) -> None:
        self.nobs = len(self.contributions)
        self._factor: Floats = np.linalg.inv(self.root).astype(np.float64, copy=False)
        self._peak: Floats = self.point + self.root @ (self.contributions.sum(axis=0) @ self.root)

    @classmethod
    def of(cls, estimation: Estimation, point: Floats, fitted: Floats) -> "PerturbedScores":
        """The scores are those at `fitted`. The information is the estimate's, which is positive definite."""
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
        """Each row carries an equal share of the information."""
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
