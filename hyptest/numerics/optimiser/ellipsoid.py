"""A quick, local search for the greatest value of a nonlinear constraint on a confidence ellipsoid."""

from collections.abc import Callable

import numpy as np

from hyptest.numerics.arrays import Floats, zero_unless_finite
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.constraints import Constraints

# So many halvings locate the end of a domain to rounding error.
HALVINGS = 55
# A function is compared at these shares of the way to the end of its domain. It has no bound if its last gain
# is at least the share STEADY_GAIN of the one before, as a logarithm's is.
APPROACH = 1 - np.array([1e-4, 1e-7, 1e-10])
STEADY_GAIN = 0.99
# The tolerance of the search, as a share of the gain that the tangent promises.
TOLERANCE = 1e-13


def greatest_value(constraint: Constraints, centre: Floats, root: Floats) -> float:
    """Return a local maximum of one constraint's value at `centre + root @ z`, over z of length at most 1.

    It is infinite if the value is seen to grow without bound, and NaN if the search fails.
    """
    from scipy.optimize import minimize

    used = unit_rows(root[sorted(constraint.parameters)])[0]
    basis = np.linalg.qr(used.T)[0]
    moves = root @ basis

    def value(z: Floats) -> float:
        return float(constraint.values(centre + moves @ z)[0])

    def gradient(z: Floats) -> Floats:
        return np.asarray(zero_unless_finite(constraint.jacobian(centre + moves @ z))[0] @ moves)

    with np.errstate(all="ignore"):
        origin = np.zeros(moves.shape[1])
        first, slope = value(origin), gradient(origin)
        if not 0 < (gain := np.linalg.norm(slope)) < np.inf:
            return np.nan
        rays = np.vstack([slope / gain, used @ basis, -used @ basis])
        if any(_has_no_bound(value, ray) for ray in rays):
            return np.inf
        found = minimize(
            lambda z: (first - value(z)) / gain,
            origin,
            jac=lambda z: -gradient(z) / gain,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda z: 1 - z @ z, "jac": lambda z: -2 * z},
            options={"ftol": TOLERANCE},
        )
        best = value(found.x / max(float(np.linalg.norm(found.x)), 1.0))
    return best if np.isfinite(best) else np.nan


def _has_no_bound(value: Callable[[Floats], float], end: Floats) -> bool:
    """Return whether the function's domain ends between 0 and `end`, and it grows without bound there."""
    if not np.isnan(value(end)):
        return False
    inside, outside = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if np.isnan(value(middle * end)) else (middle, outside)
    before, last = np.diff([value(share * inside * end) for share in APPROACH])
    return bool(last >= STEADY_GAIN * before > 0)
