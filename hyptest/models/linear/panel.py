"""A panel's variation within and between units, in a few rows that serve any unit variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.least_squares.double_double import careful_product

# The unit variance over sigma2: zero, and then in even steps of its logarithm.
RATIO_GRID = np.append(0.0, np.exp(np.arange(-7.0, 24.0, 0.75)))
# Bounds the memory of the regressions that are solved at once.
ELEMENTS_PER_BATCH = 1_000_000


@dataclass(frozen=True)
class Strata:
    """The deviations from unit means, and then the means of the units of each size.

    Under error components these are uncorrelated, and each has one variance. A stratum's rows are a
    triangular factor of [X, y], with the same cross-products as the data.
    """

    rows: Floats
    of_row: Integers
    counts: Floats
    """The number of independent errors in each stratum."""
    loadings: Floats
    """A stratum's variance is its row of these, times (unit variance, sigma2)."""

    def residuals(self, coefficients: Floats) -> Floats:
        return careful_product(self.rows, np.append(-coefficients, 1.0)[:, None])[:, 0]

    def profile_peaks(self, coefficients: Floats, moves: Floats) -> list[Floats]:
        """The likelihood's local maxima on RATIO_GRID, where the coefficients can take only these moves."""
        columns = np.column_stack([self.rows[:, :-1] @ moves, self.residuals(coefficients)])
        relative = 1 + RATIO_GRID[:, None] * self.loadings[:, 0]
        deviations = np.sqrt(relative)[:, self.of_row, None]
        batches = np.array_split(deviations, 1 + len(RATIO_GRID) * columns.size // ELEMENTS_PER_BATCH)
        factors = np.concatenate([np.linalg.qr(columns / batch, mode="r") for batch in batches])
        nobs = self.counts.sum()
        variances = factors[:, -1, -1] ** 2 / nobs
        heights = np.r_[-np.inf, -nobs * np.log(variances) - np.log(relative) @ self.counts, -np.inf]
        peaks = []
        for index in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])):
            step = np.linalg.solve(factors[index, :-1, :-1], factors[index, :-1, -1])
            variance = variances[index]
            peaks.append(np.append(coefficients + moves @ step, [RATIO_GRID[index] * variance, variance]))
        return peaks


@dataclass(frozen=True)
class UnitGroups:
    units: Integers
    """Each row's unit, from 0 to N - 1."""

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.units)

    @property
    def count(self) -> int:
        return len(self.sizes)

    def means(self, values: Floats) -> Floats:
        """One row for each unit."""
        if values.ndim == 2:
            return np.column_stack([self.means(column) for column in values.T])
        return np.bincount(self.units, values) / self.sizes

    def strata(self, columns: Floats) -> Strata:
        means = self.means(columns)
        sizes, counts = np.unique(self.sizes, return_counts=True)
        by_size = np.split(means[np.argsort(self.sizes, kind="stable")], np.cumsum(counts)[:-1])
        factors = [triangular_factor([columns - means[self.units]])]
        for size, group in zip(sizes, by_size, strict=True):
            factors.append(np.sqrt(size) * triangular_factor([group])[: len(group)])
        return Strata(
            np.vstack(factors),
            np.repeat(np.arange(len(factors)), [len(factor) for factor in factors]),
            np.append(len(columns) - self.count, counts).astype(float),
            np.column_stack([np.append(0, sizes), np.ones(len(factors))]),
        )
