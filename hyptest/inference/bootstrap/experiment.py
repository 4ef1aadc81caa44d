"""Draw samples at a point and compute statistics on each, perhaps in parallel."""

import math
import pickle
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial

import numpy as np

from hyptest._progress import progress_bar
from hyptest.covariances.estimator import Sandwich, weights_from_streams
from hyptest.errors import ArgumentError, ConvergenceError, HyptestError
from hyptest.inference.all_strict import strictness_ratios
from hyptest.inference.bootstrap.schemes import WILD_SCHEMES, draw_errors, draw_models
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.batch_draws import BatchDraws, can_batch
from hyptest.inference.statistics.cluster_draws import ClusterDraws, ClusterSums, sums_pay
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.linear_draws import Coordinates, LinearDraws, can_vectorise
from hyptest.inference.statistics.statistic import Statistic
from hyptest.models.estimation import Estimation
from hyptest.models.model import BatchModel, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import Optimum, maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.random_streams import child_streams
from hyptest.numerics.separation import Separation

# A task is small enough to show progress and to stay in memory, and large enough to be worth sending.
REFITS_PER_TASK = 25
ELEMENTS_PER_TASK = 500_000
MOST_DRAWS_PER_TASK = 1000
# Keeps the draws apart from default_rng(seed), which may have generated the user's data.
STREAM = 1989
ESTIMATION_FAILURES = (HyptestError, np.linalg.LinAlgError)

