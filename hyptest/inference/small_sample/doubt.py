"""Whether a robust test's p-value is doubtful, judged by this hypothesis' effective degrees of freedom."""

from hyptest._phrases import pvalue_phrase
from hyptest.errors import CovarianceError, HyptestError
from hyptest.inference import lone_cluster
from hyptest.inference.distributions.chibar import ChiBarDistribution, HotellingDistribution
from hyptest.inference.null.null import Null
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.small_sample.precision import Precision, precision_of
from hyptest.inference.small_sample.tests import NoSmallSampleTest, SmallSampleTests, is_robust_least_squares
from hyptest.inference.statistics.linear_draws import Coordinates
from hyptest.notes import Note, caveat

# A p-value is doubtful if a test at the first level would have a size above the second.
USUAL_LEVEL, TOLERATED_SIZE = 0.05, 0.07
# A HAC kernel that takes in less of the long-run variance than this is named as a cause.
MOST_OF_VARIANCE = 0.9
# Rows times restrictions up to which a note computes the small-sample test unasked: about a second's work.
# Clusters allow more, since their bootstrap needs the rows only once.
QUICK_BY_ROW, QUICK_BY_CLUSTER = 20_000, 300_000


def can_judge(null: Null, headline: TestResult) -> bool:
    """Whether `doubt_about` takes the place of a rule of thumb on the number of clusters."""
    is_plain = not (headline.draws or null.hypothesis.matrix_restrictions)
    return is_plain and is_robust_least_squares(null.estimation)


def doubt_about(tests: SmallSampleTests) -> Note | None:
    if not can_judge(tests.null, tests.reported):
        return None
    estimation = tests.null.estimation
    try:
        null = tests.flat_null
        if lone_cluster.on_combinations(estimation, null.essential.linear.rows, "it"):
            return None  # The test's own caveat says so, and there is no better p-value to give.
        if estimation.has_effective_df:  # Its law allows for few clusters, though not for a single one.
            tests.robust.with_cr3(null.essential)
            return None
        precision = precision_of(estimation, Coordinates.of(estimation, null.essential, null.rank))
    except NoSmallSampleTest as reason:
        return caveat(f"The p-value is doubtful: {reason}.")
    except HyptestError:  # A restriction with no tangent, which has a caveat of its own.
        return None
    if implied_size(tests.distribution, null.rank, precision) <= TOLERATED_SIZE:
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


def implied_size(distribution: ChiBarDistribution, rank: int, precision: Precision) -> float:
    """Of a test on `distribution` at the usual level, if the distance in fact has Hotelling's law."""
    try:
        truth = HotellingDistribution.of(distribution, precision.df, rank)
    except CovarianceError:
        return 1.0
    critical = distribution.isf(USUAL_LEVEL) * precision.share * precision.within_lags
    if not distribution.inequalities:  # F laws are those of the distance over the rank.
        assert truth.df is not None
        critical *= truth.df / precision.df / (1 if distribution.df else rank)
    return truth.sf(critical)


def _is_quick(tests: SmallSampleTests) -> bool:
    estimation, estimator = tests.null.estimation, tests.null.estimation.covariance_estimator
    assert estimation.model is not None
    nobs = estimation.model.nobs
    groups = max(estimator.cluster_counts) if estimator.dependence.clusters else nobs
    is_small = groups * tests.null.rank <= QUICK_BY_ROW and nobs * tests.null.rank <= QUICK_BY_CLUSTER
    return is_small and not tests.needs_refits


def _second_opinions(tests: SmallSampleTests) -> list[str]:
    """On the null, unless the estimates satisfy it, and on any claim that its inequalities are strict."""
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
    pvalue = pvalue_phrase(test.pvalue).replace(" ", "\N{NO-BREAK SPACE}")
    return f"({test.method.name}, {pvalue})"
