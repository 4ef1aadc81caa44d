"""The values of a function of the parameters that the likelihood ratio test does not reject."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.inference.constraints import constraints_of
from hyptest.language import BoundExpression, equate
from hyptest.models.estimation import Estimation
from hyptest.models.relabelling import SAME_ESTIMATE, UP_TO_RELABELLING, relabelled_estimates
from hyptest.notes import Notes, caveat
from hyptest.numerics.arrays import Floats
from hyptest.numerics.distributions.tails import t_upper_quantile
from hyptest.numerics.optimiser import OnlyAtPole
from hyptest.numerics.projection import EmptySet

# In standard errors from the estimate.
REACHES = (2.5, 5, 10, 30, 100, 1e3, 1e4, 1e5, 1e6, 1e8, 1e12, 1e20, 1e40, 1e80)
# A side on which the root of LR has stopped changing by this much, this far out, is unbounded.
LEVEL, FAR = 1e-3, 1e5
EXACTLY_LEVEL = 1e-9
# The excess at a value outside the range of the function.
NEVER_TAKEN = 2.0
# An end this close to zero, in standard errors, has lost digits, and is found again on a log scale.
NEAR_ZERO, ZERO = 1e-4, 1e-60
# The last value that floating point can hold is found by halving, and compared with a nearer one.
HALVINGS, NEARER = 12, 0.7
# In standard errors: a set that comes back through a pole is looked for this far out.
FARTHEST_RETURN = 10 * FAR
# Of an end, on the logarithmic scales of the searches.
PRECISION = 1e-11

Excess = Callable[[float], float]


@dataclass(frozen=True)
class ConfidenceSet:
    hull: tuple[float, float]
    gap: tuple[float, float] | None = None
    """Rejected values inside the hull, as with Fieller's set for a ratio."""
    notes: Notes = ()


def invert_likelihood_ratio(
    estimation: Estimation, bound: BoundExpression, std_error: float, alpha: float
) -> ConfidenceSet:
    found = _set_around_estimate(estimation, bound, std_error, alpha)
    return replace(found, notes=_on_relabelling(estimation, bound, std_error, found))


def _on_relabelling(
    estimation: Estimation, bound: BoundExpression, std_error: float, found: ConfidenceSet
) -> Notes:
    """The function may have another value at a maximum that is as high as the estimate."""
    own = bound.expression.value(estimation.theta)
    with np.errstate(all="ignore"):
        values = [bound.expression.value(point) for point in relabelled_estimates(estimation)]
    others = [value for value in values if SAME_ESTIMATE * std_error < abs(value - own) < np.inf]
    if not others:
        return ()
    outside = [value for value in others if not found.hull[0] <= value <= found.hull[1]]
    effect = "spans both labellings"
    if outside:
        effect = "keeps to the fit's labels and leaves that value out, but the test need not reject it"
    text = (
        f"{UP_TO_RELABELLING}: {bound.text} = {(outside or others)[0]:.4g} would fit equally well. "
        f"The likelihood ratio interval {effect}."
    )
    return (caveat(text),)


def _set_around_estimate(
    estimation: Estimation, bound: BoundExpression, std_error: float, alpha: float
) -> ConfidenceSet:
    threshold = t_upper_quantile(alpha / 2, None)

    @cache
    def excess(target: float) -> float:
        """The root of LR, which is nearly linear in the target, less its critical value."""
        try:
            objective_value = estimation.restrict(
                constraints_of([equate(bound, target)], len(estimation.theta))
            ).objective_value
        except OnlyAtPole as pole:  # So far out that the value is its own limit.
            objective_value = pole.objective_value
        except EmptySet:
            return NEVER_TAKEN
        except ConvergenceError as failure:
            raise ConvergenceError(
                f"The likelihood ratio interval could not be found: at {bound.text} = {target:g}, {failure}."
            ) from None
        return float(
            np.sqrt(estimation.likelihood_ratio(estimation.objective_value, objective_value)) - threshold
        )

    value = bound.expression.value(estimation.theta)
    down, up = _HalfLine(excess, value, -std_error), _HalfLine(excess, value, std_error)
    exits = down.exit(), up.exit()
    if exits[0] and exits[1]:
        return ConfidenceSet((down.crossing(*exits[0]), up.crossing(*exits[1])))
    # A set that runs off to infinity through a pole comes back from the other side.
    for side, leaves in zip((down, up), exits, strict=True):
        if leaves := leaves or (None if any(exits) else side.narrow_exit()):
            end = side.crossing(*leaves)
            if (back := side.way_back(leaves[1])) is not None:
                return ConfidenceSet((-np.inf, np.inf), (min(end, back), max(end, back)))
            return ConfidenceSet((end, np.inf) if side is down else (-np.inf, end))
    return ConfidenceSet((-np.inf, np.inf))


