"""The user's own values of the nuisance parameters, for a sensitivity analysis (Andrews 1989, 2.1)."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError
from hyptest.inference.nulls.null import Null
from hyptest.inference.power.null_covariance import covariance_at_null
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.model import ErrorModel
from hyptest.numerics.arrays import Floats

# Least squares concentrates its error variance out, and the user may still set it by this name.
VARIANCE = "sigma2"


def with_nuisance(null: Null, nuisance: object, seed: int) -> tuple[Null, list[str]]:
    """The null on a fit whose other parameters came out at these values, with notes that say so."""
    estimation, values = null.estimation, _checked(null, nuisance)
    model, theta, stretch = estimation.model, estimation.theta.copy(), 1.0
    assert model is not None
    for name, value in values.items():
        if name in estimation.names:
            theta[estimation.names.index(name)] = value
        else:
            stretch = value / _error_variance(estimation)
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
    return null.with_estimation(moved), [f"The power is computed with {chosen}.", *notes]


def _errors(model: ErrorModel, fitted: Floats, theta: Floats, stretch: float) -> Floats:
    ratio = theta[-1] / fitted[-1] if model.ends_with_variance else stretch
    errors: Floats = model.errors(fitted) * np.sqrt(ratio)
    return errors


def _error_variance(estimation: Estimation) -> float:
    model = estimation.model
    assert isinstance(model, LinearModel) and estimation.df_resid
    correction = model.nobs / estimation.df_resid if estimation.unbiased_variance else 1.0
    return correction * model.variance(estimation.theta)


def _checked(null: Null, nuisance: object) -> dict[str, float]:
    estimation, model = null.estimation, null.estimation.model
    if model is None:
        raise ArgumentError(
            "nuisance= needs a model, and this fit has only estimates and their covariance. Leave it out."
        )
    if not (isinstance(nuisance, Mapping) and nuisance):
        raise ArgumentError(f"nuisance must be a dict of values by parameter name, not {nuisance!r}.")
    restricted = estimation.with_maintained(null.as_written.constraints).parameters
    free = [name for index, name in enumerate(estimation.names) if index not in restricted]
    if isinstance(model, LinearModel) and not model.known_variance and VARIANCE not in estimation.names:
        free.append(VARIANCE)
    for name, value in nuisance.items():
        if name not in free:
            cause = "is in the restrictions" if name in estimation.names else "is not a parameter"
            remedy = f"Choose among {listed(free)}" if free else "Leave nuisance= out"
            raise ArgumentError(f"{name!r} {cause}, so nuisance= cannot set it. {remedy}.")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ArgumentError(f"The value of {name} in nuisance= must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in nuisance.items()}
