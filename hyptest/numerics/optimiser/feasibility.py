"""Moving a point onto a set of constraints by the shortest Newton steps, and finding which bind there."""

from dataclasses import dataclass, field

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats, Mask, row_lengths, zero_unless_finite
from hyptest.numerics.optimiser.constraints import Constraints, on_edge
from hyptest.numerics.projection import EmptySet, shortest_step

# About a minute on a small problem. Steps are counted, not seconds, so that every machine agrees.
MOST_STEPS = 200_000

# A constraint holds if it is missed by less than both NEGLIGIBLE_STEP standard errors and the share
# NEGLIGIBLE_VALUE of its typical size.
NEGLIGIBLE_STEP = 1e-12
NEGLIGIBLE_VALUE = 1e-12
# A constraint binds within so many standard errors or rounding errors. These limits are looser than those
# above, so that a point that was moved onto a constraint is sure to bind.
BINDING_SLACK = 1e-8
BINDING_ROUNDINGS = 10
# Points whose median gives the typical size, so that one near a pole or a zero does not decide it.
SIZE_PROBES = 7
# Ends Newton's method where it neither converges nor stalls.
MAX_RESTORATION_STEPS = 100
# A step stalls if it leaves more than this share of the violation. Only so many steps may stall.
STALLED_SHARE = 0.99
MOST_STALLS = 3
# A step that does not help is halved down to SHORTEST_HALVED_STEP, then divided by STEP_SHRINKAGE, and given
# up below SHORTEST_STEP.
SHORTEST_HALVED_STEP = 0.1
STEP_SHRINKAGE = 8
SHORTEST_STEP = 1e-6
# A full step that leaves more than this share converges slowly, and is doubled until beyond this length.
SLOW_SHARE = 0.1
LONGEST_DOUBLED_STEP = 8
# A value that passed for zero, but exceeds the share SUSPECT_VALUE of its typical size, may be beside a pole.
# It is if a relative move of POLE_PROBE_STEP changes the slope by more than POLE_SLOPE_CHANGE.
SUSPECT_VALUE = 1e-9
POLE_PROBE_STEP = 1e-13
POLE_SLOPE_CHANGE = 0.01


@dataclass
class Budget:
    """A count of the steps that all the local searches for one maximum have taken."""

    spent: int = 0

    def spend(self) -> None:
        """Count one step, and raise `ConvergenceError` once the limit is passed."""
        self.spent += 1
        if self.spent > MOST_STEPS:
            raise ConvergenceError(
                f"the search reached its limit of {MOST_STEPS:,} steps. Restrictions with kinks, or with "
                "many separate cases, are slow to search: write them more simply, or test fewer at once"
            )


