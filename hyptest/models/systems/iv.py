"""Two-stage least squares."""

from functools import partial

from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import checked_least_squares, require_enough_rows, response_of
from hyptest.models.covariance_choice import CovarianceChoice
from hyptest.models.data import build_sample, split_instruments
from hyptest.models.estimation import Description
from hyptest.models.fitted.fit import Fit
from hyptest.models.systems.equations import Equations
from hyptest.models.systems.identification import first_stage, weakness_notes
from hyptest.models.systems.instrumented import InstrumentedModel


def iv(
    formula: str, data: object, *, cov: str | None = None, cluster: object = None, lags: int | None = None
) -> Fit:
    """Two-stage least squares for "y ~ x + [w ~ z1 + z2]", where z1 and z2 instrument w.

    `cov`, `cluster` and `lags` are as for `ols`.
    """
    choice = CovarianceChoice.of(cov, cluster, lags)
    sample = build_sample(data, split_instruments(formula), groups=choice.groups)
    design, instruments = sample.designs
    require_enough_rows(sample, max(len(design.names), len(instruments.names)))
    checked_least_squares(design)
    notes = weakness_notes({"": first_stage(design, instruments, "The equation")})
    divisor = sample.nobs - (0 if choice.kind == "ml" else len(design.names))
    model = InstrumentedModel(
        Equations.of([design.matrix], [response_of(design)]), instruments.matrix, divisor
    )
    return assemble(
        model,
        model.solution.coefficients,
        namespace_of(design),
        sample,
        Description("Two-stage least squares", design.response_name, notes=notes),
        refit=partial(iv, formula, cov=cov, cluster=cluster, lags=lags),
        loglik=None,
        choice=choice,
        uses_t=True,
    )
