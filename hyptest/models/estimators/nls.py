"""Nonlinear least squares, from start values that may be poor."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

import hyptest.language.syntax as syntax
from hyptest._arguments import named_values
from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.data import Columns, Sample
from hyptest.data.checks import explaining_failure, perfect_fit, require_enough_observations
from hyptest.data.collinearity import refuse_blurred_parameters
from hyptest.data.expression import column_expression
from hyptest.data.sample import FittedData
from hyptest.errors import ArgumentError, DataError
from hyptest.language import Regression, parse_regression
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.assembly import EstimatorCall, assemble
from hyptest.models.description import Description
from hyptest.models.estimation import SAME_MAXIMUM, Estimation
from hyptest.models.estimators.gaussian import GaussianRegression
from hyptest.models.prediction.formulas import (
    FormulaEquation,
    FormulaPredictor,
)
from hyptest.models.prediction.predictor import Inputs, Mean
from hyptest.models.prediction.terms import FittedTerms
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.distributions.tails import t_upper_quantile, t_upper_tail
from hyptest.numerics.optimiser.ascent import SearchResult
from hyptest.numerics.optimiser.objective import NoisyObjective

# Rounding is a larger share of the residuals than this only in a fit that is almost perfect.
NOTABLE_ROUNDING = 1e-6
# A sample is small if a large-sample test at the first level has a true size above the second.
USUAL_LEVEL, TOLERATED_SIZE = 0.05, 0.065
# The grid for a nonlinear parameter: multiples of its value, and values that suit an exponent.
MULTIPLES = (0.5, 2, 0.25, 4, 0.1, 10, -1, -0.3, -3)
EXPONENTS = (0.5, 2, -0.5, -2)
# The largest share of rounding in the residuals that is allowed for. Beyond it the fit is refused as perfect.
LARGEST_ROUNDING = 0.02
# Two values of the log-likelihood can differ by a few times its typical rounding error.
NOISE_MULTIPLE = 4
# The residuals of an almost perfect fit are below this share of the response.
TINY_RESIDUALS = 1e-8
# Random starts for each nonlinear parameter, and the factors by which its start value may be wrong.
SCATTERED_STARTS = 30
MAGNITUDES = 10.0 ** np.arange(-3, 4)
# The trust-region search may have a long valley to follow, so it runs until its relative steps are
# rounding error, with twice scipy's default number of evaluations.
TRUST_REGION_STEP = 1e-14
EVALUATIONS_PER_PARAMETER = 200
# A search that only checks a known maximum is cut short, and is followed up if its log-likelihood is near.
NEARBY_EVALUATIONS = 10
NEARLY_TIED = 0.1


def fit_nls(
    call: EstimatorCall, data: object, formula: str, start: "Mapping[str, float] | pd.Series", debiased: bool
) -> Estimation:
    """Fit a nonlinear regression by least squares, for the public function `nls`."""
    if not isinstance(debiased, bool | np.bool_):
        raise ArgumentError(f"debiased must be True or False, not {debiased!r}.")
    names, values = named_values(start, "start")
    if "sigma2" in names:
        raise ArgumentError("sigma2 is the error variance, which nls adds itself. Remove it from start.")
    columns = Columns.of(data)
    regression = parse_regression(formula, names, columns.names)
    sample = call.sample(columns, numeric={name: name for name in regression.columns})
    require_enough_observations(sample, len(names))
    response = regression.response(sample.numeric)
    model = NonlinearRegression(regression, sample.numeric, response, len(names), debiased)
    with np.errstate(all="ignore"):
        refuse_blurred_parameters(sample, partial(regression.jacobian, values), names)
        theta = _least_squares_estimate(model, np.append(values, 1.0), sample)
    model.intercepts = model.constant_terms(theta)
    estimator = call.choice.estimator(sample)
    notes = (*_rounding_notes(model, theta), *_small_sample_notes(model, estimator))
    return assemble(
        model,
        theta,
        Namespace(tuple(map(Parameter, [*names, "sigma2"]))),
        sample,
        Description("nonlinear least squares", regression.response_text, notes=notes),
        refit=call.with_arguments(start=dict(zip(names, theta[:-1], strict=True))),
        loglik=model.objective(theta),
        estimator=estimator,
        coefficients=len(names),
        uses_t=debiased or estimator.needs_t,
        unbiased_variance=debiased and estimator.corrects_variance,
        predictor=_predictor(sample, NonlinearMean(regression)),
    )


@dataclass(eq=False)
class NonlinearRegression(GaussianRegression, NoisyObjective):
    """The likelihood of y = f(x, beta) + error, with normal errors. theta is beta and then sigma2."""

    regression: Regression
    data: Mapping[str, Floats]
    response: Floats
    size: int
    """The number of parameters in the mean."""
    debiased: bool = False
    """Whether sigma2 is estimated by RSS / (n - k), and not by RSS / n."""

    def __post_init__(self) -> None:
        self.nobs = len(self.response)
        self.nonlinear = self.regression.nonlinear
        self.shape = tuple(sorted(self.nonlinear))
        self.error_parameters = frozenset({self.size})

    @property
    def is_least_squares(self) -> bool:
        return True

    @property
    def divisor(self) -> int:
        """The divisor of RSS in the estimate of sigma2: n - k if debiased, and otherwise n."""
        return self.nobs - self.size if self.debiased else self.nobs

    def tie_margin(self, theta: Floats) -> float:
        """Return how close two log-likelihoods must be to count as equal, allowing for rounding."""
        return max(SAME_MAXIMUM, NOISE_MULTIPLE * self.noise(theta))

    def noise(self, theta: Floats) -> float:
        """Return the log-likelihood's rounding error, which counts only if the fit is almost perfect."""
        if not self.is_almost_perfect(theta):
            return 0.0
        return float(np.sqrt(self.nobs) * min(self.rounding_share(theta), LARGEST_ROUNDING))

    def is_almost_perfect(self, theta: Floats) -> bool:
        """Return whether the residuals are tiny beside the response.

        Huge terms that cancel also magnify rounding, but they mean that a parameter is heading for infinity.
        """
        return bool(self.rss(theta) < TINY_RESIDUALS**2 * (self.response @ self.response))

    def residuals_at(self, values: Floats) -> Floats:
        """Return y - f(x, beta)."""
        return self.response - self.regression.mean(values, self.data)

    def slopes_at(self, values: Floats) -> Floats:
        """Return the Jacobian of f in beta."""
        return self.regression.jacobian(values, self.data)

    def curvature_at(self, values: Floats, weights: Floats) -> Floats:
        """Return the weighted sum of the observations' Hessians of f."""
        return self.regression.curvature(values, self.data, weights)

    def shape_grid(self, theta: Floats) -> Iterator[Floats]:
        """Yield starts with each nonlinear parameter in turn at multiples of itself and usual exponents."""
        centre = theta[list(self.shape)]
        for position, value in enumerate(centre):
            for other in (*(multiple * value for multiple in MULTIPLES), *EXPONENTS):
                values = centre.copy()
                values[position] = other
                yield values

    def with_errors(self, theta: Floats, errors: Floats) -> Self:
        """Return the model on the responses that theta and these errors generate."""
        return replace(self, response=self.regression.mean(theta[:-1], self.data) + errors[:, 0])


