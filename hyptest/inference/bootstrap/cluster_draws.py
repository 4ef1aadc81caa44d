"""The wild cluster bootstrap from sums over the clusters, with no pass over the observations for each draw.

A draw's estimates and its clusters' scores are linear in its weights (Roodman, MacKinnon, Nielsen and Webb
2019).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hyptest.covariances.estimator import ClusterMeat
from hyptest.inference.bootstrap.linear_draws import Coordinates, LinearDraws
from hyptest.inference.plan import Plan
from hyptest.models.model import LinearRegression
from hyptest.numerics.arrays import Floats, Integers
from hyptest.numerics.least_squares import triangular_factor
from hyptest.numerics.score_sums import CHUNK, group_totals

# With more scores in a draw than this for each observation, the sums would save neither time nor memory.
_MOST_SCORES_PER_OBSERVATION = 1.5
# If effects cross the clusters, every score depends on every weight. This bounds that table, to 32 MB.
_MOST_TABLE_ENTRIES = 4_000_000
# A difference of sums of squares is known only to about this share of the larger.
_CANCELLATION = 1e-15


def sums_save_work(model: LinearRegression, meat: ClusterMeat, rank: int, draws: int) -> bool:
    """Return whether cluster sums are faster than a pass over the data for each draw, and fit in memory."""
    if rank * meat.groups > _MOST_SCORES_PER_OBSERVATION * model.nobs:
        return False
    if not _effects_cross(model, meat):
        return True
    return meat.weights < draws and rank * meat.groups * meat.weights <= _MOST_TABLE_ENTRIES


def _effects_cross(model: LinearRegression, meat: ClusterMeat) -> bool:
    """Return whether some absorbed fixed effect cuts across the clusters that share a wild weight.

    If none does, weighted residuals still sum to zero in each level, and the effects need not be removed
    again.
    """
    absorber = model.absorber
    return absorber is not None and absorber.nested_count([meat.weighted_by]) < absorber.count - 1


@dataclass(frozen=True)
class _ScoreSums:
    """The groups' scores in one term of the meat, as linear functions of a draw's weights and coefficients.

    Each list has a matrix for each tested column, with a row for each group.
    """

    factor: float
    """The term's sign times its small-sample factor."""
    of_weights: list[Any]
    """The scores that each cluster's errors contribute: sparse, unless effects cross the clusters."""
    of_basis: list[Floats]
    """The scores that each column of the basis contributes."""

    def meat(self, weights: Floats, coefficients: Floats) -> Floats:
        """Return this term of each draw's meat, for residuals = weighted errors - basis @ coefficients."""
        by_column, pairs = np.ascontiguousarray(weights.T), zip(self.of_weights, self.of_basis, strict=True)
        scores = [own @ by_column - fitted @ coefficients.T for own, fitted in pairs]
        meat = np.empty((len(weights), len(scores), len(scores)))
        for i, j in zip(*np.triu_indices(len(scores)), strict=True):
            meat[:, i, j] = meat[:, j, i] = np.einsum("gn,gn->n", scores[i], scores[j])
        return self.factor * meat

    def shortened(self, draws: int) -> "_ScoreSums":
        """Return equivalent sums with fewer rows, if that saves work over this many draws.

        The meat is a sum of squares, so a triangular factor can stand for many more groups.
        """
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
        return _ScoreSums(self.factor, short[:rank], short[rank:])


@dataclass(frozen=True)
class ClusterSums:
    """The sums over the clusters from which every draw's estimates, RSS and meat follow."""

    coefficients: Floats
    """The coefficients of each cluster's errors on the orthonormal basis of the regressors."""
    tested_in_basis: Floats
    squares: Floats
    """Each cluster's sum of squared errors."""
    absorbed: Floats | None
    """The quadratic form in the weights for the sum of squares explained by effects that cross clusters."""
    parts: tuple[_ScoreSums, ...]
    """The sums for each term of the meat. Two-way clustering has three."""

    @classmethod
    def of(cls, coordinates: Coordinates, meat: ClusterMeat, errors: Floats, draws: int) -> "ClusterSums":
        """Form the sums from the residuals `errors`, which the draws multiply by their weights."""
        model, clusters = coordinates.model, meat.weighted_by
        tested = (meat.adjust(coordinates.tested, coordinates.basis) if meat.adjust else coordinates.tested).T

        def on_basis(column: Floats, codes: Integers) -> Floats:
            """Return each group's total of the column times the basis."""
            scaled = column if model.row_scale is None else column * model.row_scale
            return group_totals(model.matrix, codes, scaled) @ coordinates.to_basis

        absorbed = None
        of_weights: list[Any] = []
        if _effects_cross(model, meat):
            absorbed, of_weights = _sums_without_effects(model, meat, errors, tested)
        else:
            for _, codes in meat.parts:
                of_weights.append([_cross_totals(column * errors, codes, clusters) for column in tested])
        parts = tuple(
            _ScoreSums(factor, list(own), [on_basis(column, codes) for column in tested]).shortened(draws)
            for (factor, codes), own in zip(meat.parts, of_weights, strict=True)
        )
        squares = np.bincount(clusters, errors**2).astype(float)
        return cls(on_basis(errors, clusters), coordinates.tested_in_basis, squares, absorbed, parts)

    @property
    def scores_per_draw(self) -> int:
        """The number of scores that one draw holds in memory."""
        return sum(len(block) for part in self.parts for block in part.of_basis)


def _cross_totals(values: Floats, groups: Integers, clusters: Integers) -> Any:
    """Return a sparse table of the values' totals, with groups as rows and clusters as columns."""
    from scipy.sparse import csr_array, diags

    if groups is clusters:
        return csr_array(diags(np.bincount(clusters, values)))
    return csr_array((values, (groups, clusters)))


def _sums_without_effects(
    model: LinearRegression, meat: ClusterMeat, errors: Floats, tested: Floats
) -> tuple[Floats, list[Any]]:
    """Remove the fixed effects from each cluster's errors, once for all the draws.

    Return `ClusterSums.absorbed`, and `_ScoreSums.of_weights` for each term of the meat.
    """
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
    """Wild cluster samples, with a row of the clusters' weights for each.

    No array here is as long as the data. So `errors` holds the weights, and `residuals` holds the
    coefficients of the basis that would be subtracted from the weighted errors.
    """

    def __init__(
        self, plan: Plan, coordinates: Coordinates, point: Floats, weights: Floats, sums: ClusterSums
    ) -> None:
        self.sums = sums
        super().__init__(plan, coordinates, point, weights)

    def _regress(self) -> tuple[Floats, Floats, Floats]:
        """Return each sample's coefficients on the tested columns and on the basis, and its RSS."""
        weights, sums = self.errors, self.sums
        coefficients, total = weights @ sums.coefficients, weights**2 @ sums.squares
        rss = total - np.einsum("ij,ij->i", coefficients, coefficients)
        if sums.absorbed is not None:
            rss -= np.einsum("ij,ij->i", weights @ sums.absorbed, weights)
        return coefficients @ sums.tested_in_basis, coefficients, np.maximum(rss, _CANCELLATION * total)

    def _residuals_after(self, steps: Floats) -> Floats:
        """Return the coefficients of the basis after those of the tested columns move by these steps."""
        return self.residuals + steps @ self.sums.tested_in_basis.T

    def _meat(self, residuals: Floats) -> Floats:
        """Return each sample's cluster-robust meat, given its coefficients of the basis."""
        return np.asarray(sum(part.meat(self.errors, residuals) for part in self.sums.parts))
