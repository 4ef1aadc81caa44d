"""Power at the alternative itself, for models or restrictions that are nonlinear.

Andrews' function keeps the covariance of the estimates at every deviation. Here the test's statistic is
computed on data that are typical of each deviation, and converted to the deviation that would give the same
power in a linear model.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.bootstrap.experiment import ESTIMATION_FAILURES
from hyptest.inference.constraints import signs_of
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.power.alternative_curve import CurveAtAlternative, EquivalentSizes
from hyptest.inference.power.alternative_data import (
    AlternativeData,
    InformationOnly,
    alternative_data_for,
    estimates_alone,
    with_own_covariance,
)
from hyptest.inference.power.curves import PowerCurve
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.power.points import independent_among, point_with
from hyptest.inference.statistics.distance import DISTANCE
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.score import KT, LM
from hyptest.inference.statistics.statistic import Statistic
from hyptest.inference.statistics.wald import WALD
from hyptest.models.estimation import Estimation
from hyptest.notes import Note, Notes
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser import Optimum, maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.objective import Quadratic
from hyptest.numerics.projection import shortest_step, standardise

# A fit whose deviation is off by less than this share is taken to have it exactly.
ON_TARGET = 1e-6


@dataclass(frozen=True)
class PowerAtAlternative:
    """The power of one test against each restriction's deviations, allowing for nonlinearity."""

    normal: NormalPower
    """The normal approximation, with the covariance at the estimates."""
    plan: Plan
    key: str
    curves: dict[tuple[int, float], PowerCurve] = field(default_factory=dict)

    @property
    def is_linear_model(self) -> bool:
        """Whether the covariance of the estimates is the same at every parameter value."""
        model = self.plan.null.estimation.model
        return model is None or model.is_linear

    @property
    def is_robust_score(self) -> bool:
        """Whether this is a robust score test, whose restricted residuals grow with the deviation."""
        return self.key in (LM.key, KT.key) and self.plan.null.estimation.is_robust

    @property
    def is_linear(self) -> bool:
        """Whether the statistic on typical data is the distance in the fit's own covariance."""
        return (
            self.is_linear_model
            and self.plan.null.as_written.constraints.is_linear
            and not self.is_robust_score
        )

    @property
    def is_needed(self) -> bool:
        """Whether this power differs from the normal approximation."""
        return not self.is_linear or has_first_stage(self.plan.null.estimation)

    @cached_property
    def typical_data(self) -> AlternativeData | None:
        """The source of typical data at an alternative, or None if the model needs none or has none."""
        if self.is_linear:
            return None
        return alternative_data_for(
            self.plan.null.estimation, len(self.normal.space.summarised), self.normal.seed
        )

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        """Return one restriction's power curve, along the normal approximation's hardest direction."""
        normal = self.normal
        if (
            normal.distribution.one_sided and normal.space.origin[row]
        ):  # Redundant, and slack where the others bind.
            return normal.worst_case(row, sign)
        if (row, sign) not in self.curves:
            path = AlternativePath(self, row, sign)
            critical = np.sqrt(normal.critical_distance) / path.length
            where = normal.space.side_name(row, sign)
            self.curves[row, sign] = CurveAtAlternative(
                normal.worst_case(row, sign), path.measure, critical, where
            )
        return self.curves[row, sign]

    @property
    def notes(self) -> Notes:
        """The notes that say how this power is computed, and where it is only rough."""
        estimation = self.plan.null.estimation
        text = "The power is computed at each deviation, with the other parameters held fixed."
        if estimation.model is None:
            return ()
        if self.typical_data is None and not self.is_linear_model:
            text = "The power is an approximation, with the same covariance at every deviation."
        elif isinstance(self.typical_data, InformationOnly):
            text = "The power is an approximation from the model's information matrix at each deviation."
        return (Note(text), *map(Note, self._limits()))

    def _limits(self) -> Iterator[str]:
        """Yield a sentence for each reason why this power may be inaccurate."""
        null = self.plan.null.as_written
        if null.estimation.is_robust and not self.is_linear_model:
            yield (
                "The power is rough: the robust covariance is taken to keep its ratio to the classical one. "
                "Where a few rows or clusters have most of the weight, the test can have less power."
            )
        if len(restricted_with_rho(null, null.kept)) > 1:
            yield "The power is rough: it leaves out the bias of the estimate of rho."
        if self.normal.distribution.is_widened and not self.plan.null.constraints.is_linear:
            yield "The power is rough: it takes the null's curved boundary as flat."
        if self.normal.distribution.one_sided and len(self.plan.null.kept) > len(null.kept):
            yield (
                "The power is a lower bound, so the sizes may be too large: a restriction here stands for "
                "several inequalities, and only the nearest is counted."
            )
        if any(len(null.constraints.select([row]).parameters) > 1 for row in null.constraints.curves):
            yield (
                "The parameters of a nonlinear restriction move as little as they can from their estimates. "
                "Other values with the same deviation can have less power."
            )


