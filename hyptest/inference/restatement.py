"""A null on one fit, restated on the fit that it comes from or on its working regression."""

from dataclasses import replace

from hyptest.errors import CovarianceError
from hyptest.inference.null.matrix import matrix_null_of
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
    if null.has_matrices:
        if not onto.is_identity:
            raise CovarianceError("nsd and psd cannot be restated on the coefficients of the original fit")
        return matrix_null_of(estimation, null.hypothesis)
    moved = replace(null, estimation=estimation, constraints=onto.constraints(null.constraints))
    all_bind = null.all_bind and estimation.restrict(moved.all_binding)
    return replace(moved, restricted=estimation.restrict(moved.imposed), all_bind=all_bind)
