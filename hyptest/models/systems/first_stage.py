"""How strongly the excluded instruments predict each endogenous regressor, under the fit's covariance."""

from dataclasses import dataclass, replace

import numpy as np

from hyptest._phrases import listed
from hyptest.models.covariances.estimator import CovarianceEstimator
from hyptest.models.notes import Notes, caveat
from hyptest.models.systems.identification import WEAK_FIRST_STAGE, WEAK_IN_GENERAL
from hyptest.models.systems.instrumented import InstrumentedModel
from hyptest.models.systems.reduced_form import ReducedForm


@dataclass(frozen=True)
class FirstStageTest:
    parameter: int
    statistic: float
    """The F statistic of the excluded instruments; NaN if the clusters are too few for it."""
    conditional: float
    """With the other endogenous regressors instrumented too (Sanderson and Windmeijer 2016)."""
    partial_r_squared: float
    excluded: int
    df: float


def first_stage_tests(model: InstrumentedModel, estimator: CovarianceEstimator) -> list[FirstStageTest]:
    tests = []
    regressors, owner = model.equations.regressors, model.equations.owner
    for equation in np.unique(owner[model.is_endogenous]):
        own = owner == equation
        parameters = np.flatnonzero(own & model.is_endogenous).tolist()
        included = regressors[:, own & ~model.is_endogenous]
        form = ReducedForm.of(
            regressors[:, parameters], model.instruments, included, estimator, model.absorbed
        )
        tests += [_test(form, column, parameter) for column, parameter in enumerate(parameters)]
    return tests


def _test(form: ReducedForm, column: int, parameter: int) -> FirstStageTest:
    count = form.coefficients.shape[1]
    alone, others = np.eye(count)[column], np.arange(count) != column
    less_others = alone.copy()
    less_others[others] = -np.linalg.lstsq(form.coefficients[:, others], form.coefficients[:, column])[0]
    explained = form.explained_products[column, column]
    return FirstStageTest(
        parameter,
        statistic=form.wald(alone) / form.excluded,
        conditional=form.wald(less_others) / (form.excluded - count + 1),
        partial_r_squared=float(explained / (explained + form.residual_products[column, column])),
        excluded=form.excluded,
        df=form.df,
    )


def robust_weakness_notes(tests: list[FirstStageTest], names: list[str]) -> Notes:
    """For instruments that look strong only under a classical covariance."""
    weak = [
        f"{least:.3g} for {names[test.parameter]}"
        for test in tests
        if (least := min(test.statistic, test.conditional)) < WEAK_FIRST_STAGE
    ]
    if not weak:
        return ()
    text = (
        "The instruments are weak, so the usual tests may reject too often: under this covariance the "
        f"first-stage F is {listed(weak)}, where {WEAK_FIRST_STAGE:g} is the usual minimum."
    )
    return (replace(caveat(text), in_general=WEAK_IN_GENERAL),)
