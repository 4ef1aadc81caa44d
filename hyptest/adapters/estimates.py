"""Make a fit of estimates and a covariance that come from a published table or another program."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hyptest._arguments import checked_count, int_if_whole, named_values
from hyptest._phrases import listed
from hyptest.adapters.names import namespace_from_names
from hyptest.covariances.estimator import CovarianceName, ReportedCovariance
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import Covariance

_AS_GIVEN = ReportedCovariance(CovarianceName("as given", follows_noun=True))
# Floating point holds every whole number up to this.
_MOST_OBSERVATIONS = 10**15
# In units of correlation: the two halves of a printed matrix may differ in their last digits.
_LARGEST_ASYMMETRY = 1e-6
# A negative eigenvalue within this share of the largest is the rounding error of a singular matrix.
_EIGENVALUE_ROUNDING = 1e-10
# Solving constraints leaves a fixed parameter a standard error of up to this share of the figures involved.
_NO_STD_ERROR = 1e-13
# A parameter with less weight than this in the offending unit eigenvector is not named in the error.
_LEAST_NAMED_WEIGHT = 0.1


def given_estimates(
    params: "Mapping[str, float] | pd.Series",
    cov: object,
    *,
    nobs: int | None = None,
    df_resid: float | None = None,
) -> Estimation:
    """Check the user's estimates and covariance, and return an estimation that supports Wald tests."""
    names, theta = named_values(params, "params")
    if nobs is not None:
        remedy = "Give the number of observations, or leave it out."
        nobs = checked_count(int_if_whole(nobs), "nobs", 1, _MOST_OBSERVATIONS, remedy)
    if df_resid is not None and not (isinstance(df_resid, Real) and 0 < float(df_resid) < np.inf):
        raise ArgumentError(f"df_resid must be a positive number or None, not {df_resid!r}.")
    description = Description(
        "given estimates", wald_only="the estimates were given without their data", is_given=True
    )
    covariance = _checked_covariance(_without_noise(_as_matrix(cov, names), theta), names)
    namespace = namespace_from_names(names)
    return Estimation(namespace, theta, covariance, _AS_GIVEN, description, nobs, df_resid, df=df_resid)


def _as_matrix(cov: Any, names: list[str]) -> Floats:
    """Convert `cov` to a square array in the order of `names`, matching by label if it has labels."""
    try:
        if isinstance(cov, Mapping):
            cov = pd.DataFrame(cov)
        elif hasattr(cov, "columns") and not isinstance(cov, pd.DataFrame):
            cov = pd.DataFrame(np.asarray(cov), columns=getattr(cov, "column_names", cov.columns))
        matrix = np.asarray(cov).astype(float, casting="same_kind" if np.iscomplexobj(cov) else "unsafe")
    except (TypeError, ValueError):
        raise CovarianceError(
            "cov must be a square matrix of real numbers, with both halves filled in."
        ) from None
    if isinstance(cov, pd.DataFrame) and cov.shape[0] == cov.shape[1]:
        matrix = matrix[np.ix_(*_positions(cov, names))]
    if matrix.size == len(names) == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.shape != (len(names), len(names)):
        raise CovarianceError(
            f"cov has shape {matrix.shape}, and {len(names)} parameters need {len(names)} x {len(names)}. "
            "For uncorrelated estimates with standard errors se, pass np.diag(se**2)."
        )
    return matrix


def _positions(cov: pd.DataFrame, names: list[str]) -> tuple[list[int], list[int]]:
    """Return each parameter's row and column in `cov`. An unlabelled axis follows the other, or `names`."""
    numbers = [str(number) for number in range(len(cov))]
    axes = [[str(label) for label in axis] for axis in cov.axes]
    labelled = [labels for labels in axes if labels != numbers]
    if not labelled and set(names) != set(numbers):
        return list(range(len(cov))), list(range(len(cov)))
    for labels in labelled:
        if unmatched := [name for name in names if labels.count(name) != 1]:
            raise CovarianceError(
                f"The labels of cov must have each name in params once, and do not for {listed(unmatched)}: "
                f"they are {listed(labels)}. Make them match, or pass cov as an array in the order of params."
            )
    rows, columns = (labelled or axes)[0], (labelled or axes)[-1]
    return [rows.index(name) for name in names], [columns.index(name) for name in names]


def _without_noise(matrix: Floats, theta: Floats) -> Floats:
    """Set to zero the variances, such as 1e-35, that programs report for parameters which constraints fix."""
    if not np.isfinite(matrix).all():
        return matrix
    std_errors = np.sqrt(np.abs(np.diag(matrix)))
    is_fixed = (std_errors > 0) & (std_errors < _NO_STD_ERROR * np.abs(theta))
    # A parameter that is fixed at zero differs from one in tiny units by having no variation of its own.
    is_tiny = std_errors < _NO_STD_ERROR * std_errors.max()
    for parameter in np.flatnonzero(is_tiny & (std_errors > 0)).tolist():
        is_fixed[parameter] |= _follows_from(matrix, parameter, np.flatnonzero(~is_tiny))
    return np.where(is_fixed[:, None] | is_fixed, 0.0, matrix)


def _follows_from(matrix: Floats, parameter: int, others: Integers) -> bool:
    """Return whether a parameter's multiple correlation with the others is 1, up to rounding."""
    correlation = Covariance.from_matrix(matrix).middle
    assert correlation is not None
    links = correlation[others, parameter]
    slopes = np.linalg.lstsq(correlation[np.ix_(others, others)], links, rcond=_EIGENVALUE_ROUNDING)[0]
    return bool(abs(1 - links @ slopes) < _EIGENVALUE_ROUNDING)


def _checked_covariance(matrix: Floats, names: list[str]) -> Covariance:
    """Return the matrix as a Covariance. Raise unless it is finite, symmetric and positive semi-definite."""
    for name, row, variance in zip(names, matrix, np.diag(matrix), strict=True):
        if not np.isfinite(row).all() or variance < 0:
            raise CovarianceError(
                f"In cov, {name} has a negative variance or a value that is not finite. "
                "Correct it, or leave that parameter out."
            )
        if variance == 0 and row.any():
            raise CovarianceError(
                f"cov is indefinite (not positive semi-definite): {name} has no variance, but it has a "
                "covariance. Give its variance with more digits, or leave that parameter out."
            )
    covariance = Covariance.from_matrix(matrix)
    assert covariance.middle is not None
    asymmetry = np.abs(covariance.middle - covariance.middle.T)
    if asymmetry.max() > _LARGEST_ASYMMETRY:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise CovarianceError(
            f"cov is not symmetric: it has {matrix[row, column]:g} and {matrix[column, row]:g} for "
            f"{names[row]} and {names[column]}. Correct one, or fill in the other half of a triangle."
        )
    correlation = (covariance.middle + covariance.middle.T) / 2
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_EIGENVALUE_ROUNDING * values[-1]:
        weights = np.abs(vectors[:, 0])
        involved = [name for name, weight in zip(names, weights, strict=True) if weight > _LEAST_NAMED_WEIGHT]
        raise CovarianceError(
            f"cov is indefinite (not positive semi-definite): a combination of {listed(involved)} has "
            "a negative variance. Check for a mistyped entry, or use figures with more digits."
        )
    return Covariance(covariance.root, correlation)
