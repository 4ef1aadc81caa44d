"""Regression with the Box-Cox transformation on the response, the regressors or both."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import ArgumentError, ConvergenceError, DataError
from hyptest.models.assembly import assemble, namespace_of
from hyptest.models.checks import (
    explaining_failure,
    naming_collinear,
    perfect_fit,
    require_enough_rows,
    response_of,
)
from hyptest.models.covariances.choice import CovarianceChoice
from hyptest.models.data import Design, Sample, build_sample
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation
from hyptest.models.nonlinear.boxcox_likelihood import BoxCoxRegression
from hyptest.models.nonlinear.means import BoxCoxMean
from hyptest.models.notes import Note, caveat
from hyptest.models.prediction.formulas import (
    design_predictor,
)
from hyptest.numerics.arrays import Floats
from hyptest.numerics.least_squares import solve_least_squares
from hyptest.numerics.optimiser.ascent import SearchResult


def fit_boxcox(
    formula: str,
    data: object,
    *,
    transform: str | Iterable[str],
    cov: str | None = None,
    cluster: object = None,
    lags: int | None = None,
    unit: object = None,
    time: object = None,
) -> Estimation:
    choice = CovarianceChoice.of(cov, cluster, lags)
    sample = build_sample(data, [formula], groups=choice.groups, unit=unit, time=time)
    (design,) = sample.designs
    namespace = namespace_of(design, "lam", "sigma2")
    require_enough_rows(sample, len(design.names) + 1)
    response = response_of(design)
    transform = _as_choice(transform)
    on_response, on_columns = _targets(design, transform)
    transformed = {design.response_name: response} if on_response else {}
    transformed |= {design.names[column]: design.matrix[:, column] for column in on_columns}
    _require_positive(transformed, sample)
    with naming_collinear(design.names):
        if solve_least_squares(design.matrix, response).is_perfect:
            raise perfect_fit(design.response_name)
    model = BoxCoxRegression(design.matrix, response, on_columns, on_response)
    with np.errstate(all="ignore"):
        theta = _search(model, design, list(transformed))
    model.intercepts = model.constant_terms(theta)
    notes = [Note(f"The Box-Cox transformation with exponent lam applies to {listed(list(transformed))}.")]
    if not (design.has_intercept or model.intercepts):
        notes.append(
            caveat("With no intercept, lam and every test depend on the units of what is transformed.")
        )
    return assemble(
        model,
        theta,
        namespace,
        sample,
        Description("Box-Cox regression", design.response_name, notes=tuple(notes)),
        refit=partial(
            fit_boxcox,
            formula,
            transform=transform,
            cov=cov,
            cluster=cluster,
            lags=lags,
            unit=unit,
            time=time,
        ),
        loglik=model.objective(theta),
        estimator=choice.estimator(sample),
        coefficients=len(theta) - 1,
        predictor=design_predictor(sample, BoxCoxMean(on_columns, on_response), extra_parameters=1),
    )


def _search(model: BoxCoxRegression, design: Design, transformed: list[str]) -> Floats:
    start = np.append(np.zeros(len(design.names)), [1.0, 1.0])
    best = model.search_from(start)
    if not _is_regular(model, best):
        unitless = model.in_typical_units()
        ideal = unitless.search_from(start)
        if unitless.is_perfect(ideal.point):
            raise perfect_fit(design.response_name)
        if _is_regular(unitless, ideal) and unitless.constant_terms(ideal.point):
            best = model.search_from(ideal.point)
            if not _is_regular(model, best):
                raise _units_error(model, transformed, ideal.point[-2])
    with explaining_failure(
        "Box-Cox regression", f"Check that {listed(transformed)} can vary enough to identify lam."
    ):
        return model.confirmed_maximum(best.point)


def _is_regular(model: BoxCoxRegression, result: SearchResult) -> bool:
    return result.converged and model.is_identified_at(result.point)


def _units_error(model: BoxCoxRegression, transformed: list[str], lam: float) -> ConvergenceError:
    sizes = 10.0 ** np.round(np.log10(model.typical))
    divisions = [f"{name} by {size:g}" for name, size in zip(transformed, sizes, strict=True) if size != 1]
    return ConvergenceError(
        f"The estimate of lam is {lam:.4g}, and at that power the data differ from a constant by too "
        f"little for floating point. Divide {listed(divisions or ['each column by its median'])}: that "
        "changes neither lam nor the invariant tests."
    )


def _as_choice(transform: object) -> str | list[str]:
    if isinstance(transform, str):
        return transform if transform in ("y", "x", "both") else [transform]
    if not isinstance(transform, Iterable) or not (names := list(map(str, transform))):
        raise ArgumentError(f'transform must be "y", "x", "both" or a list of columns, not {transform!r}.')
    return names


def _targets(design: Design, transform: str | list[str]) -> tuple[bool, list[int]]:
    """Whether the response is transformed, and which regressors are."""
    if isinstance(transform, list):
        chosen, response = _positions(design, transform), len(design.names)
        return response in chosen, sorted(chosen - {response})
    if transform == "y":
        return True, []
    matrix = design.matrix
    is_dummy = ((matrix == matrix.min(axis=0)) | (matrix == matrix.max(axis=0))).all(axis=0)
    columns = [i for i, parameter in enumerate(design.parameters) if not (is_dummy[i] or parameter.term)]
    if not columns:
        raise ArgumentError('No regressor can be transformed, since all are dummies. Use transform="y".')
    return transform == "both", columns


def _positions(design: Design, names: list[str]) -> set[int]:
    """Among the regressors and then the response, whatever the spacing."""
    known = [*design.names, design.response_name]
    positions = {"".join(name.split()): index for index, name in enumerate(known) if name != "Intercept"}
    for name in names:
        if "".join(name.split()) not in positions:
            choices = listed([known[index] for index in positions.values()])
            raise ArgumentError(
                f'transform names {name!r}, which is not a term of the formula. Use "y", "x", "both" or '
                f"a list from {choices}."
            )
    return {positions["".join(name.split())] for name in names}


def _require_positive(columns: dict[str, Floats], sample: Sample) -> None:
    for name, values in columns.items():
        if (bad := values <= 0).any():
            raise DataError(
                f"The Box-Cox transformation needs positive values, and {name} is zero or negative in "
                f"{sample.describe_rows(bad)}. Remove those rows, or list the other columns in transform=."
            )
