"""A cone with more rows than their rank, as a signed sum of cones with independent rows.

If sum over A of a[i] v[i] = sum over B of b[j] v[j] with positive coefficients, no point violates all of A
and satisfies all of B. So the sum over the subsets S of A of (-1)^|S| [cone without S] is zero, and weights
indexed by degrees of freedom add up as these indicator functions do.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from hyptest.errors import CovarianceError
from hyptest.numerics.arrays import TINY, Floats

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
class RowDependencies:
    """Rows with the same linear dependencies as the cone's, in coordinates where these are plain to see."""

    rows: Floats
    tolerance: float

    @classmethod
    def of(cls, rows: Floats, rank: int) -> "RowDependencies":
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
        return int(np.linalg.matrix_rank(self.rows[list(subset)], tol=self.tolerance))

    def one_side(self, subset: Subset) -> Subset:
        """The smaller side of the first dependency among these rows; empty if they are independent."""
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
        """Independent subsets and their multiples, or None if finding them takes over `budget` steps."""
        pending: list[dict[Subset, int]] = [defaultdict(int) for _ in range(len(subset) + 1)]
        pending[-1][subset] = 1
        terms = {}
        # Largest first, so that each subset is expanded once, with its whole multiple.
        for level in reversed(pending):
            for rows, multiple in level.items():
                if not multiple:
                    continue
                side = self.one_side(rows)
                budget -= 2 ** len(side)
                if budget < 0:
                    return None
                if not side:
                    terms[rows] = multiple
                for count in range(1, len(side) + 1):
                    for dropped in combinations(side, count):
                        kept = tuple(row for row in rows if row not in dropped)
                        pending[len(kept)][kept] -= (-1) ** count * multiple
        return terms


def _span(rows: Floats, rank: int) -> tuple[Floats, float]:
    """An orthonormal basis of the columns once the rows are scaled alike, and its relative error."""
    left, singular, _ = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True), full_matrices=False)
    return left[:, :rank], float(singular[rank:].max(initial=SVD_ROUNDING) / max(singular[rank - 1], TINY))
