"""Everything that tests and tables know about a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from hyptest.covariances.estimator import CovarianceEstimator, score_basis
from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.language.namespace import Namespace
from hyptest.models.description import Description
from hyptest.models.influence import Influence, InfluenceSource
from hyptest.models.model import Information, InstrumentedRegression, LinearRegression, Model
from hyptest.models.observations import Observations
from hyptest.models.prediction.predictor import Predictor
from hyptest.notes import caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, with_equalities_imposed, with_equalities_released
from hyptest.numerics.optimiser import Optimum, maximise
from hyptest.numerics.optimiser.ascent import Objective
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.maximum import nearest_point
from hyptest.numerics.optimiser.objective import Quadratic
from hyptest.numerics.projection import DeficientCovariance
from hyptest.numerics.rank import independent_rows

# In units of log-likelihood: two searches that end this close have found the same maximum.
SAME_MAXIMUM = 1e-6
# The share of a log-likelihood that summing over many rows can leave as rounding error.
RELATIVE_ROUNDING = 1e-12
# A likelihood ratio below this, plus the next share of the log-likelihood, is rounding error.
NO_LOSS, RELATIVE_NO_LOSS = 1e-11, 1e-14
# Of the estimates that an error suggests as start values.
SHOWN_DECIMALS = 8

INDEFINITE = caveat(
    "The covariance estimate is indefinite (not positive semi-definite): some combination of the estimates "
    "has a negative variance. It is used as it is, with no repair.",
    "Restrictions whose own covariance is positive definite can still be tested.",
)


@dataclass(frozen=True)
class Estimation:
    """Estimates and a covariance give Wald. A `model` adds LR, LM, Kuhn-Tucker and C(alpha)."""

    namespace: Namespace
    theta: Floats
    covariance: Covariance
    covariance_estimator: CovarianceEstimator
    description: Description
    nobs: int | None = None
    df_resid: float | None = None
    df: float | None = None
    """Degrees of freedom of the t and F laws, or None where the fit uses the normal law."""
    loglik: float | None = None
    model: Model | None = None
    unbiased_variance: bool = False
    """The covariance is the inverse information times n / df_resid."""
    maintained: Constraints | None = None
    """Equalities that are taken as true, and that theta satisfies."""
    unmaintained: "Estimation | None" = None
    refit: "Refit | None" = None
    predictor: Predictor | None = None
    observations: Observations | None = None
    influence: InfluenceSource | None = None
    """Stands in for a model's scores, where there is no model."""
    df_source: "tuple[Estimation, Floats] | None" = None
    """The fit whose effective degrees of freedom apply, and these parameters' slopes in that fit's."""

    def __post_init__(self) -> None:
        """Whatever made the covariance, it obeys the fit's constraints, and is noted if indefinite."""
        covariance, notes = self.covariance, self.description.notes
        is_as_reported = self.model is None and covariance.root.shape[1] == len(self.theta)
        if self.maintained and self.unmaintained is None and is_as_reported:
            object.__setattr__(
                self, "covariance", with_equalities_imposed(covariance, self.maintained.linear.rows)
            )
        can_be = self.covariance_estimator.can_be_indefinite
        if can_be and INDEFINITE not in notes and self.covariance.is_indefinite:
            object.__setattr__(self, "description", replace(self.description, notes=(*notes, INDEFINITE)))

    @property
    def names(self) -> list[str]:
        return self.namespace.names

    @property
    def is_robust(self) -> bool:
        return self.covariance_estimator.is_robust

    @property
    def data_model(self) -> Model | None:
        """The model with its data, for tests that use its residuals and not the fit's covariance."""
        return self.model

    @property
    def linear_regression(self) -> LinearRegression | None:
        """The fit's model, if it is one linear regression that is fitted by least squares."""
        return self.model.linear_regression if self.model else None

    @property
    def instrumented(self) -> InstrumentedRegression | None:
        """The fit's model, if it is fitted by 2SLS or 3SLS."""
        return self.model.instrumented if self.model else None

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
        root, signs = self.unconstrained_covariance.signed_root()
        return Quadratic(self.theta, root, signs=signs)

    @cached_property
    def unconstrained_covariance(self) -> Covariance:
        """Without a model: one that becomes the fit's own when the maintained equalities are imposed."""
        if self.unmaintained is not None:
            return self.unmaintained.unconstrained_covariance
        if not self.maintained:
            return self.covariance
        return with_equalities_released(self.covariance, self.maintained.linear.rows)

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
        optimum = self._maximise(self.with_maintained(constraints))
        if exceeds(optimum.objective_value, self.objective_value):
            better = dict(zip(self.names, np.round(optimum.point, SHOWN_DECIMALS).tolist(), strict=True))
            raise ConvergenceError(
                "the restricted fit is better than the unrestricted one, which is therefore only a "
                f"local maximum. If the model takes start values, fit it again from {better}"
            )
        return optimum

    def _maximise(self, constraints: Constraints) -> Optimum:
        criterion = self.criterion
        if not isinstance(criterion, Quadratic) or criterion.is_definite:
            return maximise(
                criterion, constraints, self.theta, self.model.more_starts if self.model else None
            )
        try:
            return nearest_point(criterion.centre, self.unconstrained_covariance, constraints)
        except DeficientCovariance as failure:
            raise DeficientCovariance(
                f"The hypothesis cannot be tested: {failure}. Leave out any restriction on a quantity that "
                "the fit holds fixed, or use another covariance."
            ) from None

    def likelihood_ratio(self, higher: float, lower: float) -> float:
        """Twice the loss of log-likelihood, exactly 0 where that is rounding."""
        loss = 2 * (higher - lower)
        return loss if loss > NO_LOSS + RELATIVE_NO_LOSS * abs(self.objective_value) else 0.0

    def inverse_information(self, point: Floats, kind: Information) -> Covariance:
        """Of the parameters that the maintained equalities leave free."""
        assert self.model is not None
        return self.along_maintained(self.model.inverse_information(point, kind), point)

    def along_maintained(self, covariance: Covariance, point: Floats) -> Covariance:
        return _along(self.maintained, covariance, point)

    def robust(self, bread: Covariance, point: Floats) -> Covariance:
        """The sandwich at `point` if the fit uses one, and otherwise the bread itself."""
        assert self.model is not None and self.df_resid is not None
        return self.covariance_estimator.around(bread, self.model, point, self.df_resid)

    @property
    def has_effective_df(self) -> bool:
        """Whether each hypothesis has its own degrees of freedom, in place of `df`."""
        return self.covariance_estimator.has_effective_df

    def degrees_of_freedom(self, rows: Floats) -> float | None:
        """For a joint test of these combinations of the parameters."""
        return self._effective_df([rows])[0] if self.has_effective_df else self.df

    def df_of_each(self, rows: Floats) -> list[float | None]:
        """For a test of each combination alone."""
        return [*self._effective_df(list(rows[:, None]))] if self.has_effective_df else [self.df] * len(rows)

    def _effective_df(self, combinations: list[Floats]) -> list[float]:
        if self.df_source:
            source, jacobian = self.df_source
            return Estimation._effective_df(source, [rows @ jacobian for rows in combinations])
        regressors = self.model.regressors(self.theta) if self.model else None
        assert regressors is not None
        root = self.inverse_information(self.theta, "expected").root
        finite = [np.where(np.isfinite(rows), rows, 0.0) for rows in combinations]
        return self.covariance_estimator.effective_df(regressors, root, finite)

    def row_influence(self) -> Influence | None:
        """None where the scores of the rows are unknown."""
        if self.model is None and self.unmaintained and self.maintained:
            free, rows = self.unmaintained.row_influence(), self.maintained.jacobian(self.theta)
            is_fixed = self.covariance.std_errors() == 0
            return free and free.projected(rows, self.unconstrained_covariance, is_fixed)
        if (model := self.data_model) is None:
            return self.influence.compute() if self.influence else None
        bread = self.along_maintained(model.inverse_information(self.theta, model.bread), self.theta)
        return Influence(model.scores(self.theta) @ score_basis(bread), bread.root)

    @property
    def resamples_influence(self) -> bool:
        """Whether it has the score bootstrap, although it has no model."""
        return self.model is None and self.influence is not None and self.influence.can_resample

    def maintaining(self, equalities: Constraints, point: Floats) -> "Estimation":
        """The fit that substituting the equalities into the model gives; `point` is its estimate."""
        maintained, base = self.with_maintained(equalities), self.unmaintained or self
        narrowed = replace(
            base,
            theta=point,
            description=self.description,
            loglik=None,
            maintained=maintained,
            unmaintained=base,
            refit=None,
        )
        if base.model is None:
            return replace(narrowed, covariance=_along(maintained, self.unconstrained_covariance, point))

        assert base.df_resid is not None
        count = len(independent_rows(maintained.jacobian(point)))
        model, df_resid, df = base.model.maintaining(point, count), base.df_resid + count, base.df
        if df is not None and not base.covariance_estimator.cluster_counts:
            df += count
        loglik = None
        if base.loglik is not None:
            loglik = base.loglik + base.model.objective(point) - base.objective_value
        covariance = estimate_covariance(
            model, point, base.covariance_estimator, df_resid, base.unbiased_variance, maintained
        )
        return replace(narrowed, covariance=covariance, df_resid=df_resid, df=df, loglik=loglik, model=model)

    def refitted(self, model: Model, start: Floats) -> "Estimation":
        """The same estimator on the data of another model of the same kind."""
        base = self.unmaintained or self
        fresh = _perturbed(base, model, start) if base.model is None else _estimated(base, model, start)
        if self.unmaintained is None or self.maintained is None:
            return fresh
        return fresh.maintaining(self.maintained, fresh.restrict(self.maintained).point)

    @property
    def informations(self) -> list[Information]:
        """Those that a test can use. A sandwich needs a true bread, which the outer product is not."""
        kinds = self.model.informations if self.model else ()
        return [kind for kind in kinds if not (self.is_robust and kind == "opg")]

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