@dataclass(frozen=True)
class FirstStageNoise:
    """The relative error that the first stage causes in one estimate's standard error.

    That error is correlated with the estimate's own, so a t ratio varies more on one side of the null.
    """

    variance: float
    """The variance of the relative error, which is one over the concentration parameter."""
    covariance: float
    """Its covariance with the standardised structural error."""

    @classmethod
    def of(cls, estimation: Estimation, slopes: Floats) -> Self:
        """Measure the noise for the estimate of `slopes @ theta`."""
        model, theta = estimation.instrumented, estimation.theta
        assert model is not None
        equations, root = model.equations, estimation.inverse_information(theta, "expected").root
        count = equations.responses.shape[1]
        structural, first_stage = np.hsplit(model.errors(theta), [count])
        # A column for each equation: how its regressors combine in this estimate.
        combination = (root @ (slopes @ root))[:, None] * np.eye(count)[equations.owner]
        signal, noise = (equations.regressors - first_stage) @ combination, first_stage @ combination
        weights = np.linalg.solve(structural.T @ structural / model.nobs, signal.T).T
        variance = np.sum(weights * signal)
        weighted = noise @ (weights.T @ weights) / model.nobs
        return cls(
            float(np.sum(weighted * noise) / variance**2),
            float(np.sum(weighted * structural) / variance**1.5),
        )

    def spread(self, distance: float, critical: float) -> float:
        """Return the standard deviation of the margin by which the t ratio passes `critical` (delta method).

        The truth is `distance` standard errors from the null. The term in `critical` comes from the residual
        variance, which moves with the estimate.
        """
        own = 1 + critical * self.covariance
        return float(np.sqrt(own**2 + 2 * own * distance * self.covariance + distance**2 * self.variance))


