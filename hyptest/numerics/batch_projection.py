"""Distances from many points to one set, which may be curved."""

from collections.abc import Callable

import numpy as np

from hyptest.numerics.arrays import Floats, Mask
from hyptest.numerics.batch import BatchDistances

# Added to the correlations of the rows, so that dependent ones can be solved for all points at once.
RIDGE = 1e-7
# A point this close to the set is on it, and one that would move less than the second has arrived.
ON_THE_SET, ARRIVED = 1e-4, 1e-2
# Newton steps towards the set from anywhere, and from a point that has only just left it.
FIRST_STEPS, LATER_STEPS = 15, 4
# Steps along the set. Each is cut to a share when it fails, and grows again when it succeeds.
ROUNDS, SHRINKAGE, GROWTH = 20, 0.35, 1.2

Linearisation = Callable[[Floats], tuple[Floats, Floats]]
"""At N points: the values of P constraints, and their Jacobian, one for each point unless they are linear."""


def squared_distances(points: Floats, linearise: Linearisation, equalities: int) -> Floats:
    """To the set where the first values are zero and the others are not negative.

    The search stays on the set, so where it misses the nearest point the distance is too large, never too
    small. It starts beside each point, or else beside the origin.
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
    squares: Floats = np.einsum("ij,ij->i", rows, rows)
    return squares


def _restored(points: Floats, linearise: Linearisation, equalities: int, steps: int) -> tuple[Floats, Mask]:
    """The points moved onto the set by Newton's method, and whether each got there."""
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
    """From each point to its target's projection on the set linearised there; NaN where that is undefined."""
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
    count = values.shape[1]
    if count == 1:
        weights = -values if equalities else np.maximum(-values, 0.0)
    else:
        gram = rows @ rows.swapaxes(-1, -2) + RIDGE * np.eye(count)
        changes = BatchDistances(values, np.eye(count), equalities, gram).steps_to_set
        weights = (np.linalg.inv(gram) @ changes[..., None])[..., 0]
    steps: Floats = (weights[:, None, :] @ rows)[:, 0]
    return steps
