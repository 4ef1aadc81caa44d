"""The steps that every estimator shares, from the user's call to an `Estimation`."""

from collections.abc import Callable, Mapping, Sequence, Sized
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hyptest._phrases import listed
from hyptest.covariances.choice import CovarianceChoice
from hyptest.covariances.dependence import Dependence
from hyptest.covariances.estimator import CovarianceEstimator
from hyptest.data import Columns, Design, Sample, build_sample
from hyptest.data.collinearity import refuse_blurred_collinearity, without_collinear
from hyptest.data.design import FEWER_COLUMNS
from hyptest.errors import ArgumentError, DataError
from hyptest.language.namespace import Namespace, Parameter
from hyptest.models.description import Description
from hyptest.models.dynamic_panel import dynamic_panel_notes
from hyptest.models.estimation import Estimation, Refit, Rescalable, estimate_covariance
from hyptest.models.model import Model
from hyptest.models.observations import Observations
from hyptest.models.prediction.predictor import Predictor
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import SingularInformation, unit_rows

# A parameter with less weight than this in the flat direction, a unit vector, is not named in the error.
LEAST_NAMED_WEIGHT = 1e-3
_SHARED_ARGUMENTS = ("cov", "cluster", "lags", "unit", "time", "collinear")


@dataclass(frozen=True, eq=False)
class EstimatorCall:
    """A call of an estimator with all its arguments but the data, so that it can be repeated on other data.

    The arguments that most estimators share are declared here, and nowhere else below the public functions.
    """

    function: Callable[..., Estimation]
    """The estimator. It takes this call, the data, and then `arguments` by name."""
    arguments: Mapping[str, Any]
    cov: str | None = None
    cluster: object = None
    lags: int | None = None
    unit: object = None
    time: object = None
    collinear: str = "error"

    def __call__(self, data: object) -> Estimation:
        """Fit the model to these data."""
        try:
            return self.function(self, data, **self.arguments)
        except MemoryError as error:
            raise DataError(f"The model does not fit in the memory that is free. {FEWER_COLUMNS}") from error

    @property
    def choice(self) -> CovarianceChoice:
        """The covariance that `cov`, `cluster` and `lags` ask for. Reading it checks them."""
        return CovarianceChoice.of(self.cov, self.cluster, self.lags)

    def sample(
        self,
        data: object,
        formulas: Sequence[str] = (),
        *,
        numeric: Mapping[str, object] | None = None,
        absorb: str = "",
        other_role: str = "instrument",
        drops_zero_weights: bool = False,
    ) -> Sample:
        """Return `build_sample` with this call's clusters and panel. A `numeric` role of None is left out.

        Collinear columns are dropped here, if the call asks for that. `other_role` is what the note then
        calls a column of a formula that has no response.
        """
        if not (isinstance(self.collinear, str) and self.collinear in ("error", "drop")):
            raise ArgumentError(
                f'collinear={self.collinear!r} is not known. Use "error", or "drop" to drop the later of '
                "collinear columns."
            )
        drops = self.collinear == "drop"
        given = {role: value for role, value in (numeric or {}).items() if value is not None}
        sample = build_sample(
            data,
            formulas,
            numeric=given,
            groups=self.choice.groups,
            unit=self.unit,
            time=self.time,
            absorb=absorb,
            allows_empty_cells=drops,
            drops_zero_weights=drops_zero_weights,
        )
        if drops:
            return without_collinear(sample, other_role)
        refuse_blurred_collinearity(sample, other_role)
        return sample

    def with_arguments(self, **changes: object) -> Self:
        """Return the same call with other values for some of the estimator's own arguments."""
        return replace(self, arguments={**self.arguments, **changes})

    def with_own_copies(self) -> Self:
        """Return the same call with copies of its arrays and lists, which the user may go on to edit."""
        arguments = {name: _own_copy(value) for name, value in self.arguments.items()}
        shared = {name: _own_copy(getattr(self, name)) for name in _SHARED_ARGUMENTS}
        return replace(self, arguments=arguments, **shared)


