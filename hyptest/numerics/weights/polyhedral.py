"""The chi-bar-square weights of linear inequalities.

The inequalities are split into blocks that are uncorrelated with each other. Each block's weights are exact
if it is small enough, and simulated otherwise. The weights of the whole are their convolution.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.linalg import lapack

from hyptest._arguments import checked_count, checked_draws, checked_floats, int_if_whole, require_choice
from hyptest.errors import ArgumentError, ConvergenceError, CovarianceError, warn
from hyptest.numerics.arrays import TINY, Floats, connected_rows
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.weights.exact import exact_weights
from hyptest.numerics.weights.simulated import simulated_weights

METHODS = ("auto", "exact", "simulated")
# For each method, the largest number of correlated inequalities whose weights are exact.
LARGEST_BLOCK = {"auto": 16, "exact": 21, "simulated": 0}
# The most work on dependent rows, counted in cones of a few independent rows.
BUDGET = {"auto": 3000, "exact": 100_000, "simulated": 0}
# What counts as the work of one such cone: steps of the expansion, or faces of a larger cone.
EXPANSION_STEPS_PER_CONE = 10
FACES_PER_CONE = 400
# With fewer draws, neither the weights nor their standard errors mean much.
FEWEST_DRAWS = 100
# Cancellation in a signed sum can leave a zero weight this far below zero. More shows a wrong expansion.
NEGATIVE_WEIGHT_TOLERANCE = 1e-9
# A correlation below this share of the smallest eigenvalue has no visible effect on the weights.
NEGLIGIBLE_CORRELATION = 1e-11
# Below this eigenvalue, that share is far under the rounding error of a correlation.
THIN_CONE_EIGENVALUE = 1e-8
# The rounding error in the eigenvalues of a correlation matrix, for each of its rows.
EIGENVALUE_ROUNDING = 4 * np.finfo(float).eps
# The asymmetry allowed in a correlation. It is loose enough for a matrix that was computed as an inverse.
SYMMETRY_TOLERANCE = 1e-6


Subset = tuple[int, ...]


UNRESOLVED = (
    "Rounding error hides how the inequalities depend on each other. Put the parameters they compare on "
    "similar scales, or drop inequalities that almost repeat or oppose others."
)

# The error of a singular value of rows of order one, assumed where no surplus one measures it.
SVD_ROUNDING = 1e-15
# Relative errors of the rows' basis: too small to choose a scaling by, and too large to see dependencies.
NEGLIGIBLE_NOISE = 1e-13
LARGEST_NOISE = 1e-7
# That error is only an estimate, so a number counts as zero up to this multiple of it, or up to the floor.
NOISE_MARGIN = 100
SMALLEST_TOLERANCE = 1e-11
# Each side of a dependency needs a coefficient this many times the tolerance, to be clearly there.
SIDE_MARGIN = 1e3


@dataclass(frozen=True)
class Weights:
    """Chi-bar-square weights, indexed by the dimension of the face on which a projection lands.

    Simulated weights also have the number of draws and the covariance of their simulation error.
    """

    values: Floats
    draws: int | None = None
    covariance: Floats | None = None

    def error_of(self, terms: Floats) -> float:
        """Return the simulation standard error of `values @ terms`."""
        if self.covariance is None:
            return 0.0
        return math.sqrt(max(float(terms @ self.covariance @ terms), 0.0))

    @property
    def std_errors(self) -> Floats:
        """The simulation standard error of each weight, which is zero for exact weights."""
        if self.covariance is None:
            return np.zeros_like(self.values)
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))


def chibar_weights(
    cov: ArrayLike, *, method: str = "auto", seed: int = 0, draws: int | None = None
) -> Floats:
    """Compute the chi-bar-square weights of inequalities from their covariance matrix (Wolak 1989).

    For weights `w`, the test that the inequalities hold has the distribution `ChiBarSquare(w[::-1])`, and
    the one-sided test that they all bind has `ChiBarSquare(w)`.

    Parameters
    ----------
    cov : array
        The positive definite covariance of the estimates of the inequalities, each written as `... >= 0`.
    method : {"auto", "exact", "simulated"}, default "auto"
        "auto" is exact for up to 16 correlated inequalities; beyond that it simulates and warns. "exact"
        goes up to 21.
    seed : int, default 0
        The seed of all simulation.
    draws : int, optional
        The number of draws, if it simulates. By default, enough for standard errors under 0.002.

    Returns
    -------
    numpy.ndarray
        Entry k is the probability that a draw from N(0, cov), projected on the positive orthant in the
        metric of the inverse of `cov`, has k positive elements.

    Examples
    --------
    >>> import hyptest as ht
    >>> ht.chibar_weights([[1, 0.5], [0.5, 1]]).round(3).tolist()
    [0.167, 0.5, 0.333]
    """
    weights = orthant_weights(_checked_cov(cov), method=method, seed=seed, draws=draws)
    if method == "auto" and weights.draws is not None:
        warn(
            f"More than {LARGEST_BLOCK['auto']} of the inequalities are correlated, so the weights were "
            f"simulated: {weights.draws:,} draws, standard errors up to {weights.std_errors.max():.2g}. "
            f'Pass method="exact" (up to {LARGEST_BLOCK["exact"]}), or method="simulated" to accept this.'
        )
    return weights.values


def orthant_weights(cov: Floats, *, method: str = "auto", seed: int = 0, draws: int | None = None) -> Weights:
    """Return the weights that `chibar_weights` gives, together with their simulation error."""
    return cone_weights(_correlation_factor(cov), rank=len(cov), method=method, seed=seed, draws=draws)


def cone_weights(
    rows: Floats, *, rank: int, method: str = "auto", seed: int = 0, draws: int | None = None
) -> Weights:
    """Return the chi-bar-square weights of the cone {z: rows @ z >= 0}, for standard normal z.

    Entry k is the probability that the squared distance to the cone has rank - k degrees of freedom. Rows
    that are nearly dependent are not rounded to dependent ones. Their weights stay accurate if the small
    differences between them stand in separate columns.
    """
    require_choice(method, "method", METHODS)
    checked_count(int_if_whole(seed), "seed", least=0)
    draws = None if draws is None else checked_draws(int_if_whole(draws), "draws", least=FEWEST_DRAWS)
    if rank == 0:
        return Weights(np.ones(1))
    if not (np.isfinite(rows).all() and rows.any(axis=1).all()):
        raise CovarianceError("An inequality has a variance that is zero or not finite. Drop it.")
    given, rows = rows, unit_rows(rows)[0]
    dependence = _RowDependencies.of(given, rank) if len(rows) > rank else None
    blocks = _independent_blocks(rows, rank)
    if dependence is not None and sum(map(dependence.rank, blocks)) != rank:
        blocks = [tuple(range(len(rows)))]  # A dependency runs through correlations too small to see.
    values, left_over = np.ones(1), list[int]()
    for block in blocks:
        exact = _exact_block(rows, block, dependence, method)
        if exact is None:
            left_over += block
        else:
            values = np.convolve(values, exact)
    if not left_over:
        return Weights(values)
    simulated, covariance, draws = simulated_weights(
        rows[left_over], rank + 1 - len(values), int(seed), draws
    )
    spread = linalg.convolution_matrix(values, len(simulated))
    return Weights(spread @ simulated, draws, spread @ covariance @ spread.T)


@dataclass(frozen=True)
class _RowDependencies:
    """The linear dependencies of a cone that has more inequalities than their rank.

    They turn the cone into a signed sum of cones with independent rows. If sum over A of a[i] v[i] = sum over
    B of b[j] v[j] with positive coefficients, no point violates all of A and satisfies all of B. So the sum
    over the subsets S of A of (-1)^|S| [cone without S] is zero, and weights indexed by degrees of freedom
    add up as these indicator functions do.

    `rows` has the same dependencies as the cone's rows, in well-conditioned coordinates.
    """

    rows: Floats
    tolerance: float

    @classmethod
    def of(cls, rows: Floats, rank: int) -> "_RowDependencies":
        """Find well-conditioned coordinates for the rows, or raise if rounding hides their dependencies."""
        # Scaling the columns changes no dependency, but can magnify rounding error, so try both.
        basis, noise = _span(rows, rank)
        balanced, balanced_noise = _span(rows / np.maximum(np.abs(rows).max(axis=0), TINY), rank)
        if balanced_noise < max(noise, NEGLIGIBLE_NOISE):
            basis, noise = balanced, balanced_noise
        if noise > LARGEST_NOISE:
            raise CovarianceError(UNRESOLVED)
        tolerance = max(NOISE_MARGIN * noise, SMALLEST_TOLERANCE)
        return cls(basis / np.linalg.norm(basis, axis=1, keepdims=True), tolerance)

    def rank(self, subset: Subset) -> int:
        """Return the rank of a subset of the rows."""
        return int(np.linalg.matrix_rank(self.rows[list(subset)], tol=self.tolerance))

    def one_side(self, subset: Subset) -> Subset:
        """Return the smaller of the sets A and B in the subset's first dependency, or () if it has none."""
        triangle = lapack.dgeqrf(self.rows[list(subset)].T)[0]
        spanned = np.flatnonzero(np.abs(triangle.diagonal()) < self.tolerance)
        first = int(spanned[0]) if len(spanned) else min(triangle.shape)
        if first == len(subset):
            return ()
        coefficients = np.append(lapack.dtrtrs(triangle[:first, :first], triangle[:first, first])[0], -1.0)
        # A cone with an interior has rows on both sides. If one side is lost, so is the cone's shape.
        if min(coefficients.max(), -coefficients.min()) < SIDE_MARGIN * self.tolerance:
            raise CovarianceError(UNRESOLVED)
        sides = [np.flatnonzero(sign * coefficients > self.tolerance) for sign in (-1, 1)]
        return tuple(subset[i] for i in min(sides, key=len))

    def expand(self, subset: Subset, budget: int) -> dict[Subset, int] | None:
        """Write the subset's cone as a signed sum of cones with independent rows.

        Return the multiple of each independent subset, or None if that takes more than `budget` steps.
        """
        pending: list[dict[Subset, int]] = [defaultdict(int) for _ in range(len(subset) + 1)]
        pending[-1][subset] = 1
        terms, sides = {}, cache(self.one_side)
        # The first dependency lies among this many first rows, which many subsets share.
        first = self.rows.shape[1] + 1
        # Largest first, so that each subset is expanded once, with its whole multiple.
        for level in reversed(pending):
            for rows, multiple in level.items():
                if not multiple:
                    continue
                side = sides(rows[:first])
                budget -= 2 ** len(side)
                if budget < 0:
                    return None
                if not side:
                    terms[rows] = multiple
                for count in range(1, len(side) + 1):
                    for dropped in combinations(side, count):
                        kept = tuple(row for row in rows[:first] if row not in dropped) + rows[first:]
                        pending[len(kept)][kept] -= (-1) ** count * multiple
        return terms


