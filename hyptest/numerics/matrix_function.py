"""A symmetric matrix whose entries are functions of the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.optimiser.constraints import Constraints

# A slope below this share of its terms is what cancellation left.
CANCELLED = 1e-11
# Of a matrix scaled to order one: a smaller singular value is zero by construction.
SINGULAR = 1e-9
# The search over directions refines the best few of many.
DIRECTIONS, REFINED = 4096, 8


def loadings(rows: Floats, root: Floats) -> Floats:
    """`rows @ root`, exactly zero for a row that cannot vary."""
    product: Floats = rows @ root
    product[np.linalg.norm(product, axis=-1) <= CANCELLED * np.abs(rows) @ np.linalg.norm(root, axis=1)] = 0.0
    return product


@dataclass(frozen=True)
class MatrixFunction:
    entries: Constraints
    """Their values are the upper triangle, row by row."""
    scales: Floats
    """Row and column i are divided by `scales[i]`."""

    def __len__(self) -> int:
        return len(self.scales)

    @property
    def _positions(self) -> Integers:
        positions = np.zeros((len(self), len(self)), dtype=int)
        positions[np.triu_indices(len(self))] = range(len(self.entries))
        return np.maximum(positions, positions.T)

    @property
    def divisors(self) -> Floats:
        return np.outer(self.scales, self.scales)

    def value(self, point: Floats) -> Floats:
        return self.entries.values(point)[self._positions] / self.divisors

    def slopes(self, point: Floats) -> Floats:
        return self.entries.jacobian(point)[self._positions] / self.divisors[..., None]

    def curvature(self, point: Floats, dual: Floats) -> Floats:
        """The Hessian of the inner product with `dual`."""
        weights = np.bincount(self._positions.ravel(), (dual / self.divisors).ravel())
        return self.entries.curvature(point, weights.astype(float))

    def principal(self, rows: Sequence[int]) -> "MatrixFunction":
        chosen = self._positions[np.ix_(rows, rows)][np.triu_indices(len(rows))]
        return MatrixFunction(self.entries.select(chosen.tolist()), self.scales[list(rows)])

    def standardised(self, point: Floats, root: Floats) -> "MatrixFunction":
        """The same for D M D, with the largest standard error of an entry at 1."""
        errors = np.linalg.norm(loadings(self.slopes(point), root), axis=-1)
        sizes = np.where(errors.diagonal() > 0, errors.diagonal(), np.abs(self.value(point).diagonal()))
        scales = np.sqrt(np.where(sizes > 0, sizes, 1.0))
        largest = (errors / np.outer(scales, scales)).max() or 1.0
        return replace(self, scales=self.scales * scales * np.sqrt(largest))

    def independent_rows(self, points: Sequence[Floats]) -> list[int]:
        """The first rows that span the rest at all these points. Their principal submatrix has full rank."""
        values = [self.value(point) for point in points]
        rows: list[int] = []
        for row in range(len(self)):
            ranks = (
                np.linalg.matrix_rank(one[[*rows, row]], SINGULAR * _size(one, [*rows, row]))
                for one in values
            )
            rows += [row] if max(ranks) > len(rows) else []
        return rows


def _size(matrix: Floats, rows: list[int]) -> float:
    return max(float(np.abs(matrix[rows]).max()), 1.0)


def weakest_direction(value: Floats, slopes: Floats) -> Floats:
    """The v with the least t ratio of v'Mv, where M is `value + slopes @ z` for a standard normal z."""

    def ratios(vectors: Floats) -> Floats:
        errors = np.maximum(_std_errors(vectors, slopes), CANCELLED)
        result: Floats = np.einsum("ni,ij,nj->n", vectors, value, vectors) / errors
        return result

    return _least_on_sphere(ratios, np.linalg.eigh(value)[1].T)


def largest_std_error(slopes: Floats) -> float:
    """Of v'Mv, over all v of unit length."""
    size = float(np.abs(slopes).max()) or 1.0
    vector = _least_on_sphere(lambda vectors: -_std_errors(vectors, slopes / size), np.eye(len(slopes)))
    return float(_std_errors(vector[None], slopes)[0])


def _std_errors(vectors: Floats, slopes: Floats) -> Floats:
    squares = (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)
    errors: Floats = np.linalg.norm(squares @ slopes.reshape(squares.shape[1], -1), axis=1)
    return errors


def _least_on_sphere(function: Callable[[Floats], Floats], guesses: Floats) -> Floats:
    from scipy.optimize import minimize

    size = guesses.shape[1]
    vectors = unit_rows(np.random.default_rng(0).standard_normal((DIRECTIONS, size)))[0]
    starts = [*guesses, *vectors[np.argsort(function(vectors))[:REFINED]]]
    searches = (minimize(lambda v: function(v[None] / np.linalg.norm(v))[0], start) for start in starts)
    best: Floats = min(searches, key=lambda search: search.fun).x
    return best / np.linalg.norm(best)
