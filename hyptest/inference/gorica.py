"""Rank rival hypotheses by the GORICA, an information criterion for inequalities (Altinisik et al. 2021).

GORICA = the Wald distance from the estimates to the hypothesis + 2 * the expected number of free parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from hyptest.inference.distributions.of_null import null_distribution
from hyptest.inference.nearest import borders_of, wald_projection
from hyptest.inference.null.construction import maintain, null_of
from hyptest.inference.null.null import HypothesisLike, Null
from hyptest.language import bind
from hyptest.models.estimation import Estimation
from hyptest.numerics.arrays import Floats
from hyptest.numerics.rank import independent_rows
from hyptest.numerics.weights import Weights


@dataclass(frozen=True)
class Rival:
    """One hypothesis in a comparison, with its misfit and its penalty."""

    null: Null | None
    """The hypothesis, or None for the unconstrained hypothesis and for a complement."""
    distance: float
    """The Wald distance from the estimate to the set."""
    penalty: float
    """The expected number of free parameters, where all the inequalities bind."""
    draws: int = 0
    """The number of draws behind the penalty, or 0 if that is exact."""

    @property
    def gorica(self) -> float:
        return self.distance + 2 * self.penalty


@dataclass(frozen=True, eq=False)
class RankedRivals:
    """The hypotheses that were compared on one fit."""

    estimation: Estimation
    rivals: tuple[Rival, ...]
    """The user's hypotheses, followed by the unconstrained hypothesis or the complement."""
    has_complement: bool
    given: Null | None = None
    """The equalities that every rival takes as true, if any."""

    @property
    def weights(self) -> Floats:
        """Return each rival's GORICA weight: exp(-GORICA / 2), scaled to add up to 1."""
        return np.asarray(special.softmax([-rival.gorica / 2 for rival in self.rivals]))


def compare_hypotheses(
    estimation: Estimation,
    hypotheses: Sequence[HypothesisLike],
    complement: bool,
    seed: int,
    given: HypothesisLike | None = None,
) -> RankedRivals:
    """Compute the GORICA of each hypothesis, and of the unconstrained hypothesis or the complement."""
    imposed = None
    if given is not None:
        imposed = maintain(estimation, given)
        estimation = estimation.maintaining(imposed.essential, imposed.restricted.point)
    free = len(estimation.theta)
    if estimation.maintained:
        free -= len(independent_rows(estimation.maintained.jacobian(estimation.theta)))
    rivals, last = [], Rival(None, 0.0, free)
    for hypothesis in hypotheses:
        null = _null(estimation, hypothesis)
        cone = _cone(null, seed)
        distance = wald_projection(estimation, null.imposed, estimation.theta)[1]
        slack = float(np.arange(len(cone.values)) @ cone.values)
        rivals.append(Rival(null, distance, free - null.rank + slack, cone.draws or 0))
        # Next to any point that satisfies an equality is one that does not, so its complement is everything.
        if complement and not null.geometry.equalities:
            last = _complement(null, cone, free)
    return RankedRivals(estimation, (*rivals, last), complement, imposed)


def _null(estimation: Estimation, hypothesis: HypothesisLike) -> Null:
    """Return the null of one rival. Refuse nsd and psd."""
    bound = bind(hypothesis, estimation.namespace)
    if bound.matrix_restrictions:
        message = "compare() does not take nsd() or psd(). Test that hypothesis with test()."
        raise bound.source.error(message, *(matrix.span for matrix in bound.matrix_restrictions))
    return null_of(estimation, hypothesis)


def _cone(null: Null, seed: int) -> Weights:
    """Return a null's chi-bar-square weights. Refuse a set that is not a cone, as it has no penalty."""
    if not null.has_inequalities:
        return Weights(np.ones(1))
    inequalities = [null.hypothesis.restrictions[row] for row in null.geometry.inequalities]
    if not null.geometry.can_all_bind or not (null.is_linear or null.all_bind):
        raise null.hypothesis.error(
            "The GORICA's penalty needs inequalities that can all hold with equality at once, and these "
            "cannot, as the two ends of a range cannot. Keep one end of each range, or use test().",
            inequalities,
        )
    distribution = null_distribution(null, null.estimation.covariance, "auto", seed)
    if distribution.is_widened:
        raise null.hypothesis.error(
            "The GORICA's penalty needs inequalities that are close to linear within a few standard errors, "
            "and these are not. Write them as linear inequalities, or use test().",
            inequalities,
        )
    return distribution.cones[0]


def _complement(null: Null, cone: Weights, free: int) -> Rival:
    """Return the rival which says that at least one of the null's inequalities fails.

    As in the R packages restriktor and gorica, its penalty is `free` less the inequalities' rank times the
    probability that they all hold.
    """
    margins = borders_of(null.estimation, null.strict_rows, null.estimation.theta).margins
    distance = max(float(margins.min()), 0.0) ** 2
    return Rival(None, distance, free - null.geometry.rank * float(cone.values[-1]), cone.draws or 0)
