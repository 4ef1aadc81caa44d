"""Projections of many points at once on one set of restrictions, for bootstraps and simulations.

`BatchDistances` is exact, for linear restrictions. `squared_distances` iterates it for nonlinear ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.orthant import orthant_multipliers
from hyptest.numerics.projection import shortest_step
from hyptest.numerics.rank import independent_rows

# Below this singular value, the rows' covariance has lost too many digits to be used.
SMALLEST_SINGULAR_VALUE = 1e-3
# A squared distance this small is rounding error, and belongs to the atom at zero.
ZERO_DISTANCE = 1e-14
# A row that a step misses by less than this share of its length is missed by rounding alone.
VIOLATION_TOLERANCE = 1e-10
# A round that settles fewer points than this is slower than taking them one by one.
FEWEST_SETTLED = 5

# Added to the diagonal of the constraints' correlations, so that dependent ones need no special case.
RIDGE = 1e-7
# A point within ON_THE_SET of the set counts as on it. A search ends when its next move is below ARRIVED.
ON_THE_SET, ARRIVED = 1e-4, 1e-2
# The most Newton steps towards the set: from the start, and after each move along the set.
FIRST_STEPS, LATER_STEPS = 15, 4
# The most moves along the set, and the factors on a move's length after a failure and after a success.
ROUNDS, SHRINKAGE, GROWTH = 20, 0.35, 1.2

Linearisation = Callable[[Floats], tuple[Floats, Floats]]
"""A function from N points to the values of P constraints there and to their Jacobians.

