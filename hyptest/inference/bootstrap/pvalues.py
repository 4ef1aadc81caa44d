"""Bootstrap p-values, from samples drawn under the null at its least favourable point."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from hyptest._arguments import checked_draws
from hyptest.errors import ArgumentError, ConvergenceError, warn
from hyptest.inference.all_strict import weakest_inequality
from hyptest.inference.bootstrap.experiment import Experiment, checked_executor, run_experiments
from hyptest.inference.bootstrap.sampled_fit import SampledFit
from hyptest.inference.bootstrap.schemes import AUTOREGRESSIVE, WILD_SCHEMES, choose_scheme
from hyptest.inference.distributions.bootstrap import BootstrapDistribution, rejections_allowed
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats

# With a one-sided p-value below this, the data rule out that all the inequalities bind.
_RULED_OUT = 1e-3
# The share of failed draws above which the p-values may be biased.
MANY_FAILURES = 0.05
# The fewest draws with which a p-value can reach 0.05.
_FEWEST_DRAWS = 19

_Tests = dict[str, TestResult]


@dataclass(frozen=True)
class BootstrapOptions:
    """The user's choices for a bootstrap, checked against the fit."""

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
        executor: Executor | None = None,
    ) -> "BootstrapOptions | None":
        """Check the user's arguments and choose the scheme. Return None if no bootstrap is asked for."""
        if draws is None:
            if scheme is not None:
                raise ArgumentError("scheme= belongs to the bootstrap. Add bootstrap=999, or leave it out.")
            return None
        draws = checked_draws(draws, "bootstrap (the number of draws)", least=_FEWEST_DRAWS)
        return cls(draws, choose_scheme(estimation, scheme), seed, checked_executor(executor))


@dataclass(frozen=True)
class ResultsByNull:
    """The test results for the three nulls that one hypothesis gives rise to."""

    tests: _Tests
    """By statistic, the tests of the hypothesis itself."""
    one_sided: _Tests
    """By statistic, the tests that all its inequalities bind, against the hypothesis."""
    all_strict: TestResult | None
    """The test that some inequality fails to hold strictly, against that all are strict."""
    notes: Notes = ()
    """Notes on how the p-values were resampled, and on any draws that failed."""


def with_bootstrap_pvalues(
    resampling: BootstrapOptions, plan: Plan, alpha: float, analytic: ResultsByNull
) -> ResultsByNull:
    """Return the same tests, with bootstrap p-values in place of the analytic ones.

    Each null's errors come from the estimate under that null, which is consistent if the null is true.
    """
    _check_bootstrap_is_valid(resampling, plan, alpha)
    one_sided, all_strict = analytic.one_sided, analytic.all_strict
    all_may_bind = bool(one_sided) and all(test.pvalue > _RULED_OUT for test in one_sided.values())
    null = plan.null.without_original
    tests, failures = _bootstrap_tests(resampling, plan, analytic.tests, False, all_may_bind)
    if np.isnan(next(iter(tests.values())).critical_value):
        raise ConvergenceError(
            f"{failures[0].text} Too few are left. Take more draws, or leave out bootstrap=."
        )
    if one_sided:
        one_sided, notes = _bootstrap_tests(resampling, replace(plan, null=null), one_sided, True, True)
        failures += notes
    if all_strict:
        all_strict, notes = _bootstrap_strictness(resampling, null, all_strict)
        failures += notes
    return ResultsByNull(
        tests, one_sided, all_strict, (_method_note(resampling, null, all_may_bind), *failures)
    )


def _bootstrap_tests(
    resampling: BootstrapOptions, plan: Plan, tests: _Tests, one_sided: bool, all_may_bind: bool
) -> tuple[_Tests, Notes]:
    """Bootstrap the tests of the hypothesis or its one-sided tests, and return notes on failed draws too.

    Tests share their samples if they have the same null and the same sampled fit. Where a nonlinear
    hypothesis was simplified to a linear one, Wald still uses the form that the user wrote.
    """
    groups: dict[tuple[int, str], tuple[Null, SampledFit, _Tests]] = {}
    for key, test in tests.items():
        null = plan.null.as_written if STATISTICS[key].is_as_written else plan.null.without_original
        sampled = SampledFit.of(null, resampling.scheme, STATISTICS[key])
        groups.setdefault((id(null), sampled.scheme), (null, sampled, {}))[2][key] = test
    resampled: _Tests = {}
    failures: Notes = ()
    for null, found_on, own in groups.values():
        imposed = null.all_binding if one_sided else null.essential
        sampled = found_on.under(imposed, null.least_favourable if one_sided else null.restricted.point)
        moved = sampled.plan(replace(plan, null=null))
        statistics = tuple(sampled.statistic(STATISTICS[key], moved.null) for key in own)
        fitted = moved.null.least_favourable if one_sided else moved.null.restricted.point
        main = Experiment(moved, sampled.scheme, fitted, fitted, statistics, one_sided, is_bootstrap=True)
        corners = [
            replace(main, point=at.point, plan=replace(moved, null=at.null))
            for at in least_favourable_points(moved.null, all_may_bind)
        ]
        scales = [
            sampled.scale(test.statistic, statistic, moved, one_sided)
            for test, statistic in zip(own.values(), statistics, strict=True)
        ]
        purpose = " for the one-sided test" if one_sided else ""
        found, notes = _with_distributions(resampling, own, corners, scales, purpose)
        resampled, failures = resampled | found, failures + notes
    return {key: resampled[key] for key in tests}, failures


