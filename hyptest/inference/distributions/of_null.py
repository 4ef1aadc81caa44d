"""Find the large-sample distribution of the statistics under a given null.

It is the chi-bar-square distribution of the linearised restrictions. If the null is narrow or curved, that is
"widened": the p-value is the larger of its own and that of a `Tail` for the null's true shape.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from hyptest.errors import ArgumentError, ConvergenceError
from hyptest.inference.distributions.chibar import ChiBarDistribution
from hyptest.inference.distributions.tails import (
    CHECKED_LEVELS,
    NormalExperiment,
    RangeTail,
    Tail,
    is_material,
)
from hyptest.inference.null.matrix import MatrixNull
from hyptest.inference.null.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser import maximise_locally
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.optimiser.objective import Quadratic
from hyptest.numerics.optimiser.singularity import clean_tangent
from hyptest.numerics.projection import shortest_step, standardise
from hyptest.numerics.semidefinite import basis_of_slopes
from hyptest.numerics.weights import LARGEST_BLOCK, Weights, cone_weights
from hyptest.numerics.weights.semidefinite import semidefinite_weights

# The work of one set of binding inequalities is about 2^rank. This much takes some seconds.
MOST_WORK = 2**19
# In standard errors, and as a share of a probability: points or tails this close count as equal.
SAME_POINT, SAME_TAIL = 1e-6, 1e-6


def null_distribution(null: Null, covariance: Covariance, method: str, seed: int) -> ChiBarDistribution:
    """Return the least favourable distribution over the parts of the null that the data leave in question.

    `method` is the user's `weights_method=`, and `seed` is for anything that is simulated.
    """
    if isinstance(null, MatrixNull):
        return _matrix_distribution(null, covariance, method, seed)
    distribution = _cones_distribution(null, covariance, method, seed)
    if null.is_linear and null.geometry.can_all_bind:
        return distribution
    experiments = (
        NormalExperiment.at(at, _whole_set(null), covariance, seed) for at in _anchors(null, distribution)
    )
    return with_tails(distribution, [experiment.tail() for experiment in experiments])


def one_sided_distribution(null: Null, distribution: ChiBarDistribution, seed: int) -> ChiBarDistribution:
    """Return the one-sided test's distribution, where all inequalities bind, given the inequality test's."""
    distribution = replace(distribution, cones=distribution.cones[:1], one_sided=True, tails=())
    if null.is_linear or null.has_matrices:
        return distribution
    experiment = NormalExperiment.at(null.least_favourable, null.essential, null.estimation.covariance, seed)
    return with_tails(distribution, [experiment.one_sided_tail()])


def with_tails(distribution: ChiBarDistribution, tails: Sequence[Tail | None]) -> ChiBarDistribution:
    """Return the distribution widened by those tails that matter.

    The exact tail of a range is always kept. Any other is kept only if the usual p-value is noticeably wrong.
    """
    kept = [
        tail
        for tail in tails
        if isinstance(tail, RangeTail) or (tail and is_material([tail], distribution.isf))
    ]
    return replace(distribution, tails=tuple(filter(None, kept))) if kept else distribution


def _matrix_distribution(
    null: MatrixNull, covariance: Covariance, method: str, seed: int
) -> ChiBarDistribution:
    """Return the distribution for a null with nsd or psd, widened if nonlinear entries make it narrow."""
    distribution = _semidefinite_distribution(null, covariance, method, seed)
    if null.region.is_linear or not null.binds.any():
        return distribution
    experiment = NormalExperiment.at(null.restricted.point, null.enclosing, covariance, seed)
    return with_tails(distribution, [experiment.tail()])


def _cones_distribution(null: Null, covariance: Covariance, method: str, seed: int) -> ChiBarDistribution:
    """Return the linearised null's chi-bar-square distribution, or its upper bound if that is too costly."""
    geometry, equalities = null.geometry, len(null.geometry.equalities)
    if not null.has_inequalities:
        return ChiBarDistribution.chi_square(equalities)
    sets = geometry.binding_sets
    if sets is None or (method == "auto" and len(sets) * _work(geometry.rank) > MOST_WORK):
        upper_bound = np.zeros(geometry.rank + 1)
        upper_bound[:2] = 0.5
        return ChiBarDistribution((Weights(upper_bound),), equalities, is_bound=True)
    cones = []
    for jacobian in _tangents_of(null):
        rows = _given_equalities(null, standardise(jacobian, covariance, null.rank).rows)
        cones += [_cone(rows[_positions(null, binding)], geometry.rank, method, seed) for binding in sets]
    return ChiBarDistribution(tuple(cones), equalities)