class Rescalable(Protocol):
    """Data whose columns can be put in other units."""

    @property
    def names(self) -> list[str] | None:
        """The columns that the model reads, or None where only the user's own function knows."""

    def rescaled(self, names: Sequence[str], factor: float) -> object: ...


@dataclass(frozen=True)
class Refit:
    """The call that made a fit, and the columns that it read."""

    fit: Callable[[Any], Estimation]
    source: Rescalable

    def rescaled(self, names: Sequence[str], factor: float) -> Estimation:
        """The same model, with some columns multiplied by a factor."""
        return self.fit(self.source.rescaled(names, factor))


def _estimated(base: Estimation, model: Model, start: Floats) -> Estimation:
    assert base.df_resid is not None
    theta = model.estimate(start)
    covariance = estimate_covariance(
        model, theta, base.covariance_estimator, base.df_resid, base.unbiased_variance, base.maintained
    )
    return replace(base, theta=theta, covariance=covariance, model=model, loglik=None, refit=None)


def _perturbed(base: Estimation, draw: Model, start: Floats) -> Estimation:
    """The draw's parameters are the totals of the influence's scores, which are 0 at `start`."""
    influence, sandwich = base.row_influence(), base.covariance_estimator.sandwich
    assert influence is not None and sandwich is not None
    totals = draw.estimate(np.zeros(influence.loadings.shape[1]))
    covariance = Covariance(influence.loadings, sandwich.meat(draw.scores(totals), draw.nobs))
    return replace(base, theta=start + influence.loadings @ totals, covariance=covariance)


def estimate_covariance(
    model: Model,
    theta: Floats,
    estimator: CovarianceEstimator,
    df_resid: float,
    unbiased_variance: bool,
    maintained: Constraints | None = None,
) -> Covariance:
    bread = _along(maintained, model.inverse_information(theta, model.bread), theta)
    covariance = estimator.around(bread, model, theta, df_resid)
    return covariance.scaled(model.nobs / df_resid) if unbiased_variance and df_resid else covariance


def exceeds(objective_value: float, maximum: float) -> bool:
    """By more than the error of the searches that found them."""
    return objective_value > maximum + SAME_MAXIMUM + RELATIVE_ROUNDING * abs(maximum)


def _along(equalities: Constraints | None, covariance: Covariance, point: Floats) -> Covariance:
    if equalities is None:
        return covariance
    rows = equalities.jacobian(point)
    return covariance.given(rows[independent_rows(rows)])
