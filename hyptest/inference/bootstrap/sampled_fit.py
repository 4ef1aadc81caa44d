"""Which fit a bootstrap draws its samples from, and how a test carries over to that fit.

A derived fit has no data of its own, so its samples are those of the fit that it comes from. The score
bootstrap (Kline and Santos 2012) is the wild bootstrap of the working regression: with the null imposed, it
multiplies that regression's residuals, and so the fit's scores, by random weights.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest.errors import ArgumentError, ConvergenceError, HyptestError
from hyptest.inference.bootstrap.experiment import Experiment
from hyptest.inference.bootstrap.schemes import SCORE
from hyptest.inference.nearest import as_inequalities
from hyptest.inference.null.null import Null
from hyptest.inference.plan import Plan
from hyptest.inference.restatement import restated
from hyptest.inference.statistics.distance import DISTANCE
from hyptest.inference.statistics.evaluation import Evaluation
from hyptest.inference.statistics.f import F
from hyptest.inference.statistics.likelihood_ratio import LR
from hyptest.inference.statistics.score import KT, LM
from hyptest.inference.statistics.statistic import InformationUse, Statistic
from hyptest.inference.statistics.wald import WALD
from hyptest.models.estimation import Estimation, LinearMap
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.substitution import tangents

# Gauss-Newton steps have settled at this length in standard errors, and are given up after so many.
SETTLED, MOST_STEPS = 1e-4, 30
# A smaller t ratio is too near to zero to divide by.
LEAST_RATIO = 1e-3


@dataclass(frozen=True)
class SampledFit:
    """The fit whose samples stand for those of the user's fit, and the scheme that draws them."""

    own: Estimation
    """The user's fit."""
    onto: LinearMap
    """Its parameters, as functions of those of the sampled fit."""
    scheme: str

    @classmethod
    def of(cls, null: Null, scheme: str, statistic: Statistic = WALD) -> Self:
        """Find the fit on which to bootstrap this statistic of this null.

        The score bootstrap perturbs a model's own scores in two cases: for a score test, which has the exact
        scores under the null, and for a parameter that is not a coefficient, such as a variance.
        """
        own = null.estimation
        if scheme == SCORE:
            is_score_test = statistic.information_use is InformationUse.ALWAYS
            uses_own_scores = is_score_test and _has_plain_sandwich(own)
            working = None if uses_own_scores else own.working_regression
            if working and working.covers(null.as_written.involved):
                return cls(own, working, working.estimation.covariance_estimator.dependence.wild_scheme)
            if own.origin is None or not _has_plain_sandwich(own.origin.estimation):
                raise ArgumentError(
                    "The score bootstrap of this fit can test its coefficients, but not the parameters of "
                    "its errors, such as a variance. Use the analytic results."
                )
        assert own.origin is not None
        return cls(own, own.origin, scheme)

    @property
    def is_own(self) -> bool:
        """Whether the samples are drawn from the user's fit itself."""
        return self.onto.estimation is self.own

    @property
    def is_linearised(self) -> bool:
        """Whether the sampled fit is a linear approximation, and so depends on where it is taken."""
        return self.onto.estimation.linearise is not None

    def under(self, constraints: Constraints, near: Floats) -> Self:
        """Return the sampled fit with any linear approximation taken under these constraints.

        Nonlinear ones are replaced by their tangents at the user's parameters `near`.
        """
        if not self.is_linearised:
            return self
        regression = linearised_under(
            self.onto.estimation, self.onto.constraints(tangents(constraints, near))
        )
        return replace(self, onto=replace(self.onto, estimation=regression))

    def null(self, null: Null) -> Null:
        """Return the same null on the sampled fit."""
        return null if self.is_own else restated(null, self.onto)

    def plan(self, plan: Plan) -> Plan:
        """Return the plan for the same null on the sampled fit."""
        return plan if self.is_own else Plan(self.null(plan.null))

    def statistic(self, statistic: Statistic, null: Null) -> Statistic:
        """Return the statistic that does the work of this one, for a null on the sampled fit."""
        if self.is_own or statistic.key in (WALD.key, LR.key):
            return statistic
        score_test = KT if null.has_inequalities else LM
        if statistic.key not in (F.key, DISTANCE.key):
            return score_test
        if null.is_linear:
            return WALD
        return (
            score_test if null.estimation.is_robust else LR
        )  # Like the minimum distance, they are invariant.

    def scale(self, observed: float, statistic: Statistic, plan: Plan, one_sided: bool) -> float:
        """Return the user's statistic as a multiple of its counterpart on the sampled fit.

        The two may differ by a divisor or a small-sample factor. Draws are multiplied by this ratio, so that
        both get the same p-value.
        """
        if self.is_own or not observed > 0:
            return 1.0
        counterpart = statistic.compute(Evaluation.of(plan), one_sided)
        return observed / counterpart if counterpart > 0 else 1.0

    def t_ratio_scale(self, restriction: Constraints) -> float:
        """Return a restriction's t ratio in the user's fit, as a multiple of that in the sampled fit."""
        if self.is_own:
            return 1.0
        fits = ((self.own, restriction), (self.onto.estimation, self.onto.constraints(restriction)))
        values = np.array([row.values(fit.theta)[0] for fit, row in fits])
        errors = np.array([fit.covariance.of(row.jacobian(fit.theta)).std_errors()[0] for fit, row in fits])
        if not (errors > 0).all():
            return 1.0
        own, sampled = values / errors
        return float(own / sampled if own * sampled > LEAST_RATIO**2 else errors[1] / errors[0])

    def t_ratio_experiment(
        self, null: Null, restriction: Constraints, within: Null | None = None
    ) -> Experiment:
        """Return the experiment that draws one restriction's t ratio, at the estimate under it alone.

        `within` is a null on the sampled fit whose random numbers to use. If there is no such estimate, the
        samples are drawn at the unrestricted one.
        """
        estimation, row = self.onto.estimation, self.onto.constraints(restriction)
        try:
            optimum = estimation.restrict(row)
        except ConvergenceError:
            optimum = estimation.restrict(Constraints.none(len(estimation.theta)))
        plan, point = Plan(within or null.of_one(estimation, row, optimum)), optimum.point
        strict = as_inequalities(row)
        return Experiment(plan, self.scheme, point, point, (), strict=strict, is_bootstrap=True)


def linearised_under(regression: Estimation, constraints: Constraints) -> Estimation:
    """Return the working regression taken at the estimate under these linear constraints.

    Its weights and residuals then obey the null, which the bootstrap of a skewed model needs to keep its
    level. Gauss-Newton steps find that estimate. If they fail, as where the null is far from the data, the
    regression at the unrestricted estimate serves: it gives the same test in a large sample.
    """
    if regression.linearise is None:
        return regression
    moved, point = regression, regression.theta
    with suppress(HyptestError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        for _ in range(MOST_STEPS):
            previous, point = point, moved.restrict(constraints).point
            if (np.abs(point - previous) <= SETTLED * np.linalg.norm(regression.metric, axis=1)).all():
                return moved
            moved = regression.linearised_at(point)
    return regression


def _has_plain_sandwich(estimation: Estimation) -> bool:
    """Return whether the fit's covariance can be computed from its scores alone."""
    sandwich = estimation.covariance_estimator.sandwich
    return sandwich is not None and not sandwich.needs_residuals
