"""Regression with the transformation of Box and Cox (1964) on the response, the regressors or both."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hyptest._phrases import listed
from hyptest.data import Design, Sample
from hyptest.data.checks import (
    explaining_failure,
    naming_collinear,
    perfect_fit,
    require_enough_observations,
    response_of,
)
from hyptest.errors import ArgumentError, ConvergenceError, DataError
from hyptest.language import boxcox
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.gaussian import GaussianRegression
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.models.prediction.predictor import Differentiate, Inputs, Mean
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, SingularInformation
from hyptest.numerics.least_squares import solve_least_squares, triangular_factor
from hyptest.numerics.optimiser.ascent import SearchResult

# The grid is finest among the exponents that are usual in practice.
LAMBDA_GRID = np.array([-5, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 5])
# A transformed column that varies by less than this share of its size has too few digits left.
LEAST_VARIATION = 3e-10


def fit_boxcox(call: EstimatorCall, data: object, formula: str, transform: str | Iterable[str]) -> Estimation:
    """Fit a Box-Cox regression by maximum likelihood, for the public function `boxcox`."""
    sample = call.sample(data, [formula])
    (design,) = sample.designs
    namespace = namespace_of(design, "lam", "sigma2")
    require_enough_observations(sample, len(design.names) + 1)
    response = response_of(design)
    transform = _as_choice(transform)
    on_response, on_columns = _targets(design, transform)
    transformed = {design.response_name: response} if on_response else {}
    transformed |= {design.names[column]: design.matrix[:, column] for column in on_columns}
    _require_positive(transformed, sample)
    with naming_collinear(design.names):
        if solve_least_squares(design.matrix, response).is_perfect:
            raise perfect_fit(design.response_name)
    model = BoxCoxRegression(design.matrix, response, on_columns, on_response)
    with np.errstate(all="ignore"):
        theta = _search(model, design, list(transformed))
    model.intercepts = model.constant_terms(theta)
    notes = [Note(f"The Box-Cox transformation with exponent lam applies to {listed(list(transformed))}.")]
    if not (design.has_intercept or model.intercepts):
        notes.append(
            caveat("With no intercept, lam and every test depend on the units of what is transformed.")
        )
    estimator = call.choice.estimator(sample)
    return assemble(
        model,
        theta,
        namespace,
        sample,
        Description("Box-Cox regression", design.response_name, notes=tuple(notes)),
        refit=call.with_arguments(transform=transform),
        loglik=model.objective(theta),
        estimator=estimator,
        uses_t=estimator.needs_t,
        coefficients=len(theta) - 1,
        predictor=design_predictor(sample, BoxCoxMean(on_columns, on_response), extra_parameters=1),
    )


@dataclass(eq=False)
class BoxCoxRegression(GaussianRegression):
    """The likelihood with x^(lam) = (x^lam - 1) / lam for some columns. theta is beta, lam and sigma2."""

    matrix: Floats
    response: Floats
    on_columns: list[int]
    """The positions of the regressors that are transformed."""
    on_response: bool

    def __post_init__(self) -> None:
        self.nobs, size = self.matrix.shape
        self.shape = (size,)
        self.nonlinear = frozenset(self.shape)
        self.error_parameters = frozenset({size + 1})
        if self.on_response:
            # No expected information exists: it involves log(y), and the model gives y <= 0 some probability.
            self.informations = ("opg", "hessian")
        self._log_response = np.log(self.response) if self.on_response else np.zeros(self.nobs)
        response = [self.response] if self.on_response else []
        self._positive = np.column_stack([*response, self.matrix[:, self.on_columns]])
        self.typical: Floats = np.exp(np.log(self._positive).mean(axis=0))
        """The geometric mean of each transformed column, the response's first."""
        plain = ~np.isin(np.arange(size), self.on_columns)
        self._dummies = plain & np.isin(self.matrix, (0.0, 1.0)).all(axis=0)
        self._others = plain & ~self._dummies

    @property
    def allows_any_errors(self) -> bool:
        """False if the response is transformed, because then it is normality that identifies lam."""
        return not self.on_response

    def in_typical_units(self) -> Self:
        """Return the model with each transformed column divided by its geometric mean."""
        matrix = self.matrix.copy()
        matrix[:, self.on_columns] /= self.typical[int(self.on_response) :]
        return replace(
            self, matrix=matrix, response=self.response / (self.typical[0] if self.on_response else 1.0)
        )

    def _weights(self, values: Floats) -> Floats:
        """Return the coefficient of each transformed column in the residual: 1 for the response, or -beta."""
        return np.append([1.0] if self.on_response else [], -values[self.on_columns])

    def residuals_at(self, values: Floats) -> Floats:
        """Return the residuals, or NaN if the transformation leaves a column too few digits.

        With g the geometric mean, x^(lam) is g^(lam) + g^lam (x/g)^(lam). For large x and negative lam the
        first part dwarfs the second, so it is set against the intercept first.
        """
        coefficients, lam, weights = values[:-1], values[-1], self._weights(values)
        levels = boxcox(self.typical, lam)
        variations = self.typical**lam * boxcox(self._positive / self.typical, lam)
        if (np.ptp(variations, axis=0) < LEAST_VARIATION * np.abs(levels)).any():
            return np.full(self.nobs, np.nan)
        constant = levels @ weights - self.matrix @ (coefficients * self._dummies)
        varying = variations @ weights - self.matrix @ (coefficients * self._others)
        residuals: Floats = constant + varying + (0.0 if self.on_response else self.response)
        return residuals

    def _regressors(self, lam: float) -> Floats:
        """Return the regressors, with the chosen ones transformed."""
        matrix = self.matrix.copy(order="F")
        if self.on_columns:
            matrix[:, self.on_columns] = boxcox(matrix[:, self.on_columns], lam)
        return matrix

    def slopes_at(self, values: Floats) -> Floats:
        """Return minus the residuals' Jacobian in beta and lam."""
        of_lam = -boxcox(self._positive, values[-1], 1) @ self._weights(values)
        return np.column_stack([self._regressors(values[-1]), of_lam])

    def curvature_at(self, values: Floats, weights: Floats) -> Floats:
        """Return minus the sum of the residuals' Hessians in beta and lam, with these weights."""
        curvature, lam = np.zeros((len(values), len(values))), values[-1]
        cross = weights @ boxcox(self.matrix[:, self.on_columns], lam, 1)
        curvature[self.on_columns, -1] = curvature[-1, self.on_columns] = cross
        curvature[-1, -1] = -weights @ boxcox(self._positive, lam, 2) @ self._weights(values)
        return curvature

    def log_jacobian(self, theta: Floats) -> float:
        """Return (lam - 1) times the sum of log(y) if the response is transformed, and otherwise 0."""
        return float((theta[-2] - 1) * self._log_response.sum())

    def scores(self, theta: Floats) -> Floats:
        scores = super().scores(theta)
        scores[:, -2] += self._log_response
        return scores

    def working_factor(self, theta: Floats) -> Floats:
        """Return the factor of the expected information, or of an approximation if y is transformed.

        The approximation is from the regression of y^(lam) / g^lam, whose likelihood has no Jacobian term.
        """
        if not self.on_response:
            return super().working_factor(theta)
        log_typical, slopes = np.log(self.typical[0]), self.slopes(theta).copy()
        slopes[:, -1] += log_typical * self.residuals(theta)
        factor = self.factor_of(slopes, theta)
        factor[-1, -2] = -np.sqrt(2 * self.nobs) * log_typical
        return triangular_factor([factor])

    def metric(self, theta: Floats) -> Floats:
        """Return a root of the inverse working information, damped only if that information is singular.

        In large units, a direction that looks flat may not be.
        """
        try:
            return Covariance.inverse_gram(self.working_factor(theta)).root
        except SingularInformation:
            return super().metric(theta)

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        """Yield the values of lam from which searches may start."""
        return iter(LAMBDA_GRID[:, None])

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the responses that theta and these errors generate."""
        lam = theta[-2]
        response = self._regressors(lam) @ theta[:-2] + errors[:, 0]
        if self.on_response:
            if (lam * response <= -1).any():
                raise DataError("a simulated value lies outside the range of the Box-Cox transformation")
            response = np.exp(np.log1p(lam * response) / lam if lam else response)
        return replace(self, response=response)


@dataclass(frozen=True)
class BoxCoxMean(Mean):
    """The response at an error of zero, which is its median if it is transformed. theta ends with lam."""

    on_columns: list[int]
    on_response: bool

    @property
    def is_median(self) -> bool:
        return self.on_response

    def values(self, theta: Floats, inputs: Inputs) -> Floats:
        """Return each observation's prediction, in the response's own units."""
        lam, index = theta[-1], self._regressors(theta[-1], inputs) @ theta[:-1]
        if not self.on_response:
            return index
        return np.exp(np.log1p(lam * index) / lam if lam else index)

    def linearised(self, theta: Floats, inputs: Inputs) -> Floats:
        """Return a row for each observation: its prediction, and then the gradient of that in theta."""
        lam, values = theta[-1], self.values(theta, inputs)
        of_lam = sum((theta[i] * boxcox(inputs[i], lam, 1) for i in self.on_columns), np.zeros(len(values)))
        gradient = np.column_stack([self._regressors(lam, inputs), of_lam])
        if self.on_response:
            gradient[:, -1] -= boxcox(values, lam, 1)
            gradient *= (values ** (1 - lam))[:, None]
        return np.column_stack([values, gradient])

    def slopes(self, theta: Floats, inputs: Inputs, differentiate: Differentiate) -> Floats:
        """Return the derivatives of `linearised` in the variable that `differentiate` moves."""
        lam, moves = theta[-1], np.column_stack(differentiate(lambda moved: moved))
        of_lam = np.zeros(len(moves))
        for i in self.on_columns:
            moves[:, i] *= inputs[i] ** (lam - 1)
            of_lam += theta[i] * moves[:, i] * np.log(inputs[i])
        move = moves @ theta[:-1]
        slopes = np.column_stack([move, moves, of_lam])
        if self.on_response:
            linearised = self.linearised(theta, inputs)
            values = linearised[:, 0]
            slopes[:, 1:] += ((1 - lam) * move / values)[:, None] * linearised[:, 1:]
            slopes[:, -1] -= move * np.log(values)
            slopes *= (values ** (1 - lam))[:, None]
        return slopes

    def _regressors(self, lam: float, inputs: Inputs) -> Floats:
        """Return the inputs as a matrix, with the chosen ones transformed."""
        return np.column_stack([boxcox(x, lam) if i in self.on_columns else x for i, x in enumerate(inputs)])


def _search(model: BoxCoxRegression, design: Design, transformed: list[str]) -> Floats:
    """Return the estimates. If the first search fails, start again from the maximum in rescaled units."""
    start = np.append(np.zeros(len(design.names)), [1.0, 1.0])
    best = model.search_from(start)
    if not _is_regular(model, best):
        unitless = model.in_typical_units()
        ideal = unitless.search_from(start)
        if unitless.is_perfect(ideal.point):
            raise perfect_fit(design.response_name)
        if _is_regular(unitless, ideal) and unitless.constant_terms(ideal.point):
            best = model.search_from(ideal.point)
            if not _is_regular(model, best):
                raise _units_error(model, transformed, ideal.point[-2])
    with explaining_failure(
        "Box-Cox regression", f"Check that {listed(transformed)} can vary enough to identify lam."
    ):
        return model.confirmed_maximum(best.point)


def _is_regular(model: BoxCoxRegression, result: SearchResult) -> bool:
    """Return whether a search converged to a point where every parameter is identified."""
    return result.converged and model.is_identified_at(result.point)


def _units_error(model: BoxCoxRegression, transformed: list[str], lam: float) -> ConvergenceError:
    """Return the error for data whose units hide the maximum, which says what to divide each column by."""
    sizes = 10.0 ** np.round(np.log10(model.typical))
    divisions = [f"{name} by {size:g}" for name, size in zip(transformed, sizes, strict=True) if size != 1]
    return ConvergenceError(
        f"The estimate of lam is {lam:.4g}, and at that power the transformed data are so nearly constant "
        f"that rounding hides their variation. Divide {listed(divisions or ['each column by its median'])}: "
        "that changes neither lam nor the tests that do not depend on units."
    )


def _as_choice(transform: object) -> str | list[str]:
    """Return the user's `transform` as "y", "x", "both" or a list of names."""
    if isinstance(transform, str):
        return transform if transform in ("y", "x", "both") else [transform]
    if not isinstance(transform, Iterable) or not (names := list(map(str, transform))):
        raise ArgumentError(f'transform must be "y", "x", "both" or a list of columns, not {transform!r}.')
    return names


