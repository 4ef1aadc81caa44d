"""Projections of many points on the positive orthant, the set where no element is negative.

The projection of z in the metric inverse(cov) is x = z + cov @ m, with x >= 0, multipliers m >= 0 and x * m =
0. An element binds if its x is zero. A guess of which elements bind determines x and m. Block principal
pivoting (Judice and Pires 1994) reverses the guess for every element whose x or m comes out negative, for all
points at once.

scipy's nnls takes one point a call, which is too slow for simulations. It serves the points that pivoting
leaves unsolved.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsv

from hyptest.errors import CovarianceError
from hyptest.numerics.arrays import TINY, Floats, Integers, Mask
from hyptest.numerics.covariance import SINGULAR_EIGENVALUE

# Nearer to singularity than this, pivoting may misjudge signs, and nnls takes over.
SMALLEST_PIVOT = 1e-8
# With fewer points, nnls on each is cheaper than setting up the pivoting.
FEWEST_POINTS = 16
# The table has a matrix for each of the 2^P binding sets, so it needs a small P and points to share them.
LARGEST_TABLE = 10
POINTS_PER_TABLE_ENTRY = 4
# Elements of the points handled at a time, which bounds the memory used.
CHUNK_ELEMENTS = 2**16
# Block pivoting can cycle. Points that are unsettled after this many rounds go to nnls.
MAX_ROUNDS = 12
# The share of each Douglas-Rachford step that is taken. Below 1, the iteration is sure to converge.
RELAXATION = np.float32(0.85)
# Limits for scipy's nnls, whose default of 3 iterations a column can run out on degenerate problems.
NNLS_ITERATIONS_PER_COLUMN = 30
NNLS_SPARE_ITERATIONS = 100

# (points, which elements bind, the points' positions) -> m where an element binds and x elsewhere
Solver = Callable[[Floats, Mask, Integers], Floats]

# Elements of the points handled at a time, so that they stay in the cache.
CACHED_ELEMENTS = 2**17
# Dropping several elements at once can cycle. Points left after this many rounds are projected as usual.
MAX_ACTIVE_SET_ROUNDS = 100


def project_orthant(points: Floats, cov: Floats) -> tuple[Floats, Integers]:
    """Return each point's squared distance to the orthant, and how many of its projection's elements are > 0.

    `points` is (N, P). The metric is the inverse of `cov`, which is (P, P), or (N, P, P) for one per point.
    """
    multipliers, positives = _project(points, cov)
    return np.abs(np.einsum("ij,ij->i", multipliers, points)), positives


def orthant_multipliers(points: Floats, cov: Floats) -> Floats:
    """Return, for each point, the multipliers m such that its projection is `point + cov @ m`."""
    return _project(points, cov)[0]


def nonnegative_least_squares(matrix: Floats, target: Floats) -> tuple[Floats, float]:
    """Return the x >= 0 that minimises |matrix @ x - target|, and that minimum, by scipy's nnls."""
    from scipy.optimize import nnls

    iterations = NNLS_ITERATIONS_PER_COLUMN * matrix.shape[1] + NNLS_SPARE_ITERATIONS
    solution, distance = nnls(matrix, target, maxiter=iterations)
    return solution, distance


