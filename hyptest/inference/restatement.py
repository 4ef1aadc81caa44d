"""A null on one fit, restated on the fit that it comes from or on its working regression."""

from hyptest.inference.null.null import Null
from hyptest.models.estimation import LinearMap


def restated(null: Null, onto: LinearMap) -> Null:
    """Return the same null as restrictions on the parameters of `onto.estimation`, estimated there.

    The restrictions keep their form, and a nonlinear derived quantity enters them by its tangent. The result
    has no `original`, and its `hypothesis` still names the first fit's parameters. Raise a `HyptestError` if
    the null cannot be restated.
    """
    null, estimation = null.without_original, onto.estimation
    if estimation is null.estimation:
        return null
    return null.rewritten(estimation, onto.constraints)
