"""The record of a fitted model, which is all that tests and tables know about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from hashlib import blake2b
from typing import Any, Protocol

import numpy as np

from hyptest.covariances.dependence import few_clusters_notes
from hyptest.covariances.estimator import CovarianceEstimator, score_basis
from hyptest.data import Panel
from hyptest.data.absorption import Absorber
from hyptest.data.collinearity import require_estimable_after_dropping
from hyptest.errors import ArgumentError, ConvergenceError, CovarianceError, HyptestError
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.description import Description
from hyptest.models.influence import Influence, InfluenceSource
from hyptest.models.linear_model import LinearModel
from hyptest.models.model import Information, InstrumentedRegression, LinearRegression, Model
from hyptest.models.observations import Observations
from hyptest.models.prediction.predictor import Predictor
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import (
    Covariance,
    with_equalities_imposed,
    with_equalities_released,
)
from hyptest.numerics.memory import results_kept_by
from hyptest.numerics.optimiser import Optimum, maximise
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.maximum import nearest_point
from hyptest.numerics.optimiser.objective import Objective, Quadratic
from hyptest.numerics.optimiser.substitution import substituted, tangents
from hyptest.numerics.projection import DeficientCovariance
from hyptest.numerics.rank import independent_rows

# Two searches whose log-likelihoods end this close have found the same maximum.
SAME_MAXIMUM = 1e-6
# The share of a log-likelihood that summing over many observations can leave as rounding error.
RELATIVE_ROUNDING = 1e-12
# A likelihood ratio is rounding error if it is below the first plus the second times the log-likelihood.
NO_LOSS, RELATIVE_NO_LOSS = 1e-11, 1e-14
# The decimals of the estimates that an error message suggests as start values.
SHOWN_DECIMALS = 8
# Estimates that are closer than this many standard errors differ only by the error of a search.
SAME_ESTIMATE = 1e-2

WORKING_REGRESSION = "working regression"
UP_TO_RELABELLING = "The model fits the same when some parameters swap places or signs"
INDEFINITE = caveat(
    "The covariance estimate is indefinite (not positive semi-definite): some combination of the estimates "
    "has a negative variance. It is used as it is, with no repair.",
    "Restrictions whose own covariance is positive definite can still be tested.",
)


@dataclass(frozen=True)
class Estimation:
    """A fit: its estimates, their covariance, and whatever else it can offer.

    The estimates and the covariance are enough for Wald tests. A `model` adds the LR, LM, Kuhn-Tucker and
    C(alpha) tests.
    """

    namespace: Namespace
    """The parameters' names, and the other ways in which a hypothesis may refer to them."""
    theta: Floats
    """The estimates."""
    covariance: Covariance
    covariance_estimator: CovarianceEstimator
    description: Description
    nobs: int | None = None
    df_resid: float | None = None
    df: float | None = None
    """The degrees of freedom of t and F tests, or None if the fit uses the normal distribution."""
    loglik: float | None = None
    model: Model | None = None
    unbiased_variance: bool = False
    """Whether the covariance is the inverse information times n / df_resid."""
    maintained: Constraints | None = None
    """The equalities that are taken as true, and that theta satisfies."""
    unmaintained: "Estimation | None" = None
    """The fit before the maintained equalities were imposed on it."""
    refit: "Refit | None" = None
    predictor: Predictor | None = None
    observations: Observations | None = None
    influence: InfluenceSource | None = None
    """The source of each observation's influence on the estimates, for a fit with no model's scores."""
    source: "FitSource | None" = None
    """What leads to another fit whose parameters determine these, and whose working regression they share."""
    derivation: "Derivation | None" = None
    """For a derived or stacked fit, how its parameters depend on other fits', also far from the estimates."""
    linearise: "Callable[[Floats], Estimation] | None" = None
    """For a working regression that depends on where it is taken, what takes it at other coefficients."""
    is_approximate: bool = False
    """Whether this working regression only approximates its model, whose t ratios may then be skewed."""
    regresses_on_scores: bool = False
    """Whether this is a working regression of ones on scores, whose residuals are not the model's errors."""

    def __post_init__(self) -> None:
        """Make the covariance obey the maintained equalities, and add a caveat if it is indefinite."""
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
        """Whether the covariance allows the likelihood to be wrong, as a sandwich does."""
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
    def error_variance(self) -> float | None:
        """The estimate of the error variance that the covariance uses, or None if there is no single one."""
        model = self.model
        errors = model.structural_errors(self.theta) if model and model.allows_any_errors else None
        if errors is None or errors.shape[1] > 1:
            return None
        is_debiased = self.df is not None and self.covariance_estimator.corrects_variance
        return float(np.sum(errors**2) / (self.df_resid if is_debiased and self.df_resid else len(errors)))

    @property
    def keeps_own_verdict(self) -> bool:
        """Whether Wald must stay the reported test of a linear hypothesis, even if there is a score test."""
        return False

    @cached_property
    def criterion(self) -> Objective:
        """The function that restricted estimates maximise: the model, or else minus half the Wald
        distance.
        """
        if self.model is not None:
            return self.model
        if self.unmaintained is not None:
            return self.unmaintained.criterion
        root, signs = self.unconstrained_covariance.signed_root()
        return Quadratic(self.theta, root, signs=signs)

    @cached_property
    def unconstrained_covariance(self) -> Covariance:
        """For a fit with no model, a covariance that becomes the fit's once the maintained equalities
        hold.
        """
        if self.unmaintained is not None:
            return self.unmaintained.unconstrained_covariance
        if not self.maintained:
            return self.covariance
        return with_equalities_released(self.covariance, self.maintained.linear.rows)

    @cached_property
    def metric(self) -> Floats:
        """The criterion's steps of one standard error at the estimates. It can cost a pass over the data."""
        return self.criterion.metric(self.theta)

    @cached_property
    def objective_value(self) -> float:
        """The criterion's value at the estimates."""
        return self.criterion.objective(self.theta)

    def with_maintained(self, constraints: Constraints) -> Constraints:
        """Return the maintained equalities followed by these constraints."""
        require_estimable_after_dropping(self.namespace, constraints, self.theta)
        return constraints if self.maintained is None else self.maintained + constraints

    def restrict(self, constraints: Constraints) -> Optimum:
        """Return the maximum of the criterion under these constraints and the maintained equalities."""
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
        """Maximise the criterion, or find the nearest feasible point if the covariance is indefinite."""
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
        """Return 2 (higher - lower) for two log-likelihoods, or exactly 0 if they differ only by rounding."""
        loss = 2 * (higher - lower)
        return loss if loss > NO_LOSS + RELATIVE_NO_LOSS * abs(self.objective_value) else 0.0

    def inverse_information(self, point: Floats, kind: Information) -> Covariance:
        """Return the inverse information at `point`, in the directions that the maintained equalities
        allow.
        """
        assert self.model is not None
        return self.along_maintained(self.model.inverse_information(point, kind), point)

    def along_maintained(self, covariance: Covariance, point: Floats) -> Covariance:
        """Return the covariance conditional on the maintained equalities, linearised at `point`."""
        return _along(self.maintained, covariance, point)

    def robust(self, bread: Covariance, point: Floats) -> Covariance:
        """Return the fit's sandwich around this bread at `point`, or the bread itself if the fit uses
        none.
        """
        assert self.model is not None and self.df_resid is not None
        return self.covariance_estimator.around(bread, self.model, point, self.df_resid)

    @property
    def has_effective_df(self) -> bool:
        """Whether each hypothesis has its own degrees of freedom, in place of `df`."""
        return self.covariance_estimator.has_effective_df

    def degrees_of_freedom(self, rows: Floats) -> float | None:
        """Return the denominator degrees of freedom for a joint test of the combinations `rows @ theta`."""
        return self._effective_df([rows])[0] if self.has_effective_df else self.df

    def df_of_each(self, rows: Floats) -> list[float | None]:
        """Return the degrees of freedom for a separate test of each combination in `rows @ theta`."""
        return [*self._effective_df(list(rows[:, None]))] if self.has_effective_df else [self.df] * len(rows)

    def _effective_df(self, combinations: list[Floats]) -> list[float]:
        """Return the effective degrees of freedom for each matrix of linear combinations, computed once."""
        known = results_kept_by(self, "effective_df")
        keys = [blake2b(np.asarray(rows, dtype=float).tobytes()).digest() for rows in combinations]
        if new := {key: rows for key, rows in zip(keys, combinations, strict=True) if key not in known}:
            known.update(zip(new, self._computed_df(list(new.values())), strict=True))
        return [known[key] for key in keys]

    def _computed_df(self, combinations: list[Floats]) -> list[float]:
        """Compute the effective degrees of freedom for each matrix of linear combinations."""
        origin = self.origin
        if origin is None or (model := origin.estimation.model) is None:
            raise CovarianceError(f"CR2 has no degrees of freedom, because {self.why_no_working_regression}.")
        fit = origin.estimation
        if (regressors := model.regressors(fit.theta)) is None:  # A system has only its equations'.
            assert fit.working_regression is not None
            working = origin.after(fit.working_regression)
            return Estimation._effective_df(working.estimation, list(map(working.rows, combinations)))
        root = fit.inverse_information(fit.theta, "expected").root
        restated = list(map(origin.rows, combinations))
        return fit.covariance_estimator.effective_df(
            regressors, root, restated, model.error_regressors(fit.theta)
        )

    @property
    def working_regression(self) -> "LinearMap | None":
        """The least squares regression that behaves like this fit near its estimates, if there is one.

        It has the fit's dependence, absorbed effects and covariance estimator, so that whatever is known
        about least squares in small samples applies to every fit. It is built when it is first read.
        """
        regression = self.linear_regression
        is_plain = self.source is None and regression is not None and regression.is_least_squares
        if is_plain or self.description.method == WORKING_REGRESSION:
            return LinearMap.identity(self)
        return None if isinstance(self._working_regression, str) else self._working_regression

    @property
    def why_no_working_regression(self) -> str:
        """The reason why there is no working regression, as a clause to follow "because", or else ""."""
        return "" if self.working_regression else str(self._working_regression)

    @cached_property
    def _working_regression(self) -> "LinearMap | str":
        try:
            if self.source is not None:
                if isinstance(link := self.link, str):
                    return link
                inner = link.estimation.working_regression
                return link.after(inner) if inner else link.estimation.why_no_working_regression
            return _gauss_newton_regression(self) or _score_regression(self)
        except HyptestError as failure:
            return f"its linear approximation could not be computed ({str(failure).rstrip('.')})"

    @property
    def origin(self) -> "LinearMap | None":
        """The map from the nearest fit that has a model, which is this fit itself if it has one."""
        if self.model is not None:
            return LinearMap.identity(self)
        if self.source is None or isinstance(link := self.link, str):
            return None
        inner = link.estimation.origin
        return inner and link.after(inner)

    @cached_property
    def link(self) -> "LinearMap | str":
        """The map from the source's parameters, with this fit's maintained equalities imposed on them."""
        assert self.source is not None
        if (base := self.unmaintained) is None or self.maintained is None:
            return self.source.compute()
        added = self.maintained.select(range(len(base.maintained or ()), len(self.maintained)))
        link = base.link
        return link if isinstance(link, str) else link.given(added)

    def linearised_at(self, coefficients: Floats) -> "Estimation":
        """Return this working regression with the regressors and residuals that these coefficients give."""
        if self.linearise is None:
            return self
        moved = replace(self.linearise(coefficients), linearise=self.linearise)
        return LinearMap.identity(moved).given(self.maintained).estimation if self.maintained else moved

    @property
    def can_examine_design(self) -> bool:
        """Whether the working regression can show how well the robust covariance is estimated."""
        working = self.working_regression if self.is_robust else None
        return working is not None and working.estimation.covariance_estimator.sandwich is not None

    @property
    def notes(self) -> Notes:
        """The notes to print, without the rule of thumb on few clusters if the design can be examined."""
        notes, by_count = self.description.all_notes, self.covariance_estimator.count_caveats
        by_count += few_clusters_notes(self.covariance_estimator.cluster_counts)
        if not (by_count and self.can_examine_design):
            return notes
        return tuple(note for note in notes if note not in by_count)

    def row_influence(self) -> Influence | None:
        """Return each observation's first-order effect on the estimates, or None if there are no scores."""
        if self.model is None and self.unmaintained and self.maintained:
            free, rows = self.unmaintained.row_influence(), self.maintained.jacobian(self.theta)
            is_fixed = self.covariance.std_errors() == 0
            return free and free.projected(rows, self.unconstrained_covariance, is_fixed)
        if (model := self.data_model) is None:
            return self.influence.compute() if self.influence else None
        bread = self.along_maintained(model.inverse_information(self.theta, model.bread), self.theta)
        return Influence(model.scores(self.theta) @ score_basis(bread), bread.root)

    def maintaining(self, equalities: Constraints, point: Floats) -> "Estimation":
        """Return the fit with these equalities substituted into the model, where `point` is its estimate."""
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
        """Return the fit of the same estimator, with the same maintained equalities, to a drawn sample."""
        base = self.unmaintained or self
        fresh = _estimated(base, model, start)
        if self.unmaintained is None or self.maintained is None:
            return fresh
        return fresh.maintaining(self.maintained, fresh.restrict(self.maintained).point)

    @property
    def informations(self) -> list[Information]:
        """The estimators of the information that tests can use. The outer product cannot be a bread."""
        kinds = self.model.informations if self.model else ()
        return [kind for kind in kinds if not (self.is_robust and kind == "opg")]

    def check_information(self, kind: object) -> Information | None:
        """Return the user's `information=`, or raise an error if this fit does not have that estimator."""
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