@dataclass(frozen=True)
class _HalfLine:
    """The targets on one side of the estimate, by their distance from it in standard errors."""

    excess: Excess
    origin: float
    unit: float

    def at(self, steps: float) -> float:
        return self.excess(self.origin + steps * self.unit)

    def _walk(self) -> list[float]:
        """Distances outwards, until one is rejected or LR stops changing."""
        walked = [0.0]
        for reach in REACHES:
            change = abs(self.at(reach) - self.at(walked[-1]))
            walked.append(reach)
            if self.at(reach) > 0 or change < (LEVEL if reach >= FAR else EXACTLY_LEVEL):
                break
        return walked

    def exit(self) -> tuple[float, float] | None:
        """A distance that is not rejected and the next one, which is; None if the side is unbounded."""
        inside, last = self._walk()[-2:]
        return (inside, last) if self.at(last) > 0 and not self._only_overflows(inside, last) else None

    def _only_overflows(self, inside: float, reach: float) -> bool:
        """Whether LR had stopped changing before floating point ran out, as for log(b) near b = 0."""
        steps = reach
        for _ in range(HALVINGS):
            if self.at(steps) != NEVER_TAKEN:
                return self.at(steps) < 0 and abs(self.at(steps) - self.at(NEARER * steps)) < EXACTLY_LEVEL
            steps = (inside + steps) / 2
        return False

    def narrow_exit(self) -> tuple[float, float] | None:
        """The same, for a stretch of rejected values that lies between two reaches."""
        from scipy.optimize import minimize_scalar

        reaches = [reach for reach in self._walk() if self.at(reach) <= 0]
        top = int(np.argmax([self.at(reach) for reach in reaches]))
        if top in (0, len(reaches) - 1):
            return None
        around = np.arcsinh([reaches[top - 1], reaches[top + 1]])
        peak = minimize_scalar(lambda x: -self.at(np.sinh(x)), bounds=around, method="bounded")
        return (reaches[top - 1], float(np.sinh(peak.x))) if peak.fun < 0 else None

    def way_back(self, rejected: float) -> float | None:
        """Where the test stops rejecting again, if it does."""
        for reach in REACHES:
            if rejected < reach <= FARTHEST_RETURN:
                if self.at(reach) < 0:
                    return self.crossing(rejected, reach)
                rejected = reach
        return None

    def crossing(self, near: float, far: float) -> float:
        """The target between these distances at which the verdict changes."""
        from scipy.optimize import brentq

        def steps(x: float) -> float:
            return near if x == ends[0] else far if x == ends[1] else float(np.sinh(x))

        ends, zero = np.arcsinh([near, far]), -self.origin / self.unit
        if near < zero < far and (target := self._crossing_near_zero()) is not None:
            return target
        return self.origin + self.unit * steps(brentq(lambda x: self.at(steps(x)), *ends, xtol=PRECISION))

    def _crossing_near_zero(self) -> float | None:
        """Such as the lower end for b^2, which is 0, or for exp(b), which may be 1e-12."""
        from scipy.optimize import brentq

        def excess(logarithm: float) -> float:
            return self.excess(-self.unit * np.exp(logarithm))

        if excess(np.log(NEAR_ZERO)) > 0 or self.excess(self.unit * NEAR_ZERO) < 0:
            return None
        if excess(np.log(ZERO)) > 0:
            return float(-self.unit * np.exp(brentq(excess, np.log(ZERO), np.log(NEAR_ZERO), xtol=PRECISION)))
        return 0.0 if self.excess(self.unit * ZERO) > 0 else None


# MERGED: A smooth function on the whole line, with every turning point found.

# The inverse hyperbolic sines of steps in standard errors. The ends are as good as infinity.
GRID = np.linspace(-20, 20, 201)
# A turning point is refined unless its neighbours agree with it to this share, as they do far out.
FLAT = 1e-7
TURNING_PRECISION = 1e-10


def profile(
    function: Callable[[float], float], low: float = -np.inf, high: float = np.inf
) -> tuple[Floats, Floats]:
    """Steps from `low` to `high` between which the function is monotone, and its values there."""
    from scipy.optimize import minimize_scalar

    grid = np.unique(np.clip(GRID, np.arcsinh(low), np.arcsinh(high)))
    values = np.array([function(float(np.sinh(at))) for at in grid])
    found = dict(zip(grid.tolist(), values.tolist(), strict=True))
    for index in range(len(grid)):
        around = slice(max(index - 1, 0), index + 2)
        if np.ptp(values[around]) <= FLAT * values[index]:
            continue
        for sign in (1.0, -1.0):
            if sign * values[index] <= (sign * values[around]).min():
                search = minimize_scalar(
                    lambda at, sign=sign: sign * function(float(np.sinh(at))),
                    bounds=grid[around][[0, -1]],
                    method="bounded",
                    options={"xatol": TURNING_PRECISION},
                )
                found[float(search.x)] = sign * float(search.fun)
    steps = sorted(found)
    return np.sinh(steps), np.array([found[step] for step in steps])
