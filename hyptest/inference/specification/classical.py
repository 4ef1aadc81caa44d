"""Hausman's (1978) contrast where the second fit is efficient: the covariances subtract."""

from collections.abc import Sequence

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
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.model import ErrorModel
from hyptest.models.notes import Note, caveat
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.numerics.arrays import Floats, Mask

# As a share of the consistent estimator's variance.
NO_GAIN = 1e-8
# The share of an estimate that is rounding error.
ROUNDING = 1e-13
# As shares of the whole difference: along an axis the estimates agree, or differ enough to mention.
AGREEMENT, WORTH_A_NOTE = 1e-7, 1e-3


def classical_contrast(
    first: Estimation, second: Estimation, names: Sequence[str], common_variance: bool
) -> Contrast:
    """q' (V_consistent - V_efficient)^- q, on axes where both are diagonal and the consistent one is I.

    There neither the rank nor the generalised inverse depends on units.
    """
    root, whitener = whitened(first, names)
    if common_variance:
        ratio = np.sqrt(_variance_ratio(first, second))
        root, whitener = root * ratio, whitener / ratio
    efficient = second.covariance.of(whitener @ selector(second, names)).matrix
    gains, rotation = np.linalg.eigh(np.eye(len(names)) - efficient)
    difference = difference_of(first, second, names)
    coordinates = rotation.T @ whitener @ difference
    used = np.abs(gains) > NO_GAIN
    if first.description.response:
        # OLS and 2SLS agree exactly along some axes, where the covariances differ only because each has
        # its own estimate of the error variance. Counting those would inflate the degrees of freedom.
        rounding = ROUNDING * np.linalg.norm(np.abs(whitener) @ np.abs(selector(first, names) @ first.theta))
        used &= np.abs(coordinates) > AGREEMENT * np.linalg.norm(coordinates) + rounding
        if np.linalg.norm(coordinates) <= rounding:
            raise ArgumentError(SAME_ESTIMATES)
    if not (positive := used & (gains > 0)).any():
        raise CovarianceError(
            "The efficient fit is nowhere more precise than the consistent one, so there is no test. "
            "Check their order: hausman(consistent, efficient)."
        )
    loadings = root @ rotation[:, positive] * np.sqrt(gains[positive])
    loadings[np.linalg.norm(loadings, axis=1) < NO_LOADING * np.linalg.norm(root, axis=1)] = 0.0
    return Contrast(
        form=ContrastForm.COMMON_VARIANCE if common_variance else ContrastForm.CLASSICAL,
        difference=difference,
        loadings=loadings,
        distance=float(np.sum(coordinates[used] ** 2 / gains[used])),
        rank=int(used.sum()),
        notes=tuple(_notes(coordinates, gains, used)),
    )


def _variance_ratio(first: Estimation, second: Estimation) -> float:
    """The efficient fit's error variance over the consistent fit's."""
    ratio = _error_variance(second, "efficient") / _error_variance(first, "consistent")
    if not _have_same_weights(first, second):
        raise ArgumentError(
            "The fits are not weighted alike, so their errors have no common variance. Leave out "
            "common_variance=True."
        )
    return ratio


def _have_same_weights(first: Estimation, second: Estimation) -> bool:
    one, other = (
        fit.model.row_scale if isinstance(fit.model, LinearModel | InstrumentedModel) else None
        for fit in (first, second)
    )
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and bool(np.allclose(one, other, atol=0.0))


def _error_variance(estimation: Estimation, role: str) -> float:
    """The estimate that the fit's own covariance uses."""
    model = estimation.model
    if isinstance(model, ErrorModel) and model.allows_any_errors:
        # The errors of 2SLS include those of its first stage.
        errors_at = model.equations.residuals if isinstance(model, InstrumentedModel) else model.errors
        errors = errors_at(estimation.theta)
        if errors.shape[1] == 1:
            is_debiased = estimation.df is not None and estimation.covariance_estimator.corrects_variance
            divisor = estimation.df_resid if is_debiased and estimation.df_resid else model.nobs
            return float(np.sum(errors**2) / divisor)
    raise ArgumentError(
        f"common_variance=True needs one estimated error variance, and hyptest has none for the {role} fit. "
        "Leave it out, or fit both models with hyptest's ols, iv or nls."
    )


def _notes(coordinates: Floats, gains: Floats, used: Mask) -> list[Note]:
    notes = []
    if (gains[used] < 0).any():
        fact = (
            "The difference of the covariances is indefinite, so the second fit is not efficient in this "
            "sample. The p-value and the power are unreliable, and a negative statistic has no p-value."
        )
        notes.append(caveat(fact, "Compare fewer parameters, or give both fits a robust covariance."))
    if not used.all():
        only_scale = (np.abs(gains[~used]) > NO_GAIN).any()
        fact = (
            ("But for each fit's own estimate of the error variance, the" if only_scale else "The")
            + f" difference of the covariances is singular, of rank {used.sum()} for {len(used)} parameters. "
            "The test uses a generalised inverse, and the rank as its degrees of freedom."
        )
        notes.append(Note(fact))
    if np.linalg.norm(coordinates[~used]) > WORTH_A_NOTE * np.linalg.norm(coordinates):
        fact = (
            "The estimates also differ in a direction in which their variances do not. The test ignores that."
        )
        notes.append(Note(fact))
    return notes
