"""Nonlinear regression with normal errors."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from hyptest.errors import ArgumentError
from hyptest.language import parse_regression
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.assembly import assemble
from hyptest.models.checks import require_enough_rows
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.covariances.estimator import CovarianceEstimator
from hyptest.models.data import Columns, Sample, build_sample
from hyptest.models.data.expression import column_expression
from hyptest.models.description import Description
from hyptest.models.estimates import named_values
from hyptest.models.estimation import Estimation
from hyptest.models.nonlinear.means import NonlinearMean
from hyptest.models.nonlinear.nls_likelihood import NonlinearRegression
from hyptest.models.nonlinear.nls_search import least_squares_estimate
from hyptest.models.notes import Notes, caveat
from hyptest.models.prediction.formulas import (
    FormulaEquation,
    FormulaPredictor,
)
from hyptest.models.prediction.terms import FittedTerms
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.student import upper_quantile, upper_tail

# Rounding is a larger share of the residuals than this only in a fit that is almost perfect.
NOTABLE_ROUNDING = 1e-6
# A sample is small if a test at the first level, on the normal law, has a size above the second.
USUAL_LEVEL, TOLERATED_SIZE = 0.05, 0.065


def fit_nls(
    formula: str,
    data: object,
    *,
    start: "Mapping[str, float] | pd.Series",
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    debiased: bool = False,
    unit: object = None,
    time: object = None,
) -> Estimation:
    if not isinstance(debiased, bool | np.bool_):
        raise ArgumentError(f"debiased must be True or False, not {debiased!r}.")
    choice = CovarianceChoice.of(cov, cluster, lags)
    names, values = named_values(start, "start")
    if "sigma2" in names:
        raise ArgumentError("sigma2 is the error variance, which nls adds itself. Remove it from start.")
    columns = Columns.of(data)
    regression = parse_regression(formula, names, columns.names)
    sample = build_sample(
        columns,
        numeric={name: name for name in regression.columns},
        groups=choice.groups,
        unit=unit,
        time=time,
    )
    require_enough_rows(sample, len(names))
    response = regression.response(sample.numeric)
    model = NonlinearRegression(regression, sample.numeric, response, len(names), debiased)
    with np.errstate(all="ignore"):
        theta = least_squares_estimate(model, np.append(values, 1.0), sample)
    model.intercepts = model.constant_terms(theta)
    estimator = choice.estimator(sample)
    notes = (*_on_rounding(model, theta), *_on_small_sample(model, estimator))
    return assemble(
        model,
        theta,
        Namespace(tuple(map(Parameter, [*names, "sigma2"]))),
        sample,
        Description("nonlinear least squares", regression.response_text, notes=notes),
        refit=partial(
            fit_nls,
            formula,
            start=dict(zip(names, theta[:-1], strict=True)),
            cov=cov,
            cluster=cluster,
            lags=lags,
            debiased=debiased,
            unit=unit,
            time=time,
        ),
        loglik=model.objective(theta),
        estimator=estimator,
        coefficients=len(names),
        uses_t=debiased,
        unbiased_variance=debiased and estimator.corrects_variance,
        predictor=_predictor(sample, NonlinearMean(regression)),
    )


def _predictor(sample: Sample, mean: NonlinearMean) -> FormulaPredictor:
    terms = FittedTerms(sample.fitted, None, tuple(map(column_expression, mean.columns)))
    positions = list(range(mean.regression.size))
    equation = FormulaEquation(
        mean, positions=positions, regressors=terms, response=partial(mean.response, sample.fitted)
    )
    return FormulaPredictor(sample.fitted, (equation,))


def _on_small_sample(model: NonlinearRegression, estimator: CovarianceEstimator) -> Notes:
    df_resid = model.nobs - model.size
    shrinkage = np.sqrt(df_resid / model.nobs) if estimator.corrects_variance else 1.0
    critical = shrinkage * upper_quantile(USUAL_LEVEL / 2, None)
    if model.debiased or 2 * upper_tail(critical, estimator.degrees_of_freedom(df_resid)) <= TOLERATED_SIZE:
        return ()
    if estimator.corrects_variance:
        cause, remedy = (
            "the normal law and the variance RSS / n tend to make",
            "RSS / (n - k) with t and F laws",
        )
    else:
        cause, remedy = "the normal law tends to make", "t and F laws"
    text = f"In a sample this small, {cause} p-values too small and intervals too narrow."
    return (caveat(text, f"Pass debiased=True for {remedy}."),)


def _on_rounding(model: NonlinearRegression, theta: Floats) -> Notes:
    if not (model.is_almost_perfect(theta) and (share := model.rounding_share(theta)) > NOTABLE_ROUNDING):
        return ()
    return (
        caveat(
            f"The fit is almost perfect: floating-point rounding is about {100 * share:.1g}% of the "
            "residuals, which limits the accuracy of standard errors and tests.",
            f"Check that {model.regression.response_text} was not computed from the formula.",
        ),
    )
