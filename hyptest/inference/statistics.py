"""The statistics. Wald, LM, Kuhn-Tucker and C(alpha) are one distance; LR is a loss of likelihood."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest.errors import ConvergenceError, CovarianceError
from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import Plan
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, SingularInformation
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.polyhedron import Polyhedron
from hyptest.numerics.projection import DeficientCovariance, shortest_step, signed_distance, standardise

ROUNDING = 1e-16


class Undefined(CovarianceError):
    """A statistic does not exist for these data. The message completes "because ..."."""


@dataclass
class Statistics:
    """Evaluated on demand, so that a simulation pays only for the tests it needs."""

    plan: Plan
    estimation: Estimation
    optima: dict[bool, Optimum] = field(default_factory=dict)
    """Restricted estimates already found, by whether all the inequalities bind."""
    _distances: dict[bool, float] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, null: Null, plan: Plan) -> "Statistics":
        return cls(
            plan, null.estimation, {False: null.restricted} | ({True: null.all_bind} if null.all_bind else {})
        )

    def collect(self, keys: Collection[str], one_sided: bool) -> tuple[dict[str, float], dict[str, str]]:
        """The statistics that exist, and why each other one does not."""
        values, reasons = {}, {}
        for key in keys:
            try:
                values[key] = self.value(key, one_sided)
            except SingularInformation:
                reasons[key] = "the information matrix is singular under the null"
            except (Undefined, DeficientCovariance, ConvergenceError) as cause:
                reasons[key] = str(cause)
        return values, reasons

    def value(self, key: str, one_sided: bool) -> float:
        statistics: dict[str, Callable[[bool], float]] = {
            "f": self._f,
            "lr": self._lr,
            "lm": self._score,
            "kt": self._score,
            "wald": self._wald,
            "c_alpha": self._c_alpha,
        }
        return statistics[key](one_sided)

    def _constraints(self, all_bind: bool) -> Constraints:
        return self.plan.all_binding if all_bind and self.plan.all_binding else self.plan.imposed

    def _optimum(self, all_bind: bool) -> Optimum:
        if all_bind not in self.optima:
            self.optima[all_bind] = self.estimation.restrict(self._constraints(all_bind))
        return self.optima[all_bind]

    @cached_property
    def wald_covariance(self) -> Covariance:
        estimation = self.estimation
        if self.plan.information is None:
            return estimation.covariance
        return estimation.robust(
            estimation.inverse_information(estimation.theta, self.plan.information), estimation.theta
        )

    def _wald(self, one_sided: bool) -> float:
        """Dagenais and Dufour (2.6); Wolak (13); Kodde and Palm (1986) for nonlinear inequalities."""
        if not one_sided and self._dropped_rows_choose_the_branch():
            raise Undefined(
                "a restriction that was dropped as redundant matters at the unrestricted estimate"
            )
        if self.plan.information is None:
            return self._own_distance(one_sided)
        return self._distance(self.estimation.theta, None, self.wald_covariance, one_sided)

    def _dropped_rows_choose_the_branch(self) -> bool:
        """As b >= 0 does beside b^2 == 1: without it, Wald would measure the distance to b == -1."""
        measured = self._measured(one_sided=False)
        if len(measured) == len(self.plan.imposed):
            return False
        return (
            self.estimation.restrict(measured).objective_value > self._optimum(False).objective_value + 1e-6
        )

    def _f(self, one_sided: bool) -> float:
        distance = self._own_distance(one_sided)
        return distance if self.plan.has_inequalities else distance / self.plan.rank

    def _own_distance(self, one_sided: bool) -> float:
        """In the fit's own covariance, which F and Wald share."""
        if one_sided not in self._distances:
            estimation = self.estimation
            self._distances[one_sided] = self._distance(
                estimation.theta, None, estimation.covariance, one_sided
            )
        return self._distances[one_sided]

    def _lr(self, one_sided: bool) -> float:
        """Wolak (29); one-sided, Gourieroux, Holly and Monfort (1982)."""
        alternative = self._optimum(False).objective_value if one_sided else self.estimation.objective_value
        null = self._optimum(one_sided).objective_value
        if null > alternative + 1e-6 + 1e-12 * abs(alternative):
            raise Undefined("the search under the inequalities missed their best estimate")
        return self.estimation.likelihood_ratio(alternative, null)

    def _score(self, one_sided: bool) -> float:
        """Dagenais and Dufour (2.7); Wolak (28)."""
        optimum = self._optimum(one_sided)
        if optimum.on_kink:
            raise Undefined("the restrictions have no derivative at the restricted estimate")
        if optimum.point is self.estimation.theta and not one_sided:
            return 0.0
        return self._distance_after_scoring(optimum.point, one_sided)

    def _c_alpha(self, one_sided: bool) -> float:
        """Dagenais and Dufour (2.8)."""
        point = self.plan.point
        if point is None:
            holding = Constraints.holding(self.plan.held, self.estimation.theta)
            point = self.estimation.restrict(self._constraints(one_sided) + holding).point
        elif one_sided:
            raise Undefined("the point given belongs to the null of the inequality test")
        return self._distance_after_scoring(point, one_sided)

    def _distance_after_scoring(self, point: Floats, one_sided: bool) -> float:
        estimation = self.estimation
        assert estimation.model is not None
        bread = estimation.inverse_information(point, self.plan.score_information(estimation))
        step = bread.times(estimation.model.score(point))
        return self._distance(point, step, estimation.robust(bread, point), one_sided)

    def _distance(self, point: Floats, step: Floats | None, covariance: Covariance, one_sided: bool) -> float:
        """From `point + step` to the restrictions linearised at `point`."""
        plan, step = self.plan, np.zeros_like(point) if step is None else step
        tangent = self._tangent(point, one_sided)
        # Nonlinear inequalities can differ in rank from one point to another.
        rank = plan.rank if plan.imposed.is_linear else None
        try:
            standard = standardise(tangent.rows, covariance, rank)
        except DeficientCovariance:
            if plan.has_inequalities or self.estimation.sandwich or plan.information != "hessian":
                raise
            return signed_distance(step, covariance, tangent)
        if not plan.has_inequalities and standard.rows.shape[1] < plan.rank:
            raise Undefined("the Jacobian of the restrictions is singular where this test evaluates it")
        needed = -tangent.slack(step)
        move = shortest_step(standard.rows, needed, tangent.is_equality).step
        if one_sided:  # d(all bind) - d(null), which for a cone is the distance between the projections.
            move = move - shortest_step(standard.rows, needed, tangent.all_binding().is_equality).step
        distance = float(move @ move)
        return distance if distance > ROUNDING else 0.0

    def _measured(self, one_sided: bool) -> Constraints:
        """A nonlinear inequality that is redundant at the restricted estimate may bind at another point."""
        essential, imposed = self.plan.essential, self.plan.imposed
        if one_sided or imposed.is_linear or not self.plan.has_inequalities:
            return essential
        return essential.equalities() + imposed.inequalities()

    def _tangent(self, point: Floats, one_sided: bool) -> Polyhedron:
        tangent = self._measured(one_sided).tangent(point)
        if not (np.isfinite(tangent.rows).all() and np.isfinite(tangent.bounds).all() and tangent.rows.any()):
            raise Undefined("a restriction is undefined or flat where this test evaluates it")
        return tangent


def strictness_ratios(
    estimation: Estimation, inequalities: Constraints, origin: Floats | float = 0.0
) -> Floats:
    """By how many standard errors each inequality's value exceeds `origin`."""
    theta = estimation.theta
    with np.errstate(all="ignore"):
        std_errors = estimation.covariance.of(inequalities.jacobian(theta)).std_errors()
        return (inequalities.values(theta) - origin) / std_errors
