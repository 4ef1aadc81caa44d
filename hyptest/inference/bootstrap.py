"""P-values by resampling under the null, at the least favourable point."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hyptest.errors import ArgumentError, ConvergenceError, warn
from hyptest.inference.experiment import Experiment, checked_executor, run_experiments
from hyptest.inference.null import Null
from hyptest.inference.outcomes import Outcome
from hyptest.inference.schemes import choose_scheme
from hyptest.inference.statistics import Plan
from hyptest.models.arguments import checked_count
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats

MOST_POINTS = 32
# A draw that reproduces the sample must count as reaching its statistic.
TIE = 1e-9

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


def bootstrap_outcomes(
    resampling: Resampling,
    null: Null,
    plan: Plan,
    alpha: float,
    tests: Tests,
    one_sided: Tests,
    all_strict: Outcome | None,
) -> tuple[Tests, Tests, Outcome | None, list[str]]:
    """The same tests with bootstrap p-values, and notes on the draws."""
    if plan.point is not None:
        raise ArgumentError("The bootstrap cannot repeat the estimator behind point=. Use hold= instead.")
    if alpha * (resampling.draws + 1) < 1 - 1e-9:
        raise ArgumentError(
            f"No bootstrap p-value can reach alpha={alpha:g} with {resampling.draws} draws. Take more."
        )
    # The errors come from the estimate under each test's own null, which is consistent if that is true.
    strict = null.strict_rows if all_strict else None
    main = tuple((key, False) for key in tests)
    experiments = [
        Experiment(null.estimation, plan, resampling.scheme, point, null.restricted.point, main, strict)
        for point in _least_favourable_points(null)
    ]
    if one_sided:
        point, statistics = null.least_favourable, tuple((key, True) for key in one_sided)
        experiments.append(Experiment(null.estimation, plan, resampling.scheme, point, point, statistics))
    tables = run_experiments(experiments, resampling.draws, resampling.seed, resampling.executor, "Bootstrap")
    notes = _notes(resampling, null, tables)
    if one_sided:
        last = tables.pop()
        one_sided = {
            key: _resampled(test, [last[:, column]], alpha)
            for column, (key, test) in enumerate(one_sided.items())
        }
    if all_strict:
        all_strict = _resampled(
            all_strict, [ratios for table in tables for ratios in table[:, len(tests) :].T], alpha
        )
    tests = {
        key: test if test.statistic < 0 else _resampled(test, [table[:, column] for table in tables], alpha)
        for column, (key, test) in enumerate(tests.items())
    }
    return tests, one_sided, all_strict, notes


def _least_favourable_points(null: Null) -> list[Floats]:
    estimation, sets = null.estimation, null.geometry.binding_sets
    if not null.has_inequalities:
        return [null.restricted.point]
    if sets is None or len(sets) > MOST_POINTS:
        raise ArgumentError(
            f"These inequalities can bind in more than {MOST_POINTS} combinations, and the bootstrap draws at "
            "each. Use the analytic p-values, or test fewer ranges at once."
        )
    points = [null.all_bind.point] if null.all_bind else []
    for rows in () if points else sets:
        with suppress(ConvergenceError):
            points.append(estimation.restrict(null.written.binding([*null.geometry.equalities, *rows])).point)
    if not points:
        raise ConvergenceError(
            "No point was found at which the inequalities bind, so the bootstrap has none to draw at."
        )
    # Forcing slack inequalities to bind would distort rho and sigma2.
    assert estimation.model is not None
    kept = np.isin(
        np.arange(len(estimation.theta)), list(estimation.model.error_parameters - null.written.parameters)
    )
    return [np.where(kept, null.restricted.point, point) for point in points]


def _resampled(test: Outcome, samples: list[Floats], alpha: float) -> Outcome:
    """The least favourable of the samples of the statistic."""
    pvalue, critical, error = 0.0, -np.inf, 0.0
    for sample in samples:
        drawn = np.sort(sample[~np.isnan(sample)])
        allowed = int(alpha * (len(drawn) + 1) + 1e-9)
        if not allowed:
            raise ConvergenceError(
                f"The {test.name} statistic failed in {len(sample) - len(drawn)} of {len(sample)} bootstrap "
                "draws, which leaves too few. Take more draws, or use the analytic p-value."
            )
        reached = np.sum(drawn >= test.statistic - TIE * abs(test.statistic))
        if (share := (1 + reached) / (1 + len(drawn))) > pvalue:
            pvalue, error = float(share), float(np.sqrt(share * (1 - share) / len(drawn)))
        critical = max(critical, float(drawn[-allowed]))
    return replace(
        test,
        pvalue=pvalue,
        critical_value=critical,
        reject=pvalue <= alpha,
        pvalue_error=error,
        draws=len(samples[0]),
    )


def _notes(resampling: Resampling, null: Null, tables: list[Floats]) -> list[str]:
    where = ", at the least favourable point" if null.has_inequalities else ""
    failed = max(int(np.isnan(table).any(axis=1).sum()) for table in tables)
    notes = [
        f"The p-values come from a {resampling.scheme.replace('_', ' ')} bootstrap under the null{where}: "
        f"{resampling.draws:,} draws, seed {resampling.seed}."
    ]
    if failed:
        notes.append(
            f"Estimation failed in {failed} of the {resampling.draws:,} bootstrap draws. Each p-value leaves out the draws that failed for it."
        )
    if failed > 0.05 * resampling.draws:
        warn(f"{notes[-1]} So many failures can bias the p-values.")
    return notes
