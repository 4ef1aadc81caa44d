"""Whether a p-value or a standard error is doubtful, judged from the design of its own hypothesis.

Each doubt is a caveat whose `in_general` gives the cause, as a clause with no names or figures that follows
"is doubtful: ".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from hyptest.errors import CovarianceError, HyptestError
from hyptest.inference.distributions.chibar import ChiBarDistribution, HotellingDistribution
from hyptest.inference.single_test import Absence
from hyptest.inference.small_sample.precision import Precision, RobustDesign
from hyptest.inference.small_sample.tests import NoSmallSampleTest, SmallSampleTests
from hyptest.inference.statistics.distance import DISTANCE
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.wald import WALD
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance, clean_product, unit_rows
from hyptest.numerics.projection import standardise

# A p-value is doubtful if a test at the first level would have a size above the second.
USUAL_LEVEL, TOLERATED_SIZE = 0.05, 0.07
# The check takes the errors' variances as equal, and so runs low. The verdict leaves the usual test sooner.
VERDICT_SIZE = 0.065
# Outside linear regression the F form shows only part of a likelihood ratio's error, so it is used sooner.
APPROXIMATE_SIZE = 0.06
# A coefficient is examined if it adds at least this share of a sum's standard error.
LEAST_PART = 0.05
# A cause is named if it adds at least this share of what the greatest cause adds to the size.
NOTABLE_CAUSE = 0.5
# With more effective degrees of freedom than this, their number would not strike a reader as a problem.
FEW_DF = 30
# Lags that capture more of the long-run variance than this are named only if they are the greatest cause.
MOST_OF_VARIANCE = 0.75
# A likelihood ratio is examined if the parameters number at least this share of the observations.
MANY_PARAMETERS = 0.15
# Stands for degrees of freedom that are so many as to cause no trouble.
UNLIMITED_DF = 1e6

_LAGS = "the lags miss part of the autocorrelation"
_CROWDED = "the model has many parameters for so few observations"
_BINARY = f"{_CROWDED} of 0 or 1, which biases its estimates"


@dataclass(frozen=True)
class Cause:
    """Why a number is doubtful, in clauses that follow "is doubtful: "."""

    in_general: str
    with_figures: str = ""
    has_remedy: bool = True
    """Whether the small-sample test gives a better p-value."""

    def about(self, subject: str, advice: str = "") -> Note:
        """Return the caveat that `subject` is doubtful for this cause."""
        text = f"{subject} is doubtful: {self.with_figures or self.in_general}."
        advice = advice if self.has_remedy else "Neither CR2, CR3 nor the wild bootstrap repairs this."
        return replace(caveat(text, advice), in_general=self.in_general)


def doubts_about_each(estimation: Estimation, rows: Floats) -> list[Note | None]:
    """Return the doubt, or None, about the standard error of each combination in `rows @ theta`.

    Among several rows, the dummies of all the clusters and their intercept get none: they stand for fixed
    effects, which nobody reads.
    """
    causes: list[Cause | None] = [binary_cause(estimation)] * len(rows)
    if estimation.can_examine_design and (working := estimation.working_regression):
        design, restated = RobustDesign(working.estimation), working.rows(rows)
        is_read = ~_are_effects(estimation, design, restated) if len(rows) > 1 else np.ones(len(rows), bool)
        found = (
            cause
            for columns in design.columns_of(restated[is_read])
            for cause in _causes_of_each(estimation, design, columns)
        )
        causes = [next(found) if read else None for read in is_read]
    return [cause.about("The standard error") if cause else None for cause in causes]


def doubt_about_rows(estimation: Estimation, rows: Floats) -> Note | None:
    """Return the doubt, or None, about a joint Wald or F test of the combinations `rows @ theta`."""
    cause = binary_cause(estimation)
    if estimation.can_examine_design and (working := estimation.working_regression):
        cause = _joint_cause(estimation, working.estimation, working.rows(rows))
    return cause.about("The p-value") if cause else None


def doubt_about(tests: SmallSampleTests, cause: Cause | None, remedy: str = "") -> Note | None:
    """Return the caveat that the usual p-value is doubtful for this cause, or None if there is no cause."""
    name = "r.one_sided.small_sample" if tests.distribution.one_sided else "r.small_sample"
    if cause is None:
        return None
    if absence := tests.why_none():
        return cause.about("The p-value", f"There is no small-sample test, because {absence.reason}.")
    delay = "" if tests.is_quick else ", which takes a while to compute here"
    return cause.about("The p-value", f"{remedy or name} gives a more accurate one{delay}.")


def cause_of_doubt(tests: SmallSampleTests, limit: float = TOLERATED_SIZE) -> Cause | None:
    """Return why the usual 5% test of this null would have a size above `limit`, or None if it would not."""
    try:
        cause = (_robust_cause if tests.null.estimation.is_robust else _classical_cause)(tests, limit)
        return cause or (_cause_among_coefficients(tests) if limit == VERDICT_SIZE else None)
    except HyptestError:  # A restriction with no tangent, which has a caveat of its own.
        return None


def _cause_among_coefficients(tests: SmallSampleTests) -> Cause | None:
    """Return any doubt about a coefficient that is tested only as part of a sum, or of a function.

    If its few observations have the largest errors, it has far more of the variance than the design shows.
    """
    fit = tests.null.estimation
    if not (fit.can_examine_design and (working := fit.working_regression)):
        return None
    regression, rows = working.estimation, unit_rows(working.rows(tests.tested_rows))[0]
    root = regression.inverse_information(regression.theta, "expected").root
    weights = np.linalg.norm(np.linalg.pinv(rows @ root) @ rows, axis=0) * np.linalg.norm(root, axis=1)
    parts, design = np.eye(len(weights))[weights > LEAST_PART], RobustDesign(regression)
    batches = design.columns_of(parts) if len(parts) > tests.null.rank else ()
    causes = (cause for columns in batches for cause in _causes_of_each(fit, design, columns))
    return next((Cause(cause.in_general) for cause in causes if cause and cause.has_remedy), None)


def _robust_cause(tests: SmallSampleTests, limit: float) -> Cause | None:
    """Return the cause of any doubt about a test with a robust covariance."""
    fit = tests.null.estimation
    if not (fit.can_examine_design and (working := fit.working_regression)):
        return None
    null, is_bootstrapped = tests.null, bool(tests.reported.draws)
    rows = working.rows(tests.tested_rows)
    cause = _joint_cause(fit, working.estimation, rows, tests.distribution, is_bootstrapped, limit)
    if null.has_matrices or (cause and not cause.has_remedy) or not (is_bootstrapped or fit.has_effective_df):
        return cause
    # CR2 and the bootstrap allow for few clusters, but only up to a point.
    try:
        is_too_few = tests.resampling.with_cr3(tests.linear_null.essential) is not None
    except NoSmallSampleTest:
        return _lone_cause(fit, working.estimation)
    if is_bootstrapped and is_too_few:
        return Cause(
            f"too few {_group(fit, working.estimation)}s inform the estimate for a bootstrap to be reliable"
        )
    return cause


def _joint_cause(
    fit: Estimation,
    regression: Estimation,
    rows: Floats,
    distribution: ChiBarDistribution | None = None,
    is_bootstrapped: bool = False,
    limit: float = TOLERATED_SIZE,
) -> Cause | None:
    """Return the cause of any doubt about a test of these combinations of the regression's coefficients.

    The test is judged on `distribution`, by default chi-square or F.
    """
    design, root = RobustDesign(regression), regression.inverse_information(regression.theta, "expected").root
    if not len(rows := rows[clean_product(rows, root).any(axis=1)]):
        return None
    if any(design.rest_on_one_group(columns).any() for columns in design.columns_of(rows)):
        return _lone_cause(fit, regression)
    if fit.has_effective_df:
        return None
    tested = design.model.regressors(regression.theta) @ standardise(rows, Covariance(root)).back
    precision, rank = design.joint_precision(tested), tested.shape[1]
    if is_bootstrapped:  # Its samples show the covariance's noise and leverage, but only the same lags.
        precision = Precision(UNLIMITED_DF, 1.0, precision.within_lags)
    size = partial(_joint_size, distribution or ChiBarDistribution.chi_square(rank, fit.df), rank)
    return _cause_from(precision, size, fit, regression, rank, limit)


def _causes_of_each(fit: Estimation, design: RobustDesign, columns: Floats) -> list[Cause | None]:
    """Return the cause of any doubt about a separate test of each column."""
    causes: list[Cause | None] = [None] * columns.shape[1]
    is_lone = design.rest_on_one_group(columns)
    for index in np.flatnonzero(is_lone):
        causes[index] = _lone_cause(fit, design.regression)
    if not fit.has_effective_df:
        others = np.flatnonzero(columns.any(axis=0) & ~is_lone)
        size = partial(_single_size, -float(special.stdtrit(fit.df or UNLIMITED_DF, USUAL_LEVEL / 2)))
        for index, precision in zip(others, design.precision_of_each(columns[:, others]), strict=True):
            causes[index] = _cause_from(precision, size, fit, design.regression, 1, TOLERATED_SIZE)
    return causes


def _cause_from(
    precision: Precision,
    size: Callable[[Precision], float],
    fit: Estimation,
    regression: Estimation,
    rank: int,
    limit: float,
) -> Cause | None:
    """Return why a test's true size, `size(precision)`, is above `limit`, or None if it is not."""
    if size(precision) <= limit:
        return None
    ideal = Precision(UNLIMITED_DF, 1.0)
    alone = (replace(ideal, df=precision.df), replace(ideal, share=precision.share))
    excess = np.array([size(each) for each in (*alone, replace(ideal, within_lags=precision.within_lags))])
    excess -= size(ideal)
    by_df, by_leverage, by_lags = excess >= NOTABLE_CAUSE * excess.max()
    by_lags &= precision.within_lags < MOST_OF_VARIANCE or excess.argmax() == 2
    # Where the groups are few, some leverage follows as a matter of course.
    by_leverage &= precision.df >= FEW_DF or excess.argmax() == 1
    clauses, figures, group = [], "", _group(fit, regression)
    if by_df:
        if rank > 1 and precision.df >= FEW_DF:
            clauses.append(f"too few {group}s inform so many restrictions")
        else:
            clauses.append(f"few {group}s inform the estimate")
        if precision.df < FEW_DF:
            degrees = f"{precision.df:.0f} effective degrees" if precision.df >= 1.5 else "1 effective degree"
            figures = f" (about {degrees} of freedom)"
    if by_leverage:
        has_effects = regression.model is not None and regression.model.absorber is not None
        source = "leverage or many fixed effects make" if has_effects else "high leverage makes"
        clauses.append(f"{source} the residuals smaller than the errors")
    clauses += [_LAGS] if by_lags else []
    return Cause(", and ".join(clauses), ", and ".join([clauses[0] + figures, *clauses[1:]]))


