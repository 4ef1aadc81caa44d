"""Other parameter values that fit as well as the estimates, such as the same terms in another order."""

import numpy as np

from hyptest.models.estimation import Estimation
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats

# In standard errors: values closer than this differ by the error of a search.
SAME_ESTIMATE = 1e-2

UP_TO_RELABELLING = "The parameters are identified only up to relabelling, such as exchanging terms or signs"


def may_have_several_maxima(model: Model) -> bool:
    return not (model.unimodal or model.is_linear)


def relabelled_estimates(estimation: Estimation) -> list[Floats]:
    """Those that exchanging a few values or changing their signs reveals. There may be more."""
    model, theta = estimation.model, estimation.theta
    if model is None or not may_have_several_maxima(model):
        return []
    with np.errstate(all="ignore"):
        return [point for point in model.relabellings(theta) if _is_maintained(estimation, point)]


def _is_maintained(estimation: Estimation, point: Floats) -> bool:
    if (maintained := estimation.maintained) is None:
        return True
    std_errors = np.linalg.norm(maintained.jacobian(estimation.theta) @ estimation.metric, axis=1)
    return bool((np.abs(maintained.values(point)) <= SAME_ESTIMATE * std_errors).all())
