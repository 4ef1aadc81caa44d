"""Ordinary and weighted least squares."""

from functools import partial

import numpy as np

from hyptest.models.absorption.absorber import Absorber
from hyptest.models.absorption.within_designs import many_effects_notes, within_designs
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import (
    naming_collinear,
    require_enough_rows,
    require_residuals,
    response_of,
    root_weights,
)
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import Design, build_sample, split_effects
from hyptest.models.data.panel_signs import restarting_time
from hyptest.models.description import ADJUSTED_R_SQUARED, R_SQUARED, WITHIN_R_SQUARED, Description, Measures
from hyptest.models.estimation import Estimation
from hyptest.models.linear.likelihood import LinearModel
from hyptest.models.prediction.formulas import design_predictor
from hyptest.numerics.arrays import Floats


def fit_ols(
    formula: str,
    data: object,
    *,
    weights: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    numeric = {} if weights is None else {"weights": weights}
    terms, effects = split_effects(formula)
    sample = build_sample(
        data, [terms], numeric=numeric, groups=choice.groups, unit=unit, time=time, absorb=effects
    )
    (design,) = sample.designs
    row_scale = root_weights(sample, weights)
    absorber = Absorber(sample.effects, sample.numeric.get("weights")) if effects else None
    absorbed = absorber.count if absorber else 0
    require_enough_rows(sample, len(design.names), absorbed)
    (within,) = within_designs(absorber, design) if absorber else (design,)
    with naming_collinear(design.names):
        model = LinearModel(within.matrix, response_of(within), row_scale, absorber=absorber)
    require_residuals(model.solution, design.response_name)
    estimator = choice.estimator(sample, absorber)
    description = Description(
        "least squares" if weights is None else "weighted least squares",
        design.response_name,
        measures=_r_squared(model, design, absorbed),
        notes=many_effects_notes(absorber, sample.nobs) if absorber and not estimator.is_robust else (),
        fixed_effects=absorber.names if absorber else (),
        panel_evidence="" if sample.panel else restarting_time(sample.table),
    )
    return assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        description,
        refit=partial(
            fit_ols, formula, weights=weights, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time
        ),
        loglik=model.loglik,
        estimator=estimator,
        coefficients=len(design.names) + absorbed,
        uses_t=True,
        unbiased_variance=estimator.corrects_variance,
        predictor=design_predictor(sample, root_weights=row_scale, absorber=absorber),
    )


def _r_squared(model: LinearModel, design: Design, absorbed: int) -> Measures:
    """About zero where there is no intercept. The within R-squared is of the demeaned response."""
    weights = None if model.row_scale is None else model.row_scale**2

    def share_left(deviations: Floats) -> float:
        return model.solution.rss / float(
            deviations @ (deviations if weights is None else weights * deviations)
        )

    response, has_constant = response_of(design), design.has_intercept or absorbed > 0
    centred = response - (np.average(response, weights=weights) if has_constant else 0.0)
    coefficients = len(design.names) + absorbed
    unexplained = 1.0 if coefficients == has_constant else share_left(centred)
    adjustment = (model.nobs - has_constant) / (model.nobs - coefficients)
    overall = ((R_SQUARED, 1 - unexplained), (ADJUSTED_R_SQUARED, 1 - unexplained * adjustment))
    return (*overall, (WITHIN_R_SQUARED, 1 - share_left(model.response))) if absorbed else overall
