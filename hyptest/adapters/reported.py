"""What another library reports about a fit, and the checks that make it safe to test."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.adapters.identification import involved_names, is_pseudo_inverse, require_estimable
from hyptest.covariances.clustered import few_clusters_notes
from hyptest.covariances.estimator import CovarianceName, ReportedCovariance
from hyptest.data.checks import perfect_fit
from hyptest.errors import ArgumentError, CovarianceError, warn
from hyptest.language.namespace import Namespace
from hyptest.models.description import R_SQUARED, Description
from hyptest.models.estimation import Estimation
from hyptest.models.model import Model
from hyptest.notes import Note, Notes, author_note, caveat
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE, Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

NOT_CONVERGED = caveat(
    "The fit did not converge to a regular optimum, so its estimates and every test of them are unreliable.",
    "Fit it again with more iterations, another method or rescaled regressors, or simplify the model.",
)
_CONVERGENCE_UNKNOWN = author_note(
    "The fit does not record whether it converged or was penalised, and that could not be checked."
)
# It may be robust, so nothing that needs a classical covariance may rely on it.
UNKNOWN_KIND = ReportedCovariance(CovarianceName("of unknown kind", follows_noun=True), robust=True)
# Of twice the log-likelihood: the estimates are then within 0.03 standard errors of the maximum.
NEAR_THE_MAXIMUM = 1e-3
# A t ratio this large means that the residuals are only rounding error.
_PERFECT_T_RATIO = 1e13
# Of a correlation matrix: numerical Hessians leave errors of this size in an eigenvalue of 0.
_EIGENVALUE_ERROR = 1e-6


@dataclass(frozen=True)
class Published:
    """What the library shows its users, in the order of the parameters. None where it shows nothing."""

    library: str
    estimates: Any
    std_errors: Any
    pvalues: Any


@dataclass(frozen=True)
class Reported:
    namespace: Namespace
    theta: Floats
    cov: Floats
    description: Description
    covariance_estimator: ReportedCovariance
    nobs: int | None
    df_resid: float | None
    df: float | None
    loglik: float | None = None
    dropped: Mapping[str, str] = field(default_factory=dict)
    """For each parameter that the library left out, what completes "it was ..."."""
    unidentified: Floats | None = None
    """The regressors' null directions, or None where the regressors were not examined."""
    constraints: tuple[Floats, Floats] | None = None
    """R and q, where the fit imposed R theta = q."""
    published: Published | None = None
    """The library's own figures for the parameters that it did not drop."""


def nonrobust_covariance(label: str) -> ReportedCovariance:
    return ReportedCovariance(CovarianceName(label))


def robust_covariance(label: str, in_sentence: str = "") -> ReportedCovariance:
    return ReportedCovariance(CovarianceName(label, in_sentence), robust=True)


def clustered_covariance(groups: Any, variant: str = "") -> ReportedCovariance:
    """`groups` has a column for each way of clustering."""
    counts = tuple(int(count) for count in pd.DataFrame(np.asarray(groups)).nunique())
    kind = f"clustered, {variant}" if variant else "clustered"
    name = CovarianceName(f"{kind} ({' and '.join(map(str, counts))} clusters)", follows_noun=True)
    return ReportedCovariance(name, robust=True, clusters=counts)


# MERGED: An estimation whose figures come from another library.


@dataclass(frozen=True)
class ConfirmedMaximum:
    """Where the other library's search stopped, and the maximum that lies next to it."""

    stop: Floats
    maximum: Floats


@dataclass(frozen=True)
class ForeignEstimation(Estimation):
    unidentified: Floats | None = None
    """Each row is a move in theta that changes no fitted value."""
    confirmed: ConfirmedMaximum | None = None
    model_without_covariance: Model | None = None
    """One that reproduces the fit's estimates, where none reproduces its covariance too."""

    @property
    def data_model(self) -> Model | None:
        return self.model or self.model_without_covariance

    @property
    def keeps_own_verdict(self) -> bool:
        """A robust fit's p-values are Wald's, and its owner expects to see them again."""
        return self.is_robust

    @cached_property
    def objective_value(self) -> float:
        """Wald keeps the library's estimate, to reproduce its p-values. LR needs the true maximum."""
        if self.confirmed and self.theta is self.confirmed.stop:
            return self.criterion.objective(self.confirmed.maximum)
        return self.criterion.objective(self.theta)

    def with_maintained(self, constraints: Constraints) -> Constraints:
        """Every hypothesis comes through here before it is tested."""
        if self.unidentified is not None:
            require_estimable(constraints.jacobian(self.theta), self.unidentified, self.names)
        return super().with_maintained(constraints)


