"""A null with the user's choices of how to compute its statistics: `information=`, `hold=` and `point=`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hyptest._arguments import as_list, named_values
from hyptest._phrases import listed
from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.inference.null.null import Null
from hyptest.language import resolve_name
from hyptest.models.model import Information
from hyptest.numerics.arrays import Floats
from hyptest.numerics.optimiser.constraints import Constraints


@dataclass(frozen=True)
class Plan:
    """A null, and how to compute its statistics on the user's sample and on every simulated one."""

    null: Null
    information: Information | None = None
    """The estimate of the information matrix that the user chose, if any."""
    held: tuple[int, ...] = ()
    """The parameters that C(alpha) keeps at their unrestricted estimates."""
    point: Floats | None = None
    """The restricted estimate that the user gave for C(alpha), if any."""

    @property
    def score_information(self) -> Information:
        """Return the estimate of the information matrix that the score and C(alpha) tests use.

        Unless the user chose one, a robust covariance takes the bread of its sandwich. A classical one takes
        the model's first choice, which avoids the Hessian since that is not invariant.
        """
        estimation = self.null.estimation
        assert estimation.model is not None
        default = estimation.model.bread if estimation.is_robust else estimation.model.informations[0]
        return self.information or default

    @property
    def has_own_estimator(self) -> bool:
        """Return whether C(alpha) is evaluated at another point than the restricted maximum."""
        return bool(self.held) or self.point is not None

    @property
    def invariance_matters(self) -> bool:
        """Return whether some statistic could change with the units or with how the hypothesis is written.

        None does for linear restrictions on a model with a linear index, where a change of units is a linear
        rewriting.
        """
        estimation, model = self.null.estimation, self.null.estimation.model
        if (
            not estimation.with_maintained(self.null.as_written.constraints).is_linear
            or self.has_own_estimator
        ):
            return True
        # A model with no expected information is the user's own likelihood, whose form is unknown.
        return model is not None and (bool(model.nonlinear) or "expected" not in model.informations)


# In standard errors: how far `point=` may miss the null, since a typed number has only so many digits.
NEGLIGIBLE = 1e-5


def default_held(null: Null) -> tuple[int, ...]:
    """Return the parameters that C(alpha) holds by default: the unrestricted ones that enter nonlinearly."""
    model = null.estimation.model
    return tuple(sorted(model.nonlinear - null.as_written.constraints.parameters)) if model else ()


def held_parameters(null: Null, hold: str | Iterable[str] | None) -> tuple[int, ...]:
    """Return the positions of the parameters in `hold=`, after checking that the null can still be met."""
    if hold is None:
        return default_held(null)
    estimation = null.estimation
    _require_model(null, "hold")
    names = as_list(hold)
    if isinstance(hold, Mapping) or not all(isinstance(name, str) for name in names):
        raise ArgumentError(
            'hold= takes the names of parameters, such as ["lam"]. To give their values, use point=.'
        )
    held = sorted({resolve_name(name, estimation.namespace) for name in names})
    if clashing := sorted(null.as_written.constraints.parameters.intersection(held)):
        try:
            estimation.restrict(null.as_written.imposed + Constraints.holding(held, estimation.theta))
        except ConvergenceError:
            raise ArgumentError(
                f"The hypothesis cannot hold while {listed([estimation.names[index] for index in clashing])} "
                "stays at its unrestricted estimate. Take it out of hold=."
            ) from None
    return tuple(held)


def supplied_point(null: Null, point: Mapping[str, float] | None) -> Floats | None:
    """Return `point=` as a parameter vector, after checking that it is complete and satisfies the null."""
    if point is None:
        return None
    estimation = null.estimation
    _require_model(null, "point")
    theta = np.full(len(estimation.theta), np.nan)
    for name, value in zip(*named_values(point, "point"), strict=True):
        theta[resolve_name(name, estimation.namespace)] = value
    if missing := [name for name, value in zip(estimation.names, theta, strict=True) if np.isnan(value)]:
        raise ArgumentError(f"point= must give every parameter. Add {listed(missing)}.")
    with np.errstate(all="ignore"):
        if not np.isfinite(estimation.criterion.objective(theta)):
            raise ArgumentError("The likelihood is undefined at point=. Give values in the parameter space.")
        if not _satisfies(null, theta):
            raise ArgumentError(
                "point= must satisfy the hypothesis and given=. Correct it, or give more digits."
            )
    return theta


def _satisfies(null: Null, theta: Floats) -> bool:
    """Return whether `theta` satisfies the null and `given=`, to a negligible part of a standard error."""
    estimation = null.estimation
    constraints = estimation.with_maintained(null.as_written.constraints)
    values, root = constraints.values(theta), estimation.metric
    std_errors = np.linalg.norm(constraints.jacobian(theta) @ root, axis=1)
    return bool((constraints.violations(values) <= NEGLIGIBLE * std_errors).all())


def _require_model(null: Null, argument: str) -> None:
    """Raise an error if this argument of C(alpha) is used on a fit with no likelihood."""
    if null.estimation.model is None:
        raise ArgumentError(f"{argument}= is for the C(alpha) test, which needs a likelihood. Leave it out.")
