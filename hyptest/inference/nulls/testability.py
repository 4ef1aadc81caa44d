"""Whether a fit's covariance can support a test of some restrictions."""

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import CovarianceError
from hyptest.language import BoundHypothesis
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import DeficientCovariance, standardise

# Below this singular value of the standardised rows, fewer than about five digits survive rounding.
THINNEST = 1e-11


def quoted(bound: BoundHypothesis) -> str:
    return listed([restriction.text for restriction in bound.restrictions])


def require_resolution(estimation: Estimation, bound: BoundHypothesis, rows: Floats, rank: int) -> None:
    """Rows that differ only in a parameter with a far smaller standard error look alike in floats."""
    standard = unit_rows(estimation.covariance.of(rows).root)[0]
    if not standard.any(axis=1).all():
        return  # A row with no variance is for `require_covariance` to report.
    if 1 < rank <= min(standard.shape) and np.linalg.svd(standard, compute_uv=False)[rank - 1] < THINNEST:
        raise CovarianceError(
            f"{quoted(bound)} cannot be tested together: their estimates are perfectly correlated, or "
            "so highly correlated that rounding error hides how they differ. Leave out any restriction "
            "that follows from the others, or put the parameters they compare on similar scales."
        )


def require_covariance(
    estimation: Estimation, bound: BoundHypothesis, essential: Constraints, rank: int
) -> None:
    """The restrictions' covariance must be positive definite on the space that they span."""
    estimator = estimation.covariance_estimator
    limit, rows = estimator.rank_limit, essential.jacobian(estimation.theta)
    if limit is not None and rank > limit:
        groups = estimator.cluster_noun
        cause = (
            f"with {limit + 1} {groups} the covariance has rank {limit} at most, and the test needs {rank}"
        )
        raise _untestable(bound, cause, f"use more {groups}")
    if not (np.isfinite(rows).all() and rows.any()):
        return
    try:
        standardise(rows, estimation.covariance, rank if essential.is_linear else None)
    except DeficientCovariance as failure:
        if (estimation.covariance.of(rows[rows.any(axis=1)]).std_errors() == 0).any():
            raise CovarianceError(
                f"{quoted(bound)} cannot be tested: {failure}. A restricted quantity has no variance, as "
                f"when constraints fix it or there are too few {estimator.cluster_noun}. Leave that "
                "restriction out."
            ) from None
        is_two_way = len(estimator.cluster_counts) == 2
        raise _untestable(bound, str(failure), "cluster one way only" if is_two_way else "others") from None


def _untestable(bound: BoundHypothesis, cause: str, remedy: str) -> CovarianceError:
    return CovarianceError(
        f"{quoted(bound)} cannot be tested: {cause}. Test fewer restrictions, or {remedy}."
    )
