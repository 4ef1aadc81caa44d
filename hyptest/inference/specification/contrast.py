"""The contrast in Hausman's test, and its classical form, where the `second` fit is efficient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from hyptest.covariances.estimator import CovarianceName
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.projection import DeficientCovariance, standardise


class ContrastForm(Enum):
    """Where the covariance of the difference between the estimates comes from."""

    CLASSICAL = auto()
    COMMON_VARIANCE = auto()
    REGRESSION = auto()
    JOINT_SANDWICH = auto()
    UPPER_BOUND = auto()


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """The difference q between two sets of estimates, with its covariance V and its size."""

    form: ContrastForm
    difference: Floats
    """The consistent estimates minus the efficient ones."""
    loadings: Floats
    """A matrix L with V = L L'."""
    distance: float
    """The quadratic form q' V^- q, with a generalised inverse."""
    rank: int
    """The rank of V, which is the number of independent differences."""
    df: float | None = None
    """The denominator degrees of freedom of the F distribution, or None for chi-square."""
    covariance_name: CovarianceName | None = None
    """The name of the sandwich that gave V, if one did."""
    regression: Callable[[], Estimation | None] | None = None
    """What builds the augmented regression, whose last `rank` coefficients are 0 under the null."""
    notes: Notes = ()


# If their difference has less than this share of its standard error, two estimators cannot differ.
NO_LOADING = 1e-9
SAME_ESTIMATES = "The two fits have the same estimates. Compare two different estimators."


def selector(estimation: Estimation, names: Sequence[str]) -> Floats:
    """Return the matrix whose rows pick the named parameters out of the fit's estimates."""
    return np.eye(len(estimation.theta))[[estimation.names.index(name) for name in names]]


def difference_of(first: Estimation, second: Estimation, names: Sequence[str]) -> Floats:
    """Return the first fit's estimates of the named parameters minus the second's."""
    return selector(first, names) @ first.theta - selector(second, names) @ second.theta


def whitened(consistent: Estimation, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return a square root of the named parameters' covariance, and its inverse."""
    try:
        root = standardise(selector(consistent, names), consistent.covariance, len(names)).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"In the consistent fit, {cause}. Compare fewer parameters.") from None
    scale = np.linalg.norm(root, axis=1, keepdims=True)
    return root, np.linalg.inv(root / scale) / scale.T


# A gain in precision below this share of the consistent estimator's variance counts as none.
NO_GAIN = 1e-8
# The share of an estimate that is rounding error.
ROUNDING = 1e-13
# Along an axis, the estimates agree below the first share of their whole difference. Above the second, a
# difference that the test ignores gets a note.
AGREEMENT, WORTH_A_NOTE = 1e-7, 1e-3


def classical_contrast(
    first: Estimation, second: Estimation, names: Sequence[str], common_variance: bool
) -> Contrast:
    """Return the contrast q' (V_first - V_second)^- q, which holds if the second fit is efficient.

    It is computed on axes where V_first is the identity and V_second is diagonal, so that neither the rank
    nor the generalised inverse depends on units. With `common_variance`, both use the second fit's error
    variance.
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
            "The efficient fit estimates nothing more precisely than the consistent one, so there is no "
            "test. Check their order: hausman(consistent, efficient)."
        )
    loadings = root @ rotation[:, positive] * np.sqrt(gains[positive])
    loadings[np.linalg.norm(loadings, axis=1) < NO_LOADING * np.linalg.norm(root, axis=1)] = 0.0
    return Contrast(
        form=ContrastForm.COMMON_VARIANCE if common_variance else ContrastForm.CLASSICAL,
        difference=difference,
        loadings=loadings,
        distance=float(np.sum(coordinates[used] ** 2 / gains[used])),
        rank=int(used.sum()),
        notes=tuple(_classical_notes(coordinates, gains, used)),
    )


def _variance_ratio(first: Estimation, second: Estimation) -> float:
    """Return the efficient fit's error variance over the consistent fit's."""
    if second.error_variance is None or first.error_variance is None:
        role = "efficient" if second.error_variance is None else "consistent"
        raise ArgumentError(
            f"common_variance=True needs one estimated error variance, and hyptest has none for the {role} "
            "fit. Leave it out, or fit both models with hyptest's ols, iv or nls."
        )
    if not _have_same_weights(first, second):
        raise ArgumentError(
            "The fits are not weighted alike, so their errors have no common variance. Leave out "
            "common_variance=True."
        )
    return second.error_variance / first.error_variance


def _have_same_weights(first: Estimation, second: Estimation) -> bool:
    one, other = (fit.model.row_scale if fit.model else None for fit in (first, second))
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and bool(np.allclose(one, other, atol=0.0))


def _classical_notes(coordinates: Floats, gains: Floats, used: Mask) -> list[Note]:
    """Return notes on a difference of covariances that is indefinite or singular.

    For each axis, `coordinates` has the difference in the estimates, `gains` that in their variances, and
    `used` whether the test counts it.
    """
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
            ("Apart from the fits' different error variances, the" if only_scale else "The")
            + f" difference of the covariances is singular, of rank {used.sum()} for {len(used)} parameters. "
            "The test uses a generalised inverse, and the rank as its degrees of freedom."
        )
        notes.append(Note(fact))
    if np.linalg.norm(coordinates[~used]) > WORTH_A_NOTE * np.linalg.norm(coordinates):
        fact = (
            "The test ignores a combination of the estimates that differs between the fits but has equal "
            "variances."
        )
        notes.append(Note(fact))
    return notes
