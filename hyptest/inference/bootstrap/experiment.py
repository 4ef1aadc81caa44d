"""Simulation experiments: draw many samples at one point, and compute statistics on each.

The bootstrap and simulated power describe an `Experiment` and call `run_experiments`. `choose_engine` decides
how the statistics are computed.
"""

import math
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from hyptest._progress import progress_bar
from hyptest.covariances.dependence import FEW_FOR_RADEMACHER, independent_weights
from hyptest.errors import ArgumentError, ConvergenceError, HyptestError
from hyptest.inference.all_strict import strictness_ratios
from hyptest.inference.bootstrap.batch_draws import BatchDraws, can_batch
from hyptest.inference.bootstrap.cluster_draws import ClusterDraws, ClusterSums, sums_save_work
from hyptest.inference.bootstrap.linear_draws import Coordinates, LinearDraws, can_vectorise
from hyptest.inference.bootstrap.schemes import SCORE, WILD_SCHEMES, draw_errors, draw_models
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.draws import Draws
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.statistic import Statistic
from hyptest.models.estimation import Estimation
from hyptest.models.model import BatchModel, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser import Optimum, maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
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
    """What to simulate: how and where the samples are drawn, and what is computed on each.

    The result is a table with a row for each draw and a column for each statistic. NaN marks a failure.
    """

    plan: Plan
    scheme: str
    point: Floats
    """The true parameters of the drawn samples."""
    fitted: Floats
    """The estimate whose residuals the drawn errors imitate."""
    statistics: tuple[Statistic, ...]
    one_sided: bool = False
    strict: Constraints | None = None
    """If given, the columns are the t ratios of these restrictions, centred at `point`."""
    is_bootstrap: bool = False
    """Whether `point` satisfies the null. If not, the experiment measures power."""

    @property
    def estimation(self) -> Estimation:
        return self.plan.null.estimation

    @property
    def has_formulas(self) -> bool:
        """Whether its statistics can be computed for many samples at once, given a model that allows it."""
        return self.scheme != SCORE and all(statistic.on_draws for statistic in self.statistics)

    @property
    def is_least_squares(self) -> bool:
        """Whether its table follows from the drawn errors by matrix algebra, with no refits."""
        return self.has_formulas and can_vectorise(self.plan)

    def table(self, draws: Draws) -> Floats:
        """Return the rows of the table for these samples."""
        if self.strict:
            return draws.t_ratios(self.strict)
        formulas = filter(None, (statistic.on_draws for statistic in self.statistics))
        return np.column_stack([formula(draws, self.one_sided) for formula in formulas])


def run_experiments(
    experiments: Sequence[Experiment], draws: int, seed: int, executor: Executor | None, description: str
) -> list[Floats]:
    """Return each experiment's table of `draws` rows, showing a progress bar with this description.

    Experiments on one fit and plan see the same random numbers, with or without an executor.
    """
    engines = (choose_engine(_without_data_frame(each), draws) for each in experiments)
    jobs = (job for engine in engines for job in engine.jobs(seed, draws))
    # Run in turn, each engine's arrays are freed after its last job.
    parts = _in_parallel(list(jobs), executor) if executor else (job() for job in jobs)
    tables, unfinished = [], []
    with progress_bar(draws * len(experiments), description) as advance, closing(parts):
        for part in parts:
            advance(len(part))
            unfinished.append(part)
            if sum(map(len, unfinished)) == draws:
                tables.append(np.vstack(unfinished))
                unfinished = []
    return tables


def choose_engine(experiment: Experiment, draws: int) -> "Engine":
    """Return the fastest engine that can run the experiment. The choice does not change the statistics."""
    if experiment.is_least_squares:
        return ClusterEngine.if_faster(experiment, draws) or LeastSquaresEngine(experiment)
    if experiment.has_formulas and can_batch(experiment.plan, experiment.is_bootstrap):
        return BatchEngine(experiment)
    return RefitEngine(experiment)


@dataclass
class Engine(ABC):
    """A way to compute an experiment's table.

    The draws are split into tasks, each with its own random stream. The split depends on the problem alone,
    so that the number of workers does not affect the random numbers.
    """

    experiment: Experiment

    @property
    @abstractmethod
    def task_size(self) -> int:
        """The number of draws that are taken from one random stream."""

    @property
    def job_size(self) -> int:
        """The number of draws that a worker is given at once, which is a whole number of tasks."""
        return self.task_size

    @abstractmethod
    def run(self, seed: int, task: int, count: int) -> Floats:
        """Return `count` rows of the table, starting at the first draw of this task."""

    def jobs(self, seed: int, draws: int) -> list[Job]:
        """Return functions that each compute the next rows of the table, and can run in another process."""
        size = self.job_size
        return [
            partial(self._run_quietly, seed, start // self.task_size, min(size, draws - start))
            for start in range(0, draws, size)
        ]

    def _run_quietly(self, seed: int, task: int, count: int) -> Floats:
        """Call `run` without numpy's warnings, since a draw that fails is reported as NaN."""
        with np.errstate(all="ignore"):
            return self.run(seed, task, count)


def _random_stream(seed: int, task: int) -> np.random.PCG64:
    """Return the source of one task's random numbers."""
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(STREAM, task)))