def _bootstrap_strictness(
    resampling: BootstrapOptions, null: Null, analytic: TestResult
) -> tuple[TestResult, Notes]:
    """Bootstrap the all-strict test, under the null that the inequality with the smallest t ratio binds."""
    row = weakest_inequality(null).binding([0])
    sampled = SampledFit.of(null, resampling.scheme).under(row, null.estimation.theta)
    experiment = sampled.t_ratio_experiment(null, row, None if null.has_matrices else sampled.null(null))
    found, notes = _with_distributions(
        resampling, {"t": analytic}, [experiment], [sampled.t_ratio_scale(row)], " for the test of support"
    )
    return found["t"], notes


def _check_bootstrap_is_valid(resampling: BootstrapOptions, plan: Plan, alpha: float) -> None:
    """Raise an error if this bootstrap cannot give a valid p-value for this test at this level."""
    null = plan.null.as_written
    if plan.point is not None:
        raise ArgumentError("The bootstrap cannot repeat the estimator behind point=. Use hold= instead.")
    if not rejections_allowed(alpha, resampling.draws):
        raise ArgumentError(
            f"No bootstrap p-value can reach alpha={alpha:g} with {resampling.draws} draws. Take more."
        )
    if resampling.scheme not in (*WILD_SCHEMES, AUTOREGRESSIVE):
        return
    origin = SampledFit.of(null, resampling.scheme).onto
    estimation, model = origin.estimation, origin.estimation.model
    assert model is not None
    variances = model.variance_parameters | (
        {len(estimation.theta) - 1} if model.ends_with_variance else set()
    )
    if not estimation.covariance_estimator.dependence.simplified().is_independent:
        variances |= model.error_parameters  # Weights that neighbours share keep their correlation too.
    if tested := sorted(variances & origin.constraints(null.involved).parameters):
        sandwich = estimation.covariance_estimator.sandwich
        remedy = f'scheme="{"score" if estimation.is_robust else "residual"}"'
        if sandwich and sandwich.needs_residuals:
            remedy = "the analytic results"
        raise ArgumentError(
            "A wild bootstrap does not reproduce the variation of the squared errors or their products, so "
            f"it cannot test {estimation.names[tested[0]]}. Use {remedy}."
        )


def _with_distributions(
    resampling: BootstrapOptions,
    tests: _Tests,
    experiments: list[Experiment],
    scales: list[float],
    purpose: str,
) -> tuple[_Tests, Notes]:
    """Return the tests with their distributions from these experiments, and notes on failed draws.

    There is an experiment for each point of the null. Each test's draws are multiplied by its entry in
    `scales`, and `purpose` completes "Bootstrap" in messages.
    """
    draws = resampling.draws
    tables = run_experiments(experiments, draws, resampling.seed, resampling.executor, f"Bootstrap{purpose}")
    distributions = dict(
        zip(tests, map(BootstrapDistribution.of, np.moveaxis(np.array(tables) * scales, -1, 0)), strict=True)
    )
    failed = {test.method.title: distributions[key].failures for key, test in tests.items()}
    resampled = {key: replace(test, bootstrap=distributions[key]) for key, test in tests.items()}
    return resampled, _failure_notes(failed, draws, purpose)


def _method_note(resampling: BootstrapOptions, null: Null, all_may_bind: bool) -> Note:
    """Return the note that says how and where the samples were drawn."""
    model = SampledFit.of(null, resampling.scheme).onto.estimation.model
    is_linear = model is not None and model.is_linear and null.constraints.is_linear
    where = ""
    if null.has_inequalities:
        where = ", at the values most likely to give a false rejection"
        if not (all_may_bind or is_linear):
            where += " (the restricted estimate, with each inequality shifted to be an equality there)"
    scheme = f"{'an' if resampling.scheme == AUTOREGRESSIVE else 'a'} {resampling.scheme.replace('_', ' ')}"
    return Note(
        f"The p-values come from {scheme} bootstrap under the null{where}: "
        f"{resampling.draws:,} draws, seed {resampling.seed}."
    )


def _failure_notes(failed: dict[str, int], draws: int, purpose: str) -> Notes:
    """Return a caveat if any draws failed, given their number for each test. Also warn if many did."""
    if not (worst := max(failed.values())):
        return ()
    note = f"Estimation failed in {worst:,} of the {draws:,} bootstrap draws{purpose}"
    if len(set(failed.values())) > 1:
        note += f" ({', '.join(f'{name}: {count:,}' for name, count in failed.items())})"
    note += ", and the p-values leave those out."
    if worst > MANY_FAILURES * draws:
        warn(f"{note} So many failures can bias them.")
    return (caveat(note),)


@dataclass(frozen=True)
class NullPoint:
    """A point at which to draw samples, and the null to test on them."""

    point: Floats
    null: Null


def least_favourable_points(null: Null, all_may_bind: bool) -> list[NullPoint]:
    """Return the points at which to draw: one for each set of inequalities that can bind together.

    If the data rule out that all of them bind, the point where they do may lie far off, with another
    information matrix or with none. The draws then stay at the restricted estimate, and the bounds are moved
    to bind there. For a linear model and hypothesis the two are the same.
    """
    restricted = null.restricted.point
    if not null.has_inequalities:
        return [NullPoint(restricted, null)]
    if all_may_bind:
        return [NullPoint(null.least_favourable, null)]
    return [NullPoint(restricted, moved) for moved in null.bound_at_restricted()]
