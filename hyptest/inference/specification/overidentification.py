"""The tests of overidentifying restrictions of Sargan (1958) and Hansen (1982): do the instruments agree?"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hyptest._phrases import counted
from hyptest.covariances.dependence import Dependence
from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.citations import HANSEN, SARGAN
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.moments import largest_statistic, limit_note
from hyptest.inference.results import TestResults
from hyptest.inference.single_test import Method, TestResult
from hyptest.models.description import ReportedOverid
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.iv import instrumentation_of
from hyptest.models.instrumentation import Instrumentation
from hyptest.models.model import InstrumentedRegression
from hyptest.notes import Note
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
    limit: Note | None = None
    """The caveat, which is also among the notes, if the design keeps the test from rejecting."""


def overid_test(estimation: Estimation, alpha: float) -> OveridResults:
    """Return the test J = min_b g(b)' S^-1 g(b), where g(b) = Z'(y - X b) for the instruments Z.

    S is the covariance of g, from the first step's residuals. If it is classical this is Sargan's test, and
    if it is robust, Hansen's. J is chi-square, with a degree of freedom for each overidentifying restriction.
    """
    if isinstance(reported := estimation.description.reported_overid, str):
        raise ArgumentError(reported)
    if reported and estimation.unmaintained is None:
        _require_restrictions(reported.df)
        return _results(estimation, reported, _estimator_of(estimation).dependence, alpha)
    equation = _instrumented(estimation)
    model, estimator = equation.model, equation.estimator
    theta, covariance = estimation.theta, estimation.covariance
    if estimation.instrumented is None:
        theta, covariance = equation.estimates()
    equations, basis = model.equations, np.linalg.qr(model.instruments)[0]
    residuals = equations.residuals(theta if model.is_single_equation else model.first_step())
    # The covariance's root spans the directions that any maintained restrictions leave free.
    slopes = np.einsum("nl,ngd->gld", basis, equations.slopes(covariance.root))
    slopes = slopes.reshape(-1, slopes.shape[-1])
    _require_restrictions(df := len(slopes) - slopes.shape[1])
    # Only the moments that no coefficient can move count, so the others' covariance may be singular.
    spread = _moment_covariance(estimator, model, basis, residuals)
    scales = np.repeat(np.linalg.norm(residuals, axis=0), basis.shape[1])
    contrasts = linalg.null_space(unit_rows(slopes.T / scales)[0], 0.0).T / scales
    moments = contrasts @ (basis.T @ equations.residuals(theta)).ravel(order="F")
    usual_variance = np.max(np.abs(np.diag(spread)) / scales**2)
    values, vectors = np.linalg.eigh(contrasts @ spread @ contrasts.T / usual_variance)
    clusters = estimator.dependence.clusters
    if (len(clusters) == 1 and df >= estimator.cluster_counts[0]) or not values[0] > SINGULAR_EIGENVALUE:
        raise _singular_moments_error(estimator, df, is_indefinite=values[0] < -SINGULAR_EIGENVALUE)
    statistic = float(np.sum((moments @ vectors) ** 2 / values) / usual_variance)
    return _results(
        estimation, ReportedOverid(statistic, df, estimator.is_robust), estimator.dependence, alpha
    )


def _results(
    estimation: Estimation, found: ReportedOverid, dependence: Dependence, alpha: float
) -> OveridResults:
    """Return the test of this statistic, with a caveat if the design keeps it from rejecting."""
    method, key = (HANSEN_TEST, "hansen") if found.is_robust else (SARGAN_TEST, "sargan")
    result = TestResult(method, found.statistic, ChiBarDistribution.chi_square(found.df), alpha)
    most = largest_statistic(dependence, estimation.nobs) if found.is_robust else np.inf
    advice = "Use fewer instruments." if found.df > 1 else ""
    limit = limit_note("the overidentification test", dependence, most, result.critical_value, advice)
    # A statistic beyond the bound has two ways of clustering, or another library centred its moments.
    limit = None if result.reject or found.statistic > most else limit
    # Few clusters make this test reject too seldom, so the rule of thumb about other tests does not apply.
    notes = tuple(note for note in estimation.description.all_notes if note not in dependence.count_caveats)
    return OveridResults(
        kind="overid",
        tests={key: result},
        power=None,
        notes=(limit, *notes) if limit else notes,
        estimation=estimation,
        df=found.df,
        limit=limit,
    )


def _require_restrictions(df: int) -> None:
    """Raise an error unless there is some overidentifying restriction."""
    if df < 1:
        raise ArgumentError(
            "The model is exactly identified, so there is no overidentifying restriction to test. The test "
            "needs more excluded instruments than endogenous regressors."
        )


def _estimator_of(estimation: Estimation) -> CovarianceEstimator:
    """Return the fit's covariance estimator, or the rebuilt one that knows its dependence."""
    equations = instrumentation_of(estimation)
    return equations[0].estimator if equations else estimation.covariance_estimator


def _instrumented(estimation: Estimation) -> Instrumentation:
    """Return the fit's equations and instruments, or raise an error if it does not have them in one piece."""
    equations = instrumentation_of(estimation)
    if len(equations) != 1 or not (estimation.instrumented or equations[0].is_linear):
        raise ArgumentError(
            "overid needs a fit with its instruments, or a GMM fit that reports its J statistic. Fit the "
            "model with iv, or with system and instruments=."
        )
    return equations[0]


def _moment_covariance(
    estimator: CovarianceEstimator, model: InstrumentedRegression, basis: Floats, residuals: Floats
) -> Floats:
    """Return S, the uncentred covariance of the moments `basis.T @ residuals`, equation by equation.

    With independent observations it is scaled up for absorbed effects, which shrink each residual. They do
    not shrink a cluster's total in that way.
    """
    dependence, effective_nobs = estimator.dependence.simplified(), model.nobs - model.absorbed
    if estimator.sandwich is None:
        return np.asarray(
            np.kron(residuals.T @ residuals / effective_nobs, np.eye(basis.shape[1])), dtype=float
        )
    meat = dependence.meat((residuals[:, :, None] * basis[:, None, :]).reshape(model.nobs, -1))
    return meat * model.nobs / effective_nobs if dependence.is_independent else meat


def _singular_moments_error(estimator: CovarianceEstimator, df: int, is_indefinite: bool) -> CovarianceError:
    """Return the error that says why the covariance of the moments cannot be inverted."""
    clusters = estimator.cluster_counts
    lead = f"Hansen's test needs the covariance of {counted(df, 'overidentifying restriction')}"
    if is_indefinite and estimator.dependence.periods:
        return CovarianceError(f"{lead}, and this kernel's estimate of it is indefinite. Use another kernel.")
    if is_indefinite:
        return CovarianceError(f"{lead}, and the two-way estimate of it is indefinite. Cluster one way.")
    cause = f"{min(clusters):,} {estimator.cluster_noun}" if clusters else "these residuals"
    return CovarianceError(f"{lead}, and {cause} cannot estimate it. Use fewer instruments.")
