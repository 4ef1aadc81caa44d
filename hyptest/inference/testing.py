"""Run every valid test of a hypothesis on a fit. This is what the public `test` calls."""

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
from hyptest.inference.null.matrix import matrix_null_of
from hyptest.inference.null.null import HypothesisLike, Null
from hyptest.inference.plan import Plan, held_parameters, supplied_point
from hyptest.inference.power.estimated import power_of_test
from hyptest.inference.results import HypothesisResults, Kind, RestrictionResults
from hyptest.inference.single_test import Absence, TestResult
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.registry import STATISTICS, evaluate
from hyptest.inference.statistics.wald import WALD
from hyptest.inference.verdict import SMALL_SAMPLE, unavailable
from hyptest.models.estimation import Estimation
from hyptest.notes import caveats_in


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of the public `test`."""

    alpha: float
    test: str | None = None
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
    """Impose what is given, build the null of the hypothesis, and return the results of all its tests."""
    given = None
    if options.given is not None:
        given = maintain(estimation, options.given)
        estimation = estimation.maintaining(given.essential, given.restricted.point)
    information = estimation.check_information(options.information)
    bootstrap = BootstrapOptions.of(
        estimation, options.bootstrap, options.scheme, options.seed, options.executor
    )
    bound = bound_on(estimation, hypothesis)
    if bound.matrix_restrictions:
        _refuse_for_matrices(options)
        null: Null = matrix_null_of(estimation, bound)
    else:
        null = scalar_null_of(estimation, bound)
    plan = Plan(null, information, held_parameters(null, options.hold), supplied_point(null, options.point))
    paired = None
    if (unsigned := without_signs(null)) is not None:
        paired = _run(replace(plan, null=unsigned), given, options, bootstrap)
    results = _run(plan, given, options, bootstrap, paired)
    if options.test:
        _ = results.verdict  # A test that is not available is an error now, and not when it is first read.
    return results


def _refuse_for_matrices(options: Options) -> None:
    """Raise an error for any option that cannot be used with nsd or psd."""
    for name in ("hold", "point"):
        if getattr(options, name) is not None:
            raise ArgumentError(f"{name}= is not available for a hypothesis with nsd or psd. Leave it out.")


def _run(
    plan: Plan,
    given: Null | None,
    options: Options,
    bootstrap: BootstrapOptions | None,
    paired: HypothesisResults | None = None,
) -> HypothesisResults:
    """Test the null, whether all its inequalities bind, and whether all are strict, with any bootstrap.

    If `paired` is given, the one-sided tests are taken from those results and not computed again.
    """
    null, alpha, seed = plan.null, options.alpha, options.seed
    distribution = null_distribution(null, null.estimation.covariance, options.weights_method, seed)
    tests, absent = _compute_tests(plan, distribution, alpha, options.test)
    if not tests:
        raise null.hypothesis.error(
            f"No test can be computed, because {absent[WALD.key].reason}. "
            "Write the hypothesis in another form.",
            null.as_written.hypothesis.restrictions,
        )
    if (chosen := options.test) and chosen in absent:
        raise unavailable(chosen, absent[chosen].reason, list(tests))
    one_sided_plan = replace(plan, null=null.without_original)
    one_sided_tests: dict[str, TestResult] = {}
    one_sided_absent: dict[str, Absence] = {}
    if null.all_bind and not paired:
        one_sided_tests, one_sided_absent = _compute_tests(
            one_sided_plan, one_sided_distribution(null, distribution, seed), alpha, options.test
        )
    found = ResultsByNull(tests, one_sided_tests, all_strict(null, alpha, seed))
    if bootstrap:
        found = with_bootstrap_pvalues(bootstrap, plan, alpha, found)

    reported, scheme = next(iter(found.tests.values())), bootstrap.scheme if bootstrap else ""
    on_nulls = (*(given.notes if given else ()), *null.notes)
    shared_notes = (*caveats_in(on_nulls), *on_nulls, *found.notes)
    one_sided = paired.one_sided if paired else None
    has_paired_test = one_sided is not None

    def results_of(
        kind: Kind, own_plan: Plan, tests: Mapping[str, TestResult], absent: Mapping[str, Absence]
    ) -> RestrictionResults:
        """Gather the tests of one null, with the notes on them and the power of the first."""
        key, first = next(iter(tests.items()))
        assert isinstance(first.distribution, ChiBarDistribution)
        on_distribution = notes.on_distribution(null, first.distribution, first, has_paired_test)
        own_notes = (*notes.on_tests(own_plan, tests, absent), *on_distribution)
        return RestrictionResults(
            kind=kind,
            tests=tests,
            power=power_of_test(plan, key, first, seed, scheme),
            notes=tuple(dict.fromkeys([*shared_notes, *own_notes, *null.estimation.notes])),
            absent=absent,
            invariance_matters=plan.invariance_matters,
            null=null,
            given=given,
            seed=seed,
            scheme=scheme,
            chosen=chosen if kind == "hypothesis" or chosen in (*tests, SMALL_SAMPLE) else None,
        )

    if found.one_sided:
        one_sided = results_of("one_sided", one_sided_plan, found.one_sided, one_sided_absent)
    return HypothesisResults(
        **vars(results_of("hypothesis", plan, found.tests, absent)),
        one_sided=one_sided and replace(one_sided, is_contradicted=reported.reject),
        all_strict=found.all_strict,
        paired=paired,
    )


def _compute_tests(
    plan: Plan, distribution: ChiBarDistribution, alpha: float, chosen: str | None
) -> tuple[dict[str, TestResult], dict[str, Absence]]:
    """Return each valid test's result, the reported one first, and why each other test is absent."""
    statistics = sorted(
        STATISTICS.values(),
        key=lambda each: (each.key != chosen, not each.leads(plan, distribution.one_sided)),
    )
    values, absent = evaluate(statistics, Evaluation.of(plan), distribution.one_sided)
    tests = {}
    for key, value in values.items():
        statistic = STATISTICS[key].named_for(plan.null.estimation)
        own = statistic.distribution(distribution, plan.null)
        if statistic.is_as_written and not plan.null.as_written.has_inequalities:
            # Wald's test of the equalities as written is the one that other programs report.
            own = ChiBarDistribution.chi_square(plan.null.as_written.rank)
        tests[key] = TestResult(statistic.method, value, own, alpha, statistic.is_invariant(plan))
    return tests, absent
