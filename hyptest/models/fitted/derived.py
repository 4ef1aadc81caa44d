"""A function of the parameters, with its standard error and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest._arguments import checked_alpha
from hyptest._phrases import percent
from hyptest.errors import ConvergenceError, CovarianceError, HypothesisError
from hyptest.language import BoundExpression, bind_expression
from hyptest.models.estimation import Estimation
from hyptest.models.fitted.inversion import LikelihoodSet, invert_likelihood_ratio
from hyptest.numerics.distributions.student import upper_quantile
from hyptest.render import Block, Bullets, Facts, Grid, Heading, Number, Printable, Row, Section, Style, Text


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Printable):
    """What `fit.estimate` returns."""

    value: float
    std_error: float
    """By the delta method."""
    interval: tuple[float, float]
    """The value plus or minus so many standard errors. It depends on how the function is written."""
    alpha: float
    _bound: BoundExpression = field(kw_only=True)
    _estimation: Estimation = field(kw_only=True)

    @cached_property
    def _likelihood_set(self) -> LikelihoodSet | ConvergenceError | None:
        """A failure is kept, so that printing can report it and go on."""
        if self._estimation.model is None or self._estimation.sandwich is not None:
            return None
        try:
            return invert_likelihood_ratio(self._estimation, self._bound, self.std_error, self.alpha)
        except ConvergenceError as failure:
            return failure

    @property
    def lr_interval(self) -> tuple[float, float] | None:
        """The values that the LR test does not reject: invariant, and perhaps unbounded.

        None where the fit has no valid LR test.
        """
        if isinstance(found := self._likelihood_set, ConvergenceError):
            raise found
        return found.hull if found else None

    @property
    def lr_gap(self) -> tuple[float, float] | None:
        """The values inside `lr_interval` that are rejected, where the set is two rays."""
        return found.gap if isinstance(found := self._likelihood_set, LikelihoodSet) else None

    @property
    def notes(self) -> list[str]:
        found = self._likelihood_set
        if found is None:
            reason = self._estimation.description.wald_only or "the covariance is robust"
            return [f"There is no likelihood ratio interval, because {reason}."]
        if isinstance(found, ConvergenceError):
            return [str(found)]
        if np.isfinite(found.hull).all():
            return []
        notes = [
            "The likelihood ratio interval is unbounded: the data do not rule out values of any size, as "
            "happens when a denominator may be zero. The delta-method interval hides this."
        ]
        if found.gap:
            low, high = found.gap
            notes.append(f"The likelihood ratio test rejects only the values from {low:.4g} to {high:.4g}.")
        return notes

    def _blocks(self, style: Style) -> Sequence[Block]:
        facts: list[tuple[Text, Text]] = [
            ("Estimate", Number(self.value, scale=self.std_error)),
            ("Std. error", Number(self.std_error)),
        ]
        parameters = {parameter.name: parameter for parameter in self._estimation.namespace.parameters}
        facts += [(alias, style.label(parameters[names[0]])) for alias, names in self._bound.aliases.items()]
        rows = [Row(("Delta method", *map(Number, self.interval), "no"))]
        if isinstance(found := self._likelihood_set, LikelihoodSet):
            rows.insert(0, Row(("Likelihood ratio", *map(Number, found.hull), "yes")))
        header = (f"{percent(1 - self.alpha)} interval", "From", "To", "Invariant")
        return [
            Heading(("Estimate of ", style.label(self._bound.text))),
            Facts(tuple(facts)),
            Grid((header,), (Section(tuple(rows)),)),
            *([Bullets(tuple(self.notes))] if self.notes else []),
        ]


def derive(estimation: Estimation, expression: str, alpha: float) -> Estimate:
    alpha = checked_alpha(alpha)
    bound = bind_expression(expression, estimation.namespace)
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
    margin = upper_quantile(alpha / 2, estimation.df) * std_error
    interval = (value - margin, value + margin)
    return Estimate(value, std_error, interval, alpha, _bound=bound, _estimation=estimation)
