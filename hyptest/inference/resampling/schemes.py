"""Ways of drawing new samples, and which of them each fit allows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hyptest.errors import ArgumentError, DataError
from hyptest.inference.resampling.autoregression import autoregressive_errors
from hyptest.inference.resampling.perturbed_scores import PerturbedScores
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.covariances.leverage_adjusted import LeverageAdjusted
from hyptest.models.covariances.newey_west import NeweyWest
from hyptest.models.estimation import Estimation
from hyptest.models.model import ErrorModel, Generative, Model
from hyptest.numerics.arrays import Floats

WILD = ("wild", "wild_cluster", "dependent_wild")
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
        return ("parametric",) if isinstance(model, Generative | ErrorModel) else ()
    if isinstance(estimator, LeverageAdjusted):  # It adjusts residuals, which the score bootstrap lacks.
        return (estimator.wild_scheme,)
    if model.allows_any_errors:
        allows_series = estimator.has_independent_rows or isinstance(estimator, NeweyWest)
        return (estimator.wild_scheme, "score", *(_in_time_order(estimation) if allows_series else ()))
    return ("parametric", "score") if model.mean_fixes_law and estimator.has_independent_rows else ("score",)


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
            elif isinstance(model, Generative):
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
    if scheme in WILD:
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