def _single_size(critical: float, precision: Precision) -> float:
    """Return the true size of a two-sided t test with this critical value."""
    return float(
        2 * special.stdtr(precision.df, -critical * np.sqrt(precision.share * precision.within_lags))
    )


def _joint_size(distribution: ChiBarDistribution, rank: int, precision: Precision) -> float:
    """Return the true size of a 5% test on `distribution`, if the statistic is Hotelling's T-square."""
    try:
        truth = HotellingDistribution.of(distribution, precision.df, rank)
    except CovarianceError:
        return 1.0
    critical = distribution.isf(USUAL_LEVEL) * precision.share * precision.within_lags
    if not distribution.inequalities:  # An F statistic is the Wald distance over the rank.
        assert truth.df is not None
        critical *= truth.df / precision.df / (1 if distribution.df else rank)
    return truth.sf(critical)


def _group(fit: Estimation, regression: Estimation) -> str:
    """Return the word for the independent groups. A stack's clusters may be just its observations."""
    estimator = regression.covariance_estimator
    if estimator.dependence.periods:
        return "period"
    return "observation" if estimator.cluster_counts in ((), (fit.nobs,)) else "cluster"


def _lone_cause(fit: Estimation, regression: Estimation) -> Cause:
    """Return the cause for doubt when one cluster, period or observation alone identifies the estimate."""
    group = _group(fit, regression)
    return Cause(
        f"the estimate rests on a single {group}, as when only one is treated, and the residuals miss that "
        f"{group}'s part of the variance, so the standard error can be far too small",
        has_remedy=False,
    )