Linear constraints have one Jacobian for all points.
"""


@dataclass(frozen=True)
class BatchDistances:
    """Wald distances from many points to one set of linear restrictions.

    Each row of `values` holds the restrictions' values at one point. A step x changes them to `values + rows
    @ x`, and has the squared length x' inverse(middle) x. The first `equalities` values must become zero, and
    the others must not be negative.
    """

    values: Floats
    rows: Floats
    equalities: int
    middle: Floats
    """The covariance of a step: one matrix for all points, or one for each."""

    @classmethod
    def of(cls, values: Floats, loadings: Floats, equalities: int, middle: Floats) -> "BatchDistances":
        """Set up the distances for values whose covariance is `loadings @ middle @ loadings.T`.

        The rank of that covariance must equal the size of `middle`.
        """
        rows, lengths = unit_rows(loadings)
        return cls(values / lengths, rows, equalities, middle)

    def to_set(self) -> Floats:
        """Return each point's squared distance to the set where the restrictions hold."""
        return self._cost(self.steps_to_set)

    def one_sided(self) -> Floats:
        """Return each point's one-sided statistic, which tests that all the restrictions bind.

        It is the squared distance between the projection on the set and the projection on the points where
        all bind. For a cone, that equals the difference of the two squared distances.
        """
        distances = self._cost(self.steps_to_all_binding - self.steps_to_set)
        return np.where(distances <= ZERO_DISTANCE, 0.0, distances)

    @cached_property
    def steps_to_all_binding(self) -> Floats:
        """The step from each point that makes every restriction hold with equality."""
        return -self.values @ np.linalg.pinv(self.rows).T

    @cached_property
    def steps_to_set(self) -> Floats:
        """The shortest step from each point that satisfies the restrictions."""
        m = self.equalities
        if m == len(self.rows):
            return self.steps_to_all_binding
        if m == 0:
            return _steps_to_inequalities(self.values, self.rows, self.middle)
        # In this basis the equalities fix the first m coordinates and leave the others free.
        basis, triangle = np.linalg.qr(self.rows[:m].T, mode="complete")
        middle, rows = basis.T @ self.middle @ basis, self.rows[m:] @ basis
        fixed = -np.linalg.solve(triangle[:m].T, self.values[:, :m].T).T
        slopes = np.linalg.solve(middle[..., :m, :m], middle[..., :m, m:])
        steps = np.hstack([fixed, _each_times(fixed, slopes)])
        given_fixed = middle[..., m:, m:] - middle[..., m:, :m] @ slopes
        steps[:, m:] += _steps_to_inequalities(self.values[:, m:] + steps @ rows.T, rows[:, m:], given_fixed)
        rotated: Floats = steps @ basis.T
        return rotated

    def _cost(self, steps: Floats) -> Floats:
        """Return the squared length x' inverse(middle) x of each step x."""
        if self.middle.ndim == 2:
            solved = steps @ np.linalg.inv(self.middle)
        else:
            solved = np.linalg.solve(self.middle, steps[..., None])[..., 0]
        costs: Floats = np.einsum("ij,ij->i", steps, solved)
        return costs


def _steps_to_inequalities(slack: Floats, rows: Floats, middle: Floats) -> Floats:
    """Return, for each point, the shortest step x with `slack + rows @ x >= 0`.

    The rows may be dependent. All points are projected together on an independent subset of them. Points that
    then violate another row are tried with another subset, and the last few are solved one by one.
    """
    rows, lengths = unit_rows(rows)
    slack = slack / lengths
    steps, left = np.zeros((len(slack), rows.shape[1])), np.arange(len(slack))
    urgency = (slack < 0).sum(axis=0)
    while len(left):
        order = np.argsort(-urgency, kind="stable")
        chosen = order[independent_rows(rows[order])]
        if np.linalg.svd(rows[chosen], compute_uv=False)[-1] <= SMALLEST_SINGULAR_VALUE:
            break
        spread = rows[chosen] @ (middle if middle.ndim == 2 else middle[left])
        multipliers = orthant_multipliers(slack[left][:, chosen], spread @ rows[chosen].T)
        steps[left] = found = _each_times(multipliers, spread)
        rounding = VIOLATION_TOLERANCE * np.linalg.norm(found, axis=1, keepdims=True)
        is_broken = slack[left] + found @ rows.T < -rounding
        is_broken[:, chosen] = False
        is_left = is_broken.any(axis=1)
        left, urgency = left[is_left], is_broken.sum(axis=0)
        urgency[chosen] = (multipliers[is_left] > 0).sum(axis=0)
        if np.sum(~is_left) < FEWEST_SETTLED:
            break
    for point in left:
        root = np.linalg.cholesky(middle if middle.ndim == 2 else middle[point])
        steps[point] = root @ shortest_step(rows @ root, -slack[point], np.zeros(len(rows), dtype=bool)).step
    return steps


def _each_times(vectors: Floats, matrices: Floats) -> Floats:
    """Multiply each row vector by a shared matrix, or by its own matrix if there is one for each."""
    return vectors @ matrices if matrices.ndim == 2 else np.einsum("ni,nij->nj", vectors, matrices)


def squared_distances(points: Floats, linearise: Linearisation, equalities: int) -> Floats:
    """Return each point's squared Euclidean distance to a set that may be nonlinear.

    In the set, the first `equalities` constraints are zero and the others are not negative. The search starts
    on the set, near the point or else near the origin, and stays on it. So if it misses the nearest point,
    the distance is too large and never too small.
    """
    with np.errstate(all="ignore"):
        starts, found = _restored(np.vstack([points, 0 * points[0]]), linearise, equalities, FIRST_STEPS)
        starts[~found] = np.inf
        nearest, central = starts[:-1], starts[-1]
        nearest[_squares(points - nearest) > _squares(points - central)] = central
        moving, shares = np.arange(len(points)), np.ones(len(points))
        for _ in range(ROUNDS):
            moves = _moves(nearest[moving], points[moving], linearise, equalities)
            goes_on = _squares(moves) > ARRIVED**2
            moving, moves = moving[goes_on], moves[goes_on]
            if not len(moving):
                break
            start = nearest[moving] + shares[moving, None] * moves
            trial, found = _restored(start, linearise, equalities, LATER_STEPS)
            better = found & (_squares(points[moving] - trial) < _squares(points[moving] - nearest[moving]))
            nearest[moving[better]] = trial[better]
            shares[moving] = np.minimum(shares[moving] * np.where(better, GROWTH, SHRINKAGE), 1.0)
    return _squares(points - nearest)


def _squares(rows: Floats) -> Floats:
    """Return the squared length of each row."""
    squares: Floats = np.einsum("ij,ij->i", rows, rows)
    return squares


def _restored(points: Floats, linearise: Linearisation, equalities: int, steps: int) -> tuple[Floats, Mask]:
    """Move the points onto the set by up to `steps` Newton steps. Return them and whether each got there."""
    points, found = points.copy(), np.zeros(len(points), dtype=bool)
    moving = np.arange(len(points))
    for _ in range(steps):
        moves = _moves(points[moving], points[moving], linearise, equalities)
        points[moving] += moves
        lengths = _squares(moves)
        found[moving] = lengths <= ON_THE_SET**2
        if not len(moving := moving[lengths > ON_THE_SET**2]):
            break
    return points, found


def _moves(points: Floats, targets: Floats, linearise: Linearisation, equalities: int) -> Floats:
    """Linearise the set at each point, project its target on that, and return the move to the projection.

    The move is NaN where the constraints are undefined.
    """
    values, rows = linearise(points)
    lengths = np.linalg.norm(rows, axis=-1)
    values, rows = values / lengths, rows / lengths[..., None]
    is_defined = np.isfinite(values).all(axis=1) & np.isfinite(lengths).all(axis=-1)
    moves = np.full(points.shape, np.nan)
    if not is_defined.any():
        return moves
    rows = rows if rows.ndim == 2 else rows[is_defined]
    to_target = (targets - points)[is_defined]
    at_target = values[is_defined] + (rows @ to_target[..., None])[..., 0]
    moves[is_defined] = to_target + _shortest_steps(at_target, rows, equalities)
    return moves


def _shortest_steps(values: Floats, rows: Floats, equalities: int) -> Floats:
    """Return, for each point, the shortest Euclidean step that satisfies its linear constraints."""
    count = values.shape[1]
    if count == 1:
        weights = -values if equalities else np.maximum(-values, 0.0)
    else:
        gram = rows @ rows.mT + RIDGE * np.eye(count)
        changes = BatchDistances(values, np.eye(count), equalities, gram).steps_to_set
        weights = (np.linalg.inv(gram) @ changes[..., None])[..., 0]
    steps: Floats = (weights[:, None, :] @ rows)[:, 0]
    return steps
