"""The diagonal of the projection on fixed effects."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from hyptest.errors import CovarianceError
from hyptest.models.data import Effect
from hyptest.numerics.arrays import Floats

# Of all effects but the largest. Their cross-products are inverted, in a time that grows as the cube.
MOST_LEVELS = 4000
# Of cross-products scaled by the levels' weights: a smaller eigenvalue marks a redundant level.
REDUNDANT = 1e-11
# Held at a time, which bounds the memory used.
CHUNK_ELEMENTS = 2_000_000


def effects_leverage(effects: Sequence[Effect], weights: Floats | None) -> Floats:
    """The largest effect's leverage, plus that of the others once it is removed (Frisch-Waugh-Lovell).

    For a row with dummies b in the others, whose mean in its level of the largest is m, the second part
    is its weight times (b - m)' S^- (b - m), where S holds the cross-products of b - m.
    """
    from scipy.sparse import csr_array

    largest, *others = sorted(effects, key=lambda effect: -effect.count)
    groups = largest.codes
    weights = np.ones(len(groups)) if weights is None else weights
    totals = np.bincount(groups, weights)
    if not others:
        return np.asarray(weights / totals[groups])
    starts = np.cumsum([0, *(effect.count for effect in others)])
    if (size := int(starts[-1])) > MOST_LEVELS:
        raise CovarianceError(
            f"HC2 and HC3 need the leverage of the fixed effects, which is computed for at most "
            f"{MOST_LEVELS:,} levels besides those of {largest.name}, and there are {size:,}. "
            'Use cov="HC1" or cluster=.'
        )
    levels = [effect.codes + start for effect, start in zip(others, starts, strict=False)]
    shares = np.tile(weights / totals[groups], len(levels))
    means = csr_array((shares, (np.tile(groups, len(levels)), np.concatenate(levels))), (len(totals), size))
    products = np.zeros((size, size))
    for first in levels:
        for second in levels:
            np.add.at(products, (first, second), weights)
    scale = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    products -= (means.T @ means.multiply(totals[:, None])).toarray()
    inverse = linalg.pinvh(products / scale, atol=REDUNDANT, rtol=0.0) / scale

    distances = np.sum([inverse[first, second] for first in levels for second in levels], axis=0)
    order, step = np.argsort(groups), max(CHUNK_ELEMENTS // size, 1)
    ends = np.searchsorted(groups[order], np.arange(step, len(totals), step))
    for start, rows in zip(range(0, len(totals), step), np.split(order, ends), strict=True):
        block, local = means[start : start + step], groups[rows] - start
        mapped = block @ inverse
        distances[rows] += block.multiply(mapped).sum(axis=1)[local]
        distances[rows] -= 2 * sum(mapped[local, each[rows]] for each in levels)
    return np.asarray(weights * (1 / totals[groups] + distances))
