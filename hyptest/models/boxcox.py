"""Regression with the Box-Cox transformation on the response, the regressors or both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hyptest import language
from hyptest.errors import ArgumentError, DataError
from hyptest.models.assembly import (
    assemble,
    explaining_failure,
    listed,
    namespace_of,
    naming_collinear,
    perfect_fit,
    require_enough_rows,
    response_of,
)
from hyptest.models.data import Design, Sample, build_sample
from hyptest.models.estimation import Description
from hyptest.models.fit import Fit
from hyptest.models.gaussian import GaussianRegression
from hyptest.models.sandwich import CovarianceChoice
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import solve_least_squares

LAMBDA_GRID = np.array([-3, -2.5, *np.arange(-2, 2.1, 0.25), 2.5, 3])


@dataclass(eq=False)
class BoxCoxRegression(GaussianRegression):
    """theta is the coefficients, lam and sigma2."""

    matrix: Floats
    response: Floats
    on_columns: list[int]
    on_response: bool

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self.shape = (self.matrix.shape[1],)
        self.nonlinear = frozenset(self.shape)
        self.error_parameters = frozenset({self.shape[0] + 1})
        self._log_response = np.log(self.response) if self.on_response else np.zeros(self.nobs)
        if self.on_response:
            # The expectations involve log(y) under a law that gives y <= 0 some mass.
            self.informations = ("opg", "hessian")

    def _columns(self, lam: float, order: int = 0) -> Floats:
        return language.boxcox(self.matrix[:, self.on_columns], lam, order)

    def _regressors(self, lam: float) -> Floats:
        matrix = self.matrix.copy(order="F")
        matrix[:, self.on_columns] = self._columns(lam)
        return matrix

    def _lambda_derivative(self, theta: Floats, order: int) -> Floats:
        """Of minus the residuals."""
        derivative = self._columns(theta[-2], order) @ theta[self.on_columns]
        return (
            derivative - language.boxcox(self.response, theta[-2], order) if self.on_response else derivative
        )

    def residuals(self, theta: Floats) -> Floats:
        response = language.boxcox(self.response, theta[-2]) if self.on_response else self.response
        return response - self._regressors(theta[-2]) @ theta[:-2]

    def slopes(self, theta: Floats) -> Floats:
        return np.column_stack([self._regressors(theta[-2]), self._lambda_derivative(theta, 1)])

    def curvature(self, theta: Floats, weights: Floats) -> Floats:
        curvature = np.zeros((len(theta) - 1, len(theta) - 1))
        curvature[self.on_columns, -1] = curvature[-1, self.on_columns] = weights @ self._columns(
            theta[-2], 1
        )
        curvature[-1, -1] = weights @ self._lambda_derivative(theta, 2)
        return curvature

    def log_jacobian(self, theta: Floats) -> float:
        return float((theta[-2] - 1) * self._log_response.sum())

    def scores(self, theta: Floats) -> Floats:
        scores = super().scores(theta)
        scores[:, -2] += self._log_response
        return scores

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


def boxcox(
    formula: str,
    data: object,
    *,
    transform: str | Sequence[str],
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Fit:
    """Maximum likelihood with one Box-Cox exponent `lam`; no start values are needed.

    `transform` is "y", "x" (every regressor but the intercept and dummies), "both", or a list of columns.
    """
    choice = CovarianceChoice.of(cov, cluster, lags)
    sample = build_sample(data, [formula], groups=choice.groups)
    (design,) = sample.designs
    namespace = namespace_of(design, "lam", "sigma2")
    require_enough_rows(sample, len(design.names) + 1)
    response = response_of(design)
    on_response, on_columns = _targets(design, transform)
    transformed = {design.response_name: response} if on_response else {}
    transformed |= {design.names[column]: design.matrix[:, column] for column in on_columns}
    _require_positive(transformed, sample)
    with naming_collinear(design.names):
        if solve_least_squares(design.matrix, response).is_perfect:
            raise perfect_fit(design.response_name)
    model = BoxCoxRegression(design.matrix, response, on_columns, on_response)
    remedy = "Divide the transformed columns by their typical size, and check that they vary enough to identify lam."
    with explaining_failure("Box-Cox regression", remedy):
        theta = model.estimate(np.append(np.zeros(len(design.names)), [1.0, 1.0]))
    note = f"The Box-Cox transformation with exponent lam applies to {listed(list(transformed))}."
    return assemble(
        model,
        theta,
        namespace,
        sample,
        Description("Box-Cox regression", design.response_name, notes=(note,)),
        refit=partial(boxcox, formula, transform=transform, cov=cov, cluster=cluster, lags=lags),
        loglik=model.objective(theta),
        choice=choice,
        coefficients=len(theta) - 1,
    )


def _targets(design: Design, transform: str | Sequence[str]) -> tuple[bool, list[int]]:
    """Whether the response is transformed, and which regressors are."""
    if transform == "y":
        return True, []
    if transform in ("x", "both"):
        is_dummy = np.isin(design.matrix, (0.0, 1.0)).all(axis=0)
        columns = [i for i, parameter in enumerate(design.parameters) if not (is_dummy[i] or parameter.term)]
        if not columns:
            raise ArgumentError('No regressor can be transformed, since all are dummies. Use transform="y".')
        return transform == "both", columns
    if isinstance(transform, str) or not isinstance(transform, Sequence) or not transform:
        raise ArgumentError(f'transform must be "y", "x", "both" or a list of columns, not {transform!r}.')
    terms = {"".join(name.split()): index for index, name in enumerate([*design.names, design.response_name])}
    for name in transform:
        if "".join(str(name).split()) not in terms or name == "Intercept":
            known = [design.response_name, *design.names[design.has_intercept :]]
            raise ArgumentError(
                f"transform names {name!r}, which the formula does not have. Choose from {listed(known)}."
            )
    chosen = {terms["".join(name.split())] for name in transform}
    return len(design.names) in chosen, sorted(chosen - {len(design.names)})


def _require_positive(columns: dict[str, Floats], sample: Sample) -> None:
    for name, values in columns.items():
        if (bad := values <= 0).any():
            raise DataError(
                f"The Box-Cox transformation needs positive values, and {name} is zero or negative in "
                f"{sample.describe_rows(bad)}. Remove those rows, or list the other columns in transform=."
            )
