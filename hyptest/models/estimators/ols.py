"""Ordinary and weighted least squares, with or without absorbed fixed effects."""

import numpy as np

from hyptest.data import Design, split_effects
from hyptest.data.absorption import Absorber, many_effects_notes, within_designs
from hyptest.data.checks import (
    naming_collinear,
    require_enough_observations,
    require_residuals,
    response_of,
    root_weights,
)
from hyptest.data.panel import repeated_time_evidence
from hyptest.models.assembly import EstimatorCall, assemble, namespace_of
from hyptest.models.description import ADJUSTED_R_SQUARED, R_SQUARED, WITHIN_R_SQUARED, Description, Measures
from hyptest.models.estimation import Estimation
from hyptest.models.linear_model import LinearModel
from hyptest.models.prediction.formulas import design_predictor
from hyptest.numerics.arrays import Floats


def fit_ols(call: EstimatorCall, data: object, formula: str, weights: object) -> Estimation:
    """Fit a linear regression by least squares, for the public function `ols`."""
    terms, effects = split_effects(formula)
    sample = call.sample(data, [terms], numeric={"weights": weights}, absorb=effects)
    (design,) = sample.designs
    row_scale = root_weights(sample, weights)
    absorber = Absorber.of(sample, len(design.names))
    absorbed = absorber.count if absorber else 0
    require_enough_observations(sample, len(design.names), absorbed)
    (within,) = within_designs(absorber, design) if absorber else (design,)
    with naming_collinear(design.names):
        model = LinearModel(within.matrix, response_of(within), row_scale, absorber=absorber)
    require_residuals(model.solution, design.response_name)
    estimator = call.choice.estimator(sample, absorber)
    description = Description(
        "least squares" if weights is None else "weighted least squares",
        design.response_name,
        measures=_r_squared(model, design, absorbed),
        notes=many_effects_notes(absorber, sample.nobs) if absorber and not estimator.is_robust else (),
        fixed_effects=absorber.names if absorber else (),
        panel_evidence="" if sample.panel else repeated_time_evidence(sample.table),
    )
    return assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        description,
        refit=call,
        loglik=model.loglik,
        estimator=estimator,
        coefficients=len(design.names) + absorbed,
        uses_t=True,
        unbiased_variance=estimator.corrects_variance,
        predictor=design_predictor(sample, root_weights=row_scale, absorber=absorber),
    )


def _r_squared(model: LinearModel, design: Design, absorbed: int) -> Measures:
    """Return R-squared, its adjusted form, and with fixed effects the within R-squared.

    Without an intercept, the response's variation is measured about zero.
    """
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
