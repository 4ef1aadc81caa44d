"""Systems of linear equations: SUR by maximum likelihood, and 3SLS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hyptest.errors import ArgumentError, ConvergenceError, DataError
from hyptest.language.namespace import Namespace
from hyptest.models.assembly import assemble, listed, require_enough_rows, response_of
from hyptest.models.data import Design, build_sample
from hyptest.models.equations import Equations
from hyptest.models.estimation import Description
from hyptest.models.fit import Fit
from hyptest.models.identification import check_instruments, checked_least_squares
from hyptest.models.instrumented import InstrumentedModel, two_stage_least_squares
from hyptest.models.model import Model
from hyptest.models.sur import SeeminglyUnrelated
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.least_squares import triangular_factor

# The smallest singular value of the standardised residuals at which Sigma counts as regular.
SINGULAR_ERRORS = 1e-5
# Published shares are rounded, so their sum varies a little.
ADDING_UP = 0.02


def system(equations: Mapping[str, str], data: object, *, instruments: str | None = None) -> Fit:
    """SUR by maximum likelihood, or 3SLS with `instruments="z1 + z2"` for every equation.

    `equations` maps a name to a formula, and parameters are named `name.term`.
    """
    if (
        not isinstance(equations, Mapping)
        or not equations
        or not all(isinstance(n, str) and n for n in equations)
    ):
        raise ArgumentError(
            'system takes a dict of names and formulas, such as {"demand": "q ~ p + income"}.'
        )
    if instruments is not None and not isinstance(instruments, str):
        raise ArgumentError('instruments must be one formula for all equations, such as "z1 + z2".')
    sample = build_sample(data, [*equations.values(), *([] if instruments is None else [instruments])])
    designs = dict(zip(equations, sample.designs, strict=False))
    require_enough_rows(sample, max(len(design.names) for design in sample.designs))
    starts = [checked_least_squares(design, f"{name}.") for name, design in designs.items()]
    joint = Equations.of(
        [design.matrix for design in designs.values()], list(map(response_of, designs.values()))
    )
    _check_adding_up(joint, list(designs))
    model: Model
    if instruments is None:
        model, theta = _maximum_likelihood(joint, np.concatenate(starts), list(designs))
        description = Description("Seemingly unrelated regressions", errors="maximum likelihood")
    else:
        model, description = _three_stage(joint, designs, sample.designs[-1])
        theta = model.solution.coefficients
    return assemble(
        model,
        theta,
        _joint_namespace(designs),
        sample,
        replace(
            description,
            response=", ".join(dict.fromkeys(design.response_name for design in designs.values())),
        ),
        refit=partial(system, dict(equations), instruments=instruments),
        loglik=model.objective(theta) if instruments is None else None,
        coefficients=len(theta) - (len(designs) - 1) * sample.nobs,
    )


def _maximum_likelihood(joint: Equations, start: Floats, names: list[str]) -> tuple[Model, Floats]:
    _check_regular(joint.residuals(start), names)
    model = SeeminglyUnrelated(joint)
    try:
        theta = model.estimate(start)
    except ConvergenceError:
        raise ConvergenceError(
            "The SUR likelihood has no maximum that could be found: the error covariance Sigma tends to a "
            "singular matrix when the responses satisfy an identity, or when there are too few rows for so "
            "many regressors. Drop an equation, or give instruments= if a regressor is endogenous."
        ) from None
    _check_regular(joint.residuals(theta), names)
    return model, theta


def _three_stage(
    joint: Equations, designs: Mapping[str, Design], instruments: Design
) -> tuple[InstrumentedModel, Description]:
    notes = [
        check_instruments(design, instruments, f"The equation {name}") for name, design in designs.items()
    ]
    count = len(instruments.names)
    projected = triangular_factor([instruments.matrix, joint.regressors, joint.responses])[:count, count:]
    _check_regular(joint.residuals(two_stage_least_squares(joint.from_factor(projected))), list(designs))
    model = InstrumentedModel(joint, instruments.matrix, len(instruments.matrix))
    return model, Description("Three-stage least squares", notes=sum(notes, ()))


def _check_adding_up(joint: Equations, names: Sequence[str]) -> None:
    total = joint.responses.sum(axis=1)
    if len(names) > 1 and total.std() < ADDING_UP * min(joint.responses.std(axis=0).min(), abs(total.mean())):
        raise _singular_sigma(f"the responses of {listed(names)} add up to {total.mean():.3g}")


def _check_regular(residuals: Floats, names: Sequence[str]) -> None:
    vectors, values, _ = np.linalg.svd(unit_rows(triangular_factor([residuals]).T)[0])
    if values[-1] < SINGULAR_ERRORS:
        linked = [name for name, weight in zip(names, vectors[:, -1], strict=True) if abs(weight) > 1e-3]
        raise _singular_sigma(f"the residuals of {listed(linked)} are linearly dependent")


def _singular_sigma(cause: str) -> DataError:
    return DataError(
        f"The error covariance Sigma is singular: {cause}, as with shares that add to one. "
        "Drop one of these equations; its coefficients follow from the others."
    )


def _joint_namespace(designs: Mapping[str, Design]) -> Namespace:
    parameters, unavailable = [], {}
    for name, design in designs.items():
        for parameter in design.parameters:
            term = parameter.term and f"{name}.{parameter.term}"
            parameters.append(replace(parameter, name=f"{name}.{parameter.name}", term=term, equation=name))
        unavailable |= {f"{name}.{level}": reason for level, reason in design.unavailable.items()}
    return Namespace(tuple(parameters), unavailable)
