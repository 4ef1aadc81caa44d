"""Wild cluster samples from sums over the clusters, with no pass over the rows for each draw.

A draw's estimates and its clusters' scores are linear in its weights (Roodman, MacKinnon, Nielsen and
Webb 2019).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hyptest.covariances.estimator import ClusterMeat
from hyptest.inference.plan import Plan
from hyptest.inference.statistics.linear_draws import Coordinates, LinearDraws
from hyptest.models.estimators.ols import LinearModel
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.score_sums import CHUNK, group_totals

# With more scores in a draw than this for each row, the sums would take more time and memory than the rows.
MOST_SCORES_PER_ROW = 1.5
# Effects that cross the clusters tie every score to every weight. This bounds that table, to 32 MB.
MOST_TIES = 4_000_000
# A difference of sums of squares is known only to about this share of the larger.
CANCELLATION = 1e-15


def sums_save_work(model: LinearModel, meat: ClusterMeat, rank: int, draws: int) -> bool:
    """Whether they take less work than a pass over the rows for each draw, and little memory."""
    if rank * meat.groups > MOST_SCORES_PER_ROW * model.nobs:
        return False
    if not _effects_cross(model, meat):
        return True
    return meat.weights < draws and rank * meat.groups * meat.weights <= MOST_TIES


def _effects_cross(model: LinearModel, meat: ClusterMeat) -> bool:
    """Residuals sum to zero in each level, and still do under weights that are constant there."""
    absorber = model.absorber
    return absorber is not None and absorber.nested_count([meat.weighted_by]) < absorber.count - 1


@dataclass(frozen=True)
class ScoreSums:
    """For one part of the meat. Each list has a matrix for each tested column, with a row for each group."""

    factor: float
    of_weights: list[Any]
    """The scores of each cluster's errors: sparse, unless effects cross the clusters."""
    of_basis: list[Floats]
    """The scores of each column of the basis."""

    def meat(self, weights: Floats, coefficients: Floats) -> Floats:
        by_column, pairs = np.ascontiguousarray(weights.T), zip(self.of_weights, self.of_basis, strict=True)
        scores = [own @ by_column - fitted @ coefficients.T for own, fitted in pairs]
        meat = np.empty((len(weights), len(scores), len(scores)))
        for i, j in zip(*np.triu_indices(len(scores)), strict=True):
            meat[:, i, j] = meat[:, j, i] = np.einsum("gn,gn->n", scores[i], scores[j])
        return self.factor * meat

    def shortened(self, draws: int) -> "ScoreSums":
        """The meat is a sum of squares, so a triangular factor can stand for many more groups."""
        blocks = [*self.of_weights, *self.of_basis]
        groups, ends = blocks[0].shape[0], np.cumsum([block.shape[1] for block in blocks])
        if ends[-1] ** 2 > min(draws * len(blocks), groups):
            return self
        factor = np.empty((0, ends[-1]))
        for start in range(0, groups, CHUNK):
            chunks = [block[start : start + CHUNK] for block in blocks]
            rows = np.hstack([each if isinstance(each, np.ndarray) else each.toarray() for each in chunks])
            factor = triangular_factor([np.vstack([factor, rows])])
        short, rank = np.split(factor, ends[:-1], axis=1), len(self.of_basis)
        return ScoreSums(self.factor, short[:rank], short[rank:])


@dataclass(frozen=True)
class ClusterSums:
    """All that the draws need of the rows."""

    coefficients: Floats
    """Of each cluster's errors on the basis."""
    tested_in_basis: Floats
    squares: Floats
    """Each cluster's sum of squared errors."""
    absorbed: Floats | None
    """The quadratic form in the weights that gives the sum of squares which the effects explain."""
    parts: tuple[ScoreSums, ...]

    @classmethod
    def of(cls, coordinates: Coordinates, meat: ClusterMeat, errors: Floats, draws: int) -> "ClusterSums":
        model, clusters, tested = coordinates.model, meat.weighted_by, coordinates.tested.T

        def on_basis(column: Floats, codes: Integers) -> Floats:
            scaled = column if model.row_scale is None else column * model.row_scale
            return group_totals(model.matrix, codes, scaled) @ coordinates.to_basis

        absorbed = None
        of_weights: list[Any] = []
        if _effects_cross(model, meat):
            absorbed, of_weights = _through_effects(model, meat, errors, tested)
        else:
            for _, codes in meat.parts:
                of_weights.append([_cross_totals(column * errors, codes, clusters) for column in tested])
        parts = tuple(
            ScoreSums(factor, list(own), [on_basis(column, codes) for column in tested]).shortened(draws)
            for (factor, codes), own in zip(meat.parts, of_weights, strict=True)
        )
        squares = np.bincount(clusters, errors**2).astype(float)
        return cls(on_basis(errors, clusters), coordinates.tested_in_basis, squares, absorbed, parts)

    @property
    def scores_per_draw(self) -> int:
        return sum(len(block) for part in self.parts for block in part.of_basis)


def _cross_totals(values: Floats, groups: Integers, clusters: Integers) -> Any:
    """A sparse table of the totals in each group and cluster."""
    from scipy.sparse import csr_array, diags

    if groups is clusters:
        return csr_array(diags(np.bincount(clusters, values)))
    return csr_array((values, (groups, clusters)))


def _through_effects(
    model: LinearModel, meat: ClusterMeat, errors: Floats, tested: Floats
) -> tuple[Floats, list[Any]]:
    """The effects are removed from each cluster's errors once, and not from each draw."""
    clusters, count = meat.weighted_by, meat.weights
    absorbed = np.empty((count, count))
    scores = [np.empty((len(tested), int(codes.max()) + 1, count)) for _, codes in meat.parts]
    for cluster in range(count):
        own = np.where(clusters == cluster, errors, 0.0)
        within = model.without_effects(own[:, None])[:, 0]
        absorbed[cluster] = np.bincount(clusters, errors * (own - within))
        for table, (_, codes) in zip(scores, meat.parts, strict=True):
            table[:, :, cluster] = [np.bincount(codes, column * within) for column in tested]
    return absorbed, scores


class ClusterDraws(LinearDraws):
    """`errors` holds the clusters' weights, and `residuals` the coefficients of the basis to take off."""

    def __init__(
        self, plan: Plan, coordinates: Coordinates, point: Floats, weights: Floats, sums: ClusterSums
    ) -> None:
        self.sums = sums
        super().__init__(plan, coordinates, point, weights)

    def _regress(self) -> tuple[Floats, Floats, Floats]:
        weights, sums = self.errors, self.sums
        coefficients, total = weights @ sums.coefficients, weights**2 @ sums.squares
        rss = total - np.einsum("ij,ij->i", coefficients, coefficients)
        if sums.absorbed is not None:
            rss -= np.einsum("ij,ij->i", weights @ sums.absorbed, weights)
        return coefficients @ sums.tested_in_basis, coefficients, np.maximum(rss, CANCELLATION * total)

    def _residuals_after(self, steps: Floats) -> Floats:
        return self.residuals + steps @ self.sums.tested_in_basis.T

    def _meat(self, residuals: Floats) -> Floats:
        return np.asarray(sum(part.meat(self.errors, residuals) for part in self.sums.parts))