def _are_effects(fit: Estimation, design: RobustDesign, rows: Floats) -> Mask:
    """Return whether each combination involves only a full set of cluster dummies, and the intercept."""
    if not (dummies := design.group_dummies()).any():
        return np.zeros(len(rows), dtype=bool)
    assert fit.working_regression is not None
    is_intercept = [name.endswith("Intercept") for name in fit.names]
    dummies |= fit.working_regression.jacobian[is_intercept].any(axis=0)
    return np.asarray(~rows[:, ~dummies].any(axis=1))


def _crowded(estimation: Estimation) -> Estimation | None:
    """Return the fit that these classical estimates come from if it has many parameters, or else None."""
    if estimation.is_robust or not (estimation.nobs and estimation.df_resid):
        return None
    if estimation.df_resid > (1 - MANY_PARAMETERS) * estimation.nobs:
        return None
    origin = estimation.origin
    return origin.estimation if origin else None


def binary_cause(estimation: Estimation) -> Cause | None:
    """Return a cause for doubt if the fit is a classical logit or probit with many parameters."""
    fit = _crowded(estimation)
    return Cause(_BINARY) if fit and fit.model and fit.model.mean_fixes_distribution else None


def _classical_cause(tests: SmallSampleTests, limit: float) -> Cause | None:
    """Return the cause of any doubt about a test with the classical covariance, judged by its F form."""
    estimation, key = tests.null.estimation, next(iter(tests.tests))
    if tests.reported.draws or key == F.key or not (origin := estimation.origin):
        return None
    if cause := binary_cause(estimation):
        return cause
    model, is_distance = origin.estimation.model, key in (WALD.key, DISTANCE.key)
    assert model is not None
    if not (form := tests.f_form(tests.null.rank)):  # Nothing is known about a user's own likelihood.
        return Cause(_CROWDED) if _crowded(estimation) and not model.has_expected_information else None
    if model.is_least_squares and limit == TOLERATED_SIZE and (is_distance or not _crowded(estimation)):
        return None
    if not (model.is_least_squares or is_distance or key == LR.key):  # Score tests err far less.
        return None
    limit = APPROXIMATE_SIZE if limit == VERDICT_SIZE and not model.linear_regression else limit
    distribution = tests.distribution
    distance = (form.of_wald if is_distance else form.of_ratio)(distribution.isf(USUAL_LEVEL))
    critical = distance if distribution.inequalities else distance / distribution.equalities
    is_accurate = form.df >= 1 and distribution.with_df(form.df).sf(critical) <= limit
    if is_accurate or (model.is_least_squares and isinstance(tests.test, Absence)):
        return None
    users = "fixed effects and coefficients" if model.absorber else "coefficients"
    ignores = f"which the {tests.reported.method.name} test does not allow for"
    used = model.nobs - form.df
    return Cause(
        f"the {users} use many of the degrees of freedom, {ignores}",
        f"the {users} use {used:,.0f} of {model.nobs:,} degrees of freedom, {ignores}" * (not model.system),
    )