def checked_estimation(reported: Reported) -> ForeignEstimation:
    """The estimation for Wald tests, without the parameters that cannot be tested."""
    reported = _without_parameters(reported, reported.dropped)
    if _is_perfect(reported):
        raise perfect_fit(reported.description.response)
    published = reported.published
    doubts = compare_with_published(published, reported.theta, reported.cov, reported.df) if published else ()
    reported = _without_parameters(reported, _not_estimable(reported))
    reported = _without_parameters(reported, _lacking_variance(reported))
    directions = reported.unidentified
    notes = tuple(dict.fromkeys((*reported.description.notes, *_standard_notes(reported))))
    estimation = ForeignEstimation(
        reported.namespace,
        reported.theta,
        Covariance.from_matrix((reported.cov + reported.cov.T) / 2),
        reported.covariance_estimator,
        replace(reported.description, notes=notes),
        nobs=reported.nobs,
        df_resid=reported.df_resid,
        df=reported.df,
        loglik=reported.loglik,
        maintained=_equalities(*reported.constraints) if reported.constraints else None,
        unidentified=directions if directions is not None and len(directions) else None,
    )
    for doubt in doubts:
        estimation = with_warning(estimation, doubt)
    return _with_covariance_warning(estimation, reported)


def described_as_weighted(description: Description, weights: str = "") -> Description:
    """`weights` names them, where the fit does."""
    note = Note(f"Observations are weighted by {weights}." if weights else "Observations are weighted.")
    return replace(
        description,
        method=f"weighted {description.method.removeprefix('weighted ')}",
        notes=(*description.notes, note),
        keeps_case=False,
    )


def with_convergence(estimation: ForeignEstimation, converged: bool | None) -> ForeignEstimation:
    if converged is None:
        return with_notes(estimation, _CONVERGENCE_UNKNOWN)
    return estimation if converged else with_warning(estimation, NOT_CONVERGED)


def with_notes(estimation: ForeignEstimation, *notes: Note) -> ForeignEstimation:
    description = estimation.description
    return replace(estimation, description=replace(description, notes=(*description.notes, *notes)))


def with_warning(estimation: ForeignEstimation, warning: Note) -> ForeignEstimation:
    if warning in estimation.description.notes:
        return estimation
    warn(warning.for_author)
    return with_notes(estimation, warning)


def _is_perfect(reported: Reported) -> bool:
    """R-squared rounds to 1 long before the residuals are only rounding error. The t ratios tell."""
    if dict(reported.description.measures).get(R_SQUARED) != 1:
        return False
    return bool((np.abs(reported.theta) >= _PERFECT_T_RATIO * np.sqrt(np.abs(np.diag(reported.cov)))).any())


def _equalities(rows: Floats, values: Floats) -> Constraints:
    return Constraints(Polyhedron(rows, values.ravel(), np.ones(len(rows), dtype=bool)))


def _not_estimable(reported: Reported) -> dict[str, str]:
    """Collinear coefficients of which not even a combination can be tested."""
    directions, names = reported.unidentified, reported.namespace.names
    if directions is None or not len(directions):
        return {}
    is_empty = np.count_nonzero(directions, axis=1) == 1
    causes = dict.fromkeys(
        involved_names(directions[is_empty], names), "zero in every row, and so not estimable"
    )
    if not is_pseudo_inverse(reported.cov, directions[~is_empty]):
        cause = "collinear with other regressors, and so not estimable"
        causes |= dict.fromkeys(involved_names(directions[~is_empty], names), cause)
    return causes


def _lacking_variance(reported: Reported) -> dict[str, str]:
    variances = np.diag(reported.cov)
    known = np.isfinite(variances) & np.isfinite(reported.theta)
    known[known] = np.isfinite(reported.cov[np.ix_(known, known)]).all(axis=0)
    if reported.constraints is None:
        known &= variances != 0
    names = [name for name, is_known in zip(reported.namespace.names, known, strict=True) if not is_known]
    return dict.fromkeys(names, "given a variance of 0 or NaN (fixed, on a boundary, or not identified)")


def _without_parameters(reported: Reported, causes: Mapping[str, str]) -> Reported:
    if not causes:
        return reported
    by_cause = {cause: [name for name in causes if causes[name] == cause] for cause in causes.values()}
    notes = [
        f"{listed(names)} {'was' if len(names) == 1 else 'were'} {cause}."
        for cause, names in by_cause.items()
    ]
    kept = np.array([name not in causes for name in reported.namespace.names])
    if not kept.any():
        raise CovarianceError(
            f"Nothing in this fit can be tested: {' '.join(notes)} Check that it converged, and that it has "
            "enough rows and no collinear regressors."
        )
    directions, constraints = reported.unidentified, reported.constraints
    return replace(
        reported,
        namespace=_marking_unavailable(reported.namespace, causes),
        theta=reported.theta[kept],
        cov=reported.cov[np.ix_(kept, kept)],
        description=replace(reported.description, notes=(*reported.description.notes, *map(Note, notes))),
        unidentified=None if directions is None else directions[~directions[:, ~kept].any(axis=1)][:, kept],
        constraints=constraints and _constraints_among(constraints, kept),
    )


