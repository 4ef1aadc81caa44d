"""Power at the alternative for derived quantities, marginal effects and stacks, from the original fits.

Their standard errors depend on the original parameters, which move with the deviation. A linear function of
one fit is simply restated on it. Otherwise the original fits are estimated together under each deviation.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import linalg

from hyptest.errors import ConvergenceError
from hyptest.inference.bootstrap.experiment import ESTIMATION_FAILURES
from hyptest.inference.power.alternative import (
    AT_EACH_DEVIATION,
    FIXED_ERRORS,
    AlternativePath,
    PowerAtAlternative,
    root_mean,
)
from hyptest.inference.power.alternative_curve import EquivalentSizes
from hyptest.inference.power.curves import PowerCurve
from hyptest.inference.power.expected_data import TOWARDS_NULL, ExpectedData
from hyptest.inference.power.points import estimates_alone
from hyptest.inference.restatement import restated
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.wald import WALD
from hyptest.models.estimation import WORKING_REGRESSION, Estimation
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows

# Past this many observations times parameters times restrictions, the searches would make printing slow.
MOST_WORK = 200_000
# A search ends when the log-likelihood changes by less than this, and fails after so many steps.
TOLERANCE, MOST_STEPS = 1e-4, 60
# The Gauss-Jacobi rule for the integral of 2 (1 - t) f(t) over [0, 1], as pairs of a node and its weight.
QUADRATURE = ((0.08859, 0.40186), (0.40947, 0.45848), (0.78766, 0.13966))


def _sources_of(fit: Estimation) -> tuple[Estimation, ...]:
    """Return the fits that this one was made from. A restricted one is no longer a function of them."""
    return fit.derivation.sources if fit.derivation and not (fit.model or fit.maintained) else ()


def _originals(fit: Estimation) -> list[Estimation]:
    """Return the fits behind this one that were not themselves made from others."""
    return [original for source in _sources_of(fit) for original in _originals(source)] or [fit]


def _values_and_slopes(fit: Estimation, point: Floats) -> tuple[Floats, Floats]:
    """Return a fit's parameters and their Jacobian, where those of its `_originals` are at `point`."""
    if not (sources := _sources_of(fit)):
        return point, np.eye(len(point))
    ends = np.cumsum([sum(len(one.theta) for one in _originals(source)) for source in sources])
    parts = list(map(_values_and_slopes, sources, np.split(point, ends[:-1])))
    values = np.concatenate([part[0] for part in parts])
    slopes = linalg.block_diag(*(part[1] for part in parts))
    if not (function := fit.derivation and fit.derivation.function):
        return values, slopes
    table = function(values)
    return table[:, 0], table[:, 1:] @ slopes


def _varies(fit: Estimation) -> bool:
    """Say whether a fit's covariance depends on its parameters, in a way that is known."""
    return fit.model is not None and not fit.model.is_linear and fit.model.has_expected_information


def assumptions_of(fit: Estimation) -> Notes:
    """Return any note on power that keeps the standard errors of a fit with no model of its own."""
    originals = _originals(fit)
    if all(one.model and one.model.is_linear for one in originals):
        return ()
    if all(one.model is None and one.influence is None for one in originals):
        return (FIXED_ERRORS,)
    return (caveat(f"{FIXED_ERRORS.text} After a nonlinear model, such as a logit, the power can be lower."),)


@dataclass(frozen=True)
class PowerOnSources(PowerAtAlternative):
    """The power at the alternative of a test on a fit that was made from other fits."""

    @cached_property
    def fit(self) -> Estimation:
        """The fit that was made from others, before any `given=`."""
        return self.plan.null.estimation.unmaintained or self.plan.null.estimation

    @cached_property
    def originals(self) -> list[Estimation]:
        return _originals(self.fit)

    @cached_property
    def estimates(self) -> Floats:
        """The original fits' estimates, one fit after another."""
        return np.concatenate([one.theta for one in self.originals])

    @cached_property
    def _is_linear_function(self) -> bool:
        """Whether the Jacobian is the same one standard error away from the estimates."""
        roots = [one.covariance.root for one in self.originals]
        step = np.concatenate([root @ np.cos(np.arange(root.shape[1])) for root in roots])
        with np.errstate(all="ignore"):
            here, there = (_values_and_slopes(self.fit, self.estimates + move)[1] for move in (0.0, step))
        return bool(np.allclose(here, there, atol=0.0))

    @cached_property
    def _restated(self) -> PowerAtAlternative | None:
        """The power of the same test on the original fit, if this fit is a linear function of just one."""
        null = self.plan.null
        if len(self.originals) > 1 or not self._is_linear_function or not (onto := null.estimation.origin):
            return None
        if onto.estimation.description.method == WORKING_REGRESSION:
            return None
        original = null.original and restated(null.original, onto)
        moved = replace(restated(null, onto), original=original)
        return PowerAtAlternative(
            self.normal, replace(self.plan, null=moved, held=()), self.key, self.adjusted
        )

    @cached_property
    def is_possible(self) -> bool:
        """Whether there are original fits on which to compute the power, and they are small enough."""
        if not _sources_of(self.fit):
            return False
        work = sum((one.nobs or 0) * len(one.theta) for one in self.originals) * len(self.normal.space.kept)
        return work <= MOST_WORK or self._restated is not None

    @property
    def is_linear_model(self) -> bool:
        return not any(map(_varies, self.originals))

    @property
    def is_needed(self) -> bool:
        is_instrumented = any(one.instrumented for one in self.originals)
        return not (self.is_linear and self._is_linear_function) or (is_instrumented and bool(self._restated))

    @property
    def expected(self) -> ExpectedData | None:
        return self._restated.expected if self._restated else None

    def worst_case(self, row: int, sign: float) -> PowerCurve:
        return self._restated.worst_case(row, sign) if self._restated else super().worst_case(row, sign)

    def path(self, row: int, sign: float) -> AlternativePath:
        return _PathOnSources(self, row, sign)

    @property
    def notes(self) -> Notes:
        return self._restated.notes if self._restated else (AT_EACH_DEVIATION, *map(caveat, self._limits()))

    def by_fit(self, point: Floats) -> list[tuple[Estimation, Floats]]:
        """Pair each original fit with its own part of a point."""
        ends = np.cumsum([len(one.theta) for one in self.originals])
        return list(zip(self.originals, np.split(point, ends[:-1]), strict=True))

    def root_at(self, point: Floats) -> Floats:
        """Return a square root of the covariance that the original models imply, as if independent."""
        roots = (
            one.inverse_information(own, "expected").root if _varies(one) else one.covariance.positive_root()
            for one, own in self.by_fit(point)
        )
        return np.asarray(linalg.block_diag(*roots))

    def misfit(self, point: Floats) -> tuple[float, Floats]:
        """Return minus the sum of the original fits' log-likelihoods at a point, and its gradient."""
        parts = [
            (one.model.objective(own), one.model.score(own))
            if one.model and _varies(one)
            else _normal_loglik(one.theta, one.covariance.positive_root(), own)
            for one, own in self.by_fit(point)
        ]
        return -sum(part[0] for part in parts), -np.concatenate([part[1] for part in parts])


