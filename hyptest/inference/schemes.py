"""Ways of drawing new samples, and which of them each fit allows."""

import numpy as np

from hyptest.errors import ArgumentError
from hyptest.models.estimation import Estimation
from hyptest.models.families import Poisson
from hyptest.models.glm import GeneralisedLinearModel
from hyptest.models.linear import LinearModel
from hyptest.models.model import ErrorModel, Generative
from hyptest.numerics.arrays import Floats

# With fewer clusters, two-point weights give too few distinct samples (Webb 2023).
FEW_FOR_RADEMACHER = 12
_WEBB = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * [1, 1, 1, -1, -1, -1]


def choose_scheme(estimation: Estimation, wanted: str | None, prefer: str | None = None) -> str:
    """The scheme to use: the one wanted, else the one preferred if it is valid, else the fit's default."""
    valid = _valid_schemes(estimation)
    if wanted is None:
        return prefer if prefer in valid else valid[0]
    if wanted not in valid:
        raise ArgumentError(
            f"scheme={wanted!r} is not valid for this fit. Use {' or '.join(map(repr, valid))}."
        )
    return wanted


def _valid_schemes(estimation: Estimation) -> tuple[str, ...]:
    """Those that keep the features of the errors that the fit's covariance allows for."""
    model, sandwich = estimation.model, estimation.sandwich
    if model is None:
        raise ArgumentError(
            f"Samples cannot be drawn, because {estimation.description.wald_only}. Fit the model with hyptest."
        )
    if not isinstance(model, Generative | ErrorModel):
        raise ArgumentError("Samples cannot be drawn from a likelihood alone. Give mle a simulate= function.")
    if sandwich and sandwich.kind == "HAC":
        raise ArgumentError(
            'No resampling scheme here keeps serial correlation of unknown form. Use gls with errors="ar1".'
        )
    if isinstance(model, ErrorModel):
        if sandwich:
            return ("wild_cluster",) if sandwich.clusters else ("wild",)
        known_variance = isinstance(model, LinearModel) and model.known_variance
        return ("parametric",) if known_variance else ("residual", "parametric", "wild")
    # An independent binary outcome has no freedom beyond its mean.
    is_binary = isinstance(model, GeneralisedLinearModel) and not isinstance(model.family, Poisson)
    if sandwich and (sandwich.clusters or not is_binary):
        raise ArgumentError(
            "This model can only be drawn from its own likelihood, which would ignore what the robust "
            "covariance allows for. Use the analytic results, or the classical covariance."
        )
    return ("parametric",)


def draw_errors(
    estimation: Estimation, scheme: str, point: Floats, fitted: Floats, rng: np.random.Generator, count: int
) -> Floats:
    """Errors of shape (count, rows, equations), modelled on those at `fitted`."""
    model = estimation.model
    assert isinstance(model, ErrorModel)
    if scheme == "parametric":
        factor = model.error_factor(point, fitted)
        normal = rng.standard_normal((count, model.nobs, len(factor)))
        return normal * factor[0, 0] if len(factor) == 1 else normal @ factor
    errors = model.errors(fitted)
    if scheme == "residual":
        resampled: Floats = (errors - errors.mean(axis=0))[rng.integers(model.nobs, size=(count, model.nobs))]
        return resampled
    groups = np.arange(model.nobs)
    if estimation.sandwich and estimation.sandwich.clusters:
        groups = min(estimation.sandwich.clusters, key=np.max)
    points = _WEBB if groups.max() + 1 < FEW_FOR_RADEMACHER else np.array([-1.0, 1.0])
    return errors * rng.choice(points, size=(count, groups.max() + 1))[:, groups, None]
