"""The tests of overidentifying restrictions of Sargan (1958) and Hansen (1982): do the instruments agree?"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hyptest._phrases import counted
from hyptest.covariances.dependence import few_clusters_notes
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.citations import HANSEN, SARGAN
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.results import TestResults
from hyptest.inference.single_test import Method, TestResult
from hyptest.models.description import ReportedOverid
from hyptest.models.estimation import Estimation
from hyptest.models.model import InstrumentedRegression
from hyptest.notes import caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE, unit_rows

SARGAN_TEST = Method("Sargan", citation=SARGAN)
HANSEN_TEST = Method("Hansen J", citation=HANSEN)


@dataclass(frozen=True, eq=False, kw_only=True)
class OveridResults(TestResults):
    """Sargan's or Hansen's test, with the fit that it tests."""

    estimation: Estimation
    df: int
    """The number of instruments beyond those that identify the parameters."""


def overid_test(estimation: Estimation, alpha: float) -> OveridResults:
    """Return the test J = min_b g(b)' S^-1 g(b), where g(b) = Z'(y - X b) for the instruments Z.

    S is the covariance of g, from the first step's residuals. If it is classical this is Sargan's test, and
    if it is robust, Hansen's. J is chi-square, with a degree of freedom for each overidentifying restriction.
    """
    if isinstance(reported := estimation.description.reported_overid, str):
        raise ArgumentError(reported)
    if reported:
        return _results(estimation, reported, alpha)
    model = _instrumented(estimation)
    equations, basis = model.equations, np.linalg.qr(model.instruments)[0]
    residuals = equations.residuals(estimation.theta if model.is_single_equation else model.first_step())
    # The covariance's root spans the directions that any maintained restrictions leave free.
    slopes = np.einsum("nl,ngd->gld", basis, equations.slopes(estimation.covariance.root))
    slopes = slopes.reshape(-1, slopes.shape[-1])
    if (df := len(slopes) - slopes.shape[1]) < 1:
        raise ArgumentError(
            "The model is exactly identified, so there is no overidentifying restriction to test. The test "
            "needs more excluded instruments than endogenous regressors."
        )
    # Only the moments that no coefficient can move count, so the others' covariance may be singular.
    covariance = _moment_covariance(estimation, model, basis, residuals)
    scales = np.repeat(np.linalg.norm(residuals, axis=0), basis.shape[1])
    contrasts = linalg.null_space(unit_rows(slopes.T / scales)[0], 0.0).T / scales
    moments = contrasts @ (basis.T @ equations.residuals(estimation.theta)).ravel(order="F")
    usual_variance = np.max(np.abs(np.diag(covariance)) / scales**2)
    values, vectors = np.linalg.eigh(contrasts @ covariance @ contrasts.T / usual_variance)
    most = _largest_statistic(estimation)
    if df >= most or not values[0] > SINGULAR_EIGENVALUE:
        raise _singular_moments_error(estimation, df, is_indefinite=values[0] < -SINGULAR_EIGENVALUE)
    statistic = float(np.sum((moments @ vectors) ** 2 / values) / usual_variance)
    return _results(estimation, ReportedOverid(statistic, df, estimation.is_robust), alpha)


def _results(estimation: Estimation, found: ReportedOverid, alpha: float) -> OveridResults:
    """Return the test of this statistic, with a caveat if the design keeps it from rejecting."""
    statistic, df, most = found.statistic, found.df, _largest_statistic(estimation)
    method, key = (HANSEN_TEST, "hansen") if found.is_robust else (SARGAN_TEST, "sargan")
    result = TestResult(method, statistic, ChiBarDistribution.chi_square(df), alpha)
    notes = estimation.description.all_notes
    if result.critical_value >= most:
        too_often = few_clusters_notes(estimation.covariance_estimator.cluster_counts)
        never = caveat(
            f"With {most} clusters the statistic cannot exceed {most}, which is below the critical value, "
            "so this test cannot reject whatever the data."
        )
        notes = (never, *(note for note in notes if note not in too_often))
    return OveridResults(
        kind="overid", tests={key: result}, power=None, notes=notes, estimation=estimation, df=df
    )


def _largest_statistic(estimation: Estimation) -> float:
    """Return the upper bound on J: the number of clusters G with one way of clustering, and otherwise
    infinity.

    With such clusters, J is the explained sum of squares in a regression of a column of G ones.
    """
    estimator = estimation.covariance_estimator
    return estimator.cluster_counts[0] if len(estimator.dependence.clusters) == 1 else np.inf


def _instrumented(estimation: Estimation) -> InstrumentedRegression:
    """Return the fit's model, or raise an error if it has no instruments."""
    if estimation.instrumented is None:
        raise ArgumentError(
            "overid needs a fit with its instruments. Fit the model with iv, or with system and instruments=."
        )
    return estimation.instrumented


def _moment_covariance(
    estimation: Estimation, model: InstrumentedRegression, basis: Floats, residuals: Floats
) -> Floats:
    """Return S, the uncentred covariance of the moments `basis.T @ residuals`, equation by equation.

    With independent observations it is scaled up for absorbed effects, which shrink each residual. They do
    not shrink a cluster's total in that way.
    """
    estimator, effective_nobs = estimation.covariance_estimator, model.nobs - model.absorbed
    if estimator.sandwich is None:
        return np.asarray(
            np.kron(residuals.T @ residuals / effective_nobs, np.eye(basis.shape[1])), dtype=float
        )
    meat = estimator.dependence.meat((residuals[:, :, None] * basis[:, None, :]).reshape(model.nobs, -1))
    return meat * model.nobs / effective_nobs if estimator.dependence.is_independent else meat


def _singular_moments_error(estimation: Estimation, df: int, is_indefinite: bool) -> CovarianceError:
    """Return the error that says why the covariance of the moments cannot be inverted."""
    estimator = estimation.covariance_estimator
    clusters = estimator.cluster_counts
    lead = f"Hansen's test needs the covariance of {counted(df, 'overidentifying restriction')}"
    if is_indefinite and estimator.dependence.periods:
        return CovarianceError(f"{lead}, and this kernel's estimate of it is indefinite. Use another kernel.")
    if is_indefinite:
        return CovarianceError(f"{lead}, and the two-way estimate of it is indefinite. Cluster one way.")
    cause = f"{min(clusters):,} {estimator.cluster_noun}" if clusters else "these residuals"
    return CovarianceError(f"{lead}, and {cause} cannot estimate it. Use fewer instruments.")
