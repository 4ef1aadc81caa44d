"""The statistics of many samples of a nonlinear model, which are fitted together by the method of scoring."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from hyptest.inference.plan import Plan
from hyptest.inference.statistics.draws import Draws
from hyptest.models.estimation import SAME_MAXIMUM
from hyptest.models.model import BatchModel
from hyptest.numerics.arrays import Floats
from hyptest.numerics.batch_projection import BatchDistances
from hyptest.numerics.covariance import Covariance
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import standardise

# Scoring converges only linearly in a small sample. The few that need more are sooner fitted alone.
_MOST_STEPS = 30
# Scoring has converged when a step is shorter than this, in standard errors.
_CONVERGED = 1e-7
# A sample whose information is outside these bounds is irregular. That of the user's own sample is 1.
_LEAST_INFORMATION, _MOST_INFORMATION = 1e-3, 1e3

Imposed = Literal["nothing", "hypothesis", "all bind"]


def can_batch(plan: Plan, is_bootstrap: bool) -> bool:
    """Return whether `BatchDraws` applies to this test.

    It needs a `BatchModel` with its classical covariance, and linear restrictions. If the likelihood may have
    several maxima, only the bootstrap can accept a restricted one that is near the truth.
    """
    estimation, model = plan.null.estimation, plan.null.estimation.model
    return (
        isinstance(model, BatchModel)
        and model.batch_pays
        and not plan.null.has_matrices
        and (model.unimodal or (is_bootstrap and not estimation.maintained))
        and not (estimation.is_robust or estimation.unbiased_variance)
        and model.bread == plan.score_information == "expected"
        and estimation.with_maintained(plan.null.as_written.imposed).is_linear
    )


class BatchDraws(Draws):
    """Samples drawn at `point` and fitted together.

    Their parameters are point + root @ z, with a row of z for each sample. `is_regular` becomes False for a
    sample that does not converge to a regular maximum. Its statistics here are meaningless, and the caller
    must fit it alone.
    """

    def __init__(self, plan: Plan, point: Floats, samples: Sequence[BatchModel]) -> None:
        super().__init__(plan)
        self.restrictions = plan.null.essential
        self.root = self.estimation.inverse_information(self.estimation.theta, "expected").root
        self.batch = samples[0].batch(samples, point, self.root)
        self.is_unimodal = samples[0].unimodal
        self.truth = np.zeros((len(samples), self.root.shape[1]))
        self.is_regular = np.ones(len(samples), dtype=bool)
        # The restrictions' values are `at_truth + loadings @ tested @ z`, and `tested` has full rank.
        rows, self.at_truth = self.restrictions.linear.rows, self.restrictions.values(point)
        self.loadings = standardise(rows, Covariance(self.root), plan.null.rank).rows
        self.tested = np.linalg.pinv(self.loadings) @ rows @ self.root

    def own_distances(self, one_sided: bool) -> Floats:
        """Return the Wald distances, in the inverse of each sample's expected information."""
        return self._distances_after_scoring(self.estimates, one_sided)

    def score_distances(self, one_sided: bool) -> Floats:
        """Return the distances to the null after one scoring step from each restricted estimate."""
        return self._distances_after_scoring(self._under_null(one_sided), one_sided)

    def likelihood_ratios(self, one_sided: bool) -> Floats:
        """Return 2 (l1 - l0). Mark as irregular any sample whose null fits better than its alternative."""
        alternative = self.batch.objective(self.restricted if one_sided else self.estimates)
        null = self.batch.objective(self._under_null(one_sided))
        self.is_regular &= ~(null > alternative + SAME_MAXIMUM)
        return np.array(list(map(self.estimation.likelihood_ratio, alternative, null)))

    def t_ratios(self, restrictions: Constraints) -> Floats:
        """Return (estimate - true value) / standard error for each restriction in each sample."""
        slopes, covariance = restrictions.linear.rows @ self.root, self._scored(self.estimates)[1]
        variances = np.einsum("pi,nij,pj->np", slopes, covariance, slopes)
        ratios: Floats = self.estimates @ slopes.T / np.sqrt(variances)
        return ratios

    @cached_property
    def estimates(self) -> Floats:
        """Each sample's unrestricted estimate of z."""
        z = self._maximum(self.truth, "nothing")
        self.is_regular &= self.batch.is_highest(z)
        return z

    @cached_property
    def restricted(self) -> Floats:
        """Each sample's estimate of z under the hypothesis."""
        return self._maximum(self.estimates, "hypothesis")

    @cached_property
    def all_bind(self) -> Floats:
        """Each sample's estimate of z with all the inequalities binding."""
        return self._maximum(self.estimates, "all bind")

    def _under_null(self, one_sided: bool) -> Floats:
        """Return the estimates under the hypothesis, or if `one_sided` with all inequalities binding."""
        return self.all_bind if one_sided else self.restricted

    def _distances_after_scoring(self, z: Floats, one_sided: bool) -> Floats:
        """Return the distances to the null after a scoring step from z, in the inverse information at z."""
        distances = self._distances(*self._scored(z))
        return distances.one_sided() if one_sided else distances.to_set()

    def _maximum(self, z: Floats, imposed: Imposed) -> Floats:
        """Return each sample's maximum under what is imposed, by scoring steps that start at z."""
        for _ in range(_MOST_STEPS):
            target, covariance = self._scored(z)
            if imposed != "nothing":
                target = self._projected(target, covariance, all_bind=imposed == "all bind")
            has_converged = np.linalg.norm(target - z, axis=1) < _CONVERGED
            z = target
            if has_converged[self.is_regular].all():
                break
        self.is_regular &= has_converged
        if not self.is_unimodal:  # The truth satisfies the restrictions, so no maximum lies below it.
            self.is_regular &= self.batch.objective(z) > self.batch.objective(self.truth) - SAME_MAXIMUM
        return z

    def _scored(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the end of a scoring step from z, and the inverse information at z.

        Irregular samples get harmless values.
        """
        score, information = self.batch.score_and_information(z)
        identity = np.eye(z.shape[1])
        self.is_regular &= np.abs(information).max(axis=(1, 2)) < _MOST_INFORMATION
        self.is_regular &= np.isfinite(score).all(axis=1)
        information[~self.is_regular] = identity
        self.is_regular &= np.linalg.eigvalsh(information)[:, 0] > _LEAST_INFORMATION
        information[~self.is_regular] = identity
        covariance = np.linalg.inv(information).astype(np.float64, copy=False)
        target = z + np.einsum("nij,nj->ni", covariance, score)
        return np.where(self.is_regular[:, None], target, 0.0), covariance

    def _distances(self, z: Floats, covariance: Floats) -> BatchDistances:
        """Return the projections of z on the null, in each sample's own covariance."""
        values = self.at_truth + z @ self.tested.T @ self.loadings.T
        middle, equalities = self.tested @ covariance @ self.tested.T, self.restrictions.is_equality.sum()
        return BatchDistances.of(values, self.loadings, int(equalities), middle)

    def _projected(self, z: Floats, covariance: Floats, all_bind: bool) -> Floats:
        """Return the nearest points to z at which the hypothesis holds, or all its inequalities bind."""
        distances = self._distances(z, covariance)
        steps = distances.steps_to_all_binding if all_bind else distances.steps_to_set
        moves = covariance @ self.tested.T @ np.linalg.solve(distances.middle, steps[..., None])
        projected: Floats = z + moves[..., 0]
        return projected