def _marking_unavailable(namespace: Namespace, causes: Mapping[str, str]) -> Namespace:
    """The other parameters keep their numbers, so that `beta3` never comes to mean the next one."""
    kept, unavailable = [], dict(namespace.unavailable)
    for parameter in namespace.parameters:
        if parameter.name not in causes:
            kept.append(parameter)
            continue
        unavailable[parameter.name] = reason = (
            f"{parameter.name} cannot be tested: it was {causes[parameter.name]}. Leave it out of the "
            "hypothesis, or change the model."
        )
        alias = f"beta{parameter.position}"
        if parameter.position is not None and not parameter.equation and alias not in namespace.names:
            unavailable[alias] = reason
    return Namespace(tuple(kept), unavailable, namespace.named_in_reason.union(causes))


def _constraints_among(constraints: tuple[Floats, Floats], kept: Mask) -> tuple[Floats, Floats] | None:
    rows, values = constraints
    clear = ~rows[:, ~kept].any(axis=1)
    return (rows[clear][:, kept], values[clear]) if clear.any() else None


def _standard_notes(reported: Reported) -> list[Note]:
    notes, directions = [], reported.unidentified
    if directions is not None and len(directions):
        collinear = Note(
            f"The regressors {listed(involved_names(directions, reported.namespace.names))} are collinear. Their "
            "separate estimates are arbitrary, and only estimable combinations of them can be tested."
        )
        notes.append(collinear)
    if reported.constraints:
        notes.append(Note("The constraints that the fit imposed are taken as given."))
    return [*notes, *few_clusters_notes(reported.covariance_estimator.cluster_counts)]


def _with_covariance_warning(estimation: ForeignEstimation, reported: Reported) -> ForeignEstimation:
    """An inverse information matrix is positive definite at a regular maximum. A sandwich need not be."""
    if estimation.is_robust or estimation.covariance.middle is None:
        return estimation
    smallest = np.linalg.eigvalsh(estimation.covariance.middle)[0]
    if smallest < -_EIGENVALUE_ERROR:
        return with_warning(
            estimation,
            caveat(
                "The fit's covariance is not positive definite, so its estimate is not a regular maximum "
                "and tests are unreliable.",
                "Simplify the model, or fit it from other start values.",
            ),
        )
    if smallest < SINGULAR_EIGENVALUE and reported.unidentified is None and not reported.constraints:
        return with_warning(
            estimation,
            caveat(
                "The fit's covariance is singular, so some parameters may not be identified and tests of "
                "them are unreliable.",
                "Remove redundant parameters.",
            ),
        )
    return estimation


# MERGED: Guards against misreading a fit, much of which lies in attributes that a new version may change.

TESTED_VERSIONS = {"statsmodels": "0.14.5 and 0.15", "linearmodels": "7.0 and 7.1", "pyfixest": "0.60"}
# Two computations of one figure differ by rounding. A p-value taken as 1 - cdf has an absolute error.
_SAME_FIGURE, _SAME_PVALUE = 1e-6, 1e-10


@contextmanager
def naming_versions(library: str) -> Iterator[None]:
    """Turn an attribute that the library's objects lack into an error that names the tested versions."""
    try:
        yield
    except AttributeError as error:
        if error.name is None or type(error.obj).__module__.startswith("hyptest."):
            raise
        raise _unreadable(library, f"it has no attribute {error.name}") from error


def compare_with_published(published: Published, theta: Floats, cov: Floats, df: float | None) -> Notes:
    """Raises if the estimates or standard errors differ, and gives a caveat if only the p-values do."""
    from scipy.special import ndtr, stdtr

    with np.errstate(all="ignore"):
        std_errors = np.sqrt(np.diag(cov))
        lower = -np.abs(theta / std_errors)
    for figure, ours, theirs in (
        ("estimates", theta, published.estimates),
        ("standard errors", std_errors, published.std_errors),
    ):
        if _differ(ours, theirs):
            raise _unreadable(published.library, f"the {figure} that it stores are not those that it prints")
    if not _differ(2 * (ndtr(lower) if df is None else stdtr(df, lower)), published.pvalues, _SAME_PVALUE):
        return ()
    distribution = "the normal distribution" if df is None else f"t with {df:g} degrees of freedom"
    fact = f"Tests use {distribution}, which does not reproduce the p-values that {published.library} prints."
    return (caveat(fact, _remedy(published.library)),)


def _differ(ours: Floats, theirs: Any, absolute: float = 0.0) -> bool:
    if theirs is None:
        return False
    shown = np.asarray(theirs, dtype=float).ravel("F")
    if shown.shape != ours.shape:
        return True
    known = np.isfinite(ours) & np.isfinite(shown)
    return not np.allclose(ours[known], shown[known], rtol=_SAME_FIGURE, atol=absolute)


def _unreadable(library: str, reason: str) -> ArgumentError:
    return ArgumentError(f"This {library} fit cannot be read: {reason}. {_remedy(library)}")


def _remedy(library: str) -> str:
    installed = getattr(sys.modules.get(library), "__version__", "an unknown version")
    return (
        f"hyptest is tested with {library} {TESTED_VERSIONS[library]}, and this is {installed}. Fit the "
        "model again with a tested version, or pass its estimates and covariance to estimates()."
    )