def _exact_block(
    rows: Floats, block: Subset, dependence: _RowDependencies | None, method: str
) -> Floats | None:
    """Return one block's exact weights, or None if they cost too much, which is an error under "exact"."""
    rank = len(block) if dependence is None else dependence.rank(block)
    if rank <= LARGEST_BLOCK[method]:
        if dependence is None or rank == len(block):
            return exact_weights(rows[list(block)])
        # Each row beyond the rank adds at least one cone of full rank, unless it is redundant.
        if (len(block) - rank + 1) * _work(rank) <= BUDGET[method]:
            terms = dependence.expand(block, EXPANSION_STEPS_PER_CONE * BUDGET[method])
            if terms is not None and sum(_work(len(subset)) for subset in terms) <= BUDGET[method]:
                return _signed_sum(rows, terms, rank)
    if method == "exact":
        raise ArgumentError(
            f"Exact weights for {len(block)} correlated inequalities of rank {rank} would take too long: the "
            f"work doubles with each one, and the limit is {LARGEST_BLOCK['exact']}, or fewer if they are "
            'linearly dependent. Use method="simulated" (weights_method= in test), or the Kodde-Palm bounds.'
        )
    return None


def _work(rank: int) -> float:
    """Return the work of the exact weights of this many independent rows, in the units of `BUDGET`."""
    return 1 + (1 << rank) / FACES_PER_CONE


