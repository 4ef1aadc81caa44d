"""Projections on a positive orthant of many dimensions, few of which bind, as in a long order of means."""

import numpy as np
from scipy import sparse

from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.nonnegative import project_orthant

# Elements of the points handled at a time, so that they stay in the cache.
CHUNK_ELEMENTS = 2**17
# Dropping several elements at once can cycle. Points left after this many rounds are projected as usual.
MOST_ROUNDS = 100


def count_binding(points: Floats, cov: Floats) -> Integers:
    """How many elements of each point's projection are zero, in the metric inverse(cov)."""
    scale = np.sqrt(cov.diagonal())
    correlation = cov / scale / scale[:, None]
    chunks = np.array_split(points / scale, 1 + points.size // CHUNK_ELEMENTS)
    return np.concatenate([_count(chunk, correlation) for chunk in chunks])


def _count(points: Floats, correlation: Floats) -> Integers:
    """Each round frees the elements whose multipliers are negative, or else binds the most negative one."""
    counts, left = np.zeros(len(points), dtype=np.intp), np.arange(len(points))
    # Each point's binding elements, in a row that is padded to the longest.
    columns, binds = points.argmin(axis=1)[:, None], points.min(axis=1, keepdims=True) < 0
    for _ in range(MOST_ROUNDS):
        rows, width = np.arange(len(left)), columns.shape[1]
        blocks = correlation[columns[:, :, None], columns[:, None, :]]
        blocks = np.where(binds[:, :, None] & binds[:, None, :], blocks, np.eye(width))
        targets = np.where(binds, -points[rows[:, None], columns], 0.0)
        multipliers = np.linalg.solve(blocks, targets[..., None])[..., 0]
        entries = (multipliers.ravel(), columns.ravel(), width * np.arange(len(left) + 1))
        projections = sparse.csr_array(entries, shape=points.shape) @ correlation
        projections += points
        projections[np.nonzero(binds)[0], columns[binds]] = 0.0
        worst = projections.argmin(axis=1)
        frees = (multipliers < 0).any(axis=1)
        adds = ~frees & (projections[rows, worst] < 0)
        counts[left] = binds.sum(axis=1)
        if not (goes_on := frees | adds).any():
            return counts
        columns = np.column_stack([columns, worst])[goes_on]
        binds = np.column_stack([binds & (multipliers >= 0), adds])[goes_on]
        order = np.argsort(~binds, axis=1, kind="stable")[:, : max(binds.sum(axis=1).max(), 1)]
        columns, binds = np.take_along_axis(columns, order, 1), np.take_along_axis(binds, order, 1)
        points, left = points[goes_on], left[goes_on]
    counts[left] = len(correlation) - project_orthant(points, correlation)[1]
    return counts