@dataclass(frozen=True, eq=False)
class LinearMap:
    """One fit's parameters as the function `offset + jacobian @ b` of the parameters b of `estimation`."""

    estimation: Estimation
    jacobian: Floats
    """A row of zeros marks a parameter that is fixed, or that `estimation` does not determine."""
    offset: Floats
    """NaN marks a parameter that `estimation` does not determine, such as an error variance."""

    @classmethod
    def identity(cls, estimation: Estimation) -> "LinearMap":
        """Return the map from a fit's parameters to themselves."""
        size = len(estimation.theta)
        return cls(estimation, np.eye(size), np.zeros(size))

    @classmethod
    def through(cls, estimation: Estimation, jacobian: Floats, values: Floats) -> "LinearMap":
        """Return the map with this Jacobian that takes the estimates of `estimation` to these values."""
        return cls(estimation, jacobian, values - jacobian @ estimation.theta)

    @property
    def is_identity(self) -> bool:
        """Whether both fits have the same parameters."""
        return not self.offset.any() and np.array_equal(self.jacobian, np.eye(len(self.offset)))

    def covers(self, constraints: Constraints) -> bool:
        """Return whether `estimation` determines every parameter that the constraints involve."""
        return not np.isnan(self.offset[list(constraints.parameters)]).any()

    def parameters(self, point: Floats) -> Floats:
        """Return the parameters to which the map takes a point."""
        return self.offset + self.jacobian @ point

    def rows(self, rows: Floats) -> Floats:
        """Return the linear combinations of b that move as these combinations of the parameters do."""
        return np.where(np.isfinite(rows), rows, 0.0) @ self.jacobian

    def constraints(self, constraints: Constraints) -> Constraints:
        """Return the constraints on b under which the parameters satisfy these constraints."""
        if not self.covers(constraints):
            raise CovarianceError("a restriction involves a parameter that is not a coefficient")
        if self.is_identity:
            return constraints
        return substituted(constraints, self.jacobian, np.nan_to_num(self.offset))

    def after(self, inner: "LinearMap") -> "LinearMap":
        """Return the map that applies `inner` and then this one."""
        unknown = np.isnan(inner.offset)
        offset = self.parameters(np.where(unknown, 0.0, inner.offset))
        offset[self.jacobian[:, unknown].any(axis=1)] = np.nan
        return LinearMap(inner.estimation, self.jacobian @ inner.jacobian, offset)

    def given(self, equalities: Constraints) -> "LinearMap":
        """Return the same map from `estimation`, once that is fitted again under these equalities."""
        own = self.constraints(equalities)
        return replace(self, estimation=self.estimation.maintaining(own, self.estimation.restrict(own).point))

    def compute(self) -> "LinearMap":
        """Return this map, so that one which is already computed serves as a `FitSource`."""
        return self


