"""The chi-bar-square law of a hypothesis on a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.laws.normal_experiment import NormalExperiment
from hyptest.inference.laws.semidefinite import semidefinite_law
from hyptest.inference.laws.tails import CHECKED_LEVELS, RangeTail, Tail, is_material
from hyptest.inference.laws.tangents import tangents_of
from hyptest.inference.nulls.matrix_null import MatrixNull
from hyptest.inference.nulls.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.constraints import Constraints
from hyptest.numerics.projection import shortest_step, standardise
from hyptest.numerics.weights import LARGEST_BLOCK, Weights, cone_weights

# The work of one set of binding inequalities is about 2^rank. This much takes some seconds.
MOST_WORK = 2**19
# In standard errors, and as a share of a probability: closer than the searches and the weights can tell.
SAME_POINT, SAME_TAIL = 1e-6, 1e-6


def null_law(null: Null, covariance: Covariance, method: str, seed: int) -> ChiBarLaw:
    """The least favourable law over the parts of the null that the data leave in question."""
    if isinstance(null, MatrixNull):
        return _matrix_law(null, covariance, method, seed)
    law = _cones_law(null, covariance, method, seed)
    if null.constraints.is_linear and null.geometry.can_all_bind:
        return law
    experiments = (NormalExperiment.at(at, _whole_set(null), covariance, seed) for at in _anchors(null, law))
    return with_tails(law, [experiment.tail() for experiment in experiments])


def one_sided_law(null: Null, law: ChiBarLaw, seed: int) -> ChiBarLaw:
    """Its null is that all the inequalities bind, so only that point counts."""
    law = replace(law, cones=law.cones[:1], one_sided=True, tails=())
    if null.constraints.is_linear or isinstance(null, MatrixNull):
        return law
    experiment = NormalExperiment.at(null.least_favourable, null.essential, null.estimation.covariance, seed)
    return with_tails(law, [experiment.one_sided_tail()])


def with_tails(law: ChiBarLaw, tails: Sequence[Tail | None]) -> ChiBarLaw:
    """A simulation replaces an exact p-value only where that is noticeably wrong."""
    kept = [tail for tail in tails if isinstance(tail, RangeTail) or (tail and is_material([tail], law.isf))]
    return replace(law, tails=tuple(filter(None, kept))) if kept else law


def _matrix_law(null: MatrixNull, covariance: Covariance, method: str, seed: int) -> ChiBarLaw:
    """Nonlinear entries can make the set narrower than the cone of their tangents."""
    law = semidefinite_law(null, covariance, method, seed)
    if null.region.is_linear or not null.binds.any():
        return law
    experiment = NormalExperiment.at(null.restricted.point, null.enclosing, covariance, seed)
    return with_tails(law, [experiment.tail()])


def _cones_law(null: Null, covariance: Covariance, method: str, seed: int) -> ChiBarLaw:
    geometry, equalities = null.geometry, len(null.geometry.equalities)
    if not null.has_inequalities:
        return ChiBarLaw.chi_square(equalities)
    sets = geometry.binding_sets
    if sets is None or (method == "auto" and len(sets) * _work(geometry.rank) > MOST_WORK):
        upper_bound = np.zeros(geometry.rank + 1)
        upper_bound[:2] = 0.5
        return ChiBarLaw((Weights(upper_bound),), equalities, is_bound=True)
    cones = []
    for jacobian in tangents_of(null):
        rows = _given_equalities(null, standardise(jacobian, covariance, null.rank).rows)
        cones += [_cone(rows[_positions(null, binding)], geometry.rank, method, seed) for binding in sets]
    return ChiBarLaw(tuple(cones), equalities)


def _cone(rows: Floats, rank: int, method: str, seed: int) -> Weights:
    """Nonlinear inequalities may bind in sets below their rank; the others are then always slack."""
    slack = max(rank - len(rows), 0)
    cone = cone_weights(rows, rank=rank - slack, method=method, seed=seed)
    covariance = None if cone.covariance is None else np.pad(cone.covariance, (slack, 0))
    return replace(cone, values=np.pad(cone.values, (slack, 0)), covariance=covariance)


def _work(rank: int) -> int:
    """Past the exact limit, a simulation costs about as much as the largest exact block."""
    return 1 << min(rank, LARGEST_BLOCK["auto"])


def _positions(null: Null, rows: Sequence[int]) -> list[int]:
    return [null.kept.index(row) for row in rows]


def _given_equalities(null: Null, rows: Floats) -> Floats:
    """The standardised rows in the directions that the equalities leave free."""
    equalities = rows[: len(null.geometry.equalities)]
    return rows @ linalg.null_space(unit_rows(equalities)[0], 0.0) if len(equalities) else rows


def _whole_set(null: Null) -> Constraints:
    """A curved inequality that is redundant at the restricted estimate may still cut the set."""
    return null.essential.equalities() + null.imposed.inequalities()


def _anchors(null: Null, law: ChiBarLaw) -> list[Floats]:
    """Points of the null's border: the restricted estimate, and the least favourable corner."""
    restricted = null.restricted.point
    corner = _least_favourable_corner(null, law) if null.constraints.is_linear else null.least_favourable
    if corner is None:
        return [restricted]
    is_same = np.allclose(
        restricted, corner, rtol=0, atol=SAME_POINT * null.estimation.covariance.std_errors()
    )
    is_inside = null.has_inequalities and not null.binds.any()
    return [corner] if is_same or is_inside else [corner, restricted]


def _least_favourable_corner(null: Null, law: ChiBarLaw) -> Floats | None:
    """Of those whose cones have the largest tail, the nearest to the estimate."""
    sets, estimation = null.geometry.binding_sets, null.estimation
    if sets is None or law.is_bound:
        return None
    critical = law.isf(CHECKED_LEVELS[0])
    tails = np.array([mixture.sf(critical) for mixture in law.mixtures])
    standard = standardise(null.essential.linear.rows, estimation.covariance, null.rank)
    values, steps = null.essential.values(estimation.theta), []
    for index in np.flatnonzero(tails >= tails.max() * (1 - SAME_TAIL)):
        binds = np.isin(null.kept, [*null.geometry.equalities, *sets[index]])
        steps.append(shortest_step(standard.rows[binds], -values[binds], binds[binds]).step)
    return estimation.theta + standard.back @ min(steps, key=lambda step: float(step @ step))


def local_rows(null: Null) -> Floats:
    return tangents_of(null)[0]
