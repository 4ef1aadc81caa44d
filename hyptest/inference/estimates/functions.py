"""A function of the parameters, with its standard error and intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.errors import ConvergenceError, CovarianceError, HypothesisError, warn
from hyptest.inference import lone_cluster
from hyptest.inference.estimates.bootstrap_interval import BootstrapSet, invert_bootstrap
from hyptest.inference.estimates.coefficients import notes_of
from hyptest.inference.estimates.inversion import LikelihoodSet, invert_likelihood_ratio
from hyptest.inference.instruments.interval import AndersonRubinSet, anderson_rubin_set
from hyptest.inference.resampling.bootstrap import Resampling
from hyptest.language import BoundExpression, bind_expression
from hyptest.models.estimation import Estimation
from hyptest.models.notes import Note, Notes
from hyptest.numerics.distributions.student import upper_quantile

_NO_LIKELIHOOD = (
    "This fit reports no likelihood, so the criterion difference interval comes from the change in its "
    "estimation criterion. It does not depend on how the function is written, but like the delta "
    "method it needs well identified parameters."
)


@dataclass(frozen=True, eq=False)
class FunctionEstimate:
    estimation: Estimation
    bound: BoundExpression
    value: float
    std_error: float
    """By the delta method."""
    alpha: float
    bootstrap_set: BootstrapSet | None = None

    @property
    def interval(self) -> tuple[float, float]:
        return self.bootstrap_set.hull if self.bootstrap_set else self.delta_interval

    @property
    def delta_interval(self) -> tuple[float, float]:
        gradient = self.bound.expression.gradient(self.estimation.theta)
        df = self.estimation.degrees_of_freedom(gradient[None])
        margin = upper_quantile(self.alpha / 2, df) * self.std_error
        return self.value - margin, self.value + margin

    @cached_property
    def likelihood_set(self) -> LikelihoodSet | ConvergenceError | None:
        """A failure is kept, so that printing can report it and go on."""
        if self.estimation.model is None or self.estimation.is_robust:
            return None
        try:
            return invert_likelihood_ratio(self.estimation, self.bound, self.std_error, self.alpha)
        except ConvergenceError as failure:
            return failure

    @cached_property
    def anderson_rubin_set(self) -> AndersonRubinSet | None:
        return anderson_rubin_set(self.estimation, self.bound, self.alpha)

    @property
    def leading_set(self) -> AndersonRubinSet | None:
        """With weak instruments, the interval to trust."""
        return self.anderson_rubin_set if self.estimation.description.has_weak_instruments else None

    @property
    def inverted_test(self) -> str | None:
        """The name of the test behind `likelihood_set`, or None where that is only the Wald test again."""
        model = self.estimation.model
        if self.estimation.loglik is not None:
            return "likelihood ratio"
        is_wald = model is not None and model.is_linear and self.bound.expression.affine is not None
        return None if is_wald else "criterion difference"

    @property
    def notes(self) -> Notes:
        found = self.likelihood_set
        of_set = found.notes if isinstance(found, LikelihoodSet) else ()
        own = map(Note, (*self.bound.notes, *self._on_leading_set(), *self._on_likelihood_set()))
        of_bootstrap = self.bootstrap_set.notes if self.bootstrap_set else ()
        gradient = self.bound.expression.gradient(self.estimation.theta)
        lone = lone_cluster.on_combinations(self.estimation, gradient[None], self.bound.text)
        return (*notes_of(self.estimation, lone), *of_bootstrap, *of_set, *own)

    def _on_leading_set(self) -> list[str]:
        if (found := self.leading_set) is None:
            return []
        notes = ["Report the Anderson-Rubin interval, which is valid however weak the instruments are."]
        if not found.pieces:
            notes.append("It is empty: the test rejects every value, so some instrument may not be valid.")
        elif not np.isfinite(found.hull).all():
            notes.append("It is unbounded: the data do not rule out values of any size.")
        return notes + [f"It leaves out the values from {low:.4g} to {high:.4g}." for low, high in found.gaps]

    def _on_likelihood_set(self) -> list[str]:
        found = self.likelihood_set
        if found is None:
            reason = self.estimation.description.wald_only or "the covariance is robust"
            return [f"There is no likelihood ratio interval, because {reason}."]
        if (test := self.inverted_test) is None:
            return ["There is no likelihood ratio interval, because this fit has no likelihood."]
        if isinstance(found, ConvergenceError):
            return [str(found)]
        notes = [] if self.estimation.loglik is not None else [_NO_LIKELIHOOD]
        if not np.isfinite(found.hull).all():
            notes.append(
                f"The {test} interval is unbounded: the data do not rule out values of any size, as "
                "happens when a denominator may be zero. The delta-method interval hides this."
            )
        if found.gap:
            low, high = found.gap
            notes.append(f"The {test} test rejects only the values from {low:.4g} to {high:.4g}.")
        return notes


def estimate_function(
    estimation: Estimation, expression: str, alpha: float, resampling: Resampling | None = None
) -> FunctionEstimate:
    bound = bind_expression(expression, estimation.namespace)
    for warning in bound.warnings:
        warn(warning)
    value, gradient = bound.expression.value(estimation.theta), bound.expression.gradient(estimation.theta)
    if not np.isfinite([value, *gradient]).all():
        raise HypothesisError(
            f"{bound.text} or its derivative is undefined at the estimates. Check the signs of the "
            "parameters inside any logarithm, root or power."
        )
    std_error = float(estimation.covariance.of(gradient[None]).std_errors()[0])
    if not std_error > 0:
        raise CovarianceError(
            f"The delta method gives {bound.text} no positive variance. Check that it depends on the "
            "parameters, or use another covariance."
        )
    inverted = invert_bootstrap(estimation, bound, std_error, alpha, resampling) if resampling else None
    return FunctionEstimate(estimation, bound, value, std_error, alpha, inverted)
