"""Run every valid test of a hypothesis."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from hyptest._arguments import checked_alpha, checked_count, require_choice
from hyptest.errors import ArgumentError
from hyptest.inference import c_alpha
from hyptest.inference.invariance.theory import invariance_matters, is_invariant
from hyptest.inference.laws import Law, null_law
from hyptest.inference.nulls.null import HypothesisLike, Null, maintain, null_of
from hyptest.inference.plan import NAMES, Plan
from hyptest.inference.power.sources import estimated_power
from hyptest.inference.resampling.bootstrap import Findings, Resampling, bootstrapped
from hyptest.inference.results import remarks
from hyptest.inference.results.outcome import Outcome, judge
from hyptest.inference.results.outcomes import Outcomes, Wording
from hyptest.inference.results.result import Result
from hyptest.inference.results.wording import null_wording, one_sided_wording
from hyptest.inference.statistics import Statistics, strictness_ratios
from hyptest.models.foreign import as_estimation
from hyptest.models.notes import for_author
from hyptest.numerics.distributions.student import upper_quantile, upper_tail
from hyptest.numerics.weights import METHODS


def test(
    fit: object,
    hypothesis: HypothesisLike,
    *,
    alpha: float = 0.05,
    information: str | None = None,
    hold: Iterable[str] | None = None,
    point: Mapping[str, float] | None = None,
    given: HypothesisLike | None = None,
    weights_method: str = "auto",
    bootstrap: int | None = None,
    scheme: str | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
) -> Result:
    """Test a hypothesis, such as "b_price <= 0, b_income >= 0", on a fit.

    fit: one of hyptest's, or a fitted result of statsmodels, linearmodels or pyfixest.
    information: "expected", "opg" or "hessian", for Wald, LM, Kuhn-Tucker and C(alpha).
    hold: parameters that C(alpha) keeps at their unrestricted estimates.
    point: instead of `hold`, your own restricted estimate for C(alpha).
    given: equalities that are taken as true under both the null and the alternative.
    weights_method: "auto", "exact" or "simulated", as in `chibar_weights`.
    bootstrap: the number of draws. `scheme` is "parametric", "residual", "wild", "wild_cluster",
        "dependent_wild" or "score", and `executor` runs them in parallel.
    seed: of all simulation.
    """
    alpha, seed = checked_alpha(alpha), checked_count(seed or 0, "seed", least=0)
    if hold is not None and point is not None:
        raise ArgumentError("hold= and point= both choose the estimate for C(alpha). Leave one out.")
    require_choice(weights_method, "weights_method", METHODS)
    estimation, maintained = as_estimation(fit), None
    if given is not None:
        maintained = maintain(estimation, given)
        estimation = estimation.maintaining(maintained.essential, maintained.restricted.point)
    kind = estimation.check_information(information)
    resampling = Resampling.of(estimation, bootstrap, scheme, seed, executor)
    null = null_of(estimation, hypothesis)
    plan = Plan.of(null, kind, c_alpha.held_parameters(null, hold), c_alpha.supplied_point(null, point))
    return _run(null, maintained, plan, alpha, weights_method, seed, resampling)


# Otherwise pytest collects it in users' test suites.
test.__test__ = False  # type: ignore[attr-defined]


def _run(
    null: Null,
    given: Null | None,
    plan: Plan,
    alpha: float,
    weights_method: str,
    seed: int,
    resampling: Resampling | None,
) -> Result:
    statistics = Statistics.of(null, plan)
    law = null_law(null, null.estimation.covariance, weights_method, seed)
    tests, absent = _judge_all(null, statistics, law, alpha)
    if not tests:
        raise null.hypothesis.error(
            f"No test can be computed, because {absent['wald']}. Write the hypothesis in another form.",
            null.hypothesis.restrictions,
        )
    one_sided_law = replace(law, one_sided=True)
    one_sided, one_sided_absent = (
        _judge_all(null, statistics, one_sided_law, alpha) if null.all_bind else ({}, {})
    )
    findings = Findings(tests, one_sided, _all_strict(null, alpha))
    if resampling:
        findings = bootstrapped(resampling, null, plan, alpha, findings)

    law = law.with_df(null.estimation.df if "f" in tests else None)
    headline = next(iter(findings.tests.values()))
    nulls = [given, null] if given else [null]
    caveats = [caveat for each in nulls for caveat in each.caveats]
    caveats += remarks.on_narrow_ranges(null, law, headline)
    shared = [*for_author(caveats), *(note for each in nulls for note in each.notes)]
    shared += [*findings.method, *findings.failures]

    def family(found: dict[str, Outcome], reasons: dict[str, str], law: Law, wording: Wording) -> Outcomes:
        law = law.with_df(null.estimation.df if "f" in found else None)
        own = (*remarks.on_tests(null, plan, found, reasons), *remarks.on_law(null, law, found))
        return Outcomes(
            alpha,
            estimated_power(null, law, alpha, next(iter(found.values())).reject, seed),
            _tests=found,
            _wording=wording,
            _notes=tuple(dict.fromkeys([*shared, *own, *null.estimation.description.author_notes])),
            _absent=reasons,
            _shows_invariance=invariance_matters(null, plan),
        )

    companion = None
    if one_sided:
        wording = one_sided_wording(null, given, contradicted=headline.reject)
        companion = family(findings.one_sided, one_sided_absent, one_sided_law, wording)
    return Result(
        **vars(family(findings.tests, absent, law, null_wording(null, given))),
        one_sided=companion,
        all_strict=findings.all_strict,
        _null=null,
        _law=law,
        _given=given,
        _bootstrap=resampling.scheme if resampling else "",
        _caveats=(*caveats, *findings.failures),
    )


def _judge_all(
    null: Null, statistics: Statistics, law: Law, alpha: float
) -> tuple[dict[str, Outcome], dict[str, str]]:
    """The tests that exist, headline first, and the reason for each one's absence."""
    estimation, plan = null.estimation, statistics.plan
    values, reasons = statistics.collect(plan.keys(estimation), law.one_sided)
    f_law = law.with_df(estimation.df)
    tests = {
        key: judge(NAMES[key], value, f_law if key == "f" else law, alpha, is_invariant(key, null, plan))
        for key, value in values.items()
    }
    return tests, remarks.why_invalid(estimation, plan) | reasons


def _all_strict(null: Null, alpha: float) -> Outcome | None:
    """The least of the one-sided t ratios, on the law of a single one (Berger 1982)."""
    if not null.has_inequalities:
        return None
    df = null.estimation.df
    statistic = float(strictness_ratios(null.estimation, null.strict_rows).min())
    if not np.isfinite(statistic):
        return None
    pvalue = float(upper_tail(statistic, df))
    law = "normal" if df is None else f"t({df:.10g})"
    return Outcome(
        "Intersection-union",
        statistic,
        pvalue,
        upper_quantile(alpha, df),
        pvalue <= alpha,
        law,
        False,
        pvalue,
    )
