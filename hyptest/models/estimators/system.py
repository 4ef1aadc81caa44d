"""Systems of linear equations: SUR by maximum likelihood, and 3SLS."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

import hyptest.models.estimators.error_covariance as error_covariance
from hyptest._phrases import listed
from hyptest.covariances.choice import large_sample_choice
from hyptest.covariances.estimator import CLASSICAL, MAXIMUM_LIKELIHOOD
from hyptest.data import Design, build_sample
from hyptest.data.checks import checked_least_squares, require_enough_observations, response_of
from hyptest.errors import ArgumentError, ConvergenceError, DataError, FormulaError, warn
from hyptest.language.namespace import joint_namespace
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.description import Description
from hyptest.models.equations import Equations
from hyptest.models.estimation import Estimation
from hyptest.models.estimators.first_stage import first_stage, weakness_notes
from hyptest.models.estimators.iv import InstrumentedModel, two_stage_least_squares
from hyptest.models.estimators.sur import SeeminglyUnrelated
from hyptest.models.model import Model
from hyptest.models.prediction.formulas import (
    system_predictor,
)
from hyptest.notes import Note, NoteKind, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import triangular_factor

Designs = Mapping[str, Design]


def fit_system(
    equations: Mapping[str, str],
    data: object,
    *,
    instruments: str | None = None,
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Estimation:
    choice = large_sample_choice(cov, cluster, lags, "a system")
    sample = build_sample(data, _formulas(equations, instruments), groups=choice.groups, unit=unit, time=time)
    estimator = choice.estimator(sample)
    if not estimator.is_robust:
        estimator = MAXIMUM_LIKELIHOOD if instruments is None else CLASSICAL
    designs = dict(zip(equations, sample.designs, strict=False))
    responses = [response_of(design, f"The equation {name}") for name, design in designs.items()]
    for design in sample.designs:
        require_enough_observations(sample, len(design.names))
    if sample.nobs <= len(designs):
        raise DataError(
            f"The error covariance Sigma is singular: {len(designs)} equations need more than {sample.nobs} "
            "rows. Use more rows or fewer equations."
        )
    namespace = joint_namespace({name: namespace_of(design) for name, design in designs.items()}, "equations")
    start = np.concatenate([checked_least_squares(design, f"{name}.") for name, design in designs.items()])
    joint = Equations.of([design.matrix for design in designs.values()], responses)
    error_covariance.check_adding_up(joint.responses, joint.residuals(start), list(designs))
    if instruments is None:
        model, theta, description = _maximum_likelihood(joint, designs, start)
    else:
        model, theta, description = _three_stage(joint, designs, sample.designs[-1])
    response = ", ".join(dict.fromkeys(design.response_name for design in designs.values()))
    return assemble(
        model,
        theta,
        namespace,
        sample,
        replace(description, response=response),
        refit=partial(
            fit_system,
            dict(equations),
            instruments=instruments,
            cov=cov,
            cluster=cluster,
            lags=lags,
            unit=unit,
            time=time,
        ),
        loglik=model.objective(theta) if instruments is None else None,
        estimator=estimator,
        df_resid=len(designs) * sample.nobs - len(theta),
        predictor=system_predictor(sample, designs),
    )


def _formulas(equations: object, instruments: object) -> list[str]:
    """Each equation's formula, and then that of the instruments."""
    if not (isinstance(equations, Mapping) and equations):
        raise ArgumentError(
            'system takes a dict of names and formulas, such as {"demand": "q ~ p + income"}.'
        )
    for name in equations:
        if not (isinstance(name, str) and name.strip()):
            raise ArgumentError(f'An equation is named {name!r}. Name it with text, such as "demand".')
    if instruments is None:
        return list(equations.values())
    if not (isinstance(instruments, str) and instruments.strip()):
        raise ArgumentError('instruments must be one formula for all equations, such as "z1 + z2".')
    return [*equations.values(), instruments]


def _maximum_likelihood(
    joint: Equations, designs: Designs, start: Floats
) -> tuple[Model, Floats, Description]:
    model, names = SeeminglyUnrelated(joint), list(designs)
    columns = len({name for design in designs.values() for name in design.names})
    size = f"{model.nobs} rows for {len(names)} equations and {columns} regressors"
    notes = _simultaneity_notes(designs)
    residuals = model.compressed.accurate_residuals(start)
    error_covariance.check_regular(residuals, names)
    if (linked := error_covariance.unbounded_equations(model.compressed, residuals)).any():
        if model.nobs >= columns + len(names):
            raise error_covariance.no_maximum(names, linked)
        model.is_bounded = False
    try:
        nearest = model.nearest_maximum(start)
        theta = model.highest_maximum(nearest)
    except ConvergenceError:
        raise ConvergenceError(
            "No maximum of the SUR likelihood was found. The error covariance Sigma tends to a singular "
            f"matrix when the responses nearly satisfy an identity, or when rows are few (here {size}). "
            "Drop an equation or some regressors."
        ) from None
    error_covariance.check_regular(model.compressed.accurate_residuals(theta), names)
    if theta is not nearest:
        several = Note(
            "The likelihood has several maxima, and this is the highest found. Programs that iterate from "
            "least squares may stop at a lower one."
        )
        notes.append(several)
    if not model.is_bounded:
        unbounded = caveat(
            f"With {size}, the likelihood is unbounded, and this estimate is only a local maximum.",
            "Use fewer equations or regressors.",
        )
        warn(unbounded.for_author)
        notes.append(unbounded)
    return model, theta, Description("seemingly unrelated regressions", notes=tuple(notes))


def _simultaneity_notes(designs: Designs) -> list[Note]:
    regressors = {name for design in designs.values() for name in design.names}
    both = dict.fromkeys(
        design.response_name for design in designs.values() if design.response_name in regressors
    )
    if not both:
        return []
    fact = (
        f"SUR takes every regressor as exogenous, and here some are responses too: {listed(list(both))}. "
        "If the errors are correlated across equations, the tests are not valid"
    )
    return [Note(f"{fact}.", NoteKind.CAVEAT, with_advice=f"{fact}: give instruments=.")]


def _three_stage(
    joint: Equations, designs: Designs, instruments: Design
) -> tuple[Model, Floats, Description]:
    if instruments.response is not None:
        raise FormulaError('instruments takes no left side. Write it as "z1 + z2".')
    for name, design in designs.items():
        if design.response_name in instruments.names:
            raise FormulaError(
                f"{design.response_name} is the response of the equation {name}, so it cannot be an "
                "instrument. Remove it from them."
            )
    stages = {
        name: first_stage(design, instruments, f"The equation {name}") for name, design in designs.items()
    }
    count = len(instruments.names)
    projected = triangular_factor([instruments.matrix, joint.regressors, joint.responses])[:count, count:]
    two_stage = two_stage_least_squares(joint.from_factor(projected))
    error_covariance.check_regular(joint.residuals(two_stage), list(designs))
    model = InstrumentedModel(joint, instruments.matrix, len(instruments.matrix))
    endogenous = list(dict.fromkeys(name for stage in stages.values() for name in stage.endogenous))
    notes = (
        [Note(f"Endogenous, since not among the instruments: {listed(endogenous)}.")] if endogenous else []
    )
    description = Description("three-stage least squares", notes=(*notes, *weakness_notes(stages)))
    return model, model.solution.coefficients, description
