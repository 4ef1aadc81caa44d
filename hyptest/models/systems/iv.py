"""Two-stage least squares."""

from functools import partial

from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import checked_least_squares, require_enough_rows, response_of
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import build_sample, split_instruments
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.systems.equations import Equations
from hyptest.models.systems.identification import first_stage, weakness_notes
from hyptest.models.systems.instrumented import InstrumentedModel


def fit_iv(
    formula: str, data: object, *, cov: str | None = None, cluster: object = None, lags: int | None = None
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    sample = build_sample(data, split_instruments(formula), groups=choice.groups)
    design, instruments = sample.designs
    require_enough_rows(sample, max(len(design.names), len(instruments.names)))
    checked_least_squares(design)
    notes = weakness_notes({"": first_stage(design, instruments, "The equation")})
    estimator = choice.estimator(sample)
    corrects_df = estimator.corrects_variance or estimator.is_robust
    divisor = sample.nobs - (len(design.names) if corrects_df else 0)
    model = InstrumentedModel(
        Equations.of([design.matrix], [response_of(design)]), instruments.matrix, divisor
    )
    return assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        Description("two-stage least squares", design.response_name, notes=notes),
        refit=partial(fit_iv, formula, cov=cov, cluster=cluster, lags=lags),
        loglik=None,
        estimator=estimator,
        uses_t=True,
    )
