"""Power at the alternative itself, for models or restrictions that are nonlinear.

Andrews' function keeps the covariance of the estimates at every deviation. Here the model is estimated under
the restriction that the deviation is exactly the one asked about, and the noncentrality comes from the test
on the data expected at that estimate (Self, Mauritsen and O'Hara 1992).
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hyptest.inference.bootstrap.experiment import ESTIMATION_FAILURES
from hyptest.inference.constraints import signs_of
from hyptest.inference.plan import Plan
from hyptest.inference.power.alternative_curve import CurveAtAlternative, EquivalentSizes
from hyptest.inference.power.curves import PowerCurve
from hyptest.inference.power.expected_data import ExpectedData
from hyptest.inference.power.moments import FirstStageNoise, restricted_with_rho, root_of_lr
from hyptest.inference.power.normal import NormalPower
from hyptest.inference.power.points import (
    Alternatives,
    estimates_alone,
    independent_among,
    restricted_near,
    slopes_near_null,
)
from hyptest.inference.statistics.distance import DISTANCE
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.registry import STATISTICS
from hyptest.inference.statistics.score import KT, LM
from hyptest.inference.statistics.statistic import Statistic
from hyptest.inference.statistics.wald import WALD
from hyptest.models.estimation import Estimation, estimate_covariance
from hyptest.notes import Note, Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.projection import shortest_step, standardise

# A fit whose deviation is off by less than this share is taken to have it exactly.
ON_TARGET = 1e-6

AT_EACH_DEVIATION = Note(
    "The power is computed at each true value, with the other coefficients fitted to the data."
)
FIXED_ERRORS = Note("The power is an approximation: it assumes the same standard errors at every true value.")


@dataclass(frozen=True)
class PowerAtAlternative:
    """The power of one test against each restriction's deviations, allowing for nonlinearity."""

    normal: NormalPower
    """The normal approximation, with the covariance at the estimates."""
    plan: Plan
    key: str
    adjusted: NormalPower
    """The normal approximation for the test itself: `normal`, or a small-sample or Cox-Shi form of it."""
    held: tuple[int, ...] | None = None
    """The parameters that `nuisance=` set, or None if it was not given."""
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
        """Whether the statistic on expected data is the distance in the fit's own covariance."""
        return (
            self.is_linear_model
            and self.plan.null.as_written.constraints.is_linear
            and not self.is_robust_score
        )

    @property
    def is_needed(self) -> bool:
        """Whether this power differs from the normal approximation."""
        return not self.is_linear or self.plan.null.estimation.instrumented is not None

    @property
    def _is_closed_form(self) -> bool:
        """Whether this is the LR test of an AR(1) correlation alone, which needs no expected data."""
        null = self.plan.null.as_written
        return self.key == LR.key and len(restricted_with_rho(null, null.kept)) == 1

    @cached_property
    def expected(self) -> ExpectedData | None:
        """The expected data, or None if the model needs none or has none."""
        null, count = self.plan.null.as_written, len(self.normal.space.summarised)
        if self._is_closed_form:
            return None
        return None if self.is_linear else ExpectedData.of(null.estimation, count, self.normal.seed)

    @cached_property
    def alternatives(self) -> Alternatives:
        """The estimates under each deviation. They cost no more passes over the data than `expected` does."""
        null, expected = self.plan.null.as_written, self.expected
        if expected and expected.means and expected.is_thinned and self.held is None:
            return Alternatives(null, expected.fit_of(expected.means, null.estimation.theta))
        return Alternatives.of(null, self.held, is_quadratic=expected is None)

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        """Return one restriction's power curve, along the normal approximation's hardest direction."""
        normal = self.adjusted
        # Such an inequality is redundant, and slack where the others bind.
        if normal.distribution.one_sided and normal.space.origin[row]:
            return normal.worst_case(row, sign)
        if (row, sign) not in self.curves:
            path = self.path(row, sign)
            stretch = normal.space.std_errors[row] / self.normal.space.std_errors[row]
            critical = np.sqrt(normal.critical_distance) * stretch / path.length
            where = normal.space.side_name(row, sign)
            self.curves[row, sign] = CurveAtAlternative(
                normal.worst_case(row, sign), path.measure, critical, where
            )
        return self.curves[row, sign]

    def path(self, row: int, sign: float) -> "AlternativePath":
        """Return the parameter values along which one restriction's deviation of this sign grows."""
        return AlternativePath(self, row, sign)

    @property
    def notes(self) -> Notes:
        """The notes that say how this power is computed, and where it is only rough."""
        if self.plan.null.estimation.model is None:
            return ()
        note = AT_EACH_DEVIATION
        if self.expected is None and not self.is_linear_model and not self._is_closed_form:
            note = caveat(FIXED_ERRORS.text)
        elif self.expected and not self.expected.has_samples:
            note = Note("The power is an approximation from the model's information matrix at each value.")
        return (note, *map(caveat, self._limits()))

    def _limits(self) -> Iterator[str]:
        """Yield a sentence for each reason why this power may be inaccurate."""
        null = self.plan.null.as_written
        if null.estimation.is_robust and not self.is_linear_model:
            yield (
                "The power is rough: it assumes that the robust standard errors stay in proportion to the "
                "classical ones. If a few observations or clusters dominate, the test can have less power."
            )
        if len(restricted_with_rho(null, null.kept)) > 1:
            yield "The power is rough: it leaves out the bias of the estimate of rho."
        if self.normal.distribution.is_widened and not self.plan.null.constraints.is_linear:
            yield "The power is rough: it replaces the curved boundary of the hypothesis by a straight one."
        if self.normal.distribution.one_sided and len(self.plan.null.kept) > len(null.kept):
            yield (
                "The test may detect smaller deviations than these: one restriction stands for several "
                "inequalities, and the power counts only the nearest."
            )
        if any(len(null.constraints.select([row]).parameters) > 1 for row in null.constraints.curves):
            yield (
                "Many coefficient values give the same deviation from a nonlinear restriction. The power is "
                "for those that best fit the data, and can be lower for others."
            )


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
        signs = signs_of(self.power.plan.null.as_written.hypothesis.restrictions)
        return (signs * self._direction)[self._rows]

    @cached_property
    def length(self) -> float:
        """The length of one unit of deviation in the normal approximation, in standard errors."""
        space = self.power.normal.space
        rows = [row for row in self._rows if row in space.free]
        return float(np.linalg.norm(space.nearest(self._direction[rows], rows)))

    def measure(self, size: float) -> EquivalentSizes | None:
        """Measure the test on the data expected at this deviation. Return None if no estimate has it."""
        power, deviation = self.power, size * self._direction
        with np.errstate(all="ignore"):
            with suppress(*ESTIMATION_FAILURES):
                return self._measured(size, power.alternatives.point(deviation, self._rows), power.expected)
            if power.expected:
                with suppress(*ESTIMATION_FAILURES):
                    rough = Alternatives.of(power.plan.null.as_written, power.held, is_quadratic=True)
                    found = self._measured(size, rough.point(deviation, self._rows), None)
                    return replace(found, is_rough=not power.is_linear_model)
        return None

    def _measured(self, size: float, point: Floats, expected: ExpectedData | None) -> EquivalentSizes:
        """Compute LR and the test's own statistic at this point, and express each as a size of deviation.

        Without expected data, the estimates keep their covariance.
        """
        power, null = self.power, self.power.plan.null.as_written
        estimation, nearest, fixed = null.estimation, null.least_favourable, []
        if power.is_linear_model or not (expected and expected.has_samples and null.is_linear):
            fixed = [
                self._evaluation(estimates_alone(estimation, point, estimation.covariance), size, nearest)
            ]
            nearest = fixed[0].optimum(False).point
        moved = (
            [self._evaluation(fit, size, nearest) for fit in expected.at(point, nearest)] if expected else []
        )
        if power.is_linear_model or not moved:
            distance = root_mean(LR, fixed)
        else:
            distance = root_mean(LR, moved) * self._efficiency

        root, statistic = None, STATISTICS[power.key]
        is_distance = power.key in (F.key, DISTANCE.key)  # Wald on the linear form, and never as written.
        if is_distance:
            statistic = WALD if null.is_linear else LR
        if expected and expected.has_errors and (statistic is not LR or is_distance or power.is_linear_model):
            own = [replace(one, estimation=_with_own_covariance(one.estimation)) for one in moved]
            if is_distance and statistic is LR:  # Without a model, LR is the distance in the covariance.
                fits = [one.estimation for one in own]
                own = [
                    self._evaluation(estimates_alone(fit, fit.theta, fit.covariance), size, nearest)
                    for fit in fits
                ]
            # A sandwich needs no correction, because it is computed anew on each sample.
            root = (
                (1.0 if estimation.is_robust else self._efficiency) * root_mean(statistic, own) / self.length
            )
        elif power.is_robust_score:  # The deviation adds its own square to the scores' sum of squares.
            units = min(estimation.covariance_estimator.cluster_counts, default=estimation.nobs or np.inf)
            root = distance / np.sqrt(1 + distance**2 / units) / self.length
        elif statistic is WALD and not moved and not null.is_linear:
            with suppress(*ESTIMATION_FAILURES):
                root = root_mean(WALD, fixed) / self.length

        spread, bias = 1.0, 0.0
        if len(restricted_with_rho(null, self._rows)) == 1:
            rho = estimation.model.autocorrelation if estimation.model else None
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
        if null.estimation.instrumented is None:
            return None
        slopes = null.constraints.select(self._rows[:1]).jacobian(null.least_favourable)[0] * self._change[0]
        is_regular = np.isfinite(slopes).all() and slopes.any()
        return FirstStageNoise.of(null.estimation, slopes) if is_regular else None

    @property
    def _covariances(self) -> tuple[Covariance, Covariance] | None:
        """The estimates' true covariance and the one that the model implies, if they differ."""
        return self.power.expected.covariances if self.power.expected else None

    @cached_property
    def _efficiency(self) -> float:
        """The factor that corrects a likelihood ratio for a robust covariance, or for simulation noise.

        It is a deviation's length in the true covariance, divided by its length in the model's own.
        """
        if (covariances := self._covariances) is None:
            return 1.0
        null, (true, implied) = self.power.plan.null.as_written, covariances
        slopes = slopes_near_null(null, null.constraints.select(self._rows))

        def length(covariance: Covariance) -> float:
            rows = standardise(slopes, covariance).rows
            return float(np.linalg.norm(shortest_step(rows, self._change, np.ones(len(rows), bool)).step))

        return length(true) / length(implied)

    def _evaluation(self, fit: Estimation, size: float, near: Floats) -> Evaluation:
        """Prepare the test of "these restrictions bind" on a fit to expected data.

        The right sides are moved so that this fit's estimate deviates by exactly `size`.
        """
        plan = self.power.plan
        rows = plan.null.as_written.constraints.select(self._rows)
        missed = rows.values(fit.theta) - size * self._change
        # Rounding in a bound can empty a set such as b^2 == 0.
        rows = rows.at_values(
            np.where(np.abs(missed) > ON_TARGET * np.abs(size * self._change).max(), missed, 0.0)
        )
        optimum = restricted_near(fit, rows, near)
        geometry = replace(
            plan.null.as_written.geometry,
            equalities=tuple(range(len(rows))),
            inequalities=(),
            implied_equalities=(),
            rank=0,
        )
        null = replace(
            plan.null.as_written, estimation=fit, constraints=rows, geometry=geometry, all_bind=None
        )
        return Evaluation(replace(plan, null=null, point=None), fit, {False: optimum})


def root_mean(statistic: Statistic, evaluations: list[Evaluation]) -> float:
    """Return the square root of the statistic's mean over these evaluations."""
    mean = float(np.mean([statistic.compute(one, False) for one in evaluations]))
    return float(np.sqrt(max(mean, 0.0)))


def _with_own_covariance(fit: Estimation) -> Estimation:
    """Return a fit to expected data with its own covariance, in place of the user's that it starts with."""
    assert fit.model is not None and fit.df_resid is not None
    covariance = estimate_covariance(
        fit.model, fit.theta, fit.covariance_estimator, fit.df_resid, fit.unbiased_variance, fit.maintained
    )
    return replace(fit, covariance=covariance)
