"""Whether a robust test's p-value is doubtful, judged by the effective degrees of freedom of its hypothesis.

The moments of the covariance estimate are rough, so that they take only a few passes over the data. They are
those under independent errors of equal variance, where the estimate is about a multiple of a Wishart matrix.
"""

from dataclasses import dataclass

import numpy as np

from hyptest._phrases import pvalue_phrase
from hyptest.covariances.estimator import Sandwich
from hyptest.errors import CovarianceError, HyptestError
from hyptest.inference import lone_cluster
from hyptest.inference.bootstrap.linear_draws import Coordinates
from hyptest.inference.distributions.chibar import ChiBarDistribution, HotellingDistribution
from hyptest.inference.null.null import Null
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.small_sample.tests import NoSmallSampleTest, SmallSampleTests, is_robust_least_squares
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.score_sums import group_totals

# A p-value is doubtful if a test at the first level would have a size above the second.
USUAL_LEVEL, TOLERATED_SIZE = 0.05, 0.07
# A HAC kernel that takes in less of the long-run variance than this is named as a cause.
MOST_OF_VARIANCE = 0.9
# A note computes the small-sample test unasked up to this many observations times restrictions, which is
# about a second's work. Clusters allow more, since their bootstrap reads the observations only once.
QUICK_BY_OBSERVATION, QUICK_BY_CLUSTER = 20_000, 300_000
# With this many effective observations for each regressor, fitting takes a negligible share of the variance.
PLENTY_PER_REGRESSOR = 50
# The bias is averaged over this many tested columns at most, since each costs as much as the covariance.
MOST_COLUMNS = 3
# Keeps a share that should be zero from being negative by rounding.
LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class Precision:
    """How well a robust covariance is estimated in the directions that a hypothesis tests."""

    df: float
    """The effective degrees of freedom."""
    share: float
    """The expected variance estimate, as a share of the true variance."""
    within_lags: float = 1.0
    """The share of the scores' long-run variance that a HAC kernel captures."""


def can_judge(null: Null, reported: TestResult) -> bool:
    """Return whether `doubt_about` applies, and so replaces the rule of thumb on the number of clusters."""
    is_plain = not (reported.draws or null.has_matrices)
    return is_plain and is_robust_least_squares(null.estimation)


def doubt_about(tests: SmallSampleTests) -> Note | None:
    """Return a warning if the reported test at the 5% level would reject over 7% of true nulls, or else None.

    The warning gives the cause, and the small-sample test's result where that is quick to compute.
    """
    if not can_judge(tests.null, tests.reported):
        return None
    estimation = tests.null.estimation
    try:
        null = tests.linear_null
        if lone_cluster.on_combinations(estimation, null.essential.linear.rows, "it"):
            return None  # The test's own caveat says so, and there is no better p-value to give.
        if estimation.has_effective_df:  # CR2's test allows for few clusters, but not for just one.
            tests.robust.with_cr3(null.essential)
            return None
        precision = precision_of(estimation, Coordinates.of(estimation, null.essential, null.rank))
    except NoSmallSampleTest as reason:
        return caveat(f"The p-value is doubtful: {reason}.")
    except HyptestError:  # A restriction with no tangent, which has a caveat of its own.
        return None
    if _implied_size(tests.distribution, null.rank, precision) <= TOLERATED_SIZE:
        return None
    df = (
        f"about {precision.df:,.0f} effective degrees"
        if round(precision.df) > 1
        else "about 1 effective degree"
    )
    cause = f"the standard errors have {df} of freedom for this hypothesis"
    if precision.within_lags < MOST_OF_VARIANCE:
        cause += ", and their lags miss part of the autocorrelation"
    text = f"The p-value is doubtful: {cause}."
    if not _is_quick(tests):
        name = "r.one_sided.small_sample" if tests.distribution.one_sided else "r.small_sample"
        return caveat(text, f"{name} gives a more accurate one, which takes a while to compute here.")
    return caveat(" ".join([text, *_second_opinions(tests)]))


