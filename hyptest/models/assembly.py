"""Steps that every model shares on its way from a sample to a fit."""

from collections.abc import Callable, Sequence, Sized
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hyptest._phrases import listed
from hyptest.errors import DataError
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.covariance_choice import CovarianceChoice
from hyptest.models.data import Columns, Design, Sample
from hyptest.models.estimation import Description, Estimation
from hyptest.models.fitted.fit import Fit, estimation_of
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, SingularInformation, unit_rows

CLASSICAL = CovarianceChoice("classical")


@dataclass(frozen=True)
class Rescaler:
    fit: Callable[[Columns], Fit]
    source: Columns

    def __call__(self, names: Sequence[str], factor: float) -> Estimation:
        return estimation_of(self.fit(self.source.rescaled(names, factor)))


def assemble(
    model: Model,
    theta: Floats,
    namespace: Namespace,
    sample: Sample,
    description: Description,
    *,
    refit: Callable[[Columns], Fit] | None,
    loglik: float | None,
    choice: CovarianceChoice = CLASSICAL,
    coefficients: int | None = None,
    uses_t: bool = False,
    unbiased_variance: bool = False,
    df_resid: int | None = None,
) -> Fit:
    """`df_resid` is by default the rows less the `coefficients`, which are by default all parameters."""
    sandwich = choice.sandwich(sample)
    if df_resid is None:
        df_resid = sample.nobs - (len(theta) if coefficients is None else coefficients)
    clusters = min(sandwich.cluster_counts, default=0) if sandwich else 0
    estimation = Estimation(
        namespace,
        theta,
        Covariance(np.zeros((len(theta), 0))),
        replace(
            description,
            errors=description.errors or choice.describe(sandwich),
            notes=(*sample.notes, *description.notes, *choice.notes(sandwich, sample)),
        ),
        nobs=sample.nobs,
        df_resid=df_resid,
        df=(clusters - 1 if clusters else df_resid) if uses_t else None,
        loglik=loglik,
        model=model,
        sandwich=sandwich,
        unbiased_variance=unbiased_variance,
        rank_limit=clusters - 1 if len(choice.clusters) == 1 else None,
        rescale=Rescaler(_detached(refit), sample.source) if refit else None,
    )
    try:
        covariance = estimation.covariance_at(theta)
    except SingularInformation:
        raise _unidentified(model, theta, namespace.names) from None
    return Fit(replace(estimation, covariance=covariance))


def _detached(refit: Callable[[Columns], Fit]) -> Callable[[Columns], Fit]:
    """The same call with its own copy of any weights, clusters or other arrays, which the user may edit."""
    if not isinstance(refit, partial):
        return refit
    options = {name: _own_copy(value) for name, value in refit.keywords.items()}
    return partial(refit.func, *refit.args, **options)


def _own_copy(value: Any) -> Any:
    if isinstance(value, list | tuple):
        # Two columns of clusters, or else one plain value per row.
        return type(value)(map(_own_copy, value) if len(value) <= 2 else value)
    return copy(value) if isinstance(value, Sized) else value


def _unidentified(model: Model, theta: Floats, names: list[str]) -> DataError:
    flattest = np.abs(np.linalg.svd(unit_rows(np.nan_to_num(model.working_factor(theta)).T)[0])[0][:, -1])
    involved = [name for name, weight in zip(names, flattest, strict=True) if weight > 1e-3]
    return DataError(
        f"The data do not identify {listed(involved)}: the likelihood is flat along "
        f"{'it' if len(involved) == 1 else 'a combination of them'} at the estimate. "
        "Remove a parameter or fix its value, or try other start values."
    )


def namespace_of(design: Design, *extra: str) -> Namespace:
    """The design's coefficients, then parameters such as `rho` and `sigma2`."""
    for name in extra:
        if name in design.names:
            raise DataError(
                f"The column {name} has the name of a parameter of this model. Rename the column."
            )
    return Namespace((*design.parameters, *map(Parameter, extra)), design.unavailable)
