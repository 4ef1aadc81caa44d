"""Whether the instruments of another library's fit are weak, and whether its moment conditions hold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from hyptest.adapters.regression import StoredRegression
from hyptest.adapters.reported import with_notes
from hyptest.errors import HyptestError
from hyptest.models.description import ReportedOverid
from hyptest.models.equations import Equations
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.iv import InstrumentedModel, with_instruments
from hyptest.notes import Audience, Note, NoteKind, author_note
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE, unit_rows

SINGULAR_MOMENTS = (
    "There is no J test, because the covariance of the moments is singular. Use fewer instruments or moments."
)
OWN_J = author_note(
    "The fit's weight matrix is not the efficient one for its covariance, so the J statistic that it prints "
    "is not chi-square. hyptest's J test uses the efficient one."
)


def with_instruments_checked(estimation: Estimation, equations: Sequence[StoredRegression]) -> Estimation:
    """Return the fit with its first stages and any caveat on weak instruments, or a note if that fails.

    The equations hold the fit's parameters, in order.
    """
    pairs, start = [], 0
    try:
        for equation in equations:
            size = equation.regressors.shape[1]
            if equation.instruments is not None:
                pairs.append((_model_of(equation), list(range(start, start + size))))
            start += size
        if start != len(estimation.theta):
            return with_notes(estimation, unchecked_instruments("some coefficients have no estimate"))
        estimator = equations[0].covariance_estimator or estimation.covariance_estimator
        return with_instruments(estimation, pairs, estimator)
    except (HyptestError, np.linalg.LinAlgError):
        return with_notes(estimation, unchecked_instruments("the first stage is singular"))


def unchecked_instruments(reason: str) -> Note:
    """Return the note that says why the instruments' strength is unknown."""
    return Note(
        f"The instruments were not checked for weakness, because {reason}.", NoteKind.CAVEAT, Audience.AUTHOR
    )


def _model_of(equation: StoredRegression) -> InstrumentedModel:
    """Return two-stage least squares on a copy of the equation's data."""
    matrix, response, instruments = (
        np.array(each, dtype=float) for each in (equation.regressors, equation.response, equation.instruments)
    )
    df_resid = len(matrix) - matrix.shape[1] - (equation.absorber.count if equation.absorber else 0)
    data = Equations.of([matrix], [response.ravel()])
    return InstrumentedModel(data, instruments, df_resid, equation.row_scale, equation.absorber)


def efficient_j(
    totals: Floats, slopes: Floats, covariance: Floats, is_robust: bool = True
) -> ReportedOverid | str:
    """Return J = min_d (g + G d)' S^-1 (g + G d), or a sentence if S is singular.

    Here g holds the `totals` of the moments at any consistent estimate, G their `slopes` in the parameters,
    and S their `covariance`. J is chi-square whatever weight matrix gave that estimate (Newey 1985).
    """
    if (df := len(totals) - slopes.shape[1]) < 1:
        return ReportedOverid(0.0, 0, is_robust)
    scales = np.sqrt(np.abs(np.diag(covariance)))
    scales[scales == 0] = 1.0
    # Only the moments that no parameter can move count, so the others' covariance may be singular.
    contrasts = linalg.svd(unit_rows(slopes.T / scales)[0])[2][-df:] / scales
    values, vectors = np.linalg.eigh(contrasts @ covariance @ contrasts.T)
    if not values[0] > SINGULAR_EIGENVALUE:
        return SINGULAR_MOMENTS
    return ReportedOverid(float(np.sum((contrasts @ totals @ vectors) ** 2 / values)), df, is_robust)


def linear_j(equations: Sequence[StoredRegression], free: Floats | None = None) -> ReportedOverid | str:
    """Return the J test of equations that each have their own instruments, from their 2SLS residuals.

    It is Sargan's under a classical covariance, and otherwise Hansen's. Under constraints, the columns of
    `free` span the directions left free, and each response must be net of the constrained fitted values.
    """
    if (estimator := equations[0].estimator) is None:
        return "There is no J test, because hyptest cannot compute this kind of covariance for the moments."
    bases = [
        np.linalg.qr(each.regressors if each.instruments is None else each.instruments)[0]
        for each in equations
    ]
    slopes = [basis.T @ each.regressors for basis, each in zip(bases, equations, strict=True)]
    totals = [basis.T @ np.ravel(each.response) for basis, each in zip(bases, equations, strict=True)]
    scaled, errors = [], []
    for each, basis, slope, total in zip(equations, bases, slopes, totals, strict=True):
        errors.append(np.ravel(each.response) - each.regressors @ linalg.lstsq(slope, total)[0])
        scaled.append(basis * errors[-1][:, None])
    if estimator.is_robust:
        covariance = estimator.dependence.meat(np.hstack(scaled))
    else:
        owner = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])
        joint, residuals = np.hstack(bases), np.array(errors)
        covariance = joint.T @ joint * (residuals @ residuals.T / len(joint))[np.ix_(owner, owner)]
    jacobian = linalg.block_diag(*slopes)
    jacobian = jacobian if free is None else jacobian @ free
    return efficient_j(np.concatenate(totals), jacobian, covariance, estimator.is_robust)


def with_j(estimation: Estimation, found: ReportedOverid | str, *notes: Note) -> Estimation:
    """Return the fit with its J test. The notes on it are added only if the fit is overidentified."""
    description = replace(estimation.description, reported_overid=found)
    is_exact = isinstance(found, ReportedOverid) and not found.df
    return with_notes(replace(estimation, description=description), *(() if is_exact else notes))
