"""Everything that tests and tables know about a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.language.namespace import Namespace
from hyptest.models.model import Information, Model
from hyptest.models.notes import Notes, for_author
from hyptest.models.sandwich import Sandwich
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser import Optimum, maximise
from hyptest.numerics.optimiser.ascent import Objective
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.quadratic import Quadratic
from hyptest.numerics.rank import independent_rows
from hyptest.render import Number


@dataclass(frozen=True)
class Description:
    """How a fit is presented."""

    method: str
    response: str = ""
    errors: str = ""
    """The kind of standard errors."""
    statistics: tuple[tuple[str, Number], ...] = ()
    """Measures of fit besides N and the log-likelihood."""
    notes: Notes = ()
    fixed_effects: tuple[str, ...] = ()
    """Those that another library absorbed."""
    wald_only: str = ""
    """Why there is no model to estimate again, where there is none."""

    @property
    def author_notes(self) -> list[str]:
        effects = [f"Fixed effects: {', '.join(self.fixed_effects)}."] if self.fixed_effects else []
        return [*effects, *for_author(self.notes)]


@dataclass(frozen=True)
class Estimation:
    """Estimates and a covariance give Wald. A `model` adds LR, LM, Kuhn-Tucker and C(alpha)."""

    namespace: Namespace
    theta: Floats
    covariance: Covariance
    description: Description
    nobs: int | None = None
    df_resid: float | None = None
    df: float | None = None
    """Degrees of freedom of the t and F laws, or None where the fit uses the normal law."""
    loglik: float | None = None
    model: Model | None = None
    sandwich: Sandwich | None = None
    unbiased_variance: bool = False
    """The covariance is the inverse information times n / df_resid."""
    rank_limit: int | None = None
    """The most restrictions that the covariance can support, where clusters limit it."""
    maintained: Constraints | None = None
    """Equalities that are taken as true, and that theta satisfies."""
    unmaintained: "Estimation | None" = None
    rescale: Callable[[Sequence[str], float], "Estimation"] | None = None
    """Fits the same model with some columns multiplied by a factor."""

    @property
    def names(self) -> list[str]:
        return self.namespace.names

    @property
    def keeps_own_verdict(self) -> bool:
        """Whether a score test must not displace Wald as the headline for a linear hypothesis."""
        return False

    @cached_property
    def criterion(self) -> Objective:
        """What restricted estimates maximise: without a model, minus the Wald distance."""
        if self.model is not None:
            return self.model
        if self.unmaintained is not None:
            return self.unmaintained.criterion
        return Quadratic(self.theta, self.covariance.positive_root())

    @cached_property
    def metric(self) -> Floats:
        """The criterion's standard-error scale at the estimate. It can cost a pass over the rows."""
        return self.criterion.metric(self.theta)

    @cached_property
    def objective_value(self) -> float:
        return self.criterion.objective(self.theta)

    def with_maintained(self, constraints: Constraints) -> Constraints:
        """The maintained equalities, then these."""
        return constraints if self.maintained is None else self.maintained + constraints

    def restrict(self, constraints: Constraints) -> Optimum:
        """The best estimate that satisfies the constraints."""
        values = constraints.values(self.theta)
        if np.where(constraints.is_equality, values == 0, values >= 0).all():
            return Optimum(self.theta, self.objective_value)
        more_starts = self.model.more_starts if self.model else None
        optimum = maximise(self.criterion, self.with_maintained(constraints), self.theta, more_starts)
        if optimum.objective_value > self.objective_value + 1e-6 + 1e-12 * abs(self.objective_value):
            better = dict(zip(self.names, np.round(optimum.point, 8).tolist(), strict=True))
            raise ConvergenceError(
                "the restricted fit is better than the unrestricted one, which is therefore only a "
                f"local maximum. If the model takes start values, fit it again from {better}"
            )
        return optimum

    def likelihood_ratio(self, higher: float, lower: float) -> float:
        """Twice the loss of log-likelihood, exactly 0 where that is rounding."""
        loss = 2 * (higher - lower)
        return loss if loss > 1e-11 + 1e-14 * abs(self.objective_value) else 0.0

    def inverse_information(self, point: Floats, kind: Information) -> Covariance:
        """Of the parameters that the maintained equalities leave free."""
        assert self.model is not None
        return self.along_maintained(self.model.inverse_information(point, kind), point)

    def along_maintained(self, covariance: Covariance, point: Floats) -> Covariance:
        if self.maintained is None:
            return covariance
        rows = self.maintained.jacobian(point)
        return covariance.given(rows[independent_rows(rows)])

    def robust(self, bread: Covariance, point: Floats) -> Covariance:
        """The sandwich at `point` if the fit uses one, and otherwise the bread itself."""
        if self.sandwich is None:
            return bread
        assert self.model is not None and self.df_resid is not None
        return self.sandwich.around(bread, self.model, point, self.df_resid)

    def covariance_at(self, point: Floats) -> Covariance:
        """The fit's own covariance estimator, evaluated at another point."""
        if self.model is None:
            return self.along_maintained((self.unmaintained or self).covariance, point)
        covariance = self.robust(self.inverse_information(point, self.model.bread), point)
        if self.unbiased_variance and self.df_resid:
            return covariance.scaled(self.model.nobs / self.df_resid)
        return covariance

    def maintaining(self, equalities: Constraints, point: Floats) -> "Estimation":
        """The fit that substituting the equalities into the model gives; `point` is its estimate."""
        maintained = self.with_maintained(equalities)
        count = len(independent_rows(maintained.jacobian(point)))
        base = self.unmaintained or self
        df_resid, df = base.df_resid, base.df
        if base.model is not None and df_resid is not None:
            df_resid += count
            if df is not None and not (base.sandwich and base.sandwich.clusters):
                df += count
        loglik = None
        if base.model is not None and base.loglik is not None:
            loglik = base.loglik + base.model.objective(point) - base.objective_value
        narrowed = replace(
            base,
            theta=point,
            df_resid=df_resid,
            df=df,
            loglik=loglik,
            model=base.model.maintaining(point, count) if base.model else None,
            maintained=maintained,
            unmaintained=base,
            rescale=None,
        )
        return replace(narrowed, covariance=narrowed.covariance_at(point))

    def refitted(self, model: Model, start: Floats) -> "Estimation":
        """The same estimator on the data of another model of the same kind."""
        base = self.unmaintained or self
        theta = model.estimate(start)
        fresh = replace(base, theta=theta, model=model, loglik=None, rescale=None)
        fresh = replace(fresh, covariance=fresh.covariance_at(theta))
        if self.maintained is None:
            return fresh
        return fresh.maintaining(self.maintained, fresh.restrict(self.maintained).point)

    @property
    def informations(self) -> list[Information]:
        """Those that a test can use. A sandwich needs a true bread, which the outer product is not."""
        kinds = self.model.informations if self.model else ()
        return [kind for kind in kinds if not (self.sandwich and kind == "opg")]

    def check_information(self, kind: object) -> Information | None:
        """The user's `information=`, if this fit has it."""
        if kind is None:
            return None
        if self.model is None:
            raise ArgumentError("information= needs a likelihood, and this fit has none. Leave it out.")
        usable = self.informations
        for known in usable:
            if known == kind:
                return known
        raise ArgumentError(
            f"information={kind!r} is not available for this fit. Use {' or '.join(map(repr, usable))}."
        )
