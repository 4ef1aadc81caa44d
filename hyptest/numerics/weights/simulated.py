"""Simulated chi-bar-square weights of the cone {z: rows @ z >= 0}.

Standard normal draws are projected on the cone. Weight k is the share that land on a face of dimension k.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hyptest._progress import progress_bar
from hyptest.errors import CovarianceError
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.orthant import count_binding, nonnegative_least_squares, project_orthant

# Just under the documented standard error of 0.002.
TARGET_ERROR = 1.9e-3
# Pairs of draws between checks of the standard error, and before its estimate is trusted.
BATCH_PAIRS = 1000
FEWEST_PAIRS = 10_000
# A pair's share of one face has a variance of at most 1/4.
MOST_PAIRS = 70_000
# Bounds on the rows' smallest singular value: for working with their correlations, and for projecting at all.
CORRELATION_LIMIT = 1e-5
PROJECTION_LIMIT = 1e-11
# Enough to see whether the cone or its polar is cheaper to project on.
PILOT_POINTS = 8
# Binding one row at a time is the faster way where less than this share of them bind.
FEW_BINDING = 0.1
# A smaller multiplier is rounding error, and its row does not bind.
ZERO_MULTIPLIER = 1e-10
# Updating all points at once beats nnls up to this rank. So many elements at a time stay in the cache.
LARGEST_UPDATED = 40
UPDATED_ELEMENTS = 2**18
# A row whose squared distance from the binding rows' span is smaller would make the updates lose digits.
NEARLY_SPANNED = 1e-4
# The order of the rows must not depend on rounding: the ridge steadies the inverse, and keys are rounded.
ORDERING_RIDGE = 1e-3
ORDERING_DECIMALS = 6


def simulated_weights(rows: Floats, rank: int, seed: int, draws: int | None) -> tuple[Floats, Floats, int]:
    """Return the simulated weights, their covariance, and the number of draws.

    Draws come in antithetic pairs. Without `draws`, they go on until all standard errors are < TARGET_ERROR.
    """
    rows = rows[_canonical_order(rows)]
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    if singular[rank - 1] < PROJECTION_LIMIT or (len(rows) > rank and _width(rows) < PROJECTION_LIMIT):
        raise CovarianceError(
            "The inequalities are too nearly dependent for their weights to be simulated. Put the "
            "parameters they compare on similar scales, or use exact weights or the Kodde-Palm bounds."
        )
    left, factor = left[:, :rank], left[:, :rank] * singular[:rank]
    generator = np.random.default_rng(seed)
    most = MOST_PAIRS if draws is None else (draws + 1) // 2
    table, pairs = np.zeros((rank + 1, rank + 1)), 0
    face_dimensions = None
    with progress_bar(2 * most, "Simulated weights") as advance:
        while pairs < most:
            # Drawn through `left`, the points depend on the rows only by their correlations.
            points = generator.standard_normal((min(BATCH_PAIRS, most - pairs), len(rows))) @ left
            face_dimensions = face_dimensions or _face_finder(factor, float(singular[rank - 1]), points)
            faces = face_dimensions(np.concatenate([points, -points]))
            np.add.at(table, (faces[: len(points)], faces[len(points) :]), 1)
            pairs += len(points)
            advance(len(faces))
            values, covariance = _moments(table, pairs)
            if draws is None and pairs >= FEWEST_PAIRS and covariance.max() < TARGET_ERROR**2:
                break
    return values, covariance, 2 * pairs


def _width(rows: Floats) -> float:
    """Return roughly the cone's angular radius, which is the distance from 0 to the rows' convex hull."""
    system = np.vstack([np.ones(len(rows)), rows.T])
    return nonnegative_least_squares(system, np.eye(len(system))[0])[1]


def _moments(table: Floats, pairs: int) -> tuple[Floats, Floats]:
    """Return the weights and their covariance. `table[j, k]` counts pairs with face dimensions j and k."""
    joint = (table + table.T) / (2 * pairs)
    values = joint.sum(axis=1)
    return values, ((np.diag(values) + joint) / 2 - np.outer(values, values)) / (pairs - 1)


def _face_finder(rows: Floats, smallest_singular: float, pilot: Floats) -> Callable[[Floats], Integers]:
    """Return a function from points to the dimensions of the faces on which their projections land.

    The pilot points decide which method is cheapest.
    """
    count, rank = rows.shape
    if count > rank or smallest_singular <= CORRELATION_LIMIT:
        return partial(_faces_by_updates if rank <= LARGEST_UPDATED else _faces_by_nnls, rows)
    # Projecting costs more the more rows bind. The polar cone binds the complementary rows.
    slack = project_orthant(pilot[:PILOT_POINTS] @ rows.T, rows @ rows.T)[1].mean()
    is_polar = slack < rank / 2
    cone = -np.linalg.inv(rows).T if is_polar else rows
    cov, few_bind = cone @ cone.T, min(slack, rank - slack) < FEW_BINDING * rank

    def face_dimensions(points: Floats) -> Integers:
        values = points @ cone.T
        binding = count_binding(values, cov) if few_bind else rank - project_orthant(values, cov)[1]
        return binding if is_polar else rank - binding

    return face_dimensions


def _faces_by_updates(rows: Floats, points: Floats) -> Integers:
    """Return each point's face dimension by an active-set method on all at once. Rows may be dependent."""
    chunks = np.array_split(points, 1 + points.size * rows.shape[1] // UPDATED_ELEMENTS)
    faces = np.concatenate([_settled_faces(rows, chunk) for chunk in chunks])
    faces[faces < 0] = _faces_by_nnls(rows, points[faces < 0])
    return faces


def _settled_faces(rows: Floats, points: Floats) -> Integers:
    """Return each point's face dimension, or -1 where the search cycles or meets nearly dependent rows.

    Each round frees the row with the most negative multiplier, or else binds the most violated row, which the
    binding rows cannot span. Either changes their pseudo-inverse by a matrix of rank one.
    """
    count, rank = points.shape
    faces, left, projections = np.full(count, -1, dtype=np.intp), np.arange(count), points.copy()
    # For each point, slots that hold a binding row, its row of the pseudo-inverse and its multiplier.
    held, inverse = np.zeros((2, count, rank + 1, rank))
    multipliers, is_used = np.zeros((count, rank + 1)), np.zeros((count, rank + 1), dtype=bool)
    is_open, width = np.ones(count, dtype=bool), 1
    for _ in range(4 * rank):
        each, slack = np.arange(len(left)), projections @ rows.T
        worst, weakest = slack.argmin(axis=1), multipliers.argmin(axis=1)
        frees = is_open & (multipliers[each, weakest] < -ZERO_MULTIPLIER)
        binds = is_open & ~frees & (slack[each, worst] < -ZERO_MULTIPLIER)
        is_done = is_open & ~frees & ~binds
        faces[left[is_done]] = rank - np.count_nonzero(multipliers[is_done] > ZERO_MULTIPLIER, axis=1)
        slot = np.where(frees, weakest, is_used.argmin(axis=1))
        width = max(width, int(slot.max()) + 1)
        changed = np.where(frees[:, None], inverse[each, slot], rows[worst])
        shares = (inverse[:, :width] @ changed[:, :, None])[..., 0]
        way = changed - (shares[:, None] @ held[:, :width])[:, 0] * binds[:, None]
        squares = np.einsum("ij,ij->i", way, way)
        is_open = frees | (binds & (squares > NEARLY_SPANNED))
        if not is_open.any():
            break
        way *= np.divide(1.0, squares, out=np.zeros_like(squares), where=is_open)[:, None]
        along = np.einsum("ij,ij->i", way, points)
        inverse[:, :width] -= np.einsum("ij,ik->ijk", shares, way)
        multipliers[:, :width] += shares * along[:, None]
        projections += way * (np.where(frees, along, -along) * squares)[:, None]
        held[each, slot], inverse[each, slot] = changed, way * binds[:, None]
        multipliers[each, slot], is_used[each, slot] = -along * binds, binds
        if 2 * is_open.sum() < len(left):
            state = (left, points, projections, held, inverse, multipliers, is_used, is_open)
            left, points, projections, held, inverse, multipliers, is_used, is_open = (
                array[is_open] for array in state
            )
    return faces


def _faces_by_nnls(rows: Floats, points: Floats) -> Integers:
    """Return each point's face dimension by projecting one at a time, which allows dependent rows."""
    # The projection on the polar cone uses as many rows as the face has lost dimensions.
    rank = rows.shape[1]
    polar = np.ascontiguousarray(-rows.T)
    multipliers = (nonnegative_least_squares(polar, point)[0] for point in points)
    used = [np.count_nonzero(values > ZERO_MULTIPLIER) for values in multipliers]
    return np.array([max(rank - lost, 0) for lost in used], dtype=np.intp)


def _canonical_order(rows: Floats) -> list[int]:
    """Return an order of the rows that depends only on their correlations.

    The draws then do not depend on the order in which the user wrote the inequalities. Ties are broken by the
    correlations with the rows already placed.
    """
    correlation = rows @ rows.T
    smoothed = np.linalg.inv(correlation + ORDERING_RIDGE * np.eye(len(rows)))
    summaries = np.column_stack([correlation.sum(axis=1), smoothed.diagonal(), smoothed.sum(axis=1)])
    keys = dict(enumerate(summaries.round(ORDERING_DECIMALS).tolist()))
    order = []
    while keys:
        order.append(min(keys, key=keys.__getitem__))
        del keys[order[-1]]
        latest = correlation[order[-1]].round(ORDERING_DECIMALS).tolist()
        keys = {row: [*key, latest[row]] for row, key in keys.items()}
    return order
