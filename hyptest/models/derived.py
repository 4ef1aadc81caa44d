"""A function of the parameters, with its standard error and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyptest.errors import CovarianceError, HypothesisError
from hyptest.language import BoundExpression, bind_expression
from hyptest.models.arguments import checked_alpha, percent
from hyptest.models.estimation import Estimation
from hyptest.models.inversion import LikelihoodSet, invert_likelihood_ratio
from hyptest.numerics.student import upper_quantile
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
    def _likelihood_set(self) -> LikelihoodSet | None:
        if self._estimation.model is None or self._estimation.sandwich is not None:
            return None
        return invert_likelihood_ratio(self._estimation, self._bound, self.std_error, self.alpha)

    @property
    def lr_interval(self) -> tuple[float, float] | None:
        """The values that the LR test does not reject: invariant, and perhaps unbounded.

        None where the fit has no valid LR test.
        """
        return self._likelihood_set.hull if self._likelihood_set else None

    @property
    def notes(self) -> list[str]:
        found = self._likelihood_set
        if found is None:
            reason = self._estimation.description.wald_only or "the covariance is robust"
            return [f"There is no likelihood ratio interval, because {reason}."]
        if np.isfinite(found.hull).all():
            return []
        notes = [
            "The likelihood ratio interval is unbounded: the data do not rule out values of any size, as "
            "happens when a denominator may be zero. The delta-method interval hides this."
        ]
        if found.gap:
            notes.append(
                f"The likelihood ratio test rejects only the values from {found.gap[0]:.4g} to {found.gap[1]:.4g}."
            )
        return notes

    def _blocks(self, style: Style) -> Sequence[Block]:
        facts: list[tuple[Text, Text]] = [
            ("Estimate", Number(self.value)),
            ("Std. error", Number(self.std_error)),
        ]
        facts += [(alias, style.label(names[0])) for alias, names in self._bound.aliases.items()]
        rows = [Row(("Delta method", *map(Number, self.interval), "no"))]
        if self.lr_interval:
            rows.insert(0, Row(("Likelihood ratio", *map(Number, self.lr_interval), "yes")))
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