@dataclass(frozen=True)
class AlternativePath:
    """The parameter values at which one restriction deviates by a growing amount.

    The other inequalities keep their estimated values.
    """

    power: PowerAtAlternative
    row: int
    sign: float

    @cached_property
    def _rows(self) -> list[int]:
        """The restrictions whose values are set along the path, this one first."""
        null = self.power.plan.null.as_written
        others = null.kept if self.power.normal.distribution.one_sided else null.geometry.equalities
        return independent_among(null, [self.row, *others])

    @cached_property
    def _direction(self) -> Floats:
        """The change in every deviation, for each unit of this restriction's."""
        return self.power.normal.hardest_direction(self.row, self.sign)

    @cached_property
    def _change(self) -> Floats:
        """The change in the values of the constraints in `_rows`, for each unit of deviation."""
        return (signs_of(self.power.plan.null.as_written.hypothesis.restrictions) * self._direction)[
            self._rows
        ]

    @cached_property
    def length(self) -> float:
        """The length of one unit of deviation in the normal approximation, in standard errors."""
        space = self.power.normal.space
        rows = [row for row in self._rows if row in space.free]
        return float(np.linalg.norm(space.nearest(self._direction[rows], rows)))

    def measure(self, size: float) -> EquivalentSizes | None:
        """Measure the test on data typical of this deviation. Return None if no parameter values have it."""
        null = self.power.plan.null.as_written
        try:
            point = point_with(null, size * self._direction, rows=self._rows)
            fixed = self._evaluation(
                estimates_alone(null.estimation, point, null.estimation.covariance), size
            )
        except ESTIMATION_FAILURES:
            return None
        with np.errstate(all="ignore"):
            try:
                return self._measured(size, fixed, self.power.typical_data)
            except ESTIMATION_FAILURES:
                return replace(self._measured(size, fixed, None), is_rough=not self.power.is_linear_model)

    def _measured(
        self, size: float, fixed: Evaluation, typical_data: AlternativeData | None
    ) -> EquivalentSizes:
        """Compute LR and the test's own statistic on typical data, and express each as a size of deviation.

        `fixed` evaluates the test with the covariance of the estimates. It serves where there are no typical
        data.
        """
        power, point, nearest = self.power, fixed.estimation.theta, fixed.optimum(False).point
        moved = (
            [self._evaluation(one, size, nearest) for one in typical_data.at(point, nearest)]
            if typical_data
            else []
        )
        if power.is_linear_model or not moved:
            distance = _root_mean(LR, [fixed])
        else:
            distance = _root_mean(LR, moved) * self._efficiency
        statistic = STATISTICS[power.key]
        is_distance = power.key in (F.key, DISTANCE.key)  # Wald on the linear form, and never as written.
        if is_distance:
            statistic = WALD if power.plan.null.as_written.constraints.is_linear else LR
        root = None
        if (
            typical_data
            and typical_data.keeps_errors
            and (statistic is not LR or is_distance or power.is_linear_model)
        ):
            own = [replace(one, estimation=with_own_covariance(one.estimation)) for one in moved]
            if is_distance and statistic is LR:  # Without a model, LR is the distance in the covariance.
                fits = [one.estimation for one in own]
                own = [
                    self._evaluation(estimates_alone(fit, fit.theta, fit.covariance), size, nearest)
                    for fit in fits
                ]
            # A sandwich needs no correction, because it is computed anew on each sample.
            correction = 1.0 if power.plan.null.estimation.is_robust else self._efficiency
            root = correction * _root_mean(statistic, own) / self.length
        elif power.is_robust_score:  # The deviation adds its own square to the scores' sum of squares.
            estimation = power.plan.null.estimation
            units = min(estimation.covariance_estimator.cluster_counts, default=estimation.nobs or np.inf)
            root = distance / np.sqrt(1 + distance**2 / units) / self.length
        elif statistic is WALD and not moved and not power.plan.null.as_written.constraints.is_linear:
            with suppress(*ESTIMATION_FAILURES):
                root = _root_mean(WALD, [fixed]) / self.length
        spread, bias = 1.0, 0.0
        if len(restricted_with_rho(power.plan.null.as_written, self._rows)) == 1:
            model = power.plan.null.estimation.model
            rho = model.autocorrelation if model else None
            assert rho is not None
            distance, bias, spread = root_of_lr(point[rho.parameter], nearest[rho.parameter], rho.regressors)
        if self._first_stage:  # A robust score test takes its residuals under the null.
            critical = 0.0 if power.is_robust_score else np.sqrt(power.normal.critical_distance)
            spread = self._first_stage.spread(distance, critical)
        return EquivalentSizes(distance / self.length, root, spread=spread, bias=bias / self.length)

    @cached_property
    def _first_stage(self) -> FirstStageNoise | None:
        """The noise that the first stage adds to this restriction's t ratio, if the fit has instruments."""
        null = self.power.plan.null.as_written
        if not has_first_stage(null.estimation):
            return None
        slopes = null.constraints.select(self._rows[:1]).jacobian(null.least_favourable)[0] * self._change[0]
        is_regular = np.isfinite(slopes).all() and slopes.any()
        return FirstStageNoise.of(null.estimation, slopes) if is_regular else None

    @cached_property
    def _efficiency(self) -> float:
        """The length of a deviation in the true covariance, divided by its length in the model's own
        covariance.

        It corrects a likelihood ratio for a robust covariance, or for the noise of simulated samples.
        """
        null, typical_data = self.power.plan.null.as_written, self.power.typical_data
        if typical_data is None or (implied := typical_data.model_covariance) is None:
            return 1.0
        slopes = null.constraints.select(self._rows).jacobian(null.least_favourable)

        def length(covariance: Covariance) -> float:
            rows = standardise(slopes, covariance).rows
            return float(np.linalg.norm(shortest_step(rows, self._change, np.ones(len(rows), bool)).step))

        return length(typical_data.true_covariance) / length(implied)

    def _evaluation(self, typical_fit: Estimation, size: float, near: Floats | None = None) -> Evaluation:
        """Prepare the test of "these restrictions bind" on a fit to typical data.

        The right sides are moved so that this fit's estimate deviates by exactly `size`.
        """
        plan = self.power.plan
        rows = plan.null.as_written.constraints.select(self._rows)
        missed = rows.values(typical_fit.theta) - size * self._change
        # Rounding in a bound can empty a set such as b^2 == 0.
        rows = rows.at_values(
            np.where(np.abs(missed) > ON_TARGET * np.abs(size * self._change).max(), missed, 0.0)
        )
        optimum = _restricted(
            typical_fit, rows, plan.null.as_written.least_favourable if near is None else near
        )
        geometry = replace(
            plan.null.as_written.geometry,
            equalities=tuple(range(len(rows))),
            inequalities=(),
            implied_equalities=(),
            rank=0,
        )
        null = replace(
            plan.null.as_written, estimation=typical_fit, constraints=rows, geometry=geometry, all_bind=None
        )
        return Evaluation(replace(plan, null=null, point=None), typical_fit, {False: optimum})


