"""Check what another library reports about a fit, and make an estimation of it that is safe to test.

An adapter fills in a `Reported` and passes it to `checked_estimation`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.adapters.adapter import Library
from hyptest.adapters.identification import is_pseudo_inverse
from hyptest.covariances.dependence import (
    few_clusters_notes,
)
from hyptest.covariances.estimator import CovarianceName, ReportedCovariance
from hyptest.data.checks import perfect_fit
from hyptest.data.collinearity import involved_names, require_estimable
from hyptest.errors import CovarianceError, warn
from hyptest.language.namespace import Namespace
from hyptest.models.description import R_SQUARED, Description
from hyptest.models.estimation import Estimation
from hyptest.models.model import Model
from hyptest.notes import Audience, Note, NoteKind, Notes, author_note, caveat
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE, Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import Polyhedron

AnyEstimation = TypeVar("AnyEstimation", bound=Estimation)

NOT_CONVERGED = caveat(
    "The fit did not converge to a regular optimum, so its estimates and every test of them are unreliable.",
    "Fit it again with more iterations, another method or rescaled regressors, or simplify the model.",
)
_CONVERGENCE_UNKNOWN = author_note(
    "The fit does not record whether it converged or was penalised, and that could not be checked."
)
# An unknown covariance may be robust, so nothing that needs a classical covariance may rely on it.
UNKNOWN_KIND = ReportedCovariance(CovarianceName("of unknown kind", follows_noun=True), robust=True)
# If twice the log-likelihood is this close to its maximum, the estimates are within 0.03 standard errors.
NEAR_THE_MAXIMUM = 1e-3
# A t ratio this large means that the residuals are only rounding error.
_PERFECT_T_RATIO = 1e13
# Numerical Hessians leave errors of this size in a zero eigenvalue of the correlation matrix.
_EIGENVALUE_ERROR = 1e-6
# Two computations of one figure differ by rounding. A p-value taken as 1 - cdf has an absolute error.
_SAME_FIGURE, _SAME_PVALUE = 1e-6, 1e-10


@dataclass(frozen=True)
class Published:
    """The figures that a library prints, in the order of the parameters, or None where it prints none.

    Much of a fit is read from private attributes, which a new version may change. These figures check it.
    """

    library: Library
    estimates: Any
    std_errors: Any
    pvalues: Any


@dataclass(frozen=True)
class Reported:
    """The estimates, covariance and description that an adapter read from a fit, before any check."""

    namespace: Namespace
    theta: Floats
    cov: Floats
    description: Description
    covariance_estimator: ReportedCovariance
    nobs: int | None
    df_resid: float | None
    df: float | None
    """The degrees of freedom of the fit's t tests, or None if it uses the normal distribution."""
    loglik: float | None = None
    dropped: Mapping[str, str] = field(default_factory=dict)
    """For each parameter that the library left out, the reason, worded to follow "it was"."""
    unidentified: Floats | None = None
    """Rows d with X d = 0 for the regressors X: none at full rank, and None if X was not examined."""
    constraints: tuple[Floats, Floats] | None = None
    """R and q, if the fit imposed R theta = q."""
    published: Published | None = None
    """The figures that the library prints for the parameters that it did not drop."""


@dataclass(frozen=True)
class ConfirmedMaximum:
    """The estimate at which the other library's search stopped, and the exact maximum next to it."""

    stop: Floats
    maximum: Floats


