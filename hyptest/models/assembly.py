"""Steps that every model shares on its way from a sample to an estimation."""

from collections.abc import Callable, Sized
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.covariances.dependence import Dependence
from hyptest.covariances.estimator import CLASSICAL, CovarianceEstimator
from hyptest.data import Columns, Design, Sample
from hyptest.errors import DataError
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.description import Description
from hyptest.models.estimation import Estimation, Refit, Rescalable, estimate_covariance
from hyptest.models.model import Model
from hyptest.models.observations import Observations
from hyptest.models.prediction.predictor import Predictor
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SingularInformation, unit_rows

# A parameter with less weight than this in the flat direction, a unit vector, is not named in the error.
LEAST_NAMED_WEIGHT = 1e-3


def assemble(
    model: Model,
    theta: Floats,
    namespace: Namespace,
    sample: Sample,
    description: Description,
    *,
    refit: Callable[[Any], Estimation] | None,
    loglik: float | None,
    estimator: CovarianceEstimator = CLASSICAL,
    coefficients: int | None = None,
    uses_t: bool = False,
    unbiased_variance: bool = False,
    df_resid: int | None = None,
    source: Rescalable | None = None,
    predictor: Predictor | None = None,
) -> Estimation:
    """`df_resid` is by default the rows less the `coefficients`, which are by default all parameters.

    `refit` fits the same model to other data: `source` in other units, by default the sample's columns.
    """
    if df_resid is None:
        df_resid = sample.nobs - (len(theta) if coefficients is None else coefficients)
    notes = tuple(dict.fromkeys((*sample.notes, *description.notes, *estimator.notes(sample))))
    try:
        covariance = estimate_covariance(model, theta, estimator, df_resid, unbiased_variance)
    except SingularInformation:
        raise _unidentified(model, theta, namespace.names) from None
    return Estimation(
        namespace,
        theta,
        covariance,
        estimator,
        replace(description, notes=notes, panel=sample.panel),
        nobs=sample.nobs,
        df_resid=df_resid,
        df=estimator.degrees_of_freedom(df_resid) if uses_t else None,
        loglik=loglik,
        model=model,
        unbiased_variance=unbiased_variance,
        refit=Refit(_with_own_arrays(refit), source or sample.source) if refit else None,
        predictor=predictor,
        observations=_observations(sample, estimator.dependence.simplified(), source),
    )


def _observations(sample: Sample, dependence: Dependence, source: Rescalable | None) -> Observations:
    if source is None:  # The columns that the model uses are kept for the refit.
        unused = {name: read for name, read in sample.table.readers.items() if name not in sample.source}
        return Observations.of(replace(sample.table, readers=unused), sample.rows, dependence)
    # The user's own likelihood reads the data, and the sample holds only its labels.
    data = getattr(source, "data", None)
    if isinstance(data, pd.DataFrame) and len(data) == sample.total:
        return Observations.of(Columns.of(data), sample.rows, dependence)
    return Observations(sample.source.index, sample.rows, dependence)


def _with_own_arrays(refit: Callable[[Any], Estimation]) -> Callable[[Any], Estimation]:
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
    involved = [name for name, weight in zip(names, flattest, strict=True) if weight > LEAST_NAMED_WEIGHT]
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
