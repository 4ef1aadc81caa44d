"""Two-stage least squares."""

from functools import partial

from hyptest.models.absorption.absorber import Absorber
from hyptest.models.absorption.within_designs import within_designs
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import checked_least_squares, require_enough_rows, response_of
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import build_sample, split_effects, split_instruments
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.models.systems.equations import Equations
from hyptest.models.systems.first_stage import first_stage_tests, robust_weakness_notes
from hyptest.models.systems.identification import first_stage, weakness_notes
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.models.systems.within_instrumented import WithinInstrumentedModel


def fit_iv(
    formula: str,
    data: object,
    *,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    terms, effects = split_effects(formula)
    sample = build_sample(
        data, split_instruments(terms), groups=choice.groups, unit=unit, time=time, absorb=effects
    )
    design, instruments = sample.designs
    absorber = Absorber(sample.effects) if effects else None
    absorbed = absorber.count if absorber else 0
    require_enough_rows(sample, max(len(design.names), len(instruments.names)), absorbed)
    if absorber:
        design, instruments = within_designs(absorber, design, instruments)
    checked_least_squares(design)
    notes = weakness_notes({"": first_stage(design, instruments, "The equation", absorbed)})
    estimator = choice.estimator(sample, absorber)
    coefficients = len(design.names) + absorbed
    corrects_df = estimator.corrects_variance or estimator.is_robust
    divisor = sample.nobs - (coefficients if corrects_df else 0)
    parts = (Equations.of([design.matrix], [response_of(design)]), instruments.matrix, divisor)
    model = WithinInstrumentedModel(*parts, absorber=absorber) if absorber else InstrumentedModel(*parts)
    if estimator.is_robust and not notes:
        notes = robust_weakness_notes(first_stage_tests(model, estimator), design.names)
    description = Description(
        "two-stage least squares",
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
        refit=partial(fit_iv, formula, cov=cov, cluster=cluster, lags=lags, unit=unit, time=time),
        loglik=None,
        estimator=estimator,
        coefficients=coefficients,
        uses_t=True,
        predictor=design_predictor(sample, absorber=absorber),
    )
