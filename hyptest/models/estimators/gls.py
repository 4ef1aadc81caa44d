"""Generalised least squares: the choice of an error structure, and the fit with a known covariance."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from hyptest._phrases import listed
from hyptest.covariances.estimator import CovarianceEstimator, CovarianceName
from hyptest.covariances.whitened import Blocks, whitened_estimator
from hyptest.data import Sample
from hyptest.data.checks import (
    naming_collinear,
    require_enough_observations,
    response_of,
)
from hyptest.data.values import aligned
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.ar1 import fit_ar1
from hyptest.models.estimators.random_effects import fit_random_effects
from hyptest.models.estimators.variance_function import fit_variance_function
from hyptest.models.linear_model import LinearModel
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.numerics.arrays import Floats

FROM_KNOWN_SIGMA = CovarianceEstimator(CovarianceName("from the known error covariance", follows_noun=True))
STRUCTURES = 'errors="ar1", errors="components" with unit=, variance="z1 + z2", or a known covariance sigma='
# A computed sigma is symmetric only up to rounding. This is in units of correlation.
LARGEST_ASYMMETRY = 1e-8
# The smallest Cholesky pivot, over the standard deviation. A singular sigma leaves about sqrt(epsilon).
SMALLEST_PIVOT = 1e-7


def fit_gls(
    call: EstimatorCall, data: object, formula: str, errors: str | None, sigma: object, variance: str | None
) -> Estimation:
    """Fit a linear regression with the error structure that the user chose, for the public function `gls`."""
    _require_one_structure(errors=errors, sigma=sigma, variance=variance)
    kind = None if errors is None else str(errors).lower()
    if kind not in (None, "ar1", "ar(1)", "components"):
        raise ArgumentError(f"errors={errors!r} is not known. Use {STRUCTURES}.")
    if kind == "components":
        if call.unit is None:
            raise ArgumentError('errors="components" needs unit=, the column that names each row\'s unit.')
        return fit_random_effects(call, data, formula)
    if variance is not None:
        return fit_variance_function(call, data, formula, variance)
    return (
        fit_ar1(call, data, formula) if sigma is None else _fit_known_covariance(call, data, formula, sigma)
    )


def _require_one_structure(**options: object) -> None:
    """Raise an error unless exactly one of these arguments was given."""
    given = [f"{name}=" for name, value in options.items() if value is not None]
    if len(given) != 1:
        problem = f"cannot combine {listed(given)}" if given else "needs an error structure"
        raise ArgumentError(f"gls {problem}. Give one of {STRUCTURES}.")


def _fit_known_covariance(call: EstimatorCall, data: object, formula: str, sigma: object) -> Estimation:
    """Fit by least squares on data that are whitened by the known error covariance `sigma`."""
    sample = call.sample(data, [formula])
    (design,) = sample.designs
    require_enough_observations(sample, len(design.names))
    root = _covariance_root(_for_rows_kept(sigma, sample))
    estimator = whitened_estimator(call.choice, sample, FROM_KNOWN_SIGMA, _correlated_blocks(root))
    with naming_collinear(design.names):
        if root.ndim == 1:
            model = LinearModel(design.matrix, response_of(design), 1 / root, known_variance=True)
            loglik = model.loglik
        else:
            whiten = partial(linalg.solve_triangular, root, lower=True)
            model = LinearModel(whiten(design.matrix), whiten(response_of(design)), known_variance=True)
            loglik = model.loglik - float(np.log(np.diag(root)).sum())
    estimation = assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        Description("generalised least squares", design.response_name),
        refit=call,
        predictor=design_predictor(sample),
        loglik=loglik,
        estimator=estimator,
        uses_t=estimator.needs_t,
    )
    # Whitening by a full matrix mixes the observations, so they cannot be matched with another fit's.
    return estimation if root.ndim == 1 else replace(estimation, observations=None)


def _correlated_blocks(root: Floats) -> Blocks | None:
    """Return the groups of observations that a covariance with this root links, or None if it links none."""
    if root.ndim == 1:
        return None
    from scipy.sparse.csgraph import connected_components

    count, codes = connected_components(root != 0, directed=False)
    return None if count == len(root) else Blocks(codes.astype(np.intp), "block of sigma", "the correlation")


def _for_rows_kept(sigma: object, sample: Sample) -> Floats:
    """Return the part of `sigma` that belongs to the observations used.

    A Series or DataFrame is matched to the data by its index, and an array by position.
    """
    try:
        given = np.asarray(sigma.toarray() if hasattr(sigma, "toarray") else sigma, dtype=float)
    except (TypeError, ValueError):
        raise CovarianceError(
            "sigma must be an array of numbers: a matrix, or one variance per row."
        ) from None
    if given.shape not in ((sample.total,), (sample.total, sample.total)):
        raise CovarianceError(
            f"sigma has shape {given.shape}, and the data have {sample.total} rows. Give a matrix with a row "
            "and a column for each, or a vector of variances, including rows dropped for missing values."
        )
    positions = [sample.rows] * given.ndim
    if isinstance(sigma, pd.Series | pd.DataFrame):
        # The columns of a frame made from an array have no labels, and are in the order of its rows.
        axes = [sigma.index if isinstance(axis, pd.RangeIndex) else axis for axis in sigma.axes]
        numbers = [pd.Series(np.arange(sample.total), axis) for axis in axes]
        positions = [aligned(each, sample.source.index, "sigma").to_numpy()[sample.rows] for each in numbers]
    return given[np.ix_(*positions)]


def _covariance_root(kept: Floats) -> Floats:
    """Check a covariance, and return its Cholesky factor, or standard deviations if it is a vector."""
    variances = kept if kept.ndim == 1 else np.diag(kept)
    if not (np.isfinite(kept).all() and (variances > 0).all()):
        raise CovarianceError("sigma must be finite, with a positive variance for every row. Correct it.")
    deviations: Floats = np.sqrt(variances)
    if kept.ndim == 1:
        return deviations
    if (np.abs(kept - kept.T) > LARGEST_ASYMMETRY * np.outer(deviations, deviations)).any():
        raise CovarianceError("sigma is not symmetric. Give the whole covariance matrix of the errors.")
    try:
        root = np.linalg.cholesky(kept).astype(float, copy=False)
        if (np.diag(root) > SMALLEST_PIVOT * deviations).all():
            return root
    except np.linalg.LinAlgError:
        pass
    raise CovarianceError(
        "sigma is not positive definite. Correct it, or remove rows with perfectly correlated errors."
    )
