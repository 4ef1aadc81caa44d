"""P-values by resampling under the null, at the least favourable point."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from hyptest._arguments import checked_count
from hyptest.errors import ArgumentError, ConvergenceError, warn
from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.resampling.experiment import Experiment, checked_executor, run_experiments
from hyptest.inference.resampling.null_points import least_favourable_points, weakest_inequality
from hyptest.inference.resampling.schemes import WILD, choose_scheme
from hyptest.inference.results.outcome import Outcome
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats

# A draw that reproduces the sample must count as reaching its statistic.
TIE = 1e-6
# With a one-sided p-value below this, the data rule out that all the inequalities bind.
RULED_OUT = 1e-3
MANY_FAILURES = 0.05

Tests = dict[str, Outcome]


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
        draws = checked_count(draws, "bootstrap (the number of draws)", least=19)
        return cls(draws, choose_scheme(estimation, scheme), seed, checked_executor(executor))


@dataclass(frozen=True)
class Findings:
    """The tests of the three nulls that a hypothesis gives."""

    tests: Tests
    one_sided: Tests
    all_strict: Outcome | None
    method: tuple[str, ...] = ()
    """A note on how the p-values were resampled, if they were."""
    failures: tuple[str, ...] = ()
    """Notes on the draws that failed."""


def bootstrapped(
    resampling: Resampling, null: Null, plan: Plan, alpha: float, analytic: Findings
) -> Findings:
    """The same tests with bootstrap p-values.

    Each family's errors come from the estimate under its own null, which is consistent if that is true.
    """
    _check(resampling, null, plan, alpha)
    tests, one_sided, all_strict = analytic.tests, analytic.one_sided, analytic.all_strict
    all_may_bind = bool(one_sided) and all(test.pvalue > RULED_OUT for test in one_sided.values())
    point, statistics = null.restricted.point, tuple((key, False) for key in tests)
    main = Experiment(null.estimation, plan, resampling.scheme, point, point, statistics, is_bootstrap=True)
    corners = [
        replace(main, point=at.point, plan=at.plan)
        for at in least_favourable_points(null, plan, all_may_bind)
    ]
    tests, failures = _bootstrap(resampling, tests, corners, alpha)
    if np.isnan(next(iter(tests.values())).critical_value):
        raise ConvergenceError(
            f"{failures[0]} Too few are left. Take more draws, or use the analytic p-values."
        )
    if one_sided:
        point, statistics = null.least_favourable, tuple((key, True) for key in one_sided)
        experiment = replace(main, point=point, fitted=point, statistics=statistics)
        one_sided, notes = _bootstrap(resampling, one_sided, [experiment], alpha, " for the one-sided test")
        failures += notes
    if all_strict:
        row, point = weakest_inequality(null)
        experiment = replace(main, point=point, fitted=point, statistics=(), strict=row)
        ratio, notes = _bootstrap(
            resampling, {"t": all_strict}, [experiment], alpha, " for the all-strict test"
        )
        all_strict, failures = ratio["t"], failures + notes
    method = _method_note(resampling, null, all_may_bind)
    return Findings(tests, one_sided, all_strict, (method,), tuple(failures))


def _check(resampling: Resampling, null: Null, plan: Plan, alpha: float) -> None:
    if plan.point is not None:
        raise ArgumentError("The bootstrap cannot repeat the estimator behind point=. Use hold= instead.")
    if not _rejections_allowed(alpha, resampling.draws):
        raise ArgumentError(
            f"No bootstrap p-value can reach alpha={alpha:g} with {resampling.draws} draws. Take more."
        )
    estimation, model = null.estimation, null.estimation.model
    tests_last = len(estimation.theta) - 1 in null.written.parameters
    if model and model.ends_with_variance and tests_last and resampling.scheme in WILD:
        raise ArgumentError(
            "A wild bootstrap does not reproduce the variation of the squared errors, so it cannot test "
            f'sigma2. Use scheme="{"score" if estimation.sandwich else "residual"}".'
        )


def _bootstrap(
    resampling: Resampling, tests: Tests, experiments: list[Experiment], alpha: float, purpose: str = ""
) -> tuple[Tests, list[str]]:
    draws = resampling.draws
    tables = run_experiments(experiments, draws, resampling.seed, resampling.executor, f"Bootstrap{purpose}")
    samples = dict(zip(tests, np.moveaxis(np.array(tables), -1, 0), strict=True))
    failed = {test.name: int(np.isnan(samples[key]).sum(axis=1).max()) for key, test in tests.items()}
    resampled = {key: _resampled(test, samples[key], alpha) for key, test in tests.items()}
    return resampled, _failure_notes(failed, draws, purpose)


def _rejections_allowed(alpha: float, draws: int) -> int:
    return int(alpha * (draws + 1) + 1e-9)


def _resampled(test: Outcome, samples: Floats, alpha: float) -> Outcome:
    """p = (1 + draws that reach the statistic) / (1 + draws), in the least favourable row of `samples`."""
    test = replace(test, draws=len(samples[0]))
    usable = [np.sort(sample[~np.isnan(sample)]) for sample in samples]
    if not _rejections_allowed(alpha, min(map(len, usable))):
        return replace(test, pvalue=np.nan, critical_value=np.nan, reject=False, pvalue_error=np.nan)
    critical = max(float(drawn[-_rejections_allowed(alpha, len(drawn))]) for drawn in usable)
    if np.isnan(test.analytic_pvalue):  # A negative statistic has no p-value.
        return replace(test, critical_value=critical)
    threshold = test.statistic - TIE * abs(test.statistic)
    pvalue, count = max(
        ((1 + int(np.sum(drawn >= threshold))) / (1 + len(drawn)), len(drawn)) for drawn in usable
    )
    error = float(np.sqrt(pvalue * (1 - pvalue) / count))
    return replace(test, pvalue=pvalue, critical_value=critical, reject=pvalue <= alpha, pvalue_error=error)


def _method_note(resampling: Resampling, null: Null, all_may_bind: bool) -> str:
    model = null.estimation.model
    is_linear = model is not None and model.is_linear and null.written.is_linear
    where = ""
    if null.has_inequalities:
        where = ", at the least favourable point"
        if not (all_may_bind or is_linear):
            where += " (the restricted estimate, with the slack inequalities moved to bind there)"
    return (
        f"The p-values come from a {resampling.scheme.replace('_', ' ')} bootstrap under the null{where}: "
        f"{resampling.draws:,} draws, seed {resampling.seed}. Inverse power is that of the analytic test."
    )


def _failure_notes(failed: dict[str, int], draws: int, purpose: str) -> list[str]:
    if not (worst := max(failed.values())):
        return []
    note = f"Estimation failed in {worst:,} of the {draws:,} bootstrap draws{purpose}"
    if len(set(failed.values())) > 1:
        note += f" ({', '.join(f'{name}: {count:,}' for name, count in failed.items())})"
    note += ", and the p-values leave those out."
    if worst > MANY_FAILURES * draws:
        warn(f"{note} So many failures can bias them.")
    return [note]
