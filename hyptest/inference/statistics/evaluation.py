"""The restricted estimates and distances that the statistics share on one sample.

Wald, LM, Kuhn-Tucker and C(alpha) are all the squared distance from an estimate to the linearised
restrictions. They differ in the estimate, in the point of linearisation, and in the covariance.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from hyptest.inference.null.null import Null, UndefinedStatistic
from hyptest.inference.plan import Plan
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import (
    DeficientCovariance,
    signed_distance,
)

# A squared distance below this is rounding error.
ROUNDING = 1e-16


@dataclass
class Evaluation:
    """A plan applied to one sample. Each quantity is computed only when it is first needed."""

    plan: Plan
    estimation: Estimation
    """The fit to this sample, which may be the user's or a simulated one."""
    optima: dict[bool, Optimum] = field(default_factory=dict)
    """Restricted estimates already found, by whether all the inequalities bind."""
    _distances: dict[bool, float] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, plan: Plan) -> Self:
        """Return the evaluation on the user's own sample, reusing the null's restricted estimates."""
        null = plan.null
        optima = {False: null.restricted} | ({True: null.all_bind} if null.all_bind else {})
        return cls(plan, null.estimation, optima)

    @property
    def null(self) -> Null:
        return self.plan.null

    @cached_property
    def as_written(self) -> "Evaluation":
        """Return this evaluation with the restrictions as the user wrote them, for the Wald statistic."""
        if self.plan.null.original is None:
            return self
        return Evaluation(replace(self.plan, null=self.plan.null.as_written), self.estimation, self.optima)

    def constraints(self, all_bind: bool) -> Constraints:
        """Return the constraints of the null, with every inequality as an equality if `all_bind`."""
        if self.null.has_matrices:
            raise UndefinedStatistic("it is not available for nsd and psd")
        return self.null.all_binding if all_bind else self.null.imposed

    def optimum(self, all_bind: bool) -> Optimum:
        """Return the estimate under the null, with every inequality binding if `all_bind`."""
        if all_bind not in self.optima:
            self.optima[all_bind] = self.null.estimate_on(self.estimation, all_bind)
        return self.optima[all_bind]

    def own_distance(self, one_sided: bool) -> float:
        """Return the Wald distance from the estimate to the linearised null, in the fit's own covariance."""
        if one_sided not in self._distances:
            estimation = self.estimation
            self._distances[one_sided] = self.distance(
                estimation.theta, None, estimation.covariance, one_sided
            )
        return self._distances[one_sided]

    def distance_after_scoring(self, point: Floats, one_sided: bool) -> float:
        """Return the distance to the null linearised at `point`, after one scoring step from there.

        The step is I^-1 s, for the information I and the score s at `point`. The covariance is I^-1, or the
        sandwich around it for a robust fit.
        """
        estimation = self.estimation
        assert estimation.model is not None
        bread = estimation.inverse_information(point, self.plan.score_information)
        step = bread.times(estimation.model.score(point))
        return self.distance(point, step, estimation.robust(bread, point), one_sided)

    def distance(self, point: Floats, step: Floats | None, covariance: Covariance, one_sided: bool) -> float:
        """Return the squared Wald distance from `point + step` to the null linearised at `point`."""
        null, step = self.null, np.zeros_like(point) if step is None else step
        try:
            move = null.step_to_set(point, step, covariance, one_sided)
        except DeficientCovariance:
            if null.has_inequalities or self.estimation.is_robust or self.plan.information != "hessian":
                raise
            # Away from the maximum the Hessian need not be definite, and the statistic may be negative.
            return signed_distance(step, covariance, null.tangent(point, one_sided))
        distance = float(move @ move)
        return distance if distance > ROUNDING else 0.0