def precision_of(estimation: Estimation, coordinates: Coordinates) -> Precision:
    """Return the effective degrees of freedom and the bias of a sandwich, for the tested combinations.

    The degrees of freedom are the effective number of clusters, times the share of the errors' variance that
    fitting leaves in the residuals.
    """
    sandwich, tested = estimation.covariance_estimator.sandwich, coordinates.tested
    assert sandwich is not None and estimation.df_resid is not None
    dependence, corrections, plain = sandwich.dependence, sandwich.leverage_corrections, sandwich.unadjusted
    count = dependence.effective_count(tested)
    # The meat of a single score of 1 is the small-sample factor.
    factor = float(plain.meat(np.eye(len(tested), 1), estimation.df_resid)[0, 0])
    # `left` is the share of the errors' meat that is left in the residuals.
    model, left = coordinates.model, 1.0
    if count < PLENTY_PER_REGRESSOR * len(estimation.theta):
        columns = tested.T[:MOST_COLUMNS] * (1.0 if model.row_scale is None else model.row_scale)
        fitted = [_fitted_meat(plain, coordinates, column, estimation.df_resid) for column in columns]
        left = max(1 - float(np.mean(fitted)) / factor, LEAST_SHARE)
    if model.absorber:
        left *= 1 - (model.absorber.count - model.absorber.nested_count(dependence.clusters)) / model.nobs
    share = left ** (1 - corrections) if corrections else factor * left
    if dependence.periods is None:
        return Precision(count * left, share)
    scores = tested * model.errors(estimation.theta)
    return Precision(count * left, share, dependence.periods.share_within_lags(scores))


def _fitted_meat(estimator: Sandwich, coordinates: Coordinates, column: Floats, df_resid: float) -> float:
    """Return how much fitting the regression lowers a tested column's expected meat.

    That is the sum of the column's meats, with each orthonormal regressor in turn in place of the residuals.
    """
    matrix, to_basis = coordinates.model.matrix, coordinates.to_basis
    if (meat := estimator.cluster_meat(len(matrix), df_resid)) is None:
        return float(np.trace(estimator.meat(matrix * column[:, None], df_resid, to_basis)))
    totals = ((factor, group_totals(matrix, codes, column) @ to_basis) for factor, codes in meat.parts)
    return float(sum(factor * np.sum(each**2) for factor, each in totals))


def _implied_size(distribution: ChiBarDistribution, rank: int, precision: Precision) -> float:
    """Return the true size of a 5% test on `distribution`, if the statistic is in fact Hotelling's
    T-square.
    """
    try:
        truth = HotellingDistribution.of(distribution, precision.df, rank)
    except CovarianceError:
        return 1.0
    critical = distribution.isf(USUAL_LEVEL) * precision.share * precision.within_lags
    if not distribution.inequalities:  # An F statistic is the Wald distance over the rank.
        assert truth.df is not None
        critical *= truth.df / precision.df / (1 if distribution.df else rank)
    return truth.sf(critical)


def _is_quick(tests: SmallSampleTests) -> bool:
    """Return whether the small-sample test takes so little time that a note may compute it unasked."""
    estimation, estimator = tests.null.estimation, tests.null.estimation.covariance_estimator
    assert estimation.model is not None
    nobs = estimation.model.nobs
    groups = max(estimator.cluster_counts) if estimator.dependence.clusters else nobs
    is_small = groups * tests.null.rank <= QUICK_BY_OBSERVATION and nobs * tests.null.rank <= QUICK_BY_CLUSTER
    return is_small and not tests.needs_refits


def _second_opinions(tests: SmallSampleTests) -> list[str]:
    """Return sentences that give the small-sample results for the null, and for any claim of strictness.

    Where strictness is claimed and the estimates satisfy the null, the first is left out.
    """
    sentences, strict = [], tests.usual_strict
    is_shown = strict is not None and strict.reject and not tests.reported.reject
    if tests.reported.statistic > 0 or not is_shown:
        if isinstance(test := tests.test, Absence):
            return [f"There is no small-sample test, because {test.reason}."]
        verdict = "rejects" if test.reject else "does not reject"
        agreement = "also " if test.reject == tests.reported.reject else ""
        sentences.append(f"The small-sample test {agreement}{verdict} {_cited(test)}.")
    if is_shown:
        if isinstance(test := tests.all_strict, Absence):
            return [*sentences, f"There is no small-sample test of strictness, because {test.reason}."]
        verdict = "also shows" if test.reject else "does not show"
        which = "the" if len(tests.null.strict_rows) == 1 else "every"
        sentences.append(f"The small-sample test {verdict} that {which} inequality is strict {_cited(test)}.")
    return sentences


def _cited(test: TestResult) -> str:
    """Return a test's name and p-value, in parentheses."""
    pvalue = pvalue_phrase(test.pvalue).replace(" ", "\N{NO-BREAK SPACE}")
    return f"({test.method.name}, {pvalue})"