def _restricted(typical_fit: Estimation, rows: Constraints, near: Floats) -> Optimum:
    """Maximise a fit's criterion under these constraints, by a local search from `near` where that works."""
    imposed, criterion = typical_fit.with_maintained(rows), typical_fit.criterion
    if isinstance(criterion, Quadratic) and not criterion.is_definite:  # A local search would run away.
        return typical_fit.restrict(rows)
    starts = [near] if imposed.is_linear else [typical_fit.theta, near]
    with suppress(ConvergenceError):
        return maximise_locally(
            criterion, imposed, [one for one in starts if np.isfinite(criterion.objective(one))]
        )
    return typical_fit.restrict(rows)


def _root_mean(statistic: Statistic, evaluations: list[Evaluation]) -> float:
    """Return the square root of the statistic's mean over these evaluations."""
    mean = float(np.mean([statistic.compute(one, False) for one in evaluations]))
    return float(np.sqrt(max(mean, 0.0)))


def has_first_stage(estimation: Estimation) -> bool:
    """Say whether the fit is two- or three-stage least squares."""
    return estimation.instrumented is not None


# The bias of a longer series is judged from this many observations: it is then small beside a standard error.
MOST_ROWS = 5000


def restricted_with_rho(null: Null, rows: list[int]) -> set[int]:
    """Return the parameters in these restrictions if they include an AR(1) correlation, and else none."""
    model = null.estimation.model
    if model is None or model.autocorrelation is None:
        return set()
    parameters = set(null.constraints.select(rows).parameters)
    return parameters if model.autocorrelation.parameter in parameters else set()


def root_of_lr(rho: float, null_rho: float, matrix: Floats) -> tuple[float, float, float]:
    """Return sqrt(LR) for an AR(1) correlation estimated at `rho`, with its bias and standard deviation.

    LR = n log(1 + (rho - null_rho)^2 / (1 - rho^2)). The estimate has variance (1 - rho^2) / n, and a bias
    that depends on the regressors in `matrix`. Both pass to the root of LR by the delta method.
    """
    nobs = len(matrix)
    free, restricted = 1 - rho**2, 1 - 2 * rho * null_rho + null_rho**2
    root = np.sqrt(nobs * np.log1p((rho - null_rho) ** 2 / free))
    slope = nobs * (rho / free - null_rho / restricted) / root
    return float(root), float(slope * _bias(rho, matrix)), float(abs(slope) * np.sqrt(free / nobs))


def _bias(rho: float, matrix: Floats) -> float:
    """Return the bias of the estimate of rho, to order 1 / n. With an intercept alone it is -(1 + 3 rho) / n.

    Estimating the coefficients adds half the slope of log |X' V^-1 X| to the mean of rho's score.
    """
    now, before = matrix[1:][:MOST_ROWS], matrix[:-1][:MOST_ROWS]
    half_slope = -np.trace(np.linalg.lstsq(now - rho * before, before)[0])
    return float(((1 - rho**2) * half_slope - 2 * rho) / len(matrix))
