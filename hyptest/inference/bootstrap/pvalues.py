"""Bootstrap p-values, from samples drawn under the null at its least favourable point."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from hyptest._arguments import checked_count
from hyptest.errors import ArgumentError, ConvergenceError, warn
from hyptest.inference.all_strict import strictness_ratios
from hyptest.inference.bootstrap.experiment import Experiment, checked_executor, run_experiments
from hyptest.inference.bootstrap.schemes import AUTOREGRESSIVE, WILD_SCHEMES, choose_scheme
from hyptest.inference.distributions.bootstrap import BootstrapDistribution, rejections_allowed
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.single_test import TestResult
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import project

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
        draws = checked_count(draws, "bootstrap (the number of draws)", least=_FEWEST_DRAWS)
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
    tests, failures = _bootstrap_hypothesis(resampling, plan, analytic.tests, all_may_bind)
    null = plan.null.without_original
    main = _experiment_under_null(resampling, replace(plan, null=null), ())
    if np.isnan(next(iter(tests.values())).critical_value):
        raise ConvergenceError(
            f"{failures[0].text} Too few are left. Take more draws, or use the analytic p-values."
        )
    if one_sided:
        point, statistics = null.least_favourable, tuple(STATISTICS[key] for key in one_sided)
        experiment = replace(main, point=point, fitted=point, statistics=statistics, one_sided=True)
        one_sided, notes = _with_distributions(resampling, one_sided, [experiment], " for the one-sided test")
        failures += notes
    if all_strict:
        row, point = _weakest_inequality(null)
        experiment = replace(main, point=point, fitted=point, statistics=(), strict=row)
        ratio, notes = _with_distributions(
            resampling, {"t": all_strict}, [experiment], " for the all-strict test"
        )
        all_strict, failures = ratio["t"], failures + notes
    return ResultsByNull(
        tests, one_sided, all_strict, (_method_note(resampling, null, all_may_bind), *failures)
    )


def _experiment_under_null(resampling: BootstrapOptions, plan: Plan, keys: Iterable[str]) -> Experiment:
    """Return the experiment that computes these statistics on samples drawn at the restricted estimate."""
    point, statistics = plan.null.restricted.point, tuple(STATISTICS[key] for key in keys)
    return Experiment(plan, resampling.scheme, point, point, statistics, is_bootstrap=True)


def _bootstrap_hypothesis(
    resampling: BootstrapOptions, plan: Plan, tests: _Tests, all_may_bind: bool
) -> tuple[_Tests, Notes]:
    """Bootstrap the tests of the hypothesis itself, and return them with notes on failed draws.

    Where a nonlinear hypothesis was simplified to a linear one, Wald still uses the form that the user wrote.
    """
    as_written = {key for key in tests if plan.null.original and STATISTICS[key].is_as_written}
    groups = (
        (plan.null.without_original, {key: test for key, test in tests.items() if key not in as_written}),
        (plan.null.as_written, {key: test for key, test in tests.items() if key in as_written}),
    )
    resampled: _Tests = {}
    failures: Notes = ()
    for null, own in groups:
        if own:
            main = _experiment_under_null(resampling, replace(plan, null=null), own)
            corners = [
                replace(main, point=at.point, plan=replace(plan, null=at.null))
                for at in least_favourable_points(null, all_may_bind)
            ]
            found, notes = _with_distributions(resampling, own, corners)
            resampled, failures = resampled | found, failures + notes
    return {key: resampled[key] for key in tests}, failures


def _check_bootstrap_is_valid(resampling: BootstrapOptions, plan: Plan, alpha: float) -> None:
    """Raise an error if this bootstrap cannot give a valid p-value for this test at this level."""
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
    if resampling.scheme in (*WILD_SCHEMES, AUTOREGRESSIVE) and (
        tested := sorted(variances & null.constraints.parameters)
    ):
        raise ArgumentError(
            "A wild bootstrap does not reproduce the variation of the squared errors, so it cannot test "
            f'{estimation.names[tested[0]]}. Use scheme="{"score" if estimation.is_robust else "residual"}".'
        )


def _with_distributions(
    resampling: BootstrapOptions, tests: _Tests, experiments: list[Experiment], purpose: str = ""
) -> tuple[_Tests, Notes]:
    """Return the tests with their distributions from these experiments, and notes on failed draws.

    There is an experiment for each point of the null. `purpose` completes "Bootstrap" in messages.
    """
    draws = resampling.draws
    tables = run_experiments(experiments, draws, resampling.seed, resampling.executor, f"Bootstrap{purpose}")
    distributions = dict(
        zip(tests, map(BootstrapDistribution.of, np.moveaxis(np.array(tables), -1, 0)), strict=True)
    )
    failed = {test.method.title: distributions[key].failures for key, test in tests.items()}
    resampled = {key: replace(test, bootstrap=distributions[key]) for key, test in tests.items()}
    return resampled, _failure_notes(failed, draws, purpose)


def _method_note(resampling: BootstrapOptions, null: Null, all_may_bind: bool) -> Note:
    """Return the note that says how and where the samples were drawn."""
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
    geometry, restricted = null.geometry, null.restricted.point
    if not null.has_inequalities:
        return [NullPoint(restricted, null)]
    if all_may_bind:
        return [NullPoint(null.least_favourable, null)]
    if geometry.binding_sets is None:
        raise ArgumentError(
            "These inequalities can bind in too many combinations to list, and the bootstrap draws at each. "
            "Use the analytic p-values, or test fewer ranges at once."
        )
    return [
        NullPoint(restricted, _binding_at_restricted(null, [*geometry.equalities, *rows]))
        for rows in geometry.binding_sets
    ]


def _binding_at_restricted(null: Null, rows: list[int]) -> Null:
    """Return the null with its bounds moved, so that these restrictions bind at the restricted estimate."""
    point, constraints = null.restricted.point, null.constraints
    tangent = constraints.tangent(point)
    corner = project(np.zeros_like(point), null.estimation.covariance, tangent.select(rows).all_binding())
    slack = np.maximum(tangent.slack(corner), 0.0)
    slack[[*rows, *np.flatnonzero(constraints.is_equality), *null.geometry.implied_equalities]] = 0.0
    left_sides = _with_bounds(constraints, np.zeros(len(constraints))).values(point)
    return replace(null, constraints=_with_bounds(constraints, left_sides - slack), all_bind=None)


def _with_bounds(constraints: Constraints, bounds: Floats) -> Constraints:
    """Return the constraints with other right-hand sides."""
    return replace(constraints, linear=replace(constraints.linear, bounds=bounds))


def _weakest_inequality(null: Null) -> tuple[Constraints, Floats]:
    """Return the inequality with the smallest t ratio, and the estimate under which it binds.

    That is the null under which the all-strict test is bootstrapped.
    """
    estimation, rows = null.estimation, null.strict_rows
    weakest = rows.select([int(np.argmin(strictness_ratios(estimation, rows)))])
    try:
        return weakest, estimation.restrict(weakest.binding([0])).point
    except ConvergenceError:  # The t ratio is then centred on the estimate.
        return weakest, estimation.theta
