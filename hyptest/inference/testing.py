"""Run every valid test of a hypothesis."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from hyptest.errors import ArgumentError
from hyptest.inference import notes
from hyptest.inference.all_strict import all_strict
from hyptest.inference.bootstrap.pvalues import BootstrapOptions, ResultsByNull, with_bootstrap_pvalues
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.of_null import null_distribution, one_sided_distribution
from hyptest.inference.null.construction import bound_on, maintain, scalar_null_of, without_signs
from hyptest.inference.null.matrix import MatrixNull, matrix_null_of
from hyptest.inference.null.null import HypothesisLike, Null
from hyptest.inference.plan import Plan, held_parameters, supplied_point
from hyptest.inference.power.estimated import matrix_power, power_of_test
from hyptest.inference.results import HypothesisResults, OneSidedFindings, RestrictionResults
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.small_sample.doubt import can_judge
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.registry import STATISTICS, evaluate
from hyptest.inference.statistics.wald import WALD
from hyptest.models.estimation import Estimation
from hyptest.notes import caveats_in


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of the public `test`."""

    alpha: float
    seed: int = 0
    information: str | None = None
    hold: Iterable[str] | None = None
    point: Mapping[str, float] | None = None
    given: HypothesisLike | None = None
    weights_method: str = "auto"
    bootstrap: int | None = None
    scheme: str | None = None
    executor: Executor | None = None


def run_tests(estimation: Estimation, hypothesis: HypothesisLike, options: Options) -> HypothesisResults:
    given = None
    if options.given is not None:
        given = maintain(estimation, options.given)
        estimation = estimation.maintaining(given.essential, given.restricted.point)
    information = estimation.check_information(options.information)
    resampling = BootstrapOptions.of(
        estimation, options.bootstrap, options.scheme, options.seed, options.executor
    )
    bound = bound_on(estimation, hypothesis)
    if bound.matrix_restrictions:
        _refuse_for_matrices(options)
    null = (
        matrix_null_of(estimation, bound) if bound.matrix_restrictions else scalar_null_of(estimation, bound)
    )
    plan = Plan(null, information, held_parameters(null, options.hold), supplied_point(null, options.point))
    paired = None
    if (unsigned := without_signs(null)) is not None:
        paired = _run(replace(plan, null=unsigned), given, options, resampling)
    return _run(plan, given, options, resampling, paired)


def _refuse_for_matrices(options: Options) -> None:
    for name in ("bootstrap", "hold", "point"):
        if getattr(options, name) is not None:
            raise ArgumentError(f"{name}= is not available for a hypothesis with nsd or psd. Leave it out.")


def _run(
    plan: Plan,
    given: Null | None,
    options: Options,
    resampling: BootstrapOptions | None,
    paired: HypothesisResults | None = None,
) -> HypothesisResults:
    """`paired`, if there is one, supplies the one-sided test."""
    null, alpha, seed = plan.null, options.alpha, options.seed
    distribution = null_distribution(null, null.estimation.covariance, options.weights_method, seed)
    tests, absent = _judge_all(plan, distribution, alpha)
    if not tests:
        raise null.hypothesis.error(
            f"No test can be computed, because {absent[WALD.key].reason}. "
            "Write the hypothesis in another form.",
            null.as_written.hypothesis.restrictions,
        )
    one_sided_plan = replace(plan, null=null.without_original)
    one_sided, one_sided_absent = (
        _judge_all(one_sided_plan, one_sided_distribution(null, distribution, seed), alpha)
        if null.all_bind and not paired
        else ({}, {})
    )
    companion = paired.one_sided if paired else None
    found = ResultsByNull(tests, one_sided, all_strict(null, alpha, seed))
    if resampling:
        found = with_bootstrap_pvalues(resampling, plan, alpha, found)

    headline, scheme = next(iter(found.tests.values())), resampling.scheme if resampling else ""
    of_nulls = (*(given.notes if given else ()), *null.notes)
    shared = (*caveats_in(of_nulls), *of_nulls, *found.notes)
    of_fit = null.estimation.description.all_notes
    if can_judge(null, headline):
        of_fit = tuple(
            note for note in of_fit if note not in null.estimation.covariance_estimator.count_caveats
        )

    def family(
        own_plan: Plan, tests: Mapping[str, TestResult], absent: Mapping[str, Absence]
    ) -> RestrictionResults:
        key, first = next(iter(tests.items()))
        on_law = notes.on_law(null, _law_of(first), first, has_one_sided=companion is not None)
        own = (*notes.on_tests(own_plan, tests, absent), *on_law)
        if isinstance(null, MatrixNull):
            power = matrix_power(null, _law_of(first), first)
        else:
            power = power_of_test(plan, key, first, seed, scheme)
        return RestrictionResults(
            kind="one_sided" if _law_of(first).one_sided else "hypothesis",
            is_contradicted=headline.reject and _law_of(first).one_sided,
            tests=tests,
            power=power,
            notes=tuple(dict.fromkeys([*shared, *own, *of_fit])),
            absent=absent,
            invariance_matters=plan.invariance_matters,
            null=null,
            given=given,
            seed=seed,
        )

    if one_sided:
        shared_fields = vars(family(one_sided_plan, found.one_sided, one_sided_absent))
        companion = OneSidedFindings(**shared_fields)
    elif companion:
        companion = replace(companion, is_contradicted=headline.reject)
    return HypothesisResults(
        **vars(family(plan, found.tests, absent)),
        one_sided=companion,
        all_strict=found.all_strict,
        scheme=scheme,
        paired=paired,
    )


def _judge_all(
    plan: Plan, distribution: ChiBarDistribution, alpha: float
) -> tuple[dict[str, TestResult], dict[str, Absence]]:
    """The tests that exist, headline first, and the reason for each other one's absence."""
    statistics = sorted(
        STATISTICS.values(), key=lambda statistic: not statistic.leads(plan, distribution.one_sided)
    )
    values, absent = evaluate(statistics, Evaluation.of(plan), distribution.one_sided)
    tests = {}
    for key, value in values.items():
        statistic = STATISTICS[key].named_for(plan.null.estimation)
        own_law = statistic.distribution(distribution, plan.null)
        if statistic.is_as_written and not plan.null.as_written.has_inequalities:
            # The test that other programs report.
            own_law = ChiBarDistribution.chi_square(plan.null.as_written.rank)
        tests[key] = TestResult(statistic.method, value, own_law, alpha, statistic.is_invariant(plan))
    return tests, absent


def _law_of(finding: TestResult) -> ChiBarDistribution:
    assert isinstance(finding.distribution, ChiBarDistribution)
    return finding.distribution