@dataclass(frozen=True, eq=False)
class Derivation:
    """The fits that another fit was made from, and the function of their parameters that it estimates."""

    sources: tuple[Estimation, ...]
    function: Callable[[Floats], Floats] | None = None
    """Takes the sources' parameters, one fit after another, and returns a row for each new parameter: its
    value, and then its gradient. It is None for a stack, whose parameters are the sources' own."""

    def __getstate__(self) -> dict[str, object]:
        """Save a stack without its fits, which may hold functions that cannot be saved."""
        return {"sources": self.sources if self.function else (), "function": self.function}


class FitSource(Protocol):
    """What links a derived, stacked or foreign fit to another one, on demand, since that can be slow."""

    def compute(self) -> LinearMap | str:
        """Return the map from the other fit's parameters, or why there is none, to follow "because"."""


def least_squares(
    regressors: Floats,
    residuals: Floats,
    coefficients: Floats,
    estimator: CovarianceEstimator,
    df_resid: float,
    *,
    row_scale: Floats | None = None,
    absorber: Absorber | None = None,
    known_variance: bool = False,
    panel: Panel | None = None,
) -> Estimation:
    """Return the regression of Z b + e on Z, for the regressors Z, coefficients b and residuals e.

    Z and e are already multiplied by any `row_scale`, and free of the effects that `absorber` removes.
    """
    response = regressors @ coefficients + residuals
    if row_scale is not None:
        regressors, response = regressors / row_scale[:, None], response / row_scale
    model = LinearModel(regressors, response, row_scale, known_variance, absorber)
    theta, is_unbiased = model.solution.coefficients, estimator.corrects_variance and not known_variance
    return Estimation(
        Namespace(tuple(Parameter(f"b{index}") for index in range(len(theta)))),
        theta,
        estimate_covariance(model, theta, estimator, df_resid, is_unbiased),
        estimator,
        Description(WORKING_REGRESSION, panel=panel),
        nobs=model.nobs,
        df_resid=df_resid,
        df=None if known_variance else estimator.degrees_of_freedom(df_resid),
        model=model,
        unbiased_variance=is_unbiased,
    )


