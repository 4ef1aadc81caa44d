"""The chi-bar-square weights of a cone of positive semidefinite matrices.

On a polyhedral cone, the Jacobian of the projection has an eigenvalue 1 for each dimension of the face, and
the others are 0. On a curved one they lie between, at 1 / (1 + distance * curvature). Expanding the volume
element, which is the product of their inverses, shows that each counts as a dimension with that probability.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hyptest.errors import ConvergenceError
from hyptest.numerics.arrays import Floats
from hyptest.numerics.weights.blocks import Weights

# Draws by the largest dimension that they serve. A draw costs more in a large cone, but also says more.
DRAWS, FEWEST_DRAWS = {6: 8192, 28: 2048, 66: 512}, 256
# Numbers held at once for each matrix of slopes.
CHUNK = 2**21
# The duality gap at which to stop. Only draws within about its root of an edge are still blurred.
GAP = 1e-7
MOST_ITERATIONS = 100
# Of the way to the border, and the least share of the gap that a step aims to leave.
STEP_SHARE, LEAST_CENTRING = 0.9, 0.1


def semidefinite_weights(slopes: Sequence[Floats], seed: int) -> Weights:
    """Of the z at which each `slopes[i] @ z` is positive semidefinite. The cone may have no interior.

    The errors are those of independent draws. These are Sobol points, so the true errors are smaller.
    """
    from scipy.stats import qmc

    size = slopes[0].shape[-1]
    count = next((draws for most, draws in DRAWS.items() if size <= most), FEWEST_DRAWS)
    uniform = qmc.Sobol(size, seed=np.random.default_rng(seed)).random(count)
    draws = special.ndtri(np.clip(uniform, GAP, 1 - GAP))
    chunks = np.array_split(draws, min(count, 1 + count * sum(one.size for one in slopes) // CHUNK))
    stacks = [np.ascontiguousarray(np.moveaxis(one, -1, 0)) for one in slopes]
    shares = np.vstack([_projection_eigenvalues(stacks, chunk) for chunk in chunks])
    faces = np.zeros((count, size + 1))
    faces[:, 0] = 1.0
    for share in shares.T[:, :, None]:
        faces = faces * (1 - share) + np.roll(faces, 1, axis=1) * share
    return Weights(faces.mean(axis=0), count, np.cov(faces.T) / count)


def _projection_eigenvalues(stacks: Sequence[Floats], draws: Floats) -> Floats:
    """A primal-dual interior point method on all the draws at once. Its Newton matrix is the inverse Jacobian."""
    count, size = draws.shape
    result, left = np.empty_like(draws), np.arange(count)
    z, centring = np.zeros_like(draws), np.full(count, LEAST_CENTRING)
    slacks = [np.tile(np.eye(stack.shape[1]), (count, 1, 1)) for stack in stacks]
    duals = [slack.copy() for slack in slacks]
    # Each slack is its matrix plus `shift` times the identity, which keeps an interior on the way.
    shift, order = np.ones(count), sum(stack.shape[1] for stack in stacks)
    for _ in range(MOST_ITERATIONS):
        gap = sum(np.einsum("nij,nij->n", slack, dual) for slack, dual in zip(slacks, duals, strict=True))
        target, relief = (centring * gap / order)[:, None, None], ((1 - centring) * shift)[:, None, None]
        roots = [np.linalg.inv(np.linalg.cholesky(slack)) for slack in slacks]
        inverses = [_transposed(root) @ root for root in roots]
        newton, pull = np.tile(np.eye(size), (len(left), 1, 1)), draws[left] - z
        for stack, inverse, dual in zip(stacks, inverses, duals, strict=True):
            flat = stack.reshape(size, -1)
            newton += (inverse[:, None] @ stack @ dual[:, None]).reshape(len(left), size, -1) @ flat.T
            pull += (target * inverse + relief * inverse @ dual).reshape(len(left), -1) @ flat.T
        is_done = np.maximum(gap / order, shift) < GAP
        result[left[is_done]] = 1 / np.maximum(np.linalg.eigvalsh(newton[is_done]), 1.0)
        if is_done.all():
            return result

        step = np.linalg.solve(newton, pull[..., None])[..., 0]
        moves, reach = [], np.full(len(left), STEP_SHARE)
        for stack, root, inverse, dual in zip(stacks, roots, inverses, duals, strict=True):
            of_slack = np.tensordot(step, stack, 1) - relief * np.eye(stack.shape[1])
            product = inverse @ of_slack @ dual
            of_dual = target * inverse - dual - (product + _transposed(product)) / 2
            for factor, move in ((root, of_slack), (np.linalg.inv(np.linalg.cholesky(dual)), of_dual)):
                reach = np.maximum(reach, -np.linalg.eigvalsh(factor @ move @ _transposed(factor))[:, 0])
            moves.append((of_slack, of_dual))
        length, going = STEP_SHARE / reach, ~is_done
        slacks = [
            (old + length[:, None, None] * move[0])[going] for old, move in zip(slacks, moves, strict=True)
        ]
        duals = [
            (old + length[:, None, None] * move[1])[going] for old, move in zip(duals, moves, strict=True)
        ]
        z, shift = (z + length[:, None] * step)[going], (shift - length * relief[:, 0, 0])[going]
        left, centring = left[going], np.maximum(LEAST_CENTRING, 1 - length)[going]
    raise ConvergenceError(
        "The null distribution of the matrix restriction could not be simulated, because the estimates of "
        "its entries are too highly correlated. Test a smaller matrix."
    )


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)
