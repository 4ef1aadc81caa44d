"""Other parameter values that fit as well as the estimates, such as the same terms in another order."""

import numpy as np

from hyptest.models.estimation import Estimation
from hyptest.models.model import Model
from hyptest.numerics.arrays import Floats

# Estimates that are closer than this many standard errors differ only by the error of a search.
SAME_ESTIMATE = 1e-2

UP_TO_RELABELLING = "The parameters are identified only up to relabelling, such as exchanging terms or signs"


def may_have_several_maxima(model: Model) -> bool:
    """Return whether the model is neither linear nor known to have a single maximum."""
    return not (model.unimodal or model.is_linear)


def relabelled_estimates(estimation: Estimation) -> list[Floats]:
    """Return points that fit as well as the estimates, with a few values exchanged or changed in sign.

    The search is not exhaustive, so there may be others.
    """
    model, theta = estimation.model, estimation.theta
    if model is None or not may_have_several_maxima(model):
        return []
    with np.errstate(all="ignore"):
        return [point for point in model.relabellings(theta) if _is_maintained(estimation, point)]


def _is_maintained(estimation: Estimation, point: Floats) -> bool:
    """Return whether a point satisfies the fit's maintained equalities, up to the error of a search."""
    if (maintained := estimation.maintained) is None:
        return True
    std_errors = np.linalg.norm(maintained.jacobian(estimation.theta) @ estimation.metric, axis=1)
    return bool((np.abs(maintained.values(point)) <= SAME_ESTIMATE * std_errors).all())
