"""Two-stage least squares, and the criterion that it shares with three-stage least squares."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.data import Design, split_effects, split_instruments
from hyptest.data.absorption import Absorber, within_designs
from hyptest.data.checks import checked_least_squares, require_enough_observations, response_of, root_weights
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.equations import Equations, whitener_of
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.first_stage import EXPLAINED_EXACTLY, check_identified, weakness_notes
from hyptest.models.instrumentation import Instrumentation
from hyptest.models.linear_model import LinearModel
from hyptest.models.model import Information, InstrumentedRegression
from hyptest.models.prediction.formulas import design_predictor
from hyptest.notes import Notes
from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.least_squares import solve_least_squares, triangular_factor

# A first-stage residual below this share of its regressor is rounding error, as for an exogenous one.
NO_RESIDUAL = 1e-9


def fit_iv(call: EstimatorCall, data: object, formula: str, weights: object) -> Estimation:
    """Fit a linear regression with endogenous regressors by 2SLS, for the public function `iv`."""
    terms, effects = split_effects(formula)
    formulas = split_instruments(terms)
    sample = call.sample(data, formulas, numeric={"weights": weights}, absorb=effects)
    design, instruments = sample.designs
    row_scale = root_weights(sample, weights)
    widest = max(len(design.names), len(instruments.names))
    absorber = Absorber.of(sample, widest)
    absorbed = absorber.count if absorber else 0
    require_enough_observations(sample, widest, absorbed)
    if absorber:
        design, instruments = within_designs(absorber, design, instruments)
    if row_scale is not None:
        design, instruments = _scaled(design, row_scale), _scaled(instruments, row_scale)
    checked_least_squares(design)
    check_identified(design, instruments, "The equation")
    estimator = call.choice.estimator(sample, absorber)
    coefficients = len(design.names) + absorbed
    corrects_df = estimator.corrects_variance or estimator.is_robust
    divisor = sample.nobs - (coefficients if corrects_df else 0)
    equation = Equations.of([design.matrix], [response_of(design)])
    model = InstrumentedModel(equation, instruments.matrix, divisor, row_scale, absorber)
    notes = weakness_notes(model, estimator, design.names)
    description = Description(
        "two-stage least squares" if weights is None else "weighted two-stage least squares",
        design.response_name,
        notes=notes,
        has_weak_instruments=bool(notes),
        fixed_effects=absorber.names if absorber else (),
    )
    return assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        description,
        refit=call,
        loglik=None,
        estimator=estimator,
        coefficients=coefficients,
        uses_t=True,
        predictor=design_predictor(sample, root_weights=row_scale, absorber=absorber),
    )


def with_instruments(
    estimation: Estimation,
    equations: Sequence[tuple[InstrumentedRegression, Sequence[int]]],
    estimator: CovarianceEstimator,
) -> Estimation:
    """Return another library's fit with its instruments, and with a caveat if they are weak.

    Each equation comes with the positions of its coefficients among the parameters. If the `estimator` is
    robust but not a sandwich that hyptest can compute, the fit gets only the caveat.
    """
    names, theta, description = estimation.names, estimation.theta, estimation.description
    records = [Instrumentation.of(model, estimator, names, theta, own) for model, own in equations]
    notes: Notes = ()
    for each, (_, own) in zip(records, equations, strict=True):
        equation = estimation.namespace.parameters[own[0]].equation
        notes += weakness_notes(each.model, estimator, each.names, [equation] if equation else ())
    description = replace(description, notes=(*description.notes, *notes), has_weak_instruments=bool(notes))
    if estimator.sandwich or not estimator.is_robust:
        description = replace(description, instrumentation=tuple(records))
    return replace(estimation, description=description)


def instrumentation_of(estimation: Estimation) -> tuple[Instrumentation, ...]:
    """Return the instrumented equations behind a fit, with the equalities that it takes as true."""
    records = estimation.description.instrumentation
    if model := estimation.instrumented:
        estimator = estimation.covariance_estimator
        records = records or (Instrumentation.of(model, estimator, estimation.names, estimation.theta),)
    maintained = estimation.maintained
    return tuple(each.maintaining(maintained) for each in records) if maintained else records


def single_equations_of(estimation: Estimation) -> Iterator[Instrumentation]:
    """Yield each instrumented equation behind a fit. Those of an unrestricted system come one by one."""
    for record in instrumentation_of(estimation):
        model, joint = record.model, record.model.equations
        if model.is_single_equation:
            yield record
        elif not len(record.maintained.rows):
            for index in np.unique(joint.owner[model.is_endogenous]):
                own = joint.owner == index
                alone = Equations.of([joint.regressors[:, own]], [joint.responses[:, index]])
                yield record.within(InstrumentedModel(alone, model.instruments, model.nobs - own.sum()), own)


def with_instruments_of(
    source: Estimation, description: Description, values: Floats, jacobian: Floats, is_linear: Mask | bool
) -> Description:
    """Return the description of functions of the source's parameters, with the source's instruments.

    The functions have these values and this Jacobian at the estimates. Those that `is_linear` marks keep the
    Anderson-Rubin test.
    """
    constants = values - jacobian @ source.theta
    records = tuple(each.derived(jacobian, constants, is_linear) for each in instrumentation_of(source))
    is_weak = source.description.has_weak_instruments
    return replace(description, instrumentation=records, has_weak_instruments=is_weak)


@dataclass(eq=False)
class InstrumentedModel(InstrumentedRegression):
    """Minus half the criterion of 2SLS or 3SLS, which takes a likelihood's place (Wolak 1989, section 7).

    The criterion is e' (inverse of Sigma, Kronecker times P) e, where P projects on the instruments. Sigma is
    the cross-products of the 2SLS residuals over `divisor`, and then stays fixed.
    """

    equations: Equations
    instruments: Floats
    divisor: float
    row_scale: Floats | None = None
    """The square roots of any weights, by which the equations and instruments are already multiplied."""
    absorber: Absorber | None = None

    informations = ("expected",)
    unimodal = True
    is_linear = True

    def __post_init__(self) -> None:
        """Project the equations on the instruments, and estimate Sigma from the 2SLS residuals."""
        self.nobs, count = self.instruments.shape
        factor = triangular_factor([self.instruments, self.equations.regressors, self.equations.responses])
        self._instrument_factor = factor[:count, :count]
        self._compressed = self.equations.from_factor(factor[:, count:])
        self._projected = self.equations.from_factor(factor[:count, count:])
        self.estimate_error_covariance(self._compressed.residuals(self.first_step()))

    def estimate_error_covariance(self, residuals: Floats) -> None:
        """Set Sigma from these residuals, and solve for the coefficients that minimise the criterion."""
        self._whitener = whitener_of(residuals, self.divisor)
        matrix, response = self._projected.stacked(self._whitener)
        self.solution = solve_least_squares(matrix, response)

    def maintaining(self, theta: Floats, restrictions: int) -> Self:
        """Return the model with the variance estimated again at theta, which obeys `restrictions` equalities.

        The result is as if they had been substituted into the equation. A system is returned unchanged.
        """
        if not self.is_single_equation:
            return self
        narrowed = copy(self)
        narrowed.divisor += restrictions if self.divisor < self.nobs else 0
        narrowed.estimate_error_covariance(self._compressed.residuals(theta))
        return narrowed

    @property
    def allows_any_errors(self) -> bool:
        return True

    @cached_property
    def is_endogenous(self) -> Mask:
        """Whether each regressor lies outside the span of the instruments."""
        count = self.instruments.shape[1]
        lengths = np.hypot.reduce(self._compressed.regressors, initial=0.0)
        outside: Floats = np.hypot.reduce(self._compressed.regressors[count:], initial=0.0)
        return np.asarray(outside > EXPLAINED_EXACTLY * lengths)

    def first_step(self) -> Floats:
        """Return the 2SLS estimates, equation by equation."""
        return two_stage_least_squares(self._projected)

    @cached_property
    def _predicted(self) -> Equations:
        """The equations with each regressor replaced by its first-stage prediction."""
        first_stage = linalg.solve_triangular(self._instrument_factor, self._projected.regressors)
        return replace(self.equations, regressors=self.instruments @ first_stage)

    def control_function(self) -> tuple[LinearModel, Floats]:
        """Return the regression with first-stage residuals added, and the matrix for Hausman's contrast."""
        regressors = self.equations.regressors
        residuals = (regressors - self._predicted.regressors) / np.linalg.norm(regressors, axis=0)
        basis, sizes, _ = np.linalg.svd(residuals, full_matrices=False)
        controls, count = basis[:, sizes > NO_RESIDUAL], regressors.shape[1]
        augmented = LinearModel(np.hstack([regressors, controls]), self.equations.responses[:, 0])
        factor = augmented.solution.factor
        return augmented, linalg.solve_triangular(factor[:count, :count], factor[:count, count:])

    def objective(self, theta: Floats) -> float:
        """Return minus half the amount by which the criterion at theta exceeds its minimum."""
        return float(-np.sum((self.solution.factor @ (theta - self.solution.coefficients)) ** 2) / 2)

    def score(self, theta: Floats) -> Floats:
        """Return the gradient of `objective`."""
        return self.solution.factor.T @ (self.solution.factor @ (self.solution.coefficients - theta))

    def scores(self, theta: Floats) -> Floats:
        """Return each observation's first-stage predictions times its weighted structural residuals."""
        return self._predicted.scores(self.equations.residuals(theta), self._whitener)

    def hessian_along(self, theta: Floats, directions: Floats) -> Floats:
        """Return D'HD for the constant Hessian H of `objective` and the directions D."""
        factor = self.solution.factor @ directions
        return -factor.T @ factor

    def regressors(self, theta: Floats) -> Floats | None:
        """Return a single equation's second-stage regressors, so that each leverage lies between 0 and 1."""
        return self._predicted.regressors * self._whitener[0, 0] if self.is_single_equation else None

    def standardised_residuals(self, theta: Floats) -> Floats | None:
        """Return a single equation's structural residuals y - X theta, over their standard deviation."""
        return (
            self.equations.residuals(theta)[:, 0] * self._whitener[0, 0] if self.is_single_equation else None
        )

    def whitened(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the first-stage predictions and structural residuals, stacked and made uncorrelated."""
        return replace(self._predicted, responses=self.equations.residuals(theta)).stacked(self._whitener)

    def working_factor(self, theta: Floats) -> Floats:
        """Return the triangular factor of minus the Hessian, which serves as the information."""
        return self.solution.factor

    def metric(self, theta: Floats) -> Floats:
        """Return a root of the classical covariance of the estimates."""
        return self.solution.inverse_factor

    def inverse_information(self, theta: Floats, kind: Information) -> Covariance:
        """Return the classical covariance of the estimates, which is the same at every theta."""
        return Covariance(self.solution.inverse_factor)

    def estimate(self, start: Floats) -> Floats:
        """Return the 2SLS or 3SLS estimates, whatever the start."""
        return self.solution.coefficients

    def errors(self, theta: Floats) -> Floats:
        """Return the structural and then the first-stage errors, so that resampling keeps endogeneity."""
        return np.hstack(
            [self.equations.residuals(theta), self.equations.regressors - self._predicted.regressors]
        )

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the regressors and responses that theta and both stages' errors generate."""
        if self.absorber:  # Each sample has its own estimates of the effects, in both stages.
            errors = self.absorber.demean_scaled(errors)
        structural, first_stage = np.hsplit(errors, [self.equations.responses.shape[1]])
        drawn = replace(self.equations, regressors=self._predicted.regressors + first_stage)
        return replace(self, equations=replace(drawn, responses=drawn.means(theta) + structural))


def _scaled(design: Design, row_scale: Floats) -> Design:
    """Return the design with each observation multiplied by the square root of its weight."""
    response = None if design.response is None else design.response * row_scale
    return replace(design, matrix=design.matrix * row_scale[:, None], response=response)


def two_stage_least_squares(projected: Equations) -> Floats:
    """Return the 2SLS estimates, equation by equation, from data that are projected on the instruments."""
    return np.concatenate(
        [
            solve_least_squares(projected.regressors[:, projected.owner == index], response).coefficients
            for index, response in enumerate(projected.responses.T)
        ]
    )
