"""The chi-bar-square law of a hypothesis on a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from hyptest.inference.laws.chibar import ChiBarLaw
from hyptest.inference.nulls.null import Null
from hyptest.numerics.arrays import Floats
from hyptest.numerics.covariance import Covariance, unit_rows
from hyptest.numerics.optimiser.singularity import clean_tangent
from hyptest.numerics.projection import shortest_step, standardise
from hyptest.numerics.weights import LARGEST_BLOCK, Weights, cone_weights

# The work of one set of binding inequalities is about 2^rank. This much takes some seconds.
MOST_WORK = 2**19
# Below this singular value, standardised tangents count as dependent.
DEPENDENT_ROWS = 1e-9


def null_law(null: Null, covariance: Covariance, method: str, seed: int) -> ChiBarLaw:
    geometry, equalities = null.geometry, len(null.geometry.equalities)
    if not null.has_inequalities:
        return ChiBarLaw.chi_square(equalities)
    sets = geometry.binding_sets
    if sets is None or (method == "auto" and len(sets) * _work(geometry.rank) > MOST_WORK):
        upper_bound = np.zeros(geometry.rank + 1)
        upper_bound[:2] = 0.5
        return ChiBarLaw((Weights(upper_bound),), equalities, is_bound=True)
    rows = _given_equalities(null, standardise(local_rows(null), covariance, null.rank).rows)
    cones = [_cone(rows[_positions(null, binding)], geometry.rank, method, seed) for binding in sets]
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


def narrowest_range(null: Null) -> float:
    """In standard errors, the least slack of a linear inequality at a corner where others bind."""
    sets, estimation = null.geometry.binding_sets, null.estimation
    if sets is None or len(sets) < 2 or not null.written.is_linear:
        return np.inf
    rows = standardise(local_rows(null), estimation.covariance, null.rank).rows
    std_errors = unit_rows(_given_equalities(null, rows))[1]
    values, widths = null.essential.values(estimation.theta), []
    for binding in sets:
        binds = np.isin(null.kept, [*null.geometry.equalities, *binding])
        corner = shortest_step(rows[binds], -values[binds], binds[binds]).step
        widths.append(((values + rows @ corner) / std_errors)[~binds].min())
    return float(min(widths))


def local_rows(null: Null) -> Floats:
    """The kept rows' Jacobian where all bind, which is the same for every way of writing them."""
    if null.written.is_linear:
        return null.essential.linear.rows
    estimation = null.estimation
    root = estimation.metric
    for point in (null.least_favourable, null.restricted.point):
        rows = clean_tangent(null.essential, point, root, estimation.theta).rows
        if (
            np.linalg.matrix_rank(unit_rows(rows @ estimation.covariance.root)[0], DEPENDENT_ROWS)
            == null.rank
        ):
            break
    return rows