def _gauss_newton_regression(fit: Estimation) -> LinearMap | None:
    """Return the regression on a model's own regressors, or None if it has no regressors or residuals.

    A parameter whose regressor is 0 throughout, such as an error variance, is left out.
    """
    model, theta, df_resid = fit.model, fit.theta, (fit.unmaintained or fit).df_resid
    if model is None or df_resid is None or model.standardised_residuals(theta) is None:
        return None
    if (regressors := model.regressors(theta)) is None:
        return None
    covered = np.flatnonzero(regressors.any(axis=0))
    build = partial(
        least_squares,
        estimator=fit.covariance_estimator,
        df_resid=df_resid,
        row_scale=model.row_scale,
        absorber=model.absorber,
        known_variance=not (fit.is_robust or model.is_least_squares),
        panel=fit.description.panel,
    )
    linearise = partial(_linearised, build, model, theta, covered)
    is_approximate = model.linear_regression is None
    regression = replace(linearise(theta[covered]), linearise=linearise, is_approximate=is_approximate)
    jacobian = np.eye(len(theta))[:, covered]
    working = LinearMap(regression, jacobian, np.where(jacobian.any(axis=1), 0.0, np.nan))
    if not fit.maintained:
        return working
    equalities = tangents(fit.maintained, theta)
    kept = [row for row in range(len(equalities)) if working.covers(equalities.select([row]))]
    return working.given(equalities.select(kept)) if kept else working


