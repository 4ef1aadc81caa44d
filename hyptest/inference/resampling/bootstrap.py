"""P-values by resampling under the null, at the least favourable point."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from hyptest._arguments import checked_count
from hyptest.errors import ArgumentError, ConvergenceError, warn
from hyptest.inference.finding import Finding
from hyptest.inference.laws.bootstrap import BootstrapLaw, rejections_allowed
from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.resampling.experiment import Experiment, checked_executor, run_experiments
from hyptest.inference.resampling.null_points import least_favourable_points, weakest_inequality
from hyptest.inference.resampling.schemes import AUTOREGRESSIVE, WILD, choose_scheme
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Note, Notes, caveat

# With a one-sided p-value below this, the data rule out that all the inequalities bind.
RULED_OUT = 1e-3
# The share of failed draws above which the p-values may be biased.
MANY_FAILURES = 0.05
# The fewest with which a p-value can reach 0.05.
FEWEST_DRAWS = 19

Tests = dict[str, Finding]


@dataclass(frozen=True)
class Resampling:
    draws: int
    scheme: str
    seed: int
    executor: Executor | None

    @classmethod
    def of(
        cls,
        estimation: Estimation,
        draws: int | None,
        scheme: str | None,
        seed: int,
        executor: Executor | None,
    ) -> "Resampling | None":
        if draws is None:
            if scheme is not None:
                raise ArgumentError("scheme= belongs to the bootstrap. Add bootstrap=999, or leave it out.")
            return None
        draws = checked_count(draws, "bootstrap (the number of draws)", least=FEWEST_DRAWS)
        return cls(draws, choose_scheme(estimation, scheme), seed, checked_executor(executor))


@dataclass(frozen=True)
class ThreeNulls:
    """The tests of the three nulls that a hypothesis gives."""

    tests: Tests
    one_sided: Tests
    all_strict: Finding | None
    notes: Notes = ()
    """On how the p-values were resampled, and on the draws that failed."""


def bootstrapped(resampling: Resampling, plan: Plan, alpha: float, analytic: ThreeNulls) -> ThreeNulls:
    """The same tests with bootstrap p-values.

    Each family's errors come from the estimate under its own null, which is consistent if that is true.
    """
    _check(resampling, plan, alpha)
    one_sided, all_strict = analytic.one_sided, analytic.all_strict
    all_may_bind = bool(one_sided) and all(test.pvalue > RULED_OUT for test in one_sided.values())
    tests, failures = _of_hypothesis(resampling, plan, analytic.tests, all_may_bind)
    null = plan.null.without_original
    main = _experiment(resampling, replace(plan, null=null), ())
    if np.isnan(next(iter(tests.values())).critical_value):
        raise ConvergenceError(
            f"{failures[0].text} Too few are left. Take more draws, or use the analytic p-values."
        )
    if one_sided:
        point, statistics = null.least_favourable, tuple(STATISTICS[key] for key in one_sided)
        experiment = replace(main, point=point, fitted=point, statistics=statistics, one_sided=True)
        one_sided, notes = _bootstrap(resampling, one_sided, [experiment], " for the one-sided test")
        failures += notes
    if all_strict:
        row, point = weakest_inequality(null)
        experiment = replace(main, point=point, fitted=point, statistics=(), strict=row)
        ratio, notes = _bootstrap(resampling, {"t": all_strict}, [experiment], " for the all-strict test")
        all_strict, failures = ratio["t"], failures + notes
    return ThreeNulls(tests, one_sided, all_strict, (_method_note(resampling, null, all_may_bind), *failures))


def _experiment(resampling: Resampling, plan: Plan, keys: Iterable[str]) -> Experiment:
    point, statistics = plan.null.restricted.point, tuple(STATISTICS[key] for key in keys)
    return Experiment(plan, resampling.scheme, point, point, statistics, is_bootstrap=True)


def _of_hypothesis(
    resampling: Resampling, plan: Plan, tests: Tests, all_may_bind: bool
) -> tuple[Tests, Notes]:
    """Each statistic on the form of the restrictions that it uses."""
    as_written = {key for key in tests if plan.null.original and STATISTICS[key].is_as_written}
    groups = (
        (plan.null.without_original, {key: test for key, test in tests.items() if key not in as_written}),
        (plan.null.as_written, {key: test for key, test in tests.items() if key in as_written}),
    )
    resampled: Tests = {}
    failures: Notes = ()
    for null, own in groups:
        if own:
            main = _experiment(resampling, replace(plan, null=null), own)
            corners = [
                replace(main, point=at.point, plan=replace(plan, null=at.null))
                for at in least_favourable_points(null, all_may_bind)
            ]
            found, notes = _bootstrap(resampling, own, corners)
            resampled, failures = resampled | found, failures + notes
    return {key: resampled[key] for key in tests}, failures


def _check(resampling: Resampling, plan: Plan, alpha: float) -> None:
    null = plan.null.as_written
    if plan.point is not None:
        raise ArgumentError("The bootstrap cannot repeat the estimator behind point=. Use hold= instead.")
    if not rejections_allowed(alpha, resampling.draws):
        raise ArgumentError(
            f"No bootstrap p-value can reach alpha={alpha:g} with {resampling.draws} draws. Take more."
        )
    estimation, model = null.estimation, null.estimation.model
    if model is None:  # A stack, which has the score bootstrap only.
        return
    variances = model.variance_parameters | (
        {len(estimation.theta) - 1} if model.ends_with_variance else set()
    )
    if resampling.scheme in (*WILD, AUTOREGRESSIVE) and (
        tested := sorted(variances & null.constraints.parameters)
    ):
        raise ArgumentError(
            "A wild bootstrap does not reproduce the variation of the squared errors, so it cannot test "
            f'{estimation.names[tested[0]]}. Use scheme="{"score" if estimation.is_robust else "residual"}".'
        )


def _bootstrap(
    resampling: Resampling, tests: Tests, experiments: list[Experiment], purpose: str = ""
) -> tuple[Tests, Notes]:
    draws = resampling.draws
    tables = run_experiments(experiments, draws, resampling.seed, resampling.executor, f"Bootstrap{purpose}")
    laws = dict(zip(tests, map(BootstrapLaw.of, np.moveaxis(np.array(tables), -1, 0)), strict=True))
    failed = {test.method.title: laws[key].failures for key, test in tests.items()}
    resampled = {key: replace(test, bootstrap=laws[key]) for key, test in tests.items()}
    return resampled, _failure_notes(failed, draws, purpose)


def _method_note(resampling: Resampling, null: Null, all_may_bind: bool) -> Note:
    model = null.estimation.model
    is_linear = model is not None and model.is_linear and null.constraints.is_linear
    where = ""
    if null.has_inequalities:
        where = ", at the least favourable point"
        if not (all_may_bind or is_linear):
            where += " (the restricted estimate, with the slack inequalities moved to bind there)"
    scheme = f"{'an' if resampling.scheme == AUTOREGRESSIVE else 'a'} {resampling.scheme.replace('_', ' ')}"
    return Note(
        f"The p-values come from {scheme} bootstrap under the null{where}: "
        f"{resampling.draws:,} draws, seed {resampling.seed}."
    )


def _failure_notes(failed: dict[str, int], draws: int, purpose: str) -> Notes:
    if not (worst := max(failed.values())):
        return ()
    note = f"Estimation failed in {worst:,} of the {draws:,} bootstrap draws{purpose}"
    if len(set(failed.values())) > 1:
        note += f" ({', '.join(f'{name}: {count:,}' for name, count in failed.items())})"
    note += ", and the p-values leave those out."
    if worst > MANY_FAILURES * draws:
        warn(f"{note} So many failures can bias them.")
    return (caveat(note),)
