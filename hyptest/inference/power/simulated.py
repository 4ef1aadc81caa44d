"""Power by simulation: of a test on refitted samples, and of a bootstrap test in least squares."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from uuid import uuid4

import numpy as np

from hyptest.covariances.dependence import FEW_CLUSTERS
from hyptest.errors import ConvergenceError, warn
from hyptest.inference.bootstrap.experiment import ELEMENTS_PER_TASK, STREAM, Experiment, run_experiments
from hyptest.inference.bootstrap.linear_draws import Coordinates, LinearDraws, can_vectorise
from hyptest.inference.bootstrap.schemes import WILD_SCHEMES, draw_errors, wild_weights
from hyptest.inference.distributions.bootstrap import TIE_TOLERANCE, rejections_allowed
from hyptest.inference.plan import Plan
from hyptest.inference.power.curves import PowerCurve, SimulatedCurve
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.power.points import Alternatives, least_favourable_line
from hyptest.inference.statistics.statistic import Statistic
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats

# The deviations to simulate, as multiples of the one at which the normal approximation has power 1 - alpha.
REFIT_GRID = np.array([0, 0.2, 0.35, 0.5, 0.65, 0.8, 1, 1.2, 1.5, 2, 3, 5, 8, 14])


@dataclass(frozen=True)
class SimulatedPower:
    """The exact power function, from refitting samples drawn at the estimate under each deviation."""

    approximation: NormalPower
    """The normal approximation, which places the grid and supplies the critical value."""
    plan: Plan
    alternatives: Alternatives
    statistic: Statistic
    scheme: str
    draws: int
    executor: Executor | None
    curves: dict[bytes, SimulatedCurve] = field(default_factory=dict)
    """The curves that were simulated so far."""

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        """Return one restriction's power curve, along the normal approximation's hardest direction."""
        normal = self.approximation
        start = least_favourable_line(normal.space, row, sign, normal.distribution.one_sided)[0]
        return self._cached_curve(
            start, normal.hardest_direction(row, sign), normal.worst_case(row, sign), row
        )

    def curve_along(self, direction: Floats) -> PowerCurve:
        """Return the power curve for multiples of this direction."""
        normal = self.approximation
        return self._cached_curve(normal.space.origin, direction, normal.curve_along(direction), None)

    def power(self, deviation: Floats) -> float:
        """Return the share of samples, simulated at these deviations, in which the test rejects."""
        space = self.approximation.space
        space.standardised(space.change_to(deviation))
        (rate,), (count,) = self._rates([self.alternatives.point(deviation)])
        if count <= self.draws / 2:
            raise ConvergenceError(
                "Most samples at this deviation could not be drawn or estimated. Try a smaller deviation, "
                'or method="estimated".'
            )
        if lost := self.draws - int(count):
            warn(f"Estimation failed in {lost:,} of {self.draws:,} draws, which the power leaves out.")
        return float(rate)

    def _cached_curve(
        self, start: Floats, direction: Floats, guide: PowerCurve, row: int | None
    ) -> PowerCurve:
        """Simulate the curve from `start` along `direction`, once, on a grid scaled by `guide`."""
        key = np.concatenate([start, direction]).tobytes()
        if key not in self.curves:
            multiples = REFIT_GRID * guide.detectable_size(1 - self.approximation.alpha).outer
            points = self._points(start + np.outer(multiples, direction), row)
            self.curves[key] = curve = self._simulated(multiples, points, self._where(direction, row))
            if not curve.monotone:
                warn(curve.notes[0])
        return self.curves[key]

    def _where(self, direction: Floats, row: int | None) -> str:
        """Return the words that start a note on this curve."""
        if row is None:
            return f"In the direction ({', '.join(f'{value:.3g}' for value in direction)})"
        return self.approximation.space.side_name(row, direction[row])

    def _points(self, deviations: Floats, row: int | None) -> list[Floats]:
        """Return parameter values for each deviation in turn, stopping where the parameter space ends."""
        points = []
        for deviation in deviations:
            try:
                points.append(self.alternatives.point(deviation, first=row))
            except ConvergenceError:
                break
        return points

    def _simulated(self, multiples: Floats, points: list[Floats], where: str) -> SimulatedCurve:
        """Return the curve through the rejection rates at these points, stopping where most fits fail."""
        rates, counts = self._rates(points) if points else (np.zeros(0), np.zeros(0))
        usable = int(np.argmin(np.append(counts > self.draws / 2, False)))
        if usable < 3:
            raise ConvergenceError(
                "The model could not be drawn or estimated near the null in this direction. "
                'Use method="estimated" or "approximate".'
            )
        return SimulatedCurve(
            multiples[:usable], rates[:usable], counts[:usable], self.draws, usable < len(multiples), where
        )

    def _rates(self, points: list[Floats]) -> tuple[Floats, Floats]:
        """Return the rejection rate at each point, and the number of draws that gave a statistic."""
        normal, fitted = self.approximation, self.plan.null.estimation.theta
        experiments = [
            Experiment(
                self.plan, self.scheme, point, fitted, (self.statistic,), normal.distribution.one_sided
            )
            for point in points
        ]
        values = np.hstack(
            run_experiments(experiments, self.draws, normal.seed, _if_open(self.executor), "Simulated power")
        )
        counts = np.sum(~np.isnan(values), axis=0).astype(float)
        return np.sum(values >= normal.critical_value, axis=0) / np.maximum(counts, 1), counts


def _if_open(executor: Executor | None) -> Executor | None:
    """Return the executor if it still takes work, and otherwise None.

    A curve may be asked for after the user's `with` block has ended. The draws are the same without it.
    """
    try:
        if executor is not None:
            # Dask would wait for ever on a task that it has seen before, so each one differs.
            executor.submit(str, uuid4().hex).result()
    except Exception:  # Each kind of executor has its own error for being closed.
        return None
    return executor


# These schemes draw whole samples, and not only a statistic's null distribution.
SCHEMES = ("parametric", "residual", "wild", "wild_cluster")
# With this many samples at each size, a power's standard error is 0.025 at one half, and 0.011 at 0.95.
SAMPLES = 400
# Each sample gets enough draws for this many to lie in the tail, which costs about 0.02 of power.
TAIL_DRAWS = 5
# The limit on the errors drawn at one size, over all the restrictions: a few tenths of a second.
MOST_ELEMENTS = 24_000_000
# The sizes to simulate, as multiples of the one at which the analytic test has power 1 - alpha.
BOOTSTRAP_GRID = np.array([0, 0.4, 0.65, 0.9, 1.2, 1.6, 2.5, 6, 20])
# The grid ends once the samples missed are fewer than this share of alpha.
FEW_MISSES = 0.3


@dataclass(frozen=True)
class BootstrapPower:
    """The power of a bootstrap test in least squares, from bootstrapping each of many simulated samples."""

    normal: NormalPower
    plan: Plan
    statistic: Statistic
    scheme: str
    most_draws: int
    """The number of draws in the user's own bootstrap."""
    curves: dict[int, PowerCurve] = field(default_factory=dict)

    @property
    def draws(self) -> int:
        """The number of bootstrap draws for each simulated sample."""
        return min(round(TAIL_DRAWS / self.normal.alpha) - 1, self.most_draws)

    @property
    def is_affordable(self) -> bool:
        """Whether the draws have a closed form, and are few enough to take well under a second."""
        null = self.plan.null
        if not (self.scheme in SCHEMES and self.statistic.on_draws and can_vectorise(self.plan)):
            return False
        if (null.has_inequalities and not null.all_bind) or self.normal.alpha * SAMPLES < 1:
            return False
        return (
            SAMPLES * self.draws * (null.estimation.nobs or 0) * null.rank * len(null.kept) <= MOST_ELEMENTS
        )

    @property
    def notes(self) -> Notes:
        text = (
            f"The power is that of the bootstrap test, on {SAMPLES} simulated samples at each true value, "
            f"with {self.draws} bootstrap draws for each (seed {self.normal.seed})."
        )
        clusters = min(self.plan.null.estimation.covariance_estimator.cluster_counts, default=FEW_CLUSTERS)
        rough = caveat(f"The power is rough: the errors are simulated from only {clusters} clusters.")
        return (Note(text), rough) if clusters < FEW_CLUSTERS else (Note(text),)

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        """Return one restriction's worst-case power curve. The two signs of an equality share one curve."""
        if row not in self.curves:
            self.curves[row] = self._simulated(row, self.normal.space.signs(row)[0])
        return self.curves[row]

    def _simulated(self, row: int, sign: float) -> SimulatedCurve:
        """Simulate one restriction's curve, at growing sizes until nearly every sample rejects."""
        normal, rates = self.normal, []
        start = least_favourable_line(normal.space, row, sign, normal.distribution.one_sided)[0]
        direction = normal.hardest_direction(row, sign)
        sizes = BOOTSTRAP_GRID * normal.worst_case(row, sign).detectable_size(1 - normal.alpha).outer
        for size in sizes:
            rates.append(
                self._rate(Alternatives.of(self.plan.null).point(start + size * direction, first=row))
            )
            if 1 - rates[-1] < FEW_MISSES * normal.alpha:
                break
        counts, where = np.full(len(rates), float(SAMPLES)), f"For deviations from {normal.space.names[row]}"
        return SimulatedCurve(sizes[: len(rates)], np.array(rates), counts, SAMPLES, False, where)

    @cached_property
    def _coordinates(self) -> Coordinates:
        null = self.plan.null
        return Coordinates.of(null.estimation, null.essential, null.rank)

    def _generator(self, stage: int) -> np.random.Generator:
        """Return the random generator for the simulated samples (stage 0) or their bootstraps (stage 1)."""
        return np.random.default_rng(np.random.SeedSequence(self.normal.seed, spawn_key=(STREAM, 0, stage)))

    @cached_property
    def _errors(self) -> Floats:
        """The simulated samples' errors: resampled residuals, scaled to match the fit's standard errors."""
        null, coordinates = self.plan.null, self._coordinates
        estimation, theta = null.estimation, null.estimation.theta
        errors = draw_errors(estimation, self.scheme, theta, theta, self._generator(0), SAMPLES)[:, :, 0]
        shifts = errors @ coordinates.tested @ coordinates.loadings.T
        std_errors = estimation.covariance.of(null.essential.linear.rows).std_errors()
        scaled: Floats = errors / np.sqrt(np.mean((shifts / std_errors) ** 2))
        return scaled

    def _rate(self, point: Floats) -> float:
        """Return the share of simulated samples at this point in which the bootstrap test rejects."""
        formula, one_sided = self.statistic.on_draws, self.normal.distribution.one_sided
        assert formula is not None
        null_point, rng = self.plan.null.least_favourable, self._generator(1)
        allowed = rejections_allowed(self.normal.alpha, self.draws)
        rejections = 0
        for errors in np.array_split(self._errors, 1 + self._errors.size * self.draws // ELEMENTS_PER_TASK):
            with np.errstate(all="ignore"):
                samples = LinearDraws(self.plan, self._coordinates, point, errors)
                statistics = formula(samples, one_sided)[:, None]
                resampled = self._resampled(samples.restricted_residuals(one_sided), rng)
                drawn = formula(LinearDraws(self.plan, self._coordinates, null_point, resampled), one_sided)
            reaching = (drawn.reshape(len(errors), -1) >= statistics * (1 - TIE_TOLERANCE)).sum(axis=1)
            rejections += int(np.sum((reaching < allowed) & (statistics[:, 0] > 0)))
        return rejections / SAMPLES

    def _resampled(self, residuals: Floats, rng: np.random.Generator) -> Floats:
        """Return `draws` bootstrap samples of errors for each sample of residuals, one below another."""
        count, nobs = len(residuals) * self.draws, residuals.shape[1]
        if self.scheme == "parametric":
            theta = self.plan.null.estimation.theta
            return draw_errors(self.plan.null.estimation, self.scheme, theta, theta, rng, count)[:, :, 0]
        repeated = np.repeat(residuals, self.draws, axis=0)
        if self.scheme in WILD_SCHEMES:
            return repeated * wild_weights(self.plan.null.estimation, rng, count)
        repeated -= repeated.mean(axis=1, keepdims=True)
        return np.take_along_axis(repeated, rng.integers(nobs, size=(count, nobs)), axis=1)
