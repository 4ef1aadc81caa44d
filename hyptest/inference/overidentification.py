"""Do the instruments agree? The tests of Sargan (1958) and Hansen (1982)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hyptest.errors import ArgumentError, CovarianceError
from hyptest.inference.citations import HANSEN, SARGAN
from hyptest.inference.finding import Finding, Method
from hyptest.inference.findings import Findings
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.estimation import Estimation
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE, unit_rows

SARGAN_TEST = Method("Sargan", citation=SARGAN)
HANSEN_TEST = Method("Hansen J", citation=HANSEN)


@dataclass(frozen=True, eq=False, kw_only=True)
class OveridFindings(Findings):
    estimation: Estimation
    df: int
    """The instruments beyond those that identify the parameters."""


def overid_test(estimation: Estimation, alpha: float) -> OveridFindings:
    """The least value of the GMM criterion, with its weights from the first step's residuals."""
    model = _instrumented(estimation)
    equations, basis = model.equations, np.linalg.qr(model.instruments)[0]
    is_single = equations.responses.shape[1] == 1
    residuals = equations.residuals(estimation.theta if is_single else model.first_step())
    # The covariance's root spans the directions that any maintained restrictions leave free.
    slopes = np.einsum("nl,ngd->gld", basis, equations.slopes(estimation.covariance.root))
    slopes = slopes.reshape(-1, slopes.shape[-1])
    if (df := len(slopes) - slopes.shape[1]) < 1:
        raise ArgumentError(
            "The model is exactly identified, so there is no overidentifying restriction to test. The test "
            "needs more excluded instruments than endogenous regressors."
        )
    whitener = _whitener(_moment_covariance(estimation, model, basis, residuals), estimation)
    moments = whitener @ (basis.T @ equations.residuals(estimation.theta)).ravel(order="F")
    unexplained = linalg.null_space(unit_rows((whitener @ slopes).T)[0], 0.0).T @ moments
    method, key = (HANSEN_TEST, "hansen") if estimation.is_robust else (SARGAN_TEST, "sargan")
    finding = Finding(method, float(unexplained @ unexplained), ChiBarLaw.chi_square(df), alpha)
    notes = estimation.description.all_notes
    return OveridFindings(tests={key: finding}, power=None, notes=notes, estimation=estimation, df=df)


def _instrumented(estimation: Estimation) -> InstrumentedModel:
    if not isinstance(estimation.model, InstrumentedModel):
        raise ArgumentError(
            "overid needs a fit with its instruments. Fit the model with iv, or with system and instruments=."
        )
    return estimation.model


def _moment_covariance(
    estimation: Estimation, model: InstrumentedModel, basis: Floats, residuals: Floats
) -> Floats:
    """Uncentred. Absorbed effects shrink each residual, unless a cluster's total is taken."""
    estimator, rows_left = estimation.covariance_estimator, model.nobs - model.absorbed
    if not isinstance(estimator, Sandwich):
        return np.asarray(np.kron(residuals.T @ residuals / rows_left, np.eye(basis.shape[1])), dtype=float)
    meat = estimator.plain_meat((residuals[:, :, None] * basis[:, None, :]).reshape(model.nobs, -1))
    return meat * model.nobs / rows_left if estimator.has_independent_rows else meat


def _whitener(covariance: Floats, estimation: Estimation) -> Floats:
    scales = np.sqrt(np.abs(np.diag(covariance)))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    if not values[0] > SINGULAR_EIGENVALUE * values[-1]:
        estimator = estimation.covariance_estimator
        clusters = estimator.cluster_counts
        cause = f"{min(clusters):,} {estimator.cluster_noun} cannot" if clusters else "this covariance cannot"
        raise CovarianceError(
            f"Hansen's test weights all {len(values)} instruments, exogenous regressors included, and "
            f"{cause} estimate their covariance. Absorb any dummies with |, or use fewer instruments."
        )
    whitener: Floats = (vectors / np.sqrt(values)).T / scales
    return whitener