@dataclass(frozen=True)
class NonlinearMean(Mean):
    """The mean of a nonlinear regression, for predictions and marginal effects."""

    regression: Regression

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the right side uses, which are the inputs."""
        nodes = syntax.walk(self.regression.mean_tree)
        return list(dict.fromkeys(node.text for node in nodes if isinstance(node, syntax.Identifier)))

    def response(self, data: FittedData) -> Floats:
        """Return the left side of the formula in the observations that the fit used."""
        columns = {name: data.source.numeric(name)[data.rows] for name in self.regression.columns}
        return self.regression.response(columns)

    def values(self, theta: Floats, inputs: Inputs) -> Floats:
        """Return f(x, beta) for each observation."""
        return self.regression.mean(theta, self._named(inputs))

    def linearised(self, theta: Floats, inputs: Inputs) -> Floats:
        """Return a row for each observation: its prediction, and then the gradient of that in theta."""
        return np.column_stack(
            [self.values(theta, inputs), self.regression.jacobian(theta, self._named(inputs))]
        )

    def _named(self, inputs: Inputs) -> dict[str, Floats]:
        """Return the inputs by name. A mean that uses no column gets one, to give the sample size."""
        return dict(zip(self.columns or self.regression.columns, inputs, strict=False))


def _least_squares_estimate(model: NonlinearRegression, start: Floats, sample: Sample) -> Floats:
    """Return the theta with the least sum of squares, or raise an error that says why there is none."""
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
    if model.is_almost_perfect(best.point):
        remedy = (
            f"The model fits {response} almost perfectly, so rounding may hide the maximum. Check that "
            f"{response} was not computed from the formula, and that every term is needed."
        )
    with explaining_failure("nonlinear regression", remedy):
        return model.confirmed_maximum(model.labelled_like(start, best.point))


def _best_search(model: NonlinearRegression, start: Floats) -> SearchResult:
    """Return the best result of searches from the user's start and from any better trial start."""
    own = model.best_for_shape(start, start[list(model.shape)])
    scattered = [model.best_for_shape(start, shape) for shape in _scattered_shapes(model, start)]
    found = max([own, *scattered], key=model.objective)
    results = [model.search_from(point) for point in ([start] if found is own else [start, found])]
    best = model.highest(results, start)
    if not best.converged:
        results += [model.search_from(_trust_region(model, point)) for point in (start, found)]
    elif model.shape:
        # Long steps can pass the nearest of several equal maxima, such as those of a phase.
        nearby = _trust_region(model, start, NEARBY_EVALUATIONS)
        if model.objective(nearby) > best.objective_value - NEARLY_TIED and _is_apart(
            model, nearby, best.point
        ):
            results.append(model.search_from(nearby))
    return model.highest(results, start)