def _signed_sum(rows: Floats, terms: dict[Subset, int], rank: int) -> Floats:
    """Add up the exact weights of independent subsets of the rows, each times its multiple in `terms`."""
    values = np.zeros(rank + 1)
    for subset, multiple in terms.items():
        values[rank - len(subset) :] += multiple * exact_weights(rows[list(subset)])
    if values.min() < -NEGATIVE_WEIGHT_TOLERANCE:
        raise ConvergenceError(
            'The exact weights of these dependent inequalities are inaccurate. Use method="simulated".'
        )
    return np.maximum(values, 0.0)


def _independent_blocks(rows: Floats, rank: int) -> list[Subset]:
    """Split the rows into groups that have no correlation with each other."""
    # The thinner the cone, the more a small correlation matters. If very thin, only exact zeros count.
    smallest = np.linalg.svd(rows, compute_uv=False)[rank - 1] ** 2
    if smallest > THIN_CONE_EIGENVALUE:
        linked = np.abs(rows @ rows.T) > NEGLIGIBLE_CORRELATION * smallest
    else:
        linked = (rows != 0) @ (rows != 0).T
    if linked.all():
        return [tuple(range(len(rows)))]
    return [tuple(group.tolist()) for group in connected_rows(linked)]


def _correlation_factor(cov: Floats) -> Floats:
    """Return the Cholesky factor of the correlation matrix, which must be positive definite."""
    if np.isfinite(cov).all() and (cov.diagonal() > 0).all():
        scale = np.sqrt(cov.diagonal())
        correlation = cov / scale / scale[:, None]
        if np.linalg.eigvalsh(correlation).min(initial=1.0) > EIGENVALUE_ROUNDING * len(cov):
            return np.linalg.cholesky(correlation).astype(np.float64, copy=False)
    raise CovarianceError(
        "The covariance matrix is singular or not positive definite. Check its entries, and drop any "
        "inequality that has no variance or is a linear combination of the others."
    )


def _checked_cov(cov: ArrayLike) -> Floats:
    """Return the user's covariance as an array, after checking that it is square, finite and symmetric."""
    matrix = np.atleast_2d(checked_floats(cov, "cov"))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise CovarianceError(
            f"cov must be a square matrix with one row for each inequality, not of shape {np.shape(cov)}."
        )
    if not np.isfinite(matrix).all():
        raise CovarianceError("cov has missing or infinite entries. Drop the inequalities they belong to.")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > SYMMETRY_TOLERANCE * np.outer(scale, scale)).any():
        raise CovarianceError("cov is not symmetric. Give the whole covariance matrix, with both triangles.")
    return matrix / 2 + matrix.T / 2


def _span(rows: Floats, rank: int) -> tuple[Floats, float]:
    """Return an orthonormal basis of the columns, with the rows scaled alike, and its relative error."""
    left, singular, _ = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True), full_matrices=False)
    return left[:, :rank], float(singular[rank:].max(initial=SVD_ROUNDING) / max(singular[rank - 1], TINY))
