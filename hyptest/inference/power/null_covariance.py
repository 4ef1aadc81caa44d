"""The covariance that data generated at the null would give (Andrews 1989, section 3.2)."""

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.inference.resampling.schemes import draw_models
from hyptest.models.estimation import Estimation, estimate_covariance
from hyptest.models.model import ErrorModel, Generative, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.least_squares import triangular_factor

# Enough for standard errors within about 1%.
SIMULATED_ROWS = 100_000
MOST_SAMPLES = 1000


def covariance_at_null(estimation: Estimation, point: Floats, seed: int) -> tuple[Covariance, list[str]]:
    """With notes on whatever stands in for the inverse of the expected information."""
    model, notes = estimation.model, []
    if model is not None and model.is_linear:
        return estimation.covariance, []
    if model is None:
        return _kept(estimation, "Without a model, the covariance cannot be moved to the null")
    try:
        if "expected" in model.informations:
            bread = estimation.inverse_information(point, "expected")
        elif (simulated := _simulated_inverse_information(estimation, model, point, seed)) is not None:
            bread = simulated
            notes.append(f"The information at the null is an average over simulated samples (seed {seed}).")
        else:
            return _kept(
                estimation, "This model has no expected information, and cannot be drawn at the null"
            )
    except CovarianceError:
        return _kept(estimation, "The information matrix is singular at the null")
    if not estimation.is_robust:
        return bread, notes
    notes.append(
        "The data say nothing about the scores at the null, so the robust covariance is taken to keep "
        "its ratio to the classical one."
    )
    return _transported(estimation.covariance, bread.root), notes


def covariance_at_restricted(
    estimation: Estimation, point: Floats, imposed: int
) -> tuple[Covariance, list[str]]:
    """The fit's own estimator at a restricted estimate, with a degree of freedom for each restriction."""
    if estimation.model is None or estimation.df_resid is None:
        return _kept(estimation, "Without a model, the covariance cannot be moved to the restricted estimate")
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
    note = f"{reason}. The power uses the fit's own covariance, with the restrictions' slopes at the null."
    return estimation.covariance, [note]


def _transported(sandwich: Covariance, root: Floats) -> Covariance:
    """The sandwich's middle in the root of another bread.

    A root is defined up to rotation. The one nearest to the sandwich's own (orthogonal Procrustes)
    makes the result independent of the parameters' order and units.
    """
    unit, lengths = unit_rows(sandwich.root)
    left, _, right = np.linalg.svd(np.linalg.lstsq(unit, root / lengths[:, None])[0])
    return Covariance(root @ right.T @ left.T, sandwich.middle)


def _simulated_inverse_information(
    estimation: Estimation, model: Model, point: Floats, seed: int
) -> Covariance | None:
    """The mean outer product of the scores; None if the model cannot be drawn, or most draws fail."""
    if not isinstance(model, Generative | ErrorModel):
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
