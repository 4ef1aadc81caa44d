"""The covariance that the estimates would have at other parameter values (Andrews 1989, 2.1 and 3.2)."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.bootstrap.schemes import draw_models
from hyptest.inference.null.null import Null
from hyptest.models.estimation import Estimation, estimate_covariance
from hyptest.models.model import ErrorModel, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.least_squares import triangular_factor

# This many simulated observations give standard errors within about 1%.
SIMULATED_ROWS = 100_000
MOST_SAMPLES = 1000


def covariance_at_null(estimation: Estimation, point: Floats, seed: int) -> tuple[Covariance, list[str]]:
    """Return the inverse of the expected information at the point, with notes on any approximation.

    A robust covariance keeps its ratio to the classical one.
    """
    model, notes = estimation.model, []
    if model is not None and model.is_linear:
        return estimation.covariance, []
    if model is None:
        return _kept(estimation, "Without a model, the covariance at the null is unknown")
    try:
        if model.has_expected_information:
            bread = estimation.inverse_information(point, "expected")
        elif (simulated := _simulated_inverse_information(estimation, model, point, seed)) is not None:
            bread = simulated
            notes.append(f"The information at the null is an average over simulated samples (seed {seed}).")
        else:
            return _kept(estimation, "This model has no formula or simulator for the covariance at the null")
    except CovarianceError:
        return _kept(estimation, "The information matrix is singular at the null")
    if not estimation.is_robust:
        return bread, notes
    notes.append(
        "At the null, the robust standard errors are assumed to stay in proportion to the classical ones."
    )
    return _transported(estimation.covariance, bread.root), notes


def covariance_at_restricted(
    estimation: Estimation, point: Floats, imposed: int
) -> tuple[Covariance, list[str]]:
    """Return the fit's own covariance estimator at a restricted estimate, with notes on any approximation.

    Each of the `imposed` restrictions gives back one degree of freedom.
    """
    if estimation.model is None or estimation.df_resid is None:
        return _kept(estimation, "Without a model, the covariance at the restricted estimate is unknown")
    try:
        covariance = estimate_covariance(
            estimation.model.maintaining(point, imposed),
            point,
            estimation.covariance_estimator,
            estimation.df_resid + imposed,
            estimation.unbiased_variance,
            estimation.maintained,
        )
    except CovarianceError:
        return _kept(estimation, "The information matrix is singular at the restricted estimate")
    if (covariance.middle is not None and not estimation.is_robust) and np.diag(covariance.middle).min() < 0:
        return _kept(estimation, "The Hessian is not negative definite at the restricted estimate")
    return covariance, []


def _kept(estimation: Estimation, reason: str) -> tuple[Covariance, list[str]]:
    """Return the fit's own covariance, with a note that gives the reason for not moving it."""
    note = f"{reason}. The power therefore uses the covariance at the estimates."
    return estimation.covariance, [note]


def _transported(sandwich: Covariance, root: Floats) -> Covariance:
    """Return the sandwich with its bread replaced by `root @ root.T`, keeping its ratio to the bread.

    A root is defined only up to rotation. The rotation nearest to the sandwich's own root (orthogonal
    Procrustes) makes the result independent of the parameters' order and units.
    """
    unit, lengths = unit_rows(sandwich.root)
    left, _, right = np.linalg.svd(np.linalg.lstsq(unit, root / lengths[:, None])[0])
    return Covariance(root @ right.T @ left.T, sandwich.middle)


def _simulated_inverse_information(
    estimation: Estimation, model: Model, point: Floats, seed: int
) -> Covariance | None:
    """Estimate the inverse information at the point from the scores of simulated samples.

    Return None if the model cannot draw samples, or if most draws fail.
    """
    if not model.can_simulate:
        return None
    samples, factors = min(MOST_SAMPLES, 1 + SIMULATED_ROWS // model.nobs), []
    rng = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        for drawn in draw_models(estimation, "parametric", point, estimation.theta, rng, samples):
            if drawn is not None and np.isfinite(scores := drawn.scores(point)).all():
                factors.append(triangular_factor([scores]))
    if len(factors) <= samples / 2:
        return None
    covariance = Covariance.inverse_gram(triangular_factor([np.vstack(factors)])).scaled(len(factors))
    return estimation.along_maintained(covariance, point)


# Least squares concentrates its error variance out, and the user may still set it by this name.
VARIANCE = "sigma2"


def with_nuisance(null: Null, nuisance: object, seed: int) -> tuple[Null, tuple[int, ...], list[str]]:
    """Return the null as if the nuisance parameters had been estimated at the user's values.

    Also return those parameters' positions, and notes.
    """
    estimation, values = null.estimation, _checked(null, nuisance)
    model, theta, stretch = estimation.model, estimation.theta.copy(), 1.0
    assert model is not None
    for name, value in values.items():
        if name in estimation.names:
            theta[estimation.names.index(name)] = value
        else:
            stretch = value / (estimation.error_variance or np.nan)
    with np.errstate(all="ignore"):
        if not (stretch > 0 and np.isfinite(model.objective(theta))):
            raise ArgumentError("The values in nuisance= lie outside the parameter space. Choose others.")
    covariance, notes = covariance_at_null(estimation, theta, seed)
    if covariance is estimation.covariance and not model.is_linear:
        raise ArgumentError(
            "The covariance cannot be computed at the values in nuisance=, because the model has no "
            "information matrix there. Choose others; a fit by mle needs a simulate= function."
        )
    moved = replace(estimation, theta=theta, covariance=covariance.scaled(stretch), refit=None)
    if isinstance(model, ErrorModel):  # The data move too, so that their residuals stay what they were.
        moved = replace(
            moved, model=model.with_errors(theta, _errors(model, estimation.theta, theta, stretch))
        )
    chosen = listed([f"{name} = {value:g}" for name, value in values.items()])
    held = tuple(index for index, name in enumerate(estimation.names) if name in values)
    return null.with_estimation(moved), held, [f"The power is computed with {chosen}.", *notes]


def _errors(model: ErrorModel, fitted: Floats, theta: Floats, stretch: float) -> Floats:
    """Return the residuals at `fitted`, rescaled to the error variance that the user chose."""
    ratio = theta[-1] / fitted[-1] if model.ends_with_variance else stretch
    errors: Floats = model.errors(fitted) * np.sqrt(ratio)
    return errors


def _checked(null: Null, nuisance: object) -> dict[str, float]:
    """Check the user's `nuisance=`, and return its values by parameter name."""
    estimation, model = null.estimation, null.estimation.model
    if model is None:
        raise ArgumentError(
            "nuisance= needs a model, and this fit has only estimates and their covariance. Leave it out."
        )
    if not (isinstance(nuisance, Mapping) and nuisance):
        raise ArgumentError(f"nuisance must be a dict of values by parameter name, not {nuisance!r}.")
    restricted = estimation.with_maintained(null.as_written.constraints).parameters
    free = [name for index, name in enumerate(estimation.names) if index not in restricted]
    regression = model.linear_regression
    if regression and not regression.known_variance and VARIANCE not in estimation.names:
        free.append(VARIANCE)
    for name, value in nuisance.items():
        if name not in free:
            cause = "is in the restrictions" if name in estimation.names else "is not a parameter"
            remedy = f"Choose among {listed(free)}" if free else "Leave nuisance= out"
            raise ArgumentError(f"{name!r} {cause}, so nuisance= cannot set it. {remedy}.")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ArgumentError(f"The value of {name} in nuisance= must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in nuisance.items()}