def _linearised(
    build: Callable[..., Estimation], model: Model, theta: Floats, covered: Integers, coefficients: Floats
) -> Estimation:
    """Return the regression on a model's regressors at theta, with its `covered` parameters replaced."""
    point = theta.copy()
    point[covered] = coefficients
    regressors, residuals = model.regressors(point), model.standardised_residuals(point)
    assert regressors is not None and residuals is not None
    if not (np.isfinite(regressors).all() and np.isfinite(residuals).all()):
        raise CovarianceError("the regressors or the residuals are not finite")
    return build(
        regressors if len(covered) == len(theta) else regressors[:, covered], residuals, coefficients
    )


def _score_regression(fit: Estimation) -> LinearMap | str:
    """Return the regression on a robust fit's own scores, or the reason why there is none."""
    estimator = fit.covariance_estimator
    influence = fit.row_influence() if estimator.sandwich else None
    if influence is None or len(influence.scores) != fit.nobs:
        return "the fit does not keep the regressors and residuals of its observations"
    df_resid = fit.df_resid or len(influence.scores)
    return regression_on_scores(influence.values, fit.theta, estimator, df_resid, fit.description.panel)


def regression_on_scores(
    influence: Floats,
    estimates: Floats,
    estimator: CovarianceEstimator,
    df_resid: float,
    panel: Panel | None = None,
) -> LinearMap:
    """Return the regression of a column of ones on the scores, for a model that has no regressors.

    `influence` has each observation's first-order effect on the estimates, as a row. The regression's
    observations have the same effect, and so it has the same sandwich.
    """
    basis = Influence.orthonormal(influence)
    nobs, size = basis.scores.shape
    regression = least_squares(basis.scores, np.ones(nobs), np.zeros(size), estimator, df_resid, panel=panel)
    regression = replace(regression, is_approximate=True, regresses_on_scores=True)
    return LinearMap.through(regression, basis.loadings, estimates)