@dataclass(frozen=True)
class ForeignEstimation(Estimation):
    """An estimation whose figures come from another library."""

    unidentified: Floats | None = None
    """Under collinearity, each row is a change in theta that alters no fitted value."""
    confirmed: ConfirmedMaximum | None = None
    model_without_covariance: Model | None = None
    """A model that reproduces the fit's estimates, for use if none reproduces its covariance too."""
    quasi_dispersion: float = 1.0
    """The number that divides the model's objective but not `loglik`, as in a quasi-Poisson model."""

    @property
    def data_model(self) -> Model | None:
        """Return a model that reproduces the fit's estimates, whether or not it gives its covariance too."""
        return self.model or self.model_without_covariance

    @property
    def keeps_own_verdict(self) -> bool:
        """Whether to report Wald's test: true for a robust fit, so that p-values match the library's."""
        return self.is_robust

    @property
    def notes(self) -> Notes:
        """The notes to print, with the reason if a robust covariance cannot be examined."""
        if not self.is_robust or self.working_regression:
            return super().notes
        reason = self.why_no_working_regression
        return (
            *super().notes,
            Note(
                f"The standard errors were not checked for small samples, because {reason}.",
                NoteKind.CAVEAT,
                Audience.AUTHOR,
            ),
        )

    @cached_property
    def objective_value(self) -> float:
        """Return the log-likelihood at the exact maximum, which the likelihood ratio needs.

        `theta` stays at the library's estimate, so that Wald tests reproduce its p-values.
        """
        if self.confirmed and self.theta is self.confirmed.stop:
            return self.criterion.objective(self.confirmed.maximum)
        return self.criterion.objective(self.theta)

    def maintaining(self, equalities: Constraints, point: Floats) -> Estimation:
        """Return the fit under these equalities, with its log-likelihood on the scale of this fit's."""
        narrowed, loglik = super().maintaining(equalities, point), (self.unmaintained or self).loglik
        if self.quasi_dispersion == 1 or loglik is None or narrowed.loglik is None:
            return narrowed
        return replace(narrowed, loglik=loglik + self.quasi_dispersion * (narrowed.loglik - loglik))

    def with_maintained(self, constraints: Constraints) -> Constraints:
        """Return the maintained equalities and these constraints. Raise if those are not estimable."""
        if self.unidentified is not None:
            require_estimable(constraints.jacobian(self.theta), self.unidentified, self.names)
        return super().with_maintained(constraints)


def checked_estimation(reported: Reported) -> ForeignEstimation:
    """Return an estimation for Wald tests, without the parameters that cannot be tested.

    Raise if the fit is perfect, or if the figures that were read are not those that the library prints. Warn
    if its p-values differ or its covariance is not positive definite.
    """
    reported = _without_parameters(reported, reported.dropped)
    if _is_perfect(reported):
        raise perfect_fit(reported.description.response)
    published = reported.published
    doubts = (
        _compare_with_published(published, reported.theta, reported.cov, reported.df) if published else ()
    )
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


def nonrobust_covariance(label: str) -> ReportedCovariance:
    """Describe a library's covariance that assumes the model's own error distribution."""
    return ReportedCovariance(CovarianceName(label))


def robust_covariance(label: str, in_sentence: str = "") -> ReportedCovariance:
    """Describe a library's covariance that is robust, but not clustered."""
    return ReportedCovariance(CovarianceName(label, in_sentence), robust=True)


def clustered_covariance(groups: Any, variant: str = "") -> ReportedCovariance:
    """Describe a library's clustered covariance. `groups` has a column for each way of clustering."""
    counts = tuple(int(count) for count in pd.DataFrame(np.asarray(groups)).nunique())
    kind = f"clustered, {variant}" if variant else "clustered"
    name = CovarianceName(f"{kind} ({' and '.join(map(str, counts))} clusters)", follows_noun=True)
    return ReportedCovariance(name, robust=True, clusters=counts)


def described_as_weighted(description: Description, weights: str = "") -> Description:
    """Add "weighted" to the method, and a note that names the `weights` if they have a name."""
    note = Note(f"Observations are weighted by {weights}." if weights else "Observations are weighted.")
    return replace(
        description,
        method=f"weighted {description.method.removeprefix('weighted ')}",
        notes=(*description.notes, note),
        keeps_case=False,
    )


def wald_only(estimation: ForeignEstimation, reason: str) -> ForeignEstimation:
    """Record the reason why the estimation has only Wald tests."""
    return replace(estimation, description=replace(estimation.description, wald_only=reason))


def with_convergence(estimation: ForeignEstimation, converged: bool | None) -> ForeignEstimation:
    """Add a warning if the fit did not converge, or a note if `converged` is None because that is unknown."""
    if converged is None:
        return with_notes(estimation, _CONVERGENCE_UNKNOWN)
    return estimation if converged else with_warning(estimation, NOT_CONVERGED)


def with_notes(estimation: AnyEstimation, *notes: Note) -> AnyEstimation:
    """Return the estimation with these notes after its own."""
    description = estimation.description
    return replace(estimation, description=replace(description, notes=(*description.notes, *notes)))


def with_warning(estimation: ForeignEstimation, warning: Note) -> ForeignEstimation:
    """Issue a warning and add it to the estimation's notes, unless it is there already."""
    if warning in estimation.description.notes:
        return estimation
    warn(warning.for_author)
    return with_notes(estimation, warning)


def _is_perfect(reported: Reported) -> bool:
    """Return whether the residuals are only rounding error.

    R-squared rounds to 1 long before that, so a huge t ratio is needed too.
    """
    if dict(reported.description.measures).get(R_SQUARED) != 1:
        return False
    return bool((np.abs(reported.theta) >= _PERFECT_T_RATIO * np.sqrt(np.abs(np.diag(reported.cov)))).any())