def _cone(rows: Floats, rank: int, method: str, seed: int) -> Weights:
    """Return the weights for one set of binding inequalities. If they are fewer than `rank`, the rest are
    always slack.
    """
    slack = max(rank - len(rows), 0)
    return _padded(cone_weights(rows, rank=rank - slack, method=method, seed=seed), slack)


def _work(rank: int) -> int:
    """Return the relative cost of the weights of this many inequalities.

    Past the limit of exact weights, a simulation costs about as much as the largest exact case.
    """
    return 1 << min(rank, LARGEST_BLOCK["auto"])


def _positions(null: Null, rows: Sequence[int]) -> list[int]:
    """Return the positions of these restrictions among the null's non-redundant ones."""
    return [null.kept.index(row) for row in rows]


def _given_equalities(null: Null, rows: Floats) -> Floats:
    """Return the standardised restrictions in the directions that the equalities leave free."""
    equalities = rows[: len(null.geometry.equalities)]
    return rows @ linalg.null_space(unit_rows(equalities)[0], 0.0) if len(equalities) else rows


def _whole_set(null: Null) -> Constraints:
    """Return the null's constraints, keeping redundant nonlinear ones, which may cut the set elsewhere."""
    return null.essential.equalities() + null.imposed.inequalities()


def _anchors(null: Null, distribution: ChiBarDistribution) -> list[Floats]:
    """Return the least favourable point and the restricted estimate, as true values to simulate at.

    The second is left out if it equals the first, or lies strictly inside the null.
    """
    restricted = null.restricted.point
    corner = _least_favourable_corner(null, distribution) if null.is_linear else null.least_favourable
    if corner is None:
        return [restricted]
    is_same = np.allclose(
        restricted, corner, rtol=0, atol=SAME_POINT * null.estimation.covariance.std_errors()
    )
    is_inside = null.has_inequalities and not null.binds.any()
    return [corner] if is_same or is_inside else [corner, restricted]


def _least_favourable_corner(null: Null, distribution: ChiBarDistribution) -> Floats | None:
    """Return the corner of a linear null with the largest rejection rate, or None if none were listed.

    A corner is a point where a set of inequalities binds. Of several that tie, take the nearest to the
    estimate.
    """
    sets, estimation = null.geometry.binding_sets, null.estimation
    if sets is None or distribution.is_bound:
        return None
    critical = distribution.isf(CHECKED_LEVELS[0])
    tails = np.array([mixture.sf(critical) for mixture in distribution.mixtures])
    standard = standardise(null.essential.linear.rows, estimation.covariance, null.rank)
    values, steps = null.essential.values(estimation.theta), []
    for index in np.flatnonzero(tails >= tails.max() * (1 - SAME_TAIL)):
        binds = np.isin(null.kept, [*null.geometry.equalities, *sets[index]])
        steps.append(shortest_step(standard.rows[binds], -values[binds], binds[binds]).step)
    return estimation.theta + standard.back @ min(steps, key=lambda step: float(step @ step))


def local_rows(null: Null) -> Floats:
    """Return the Jacobian of the non-redundant restrictions at a point on the null's border."""
    return _tangents_of(null)[0]


