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
from hyptest.models.assembly import assemble
from hyptest.models.checks import explaining_failure, perfect_fit, require_enough_rows
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import Columns, Sample, build_sample
from hyptest.models.description import Description
from hyptest.models.estimates import named_values
from hyptest.models.estimation import Estimation
from hyptest.models.nonlinear.gaussian import GaussianRegression
from hyptest.models.profiled import highest
from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.optimiser.ascent import SearchResult

# The grid for a nonlinear parameter: multiples of its value, and values that suit an exponent.
MULTIPLES = (0.5, 2, 0.25, 4, 0.1, 10, -1, -0.3, -3)
EXPONENTS = (0.5, 2, -0.5, -2)
# Random starts for each nonlinear parameter, and the factors by which its start value may be wrong.
SCATTERED_STARTS = 30
MAGNITUDES = 10.0 ** np.arange(-3, 4)
# The trust-region search is a last resort, so it runs until its relative steps are rounding error,
# with twice scipy's default number of evaluations.
TRUST_REGION_STEP = 1e-14
EVALUATIONS_PER_PARAMETER = 200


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

    def residuals_at(self, values: Floats) -> Floats:
        return self.response - self.regression.mean(values, self.data)

    def slopes_at(self, values: Floats) -> Floats:
        return self.regression.jacobian(values, self.data)

    def curvature_at(self, values: Floats, weights: Floats) -> Floats:
        return self.regression.curvature(values, self.data, weights)

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        """Each nonlinear parameter in turn, in multiples of itself, and as if it were an exponent."""
        centre = theta[list(self.shape)]
        for position, value in enumerate(centre):
            for other in (*(multiple * value for multiple in MULTIPLES), *EXPONENTS):
                values = centre.copy()
                values[position] = other
                yield values

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        return replace(self, response=self.regression.mean(theta[:-1], self.data) + errors[:, 0])


def fit_nls(
    formula: str,
    data: object,
    *,
    start: "Mapping[str, float] | pd.Series",
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    names, values = named_values(start, "start")
    if "sigma2" in names:
        raise ArgumentError("sigma2 is the error variance, which nls adds itself. Remove it from start.")
    columns = Columns.of(data)
    regression = parse_regression(formula, names, columns.names)
    sample = build_sample(columns, numeric={name: name for name in regression.columns}, groups=choice.groups)
    require_enough_rows(sample, len(names))
    model = NonlinearRegression(regression, sample.numeric, regression.response(sample.numeric), len(names))
    with np.errstate(all="ignore"):
        theta = _search(model, np.append(values, 1.0), sample)
    model.intercepts = model.constant_terms(theta)
    return assemble(
        model,
        theta,
        Namespace(tuple(map(Parameter, [*names, "sigma2"]))),
        sample,
        Description("nonlinear least squares", regression.response_text),
        refit=partial(
            fit_nls,
            formula,
            start=dict(zip(names, theta[:-1], strict=True)),
            cov=cov,
            cluster=cluster,
            lags=lags,
        ),
        loglik=model.objective(theta),
        estimator=choice.estimator(sample),
        coefficients=len(names),
    )


def _search(model: NonlinearRegression, start: Floats, sample: Sample) -> Floats:
    response = model.regression.response_text
    if (bad := ~np.isfinite(model.response)).any():
        raise DataError(
            f"{response} is undefined in {sample.describe_rows(bad)}. Correct or remove those rows."
        )
    best = _best_search(model, start)
    if model.is_perfect(best.point) or model.is_perfect(model.best_for_shape(start, start[[*model.shape]])):
        raise perfect_fit(response)
    bad = ~np.isfinite(model.residuals(start) + model.slopes(start).sum(axis=1))
    if bad.any() and not best.converged:
        raise DataError(
            "At the start values, the right side or its derivative is undefined in "
            f"{sample.describe_rows(bad)}. Check {', '.join(model.regression.columns[1:])} for zeros and "
            "negative values under a logarithm, power or boxcox, or change start."
        )
    remedy = "A parameter may be heading for infinity. Try other start values, or a simpler model."
    with explaining_failure("nonlinear regression", remedy):
        return model.confirmed_maximum(best.point)


def _best_search(model: NonlinearRegression, start: Floats) -> SearchResult:
    """From the user's start, and from a better one if a wide search finds it."""
    own = model.best_for_shape(start, start[list(model.shape)])
    scattered = [model.best_for_shape(start, shape) for shape in _scattered_shapes(model, start)]
    found = max([own, *scattered], key=model.objective)
    results = [model.search_from(point) for point in ([start] if found is own else [start, found])]
    if not highest(results).converged:
        results += [model.search_from(_trust_region(model, point)) for point in (start, found)]
    return highest(results)


def _scattered_shapes(model: NonlinearRegression, start: Floats) -> Floats:
    """Starts are often wrong by orders of magnitude, and locations and rates have a column's units."""
    columns = [model.data[name] for name in model.regression.columns[1:]]
    spreads = np.array([column.std() for column in columns if np.ptp(column) > 0])
    from_data = [*map(np.median, columns), *spreads / 2, *1 / spreads, *-1 / spreads]
    pools = [[*start[index] * MAGNITUDES, *from_data] for index in model.shape]
    if len(pools) < 2:
        return np.array(pools).T
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(pool, SCATTERED_STARTS * len(pools)) for pool in pools])


def _trust_region(model: NonlinearRegression, start: Floats) -> Floats:
    """Short steps in all the parameters at once, which keep clear of the plateaus that long ones reach."""
    from scipy.optimize import least_squares

    if not np.isfinite(model.rss(start)):
        return start
    rough = least_squares(
        model.residuals_at,
        start[:-1],
        jac=lambda values: -zero_unless_finite(model.slopes_at(values)),
        x_scale="jac",
        gtol=None,
        xtol=TRUST_REGION_STEP,
        max_nfev=EVALUATIONS_PER_PARAMETER * len(start),
    )
    return np.append(rough.x, 1.0)
