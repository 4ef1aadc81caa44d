"""The choice of an error structure, and the fits with a known covariance and with AR(1) errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from hyptest._phrases import listed
from hyptest.covariances.estimator import MAXIMUM_LIKELIHOOD, CovarianceEstimator, CovarianceName
from hyptest.data import Sample, build_sample
from hyptest.data.checks import (
    checked_least_squares,
    explaining_failure,
    naming_collinear,
    require_enough_observations,
    response_of,
)
from hyptest.data.sample import report_gaps
from hyptest.data.sample_notes import period_notes
from hyptest.data.values import aligned
from hyptest.errors import ArgumentError, CovarianceError, DataError
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.ar1 import AutoregressiveModel, Spacing
from hyptest.models.estimators.ols import LinearModel
from hyptest.models.estimators.random_effects import fit_components
from hyptest.models.estimators.variance_function import fit_variance_function
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.notes import Note, Notes
from hyptest.numerics.arrays import Floats

FROM_KNOWN_SIGMA = CovarianceEstimator(CovarianceName("from the known error covariance", follows_noun=True))

STRUCTURES = 'errors="ar1", errors="components" with unit=, variance="z1 + z2", or a known covariance sigma='

# In units of correlation: a computed sigma is symmetric only up to rounding.
LARGEST_ASYMMETRY = 1e-8
# Of a row's standard deviation. Rounding leaves a singular matrix Cholesky pivots of about sqrt(epsilon).
SMALLEST_PIVOT = 1e-7


def fit_gls(
    formula: str,
    data: object,
    *,
    errors: str | None = None,
    sigma: object = None,
    unit: object = None,
    variance: str | None = None,
    time: object = None,
) -> Estimation:
    _require_one_structure(errors=errors, sigma=sigma, variance=variance)
    kind = None if errors is None else str(errors).lower()
    if kind not in (None, "ar1", "ar(1)", "components"):
        raise ArgumentError(f"errors={errors!r} is not known. Use {STRUCTURES}.")
    if kind == "components":
        if unit is None:
            raise ArgumentError('errors="components" needs unit=, the column that names each row\'s unit.')
        return fit_components(formula, data, unit=unit, time=time)
    if variance is not None:
        return fit_variance_function(formula, data, variance=variance, unit=unit, time=time)
    sample = build_sample(data, [formula], unit=unit, time=time)
    refit = partial(fit_gls, formula, errors=errors, sigma=sigma, unit=unit, time=time)
    return _autoregressive(sample, refit) if sigma is None else _known(sample, sigma, refit)


def _require_one_structure(**options: object) -> None:
    given = [f"{name}=" for name, value in options.items() if value is not None]
    if len(given) != 1:
        problem = f"cannot combine {listed(given)}" if given else "needs an error structure"
        raise ArgumentError(f"gls {problem}. Give one of {STRUCTURES}.")


def _autoregressive(sample: Sample, refit: Callable[[object], Estimation]) -> Estimation:
    (design,) = sample.designs
    namespace = namespace_of(design, "rho", "sigma2")
    require_enough_observations(sample, len(design.names) + 1)
    start = checked_least_squares(design)
    model = AutoregressiveModel(design.matrix, response_of(design), _spacing(sample))
    with explaining_failure(
        "AR(1) regression", "The errors may have a unit root: try the model in differences."
    ):
        theta = model.estimate(np.append(start, [0.0, 1.0]))
    return assemble(
        model,
        theta,
        namespace,
        sample,
        Description(
            "AR(1) maximum likelihood",
            design.response_name,
            notes=_ar1_notes(sample),
        ),
        refit=refit,
        predictor=design_predictor(sample),
        loglik=model.objective(theta),
        estimator=MAXIMUM_LIKELIHOOD,
        coefficients=len(design.names),
    )


def _spacing(sample: Sample) -> Spacing:
    if sample.panel is None:
        return Spacing.unbroken(sample.nobs)
    spacing = Spacing(sample.panel.order, sample.panel.steps)
    if 1 not in spacing.lengths:
        raise DataError(
            "AR(1) errors need rows in consecutive periods of one unit, and there are none. Check unit= and "
            "time=, or number the periods 1, 2, 3 and give that as time=."
        )
    return spacing


def _ar1_notes(sample: Sample) -> Notes:
    if (panel := sample.panel) is None:
        return report_gaps(sample, "The AR(1) likelihood")
    within = Note(f"The errors are AR(1) within each {panel.unit}, and independent from one to another.")
    return (*([within] if panel.unit else []), *period_notes(panel))


def _known(sample: Sample, sigma: object, refit: Callable[[object], Estimation]) -> Estimation:
    (design,) = sample.designs
    require_enough_observations(sample, len(design.names))
    root = _covariance_root(_for_rows_kept(sigma, sample))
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
        refit=refit,
        predictor=design_predictor(sample),
        loglik=loglik,
        estimator=FROM_KNOWN_SIGMA,
    )
    # Whitening by a full matrix mixes the observations, so they cannot be matched with another fit's.
    return estimation if root.ndim == 1 else replace(estimation, observations=None)


def _for_rows_kept(sigma: object, sample: Sample) -> Floats:
    """Labelled variances are matched to the data by their index, and arrays by position."""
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
    """The Cholesky factor, or standard deviations where sigma is a diagonal."""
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
        "sigma is not positive definite. Correct it, or remove rows whose errors are linked exactly."
    )