class RefitEngine(Engine):
    """Estimates the model again on each sample. It works for every model, hypothesis and statistic."""

    @property
    def task_size(self) -> int:
        return REFITS_PER_TASK

    def run(self, seed: int, task: int, count: int) -> Floats:
        """Draw `count` samples from this task's random stream, and return their rows of the table."""
        own, rng = self.experiment, np.random.Generator(_random_stream(seed, task))
        return self.table(draw_models(own.estimation, own.scheme, own.point, own.fitted, rng, count))

    def table(self, samples: Iterable[Model | None]) -> Floats:
        """Return a row for each sample. None stands for a sample that could not be drawn."""
        return np.array([self.row(sample) for sample in samples])

    def row(self, sample: Model | None) -> Floats:
        """Fit one sample and return its statistics, with NaN for those that fail."""
        experiment = self.experiment
        statistics, strict, point = experiment.statistics, experiment.strict, experiment.point
        row = np.full(len(strict or statistics), np.nan)
        if sample is None:
            return row
        try:
            estimation = experiment.estimation.refitted(sample, point)
        except Separation:
            # The user's sample has an estimate, so the bootstrap compares it only with samples that have one.
            limits = [statistic.under_separation for statistic in statistics]
            return row if experiment.is_bootstrap else np.array(limits)
        except ESTIMATION_FAILURES:
            return row
        if strict:
            return strictness_ratios(estimation, strict, strict.values(point))
        if experiment.is_bootstrap:
            estimation = _BootstrapEstimation.of(estimation, point)
        evaluation = Evaluation(experiment.plan, estimation)
        for column, statistic in enumerate(statistics):
            with suppress(*ESTIMATION_FAILURES):
                row[column] = statistic.compute(evaluation, experiment.one_sided)
        return row


class BatchEngine(RefitEngine):
    """Fits a task's samples together, and refits alone those that do not reach a regular maximum that way."""

    def table(self, samples: Iterable[Model | None]) -> Floats:
        samples = list(samples)
        batch = [sample for sample in samples if isinstance(sample, BatchModel)]
        if len(batch) < len(samples):
            return super().table(samples)
        draws = BatchDraws(self.experiment.plan, self.experiment.point, batch)
        table = self.experiment.table(draws)
        for draw in np.flatnonzero(~draws.is_regular):
            table[draw] = self.row(samples[draw])
        return table


