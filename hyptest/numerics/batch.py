"""Distances to one set of restrictions from many points at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import unit_rows
from hyptest.numerics.nonnegative import orthant_multipliers
from hyptest.numerics.projection import shortest_step
from hyptest.numerics.rank import independent_rows

# Below this singular value, the rows' covariance has lost too many digits to be used.
SMALLEST_SINGULAR_VALUE = 1e-3
# A squared distance this small is rounding error, and belongs to the atom at zero.
ZERO_DISTANCE = 1e-14
# A row that a step misses by less than this share of its length is missed by rounding alone.
VIOLATION_TOLERANCE = 1e-10
# A round that settles fewer points than this is slower than taking them one by one.
FEWEST_SETTLED = 5


@dataclass(frozen=True)
class BatchDistances:
    """A step x takes a row of `values` to `values + rows @ x`, at a cost of x' inverse(middle) x.

    The first `equalities` entries must come to zero, and the rest must not be negative.
    """

    values: Floats
    rows: Floats
    equalities: int
    middle: Floats
    """One matrix, or one per point."""

    @classmethod
    def of(cls, values: Floats, loadings: Floats, equalities: int, middle: Floats) -> "BatchDistances":
        """The values' covariance is loadings @ middle @ loadings.T, and its rank is the size of `middle`."""
        rows, lengths = unit_rows(loadings)
        return cls(values / lengths, rows, equalities, middle)

    def to_set(self) -> Floats:
        return self._cost(self.steps_to_set)

    def one_sided(self) -> Floats:
        """The rise when all bind, which for a cone is the distance between the two projections."""
        distances = self._cost(self.steps_to_all_binding - self.steps_to_set)
        return np.where(distances <= ZERO_DISTANCE, 0.0, distances)

    @cached_property
    def steps_to_all_binding(self) -> Floats:
        return -self.values @ np.linalg.pinv(self.rows).T

    @cached_property
    def steps_to_set(self) -> Floats:
        m = self.equalities
        if m == len(self.rows):
            return self.steps_to_all_binding
        if m == 0:
            return _steps_to_inequalities(self.values, self.rows, self.middle)
        # In this basis the equalities fix the first m coordinates and leave the others free.
        basis, triangle = np.linalg.qr(self.rows[:m].T, mode="complete")
        middle, rows = basis.T @ self.middle @ basis, self.rows[m:] @ basis
        fixed = -np.linalg.solve(triangle[:m].T, self.values[:, :m].T).T
        slopes = np.linalg.solve(middle[..., :m, :m], middle[..., :m, m:])
        steps = np.hstack([fixed, _each_times(fixed, slopes)])
        given_fixed = middle[..., m:, m:] - middle[..., m:, :m] @ slopes
        steps[:, m:] += _steps_to_inequalities(self.values[:, m:] + steps @ rows.T, rows[:, m:], given_fixed)
        rotated: Floats = steps @ basis.T
        return rotated

    def _cost(self, steps: Floats) -> Floats:
        if self.middle.ndim == 2:
            solved = steps @ np.linalg.inv(self.middle)
        else:
            solved = np.linalg.solve(self.middle, steps[..., None])[..., 0]
        costs: Floats = np.einsum("ij,ij->i", steps, solved)
        return costs


def _steps_to_inequalities(slack: Floats, rows: Floats, middle: Floats) -> Floats:
    """All at once for some independent rows; where that breaks another, with other rows, and then singly."""
    rows, lengths = unit_rows(rows)
    slack = slack / lengths
    steps, left = np.zeros((len(slack), rows.shape[1])), np.arange(len(slack))
    urgency = (slack < 0).sum(axis=0)
    while len(left):
        order = np.argsort(-urgency, kind="stable")
        chosen = order[independent_rows(rows[order])]
        if np.linalg.svd(rows[chosen], compute_uv=False)[-1] <= SMALLEST_SINGULAR_VALUE:
            break
        spread = rows[chosen] @ (middle if middle.ndim == 2 else middle[left])
        multipliers = orthant_multipliers(slack[left][:, chosen], spread @ rows[chosen].T)
        steps[left] = found = _each_times(multipliers, spread)
        rounding = VIOLATION_TOLERANCE * np.linalg.norm(found, axis=1, keepdims=True)
        is_broken = slack[left] + found @ rows.T < -rounding
        is_broken[:, chosen] = False
        is_left = is_broken.any(axis=1)
        left, urgency = left[is_left], is_broken.sum(axis=0)
        urgency[chosen] = (multipliers[is_left] > 0).sum(axis=0)
        if np.sum(~is_left) < FEWEST_SETTLED:
            break
    for point in left:
        root = np.linalg.cholesky(middle if middle.ndim == 2 else middle[point])
        steps[point] = root @ shortest_step(rows @ root, -slack[point], np.zeros(len(rows), dtype=bool)).step
    return steps


def _each_times(vectors: Floats, matrices: Floats) -> Floats:
    """Each row times the one matrix, or times its own."""
    return vectors @ matrices if matrices.ndim == 2 else np.einsum("ni,nij->nj", vectors, matrices)