@dataclass(frozen=True)
class Region:
    """The feasible region of a search: the constraints, and the typical size of each one's value.

    Beside a pole a tiny step changes the value greatly, so being a tiny step from zero is not enough to count
    as feasible: the value must also be small against its typical size.
    """

    constraints: Constraints
    typical: Floats
    budget: Budget = field(default_factory=Budget, kw_only=True, compare=False)

    @classmethod
    def around(cls, constraints: Constraints, centre: Floats, root: Floats) -> "Region":
        """Build the region, measuring typical sizes at random points about a standard error from `centre`."""
        typical = np.full(len(constraints), np.inf)
        if constraints.curves:
            probes = centre + np.random.default_rng(0).standard_normal((SIZE_PROBES, root.shape[1])) @ root.T
            sizes = np.abs([constraints.values(probe) for probe in probes])
            for row in constraints.curves:
                defined = sizes[np.isfinite(sizes[:, row]), row]
                typical[row] = np.median(defined) if defined.size else 0.0
        return cls(constraints, typical)

    def restore(self, point: Floats, root: Floats, max_steps: int = MAX_RESTORATION_STEPS) -> Floats | None:
        """Return a feasible point near `point` in the metric of `root`, or None if none is reached."""
        constraints = self.constraints
        if not len(constraints):
            return point
        stalls = 0
        for _ in range(max_steps):
            self.budget.spend()
            values, jacobian = constraints.values(point), constraints.jacobian(point)
            rows = jacobian @ root
            if not (np.isfinite(values).all() and np.isfinite(rows).all()):
                return None
            lengths = row_lengths(rows)
            near = np.minimum(NEGLIGIBLE_STEP * lengths, NEGLIGIBLE_VALUE * self.typical)
            tolerance = np.maximum(constraints.rounding(point, jacobian), near)
            if (constraints.violations(values) <= tolerance).all():
                if self._beside_pole(point, jacobian, values):
                    return None
                return self._snapped(point, np.abs(values) <= tolerance)
            try:
                step = root @ _newton_move(rows, values, constraints.is_equality)
            except EmptySet:
                return None
            length, remaining = self._damping(point, step, values, lengths, tolerance)
            stalls += remaining > STALLED_SHARE
            if not length or stalls > MOST_STALLS:
                return None
            point = point + length * step
        return None

    def _beside_pole(self, point: Floats, jacobian: Floats, values: Floats) -> bool:
        """Return whether a constraint only seems to hold, because the point is right beside a pole."""
        for row, curve in self.constraints.curves.items():
            if self.constraints.violations(values)[row] > SUSPECT_VALUE * self.typical[row]:
                nudged = point + POLE_PROBE_STEP * np.abs(point) * np.sign(jacobian[row])
                change = curve.sign * (curve.function.gradient(nudged) - curve.function.gradient(point))
                allowed = POLE_SLOPE_CHANGE * np.abs(jacobian[row]) @ np.abs(point)
                if not np.abs(change) @ np.abs(point) <= allowed:
                    return True
        return False

    def _damping(
        self, point: Floats, step: Floats, values: Floats, lengths: Floats, tolerance: Floats
    ) -> tuple[float, float]:
        """Return the multiple of the step to take (0 if none helps), and the share of the violation left."""

        lengths = np.where(lengths > 0, lengths, 1.0)

        def excess(at: Floats) -> float:
            return float(
                np.linalg.norm(np.maximum(self.constraints.violations(at) - tolerance, 0.0) / lengths)
            )

        before, length = excess(values), 1.0
        while not (after := excess(self.constraints.values(point + length * step))) < before:
            length /= 2 if length > SHORTEST_HALVED_STEP else STEP_SHRINKAGE
            if length < SHORTEST_STEP:
                return 0.0, 1.0
        # Newton converges slowly to a multiple root or down an exponential: longer steps get there.
        while length >= 1 and SLOW_SHARE * before < after:
            further = excess(self.constraints.values(point + 2 * length * step))
            if not further < after or length > LONGEST_DOUBLED_STEP:
                break
            length, after = 2 * length, further
        return length, after / before

    def _snapped(self, point: Floats, binds: Mask) -> Floats:
        """Put each parameter that has a binding bound exactly on it, so that 0 is not reported as 1e-17."""
        linear = self.constraints.linear
        point = point.copy()
        for row in np.flatnonzero(binds & (np.count_nonzero(linear.rows, axis=1) == 1)):
            column = np.flatnonzero(linear.rows[row])[0]
            point[column] = linear.bounds[row] / linear.rows[row, column] + 0.0
        return point


def _newton_move(rows: Floats, values: Floats, is_equality: Mask) -> Floats:
    """Return the shortest step that satisfies the linearised constraints, of which some are violated."""
    if len(rows) == 1 and (length := np.hypot.reduce(rows[0], initial=0.0)):
        move: Floats = rows[0] / length * (-values[0] / length)
        return move
    return shortest_step(rows, -values, is_equality).step


def binding_rows(constraints: Constraints, point: Floats, root: Floats) -> Mask:
    """Return which constraints hold with equality at a feasible point."""
    jacobian = zero_unless_finite(constraints.jacobian(point))
    near = BINDING_SLACK * np.linalg.norm(jacobian @ root, axis=1)
    tolerance = np.maximum(near, BINDING_ROUNDINGS * constraints.rounding(point, jacobian))
    binds: Mask = constraints.is_equality | (constraints.values(point) <= tolerance)
    binds[[row for row in constraints.curves if on_edge(constraints, row, point, root)]] = True
    return binds
