"""Nonlinear regression with normal errors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError, DataError
from hyptest.language import Regression, parse_regression
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.assembly import assemble, explaining_failure, perfect_fit, require_enough_rows
from hyptest.models.data import Columns, Sample, build_sample
from hyptest.models.estimates import named_values
from hyptest.models.estimation import Description
from hyptest.models.fit import Fit
from hyptest.models.gaussian import GaussianRegression
from hyptest.models.sandwich import CovarianceChoice
from hyptest.numerics.arrays import Floats


@dataclass(eq=False)
class NonlinearRegression(GaussianRegression):
    regression: Regression
    data: Mapping[str, Floats]
    response: Floats
    size: int
    """The number of parameters in the mean."""

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self.nonlinear = self.regression.nonlinear
        self.shape = tuple(sorted(self.nonlinear))
        self.error_parameters = frozenset({self.size})

    def residuals(self, theta: Floats) -> Floats:
        return self.response - self.regression.mean(theta[:-1], self.data)

    def slopes(self, theta: Floats) -> Floats:
        return self.regression.jacobian(theta[:-1], self.data)

    def curvature(self, theta: Floats, weights: Floats) -> Floats:
        return self.regression.curvature(theta[:-1], self.data, weights)

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        """Each nonlinear parameter in turn, in multiples of itself."""
        centre = theta[list(self.shape)]
        for position in range(len(centre)):
            for multiple in (-4, -2, -1, -0.5, -0.1, 0.1, 0.25, 0.5, 0.75, 1.5, 2, 3, 5, 10):
                values = centre.copy()
                values[position] *= multiple
                yield values

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        return replace(self, response=self.regression.mean(theta[:-1], self.data) + errors[:, 0])


def nls(
    formula: str,
    data: object,
    *,
    start: "Mapping[str, float] | pd.Series",
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Fit:
    """Nonlinear least squares, as in `nls("y ~ a + b*boxcox(x, lam)", data, start={...})`.

    The keys of `start` are the parameters, and `sigma2` is added last.
    """
    choice = CovarianceChoice.of(cov, cluster, lags)
    names, values = named_values(start, "start")
    if "sigma2" in names:
        raise ArgumentError("sigma2 is the error variance, which nls adds itself. Remove it from start.")
    columns = Columns.of(data)
    regression = parse_regression(formula, names, columns.names)
    sample = build_sample(columns, numeric={name: name for name in regression.columns}, groups=choice.groups)
    require_enough_rows(sample, len(names))
    model = NonlinearRegression(regression, sample.numeric, regression.response(sample.numeric), len(names))
    theta = _search(model, np.append(values, 1.0), sample)
    slopes = model.slopes(theta)
    model.intercepts = frozenset(np.flatnonzero(np.ptp(slopes, axis=0) == 0).tolist())
    return assemble(
        model,
        theta,
        Namespace(tuple(map(Parameter, [*names, "sigma2"]))),
        sample,
        Description("Nonlinear least squares", regression.response_text),
        refit=partial(
            nls, formula, start=dict(zip(names, theta[:-1], strict=True)), cov=cov, cluster=cluster, lags=lags
        ),
        loglik=model.objective(theta),
        choice=choice,
        coefficients=len(names),
    )


def _search(model: NonlinearRegression, start: Floats, sample: Sample) -> Floats:
    from scipy.optimize import least_squares

    response = model.regression.response_text
    if (bad := ~np.isfinite(model.response)).any():
        raise DataError(
            f"{response} is undefined in {sample.describe_rows(bad)}. Correct or remove those rows."
        )
    if (bad := ~np.isfinite(model.residuals(start) + model.slopes(start).sum(axis=1))).any():
        raise DataError(
            f"At the start values, the right side or its derivative is undefined in {sample.describe_rows(bad)}. "
            f"Check {', '.join(model.regression.columns)} for zeros and negative values under a logarithm, "
            "power or boxcox, or change start."
        )
    with np.errstate(all="ignore"):
        rough = least_squares(
            lambda values: model.residuals(np.append(values, 1.0)),
            start[:-1],
            jac=lambda values: -np.nan_to_num(model.slopes(np.append(values, 1.0))),
            x_scale="jac",
            gtol=None,
            xtol=1e-14,
            max_nfev=200 * len(start),
        )
    if np.linalg.norm(rough.fun) <= 1e-12 * np.linalg.norm(model.response):
        raise perfect_fit(response)
    with explaining_failure("nonlinear regression", "Try other start values, or a simpler model."):
        return model.estimate(np.append(rough.x, 1.0))
