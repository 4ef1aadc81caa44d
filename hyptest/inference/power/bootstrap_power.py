"""The power of a bootstrap test in least squares, by bootstrapping each of many simulated samples."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest.inference.laws.bootstrap import TIE, rejections_allowed
from hyptest.inference.plan import Plan
from hyptest.inference.power.curves import NormalCurve
from hyptest.inference.power.points import hardest_ray, point_with
from hyptest.inference.power.rays import Ray, SimulatedRay
from hyptest.inference.resampling.experiment import ELEMENTS_PER_TASK, STREAM
from hyptest.inference.resampling.schemes import WILD, draw_errors, wild_weights
from hyptest.inference.statistics.linear_draws import Coordinates, LinearDraws, can_vectorise
from hyptest.inference.statistics.statistic import Statistic
from hyptest.models.notes import Note, Notes
from hyptest.numerics.arrays import Floats

# Those that draw data, and not only a statistic's null distribution.
SCHEMES = ("parametric", "residual", "wild", "wild_cluster")
# At each size. The standard error of a power is then 0.025 at one half, and 0.011 at 0.95.
SAMPLES = 400
# Each sample gets enough draws for this many to lie in the tail, which costs about 0.02 of power.
TAIL_DRAWS = 5
# Of all the errors drawn at one size, over all the restrictions: a few tenths of a second.
MOST_ELEMENTS = 24_000_000
# In units of the size at which the analytic test has power 1 - alpha.
GRID = np.array([0, 0.4, 0.65, 0.9, 1.2, 1.6, 2.5, 6, 20])
# The grid ends once the samples missed are fewer than this share of alpha.
FEW_MISSES = 0.3
# The residuals of fewer clusters say little about the errors' distribution.
FEW_CLUSTERS = 30


@dataclass(frozen=True)
class BootstrapCurve:
    normal: NormalCurve
    plan: Plan
    statistic: Statistic
    scheme: str
    most_draws: int
    """Those of the user's own bootstrap."""
    rays: dict[int, Ray] = field(default_factory=dict)

    @property
    def draws(self) -> int:
        return min(round(TAIL_DRAWS / self.normal.alpha) - 1, self.most_draws)

    @property
    def is_affordable(self) -> bool:
        null = self.plan.null
        if not (self.scheme in SCHEMES and self.statistic.on_linear_draws and can_vectorise(self.plan)):
            return False
        if (null.has_inequalities and not null.all_bind) or self.normal.alpha * SAMPLES < 1:
            return False
        return (
            SAMPLES * self.draws * (null.estimation.nobs or 0) * null.rank * len(null.kept) <= MOST_ELEMENTS
        )

    @property
    def notes(self) -> Notes:
        text = (
            f"The power is that of the bootstrap test, on {SAMPLES} simulated samples at each size, "
            f"with {self.draws} draws for each (seed {self.normal.seed})."
        )
        clusters = min(self.plan.null.estimation.covariance_estimator.cluster_counts, default=FEW_CLUSTERS)
        if clusters < FEW_CLUSTERS:
            text += f" It is rough, since the residuals of only {clusters} clusters stand in for the errors."
        return (Note(text),)

    def worst_case(self, row: int, sign: float) -> Ray:
        """The two signs of an equality mirror each other."""
        if row not in self.rays:
            self.rays[row] = self._simulated(row, self.normal.space.signs(row)[0])
        return self.rays[row]

    def _simulated(self, row: int, sign: float) -> SimulatedRay:
        normal, rates = self.normal, []
        start = hardest_ray(normal.space, row, sign, normal.law.one_sided)[0]
        direction = normal.hardest_direction(row, sign)
        sizes = GRID * normal.worst_case(row, sign).reach(1 - normal.alpha).outer
        for size in sizes:
            rates.append(self._rate(point_with(self.plan.null, start + size * direction, first=row)))
            if 1 - rates[-1] < FEW_MISSES * normal.alpha:
                break
        counts, where = np.full(len(rates), float(SAMPLES)), f"For deviations from {normal.space.names[row]}"
        return SimulatedRay(sizes[: len(rates)], np.array(rates), counts, SAMPLES, False, where)

    @cached_property
    def _coordinates(self) -> Coordinates:
        null = self.plan.null
        return Coordinates.of(null.estimation, null.essential, null.rank)

    def _generator(self, stage: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.normal.seed, spawn_key=(STREAM, 0, stage)))

    @cached_property
    def _errors(self) -> Floats:
        """Like the residuals, and scaled so that the estimates vary as much as the fit's covariance says."""
        null, coordinates = self.plan.null, self._coordinates
        estimation, theta = null.estimation, null.estimation.theta
        errors = draw_errors(estimation, self.scheme, theta, theta, self._generator(0), SAMPLES)[:, :, 0]
        shifts = errors @ coordinates.tested @ coordinates.loadings.T
        std_errors = estimation.covariance.of(null.essential.linear.rows).std_errors()
        scaled: Floats = errors / np.sqrt(np.mean((shifts / std_errors) ** 2))
        return scaled

    def _rate(self, point: Floats) -> float:
        formula, one_sided, rng = (
            self.statistic.on_linear_draws,
            self.normal.law.one_sided,
            self._generator(1),
        )
        assert formula is not None
        null_point, allowed = (
            self.plan.null.least_favourable,
            rejections_allowed(self.normal.alpha, self.draws),
        )
        rejections = 0
        for errors in np.array_split(self._errors, 1 + self._errors.size * self.draws // ELEMENTS_PER_TASK):
            with np.errstate(all="ignore"):
                samples = LinearDraws(self.plan, self._coordinates, point, errors)
                statistics = formula(samples, one_sided)[:, None]
                resampled = self._resampled(samples.restricted_residuals(one_sided), rng)
                drawn = formula(LinearDraws(self.plan, self._coordinates, null_point, resampled), one_sided)
            reaching = (drawn.reshape(len(errors), -1) >= statistics * (1 - TIE)).sum(axis=1)
            rejections += int(np.sum((reaching < allowed) & (statistics[:, 0] > 0)))
        return rejections / SAMPLES

    def _resampled(self, residuals: Floats, rng: np.random.Generator) -> Floats:
        """`draws` rows of errors for each row of residuals."""
        count, nobs = len(residuals) * self.draws, residuals.shape[1]
        if self.scheme == "parametric":
            theta = self.plan.null.estimation.theta
            return draw_errors(self.plan.null.estimation, self.scheme, theta, theta, rng, count)[:, :, 0]
        repeated = np.repeat(residuals, self.draws, axis=0)
        if self.scheme in WILD:
            return repeated * wild_weights(self.plan.null.estimation, rng, count)
        repeated -= repeated.mean(axis=1, keepdims=True)
        return np.take_along_axis(repeated, rng.integers(nobs, size=(count, nobs)), axis=1)
