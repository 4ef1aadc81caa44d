"""Draw samples at a point and compute statistics on each, perhaps in parallel."""

import pickle
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest._progress import progress_bar
from hyptest.errors import ArgumentError, HyptestError
from hyptest.inference.all_strict import strictness_ratios
from hyptest.inference.plan import Plan
from hyptest.inference.resampling.nearby import NearbyEstimation
from hyptest.inference.resampling.schemes import draw_errors, draw_models
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.linear_draws import Coordinates, LinearDraws, can_vectorise
from hyptest.inference.statistics.statistic import Statistic
from hyptest.models.covariances.estimator import Sandwich
from hyptest.models.estimation import Estimation
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.separation import Separation

# A task is small enough to show progress and to stay in memory, and large enough to be worth sending.
REFITS_PER_TASK = 25
ELEMENTS_PER_TASK = 500_000
MOST_DRAWS_PER_TASK = 1000
# Keeps the draws apart from default_rng(seed), which may have generated the user's data.
STREAM = 1989
FAILURES = (HyptestError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Experiment:
    """Each draw gives a row: the statistics, or else the t ratios of `strict`. NaN marks a failure."""

    plan: Plan
    scheme: str
    point: Floats
    fitted: Floats
    """The estimate whose errors the drawn ones resemble."""
    statistics: tuple[Statistic, ...]
    one_sided: bool = False
    strict: Constraints | None = None
    is_bootstrap: bool = False
    """`point` satisfies the null, and the user's sample is known to have an estimate."""

    @property
    def estimation(self) -> Estimation:
        return self.plan.null.estimation

    @property
    def is_vectorised(self) -> bool:
        have_formulas = all(statistic.on_linear_draws for statistic in self.statistics)
        return self.scheme != "score" and have_formulas and can_vectorise(self.plan)

    @property
    def task_size(self) -> int:
        """It depends on the problem alone, so that the workers do not affect the random numbers."""
        if not self.is_vectorised:
            return REFITS_PER_TASK
        estimator = self.estimation.covariance_estimator
        holds_scores = isinstance(estimator, Sandwich) and not estimator.has_independent_rows
        elements = (self.estimation.nobs or 1) * (self.plan.null.rank if holds_scores else 1)
        return max(1, min(MOST_DRAWS_PER_TASK, ELEMENTS_PER_TASK // elements))

    def run(self, seed: int, task: int, count: int) -> Floats:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(STREAM, task)))
        source = (self.estimation, self.scheme, self.point, self.fitted, rng, count)
        with np.errstate(all="ignore"):
            if self.is_vectorised:
                return self.vectorised(draw_errors(*source))
            return np.array([self.refitted(model) for model in draw_models(*source)])

    def vectorised(self, errors: Floats) -> Floats:
        draws = LinearDraws(self.plan, self._coordinates, self.point, errors[:, :, 0])
        if self.strict:
            return draws.strictness_ratios()
        formulas = filter(None, (statistic.on_linear_draws for statistic in self.statistics))
        return np.column_stack([formula(draws, self.one_sided) for formula in formulas])

    @cached_property
    def _coordinates(self) -> Coordinates:
        null = self.plan.null
        if self.strict:
            return Coordinates.of(self.estimation, self.strict, min(len(self.strict), null.rank))
        return Coordinates.of(self.estimation, null.essential, null.rank)

    def refitted(self, model: Model | None) -> Floats:
        row = np.full(len(self.strict or self.statistics), np.nan)
        if model is None:
            return row
        try:
            estimation = self.estimation.refitted(model, self.point)
        except Separation:
            limits = [statistic.under_separation for statistic in self.statistics]
            return row if self.is_bootstrap else np.array(limits)
        except FAILURES:
            return row
        if self.strict:
            return strictness_ratios(estimation, self.strict, self.strict.values(self.point))
        if self.is_bootstrap:
            estimation = NearbyEstimation.of(estimation, self.point)
        evaluation = Evaluation(self.plan, estimation)
        for column, statistic in enumerate(self.statistics):
            with suppress(*FAILURES):
                row[column] = statistic.compute(evaluation, self.one_sided)
        return row


Task = tuple[Experiment, int, int, int]


def checked_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ArgumentError("executor must be a concurrent.futures executor, such as ProcessPoolExecutor().")
    return executor


def run_experiments(
    experiments: Sequence[Experiment], draws: int, seed: int, executor: Executor | None, description: str
) -> list[Floats]:
    """One table of `draws` rows for each. Experiments on one fit and plan see the same random numbers."""
    tasks = [
        (experiment, seed, task, min(experiment.task_size, draws - start))
        for experiment in map(_portable, experiments)
        for task, start in enumerate(range(0, draws, experiment.task_size))
    ]
    parts = _in_parallel(tasks, executor) if executor else _in_turn(tasks)
    tables, unfinished = [], []
    with progress_bar(draws * len(experiments), description) as advance, closing(parts):
        for part in parts:
            advance(len(part))
            unfinished.append(part)
            if sum(map(len, unfinished)) == draws:
                tables.append(np.vstack(unfinished))
                unfinished = []
    return tables


def _in_turn(tasks: list[Task]) -> Generator[Floats, None, None]:
    while tasks:  # Each experiment's coordinates are freed with its last task.
        yield Experiment.run(*tasks.pop(0))


def _in_parallel(tasks: list[Task], executor: Executor) -> Generator[Floats, None, None]:
    if tasks and isinstance(executor, ProcessPoolExecutor):
        _require_picklable(tasks[0][0])
    futures = [executor.submit(Experiment.run, *task) for task in tasks]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _require_picklable(experiment: Experiment) -> None:
    try:
        pickle.dumps(experiment)
    except (pickle.PicklingError, AttributeError, TypeError) as cause:
        raise ArgumentError(
            f"The model cannot be sent to other processes: {cause}. Define loglike and simulate at the top "
            "level of a module, or use a ThreadPoolExecutor or Dask."
        ) from None


def _portable(experiment: Experiment) -> Experiment:
    """Without the user's table, which workers do not need."""
    estimation, plan = experiment.estimation, experiment.plan
    base = estimation.unmaintained and replace(estimation.unmaintained, refit=None)
    null = replace(plan.null, estimation=replace(estimation, refit=None, unmaintained=base))
    return replace(experiment, plan=replace(plan, null=null))