def _project(points: Floats, cov: Floats) -> tuple[Floats, Integers]:
    """Return each point's multipliers, and the number of positive elements of its projection."""
    count, size = points.shape
    multipliers, positives = np.zeros((count, size)), np.zeros(count, dtype=np.intp)
    if not points.size:
        return multipliers, positives
    scale, correlation, factor = _standardise(cov)
    points = points / scale
    left = np.array(np.isfinite(points).all(axis=1))
    multipliers[~left] = np.nan
    is_stable = np.diagonal(factor, axis1=-2, axis2=-1).min(axis=-1) ** 2 > SMALLEST_PIVOT
    pivoted = np.flatnonzero(left & is_stable & (count >= FEWEST_POINTS))
    if len(pivoted):
        use_table = cov.ndim == 2 and size <= LARGEST_TABLE and count >= POINTS_PER_TABLE_ENTRY * 2**size
        solver = _table_solver(correlation) if use_table else _direct_solver(correlation)
        for chunk in np.array_split(pivoted, 1 + len(pivoted) * size // CHUNK_ELEMENTS):
            z = points[chunk]
            guess = _guess_binding(z, correlation) if cov.ndim == 2 and size > LARGEST_TABLE else z < 0
            values, binding, left[chunk] = _pivot(z, guess, chunk, solver)
            multipliers[chunk] = values * binding
            positives[chunk] = ((values > 0) & ~binding).sum(axis=1)
    for i in np.flatnonzero(left):
        multipliers[i], positives[i] = _project_one(points[i], factor if cov.ndim == 2 else factor[i])
    return multipliers / scale, positives


def _standardise(cov: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the standard errors, the correlation matrix and its Cholesky factor."""
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    if np.isfinite(cov).all() and (variances > 0).all():
        scale = np.sqrt(variances)
        correlation = cov / scale[..., :, None] / scale[..., None, :]
        try:
            return scale, correlation, np.linalg.cholesky(correlation).astype(np.float64, copy=False)
        except np.linalg.LinAlgError:
            pass
    raise CovarianceError(
        "The covariance of the inequalities is not positive definite. Drop those that depend on the others."
    )


def _project_one(point: Floats, factor: Floats) -> tuple[Floats, int]:
    """Do as `_project` for one point, by nnls, given the Cholesky factor of the correlations."""
    if point.min() >= 0:
        return np.zeros_like(point), int((point > 0).sum())
    multipliers, _ = nonnegative_least_squares(factor.T, -dtrsv(factor.T, point, trans=1))
    move = multipliers @ factor
    return multipliers, int(((multipliers == 0) & (point + factor @ move > 0)).sum())


def _pivot(points: Floats, binding: Mask, positions: Integers, solve: Solver) -> tuple[Floats, Mask, Mask]:
    """Run block principal pivoting from a guess of which elements bind.

    Return the solver's last values, which elements bind, and which points are still unsolved.
    """
    values = solve(points, binding, positions)
    unsettled = np.flatnonzero((values < 0).any(axis=1))
    for _ in range(MAX_ROUNDS):
        if not len(unsettled):
            break
        binding[unsettled] = flipped = binding[unsettled] ^ (values[unsettled] < 0)
        values[unsettled] = solved = solve(points[unsettled], flipped, positions[unsettled])
        unsettled = unsettled[(solved < 0).any(axis=1)]
    return values, binding, values.min(axis=1) < 0


def _table_solver(correlation: Floats) -> Solver:
    """Return a solver that looks up a precomputed linear map for each set of binding elements."""
    size = len(correlation)
    bits = 1 << np.arange(size)
    binds = (np.arange(2**size)[:, None] & bits) > 0
    maps = np.linalg.inv(np.where(binds[:, None, :], -correlation, np.eye(size)))

    def solve(points: Floats, binding: Mask, positions: Integers) -> Floats:
        values: Floats = np.einsum("nij,nj->ni", maps.take(binding @ bits, axis=0), points)
        return values

    return solve


def _direct_solver(correlation: Floats) -> Solver:
    """Return a solver that handles points with equally many binding elements in one batch."""
    size = correlation.shape[-1]
    is_shared = correlation.ndim == 2

    def solve(points: Floats, binding: Mask, positions: Integers) -> Floats:
        multipliers = np.zeros_like(points)
        counts = binding.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            group = np.flatnonzero(counts == count)[:, None]
            columns = np.nonzero(binding[group[:, 0]])[1].reshape(-1, count)
            rows = columns if is_shared else columns + size * positions[group]
            blocks = correlation.take(size * rows[:, :, None] + columns[:, None, :])
            multipliers[group, columns] = np.linalg.solve(blocks, -points[group, columns, None])[..., 0]
        if is_shared:
            moves = multipliers @ correlation
        else:
            moves = np.einsum("nij,nj->ni", correlation[positions], multipliers)
        return np.where(binding, multipliers, points + moves)

    return solve


def _guess_binding(points: Floats, correlation: Floats) -> Mask:
    """Guess which elements bind by Douglas-Rachford steps, which are far cheaper than linear solves."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    balance = np.exp(np.log(np.maximum(eigenvalues, SINGULAR_EIGENVALUE)).mean())
    reflection = (vectors * (balance - eigenvalues) / (balance + eigenvalues)) @ vectors.T
    # The fixed point is x - balance * m. Single precision is enough for a guess.
    unit = points / np.maximum(np.abs(points).max(axis=1, keepdims=True), TINY)
    offset = (unit + unit @ reflection).astype(np.float32)
    step = -reflection.astype(np.float32)
    state = offset.copy()
    for _ in range(len(correlation)):
        state += RELAXATION * (np.abs(state) @ step + offset - state)
    binding: Mask = state < 0
    return binding


def count_binding(points: Floats, cov: Floats) -> Integers:
    """Return how many elements of each point's projection are zero, in the metric inverse(cov).

    This is faster than `project_orthant` when few of many elements bind, as in a long ordering of means.
    """
    scale = np.sqrt(cov.diagonal())
    correlation = cov / scale / scale[:, None]
    chunks = np.array_split(points / scale, 1 + points.size // CACHED_ELEMENTS)
    return np.concatenate([_count(chunk, correlation) for chunk in chunks])


def _count(points: Floats, correlation: Floats) -> Integers:
    """Count the binding elements by an active-set method.

    Each round frees the elements whose multipliers are negative, or else binds the most negative element.
    """
    counts, left = np.zeros(len(points), dtype=np.intp), np.arange(len(points))
    # Each point's binding elements, in a row that is padded to the longest.
    columns, binds = points.argmin(axis=1)[:, None], points.min(axis=1, keepdims=True) < 0
    for _ in range(MAX_ACTIVE_SET_ROUNDS):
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