def _targets(design: Design, transform: str | list[str]) -> tuple[bool, list[int]]:
    """Return whether the response is transformed, and the positions of the regressors that are."""
    if isinstance(transform, list):
        chosen, response = _positions(design, transform), len(design.names)
        return response in chosen, sorted(chosen - {response})
    if transform == "y":
        return True, []
    matrix = design.matrix
    is_dummy = ((matrix == matrix.min(axis=0)) | (matrix == matrix.max(axis=0))).all(axis=0)
    columns = [i for i, parameter in enumerate(design.parameters) if not (is_dummy[i] or parameter.term)]
    if not columns:
        raise ArgumentError('No regressor can be transformed, since all are dummies. Use transform="y".')
    return transform == "both", columns


def _positions(design: Design, names: list[str]) -> set[int]:
    """Return the positions of these names among the regressors and then the response, ignoring spaces."""
    known = [*design.names, design.response_name]
    positions = {"".join(name.split()): index for index, name in enumerate(known) if name != "Intercept"}
    for name in names:
        if "".join(name.split()) not in positions:
            choices = listed([known[index] for index in positions.values()])
            raise ArgumentError(
                f'transform names {name!r}, which is not a term of the formula. Use "y", "x", "both" or '
                f"a list from {choices}."
            )
    return {positions["".join(name.split())] for name in names}


def _require_positive(columns: dict[str, Floats], sample: Sample) -> None:
    """Raise an error if a column that is to be transformed has a value that is not positive."""
    for name, values in columns.items():
        if (bad := values <= 0).any():
            raise DataError(
                f"The Box-Cox transformation needs positive values, and {name} is zero or negative in "
                f"{sample.describe_rows(bad)}. Remove those rows, or list the other columns in transform=."
            )
