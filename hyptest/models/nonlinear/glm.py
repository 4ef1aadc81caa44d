"""Logit, probit and Poisson regression."""

from functools import partial

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, DataError, warn
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import explaining_failure, naming_collinear, require_enough_rows, response_of
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import Design, Sample, build_sample
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.nonlinear.families import FAMILIES, Family
from hyptest.models.nonlinear.glm_likelihood import GeneralisedLinearModel
from hyptest.models.notes import Note, NoteKind, Notes
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.models.prediction.means import LINKS, IndexMean
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import solve_least_squares
from hyptest.numerics.separation import Separation

# A Pearson dispersion of 1.5 makes classical standard errors about a fifth too small.
OVERDISPERSED = 1.5
# A linear predictor beyond this at the start suggests an exposure given without its logarithm.
LARGEST_PREDICTOR = 200.0
# In a separating direction whose largest entry is 1, smaller entries are the linear program's rounding.
LEAST_SEPARATING_WEIGHT = 1e-7


def fit_glm(
    formula: str,
    data: object,
    *,
    family: str,
    offset: object = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Estimation:
    if str(family).lower() not in FAMILIES:
        raise ArgumentError(f'family={family!r} is not known. Use "logit", "probit" or "poisson".')
    law, choice = FAMILIES[str(family).lower()], CovarianceChoice.of(cov, cluster, lags)
    numeric = {} if offset is None else {"offset": offset}
    sample = build_sample(data, [formula], numeric=numeric, groups=choice.groups, unit=unit, time=time)
    (design,) = sample.designs
    require_enough_rows(sample, len(design.names))
    _check_response(law, design, sample)
    model = GeneralisedLinearModel(law, design.matrix, response_of(design), sample.numeric.get("offset", 0.0))
    start = _start(model, design)
    try:
        with explaining_failure(
            law.name.lower(), "Look for extreme values among the regressors and the offset."
        ):
            theta = model.estimate(start)
    except Separation as found:
        raise _separation_error(design, found.direction) from None
    estimator = choice.estimator(sample)
    notes = () if estimator.is_robust else _dispersion_notes(model, theta)
    return assemble(
        model,
        theta,
        namespace_of(design),
        sample,
        Description(law.name, design.response_name, notes=notes),
        refit=partial(
            fit_glm,
            formula,
            family=family,
            offset=offset,
            cov=cov,
            cluster=cluster,
            lags=lags,
            unit=unit,
            time=time,
        ),
        loglik=model.objective(theta) + law.constant(model.response),
        estimator=estimator,
        predictor=design_predictor(sample, IndexMean(LINKS[str(family).lower()])),
    )


def _start(model: GeneralisedLinearModel, design: Design) -> Floats:
    with naming_collinear(design.names):
        target = model.family.rough_predictor(model.response) - model.offset
        rough = solve_least_squares(model.matrix, target)
    start, model.basis = rough.coefficients, rough.inverse_factor
    if np.ptp(model.offset) > 0 and np.abs(model.predictor(start)).max() > LARGEST_PREDICTOR:
        raise DataError(
            f"The offset ranges over {np.ptp(model.offset):.3g}, too widely for something that is added to "
            'the linear predictor. For an exposure, write its logarithm: offset="log(exposure)".'
        )
    return start


def _check_response(family: Family, design: Design, sample: Sample) -> None:
    response, name = response_of(design), design.response_name
    if family.is_binary:
        bad, needs = ~np.isin(response, (0.0, 1.0)), "0 or 1"
    else:
        bad, needs = response < 0, "never negative"
    if bad.any():
        raise DataError(
            f"{family.name.capitalize()} needs a response that is {needs}, and {name} is not in "
            f"{sample.describe_rows(bad)}. Recode it, or choose another family."
        )
    if np.ptp(response) == 0 and family.limit_signs(response).all():
        raise DataError(
            f"{name} is {response[0]:g} in every row, so there is nothing to explain. Check the sample."
        )


def _separation_error(design: Design, direction: Floats) -> DataError:
    culprits = [
        name
        for name, size in zip(design.names, direction, strict=True)
        if abs(size) > LEAST_SEPARATING_WEIGHT and name != "Intercept"
    ]
    return DataError(
        f"Separation: {listed(culprits)} {'predicts' if len(culprits) == 1 else 'together predict'} "
        f"{design.response_name} perfectly in some or all rows, so the likelihood has no maximum. "
        "Remove the regressor or those rows, or merge categories."
    )


def _dispersion_notes(model: GeneralisedLinearModel, theta: Floats) -> Notes:
    """Say so when the data belie the Poisson variance that classical tests rest on."""
    if model.family.is_binary:
        return ()
    is_count = not (model.response % 1).any()
    if is_count and (dispersion := model.pearson_dispersion(theta)) <= OVERDISPERSED:
        return ()
    cause = (
        f"The variance is about {dispersion:.1f} times the mean"
        if is_count
        else "The response is not a count"
    )
    fact = f"{cause}. Classical tests assume a variance equal to the mean"
    note = Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f'{fact}: use cov="HC1".')
    if not is_count:
        warn(note.for_author)
    return (note,)
