"""Hausman's contrast under a robust covariance, where neither estimator need be efficient."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.specification.contrast import (
    NO_LOADING,
    SAME_ESTIMATES,
    Contrast,
    ContrastForm,
    difference_of,
    selector,
    whitened,
)
from hyptest.inference.specification.pairing import is_least_squares_of, same_rows, shared_sandwich
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.estimation import Estimation, estimate_covariance
from hyptest.models.notes import Note, caveat
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.projection import DeficientCovariance, standardise

# In standard errors: along a direction with less noise than this, the estimators agree by construction.
NO_NOISE = 1e-7

_ONLY_A_BOUND = caveat(
    "Under a covariance that is robust, or of unknown kind, the test needs the correlation of the two "
    "estimators, which these fits do not give. The p-value is an upper bound over all correlations, so a "
    "failure to reject says little, and the power figures are rough.",
    "For the usual test, fit both models with hyptest, on the same rows.",
)


def robust_contrast(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast:
    if not difference_of(first, second, names).any():
        raise ArgumentError(SAME_ESTIMATES)
    # The second fit's clusters or time order apply to the first's rows only if those are the same.
    shared = shared_sandwich(first, second) if same_rows(first, second) else None
    if (sandwich := shared or shared_sandwich(first)) and is_least_squares_of(first, second):
        return _regression_form(first, second, names, sandwich)
    if shared:
        return _joint_sandwich(first, second, names, shared)
    return _upper_bound(first, second, names)


def _regression_form(iv: Estimation, ols: Estimation, names: Sequence[str], sandwich: Sandwich) -> Contrast:
    """Hausman (1978): add the first-stage residuals to the regression, and test their coefficients."""
    assert isinstance(iv.model, InstrumentedModel) and iv.df_resid is not None
    augmented, bias = iv.model.control_function()
    theta, count = augmented.solution.coefficients, bias.shape[1]
    if not count:
        raise ArgumentError(SAME_ESTIMATES)
    covariance = estimate_covariance(augmented, theta, sandwich, iv.df_resid - count, unbiased_variance=False)
    of_difference = covariance.of(selector(iv, names) @ bias @ np.eye(len(theta))[-count:])
    contrast = _measured(ContrastForm.REGRESSION, iv, ols, names, of_difference)
    df = sandwich.degrees_of_freedom(iv.df_resid - count)
    return replace(contrast, df=df, covariance_name=sandwich.name)


def _joint_sandwich(
    first: Estimation, second: Estimation, names: Sequence[str], sandwich: Sandwich
) -> Contrast:
    """From each row's influence on the difference, with Hotelling's law for the estimated covariance."""
    assert first.df_resid is not None and second.df_resid is not None
    sandwich = sandwich.unadjusted  # A difference of two estimators has no leverages.
    influence = _influence(first, _null_point(first, second, names), names)
    influence -= _influence(second, second.theta, names)
    scale = _scale(first, names)
    basis, sizes, axes = np.linalg.svd((influence - influence.mean(axis=0)) / scale, full_matrices=False)
    if not (kept := sizes > NO_NOISE).any():
        raise ArgumentError(SAME_ESTIMATES)
    # Clusters have their own degrees of freedom, and dummies nested in them use none.
    df_resid = max(first.df_resid, second.df_resid)
    root = scale[:, None] * axes[kept].T * sizes[kept]
    covariance = Covariance(root, sandwich.meat(basis[:, kept], df_resid))
    contrast = _measured(ContrastForm.JOINT_SANDWICH, first, second, names, covariance)
    degrees = sandwich.degrees_of_freedom(df_resid)
    if (df := degrees - contrast.rank + 1) < 1:
        raise CovarianceError("There are too few clusters for this test. Compare fewer parameters.")
    return replace(
        contrast,
        loadings=contrast.loadings * np.sqrt(degrees / df),
        distance=contrast.distance * df / degrees,
        df=df,
        covariance_name=sandwich.name,
    )


def _null_point(first: Estimation, second: Estimation, names: Sequence[str]) -> Floats:
    """Where the first fit's scores are taken.

    Two estimators of one linear equation share their residuals under the null. With each one's own, the
    directions in which they must agree would count as degrees of freedom.
    """
    is_one_equation = (
        all(fit.model is not None and fit.model.is_linear for fit in (first, second))
        and first.description.response == second.description.response
        and set(first.names) == set(second.names)
        and all(one.name in names or one.position == 0 for one in first.namespace.parameters)
    )
    return selector(second, first.names) @ second.theta if is_one_equation else first.theta


def _influence(estimation: Estimation, point: Floats, names: Sequence[str]) -> Floats:
    """One row per observation. Their total is the estimates' error, to first order."""
    model = estimation.model
    assert model is not None
    bread = estimation.inverse_information(point, model.bread)
    return model.scores(point) @ bread.times(selector(estimation, names).T)


def _upper_bound(first: Estimation, second: Estimation, names: Sequence[str]) -> Contrast:
    """Var(a - b) is at most (1 + c) Var(a) + (1 + 1 / c) Var(b), for any c > 0.

    For one parameter, the c chosen here makes the standard error the sum of the two.
    """
    root, whitener = whitened(first, names)
    other = second.covariance.of(whitener @ selector(second, names)).matrix
    ratio = max(np.sqrt(abs(np.trace(other)) / len(names)), NO_LOADING)
    bound = Covariance(root, (1 + ratio) * np.eye(len(names)) + (1 + 1 / ratio) * other)
    contrast = _measured(ContrastForm.UPPER_BOUND, first, second, names, bound)
    df = min((fit.df for fit in (first, second) if fit.df is not None), default=None)
    return replace(contrast, df=df, notes=(_ONLY_A_BOUND, *contrast.notes))


def _scale(estimation: Estimation, names: Sequence[str]) -> Floats:
    scale: Floats = np.linalg.norm(selector(estimation, names) @ estimation.covariance.root, axis=1)
    return np.where(scale > 0, scale, 1.0)


def _measured(
    form: ContrastForm, first: Estimation, second: Estimation, names: Sequence[str], covariance: Covariance
) -> Contrast:
    """The difference in its own covariance, which may be singular."""
    difference, scale = difference_of(first, second, names), _scale(first, names)
    varies = np.linalg.norm(covariance.root, axis=1) > NO_NOISE * scale
    if not varies.any():
        raise ArgumentError("The two estimators of these parameters cannot differ. Compare others.")
    try:
        rows = standardise(np.eye(len(names))[varies], covariance).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"The fits cannot be compared: {cause}. Compare fewer parameters.") from None
    loadings = np.zeros((len(names), rank := rows.shape[1]))
    loadings[varies] = rows
    coordinates = np.linalg.lstsq(loadings / scale[:, None], difference / scale, rcond=None)[0]
    singular = Note(
        f"The covariance of the differences has rank {rank} for {len(names)} parameters. The test uses a "
        "generalised inverse, and the rank as its degrees of freedom."
    )
    return Contrast(
        form=form,
        difference=difference,
        loadings=loadings,
        distance=float(coordinates @ coordinates),
        rank=rank,
        notes=(singular,) if rank < len(names) and form is not ContrastForm.REGRESSION else (),
    )