Job = Callable[[], Floats]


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
    draws: int = 0
    """In all its tasks, which decides whether sums over the clusters are worth forming."""

    @property
    def estimation(self) -> Estimation:
        return self.plan.null.estimation

    @property
    def is_vectorised(self) -> bool:
        have_formulas = all(statistic.on_draws for statistic in self.statistics)
        return self.scheme != "score" and have_formulas and can_vectorise(self.plan)

    @property
    def is_batched(self) -> bool:
        have_formulas = all(statistic.on_batch_draws for statistic in self.statistics)
        return self.scheme != "score" and have_formulas and can_batch(self.plan, self.is_bootstrap)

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
        """Each task has its own random stream."""
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(STREAM, task)))
        source = (self.estimation, self.scheme, self.point, self.fitted, rng, count)
        with np.errstate(all="ignore"):
            if self.is_vectorised:
                return self.vectorised(draw_errors(*source))
            if self.is_batched:
                return self.batched(list(draw_models(*source)))
            return np.array([self.refitted(model) for model in draw_models(*source)])

    @cached_property
    def cluster_sums(self) -> ClusterSums | None:
        """None where each draw needs the rows."""
        estimation = self.estimation
        if not (
            self.is_vectorised and self.scheme in WILD_SCHEMES and estimation.nobs and estimation.df_resid
        ):
            return None
        meat = estimation.covariance_estimator.cluster_meat(estimation.nobs, estimation.df_resid)
        if meat is None:
            return None
        coordinates = self._new_coordinates()  # Its columns are as long as the data, so they are not kept.
        if not sums_pay(coordinates.model, meat, coordinates.loadings.shape[1], self.draws):
            return None
        return ClusterSums.of(coordinates, meat, coordinates.model.errors(self.fitted)[:, 0], self.draws)

    def run_on_sums(self, seed: int, task: int, count: int) -> Floats:
        """The same draws as `run` gives for this task and the next ones, up to `count` in all."""
        sums, size = self.cluster_sums, self.task_size
        assert sums is not None
        streams = child_streams(seed, STREAM, range(task, task + math.ceil(count / size)))
        weights = weights_from_streams(streams, size, len(sums.squares))[:count]
        with np.errstate(all="ignore"):
            return self._table(ClusterDraws(self.plan, self._coordinates, self.point, weights, sums=sums))

    def jobs(self, seed: int) -> list[Job]:
        """A job is one task, or on sums as many as fit in memory."""
        run, size, tasks = self.run, self.task_size, 1
        if sums := self.cluster_sums:
            run, tasks = self.run_on_sums, max(1, ELEMENTS_PER_TASK // (size * sums.scores_per_draw))
        starts = range(0, self.draws, size * tasks)
        return [partial(run, seed, start // size, min(size * tasks, self.draws - start)) for start in starts]

    def vectorised(self, errors: Floats) -> Floats:
        return self._table(LinearDraws(self.plan, self._coordinates, self.point, errors[:, :, 0]))

    def _table(self, draws: LinearDraws) -> Floats:
        if self.strict:
            return draws.strictness_ratios()
        formulas = filter(None, (statistic.on_draws for statistic in self.statistics))
        return np.column_stack([formula(draws, self.one_sided) for formula in formulas])

    @cached_property
    def _coordinates(self) -> Coordinates:
        return self._new_coordinates()

    def _new_coordinates(self) -> Coordinates:
        null = self.plan.null
        if self.strict:
            return Coordinates.of(self.estimation, self.strict, min(len(self.strict), null.rank))
        return Coordinates.of(self.estimation, null.essential, null.rank)

    def batched(self, models: list[Model | None]) -> Floats:
        samples = [model for model in models if isinstance(model, BatchModel)]
        if len(samples) < len(models):
            return np.array([self.refitted(model) for model in models])
        draws = BatchDraws(self.plan, self.point, samples)
        if self.strict:
            table = draws.strictness_ratios(self.strict.linear.rows)
        else:
            formulas = filter(None, (statistic.on_batch_draws for statistic in self.statistics))
            table = np.column_stack([formula(draws, self.one_sided) for formula in formulas])
        for draw in np.flatnonzero(~draws.is_regular):
            table[draw] = self.refitted(models[draw])
        return table

    def refitted(self, model: Model | None) -> Floats:
        row = np.full(len(self.strict or self.statistics), np.nan)
        if model is None:
            return row
        try:
            estimation = self.estimation.refitted(model, self.point)
        except Separation:
            limits = [statistic.under_separation for statistic in self.statistics]
            return row if self.is_bootstrap else np.array(limits)
        except ESTIMATION_FAILURES:
            return row
        if self.strict:
            return strictness_ratios(estimation, self.strict, self.strict.values(self.point))
        if self.is_bootstrap:
            estimation = NearbyEstimation.of(estimation, self.point)
        evaluation = Evaluation(self.plan, estimation)
        for column, statistic in enumerate(self.statistics):
            with suppress(*ESTIMATION_FAILURES):
                row[column] = statistic.compute(evaluation, self.one_sided)
        return row


def checked_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ArgumentError("executor must be a concurrent.futures executor, such as ProcessPoolExecutor().")
    return executor


def run_experiments(
    experiments: Sequence[Experiment], draws: int, seed: int, executor: Executor | None, description: str
) -> list[Floats]:
    """One table of `draws` rows for each. Experiments on one fit and plan see the same random numbers."""
    jobs = (job for each in experiments for job in _portable(each, draws).jobs(seed))
    parts = _in_parallel(list(jobs), executor) if executor else _in_turn(jobs)
    tables, unfinished = [], []
    with progress_bar(draws * len(experiments), description) as advance, closing(parts):
        for part in parts:
            advance(len(part))
            unfinished.append(part)
            if sum(map(len, unfinished)) == draws:
                tables.append(np.vstack(unfinished))
                unfinished = []
    return tables


def _in_turn(jobs: Iterable[Job]) -> Generator[Floats, None, None]:
    for job in jobs:  # Each experiment's coordinates are freed after its last job.
        yield job()


def _in_parallel(jobs: list[Job], executor: Executor) -> Generator[Floats, None, None]:
    if jobs and isinstance(executor, ProcessPoolExecutor):
        _require_picklable(jobs[0])
    futures = [executor.submit(job) for job in jobs]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _require_picklable(job: Job) -> None:
    try:
        pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError) as cause:
        raise ArgumentError(
            f"The model cannot be sent to other processes: {cause}. Define loglike and simulate at the top "
            "level of a module, or use a ThreadPoolExecutor or Dask."
        ) from None


def _portable(experiment: Experiment, draws: int) -> Experiment:
    """Without the user's table, which workers do not need."""
    null = experiment.plan.null.with_estimation(_without_table(experiment.estimation))
    plan = replace(experiment.plan, null=null)
    return replace(experiment, plan=plan, draws=draws)


def _without_table(estimation: Estimation) -> Estimation:
    base = estimation.unmaintained and _without_table(estimation.unmaintained)
    return replace(estimation, refit=None, predictor=None, unmaintained=base)


# MERGED: Restricted estimates for bootstrap samples, whose true parameters are known.


@dataclass(frozen=True)
class NearbyEstimation(Estimation):
    """Searches from the estimate, and from the truth if that fits better.

    Only a failure starts a wide search. The truth satisfies the null, so a consistent restricted
    estimate lies near it. To miss a better one far away makes a draw's likelihood ratio larger, and so
    the test more conservative.
    """

    truth: Floats = field(kw_only=True)

    @classmethod
    def of(cls, estimation: Estimation, truth: Floats) -> "NearbyEstimation":
        return cls(**{part.name: getattr(estimation, part.name) for part in fields(Estimation)}, truth=truth)

    def restrict(self, constraints: Constraints) -> Optimum:
        imposed = self.with_maintained(constraints)
        holds = not constraints.is_equality.any() and (constraints.values(self.theta) >= 0).all()
        if holds or (self.criterion.unimodal and imposed.is_linear):
            return super().restrict(constraints)
        with suppress(ConvergenceError):
            optimum = maximise_locally(self.criterion, imposed, [self.theta])
            if optimum.objective_value < self.criterion.objective(self.truth):
                optimum = maximise_locally(self.criterion, imposed, [optimum.point, self.truth])
            if optimum.objective_value <= self.objective_value:
                return optimum
        return super().restrict(constraints)