# Below this singular value, standardised tangents count as dependent.
DEPENDENT_ROWS = 1e-9


def _tangents_of(null: Null) -> list[Floats]:
    """Return the Jacobians from which weights are taken: where all inequalities bind, and near the restricted
    estimate.

    For nonlinear inequalities the first need not be least favourable (Wolak 1991). On the border, the
    tangents do not depend on how the restrictions are written.
    """
    if null.is_linear:
        return [null.essential.linear.rows]
    jacobians = [_jacobian_at(null, null.all_bind.point)] if null.all_bind else []
    if len(null.kept) > 1 or not jacobians or not _has_full_rank(null, jacobians[0]):
        jacobians.append(_beside_restricted(null))
    return [rows for rows in jacobians if _has_full_rank(null, rows)] or jacobians[-1:]


def _jacobian_at(null: Null, point: Floats) -> Floats:
    """Return the Jacobian of the non-redundant restrictions at a point, cleaned of rounding error."""
    return clean_tangent(null.essential, point, null.estimation.metric, null.estimation.theta).rows


def _beside_restricted(null: Null) -> Floats:
    """Return the Jacobian at the restricted estimate, but with a slack inequality's slope where it binds."""
    point, essential = null.restricted.point, null.essential
    rows, around = _jacobian_at(null, point), Quadratic(point, null.estimation.metric)
    for row in essential.curves:
        if not null.binds[null.kept[row]]:
            with suppress(ConvergenceError):
                border = maximise_locally(around, essential.select([row]).binding([0]), [point]).point
                rows[row] = _jacobian_at(null, border)[row]
    return rows


def _has_full_rank(null: Null, rows: Floats) -> bool:
    """Return whether these tangents have the rank of the null."""
    standardised = unit_rows(rows @ null.estimation.covariance.root)[0]
    return bool(np.linalg.matrix_rank(standardised, DEPENDENT_ROWS) == null.rank)


def _semidefinite_distribution(
    null: MatrixNull, covariance: Covariance, method: str, seed: int
) -> ChiBarDistribution:
    """Return the distribution of the distance to the cone that the matrices form without their constant
    terms.

    From any point of the null, that cone lies inside the null. So the distribution is exact where every
    matrix is zero, and conservative elsewhere. Nonlinear entries are linearised there and at the restricted
    estimate.
    """
    points = [null.least_favourable]
    if null.all_bind and not null.region.is_linear:
        points.append(null.restricted.point)
    cones = [_weights_at(null, point, covariance, method, seed) for point in points]
    size = max(len(cone.values) for cone in cones)
    padded = tuple(_padded(cone, size - len(cone.values)) for cone in cones)
    return ChiBarDistribution(padded, len(null.geometry.equalities), has_bounds=null.all_bind is not None)


def _weights_at(null: MatrixNull, point: Floats, covariance: Covariance, method: str, seed: int) -> Weights:
    """Return the chi-bar-square weights of the matrix restrictions linearised at a point."""
    pencils = null.region.tangent(point, covariance.positive_root(), np.zeros_like(point))[2]
    basis = basis_of_slopes(pencils)
    if not basis.size:
        return Weights(np.ones(1))
    slopes = [pencil.slopes @ basis / pencil.spread for pencil in pencils if basis_of_slopes([pencil]).size]
    if null.all_bind and all(len(one) == 1 for one in slopes):
        return cone_weights(
            np.vstack([one[0] for one in slopes]), rank=basis.shape[1], method=method, seed=seed
        )
    if method == "exact":
        raise ArgumentError("The weights of nsd and psd can only be simulated. Leave weights_method= out.")
    return semidefinite_weights(slopes, seed)


def _padded(cone: Weights, slack: int) -> Weights:
    """Return the weights with this many more inequalities that are always slack."""
    covariance = None if cone.covariance is None else np.pad(cone.covariance, (slack, 0))
    return replace(cone, values=np.pad(cone.values, (slack, 0)), covariance=covariance)
