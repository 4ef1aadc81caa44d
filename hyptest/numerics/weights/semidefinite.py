"""Simulated chi-bar-square weights of a cone of positive semidefinite matrices.

On a polyhedral cone, the Jacobian of the projection has an eigenvalue 1 for each dimension of the face, and
the others are 0. On a curved cone they lie between, at 1 / (1 + distance * curvature). Expanding the volume
element, which is the product of their inverses, shows that each counts as a dimension with that probability.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.weights.polyhedral import Weights

# The number of draws for cones up to each dimension. In a large cone a draw costs more but also says more.
DRAWS, FEWEST_DRAWS = {6: 8192, 28: 2048, 66: 512}, 256
# Numbers held at once for each matrix of slopes.
CHUNK = 2**21
# The duality gap at which to stop. Only draws within about its root of an edge are still blurred.
GAP = 1e-5
MOST_ITERATIONS = 300
# A step goes this share of the way to the boundary, and aims to leave this share of the duality gap.
STEP_SHARE, SHRINKAGE = 0.9, 0.25
# Distances from the central path: from which to shrink the gap, and at which the Jacobian is accurate.
NEAR_PATH, ON_PATH = 0.9, 0.01
# Sobol points are multiples of 2^-30, and may be 0.
HALF_CELL = 2.0**-31
TOO_THIN = (
    "The null distribution of the matrix restriction could not be simulated, because the estimates of "
    "its entries are too highly correlated. Test a smaller matrix."
)


def semidefinite_weights(slopes: Sequence[Floats], seed: int) -> Weights:
    """Simulate the weights of the cone of z at which every `slopes[i] @ z` is positive semidefinite.

    The cone may have no interior. The reported errors assume independent draws. The draws are Sobol points,
    so the true errors are smaller.
    """
    from scipy.stats import qmc

    size = slopes[0].shape[-1]
    count = next((draws for most, draws in DRAWS.items() if size <= most), FEWEST_DRAWS)
    uniform = qmc.Sobol(size, seed=np.random.default_rng(seed)).random(count)
    draws = special.ndtri(uniform + HALF_CELL)
    chunks = np.array_split(draws, min(count, 1 + count * sum(one.size for one in slopes) // CHUNK))
    stacks = [np.ascontiguousarray(np.moveaxis(one, -1, 0)) for one in slopes]
    try:
        shares = np.vstack([_projection_eigenvalues(stacks, chunk) for chunk in chunks])
    except np.linalg.LinAlgError:
        raise ConvergenceError(TOO_THIN) from None
    faces = np.zeros((count, size + 1))
    faces[:, 0] = 1.0
    for share in shares.T[:, :, None]:
        faces = faces * (1 - share) + np.roll(faces, 1, axis=1) * share
    return Weights(faces.mean(axis=0), count, np.cov(faces.T) / count)


def _projection_eigenvalues(stacks: Sequence[Floats], draws: Floats) -> Floats:
    """Return the eigenvalues of the Jacobian of the projection on the cone, at each draw.

    A primal-dual interior point method projects all the draws at once. On its central path, its Newton matrix
    is the inverse of that Jacobian.
    """
    count, size = draws.shape
    result, left, z = np.empty_like(draws), np.arange(count), np.zeros_like(draws)
    slacks = [np.tile(np.eye(stack.shape[1]), (count, 1, 1)) for stack in stacks]
    duals = [slack.copy() for slack in slacks]
    # Each slack is its matrix plus gap^2 times the identity, which keeps an interior on the way.
    gap = np.ones((count, 1, 1))
    for _ in range(MOST_ITERATIONS):
        off_path = _distance_from_path(slacks, duals, gap)
        is_close = gap[:, 0, 0] < GAP
        is_done = is_close & (off_path < ON_PATH)
        target = gap * np.where(is_close | (off_path > NEAR_PATH), 1.0, SHRINKAGE)[:, None, None]
        relief = gap**2 - target**2
        roots = [np.linalg.inv(np.linalg.cholesky(slack)) for slack in slacks]
        inverses = [root.mT @ root for root in roots]
        newton, pull = np.tile(np.eye(size), (len(left), 1, 1)), draws[left] - z
        for stack, inverse, dual in zip(stacks, inverses, duals, strict=True):
            flat = stack.reshape(size, -1)
            newton += (inverse[:, None] @ stack @ dual[:, None]).reshape(len(left), size, -1) @ flat.T
            pull += (target * inverse + relief * inverse @ dual).reshape(len(left), -1) @ flat.T
        result[left[is_done]] = 1 / np.maximum(np.linalg.eigvalsh(newton[is_done]), 1.0)
        if is_done.all():
            return result

        step = np.linalg.solve(newton, pull[..., None])[..., 0]
        moves, reach = [], np.full(len(left), STEP_SHARE)
        for stack, root, inverse, dual in zip(stacks, roots, inverses, duals, strict=True):
            of_slack = np.tensordot(step, stack, 1) - relief * np.eye(stack.shape[1])
            product = inverse @ of_slack @ dual
            of_dual = target * inverse - dual - (product + product.mT) / 2
            for factor, move in ((root, of_slack), (np.linalg.inv(np.linalg.cholesky(dual)), of_dual)):
                reach = np.maximum(reach, -np.linalg.eigvalsh(factor @ move @ factor.mT)[:, 0])
            moves.append((of_slack, of_dual))
        length, going = STEP_SHARE / reach, ~is_done
        slacks = [
            (old + length[:, None, None] * move[0])[going] for old, move in zip(slacks, moves, strict=True)
        ]
        duals = [
            (old + length[:, None, None] * move[1])[going] for old, move in zip(duals, moves, strict=True)
        ]
        gap = np.sqrt(gap**2 - length[:, None, None] * relief)[going]
        z, left = (z + length[:, None] * step)[going], left[going]
    raise ConvergenceError(TOO_THIN)


def _distance_from_path(slacks: Sequence[Floats], duals: Sequence[Floats], gap: Floats) -> Floats:
    """Return each draw's distance from the central path, where slack @ dual is `gap` times the identity."""
    misses = [slack @ dual / gap - np.eye(slack.shape[1]) for slack, dual in zip(slacks, duals, strict=True)]
    distance: Floats = np.sqrt(np.abs(sum(np.einsum("nij,nji->n", miss, miss) for miss in misses)))
    return distance