def _normal_loglik(centre: Floats, root: Floats, point: Floats) -> tuple[float, Floats]:
    """Return minus half the squared distance from the centre in standard errors, and its gradient."""
    unit, lengths = unit_rows(root)
    whitener = np.linalg.pinv(unit) / np.where(lengths > 0, lengths, 1.0)
    z = whitener @ (point - centre)
    return float(-z @ z / 2), -z @ whitener


@dataclass(frozen=True)
class _PathOnSources(AlternativePath):
    """The original fits' parameters at which one restriction on the new fit deviates by a growing amount."""

    power: PowerOnSources

    def measure(self, size: float) -> EquivalentSizes:
        with np.errstate(all="ignore"), suppress(*ESTIMATION_FAILURES):
            return self._at_best_fit(size)
        return EquivalentSizes(size, None, is_rough=True)

    def _at_best_fit(self, size: float) -> EquivalentSizes:
        """Compute LR on the data expected at this deviation, and the test's own statistic there.

        LR is twice the integral of (1 - t) d' I(truth + t d) d, for the step d to the nearest point of the
        null and the information I.
        """
        power, null = self.power, self.power.plan.null.as_written
        truth = self._best(size, self._on_null, power.misfit)
        root = power.root_at(truth + TOWARDS_NULL * (self._on_null - truth))

        def distance(point: Floats) -> tuple[float, Floats]:
            value, gradient = _normal_loglik(truth, root, point)
            return -value, -gradient

        nearest = self._best(0.0, self._on_null, distance)
        ratio = sum(
            -2 * weight * _normal_loglik(truth, power.root_at(truth + node * (nearest - truth)), nearest)[0]
            for node, weight in QUADRATURE
        )
        fit = estimates_alone(null.estimation, *self._new_fit_at(truth))
        evaluation = self._evaluation(fit, size, _values_and_slopes(power.fit, nearest)[0])
        own = root_mean(WALD if power.key == WALD.key or null.is_linear else LR, [evaluation])
        scale = self._efficiency / self.length
        return EquivalentSizes(float(np.sqrt(ratio)) * scale, own * scale)

    def _new_fit_at(self, point: Floats) -> tuple[Floats, Covariance]:
        """Return the new fit's parameters at a point, with the covariance that the original models imply."""
        values, slopes = _values_and_slopes(self.power.fit, point)
        covariance = Covariance(slopes @ self.power.root_at(point))
        return values, self.power.plan.null.estimation.along_maintained(covariance, values)

    @property
    def _covariances(self) -> tuple[Covariance, Covariance]:
        return self.power.plan.null.estimation.covariance, self._new_fit_at(self.power.estimates)[1]

    @cached_property
    def _on_null(self) -> Floats:
        """The original fits' estimates under the null, from which the other searches start."""
        return self._best(0.0, self.power.estimates, self.power.misfit)

    def _best(self, size: float, start: Floats, cost: Callable[[Floats], tuple[float, Floats]]) -> Floats:
        """Return the point of least cost with a deviation of this size. The search is in standard errors."""
        from scipy.optimize import minimize

        null, root = self.power.plan.null.as_written, self.power.root_at(start)
        wanted = null.estimation.with_maintained(
            null.constraints.select(self._rows).at_values(size * self._change)
        )

        @cache
        def missed(*z: float) -> tuple[Floats, Floats]:
            values, slopes = _values_and_slopes(self.power.fit, start + root @ z)
            return wanted.values(values), wanted.jacobian(values) @ slopes @ root

        def objective(z: Floats) -> tuple[float, Floats]:
            value, gradient = cost(start + root @ z)
            return (value, gradient @ root) if np.isfinite(value) else (np.inf, z)

        origin = np.zeros(root.shape[1])
        scale = unit_rows(missed(*origin)[1])[1]
        condition = {
            "type": "eq",
            "fun": lambda z: missed(*z)[0] / scale,
            "jac": lambda z: missed(*z)[1] / scale[:, None],
        }
        options = {"ftol": TOLERANCE, "maxiter": MOST_STEPS}
        found = minimize(objective, origin, jac=True, method="SLSQP", constraints=condition, options=options)
        if not found.success:
            raise ConvergenceError("The original fits could not be estimated with this deviation imposed.")
        return np.asarray(start + root @ found.x)