def run_estimator(function: Callable[..., Estimation], arguments: Mapping[str, Any]) -> Estimation:
    """Fit a model with a public function's arguments, which that function passes as `locals()`."""
    own = dict(arguments)
    data = own.pop("data")
    shared = {name: own.pop(name) for name in _SHARED_ARGUMENTS if name in own}
    return EstimatorCall(function, own, **shared)(data)


def assemble(
    model: Model,
    theta: Floats,
    namespace: Namespace,
    sample: Sample,
    description: Description,
    *,
    refit: EstimatorCall,
    loglik: float | None,
    estimator: CovarianceEstimator,
    coefficients: int | None = None,
    uses_t: bool = False,
    unbiased_variance: bool = False,
    df_resid: int | None = None,
    source: Rescalable | None = None,
    predictor: Predictor | None = None,
    random_effects: bool = False,
) -> Estimation:
    """Return the `Estimation` of a model whose estimates are theta, computing their covariance.

    `df_resid` is by default the observations less the `coefficients`, which are by default all the
    parameters. With `uses_t`, tests use t and F distributions. With `unbiased_variance`, the covariance is
    multiplied by n / df_resid. `refit` repeats the fit on `source` in other units, and `source` is by default
    the sample's columns. A `predictor` gives the fit predictions, residuals and marginal effects.
    `random_effects` says that the errors have an effect for each unit of the sample's panel.
    """
    if df_resid is None:
        df_resid = sample.nobs - (len(theta) if coefficients is None else coefficients)
    notes = tuple(dict.fromkeys((*sample.notes, *description.notes, *estimator.notes(sample))))
    try:
        covariance = estimate_covariance(model, theta, estimator, df_resid, unbiased_variance)
    except SingularInformation:
        raise _unidentified(model, theta, namespace.names) from None
    notes += dynamic_panel_notes(sample, model, theta, covariance, df_resid, random_effects)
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
        refit=Refit(refit.with_own_copies(), source or sample.source),
        predictor=predictor,
        observations=_observations(sample, estimator.dependence.simplified(), source),
    )


def _observations(sample: Sample, dependence: Dependence, source: Rescalable | None) -> Observations:
    """Return the record of the fit's observations, by which it can be stacked with other fits."""
    if source is None:  # The columns that the model uses are kept for the refit.
        unused = {name: read for name, read in sample.table.readers.items() if name not in sample.source}
        return Observations.of(replace(sample.table, readers=unused), sample.rows, dependence)
    # The user's own likelihood reads the data, and the sample holds only its labels.
    data = getattr(source, "data", None)
    if isinstance(data, pd.DataFrame) and len(data) == sample.total:
        return Observations.of(Columns.of(data), sample.rows, dependence)
    return Observations(sample.source.index, sample.rows, dependence)


def _own_copy(value: Any) -> Any:
    """Return a copy of an array or list, and any other value as it is."""
    if isinstance(value, list | tuple):
        # A short list holds columns of clusters, and a longer one a plain value for each observation.
        return type(value)(map(_own_copy, value) if len(value) <= 2 else value)
    return copy(value) if isinstance(value, Sized) else value


def _unidentified(model: Model, theta: Floats, names: list[str]) -> DataError:
    """Return the error for a singular information matrix, naming the parameters in its flattest direction."""
    flattest = np.abs(np.linalg.svd(unit_rows(np.nan_to_num(model.working_factor(theta)).T)[0])[0][:, -1])
    involved = [name for name, weight in zip(names, flattest, strict=True) if weight > LEAST_NAMED_WEIGHT]
    return DataError(
        f"The data do not identify {listed(involved)}: the likelihood is flat along "
        f"{'it' if len(involved) == 1 else 'a combination of them'} at the estimate. "
        "Remove a parameter or fix its value, or try other start values."
    )


def namespace_of(design: Design, *extra: str) -> Namespace:
    """Return the names of a design's coefficients, and then of `extra` parameters such as `sigma2`."""
    for name in extra:
        if name in design.names:
            raise DataError(
                f"The column {name} has the name of a parameter of this model. Rename the column."
            )
    return Namespace((*design.parameters, *map(Parameter, extra)), design.unavailable)
