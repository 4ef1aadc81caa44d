"""Which tests are sure to be invariant (Dagenais and Dufour 1991)."""

from hyptest.inference.nulls.null import Null
from hyptest.inference.plan import Plan


def is_invariant(key: str, null: Null, plan: Plan) -> bool:
    """Dagenais and Dufour (1991), section 3."""
    estimation = null.estimation
    if estimation.model is None or key == "wald":
        return False
    if key == "lr":
        return True
    if key == "f":  # A Wald test, except where it is a function of LR.
        return estimation.sandwich is None and estimation.model.is_linear
    invariant = plan.score_information(estimation) != "hessian"
    return invariant and (key != "c_alpha" or (plan.point is None and _is_equivariant(null, plan.held)))


def invariance_matters(null: Null, plan: Plan) -> bool:
    """Every test survives linear rewriting, which is all that units do to a model with a linear index."""
    model = null.estimation.model
    if not null.estimation.with_maintained(null.written).is_linear or plan.held or plan.point is not None:
        return True
    # Without an expected information it is the user's own likelihood, of unknown form.
    return model is not None and (bool(model.nonlinear) or "expected" not in model.informations)


def _is_equivariant(null: Null, held: tuple[int, ...]) -> bool:
    """Whether holding these leaves the estimator of Dagenais and Dufour's theorem 2 (their section 4B).

    A change of units moves any parameter by an amount that may depend on the nonlinear ones, so all of
    those must be held. It moves the intercept by an amount that depends on the restricted ones.
    """
    model, parameters = null.estimation.model, null.estimation.namespace.parameters
    assert model is not None
    intercepts = {index for index, parameter in enumerate(parameters) if parameter.position == 0}
    dummies = {index for index, parameter in enumerate(parameters) if parameter.term}
    absorbing = model.intercepts | (intercepts or dummies)
    return not held or (model.nonlinear <= set(held) and not absorbing.intersection(held))
