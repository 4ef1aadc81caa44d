"""Regression with the Box-Cox transformation on the response, the regressors or both."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hyptest._phrases import listed
from hyptest.covariances.choice import CovarianceChoice
from hyptest.data import Design, Sample, build_sample
from hyptest.data.checks import (
    explaining_failure,
    naming_collinear,
    perfect_fit,
    require_enough_observations,
    response_of,
)
from hyptest.errors import ArgumentError, ConvergenceError, DataError
from hyptest.language import boxcox
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.gaussian import GaussianRegression
from hyptest.models.estimators.means import BoxCoxMean
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.notes import Note, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, SingularInformation
from hyptest.numerics.least_squares import solve_least_squares, triangular_factor
from hyptest.numerics.optimiser.ascent import SearchResult


def fit_boxcox(
    formula: str,
    data: object,
    *,
    transform: str | Iterable[str],
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    sample = build_sample(data, [formula], groups=choice.groups, unit=unit, time=time)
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
    return assemble(
        model,
        theta,
        namespace,
        sample,
        Description("Box-Cox regression", design.response_name, notes=tuple(notes)),
        refit=partial(
            fit_boxcox,
            formula,
            transform=transform,
            cov=cov,
            cluster=cluster,
            lags=lags,
            unit=unit,
            time=time,
        ),
        loglik=model.objective(theta),
        estimator=choice.estimator(sample),
        coefficients=len(theta) - 1,
        predictor=design_predictor(sample, BoxCoxMean(on_columns, on_response), extra_parameters=1),
    )


@dataclass(eq=False)
class BoxCoxRegression(GaussianRegression):
    """theta is the coefficients, lam and sigma2."""

    matrix: Floats
    response: Floats
    on_columns: list[int]
    on_response: bool

    def __post_init__(self) -> None:
        self.nobs, size = self.matrix.shape
        self.shape = (size,)
        self.nonlinear = frozenset(self.shape)
        self.error_parameters = frozenset({size + 1})
        if self.on_response:
            # The expectations involve log(y) under a law that gives y <= 0 some mass.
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
        """The exponent of a transformed response is identified by normality."""
        return not self.on_response

    def in_typical_units(self) -> Self:
        matrix = self.matrix.copy()
        matrix[:, self.on_columns] /= self.typical[int(self.on_response) :]
        return replace(
            self, matrix=matrix, response=self.response / (self.typical[0] if self.on_response else 1.0)
        )

    def _weights(self, values: Floats) -> Floats:
        """Of the transformed columns in the residuals."""
        return np.append([1.0] if self.on_response else [], -values[self.on_columns])

    def residuals_at(self, values: Floats) -> Floats:
        """With g the typical size, x^(lam) is g^(lam) + g^lam (x/g)^(lam).

        For large x and negative lam the first part dwarfs the second, so it meets the intercept first.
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
        matrix = self.matrix.copy(order="F")
        if self.on_columns:
            matrix[:, self.on_columns] = boxcox(matrix[:, self.on_columns], lam)
        return matrix

    def slopes_at(self, values: Floats) -> Floats:
        of_lam = -boxcox(self._positive, values[-1], 1) @ self._weights(values)
        return np.column_stack([self._regressors(values[-1]), of_lam])

    def curvature_at(self, values: Floats, weights: Floats) -> Floats:
        curvature, lam = np.zeros((len(values), len(values))), values[-1]
        cross = weights @ boxcox(self.matrix[:, self.on_columns], lam, 1)
        curvature[self.on_columns, -1] = curvature[-1, self.on_columns] = cross
        curvature[-1, -1] = -weights @ boxcox(self._positive, lam, 2) @ self._weights(values)
        return curvature

    def log_jacobian(self, theta: Floats) -> float:
        return float((theta[-2] - 1) * self._log_response.sum())

    def scores(self, theta: Floats) -> Floats:
        scores = super().scores(theta)
        scores[:, -2] += self._log_response
        return scores

    def working_factor(self, theta: Floats) -> Floats:
        """That of the regression of y^(lam) / g^lam, whose likelihood has no Jacobian term."""
        if not self.on_response:
            return super().working_factor(theta)
        log_typical, slopes = np.log(self.typical[0]), self.slopes(theta).copy()
        slopes[:, -1] += log_typical * self.residuals(theta)
        factor = self.factor_of(slopes, theta)
        factor[-1, -2] = -np.sqrt(2 * self.nobs) * log_typical
        return triangular_factor([factor])

    def metric(self, theta: Floats) -> Floats:
        """Undamped where it can be: in large units, a direction that looks flat may not be."""
        try:
            return Covariance.inverse_gram(self.working_factor(theta)).root
        except SingularInformation:
            return super().metric(theta)

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        return iter(LAMBDA_GRID[:, None])

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        lam = theta[-2]
        response = self._regressors(lam) @ theta[:-2] + errors[:, 0]
        if self.on_response:
            if (lam * response <= -1).any():
                raise DataError("a draw lies outside the range of the Box-Cox transformation")
            response = np.exp(np.log1p(lam * response) / lam if lam else response)
        return replace(self, response=response)


def _search(model: BoxCoxRegression, design: Design, transformed: list[str]) -> Floats:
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
    return result.converged and model.is_identified_at(result.point)


def _units_error(model: BoxCoxRegression, transformed: list[str], lam: float) -> ConvergenceError:
    sizes = 10.0 ** np.round(np.log10(model.typical))
    divisions = [f"{name} by {size:g}" for name, size in zip(transformed, sizes, strict=True) if size != 1]
    return ConvergenceError(
        f"The estimate of lam is {lam:.4g}, and at that power the data differ from a constant by too "
        f"little for floating point. Divide {listed(divisions or ['each column by its median'])}: that "
        "changes neither lam nor the invariant tests."
    )


def _as_choice(transform: object) -> str | list[str]:
    if isinstance(transform, str):
        return transform if transform in ("y", "x", "both") else [transform]
    if not isinstance(transform, Iterable) or not (names := list(map(str, transform))):
        raise ArgumentError(f'transform must be "y", "x", "both" or a list of columns, not {transform!r}.')
    return names


def _targets(design: Design, transform: str | list[str]) -> tuple[bool, list[int]]:
    """Whether the response is transformed, and which regressors are."""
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
    """Among the regressors and then the response, whatever the spacing."""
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
    for name, values in columns.items():
        if (bad := values <= 0).any():
            raise DataError(
                f"The Box-Cox transformation needs positive values, and {name} is zero or negative in "
                f"{sample.describe_rows(bad)}. Remove those rows, or list the other columns in transform=."
            )


# MERGED: The likelihood of Box and Cox (1964), with the transformation on the response, regressors or both.

# Finest among the exponents that are usual in practice.
LAMBDA_GRID = np.array([-5, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 5])
# A transformed column that varies by less than this share of its size has too few digits left.
LEAST_VARIATION = 3e-10