class Rescalable(Protocol):
    """Data whose columns can be put in other units."""

    @property
    def names(self) -> list[str] | None:
        """The columns that the model reads, or None if only the user's own function knows them."""

    def rescaled(self, names: Sequence[str], factor: float) -> object:
        """Return the data with these columns multiplied by a factor."""


@dataclass(frozen=True)
class Refit:
    """The call that made a fit and the data that it read, so that it can be repeated in other units."""

    fit: Callable[[Any], Estimation]
    source: Rescalable

    def rescaled(self, names: Sequence[str], factor: float) -> Estimation:
        """Fit the same model with some columns multiplied by a factor."""
        return self.fit(self.source.rescaled(names, factor))


def _estimated(base: Estimation, model: Model, start: Floats) -> Estimation:
    """Return `base` with the estimates and the covariance of another sample's model."""
    assert base.df_resid is not None
    theta = model.estimate(start)
    covariance = estimate_covariance(
        model, theta, base.covariance_estimator, base.df_resid, base.unbiased_variance, base.maintained
    )
    return replace(
        base, theta=theta, covariance=covariance, model=model, loglik=None, refit=None, source=None
    )


def estimate_covariance(
    model: Model,
    theta: Floats,
    estimator: CovarianceEstimator,
    df_resid: float,
    unbiased_variance: bool,
    maintained: Constraints | None = None,
) -> Covariance:
    """Return the covariance of a model's estimates at theta, by this estimator and given `maintained`."""
    bread = _along(maintained, model.inverse_information(theta, model.bread), theta)
    covariance = estimator.around(bread, model, theta, df_resid)
    return covariance.scaled(model.nobs / df_resid) if unbiased_variance and df_resid else covariance


def exceeds(objective_value: float, maximum: float) -> bool:
    """Return whether a log-likelihood is above a maximum by more than the error of the searches."""
    return objective_value > maximum + SAME_MAXIMUM + RELATIVE_ROUNDING * abs(maximum)


def _along(equalities: Constraints | None, covariance: Covariance, point: Floats) -> Covariance:
    """Return the covariance conditional on any equalities, linearised at `point`."""
    if equalities is None:
        return covariance
    rows = equalities.jacobian(point)
    return covariance.given(rows[independent_rows(rows)])


def may_have_several_maxima(model: Model) -> bool:
    """Return whether the model is neither linear nor known to have a single maximum."""
    return not (model.unimodal or model.is_linear)


def relabelled_estimates(estimation: Estimation) -> list[Floats]:
    """Return points that fit as well as the estimates, with a few values exchanged or changed in sign.

    The search is not exhaustive, so there may be others.
    """
    model, theta = estimation.model, estimation.theta
    if model is None or not may_have_several_maxima(model):
        return []
    with np.errstate(all="ignore"):
        return [point for point in model.relabellings(theta) if _is_maintained(estimation, point)]


def _is_maintained(estimation: Estimation, point: Floats) -> bool:
    """Return whether a point satisfies the fit's maintained equalities, up to the error of a search."""
    if (maintained := estimation.maintained) is None:
        return True
    std_errors = np.linalg.norm(maintained.jacobian(estimation.theta) @ estimation.metric, axis=1)
    return bool((np.abs(maintained.values(point)) <= SAME_ESTIMATE * std_errors).all())