def _is_apart(model: NonlinearRegression, point: Floats, maximum: Floats) -> bool:
    """Return whether a point differs from a maximum by more than a standard error in some parameter."""
    return bool((np.abs(point - maximum) > np.linalg.norm(model.metric(maximum), axis=1)).any())


def _scattered_shapes(model: NonlinearRegression, start: Floats) -> Floats:
    """Return trial values of the nonlinear parameters, a row for each trial.

    They are the start values times powers of ten, and the columns' medians, spreads and inverse spreads,
    since locations and rates have a column's units.
    """
    columns = [model.data[name] for name in model.regression.columns[1:]]
    spreads = np.array([column.std() for column in columns if np.ptp(column) > 0])
    from_data = [*map(np.median, columns), *spreads / 2, *1 / spreads, *-1 / spreads]
    pools = [[*start[index] * MAGNITUDES, *from_data] for index in model.shape]
    if len(pools) < 2:
        return np.array(pools).T
    rng = np.random.default_rng(0)
    return np.column_stack([rng.choice(pool, SCATTERED_STARTS * len(pools)) for pool in pools])


def _trust_region(
    model: NonlinearRegression, start: Floats, evaluations: int = EVALUATIONS_PER_PARAMETER
) -> Floats:
    """Return the end of a trust-region search, whose short steps avoid the plateaus that long ones reach."""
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
        max_nfev=evaluations * len(start),
    )
    return np.append(rough.x, 2 * rough.cost / model.divisor)


def _predictor(sample: Sample, mean: NonlinearMean) -> FormulaPredictor:
    """Return the predictor that evaluates the regression's mean on any data."""
    terms = FittedTerms(sample.fitted, None, tuple(map(column_expression, mean.columns)))
    positions = list(range(mean.regression.size))
    equation = FormulaEquation(
        mean, positions=positions, regressors=terms, response=partial(mean.response, sample.fitted)
    )
    return FormulaPredictor(sample.fitted, (equation,))


def _small_sample_notes(model: NonlinearRegression, estimator: CovarianceEstimator) -> Notes:
    """Return a caveat if the sample is so small that tests on the normal distribution reject too often."""
    df_resid = model.nobs - model.size
    shrinkage = np.sqrt(df_resid / model.nobs) if estimator.corrects_variance else 1.0
    critical = shrinkage * t_upper_quantile(USUAL_LEVEL / 2, None)
    size = 2 * t_upper_tail(critical, estimator.degrees_of_freedom(df_resid))
    if model.debiased or estimator.needs_t or size <= TOLERATED_SIZE:
        return ()
    if estimator.corrects_variance:
        cause, remedy = (
            "the normal distribution and the variance RSS / n tend to make",
            "RSS / (n - k) with t and F distributions",
        )
    else:
        cause, remedy = "the normal distribution tends to make", "t and F distributions"
    text = f"In a sample this small, {cause} p-values too small and intervals too narrow."
    return (caveat(text, f"Pass debiased=True for {remedy}."),)


def _rounding_notes(model: NonlinearRegression, theta: Floats) -> Notes:
    """Return a caveat if rounding error is a noticeable share of the residuals."""
    if not (model.is_almost_perfect(theta) and (share := model.rounding_share(theta)) > NOTABLE_ROUNDING):
        return ()
    return (
        caveat(
            f"The fit is almost perfect: floating-point rounding is about {100 * share:.1g}% of the "
            "residuals, which limits the accuracy of standard errors and tests.",
            f"Check that {model.regression.response_text} was not computed from the formula.",
        ),
    )
