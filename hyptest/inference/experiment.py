"""Draw samples at a point and compute statistics on each, perhaps in parallel."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hyptest._progress import progress_bar
from hyptest.errors import ArgumentError, HyptestError
from hyptest.inference.linear_draws import LinearDraws, can_vectorise
from hyptest.inference.schemes import draw_errors
from hyptest.inference.statistics import Plan, Statistics, strictness_ratios
from hyptest.models.estimation import Estimation
from hyptest.models.glm import Separation
from hyptest.models.model import ErrorModel, Generative, Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.constraints import Constraints

REFITS_PER_TASK = 25
ELEMENTS_PER_TASK = 1_000_000


@dataclass(frozen=True)
class Experiment:
    """Each draw gives a row: a column per statistic, then the t ratios of `strict`. NaN marks a failure."""

    estimation: Estimation
    plan: Plan
    scheme: str
    point: Floats
    fitted: Floats
    """The estimate whose errors the drawn ones resemble."""
    statistics: tuple[tuple[str, bool], ...]
    """Each one's key, and whether it is one-sided."""
    strict: Constraints | None = None

    @property
    def task_size(self) -> int:
        """It depends on the problem alone, so that the workers do not affect the random numbers."""
        if not can_vectorise(self.estimation, self.plan):
            return REFITS_PER_TASK
        width = self.plan.rank if self.estimation.sandwich else 1
        return max(1, min(1000, ELEMENTS_PER_TASK // ((self.estimation.nobs or 1) * width)))

    def run(self, seed: int, task: int, count: int) -> Floats:
        rng = np.random.default_rng([seed, task])
        with np.errstate(all="ignore"):
            if can_vectorise(self.estimation, self.plan):
                return self.vectorised(
                    draw_errors(self.estimation, self.scheme, self.point, self.fitted, rng, count)
                )
            return np.array([self._one_draw(generator) for generator in rng.spawn(count)])

    def vectorised(self, errors: Floats) -> Floats:
        draws = LinearDraws(self.estimation, self.plan, self.point, errors[:, :, 0])
        columns = [draws.statistic(key, one_sided) for key, one_sided in self.statistics]
        return np.column_stack([*columns, *([draws.strictness_ratios()] if self.strict else [])])

    def _one_draw(self, rng: np.random.Generator) -> Floats:
        model, row = self.estimation.model, self._blank_row()
        try:
            if isinstance(model, Generative):
                return self.refitted(model.simulate(self.point, rng))
            assert isinstance(model, ErrorModel)
            errors = draw_errors(self.estimation, self.scheme, self.point, self.fitted, rng, 1)[0]
            return self.refitted(model.with_errors(self.point, errors))
        except Separation:
            # The Wald statistic tends to 0 as the estimates run off (Hauck and Donner 1977).
            row[[column for column, (key, _) in enumerate(self.statistics) if key == "wald"]] = 0.0
        except (HyptestError, np.linalg.LinAlgError):
            pass
        return row

    def refitted(self, model: Model) -> Floats:
        estimation, row = self.estimation.refitted(model, self.point), self._blank_row()
        statistics = Statistics(self.plan, estimation)
        for column, (key, one_sided) in enumerate(self.statistics):
            with suppress(HyptestError):
                row[column] = statistics.value(key, one_sided)
        if self.strict:
            row[len(self.statistics) :] = strictness_ratios(
                estimation, self.strict, self.strict.values(self.point)
            )
        return row

    def _blank_row(self) -> Floats:
        return np.full(len(self.statistics) + len(self.strict or ()), np.nan)


def checked_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and not hasattr(executor, "submit"):
        raise ArgumentError("executor must be a concurrent.futures executor, such as ProcessPoolExecutor().")
    return executor


def run_experiments(
    experiments: Sequence[Experiment], draws: int, seed: int, executor: Executor | None, description: str
) -> list[Floats]:
    """Every experiment sees the same random numbers."""
    tasks = [
        (index, (_portable(experiment), seed, task, count))
        for index, experiment in enumerate(experiments)
        for task, count in enumerate(_counts(draws, experiment.task_size))
    ]
    futures = [executor.submit(Experiment.run, *arguments) for _, arguments in tasks] if executor else []
    results: list[list[Floats]] = [[] for _ in experiments]
    try:
        with progress_bar(draws * len(experiments), description) as advance:
            for position, (index, arguments) in enumerate(tasks):
                results[index].append(futures[position].result() if executor else Experiment.run(*arguments))
                advance(arguments[-1])
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
    return [np.vstack(parts) for parts in results]


def _counts(total: int, size: int) -> Iterator[int]:
    return (min(size, total - start) for start in range(0, total, size))


def _portable(experiment: Experiment) -> Experiment:
    """Without the user's table, which workers do not need."""
    estimation = experiment.estimation
    base = estimation.unmaintained and replace(estimation.unmaintained, rescale=None)
    return replace(experiment, estimation=replace(estimation, rescale=None, unmaintained=base))
