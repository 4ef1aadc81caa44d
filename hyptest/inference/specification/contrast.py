"""The difference of two estimators, with the noise in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from hyptest.errors import CovarianceError
from hyptest.models.covariances.estimator import CovarianceName
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Notes
from hyptest.numerics.arrays import Floats
from hyptest.numerics.projection import DeficientCovariance, standardise

# As a share of a parameter's standard error: the two estimators of it cannot differ.
NO_LOADING = 1e-9
SAME_ESTIMATES = "The two fits have the same estimates. Compare two different estimators."


class ContrastForm(Enum):
    """Where the covariance of the difference comes from."""

    CLASSICAL = auto()
    COMMON_VARIANCE = auto()
    REGRESSION = auto()
    JOINT_SANDWICH = auto()
    UPPER_BOUND = auto()


@dataclass(frozen=True, kw_only=True)
class Contrast:
    form: ContrastForm
    difference: Floats
    """The consistent estimates minus the efficient ones."""
    loadings: Floats
    """A root of the difference's covariance."""
    distance: float
    """The squared length of the difference, in that covariance."""
    rank: int
    df: float | None = None
    """Of the F law's denominator, or None for the chi-square law."""
    covariance_name: CovarianceName | None = None
    """Of the sandwich, if there is one."""
    notes: Notes = ()


def selector(estimation: Estimation, names: Sequence[str]) -> Floats:
    """The rows that pick these parameters."""
    return np.eye(len(estimation.theta))[[estimation.names.index(name) for name in names]]


def difference_of(first: Estimation, second: Estimation, names: Sequence[str]) -> Floats:
    return selector(first, names) @ first.theta - selector(second, names) @ second.theta


def whitened(consistent: Estimation, names: Sequence[str]) -> tuple[Floats, Floats]:
    """A square root of these parameters' covariance, and its inverse."""
    try:
        root = standardise(selector(consistent, names), consistent.covariance, len(names)).rows
    except DeficientCovariance as cause:
        raise CovarianceError(f"In the consistent fit, {cause}. Compare fewer parameters.") from None
    scale = np.linalg.norm(root, axis=1, keepdims=True)
    return root, np.linalg.inv(root / scale) / scale.T
