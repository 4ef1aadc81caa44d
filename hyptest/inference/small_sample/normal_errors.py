"""F tests from residual sums of squares, for any regression function and hypothesis (Gallant 1987)."""

import numpy as np

from hyptest.inference.finding import Finding, Method
from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.laws.student import StudentLaw
from hyptest.inference.nulls.null import Null
from hyptest.models.estimation import Estimation
from hyptest.models.model import ErrorModel
from hyptest.numerics.optimiser import Optimum
from hyptest.numerics.optimiser.constraints import Constraints

RESIDUAL_F, RESIDUAL_T = Method("F"), Method("t")


def residual_f(null: Null, law: ChiBarLaw, alpha: float) -> Finding:
    """`law` is that of the likelihood ratio, and this test is invariant as that is."""
    estimation = null.estimation
    distance = _rise(estimation, null.restricted)
    if law.one_sided:
        assert null.all_bind is not None
        loss = estimation.likelihood_ratio(null.restricted.objective_value, null.all_bind.objective_value)
        distance = max(_rise(estimation, null.all_bind) - distance, 0.0) if loss else 0.0
    statistic = distance if null.has_inequalities else distance / null.rank
    return Finding(RESIDUAL_F, statistic, law.with_df(estimation.df_resid), alpha, invariant=True)


def residual_t(estimation: Estimation, inequality: Constraints, alpha: float) -> Finding:
    """The signed root of F, for the null that the inequality does not hold strictly."""
    root = np.sqrt(_rise(estimation, estimation.restrict(inequality.binding([0]))))
    ratio = float(np.copysign(root, inequality.values(estimation.theta)[0]))
    return Finding(RESIDUAL_T, ratio, StudentLaw(estimation.df_resid), alpha, invariant=True)


def _rise(estimation: Estimation, optimum: Optimum) -> float:
    """Of the residual sum of squares, over the unbiased estimate of the variance."""
    model = estimation.model
    assert isinstance(model, ErrorModel) and estimation.df_resid is not None
    if not estimation.likelihood_ratio(estimation.objective_value, optimum.objective_value):
        return 0.0
    free, restricted = model.errors(estimation.theta), model.errors(optimum.point)
    rise = np.sum((restricted - free) * (restricted + free))
    return max(float(estimation.df_resid * rise / np.sum(free**2)), 0.0)
