"""Linear inequalities on estimates b and unknowns u: the set of b for which some u satisfies them all.

The estimates enter as b = estimate + L z, with z standard normal, so that a length in z is a number of
standard errors. One unknown, the target, is kept apart, so that it can be fixed at one value after another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats, Mask, row_lengths
from hyptest.numerics.covariance import Covariance, clean_product, unit_rows
from hyptest.numerics.orthant import nonnegative_least_squares
from hyptest.numerics.projection import projection_root
from hyptest.numerics.rank import ROW_TOLERANCE, equilibrate

# A step in u counts as this many times shorter than one in z, which makes u free in all but name.
_FREEDOM = 1e6
# A row holds if it fails by less than this many standard errors, plus this share of the numbers in it.
_NEGLIGIBLE, _ROUNDING = 1e-10, 1e-13
# A singular value of the balanced rows below this is rounding error.
_DEPENDENT = 1e-10
# A larger radius, in standard errors, changes a p-value by less than 1e-15 of itself.
_LARGEST_RADIUS = 8.0
# An interior-point method needs some room in each row, and is misled by a great deal of it.
_EXTRA_ROOM, _MOST_ROOM = (1e-9, 1e-7, 1e-5), 1e4
# The statuses of scipy's milp.
_SOLVED, _UNBOUNDED = 0, 3


@dataclass(frozen=True)
class Nearest:
    """The point of the set that is nearest to the estimates."""

    distance: float
    """The distance in standard errors, which is infinite if the set is empty."""
    point: Floats
    """The value of z there."""
    unknowns: Floats
    """Roughly, values of u that go with it."""
    binding: Floats
    """The independent combinations of b that the binding rows restrict, once u is eliminated from them."""


@dataclass(frozen=True)
class SubvectorSet:
    """The z for which some u has `on_noise @ z + on_unknowns @ u + on_target * value <= slack`.

    The rows and the unknowns are rescaled so that the data's units leave no trace in them.
    """

    on_parameters: Floats
    on_noise: Floats
    on_unknowns: Floats
    on_target: Floats
    slack: Floats
    tolerance: Floats
    unit: float
    """A change in the target that is worth roughly one standard error."""

    @classmethod
    def of(cls, rows: Floats, is_equality: Mask, estimates: Floats, covariance: Covariance) -> "SubvectorSet":
        """Return the set where `rows @ [b, u, target, 1] <= 0`, with `==` in the equalities."""
        size = len(estimates)
        rows = _without_equalities(rows, is_equality, range(size, rows.shape[1] - 2))
        parameters, unknowns, constants = rows[:, :size], rows[:, size:-2], rows[:, -1]
        noise, slack = _loadings(parameters, covariance), -constants - parameters @ estimates
        reference = row_lengths(noise) if noise.any() else np.abs(slack)
        columns = np.column_stack([reference, unknowns[:, unknowns.any(axis=0)], rows[:, -2]])
        balanced, powers = equilibrate(columns)
        before = np.abs(np.ldexp(columns, powers[:, None])).max(axis=0, initial=0.0)
        gains = np.divide(
            np.abs(balanced).max(axis=0, initial=0.0), before, out=np.ones_like(before), where=before > 0
        )
        scales = np.ldexp(gains[0], powers)
        magnitudes = np.abs(constants) + np.abs(parameters) @ np.abs(estimates)
        return cls(
            parameters * scales[:, None],
            noise * scales[:, None],
            balanced[:, 1:-1],
            rows[:, -2] * scales,
            slack * scales,
            (_NEGLIGIBLE * reference + _ROUNDING * magnitudes) * scales,
            float(gains[-1] / gains[0]),
        )

    @cached_property
    def with_free_target(self) -> "SubvectorSet":
        """The set in which the target is one more unknown."""
        unknowns = np.column_stack([self.on_unknowns, self.on_target * self.unit])
        return replace(self, on_unknowns=unknowns, on_target=np.zeros_like(self.on_target))

    def room(self, value: float) -> Floats:
        """Return each row's slack at z = 0 and u = 0, with its tolerance, if the target has this value."""
        moved = self.on_target * value
        return self.slack - moved + self.tolerance + _ROUNDING * np.abs(moved)

    def nearest(self, value: float) -> Nearest:
        """Return the point of the set that is nearest to z = 0, if the target has this value.

        The dual of the least distance program (Lawson and Hanson 1974, chapter 23) finds the rows that bind.
        Its multipliers are exactly zero in the others, so no threshold is needed. The point then comes from
        those rows alone, with u eliminated exactly.
        """
        room, (_, size), count = self.room(value), self.on_noise.shape, self.on_unknowns.shape[1]
        if (room >= 0).all():
            return Nearest(0.0, np.zeros(size), np.zeros(count), self.on_parameters[:0])
        dual = -np.column_stack([_FREEDOM * self.on_unknowns, self.on_noise, room]).T
        last = np.eye(1, len(dual), len(dual) - 1)[0]
        multipliers = nonnegative_least_squares(dual, last)[0]
        residual, binds = dual @ multipliers - last, multipliers > 0
        left, values, _ = np.linalg.svd(self.on_unknowns[binds])
        without_u = left[:, np.sum(values > _DEPENDENT) :].T
        left, values, right = np.linalg.svd(without_u @ self.on_noise[binds])
        rank, combinations = int(np.sum(values > _DEPENDENT)), left.T @ without_u
        exact = (self.slack - self.on_target * value)[binds]
        # A combination of the binding rows that has neither z nor u in it is a contradiction, unless it is 0.
        spare = combinations[rank:]
        if (np.abs(spare @ exact) > np.abs(spare) @ (room[binds] - exact)).any():
            return Nearest(np.inf, np.zeros(size), np.zeros(count), self.on_parameters[:0])
        point = right[:rank].T @ (combinations[:rank] @ exact / values[:rank])
        unknowns = _FREEDOM * residual[:count] / max(-residual[-1], np.finfo(float).eps)
        binding = combinations[:rank] @ self.on_parameters[binds]
        return Nearest(float(np.linalg.norm(point)), point, unknowns, binding)

    def radius(self, value: float, nearest: Nearest) -> float:
        """Return a lower bound on the radius of the largest ball in the set that touches it at `nearest`.

        The ball's points are `point + radius * (w - outwards)` for |w| <= 1. Taking u to be `u0 + U w` makes
        each row a second-order cone in (radius, u0, U). Zero is returned if the solver fails.
        """
        import clarabel
        from scipy.sparse import csc_matrix

        noise, unknowns, outwards = self.on_noise, self.on_unknowns, -nearest.point / nearest.distance
        (rows, size), count = noise.shape, unknowns.shape[1]
        # The variables are the radius, and then u0 and the row of U for each unknown in turn.
        cones = np.column_stack([-noise @ outwards, noise]).reshape(-1, 1)
        cones = np.hstack([cones, np.kron(unknowns, np.eye(size + 1))])
        room = self.room(value) - noise @ nearest.point - unknowns @ nearest.unknowns
        radius = np.eye(1, 1 + count * (size + 1))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        problem = (csc_matrix((radius.size, radius.size)), -radius[0], csc_matrix(np.vstack([radius, cones])))
        kinds = [clarabel.NonnegativeConeT(1), *[clarabel.SecondOrderConeT(size + 1)] * rows]
        for extra in _EXTRA_ROOM:
            limits = np.append(
                _LARGEST_RADIUS, np.minimum(room[:, None] + extra, _MOST_ROOM) * np.eye(1, size + 1)
            )
            solution = clarabel.DefaultSolver(*problem, limits, kinds, settings).solve()
            if str(solution.status).endswith("Solved"):
                return max(float(solution.x[0]), 0.0)
        return 0.0

    def extreme_target(self, sign: int, point: Floats | None = None) -> float:
        """Return the least (sign -1) or greatest (sign 1) target, at this z or else over every z.

        Some value of the target must be possible there.
        """
        from scipy.optimize import LinearConstraint, milp

        rows, slack = self.with_free_target.on_unknowns, self.slack
        if not (sign * self.on_target > 0).any():
            return sign * np.inf
        if point is None:
            rows = np.hstack([self.on_noise, rows])
        else:
            slack = slack - self.on_noise @ point
        cost = -sign * np.eye(rows.shape[1])[-1]
        for room in (slack, slack + self.tolerance):
            # HiGHS's presolve can take an unbounded program for an infeasible one.
            limits, options = LinearConstraint(rows, ub=room), {"presolve": False}
            found = milp(cost, constraints=limits, bounds=(-np.inf, np.inf), options=options)
            if found.status == _SOLVED:
                return float(found.x[-1]) * self.unit + 0.0
            if found.status == _UNBOUNDED:
                return sign * np.inf
        raise ConvergenceError(
            "The bounds could not be computed accurately. Remove any assumptions that nearly repeat others."
        )


def _without_equalities(rows: Floats, is_equality: Mask, unknowns: range) -> Floats:
    """Return inequalities alone. An equality eliminates an unknown if it has one, or else becomes two."""
    rows = rows.copy()
    for index in np.flatnonzero(is_equality):
        if present := [column for column in unknowns if rows[index, column]]:
            column = min(present, key=lambda one: np.count_nonzero(rows[:, one]))
            change = np.outer(rows[:, column] / rows[index, column], rows[index])
            rows = np.where(np.abs(rows - change) > ROW_TOLERANCE * np.abs(change), rows - change, 0.0)
    rows = np.vstack([rows, -rows[is_equality]])
    return np.compress(rows.any(axis=1), rows, axis=0)


def _loadings(rows: Floats, covariance: Covariance) -> Floats:
    """Return how `rows @ b` moves with as few independent standard normal variables as will do."""
    if not (whitened := clean_product(rows, covariance.root)).any():
        return whitened[:, :0]
    if covariance.middle is not None:
        return clean_product(rows, projection_root(rows, covariance))
    _, values, directions = np.linalg.svd(unit_rows(whitened)[0], full_matrices=False)
    return np.asarray(whitened @ directions[values > _DEPENDENT].T)
