"""Two-stage least squares."""

from dataclasses import replace
from functools import partial

from hyptest.models.absorption.absorber import Absorber
from hyptest.models.absorption.within_designs import within_designs
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import checked_least_squares, require_enough_rows, response_of, root_weights
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import Design, build_sample, split_effects, split_instruments
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.prediction.formulas import design_predictor
from hyptest.models.systems.equations import Equations
from hyptest.models.systems.first_stage import first_stage_tests, robust_weakness_notes
from hyptest.models.systems.identification import first_stage, weakness_notes
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.models.systems.within_instrumented import WithinInstrumentedModel
from hyptest.numerics.arrays import Floats


def fit_iv(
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
    formulas = split_instruments(terms)
    sample = build_sample(
        data, formulas, numeric=numeric, groups=choice.groups, unit=unit, time=time, absorb=effects
    )
    design, instruments = sample.designs
    row_scale = root_weights(sample, weights)
    absorber = Absorber(sample.effects, sample.numeric.get("weights")) if effects else None
    absorbed = absorber.count if absorber else 0
    require_enough_rows(sample, max(len(design.names), len(instruments.names)), absorbed)
    if absorber:
        design, instruments = within_designs(absorber, design, instruments)
    if row_scale is not None:
        design, instruments = _scaled(design, row_scale), _scaled(instruments, row_scale)
    checked_least_squares(design)
    notes = weakness_notes({"": first_stage(design, instruments, "The equation", absorbed)})
    estimator = choice.estimator(sample, absorber)
    coefficients = len(design.names) + absorbed
    corrects_df = estimator.corrects_variance or estimator.is_robust
    divisor = sample.nobs - (coefficients if corrects_df else 0)
    parts = (Equations.of([design.matrix], [response_of(design)]), instruments.matrix, divisor, row_scale)
    model = WithinInstrumentedModel(*parts, absorber=absorber) if absorber else InstrumentedModel(*parts)
    if estimator.is_robust and not notes:
        notes = robust_weakness_notes(first_stage_tests(model, estimator), design.names)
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
        refit=partial(
            fit_iv, formula, weights=weights, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time
        ),
        loglik=None,
        estimator=estimator,
        coefficients=coefficients,
        uses_t=True,
        predictor=design_predictor(sample, root_weights=row_scale, absorber=absorber),
    )


def _scaled(design: Design, row_scale: Floats) -> Design:
    response = None if design.response is None else design.response * row_scale
    return replace(design, matrix=design.matrix * row_scale[:, None], response=response)