def _equalities(rows: Floats, values: Floats) -> Constraints:
    """Return the constraints `rows @ theta == values`."""
    return Constraints(Polyhedron(rows, values.ravel(), np.ones(len(rows), dtype=bool)))


def _not_estimable(reported: Reported) -> dict[str, str]:
    """Return the coefficients that collinearity makes untestable even in combination, with the reasons."""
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
    """Return the parameters whose variance is not finite, or is 0 with no constraint, with the reason."""
    variances = np.diag(reported.cov)
    known = np.isfinite(variances) & np.isfinite(reported.theta)
    known[known] = np.isfinite(reported.cov[np.ix_(known, known)]).all(axis=0)
    if reported.constraints is None:
        known &= variances != 0
    names = [name for name, is_known in zip(reported.namespace.names, known, strict=True) if not is_known]
    return dict.fromkeys(names, "given a variance of 0 or NaN (fixed, on a boundary, or not identified)")


def _without_parameters(reported: Reported, causes: Mapping[str, str]) -> Reported:
    """Remove the parameters named in `causes`, with a note that gives each cause. Raise if none is left."""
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
            "enough observations and no collinear regressors."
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
    """Remove parameters from a namespace, so that a hypothesis that names one gets its cause as an error.

    The other parameters keep their numbers, so that `beta3` never comes to mean the next one.
    """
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
    """Return the constraints that involve only the kept parameters, or None if there are none."""
    rows, values = constraints
    clear = ~rows[:, ~kept].any(axis=1)
    return (rows[clear][:, kept], values[clear]) if clear.any() else None


def _standard_notes(reported: Reported) -> list[Note]:
    """Return the notes on collinear regressors, imposed constraints and few clusters that apply."""
    notes, directions = [], reported.unidentified
    if directions is not None and len(directions):
        collinear = listed(involved_names(directions, reported.namespace.names))
        fact = (
            f"The regressors {collinear} are collinear. Their separate estimates are arbitrary, and only "
            "estimable combinations of them can be tested."
        )
        notes.append(Note(fact))
    if reported.constraints:
        notes.append(Note("The constraints that the fit imposed are taken as given."))
    return [*notes, *few_clusters_notes(reported.covariance_estimator.cluster_counts)]


def _with_covariance_warning(estimation: ForeignEstimation, reported: Reported) -> ForeignEstimation:
    """Warn if a classical covariance is indefinite or singular, which it is not at a regular maximum.

    A robust covariance can be either with no fault in the fit.
    """
    if estimation.is_robust or estimation.covariance.middle is None:
        return estimation
    smallest = np.linalg.eigvalsh(estimation.covariance.middle)[0]
    if smallest < -_EIGENVALUE_ERROR:
        return with_warning(
            estimation,
            caveat(
                "The fit's covariance is not positive definite, so its estimate is not a strict maximum and "
                "tests are unreliable.",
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


def _compare_with_published(published: Published, theta: Floats, cov: Floats, df: float | None) -> Notes:
    """Raise if the estimates or standard errors are not those printed. Return a caveat if p-values differ."""
    from scipy.special import ndtr, stdtr

    with np.errstate(all="ignore"):
        std_errors = np.sqrt(np.diag(cov))
        lower = -np.abs(theta / std_errors)
    for figure, ours, theirs in (
        ("estimates", theta, published.estimates),
        ("standard errors", std_errors, published.std_errors),
    ):
        if _differ(ours, theirs):
            raise published.library.unreadable(f"the {figure} that it stores are not those that it prints")
    if not _differ(2 * (ndtr(lower) if df is None else stdtr(df, lower)), published.pvalues, _SAME_PVALUE):
        return ()
    distribution = "the normal distribution" if df is None else f"t with {df:g} degrees of freedom"
    library = published.library
    fact = f"Tests use {distribution}, which does not reproduce the p-values that {library.name} prints."
    return (caveat(fact, library.version_advice),)


def _differ(ours: Floats, theirs: Any, absolute: float = 0.0) -> bool:
    """Return whether the library's figures differ from ours by more than rounding, where both are finite."""
    if theirs is None:
        return False
    shown = np.asarray(theirs, dtype=float).ravel("F")
    if shown.shape != ours.shape:
        return True
    known = np.isfinite(ours) & np.isfinite(shown)
    return not np.allclose(ours[known], shown[known], rtol=_SAME_FIGURE, atol=absolute)