class LeastSquaresEngine(Engine):
    """Computes the statistics of a linear regression from the drawn errors, by matrix products."""

    @property
    def task_size(self) -> int:
        """As many draws as keep a task's errors, or its scores summed in groups, small in memory."""
        estimation = self.experiment.estimation
        holds_scores = not estimation.covariance_estimator.dependence.is_independent
        elements = (estimation.nobs or 1) * (self.experiment.plan.null.rank if holds_scores else 1)
        return max(1, min(MOST_DRAWS_PER_TASK, ELEMENTS_PER_TASK // elements))

    def run(self, seed: int, task: int, count: int) -> Floats:
        """Draw the errors of `count` samples from this task's random stream, and return their rows."""
        own, rng = self.experiment, np.random.Generator(_random_stream(seed, task))
        return self.table(draw_errors(own.estimation, own.scheme, own.point, own.fitted, rng, count))

    def table(self, errors: Floats) -> Floats:
        """Return a row for each sample, from errors of shape (samples, observations, 1)."""
        own = self.experiment
        return own.table(LinearDraws(own.plan, self.coordinates, own.point, errors[:, :, 0]))

    @cached_property
    def coordinates(self) -> Coordinates:
        """The regression's orthonormal bases, which are found once for all the tasks."""
        return _coordinates_of(self.experiment)


@dataclass
class ClusterEngine(LeastSquaresEngine):
    """Runs the wild cluster bootstrap on sums over the clusters, with one pass over the observations."""

    sums: ClusterSums

    @classmethod
    def if_faster(cls, experiment: Experiment, draws: int) -> Self | None:
        """Return this engine if the covariance is made of cluster sums and using them saves work."""
        estimation = experiment.estimation
        if not (experiment.scheme in WILD_SCHEMES and estimation.nobs and estimation.df_resid):
            return None
        meat = estimation.covariance_estimator.cluster_meat(estimation.nobs, estimation.df_resid)
        if meat is None:
            return None
        coordinates = _coordinates_of(experiment)  # Not kept, since it comes to hold columns of the data.
        if not sums_save_work(coordinates.model, meat, coordinates.loadings.shape[1], draws):
            return None
        residuals = coordinates.model.errors(experiment.fitted)[:, 0]
        return cls(experiment, ClusterSums.of(coordinates, meat, residuals, draws))

    @property
    def job_size(self) -> int:
        """As many whole tasks as keep the clusters' scores small in memory."""
        tasks = max(1, ELEMENTS_PER_TASK // (self.task_size * self.sums.scores_per_draw))
        return tasks * self.task_size

    def run(self, seed: int, task: int, count: int) -> Floats:
        """Return the rows that `LeastSquaresEngine` gives for this task and the next ones, `count` in all."""
        own, size = self.experiment, self.task_size
        streams = (_random_stream(seed, each) for each in range(task, task + math.ceil(count / size)))
        weights = _cluster_weights(streams, size, len(self.sums.squares))[:count]
        return own.table(ClusterDraws(own.plan, self.coordinates, own.point, weights, self.sums))


def _cluster_weights(streams: Iterable[np.random.PCG64], count: int, clusters: int) -> Floats:
    """Return the `count` rows of `independent_weights` that each new stream would give, one below another."""
    if clusters < FEW_FOR_RADEMACHER:
        return np.vstack([independent_weights(np.random.Generator(one), count, clusters) for one in streams])
    # numpy takes each sign from the top bit of a byte. Reading the bytes saves most of the cost of a call.
    words = math.ceil(count * clusters / np.dtype(np.uint64).itemsize)
    raw = np.array([stream.random_raw(words) for stream in streams], dtype="<u8")
    return 2.0 * (raw.view(np.int8)[:, : count * clusters] < 0).reshape(-1, clusters) - 1.0


def _coordinates_of(experiment: Experiment) -> Coordinates:
    """Return the regression's orthonormal bases for the restrictions that the experiment tests."""
    null, strict = experiment.plan.null, experiment.strict
    if strict:
        return Coordinates.of(experiment.estimation, strict, min(len(strict), null.rank))
    return Coordinates.of(experiment.estimation, null.essential, null.rank)


@dataclass(frozen=True)
class _BootstrapEstimation(Estimation):
    """The fit of a bootstrap sample, whose true parameters are known and help to find restricted estimates.

    The truth satisfies the null, so a consistent restricted estimate lies near it, and a local search will
    do. To miss a better estimate far away makes a draw's likelihood ratio larger, and so the test more
    conservative.
    """

    truth: Floats = field(kw_only=True)

    @classmethod
    def of(cls, estimation: Estimation, truth: Floats) -> Self:
        """Return a copy of the fit that knows its true parameters."""
        return cls(**{part.name: getattr(estimation, part.name) for part in fields(Estimation)}, truth=truth)

    def restrict(self, constraints: Constraints) -> Optimum:
        """Search from the estimate, then from the truth if that fits better, and widely only on a failure."""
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


def checked_executor(executor: Executor | None) -> Executor | None:
    """Return the user's `executor=`, or raise an error if it is not an executor."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ArgumentError("executor must be a concurrent.futures executor, such as ProcessPoolExecutor().")
    return executor


def _in_parallel(jobs: list[Job], executor: Executor) -> Generator[Floats, None, None]:
    """Yield the jobs' results in order, and cancel the rest if the caller stops early."""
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
    """Raise an error that names the remedy if the job cannot be sent to another process."""
    try:
        pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError) as cause:
        raise ArgumentError(
            f"The model cannot be sent to other processes: {cause}. Define loglike and simulate at the top "
            "level of a module, or use a ThreadPoolExecutor or Dask."
        ) from None


def _without_data_frame(experiment: Experiment) -> Experiment:
    """Return the experiment without the parts of its fits that hold the user's data frame.

    Workers do not need them.
    """

    def light(estimation: Estimation) -> Estimation:
        base = estimation.unmaintained and light(estimation.unmaintained)
        return replace(estimation, refit=None, predictor=None, unmaintained=base)

    null = experiment.plan.null.with_estimation(light(experiment.estimation))
    return replace(experiment, plan=replace(experiment.plan, null=null))
